"""Quotes from bid to ask with a fitted curve, one panel a slice."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from charlier._arguments import Floats, as_count, shown
from charlier._errors import AccuracyWarning, InputError
from charlier._methods import Method
from charlier._model import Model
from charlier._spreads import inside_spread, share_inside
from charlier.calibration import Fit
from charlier.market import Chain
from charlier.market.arrays import QuoteArrays
from charlier.market.columns import VOLS
from charlier.market.pricing import price_table
from charlier.plot import _style as style
from charlier.surface import Surface

Fitted = Fit | Model | Surface | Mapping[tuple[str, float], Any] | None

# In inches: a panel's width, the heights of its vols and of a strip beneath, and the gap above a strip.
PANEL_WIDTH, _VOLS, _STRIP, _GAP = 3.9, 2.0, 0.75, 0.14
# The room for its ticks and title: left, right, above and below. Then that for the labels under all the panels.
_LEFT, _RIGHT, _ABOVE, _BELOW, _FOOT = 0.55, 0.15, 0.48, 0.32, 0.55
# More cannot be read in one picture.
_MAX_PANELS, _MAX_COLUMNS = 64, 6
# Strikes are to scale within about this many standard deviations of the forward, and squeezed beyond.
_TO_SCALE = 2.0
# The strip of errors spans this multiple of the error that three quotes in four stay within.
_ERROR_SPAN = 2.5
# With more quotes than this, their marks are smaller.
_CROWDED = 40


class Curve(NamedTuple):
    """A fit on one slice."""

    label: str
    strikes: Floats
    vols: Floats
    at_quotes: Floats  # NaN for a quote that was not fitted
    density: Floats | None = None


class Panel:
    """One slice's quotes, on an axis of strikes that gives the money its share of the width."""

    def __init__(self, quotes: pd.DataFrame, columns: tuple[str, str, str]) -> None:
        """`columns` has the vols of the bid, the ask and the mid."""
        self._is_normal = columns != VOLS
        self.quotes = quotes = quotes.sort_values("strike")
        self.root, self.expiry, self.forward = (
            quotes[name].iloc[0] for name in ("root", "expiry", "forward")
        )
        self.strikes, self.bid, self.ask, self.mid = (
            quotes[name].to_numpy() for name in ("strike", *columns)
        )
        at_the_money = self.mid[np.abs(self.strikes - self.forward).argmin()]
        self._scale = (
            _TO_SCALE * (1 if self._is_normal else self.forward) * at_the_money * math.sqrt(self.expiry)
        )
        self.curve: Curve | None = None

    def _position(self, strike: Any) -> Any:
        return np.arcsinh((strike - self.forward) / self._scale)

    def _strike(self, position: Any) -> Any:
        return self.forward + self._scale * np.sinh(position)

    def grid(self, low: float = -math.inf, high: float = math.inf) -> Floats:
        """Evenly across the panel's quotes, between two strikes."""
        ends = np.clip([low, high], self.strikes[0], self.strikes[-1])
        first, last = self._position(ends)
        return np.asarray(np.clip(self._strike(np.linspace(first, last, style.POINTS)), *ends))

    @property
    def strips(self) -> int:
        return 0 if self.curve is None else 1 if self.curve.density is None else 2

    def draw(self, axes: Axes, *, is_labelled: bool, marks_misses: bool) -> list[Axes]:
        """It gives the axes, and then its strips."""
        self._draw_quotes(axes, 0.0)
        stack, lines = [axes], [self._name()]
        if curve := self.curve:
            axes.plot(curve.strikes, curve.vols, color=style.MODEL, linewidth=1.2, label=curve.label)
            stack += [
                style.tidy(axes.inset_axes((0, -(_STRIP + _GAP) * (n + 1) / _VOLS, 1, _STRIP / _VOLS)))
                for n in range(self.strips)
            ]
            lines.append(self._draw_errors(stack[1], curve.at_quotes))
            if marks_misses:
                self._mark_misses(axes, stack[1], curve.at_quotes)
            if curve.density is not None:
                _draw_density(stack[2], curve.strikes, curve.density)
        style.vol_axis(axes, is_normal=self._is_normal)
        axes.set_title("\n".join(lines), y=1.0, fontsize="small", parse_math=False)
        labels = (
            ("normal vol", "quote − fit") if self._is_normal else ("implied vol", "quote − fit,\nvol points")
        )
        for each, label in zip(stack, (*labels, "density"), strict=False):
            self._strike_axis(each)
            each.tick_params(labelbottom=each is stack[-1])
            each.set_ylabel(label * is_labelled, fontsize="small")
        return stack

    def _name(self) -> str:
        expiration = self.quotes["expiration"].iloc[0]
        name = f"{self.root} {'' if pd.isna(expiration) else f'{expiration:%Y-%m-%d}'}".strip()
        return ", ".join(filter(None, [name, style.term(self.expiry)]))

    def _draw_quotes(self, axes: Axes, base: Floats | float, unit: float = 1.0) -> None:
        bid, mid, ask = (unit * (vols - base) for vols in (self.bid, self.mid, self.ask))
        size = 3.5 if mid.size < _CROWDED else 1.5
        if np.isfinite(self.ask).any():
            low = np.where(np.isnan(bid), mid, bid)
            axes.vlines(
                self.strikes, low, ask, color=style.MARKET, alpha=0.5, linewidth=1.2, label="bid to ask"
            )
        axes.plot(self.strikes, mid, "o", color=style.MARKET, markersize=size, label="mid")

    def _draw_errors(self, axes: Axes, fitted: Floats) -> str:
        """Bid, mid and ask less the fit, in vol points. It gives the error in words."""
        unit = 1.0 if self._is_normal else 100.0
        self._draw_quotes(axes, fitted, unit)
        axes.axhline(0, color=style.MODEL, linewidth=1)
        used = np.isfinite(fitted)
        if not used.any():
            return "not fitted"
        furthest = np.fmax.reduce([np.abs(vols - fitted)[used] for vols in (self.bid, self.mid, self.ask)])
        span = unit * max(
            min(_ERROR_SPAN * np.quantile(furthest, 0.75), 1.1 * furthest.max()), 1e-6 * self.mid.max()
        )
        tick = float(f"{0.6 * span:.1g}")
        axes.set_ylim(-span, span)
        style.set_ticks(axes.yaxis, (-tick, 0, tick), "{x:g}")
        rmse = math.sqrt(np.mean((fitted - self.mid)[used] ** 2))
        inside = share_inside(fitted[used], self.bid[used], self.ask[used])
        return style.error_and_share(rmse, inside, is_normal=self._is_normal)

    def _mark_misses(self, axes: Axes, strip: Axes, fitted: Floats) -> None:
        missed = inside_spread(fitted, self.bid, self.ask) == 0
        if missed.any():
            errors = np.clip(100 * (self.mid - fitted), *(0.9 * np.array(strip.get_ylim())))
            for each, values in ((axes, self.mid), (strip, errors)):
                each.plot(
                    self.strikes[missed], values[missed], "x", color=style.FAULT, ms=4, label="not held"
                )

    def _strike_axis(self, axes: Axes) -> None:
        low, high = self._position(self.strikes[[0, -1]])
        margin = max(0.04 * (high - low), 0.05)
        low, high = low - margin, high + margin
        axes.set_xscale("function", functions=(self._position, self._strike))
        axes.set_xlim(self._strike(low), self._strike(high))
        axes.axvline(self.forward, color=style.GUIDE, linestyle=":", linewidth=1, label="forward")
        marks = self._strike(low + (high - low) * np.linspace(0.1, 0.9, 5))
        style.set_ticks(axes.xaxis, style.round_numbers(marks), "{x:.7g}")


