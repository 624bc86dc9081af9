"""From what users pass to the arrays that the native module reads, and back."""

import datetime as dt
import numbers
import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Kinds: TypeAlias = str | ArrayLike

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
# By each spelling in lower case.
KIND_NUMBERS = {name: number for number, name in enumerate(KINDS)} | {"c": 0, "p": 1}
_KIND_ARRAYS = {name: np.array(number, dtype=np.uint8) for name, number in KIND_NUMBERS.items()}
DENSITY = np.array(len(KINDS), dtype=np.uint8)

# A value in a message is cut to this many characters, which keeps the message to a line or two.
_SHOWN_LENGTH = 60

_FLOAT = np.dtype(np.float64)
# The usual arguments, which are known at a glance to have no labels.
_UNLABELLED = frozenset({np.ndarray, float, int, str, np.float64})


def is_number(value: object) -> bool:
    """Whether this is one real number. NumPy counts its durations among the integers, whatever their unit."""
    return isinstance(value, numbers.Number) and not isinstance(
        value, bool | complex | np.complexfloating | np.timedelta64
    )


def as_float(value: object, name: str) -> float:
    """One real number, from any of Python's or NumPy's types for one."""
    if type(value) is float:
        return value
    if isinstance(value, float) or (type(value) is int and -(2**63) < value < 2**63):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item() if value.dtype.kind in "fiu" else value[()]
    if is_number(value):
        try:
            return float(value)  # type: ignore[arg-type]
        except (OverflowError, TypeError, ValueError):
            pass
    refuse_times(value, name)
    raise InputError(f"{name} must be a number, got {shown(value)}")


def as_count(value: object, name: str, lowest: int, highest: int) -> int:
    """A whole number in a range."""
    if (
        type(value) is int or (isinstance(value, np.integer) and is_number(value))
    ) and lowest <= value <= highest:
        return int(value)
    raise InputError(f"{name} must be a whole number from {lowest} to {highest}, got {shown(value)}")


