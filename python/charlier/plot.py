"""Pictures of smiles, densities and series errors. They need Matplotlib: `pip install 'charlier[plot]'`.

Each function returns a `Figure`, which a notebook shows and `.savefig(path)` writes. No window opens.
To draw in a figure of your own, such as `plt.figure()`, pass it as `figure`.
"""

import dataclasses
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from charlier._arguments import Floats, as_count, as_float, as_floats, shown
from charlier._curve import zero_rate
from charlier._errors import AccuracyWarning, InputError
from charlier._methods import Auto, Method
from charlier._model import Model
from charlier._pricer import Pricer
from charlier._reports import SERIES
from charlier.calibration import Fit
from charlier.market import Chain
from charlier.market.arrays import QuoteArrays
from charlier.market.pricing import price_table

try:
    from matplotlib import colormaps
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("charlier.plot needs Matplotlib: pip install 'charlier[plot]'") from error

__all__ = ["densities", "error_by_order", "smiles"]

_MARKET, _MODEL = "#3b6ea5", "#d1495b"
# About a point every two pixels of a panel, so that curves look smooth.
_POINTS = 161
_PANEL_INCHES = (3.6, 2.7)
_SINGLE_INCHES = (7.2, 4.5)
# More cannot be read in one picture.
_MAX_PANELS = 64
# Densities are drawn this many standard deviations either way, and errors this many.
_DENSITY_WIDTH, _ERROR_WIDTH = 4.0, 3.0
# Of the prices that a series is compared with: four digits beyond the default, which a transform reaches cheaply.
_REFERENCE_TOLERANCE = 1e-10


def _figure(figure: Figure | None, inches: tuple[float, float]) -> Figure:
    return Figure(figsize=inches, dpi=110, layout="constrained") if figure is None else figure


def _tidy(axes: Axes) -> Axes:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _term(expiry: float) -> str:
    days = round(expiry * 365, 1 if expiry < 0.01 else 0)
    count, unit = (days, "day") if expiry < 1 else (round(expiry, 1), "year")
    return f"{count:g} {unit}{'' if count == 1 else 's'}"


def _shades(count: int) -> Any:
    return colormaps["viridis"](np.linspace(0.0, 0.85, count))


def _model_curves(chain: Chain, model: Model, method: Method | str, strikes: list[Floats]) -> list[Floats]:
    """The model's vols at these strikes of each slice."""
    index = np.repeat(np.arange(len(strikes)), _POINTS)
    strike = np.concatenate(strikes)
    expiry, forward, discount = (
        chain.slices[name].to_numpy()[index] for name in ("expiry", "forward", "discount")
    )
    is_call = strike >= forward
    grid = QuoteArrays(index, index, expiry, strike, forward, discount, is_call, strike * np.nan, is_call)
    return np.split(price_table(model, method, grid, chain.spot)["model_vol"], len(strikes))


