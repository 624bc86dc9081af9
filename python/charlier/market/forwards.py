"""Each slice's forward and discount factor: from the file, from parity, or by carry from the spot."""

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market.hints import MAX_RATE, Hints
from charlier.market.ledger import Ledger
from charlier.market.parity import Floats, Line, pooled_discounts

# A line through fewer pairs than this may rest on stale quotes alone.
_MIN_TRUSTED_PAIRS = 4
# Such a line is set aside if its forward differs from its neighbours' by more than this share, which is more than
# a usual dividend explains.
_MAX_FORWARD_GAP = 0.02
# In a file's own column, a rate beyond this is likely a percentage.
_MAX_LISTED_RATE = 0.3 * MAX_RATE
# The carry to the first expiry is measured up to the first that is this many times as long, and at least this many
# years away: forwards a few days apart differ mostly by noise. With no expiry beyond the least ratio, it is the rate.
_CARRY_RATIO, _CARRY_YEARS, _LEAST_CARRY_RATIO = 2, 0.1, 1.2


def _listed(slices: pd.DataFrame, name: str, given: float | None) -> Floats:
    if given is not None:
        return np.full(len(slices), given)
    values = slices[name].to_numpy(dtype=float)
    if (np.abs(values) > _MAX_LISTED_RATE).any():
        largest = np.nanmax(np.abs(values))
        raise InputError(
            f"the file's {name} of {largest:g} may be a percentage; pass it as a decimal with {name}="
        )
    return values


def _fill(values: Floats, others: Floats | float) -> Floats:
    return np.where(np.isnan(values), others, values)


def _discounts(slices: pd.DataFrame, lines: dict[int, Line], hints: Hints) -> Floats:
    expiry = slices["expiry"].to_numpy()
    if hints.rate is not None:
        return np.asarray(np.exp(-hints.rate * expiry))
    estimates = np.full((2, len(slices)), np.nan)
    for index, line in lines.items():
        estimates[:, index] = line.discount, line.discount_error
    discount = _fill(slices["discount"].to_numpy(), pooled_discounts(estimates[0], estimates[1], expiry))
    if np.isnan(discount).any():
        discount = _fill(discount, np.exp(-_listed(slices, "rate", None) * expiry))
    known = np.flatnonzero(np.isfinite(discount))
    if known.size:
        rates = np.interp(expiry, expiry[known], -np.log(discount[known]) / expiry[known])
        discount = _fill(discount, np.exp(-rates * expiry))
    return discount


def _between_neighbours(expiry: Floats, forward: Floats, known: Floats) -> Floats:
    """Forwards at constant carry between the known ones, and NaN outside them."""
    if not known.any():
        return np.full_like(expiry, np.nan)
    at = np.flatnonzero(known)
    return np.asarray(np.exp(np.interp(expiry, expiry[at], np.log(forward[at]), left=np.nan, right=np.nan)))


def find_forwards(
    slices: pd.DataFrame,
    lines: dict[int, Line],
    spot: float | None,
    is_carried: bool,
    hints: Hints,
    ledger: Ledger,
) -> tuple[Floats, Floats]:
    """Forwards (NaN where there is none) and discount factors of slices sorted by expiry."""
    expiry = slices["expiry"].to_numpy()
    discount = _discounts(slices, lines, hints)
    has_rate = not np.isnan(discount).all()
    discount = _fill(discount, 1.0)
    forward = slices["forward"].to_numpy(copy=True)
    trusted = np.isfinite(forward)
    for index, line in lines.items():
        if np.isnan(forward[index]) and line.forward(discount[index]) > 0:
            forward[index] = line.forward(discount[index])
            trusted[index] = line.count >= _MIN_TRUSTED_PAIRS
    if is_carried:
        between = _between_neighbours(expiry, forward, trusted)
        forward[~trusted & (np.abs(forward / between - 1) > _MAX_FORWARD_GAP)] = np.nan
        between = _fill(between, _between_neighbours(expiry, forward, np.isfinite(forward)))
        if filled := np.count_nonzero(np.isnan(forward) & np.isfinite(between)):
            ledger.notes.append(f"{filled} of the forwards are interpolated, for want of call and put pairs")
        forward = _fill(forward, between)
    if np.isnan(forward).all() or (np.isnan(forward).any() and hints.rate is not None):
        if is_carried and spot is not None and (has_rate or hints.spot is not None):
            dividend = _fill(_listed(slices, "dividend", hints.dividend), 0.0)
            forward = _fill(forward, spot * np.exp(-dividend * expiry) / discount)
            ledger.notes.append("forwards that the quotes do not give are carried from the spot")
        elif np.isnan(forward).all():
            carry = f"pass {'' if spot else 'spot= and '}rate= (and dividend=), or " if is_carried else ""
            raise InputError(
                "there is no forward: the file has none, and no strike has prices for both a call and a put; "
                f'{carry}name a column of forwards with columns={{"forward": "NAME"}}{ledger.summary()}'
            )
    if not has_rate:
        is_harmless = slices["forward"].notna().all() and not slices["is_priced"].any()
        notes = ledger.notes if is_harmless else ledger.assumptions
        notes.append("the quotes do not give a discount factor, so the rate is taken as 0; set it with rate=")
    return forward, discount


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
