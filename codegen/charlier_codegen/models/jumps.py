"""Traded prices that jump."""

from typing import Any

from .ranges import GROWTH, between, nonnegative, positive, real
from .stochastic_volatility import HESTON

_DIFFUSION = {"state": {"S": "spot"}, "drift": [GROWTH], "volatility": ["sigma * S"]}
_NORMAL_JUMPS = {"intensity": "intensity", "mean": "jump_mean", "std": "jump_std"}
_NORMAL_SIZE = {"jump_mean": real(-0.1), "jump_std": nonnegative(0.15)}


def _compensated(tail: str) -> str:
    """CGMY's two tails, each a function of its rate and of what p adds to that, less p times the same at p = 1."""

    def tails(p: str) -> str:
        sides = ((rate, f"{sign} {p}") for rate, sign in (("g", "+"), ("m", "-")))
        return " + ".join(
            tail.format(rate=rate, move=move, log=f"log(1 {move} / {rate})") for rate, move in sides
        )

    return f"({tails('p')} - p * ({tails('1')}))"


# Each tail is gamma(-y) ((rate + p)^y - rate^y). The first form has no pole at y = 0. The second has none at y = 1, and
# differs from it by a multiple of p, which compensation removes.
_BELOW_A_HALF = _compensated("{rate}**y * {log} * exprel(y * {log})")
_ABOVE_A_HALF = _compensated("{rate}**(y - 1) * ({rate} {move}) * {log} * exprel((y - 1) * {log})")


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
    "CGMY": {
        "summary": "Tempered stable jumps (Carr, Geman, Madan and Yor), which are variance gamma's at y = 0.",
        "yields_name": True,
        "cumulant_function": "t * c * gamma(2 - y)"
        f" * piecewise(y, {_BELOW_A_HALF} / (y - 1), 0.5, {_ABOVE_A_HALF} / y)",
        "parameters": {
            "c": positive(0.3),
            "g": positive(6.0),
            "m": {"above": 1, "typical": 15.0},
            "y": {"below": 2, "typical": 0.7},
        },
    },
    "NIG": {
        "summary": "Brownian motion with drift on an inverse Gaussian clock (Barndorff-Nielsen).",
        "yields_name": True,
        "cumulant_function": "delta * t * p"
        " * ((2 * beta + p) / (sqrt(alpha**2 - beta**2) + sqrt(alpha**2 - (beta + p)**2))"
        " - (2 * beta + 1) / (sqrt(alpha**2 - beta**2) + sqrt(alpha**2 - (beta + 1)**2)))",
        "conditions": ["alpha > abs(beta)", "alpha > abs(beta + 1): otherwise the forward is infinite"],
        "parameters": {"alpha": positive(15.0), "beta": real(-5.0), "delta": positive(0.5)},
    },
    "Bates": {
        **HESTON,
        "summary": "Heston with Merton's jumps.",
        "jumps": _NORMAL_JUMPS,
        "parameters": {**HESTON["parameters"], "intensity": nonnegative(0.3), **_NORMAL_SIZE},
    },
}
