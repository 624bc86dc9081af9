"""One-factor diffusions of a traded price."""

from typing import Any

from .ranges import GROWTH, nonnegative, positive, real

MODELS: dict[str, dict[str, Any]] = {
    "BlackScholes": {
        "summary": "Constant volatility.",
        "state": {"S": "spot"},
        "drift": [GROWTH],
        "volatility": ["sigma * S"],
        "parameters": {"sigma": nonnegative(0.2)},
    },
    "CEV": {
        "summary": "Constant elasticity of variance, absorbed at zero.",
        "state": {"S": "spot"},
        "drift": [GROWTH],
        "volatility": ["sigma * S**beta"],
        "domain": {"S": (0, None)},
        "parameters": {"sigma": nonnegative(2.0), "beta": real(0.5)},
    },
    "Bachelier": {
        "summary": "A forward with constant normal volatility, on the whole line.",
        "yields_name": True,
        "state": {"F": "spot"},
        "drift": ["0"],
        "volatility": ["sigma"],
        "domain": {"F": (None, None)},
        "parameters": {"sigma": nonnegative(20.0)},
    },
    "QuadraticVolatility": {
        "summary": "A futures price that stays between two barriers.",
        "state": {"X": "spot"},
        "drift": ["0"],
        "volatility": ["sigma * (upper - X) * (X - lower) / (upper - lower)"],
        "domain": {"X": ("lower", "upper")},
        "parameters": {"sigma": nonnegative(0.4), "lower": real(20.0), "upper": real(250.0)},
    },
    "QuadraticVariance": {
        "summary": "A local variance that is quadratic in the price (Pagliarani and Pascucci, section 4).",
        "state": {"S": "spot"},
        "drift": [GROWTH],
        "volatility": ["sigma * sqrt(1 + (S - center)**2) * S"],
        "parameters": {"sigma": positive(0.2), "center": real(1.0)},
    },
}
