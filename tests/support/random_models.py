"""Users' models drawn from a small grammar, and whether their methods agree within their own error estimates."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

import charlier as ch

from .truth.scoring import SERIES, SERIES_TOLERANCE

GROWTH, SPOT = "(rate - dividend)", 100.0
KINDS = ("call", "put", "digital_call", "asset_put")
# Simulation reports one standard error, and five fail once in two million. The other estimates are bounds.
STANDARD_ERRORS = 5
# Of the spot.
ROUNDING = 1e-10
METHODS = {"monte_carlo": ch.MonteCarlo(paths=1 << 15), "finite_difference": ch.FiniteDifference(1e-5)}

# Positive factors, of the time and of the level x, which is 1 today. Their sizes and places are parameters.
TIME_SHAPES = (
    "1",
    "1 + lift * max(0, 1 - t / when)",
    "1 + lift * min(1, max(0, (t - when) * 1e9))",
    "1 + lift * exp(-((t - when) / span)**2)",
    "1 + 3 * lift * max(0, 1 - abs(t - when) / span)",
    "1 + lift * tanh((t - when) / span) / 2",
    "1 + lift * exp(-t / when)",
    "sqrt(1 + lift * t)",
)
LEVEL_SHAPES = (
    "1",
    "{x}**(-power / 3)",
    "1 + bend * max(0, where - {x})",
    "1 + bend * min(abs({x} - where), 1)",
    "1 + bend * exp(-(({x} - where) / width)**2)",
    "1 + bend * tanh((where - {x}) / width) / 2",
    "1 + bend * ({x} - 1)**even / (1 + ({x} - 1)**even)",
)
SIGNED_SHAPES = tuple(shape for shape in LEVEL_SHAPES if "power" not in shape)


def relative_volatility(clock, level, price="S"):
    return f"sigma * ({clock}) * ({level.format(x=f'({price} / 100)')})"


def local_volatility(clock, level):
    vol = relative_volatility(clock, level)
    return {"state": {"S": "spot"}, "drift": [f"{GROWTH} * S"], "volatility": [f"{vol} * S"]}


def logarithmic(clock, level):
    vol = relative_volatility(clock, level, "exp(y)")
    return {
        "state": {"y": "spot"},
        "underlying": "exp(y)",
        "drift": [f"{GROWTH} - ({vol})**2 / 2"],
        "volatility": [vol],
        "domain": {"y": (None, None)},
    }


def signed(clock, level):
    vol = relative_volatility(clock, level)
    return {
        "state": {"S": "spot"},
        "drift": ["kappa * (100 * where - S)"],
        "volatility": [f"100 * {vol}"],
        "domain": {"S": (None, None)},
    }


def jumping(clock, _):
    jumps = {"intensity": f"kappa * ({clock})", "mean": -0.1, "std": 0.1}
    return {**local_volatility("1", "1"), "jumps": jumps}


def square_root_variance(clock, _):
    return {
        "state": {"S": "spot", "v": "sigma**2"},
        "drift": [f"{GROWTH} * S", f"kappa * (sigma**2 * ({clock}) - v)"],
        "volatility": ["sqrt(v) * S", f"2 * xi * sigma * ({clock}) * sqrt(v)"],
        "correlation": {("S", "v"): "rho"},
    }


def signed_volatility(clock, _):
    return {
        "state": {"S": "spot", "a": "sigma"},
        "drift": [f"{GROWTH} * S", f"kappa * (sigma * ({clock}) - a)"],
        "volatility": ["a * S", "xi * sigma"],
        "correlation": {("S", "a"): "rho"},
        "domain": {"a": (None, None)},
    }


def logarithmic_volatility(clock, _):
    return {
        "state": {"S": "spot", "z": 0},
        "drift": [f"{GROWTH} * S", "-kappa * z"],
        "volatility": [f"sigma * ({clock}) * exp(z) * S", "xi"],
        "correlation": {("S", "z"): "rho"},
        "domain": {"z": (None, None)},
    }


FORMS = (
    local_volatility,
    logarithmic,
    signed,
    jumping,
    square_root_variance,
    signed_volatility,
    logarithmic_volatility,
)


class Case(NamedTuple):
    model: ch.Model
    market: dict
    strikes: np.ndarray
    expiry: float
    kind: str


def form_of(seed):
    return FORMS[seed % len(FORMS)]


def cases(seed, count):
    """One definition, under `count` draws of its parameters and options."""
    rng, form = np.random.default_rng(seed), form_of(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    definition = form(rng.choice(TIME_SHAPES), rng.choice(SIGNED_SHAPES if form is signed else LEVEL_SHAPES))
    model = None
    for _ in range(count):
        expiry = between(0.02, 5)
        values = {"sigma": between(0.08, 0.4), "lift": between(0.1, 1.5), "when": expiry * between(0.05, 1.3)}
        values |= {"span": between(0.5 / 365, 0.2), "power": between(0.2, 3), "bend": between(0.1, 1.5)}
        values |= {"where": between(0.7, 1.3), "width": between(0.005, 0.3), "even": rng.choice([2.0, 4.0])}
        values |= {"kappa": between(0.2, 5), "xi": between(0.1, 1), "rho": rng.uniform(-0.9, 0)}
        used = {name: value for name, value in values.items() if name in str(definition)}
        bounds = {name: (-1, 1) if name == "rho" else (0, None) for name in used}
        model = model or ch.define_model(f"Drawn{seed}", parameters=bounds, **definition)
        strikes = SPOT * np.exp(values["sigma"] * expiry**0.5 * (np.arange(-2, 3) + rng.uniform(-0.5, 0.5)))
        market = {"spot": SPOT, "rate": rng.uniform(0, 0.06), "dividend": rng.uniform(0, 0.03)}
        yield Case(model(**used), market, strikes, expiry, str(rng.choice(KINDS)))


def results(case):
    """The prices and error bounds by method. A method that refuses these parameters is left out."""
    found = {}
    for name in case.model.methods:
        try:
            with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
                pricer = ch.Pricer(case.model, **case.market, method=METHODS.get(name, name))
                price, error, _ = pricer.evaluate(case.strikes, case.expiry, case.kind)
        except ch.InputError:
            continue
        # A series that warns promises nothing.
        is_silent = error <= SERIES_TOLERANCE * SPOT if name in SERIES else True
        found[name] = (
            price,
            np.where(is_silent, error * (STANDARD_ERRORS if name == "monte_carlo" else 1), np.inf),
        )
    return found


def disagreements(found):
    """For each pair of methods and strike, their distance as a share of their two bounds; 0 with no bound."""
    shares = {}
    for (first, (one, its)), (second, (other, others)) in itertools.combinations(found.items(), 2):
        allowed = its + others + ROUNDING * SPOT
        with np.errstate(invalid="ignore"):
            shares[first, second] = np.where(np.isfinite(allowed), np.abs(one - other) / allowed, 0)
    return shares
