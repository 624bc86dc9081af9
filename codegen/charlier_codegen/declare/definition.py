"""From a model as a user writes it to a checked `Declaration`."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from ..symbols import DIVIDEND, POWER, RATE, SPOT, TIME, DeclarationError
from .conditions import with_conditions
from .declaration import Condition, Declaration, DoubleExponentialSize, Jumps, NormalSize, Parameter, State
from .identities import DIGITS, growth_of, sample_point
from .killing import as_killed
from .logarithm import in_the_price
from .parser import parse
from .stored_form import normalise

Names = Mapping[str, sp.Expr]

# A parameter with no typical value starts this far inside its one bound, or at this value if its range allows: the
# size of a vol or a rate, and away from zero, where models degenerate.
_INSIDE_A_BOUND, _USUAL_VALUE = 0.3, 0.1

# A cumulant function may have constants that were rounded to doubles, so it need only vanish to this.
_CUMULANT_TOLERANCE = 1e-12


def declare(name: str, **parts: Any) -> Declaration:
    """The declaration of a model given as to `charlier.define_model`."""
    try:
        return _build(normalise(name, parts))
    except DeclarationError as error:
        raise DeclarationError(f"{name!s:.64}: {error}") from None


def _build(definition: Mapping[str, Any]) -> Declaration:
    parameters = tuple(_parameter(name, entry) for name, entry in definition["parameters"].items())
    constants = {parameter.name: parameter.symbol for parameter in parameters}
    conditions = [_condition(text, constants) for text in definition.get("conditions", [])]
    cumulant_function = None
    if "cumulant_function" in definition:
        names = {**constants, "p": POWER, "t": TIME}
        cumulant_function = parse(definition["cumulant_function"], names, "cumulant_function")
    states = _states(definition, constants)
    declaration = Declaration(
        name=definition["name"],
        parameters=parameters,
        states=states,
        drift=(),
        volatility=(),
        correlation=(),
        underlying=states[0].symbol,
        jumps=None,
        cumulant_function=cumulant_function,
        conditions=tuple(conditions),
        growth="carry",
        definition=definition,
    )
    if "drift" in definition:
        declaration = _with_equation(declaration, constants)
    if cumulant_function is not None:
        _check_cumulant_function(declaration, cumulant_function)
    return with_conditions(declaration)


def _parameter(name: str, entry: Mapping[str, float]) -> Parameter:
    lower = entry.get("above", entry.get("min", -math.inf))
    upper = entry.get("below", entry.get("max", math.inf))
    if not lower < upper:
        raise DeclarationError(f"the range of {name} is empty: from {lower} to {upper}")
    if math.isfinite(lower) and math.isfinite(upper):
        middle = (lower + upper) / 2
    else:
        middle = (
            lower + _INSIDE_A_BOUND if math.isfinite(lower) else min(upper - _INSIDE_A_BOUND, _USUAL_VALUE)
        )
    for key in ("typical", "default"):
        if not lower <= entry.get(key, middle) <= upper:
            raise DeclarationError(f"the {key} value of {name}, {entry[key]}, is outside its range")
    sign = {"positive": True} if lower > 0 or entry.get("above") == 0 else {"nonnegative": True}
    symbol = sp.Symbol(name, real=True, **(sign if lower >= 0 else {}))
    typical = entry.get("typical", entry.get("default", middle))
    return Parameter(
        name, symbol, lower, upper, "min" not in entry, "max" not in entry, typical, entry.get("default")
    )


def _condition(text: str, constants: Names) -> Condition:
    """Reads "left < right: reason", with any of <, <=, > and >=."""
    pieces = re.split(r"(<=|>=|<|>)", text.partition(":")[0])
    if len(pieces) != 3:
        raise DeclarationError(f"a condition is one comparison, such as 'lower < upper'; got {text!r}")
    left, right = (parse(side, constants, "a condition") for side in pieces[::2])
    return Condition(left - right if ">" in pieces[1] else right - left, "=" not in pieces[1], text)


def _states(definition: Mapping[str, Any], constants: Names) -> tuple[State, ...]:
    states = []
    for name, start in definition.get("state", {"S": "spot"}).items():
        ends = definition.get("domain", {}).get(name, ["0", None])
        lower, upper = (
            infinite if end is None else parse(end, constants, f"the domain of {name}")
            for end, infinite in zip(ends, (-sp.oo, sp.oo), strict=True)
        )
        if (upper - lower).is_nonpositive:
            raise DeclarationError(f"the domain of {name} is empty")
        symbol = sp.Symbol(name, positive=True) if lower.is_nonnegative else sp.Symbol(name, real=True)
        initial = parse(start, {**constants, "spot": SPOT}, f"today's value of {name}")
        states.append(State(name, symbol, initial, lower, upper, name not in definition.get("domain", {})))
    return tuple(states)


def _with_equation(base: Declaration, constants: Names) -> Declaration:
    definition = base.definition
    in_states = {**constants, **{state.name: state.symbol for state in base.states}}
    names = {**in_states, "t": TIME, "rate": RATE, "dividend": DIVIDEND, "spot": SPOT}
    drift, volatility = (
        [
            parse(text, names, f"the {part} of {state.name}")
            for text, state in zip(definition[part], base.states, strict=True)
        ]
        for part in ("drift", "volatility")
    )
    underlying = base.underlying
    if "underlying" in definition:
        underlying = parse(definition["underlying"], in_states, "underlying")
    correlation = _correlation(definition.get("correlation", []), base.states, names)
    jumps = _jumps(definition["jumps"], base.states, constants, names) if "jumps" in definition else None
    discount_rate, default_intensity = (
        parse(definition[part], names, part) if part in definition else None
        for part in ("discount_rate", "default_intensity")
    )
    declaration = dataclasses.replace(
        base,
        states=(_first_state(base, underlying), *base.states[1:]),
        drift=tuple(drift),
        volatility=tuple(volatility),
        correlation=correlation,
        underlying=underlying,
        jumps=jumps,
        # `discount_rate="rate"` only confirms that the market's rate is meant.
        discount_rate=None if discount_rate == RATE else discount_rate,
        default_intensity=default_intensity,
        hurst=_hurst(definition.get("hurst", {}), base.states, constants),
    )
    if jumps is not None and underlying != base.underlying:
        raise DeclarationError("jumps need the underlying to be the first state itself")
    growth = growth_of(declaration, drift[0])
    if jumps is not None:
        compensator = jumps.intensity * (jumps.size.moment(sp.S.One) - 1) * underlying
        # A drift that already holds the compensator is left alone, or it would count twice.
        as_written = growth_of(declaration, drift[0] + compensator) if growth == "other" else "other"
        if as_written == "other":
            drift[0] -= compensator
        else:
            growth = as_written
    return as_killed(in_the_price(dataclasses.replace(declaration, drift=tuple(drift), growth=growth)))


def _hurst(entries: Mapping[str, str], states: Sequence[State], constants: Names) -> tuple[sp.Expr, ...]:
    texts = [(entries.get(state.name, "0.5"), state.name) for state in states if entries]
    return tuple(parse(text, constants, f"the Hurst exponent of {name}") for text, name in texts)


def _correlation(
    entries: Sequence[Sequence[str]], states: Sequence[State], names: Names
) -> tuple[tuple[sp.Expr, ...], ...]:
    place = {state.name: index for index, state in enumerate(states)}
    matrix = sp.eye(len(states))
    for first, second, text in entries:
        value = parse(text, names, f"the correlation of {first} and {second}")
        matrix[place[first], place[second]] = matrix[place[second], place[first]] = value
    return tuple(tuple(row) for row in matrix.tolist())


def _jumps(entry: Mapping[str, Any], states: Sequence[State], constants: Names, names: Names) -> Jumps:
    if states[0].lower != 0 or states[0].upper.is_finite:
        raise DeclarationError(f"jumps multiply {states[0].name}, so its domain must be the positive numbers")
    law = NormalSize if entry["distribution"] == "normal" else DoubleExponentialSize
    size = law(
        *(parse(entry[part.name], constants, f"the jump {part.name}") for part in dataclasses.fields(law))
    )
    excitation = tuple(
        parse(entry.get("excitation", {}).get(state.name, "0"), constants, f"the excitation of {state.name}")
        for state in states
    )
    return Jumps(parse(entry["intensity"], names, "the jump intensity"), size, excitation)


def _first_state(base: Declaration, underlying: sp.Expr) -> State:
    """The first state, with today's value solved from underlying = spot."""
    first = base.states[0]
    if underlying == first.symbol:
        if first.initial != SPOT:
            raise DeclarationError(f"the first state is the underlying, so {first.name} must start at 'spot'")
        return first
    if not underlying.has(first.symbol):
        raise DeclarationError(f"the underlying must depend on the first state, {first.name}")
    today = underlying.xreplace({state.symbol: state.initial for state in base.states[1:]})
    solution = _invert(today, SPOT, first)
    if solution is None:
        raise DeclarationError(
            f"cannot solve underlying = spot for {first.name}: it must appear once, under functions that have an"
            " inverse on its domain"
        )
    return dataclasses.replace(first, initial=solution)


