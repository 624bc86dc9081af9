"""The base of every model class, and the registry of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

from . import _core
from ._arguments import as_float
from ._errors import InputError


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
    """Names the parameter at fault where Python would raise a TypeError about keywords."""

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
        fault = f"has no parameter {unknown[0]!r}" if unknown else f"needs {', '.join(missing)}"
        raise ParameterError(f"{cls.__name__} {fault}; its parameters are {', '.join(info.bounds)}")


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
    _definition: ClassVar[Mapping[str, Any] | None] = None  # of a user's model, in its stored form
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
        for index, name in enumerate(info.bounds):
            if not hasattr(cls, name) and not name.startswith("_"):
                setattr(cls, name, property(lambda self, index=index: self._values[index]))  # type: ignore[misc]
        models._add(cls)

    def __init__(self, /, **values: float) -> None:
        given = {**self._info.defaults, **values}
        if given.keys() != self._info.bounds.keys():
            raise TypeError("the wrong parameters")
        self._assign(*(given[name] for name in self._info.bounds))

    def _assign(self, *values: float) -> None:
        for value in values:
            if type(value) is not float:
                values = self._as_floats(values)
                break
        self._spec.check(values)
        object.__setattr__(self, "_values", values)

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
        from ._storage import model_to_json

        return model_to_json(self)

    def __reduce__(self) -> tuple[Any, ...]:
        from ._storage import model_from_json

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
