"""The lines above the header: CBOE's index level and time stamp, or a labelled quote date and spot."""

import datetime as dt
import itertools
import re
from dataclasses import dataclass

import numpy as np

from charlier.market.dates import parse_moment
from charlier.market.exchange import last_quote_time
from charlier.market.numbers import NumberReader

_CBOE_STAMP = re.compile(r"\s*date:|.*@", re.IGNORECASE)
_DATE_LABEL = re.compile(r"[#\s]*(?:(?:quote|trade|valuation)[ _](?:date|time)|as[ _]of)\b[\s:=]*(.+)", re.I)
_SPOT_LABEL = re.compile(r"[#\s]*(?:spot|underlying)(?:[ _]price)?\b[\s:=]*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Preamble:
    stamp: str | None = None
    is_download_time: bool = False  # the stamp says when the file was saved, not when the quotes were made
    spot: float | None = None

    def quote_time(self, order: str | None) -> dt.datetime | None:
        moment = parse_moment(self.stamp, order)
        return last_quote_time(moment) if moment and self.is_download_time else moment


def _level(text: str, numbers: NumberReader) -> float | None:
    value = float(numbers.read(np.array([text], dtype=object)).values[0])
    return value if value > 0 else None


def read_preamble(rows: list[list[str]], is_cboe: bool, numbers: NumberReader) -> Preamble:
    rows = [cells for row in rows if (cells := [cell.strip() for cell in row if cell.strip()])]
    if is_cboe:
        for index, row in reversed(list(enumerate(rows))):
            if _CBOE_STAMP.match(row[0]):
                # In some locales the stamp has commas of its own and spans cells.
                stamp = " ".join(itertools.takewhile(lambda cell: not cell.lower().startswith("bid"), row))
                above = rows[index - 1][1:] if index else []
                levels = (_level(cell.rpartition(":")[2], numbers) for cell in above)
                return Preamble(stamp, True, next(filter(None, levels), None))
    lines = [" ".join(row) for row in rows]
    stamps = [match[1] for match in map(_DATE_LABEL.match, lines) if match]
    spots = [_level(match[1], numbers) for match in map(_SPOT_LABEL.match, lines) if match]
    return Preamble(stamps[0] if stamps else None, False, next(filter(None, spots), None))
