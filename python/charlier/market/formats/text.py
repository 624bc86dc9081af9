"""Delimited text: encodings, separators, title rows and ragged rows. Arrow parses the rows."""

import codecs
import collections
import csv
import io
import itertools
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from charlier._errors import InputError
from charlier.market import table
from charlier.market.cells import Cells, is_blank
from charlier.market.columns import HAS_STRIKES
from charlier.market.hints import Hints
from charlier.market.table import Row, Table

# No header or remark is longer than this many bytes.
_LINE_WIDTH = 20_000
# Bytes that are looked at to recognise an encoding. In UTF-16, most of every other one is zero.
_ENCODING_SAMPLE = 4096
# Text with a larger share of control characters is no text.
_MAX_CONTROL_SHARE = 0.02
# Arrow parses this many bytes at a time, and a row must fit.
_BLOCK_BYTES = 2**22
# Some writers put an empty line after each row.
_LINES_A_ROW = 2
_SEPARATORS = (",", ";", "\t", "|")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n)|([^\r\n]+)")


def _encoding(data: bytes, formats: str) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_ENCODING_SAMPLE]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 3:
            return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > _MAX_CONTROL_SHARE * len(start):
        raise InputError(f"this is a binary file; {formats}")
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and headings are ASCII in every legacy code page, so a wrong guess cannot change a number.
        return "cp1252"
    return "utf-8"


