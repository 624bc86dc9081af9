"""The curve of rates that the slices' lines of put-call parity show together.

The true rate is taken to wander as a random walk in the logarithm of the expiry, and each slice to measure it with
its own error. A slice with tight spreads then keeps its rate, and one with wide spreads takes its neighbours'.
"""

import numpy as np

from charlier._curve import Curve
from charlier.market.parity import Floats, Line

# The walk is in log(expiry + this), so that the first weeks do not count as much as the later years.
_SHORT_END = 0.1
# Its standard deviation over one unit of that: from a flat curve to one as steep as in 2022. The likeliest is used.
_ROUGHNESS = (0.0025, 0.005, 0.01, 0.02)
# Nothing is known of the rate before the first slice: this variance is as good as infinite.
_UNKNOWN = 1e4
# No two slices are expected to agree more closely than this.
_LEAST_DIFFERENCE = 1e-5
# A slice further from its neighbours than this many errors has understated its own, which is widened to suit.
_OUTLIER, _REWEIGHTINGS = 2.0, 3
# A slice within this of the curve keeps its own rate, at which its calls and puts agree best.
_NEGLIGIBLE = 1e-3


def zero_rates(given: float | Curve, expiry: Floats) -> Floats:
    return (
        np.asarray(given.zero_rate(expiry))
        if isinstance(given, Curve)
        else np.full(len(expiry), float(given))
    )


def _from_earlier(steps: Floats, rate: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Kalman's filter: the mean and variance of each rate, given the slices before it."""
    mean, spread, predictions = 0.0, _UNKNOWN, []
    for step, value, noise in zip(steps.tolist(), rate.tolist(), variance.tolist(), strict=True):
        spread += step
        predictions.append((mean, spread))
        gain = spread / (spread + noise)
        mean, spread = mean + gain * (value - mean), spread / (1 + spread / noise)
    means, spreads = np.array(predictions).T
    return means, spreads


def _combined(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """Two independent estimates, each a mean and a variance."""
    precision = 1 / first[1] + 1 / second[1]
    return (first[0] / first[1] + second[0] / second[1]) / precision, 1 / precision


def _from_neighbours(steps: Floats, rate: Floats, variance: Floats) -> tuple[Floats, Floats]:
    later = _from_earlier(np.roll(steps, -1)[::-1], rate[::-1], variance[::-1])
    return _combined(_from_earlier(steps, rate, variance), (later[0][::-1], later[1][::-1]))


def _surprise(steps: Floats, rate: Floats, variance: Floats) -> float:
    """Minus the log-likelihood, with tails heavy enough that one stale slice does not choose the roughness."""
    mean, spread = _from_earlier(steps, rate, variance)
    total = (spread + variance)[np.isfinite(variance)]
    misses = (rate - mean)[np.isfinite(variance)] ** 2 / total
    return float(np.sum(np.log(total) + (1 + _OUTLIER**2) * np.log1p(misses / _OUTLIER**2)) / 2)


def rate_curve(expiry: Floats, lines: dict[int, Line]) -> tuple[Floats, Floats]:
    """The zero rate of each slice, in order of expiry, and its standard error. NaN if no line has a slope."""
    own, stated = np.zeros(len(expiry)), np.full(len(expiry), np.inf)
    for index, line in lines.items():
        if line.discount > 0:
            own[index] = -np.log(line.discount) / expiry[index]
            stated[index] = (line.discount_error / line.discount / expiry[index]) ** 2 + np.finfo(
                float
            ).eps ** 2
    if np.isinf(stated).all():
        return np.full((2, len(expiry)), np.nan)  # type: ignore[return-value]
    distances = np.diff(np.log(expiry + _SHORT_END), prepend=np.log(_SHORT_END))
    walks = {roughness: roughness**2 * distances + _LEAST_DIFFERENCE**2 for roughness in _ROUGHNESS}
    # Before the quotes are seen, a curve twice as rough is taken to be half as likely.
    likeliest = min(walks, key=lambda each: _surprise(walks[each], own, stated) + np.log(each))
    steps, variance = walks[likeliest], stated
    for _ in range(_REWEIGHTINGS):
        others = _from_neighbours(steps, own, variance)
        variance = stated * np.maximum((own - others[0]) ** 2 / (stated + others[1]) / _OUTLIER**2, 1)
    rate, variance = _combined(others, (own, variance))
    keeps_own = np.isfinite(stated) & (np.abs(rate - own) < _NEGLIGIBLE)
    return np.where(keeps_own, own, rate), np.sqrt(variance + np.where(keeps_own, rate - own, 0) ** 2)
