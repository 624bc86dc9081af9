"""Cells to numbers: decimal points and commas, thousands separators, currency and percent signs."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.cells import Cells, is_missing
from charlier.market.table import Table

_NUMERIC_ROLES = (
    *("strike", "bid", "ask", "mid", "last", "bid_vol", "ask_vol", "implied_vol", "contract"),
    *("spot", "forward", "future", "delta", "discount", "rate", "dividend", "years"),
)
# Barchart marks a settlement price with an s.
_DECORATION = re.compile(r"[$€£¥₹%]|(?<=\d)(?: ?bps?|s)$|(?<=\d)[ '’](?=\d{3}(?!\d))")
_ACCOUNTANTS_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
# 1.234 and 1,234 can be read either way. Every other number with a mark shows which mark is the decimal one.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = {
    # In India all groups but the last have two digits.
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
BASIS_POINTS = 10_000
# Cells of a column that are looked at to learn its decimal mark.
_SAMPLE = 2_000
# So many more cells with one mark than with the other settle it.
_CONVINCING = 50
# Feeds write the largest float for "no value". No price or strike comes near this.
_LARGEST = 1e15


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]  # NaN where the cell is empty or unreadable
    unreadable: NDArray[np.bool_]


def _bare(text: str) -> str:
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("−", "-")).strip()
    negative = _ACCOUNTANTS_NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def parse_number(cell: Any, mark: str) -> float:
    """The cell's value with `mark` as the decimal mark, or NaN."""
    if isinstance(cell, np.timedelta64 | np.datetime64):  # `float` gives the count of their unit
        return math.nan
    try:
        if not isinstance(cell, str):
            return float(cell)
        if mark == "." and "_" not in cell:
            return float(cell)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(cell, str):
            return math.nan
    text = _bare(cell)
    if not _SPELLING[mark].fullmatch(text):
        return math.nan
    try:
        value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return math.nan
    return value / 100 if "%" in cell else value / BASIS_POINTS if "bp" in cell else value


def _evidence(cells: Cells) -> tuple[int, str | None]:
    """Cells that show a decimal point less those that show a comma, and one that could be either."""
    balance, ambiguous = 0, None
    for cell in cells.sample(_SAMPLE):
        if abs(balance) >= _CONVINCING:
            break
        if isinstance(cell, str) and not cell.isdigit():
            text = _bare(cell)
            if _EITHER_WAY.fullmatch(text):
                ambiguous = cell
            else:
                balance += bool(_SPELLING["."].fullmatch(text)) - bool(_SPELLING[","].fullmatch(text))
    return balance, ambiguous


class NumberReader:
    """Reads a table's columns, each with the decimal mark that it, or else the rest of the table, shows."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table = table
        self._decimal = decimal

    def mark(self, cells: Cells) -> str:
        if self._decimal:
            return self._decimal
        balance, ambiguous = _evidence(cells)
        if not balance and ambiguous:
            others = self._table.find(*_NUMERIC_ROLES)
            balance = sum(_evidence(self._table.cells[column.position])[0] for column in others)
            if not balance and self._table.separator != ",":
                raise InputError(
                    f"the mark in {ambiguous!r} may be a decimal mark or a thousands separator; "
                    'pass decimal="." or decimal=","'
                )
        return "," if balance < 0 else "."

    def read(self, cells: Cells) -> Numbers:
        values = cells.numbers
        if values is None:
            mark = self.mark(cells)
            values = _cast(cells.text) if mark == "." else None
            if values is None:
                codes, distinct = cells.factorized
                values = _parse_each(distinct, mark)[codes]
        unreadable = np.abs(values) > _LARGEST
        return Numbers(np.where(unreadable, np.nan, values), unreadable)


def _cast(text: Any) -> NDArray[np.float64] | None:
    """Arrow's reading of text in which every cell is empty or a plain number."""
    if text is None:
        return None
    try:
        is_empty = pc.equal(text, "")
        filled = pc.if_else(is_empty, None, text) if pc.any(is_empty).as_py() else text
        return np.asarray(pc.cast(filled, pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _parse_each(cells: Cells, mark: str) -> NDArray[np.float64]:
    """NaN for an empty cell, and infinity for one that cannot be read."""
    values = np.full(len(cells), np.nan)
    if cells.text is not None:
        text = pc.utf8_trim_whitespace(cells.text)
        is_plain = pc.match_substring_regex(text, f"^{_SPELLING[mark].pattern}$")
        is_plain = pc.and_(is_plain, pc.match_substring_regex(text, r"^-?\d"))
        text = pc.replace_substring(pc.if_else(is_plain, text, None), "," if mark == "." else ".", "")
        values[:] = _cast(pc.replace_substring(text, ",", "."))
    rest = np.flatnonzero(np.isnan(values))
    for index, cell in zip(rest, cells.array[rest].tolist(), strict=True):
        value = parse_number(cell, mark)
        values[index] = math.inf if math.isnan(value) and not is_missing(cell) else value
    return values
