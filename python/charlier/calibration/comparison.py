"""The caller's start against the default one.

From a poor start a search can end where the model degenerates, as at kappa = 0 or 1e10. No step improves the fit
there, so only another start shows that it is not the best.
"""

import math
from collections.abc import Callable

from charlier._errors import InputError
from charlier._reports import SERIES
from charlier.calibration.search import EXACT_RMSE, Outcome

# Searches that end in one flat valley differ by up to this share of the rmse, which is far inside a standard error.
_TIE = 1e-4


def better_of(
    from_given: Callable[[], Outcome], from_default: Callable[[], Outcome]
) -> tuple[Outcome, tuple[str, ...]]:
    """The better of two searches, and a note that says which. The given start wins a tie."""
    try:
        given = from_given()
    except InputError as error:
        try:
            return from_default(), ("from the default start, as the given one cannot be priced",)
        except InputError:
            raise error from None
    if given.solution.converged and _misfit(given) <= EXACT_RMSE:
        return given, ("from the given start, which no other could better",)
    try:
        default = from_default()
    except InputError:
        return given, ("from the given start, as the default one cannot be priced",)
    if _is_better(default, given):
        return default, (f"from the default start, as the given one {_ending(given)}",)
    return given, (f"from the given start; the default one {_ending(default)}",)


def _misfit(outcome: Outcome) -> float:
    """What the search minimised, as a vol: unlike the rmse, it has the weights and the futures."""
    return math.sqrt(outcome.solution.cost / outcome.objective.quotes.size)


def _is_better(one: Outcome, other: Outcome) -> bool:
    """By more than the searches and their prices resolve, or else by having converged."""
    resolution = max(_TIE, one.objective.gain) * _misfit(one) + EXACT_RMSE
    if one.objective.method.name not in SERIES:  # a series errs alike in both, and a grid need not
        resolution += one.objective.vol_scale * min(one.pricing_error, other.pricing_error)
    gain = _misfit(other) - _misfit(one)
    if abs(gain) > resolution:
        return gain > 0
    return one.solution.converged and not other.solution.converged


def _ending(outcome: Outcome) -> str:
    return f"{'ended' if outcome.solution.converged else 'stopped short'} at rmse {outcome.rmse:.4g}"
