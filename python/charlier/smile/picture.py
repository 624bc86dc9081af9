"""The picture behind `charlier smile --plot`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from .._errors import AccuracyWarning
from .shapes import Smile

if TYPE_CHECKING:
    import pandas as pd

# More expiries than this cannot be read in one picture, so an even spread of them is drawn.
_MOST_PANELS = 12
_COLUMNS = 4


def market_fit_and_density(fits: Sequence[tuple[str, Smile, pd.DataFrame]]) -> Figure:
    """For each title, smile and its quotes: the fit against bid and ask, with its density beneath."""
    shown = [fits[i] for i in np.linspace(0, len(fits) - 1, min(len(fits), _MOST_PANELS)).round().astype(int)]
    columns = min(len(shown), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(max(3.6 * columns, 6), 4.2 * rows), layout="constrained")
    cells = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 2] * rows)
    for index, (title, smile, quotes) in enumerate(shown):
        row, column = divmod(index, columns)
        above = figure.add_subplot(cells[2 * row, column])
        below = figure.add_subplot(cells[2 * row + 1, column], sharex=above)
        k = np.linspace(*smile.fitted_range, 400)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # no positive vol shows as a gap
            vol, density = smile.implied_vol(k), smile.density(k)
        strikes = quotes["log_moneyness"]
        above.vlines(
            strikes, 100 * quotes["bid_vol"], 100 * quotes["ask_vol"], color="0.7", label="bid to ask"
        )
        above.plot(strikes, 100 * quotes["implied_vol"], ".", color="0.2", markersize=3, label="mid")
        above.plot(k, 100 * vol, linewidth=1, label=f"{smile.form} fit")
        above.set_title(f"{title}: {1e4 * smile.rmse:.1f} bp", fontsize="medium", parse_math=False)
        above.tick_params(labelbottom=False)
        below.axhline(0, color="0.7", linewidth=0.5)
        below.plot(k, density, linewidth=1)
        below.plot(k, np.where(density < 0, density, np.nan), color="tab:red", linewidth=2)
        below.set_xlabel("log(strike / forward)")
        if column == 0:
            above.set_ylabel("implied vol, %")
            below.set_ylabel("density, red if < 0")
        if index == 0:
            above.legend(fontsize="small", frameon=False)
    if len(shown) < len(fits):
        figure.suptitle(f"{len(shown)} of {len(fits)} expiries")
    return figure
