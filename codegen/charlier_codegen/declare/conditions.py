"""What a model's equation requires of its parameters and its states, beyond the ranges that were declared."""

import dataclasses
import itertools
from collections.abc import Iterator

import sympy as sp

from ..symbols import MARKET, POWER, SPOT, TIME, DeclarationError
from ..tabulated import Tabulated
from .declaration import Condition, Declaration, Jumps, NormalSize

# Added to each minor of the correlation matrix. That of a singular matrix may round to just below zero.
_MINOR_ROUNDING = sp.Rational(1, 10**14)


def with_conditions(declaration: Declaration) -> Declaration:
    """Adds those that may fail, and refuses a model in which one always does."""
    found = [*_of_knots(declaration), *(_of_equation(declaration) if declaration.drift else ())]
    for condition in found:
        if condition.expression.is_negative:
            raise DeclarationError(f"no parameters give {condition.message}")
    unsure = [c for c in found if not (c.expression.is_positive if c.strict else c.expression.is_nonnegative)]
    limits = [c for c in unsure if _varies(declaration, c.expression)]
    fixed = [c for c in unsure if c not in limits]
    return dataclasses.replace(
        declaration, conditions=(*declaration.conditions, *fixed), limits=tuple(limits)
    )


def _varies(declaration: Declaration, expression: sp.Expr) -> bool:
    return bool(expression.has(TIME, *declaration.symbols, *MARKET))


def _of_knots(declaration: Declaration) -> Iterator[Condition]:
    parts = [*declaration.coefficients, declaration.underlying, *declaration.today.values()]
    parts += [declaration.cumulant_function or sp.S.Zero]
    if declaration.jumps:
        parts += [*vars(declaration.jumps.size).values(), *declaration.jumps.excitation]
    for table in sp.ordered(set().union(*(part.atoms(Tabulated) for part in parts))):
        name = table.func.__name__
        for knot in table.knots:
            if knot.has(TIME, POWER, *declaration.symbols):
                raise DeclarationError(
                    f"a knot of {name} cannot depend on a state or on time, as {knot} does"
                )
        for before, knot in itertools.pairwise(table.knots):
            yield Condition(knot - before, True, f"{before} < {knot}: the knots of {name} must rise")


def _of_equation(declaration: Declaration) -> Iterator[Condition]:
    for state in declaration.states:
        if state.lower.is_finite and state.upper.is_finite:
            yield Condition(state.upper - state.lower, True, f"{state.lower} < {state.upper}")
    for state in declaration.states[1:]:
        for gap in (state.initial - state.lower, state.upper - state.initial):
            if gap.is_finite is not False and not gap.has(SPOT, sp.oo, -sp.oo):
                yield Condition(gap, False, f"{state.name} starting inside its domain")
    yield from _of_correlations(declaration)
    if declaration.jumps is not None:
        yield from _of_jumps(declaration, declaration.jumps)
    if declaration.default_intensity is not None:
        for value, place in _values(declaration, declaration.default_intensity):
            yield Condition(value, False, f"a default_intensity of at least 0{place}")
    for state, hurst in zip(declaration.states, declaration.hurst, strict=False):
        yield Condition(hurst, True, f"a Hurst exponent of {state.name} above 0")
        yield Condition(sp.S.Half - hurst, False, f"a Hurst exponent of {state.name} of at most 0.5")


def _values(declaration: Declaration, expression: sp.Expr) -> list[tuple[sp.Expr, str]]:
    """A table of constants lies between its values, so each is checked, and named by its place."""
    if not isinstance(expression, Tabulated) or any(_varies(declaration, x) for x in expression.values):
        return [(expression, "")]
    name = expression.func.__name__
    shown = (f"{float(value):g}" if value.is_comparable else value for value in expression.values)
    places = (f" (value {n} of its {name} is {value})" for n, value in enumerate(shown, start=1))
    return list(zip(expression.values, places, strict=True))


def _of_correlations(declaration: Declaration) -> Iterator[Condition]:
    matrix = sp.Matrix(declaration.correlation)
    for size in range(2, declaration.factors + 1):
        for chosen in itertools.combinations(range(declaration.factors), size):
            names = [declaration.states[index].name for index in chosen]
            if size == 2 and _varies(declaration, matrix[chosen]):
                for value, place in _values(declaration, matrix[chosen]):
                    message = f"a correlation of {' and '.join(names)} in [-1, 1]{place}"
                    yield Condition(1 - value**2 + _MINOR_ROUNDING, False, message)
            else:
                minor = matrix.extract(list(chosen), list(chosen)).det(method="berkowitz") + _MINOR_ROUNDING
                yield Condition(
                    minor, False, f"correlations of {', '.join(names)} that are possible together"
                )


def _of_jumps(declaration: Declaration, jumps: Jumps) -> Iterator[Condition]:
    yield from (Condition(mean, False, "an excitation of at least 0") for mean in jumps.excitation)
    # Only at today's states: affine models let an intensity be normal, and so negative with a small probability.
    for value, place in _values(declaration, jumps.intensity):
        if not (value.has(*declaration.symbols) and value.is_nonnegative):
            yield Condition(
                value.xreplace(declaration.today), False, f"a jump intensity of at least 0{place}"
            )
    size = jumps.size
    if isinstance(size, NormalSize):
        yield Condition(size.std, False, "a jump deviation of at least 0")
        return
    yield Condition(size.p_up * (1 - size.p_up), False, "a probability of an upward jump in [0, 1]")
    yield Condition(size.eta_up - 1, True, f"{size.eta_up} > 1: otherwise the forward is infinite")
    yield Condition(size.eta_down, True, f"{size.eta_down} > 0")
