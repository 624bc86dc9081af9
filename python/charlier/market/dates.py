"""Cells to dates and times, in the spellings of exports, spreadsheets and browsers."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market import zones
from charlier.market.cells import Cells, is_missing
from charlier.market.exchange import NEW_YORK
from charlier.market.table import SERIAL_ORIGIN

Moments = NDArray[np.datetime64]

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_TIME = re.compile(
    r"(?:(?P<before>[上下]午|午[前後])\s*)?(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"(?:\s*(?P<after>[ap])\.?\s?m\b\.?)?"
)
_AFTERNOON = ("p", "下午", "午後")
# Words beside a time that are known not to name its zone.
_NOT_ZONES = frozenset(
    (
        *_MONTHS,
        *("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
        *("mon", "tue", "wed", "thu", "fri", "sat", "sun"),
        *("h", "hs", "hrs", "uhr", "uur", "on", "close", "delayed"),
    )
)
_DAY_AND_MONTH = re.compile(r"\s*(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d\d)(?!\d)")
# Two-digit years from this one on are in the 1900s.
_CENTURY_PIVOT = 70
# A date outside these years is some other number.
_YEARS = range(1950, 2200)
# Numbers that are dates: spreadsheet serials from 1954 to 2119, and Unix times from 1973 to 2128.
_SERIALS = (20_000, 80_000)
_UNIX_SECONDS = (1e8, 5e9)
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# A column with more distinct cells than this holds the times of single quotes, and is converted all at once.
_MANY = 1_000


def infer_order(cells: Iterable[object]) -> str | None:
    """Whether dates such as 03/04/2026 are "dmy" or "mdy", if some cell shows it."""
    orders = set()
    for cell in cells:
        if isinstance(cell, str) and (match := _DAY_AND_MONTH.match(cell)):
            if int(match[3]) > 12:
                orders.add("mdy")
            elif int(match[1]) > 12 or match[2] == ".":
                orders.add("dmy")
    return orders.pop() if len(orders) == 1 else None


def _take_time(text: str) -> tuple[str, dt.time | None, str]:
    """The text before the time of day, that time, and the text after it."""
    match = _TIME.search(text)
    if not match:
        return text, None, ""
    half = match["after"] or match["before"]
    hour = int(match["hour"]) % 12 + 12 * (half in _AFTERNOON) if half else int(match["hour"])
    time = dt.time(hour, int(match["minute"]), int(match["second"] or 0))
    return text[: match.start()], time, text[match.end() :]


def _unix_unit(number: float) -> str | None:
    return next(
        (unit for unit, n in _UNIX_UNITS.items() if _UNIX_SECONDS[0] <= number / n < _UNIX_SECONDS[1]), None
    )


def _all_at_once(cells: Cells) -> pd.DatetimeIndex | None:
    """Cells that are all timestamps, all ISO 8601 text of one kind, or all Unix times."""
    if isinstance(cells.array, pd.arrays.DatetimeArray):
        return pd.DatetimeIndex(cells.array)
    numbers = cells.numbers
    if cells.text is not None:
        text = pc.if_else(pc.equal(cells.text, ""), None, cells.text)
        for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC"), pa.float64()):
            try:
                cast = pc.cast(text, kind).to_pandas()
            except pa.ArrowInvalid:
                continue
            if pa.types.is_timestamp(kind):
                return pd.DatetimeIndex(cast)
            numbers = cast.to_numpy()
    if numbers is not None:
        unit = _unix_unit(np.nanmin(numbers))
        if unit and unit == _unix_unit(np.nanmax(numbers)):
            return pd.DatetimeIndex(pd.to_datetime(np.floor(numbers / _UNIX_UNITS[unit]), unit="s", utc=True))
    return None


@dataclass(frozen=True)
class DateReader:
    """Gives moments on the exchange's clock, without a zone. A bare date is its midnight."""

    order: str | None = None
    clock: dt.tzinfo = NEW_YORK
    zone: dt.tzinfo | None = None  # of times that state none, if it is not the clock's
    is_zone_given: bool = False  # by the caller, so that it also stands for a name that is not known
    serial_origin: dt.datetime = SERIAL_ORIGIN

    def moment(self, cell: object) -> dt.datetime | None:
        """`None` if the cell is no date."""
        try:
            moment = None if is_missing(cell) else self._parse(cell)
            if moment is None or moment.year not in _YEARS:
                return None
            zone = moment.tzinfo or self.zone
            if zone is not None and moment.time() != dt.time():  # midnight in any zone stands for a date
                moment = moment.replace(tzinfo=zone).astimezone(self.clock)
            return moment.replace(tzinfo=None)
        except InputError:
            raise
        except (ValueError, OverflowError):
            return None

    def column(self, cells: Cells) -> Moments:
        """NaT where a cell holds no date."""
        codes, distinct = cells.factorized
        times = _all_at_once(distinct) if len(distinct) > _MANY else None
        if times is None or (times.tz is None and self.zone is not None):
            return np.array([self.moment(value) for value in cells.distinct[1]], dtype="datetime64[s]")[codes]
        if times.tz is not None:
            times = times.tz_convert(self.clock).tz_localize(None)
        is_date = (times.year >= _YEARS.start) & (times.year < _YEARS.stop)
        return np.where(is_date, times.to_numpy().astype("datetime64[s]"), np.datetime64("NaT", "s"))[codes]

    def _parse(self, cell: Any) -> dt.datetime | None:
        if isinstance(cell, dt.datetime):
            return dt.datetime.combine(cell.date(), cell.time(), cell.tzinfo)
        if isinstance(cell, dt.date):
            return dt.datetime.combine(cell, dt.time())
        text = str(cell).strip()
        if re.fullmatch(r"\d\d([.,\s])\d{3}\1\d{3}", text):  # 20260130, formatted as a number
            text = re.sub(r"\D", "", text)
        if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?", text):
            return self._from_number(float(text.replace(",", ".")))
        try:
            return dt.datetime.fromisoformat(text)
        except ValueError:
            return self._from_words(text)

    def _from_number(self, number: float) -> dt.datetime | None:
        if _SERIALS[0] <= number < _SERIALS[1]:
            return self.serial_origin + dt.timedelta(seconds=round(number * 86_400))
        if number.is_integer() and int(number) // 10_000 in _YEARS:
            return dt.datetime.strptime(str(int(number)), "%Y%m%d")
        unit = _unix_unit(number)
        return dt.datetime.fromtimestamp(number / _UNIX_UNITS[unit], dt.UTC) if unit else None

    def _from_words(self, cell: str) -> dt.datetime | None:
        text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", cell)).lower().replace("−", "-")
        text, zone = zones.take_stated(text)
        before, time, after = _take_time(text)
        after, offset = zones.take_offset(after)
        date = self._date(f"{before} {after}", cell)
        if date is None or time is None:
            return None if date is None else dt.datetime.combine(date, dt.time())
        zone = zone or offset
        if zone is None and (name := zones.name_beside(before, after, _NOT_ZONES)):
            zone = zones.find(name, self.clock)
            if zone is None and not self.is_zone_given:
                raise zones.unknown(cell)
        return dt.datetime.combine(date, time, zone)

    def _date(self, text: str, cell: str) -> dt.date | None:
        digits = re.findall(r"\d+", text)
        months = [_MONTHS[word] for word in re.findall(r"[a-z]+", text) if word in _MONTHS]
        if months and len(digits) == 2:
            month = months[-1]  # a weekday before it may look like a month: "mar." is Tuesday in French
            year, day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
        elif len(digits) == 3 and len(digits[0]) == 4:
            year, month, day = map(int, digits)
        elif len(digits) == 1 and len(digits[0]) == len("YYYYMMDD"):
            return dt.datetime.strptime(digits[0], "%Y%m%d").date()
        elif len(digits) == 3 and (numeric := _DAY_AND_MONTH.search(text)):
            day, month, year = map(int, digits)
            order = self.order or infer_order([numeric[0]])
            if order is None and day != month:
                raise InputError(
                    f'{cell!r} may have the day or the month first; pass date_order="dmy" or date_order="mdy"'
                )
            if order == "mdy":
                day, month = month, day
        else:
            return None
        if year < 100:
            year += 2000 if year < _CENTURY_PIVOT else 1900
        return dt.date(year, month, day)
