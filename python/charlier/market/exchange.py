"""Conventions of the US index-option market: roots, settlement times and trading days."""

import datetime as dt
import functools

from pandas.tseries import holiday

OPEN = dt.timedelta(hours=9, minutes=30)
CLOSE = dt.timedelta(hours=16)
# Index options trade for a quarter of an hour after the stocks close.
LAST_QUOTE = dt.time(16, 15)

# Roots that settle on the opening prices. All others settle at the close.
MORNING_ROOTS = frozenset(("SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"))
# Indices that cannot be held: each expiry's forward is its own future, and no carry connects them.
UNTRADED = frozenset(("VIX", "VSTOXX", "V2X", "RVX", "VXN"))
_UNDERLYING = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "VIXW": "VIX", "NDXP": "NDX", "RUTW": "RUT"}
# Until this day, monthly options were dated on the Saturday after their last trading day.
_END_OF_SATURDAY_DATING = dt.date(2015, 2, 15)
_SATURDAY = 5


def ticker(name: object) -> str:
    """A ticker without the marks that vendors put before an index."""
    return str(name).strip().upper().lstrip("^$._")


def underlying_of(root: str) -> str:
    return _UNDERLYING.get(root, root)


@functools.cache
def _holidays(year: int) -> frozenset[dt.date]:
    rules = [
        holiday.Holiday("New Year", month=1, day=1, observance=holiday.sunday_to_monday),
        holiday.USMartinLutherKingJr,
        holiday.USPresidentsDay,
        holiday.GoodFriday,
        holiday.USMemorialDay,
        holiday.Holiday("Independence", month=7, day=4, observance=holiday.nearest_workday),
        holiday.USLaborDay,
        holiday.USThanksgivingDay,
        holiday.Holiday("Christmas", month=12, day=25, observance=holiday.nearest_workday),
    ]
    if year >= 2022:
        rules.append(holiday.Holiday("Juneteenth", month=6, day=19, observance=holiday.nearest_workday))
    first, last = dt.datetime(year, 1, 1), dt.datetime(year, 12, 31)
    return frozenset(day.date() for rule in rules for day in rule.dates(first, last))


def _trading_day_until(day: dt.date) -> dt.date:
    while day.weekday() >= _SATURDAY or day in _holidays(day.year):
        day -= dt.timedelta(days=1)
    return day


def last_quote_time(stamp: dt.datetime) -> dt.datetime:
    """When the quotes in a download were made: a file saved at night or on a weekend shows the last close."""
    return min(stamp, dt.datetime.combine(_trading_day_until(stamp.date()), LAST_QUOTE))


def settlement_day(listed: dt.date) -> dt.date:
    """The day on which a listed option's payoff is fixed."""
    if listed.weekday() == _SATURDAY and listed < _END_OF_SATURDAY_DATING:
        return _trading_day_until(listed)
    return listed
