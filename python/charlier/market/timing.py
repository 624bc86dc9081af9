"""When the quotes were made, when each option settles, and the years between."""

import dataclasses
import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._arguments import is_number, shown
from charlier._errors import InputError
from charlier.market import zones
from charlier.market.cells import Cells, is_missing
from charlier.market.columns import Column, missing_columns
from charlier.market.dates import DateReader, Moments, infer_order
from charlier.market.exchange import MORNING_ROOTS
from charlier.market.hints import MAX_YEARS
from charlier.market.identity import Identity
from charlier.market.layout import Layout
from charlier.market.remarks import Remarks

DAYS_A_YEAR = 365
# Under a heading that gives no unit, a term beyond this is in days: no listed option runs so many years.
_MAX_UNLABELLED_YEARS = 15
# Distinct dates of a column that are looked at to learn the order of day and month.
_ORDER_SAMPLE = 5_000
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?([dwmy])", re.IGNORECASE)
_TENOR_DAYS = {"d": 1, "w": 7, "m": DAYS_A_YEAR / 12, "y": DAYS_A_YEAR}
_BARE_TIME = re.compile(r"\s*\d{1,2}:\d\d[^/]*")
_DAY = np.timedelta64(1, "D")
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Timing:
    quote_time: dt.datetime | None
    expiration: Moments  # the day of settlement; NaT if only the term is known
    expiry: NDArray[np.float64]
    stamp: Moments  # each row's own quote time, or NaT
    last_trade: Moments
    is_other_day: NDArray[np.bool_]
    chosen_day: dt.date | None  # `expiration=`, for a file that has expirations of its own


def _midnight(moments: Moments) -> Moments:
    return moments.astype("datetime64[D]").astype("datetime64[s]")


def _is_date(moment: dt.datetime) -> bool:
    return moment.time() == dt.time()


