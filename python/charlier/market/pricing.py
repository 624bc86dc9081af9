"""A model's prices for a chain's quotes, each slice on its own forward and discount factor."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from charlier import _core
from charlier._arguments import shown
from charlier._book import Book
from charlier._errors import InputError
from charlier._methods import Method, as_method
from charlier._model import Model
from charlier._model_extras import VixBase
from charlier._pricer import _CALL, Pricer
from charlier._reports import SERIES, warn
from charlier._runner import _GRADIENT, _IMPLIED_VOL, _PRICE
from charlier.market.arrays import Indices, Mask, QuoteArrays
from charlier.market.parity import Floats
from charlier.volatility import _BACHELIER_PRICE, _BLACK_PRICE, _IMPLIED_NORMAL_VOL
from charlier.volatility import _IMPLIED_VOL as _BLACK_VOL

# The VIX has stayed between 9 and 90 points. A level in this range is in points, and a lower one a decimal.
_VIX_POINTS = (2.0, 200.0)
# A price is outside its bounds if it passes them by more than this share of the forward.
_ROUNDING = 1e-12
# Far from the money a converged price can be right to its tolerance and still say nothing of the vol. A vol
# with a larger error than this is left out.
_MAX_VOL_ERROR = 1e-3
# Tolerances on Black vols suit a vol of about this size. A normal vol has units, and is scaled to it.
TYPICAL_VOL = 0.2


def model_unit(model: type[Model], spot: float) -> float:
    """One of the model's units in the chain's: the VIX models take a decimal, and files quote points."""
    if not issubclass(model, VixBase) or spot < _VIX_POINTS[0]:
        return 1.0
    if spot > _VIX_POINTS[1]:
        raise InputError(f"{model.__name__} prices options on the VIX, but this underlying is at {spot:g}")
    return 100.0


class Prices(NamedTuple):
    price: Floats
    error: Floats
    allowed: Floats  # the largest error that the method accepts


class _Group(NamedTuple):
    """Quotes that one Pricer serves."""

    positions: Indices | slice
    market: dict[str, Any]
    strike: Floats
    expiry: Floats
    kind: NDArray[np.uint8]
    scale: Floats | float  # from the Pricer's prices to the chain's
    book: Book | None = None  # each quote's own spot


class QuotePricer:
    """Prices fixed quotes under any parameters of one model. If `pooled`, `gradient` uses `_pool`."""

    def __init__(self, model: type[Model], quotes: QuoteArrays, spot: float, *, pooled: bool = False) -> None:
        self._size = quotes.size
        self._count = len(model.bounds)
        self._groups = list(_groups(model, quotes, spot))
        self._for_gradient = (
            [_pool(model, quotes, self._groups)] if pooled and len(self._groups) > 1 else self._groups
        )

    def _pricers(self, model: Model, method: Method) -> Iterator[tuple[_Group, Pricer]]:
        for group in self._groups:
            yield group, Pricer(model, **group.market, method=method)

    def _fill_prices(self, planes: Floats, group: _Group, pricer: Pricer) -> None:
        price, error, _ = pricer._run(
            _PRICE, group.strike, group.expiry, group.kind, detailed=True, quiet=True
        )
        planes[0, group.positions] = price * group.scale
        planes[1, group.positions] = error * group.scale
        planes[2, group.positions] = pricer._engine.allowed_error(0) * group.scale

    def evaluate(self, model: Model, method: Method) -> Prices:
        planes = np.empty((3, self._size))
        for group, pricer in self._pricers(model, method):
            self._fill_prices(planes, group, pricer)
        return Prices(*planes)

    def evaluate_with_vols(self, model: Model, method: Method) -> tuple[Prices, Floats, Floats]:
        """Prices, and the Pricer's own implied vols with their errors."""
        planes = np.empty((5, self._size))
        for group, pricer in self._pricers(model, method):
            self._fill_prices(planes, group, pricer)
            vols = pricer._run(_IMPLIED_VOL, group.strike, group.expiry, _CALL, detailed=True, quiet=True)
            planes[3:, group.positions] = vols[:2]
        return Prices(*planes[:3]), planes[3], planes[4]

    def caveats(self, model: Model, method: Method) -> list[str]:
        """What a warning should say of the model itself, at the longest expiry that calls for one."""
        for group in reversed(self._groups):
            pricer = Pricer(model, **group.market, method=method)
            clauses: list[str] = pricer._caveats(group.strike, group.expiry, group.kind)
            if clauses:
                return clauses
        return []

    def gradient(self, model: Model, method: Method) -> Floats:
        """The price, then its derivative in each parameter, along the first axis."""
        planes = np.empty((1 + self._count, self._size))
        for group in self._for_gradient:
            pricer, options = (
                Pricer(model, **group.market, method=method),
                (group.strike, group.expiry, group.kind),
            )
            planes[:, group.positions] = (
                pricer._run(_GRADIENT, *options, quiet=True, book=group.book)[0] * group.scale
            )
        return planes


def check_reaches_strikes(model: type[Model], quotes: QuoteArrays) -> None:
    least = min(quotes.forward.min(), quotes.strike.min())
    if least <= 0 and model._spec.scale_free:
        raise InputError(
            f"{model.__name__} keeps the underlying positive, and this chain has a strike or a forward of {least:g}; "
            "use a normal or a shifted model"
        )


