"""Formulas for the two errors that a series' own terms do not show.

A series sees the coefficients only near today's state. So it misses paths that reach a boundary, and any change in
the coefficients further away or later on.
"""

import itertools
import math

import sympy as sp

from ...declare.declaration import Declaration
from ...program.builder import Builder, Value
from ...program.instructions import Op, Program
from ...program.taylor import Taylor
from ...symbols import TIME

# The distance to an end is integrated from the volatility at three points, each this many times further from
# the end than the next; towards infinity, this many times nearer.
_RATIO_TO_AN_END, _RATIO_TO_INFINITY = 16, 4
# A polynomial coefficient of at most this degree is represented in full by a series' first terms.
_MAX_VISIBLE_DEGREE = 6


def formulas(declaration: Declaration, degree: int, time_grade: int) -> dict[str, Program]:
    """For a series that keeps Taylor terms through `degree`, where time counts `time_grade` times."""
    gap = remainder(declaration, degree, time_grade)
    builder = Builder(declaration.inputs)
    boundary = builder.finish(boundary_values(declaration, builder), compiled=True)
    return {"boundary": boundary, **({"remainder": gap} if gap else {})}


def boundary_values(declaration: Declaration, builder: Builder) -> list[Value | float]:
    """How near the first state is to each end of its domain.

    Outputs, for the lower end and the upper: 1 / distance, the distance being the integral of dx / volatility
    (not positive where the end cannot be reached); and the drift towards it in those units. Then the volatility
    of the state's log-volatility that the other factors cause, which brings a boundary nearer. Last, if the upper
    end is a traded price's infinity, the price over its volatility. That scales the error: paths that reach
    infinity take away a share of the whole forward, but at any other end the error is of the order of a standard
    deviation.
    """
    state, volatility = declaration.states[0], declaration.volatility[0]
    at = _today(declaration, builder)
    size = builder.lower(sp.Abs(volatility), at)
    may_reach_infinity = (
        declaration.forward_growth != "other" and state.upper.is_infinite and state.lower.is_finite
    )
    outputs: list[Value | float] = []
    for side, is_reachable in ((1, state.lower.is_finite), (-1, state.upper.is_finite or may_reach_infinity)):
        approach = builder.lower(declaration.drift[0], at) * -side / size
        outputs += [_inverse_distance(declaration, builder, side), approach] if is_reachable else [0.0, 0.0]
    others = zip(declaration.symbols[1:], declaration.volatility[1:], strict=True)
    outputs.append(
        builder.lower(sp.Add(*(sp.Abs(volatility.diff(x) * noise) for x, noise in others)), at) / size
    )
    outputs.append((at[state.symbol] - builder.lower(state.lower)) / size if may_reach_infinity else 0.0)
    return outputs


def _today(declaration: Declaration, builder: Builder) -> dict[sp.Symbol, Value]:
    return {symbol: builder.lower(value) for symbol, value in {**declaration.today, TIME: sp.S.Zero}.items()}


def _inverse_distance(declaration: Declaration, builder: Builder, side: int) -> Value:
    """1 / distance to the lower end (side 1) or the upper (-1), with the volatility a power between points."""
    state, volatility, at = declaration.states[0], declaration.volatility[0], _today(declaration, builder)
    end = state.lower if side > 0 else state.upper
    anchor, ratio = (end, 1 / _RATIO_TO_AN_END) if end.is_finite else (state.lower, _RATIO_TO_INFINITY)
    base, power = sp.powsimp(volatility.as_independent(state.symbol, as_Add=False)[1]).as_base_exp()
    if base == state.symbol and anchor.is_zero and state.lower.is_zero and not power.has(state.symbol):
        return (
            builder.lower(side * (1 - power), at) * builder.lower(sp.Abs(volatility), at) / at[state.symbol]
        )
    edge = builder.lower(anchor)
    gaps = [(at[state.symbol] - edge) * ratio**n for n in range(3)]
    sign = side if end.is_finite else 1
    near, nearer, nearest = (
        gap * sign / builder.lower(sp.Abs(volatility), {**at, state.symbol: edge + gap}) for gap in gaps
    )
    first = near * builder.apply(Op.exprel, builder.apply(Op.log, nearer / near))
    decay = builder.apply(Op.log, nearer / nearest)
    return builder.apply(Op.select, decay, decay / ((first * decay + nearer) * abs(math.log(ratio))), 0)


def remainder(declaration: Declaration, degree: int, time_grade: int) -> Program | None:
    """How far the coefficients are from their Taylor polynomials at a probe; None if all are powers or of low degree.

    A volatility that steps up next year, or has a hump some way from the spot, looks flat from today. The further
    inputs are the probe's time and each factor's move in standard deviations. Each output is one coefficient's
    gap, as the share of a standard deviation that it would add up to over that time.
    """
    step, states = sp.Dummy("step"), declaration.states
    time, moves = sp.Dummy("time"), [sp.Dummy(f"move{i}") for i in range(len(states))]
    today = {**declaration.today, TIME: sp.S.Zero}
    ray, widths = {TIME: time * step**time_grade}, []
    for state, drift, volatility, move in zip(
        states, declaration.drift, declaration.volatility, moves, strict=True
    ):
        widths.append(sp.Abs(volatility.xreplace(today)) * sp.sqrt(time))
        shift, room = (
            widths[-1] * move * step + drift.xreplace(today) * ray[TIME],
            state.initial - state.lower,
        )
        ray[state.symbol] = (
            state.lower + room * sp.exp(shift / room) if state.lower.is_finite else state.initial + shift
        )
    # A second factor may have no noise, so its changes are measured against its level as well as its deviation.
    units = [
        widths[0],
        *(width + sp.Abs(state.initial) for width, state in zip(widths[1:], states[1:], strict=True)),
    ]
    slopes = [sp.Abs(declaration.underlying.diff(state.symbol).xreplace(today)) for state in states]
    parts = [
        (
            declaration.underlying,
            1 / sp.Add(*(slope * width for slope, width in zip(slopes, widths, strict=True))),
        ),
        *((drift, time / unit) for drift, unit in zip(declaration.drift, units, strict=True)),
        *(
            (declaration.covariance(i, j), time / (2 * units[i] * units[j]))
            for i, j in itertools.combinations_with_replacement(range(len(states)), 2)
        ),
        *([(declaration.jumps.intensity, time)] if declaration.jumps else []),
        (declaration.killing, time),
    ]
    builder = Builder((*declaration.inputs, time, *moves))
    taylor = Taylor(builder, {step: builder.value(0)}, degree)
    gaps = []
    for part, weight in parts:
        if _degree(part, declaration.symbols) > _MAX_VISIBLE_DEGREE:
            along = part.xreplace(ray)
            gap = builder.lower(along, {step: builder.value(1)}) - sum(taylor.expand(along).values())
            gaps.append(gap * builder.lower(weight))
    return builder.finish(gaps) if gaps else None


def _degree(expression: sp.Expr, states: tuple[sp.Symbol, ...]) -> float:
    """The degree as a polynomial, where time counts twice and any other power of a linear form counts once."""
    if not expression.has(TIME, *states):
        return 0
    if expression.is_Symbol:
        return 2 if expression == TIME else 1
    degrees = [_degree(argument, states) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        return max(degrees) if expression.is_Add else sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return degrees[0] * int(expression.exp)
    return 1 if expression.is_Pow and degrees == [1, 0] else math.inf
