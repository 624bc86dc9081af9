"""The recipe that every model has, whatever the method."""

from ...declare.declaration import Declaration, level_range
from ...program.builder import from_expressions
from ...program.instructions import Recipe


def common_recipe(declaration: Declaration) -> Recipe:
    """The formulas that belong to no one method; model/spec.hpp describes them."""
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
    return Recipe(0, formulas, {"strict": [int(condition.strict) for condition in declaration.conditions]})
