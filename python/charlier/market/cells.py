"""One column of a table, as it was written."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

_MISSING = frozenset(
    ("", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>")
)
# Cells that are looked at to tell what a column holds.
_SAMPLE = 50


def is_missing(cell: object) -> bool:
    return str(cell).strip().lower() in _MISSING


def is_blank(cell: object) -> bool:
    return not cell.strip() if isinstance(cell, str) else cell is None or pd.isna(cell) is True


class Cells:
    """Text stays in Arrow's buffers, and a value that repeats is parsed once."""

    def __init__(self, values: Any) -> None:
        """From a NumPy, pandas or Arrow array."""
        is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
        self.array: Any = pd.arrays.ArrowExtensionArray(values) if is_arrow else values

    @classmethod
    def of(cls, values: "pd.Series[Any] | list[Any]") -> Self:
        if isinstance(values, list):
            return cls(np.fromiter(values, dtype=object, count=len(values)))
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind not in "mM"
        return cls(values.to_numpy() if is_plain else values.array)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        codes, values = self.distinct
        return map(values.__getitem__, codes.tolist())

    def __getitem__(self, row: int | np.integer[Any]) -> Any:
        return self.array[row]

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(self.array[rows])

    def sample(self, size: int = _SAMPLE) -> list[Any]:
        """Evenly spaced cells."""
        cells: list[Any] = self.array[:: len(self) // size + 1].tolist()
        return cells

    @property
    def numbers(self) -> NDArray[np.float64] | None:
        """The cells, if their type is one of numbers."""
        if self.array.dtype.kind not in "fiu":
            return None
        if isinstance(self.array, np.ndarray):
            return self.array.astype(np.float64)
        return np.asarray(self.array.to_numpy(np.float64, na_value=np.nan))

    @cached_property
    def text(self) -> Any:
        """An Arrow array of the cells, if all of them are text or absent."""
        if self.array.dtype.kind not in "OU" or isinstance(self.array.dtype, pd.CategoricalDtype):
            return None
        try:
            text = pa.array(self.array, from_pandas=True)
        except (pa.ArrowException, ValueError, TypeError, OverflowError):
            return None
        return text if pa.types.is_string(text.type) or pa.types.is_large_string(text.type) else None

    @cached_property
    def factorized(self) -> tuple[NDArray[np.intp], Self]:
        """Each cell's position among the distinct cells, and those."""
        try:
            codes, values = pd.factorize(self.array, use_na_sentinel=False)
        except (TypeError, NotImplementedError):  # lists or other containers in the cells
            codes, values = pd.factorize(np.array([str(cell) for cell in self.array], dtype=object))
        return codes, type(self)(values)

    @cached_property
    def distinct(self) -> tuple[NDArray[np.intp], list[Any]]:
        codes, values = self.factorized
        return codes, values.array.tolist()

    def map(self, function: Callable[[Any], Any], dtype: DTypeLike = object) -> NDArray[Any]:
        codes, values = self.distinct
        return np.fromiter(map(function, values), dtype=dtype, count=len(values))[codes]

    def blank(self) -> NDArray[np.bool_]:
        if self.text is not None:
            return np.asarray(pc.fill_null(pc.equal(pc.utf8_trim_whitespace(self.text), ""), True))
        return self.map(is_blank, bool) if self.array.dtype == object else np.asarray(pd.isna(self.array))

    def is_empty(self) -> bool:
        return all(map(is_missing, self.sample())) and all(map(is_missing, self.distinct[1]))
