"""Options on a quantity that is not traded: a variance, a rate, or the VIX."""

from typing import Any

from .ranges import between, nonnegative, positive, real

_WINDOW = {"above": 0, "default": 30 / 365}

# The weights of Li's lemmas 3 and 4, in forms that stay finite as a speed vanishes or the two speeds meet.
_FAST = "exprel(-kappa * window)"
_SLOW = "kappa * window * exprel2(-kappa * window, -level_kappa * window)"

MODELS: dict[str, dict[str, Any]] = {
    "SquareRoot": {
        "summary": "A mean-reverting square-root process.",
        "state": {"V": "spot"},
        "drift": ["kappa * (theta - V)"],
        "volatility": ["sigma * sqrt(V)"],
        "parameters": {"kappa": nonnegative(3.0), "theta": nonnegative(0.2), "sigma": positive(0.3)},
    },
    "DoubleMeanReverting": {
        "summary": "A square-root process that reverts to an independent square-root level.",
        "state": {"V": "spot", "y": "level0"},
        "drift": ["kappa * (y - V)", "level_kappa * (level_theta - y)"],
        "volatility": ["sigma * sqrt(V)", "level_sigma * sqrt(y)"],
        "parameters": {
            "kappa": nonnegative(3.0),
            "sigma": positive(0.3),
            "level0": nonnegative(0.22),
            "level_kappa": nonnegative(1.0),
            "level_theta": nonnegative(0.25),
            "level_sigma": nonnegative(0.2),
        },
    },
    "NonlinearMeanReverting": {
        "summary": "A drift that pulls hardest at the extremes (Xiu, example 6).",
        "state": {"V": "spot"},
        "drift": ["a / V + b + c * V + d * V**2"],
        "volatility": ["sigma * V**gamma"],
        "domain": {"V": (0, None)},
        "parameters": {
            "a": real(500.0),
            "b": real(5.0),
            "c": real(0.05),
            "d": real(-0.05),
            "sigma": positive(0.05),
            "gamma": nonnegative(1.5),
        },
    },
    "GarchVix": {
        "summary": "The VIX, as a decimal, under a GARCH diffusion for the variance (Li, lemma 3).",
        "base": "VixBase",
        "state": {"v": "spot"},
        "drift": ["kappa * (theta - v)"],
        "volatility": ["xi * v"],
        "underlying": f"sqrt({_FAST} * v + (1 - {_FAST}) * theta)",
        "parameters": {
            "kappa": nonnegative(3.0),
            "theta": nonnegative(0.04),
            "xi": nonnegative(2.0),
            "window": _WINDOW,
        },
    },
    "DoubleLognormalVix": {
        "summary": "The VIX, as a decimal, under Gatheral's double lognormal variance (Li, lemma 4).",
        "base": "VixBase",
        "state": {"v": "spot", "y": "level0"},
        "drift": ["kappa * (y - v)", "level_kappa * (level_theta - y)"],
        "volatility": ["xi * v", "level_xi * y"],
        "correlation": {("v", "y"): "rho"},
        "underlying": f"sqrt({_FAST} * v + {_SLOW} * y + (1 - {_FAST} - {_SLOW}) * level_theta)",
        "parameters": {
            "kappa": nonnegative(5.5),
            "xi": nonnegative(2.6),
            "level0": nonnegative(0.03),
            "level_kappa": nonnegative(0.3),
            "level_theta": nonnegative(0.05),
            "level_xi": nonnegative(0.45),
            "rho": between(-1, 1, 0.5),
            "window": _WINDOW,
        },
    },
}
