"""What a simulation needs of a model: its coefficients, its domain, its correlations and its jumps."""

import dataclasses

import sympy as sp

from ..declare.declaration import Declaration, NormalSize
from ..program.builder import from_expressions
from ..program.instructions import Recipe
from ..symbols import TIME

# A law of jump sizes has at most this many parameters.
JUMP_PARAMETERS = 3


def refusal(declaration: Declaration) -> str | None:
    """An equation is stepped, and a cumulant function is inverted, so no model is refused."""
    return None


def is_exact_in_one_step(declaration: Declaration) -> bool:
    """Whether the logarithm of the only state has constant coefficients."""
    steady = not declaration.time_dependent and declaration.states[0].lower == 0
    return declaration.factors == 1 and declaration.scale_free and steady


def derive(declaration: Declaration, order: int) -> Recipe:
    """The formulas, after the usual inputs:

    coefficients  of t and the states: each state's drift, volatility and d drift / d state; the intensity;
                  then, if there is killing or the correlations vary, the killing and those below the diagonal
    underlying    of the states
    constants     each state's start, two ends and excitation; today's correlations; the law of the jumps

    The tables are flags. A model with no equation needs none of these.
    """
    if not declaration.has_equation:
        return Recipe(order)
    inputs, symbols, jumps = declaration.inputs, declaration.symbols, declaration.jumps
    coefficients, constants = [], []
    for i, state in enumerate(declaration.states):
        drift = declaration.drift[i]
        coefficients += [drift, declaration.volatility[i], drift.diff(state.symbol)]
        constants += [state.initial, state.lower, state.upper, jumps.excitation[i] if jumps else sp.S.Zero]
    coefficients.append(jumps.intensity if jumps else sp.S.Zero)
    varies, today = declaration.correlation_varies, {**declaration.today, TIME: sp.S.Zero}
    if declaration.killed or varies:
        coefficients.append(declaration.killing)
    coefficients += [entry for i, row in enumerate(declaration.correlation) for entry in row[:i] if varies]
    constants += [entry.xreplace(today) for row in declaration.correlation for entry in row]
    if jumps:
        law = [getattr(jumps.size, part.name) for part in dataclasses.fields(jumps.size)]
        constants += law + [sp.S.Zero] * (JUMP_PARAMETERS - len(law))
    flags = {
        "traded": declaration.traded and declaration.underlying == symbols[0],
        "reads_time": declaration.time_dependent,
        "exact": is_exact_in_one_step(declaration),
        "jumps": jumps is not None,
        "normal_jumps": jumps is not None and isinstance(jumps.size, NormalSize),
    }
    flags |= {"correlation_varies": True} if varies else {}
    formulas = {
        "coefficients": from_expressions((*inputs, TIME, *symbols), coefficients),
        "underlying": from_expressions((*inputs, *symbols), [declaration.underlying]),
        "constants": from_expressions(inputs, constants),
    }
    return Recipe(order, formulas, {name: [int(flag)] for name, flag in flags.items()})