def _draw_density(axes: Axes, strikes: Floats, density: Floats) -> None:
    axes.axhline(0, color=style.GUIDE, linewidth=0.5)
    axes.plot(strikes, density, color=style.MODEL, linewidth=1)
    if (density < 0).any():
        axes.plot(
            strikes, np.where(density < 0, density, np.nan), color=style.FAULT, label="negative density"
        )
    axes.yaxis.set_major_locator(MaxNLocator(2))


class Panels:
    """An even spread of a chain's slices, in order of expiry."""

    def __init__(self, chain: Chain, fitted: Fitted, method: Method | str | None, most: int) -> None:
        groups: list[Any] = list(chain.out_of_the_money().groupby(["expiry", "root"]))
        groups = [
            quotes
            for (expiry, root), quotes in groups
            if not isinstance(fitted, Mapping) or (root, expiry) in fitted
        ]
        columns = VOLS if isinstance(fitted, Mapping | Surface) else chain.vol_columns
        if not groups:
            raise InputError("there is nothing to draw: no slice has quotes out of the money with a bid")
        self.panels = [
            Panel(groups[i], columns)
            for i in style.evenly(len(groups), as_count(most, "panels", 1, _MAX_PANELS))
        ]
        self.marks_misses = isinstance(fitted, Surface)
        day = f"{chain.quote_time:%Y-%m-%d}" if chain.quote_time else ""
        self.title = f"{chain.underlying} {day}".strip()
        left_out = len(chain.slices) - len(self.panels)
        self.choice = f"{len(self.panels)} of {len(chain.slices)} slices, {left_out} left out" * (
            left_out > 0
        )
        self.fit = ""
        if isinstance(fitted, Mapping):
            for panel in self.panels:
                panel.curve = _smile_curve(panel, fitted[panel.root, panel.expiry])
        elif isinstance(fitted, Surface):
            self.fit = f"surface: {style.error_and_share(fitted.rmse, fitted.inside_spread)}"
            for panel in self.panels:
                vols = (
                    fitted.implied_vol(strikes, panel.expiry) for strikes in (panel.grid(), panel.strikes)
                )
                panel.curve = Curve("surface", panel.grid(), *vols)
        elif fitted is not None:
            self._add_model(chain, fitted, method)

    def _add_model(self, chain: Chain, fitted: Fit | Model, method: Method | str | None) -> None:
        model = fitted.model if isinstance(fitted, Fit) else fitted
        method = method or (fitted.method if isinstance(fitted, Fit) else "auto")
        values = ", ".join(f"{name}={value:.3g}" for name, value in model.parameters.items())
        self.fit = f"{type(model).__name__}({values})"
        if isinstance(fitted, Fit):
            is_normal = chain.vol_type == "normal"
            self.fit += f": {style.error_and_share(fitted.rmse, fitted.inside_spread, is_normal=is_normal)}"
        # A fit's errors are over the quotes that it was given, as its own rmse is.
        used = fitted.residuals.index if isinstance(fitted, Fit) and fitted.chain is chain else None
        strikes = [np.concatenate([panel.grid(), panel.strikes]) for panel in self.panels]
        for panel, vols in zip(self.panels, self._model_vols(chain, model, method, strikes), strict=True):
            grid, curve, at_quotes = panel.grid(), vols[: style.POINTS], vols[style.POINTS :]
            if used is not None:
                at_quotes = np.where(panel.quotes.index.isin(used), at_quotes, np.nan)
            if not model.traded:  # its puts and calls then have different vols, and the curve a gap
                gap = np.searchsorted(grid, panel.forward)
                grid, curve = np.insert(grid, gap, np.nan), np.insert(curve, gap, np.nan)
            panel.curve = Curve(type(model).__name__, grid, curve, at_quotes)

    def _model_vols(
        self, chain: Chain, model: Model, method: Method | str, strikes: list[Floats]
    ) -> list[Floats]:
        sizes = [each.size for each in strikes]
        rows = pd.concat([panel.quotes.iloc[:1] for panel in self.panels]).iloc[
            np.repeat(range(len(sizes)), sizes)
        ]
        rows = rows.assign(strike=np.concatenate(strikes))
        quotes = QuoteArrays.of(rows, chain.slices).as_out_of_the_money()
        return np.split(price_table(model, method, quotes, chain.spot)["model_vol"], np.cumsum(sizes)[:-1])

    def _below(self) -> float:
        return _BELOW + (_STRIP + _GAP) * self.panels[0].strips

    def height(self, columns: int) -> float:
        return math.ceil(len(self.panels) / columns) * (_ABOVE + _VOLS + self._below()) + _FOOT

    def draw(self, page: style.Page, columns: int) -> None:
        count, cells = len(self.panels), []
        entries: dict[str, Any] = {}
        for start in range(0, count, columns):
            height, margins = _ABOVE + _VOLS + self._below(), (_LEFT, _RIGHT, _ABOVE, self._below())
            cells += page.row(min(columns, count - start), columns, height, margins)
        for place, (panel, axes) in enumerate(zip(self.panels, cells, strict=True)):
            stack = panel.draw(axes, is_labelled=place % columns == 0, marks_misses=self.marks_misses)
            for each in stack:
                entries |= {
                    label: handle for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
                }
            if count - place <= (count - 1) % columns + 1:
                stack[-1].set_xlabel("strike, with the wings squeezed", fontsize="small")
        legend: Any = page.figure.legend  # its stubs lack this position
        legend(
            entries.values(),
            list(entries),
            loc="lower center",
            ncols=len(entries),
            fontsize="small",
            frameon=False,
        )


