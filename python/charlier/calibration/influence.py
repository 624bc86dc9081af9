"""Whether the far wings or the last days before expiry decide a fit, which its caller may not have meant."""

import math
from collections.abc import Callable

import numpy as np

from charlier._arguments import Floats
from charlier.calibration.objective import Trial
from charlier.market.arrays import Mask

# In at-the-money standard deviations, and in days. Quotes beyond these cost a few ticks, or are mostly about jumps.
_FAR_WING, _LAST_DAYS = 4, 14
# Some quotes drive a fit if they make more than the first share of its squared error, and are the second factor
# worse than the others; or if without them the others' rmse would fall by more than the third share.
_MOST_ERROR, _WORSE, _GAIN = 0.5, 2.0, 0.25
# One step cannot see that a fit is in another basin. Quotes with this share of the error are worth a new search.
_WORTH_A_REFIT = 0.25
# A fit that is within ten basis points of vol needs no advice.
_GOOD_RMSE = 1e-3


def driving_quotes(
    trial: Trial, is_free: Mask, deviations: Floats, expiry: Floats, refit: Callable[[Mask], float]
) -> tuple[str, ...]:
    """A note for each group that does. `is_free` marks the parameters that are not on a bound.

    `refit` gives the rmse of a new fit to some of the quotes.
    """
    count = expiry.size
    squares = trial.residuals[:count] ** 2
    if not math.sqrt(squares.mean()) > _GOOD_RMSE:
        return ()
    groups = (
        (
            np.abs(deviations) > _FAR_WING,
            f"far wings drive this fit: the {{}} beyond {_FAR_WING} standard deviations",
            'window=(-4, 2) or weights="vega"',
        ),
        (
            expiry < _LAST_DAYS / 365,
            f"the last days drive this fit: the {{}} within {_LAST_DAYS} days of expiry",
            f'weights="vega" or chain.select(min_expiry={math.ceil(_LAST_DAYS / 3.65) / 100})',
        ),
    )
    notes = []
    for is_in, subject, advice in groups:
        if not is_in.any() or np.count_nonzero(~is_in) <= is_free.size:
            continue
        share = squares[is_in].sum() / squares.sum()
        is_worst = share > _MOST_ERROR and squares[is_in].mean() > _WORSE * squares[~is_in].mean()
        drives = is_worst or _gain_without(trial, is_free, is_in) > _GAIN
        if not drives and share > _WORTH_A_REFIT:
            drives = refit(~is_in) < (1 - _GAIN) * math.sqrt(np.mean(trial.errors[:count][~is_in] ** 2))
        if drives:
            quotes = f"{is_in.mean():.0%} of the quotes"
            notes.append(f"{subject.format(quotes)} make {share:.0%} of its squared error, so try {advice}")
    return tuple(notes)


def _gain_without(trial: Trial, is_free: Mask, is_in: Mask) -> float:
    """By what share one Gauss-Newton step on the other quotes, and on any futures, would lower their rmse."""
    others = np.concatenate([~is_in, np.ones(trial.residuals.size - is_in.size, dtype=bool)])
    residuals, slopes = trial.residuals[others], trial.jacobian[is_free][:, others].T
    if not (slopes.size and residuals.any() and np.isfinite(slopes).all()):
        return 0.0
    left = residuals - slopes @ np.linalg.lstsq(slopes, residuals, rcond=None)[0]
    return float(1 - np.linalg.norm(left) / np.linalg.norm(residuals))
