"""A surface's local volatility as a model, for the engines that take any diffusion: the grid and simulation.

Its recipes are derived as every model's are, from an equation with a placeholder for the local vol. The placeholder's
instruction is then swapped for a look-up in the surface's table.
"""

import math
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn

from charlier import _core
from charlier._errors import InputError
from charlier._model import Info, Model
from charlier.surface.storage import Numbers, Report, from_text, to_text
from charlier_codegen.declare.definition import declare
from charlier_codegen.emit import portable
from charlier_codegen.methods import registry
from charlier_codegen.program.instructions import Op

_NAME = "LocalVolatility"
_EQUATION = "dS = (rate - dividend) S dt + scale local_vol(S, t) S dW"
_METHODS = ("finite_difference", "monte_carlo")
_REFUSAL = "its volatility is a table, not a formula"
# charlier::model::look_up
_LOOK_UP = 2**32 - 1
# The table is smooth in the level and bounded, which the placeholder does not show.
_FALSE_FLAGS = ("featured", "may_explode")


class _TableModel(Model):
    """Two of these are equal if they have the same `scale` and come from one Surface object."""

    __slots__ = ()
    _numbers: ClassVar[Numbers]

    @property
    def scale(self) -> float:
        """A factor on every local vol. Its sensitivity is a vega."""
        return self._values[0]

    @classmethod
    def _declared(cls) -> NoReturn:
        raise InputError(f"{_NAME} has no equation to derive from: {_REFUSAL}")

    def to_json(self) -> NoReturn:
        raise InputError(f"{_NAME} is saved with its surface: use surface.to_json()")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (to_text(self._numbers, Report("", math.nan, math.nan, ())), self.scale)


def model_class_of(numbers: Numbers) -> type[Model]:
    """It is kept out of `charlier.models`, since its name alone does not say which surface it is on."""
    info, template = _template()
    model: Any = type(
        _NAME, (_TableModel,), {"__slots__": (), "__module__": "charlier", "__doc__": _EQUATION}
    )
    model._numbers, model._info = numbers, info
    model._spec = _core.Surface(*numbers).local_volatility(template)
    model._accepts = model._spec.acceptor()
    model.equation, model.factors, model.traded = info.equation, info.factors, info.traded
    model.bounds, model.typical = MappingProxyType(info.bounds), MappingProxyType(info.typical)
    model.methods, model.refusals = ("auto", *info.orders), MappingProxyType(info.refusals)
    return model  # type: ignore[no-any-return]


def _unpickle(text: str, scale: float) -> Model:
    return model_class_of(from_text(text)[0])(scale=scale)


@cache
def _template() -> tuple[Info, _core.Spec]:
    declaration = declare(
        name=_NAME,
        state={"S": "spot"},
        drift=["(rate - dividend) * S"],
        volatility=["scale * exprel2(t, S) * S"],
        parameters={"scale": {"above": 0, "default": 1, "typical": 1}},
        domain={"S": (0, None)},
    )
    info = Info(**registry.describe(declaration))._replace(
        equation=_EQUATION,
        orders=dict.fromkeys(_METHODS, (0, 0)),
        refusals={method: _REFUSAL for method in registry.DERIVATIONS if method not in _METHODS},
    )
    described = portable.model(declaration)
    recipes = [portable.recipe(name, registry.DERIVATIONS[name].derive(declaration, 0)) for name in _METHODS]
    swapped = {"common": _with_table(described["common"]), "recipes": list(map(_with_table, recipes))}
    return info, _core.Spec(described | swapped)


def _with_table(recipe: Mapping[str, Any]) -> dict[str, Any]:
    formulas = [
        formula | {"code": [(_LOOK_UP if op == Op.exprel2 else op, *rest) for op, *rest in formula["code"]]}
        for formula in recipe["formulas"]
    ]
    tables = [
        table | {"values": [0]} if table["name"] in _FALSE_FLAGS else table for table in recipe["tables"]
    ]
    return {**recipe, "formulas": formulas, "tables": tables}
