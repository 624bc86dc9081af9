"""Files and data frames to one `Table` of raw cells: encodings, separators, title rows and size limits."""

import codecs
import csv
import gzip
import io
import itertools
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._arguments import check_labels
from charlier._errors import InputError
from charlier.market.columns import Column, header_score, identify, listing
from charlier.market.hints import Hints

# A full SPX chain has 30,000 rows. These limits keep a read within about two gigabytes of memory.
MAX_ROWS = 2_000_000
MAX_BYTES = 512 * 2**20
# Titles and export details above the header never run longer than this.
_HEADER_SEARCH_LINES = 100
_HEADER_SEARCH_WIDTH = 20_000
# Bytes that are looked at to recognise UTF-16 with no byte order mark, in which most of every other byte is zero.
_ENCODING_SAMPLE = 4096
# Rows held as Python lists at one time.
_BLOCK_ROWS = 5_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, Sequence[Any]]  # line number and cells


@dataclass
class Table:
    """The understood columns of a source, as they were written."""

    header: list[object]
    columns: list[Column]
    cells: dict[int, NDArray[Any]]  # by position in the header
    lines: NDArray[np.int64]
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the header
    separator: str | None = None
    malformed: list[tuple[int, str]] = field(default_factory=list)  # line and reason

    def find(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]


def source_name(source: object) -> str | None:
    """The path to put before a message, if there is one."""
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else None


