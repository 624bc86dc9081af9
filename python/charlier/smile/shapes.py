"""What a smile can be asked: its vols, its density, and whether that density stays positive."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .. import _core
from .._arguments import Floats, as_float, as_floats, like_inputs
from .._errors import InputError
from .._reports import warn

# A hundred points for each turn that a polynomial of degree 18 can take.
_DENSITY_CHECKS = 2001
# An end of the fitted range that is recomputed from its strike may move by this share of the range, by rounding.
_RANGE_ROUNDING = 1e-12


class _Shape(ABC):
    """Total vol, vol * sqrt(expiry), as a function of log(strike / forward)."""

    expiry: float

    @property
    def valid_range(self) -> tuple[float, float]:
        """The log-moneyness between which the smile may be used. Outside, it warns."""
        return -math.inf, math.inf

    def implied_vol(self, log_moneyness: ArrayLike) -> Any:
        """The Black vol at log(strike / forward)."""
        _, total_vol, _, _ = self._checked(log_moneyness)
        return like_inputs(np.asarray(total_vol / math.sqrt(self.expiry)), log_moneyness)

    def density(self, log_moneyness: ArrayLike) -> Any:
        """The Breeden-Litzenberger density of log(underlying / forward), negative where there is arbitrage.

        It integrates to 1 over log-moneyness. Divide by the strike for the density of the underlying itself.
        """
        k, vol, slope, curvature = self._checked(log_moneyness)
        with np.errstate(all="ignore"):
            normal = np.exp(-((k / vol + vol / 2) ** 2) / 2) / (math.sqrt(2 * math.pi) * vol)
            density = normal * _density_ratio(k, vol, slope, curvature)
        return like_inputs(np.asarray(density), log_moneyness)

    @abstractmethod
    def _total_vol(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        """The total vol and its first two derivatives."""

    def _checked(self, log_moneyness: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
        k = as_floats(log_moneyness, "log_moneyness")
        if np.isinf(k).any():
            raise InputError(f"log_moneyness must be finite, got {k[np.isinf(k)][0]}")
        with np.errstate(all="ignore"):
            vol, slope, curvature = self._total_vol(k)
        low, high = self.valid_range
        slack = _RANGE_ROUNDING * (high - low)
        outside = (k < low - slack) | (k > high + slack)
        unusable = ~(vol > 0) & ~np.isnan(k)
        problems = []
        if outside.any():
            problems.append(
                f"log_moneyness {k[outside][0]:.6g} is outside the fitted range [{low:.6g}, {high:.6g}] "
                f'({outside.sum()} of {k.size} are), where a polynomial means nothing; try form="svi"'
            )
        if unusable.any():
            problems.append(
                f"the smile has no positive vol at log_moneyness {k[unusable][0]:.6g}, so gives NaN"
            )
        if problems:
            warn("; ".join(problems))
        return k, np.where(unusable, np.nan, vol), slope, curvature


def _density_ratio(k: Floats, vol: Floats, slope: Floats, curvature: Floats) -> Floats:
    """The density over Black's at the same vol."""
    return (1 - k * slope / vol) ** 2 - (vol * slope / 2) ** 2 + vol * curvature


