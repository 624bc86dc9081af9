"""A model, a market and a method, ready to price."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Final

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._american import boundary_of
from ._arguments import (
    DENSITY,
    KIND_NUMBERS,
    Floats,
    Kinds,
    as_count,
    as_float,
    as_floats,
    as_kinds,
    check_expiries,
    check_labels,
    like_inputs,
    shown,
)
from ._book import Parameters
from ._curve import Curve
from ._early import black_scholes_prices, exercise_regions
from ._errors import InputError
from ._exercise import CashDividends, Exercise, Rights, as_cash_dividends, as_rights
from ._methods import NAMES, Method, as_method
from ._model import Model
from ._reports import SERIES, Batch, warn, why_no_value
from ._results import Evaluation, Greeks
from ._runner import _GREEKS, _IMPLIED_VOL, _NORMAL_VOL, _PRICE, _TERMS, Runner
from ._specs import spec_for

if TYPE_CHECKING:
    from ._replication import Vanillas

# More than any machine has cores: a larger number is a mistake, and would exhaust the system's threads.
MAX_THREADS = 1024

_METHOD_NAMES = np.array((*NAMES, "integral_equation"), dtype=object)
_CALL = as_kinds("call")
# Defaults that are known by their identity, which spares the usual call their checks.
_EUROPEAN: Final = "european"
_NO_DIVIDENDS: Final = ()
_ARGUMENTS = ("model", "spot", "rate", "dividend", "method", "threads", "cash_dividends")
# The stored format of a Pricer with cash dividends. Format 1 is the same with none.
_WITH_DIVIDENDS = 2


class Pricer(Runner):
    """Does once the work that depends on neither strike nor expiry. It can be shared between threads, and pickled.

    Arguments broadcast as in NumPy: floats give a float, and a pandas Series keeps its index. The keywords `spot`,
    `rate`, `dividend` and `parameters` replace the Pricer's own for one call, and broadcast with the rest.
    `cash_dividends` are pairs of a time and an amount by which the spot then falls, to no less than zero.

    >>> import charlier as ch
    >>> round(ch.Pricer(ch.CEV(sigma=2.5, beta=0.5), spot=100, rate=0.03).price(100, 1.0), 4)
    11.3548
    """

    __slots__ = ()
    __module__ = "charlier"

    def __init__(
        self,
        model: Model,
        *,
        spot: float,
        rate: float | Curve = 0.0,
        dividend: float | Curve = 0.0,
        method: Method | str = "auto",
        threads: int = 1,
        cash_dividends: CashDividends = _NO_DIVIDENDS,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"model must be a model with its parameters, such as CEV(sigma=2, beta=0.5); got {shown(model)}"
            )
        # Plain arguments skip the calls that convert them, which would be a tenth of the cost of a small surface.
        if not isinstance(method, Method):
            method = as_method(method)
        if type(spot) is not float:
            spot = as_float(spot, "spot")
        if not (type(rate) is type(dividend) is float):
            rate = rate if isinstance(rate, Curve) else as_float(rate, "rate")
            dividend = dividend if isinstance(dividend, Curve) else as_float(dividend, "dividend")
        if type(threads) is not int or threads != 1:
            threads = as_count(threads, "threads", 1, MAX_THREADS)
        self._model, self._method, self._threads = model, method, threads
        self._spot, self._rate, self._dividend = spot, rate, dividend
        self._engine, self._direct = _core.build(
            spec_for(model, method), model._values, spot, rate, dividend, method.name, method._settings
        )
        self._early = None
        self._cash_dividends = () if cash_dividends is _NO_DIVIDENDS else as_cash_dividends(cash_dividends)
        if self._cash_dividends:
            self._engine, self._direct = self._extended("cash dividends")
            self._early = self._engine

    @property
    def model(self) -> Model:
        return self._model

    @property
    def spot(self) -> float:
        return self._spot

    @property
    def rate(self) -> float | Curve:
        return self._rate

    @property
    def dividend(self) -> float | Curve:
        return self._dividend

    @property
    def cash_dividends(self) -> tuple[tuple[float, float], ...]:
        """Each one's time and amount, in order of time."""
        return self._cash_dividends

    @property
    def method(self) -> Method:
        return self._method

    @property
    def threads(self) -> int:
        return self._threads

    def price(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        kind: Kinds = "call",
        # Not keyword-only, whose defaults would add a tenth to the time of one price.
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
        exercise: Exercise = _EUROPEAN,
    ) -> Any:
        """The discounted price. A call or a put may have `exercise="american"`, or a `Bermudan`."""
        if exercise is not _EUROPEAN:
            return self._price_under(
                as_rights(exercise), (strike, expiry, kind), (spot, rate, dividend), parameters
            )
        if not (spot is rate is dividend is None and parameters is None):
            (price, _, _), given = self._run_own(
                _PRICE, strike, expiry, as_kinds(kind), spot, rate, dividend, parameters
            )
            return like_inputs(price, strike, expiry, kind, *given)
        if type(kind) is str:
            price = self._direct(_PRICE, strike, expiry, 0 if kind == "call" else KIND_NUMBERS.get(kind))
            if price is not None:
                return price
        return like_inputs(self._run(_PRICE, strike, expiry, as_kinds(kind))[0], strike, expiry, kind)

    def evaluate(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        kind: Kinds = "call",
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
        exercise: Exercise = _EUROPEAN,
    ) -> Evaluation:
        """The price, its estimated error and the method that gave it."""
        (price, error, method), given = self._run_own(
            _PRICE,
            strike,
            expiry,
            as_kinds(kind),
            spot,
            rate,
            dividend,
            parameters,
            detailed=True,
            rights=as_rights(exercise),
        )
        names = _METHOD_NAMES[method.ravel()].reshape(method.shape)
        return Evaluation(
            *(like_inputs(part, strike, expiry, kind, *given) for part in (price, error, names))
        )

    def terms(self, strike: ArrayLike, expiry: ArrayLike, kind: Kinds = "call") -> Floats:
        """A series order by order, along the first axis. The terms sum to the price."""
        if self._method.name not in SERIES:
            usable = [name for name in self._model.methods if name in SERIES]
            raise InputError(
                f"terms needs a series method ({', '.join(usable) or 'none applies'}), not {self._method.name}"
            )
        terms = self._run(_TERMS, strike, expiry, as_kinds(kind))[0]
        check_labels(strike, expiry, kind)
        return terms

    def implied_vol(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
    ) -> Any:
        """The Black vol on the model's own forward, from the out-of-the-money side."""
        (vol, _, _), given = self._run_own(
            _IMPLIED_VOL, strike, expiry, _CALL, spot, rate, dividend, parameters
        )
        return like_inputs(vol, strike, expiry, *given)

    def implied_normal_vol(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
    ) -> Any:
        """Bachelier's vol on the model's own forward, in units of price. Strikes and forwards may be negative."""
        (vol, _, _), given = self._run_own(
            _NORMAL_VOL, strike, expiry, _CALL, spot, rate, dividend, parameters
        )
        return like_inputs(vol, strike, expiry, *given)

    def greeks(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        kind: Kinds = "call",
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
        exercise: Exercise = _EUROPEAN,
    ) -> Greeks:
        """Delta, gamma, theta, rho, dividend rho and the sensitivity to each parameter."""
        planes = None
        if (
            spot is rate is dividend is None
            and parameters is None
            and type(kind) is str
            and exercise is _EUROPEAN
        ):
            planes = self._direct(_GREEKS, strike, expiry, 0 if kind == "call" else KIND_NUMBERS.get(kind))
        if type(planes) is not list:
            given: list[Any] = []
            if planes is None:
                (planes, _, _), given = self._run_own(
                    _GREEKS,
                    strike,
                    expiry,
                    as_kinds(kind),
                    spot,
                    rate,
                    dividend,
                    parameters,
                    rights=as_rights(exercise),
                )
            planes = (
                planes.tolist()
                if planes.ndim == 1
                else [like_inputs(plane, strike, expiry, kind, *given) for plane in planes]
            )
        return _core.pack_greeks(Greeks, self._model._info.bounds, planes)

    def exercise_boundary(
        self,
        strike: ArrayLike,
        expiry: ArrayLike,
        times: ArrayLike,
        kind: Kinds = "put",
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
        exercise: Exercise = "american",
        far: bool = False,
    ) -> Any:
        """The spot at and below which a put is exercised, or at and above which a call is, at `times` from today.

        Where exercise never pays, a put gives 0 and a call infinity. `far=True` gives the other end of the
        region, which two negative rates can close. A second factor is held at today's level.
        """
        pricer, book = self._with_inputs(spot, rate, dividend, parameters)
        rights, given = as_rights(exercise), book.given if book else []
        pricer._engine_for(rights, as_kinds(kind))
        lower, upper = exercise_regions(pricer, (strike, expiry, times, kind), book, rights)
        lowest = min(self._engine.support()[0], 0.0)
        return like_inputs(
            boundary_of(lower, upper, kind, far=far, lowest=lowest), strike, expiry, times, kind, *given
        )

    def density(
        self,
        level: ArrayLike,
        expiry: ArrayLike,
        *,
        spot: ArrayLike | None = None,
        rate: ArrayLike | Curve | None = None,
        dividend: ArrayLike | Curve | None = None,
        parameters: Parameters | None = None,
    ) -> Any:
        """The transition density of the underlying. Mass that has been absorbed at a boundary is not in it."""
        (density, _, _), given = self._run_own(
            _PRICE, level, expiry, DENSITY, spot, rate, dividend, parameters
        )
        return like_inputs(density, level, expiry, *given)

    def forward(self, expiry: ArrayLike) -> Any:
        """The mean of the underlying. A named series gives its own, so that its calls and puts satisfy parity.

        Under a model's own `discount_rate` it is the mean in the measure whose numeraire is the bond.
        """
        return self._by_expiry("forward", expiry, self._spot, self._engine.allowed_error(0))

    def discount(self, expiry: ArrayLike) -> Any:
        """The price of 1 at the expiry: the market's discount factor, or the bond of a model's own `discount_rate`."""
        return self._by_expiry(
            "discount", expiry, 1.0, self._engine.allowed_error(0) / (abs(self._spot) or 1.0)
        )

    def _by_expiry(self, name: str, expiry: ArrayLike, today: float, allowed: float) -> Any:
        times = as_floats(expiry, "expiry")
        distinct, places = np.unique(times, return_inverse=True)
        check_expiries(distinct)
        caveats = self._caveats(abs(self._spot), distinct, _CALL if name == "forward" else as_kinds("put"))
        estimate = getattr(self._engine, name)
        pairs = [estimate(t) if t > 0 else (today if t == 0 else t, 0.0) for t in distinct.tolist()]
        values, errors = np.array(pairs).reshape(-1, 2).T
        clauses = []
        for first in np.flatnonzero(~(errors <= allowed))[:1]:
            clauses.append(f"the {name} at expiry {distinct[first]:g} may be off by {errors[first]:.2g}")
            if np.isnan(values[first]):
                batch = Batch(self._model, self._method, self._engine, distinct.size)
                clauses.append(f"it is NaN, because {why_no_value(batch, distinct[first])}")
        if clauses or caveats:
            warn(f"{self._method!r}: {'; '.join(clauses + caveats)}")
        return like_inputs(values[places.ravel()].reshape(times.shape), expiry)

    def expect(
        self, payoff: Callable[[Floats], ArrayLike], expiry: ArrayLike, *, points: ArrayLike | None = None
    ) -> Any:
        """The discounted price of a European payoff, given as a vectorised function. It may have kinks and jumps.

        `points` are levels to sample it at, for a feature too narrow to be found: its ends, or its peak.
        """
        from ._expectation import expect

        if self._cash_dividends:
            raise InputError(
                "expect does not take cash dividends: price the calls, puts and digitals that make up the payoff"
            )
        return expect(self._vanillas(self._method), payoff, expiry, points)

    def _vanillas(self, method: Method) -> "Vanillas":
        """This model and market under a method, as `expect` needs them."""
        from ._replication import Vanillas

        model, spot, rate, pricer = self._model, self._spot, self._rate, self
        if method is not self._method:
            pricer = Pricer(
                model, spot=spot, rate=rate, dividend=self._dividend, method=method, threads=self._threads
            )
        prices = partial(pricer._run, _PRICE, quiet=True)
        return Vanillas(pricer._engine, prices, pricer._caveats, spot, method, model, self._vanillas)

    def _replace(self, **changes: Any) -> "Pricer":
        return Pricer(**{name: changes.get(name, getattr(self, name)) for name in _ARGUMENTS})

    def _price_under(
        self,
        rights: Rights,
        contract: tuple[Any, Any, Kinds],
        market: tuple[Any, Any, Any],
        parameters: Parameters | None,
    ) -> Any:
        prices = black_scholes_prices(self, rights, contract, market, parameters)
        if prices is not None:
            return prices
        strike, expiry, kind = contract
        (price, _, _), given = self._run_own(
            _PRICE, strike, expiry, as_kinds(kind), *market, parameters, rights=rights
        )
        return like_inputs(price, *contract, *given)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _ARGUMENTS}
        if not self._cash_dividends:  # Earlier versions can then read it.
            del state["cash_dividends"]
        return {"format": _WITH_DIVIDENDS if self._cash_dividends else 1, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        from ._storage import check_format

        if state["format"] != _WITH_DIVIDENDS:
            check_format(state["format"])
        Pricer.__init__(self, **{name: value for name, value in state.items() if name != "format"})

    def __repr__(self) -> str:
        market = f"spot={self._spot!r}, rate={self._rate!r}, dividend={self._dividend!r}"
        if self._cash_dividends:
            market += f", cash_dividends={list(self._cash_dividends)}"
        return f"Pricer({self._model!r}, {market}, method={self._method!r})"
