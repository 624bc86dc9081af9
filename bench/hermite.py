"""Xiu's series: its speed, the coverage of its error estimate, and section 5's comparison in implied vol."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import factorial

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, special, stats

import charlier as ch
from harness import Row, compare

STRIKES = np.linspace(70, 130, 10_000)
KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")


def run() -> list[Row]:
    return [*speed(), *section_five(), *coverage()]


def speed() -> Iterator[Row]:
    """Each time includes building the Pricer."""
    cev, merton = (
        ch.CEV(sigma=2, beta=0.5),
        ch.Merton(sigma=0.2, intensity=0.25, jump_mean=-0.1, jump_std=0.2),
    )
    for model, order, expiry, peer, formula, target in (
        (cev, 3, 1.0, "noncentral chi-square, SciPy", cev_by_scipy, 30),
        (merton, 2, 0.1, "ten-term Poisson sum, NumPy", merton_by_numpy, 4),
    ):

        def ours(model: ch.Model = model, order: int = order, expiry: float = expiry) -> np.ndarray:
            return ch.Pricer(model, spot=100, rate=0.03, method=ch.Hermite(order=order)).price(
                STRIKES, expiry
            )

        def theirs(
            model: ch.Model = model, formula: Callable = formula, expiry: float = expiry
        ) -> np.ndarray:
            return formula(100, 0.03, STRIKES, expiry, **model.parameters)

        accuracy = f"within {np.abs(ours() - theirs()).max() / 100:.0e} of spot"
        work = f"{type(model).__name__}, Hermite({order}), 10,000 strikes"
        yield compare(work, ours, peer, theirs, units=STRIKES.size, target=target, accuracy=accuracy)


def cev_by_scipy(
    spot: float, rate: float, strike: np.ndarray, expiry: float, sigma: float, beta: float
) -> np.ndarray:
    power = 2 * (1 - beta)
    scale = 4 * rate / (sigma**2 * power * np.expm1(rate * power * expiry))
    start, end = scale * (spot * np.exp(rate * expiry)) ** power, scale * strike**power
    asset, cash = stats.ncx2.sf(end, 2 + 2 / power, start), stats.ncx2.cdf(start, 2 / power, end)
    return spot * asset - strike * np.exp(-rate * expiry) * cash


def merton_by_numpy(
    spot: float,
    rate: float,
    strike: np.ndarray,
    expiry: float,
    sigma: float,
    intensity: float,
    jump_mean: float,
    jump_std: float,
) -> np.ndarray:
    growth, moneyness, total = jump_mean + jump_std**2 / 2, np.log(spot / strike), 0.0
    for jumps in range(10):
        drift = (rate - intensity * np.expm1(growth)) * expiry + jumps * growth
        deviation = np.sqrt(sigma**2 * expiry + jumps * jump_std**2)
        upper = (moneyness + drift) / deviation + deviation / 2
        weight = np.exp(-(rate + intensity) * expiry) * (intensity * expiry) ** jumps / factorial(jumps)
        total += weight * (
            spot * np.exp(drift) * special.ndtr(upper) - strike * special.ndtr(upper - deviation)
        )
    return total


@dataclass(frozen=True)
class LocalVol:
    """A driftless model at spot 1, with its volatility a(x) and that function's first two derivatives."""

    model: ch.Model
    volatility: Callable[[float], float]
    slope: Callable[[float], float]
    bend: Callable[[float], float]


def quadratic_model(sigma: float, skew: float, convexity: float, spot: float) -> tuple[ch.Model, Polynomial]:
    """Xiu's eq. 26, as a QuadraticVolatility and as a polynomial."""
    move = Polynomial([-spot, 1])
    volatility = sigma * (spot + skew * move + convexity / (2 * spot**2) * move**2)
    lower, upper = sorted(volatility.roots())
    return ch.QuadraticVolatility(
        sigma=-volatility.coef[2] * (upper - lower), lower=lower, upper=upper
    ), volatility


def section_five_models() -> dict[str, LocalVol]:
    quadratic, a = quadratic_model(0.25, -0.5, -0.1, 1.0)
    cev = ch.CEV(sigma=0.25, beta=1.4)
    return {
        "CEV": LocalVol(cev, lambda x: 0.25 * x**1.4, lambda x: 0.35 * x**0.4, lambda x: 0.14 * x**-0.6),
        "QuadraticVolatility": LocalVol(quadratic, a, a.deriv(), a.deriv(2)),
    }


def heat_kernel_vols(local: LocalVol, strike: float, expiries: np.ndarray) -> dict[str, np.ndarray]:
    """The implied vols of Gatheral, Hsu, Laurence, Ouyang and Wang, and of Henry-Labordère, away from the money.

    The first come from matching Black's time value with the model's, order by order in T.
    """
    a = local.volatility

    def potential(x: float) -> float:
        return a(x) * local.bend(x) / 4 - local.slope(x) ** 2 / 8

    distance = integrate.fixed_quad(lambda x: 1 / a(x), strike, 1, n=30)[0]
    mean_potential = integrate.fixed_quad(lambda x: potential(x) / a(x), strike, 1, n=30)[0] / distance
    zeroth = -np.log(strike) / distance
    first = zeroth / distance**2 * np.log(np.sqrt(a(1) * a(strike) / strike) / zeroth)
    second = (
        zeroth / distance**2 * (mean_potential + zeroth**2 / 8 - 3 * first / zeroth) + 1.5 * first**2 / zeroth
    )
    return {
        "Henry-Labordère": zeroth * (1 + expiries / 3 * (zeroth**2 / 8 + potential((1 + strike) / 2))),
        "Gatheral et al., first order": zeroth + first * expiries,
        "Gatheral et al., second order": zeroth + first * expiries + second * expiries**2,
    }


