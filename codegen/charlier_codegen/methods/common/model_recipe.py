"""The recipe that every model has, whatever the method."""

import sympy as sp

from ...declare.declaration import Declaration, State, level_range
from ...program.builder import from_expressions
from ...program.instructions import Recipe
from ...symbols import RATE, TIME
from .affine import riccati
from .cell_average import steps_in


def common_recipe(declaration: Declaration) -> Recipe:
    """The formulas that belong to no one method; model/spec.hpp describes them. An equation has these flags:

    reads_time     a coefficient depends on time
    featured       a coefficient may have a narrow bump in a state, as a power or a polynomial cannot
    positive       by state: its domain is the positive numbers
    assumed_floor  by state: that was not declared, and its noise may not vanish at zero
    may_explode    by state: it could make the traded price a strict local martingale
    drives_growth  by state, if any does: it sets the price's growth as an interest rate would, and `rate` discounts
    stepped        if so: a coefficient jumps at a level of a state
    moving_jumps   if so: an input sets the time at which a coefficient jumps
    ignores_rate   if so: the model has a discount rate of its own, and never reads `rate`
    """
    inputs, symbols = declaration.inputs, declaration.symbols
    today = {state.symbol: state.initial for state in declaration.states[1:]}
    spot_range = level_range(declaration, declaration.underlying.xreplace(today), symbols[:1])
    support = level_range(declaration, declaration.underlying, symbols)
    formulas = {
        "conditions": from_expressions(inputs, (c.expression for c in declaration.conditions), compiled=True),
        "range": from_expressions(inputs, (*spot_range, *support), compiled=True),
        "state": from_expressions(inputs, declaration.today.values(), compiled=True),
        "underlying": from_expressions((*inputs, *symbols), [declaration.underlying], compiled=True),
    }
    tables = {"strict": [condition.strict for condition in declaration.conditions]}
    if declaration.has_equation:
        formulas["coefficients"] = from_expressions((*inputs, TIME, *symbols), _coefficients(declaration))
        tables["reads_time"] = [declaration.time_dependent]
        tables["featured"] = [any(_is_featured(part, symbols) for part in declaration.coefficients)]
        tables["positive"] = [state.lower == 0 for state in declaration.states]
        tables["assumed_floor"] = [_has_assumed_floor(declaration, i) for i in range(declaration.factors)]
        tables["may_explode"] = [_may_explode(declaration, state) for state in declaration.states]
        rare = {
            "drives_growth": [drives_growth(declaration, symbol) for symbol in symbols],
            "stepped": [steps_in(declaration.coefficients, symbols) is not None],
            "moving_jumps": [declaration.moving_jumps],
            "ignores_rate": [declaration.ignores_rate],
        }
        tables |= {name: flags for name, flags in rare.items() if any(flags)}
    if declaration.limits:
        margins = (limit.expression for limit in declaration.limits)
        formulas["limits"] = from_expressions((*inputs, TIME, *symbols), margins)
        ends = (end for state in declaration.states for end in (state.lower, state.upper))
        formulas["domains"] = from_expressions(inputs, ends)
    return Recipe(0, formulas, {name: list(map(int, flags)) for name, flags in tables.items()})


def _coefficients(declaration: Declaration) -> list[sp.Expr]:
    by_state = zip(declaration.drift, declaration.volatility, declaration.correlation[0], strict=True)
    intensity = declaration.jumps.intensity if declaration.jumps else sp.S.Zero
    # The rest are here so that their breaks are found.
    others = [entry for i, row in enumerate(declaration.correlation[1:]) for entry in row[i + 2 :]]
    rest = [*(others if declaration.correlation_varies else []), *[declaration.killing] * declaration.killed]
    return [*(part for parts in by_state for part in parts), intensity, *rest]


def drives_growth(declaration: Declaration, state: sp.Symbol) -> bool:
    """A state that is taken from `rate` is a yield, as a convenience yield is, and no rate to discount at."""
    price = declaration.symbols[0]
    if "discount_rate" in declaration.definition or state == price or declaration.forward_growth != "other":
        return False
    growth = declaration.relative_drift - (declaration.default_intensity or 0)
    if declaration.jumps:
        growth += declaration.jumps.intensity * (declaration.jumps.size.moment(sp.S.One) - 1)
    growth = sp.expand(growth)
    if declaration.underlying != price:
        if sp.simplify(declaration.underlying.diff(price) / declaration.underlying) != 1:
            return False
        growth = sp.expand(declaration.drift[0] + declaration.covariance(0, 0) / 2)
    is_yield = growth.has(RATE) and growth.diff(state).is_negative
    return bool(growth.has(state) and not growth.has(price) and not is_yield)


def _has_assumed_floor(declaration: Declaration, i: int) -> bool:
    state = declaration.states[i]
    return state.is_domain_assumed and declaration.volatility[i].subs(state.symbol, 0) != 0


def _may_explode(declaration: Declaration, state: State) -> bool:
    """An affine price is a true martingale, and a bounded state cannot explode."""
    first = declaration.states[0]
    is_price = declaration.traded and declaration.underlying == first.symbol and first.lower.is_finite
    if not is_price or first.upper.is_finite or state.upper.is_finite or riccati(declaration) is not None:
        return False
    return not declaration.scale_free if state is first else bool(declaration.volatility[0].has(state.symbol))


def _is_featured(expression: sp.Expr, states: tuple[sp.Symbol, ...]) -> bool:
    """Whether it applies a function to the states, or a root or a reciprocal to more than a multiple of one."""
    powers = (power for power in expression.atoms(sp.Pow) if power.has(*states))
    return any(call.has(*states) for call in expression.atoms(sp.Function, sp.Min, sp.Max)) or any(
        not (power.exp.is_Integer and power.exp > 0) and (power.exp.has(*states) or not power.base.is_Symbol)
        for power in powers
    )
