"""Strikes, premiums and vols in matching units. Parity's slope is the discount factor only if they are."""

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market.columns import VOLS, Column
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger
from charlier.market.numbers import BASIS_POINTS
from charlier.market.parity import Line
from charlier.market.symbols import STRIKE_MULTIPLE

# A discount factor should match a rate in this range, to within the slack. If not, the units are wrong.
_RATES = (-0.05, 0.6)
_DISCOUNT_SLACK = 0.03
# The slack grows by this many errors of the line's own slope.
_SLOPE_ERRORS = 2.0
# Near the money, early exercise steepens the line of parity by up to this.
_EXERCISE_SLACK = 0.4
# Typical strikes further from the spot or forward than this factor are in other units.
_MAX_STRIKE_TO_SPOT = 30.0
# Quotes deeper in the money than this share of the forward show whether premiums reach intrinsic value.
_DEEP_IN_THE_MONEY = 0.03
# They should be worth at least all of it. Under this share, staleness is no explanation.
_LEAST_SHARE_OF_INTRINSIC = 0.5
# Parity's intercept is 1 for premiums in units of the underlying. This leaves room for discounting and noise.
_UNIT_INTERCEPT_SLACK = 0.1
# Swapped calls and puts give a discount factor near -1, and a wrong currency a positive one. This lies between.
_SWAPPED_DISCOUNT = -0.5
# A typical Black vol above this, 300%, is a percentage.
_MAX_TYPICAL_VOL = 3.0
# Strikes that all lie within this of zero are rates written as decimals. Larger ones are percentages or prices.
_MAX_DECIMAL_RATE = 0.25
# A normal vol of such rates above this, 500 basis points, is not written as a decimal itself. Likewise in percent.
_MAX_RATE_VOL = 0.05

_PREMIUM_ADVICE = (
    'Pass premium_scale="underlying" if they are in units of the underlying, as coin options are, or the '
    "factor that converts them as premium_scale=; if they are vols, name them with columns="
)


def _is_plausible(discount: float, error: float, expiry: float, may_be_american: bool) -> bool:
    least, most = np.exp(-_RATES[1] * expiry), np.exp(-_RATES[0] * expiry)
    slack = _DISCOUNT_SLACK + min(_SLOPE_ERRORS * error, _EXERCISE_SLACK)
    return bool(least - slack <= discount <= most + slack + _EXERCISE_SLACK * may_be_american)


def strike_divisor(
    quotes: pd.DataFrame,
    lines: dict[int, Line],
    expiries: list[float],
    level: float | None,
    hints: Hints,
    may_be_american: bool,
) -> float:
    """1000 if the strikes are in thousandths, else 1. Refuses premiums in another currency."""
    may_scale = hints.strike_scale is None
    divisor = 1.0
    ratio = float(quotes["strike"].median()) / level if level else 1.0
    if may_scale and 1 / _MAX_STRIKE_TO_SPOT < ratio / STRIKE_MULTIPLE < _MAX_STRIKE_TO_SPOT < ratio:
        divisor = STRIKE_MULTIPLE
    elif (
        level and not quotes["strike"].between(level / _MAX_STRIKE_TO_SPOT, level * _MAX_STRIKE_TO_SPOT).any()
    ):
        raise InputError(
            f"the strikes are about {ratio * level:g} but the underlying is at {level:g}; "
            "correct spot=, or pass the factor that converts the strikes as strike_scale="
        )
    sloped = [(line, expiries[index]) for index, line in lines.items() if np.isfinite(line.discount_error)]
    if not sloped:
        return divisor

    def agrees(scale: float) -> bool:
        votes = [
            _is_plausible(line.discount * scale, line.discount_error * scale, expiry, may_be_american)
            for line, expiry in sloped
        ]
        return bool(np.average(votes, weights=[line.count for line, _ in sloped]) >= 0.5)

    if agrees(divisor):
        return divisor
    # Premiums in units of the underlying make call - put = 1 - strike / forward, whatever the forward.
    intercept = np.median([line.difference + line.discount * line.strike for line, _ in sloped])
    if may_scale and level is None and agrees(STRIKE_MULTIPLE) and abs(intercept - 1) > _UNIT_INTERCEPT_SLACK:
        return STRIKE_MULTIPLE
    slope = np.median([line.discount for line, _ in sloped]) * divisor
    if slope < _SWAPPED_DISCOUNT:
        raise InputError("the calls rise with the strike and the puts fall; are they swapped? See columns=")
    raise InputError(
        f"the premiums are not in the strike's currency: "
        f"put-call parity gives a discount factor of {slope:.3g}. {_PREMIUM_ADVICE}"
    )


