"""The terms of the series as SymPy expressions."""

from typing import Any

import sympy as sp

from charlier_codegen.methods import adjoint, hermite, small_time
from charlier_codegen.methods.common import symbolic

from ._arguments import as_count
from ._errors import InputError
from ._methods import Method, as_method
from ._model import Model, model_class
from ._specs import check_applies

# By number of factors. A written-out term grows about fourfold an order, and past these it runs to megabytes.
ORDER_LIMITS = {1: 8, 2: 5, 3: 4, 4: 3}


def symbolic_term(
    model: Model | type[Model] | None, method: Method | str, order: int, *, risk_neutral: bool = True
) -> Any:
    """Term `order` of a series, as a SymPy expression in `spot`, `rate`, `dividend` and the parameters.

    - "small_time": Li's Ω_k, a function of the standardised strike `z`.
    - "adjoint": Pagliarani and Pascucci's operator J^n, a polynomial in `T` and `D`, the derivative in log spot.
      With `model=None` it is for any local variance, in the paper's `alpha_n`, `r` and `w` = x - x̄;
      `risk_neutral=False` then takes the driftless generator of the paper's section 2.
    - "hermite": Xiu's coefficients for a call at `strike`, as `.distance` (C^(-1)), `.b`, `.c` and `.d`.

    A model class keeps its parameters as symbols, and a model has their values put in.

    >>> import charlier as ch, sympy
    >>> sympy.factor(ch.symbolic_term(ch.CEV, "adjoint", 1).subs({"rate": 0, "dividend": 0}))
    D*T**2*sigma**4*spot**(4*beta - 4)*(D - 1)*(2*D - 1)*(beta - 1)/4
    """
    chosen = as_method(method)
    if chosen.name not in ("small_time", "adjoint", "hermite"):
        raise InputError(f"method must be small_time, adjoint or hermite, got {chosen.name}")
    if model is None and chosen.name == "adjoint":
        return adjoint.general_term(as_count(order, "order", 0, ORDER_LIMITS[1]), risk_neutral=risk_neutral)
    kind = model_class(model)
    check_applies(kind, as_method(chosen.name))
    declaration = kind._declared()
    if chosen.name == "hermite":
        order = as_count(order, "order", 0, hermite.symbolic_limit(declaration))
        return hermite.term(declaration, order, values=model.parameters if isinstance(model, Model) else None)
    derive = small_time.term if chosen.name == "small_time" else adjoint.term
    term = derive(declaration, as_count(order, "order", 0, ORDER_LIMITS[declaration.factors]))
    # Plain symbols, so that `subs` finds them by name. A parameter that shares a name with z, T or D is marked.
    own = {small_time.Z, symbolic.EXPIRY, symbolic.DERIVATIVE}
    values = model.parameters if isinstance(model, Model) else {}
    plain = {symbol: sp.Symbol(symbol.name) for symbol in term.free_symbols}
    for parameter in declaration.parameters:
        clash = any(parameter.name == symbol.name for symbol in own)
        name = sp.Symbol(f"{parameter.name}_model" if clash else parameter.name)
        plain[parameter.symbol] = sp.Float(values[parameter.name]) if values else name
    return term.xreplace(plain)
