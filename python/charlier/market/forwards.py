"""Each slice's forward and discount factor: from the file, from parity, or by carry from the spot."""

import numpy as np
import pandas as pd

from charlier._curve import Curve
from charlier._errors import InputError
from charlier.market.carry import Levels, lean_on_neighbours
from charlier.market.hints import MAX_RATE, Hints
from charlier.market.ledger import Ledger
from charlier.market.options import Options
from charlier.market.parity import Floats, Line, allow_for_wide_spreads
from charlier.market.rates import rate_curve, zero_rates

# In a file's own column, a rate beyond this is likely a percentage.
_MAX_LISTED_RATE = 0.3 * MAX_RATE
# The carry to the first expiry is measured up to the first that is this many times as long, and at least this many
# years away: forwards a few days apart differ mostly by noise. With no expiry beyond the least ratio, it is the rate.
_CARRY_RATIO, _CARRY_YEARS, _LEAST_CARRY_RATIO = 2, 0.1, 1.2


def listed(slices: pd.DataFrame, name: str, given: float | Curve | None) -> Floats:
    """The rate or the dividend yield of each slice, as the caller or else the file gives it."""
    if given is not None:
        return zero_rates(given, slices["expiry"].to_numpy())
    values = slices[name].to_numpy(dtype=float)
    if (np.abs(values) > _MAX_LISTED_RATE).any():
        largest = np.nanmax(np.abs(values))
        raise InputError(
            f"the file's {name} of {largest:g} may be a percentage; pass it as a decimal with {name}="
        )
    return values


def _fill(values: Floats, others: Floats | float) -> Floats:
    return np.where(np.isnan(values), others, values)


def dividends_until(
    expiry: Floats, rate: Floats, cash_dividends: tuple[tuple[float, float], ...] | None
) -> Floats:
    """The value of the dividends up to each expiry, discounted at that expiry's rate."""
    times, amounts = np.array(cash_dividends or (), dtype=float).reshape(-1, 2).T
    return np.asarray(np.where(times <= expiry[:, None], np.exp(-rate[:, None] * times), 0.0) @ amounts)


def find_rates(slices: pd.DataFrame, lines: dict[int, Line], hints: Hints) -> tuple[Floats, Floats]:
    """Each slice's rate and its error, which is 0 if the rate is given. All are NaN if nothing gives one."""
    expiry = slices["expiry"].to_numpy()
    if hints.rate is not None:
        return zero_rates(hints.rate, expiry), np.zeros(len(expiry))
    stated = -np.log(slices["discount"].to_numpy()) / expiry
    rate, error = rate_curve(expiry, lines)
    rate, error = _fill(stated, rate), np.where(np.isnan(stated), error, 0.0)
    if np.isnan(rate).any():
        rate = _fill(rate, listed(slices, "rate", None))
        error = np.where(np.isnan(rate), np.nan, 0.0)
    known = np.flatnonzero(np.isfinite(rate))
    return (_fill(rate, np.interp(expiry, expiry[known], rate[known])) if known.size else rate), error


def _own_forwards(slices: pd.DataFrame, lines: dict[int, Line], is_normal: bool) -> pd.DataFrame:
    """As the file states them, or else as each slice's own line gives them."""
    forward, discount = slices["forward"].to_numpy(copy=True), slices["discount"].to_numpy()
    discount_error = (slices["rate_error"].fillna(0) * slices["expiry"]).to_numpy() * discount
    source = np.where(np.isnan(forward), "", "file").astype(object)
    error, pairs = np.where(np.isnan(forward), np.nan, 0.0), np.zeros(len(slices), dtype=np.int64)
    for index, line in lines.items():
        pairs[index] = line.count
        if np.isnan(forward[index]) and (is_normal or line.forward(discount[index]) > 0):
            forward[index], source[index] = line.forward(discount[index]), "parity"
            error[index] = line.forward_error(discount[index], discount_error[index])
    return slices.assign(forward=forward, forward_error=error, pairs=pairs, forward_from=source)


