from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from . import _curve

_Floats: TypeAlias = NDArray[np.float64]
_Greeks = TypeVar("_Greeks")

# By fault: how many options have it; the strike, expiry and offending value of the first; and its Greek or state.
Report: TypeAlias = dict[str, tuple[int, float, float, float, int]]

# Whether it is American, and the Bermudan times.
_Rights: TypeAlias = tuple[bool, tuple[float, ...]]

simd_level: str

def fit_series(
    triangle: _Floats, scale: float, reach: float, cumulants: int, /
) -> tuple[float, list[float], list[float]] | None: ...
def fit_svi(
    strikes: _Floats, vols: _Floats, weights: _Floats, scale: float, /
) -> tuple[float, float, float, float, float]: ...
def svi_is_arbitrage_free(a: float, b: float, rho: float, m: float, sigma: float, /) -> bool: ...

class StrikeSpline:
    def __init__(self, grid: tuple[float, float, int], /) -> None: ...
    def nodes(self) -> _Floats: ...
    def today(self) -> _Floats: ...
    def weights(self, moneyness: _Floats, /) -> _Floats: ...
    def advance(
        self, law: _Floats, vols: _Floats, begin: float, end: float, moves: _Floats, /
    ) -> tuple[_Floats, _Floats]: ...

class Surface:
    def __init__(
        self,
        spot: float,
        expiries: _Floats,
        forwards: _Floats,
        discounts: _Floats,
        grid: tuple[float, float, int],
        vols: _Floats,
        calendar: bool,
        /,
    ) -> None: ...
    def evaluate(
        self, quantity: int, strike: _Floats, expiry: _Floats, kind: NDArray[np.uint8], /
    ) -> _Floats: ...
    def local_volatility(self, placeholder: Spec, /) -> Spec: ...

class Spec:
    def __init__(self, description: Mapping[str, Any], /) -> None: ...
    @staticmethod
    def built_in(name: str, /) -> Spec: ...
    @property
    def scale_free(self) -> bool: ...
    @property
    def carries(self) -> bool: ...
    @property
    def transform_on_a_grid(self) -> bool: ...
    def acceptor(self) -> Callable[..., bool]: ...
    def check(self, values: tuple[float, ...], /) -> None: ...
    def common(self, name: str, inputs: tuple[float, ...], /) -> list[float]: ...

class Curve:
    def __init__(self, expiries: tuple[float, ...], zero_rates: tuple[float, ...], /) -> None: ...
    def zero_rate(self, expiry: float, /) -> float: ...

class Engine:
    def run(
        self,
        quantity: int,
        options: tuple[_Floats, _Floats, NDArray[np.uint8]],  # strike, expiry and kind
        threads: int,
        detailed: bool,
        rights: _Rights | None,
        /,
    ) -> tuple[_Floats, _Floats, NDArray[np.uint8], Report | None]: ...
    # `own` has each input's name, index and values. An invalid one gives only its cause and its flat index.
    def run_book(
        self,
        quantity: int,
        options: tuple[_Floats, _Floats, NDArray[np.uint8]],
        own: list[tuple[str, int, _Floats]],
        threads: int,
        detailed: bool,
        rights: _Rights | None,
        /,
    ) -> tuple[_Floats, _Floats, NDArray[np.uint8], Report | None] | tuple[str, int]: ...
    def exercising(
        self, spec: Spec, cash_dividends: tuple[tuple[float, float], ...], /
    ) -> tuple[Engine, Callable[..., Any]]: ...
    def exercise_region(
        self, strike: float, expiry: float, time: float, kind: int, rights: _Rights | None, /
    ) -> tuple[float, float]: ...
    def forward(self, expiry: float, /) -> tuple[float, float]: ...
    def discount(self, expiry: float, /) -> tuple[float, float]: ...
    def follows_time(self, expiry: float, /) -> bool: ...
    def undefined_coefficient(self, expiry: float, /) -> tuple[int, float] | None: ...
    def hermite_parts(self, spec: Spec, order: int, /) -> Engine: ...
    def hermite_coefficients(self, count: int, terms: int, /) -> NDArray[np.float64]: ...
    def allowed_error(self, kind: int, /) -> float: ...
    def support(self) -> tuple[float, float]: ...

def pack_greeks(cls: type[_Greeks], parameters: dict[str, Any], planes: list[Any], /) -> _Greeks: ...

# The second result takes a quantity, plain strikes and expiries, and a kind's number. It gives a float, a list of
# Greeks or an array; or None where `run` has something to say.
def build(
    spec: Spec,
    values: tuple[float, ...],
    spot: float,
    rate: float | _curve.Curve,
    dividend: float | _curve.Curve,
    method: str,
    settings: dict[str, Any],
    /,
) -> tuple[Engine, Callable[[int, object, object, int | None], Any]]: ...
def iterated_expectation(is_ito: bool, index: str, x1: _Floats, x2: _Floats, /) -> _Floats | None: ...

# The arrays are the vol or price, forward, strike, expiry, discount and kind. The pairs count the invalid
# options and those with no vol, and give the flat index of the first.
def convert(
    conversion: int, /, *arrays: NDArray[Any]
) -> tuple[_Floats, tuple[int, int], tuple[int, int]]: ...
def black_greeks(
    lognormal: bool, on_spot: bool, arrays: tuple[NDArray[Any], ...], /
) -> tuple[_Floats, tuple[int, int]]: ...
def black_with_terms(
    task: int,
    arrays: tuple[NDArray[Any], ...],
    american: bool,
    times: tuple[float, ...],
    cash_dividends: tuple[tuple[float, float], ...],
    tol: float,
    /,
) -> tuple[_Floats, tuple[tuple[int, int], ...] | None]: ...
def convert_one(conversion: int, /, *values: float) -> float: ...
def kind_numbers(array: NDArray[Any], names: tuple[str, ...], /) -> NDArray[np.uint8]: ...