def _invert(expression: sp.Expr, value: sp.Expr, state: State) -> sp.Expr | None:
    """Solves expression = value for the state by undoing one operation at a time."""
    while expression != state.symbol:
        inner = [argument for argument in expression.args if argument.has(state.symbol)]
        if len(inner) != 1:
            return None
        rest = [argument for argument in expression.args if not argument.has(state.symbol)]
        if expression.is_Add:
            value = value - sp.Add(*rest)
        elif expression.is_Mul:
            value = value / sp.Mul(*rest)
        elif expression.is_Pow and expression.exp == inner[0]:
            value = sp.log(value) / sp.log(expression.base)
        elif expression.is_Pow and (
            inner[0].is_nonnegative or expression.exp == -1 or not expression.exp.is_integer
        ):
            value = value ** (1 / expression.exp)
        elif isinstance(expression, sp.exp):
            value = sp.log(value)
        elif isinstance(expression, sp.log):
            value = sp.exp(value)
        else:
            return None
        expression = inner[0]
    return value


def _check_cumulant_function(declaration: Declaration, function: sp.Expr) -> None:
    """log E[(S_T / F)^p] is zero at p = 0 and at p = 1. Anything else would silently misprice the forward."""
    for power, reason in ((0, "the probabilities do not sum to one"), (1, "the drift correction is missing")):
        point = sample_point(declaration, 0)
        value = function.xreplace({**point, POWER: sp.Float(power, DIGITS)}).evalf(DIGITS)
        if value.is_finite and abs(value) > _CUMULANT_TOLERANCE:
            raise DeclarationError(f"cumulant_function must be 0 at p = {power}; as written, {reason}")
    if not function.has(POWER) or not function.has(TIME):
        raise DeclarationError("cumulant_function must depend on both p and t")