def _groups(model: type[Model], quotes: QuoteArrays, spot: float) -> Iterator[_Group]:
    kind = quotes.kinds()
    if quotes.is_normal:
        check_reaches_strikes(model, quotes)
    if model._spec.scale_free:  # in units of the forward, every slice has the same market
        moneyness = quotes.strike / quotes.forward
        yield _Group(
            slice(None), {"spot": 1.0}, moneyness, quotes.expiry, kind, quotes.forward * quotes.discount
        )
        return
    unit = model_unit(model, spot)
    for positions in quotes.by_slice():
        expiry, forward, discount = (
            float(column[positions[0]]) for column in (quotes.expiry, quotes.forward, quotes.discount)
        )
        market = {"spot": spot / unit, "rate": -math.log(discount) / expiry}
        if model._spec.carries and quotes.is_normal:  # each forward is a rate or a future of its own
            market |= {"spot": forward, "dividend": market["rate"]}
        elif model._spec.carries:
            market["dividend"] = market["rate"] - math.log(forward / spot) / expiry
        elif model.traded:  # a futures price, which does not grow
            market["spot"] = forward
        yield _Group(
            positions, market, quotes.strike[positions] / unit, np.array(expiry), kind[positions], unit
        )


def _pool(model: type[Model], quotes: QuoteArrays, slices: list[_Group]) -> _Group:
    """One market for all the slices of a model with one dimension less, so that they share its solves.

    Each slice takes the spot whose path, at the common growth, crosses its own at half its life. Its strikes are
    scaled to that spot's forward. That is exact if the model has no growth, or if the slices agree on it.
    """
    spot, growth = np.empty((2, quotes.size))
    for group in slices:
        market = group.market
        spot[group.positions] = market["spot"]
        growth[group.positions] = market["rate"] - market.get("dividend", market["rate"])
    common = float(np.average(growth, weights=quotes.expiry))
    shift = np.exp((growth - common) * quotes.expiry / 2)
    book = Book([("spot", len(model.bounds), spot * shift)], [])
    market = {"spot": float(np.median(spot)), "dividend": -common}
    return _Group(
        slice(None),
        market,
        quotes.strike / shift,
        quotes.expiry,
        quotes.kinds(),
        quotes.discount * shift,
        book,
    )


def black_vols(quotes: QuoteArrays, price: Floats) -> Floats:
    """Vols on the chain's forwards, normal ones if the chain's are; NaN where a price has none."""
    return _convert((_IMPLIED_NORMAL_VOL if quotes.is_normal else _BLACK_VOL).number, price, quotes)


def black_prices(quotes: QuoteArrays) -> Floats:
    return _convert((_BACHELIER_PRICE if quotes.is_normal else _BLACK_PRICE).number, quotes.vol, quotes)


def _convert(conversion: int, given: Floats, quotes: QuoteArrays) -> Floats:
    terms = (quotes.forward, quotes.strike, quotes.expiry, quotes.discount, quotes.kinds())
    return _core.convert(conversion, given, *terms)[0]


def outside_bounds(model: Model, quotes: QuoteArrays, price: Floats) -> Mask:
    """Prices that no distribution gives. A model of something untraded has a forward of its own."""
    slack = _ROUNDING * quotes.unit
    if not model.traded:
        return ~(price >= -slack)
    lower = np.maximum(np.where(quotes.is_call, 1, -1) * (quotes.forward - quotes.strike), 0)
    upper = np.inf if quotes.is_normal else np.where(quotes.is_call, quotes.forward, quotes.strike)
    return ~((price >= quotes.discount * lower - slack) & (price <= quotes.discount * upper + slack))


def price_table(
    model: Model,
    method: Method | str,
    quotes: QuoteArrays,
    spot: float,
    american: Callable[[Model, Method], Prices] | None = None,
) -> dict[str, Floats]:
    """Price, vol and error of each quote, with one warning for all that are inaccurate or out of bounds.

    `american` gives the prices in place of the European ones, whose vols are kept.
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a model with its parameters, got {shown(model)}")
    chosen = as_method(method)
    exercised = american(model, chosen) if american else None
    pricer = QuotePricer(type(model), quotes, spot)
    if model.traded and not quotes.is_normal:
        (price, error, allowed), vol, vol_error = pricer.evaluate_with_vols(model, chosen)
    else:  # the Pricer's vols are Black's on the model's own forward, and the market's are not
        price, error, allowed = pricer.evaluate(model, chosen)
        outer = quotes.as_out_of_the_money()
        outer_price, outer_error, _ = QuotePricer(type(model), outer, spot).evaluate(model, chosen)
        vol = black_vols(outer, outer_price)
        vol_error = black_vols(outer, outer_price + outer_error) - vol
        vol_error *= TYPICAL_VOL / vol if quotes.is_normal else 1
    is_known = (vol_error <= _MAX_VOL_ERROR) | (chosen.name in SERIES)
    vol = np.where((vol > 0) & is_known, vol, np.nan)
    is_outside = outside_bounds(model, quotes, price)
    price, error, allowed = exercised or (price, error, allowed)

    problems = {
        "have an estimated error above the method's limit": ~(error <= allowed),
        "are outside the no-arbitrage bounds": is_outside,
    }
    clauses = [
        f"{np.count_nonzero(where):,} of {quotes.size:,} prices {problem} "
        f"(first at strike {quotes.strike[where][0]:g}, expiry {quotes.expiry[where][0]:.4g})"
        for problem, where in problems.items()
        if where.any()
    ]
    if clauses and chosen.name in SERIES:
        clauses.append("the series is out of its range there, so try method='auto'")
    if clauses := clauses + pricer.caveats(model, chosen):
        warn(f"{chosen!r}: {'; '.join(clauses)}")
    return {"model_price": price, "model_vol": vol, "error": error}
