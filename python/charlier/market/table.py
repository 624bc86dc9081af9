"""A source as a table of raw cells, whatever its format: the header, the rows, and the lines around them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market import vendors
from charlier.market.cells import Cells, is_blank
from charlier.market.columns import HAS_STRIKES, Column, header_score, identify, listing, plain

# A full SPX chain has 30,000 rows. These limits keep a read within about two gigabytes of memory.
MAX_ROWS = 2_000_000
MAX_BYTES = 512 * 2**20
# Titles and export details never run longer than this above the header, or below the table.
HEADER_SEARCH_ROWS, FOOTER_SEARCH_ROWS = 100, 20
# Day 0 of a spreadsheet's dates, unless the workbook says otherwise.
SERIAL_ORIGIN = dt.datetime(1899, 12, 30)
# Rows in which a vendor's signature is looked for.
_SIGNATURE_ROWS = 5
_NUMBER = re.compile(r"-?\d+[.,]\d+")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|totale)\b|```", re.IGNORECASE)
_PROSE = re.compile(r"(?=.*[^\W\d]{4})\W*[^\W\d].*\s[^\W\d]", re.DOTALL)

Row = Sequence[Any]


@dataclass
class Table:
    """The understood columns of a source, as they were written."""

    header: list[object]
    cells: dict[int, Cells]  # by position in the header
    lines: NDArray[np.int64]
    preamble: Sequence[Row] = ()  # the rows above the header
    footer: Sequence[Row] = ()
    separator: str | None = None
    malformed: list[tuple[int, str]] = field(default_factory=list)  # line and reason
    serial_origin: dt.datetime = SERIAL_ORIGIN
    # `interpret` fills in the rest.
    columns: list[Column] = field(default_factory=list)
    vendor: vendors.Vendor = vendors.GENERIC
    file_name: str = ""

    def find(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    @property
    def remarks(self) -> str:
        """The lines around the table, with tabs between their cells."""
        return unicodedata.normalize("NFKC", _as_text([*self.preamble, *self.footer]))

    def interpret(self, mapping: Mapping[str, str], file_name: str) -> None:
        """Leave out the blank rows, and find whose layout this is and what each column means."""
        self._drop_blank_rows()
        check_rows(len(self.lines) + len(self.malformed))
        if not len(self.lines):
            detail = f" (line {self.malformed[0][0]} is {self.malformed[0][1]})" if self.malformed else ""
            raise InputError(f"there is a header but no rows of quotes{detail}")
        first = _as_text([list(cells.take(slice(_SIGNATURE_ROWS))) for cells in self.cells.values()])
        self.vendor = vendors.recognise(set(map(plain, self.header)), f"{self.remarks}\n{first}")
        self.columns = identify(self.header, mapping, self.vendor)
        self.file_name = file_name

    def _drop_blank_rows(self) -> None:
        blank = None
        for cells in self.cells.values():
            blank = np.flatnonzero(cells.blank()) if blank is None else blank[cells.take(blank).blank()]
            if not blank.size:
                return
        if blank is not None:
            kept = np.delete(np.arange(len(self.lines)), blank)
            self.lines = self.lines[kept]
            self.cells = {position: cells.take(kept) for position, cells in self.cells.items()}


def _filled(row: Row) -> list[str]:
    return [str(cell).strip() for cell in row if not is_blank(cell)]


def _as_text(rows: Sequence[Row]) -> str:
    return "\n".join("\t".join(cells) for cells in map(_filled, rows) if cells)


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"the data is over the limit of {MAX_BYTES >> 20} MiB; split it by day or underlying"
        )


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"the table is over the limit of {MAX_ROWS:,} rows; split it by day or underlying")


def find_header(rows: Sequence[Row], mapping: Mapping[str, str]) -> tuple[int, int]:
    """Score and index of the row that reads best as a header. The score is 0 if none does."""
    scores = [header_score(row, mapping) if len(_filled(row)) > 1 else 0 for row in rows]
    # A row of quotes may hold a word such as "call", but a header holds no numbers.
    has_numbers = (any(_NUMBER.fullmatch(cell) for cell in _filled(row)) for row in rows)
    scores = [
        0 if is_data and score < HAS_STRIKES else score
        for score, is_data in zip(scores, has_numbers, strict=True)
    ]
    best = max(scores, default=0)
    return best, scores.index(best) if best else 0


def no_header(first: Row) -> InputError:
    return InputError(
        f"found no header with a strike or an option symbol (the first row has {listing(first)}); "
        'name the columns, as in columns={"strike": "NAME", "expiration": "NAME"}'
    )


def positions_to_load(header: Row, mapping: Mapping[str, str]) -> list[int]:
    """The columns that have a meaning, in general or for any vendor whose file this may be."""
    possible = (vendors.GENERIC, *vendors.candidates(set(map(plain, header))))
    return sorted({column.position for vendor in possible for column in identify(header, mapping, vendor)})


def footer_length(last_rows: Sequence[Row], header: Row) -> int:
    """How many of a table's last rows are blank, totals, or remarks such as a source and a time."""
    most_cells = max(len(_filled(header)) // 2, 1)
    for count, cells in enumerate(map(_filled, reversed(last_rows))):
        is_remark = not cells or _TOTAL.match(cells[0]) or cells[0].endswith(":")
        if not (is_remark or (len(cells) <= most_cells and _PROSE.match(cells[0]))):
            return count
    return len(last_rows)
