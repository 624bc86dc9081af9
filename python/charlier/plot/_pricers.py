"""Pictures of what a Pricer gives: densities, and a series' errors."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from charlier._arguments import Floats, as_count, as_float, as_floats, shown
from charlier._curve import zero_rate
from charlier._errors import AccuracyWarning, InputError
from charlier._methods import Auto
from charlier._pricer import Pricer
from charlier._reports import SERIES
from charlier.plot._style import GUIDE, POINTS, SINGLE_INCHES, new_figure, shades, term, tidy

# Densities are drawn this many standard deviations either way, and errors this many.
_DENSITY_WIDTH, _ERROR_WIDTH = 4.0, 3.0
# Of the prices that a series is compared with: four digits beyond the default, which a transform reaches cheaply.
_REFERENCE_TOLERANCE = 1e-10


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
        return np.linspace(max(forward - width, lowest), min(forward + width, highest), POINTS + 2)[1:-1]
    # Half-way between a normal and a lognormal range.
    least, most = (forward * max(1 + sign * width / forward / 2, 0) ** 2 for sign in (-1, 1))
    return np.linspace(max(least, lowest), min(most, highest), POINTS + 2)[1:-1]


def densities(
    pricer: Pricer, expiries: ArrayLike, levels: ArrayLike | None = None, *, figure: Figure | None = None
) -> Figure:
    """The density of the underlying at each expiry, at `levels` or else around its forward."""
    _check_pricer(pricer)
    times = as_floats(expiries, "expiries").ravel().tolist()
    if not times:
        raise InputError("expiries must have at least one expiry")
    figure = new_figure(figure, SINGLE_INCHES)
    axes = tidy(figure.add_subplot())
    for expiry, shade in zip(sorted(times), shades(len(times)), strict=True):
        if levels is None:
            grid = _levels_about_forward(pricer, expiry, _DENSITY_WIDTH)
        else:
            grid = as_floats(levels, "levels").ravel()
        axes.plot(grid, pricer.density(grid, expiry), color=shade, label=term(expiry))
    axes.set(xlabel="level at expiry", ylabel="density", title=type(pricer.model).__name__)
    axes.legend(frameon=False, fontsize="small")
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

    figure = new_figure(figure, SINGLE_INCHES)
    axes = tidy(figure.add_subplot())
    rounding = np.finfo(float).eps * abs(pricer.spot)
    for order, shade in zip(shown_orders, shades(len(shown_orders)), strict=True):
        axes.semilogy(
            grid.ravel(),
            np.maximum(np.abs(total[order] - truth), rounding),
            color=shade,
            label=f"order {order}",
        )
    bottom, top = axes.get_ylim()
    if (noise > bottom).any():
        axes.fill_between(
            grid.ravel(), bottom, np.maximum(noise, bottom), color=GUIDE, alpha=0.25, label="reference error"
        )
    title = f"{type(pricer.model).__name__}, {type(pricer.method).__name__}, {term(expiry)}"
    axes.set(xlabel="strike", ylabel="absolute error in price", title=title, ylim=(bottom, top))
    axes.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _quiet_terms(pricer: Pricer, strikes: Floats, expiry: float) -> Floats:
    with warnings.catch_warnings():  # the picture is there to show the error
        warnings.simplefilter("ignore", AccuracyWarning)
        return pricer.terms(strikes, expiry)