def smiles(
    chain: Chain | Fit,
    fitted: Fit | Model | Mapping[tuple[str, float], Any] | None = None,
    *,
    method: Method | str | None = None,
    panels: int = 12,
    figure: Figure | None = None,
) -> Figure:
    """Out-of-the-money vols from bid to ask, one panel a slice, with a fitted curve over them.

    `fitted` is a `Fit`, a model, or a mapping from (root, expiry) to a smile of `fit_smile`.
    A `Fit` may also stand alone. Of more slices than `panels`, an even spread is drawn.
    """
    if isinstance(chain, Fit):
        return smiles(chain.chain, chain, method=method, panels=panels, figure=figure)
    if not isinstance(chain, Chain):
        raise InputError(f"chain must be a Chain from read_chain, or a Fit; got {shown(chain)}")
    if not (fitted is None or isinstance(fitted, Fit | Model | Mapping)):
        raise InputError(f"fitted must be a Fit, a model, or smiles by (root, expiry); got {shown(fitted)}")
    groups: dict[Any, pd.DataFrame] = dict(list(chain.out_of_the_money().groupby(["root", "expiry"])))
    keys = list(zip(chain.slices["root"], chain.slices["expiry"], strict=True))
    drawable = [
        i
        for i, key in enumerate(keys)
        if key in groups and (not isinstance(fitted, Mapping) or key in fitted)
    ]
    if not drawable:
        raise InputError("there is nothing to draw: no slice has quotes out of the money with a bid")
    count = min(len(drawable), as_count(panels, "panels", 1, _MAX_PANELS))
    chosen = [drawable[round(place)] for place in np.linspace(0, len(drawable) - 1, count)]
    slices, quotes = chain.slices.iloc[chosen], [groups[keys[i]] for i in chosen]
    strikes = [np.linspace(each["strike"].min(), each["strike"].max(), _POINTS) for each in quotes]

    curves: list[Floats] = []
    has_own_forward = False
    day = f"{chain.quote_time:%Y-%m-%d}" if chain.quote_time else ""
    label, title = "fit", f"{chain.underlying} {day}".strip()
    if isinstance(fitted, Mapping):
        for i, strike, forward in zip(chosen, strikes, slices["forward"], strict=True):
            curves.append(fitted[keys[i]].implied_vol(np.log(strike / forward)))
    elif fitted is not None:
        model = fitted.model if isinstance(fitted, Fit) else fitted
        method = method or (fitted.method if isinstance(fitted, Fit) else "auto")
        curves = _model_curves(dataclasses.replace(chain, slices=slices), model, method, strikes)
        label, has_own_forward = type(model).__name__, not model.traded
        values = ", ".join(f"{name}={value:.3g}" for name, value in model.parameters.items())
        title = "\n".join(filter(None, [title, f"{label}({values})"]))

    columns = min(math.ceil(math.sqrt(count)), 6) if count != 3 else 3
    rows = math.ceil(count / columns)
    inches = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.8)
    figure = _figure(figure, _SINGLE_INCHES if count == 1 else inches)
    for place, each in enumerate(quotes):
        axes = _draw_quotes(_tidy(figure.add_subplot(rows, columns, place + 1)), each)
        if curves:
            strike, vol = strikes[place], curves[place]
            if has_own_forward:  # its puts and calls then have different vols, and the curve a gap
                gap = np.searchsorted(strike, each["forward"].iloc[0])
                strike, vol = np.insert(strike, gap, np.nan), np.insert(vol, gap, np.nan)
            axes.plot(strike, vol, color=_MODEL, linewidth=1.4, label=label)
    figure.axes[-count].legend(fontsize="small", frameon=False)
    figure.suptitle(title, fontsize="medium", parse_math=False, wrap=True)
    figure.supxlabel("strike", fontsize="medium")
    figure.supylabel("implied vol", fontsize="medium")
    return figure


def _draw_quotes(axes: Axes, quotes: pd.DataFrame) -> Axes:
    first = quotes.iloc[0]
    if quotes["ask_vol"].notna().any():
        ends = quotes["bid_vol"], quotes["ask_vol"]
        axes.vlines(quotes["strike"], *ends, color=_MARKET, alpha=0.5, linewidth=1.5, label="bid to ask")
    size = 4 if len(quotes) < 40 else 2
    axes.plot(quotes["strike"], quotes["implied_vol"], "o", color=_MARKET, markersize=size, label="mid")
    axes.axvline(first["forward"], color="grey", linestyle=":", linewidth=1, label="forward")
    date = "" if pd.isna(first["expiration"]) else f"{first['expiration']:%Y-%m-%d}"
    name = f"{first['root']} {date}".strip()
    axes.set_title(
        ", ".join(filter(None, [name, _term(first["expiry"])])), fontsize="medium", parse_math=False
    )
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda vol, _: f"{100 * vol:g}%")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def _check_pricer(pricer: object) -> None:
    if not isinstance(pricer, Pricer):
        raise InputError(f"pricer must be a Pricer, got {shown(pricer)}")


