"""Which method answers under `Auto`: a call at the money, by expiry and tolerance, for each built-in model."""

from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import charlier as ch
from support import cases

COLOURS = {
    "small_time": "#0072b2",
    "adjoint": "#8fd0f5",
    "exact": "#009e73",
    "fourier": "#f0c808",
    "finite_difference": "#d55e00",
    "warns": "#222222",
}
EXPIRIES = np.geomspace(1 / 365, 30, 24)
DIGITS = np.arange(3, 8)
TICKS = {"1d": 1 / 365, "1m": 1 / 12, "1y": 1, "30y": 30}


def answers(name, tol):
    pricer = cases.pricer(name, ch.Auto(tol))
    result = pricer.evaluate(pricer.forward(EXPIRIES), EXPIRIES)
    return [
        list(COLOURS).index(label)
        for label in np.where(result.error <= tol * pricer.spot, result.method, "warns")
    ]


def draw(folder: Path) -> None:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    *panels, key = figure.subplots(4, 6, sharey=True).ravel()
    colours, used = ListedColormap(list(COLOURS.values())), set()
    for name, panel in zip(cases.BUILT_IN, panels, strict=True):
        cells = np.array([answers(name, 10.0**-digits) for digits in DIGITS])
        used.update(cells.ravel())
        panel.pcolormesh(np.log(EXPIRIES), -DIGITS, cells, cmap=colours, vmin=-0.5, vmax=len(COLOURS) - 0.5)
        panel.set_title(name, fontsize="medium")
        panel.set_xticks(np.log(list(TICKS.values())), TICKS)
        panel.set_yticks(-DIGITS[::2], [f"1e-{digits}" for digits in DIGITS[::2]])
    patches = [
        Patch(color=colour, label=label) for n, (label, colour) in enumerate(COLOURS.items()) if n in used
    ]
    key.legend(handles=patches, loc="center", frameon=False)
    key.set_axis_off()
    figure.supxlabel("expiry", fontsize="medium")
    figure.supylabel("tolerance, as a share of the spot", fontsize="medium")
    figure.savefig(folder / "methods.png", dpi=80)
