"""When the quotes were made, when each option settles, and the years between."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market import exchange
from charlier.market.columns import Column, listing
from charlier.market.dates import infer_order, parse_moment, read_moments
from charlier.market.layout import Layout
from charlier.market.numbers import distinct
from charlier.market.preamble import Preamble

DAYS_A_YEAR = 365
# Under a heading that gives no unit, a term beyond this is in days: no listed option runs so many years.
_MAX_UNLABELLED_YEARS = 15
# No option runs this long: such an expiry is unreadable.
_MAX_YEARS = 100
# Cells that are looked at to tell a column of dates from one of numbers.
_SAMPLE = 50
_DAY = np.timedelta64(1, "D")
_SECOND = np.timedelta64(1, "s")

Moments = NDArray[np.datetime64]


@dataclass(frozen=True)
class Timing:
    quote_time: dt.datetime | None
    expiration: Moments  # the day of settlement; NaT if only the term is known
    expiry: NDArray[np.float64]
    stamp: Moments  # each row's own quote time, or NaT
    last_trade: Moments
    is_other_day: NDArray[np.bool_]


def _midnight(moments: Moments) -> Moments:
    return moments.astype("datetime64[D]").astype("datetime64[s]")


class Clock:
    """Reads the dates of one table."""

    def __init__(self, layout: Layout, preamble: Preamble) -> None:
        self._layout = layout
        self._preamble = preamble
        self._never: Moments = np.full(len(layout.table.lines), "NaT", dtype="datetime64[s]")
        dated = layout.find("expiration", "expiry", "quote_time", "last_trade")
        self._order = layout.hints.date_order or infer_order(
            cell for column in dated for cell in distinct(layout.cells(column))[1]
        )

    def _moments(self, *roles: str) -> Moments:
        """The first column for these roles that holds dates."""
        for column in self._layout.find(*roles):
            moments = self._read(column)
            if not np.isnat(moments).all():
                return moments
        return self._never

    def _read(self, column: Column) -> Moments:
        try:
            return read_moments(self._layout.cells(column), self._order)
        except InputError as error:
            raise InputError(f"in the column {column.name!r}, {error}") from None

    def _listed_expirations(self) -> Moments:
        contracts = self._layout.contracts
        is_named = any(column.is_named for column in self._layout.find("expiration", "expiry"))
        if contracts is None or is_named:
            listed = self._moments("expiration", "expiry")
            return contracts.expiration if contracts and np.isnat(listed).all() else listed
        unknown = np.isnat(contracts.expiration)
        if not unknown.any():
            return contracts.expiration
        if self._layout.is_cboe:
            self._order = self._order or "mdy"
        return np.where(unknown, self._moments("expiration", "expiry"), contracts.expiration)

    def _term(self) -> tuple[Column, NDArray[np.float64]] | None:
        """The best column of times to expiry, in years."""
        for column in self._layout.find("days", "years", "expiry", "expiration"):
            cells = self._layout.cells(column)
            if (days := _durations_in_days(cells)) is not None:
                return column, days / DAYS_A_YEAR
            if not np.isnat(read_moments(cells[:: len(cells) // _SAMPLE + 1], "dmy")).all():
                continue
            values = self._layout.numbers.read(cells).values
            if np.isfinite(values).any():
                return column, values / DAYS_A_YEAR if _is_in_days(column, values) else values
        return None

    def _quote_time(self, stamps: Moments, last_trade: Moments) -> dt.datetime | None:
        given = self._layout.hints.quote_time
        days = np.unique(stamps[~np.isnat(stamps)].astype("datetime64[D]"))
        if given is not None:
            moment = parse_moment(given, self._order)
            if moment is None:
                raise InputError(
                    f'quote_time must be a date or a time such as "2026-01-30 16:15", got {given!r}'
                )
            if len(days) <= 1 or np.datetime64(moment.date()) in days:
                return moment
        if len(days) > 1:
            raise InputError(
                f"the quotes are from {len(days)} days, {days[0]} to {days[-1]}; "
                f'choose one, as in quote_time="{days[-1]}"'
            )
        if len(days):
            return pd.Timestamp(np.nanmax(stamps)).to_pydatetime()
        if moment := self._preamble.quote_time(self._order):
            return moment
        if not np.isnat(last_trade).all():
            moment = pd.Timestamp(np.nanmax(last_trade)).to_pydatetime()
            moment = exchange.last_quote_time(moment) if self._layout.contracts else moment
            self._layout.ledger.notes.append(f"the quote time is that of the last trade, {moment}")
            return moment
        return None

    def _settlement(self, listed: Moments, roots: NDArray[np.object_]) -> Moments:
        """A date becomes the open or the close of its settlement day; a stated time of day is kept."""
        is_morning = pd.Series(roots, dtype=object).isin(exchange.MORNING_ROOTS).to_numpy()
        flags = self._layout.values("morning")
        is_morning = np.where(np.isnan(flags), is_morning, flags == 1)
        days = _midnight(listed)
        is_date = listed == days
        if self._layout.contracts or is_morning.any() or self._layout.find("underlying"):
            each, codes = np.unique(days.astype("datetime64[D]"), return_inverse=True)
            moved = [day and exchange.settlement_day(day) for day in each.tolist()]
            days = np.array(moved, dtype="datetime64[s]")[codes]
        hours = np.where(is_morning, np.timedelta64(exchange.OPEN, "s"), np.timedelta64(exchange.CLOSE, "s"))
        return np.where(is_date, days + hours, listed)

    def read(self, roots: NDArray[np.object_]) -> Timing:
        stamps, last_trade = self._moments("quote_time"), self._moments("last_trade")
        listed, term = self._listed_expirations(), self._term()
        has_dates = not np.isnat(listed).all()
        if not has_dates and term is None:
            raise InputError(
                "found no expiration dates or times to expiry among the columns "
                f"{listing(self._layout.table.header)}; "
                'name one, as in columns={"expiration": "NAME"} or columns={"days": "NAME"}'
            )
        quote_time = self._quote_time(stamps, last_trade)
        settlement = self._settlement(listed, roots)
        is_other_day = np.zeros(len(listed), dtype=bool)
        now: np.datetime64 = np.datetime64("NaT", "s")
        if quote_time is not None:
            if quote_time.time() == dt.time():
                quote_time += exchange.CLOSE
            now = np.datetime64(quote_time, "s")
            is_today = _midnight(stamps) == np.datetime64(quote_time.date())
            is_other_day = ~is_today & ~np.isnat(stamps) & is_today.any()
        if term is not None and (term[0].is_named or not has_dates or quote_time is None):
            expiry = term[1]
            if not has_dates:
                days = np.nan_to_num(expiry.clip(-_MAX_YEARS, _MAX_YEARS)) * DAYS_A_YEAR
                settlement = now + np.round(days * (_DAY / _SECOND)).astype("timedelta64[s]")
        elif quote_time is None:
            stamp = self._preamble.stamp
            cause = (
                f"cannot read the time stamp {stamp!r}"
                if stamp
                else "the file does not say when it was quoted"
            )
            raise InputError(f'{cause}; pass quote_time="YYYY-MM-DD HH:MM"')
        else:
            expiry = (settlement - now) / _DAY / DAYS_A_YEAR
        expiry = np.where(expiry > _MAX_YEARS, np.nan, expiry)
        return Timing(quote_time, _midnight(settlement), expiry, stamps, last_trade, is_other_day)


def _durations_in_days(cells: NDArray[Any]) -> NDArray[np.float64] | None:
    """A column of durations, which carry their own unit whatever the heading says. Any other cell is NaN."""
    if cells.dtype != object:
        return None
    codes, values = distinct(cells)
    days = np.array([_days(value) for value in values])
    return None if np.isnan(days).all() else days[codes]


def _days(cell: object) -> float:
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
        return bool(known.max(initial=0) > _MAX_YEARS)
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
