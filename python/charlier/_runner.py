"""The part of a Pricer that hands arrays to its engines, and turns their reports into errors and warnings."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arguments import (
    DENSITY,
    KINDS,
    Floats,
    Kinds,
    as_floats,
    as_kinds,
    position,
)
from ._book import Book, Parameters, read_book
from ._curve import Curve
from ._errors import InputError
from ._exercise import EUROPEAN, Rights
from ._methods import Auto, Method
from ._model import Model
from ._reports import Batch, caveat_clauses, refuse_invalid, warn_about
from ._specs import spec_for

# charlier::batch::Quantity
_PRICE, _IMPLIED_VOL, _TERMS, _GREEKS, _GRADIENT, _CAVEATS, _NORMAL_VOL = range(7)
# Values and, if they were asked for, errors and methods.
_Results = tuple[Floats, Floats, NDArray[np.uint8]]


def _check_vanillas(kinds: NDArray[np.uint8]) -> None:
    if kinds.max(initial=0) > KINDS.index("put"):
        flat = int((kinds > KINDS.index("put")).argmax())
        raise InputError(
            f"kind must be call or put for early exercise, got {KINDS[kinds.flat[flat]]!r}{position(flat, kinds.shape)}"
        )


class Runner:
    __slots__ = (
        "_cash_dividends",
        "_direct",
        "_dividend",
        "_early",
        "_engine",
        "_method",
        "_model",
        "_rate",
        "_spot",
        "_threads",
    )

    _model: Model
    _method: Method
    _spot: float
    _rate: float | Curve
    _dividend: float | Curve
    _threads: int
    _cash_dividends: tuple[tuple[float, float], ...]
    _engine: _core.Engine
    # The engine's call for plain arguments. It gives None for any others, and if there is anything to report.
    _direct: Callable[..., Any]
    # The engine with early exercise, once it is needed.
    _early: _core.Engine | None

    @abstractmethod
    def _replace(self, **changes: Any) -> "Runner":
        """A Pricer with these of its arguments changed."""

    def _extended(self, purpose: str) -> tuple[_core.Engine, Callable[..., Any]]:
        """The engine with early exercise and this Pricer's cash dividends, and its direct call."""
        if self._method.name not in ("auto", "finite_difference"):
            raise InputError(f"{self._method.name} cannot price {purpose}: use method='auto'")
        return self._engine.exercising(spec_for(self._model, Auto()), self._cash_dividends)

    def _engine_for(self, rights: Rights, kinds: NDArray[np.uint8]) -> _core.Engine:
        if not rights.is_early:
            return self._engine
        _check_vanillas(kinds)
        if self._early is None:
            self._early = self._extended("early exercise")[0]
        return self._early

    def _with_inputs(
        self, spot: Any, rate: Any, dividend: Any, parameters: Parameters | None
    ) -> tuple["Runner", Book | None]:
        """The Pricer with any curves among these inputs, and the rest of them."""
        if spot is rate is dividend is parameters is None:
            return self, None
        market = {"spot": spot, "rate": rate, "dividend": dividend}
        curves = {name: value for name, value in market.items() if isinstance(value, Curve)}
        pricer = self._replace(**curves) if curves else self
        return pricer, read_book(self._model, market | dict.fromkeys(curves), parameters)

    def _run_own(
        self,
        quantity: int,
        strike: ArrayLike,
        expiry: ArrayLike,
        kinds: NDArray[np.uint8],
        spot: Any,
        rate: Any,
        dividend: Any,
        parameters: Parameters | None,
        *,
        detailed: bool = False,
        rights: Rights = EUROPEAN,
    ) -> tuple[_Results, list[Any]]:
        """`_run` for options that may have their own inputs, and those inputs as they were given."""
        pricer, book = self._with_inputs(spot, rate, dividend, parameters)
        results = pricer._run(quantity, strike, expiry, kinds, book=book, detailed=detailed, rights=rights)
        return results, book.given if book else []

    def _run(
        self,
        quantity: int,
        strike: ArrayLike,
        expiry: ArrayLike,
        kinds: NDArray[np.uint8],
        *,
        detailed: bool = False,
        quiet: bool = False,
        book: Book | None = None,
        rights: Rights = EUROPEAN,
    ) -> _Results:
        name = "level" if kinds is DENSITY else "strike"
        options = as_floats(strike, name), as_floats(expiry, "expiry"), kinds
        engine, early = (self._engine_for(rights, kinds), rights) if rights.is_early else (self._engine, None)
        if book is None:
            values, errors, methods, report = engine.run(quantity, options, self._threads, detailed, early)
        else:
            outcome = engine.run_book(quantity, options, book.columns, self._threads, detailed, early)
            if len(outcome) == 2:
                raise book.refusal(*outcome, options)
            values, errors, methods, report = outcome
        if report is not None:
            refuse_invalid(report, *options[:2], name)
            if not quiet:
                size = values[0].size if quantity in (_TERMS, _GREEKS, _GRADIENT) else values.size
                batch = Batch(self._model, self._method, self._engine, size, name, quantity == _NORMAL_VOL)
                warn_about(report, batch)
        return values, errors, methods

    def _caveats(self, strike: ArrayLike, expiry: ArrayLike, kinds: NDArray[np.uint8]) -> list[str]:
        """What a warning should say of the model itself, for a caller that prices these options quietly."""
        options = as_floats(strike, "strike"), as_floats(expiry, "expiry"), kinds
        return caveat_clauses(self._engine.run(_CAVEATS, options, 1, False, None)[3] or {}, self._model)

    def _evaluate_quietly(self, strike: ArrayLike, expiry: ArrayLike, kind: Kinds) -> tuple[Floats, Floats]:
        """Prices and their errors, for a caller that judges the errors itself."""
        return self._run(_PRICE, strike, expiry, as_kinds(kind), detailed=True, quiet=True)[:2]

    def _gradient(self, strike: ArrayLike, expiry: ArrayLike, kind: Kinds) -> Floats:
        """The price, then its derivative in each parameter, along the first axis. Accuracy is not checked."""
        return self._run(_GRADIENT, strike, expiry, as_kinds(kind), quiet=True)[0]
