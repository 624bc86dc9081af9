"""What SymPy derives at run time: users' models, and orders above the compiled ones.

A recipe that is found in the disk cache needs none of the derivations, so they are imported where they are used.
"""

import json
import threading
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from charlier_codegen.declare.declaration import Declaration
from charlier_codegen.declare.definition import declare
from charlier_codegen.emit import portable
from charlier_codegen.symbols import DeclarationError

from . import _core
from ._arguments import shown
from ._disk_cache import cached
from ._errors import InputError

# One class for each definition, so that a model equals its own pickle.
_CLASSES: dict[str, type] = {}
_LOCK = threading.RLock()


def class_for(
    definition: object, new_class: Callable[[Declaration, Mapping[str, Any], _core.Spec], type]
) -> type:
    """The one class of a definition. `new_class` makes it from the declaration, its description and its spec."""
    from charlier_codegen.methods.registry import describe

    if (
        not isinstance(definition, Mapping)
        or "name" not in definition
        or not all(isinstance(k, str) for k in definition)
    ):
        raise InputError(f"a model's definition is a table with a name, got {shown(definition)}")
    if definition.get("cumulant_function") is not None and definition.get("drift") is not None:
        raise InputError(f"{definition['name']}: give the equation or cumulant_function, not both")
    with _LOCK:
        try:
            declaration = declare(**definition)
            key = json.dumps(declaration.definition)
            if key not in _CLASSES:
                _CLASSES[key] = new_class(declaration, describe(declaration), derived_spec(declaration, ()))
        except DeclarationError as error:
            raise InputError(str(error)) from None
        return _CLASSES[key]


def derived_spec(declaration: Declaration, orders: Iterable[tuple[str, int]]) -> _core.Spec:
    """The model with a recipe for each (method, order)."""
    try:
        return _core.Spec(_described(declaration, list(orders), declaration.definition))
    except DeclarationError as error:
        raise InputError(f"{declaration.name}: {error}") from None


def _described(declaration: Declaration, orders: list[tuple[str, int]], key: object) -> dict[str, Any]:
    recipes = [cached([key, *request], partial(_derive, declaration, *request)) for request in orders]
    riskless = declaration.riskless and _described(declaration.riskless, orders, [key, "riskless"])
    return {**portable.model(declaration), "recipes": recipes, "riskless": riskless}


def _derive(declaration: Declaration, method: str, order: int) -> dict[str, Any]:
    from charlier_codegen.methods.registry import DERIVATIONS

    return portable.recipe(method, DERIVATIONS[method].derive(declaration, order))
