"""When an option may be exercised, and the cash dividends of its underlying."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats, as_floats, refuse_times, shown
from ._errors import InputError

CashDividends: TypeAlias = Iterable[tuple[float, float]] | Mapping[float, float] | ArrayLike


@dataclass(frozen=True, init=False, repr=False)
class Bermudan:
    """Exercise at these times, in years from today, and at the expiry. Times after an option's expiry are ignored.

    >>> Bermudan([0.25, 0.5])
    Bermudan([0.25, 0.5])
    """

    times: tuple[float, ...]

    def __init__(self, times: ArrayLike) -> None:
        array = np.atleast_1d(as_floats(times, "Bermudan: times"))
        if array.ndim != 1:
            raise InputError(f"Bermudan: times must be a list of numbers, got the shape {array.shape}")
        values = tuple(array.tolist())
        for place, (before, time) in enumerate(itertools.pairwise((-1.0, *values))):
            if not 0 <= time < math.inf:
                raise InputError(
                    f"Bermudan: times must be finite and at least 0, got {time} at position {place}"
                )
            if time <= before:
                raise InputError(
                    f"Bermudan: times must be in increasing order, got {time} after {before} at position {place}"
                )
        object.__setattr__(self, "times", values)

    def __repr__(self) -> str:
        return f"Bermudan({list(self.times)})"


Bermudan.__module__ = "charlier"

Exercise: TypeAlias = Literal["european", "american"] | Bermudan


class Rights(NamedTuple):
    """An exercise as the native module takes it."""

    american: bool
    times: tuple[float, ...]

    @property
    def is_early(self) -> bool:
        return self.american or bool(self.times)


EUROPEAN = Rights(american=False, times=())
_RIGHTS = {"european": EUROPEAN, "american": Rights(american=True, times=())}


def as_rights(exercise: object) -> Rights:
    if isinstance(exercise, str) and exercise.lower() in _RIGHTS:
        return _RIGHTS[exercise.lower()]
    if isinstance(exercise, Bermudan):
        return Rights(american=False, times=exercise.times)
    raise InputError(f'exercise must be "european", "american" or ch.Bermudan(times); got {shown(exercise)}')


def as_cash_dividends(dividends: Any) -> tuple[tuple[float, float], ...]:
    """Pairs of a time and an amount, in order of time. A mapping or a pandas Series is from times to amounts."""
    if dividends is None or (type(dividends) in (tuple, list) and not dividends):
        return ()
    pairs = dividends
    if hasattr(dividends, "items") and not hasattr(dividends, "columns"):
        pairs = list(dividends.items())
    elif (
        isinstance(dividends, Iterable)
        and not hasattr(dividends, "__array__")
        and not isinstance(dividends, str)
    ):
        pairs = list(dividends)
    table = _table(pairs)
    if table is None:
        raise InputError(
            f"cash_dividends must be pairs of a time in years and an amount, such as [(0.25, 0.8)]; "
            f"got {shown(dividends)}"
        )
    rows = table.tolist()
    for place, row in enumerate(rows):
        for name, value in zip(("time", "amount"), row, strict=True):
            if not 0 <= value < math.inf:
                raise InputError(
                    f"cash_dividends: each {name} must be finite and at least 0, got {value} at position {place}"
                )
    return tuple(sorted(map(tuple, rows)))


def _table(pairs: object) -> Floats | None:
    try:
        table = as_floats(pairs, "cash_dividends")
    except InputError:
        refuse_times(pairs, "cash_dividends: a time")
        return None
    return table.reshape(-1, 2) if table.size == 0 or table.shape[1:] == (2,) else None
