"""Traded prices that jump."""

from typing import Any

from .ranges import GROWTH, between, nonnegative, positive, real
from .stochastic_volatility import HESTON

_DIFFUSION = {"state": {"S": "spot"}, "drift": [GROWTH], "volatility": ["sigma * S"]}
_NORMAL_JUMPS = {"intensity": "intensity", "mean": "jump_mean", "std": "jump_std"}
_NORMAL_SIZE = {"jump_mean": real(-0.1), "jump_std": nonnegative(0.15)}

MODELS: dict[str, dict[str, Any]] = {
    "Merton": {
        "summary": "Black-Scholes with normal jumps in the log price.",
        **_DIFFUSION,
        "jumps": _NORMAL_JUMPS,
        "parameters": {"sigma": nonnegative(0.15), "intensity": nonnegative(0.5), **_NORMAL_SIZE},
    },
    "Kou": {
        "summary": "Black-Scholes with double-exponential jumps in the log price.",
        **_DIFFUSION,
        "jumps": {"intensity": "intensity", "p_up": "p_up", "eta_up": "eta_up", "eta_down": "eta_down"},
        "parameters": {
            "sigma": positive(0.15),
            "intensity": nonnegative(1.0),
            "p_up": between(0, 1, 0.3),
            "eta_up": {"above": 1, "typical": 15.0},
            "eta_down": positive(8.0),
        },
    },
    "Hawkes": {
        "summary": "Merton with an intensity that each jump raises.",
        "state": {"S": "spot", "intensity": "intensity0"},
        "drift": [GROWTH, "decay * (base_intensity - intensity)"],
        "volatility": ["sigma * S", "0"],
        "jumps": {**_NORMAL_JUMPS, "excitation": {"intensity": "excitation"}},
        "parameters": {
            "sigma": positive(0.15),
            "intensity0": nonnegative(1.0),
            "decay": nonnegative(5.0),
            "base_intensity": nonnegative(0.5),
            "excitation": nonnegative(2.0),
            **_NORMAL_SIZE,
        },
    },
    "VarianceGamma": {
        "summary": "Brownian motion with drift on a gamma clock (Madan, Carr and Chang).",
        "base": "VarianceGammaBase",
        "cumulant_function": "t / nu * (p * log(1 - theta * nu - sigma**2 * nu / 2)"
        " - log(1 - theta * nu * p - sigma**2 * nu * p**2 / 2))",
        "conditions": ["theta * nu + sigma**2 * nu / 2 < 1: otherwise the forward is infinite"],
        "parameters": {"sigma": positive(0.2), "nu": positive(0.3), "theta": real(-0.15)},
    },
    "Bates": {
        **HESTON,
        "summary": "Heston with Merton's jumps.",
        "jumps": _NORMAL_JUMPS,
        "parameters": {**HESTON["parameters"], "intensity": nonnegative(0.3), **_NORMAL_SIZE},
    },
}
