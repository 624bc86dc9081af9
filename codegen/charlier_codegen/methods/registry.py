"""The list of derivations, and what all of them together say about a model."""

from collections.abc import Mapping
from typing import Any, Protocol

from ..declare.declaration import Declaration
from ..declare.equation import equation
from ..program.instructions import Recipe
from ..symbols import DeclarationError
from . import adjoint, cumulant, exact, finite_difference, fourier, hagan, hermite, monte_carlo, small_time


class Derivation(Protocol):
    """A method's module. A series also has `compiled_order(declaration)` and `order_limit(declaration)`."""

    def refusal(self, declaration: Declaration) -> str | None:
        """Why the method does not apply, as a clause that follows a colon; None if it does."""

    def derive(self, declaration: Declaration, order: int) -> Recipe:
        """The recipe that serves every order up to `order`."""


# Each name is also an entry of charlier::MethodId.
DERIVATIONS: Mapping[str, Derivation] = {
    "small_time": small_time,
    "adjoint": adjoint,
    "hermite": hermite,
    "exact": exact,
    "fourier": fourier,
    "finite_difference": finite_difference,
    "cumulant": cumulant,
    "monte_carlo": monte_carlo,
    "hagan": hagan,
}


def orders(declaration: Declaration, method: str) -> tuple[int, int]:
    """The order derived ahead of time, and the highest that can be derived on demand."""
    module: Any = DERIVATIONS[method]
    if not hasattr(module, "order_limit"):
        return 0, 0
    return module.compiled_order(declaration), module.order_limit(declaration)


def _refusal(declaration: Declaration, method: str) -> str | None:
    reason = declaration.withheld.get(method) or DERIVATIONS[method].refusal(declaration)
    return _refusal(declaration.riskless, method) if reason is None and declaration.riskless else reason


def applicable(declaration: Declaration) -> list[str]:
    return [method for method in DERIVATIONS if _refusal(declaration, method) is None]


def recipes(declaration: Declaration) -> dict[str, Recipe]:
    """The recipe of every method that applies, at its compiled order."""
    return {
        method: DERIVATIONS[method].derive(declaration, orders(declaration, method)[0])
        for method in applicable(declaration)
    }


def describe(declaration: Declaration) -> dict[str, Any]:
    """What a model's Python class knows without SymPy: the arguments of charlier._model.Info."""
    reasons = {method: _refusal(declaration, method) for method in DERIVATIONS}
    if declaration.hurst and reasons["fourier"]:
        raise DeclarationError(f"{declaration.name}: {reasons['fourier']}")
    return {
        "equation": equation(declaration),
        "bounds": {p.name: (p.lower, p.upper) for p in declaration.parameters},
        "typical": {p.name: p.typical for p in declaration.parameters},
        "defaults": {p.name: p.default for p in declaration.parameters if p.default is not None},
        "traded": declaration.forward_growth != "other",
        "factors": declaration.factors,
        "orders": {
            method: orders(declaration, method) for method, reason in reasons.items() if reason is None
        },
        "refusals": {method: reason for method, reason in reasons.items() if reason is not None},
    }
