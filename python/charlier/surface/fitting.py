"""`fit_surface`: one period after another, in order of expiry."""

import math
from typing import Any

import numpy as np

from charlier import _core
from charlier._arguments import Floats, shown
from charlier._errors import InputError
from charlier._reports import warn
from charlier.market import Chain, read_chain
from charlier.surface.period import Later, Law, Period
from charlier.surface.readings import Readings
from charlier.surface.result import Surface, fitted_to
from charlier.surface.shape import PLACES, place_of
from charlier.surface.storage import Grid, Numbers
from charlier.surface.targets import Targets, deviation_at_the_money, targets_of, terms_of

# Knots are this share of their distance from the money apart, which is a 20th of a deviation at any expiry. The
# spacing stops shrinking at this share of the first week's deviation, and the knots end at this log moneyness.
_STEP, _WIDTH, _WEEK, _REACH = 0.05, 0.4, 7 / 365, 40.0
# The usual shape is a moving average over about this share of the time so far.
_MEMORY = 0.3
# Of this many next quotes, those whose limits are within this share of the vol count, up to the given number.
_LOOKED_AHEAD, _NEAR, _MOST_LATER = 20_000, 0.1, 600
# Until a later expiry, variance is left room to grow at between these multiples of its average rate. Earnings can
# beat the second, so that applies only where an expiry has no quote of its own within this distance in shape.py's z.
_SLOWEST, _FASTEST, _UNQUOTED = 0.05, 10.0, 0.2
# A real chain has well over nine quotes in ten inside. Below this the surface does not describe the quotes.
_POOR_SHARE = 0.5
# Saved vols have this many digits, which moves no implied vol by a hundredth of a basis point.
_DIGITS = 7


def fit_surface(chain: Chain | Any, *, calendar: bool | None = None) -> Surface:
    """A smooth surface with no arbitrage, between the bids and asks of a chain's out-of-the-money quotes.

    Args:
        chain: a `Chain`, or anything that `read_chain` reads without further arguments.
        calendar: whether prices must rise with the expiry. By default they must, unless each expiry is on a
            future of its own, as with the VIX.

    >>> surface = ch.fit_surface(ch.read_chain("examples/chain.csv"))
    >>> surface.inside_spread
    1.0
    """
    if not (calendar is None or isinstance(calendar, bool | np.bool_)):
        raise InputError(f"calendar must be True, False or None, got {shown(calendar)}")
    chain = chain if isinstance(chain, Chain) else read_chain(chain)
    quotes = chain.out_of_the_money()
    if (least := min(chain.spot, quotes["forward"].min(), quotes["strike"].min())) <= 0:
        raise InputError(f"a surface is in Black vols, and needs strikes and forwards above 0; got {least:g}")
    if not (quotes["implied_vol"] > 0).any():
        raise InputError("there is nothing to fit: no quote out of the money has a bid and a Black vol")
    quotes = quotes[quotes["implied_vol"] > 0]
    has_calendar = chain.is_carried if calendar is None else bool(calendar)
    terms = terms_of(quotes)
    grid, vols = _fit(targets_of(quotes, terms), terms.expiries, has_calendar)
    scale = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(vols)))
    numbers = Numbers(float(chain.spot), *terms, grid, np.round(vols * scale) / scale, has_calendar)
    surface = fitted_to(chain, numbers)
    if surface.inside_spread < _POOR_SHARE:
        warn(
            f"the surface prices only {surface.inside_spread:.0%} of the quotes inside the spread: the rest "
            "allow arbitrage, or are tighter than any smooth surface; see surface.outside"
        )
    return surface


def _fit(targets: Targets, expiries: Floats, has_calendar: bool) -> tuple[Grid, Floats]:
    """The grid, and the chain's vols at its nodes: a row up to each expiry, and one for after the last."""
    bounds = np.searchsorted(targets.term, np.arange(expiries.size + 1))
    by_term = [targets.take(slice(*bounds[term : term + 2])) for term in range(expiries.size)]
    deviations = np.array([deviation_at_the_money(quotes) for quotes in by_term])
    levels = deviations / np.sqrt(expiries)
    width = _WIDTH * float(levels.min()) * math.sqrt(min(expiries[0], _WEEK))
    grid = Grid(width, _STEP, math.ceil(math.asinh(_REACH / width) / _STEP))
    spline = _core.StrikeSpline(grid)
    readings = Readings.at(spline, targets.moneyness)

    rows, law, begin = [], spline.today(), 0.0
    usual = np.zeros(PLACES.size)  # the log vol, less that at the money
    for term, end in enumerate(expiries.tolist()):
        level = math.log(levels[term])
        period = Period(spline, law, (begin, end), by_term[term], deviations[term], level + usual)
        trial = period.near_mids()
        ahead = slice(bounds[term + 1], bounds[term + 1] + _LOOKED_AHEAD * has_calendar)
        shares = 1 - end / expiries[targets.term[ahead]]
        later = _later(targets.take(ahead), readings.take(ahead), shares, by_term[term], trial.law)
        trial = period.within_spreads(trial, later)
        rows.append(trial.vols)
        if has_calendar:
            usual += min((1 - begin / end) / _MEMORY, 1) * (trial.shape - level - usual)
            law, begin = trial.law, end
    return grid, np.array([*rows, period.vols(level + usual) if has_calendar else rows[-1]])


def _later(targets: Targets, readings: Readings, shares: Floats, own: Targets, law: Law) -> Later:
    """Those of some later quotes that the law of the expiry in hand comes near to ruling out.

    `shares` is how much of each one's life is still to come. To meet one, every expiry until then must allow for it
    too, so they share its vote.
    """
    slowest, fastest = (np.sqrt(np.maximum(1 - pace * shares, 0)) for pace in (_SLOWEST, _FASTEST))
    deviation = deviation_at_the_money(own)
    z, quoted = place_of(targets.moneyness, deviation), place_of(own.moneyness, deviation)
    is_unquoted = np.searchsorted(quoted, z - _UNQUOTED) == np.searchsorted(quoted, z + _UNQUOTED)
    least, most = is_unquoted * fastest * targets.mid, slowest * targets.mid
    total_vols = readings.total_vols(law[0])
    room = np.minimum(most - total_vols, total_vols - least) / total_vols
    near = np.flatnonzero(room < _NEAR)
    near = near[np.argsort(room[near], kind="stable")[:_MOST_LATER]]
    high, votes = (slowest * targets.high)[near], 1 / (targets.term[near] - own.term[0])
    return Later(readings.take(near), least[near], most[near], high, targets.half_spread[near], votes)
