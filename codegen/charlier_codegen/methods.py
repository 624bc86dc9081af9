"""The list of derivations, and what all of them together say about a model."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any, Protocol, cast

import sympy as sp

from .declaration import Declaration
from .program import Recipe, from_expressions
from .symbols import SPOT

# Each is a module of this package, and an entry of charlier::MethodId.
NAMES = (
    "small_time",
    "adjoint",
    "hermite",
    "exact",
    "fourier",
    "finite_difference",
    "cumulant",
    "monte_carlo",
)


class Derivation(Protocol):
    """A method's module. A series also has `compiled_order(declaration)` and `order_limit(declaration)`."""

    def refusal(self, declaration: Declaration) -> str | None:
        """Why the method does not apply, as a clause that follows a colon; None if it does."""

    def derive(self, declaration: Declaration, order: int) -> Recipe:
        """The recipe that serves every order up to `order`."""


def derivation(method: str) -> Derivation:
    return cast(Derivation, import_module(f".{method}", __package__))


def orders(declaration: Declaration, method: str) -> tuple[int, int]:
    """The order derived ahead of time, and the highest that can be derived on demand."""
    module: Any = derivation(method)
    if not hasattr(module, "order_limit"):
        return 0, 0
    return module.compiled_order(declaration), module.order_limit(declaration)


def applicable(declaration: Declaration) -> list[str]:
    return [method for method in NAMES if derivation(method).refusal(declaration) is None]


def recipes(declaration: Declaration) -> dict[str, Recipe]:
    """The recipe of every method that applies, at its compiled order."""
    return {
        method: derivation(method).derive(declaration, orders(declaration, method)[0])
        for method in applicable(declaration)
    }


def common_recipe(declaration: Declaration) -> Recipe:
    """The formulas that belong to no one method; spec.hpp describes them."""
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


def level_range(
    declaration: Declaration, level: sp.Expr, symbols: Iterable[sp.Symbol]
) -> tuple[sp.Expr, sp.Expr]:
    """The least and greatest value of `level` over the corners of the states' domains."""
    if level == declaration.symbols[0]:
        return declaration.states[0].lower, declaration.states[0].upper
    corners = [level]
    for state in declaration.states:
        if state.symbol in symbols:
            corners = [
                corner.subs(state.symbol, end) for corner in corners for end in (state.lower, state.upper)
            ]
    # An end that SymPy cannot place, such as infinity times a parameter, counts as unbounded.
    unbounded = [corner for corner in corners if corner.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I, SPOT)]
    finite = [corner for corner in corners if corner not in unbounded]
    positive = level.is_nonnegative or (level.is_Pow and not level.exp.is_integer)
    if not finite:
        return (sp.S.Zero if positive else -sp.oo), sp.oo
    only_above = positive or all(corner == sp.oo for corner in unbounded)
    lower = sp.Min(*finite, evaluate=False) if len(finite) > 1 else finite[0]
    upper = sp.Max(*finite, evaluate=False) if len(finite) > 1 else finite[0]
    return lower if only_above else -sp.oo, sp.oo if unbounded else upper


def describe(declaration: Declaration) -> dict[str, Any]:
    """What a model's Python class knows without SymPy: the arguments of charlier._model.Info."""
    reasons = {method: derivation(method).refusal(declaration) for method in NAMES}
    return {
        "equation": equation(declaration),
        "bounds": {p.name: (p.lower, p.upper) for p in declaration.parameters},
        "typical": {p.name: p.typical for p in declaration.parameters},
        "defaults": {p.name: p.default for p in declaration.parameters if p.default is not None},
        "traded": declaration.traded,
        "factors": declaration.factors,
        "orders": {
            method: orders(declaration, method) for method, reason in reasons.items() if reason is None
        },
        "refusals": {method: reason for method, reason in reasons.items() if reason is not None},
    }


def equation(declaration: Declaration) -> str:
    """The model on one line, in the words of its definition."""
    definition = declaration.definition
    if not declaration.has_equation:
        return f"log E[(S/F)^p] = {definition['cumulant_function']}"
    lines = []
    for name, drift, noise in zip(
        definition["state"], definition["drift"], definition["volatility"], strict=True
    ):
        shock = "dW" if declaration.factors == 1 else f"dW_{name}"
        parts = [
            f"{_bracketed(text)} {step}" for text, step in ((drift, "dt"), (noise, shock)) if text != "0"
        ]
        lines.append(f"d{name} = {' + '.join(parts) or '0'}")
    lines += [
        f"corr({first}, {second}) = {value}" for first, second, value in definition.get("correlation", [])
    ]
    if "jumps" in definition:
        jumps = definition["jumps"]
        law = ", ".join(
            text for key, text in jumps.items() if key not in ("distribution", "intensity", "excitation")
        )
        first = declaration.states[0].name
        lines.append(
            f"compensated {jumps['distribution']}({law}) jumps in log {first} at rate {jumps['intensity']}"
        )
        lines += [
            f"each adds exponential(mean {m}) to {name}" for name, m in jumps.get("excitation", {}).items()
        ]
    if "underlying" in definition:
        lines.append(f"underlying = {definition['underlying']}")
    return "; ".join(" ".join(line.split()) for line in lines)


def _bracketed(text: str) -> str:
    depth = 0
    for character in text[1:] if text.startswith("-") else text:
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in "+-":
            return f"({text})"
    return text
