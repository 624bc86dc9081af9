"""Cells to numbers: decimal points and commas, thousands separators, currency and percent signs."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.source import Table

_MISSING = frozenset(
    ("", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>")
)
_NUMERIC_ROLES = (
    *("strike", "bid", "ask", "mid", "last", "bid_vol", "ask_vol", "implied_vol", "contract"),
    *("spot", "forward", "discount", "rate", "dividend", "years"),
)
_DECORATION = re.compile(r"[$€£¥%]|(?<=\d)[ '’](?=\d{3}(?!\d))")
# 1.234 and 1,234 can be read either way. Every other number with a mark shows which mark is the decimal one.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}
# Cells of a column that are looked at to learn its decimal mark.
_SAMPLE = 2_000
# Feeds write the largest float for "no value". No price or strike comes near this.
_LARGEST = 1e15


@dataclass(frozen=True)
class Numbers:
    values: NDArray[np.float64]  # NaN where the cell is empty or unreadable
    unreadable: NDArray[np.bool_]


def distinct(cells: NDArray[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """Codes and distinct values, so that each value is parsed once."""
    try:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # lists or other containers in the cells
        codes, values = pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
    return codes, values.tolist()


def is_missing(cell: object) -> bool:
    return str(cell).strip().lower() in _MISSING


def _bare(text: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("−", "-")).strip()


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
    return value / 100 if "%" in cell else value


def _evidence(cells: NDArray[Any]) -> tuple[int, str | None]:
    """Cells that show a decimal point less those that show a comma, and one that could be either."""
    balance, ambiguous = 0, None
    for cell in cells[:: len(cells) // _SAMPLE + 1]:
        if isinstance(cell, str):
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

    def mark(self, cells: NDArray[Any]) -> str:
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

    def read(self, cells: NDArray[Any]) -> Numbers:
        if cells.dtype != object:
            values = cells.astype(np.float64)
            is_huge = np.abs(values) > _LARGEST
            return Numbers(np.where(is_huge, np.nan, values), is_huge)
        mark = self.mark(cells)
        codes, texts = distinct(cells)
        values = np.array([parse_number(text, mark) for text in texts], dtype=np.float64)
        unreadable = ~(np.abs(values) <= _LARGEST)
        values[unreadable] = np.nan
        unreadable[unreadable] = [not is_missing(texts[i]) for i in np.flatnonzero(unreadable)]
        return Numbers(values[codes], unreadable[codes])
