"""A diffusion's generator, conjugated by exp(p Y), and the recipe that the two Gaussian series make from it."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from . import recursion
from .declaration import Declaration
from .program import Builder, Op, Program, Recipe, Value
from .recursion import Term
from .symbols import TIME
from .taylor import Monomial, Taylor

# The coefficient of p^power * d^derivative, keyed by (power, derivative).
Operator = dict[tuple[int, Monomial], sp.Expr]
Grade = Callable[[Monomial, int, Monomial], int]

# By number of factors. Past these a schedule takes many seconds to derive, and rounding spoils the new terms.
ORDER_LIMITS = {1: 16, 2: 12, 3: 8, 4: 8}


def refusal(declaration: Declaration) -> str | None:
    """What both series need: a diffusion with smooth coefficients."""
    if not declaration.has_equation:
        return "it expands a stochastic differential equation, and this model has only a cumulant function"
    if declaration.jumps is not None:
        return "it expands a diffusion, and this model jumps"
    if not declaration.smooth:
        return "it needs smooth coefficients, and this model's have a kink (abs, min or max)"
    return None


def variables(declaration: Declaration) -> tuple[sp.Symbol, ...]:
    """The states, and then time if a coefficient depends on it. Time is a state with drift 1 and no noise."""
    return (*declaration.symbols, *((TIME,) if declaration.time_dependent else ()))


def conjugate(
    drift: Sequence[sp.Expr],
    covariance: Sequence[Sequence[sp.Expr]],
    gradient: Sequence[sp.Expr],
    mean: sp.Expr,
    timed: bool,
) -> Operator:
    """exp(-p Y) L exp(p Y), where Y has the given gradient in the states and drift `mean`."""
    count = len(drift)

    def unit(*indices: int) -> Monomial:
        return tuple(indices.count(index) for index in range(count + timed))

    operator: Operator = {(1, unit()): mean, (2, unit()): sp.S.Zero}
    for i in range(count):
        loading = sp.Add(*(covariance[i][j] * gradient[j] for j in range(count)))
        operator[0, unit(i)] = drift[i]
        operator[1, unit(i)] = loading
        operator[2, unit()] += gradient[i] * loading / 2
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        operator[0, unit(i, j)] = covariance[i][j] / (2 if i == j else 1)
    if timed:
        operator[0, unit(count)] = sp.S.One
    return operator


def expand(operator: Operator, taylor: Taylor, grade: Grade, order: int) -> Mapping[Term, Value]:
    """The operator's Taylor terms of grade at most `order`, and their coefficients."""
    terms = {}
    for (power, derivative), coefficient in operator.items():
        for shift, value in sorted(taylor.expand(coefficient).items()):
            term = Term(shift, power, derivative, grade(shift, power, derivative))
            if term.grade <= order:
                terms[term] = value
    return terms


def recipe(
    declaration: Declaration,
    builder: Builder,
    leading: Sequence[Value],
    terms: Mapping[Term, Value],
    order: int,
) -> Recipe:
    """The formula "coefficients" gives the `leading` values, then one for each term of the schedule."""
    kept = [term for term in terms if not term.is_gaussian]
    cells = recursion.schedule(kept, order, len(variables(declaration)))
    formulas = {
        "coefficients": builder.finish([*leading, *(terms[term] for term in kept)], compiled=True),
        "boundary": boundary(declaration),
    }
    return Recipe(order, formulas, recursion.tables(kept, cells))


# The boundary's distance is integrated from the volatility at 1, 1/16 and 1/256 of the way from it to today.
_BOUNDARY_RATIO = 16


def boundary(declaration: Declaration) -> Program:
    """How near the first state is to each end of its domain, which no Taylor term can see.

    Outputs, for the lower end and the upper: 1 / distance, the distance being the integral of dx / volatility and
    infinite where the end cannot be reached; and the drift towards it in those units. Then the volatility of the
    state's log-volatility that the other factors cause, which brings a boundary nearer.
    """
    builder = Builder(declaration.inputs)
    state, volatility = declaration.states[0], declaration.volatility[0]
    today = {**declaration.today, TIME: sp.S.Zero}
    at = {symbol: builder.lower(value) for symbol, value in today.items()}
    size = builder.lower(sp.Abs(volatility), at)
    outputs: list[Value | float] = []
    for end, side in ((state.lower, 1), (state.upper, -1)):
        if end.is_infinite:
            outputs += [0.0, 0.0]
            continue
        edge = builder.lower(end)
        gaps = [(at[state.symbol] - edge) * (1 / _BOUNDARY_RATIO**n) for n in range(3)]
        near, nearer, nearest = (
            gap * side / builder.lower(sp.Abs(volatility), {**at, state.symbol: edge + gap}) for gap in gaps
        )
        first = near * builder.apply(Op.exprel, builder.apply(Op.log, nearer / near))
        decay = builder.apply(Op.log, nearer / nearest)
        nearness = decay / ((first * decay + nearer) * float(sp.log(_BOUNDARY_RATIO)))
        outputs.append(builder.apply(Op.select, decay, nearness, 0))
        outputs.append(builder.lower(declaration.drift[0], at) * -side / size)
    others = zip(declaration.symbols[1:], declaration.volatility[1:], strict=True)
    outputs.append(
        builder.lower(sp.Add(*(sp.Abs(volatility.diff(x) * noise) for x, noise in others)), at) / size
    )
    return builder.finish(outputs, compiled=True)
