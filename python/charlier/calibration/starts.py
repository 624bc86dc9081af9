"""Where a fit starts: each model's typical values, moved to the level and the vols of the chain.

The factors in the rules are rough guesses at usual market values. A start only has to lie in the basin of the minimum,
so none of them needs to be accurate.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from charlier._model import Model
from charlier.market.arrays import QuoteArrays

Values = dict[str, float]


class ChainSummary(NamedTuple):
    """A chain in a few numbers, in the model's units."""

    spot: float
    last_forward: float
    least_strike: float
    greatest_strike: float
    short_vol: float  # at the money; a normal vol is divided by `level`
    long_vol: float
    short_expiry: float
    skew: float  # -1 if low strikes have the higher vols, else 1

    @property
    def vol(self) -> float:
        return (self.short_vol + self.long_vol) / 2

    @property
    def level(self) -> float:
        return abs(self.spot) or 1.0


def summarise(quotes: QuoteArrays, spot: float, unit: float) -> ChainSummary:
    moneyness = quotes.moneyness
    per_level = 1 / (abs(spot) or 1.0) if quotes.is_normal else 1.0
    first, last = (np.flatnonzero(quotes.expiry == end) for end in (quotes.expiry.min(), quotes.expiry.max()))
    short, long = (rows[np.argmin(np.abs(moneyness[rows]))] for rows in (first, last))
    slope = (moneyness[last] - moneyness[last].mean()) @ quotes.vol[last]
    return ChainSummary(
        spot=spot / unit,
        last_forward=float(quotes.forward[long]) / unit,
        least_strike=float(quotes.strike.min()) / unit,
        greatest_strike=float(quotes.strike.max()) / unit,
        short_vol=per_level * float(quotes.vol[short]),
        long_vol=per_level * float(quotes.vol[long]),
        short_expiry=float(quotes.expiry[short]),
        skew=1.0 if slope > 0 else -1.0,
    )


# A rule gives values from the summary and from the parameters known so far: the typical ones and the
# caller's.
Rule = Callable[[ChainSummary, Values], Values]


def _constant_vol(chain: ChainSummary, _: Values) -> Values:
    return {"sigma": chain.vol}


def _with_jumps(chain: ChainSummary, known: Values) -> Values:
    """The diffusion takes over half the variance, and jumps in the direction of the skew the rest."""
    sizes = (
        {"jump_mean": 0.5 * chain.skew * chain.vol, "jump_std": 0.7 * chain.vol}
        if "jump_mean" in known
        else {}
    )
    return {"sigma": 0.75 * chain.vol, **sizes}


def _variance_gamma(chain: ChainSummary, _: Values) -> Values:
    return {"sigma": chain.vol, "theta": 0.7 * chain.skew * chain.vol, "nu": min(0.3, 0.1 / chain.vol)}


def _cgmy(chain: ChainSummary, known: Values) -> Values:
    """The heavier tail is on the side of the skew, and c then gives the variance."""
    light, heavy = 2 + 3 / chain.vol, 1 + 1 / chain.vol
    g, m, y = *((heavy, light) if chain.skew < 0 else (light, 1 + heavy)), known["y"]
    return {"c": chain.vol**2 / (math.gamma(2 - y) * (g ** (y - 2) + m ** (y - 2))), "g": g, "m": m}


def _nig(chain: ChainSummary, _: Values) -> Values:
    alpha = 3 + 2 / chain.vol
    return {"alpha": alpha, "beta": 0.4 * chain.skew * alpha, "delta": 0.8 * alpha * chain.vol**2}


def _stochastic_variance(chain: ChainSummary, _: Values) -> Values:
    return {"v0": chain.short_vol**2, "theta": chain.long_vol**2, "rho": 0.6 * chain.skew}


def _heston(chain: ChainSummary, known: Values) -> Values:
    return {**_stochastic_variance(chain, known), "kappa": 2.0, "xi": 3 * chain.vol}


def _cev(chain: ChainSummary, known: Values) -> Values:
    return {"sigma": chain.vol * chain.level ** (1 - known["beta"])}


def _sabr(chain: ChainSummary, known: Values) -> Values:
    return {"alpha": chain.short_vol * chain.level ** (1 - known["beta"]), "rho": 0.3 * chain.skew}


def _bachelier(chain: ChainSummary, _: Values) -> Values:
    return {"sigma": chain.vol * chain.level}


def _normal_sabr(chain: ChainSummary, _: Values) -> Values:
    return {"alpha": chain.short_vol * chain.level, "rho": 0.3 * chain.skew}


