"""`Pricer.expect`: its arguments, a second look at a payoff that lives in the tails, and the warning."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats, as_floats, as_kinds, check_expiries, like_inputs, shown
from ._errors import InputError
from ._methods import Auto, Exact, Fourier, Method
from ._replication import MAX_PANELS, Estimate, Payoff, Replication, Vanillas, payoff_at
from ._reports import SERIES, warn
from ._tails import RESOLVED

# Half of the panels are left for finding what happens between the caller's points.
MAX_POINTS = MAX_PANELS // 2
# At this tolerance a transform also holds the smallest prices to a relative error, of 1e-6.
TAIL_TOLERANCE = 1e-11
# A price is rough if the tails may hold this share of its allowed error, or, for a power or a logarithm, if its error
# is this share of its size. Most prices have more digits than their tolerance asks for, and these should too.
TAIL_SHARE, ROUGH_ERROR = 0.1, 1e-4
# An error is shown to two digits. Raised by this factor first, it is never rounded down.
ROUNDING_UP = 1.05


def expect(vanillas: Vanillas, payoff: Payoff, expiry: ArrayLike, points: ArrayLike | None) -> Any:
    if not callable(payoff):
        raise InputError(f"payoff must be a function of an array of levels, got {shown(payoff)}")
    times, breaks = as_floats(expiry, "expiry"), _break_points(points)
    check_expiries(times)
    prices, misses = np.full(times.shape, np.nan), []
    caveats: list[str] = []
    for time in np.unique(times[~np.isnan(times)]).tolist():
        if time == 0:
            prices[times == 0] = payoff_at(payoff, np.array([vanillas.spot]))[0]
            continue
        with np.errstate(all="ignore"):  # a payoff may overflow far out, and its error is then infinite
            found = _estimate(vanillas, payoff, time, breaks)
        prices[times == time] = found.price
        if not found.is_accurate:
            misses.append((found.error, time, found))
        kind = as_kinds("call" if found.ends_as_a_call else "put")
        caveats = caveats or vanillas.caveats(abs(vanillas.spot), time, kind)
    if misses or caveats:
        clauses = [_describe(worst, time, len(misses)) for _, time, worst in sorted(misses)[-1:]]
        warn(f"{vanillas.method!r}: {'; '.join(clauses + caveats)}")
    return like_inputs(prices, expiry)


def _break_points(points: ArrayLike | None) -> Floats:
    levels = np.empty(0) if points is None else as_floats(points, "points")
    if levels.ndim > 1 or levels.size > MAX_POINTS:
        raise InputError(f"points must be a list of at most {MAX_POINTS:,} levels, got shape {levels.shape}")
    for level in levels[~np.isfinite(levels)]:
        raise InputError(f"points must be finite, got {level}")
    return levels.ravel()


def _estimate(vanillas: Vanillas, payoff: Payoff, expiry: float, points: Floats) -> Estimate:
    """By the Pricer's method. Where that leaves a doubt, by a deep replication with the best method for the tails."""
    replication = Replication(vanillas, payoff, expiry, points)
    first = replication.estimate(deep=False)
    name, formula = vanillas.method.name, _formula(vanillas)
    is_improvable = formula is not None and name in ("auto", formula.name) and _is_rough(first)
    if first.is_accurate and not is_improvable and not replication.depends_on_a_boundary():
        return first
    judge = formula or (Auto() if name in SERIES else vanillas.method)
    try:
        if judge != vanillas.method:
            replication = Replication(vanillas.by(judge), payoff, expiry, points)
        second = replication.estimate(deep=True)
    except InputError:  # the other method refuses these parameters, or the payoff fails far out
        return first
    if math.isinf(second.in_tails):  # its price says only how far the search went
        return first._replace(error=math.inf, in_tails=math.inf)
    if math.isinf(second.error) or (math.isnan(first.price) and name != "auto"):
        return first
    allowed = vanillas.allowed_error(second.size, second.is_curved_far_out)
    gap = abs(first.price - second.price)
    if first.error < second.error and gap <= RESOLVED * second.error:  # the second knows no better
        return first
    if name not in ("auto", judge.name):  # a named method gives its own value
        return second._replace(price=first.price, error=gap + second.error, allowed=allowed)
    return second._replace(allowed=allowed)


def _is_rough(found: Estimate) -> bool:
    """Whether a price that meets the tolerance is still worth another look, if a formula makes that cheap."""
    if found.is_curved_far_out and found.error > ROUGH_ERROR * found.size:
        return True
    return found.in_tails > TAIL_SHARE * found.allowed


def _formula(vanillas: Vanillas) -> Method | None:
    """A method that keeps its relative accuracy in the tails."""
    usable = [name for name in ("exact", "fourier") if name in vanillas.model.methods]
    if not usable:
        return None
    name = vanillas.method.name if vanillas.method.name in usable else usable[0]
    return Exact() if name == "exact" else Fourier(tol=TAIL_TOLERANCE)


def _describe(worst: Estimate, expiry: float, count: int) -> str:
    text = f"at expiry {expiry:g} the price of this payoff may be off by {ROUNDING_UP * worst.error:.2g}"
    if math.isinf(worst.in_tails):
        text += ": it grows as fast as the probability falls, so it may have no finite price; cap it"
    elif math.isnan(worst.price):
        text += ": the method has no price at the money, so it gives NaN"
    elif 2 * worst.in_tails > worst.error:
        text += ": it depends on a tail that the method does not resolve"
    return text + f" (the worst of {count} expiries that miss the tolerance)" * (count > 1)