def _smile_curve(panel: Panel, smile: Any) -> Curve:
    """Over the range that was fitted, if the smile has one."""
    low, high = getattr(smile, "fitted_range", (-math.inf, math.inf))
    grid, quoted = panel.grid(*(panel.forward * np.exp([low, high]))), np.log(panel.strikes / panel.forward)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # no positive vol shows as a gap
        k = np.log(grid / panel.forward)
        at_quotes = np.where((quoted >= low) & (quoted <= high), smile.implied_vol(quoted), np.nan)
        density = smile.density(k) if hasattr(smile, "density") else np.full(k.size, np.nan)
        return Curve("fit", grid, smile.implied_vol(k), at_quotes, density)


def chain_of(fitted: Fit | Surface) -> Chain:
    if fitted.chain is None:
        raise InputError("a surface from JSON holds no quotes; pass a chain too, as smiles(chain, surface)")
    return fitted.chain


def smiles(
    chain: Chain | Fit | Surface,
    fitted: Fitted = None,
    *,
    method: Method | str | None = None,
    panels: int = 12,
    figure: Figure | None = None,
) -> Figure:
    """Out-of-the-money vols from bid to ask, one panel a slice, with a fitted curve and its errors.

    `fitted` is a `Fit`, a model, a `Surface`, or a mapping from (root, expiry) to a smile of `fit_smile`. A `Fit`
    or a `Surface` may also stand alone. Of more slices than `panels`, an even spread is drawn.
    """
    if isinstance(chain, Fit | Surface):
        return smiles(chain_of(chain), chain, method=method, panels=panels, figure=figure)
    if not isinstance(chain, Chain):
        raise InputError(f"chain must be a Chain from read_chain, a Fit or a Surface; got {shown(chain)}")
    if not (fitted is None or isinstance(fitted, Fit | Model | Surface | Mapping)):
        raise InputError(
            f"fitted must be a Fit, a model, a Surface, or smiles by (root, expiry); got {shown(fitted)}"
        )
    chosen = Panels(chain, fitted, method, panels)
    count = len(chosen.panels)
    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), _MAX_COLUMNS)
    page = style.Page(
        figure,
        max(PANEL_WIDTH * columns, style.SINGLE_INCHES[0]),
        chosen.height(columns),
        [": ".join(filter(None, [chosen.title, chosen.choice])), chosen.fit],
    )
    chosen.draw(page, columns)
    return page.figure
