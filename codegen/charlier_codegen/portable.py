"""The second back end: a model and its recipes as JSON values, which the native module's interpreter runs."""

from functools import lru_cache
from typing import Any

from . import methods
from .declaration import Declaration
from .program import Recipe


def derive(declaration: Declaration, method: str, order: int) -> dict[str, Any]:
    return _recipe(method, methods.derivation(method).derive(declaration, order))


@lru_cache(maxsize=256)
def model(declaration: Declaration) -> dict[str, Any]:
    """Every field of charlier::ModelSpec but its recipes."""
    return {
        "name": declaration.name,
        "parameters": [
            [p.name, p.lower, p.upper, p.lower_open, p.upper_open] for p in declaration.parameters
        ],
        "conditions": [condition.message for condition in declaration.conditions],
        "factors": declaration.factors,
        "growth": declaration.growth,
        "scale_free": declaration.scale_free,
        "flat_rates_exact": declaration.flat_rates_exact,
        "common": _recipe("auto", methods.common_recipe(declaration)),
    }


def _recipe(method: str, recipe: Recipe) -> dict[str, Any]:
    return {
        "method": method,
        "order": recipe.order,
        "formulas": [
            {
                "name": name,
                "inputs": len(p.inputs),
                "constants": p.constants,
                "code": p.code,
                "outputs": p.outputs,
            }
            for name, p in recipe.formulas.items()
        ],
        "tables": [
            {"name": name, "values": [int(n) for n in values]} for name, values in recipe.tables.items()
        ],
    }
