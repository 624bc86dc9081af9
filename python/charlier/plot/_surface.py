"""A surface at a glance: its vols, local vols, densities and term structure, over its fit to the quotes."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from charlier._arguments import Floats, shown
from charlier._errors import InputError
from charlier.plot import _style as style
from charlier.plot._smiles import PANEL_WIDTH, Panels
from charlier.surface import Surface

_COLUMNS = 4
# In inches. The margins are left, right, above and below.
_TOP_HEIGHT, _TOP_MARGINS = 3.8, (0.55, 0.15, 0.35, 0.55)
# In at-the-money standard deviations, in which a day's smile and a year's have the same width.
_DEVIATIONS = np.linspace(-4.0, 4.0, style.POINTS)
_ACROSS = "standard deviations from the forward"
# The maps have this many rows, and start at least these factors before the first expiry and the last.
_ROWS, _EARLIER, _LEAST_SPAN = 240, 1.5, 8.0
_MOST_DENSITIES, _MOST_TERMS = 6, 10
_DAY = 1 / 365
_TERMS = {"1h": _DAY / 24, "6h": _DAY / 4, "1d": _DAY, "3d": 3 * _DAY, "1w": 7 * _DAY, "2w": 14 * _DAY}
_TERMS |= {"1m": 1 / 12, "3m": 0.25, "6m": 0.5, "1y": 1.0, "2y": 2.0, "5y": 5.0, "10y": 10.0, "30y": 30.0}


def surface(surface: Surface, *, panels: int = 8, figure: Figure | None = None) -> Figure:
    """Implied vol, local vol, densities and term structure, and the fit against bid and ask for some slices.

    A surface from JSON has no quotes, and gets the first four only.
    """
    if not isinstance(surface, Surface):
        raise InputError(f"surface must be a Surface from fit_surface, got {shown(surface)}")
    chosen = None if surface.chain is None else Panels(surface.chain, surface, None, panels)
    width = PANEL_WIDTH * _COLUMNS
    columns = min(len(chosen.panels), _COLUMNS) if chosen else _COLUMNS
    body = _TOP_HEIGHT + (style.HEADING + chosen.height(columns) if chosen else 0.0)
    page = style.Page(figure, width, body, [surface.summary])

    expiries = surface.expiries
    times = np.geomspace(min(expiries[0] / _EARLIER, expiries[-1] / _LEAST_SPAN), expiries[-1], _ROWS)
    levels = _levels(surface, times)
    maps = {"Implied vol": surface.implied_vol(levels, times[:, None])}
    if surface.calendar:
        maps["Local vol"] = surface.local_vol(levels, times[:, None])
    *for_maps, for_densities, for_terms = page.row(len(maps) + 2, len(maps) + 2, _TOP_HEIGHT, _TOP_MARGINS)
    for axes, (title, vols) in zip(for_maps, maps.items(), strict=True):
        _draw_map(axes, title, times, vols)
    _draw_densities(for_densities, surface)
    _draw_terms(for_terms, surface, times)
    if chosen:
        page.heading(": ".join(filter(None, ["Fit against bid and ask", chosen.choice])))
        chosen.draw(page, columns)
    return page.figure


def _levels(surface: Surface, times: Floats) -> Floats:
    """A row for each time."""
    forward = surface.forward(times)
    deviation = surface.implied_vol(forward, times) * np.sqrt(times)
    return np.asarray(forward[:, None] * np.exp(deviation[:, None] * _DEVIATIONS))


def _term_axis(axis: Axis, times: Floats) -> None:
    names = {time: name for name, time in _TERMS.items() if times[0] <= time <= times[-1]}
    if len(names) < 2:
        names = {time: f"{time / _DAY:.3g}d" for time in (times[0], times[-1])}
    elif len(names) > _MOST_TERMS:
        names = dict(list(names.items())[::2])
    style.set_ticks(axis, names, lambda time, _: names.get(time, ""))


def _draw_map(axes: Axes, title: str, times: Floats, vols: Floats) -> None:
    """A flat surface still gets a range of colours."""
    least_span = 1.02
    low, high = np.quantile(vols, [0.005, 0.995]) * [1 / least_span, least_span]
    mesh = axes.pcolormesh(
        _DEVIATIONS, times, vols, norm=LogNorm(low, high), cmap=style.COLOURS, rasterized=True
    )
    axes.set(yscale="log", ylim=(times[0], times[-1]))
    _term_axis(axes.yaxis, times)
    _name(axes, title, _ACROSS, "expiry")
    bar = axes.figure.colorbar(mesh, ax=axes, fraction=0.17, pad=0.02)
    marks = low * (high / low) ** np.linspace(0.08, 0.92, 6)
    style.set_ticks(bar.ax.yaxis, style.round_numbers(marks), style.percent)
    bar.ax.tick_params(labelsize="small")


def _draw_densities(axes: Axes, surface: Surface) -> None:
    count = surface.expiries.size
    times = surface.expiries[style.evenly(count, _MOST_DENSITIES)]
    for time, levels, shade in zip(times, _levels(surface, times), style.shades(times.size), strict=True):
        deviation = math.log(levels[1] / levels[0]) / (_DEVIATIONS[1] - _DEVIATIONS[0])
        density = surface.density(levels, time) * levels * deviation
        axes.plot(_DEVIATIONS, density, color=shade, linewidth=1.2, label=style.term(time))
    axes.legend(fontsize="small", frameon=False, handlelength=1)
    _name(axes, "Density" + f", {times.size} of {count} expiries" * (times.size < count), _ACROSS, "")


def _draw_terms(axes: Axes, surface: Surface, times: Floats) -> None:
    for at, look in ((times, "-"), (surface.expiries, "o")):
        curves = {
            "variance swap": (style.MODEL, np.sqrt(surface.variance_swap(at))),
            "at the money": (style.MARKET, surface.implied_vol(surface.forward(at), at)),
        }
        for label, (colour, vols) in curves.items():
            axes.plot(
                at, vols, look, color=colour, linewidth=1.2, markersize=2.5, label=label * (look == "-")
            )
    axes.set_xscale("log")
    _term_axis(axes.xaxis, times)
    style.vol_axis(axes)
    axes.legend(fontsize="small", frameon=False)
    _name(axes, "Term structure", "expiry", "vol")


def _name(axes: Axes, title: str, across: str, up: str) -> None:
    axes.set_title(title, y=1.0, fontsize="medium")
    axes.set_xlabel(across, fontsize="small")
    axes.set_ylabel(up, fontsize="small")
