"""The base of every model class, the registry of them, and the way back from a stored model to its class.

`_storage` needs the json module and `_derived` needs SymPy, so both are imported on first use.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from . import _core
from ._arguments import as_float, shown
from ._errors import InputError

if TYPE_CHECKING:
    from charlier_codegen.declare.declaration import Declaration


class Info(NamedTuple):
    """What the code generator worked out about a model. `orders` holds each method's compiled order and its limit."""

    equation: str
    bounds: dict[str, tuple[float, float]]
    typical: dict[str, float]
    defaults: dict[str, float]
    traded: bool
    factors: int
    orders: dict[str, tuple[int, int]]
    refusals: dict[str, str]


class Registry(Mapping[str, type["Model"]]):
    """Each model's name and its class. A name is also found in any case, with or without underscores."""

    def __init__(self) -> None:
        self._classes: dict[str, type[Model]] = {}

    def __getitem__(self, name: str) -> type[Model]:
        if name in self._classes:
            return self._classes[name]
        for known, model in self._classes.items():
            if isinstance(name, str) and known.lower().replace("_", "") == name.lower().replace("_", ""):
                return model
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(tuple(self._classes))

    def __len__(self) -> int:
        return len(self._classes)

    def __repr__(self) -> str:
        return f"<models: {', '.join(self)}>"

    def _add(self, model: type[Model]) -> None:
        """A new definition takes over its name, except from a built-in model."""
        known = self._classes.get(model.__name__)
        if known is None or known._definition is not None:
            self._classes[model.__name__] = model


models = Registry()


class _ModelType(type):
    """Names the missing or unknown parameter where Python would raise a TypeError about keywords."""

    def __call__(cls, /, *positional: object, **values: object) -> Any:
        try:
            return type.__call__(cls, *positional, **values)
        except TypeError:
            info: Info | None = getattr(cls, "_info", None)
            if info is None or positional:
                raise
            unknown = [name for name in values if name not in info.bounds]
            missing = [name for name in info.bounds if name not in values and name not in info.defaults]
            if not unknown and not missing:
                raise
        problem = f"has no parameter {unknown[0]!r}" if unknown else f"needs {', '.join(missing)}"
        raise ParameterError(f"{cls.__name__} {problem}; its parameters are {', '.join(info.bounds)}")


class ParameterError(InputError, TypeError):
    """A missing or unknown parameter. It is a TypeError too, as for any other call with the wrong keywords."""