def vol_errors(local: LocalVol, expiries: np.ndarray) -> dict[str, np.ndarray]:
    """For each approximation and expiry, the largest error in implied vol over strikes from 0.5 to 2."""
    strikes = np.geomspace(0.5, 2, 30)[:, None]
    kinds = np.where(strikes < 1, "put", "call")

    def vols(method: ch.Method) -> np.ndarray:
        prices = ch.Pricer(local.model, spot=1, method=method).price(strikes, expiries, kinds)
        return ch.implied_vol(prices, forward=1, strike=strikes, expiry=expiries, kind=kinds)

    rows = [heat_kernel_vols(local, strike, expiries) for strike in strikes[:, 0]]
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    found |= {f"Hermite({order})": vols(ch.Hermite(order=order)) for order in (2, 3)}
    exact = vols(ch.Exact())
    return {name: np.abs(values - exact).max(axis=0) for name, values in found.items()}


def section_five() -> Iterator[Row]:
    for name, local in section_five_models().items():
        for method, (short, long) in vol_errors(local, np.array([1 / 6, 1])).items():
            yield Row(
                f"{name} implied vol, {method}", accuracy=f"{short:.1e} at 2 months, {long:.1e} at 1 year"
            )


def random_models(rng: np.random.Generator) -> Iterator[tuple[ch.Model, float, float]]:
    """One of each of the paper's models, with its spot and the relative volatility there."""
    uniform = rng.uniform

    def spread(low: float, high: float) -> float:
        return float(np.exp(uniform(np.log(low), np.log(high))))

    vol, beta, level = spread(0.08, 0.8), uniform(-1, 2), spread(0.03, 0.5)
    lower, upper = uniform(0, 80), uniform(120, 400)
    normal = {"jump_mean": uniform(-0.4, 0.2), "jump_std": spread(0.02, 0.5)}
    root = {"kappa": spread(0.3, 10), "sigma": 2 * vol * np.sqrt(level)}
    yield ch.BlackScholes(sigma=vol), 100, vol
    yield ch.CEV(sigma=vol * 100 ** (1 - beta), beta=beta), 100, vol
    scale = 100 * (upper - lower) / ((upper - 100) * (100 - lower))
    yield ch.QuadraticVolatility(sigma=vol * scale, lower=lower, upper=upper), 100, vol
    yield ch.SquareRoot(**root, theta=level * spread(0.5, 2)), level, 2 * vol
    pull = {"a": uniform(100, 600), "b": uniform(0, 10), "c": uniform(-0.5, 0.5), "d": -spread(0.02, 0.15)}
    yield ch.NonlinearMeanReverting(**pull, sigma=vol / np.sqrt(20), gamma=1.5), 20, vol
    yield ch.Merton(sigma=vol, intensity=spread(0.05, 5), **normal), 100, vol
    tails = {"p_up": uniform(0, 1), "eta_up": spread(2, 50), "eta_down": spread(2, 50)}
    yield ch.Kou(sigma=vol, intensity=spread(0.05, 5), **tails), 100, vol
    levels = {"level0": level * spread(0.5, 2), "level_theta": level * spread(0.5, 2)}
    yield (
        ch.DoubleMeanReverting(**root, **levels, level_kappa=spread(0.2, 5), level_sigma=spread(0.05, 0.5)),
        level,
        2 * vol,
    )
    decay = spread(1, 20)
    rates = {
        "intensity0": spread(0.1, 4),
        "base_intensity": spread(0.1, 2),
        "excitation": decay * uniform(0, 0.8),
    }
    yield ch.Hawkes(sigma=vol, decay=decay, **rates, **normal), 100, vol


def sweep(rounds: int, seed: int = 0) -> dict[str, np.ndarray]:
    """By model, a row an option: the true error beyond the reference's own, the estimate, and the error allowed.

    Expiries run from a day to 30 years, strikes to five standard deviations, and orders from 0 to 6.
    """
    rng, found = np.random.default_rng(seed), {}
    with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
        for model, spot, vol in (case for _ in range(rounds) for case in random_models(rng)):
            market = {"spot": spot, "rate": rng.uniform(-0.01, 0.08), "dividend": rng.uniform(0, 0.04)}
            expiry, kinds = np.exp(rng.uniform(np.log(1 / 365), np.log(30))), rng.choice(KINDS, 24)
            strikes = spot * np.exp(rng.uniform(-5, 5, kinds.size) * vol * np.sqrt(expiry))
            converged = next(
                name for name in ("exact", "fourier", "finite_difference") if name in model.methods
            )
            truth = ch.Pricer(model, **market, method=converged).evaluate(strikes, expiry, kinds)
            series = ch.Pricer(model, **market, method=ch.Hermite(order=int(rng.integers(7))))
            price, error, _ = series.evaluate(strikes, expiry, kinds)
            missed = np.abs(price - truth.price) - truth.error
            allowed = 1e-3 * np.where(np.char.startswith(kinds, "digital"), 1, spot)
            found.setdefault(type(model).__name__, []).append(np.column_stack([missed, error, allowed]))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def coverage() -> Iterator[Row]:
    for name, rows in sweep(rounds=200).items():
        missed, error, allowed = rows.T
        covered, trusted = (missed <= error) | ~np.isfinite(error), error <= allowed
        accuracy = (
            f"covers the true error for {covered.mean():.2%} of {len(rows):,} options,"
            f" and for {covered[trusted].mean():.2%} of the {trusted.mean():.0%} where it is below 1e-3"
        )
        yield Row(f"{name}, Hermite's error estimate", accuracy=accuracy)
