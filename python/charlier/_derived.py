"""Specs that are derived at run time: for users' models, and for orders above the compiled ones."""

from functools import lru_cache, partial
from typing import Any

from charlier_codegen.declare.declaration import Declaration
from charlier_codegen.emit import portable
from charlier_codegen.models import built_in
from charlier_codegen.symbols import DeclarationError

from . import _core
from ._disk_cache import cached
from ._errors import InputError
from ._model import Model


def declaration_of(model: type[Model]) -> Declaration:
    declaration: Declaration | None = getattr(model, "_declaration", None)
    return declaration or built_in(next(base for base in model.__mro__ if "_info" in vars(base)).__name__)


@lru_cache(maxsize=256)
def derived_spec(model: type[Model], method: str, order: int) -> _core.Spec:
    """The model with one method's recipe to `order`; for "auto", with every recipe that Auto may need."""
    declaration = declaration_of(model)
    wanted = {method: order}
    if method == "auto":
        orders = model._info.orders
        # The slowest derivations are left out where a converged engine makes them needless.
        converges = "fourier" in orders or "finite_difference" in orders
        unused = ("cumulant", "hermite") if converges else ("cumulant",)
        wanted = {name: compiled for name, (compiled, _) in orders.items() if name not in unused}
    if method == "monte_carlo" and not declaration.has_equation:
        wanted["fourier"] = 0  # It samples the distribution that the transform gives.
    try:
        recipes = [
            cached(
                [declaration.definition, *request],
                partial(_derive, declaration, *request),
            )
            for request in wanted.items()
        ]
    except DeclarationError as error:
        raise InputError(f"{declaration.name}: {error}") from None
    return _core.Spec({**portable.model(declaration), "recipes": recipes})


def _derive(declaration: Declaration, method: str, order: int) -> dict[str, Any]:
    # A recipe that is found in the cache needs none of the derivations, so they are imported only here.
    from charlier_codegen.methods.registry import DERIVATIONS

    return portable.recipe(method, DERIVATIONS[method].derive(declaration, order))