def _levels_about_forward(pricer: Pricer, expiry: float, deviations: float) -> Floats:
    if not 0 < expiry < math.inf:
        raise InputError(f"expiry must be finite and above 0, got {expiry}")
    with warnings.catch_warnings():  # these only set the range of the picture
        warnings.simplefilter("ignore", AccuracyWarning)
        forward = pricer.forward(expiry)
        at_the_money = pricer.price(forward, expiry) / math.exp(-zero_rate(pricer.rate, expiry) * expiry)
    width = deviations * math.sqrt(2 * math.pi) * at_the_money
    if not 0 < width < math.inf:
        raise InputError(
            f"{pricer.method!r} gives no spread of outcomes at expiry {expiry:g}; pass the levels"
        )
    lowest, highest = pricer._engine.support()
    if lowest < 0:
        return np.linspace(max(forward - width, lowest), min(forward + width, highest), _POINTS + 2)[1:-1]
    # Half-way between a normal and a lognormal range.
    least, most = (forward * max(1 + sign * width / forward / 2, 0) ** 2 for sign in (-1, 1))
    return np.linspace(max(least, lowest), min(most, highest), _POINTS + 2)[1:-1]


def densities(
    pricer: Pricer, expiries: ArrayLike, levels: ArrayLike | None = None, *, figure: Figure | None = None
) -> Figure:
    """The density of the underlying at each expiry, at `levels` or else around its forward."""
    _check_pricer(pricer)
    times = as_floats(expiries, "expiries").ravel().tolist()
    if not times:
        raise InputError("expiries must have at least one expiry")
    figure = _figure(figure, _SINGLE_INCHES)
    axes = _tidy(figure.add_subplot())
    for expiry, shade in zip(times, _shades(len(times)), strict=True):
        if levels is None:
            grid = _levels_about_forward(pricer, expiry, _DENSITY_WIDTH)
        else:
            grid = as_floats(levels, "levels").ravel()
        axes.plot(grid, pricer.density(grid, expiry), color=shade, label=_term(expiry))
    axes.set(xlabel="level at expiry", ylabel="density", title=type(pricer.model).__name__)
    axes.legend(frameon=False)
    return figure


def error_by_order(
    pricer: Pricer,
    expiry: float,
    strikes: ArrayLike | None = None,
    *,
    orders: Iterable[int] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """How far a series' call prices are from converged ones, for each order up to the pricer's own.

    The grey band is the converged prices' own error: a curve inside it says only that the series is as good.
    """
    _check_pricer(pricer)
    if pricer.method.name not in SERIES:
        raise InputError(
            f"error_by_order needs a Pricer with a series ({', '.join(SERIES)}), got {pricer.method!r}"
        )
    expiry = as_float(expiry, "expiry")
    market: dict[str, Any] = {"spot": pricer.spot, "rate": pricer.rate, "dividend": pricer.dividend}
    converged = next((name for name in ("exact", "fourier") if name in pricer.model.methods), None)
    tight = Auto(tol=_REFERENCE_TOLERANCE) if converged else Auto()
    reference = Pricer(pricer.model, **market, method="exact" if converged == "exact" else tight)
    grid = (
        _levels_about_forward(reference, expiry, _ERROR_WIDTH)
        if strikes is None
        else as_floats(strikes, "strikes")
    )
    truth, noise = reference._evaluate_quietly(grid.ravel(), expiry, "call")
    total = np.cumsum(_quiet_terms(pricer, grid.ravel(), expiry), axis=0)
    last = len(total) - 1
    shown_orders = (
        list(range(last + 1)) if orders is None else [as_count(n, "orders", 0, last) for n in orders]
    )

    figure = _figure(figure, _SINGLE_INCHES)
    axes = _tidy(figure.add_subplot())
    rounding = np.finfo(float).eps * abs(pricer.spot)
    for order, shade in zip(shown_orders, _shades(len(shown_orders)), strict=True):
        axes.semilogy(
            grid.ravel(),
            np.maximum(np.abs(total[order] - truth), rounding),
            color=shade,
            label=f"order {order}",
        )
    bottom, top = axes.get_ylim()
    if (noise > bottom).any():
        axes.fill_between(
            grid.ravel(), bottom, np.maximum(noise, bottom), color="grey", alpha=0.25, label="reference error"
        )
    title = f"{type(pricer.model).__name__}, {type(pricer.method).__name__}, {_term(expiry)}"
    axes.set(xlabel="strike", ylabel="absolute error in price", title=title, ylim=(bottom, top))
    axes.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _quiet_terms(pricer: Pricer, strikes: Floats, expiry: float) -> Floats:
    with warnings.catch_warnings():  # the picture is there to show the error
        warnings.simplefilter("ignore", AccuracyWarning)
        return pricer.terms(strikes, expiry)
