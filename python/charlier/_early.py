"""What a Pricer does for early exercise beyond running its engine: boundaries, and Black-Scholes books in lanes."""

import math
from typing import Any

import numpy as np

from ._american import REGION, Terms, faultless_prices, solve
from ._arguments import (
    Floats,
    Kinds,
    as_floats,
    as_kinds,
    check_expiries,
    like_inputs,
    position,
    refuse_any,
)
from ._book import Book, Parameters
from ._carry import Spot
from ._curve import Curve
from ._errors import InputError
from ._exercise import Rights
from ._generated_models import BlackScholes
from ._methods import Auto
from ._reports import warn
from ._runner import Runner


def black_scholes_prices(
    pricer: Runner,
    rights: Rights,
    contract: tuple[Any, Any, Kinds],
    market: tuple[Any, Any, Any],
    parameters: Parameters | None,
) -> Any:
    """The prices with a vol in each lane, where an engine would take one vol at a time. None where that cannot be."""
    own = (pricer._spot, pricer._rate, pricer._dividend)
    flat = Spot(*(default if given is None else given for given, default in zip(market, own, strict=True)))
    terms = _black_scholes_terms(pricer, flat, rights)
    if terms is None or not rights.is_early or pricer._threads > 1:
        return None
    if parameters is not None and not (type(parameters) is dict and parameters.keys() <= {"sigma"}):
        return None
    vol = parameters["sigma"] if parameters else pricer._model._values[0]
    prices = faultless_prices(vol, flat, contract, terms)
    return None if prices is None else like_inputs(prices, *contract, vol, *flat)


def _black_scholes_terms(pricer: Runner, market: Spot, rights: Rights) -> Terms | None:
    method = pricer._method
    is_flat = not (isinstance(market.rate, Curve) or isinstance(market.dividend, Curve))
    is_plain = type(pricer._model) is BlackScholes and is_flat
    return (
        Terms(rights, pricer._cash_dividends, method.tol) if is_plain and isinstance(method, Auto) else None
    )


def exercise_regions(
    pricer: Runner, contract: tuple[Any, Any, Any, Kinds], book: Book | None, rights: Rights
) -> Floats:
    """The lower and the upper end of each region. `contract` is the strike, expiry, time and kind."""
    if not rights.is_early:
        raise InputError(
            'a European option has no exercise boundary: exercise must be "american" or a Bermudan'
        )
    strike, expiry, time = map(as_floats, contract[:3], ("strike", "expiry", "times"))
    count, columns = len(pricer._model._values), book.columns if book else []
    own = {index: values for _, index, values in columns}
    market = Spot(
        *(own.get(count + n, each) for n, each in enumerate((pricer._spot, pricer._rate, pricer._dividend)))
    )
    if terms := _black_scholes_terms(pricer, market, rights):
        return solve(
            REGION,
            own.get(0, pricer._model._values[0]),
            market,
            (strike, expiry, contract[3]),
            terms,
            time=time,
        )

    kinds = as_kinds(contract[3])
    check_expiries(expiry)
    is_signed = pricer._engine_for(rights, kinds).support()[0] < 0
    refuse_any(
        strike,
        np.isinf(strike) | (strike < 0) & (not is_signed),
        "strike must be finite" + " and at least 0" * (not is_signed),
    )
    try:
        rows = np.broadcast(strike, expiry, time, kinds, *own.values())
    except ValueError:
        raise InputError(
            "the shapes of strike, expiry, times, kind and the other inputs do not broadcast together"
        ) from None
    regions, failures = np.full((rows.size, 2), np.nan), 0
    latest: tuple[list[float], Runner] = [], pricer
    for flat, row in enumerate(rows):
        numbers = [float(each) for each in row]
        if any(map(math.isnan, numbers)):
            continue
        try:
            if numbers[4:] != latest[0]:
                latest = numbers[4:], _with_values(pricer, columns, numbers[4:])
            regions[flat] = (
                latest[1]
                ._engine_for(rights, kinds)
                .exercise_region(numbers[0], numbers[1], numbers[2], int(numbers[3]), rights)
            )
        except InputError as error:
            raise InputError(f"{error}{position(flat, rows.shape) * (' must ' in str(error))}") from None
        failures += math.isnan(regions[flat, 0])
    if failures:
        warn(
            f"{pricer._method!r}: {failures} of {rows.size} boundaries are NaN, because no grid could follow the model"
        )
    return regions.T.reshape(2, *rows.shape)


def _with_values(pricer: Runner, columns: list[tuple[str, int, Floats]], values: list[float]) -> Runner:
    parameters = dict(pricer._model.parameters)
    market: dict[str, float] = {}
    for (name, index, _), value in zip(columns, values, strict=True):
        (parameters if index < len(parameters) else market)[name] = value
    return pricer._replace(model=type(pricer._model)(**parameters), **market)
