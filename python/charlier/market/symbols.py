"""Contract symbols, which spell out root, expiration, kind and strike."""

import datetime as dt
import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from charlier.market.dates import parse_moment
from charlier.market.numbers import distinct

# OptionMetrics and the OCC write strikes in thousandths.
STRIKE_MULTIPLE = 1000.0
# SPXW260313C06590000, also padded with spaces or, from OptionMetrics, without leading zeros.
_OCC = re.compile(r"(?:O:|[.^-])?([A-Z][A-Z0-9.]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{4,8})")
# 11 Jan 1075.00 (SPXW1128A1075-E): year, day, and the month as a letter, A-L for calls and M-X for puts.
_CBOE = re.compile(r".*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")
# BTC-27MAR26-90000-C
_DASHED = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-(\d+(?:\.\d+)?)-([CP])")
# Coin options expire at this time.
_DASHED_EXPIRY = "08:00 UTC"
# Cells that are looked at to tell whether a column holds symbols.
_SAMPLE = 50

_Contract = tuple[str, np.datetime64, float, float]
_UNKNOWN: _Contract = ("", np.datetime64("NaT", "s"), math.nan, math.nan)


@dataclass(frozen=True)
class Contracts:
    root: NDArray[np.object_]
    expiration: NDArray[np.datetime64]
    sign: NDArray[np.float64]  # 1 for a call, -1 for a put, NaN if the symbol cannot be read
    strike: NDArray[np.float64]


@functools.lru_cache(maxsize=4096)
def _moment(text: str) -> np.datetime64:
    moment: dt.datetime | None = parse_moment(text, None)
    return np.datetime64(moment or "NaT", "s")


def _parse(cell: object) -> _Contract:
    text = str(cell).strip().upper()
    if match := _OCC.fullmatch(text):
        root, year, month, day, kind, strike = match.groups()
        century = "19" if year >= "90" else "20"
        return (
            root,
            _moment(f"{century}{year}-{month}-{day}"),
            1 if kind == "C" else -1,
            int(strike) / STRIKE_MULTIPLE,
        )
    if match := _CBOE.fullmatch(text):
        root, year, day, letter, strike = match.groups()
        is_put, index = divmod(ord(letter) - ord("A"), 12)
        return root, _moment(f"20{year}-{index + 1:02}-{day}"), -1 if is_put else 1, float(strike)
    if match := _DASHED.fullmatch(text):
        root, date, strike, kind = match.groups()
        return root, _moment(f"{date} {_DASHED_EXPIRY}"), 1 if kind == "C" else -1, float(strike)
    return _UNKNOWN


def holds_symbols(cells: NDArray[Any]) -> bool:
    return any(_parse(cell) is not _UNKNOWN for cell in cells[:: len(cells) // _SAMPLE + 1])


def read_symbols(cells: NDArray[Any]) -> Contracts:
    codes, texts = distinct(cells)
    fields = [("root", object), ("expiration", "datetime64[s]"), ("sign", float), ("strike", float)]
    parsed = np.fromiter(map(_parse, texts), dtype=fields, count=len(texts))
    return Contracts(*(parsed[name][codes] for name, _ in fields))
