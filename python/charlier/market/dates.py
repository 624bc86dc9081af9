"""Cells to dates and times, in the spellings of exports, spreadsheets and browsers."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.numbers import distinct, is_missing

# Times that carry a zone are moved to this one; times without one are taken as the exchange's own.
EXCHANGE_ZONE = ZoneInfo("America/New_York")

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
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?(?:\s*([ap])\.?\s?m\b\.?)?")
_OFFSET = re.compile(r"(?:gmt|utc)(?:\s*([-+])(\d{1,2}):?(\d\d)?)?")
_ZONE_HOURS = {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "bst": 1}
_ZONE_HOURS |= {"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "jst": 9}
_DAY_AND_MONTH = re.compile(r"\s*(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d\d)(?!\d)")
# Two-digit years from this one on are in the 1900s.
_CENTURY_PIVOT = 70
# A date outside these years is some other number.
_YEARS = range(1950, 2200)
# Numbers that are dates: spreadsheet serials from 1954 to 2119, and Unix times from 1973 to 2128.
_SERIALS = (20_000, 80_000)
_UNIX_SECONDS = (1e8, 5e9)
_SERIAL_ORIGIN = dt.datetime(1899, 12, 30)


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


def _on_exchange_clock(moment: dt.datetime) -> dt.datetime:
    if moment.tzinfo is not None and moment.time() != dt.time():  # midnight in any zone stands for a date
        moment = moment.astimezone(EXCHANGE_ZONE)
    return moment.replace(tzinfo=None)


def _from_number(number: float) -> dt.datetime | None:
    if _SERIALS[0] <= number < _SERIALS[1]:
        return _SERIAL_ORIGIN + dt.timedelta(seconds=round(number * 86_400))
    if number.is_integer() and int(number) // 10_000 in _YEARS:
        return dt.datetime.strptime(str(int(number)), "%Y%m%d")
    for unit in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] <= number / unit < _UNIX_SECONDS[1]:
            return dt.datetime.fromtimestamp(number / unit, dt.UTC)
    return None


def _take_zone(text: str) -> tuple[str, dt.tzinfo | None]:
    if match := _OFFSET.search(text):
        offset = dt.timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return text.replace(match[0], " "), dt.timezone(-offset if match[1] == "-" else offset)
    hours = [_ZONE_HOURS[word] for word in re.findall(r"[a-z]+", text) if word in _ZONE_HOURS]
    return text, dt.timezone(dt.timedelta(hours=hours[0])) if hours else None


def _take_time(text: str) -> tuple[str, dt.time]:
    match = _TIME.search(text)
    if not match:
        return text, dt.time()
    hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
    return text.replace(match[0], " "), dt.time(hour, int(match[2]), int(match[3] or 0))


def _from_words(cell: str, order: str | None) -> dt.datetime | None:
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", cell)).lower().replace("−", "-")
    text, zone = _take_zone(text)
    text, time = _take_time(text)
    digits = re.findall(r"\d+", text)
    months = [_MONTHS[word] for word in re.findall(r"[a-z]+", text) if word in _MONTHS]
    if months and len(digits) == 2:
        month = months[-1]  # a weekday before it may look like a month: "mar." is Tuesday in French
        year, day = map(int, digits if len(digits[0]) == 4 else digits[::-1])
    elif len(digits) == 3 and len(digits[0]) == 4:
        year, month, day = map(int, digits)
    elif len(digits) == 3 and _DAY_AND_MONTH.search(text):
        day, month, year = map(int, digits)
        order = order or infer_order([text])
        if order is None and day != month:
            raise InputError(
                f"{cell.strip()!r} may have the day or the month first; "
                'pass date_order="dmy" or date_order="mdy"'
            )
        if order == "mdy":
            day, month = month, day
    else:
        return None
    if year < 100:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    return dt.datetime.combine(dt.date(year, month, day), time, zone)


def _parse(cell: Any, order: str | None) -> dt.datetime | None:
    if isinstance(cell, dt.datetime):
        return dt.datetime.combine(cell.date(), cell.time(), cell.tzinfo)
    if isinstance(cell, dt.date):
        return dt.datetime.combine(cell, dt.time())
    text = str(cell).strip()
    if re.fullmatch(r"\d\d([.,\s])\d{3}\1\d{3}", text):  # 20260130, formatted as a number
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d+([.,]\d*)?([eE]\+?\d+)?", text):
        return _from_number(float(text.replace(",", ".")))
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        return _from_words(text, order)


def parse_moment(cell: object, order: str | None) -> dt.datetime | None:
    """The cell on the exchange's clock, at midnight if it is a bare date; `None` if it is no date."""
    try:
        moment = None if is_missing(cell) else _parse(cell, order)
        return _on_exchange_clock(moment) if moment and moment.year in _YEARS else None
    except InputError:
        raise
    except (ValueError, OverflowError):
        return None


def read_moments(cells: NDArray[Any], order: str | None) -> NDArray[np.datetime64]:
    """A column of dates and times, with NaT where a cell holds none."""
    codes, values = distinct(cells)
    return np.array([parse_moment(value, order) for value in values], dtype="datetime64[s]")[codes]