def _as_code_page(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def as_utf8(data: bytes, formats: str) -> bytes:
    """`formats` is what to tell of a file that is not text."""
    encoding = _encoding(data, formats)
    if encoding == "cp1252":  # perhaps only in part
        text = data.decode(errors="surrogateescape")
        data = re.sub("[\udc80-\udcff]+", _as_code_page, text).encode()
    elif encoding != "utf-8":
        data = data.decode(encoding, errors="replace").encode()
    # Fixed-width exports pad with NUL.
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _decoded(line: re.Match[bytes]) -> str:
    return line[0][:_LINE_WIDTH].rstrip(b"\r\n").decode(errors="replace")


def _find_separator(top: list[str], hints: Hints) -> tuple[str, int]:
    """The separator, and the index of the header among the first lines."""
    found = {
        separator: table.find_header([_split(line, separator) for line in top], hints.columns)
        for separator in _SEPARATORS
        if any(separator in line for line in top)
    }
    if all(score < HAS_STRIKES for score, _ in found.values()):
        # Spaces also stand inside headings, so they separate cells only if nothing else does.
        rows = [[] if set(line) & set(_SEPARATORS) else _split(line, " ") for line in top]
        score, index = table.find_header(rows, hints.columns)
        found[" "] = (score if score > HAS_STRIKES else 0, index)
    separator = max(found, key=lambda each: found[each][0])
    if not found[separator][0]:
        raise table.no_header(re.split(r"[,;\t|]", next(line for line in top if line.strip())))
    return separator, found[separator][1]


def _count_lines(data: bytes, start: int, end: int) -> int:
    count = data.count(b"\n", start, end)
    if data.find(b"\r", start, end) >= 0:
        count += data.count(b"\r", start, end) - data.count(b"\r\n", start, end)
    return count + (end > start and data[end - 1] not in b"\r\n")


def read(data: bytes, hints: Hints) -> Table:
    top = list(itertools.islice(_LINE.finditer(data), table.HEADER_SEARCH_ROWS))
    texts = list(map(_decoded, top))
    if not any(line.strip() for line in texts):
        raise InputError("the file is empty")
    separator, index = _find_separator(texts, hints)
    rows = [_split(line, separator) for line in texts]
    header, start = rows[index], top[index].end()

    last = list(_LINE.finditer(data, max(start, len(data) - _LINE_WIDTH)))
    last = last[len(data) - _LINE_WIDTH > start :][
        -table.FOOTER_SEARCH_ROWS :
    ]  # the first may be a part of one
    last_rows = [_split(_decoded(line), separator) for line in last]
    kept = len(last) - table.footer_length(last_rows, header)
    end = last[kept].start() if kept < len(last) else len(data)

    line_count = _count_lines(data, start, end)
    table.check_rows(line_count // _LINES_A_ROW)
    body: Any = memoryview(data)[start:end]
    if separator == " ":
        body = re.sub(rb"(?<![^\r\n ]) +", b"", re.sub(rb"  +", b" ", body))
    grid = _Grid(header, table.positions_to_load(header, hints.columns), separator, rows[index + 1 :])
    if line_count:
        grid.parse(body, is_padded=data.find(f'{separator} "'.encode(), start, end) >= 0)
    first_line = index + 2
    # Only quotation marks can make a row of several lines.
    lines = np.arange(grid.count) if grid.count == line_count else _first_lines(body, separator, first_line)
    if len(lines) != grid.count:
        raise InputError("the rows cannot be told apart (check the file's quotation marks)")
    lines += first_line
    return Table(
        list(header),
        grid.cells(),
        np.delete(lines, list(grid.malformed)),
        rows[:index],
        last_rows[kept:],
        separator,
        [(int(lines[row]), reason) for row, reason in sorted(grid.malformed.items())],
    )


def _first_lines(body: Any, separator: str, first_line: int) -> NDArray[np.int64]:
    """How far below `first_line` each row begins."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(body), encoding="utf-8"), delimiter=separator)
    starts = [0]
    try:
        for cells in reader:
            # A stray quotation mark swallows the rows after it into one cell.
            if reader.line_num > starts[-1] + 1 and any(
                "\n" in cell and cell.count(separator) >= len(cells) for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            starts.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"line {first_line + starts[-1]}: {error} (check the line's quotation marks)"
        ) from None
    return np.array(starts[:-1], dtype=np.int64)


class _Grid:
    """The wanted columns under a header. Arrow takes the rows of the usual length, and hands back the rest."""

    def __init__(self, header: Row, positions: list[int], separator: str, sample: list[list[str]]) -> None:
        self._header_width, self._positions, self._separator = len(header), positions, separator
        lengths = collections.Counter(len(row) for row in sample if len(row) > positions[-1])
        self._width = max(lengths, key=lengths.__getitem__, default=len(header))
        self._columns = {position: pa.chunked_array([], pa.string()) for position in positions}
        self._regular: NDArray[np.intp] = np.arange(0)  # the rows that Arrow took
        self._ragged: dict[int, list[str]] = {}
        self.malformed: dict[int, str] = {}  # the reason, by row
        self.count = 0

    def parse(self, body: Any, is_padded: bool) -> None:
        handed_back: dict[int, str] = {}

        def hand_back(row: Any) -> str:
            handed_back[row.number - 1] = row.text
            return "skip"

        names = [str(position) for position in range(self._width)]
        surplus = names[self._header_width :]
        wanted = [names[position] for position in self._positions] + surplus
        try:
            parsed = arrow_csv.read_csv(
                pa.BufferReader(pa.py_buffer(body)),
                # With threads, a row that is handed back has no number.
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
                arrow_csv.ParseOptions(
                    delimiter=self._separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=hand_back,
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:  # a row longer than a block, for which `_first_lines` gives the cause
            return
        self.count = len(parsed) + len(handed_back)
        self._regular = np.delete(np.arange(self.count), list(handed_back))
        for position in self._positions:
            column = parsed[names[position]]
            # After a space, Arrow takes a quotation mark for part of the cell.
            self._columns[position] = pc.utf8_trim(column, ' "') if is_padded else column
        for name in surplus:
            for row in self._regular[~Cells(parsed[name]).blank()].tolist():
                self._refuse(row, self._width)
        self._sort_out(handed_back)

    def _refuse(self, row: int, length: int) -> None:
        self.malformed[row] = f"unreadable: the row has {length} cells and the header {self._header_width}"

    def _sort_out(self, handed_back: dict[int, str]) -> None:
        width, previous_length = self._header_width, 0
        for row, text in handed_back.items():
            if row and row - 1 not in handed_back:
                previous_length = min(self._width, width)
            try:
                cells = _split(text, self._separator)
            except csv.Error as error:
                self.malformed[row] = f"unreadable: {error}"
                continue
            length = len(cells)
            # Some writers leave out empty cells at the end of a row; a download cut short ends the same way.
            is_cut = length < previous_length and length <= self._positions[-1] + 1
            if (is_cut and not all(map(is_blank, cells[-1:]))) or not all(map(is_blank, cells[width:])):
                self._refuse(row, length)
                continue
            self._ragged[row] = [cells[position] if position < length else "" for position in self._positions]
            if not all(map(is_blank, cells)):
                previous_length = min(length, width)

    def cells(self) -> dict[int, Cells]:
        """Of all the rows that are not malformed, in order."""
        if not self._ragged and len(self._regular) + len(self.malformed) == self.count:
            return {position: Cells(column) for position, column in self._columns.items()}
        rows = np.concatenate([self._regular, np.array(list(self._ragged), dtype=np.intp)])
        order = np.argsort(rows, kind="stable")
        order = order[~np.isin(rows[order], list(self.malformed))]
        cells = {}
        for index, (position, column) in enumerate(self._columns.items()):
            ragged = pa.array([row[index] for row in self._ragged.values()], pa.string())
            cells[position] = Cells(pa.chunked_array([*column.chunks, ragged]).take(order))
        return cells
