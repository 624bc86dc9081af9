"""A traded price with a second factor for its volatility."""

from typing import Any

from .ranges import GROWTH, between, nonnegative, positive

HESTON: dict[str, Any] = {
    "summary": "Square-root stochastic variance.",
    "state": {"S": "spot", "v": "v0"},
    "drift": [GROWTH, "kappa * (theta - v)"],
    "volatility": ["sqrt(v) * S", "xi * sqrt(v)"],
    "correlation": {("S", "v"): "rho"},
    "parameters": {
        "v0": nonnegative(0.04),
        "kappa": nonnegative(1.5),
        "theta": nonnegative(0.04),
        "xi": nonnegative(0.5),
        "rho": between(-1, 1, -0.6),
    },
}

MODELS: dict[str, dict[str, Any]] = {
    "Heston": HESTON,
    "GarchDiffusion": {
        **HESTON,
        "summary": "Stochastic variance with lognormal noise.",
        "volatility": ["sqrt(v) * S", "xi * v"],
        "parameters": {**HESTON["parameters"], "xi": nonnegative(1.0)},
    },
    "SABR": {
        "summary": "CEV with a lognormal volatility factor, absorbed at zero.",
        "state": {"S": "spot", "a": "alpha"},
        "drift": [GROWTH, "0"],
        "volatility": ["a * S**beta", "nu * a"],
        "correlation": {("S", "a"): "rho"},
        "domain": {"S": (0, None)},
        "parameters": {
            "alpha": positive(2.0),
            "beta": between(0, 1, 0.5),
            "nu": nonnegative(0.4),
            "rho": between(-1, 1, -0.3),
        },
    },
}
