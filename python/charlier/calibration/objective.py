"""What a fit minimises: weighted errors in implied vol, and in futures if the model sets the forward."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from charlier._arguments import Floats
from charlier._errors import InputError
from charlier._methods import Auto, Method
from charlier._model import Model
from charlier._reports import SERIES
from charlier.calibration.space import Space
from charlier.market.arrays import QuoteArrays
from charlier.market.pricing import TYPICAL_VOL, Prices, QuotePricer, black_prices, black_vols, outside_bounds

# A price with an estimated error above this share of the forward is too inaccurate to fit with. It is the limit at
# which a series is reported as out of its range.
_MAX_ERROR = 1e-3
# A method with a loose tolerance may miss it by this factor instead, so that a rough first stage can proceed.
_TOLERANCE_ALLOWANCE = 10
# A model price is held this far under its upper bound, where the vol is infinite.
_CEILING = 0.999
# Methods that converge for any parameters and give the price with its derivatives at little extra cost.
_ONE_PASS = ("fourier", "exact")
# Desks quote SABR's parameters in this formula, so a fit is of the formula, however far that is from the model.
_AS_QUOTED = "hagan"


class Stage(NamedTuple):
    """A method, and how small a price it can tell from zero, as a share of the forward."""

    method: Method
    resolution: float
    for_slopes: Method | None = None  # a cheaper method for the derivatives, which need fewer digits
    # The search ends when a step's predicted gain is less than this share of the sum of squares.
    gain: float = 1e-7
    is_rough: bool = False  # a fit never ends with this stage
    pooled: bool = False  # the slices share one market, which the pricing error then counts


class Trial:
    """The residuals at one point, with their derivatives on demand."""

    def __init__(
        self,
        model: Model,
        prices: Prices | None,
        errors: Floats,
        weights: Floats,
        slopes: Callable[[], Floats],
    ) -> None:
        self.model = model
        self.prices = prices  # with their errors, if those were needed
        self.errors = errors  # unweighted: in vol, then in the futures
        self.residuals = errors * weights
        self._weights = weights
        self._slopes = slopes

    @cached_property
    def jacobian(self) -> Floats:
        return self._slopes() * self._weights


class Objective:
    """The errors of one model on fixed quotes.

    The vol of a price under the method's resolution is noise. So the resolution is added to the market's
    price and the model's alike, which leaves an exact fit exact and moves no vol that can be resolved.
    """

    def __init__(
        self, model: type[Model], quotes: QuoteArrays, weights: Floats, spot: float, stage: Stage
    ) -> None:
        self.quotes = quotes = quotes.as_out_of_the_money()
        self.method, self.gain, self.is_rough = stage.method, stage.gain, stage.is_rough
        self._for_slopes = stage.for_slopes or stage.method
        self.refusal = ""  # why the last point that could not be evaluated could not be
        self._root_expiry = np.sqrt(quotes.expiry)
        self._vega_scale = quotes.discount * self._root_expiry / math.sqrt(2 * math.pi)
        self._moneyness = quotes.moneyness
        self._ceiling = _CEILING * quotes.discount * np.minimum(quotes.forward, quotes.strike)
        self.vol_scale = 1.0  # from errors in vol to residuals, which the search's tolerances are for
        if quotes.is_normal:
            self._ceiling = np.full(quotes.size, np.inf)
            self.vol_scale = TYPICAL_VOL / float(np.median(quotes.vol))
        self.floor = stage.resolution * quotes.discount * quotes.unit
        self._target = self._vols(black_prices(quotes))
        self._weights = self.vol_scale * np.sqrt(weights)
        self._priced = quotes
        self.futures = quotes.take(quotes.row[:0])
        self._intrinsic: Floats | float = 0.0
        if not model.traded:
            self._add_futures(weights)
        elif stage.method.name == "fourier":
            # One pass over the transform then serves each expiry, and parity loses no digit that it has.
            self._priced = quotes._replace(is_call=np.ones(quotes.size, dtype=bool))
            self._intrinsic = quotes.discount * np.maximum(quotes.forward - quotes.strike, 0)
        self._pricer = QuotePricer(model, self._priced, spot, pooled=stage.pooled)
        self._pooled = stage.pooled

    def _add_futures(self, weights: Floats) -> None:
        """A call less a put, both struck at the market's future, is the model's error in that future.

        A relative error e in a future opens a gap of e sqrt(2 pi / expiry) between the vols of that call
        and put. It counts as that gap, with the weight of all its slice's quotes together.
        """
        slices = self.quotes.by_slice()
        firsts = self.quotes.take(np.array([positions[0] for positions in slices]))
        self.futures = calls = firsts._replace(
            strike=firsts.forward, is_call=np.ones(firsts.size, dtype=bool)
        )
        puts = calls._replace(is_call=~calls.is_call)
        self._priced = type(calls)._make(map(np.concatenate, zip(self.quotes, calls, puts, strict=True)))
        totals = np.array([weights[positions].sum() for positions in slices])
        self._weights = np.concatenate([self._weights, np.sqrt(2 * math.pi * totals / calls.expiry)])

    def _future_errors(self, planes: Floats) -> Floats:
        calls, puts = np.split(planes[..., self.quotes.size :], 2, axis=-1)
        return np.asarray((calls - puts) / (self.futures.discount * self.futures.forward))

    def pricing_error(self, trial: Trial) -> float:
        """How far the method's errors may move the vols, as a root mean square."""
        if self.method.name == _AS_QUOTED:
            return 0.0
        model = trial.model
        price, error, _ = trial.prices or self._pricer.evaluate(model, self.method)
        # A series' estimate is one bound for a whole expiry, and says little about each vol.
        if self.method.name in SERIES:
            error = np.abs(price - self._pricer.evaluate(model, Auto()).price)
        count = self.quotes.size
        price = np.maximum(price[:count] - self._intrinsic, 0)
        moved = self._vols(price + error[:count]) - self._vols(price)
        if self._pooled:
            moved += np.abs(self._vols(price) - self._target - trial.errors[:count])
        return math.sqrt(moved @ moved / count)

    def _vols(self, price: Floats) -> Floats:
        return black_vols(self.quotes, np.minimum(price + self.floor, self._ceiling))

    def _vega(self, vol: Floats) -> Floats:
        deviation = vol * self._root_expiry
        if self.quotes.is_normal:
            return np.asarray(self._vega_scale * np.exp(-0.5 * (self._moneyness / deviation) ** 2))
        upper = deviation / 2 - self._moneyness / deviation
        return np.asarray(self._vega_scale * self.quotes.forward * np.exp(-0.5 * upper**2))

    def _checked_prices(self, model: Model) -> Prices:
        price, error, _ = prices = self._pricer.evaluate(model, self.method)
        quotes = self._priced
        error = np.zeros_like(error) if self.method.name == _AS_QUOTED else error
        slack = np.where(np.isfinite(error), error, 0.0)
        is_bad = ~(
            error <= max(_MAX_ERROR, _TOLERANCE_ALLOWANCE * getattr(self.method, "tol", 0.0)) * quotes.unit
        )
        is_bad |= outside_bounds(model, quotes, price + slack) & outside_bounds(model, quotes, price)
        if is_bad.any():
            raise InputError(
                f"{self.method!r} is out of its range for {np.count_nonzero(is_bad)} of {quotes.size} "
                f"quotes, from expiry {quotes.expiry[is_bad].min():.3g}"
            )
        return prices

    def trial(self, space: Space, point: Floats) -> Trial | None:
        planes, checked = None, None
        try:
            model = space.model(point)
            if self.method.name in _ONE_PASS:
                planes = self._pricer.gradient(model, self.method)
                prices = planes[0]
            else:
                checked = self._checked_prices(model)
                prices = checked.price
        except InputError as error:
            self.refusal = str(error)
            return None
        if not np.isfinite(prices if planes is None else planes).all():
            self.refusal = f"{self.method!r} gives no price for some quotes"
            return None
        count = self.quotes.size
        price = np.maximum(prices[:count] - self._intrinsic, 0)
        vol = self._vols(price)
        errors = vol - self._target
        if self.futures.size:
            errors = np.concatenate([errors, self._future_errors(prices)])

        def slopes() -> Floats:
            gradient = self._pricer.gradient(model, self._for_slopes) if planes is None else planes
            moves = gradient[1:][space.positions] * space.slopes(point)[:, None]
            # Under the floor a price is mostly noise, and so is its derivative.
            in_vol = moves[:, :count] * (((price > self.floor) & (price < self._ceiling)) / self._vega(vol))
            return np.hstack([in_vol, self._future_errors(moves)]) if self.futures.size else in_vol

        return Trial(model, checked, errors, self._weights, slopes)
