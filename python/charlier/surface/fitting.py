"""`fit_surface`: one period after another, in order of expiry."""

import math
from typing import Any

import numpy as np

from charlier import _core
from charlier._arguments import Floats, shown
from charlier._errors import InputError
from charlier._reports import warn
from charlier.market import Chain, read_chain
from charlier.surface.period import Ceilings, Law, Period
from charlier.surface.readings import Readings
from charlier.surface.result import Surface, fitted_to
from charlier.surface.shape import PLACES
from charlier.surface.storage import Grid, Numbers
from charlier.surface.targets import Targets, deviation_at_the_money, targets_of, terms_of

# Knots are this share of their distance from the money apart, which is a 20th of a deviation at any expiry. The
# spacing stops shrinking at this share of the first week's deviation, and the knots end at this log moneyness.
_STEP, _WIDTH, _WEEK, _REACH = 0.05, 0.4, 7 / 365, 40.0
# The usual shape is a moving average over about this share of the time so far.
_MEMORY = 0.3
# Of this many next quotes, those within this share of their mid's vol act as ceilings, up to the given number.
_LOOKED_AHEAD, _NEAR_CEILING, _MOST_CEILINGS = 20_000, 0.1, 600
# A ceiling leaves this share of the later quote's variance a year to the time in between.
_ROOM = 0.05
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
        later = _ceilings(targets.take(ahead), readings.take(ahead), expiries, term, trial.law)
        trial = period.within_spreads(trial, later)
        rows.append(trial.vols)
        if has_calendar:
            usual += min((1 - begin / end) / _MEMORY, 1) * (trial.shape - level - usual)
            law, begin = trial.law, end
    return grid, np.array([*rows, period.vols(level + usual) if has_calendar else rows[-1]])


def _ceilings(later: Targets, readings: Readings, expiries: Floats, term: int, law: Law) -> Ceilings:
    """The quotes of later expiries that this one's law comes near.

    To meet one, every expiry until then must keep under it too, so they share its vote.
    """
    share = np.sqrt(1 - _ROOM * (1 - expiries[term] / expiries[later.term]))
    mid, high = share * later.mid, share * later.high
    room = mid / readings.total_vols(law[0]) - 1
    near = np.flatnonzero(room < _NEAR_CEILING)
    near = near[np.argsort(room[near], kind="stable")[:_MOST_CEILINGS]]
    votes = 1 / (later.term[near] - term)
    return Ceilings(readings.take(near), mid[near], high[near], later.half_spread[near], votes)
