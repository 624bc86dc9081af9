"""Transforms and closed forms on a surface of 20 expiries by 50 strikes, building the Pricer included."""

from functools import partial

import numpy as np
import QuantLib as ql

import charlier as ch
import peers
from harness import Row, compare

SPOT, RATE = 100.0, 0.03
DAYS = np.linspace(30, 730, 20).round()[:, None]
EXPIRIES = DAYS / 365
STRIKES = np.linspace(70, 130, 50)
OPTIONS = DAYS.size * STRIKES.size
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
PARAMETERS = tuple(HESTON.parameters.values())
CEV = ch.CEV(sigma=2.0, beta=0.5)
ROUGH = ch.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, xi=0.4, rho=-0.7, hurst=0.1)
YARDSTICK = "the NumPy surface, as a yardstick"


def typical(name):
    return ch.models[name](**ch.models[name].typical)


def spot_of(model):
    return SPOT if model.traded else 0.2


def surface(model, method="auto"):
    pricer = ch.Pricer(model, spot=spot_of(model), rate=RATE, method=method)
    return pricer.price(STRIKES if model.traded else STRIKES * spot_of(model) / SPOT, EXPIRIES)


def numpy_surface(spot=SPOT, expiries=EXPIRIES, parameters=PARAMETERS):
    return peers.heston_calls(spot, STRIKES, expiries, RATE, parameters)


def gap(prices, truth, spot=SPOT):
    return f"{np.max(np.abs(np.ravel(prices) - np.ravel(truth))) / spot:.0e}"


def by_quantlib(engine):
    return peers.priced_again(peers.european_calls(engine, STRIKES, DAYS))


def heston_rows() -> list[Row]:
    process = peers.heston_process(SPOT, PARAMETERS, RATE)
    truth = by_quantlib(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000))()
    fastest = "the NumPy surface", numpy_surface
    quantlib = "QuantLib, option by option", by_quantlib(peers.fastest_heston_engine(process))
    return [
        compare(
            f"Heston surface, `{label}`, Pricer included",
            partial(surface, HESTON, method),
            name,
            peer,
            units=OPTIONS,
            target=target,
            accuracy=f"{gap(surface(HESTON, method), truth)} of spot; the peer {gap(peer(), truth)}",
        )
        for label, method, (name, peer), target in (
            ("Auto", "auto", fastest, 20),
            ("Auto", "auto", quantlib, 70),
            ("Fourier(1e-8)", ch.Fourier(1e-8), fastest, None),
            ("Fourier(1e-13)", ch.Fourier(1e-13), fastest, None),
        )
    ]


def bumped_greeks(step=1e-6):
    """The fewest surfaces that give all nine: the two rhos follow from the price and its delta."""
    price, up, down = (numpy_surface(spot=SPOT + move) for move in (0, 0.01, -0.01))
    delta, gamma = (up - down) / 0.02, (up - 2 * price + down) / 1e-4
    theta = (price - numpy_surface(expiries=EXPIRIES + step)) / step
    moved = [(numpy_surface(parameters=each) - price) / step for each in PARAMETERS + step * np.eye(5)]
    return delta, gamma, theta, EXPIRIES * (SPOT * delta - price), -EXPIRIES * SPOT * delta, *moved


def heston_greeks() -> Row:
    def ours(method="auto"):
        found = ch.Pricer(HESTON, spot=SPOT, rate=RATE, method=method).greeks(STRIKES, EXPIRIES)
        return (
            found.delta,
            found.gamma,
            found.theta,
            found.rho,
            found.dividend_rho,
            *found.parameters.values(),
        )

    truth = np.array(ours(ch.Fourier(1e-12)))
    own, other = (
        np.max(np.abs(each - truth) / np.abs(truth).max((1, 2), keepdims=True))
        for each in (ours(), bumped_greeks())
    )
    return compare(
        "Heston surface with all nine Greeks",
        ours,
        "the NumPy surface, bumped eight times",
        bumped_greeks,
        units=OPTIONS,
        accuracy=f"{own:.0e} of the largest; the peer {other:.0e}",
    )


def model_row(name: str) -> Row:
    model = typical(name)
    truth = surface(model, ch.Fourier(tol=1e-12))
    return compare(
        f"{name} surface, `Auto`",
        partial(surface, model),
        YARDSTICK,
        numpy_surface,
        units=OPTIONS,
        accuracy=f"{gap(surface(model), truth, spot_of(model))} of spot",
    )


def rough_heston() -> list[Row]:
    """QuantLib keeps its solves from call to call, and we do not. In the first row it starts afresh too."""
    process = peers.heston_process(SPOT, list(ROUGH.parameters.values())[:5], RATE)
    engine = ql.AnalyticRoughHestonEngine(model := ql.RoughHestonModel(process, ROUGH.hurst))
    again, pricer = by_quantlib(engine), ch.Pricer(ROUGH, spot=SPOT, rate=RATE)

    def afresh():
        model.setParams(model.params())  # The engine forgets its solves.
        return again()

    truth = surface(ROUGH, ch.Fourier(1e-9))
    return [
        compare(
            f"RoughHeston surface, {label}",
            ours,
            f"QuantLib at its defaults, {how}",
            theirs,
            units=OPTIONS,
            target=target,
            accuracy=f"{gap(ours(), truth)} of spot; the peer {gap(theirs(), truth)}",
            turns=5,
        )
        for label, ours, how, theirs, target in (
            ("`Auto`", partial(surface, ROUGH), "from the start", afresh, 30),
            ("again on the same Pricer", partial(pricer.price, STRIKES, EXPIRIES), "again", again, None),
        )
    ]


def piecewise_heston() -> Row:
    """Each parameter has the same value in all three pieces, so plain Heston gives the true prices."""
    names = ("kappa", "theta", "xi", "rho")
    kappa, theta, xi, rho = (f"piecewise(t, {name}0, 0.2, {name}1, 1, {name}2)" for name in names)
    values = {"v0": HESTON.v0} | {f"{name}{n}": HESTON.parameters[name] for name in names for n in range(3)}
    model = ch.define_model(
        "SteppedHeston",
        state={"S": "spot", "v": "v0"},
        drift=["(rate - dividend) * S", f"{kappa} * ({theta} - v)"],
        volatility=["sqrt(v) * S", f"{xi} * sqrt(v)"],
        correlation={("S", "v"): rho},
        parameters={name: (-1, 1) if "rho" in name else (0, None) for name in values},
    )(**values)
    return compare(
        "A user's Heston with parameters in three pieces, `Auto`",
        partial(surface, model),
        "our plain Heston",
        partial(surface, HESTON),
        units=OPTIONS,
        target=1 / 9,
        accuracy=f"{gap(surface(model), surface(HESTON, ch.Fourier(1e-12)))} of spot",
    )


def exact_cev() -> Row:
    peer = partial(peers.cev_calls, SPOT, STRIKES, EXPIRIES, CEV.sigma, CEV.beta, RATE)
    return compare(
        "CEV surface, `Exact`",
        partial(surface, CEV, "exact"),
        "SciPy's `chndtr`",
        peer,
        units=OPTIONS,
        accuracy=f"{gap(surface(CEV, 'exact'), peer())} of spot",
    )


def run() -> list[Row]:
    others = ("Bates", "Merton", "Kou", "VarianceGamma", "CGMY", "NIG", "SquareRoot")
    return [
        *heston_rows(),
        heston_greeks(),
        *map(model_row, others),
        *rough_heston(),
        piecewise_heston(),
        exact_cev(),
    ]