def as_floats(values: object, name: str) -> Floats:
    """An aligned float64 array. One that is already so is not copied, whatever its strides."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.aligned:
        return values
    if type(values) is float:
        return np.array(values)
    if type(values) is int and -(2**63) < values < 2**63:
        return np.array(float(values))
    try:
        if _is_a(values, "pandas", "Series") and getattr(getattr(values, "dtype", None), "kind", "") in "fiu":
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)  # type: ignore[attr-defined]
        elif hasattr(values, "filled") and np.asarray(values).dtype.kind in "fiu":  # a masked array
            values = np.ma.asarray(values, dtype=np.float64).filled(np.nan)
        array = np.asarray(values)
        # Where durations stand beside numbers, in a list of arrays or in a Polars frame, they have become numbers too.
        if array.dtype.kind in "fiu":
            is_numeric = array.ndim < 2 or not hasattr(values, "dtypes") or not _holds_time(values)
        else:
            is_numeric = (
                array.dtype.kind == "O"
                and values is not None
                and all(each is None or is_number(each) for each in array.flat)
                and (array.ndim < 2 or not _holds_time(values))
            )
        if is_numeric:
            return np.require(array, np.float64, "A")
    except (OverflowError, TypeError, ValueError):
        pass
    refuse_times(values, name)
    raise InputError(f"{name} must be a number or an array of numbers, got {shown(values)}")


def refuse_times(value: object, name: str) -> None:
    """Raises if there is a duration or a date anywhere in an argument."""
    if _holds_time(value):
        advice = '; times are in years, so divide a duration by np.timedelta64(365, "D")' * ("expir" in name)
        raise InputError(f"{name} must be a number, not a duration or a date: got {shown(value)}{advice}")


def check_expiries(expiries: Floats) -> None:
    """NaN passes: it stands for a missing value, and gives NaN."""
    refuse_any(expiries, (expiries < 0) | np.isinf(expiries), "expiry must be finite and at least 0")


def refuse_any(values: Floats, is_invalid: Any, rule: str) -> None:
    """Raises for the first invalid value, with its position."""
    if is_invalid.any():
        flat = int(is_invalid.argmax())
        raise InputError(f"{rule}, got {values.flat[flat]}{position(flat, values.shape)}")


def position(flat: int, shape: tuple[int, ...]) -> str:
    """Where a value stands in an array, as the end of a message. Nothing for a single number."""
    index = tuple(map(int, np.unravel_index(flat, shape)))
    return f" at position {index[0] if len(index) == 1 else index}" if index else ""


def kind_name(kind: object) -> str | None:
    """The one of KINDS that this spells, in any letter case and with "c" and "p" for short."""
    number = KIND_NUMBERS.get(kind.lower()) if isinstance(kind, str) else None
    return None if number is None else KINDS[number]


def as_kinds(kind: object) -> NDArray[np.uint8]:
    """The numbers of charlier::Kind."""
    if isinstance(kind, str):
        return _KIND_ARRAYS[kind if kind in _KIND_ARRAYS else _known_kind(kind)]
    try:
        names = np.asarray(kind)
        text = names.dtype.kind == "U" and names.dtype.isnative and names.flags.aligned
        codes = _core.kind_numbers(names if text else np.require(names, object, "A"), KINDS)
        if codes.max(initial=0) < len(KINDS):
            return codes
        is_other = codes == len(KINDS)
        others = names[is_other].tolist()
        spellings = dict.fromkeys(others)
    except (TypeError, ValueError):
        raise _unknown_kind(kind) from None
    known = {spelling: KIND_NUMBERS[_known_kind(spelling)] for spelling in spellings}
    codes[is_other] = [known[spelling] for spelling in others]
    return codes


def check_labels(*inputs: object) -> None:
    """Refuses pandas objects whose labels differ along an axis that broadcasting would pair by position.

    An axis of one label that is stretched over a longer one pairs nothing: its value holds for all.
    """
    labelled = [pair for value in inputs if type(value) not in _UNLABELLED for pair in _labelled_axes(value)]
    for axis in dict(labelled):
        indexes = [index for place, index in labelled if place == axis]
        indexes = [index for index in indexes if len(index) != 1] or indexes
        for other in indexes[1:]:
            if not indexes[0].equals(other):
                raise InputError(
                    f"the pandas arguments have different indexes or columns ({_difference(indexes[0], other)}): "
                    "align them, or pass .to_numpy() to pair them by position"
                )


def like_inputs(result: NDArray[Any], *inputs: Any) -> Any:
    """A scalar if the result has no axes, a pandas Series if an input of its shape was one, or the array itself.

    The inputs were broadcast together, so their labels must agree.
    """
    if result.ndim == 0:
        return result.item()
    for value in inputs:
        if type(value) not in _UNLABELLED and _labelled_axes(value):
            break
    else:
        return result
    check_labels(*inputs)
    for value in inputs:
        if _is_a(value, "pandas", "Series") and value.shape == result.shape:
            return sys.modules["pandas"].Series(result, index=value.index, copy=False)
    return result


def shown(value: object) -> str:
    """A value as a message shows it: on one line, and cut short if it is long."""
    try:
        text = " ".join(repr(value).split())
    except ValueError:  # an integer with thousands of digits
        return f"a huge {type(value).__name__}"
    return text if len(text) <= _SHOWN_LENGTH else f"{text[: _SHOWN_LENGTH - 3]}..."


def _known_kind(kind: object) -> str:
    if name := kind_name(kind):
        return name
    raise _unknown_kind(kind)


def _unknown_kind(kind: object) -> InputError:
    return InputError(f"kind must be one of {', '.join(KINDS)}; got {shown(kind)}")


def _is_a(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: a module that is not loaded has made no objects."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _labelled_axes(value: Any) -> list[tuple[int, Any]]:
    """Each pandas index in an argument, with its axis counted from the last, as broadcasting counts."""
    if isinstance(value, (list, tuple)):
        has_rows = len(value) > 0 and not isinstance(value[0], (float, int, str))
        return [pair for row in value for pair in _labelled_axes(row)] if has_rows else []
    if _is_a(value, "pandas", "Series"):
        return [(-1, value.index)]
    return [(-2, value.index), (-1, value.columns)] if _is_a(value, "pandas", "DataFrame") else []


def _difference(first: Any, second: Any) -> str:
    for position, (one, other) in enumerate(zip(first.tolist(), second.tolist(), strict=False)):
        if not first[position : position + 1].equals(second[position : position + 1]):
            return f"{shown(one)} meets {shown(other)} at position {position}"
    return f"{len(first)} labels meet {len(second)}"


def _holds_time(argument: object) -> bool:
    """Whether an argument is a duration or a date, or has one in it at any depth."""
    waiting: list[Any] = [argument]
    seen: dict[int, object] = {}  # a list may contain itself
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, dt.date | dt.time | dt.timedelta) or _is_a(value, "pandas", "Period"):
            return True
        if isinstance(value, list | tuple | Mapping):
            waiting.extend(value.values() if isinstance(value, Mapping) else value)
        elif _is_a(value, "polars", "DataFrame"):
            waiting.extend(value.get_columns())
        elif hasattr(type(value), "__array__"):
            array = np.asarray(value)
            if array.dtype.kind in "mM":
                return True
            if array.dtype.kind == "O":
                waiting.extend(array.flat)
    return False
