"""A traded price with a second factor for its volatility."""

from typing import Any

from .ranges import GROWTH, between, nonnegative, positive, real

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

_SABR_PARAMETERS = {
    "alpha": positive(2.0),
    "beta": between(0, 1, 0.5),
    "nu": nonnegative(0.4),
    "rho": between(-1, 1, -0.3),
}

MODELS: dict[str, dict[str, Any]] = {
    "Heston": HESTON,
    "RoughHeston": {
        **HESTON,
        "summary": "Heston with a variance that remembers its path (El Euch and Rosenbaum), unless hurst is 0.5.",
        "yields_name": True,
        "hurst": {"v": "hurst"},
        "parameters": {
            **HESTON["parameters"],
            "kappa": nonnegative(0.3),
            "xi": nonnegative(0.4),
            "hurst": {"above": 0, "max": 0.5, "typical": 0.1},
        },
    },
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
        "parameters": _SABR_PARAMETERS,
    },
    "NormalSABR": {
        "summary": "Bachelier with a lognormal volatility factor, on the whole line.",
        "yields_name": True,
        "state": {"F": "spot", "a": "alpha"},
        "drift": ["0", "0"],
        "volatility": ["a", "nu * a"],
        "correlation": {("F", "a"): "rho"},
        "domain": {"F": (None, None)},
        "parameters": {"alpha": positive(20.0), "nu": nonnegative(0.4), "rho": between(-1, 1, -0.3)},
    },
    "ShiftedSABR": {
        "summary": "SABR for a forward plus a shift, absorbed at minus the shift.",
        "yields_name": True,
        "state": {"F": "spot", "a": "alpha"},
        "drift": ["0", "0"],
        "volatility": ["a * (F + shift)**beta", "nu * a"],
        "correlation": {("F", "a"): "rho"},
        "domain": {"F": ("-shift", None)},
        "withheld": {
            "adjoint": "it expands about Black-Scholes, and a shifted forward is not a positive traded asset"
        },
        "parameters": {**_SABR_PARAMETERS, "shift": real(20.0)},
    },
}
