"""The inputs that a call's options bring with them, in place of the Pricer's own."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats, as_floats, position, shown
from ._errors import InputError
from ._model import Model, ParameterError

Parameters = Mapping[str, ArrayLike]


class Book(NamedTuple):
    # For the native module: each input's name, its index among a formula's inputs, and its values.
    columns: list[tuple[str, int, Floats]]
    # As the caller gave them, with any labels.
    given: list[Any]

    def refusal(self, cause: str, flat: int, options: tuple[Any, ...]) -> InputError:
        """The error for the option at a flat index, with the position in the array that the cause names."""
        shape = np.broadcast_shapes(*(array.shape for array in (*options, *(c[2] for c in self.columns))))
        arrays = [array for name, _, array in self.columns if re.search(rf": {re.escape(name)} must", cause)]
        if not arrays or arrays[0].ndim == 0:
            is_array = any(array.ndim for _, _, array in self.columns)
            return InputError(cause + position(flat, shape) * is_array)
        places = np.arange(arrays[0].size).reshape(arrays[0].shape)
        return InputError(cause + position(int(np.broadcast_to(places, shape).flat[flat]), places.shape))


def read_book(model: Model, market: Mapping[str, Any], parameters: Parameters | None) -> Book | None:
    """`market` has the spot, the rate and the dividend in that order, each None to keep the Pricer's."""
    known = list(model._info.bounds)
    named: list[tuple[str, int, Any]] = []
    if parameters is not None:
        if not hasattr(parameters, "keys"):
            raise InputError(f"parameters must map names to values, got {shown(parameters)}")
        for name in parameters.keys():  # noqa: SIM118, as a data frame or a Series may stand for a mapping
            if name not in known:
                raise ParameterError(
                    f"{type(model).__name__} has no parameter {shown(name)}; its parameters are {', '.join(known)}"
                )
            named.append((name, known.index(name), parameters[name]))
    named += [
        (name, len(known) + n, value) for n, (name, value) in enumerate(market.items()) if value is not None
    ]
    columns = [(name, index, as_floats(value, name)) for name, index, value in named]
    return Book(columns, [value for _, _, value in named]) if named else None
