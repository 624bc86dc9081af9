"""Xiu's series (Xiu 2014, theorem 2 and appendices A.4 and A.5).

Its coefficients are functions of the strike that only differential equations define, so the recipe holds the
equations' own coefficients, and the engine solves the recursion in power series. `term` solves it in symbols.
"""

import dataclasses

import sympy as sp

from ...declare.declaration import Declaration, NormalSize
from ...program.builder import Builder, Value, from_expressions
from ...program.instructions import Recipe
from ...program.taylor import Taylor
from ...symbols import SPOT
from ..common import blind_spots
from .form import POSITION, Form, refusal, standard_form
from .symbolic import Term, symbolic_limit, term

__all__ = ["Term", "compiled_order", "derive", "order_limit", "refusal", "symbolic_limit", "term"]

# The error estimate reads two terms past the order; mirrors charlier::methods::hermite::spare_terms.
_SPARE_TERMS = 2
# Past these orders, rounding in the engine's tables outgrows what another term gains.
_DIFFUSION_ORDER_LIMIT, _GENERAL_ORDER_LIMIT = 16, 10
# Where the recipe grows with the order, only that of `Hermite()` is derived ahead of time.
DEFAULT_ORDER = 3


def order_limit(declaration: Declaration) -> int:
    is_diffusion = declaration.factors == 1 and declaration.jumps is None
    return _DIFFUSION_ORDER_LIMIT if is_diffusion else _GENERAL_ORDER_LIMIT


def compiled_order(declaration: Declaration) -> int:
    """A recipe depends on the order only through the Taylor series of its coefficients in a second factor."""
    form = standard_form(declaration)
    finite = all(part.is_polynomial(form.second) for part in (form.drift, *form.others))
    return order_limit(declaration) if finite else DEFAULT_ORDER


def derive(declaration: Declaration, order: int) -> Recipe:
    """The header methods/hermite/coefficients.hpp describes the formulas and tables."""
    form = standard_form(declaration)
    drift, volatility = form.standardised(SPOT)
    builder = Builder((*declaration.inputs, POSITION))
    taylor = Taylor(builder, {form.second: builder.lower(form.second_today)}, 2 * (order + _SPARE_TERMS))
    groups = [_powers(taylor, form.at_position(part, SPOT)) for part in (drift, *form.others)]
    groups[0] = groups[0] or [builder.value(0)]
    if declaration.jumps:
        groups[1] = groups[1] or [builder.value(0)]
    if declaration.jumps and declaration.killed:
        groups.append(_powers(taylor, form.at_position(form.intensity, SPOT)) or [builder.value(0)])
    leading = [builder.lower(form.at_position(part, SPOT)) for part in (form.level, volatility)]
    formulas = {
        "coefficients": builder.finish([*leading, *(value for group in groups for value in group)]),
        "constants": from_expressions(declaration.inputs, _constants(declaration, form), compiled=True),
        **blind_spots.formulas(declaration, order, time_grade=2),
    }
    jumps = declaration.jumps
    law = 0 if jumps is None else 1 if isinstance(jumps.size, NormalSize) else 2
    shape = [*form.bounded, declaration.factors == 2, law, form.homogeneous, form.excitation != 0]
    return Recipe(
        order, formulas, {"shape": [int(flag) for flag in shape], "groups": [len(group) for group in groups]}
    )


def _powers(taylor: Taylor, expression: sp.Expr) -> list[Value]:
    """The Taylor coefficients in the second factor, up to the last that is not zero."""
    series = taylor.expand(expression)
    count = max((power + 1 for (power,) in series), default=0)
    return [series.get((power,), taylor.builder.value(0)) for power in range(count)]


def _constants(declaration: Declaration, form: Form) -> list[sp.Expr]:
    ends = [
        end if bounded else sp.S.Zero
        for end, bounded in zip((form.lower, form.upper), form.bounded, strict=True)
    ]
    size = declaration.jumps.size if declaration.jumps else None
    law = [getattr(size, part.name) for part in dataclasses.fields(size)] if size else []
    return [*ends, form.width(SPOT).xreplace({form.level: SPOT}), form.excitation, *law]
