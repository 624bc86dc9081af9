"""Excel workbooks."""

import collections
import io
import itertools
import warnings
from typing import Any

import numpy as np

from charlier._errors import InputError
from charlier.market import table
from charlier.market.cells import Cells
from charlier.market.columns import HAS_STRIKES, listing
from charlier.market.hints import Hints
from charlier.market.table import Row, Table


def read(data: bytes, hints: Hints) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            found = _read_sheet(*_choose_sheet(book.worksheets, hints), hints)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in the zip, XML and cell layers alike
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); unpack it or save it as CSV"
        ) from None
    found.serial_origin = book.epoch
    return found


def _choose_sheet(sheets: list[Any], hints: Hints) -> tuple[Any, list[Row]]:
    """The sheet with the quotes, and its rows down to the header."""
    chosen = [sheet for sheet in sheets if hints.sheet in (None, sheet.title)]
    if not chosen:
        raise InputError(
            f"sheet must be one of {listing([each.title for each in sheets])}, got {hints.sheet!r}"
        )
    tops = {}
    for sheet in chosen:
        sheet.reset_dimensions()  # some writers state a wrong size
        tops[sheet] = list(itertools.islice(sheet.iter_rows(values_only=True), table.HEADER_SEARCH_ROWS))
    headers = {sheet: table.find_header(rows, hints.columns) for sheet, rows in tops.items()}
    titles = [sheet.title for sheet, (score, _) in headers.items() if score > HAS_STRIKES]
    if len(titles) > 1:
        raise InputError(
            f'the sheets {listing(titles)} all hold quotes; choose one, as in sheet="{titles[0]}"'
        )
    best = max(chosen, key=lambda sheet: headers[sheet][0])
    score, index = headers[best]
    if not score:
        raise table.no_header(next((row for row in tops[best] if any(row)), ()))
    return best, tops[best][: index + 1]


def _read_sheet(sheet: Any, top: list[Row], hints: Hints) -> Table:
    *preamble, header = top
    columns: dict[int, list[Any]] = {
        position: [] for position in table.positions_to_load(header, hints.columns)
    }
    last_rows: collections.deque[Row] = collections.deque(maxlen=table.FOOTER_SEARCH_ROWS)
    lines = []
    for line, row in enumerate(sheet.iter_rows(min_row=len(top) + 1, values_only=True), len(top) + 1):
        if any(cell is not None for cell in row):
            lines.append(line)
            table.check_rows(len(lines))
            last_rows.append(row)
            for position, cells in columns.items():
                cells.append(row[position] if position < len(row) else None)
    in_footer = table.footer_length(last_rows, header)
    count = len(lines) - in_footer
    return Table(
        list(header),
        {position: Cells.of(cells[:count]) for position, cells in columns.items()},
        np.array(lines[:count], dtype=np.int64),
        preamble,
        list(last_rows)[len(last_rows) - in_footer :],
    )