class Clock:
    """Reads the dates of one table."""

    def __init__(self, layout: Layout, remarks: Remarks, identity: Identity) -> None:
        self._layout, self._remarks, self._identity = layout, remarks, identity
        self._exchange, self._vendor, hints = identity.exchange, layout.table.vendor, layout.hints
        self._never: Moments = np.full(len(layout.table.lines), "NaT", dtype="datetime64[s]")
        dates = DateReader(
            None, self._exchange.zone, hints.zone, hints.zone is not None, layout.table.serial_origin
        )
        self._dates = dataclasses.replace(dates, order=hints.date_order or self._find_order(dates))

    def _find_order(self, dates: DateReader) -> str | None:
        """From a date that can be read in one way only, or else from the way that agrees with the symbols."""
        layout = self._layout
        columns = map(layout.cells, layout.find("expiration", "expiry", "quote_time", "last_trade"))
        order = infer_order(cell for cells in columns for cell in cells.factorized[1].sample(_ORDER_SAMPLE))
        listed = layout.find("expiration", "expiry")
        if order or layout.contracts is None or not listed:
            return order
        cells, days = layout.cells(listed[0]), _midnight(layout.contracts.expiration)
        dmy, mdy = (
            np.count_nonzero(_midnight(dataclasses.replace(dates, order=each).column(cells)) == days)
            for each in ("dmy", "mdy")
        )
        return None if dmy == mdy else "dmy" if dmy > mdy else "mdy"

    def _reader(self, column: Column) -> DateReader:
        """With the zone that a column's heading, another column or the vendor gives its times."""
        dates, named = self._dates, [column.qualifier]
        if dates.is_zone_given:
            return dates
        # A heading's brackets may hold anything, but capitals that end in T are a zone.
        named = [name for name in named if zones.find(name, dates.clock) or re.fullmatch("[A-Z]{1,4}T", name)]
        if column.role == "quote_time":
            for each in self._layout.find("zone")[:1]:
                named += [str(name) for name in self._layout.cells(each).distinct[1] if not is_missing(name)]
        found = {zones.find(name, dates.clock): name for name in named}
        if None in found:
            raise zones.unknown(found[None])
        if len(found) > 1:
            raise InputError("its times are in several zones; write each time with its own")
        default = self._vendor.zone if column.role == "quote_time" else None
        return dataclasses.replace(dates, zone=next(iter(found), default))

    def _read(self, column: Column, cells: Cells | None = None) -> Moments:
        try:
            return self._reader(column).column(self._layout.cells(column) if cells is None else cells)
        except InputError as error:
            raise InputError(f"in the column {column.name!r}, {error}") from None

    def _moments(self, *roles: str) -> Moments:
        """The first column for these roles that holds dates."""
        for column in self._layout.find(*roles):
            moments = self._read(column)
            if not np.isnat(moments).all():
                return moments
        return self._never

    def _stamps(self) -> Moments:
        """Each row's quote time. Its date and its time of day may have a column each."""
        stamps = self._moments("quote_time")
        if np.isnat(stamps).all() or (stamps > _midnight(stamps)).any():
            return stamps
        for column in self._layout.find("quote_time", "time_of_day"):
            cells = self._layout.cells(column)
            if all(_BARE_TIME.fullmatch(str(cell)) for cell in cells.sample()):
                days = Cells(np.datetime_as_string(stamps, "D").astype(object)).map(str)
                timed = self._read(
                    dataclasses.replace(column, role="quote_time"), Cells(days + " " + cells.map(str))
                )
                return np.where(np.isnat(timed), stamps, timed)
        return stamps

    def argument(self, name: str, value: object, example: str = "2026-01-30") -> dt.datetime:
        try:
            moment = self._dates.moment(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if moment is None:
            raise InputError(f'{name} must be a date or a time such as "{example}", got {shown(value)}')
        return moment

    def _remark(self, text: str | None, zone: dt.tzinfo | None = None) -> dt.datetime | None:
        """A spreadsheet that respells the table's dates leaves these alone, so their own order counts first."""
        own = infer_order(re.findall(r"\d+[-/.]\d+[-/.]\d+", text or "")) or self._vendor.stamp_order
        order = self._layout.hints.date_order if self._vendor.stamp_order is None else None
        dates = dataclasses.replace(
            self._dates, order=order or own or self._dates.order, zone=self._dates.zone or zone
        )
        return dates.moment(text)

    def _listed_expirations(self) -> Moments:
        contracts = self._layout.contracts
        is_named = any(column.is_named for column in self._layout.find("expiration", "expiry"))
        if contracts is None or is_named:
            listed = self._moments("expiration", "expiry")
            return contracts.expiration if contracts and np.isnat(listed).all() else listed
        unknown = np.isnat(contracts.expiration)
        if not unknown.any():
            return contracts.expiration
        return np.where(unknown, self._moments("expiration", "expiry"), contracts.expiration)

    def _single_expiration(self, given: dt.datetime | None) -> Moments:
        """For a table with no column of expirations."""
        moment = given or self._remark(self._remarks.expiration)
        if moment is None:
            raise missing_columns(
                self._layout.table.header, {"expiration dates or times to expiry": ("expiration",)}
            )
        if given is None:
            self._layout.ledger.notes.append(
                f"the expiration, {moment:%Y-%m-%d}, is from the file's title or name"
            )
        return np.full_like(self._never, np.datetime64(moment, "s"))

    def _term(self) -> tuple[Column, NDArray[np.float64]] | None:
        """The best column of times to expiry, in years."""
        for column in self._layout.find("days", "years", "expiry", "expiration"):
            cells = self._layout.cells(column)
            if any(map(DateReader("dmy", is_zone_given=True).moment, cells.sample())):
                continue
            # Durations and tenors carry their own unit, whatever the heading says.
            if cells.numbers is None and np.isfinite(days := cells.map(_days, float)).any():
                return column, days / DAYS_A_YEAR
            values = self._layout.numbers.read(cells).values
            if np.isfinite(values).any():
                return column, values / DAYS_A_YEAR if _is_in_days(column, values) else values
        return None

    def _last_quotes(self, saved: dt.datetime) -> dt.datetime:
        """When the quotes were made that a file with this stamp holds."""
        is_closed = not self._exchange.is_open(saved.date()) and self._vendor.name
        is_download = (self._vendor.is_download_time and not _is_date(saved)) or is_closed
        return self._exchange.last_quote_time(saved) if is_download else saved

    def _quote_time(self, stamps: Moments, last_trade: Moments) -> dt.datetime | None:
        given = self._layout.hints.quote_time
        days = np.unique(pd.unique(stamps[~np.isnat(stamps)]).astype("datetime64[D]"))
        if given is not None:
            moment = self.argument("quote_time", given, "2026-01-30 16:15")
            if len(days) <= 1 or np.datetime64(moment.date()) in days:
                return moment
        if len(days) > 1:
            absent = "" if given is None else f", and none is from {moment:%Y-%m-%d}"
            raise InputError(
                f"the quotes are from {len(days)} days, {days[0]} to {days[-1]}{absent}; "
                f'choose one, as in quote_time="{days[-1]}"'
            )
        if len(days):
            return self._last_quotes(pd.Timestamp(np.nanmax(stamps)).to_pydatetime())
        if stamp := self._remark(self._remarks.stamp, self._vendor.zone):
            return self._last_quotes(stamp)
        if not np.isnat(last_trade).all():
            moment = pd.Timestamp(np.nanmax(last_trade)).to_pydatetime()
            moment = self._exchange.last_quote_time(moment) if self._layout.contracts else moment
            self._layout.ledger.notes.append(f"the quote time is that of the last trade, {moment}")
            return moment
        return None

    def _close(self, day: dt.date, knows_hours: bool) -> dt.datetime:
        return self._exchange.close_on(day) if knows_hours else dt.datetime.combine(day, self._exchange.close)

    def _settlement(self, listed: Moments, is_listed: bool, knows_hours: bool) -> Moments:
        """A date becomes the open or the close of its settlement day; a stated time of day is kept."""
        flags = self._layout.values("morning")
        is_morning = np.where(np.isnan(flags), self._identity.roots.isin(list(MORNING_ROOTS)), flags == 1)
        codes, distinct = pd.factorize(listed.view(np.int64))
        times = []
        for moment in distinct.view("datetime64[s]").tolist():
            if moment is None or not _is_date(moment):
                times.append((moment, moment))
                continue
            day = self._exchange.settlement_day(moment.date()) if is_listed else moment.date()
            times.append((self._close(day, knows_hours), dt.datetime.combine(day, self._exchange.open)))
        return np.asarray(np.array(times, dtype="datetime64[s]")[codes, is_morning.astype(int)])

    def _years(self, now: dt.datetime, until: Moments) -> NDArray[np.float64]:
        """By the clock on the wall, so that dates are whole days apart; by elapsed time where trading never stops."""
        span = until - np.datetime64(now, "s")
        if self._exchange.never_closes:
            zone = self._exchange.zone
            shifts = Cells(until.astype(object)).map(
                lambda each: zone.utcoffset(each or now), "timedelta64[s]"
            )
            span -= shifts - np.timedelta64(zone.utcoffset(now), "s")
        return np.asarray(span / _DAY / DAYS_A_YEAR)

    def read(self) -> Timing:
        layout, given = self._layout, self._layout.hints.expiration
        stamps, last_trade = self._stamps(), self._moments("last_trade")
        listed, term = self._listed_expirations(), self._term()
        chosen = None if given is None else self.argument("expiration", given)
        if term is None and np.isnat(listed).all():
            listed, chosen = self._single_expiration(chosen), None
        has_dates = not np.isnat(listed).all()
        quote_time = self._quote_time(stamps, last_trade)
        if quote_time is not None and layout.quoted_at and _is_date(quote_time):
            quote_time = dt.datetime.combine(quote_time, layout.quoted_at)
        # A table that names no underlying and no hour may be from any market, and its dates are left as they are.
        is_listed = bool(self._identity.underlying or (layout.values("morning") == 1).any())
        knows_hours = is_listed or (quote_time is not None and not _is_date(quote_time))
        settlement = self._settlement(listed, is_listed, knows_hours)
        is_other_day = np.zeros(len(listed), dtype=bool)
        if quote_time is not None:
            quote_time = self._close(quote_time.date(), knows_hours) if _is_date(quote_time) else quote_time
            is_today = _midnight(stamps) == np.datetime64(quote_time.date())
            is_other_day = ~is_today & ~np.isnat(stamps) & is_today.any()
        if term is not None and (term[0].is_named or not has_dates or quote_time is None):
            expiry = term[1]
            if not has_dates:
                days = np.nan_to_num(expiry.clip(-MAX_YEARS, MAX_YEARS)) * DAYS_A_YEAR
                seconds = np.round(days * (_DAY / _SECOND)).astype("timedelta64[s]")
                settlement = np.datetime64(quote_time or "NaT", "s") + seconds
        elif quote_time is None:
            raise InputError(f'{self._why_no_quote_time()}; pass quote_time="YYYY-MM-DD HH:MM"')
        else:
            expiry = self._years(quote_time, settlement)
        expiry = np.where(expiry > MAX_YEARS, np.nan, expiry)
        return Timing(
            quote_time,
            _midnight(settlement),
            expiry,
            stamps,
            last_trade,
            is_other_day,
            chosen and chosen.date(),
        )

    def _why_no_quote_time(self) -> str:
        for column in self._layout.find("quote_time"):
            return f"cannot read {str(self._layout.cells(column)[0])!r}, under {column.name!r}, as a date"
        stamp = self._remarks.stamp
        return (
            f"cannot read the time stamp {stamp!r}" if stamp else "the file does not say when it was quoted"
        )

    def cash_dividends(self, quote_time: dt.datetime | None) -> tuple[tuple[float, float], ...] | None:
        """Those still to come, as years and amount. A share goes ex-dividend as the market opens."""
        if self._layout.hints.dividend_list is None:
            return None
        coming = []
        for when, amount in self._layout.hints.dividend_list:
            if not is_number(when):
                day = self.argument("cash_dividends: an ex-date", when).date()
                if quote_time is None:
                    raise InputError("cash_dividends has dates, and the file has none; pass quote_time=")
                if day <= quote_time.date():
                    continue
                when = (dt.datetime.combine(day, self._exchange.open) - quote_time) / dt.timedelta(
                    DAYS_A_YEAR
                )
            coming.append((float(when), amount))
        return tuple(sorted(each for each in coming if each[1] > 0))


def _days(cell: object) -> float:
    if isinstance(cell, str) and (tenor := _TENOR.fullmatch(cell.strip())):
        return float(tenor[1]) * _TENOR_DAYS[tenor[2].lower()]
    if isinstance(cell, dt.timedelta):
        return cell / dt.timedelta(days=1)
    # NumPy's months and years have no fixed number of days.
    if isinstance(cell, np.timedelta64) and np.datetime_data(cell.dtype)[0] not in ("generic", "M", "Y"):
        return float(cell / _DAY)
    return np.nan


def _is_in_days(column: Column, values: NDArray[np.float64]) -> bool:
    name = column.name.lower()
    if column.role == "days" or "day" in name:
        return True
    known = values[np.isfinite(values) & (values > 0)]
    is_long = known.max(initial=0) > _MAX_UNLABELLED_YEARS
    is_whole = bool((known == np.round(known)).all())
    if column.role == "years" or "year" in name:
        return False
    if column.role == "expiry" and column.is_named:
        return bool(known.max(initial=0) > MAX_YEARS)
    if "month" not in name and "week" not in name:
        if is_long and (is_whole or np.median(known) > _MAX_UNLABELLED_YEARS):
            return True
        if not is_long and not is_whole:
            return False
    raise InputError(
        f"cannot tell the unit of the column {column.name!r}; "
        f'pass columns={{"days": "{column.name}"}} for days '
        f'or columns={{"expiry": "{column.name}"}} for years'
    )