def _on_one_curve(
    slices: pd.DataFrame, lines: dict[int, Line], options: Options, ledger: Ledger
) -> pd.DataFrame:
    expiry, forward, discount = (slices[name].to_numpy() for name in ("expiry", "forward", "discount"))
    paid = dividends_until(expiry, slices["rate"].to_numpy(), options.cash_dividends)
    own = Levels(expiry, np.log(forward * discount + paid), slices["forward_error"].to_numpy() / forward)
    pairs = np.where(slices["forward_from"] == "file", np.inf, slices["pairs"])
    idle_days = np.array(
        [lines[i].pairs.idle_days if i in lines and np.isfinite(n) else 0 for i, n in enumerate(pairs)]
    )
    curve, is_leaning, is_aside = lean_on_neighbours(own, pairs, idle_days, options.exercise == "american")
    forward = np.where(curve.value == own.value, forward, (np.exp(curve.value) - paid) / discount)
    if is_aside.any():
        first = np.flatnonzero(is_aside)[0]
        ledger.notes.append(
            f"the pairs of {is_aside.sum()} of the slices are taken as stale, as they put the forward far from the "
            f"others (first at expiry {expiry[first]:.4g}: {slices['forward'].iloc[first]:.6g})"
        )
    if is_leaning.any():
        ledger.notes.append(
            f"{is_leaning.sum()} of the forwards are from their neighbours, for want of good call and put pairs"
        )
    return slices.assign(
        forward=np.where(forward > 0, forward, np.nan),
        forward_error=curve.error * forward,
        pairs=np.where(is_aside, 0, slices["pairs"]),
        forward_from=slices["forward_from"].mask(is_leaning, "neighbours"),
    )


def _carried_from_spot(slices: pd.DataFrame, spot: float, options: Options, hints: Hints) -> pd.DataFrame:
    expiry, rate = slices["expiry"].to_numpy(), slices["rate"].to_numpy()
    dividend = rate if options.on_future else _fill(listed(slices, "dividend", hints.dividend), 0.0)
    carried = (spot - dividends_until(expiry, rate - dividend, options.cash_dividends)) * np.exp(
        (rate - dividend) * expiry
    )
    if not options.is_normal and (carried <= 0).any():
        raise InputError(
            f"the cash dividends are worth more than the spot of {spot:g}; correct cash_dividends= or spot="
        )
    is_missing = slices["forward"].isna()
    return slices.assign(
        forward=slices["forward"].mask(is_missing, carried),
        forward_error=slices["forward_error"].mask(is_missing),
        forward_from=slices["forward_from"].mask(is_missing, "spot"),
    )


def find_curves(
    slices: pd.DataFrame,
    lines: dict[int, Line],
    options: Options,
    hints: Hints,
    ledger: Ledger,
    rates: tuple[Floats, Floats] | None = None,
) -> pd.DataFrame:
    """The slices, which are in order of expiry, with forwards (NaN where there is none), rates and their errors.

    `rates` has the last two, if they are known already.
    """
    lines = allow_for_wide_spreads(lines)
    rate, rate_error = rates or find_rates(slices, lines, hints)
    has_rate, has_forwards = not np.isnan(rate).all(), slices["forward"].notna().all()
    rate = _fill(rate, 0.0)
    slices = slices.assign(rate=rate, rate_error=rate_error, discount=np.exp(-rate * slices["expiry"]))
    slices = _own_forwards(slices, lines, options.is_normal)
    if options.is_carried and not has_forwards:
        slices = _on_one_curve(slices, lines, options, ledger)
    is_missing, spot = slices["forward"].isna(), options.spot
    if is_missing.all() or (is_missing.any() and hints.rate is not None and options.is_carried):
        if options.can_be_held and spot is not None and (has_rate or hints.spot is not None):
            slices = _carried_from_spot(slices, spot, options, hints)
            ledger.notes.append("forwards that the quotes do not give are carried from the spot")
        elif is_missing.all():
            carry = (
                f"pass {'' if spot else 'spot= and '}rate= (and dividend=), or "
                if options.can_be_held
                else ""
            )
            pairs = (
                "no strike has prices for both a call and a put"
                if not lines
                else "put-call parity gives none above zero"
            )
            raise InputError(
                f"there is no forward: the file has none, and {pairs}; "
                f'{carry}name a column of forwards with columns={{"forward": "NAME"}}{ledger.summary()}'
            )
    if not has_rate:
        is_harmless = has_forwards and not options.is_priced and options.exercise != "american"
        notes = ledger.notes if is_harmless else ledger.assumptions
        notes.append("the quotes do not give a discount factor, so the rate is taken as 0; set it with rate=")
    return slices


def implied_spot(slices: pd.DataFrame, is_carried: bool) -> float:
    """Today's level from the forwards: the first, less the carry that the whole curve shows."""
    expiry, forward = slices["expiry"].to_numpy(), slices["forward"].to_numpy()
    if not is_carried:
        return float(forward[0])
    later = min(int(np.searchsorted(expiry, max(_CARRY_RATIO * expiry[0], _CARRY_YEARS))), len(expiry) - 1)
    if expiry[later] < _LEAST_CARRY_RATIO * expiry[0]:
        return float(forward[0] * slices["discount"].iloc[0])
    carry = np.log(forward[later] / forward[0]) / (expiry[later] - expiry[0])
    return float(forward[0] * np.exp(-carry * expiry[0]))
