"""The numbers that make up a surface, and the JSON text that they are saved as."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from charlier._arguments import Floats, as_count, as_float, as_floats, shown
from charlier._errors import InputError
from charlier._storage import FORMAT, check_format, parse_json

# Ten thousand expiries, which is the most that a chain has, take a quarter of this.
_MAX_CHARACTERS = 200_000_000
_MAX_CELLS = 10_000


class Grid(NamedTuple):
    """charlier::KnotGrid."""

    width: float
    step: float
    cells: int


class Numbers(NamedTuple):
    """charlier::SurfaceData, which checks them."""

    spot: float
    expiries: Floats
    forwards: Floats
    discounts: Floats
    grid: Grid
    vols: Floats
    calendar: bool


class Report(NamedTuple):
    """What is remembered of the fit."""

    title: str
    inside_spread: float
    rmse: float
    notes: tuple[str, ...]


def to_text(numbers: Numbers, report: Report) -> str:
    surface = {name: np.asarray(value).tolist() for name, value in numbers._asdict().items()}
    fit = report._asdict() | {
        name: None for name in ("inside_spread", "rmse") if math.isnan(getattr(report, name))
    }
    return json.dumps({"format": FORMAT, **fit, "surface": surface | {"grid": numbers.grid._asdict()}})


def from_text(text: str | bytes) -> tuple[Numbers, Report]:
    stored = parse_json(text, "surface", _MAX_CHARACTERS)
    check_format(_fields(stored, "it", "format", "surface")["format"])
    return _numbers(_fields(stored["surface"], '"surface"', *Numbers._fields)), _report(stored)


def _fields(stored: object, what: str, *names: str) -> dict[str, Any]:
    for name in names:
        if not isinstance(stored, dict) or name not in stored:
            raise InputError(f'not a saved surface: {what} needs "{name}"')
    assert isinstance(stored, dict)
    return stored


def _numbers(stored: dict[str, Any]) -> Numbers:
    grid = _fields(stored["grid"], '"grid"', *Grid._fields)
    arrays = {name: as_floats(stored[name], name) for name in ("expiries", "forwards", "discounts", "vols")}
    for name, array in arrays.items():
        if array.shape[:1] != (arrays["expiries"].size + (name == "vols"),) or array.ndim != 1 + (
            name == "vols"
        ):
            wanted = "a row for each expiry, and one more" if name == "vols" else "a number for each expiry"
            raise InputError(f'not a saved surface: "{name}" needs {wanted}; got the shape {array.shape}')
    if not isinstance(stored["calendar"], bool):
        raise InputError(f'not a saved surface: "calendar" is true or false, got {shown(stored["calendar"])}')
    width, step = (as_float(grid[name], name) for name in ("width", "step"))
    return Numbers(
        spot=as_float(stored["spot"], "spot"),
        grid=Grid(width, step, as_count(grid["cells"], "cells", 1, _MAX_CELLS)),
        calendar=stored["calendar"],
        **arrays,
    )


def _report(stored: dict[str, Any]) -> Report:
    title, notes = stored.get("title", ""), stored.get("notes", [])
    if not isinstance(notes, list) or not all(isinstance(each, str) for each in [title, *notes]):
        raise InputError('not a saved surface: "title" is text, and "notes" a list of text')
    inside, rmse = (
        math.nan if stored.get(name) is None else as_float(stored[name], name)
        for name in ("inside_spread", "rmse")
    )
    return Report(title, inside, rmse, tuple(notes))