def _shifted_sabr(chain: ChainSummary, known: Values) -> Values:
    """The shift must lift the spot and every strike above zero, and be in the chain's units."""
    lowest, shift = min(chain.least_strike, chain.spot), known["shift"]
    if not -lowest < shift < 10 * max(chain.level, chain.greatest_strike, -lowest):
        shift = max(-2 * lowest, chain.level)
    alpha = chain.short_vol * chain.level / (chain.spot + shift) ** known["beta"]
    return {"alpha": alpha, "rho": 0.3 * chain.skew, "shift": shift}


def _quadratic_volatility(chain: ChainSummary, _: Values) -> Values:
    lower, upper = 0.3 * min(chain.least_strike, chain.spot), 1.5 * max(chain.greatest_strike, chain.spot)
    sigma = chain.vol * chain.spot * (upper - lower) / ((upper - chain.spot) * (chain.spot - lower))
    return {"sigma": sigma, "lower": lower, "upper": upper}


def _quadratic_variance(chain: ChainSummary, _: Values) -> Values:
    center = chain.spot * (1 - 0.6 * chain.skew)
    return {"sigma": chain.vol / math.hypot(1, chain.spot - center), "center": center}


def _square_root(chain: ChainSummary, known: Values) -> Values:
    level = chain.last_forward
    values = {
        "theta": level,
        "level0": level,
        "level_theta": level,
        "sigma": chain.short_vol * math.sqrt(chain.spot),
    }
    return {name: value for name, value in values.items() if name in known} | (
        {"level_sigma": values["sigma"] / 2} if "level_sigma" in known else {}
    )


def _nonlinear(chain: ChainSummary, known: Values) -> Values:
    level = chain.last_forward
    drift = {"a": level**2, "b": level / 2, "c": -0.5, "d": -1 / level}  # zero at the level
    return {**drift, "sigma": chain.short_vol * chain.spot ** (1 - known["gamma"])}


def _vix(chain: ChainSummary, known: Values) -> Values:
    """The VIX is near the root of the variance, and so has about half its vol."""
    variance = min(chain.last_forward, 1.5 * chain.spot) ** 2
    levels: Values = {name: variance for name in ("theta", "level0", "level_theta") if name in known}
    return {**levels, "xi": 2.4 * chain.short_vol}


def _users(chain: ChainSummary, known: Values) -> Values:
    """Names that by custom mean a variance today and the level that it reverts to."""
    if "v0" not in known:
        return {}
    return {name: value for name, value in _stochastic_variance(chain, known).items() if name in known}


_RULES: Mapping[str, Rule] = {
    "BlackScholes": _constant_vol,
    "CEV": _cev,
    "QuadraticVolatility": _quadratic_volatility,
    "QuadraticVariance": _quadratic_variance,
    "Heston": _heston,
    "Bates": _heston,
    "RoughHeston": _stochastic_variance,
    "GarchDiffusion": _stochastic_variance,
    "SABR": _sabr,
    "Bachelier": _bachelier,
    "NormalSABR": _normal_sabr,
    "ShiftedSABR": _shifted_sabr,
    "Merton": _with_jumps,
    "Kou": _with_jumps,
    "Hawkes": _with_jumps,
    "VarianceGamma": _variance_gamma,
    "CGMY": _cgmy,
    "NIG": _nig,
    "SquareRoot": _square_root,
    "DoubleMeanReverting": _square_root,
    "NonlinearMeanReverting": _nonlinear,
    "GarchVix": _vix,
    "DoubleLognormalVix": _vix,
}


def suggested_values(model: type[Model], chain: ChainSummary, given: Mapping[str, float]) -> Values:
    """A value for every parameter that suits the chain, and suits the values that the caller has given."""
    rule = _RULES.get(model.__name__, _users) if model._definition is None else _users
    try:
        suggested = rule(chain, {**model.typical, **given})
    except OverflowError:  # the spot to a huge power
        suggested = {}
    fitting = {name: x for name, x in suggested.items() if model.bounds[name][0] < x < model.bounds[name][1]}
    return {**model.typical, **fitting}


# Jumps explain a smile in two ways, each with a minimum of its own: as rare crashes, or as frequent small
# moves.
_JUMP_REGIMES = (
    {"intensity": 0.02, "jump_mean": -1.0, "jump_std": 0.6},
    {"intensity": 5.0, "jump_mean": -0.04, "jump_std": 0.04},
)


def other_regimes(free: Sequence[str]) -> list[Values]:
    """Changes to the suggested values that are worth a search of their own."""
    return list(_JUMP_REGIMES) if _JUMP_REGIMES[0].keys() <= set(free) else []
