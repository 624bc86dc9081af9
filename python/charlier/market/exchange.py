"""Conventions of exchanges and of their index options: clocks, trading days, roots and settlement times."""

import datetime as dt
import functools
import re
import unicodedata
from dataclasses import dataclass
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
# Until this day, monthly options were dated on the Saturday after their last trading day.
_END_OF_SATURDAY_DATING = dt.date(2015, 2, 15)
_SATURDAY = 5
# The calendar lists half days, and gives their hour only in words. Since 1993 it has been this.
_HALF_DAY_CLOSE = dt.time(13)
_TICKER_MARKS = re.compile(r"^(?:I:|[\^$._/]+)|(?:\.X|\.0|\.|(?: \w\w)? (?:INDEX|EQUITY))$")


@functools.cache
def _listed_days(calendar: str | None, year: int, category: str = "public") -> dict[dt.date, str]:
    import holidays

    if calendar is None or (category != "public" and calendar != "XNYS"):
        return {}
    return dict(holidays.financial_holidays(calendar, years=year, categories=category, language="en_US"))


@dataclass(frozen=True)
class Exchange:
    zone: ZoneInfo = NEW_YORK
    calendar: str | None = "XNYS"  # its name in the `holidays` package
    open: dt.time = dt.time(9, 30)
    close: dt.time = dt.time(16)
    late_trading: dt.timedelta = dt.timedelta(minutes=15)  # of options, after the close
    is_european: bool = False  # all of its options are
    never_closes: bool = False

    def is_open(self, day: dt.date) -> bool:
        is_working_day = day.weekday() < _SATURDAY and day not in _listed_days(self.calendar, day.year)
        return is_working_day or self.never_closes

    def trading_day_until(self, day: dt.date) -> dt.date:
        while not self.is_open(day):
            day -= dt.timedelta(days=1)
        return day

    def close_on(self, day: dt.date) -> dt.datetime:
        is_half_day = day in _listed_days(self.calendar, day.year, "half_day")
        return dt.datetime.combine(day, _HALF_DAY_CLOSE if is_half_day else self.close)

    def last_quote_time(self, stamp: dt.datetime) -> dt.datetime:
        """When the quotes in a download were made: a file saved at night or on a weekend shows the last close."""
        if self.never_closes:
            return stamp
        return min(stamp, self.close_on(self.trading_day_until(stamp.date())) + self.late_trading)

    def settlement_day(self, listed: dt.date) -> dt.date:
        """The day on which a listed option's payoff is fixed."""
        is_saturday_dated = listed.weekday() == _SATURDAY and listed < _END_OF_SATURDAY_DATING
        return (
            self.trading_day_until(listed)
            if is_saturday_dated or self._is_special_closure(listed)
            else listed
        )

    def _is_special_closure(self, day: dt.date) -> bool:
        """A storm or a day of mourning, unlike a yearly holiday, comes after options were listed for that day."""
        name = _listed_days(self.calendar, day.year).get(day)
        if name is None or self.calendar != "XNYS":
            return False
        others = (_listed_days(self.calendar, day.year + step).values() for step in (-1, 1))
        return not any(other.split(" (")[0] == name.split(" (")[0] for year in others for other in year)


UNITED_STATES = Exchange()
INDIA = Exchange(ZoneInfo("Asia/Kolkata"), "XNSE", dt.time(9, 15), dt.time(15, 30), dt.timedelta(0), True)
COINS = Exchange(calendar=None, is_european=True, never_closes=True)
# Options abroad keep New York's clock, which leaves whole days between two dates, but not its holidays.
ELSEWHERE = Exchange(calendar=None)


@dataclass(frozen=True)
class Index:
    """An index whose options are European."""

    name: str
    morning_roots: str = ""  # settle on the opening prices
    other_roots: str = ""
    is_carried: bool = (
        True  # False if it cannot be held, so that each expiry's forward is a future of its own
    )
    exchange: Exchange = UNITED_STATES


_INDICES = (
    Index("SPX", "SPX", "SPXW SPXPM SPXQ"),
    Index("NDX", "NDX", "NDXP"),
    Index("RUT", "RUT", "RUTW RUTQ"),
    Index("DJX", "DJX", "DJXW"),
    Index("MNX", "MNX"),
    Index("VIX", "VIX VIXW", is_carried=False),
    *(Index(name) for name in ("XSP", "XND", "NQX", "MRUT", "XEO", "NANOS", "MXEA", "MXEF")),
    *(Index(name, is_carried=False) for name in ("RVX", "VXN")),
    *(Index(name, is_carried=False, exchange=ELSEWHERE) for name in ("VSTOXX", "V2X")),
    *(
        Index(name, exchange=ELSEWHERE)
        for name in ("DAX", "ODAX", "SX5E", "OESX", "UKX", "NKY", "N225", "HSI")
    ),
    *(Index(name, exchange=INDIA) for name in ("NIFTY", "BANKNIFTY", "FINNIFTY", "MIDCPNIFTY", "SENSEX")),
)
INDEX_OF_ROOT = {
    root: index
    for index in _INDICES
    for root in (index.name, *index.morning_roots.split(), *index.other_roots.split())
}
MORNING_ROOTS = frozenset(root for index in _INDICES for root in index.morning_roots.split())


def ticker(name: object) -> str:
    """A ticker without the marks that vendors put around it: ^SPX, $SPX.X, I:SPX, SPX Index."""
    return _TICKER_MARKS.sub("", unicodedata.normalize("NFKC", str(name)).strip().upper())


def underlying_of(root: str) -> str:
    return INDEX_OF_ROOT[root].name if root in INDEX_OF_ROOT else root
