"""The times at which a dividend can fall."""

import datetime as dt

import numpy as np

from charlier.market.american.pairs import TIE, Sample
from charlier.market.american.terms import Terms
from charlier.market.options import Options
from charlier.market.timing import DAYS_A_YEAR

# Within this many days it matters at what hour a dividend falls. One that falls after today's close is this far off.
_NEAR_DAYS, _AT_ONCE = 7, dt.timedelta(minutes=1)
# The hour is judged on so many slices after it.
_HOUR_SLICES = 3


def ex_times(options: Options, after: float, until: float) -> list[float]:
    """The openings of the trading days between two times, and in the first days their closes too."""
    venue = options.exchange
    now = options.quote_time or dt.datetime.combine(dt.date(2001, 1, 1), venue.close)
    moments = [now + _AT_ONCE] if now.time() >= venue.close else []
    for days in range(int(after * DAYS_A_YEAR), int(until * DAYS_A_YEAR) + 2):
        day = now.date() + dt.timedelta(days)
        if venue.is_open(day) or not options.quote_time:
            moments += [dt.datetime.combine(day, venue.open)] * (days > 0)
            moments += [dt.datetime.combine(day, venue.close)] * (days <= _NEAR_DAYS)
    times = ((moment - now) / dt.timedelta(DAYS_A_YEAR) for moment in moments)
    return [time for time in times if after < time <= until]


def with_first_hour(sample: Sample, terms: Terms, options: Options) -> Terms:
    """Move a dividend of the next days from its ex-date's opening to the close before or after, if that fits better.

    Calls are in truth exercised by the close before, and those of the next days are worth visibly less for it.
    Prices from a model that counts whole days have it at the close after.
    """
    (time, amount), *later = terms.cash_dividends
    expiry = terms.expiry[sample.index]
    near = sample.take(np.isin(sample.index, np.unique(sample.index[expiry >= time])[:_HOUR_SLICES]))
    if time > _NEAR_DAYS / DAYS_A_YEAR or not near.index.size:
        return terms
    times = ex_times(options, 0.0, min(time + 1 / DAYS_A_YEAR, expiry[expiry >= time].min()))
    if time not in times:
        return terms
    choices = times[max(times.index(time) - 1, 0) : times.index(time) + 2]
    earlier = expiry[expiry < time].max(initial=0)  # which the dividend must still follow
    tried = {
        each: terms.replace(cash_dividends=((each, amount), *later)) for each in choices if each > earlier
    }
    costs = {each: near.least_cost(trial, has_rates=True) for each, trial in tried.items()}
    best = min(costs, key=costs.__getitem__)
    return tried[best] if costs[best] < costs[time] - TIE else terms
