"""Transforms and closed forms on a surface of 20 expiries by 50 strikes, building the Pricer included."""

from collections.abc import Callable
from functools import partial

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray
from scipy import special

import charlier as ch
from harness import Row, compare, race

Floats = NDArray[np.float64]

SPOT, RATE = 100.0, 0.03
DAYS = np.linspace(30, 730, 20).round()
EXPIRIES = DAYS[:, None] / 365
STRIKES = np.linspace(70, 130, 50)
OPTIONS = DAYS.size * STRIKES.size
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
CEV = ch.CEV(sigma=2.0, beta=0.5)


def surface(model: ch.Model, method: object = "auto") -> Floats:
    spot = SPOT if model.traded else 0.2
    pricer = ch.Pricer(model, spot=spot, rate=RATE, method=method)
    return pricer.price(STRIKES if model.traded else STRIKES * spot / SPOT, EXPIRIES)


def quantlib_heston(*settings: object) -> Callable[[], Floats]:
    """Reprices options that were built beforehand, so only QuantLib's engine is timed."""
    today = ql.Settings.instance().evaluationDate
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    quote = ql.SimpleQuote(SPOT)
    model = ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(quote), *HESTON.parameters.values()))
    engine = ql.AnalyticHestonEngine(model, *settings)
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + int(days))
        )
        for days in DAYS
        for strike in STRIKES
    ]
    for option in options:
        option.setPricingEngine(engine)

    def prices() -> Floats:
        # Moving the quote makes every option forget its price.
        quote.setValue(SPOT + 1)
        quote.setValue(SPOT)
        return np.reshape([option.NPV() for option in options], (DAYS.size, STRIKES.size))

    return prices


def numpy_surface(terms: int = 96) -> Floats:
    """The Heston surface by Fang and Oosterlee's cosine series, once an expiry: the fastest peer at hand."""
    v0, kappa, theta, xi, rho = HESTON.parameters.values()
    deviation = np.sqrt(theta * EXPIRIES)
    low, high = -14 * deviation, 5 * deviation
    u = np.pi / (high - low) * np.arange(terms)
    b = kappa - 1j * rho * xi * u
    d = np.sqrt(b * b + xi**2 * u * (u + 1j))
    g, decay = (b - d) / (b + d), np.exp(-d * EXPIRIES)
    exponent = kappa * theta * ((b - d) * EXPIRIES - 2 * np.log((1 - g * decay) / (1 - g)))
    exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
    weights = np.exp(exponent / xi**2 - 1j * u * low).real * (2 / (high - low))
    damped = weights[:, 1:] / (1 + u[:, 1:] ** 2)
    strikes = STRIKES / (SPOT * np.exp(RATE * EXPIRIES))
    span = np.clip(np.log(strikes), low, high) - low
    # Horner's rule takes the place of a sine and a cosine for each term and strike.
    turn, series = np.exp(1j * u[:, 1:2] * span), np.zeros(span.shape, complex)
    for coefficient in (damped * (1 + 1j / u[:, 1:])).T[::-1, :, None]:
        series += coefficient
        series *= turn
    put = np.exp(low) * damped.sum(axis=1, keepdims=True) - strikes * series.real
    put += weights[:, :1] / 2 * (strikes * (span - 1) + np.exp(low))
    return SPOT * (put + 1 - strikes)


def scipy_cev() -> Floats:
    power = 1 - CEV.beta
    scale = 2 * RATE / (CEV.sigma**2 * power * np.expm1(2 * RATE * power * EXPIRIES))
    x, y = scale * (SPOT * np.exp(RATE * EXPIRIES)) ** (2 * power), scale * STRIKES ** (2 * power)
    paid = STRIKES * np.exp(-RATE * EXPIRIES) * special.chndtr(x, 1 / power, y)
    return SPOT * (1 - special.chndtr(y, 2 + 1 / power, x)) - paid


def gap(prices: Floats, truth: Floats, spot: float = SPOT) -> str:
    return f"{np.max(np.abs(prices - truth)) / spot:.0e}"


def heston_rows() -> list[Row]:
    truth = quantlib_heston(1e-13, 100_000)()
    peer = quantlib_heston(ql.AnalyticHestonEngine.OptimalCV, ql.FourierIntegration.gaussLaguerre(24))
    against_numpy = compare(
        "Heston surface, `Auto`",
        partial(surface, HESTON),
        "the NumPy surface",
        numpy_surface,
        units=OPTIONS,
        target=20,
        accuracy=f"{gap(surface(HESTON), truth)} of spot; the peer {gap(numpy_surface(), truth)}",
    )
    return [against_numpy] + [
        compare(
            f"Heston surface, {method!r}",
            partial(surface, HESTON, method),
            "QuantLib, OptimalCV, 24 nodes",
            peer,
            units=OPTIONS,
            target=target,
            accuracy=f"{gap(surface(HESTON, method), truth)} of spot; the peer {gap(peer(), truth)}",
        )
        for method, target in ((ch.Auto(), 70), (ch.Fourier(), None), (ch.Fourier(tol=1e-13), None))
    ]


def model_row(kind: type[ch.Model]) -> Row:
    model, method = kind(**kind.typical), ch.Fourier(tol=1e-6)
    truth = surface(model, "exact" if "exact" in model.methods else ch.Fourier(tol=1e-12))
    (seconds,) = race(partial(surface, model, method), turns=5)
    accuracy = f"{gap(surface(model, method), truth, SPOT if model.traded else 0.2)} of spot"
    return Row(f"{kind.__name__} surface, {method!r}", ours=seconds / OPTIONS, accuracy=accuracy)


def run() -> list[Row]:
    (greeks,) = race(lambda: ch.Pricer(HESTON, spot=SPOT, rate=RATE).greeks(STRIKES, EXPIRIES))
    others = (ch.Bates, ch.Merton, ch.Kou, ch.VarianceGamma, ch.SquareRoot)
    return [
        *heston_rows(),
        Row("Heston surface, all nine Greeks", ours=greeks / OPTIONS),
        *map(model_row, others),
        compare(
            "CEV surface, Exact()",
            partial(surface, CEV, "exact"),
            "SciPy, chndtr",
            scipy_cev,
            units=OPTIONS,
            accuracy=f"{gap(surface(CEV, 'exact'), scipy_cev())} of spot from the peer",
        ),
    ]
