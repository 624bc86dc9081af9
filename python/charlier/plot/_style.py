"""What all the pictures share: colours, sizes, axes, and the way that numbers are written."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from charlier._arguments import Floats

MARKET, MODEL, FAULT, GUIDE = "#3b6ea5", "#d1495b", "black", "grey"
COLOURS = "viridis"
# About a point every two pixels of a panel, so that curves look smooth.
POINTS = 161
SINGLE_INCHES = (7.2, 4.5)
_DPI = 110
# Of text in the medium size. Then, in inches: a line of it, a heading, and the room for a label at the left edge.
_CHARACTERS_AN_INCH = 11
_LINE, HEADING, _EDGE = 0.19, 0.4, 0.35
# Values that span more than this factor get a logarithmic axis, on which the low ones stay readable.
_LINEAR_SPAN = 3.0


def new_figure(figure: Figure | None, inches: tuple[float, float]) -> Figure:
    return Figure(figsize=inches, dpi=_DPI, layout="constrained") if figure is None else figure


def tidy(axes: Axes) -> Axes:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize="small")
    return axes


class Page:
    """A figure laid out in inches from the top, which is quick for many panels and leaves no label to chance."""

    def __init__(self, figure: Figure | None, width: float, body: float, headlines: Iterable[str]) -> None:
        # Wrapped here, since Matplotlib's own wrapping reads dollar signs as mathematics.
        lines = [part for line in headlines for part in textwrap.wrap(line, int(_CHARACTERS_AN_INCH * width))]
        self._used = _LINE * (len(lines) + 0.7)
        self._width, self._height = width, self._used + body
        self.figure = Figure(figsize=(width, self._height), dpi=_DPI) if figure is None else figure
        if isinstance(self.figure, Figure):  # and not a part of one
            self.figure.set_layout_engine("none")
        top = 1 - 0.5 * _LINE / self._height
        self.figure.suptitle("\n".join(lines), y=top, fontsize="medium", parse_math=False)

    def heading(self, text: str) -> None:
        self._used += HEADING
        self.figure.text(
            0.5, 1 - (self._used - _LINE / 2) / self._height, text, ha="center", parse_math=False
        )

    def row(
        self, count: int, columns: int, height: float, margins: tuple[float, float, float, float]
    ) -> list[Axes]:
        """The next `height` inches. Each axes has these margins: left, right, above and below."""
        left, right, above, below = margins
        cells = self.figure.add_gridspec(
            1,
            columns,
            left=(_EDGE + left) / self._width,
            right=1 - right / self._width,
            top=1 - (self._used + above) / self._height,
            bottom=1 - (self._used + height - below) / self._height,
            wspace=(left + right) / ((self._width - _EDGE) / columns - left - right),
        )
        self._used += height
        return [tidy(self.figure.add_subplot(cells[column])) for column in range(count)]


def term(expiry: float) -> str:
    days = round(expiry * 365, 1 if expiry < 0.01 else 0)
    count, unit = (days, "day") if expiry < 1 else (round(expiry, 1), "year")
    if days < 1:
        count, unit = float(f"{expiry * 365 * 24:.2g}"), "hour"
    return f"{count:g} {unit}{'' if count == 1 else 's'}"


def percent(vol: float, _: object = None) -> str:
    return f"{100 * vol:.6g}%"


def error_and_share(rmse: float, inside: float, *, is_normal: bool = False) -> str:
    """The share is rounded down, so that 100% means all. A normal vol is in units of price."""
    share = "" if math.isnan(inside) else f", {math.floor(1000 * inside) / 10:g}% inside the spread"
    error = f"{rmse:.2g}" if is_normal else f"{1e4 * rmse:.{1 if rmse < 1e-3 else 0}f} bp"
    return f"rmse {error}{share}"


def shades(count: int) -> Any:
    return colormaps[COLOURS](np.linspace(0.0, 0.85, count))


def evenly(count: int, most: int) -> list[int]:
    """Up to `most` of `count` places, the first and the last among them."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most)).tolist()]


def round_numbers(marks: Floats) -> list[float]:
    """The roundest number near each of some rising marks, within a quarter of the way to the next."""
    gaps = np.diff(marks)
    leeways = np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps)) / 4
    numbers = []
    for mark, leeway in zip(marks.tolist(), leeways.tolist(), strict=True):
        power = 10.0 ** math.floor(math.log10(2 * leeway))
        candidates = (
            round(mark / unit) * unit for unit in (100 * power, 10 * power, 5 * power, 2 * power, power)
        )
        numbers.append(float(f"{min(candidates, key=lambda near: abs(near - mark) > leeway):.12g}"))
    return numbers


def set_ticks(axis: Axis, ticks: Iterable[float], formatter: Any) -> None:
    axis.set_major_locator(FixedLocator(list(ticks)))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(formatter)


def vol_axis(axes: Axes, *, is_normal: bool = False) -> None:
    """For axes whose vols are drawn."""
    formatter: Any = "{x:.4g}" if is_normal else percent
    low, high = axes.dataLim.intervaly
    if 0 < _LINEAR_SPAN * low < high:
        axes.set_yscale("log")
        set_ticks(axes.yaxis, round_numbers(np.geomspace(1.1 * low, high / 1.1, 5)), formatter)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(formatter)
