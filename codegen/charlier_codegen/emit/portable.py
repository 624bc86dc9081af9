"""The second back end: a model and its recipes as JSON values, which the native module's interpreter runs."""

from functools import lru_cache
from typing import Any

from ..declare.declaration import Declaration
from ..methods.common.model_recipe import common_recipe
from ..program.instructions import Recipe


@lru_cache(maxsize=256)
def model(declaration: Declaration) -> dict[str, Any]:
    """Every field of charlier::ModelSpec but its recipes and `riskless`."""
    return {
        "name": declaration.name,
        "parameters": [
            [p.name, p.lower, p.upper, p.lower_open, p.upper_open] for p in declaration.parameters
        ],
        "conditions": [condition.message for condition in declaration.conditions],
        "factors": declaration.factors,
        "growth": declaration.forward_growth,
        "scale_free": declaration.scale_free,
        "flat_rates_exact": declaration.flat_rates_exact,
        "common": recipe("auto", common_recipe(declaration)),
        "discounts": declaration.discount_rate is not None,
        "defaults": declaration.default_intensity is not None,
        "limits": [limit.message for limit in declaration.limits],
        "states": [state.name for state in declaration.states],
    }


def recipe(method: str, derived: Recipe) -> dict[str, Any]:
    """Every field of charlier::Recipe."""
    return {
        "method": method,
        "order": derived.order,
        "formulas": [
            {
                "name": name,
                "inputs": len(p.inputs),
                "constants": p.constants,
                "code": p.code,
                "outputs": p.outputs,
            }
            for name, p in derived.formulas.items()
        ],
        "tables": [
            {"name": name, "values": [int(n) for n in values]} for name, values in derived.tables.items()
        ],
    }