def load_table(source: Any, hints: Hints) -> Table:
    """Read a path, an open file, a pandas or Polars frame, or a mapping of columns."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, hints)
    if isinstance(source, Mapping) or hasattr(source, "get_columns"):
        columns = source if isinstance(source, Mapping) else source.to_dict(as_series=False)
        # pandas pairs Series by label, and then lays any list along whatever order that has left them in.
        if any(
            pd.api.types.is_list_like(each) and not isinstance(each, pd.Series | Mapping)
            for each in columns.values()
        ):
            check_labels(*columns.values())
        try:
            frame = pd.DataFrame(dict(columns))
        except (ValueError, TypeError) as error:
            raise InputError(f"the columns do not make a table: {error}") from None
        return _from_frame(frame, hints)
    data = _read_bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, hints)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel file; save it as .xlsx or CSV")
    return _from_text(data, hints)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"the data is over the limit of {MAX_BYTES >> 20} MiB; split it by day or underlying"
        )


def _check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"the table is over the limit of {MAX_ROWS:,} rows; split it by day or underlying")


def _read_limited(stream: Any) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**22):
        blocks.append(block.encode(errors="replace") if isinstance(block, str) else block)
        size += len(blocks[-1])
        _check_size(size)
    return b"".join(blocks)


def _read_bytes(source: Any) -> bytes:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InputError(
            f"a chain is read from a path, an open file or a DataFrame, got {type(source).__name__}"
        )
    try:
        if hasattr(source, "read"):
            data = _read_limited(source)
        else:
            with open(os.path.expanduser(source), "rb") as stream:
                _check_size(os.fstat(stream.fileno()).st_size)
                data = _read_limited(stream)
        if data.startswith(b"\x1f\x8b"):
            data = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}") from None
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_ENCODING_SAMPLE]
    if b"\0" in start:
        for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
            if start[offset::2].count(0) > len(start) / 3:
                return encoding
        raise InputError("this is a binary file; a chain is read from CSV, TSV or xlsx")
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        # Digits and headings are ASCII in every legacy code page, so a wrong guess cannot change a number.
        return "cp1252"
    return "utf-8-sig"


def _find_header(rows: Sequence[Sequence[Any]], hints: Hints) -> tuple[int, int]:
    """Score and index of the row that reads best as a header."""
    scores = [header_score(row, hints.columns) for row in rows]
    best = max(scores, default=0)
    return (best, scores.index(best)) if best > 1 else (0, 0)


def _no_header(first: Sequence[object]) -> InputError:
    return InputError(
        f"found no header with a strike or an option symbol (the first row has {listing(first)}); "
        'name the columns, as in columns={"strike": "NAME", "expiration": "NAME"}'
    )


def _from_text(data: bytes, hints: Hints) -> Table:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding=_encoding(data), errors="replace")
    top = list(itertools.islice(stream, _HEADER_SEARCH_LINES))
    if not any(line.strip() for line in top):
        raise InputError("the file is empty")
    shortened = [line[:_HEADER_SEARCH_WIDTH].rstrip("\n") for line in top]
    splits = {
        separator: [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in shortened
        ]
        for separator in _SEPARATORS
    }
    found = {separator: _find_header(rows, hints) for separator, rows in splits.items()}
    # Spaces also stand inside headings, so they separate cells only if nothing else does.
    separator = max(_SEPARATORS, key=lambda each: min(found[each][0], 1) if each == " " else found[each][0])
    score, index = found[separator]
    if not score:
        raise _no_header(re.split(r"[,;\t|]", next(line for line in shortened if line.strip())))
    rows = _text_rows(itertools.chain(top[index + 1 :], stream), separator, index + 1)
    table = _collect(splits[separator][index], splits[separator][:index], rows, hints)
    table.separator = separator
    return table


def _text_rows(lines: Iterable[str], separator: str, offset: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = offset + 1
    try:
        for cells in reader:
            end = offset + reader.line_num
            # A stray quotation mark swallows the rows after it into one cell.
            if end > start and any("\n" in cell and cell.count(separator) >= len(cells) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield start, cells
            start = end + 1
    except csv.Error as error:
        raise InputError(f"line {start}: {error} (check the line's quotation marks)") from None


def _is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _collect(
    header: Sequence[Any], above: Sequence[Sequence[Any]], rows: Iterable[Row], hints: Hints
) -> Table:
    """Keep the understood columns, a block of rows at a time, with equal cells stored once."""
    columns = identify(header, hints.columns)
    width = len(header)
    last_used = max(column.position for column in columns)
    blocks: dict[int, list[NDArray[Any]]] = {column.position: [] for column in columns}
    lines: list[int] = []
    malformed: list[tuple[int, str]] = []

    def regular() -> Iterator[Sequence[Any]]:
        previous_length = 0
        for line, cells in rows:
            if all(map(_is_blank, cells)):
                continue
            length = len(cells)
            # Some writers leave out empty cells at the end of a row; a download cut short ends the same way.
            is_cut = length < previous_length and length <= last_used + 1 and not _is_blank(cells[-1])
            if is_cut or (length > width and not all(map(_is_blank, cells[width:]))):
                malformed.append((line, f"unreadable: the row has {length} cells and the header {width}"))
                _check_rows(len(malformed))
                continue
            previous_length = min(length, width)
            lines.append(line)
            yield cells if length >= width else [*cells, *[""] * (width - length)]

    remaining = regular()
    while block := list(itertools.islice(remaining, _BLOCK_ROWS)):
        _check_rows(len(lines))
        transposed = list(zip(*block, strict=False))
        for position, parts in blocks.items():
            codes, distinct = pd.factorize(
                np.array(transposed[position], dtype=object), use_na_sentinel=False
            )
            parts.append(distinct[codes])
    if not lines:
        detail = f" (line {malformed[0][0]} is {malformed[0][1]})" if malformed else ""
        raise InputError(f"there is a header but no rows of quotes{detail}")
    return Table(
        header=list(header),
        columns=columns,
        cells={position: np.concatenate(parts) for position, parts in blocks.items()},
        lines=np.array(lines, dtype=np.int64),
        preamble=[["" if cell is None else str(cell) for cell in row] for row in above],
        malformed=malformed,
    )


def _from_workbook(data: bytes, hints: Hints) -> Table:
    import openpyxl

    try:
        _check_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _from_sheets(book.worksheets, hints)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML and cell layers alike
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); unpack it or save it as CSV"
        ) from None


def _from_sheets(sheets: Sequence[Any], hints: Hints) -> Table:
    chosen = [sheet for sheet in sheets if hints.sheet in (None, sheet.title)]
    if not chosen:
        raise InputError(
            f"sheet must be one of {listing([each.title for each in sheets])}, got {hints.sheet!r}"
        )
    tops = {}
    for sheet in chosen:
        sheet.reset_dimensions()  # some writers state a wrong size
        tops[sheet] = list(itertools.islice(sheet.iter_rows(values_only=True), _HEADER_SEARCH_LINES))
    with_quotes = [sheet for sheet in chosen if _find_header(tops[sheet], hints)[0]]
    if not with_quotes:
        raise _no_header(next((row for row in tops[chosen[0]] if any(row)), ()))
    if len(with_quotes) > 1:
        titles = [sheet.title for sheet in with_quotes]
        raise InputError(
            f'the sheets {listing(titles)} all hold quotes; choose one, as in sheet="{titles[0]}"'
        )
    sheet = with_quotes[0]
    index = _find_header(tops[sheet], hints)[1]
    header = tops[sheet][index]
    padding = (None,) * len(header)
    rows = sheet.iter_rows(min_row=index + 2, values_only=True)
    padded = ((*row, *padding)[: len(header)] for row in rows)
    return _collect(header, tops[sheet][:index], enumerate(padded, index + 2), hints)


def _from_frame(frame: pd.DataFrame, hints: Hints) -> Table:
    _check_rows(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    labels: list[Any] = list(frame.columns)
    header: list[object] = [
        " ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels
    ]
    if not _find_header([header], hints)[0]:
        raise _no_header(header)
    if frame.empty:
        raise InputError("there is a header but no rows of quotes")
    columns = identify(header, hints.columns)
    cells = {}
    for column in columns:
        series = frame.iloc[:, column.position]
        is_numeric = isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiu"
        cells[column.position] = series.to_numpy(dtype=None if is_numeric else object)
    return Table(header, columns, cells, np.arange(len(frame), dtype=np.int64))