class Model(metaclass=_ModelType):
    """A model with values for its parameters: immutable, checked, hashable and picklable.

    The class states its `equation`, the `bounds` and a `typical` value of each parameter, the `methods` that apply
    and the `refusals` of the rest, its number of `factors`, and whether the underlying is `traded`.
    """

    __slots__ = ("_values",)

    equation: ClassVar[str]
    bounds: ClassVar[Mapping[str, tuple[float, float]]]
    typical: ClassVar[Mapping[str, float]]
    methods: ClassVar[tuple[str, ...]]
    refusals: ClassVar[Mapping[str, str]]
    factors: ClassVar[int]
    traded: ClassVar[bool]

    _info: ClassVar[Info]
    _spec: ClassVar[_core.Spec]
    _accepts: ClassVar[Callable[..., bool]]
    _definition: ClassVar[Mapping[str, Any] | None] = None  # of a user's model, in its stored form
    _declaration: ClassVar[Declaration]  # of a user's model
    _values: tuple[float, ...]

    def __init_subclass__(cls) -> None:
        if "_info" not in vars(cls):
            return
        info = cls._info
        cls.equation, cls.factors, cls.traded = info.equation, info.factors, info.traded
        cls.bounds, cls.typical = MappingProxyType(info.bounds), MappingProxyType(info.typical)
        cls.methods, cls.refusals = ("auto", *info.orders), MappingProxyType(info.refusals)
        if cls._definition is None:
            cls._spec = _core.Spec.built_in(cls.__name__)
        cls._accepts = cls._spec.acceptor()
        for index, name in enumerate(info.bounds):
            if not hasattr(cls, name) and not name.startswith("_"):
                setattr(cls, name, property(lambda self, index=index: self._values[index]))  # type: ignore[misc]
        models._add(cls)

    @classmethod
    def _declared(cls) -> Declaration:
        """The model as the derivations see it."""
        if cls._definition is not None:
            return cls._declaration
        from charlier_codegen.models import built_in

        return built_in(next(base for base in cls.__mro__ if "_info" in vars(base)).__name__)

    def __init__(self, /, **values: float) -> None:
        given = {**self._info.defaults, **values}
        if given.keys() != self._info.bounds.keys():
            raise TypeError("the wrong parameters")
        self._assign(*(given[name] for name in self._info.bounds))

    def _assign(self, *values: float) -> None:
        if not self._accepts(values):
            values = self._as_floats(values)
            self._spec.check(values)
        _set_values(self, values)

    def _as_floats(self, values: tuple[object, ...]) -> tuple[float, ...]:
        try:
            return tuple(map(as_float, values, self._info.bounds))
        except InputError as error:
            raise InputError(f"{type(self).__name__}: {error}") from None

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self._info.bounds, self._values, strict=True))

    def replace(self, /, **changes: float) -> Self:
        """The same model with some parameters changed."""
        return type(self)(**{**self.parameters, **changes})

    def to_json(self) -> str:
        """Text that `model_from_json` reads back. A user's model carries its definition with it."""
        from ._storage import to_text

        return to_text(type(self).__name__, self.parameters, self._definition)

    def __reduce__(self) -> tuple[Any, ...]:
        return model_from_json, (self.to_json(),)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model is immutable: use .replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a model is immutable")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._values == self._values

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._values))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={x!r}' for name, x in self.parameters.items())})"


# Past `__setattr__`, which refuses.
_set_values = vars(Model)["_values"].__set__


def model_class(model: object, *, by_name: bool = False) -> type[Model]:
    """The class of an argument that may be a model, a model class or, if `by_name`, a registered name."""
    if isinstance(model, Model):
        return type(model)
    if isinstance(model, type) and issubclass(model, Model) and hasattr(model, "_info"):
        return model
    if not by_name:
        raise InputError(f"model must be a model or a model class, got {shown(model)}")
    if isinstance(model, str) and model in models:
        return models[model]
    raise InputError(
        f"model must be a model class such as Heston, or one of {', '.join(models)}; got {shown(model)}"
    )


def model_from_json(text: str | bytes) -> Model:
    """The model that `model.to_json()` wrote. A user's model is defined again if this process has not met it."""
    from ._storage import from_text

    stored = from_text(text)
    name, parameters = stored["model"], stored["parameters"]
    if "definition" in stored:
        return from_definition(stored["definition"])(**parameters)
    if not isinstance(name, str) or name not in models:
        raise InputError(f"no model is called {shown(name)}; there are {', '.join(models)}")
    return models[name](**parameters)


class _UserModelType(_ModelType):
    """Marks the classes that pickle as their definition, since another process cannot import them."""


def from_definition(definition: object) -> type[Model]:
    """The class for the arguments of `define_model`, given as one mapping."""
    from ._derived import class_for

    model: type[Model] = class_for(definition, _new_class)
    models._add(model)
    return model


def _new_class(declaration: Declaration, info: Mapping[str, Any], spec: _core.Spec) -> type:
    namespace = {
        "__slots__": (),
        "__doc__": info["equation"],
        "__module__": "charlier",
        "_info": Info(**info),
        "_definition": declaration.definition,
        "_declaration": declaration,
        "_spec": spec,
    }
    return _UserModelType(declaration.name, (Model,), namespace)


def _reduce_class(model: Any) -> tuple[Any, ...]:
    return from_definition, (model._definition,)


copyreg.pickle(_UserModelType, _reduce_class)

# Pickles name these two functions, so they keep their addresses wherever their code moves.
model_from_json.__module__ = "charlier"
from_definition.__module__ = "charlier._user_models"