def check_intrinsic(quotes: pd.DataFrame) -> None:
    """A test of the premiums' currency that needs no pairs: deep quotes are worth their intrinsic value."""
    intrinsic = quotes["sign"] * (quotes["forward"] - quotes["strike"]) * quotes["discount"]
    deep = intrinsic > _DEEP_IN_THE_MONEY * quotes["unit"]
    if deep.any() and (quotes["mid"][deep] / intrinsic[deep]).median() < _LEAST_SHARE_OF_INTRINSIC:
        raise InputError(
            "the premiums are far below intrinsic value, so the spot is wrong (pass spot=) "
            f"or they are not in the strike's currency. {_PREMIUM_ADVICE}"
        )


def convert_premiums(quotes: pd.DataFrame, spot: float | None, hints: Hints, ledger: Ledger) -> pd.DataFrame:
    """Apply `premium_scale`."""
    if hints.premium_scale is None:
        return quotes
    scale: float | pd.Series[float]
    if isinstance(hints.premium_scale, str):
        # Coin exchanges give each expiry's future as its underlying's price.
        levels = quotes.reindex(columns=["forward", "spot"])
        scale = levels["forward"].fillna(levels["spot"] if hints.spot is None else hints.spot)
        scale = scale if spot is None else scale.fillna(spot)
        if scale.isna().any():
            raise InputError("premiums in units of the underlying need its price; pass spot=")
        ledger.notes.append("the premiums are converted at the underlying's price")
    else:
        scale = hints.premium_scale
    return quotes.assign(**{name: quotes[name] * scale for name in ("bid", "ask", "mid")})


def _normal_vol_divisor(typical: float, largest_strike: float, heading: str) -> float:
    """A normal vol is in the strike's units, and is often quoted in basis points all the same."""
    is_decimal = largest_strike < _MAX_DECIMAL_RATE
    per_cent = 1 if is_decimal else 100  # the strikes' unit, in decimals
    if typical <= _MAX_RATE_VOL * per_cent:
        return 1
    if "bp" in heading.lower() or "basis" in heading.lower():
        return BASIS_POINTS / per_cent
    if largest_strike >= _MAX_DECIMAL_RATE * 100:  # a price, which may well have such a vol
        return 1
    return 100 if is_decimal and typical <= _MAX_RATE_VOL * 100 else BASIS_POINTS / per_cent


def convert_vols(quotes: pd.DataFrame, column: Column, is_normal: bool, ledger: Ledger) -> pd.DataFrame:
    """Vols as decimals, and normal vols in the units of the strike."""
    typical = quotes[column.role].median()
    if is_normal:
        divisor = _normal_vol_divisor(typical, quotes["strike"].abs().max(), column.name)
        note = f"the normal vols are divided by {divisor:,.0f}, to be in the units of the strikes"
    else:
        divisor, note = 100 if typical > _MAX_TYPICAL_VOL else 1, "the vols are read as percentages"
    if divisor == 1:
        return quotes
    ledger.notes.append(note)
    return quotes.assign(**{name: quotes[name] / divisor for name in VOLS if name in quotes})
