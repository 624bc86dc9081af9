"""Xiu's series: its speed, the coverage of its error estimate, and section 5's comparison in implied vol."""

import sys
from collections.abc import Callable, Iterator
from math import factorial
from pathlib import Path

import numpy as np
from scipy import special, stats

import charlier as ch
from harness import Row, compare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.heat_kernel import section_five_models, vol_errors
from support.hermite_sweep import sweep

STRIKES = np.linspace(70, 130, 10_000)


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


def section_five() -> Iterator[Row]:
    for name, local in section_five_models().items():
        for method, (short, long) in vol_errors(local, np.array([1 / 6, 1])).items():
            yield Row(
                f"{name} implied vol, {method}", accuracy=f"{short:.1e} at 2 months, {long:.1e} at 1 year"
            )


def coverage() -> Iterator[Row]:
    for name, rows in sweep(rounds=200).items():
        missed, error, allowed = rows.T
        covered, trusted = (missed <= error) | ~np.isfinite(error), error <= allowed
        accuracy = (
            f"covers the true error for {covered.mean():.2%} of {len(rows):,} options,"
            f" and for {covered[trusted].mean():.2%} of the {trusted.mean():.0%} where it is below 1e-3"
        )
        yield Row(f"{name}, Hermite's error estimate", accuracy=accuracy)
