"""Data frames, mappings of columns, and Parquet files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from charlier._arguments import check_labels
from charlier._errors import InputError
from charlier.market import table
from charlier.market.cells import Cells
from charlier.market.hints import Hints
from charlier.market.table import Table


def _as_pandas(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, Mapping):
        table.check_rows(len(source))
        frame: pd.DataFrame = source.to_pandas()
        return frame
    # pandas pairs Series by label, and then lays any list along whatever order that has left them in.
    if any(
        pd.api.types.is_list_like(each) and not isinstance(each, pd.Series | Mapping)
        for each in source.values()
    ):
        check_labels(*source.values())
    try:
        return pd.DataFrame(dict(source))
    except (ValueError, TypeError) as error:
        raise InputError(f"the columns do not make a table: {error}") from None


def read(source: Any, hints: Hints) -> Table:
    frame = _as_pandas(source)
    table.check_rows(len(frame))
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    labels: list[Any] = list(frame.columns)
    header: list[object] = [
        " ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels
    ]
    if not table.find_header([header], hints.columns)[0]:
        raise table.no_header(header)
    last_rows = list(frame.tail(table.FOOTER_SEARCH_ROWS).itertuples(index=False, name=None))
    in_footer = table.footer_length(last_rows, header)
    count = len(frame) - in_footer
    positions = table.positions_to_load(header, hints.columns)
    cells = {position: Cells.of(frame.iloc[:count, position]) for position in positions}
    return Table(
        header, cells, np.arange(count, dtype=np.int64), footer=last_rows[len(last_rows) - in_footer :]
    )


def read_parquet(data: bytes, hints: Hints) -> Table:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        table.check_rows(file.metadata.num_rows)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        table.check_size(sum(group.total_byte_size for group in groups))
        frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"this Parquet file is damaged or cut short ({error})") from None
    return read(frame, hints)
