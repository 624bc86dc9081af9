"""The pricing methods: small immutable descriptions that a Pricer turns into an engine."""

import math
from typing import Any, ClassVar

from ._arguments import as_count, as_float, shown
from ._errors import InputError

# In the order of charlier::MethodId.
NAMES = (
    "auto",
    "small_time",
    "adjoint",
    "hermite",
    "cumulant",
    "exact",
    "fourier",
    "finite_difference",
    "monte_carlo",
    "hagan",
)

# No model goes higher; each has its own limit, which the Pricer checks.
MAX_ORDER = 16
MAX_STEPS = 1024
MAX_PATHS = 10**9

_BY_NAME: dict[str, type["Method"]] = {}


class Method:
    """The base of the methods. `name` is what `method=` accepts for the defaults, and what `evaluate` reports."""

    name: ClassVar[str]
    _settings: dict[str, Any]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            cls.__module__ = "charlier"
            _BY_NAME[cls.name] = cls

    def _keep(self, **checked: Any) -> None:
        """Stores the checked fields, in the constructor's order. The native module reads them by name."""
        self.__dict__.update(checked, _settings=checked)

    def _order(self, order: int, highest: int = MAX_ORDER) -> int:
        if type(order) is int and 0 <= order <= highest:
            return order
        return as_count(order, f"{type(self).__name__}: order", 0, highest)

    def _tolerance(self, tol: float) -> float:
        value = as_float(tol, f"{type(self).__name__}: tol")
        if not 1e-15 <= value < 1:
            raise InputError(f"{type(self).__name__}: tol must be at least 1e-15 and below 1, got {value}")
        return value

    # Written out, because making ten dataclasses would take half of the time that the import may.
    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._settings.values())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a method is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a method is immutable")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and (other.name, other._settings) == (self.name, self._settings)

    def __hash__(self) -> int:
        return hash((self.name, *self._settings.values()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={x!r}' for name, x in self._settings.items())})"


class Auto(Method):
    """The cheapest method whose own estimate puts the price within `tol * spot`, and a vol within `100 * tol`."""

    name: ClassVar[str] = "auto"
    tol: float

    def __init__(self, tol: float = 1e-6) -> None:
        self._keep(tol=self._tolerance(tol))


class SmallTime(Method):
    """Li's expansion in the square root of the expiry (2014, eq. 40 with J = order)."""

    name: ClassVar[str] = "small_time"
    order: int

    def __init__(self, order: int = 8) -> None:
        self._keep(order=self._order(order))


class Adjoint(Method):
    """Pagliarani and Pascucci's expansion about Black-Scholes. With one factor, `steps` splits the expiry."""

    name: ClassVar[str] = "adjoint"
    order: int
    steps: int

    def __init__(self, order: int = 4, steps: int = 1) -> None:
        self._keep(order=self._order(order), steps=as_count(steps, "Adjoint: steps", 1, MAX_STEPS))


class Hermite(Method):
    """Xiu's series, with B, C and D through index `order`: exact through T^(order + 1/2)."""

    name: ClassVar[str] = "hermite"
    order: int

    def __init__(self, order: int = 3) -> None:
        self._keep(order=self._order(order))


class Cumulant(Method):
    """Jacquier and Lorig's implied vol σ^(order, cumulants) about `base_vol`, which is chosen for you if None.

    `smooth` fits an arbitrage-free SVI smile to it.
    """

    name: ClassVar[str] = "cumulant"
    order: int
    cumulants: int
    base_vol: float | None
    smooth: bool

    def __init__(
        self, order: int = 3, cumulants: int = 8, base_vol: float | None = None, smooth: bool = False
    ) -> None:
        base_vol = None if base_vol is None else as_float(base_vol, "Cumulant: base_vol")
        if base_vol is not None and not 0 < base_vol < math.inf:
            raise InputError(f"Cumulant: base_vol must be finite and above 0, or None; got {base_vol}")
        if not isinstance(smooth, bool):
            raise InputError(f"Cumulant: smooth must be True or False, got {shown(smooth)}")
        self._keep(
            order=self._order(order, highest=5),
            cumulants=as_count(cumulants, "Cumulant: cumulants", 2, 12),
            base_vol=base_vol,
            smooth=smooth,
        )


class Exact(Method):
    """The model's closed form."""

    name: ClassVar[str] = "exact"

    def __init__(self) -> None:
        self._keep()


class Fourier(Method):
    """Inversion of the model's transform, to `tol * spot`."""

    name: ClassVar[str] = "fourier"
    tol: float

    def __init__(self, tol: float = 1e-8) -> None:
        self._keep(tol=self._tolerance(tol))


class FiniteDifference(Method):
    """The forward equation on a grid, refined and extrapolated to `tol * spot`."""

    name: ClassVar[str] = "finite_difference"
    tol: float

    def __init__(self, tol: float = 1e-5) -> None:
        self._keep(tol=self._tolerance(tol))


class MonteCarlo(Method):
    """Simulation. The same seed gives the same prices."""

    name: ClassVar[str] = "monte_carlo"
    paths: int
    seed: int

    def __init__(self, paths: int = 100_000, seed: int = 0) -> None:
        self._keep(
            paths=as_count(paths, "MonteCarlo: paths", 2, MAX_PATHS),
            seed=as_count(seed, "MonteCarlo: seed", 0, 2**64 - 1),
        )


class Hagan(Method):
    """The implied vol of Hagan, Kumar, Lesniewski and Woodward (2002), in which desks quote SABR's parameters.

    It is an approximation of the model, so `Auto` never uses it, and its error is its estimated distance from that.
    """

    name: ClassVar[str] = "hagan"

    def __init__(self) -> None:
        self._keep()


_DEFAULTS = {name: method() for name, method in _BY_NAME.items()}


def as_method(method: object) -> Method:
    """A method object, from one or from its name."""
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in _DEFAULTS:
        return _DEFAULTS[method]
    raise InputError(
        f"method must be an object such as SmallTime(order=8), or one of {', '.join(NAMES)}; got {shown(method)}"
    )
