"""Xiu's series: its speed, the coverage of its error estimate, and section 5's comparison in implied vol."""

from collections.abc import Callable, Iterator
from math import factorial

import numpy as np
from scipy import special

import charlier as ch
import peers
from harness import Row, Table, compare, percent
from support.heat_kernel import section_five_models, vol_errors
from support.hermite_sweep import sweep

STRIKES = np.linspace(70, 130, 10_000)


def run() -> list[Row]:
    return list(speed())


def speed() -> Iterator[Row]:
    """Each time includes building the Pricer."""
    cev, merton = (
        ch.CEV(sigma=2, beta=0.5),
        ch.Merton(sigma=0.2, intensity=0.25, jump_mean=-0.1, jump_std=0.2),
    )
    for model, order, expiry, peer, formula, target in (
        (cev, 3, 1.0, "SciPy's `chndtr`", peers.cev_calls, 30),
        (merton, 2, 0.1, "a ten-term Poisson sum in NumPy", merton_by_numpy, 4),
    ):

        def ours(model: ch.Model = model, order: int = order, expiry: float = expiry) -> np.ndarray:
            return ch.Pricer(model, spot=100, rate=0.03, method=ch.Hermite(order=order)).price(
                STRIKES, expiry
            )

        def theirs(
            model: ch.Model = model, formula: Callable = formula, expiry: float = expiry
        ) -> np.ndarray:
            return formula(100, STRIKES, expiry, rate=0.03, **model.parameters)

        accuracy = f"{np.abs(ours() - theirs()).max() / 100:.0e} of spot"
        work = f"{type(model).__name__}, Hermite({order}), 10,000 strikes"
        yield compare(work, ours, peer, theirs, units=STRIKES.size, target=target, accuracy=accuracy)


def merton_by_numpy(
    spot: float,
    strike: np.ndarray,
    expiry: float,
    rate: float,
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


def section_five() -> Table:
    errors = {name: vol_errors(local, np.array([1 / 6, 1])) for name, local in section_five_models().items()}
    return [
        {"Method": method}
        | {
            f"{name}, {expiry}": f"{error:.0e}"
            for name in errors
            for expiry, error in zip(("2 months", "1 year"), errors[name][method], strict=True)
        }
        for method in errors["CEV"]
    ]


def coverage() -> Iterator[dict[str, str]]:
    for name, rows in sweep(rounds=200).items():
        missed, error, allowed = rows.T
        covered, trusted = (missed <= error) | ~np.isfinite(error), error <= allowed
        yield {
            "Model": name,
            "Options": f"{len(rows):,}",
            "Estimate covers the error": percent(covered),
            "Estimate below 1e-3": percent(trusted),
            "Of those, covered": percent(covered[trusted]),
        }


def tables() -> dict[str, Table]:
    return {"hermite against heat kernels": section_five(), "hermite estimate": list(coverage())}
