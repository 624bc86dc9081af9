"""Random draws of the models of Xiu's paper, on which the series' error estimate is set against its true error."""

import warnings
from collections.abc import Iterator

import numpy as np

import charlier as ch
from support.cases import KINDS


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
