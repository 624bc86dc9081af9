"""From what users pass to the arrays that the native module reads, and back."""

import numbers
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Kinds: TypeAlias = str | ArrayLike

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
KIND_NUMBERS = {name: number for number, name in enumerate(KINDS)}
_KIND_ARRAYS = {name: np.array(number, dtype=np.uint8) for name, number in KIND_NUMBERS.items()}
DENSITY = np.array(len(KINDS), dtype=np.uint8)

# A value in a message is cut to this many characters, which keeps the message to a line or two.
_SHOWN_LENGTH = 60

_FLOAT = np.dtype(np.float64)


def as_float(value: object, name: str) -> float:
    """One real number, from any of Python's or NumPy's types for one."""
    if type(value) is float:
        return value
    if isinstance(value, float) or (type(value) is int and -(2**63) < value < 2**63):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Number) and not isinstance(value, bool | complex | np.complexfloating):
        try:
            return float(value)  # type: ignore[arg-type]
        except (OverflowError, TypeError, ValueError):
            pass
    raise InputError(f"{name} must be a number, got {shown(value)}")


def as_count(value: object, name: str, lowest: int, highest: int) -> int:
    """A whole number in a range."""
    if (type(value) is int or isinstance(value, np.integer)) and lowest <= value <= highest:
        return int(value)
    raise InputError(f"{name} must be a whole number from {lowest} to {highest}, got {shown(value)}")


def as_floats(values: object, name: str) -> Floats:
    """An aligned float64 array. One that is already so is not copied, whatever its strides."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.aligned:
        return values
    if type(values) is float:
        return np.array(values)
    try:
        if _is_pandas(values) and getattr(getattr(values, "dtype", None), "kind", "") in "fiu":
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)  # type: ignore[attr-defined]
        elif hasattr(values, "filled") and np.asarray(values).dtype.kind in "fiu":  # a masked array
            values = np.ma.asarray(values, dtype=np.float64).filled(np.nan)
        array = np.asarray(values)
        plain = array.dtype.kind in "fiu"
        if plain or (array.dtype.kind == "O" and values is not None and all(map(_is_number, array.flat))):
            return np.require(array, np.float64, "A")
    except (OverflowError, TypeError, ValueError):
        pass
    raise InputError(f"{name} must be a number or an array of numbers, got {shown(values)}")


def check_expiries(expiries: Floats) -> None:
    """NaN passes: it stands for a missing value, and gives NaN."""
    for expiry in expiries[(expiries < 0) | np.isinf(expiries)]:
        raise InputError(f"expiry must be finite and at least 0, got {expiry}")


def as_kinds(kind: object) -> NDArray[np.uint8]:
    """The numbers of charlier::Kind."""
    if isinstance(kind, str) and kind in _KIND_ARRAYS:
        return _KIND_ARRAYS[kind]
    try:
        names = np.asarray(kind)
        text = names.dtype.kind == "U" and names.dtype.isnative and names.flags.aligned
        codes = _core.kind_numbers(names if text else np.require(names, object, "A"), KINDS)
        if codes.max(initial=0) < len(KINDS):
            return codes
        kind = names[codes == len(KINDS)].tolist()[0]
    except (TypeError, ValueError):
        pass
    raise InputError(f"kind must be one of {', '.join(KINDS)}; got {shown(kind)}")


def like_inputs(result: NDArray[Any], *inputs: Any) -> Any:
    """A scalar if the result has no axes, a pandas Series if an input of its shape was one, or the array itself."""
    if result.ndim == 0:
        return result.item()
    if result.ndim == 1 and "pandas" in sys.modules:
        indexes = [x.index for x in inputs if _is_pandas(x) and x.shape == result.shape]
        if indexes:
            index = indexes[0]
            if not all(index.equals(other) for other in indexes[1:]):
                raise InputError("the pandas Series have different indexes: align them, or pass their values")
            return sys.modules["pandas"].Series(result, index=index, copy=False)
    return result


def shown(value: object) -> str:
    """A value as a message shows it: on one line, and cut short if it is long."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # an integer with thousands of digits
        return f"a huge {type(value).__name__}"
    return text if len(text) <= _SHOWN_LENGTH else f"{text[: _SHOWN_LENGTH - 3]}..."


def _is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(value, getattr(pandas, "Series", ()))


def _is_number(value: object) -> bool:
    return value is None or (isinstance(value, numbers.Number) and not isinstance(value, bool | complex))