@dataclass(frozen=True, kw_only=True)
class SVI(_Shape):
    """Raw SVI: vol² * expiry = a + b (rho (k - m) + sqrt((k - m)² + sigma²)), at log-moneyness k.

    >>> SVI(a=0.04, b=0.1, rho=-0.5, m=0.0, sigma=0.2, expiry=1.0).is_arbitrage_free
    True
    """

    a: float
    b: float
    rho: float
    m: float
    sigma: float
    expiry: float

    def __post_init__(self) -> None:
        for name in ("a", "b", "rho", "m", "sigma", "expiry"):
            value = as_float(getattr(self, name), f"SVI: {name}")
            if not math.isfinite(value):
                raise InputError(f"SVI: {name} must be finite, got {value}")
            object.__setattr__(self, name, value)
        for name, allowed, rule in (
            ("b", self.b >= 0, "be at least 0"),
            ("rho", abs(self.rho) <= 1, "lie in [-1, 1]"),
            ("sigma", self.sigma > 0, "be positive"),
            ("expiry", self.expiry > 0, "be positive"),
        ):
            if not allowed:
                raise InputError(f"SVI: {name} must {rule}, got {getattr(self, name)}")
        least = -self.b * self.sigma * math.sqrt(1 - self.rho**2)
        if self.a < least:
            raise InputError(
                f"SVI: a must be at least {least + 0:.6g} or the variance is negative, got {self.a}"
            )

    @property
    def parameters(self) -> dict[str, float]:
        return {"a": self.a, "b": self.b, "rho": self.rho, "m": self.m, "sigma": self.sigma}

    @property
    def is_arbitrage_free(self) -> bool:
        """Whether the density is non-negative at every strike, and calls are worthless at infinite strike."""
        return _core.svi_is_arbitrage_free(self.a, self.b, self.rho, self.m, self.sigma)

    def _total_vol(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        x = k - self.m
        radius = np.hypot(x, self.sigma)
        vol = np.sqrt(self.a + self.b * (self.rho * x + radius))
        slope = self.b * (self.rho + x / radius) / (2 * vol)
        return vol, slope, (self.b * self.sigma**2 / (2 * radius**3) - slope**2) / vol


@dataclass(frozen=True, kw_only=True, eq=False)
class Smile(_Shape):
    """A smile fitted to quotes, from `fit_smile`.

    `residuals` are fitted minus quoted vols, in the order given, with NaN for a quote that was left out.
    `rmse` is their weighted root mean square. `quotes` counts those used and `dropped` the NaN.
    """

    form: ClassVar[str]
    expiry: float
    rmse: float
    quotes: int
    dropped: int
    fitted_range: tuple[float, float]
    residuals: Floats = field(repr=False)

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The fitted numbers by name."""

    @property
    @abstractmethod
    def is_arbitrage_free(self) -> bool:
        """Whether there is no butterfly arbitrage anywhere in `valid_range`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class SVISmile(Smile):
    """An SVI fit. It is free of butterfly arbitrage at every strike, so it may be extrapolated."""

    form: ClassVar[str] = "svi"
    svi: SVI

    @property
    def parameters(self) -> dict[str, float]:
        return self.svi.parameters

    @property
    def is_arbitrage_free(self) -> bool:
        return self.svi.is_arbitrage_free

    def _total_vol(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        return self.svi._total_vol(k)


@dataclass(frozen=True, kw_only=True, eq=False)
class CumulantSmile(Smile):
    """The third-order series with `base_vol` for σ0 and `coefficients[k]` for a_k."""

    form: ClassVar[str] = "cumulant"
    base_vol: float
    coefficients: dict[int, float]
    _polynomial: Polynomial = field(repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        return {"base_vol": self.base_vol, **{f"a{k}": value for k, value in self.coefficients.items()}}

    @property
    def valid_range(self) -> tuple[float, float]:
        """The log-moneyness between which the smile may be used. Outside, it warns."""
        return self.fitted_range

    @property
    def levy_rates(self) -> dict[int, float]:
        """The k-th cumulant of the log price a year, over k! (Remark 7): constant in a Lévy model."""
        rates = {k: value / self.expiry for k, value in self.coefficients.items()}
        return {**rates, 2: rates[2] + self.base_vol**2 / 2}

    @cached_property
    def is_arbitrage_free(self) -> bool:
        """Whether the density in `valid_range`, and the mass on either side of it, are non-negative."""
        k = np.linspace(*self.fitted_range, _DENSITY_CHECKS)
        vol, slope, curvature = self._total_vol(k)
        if not (vol > 0).all() or (_density_ratio(k, vol, slope, curvature) < 0).any():
            return False
        for end, side in ((0, -1), (-1, 1)):
            distance = side * (k[end] / vol[end] + vol[end] / 2)
            tail = math.erfc(distance / math.sqrt(2)) / 2
            if tail < side * slope[end] * math.exp(-(distance**2) / 2) / math.sqrt(2 * math.pi):
                return False
        return True

    def _total_vol(self, k: Floats) -> tuple[Floats, Floats, Floats]:
        return self._polynomial(k), self._polynomial.deriv()(k), self._polynomial.deriv(2)(k)
