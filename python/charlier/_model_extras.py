"""What a few built-in models offer beyond their declarations."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import as_float, as_floats, like_inputs
from ._errors import InputError
from ._model import Model


class VarianceGammaBase(Model):
    __slots__ = ()

    @classmethod
    def from_cgm(cls, c: float, g: float, m: float) -> Self:
        """From the Lévy density c exp(-g |x|) / |x| below zero and c exp(-m x) / x above it."""
        c, g, m = as_float(c, "c"), as_float(g, "g"), as_float(m, "m")
        for name, value, floor in (("c", c, 0), ("g", g, 0), ("m", m, 1)):
            if not floor < value < math.inf:
                raise InputError(f"{cls.__name__}: {name} must be finite and above {floor}, got {value}")
        return cls(sigma=math.sqrt(2 * c / g / m), nu=1 / c, theta=c * (1 / m - 1 / g))


class VixBase(Model):
    """The squared VIX is linear in the variance (Li 2014, eq. 56 and 62). Any other state is at today's value."""

    __slots__ = ()

    def vix(self, variance: ArrayLike) -> Any:
        """The VIX, as a decimal, at an instantaneous variance."""
        values = as_floats(variance, "variance")
        if (values < 0).any():
            raise InputError(f"variance must be at least 0, got {values[values < 0][0]}")
        floor, slope = self._line()
        return like_inputs(np.asarray(np.sqrt(floor**2 + slope * values)), variance)

    def variance(self, vix: ArrayLike) -> Any:
        """The instantaneous variance at a VIX given as a decimal."""
        values = as_floats(vix, "vix")
        floor, slope = self._line()
        if (values < floor).any():
            raise InputError(
                f"{type(self).__name__}: vix must be at least {floor}, the floor that these parameters imply,"
                f" got {values[values < floor][0]}"
            )
        with np.errstate(all="ignore"):
            return like_inputs(np.asarray((values - floor) * (values + floor) / slope), vix)

    @property
    def vix_floor(self) -> float:
        """The VIX at zero variance."""
        return self._line()[0]

    def _line(self) -> tuple[float, float]:
        inputs = (*self._values, 1.0, 0.0, 0.0)
        others = self._spec.common("state", inputs)[1:]
        floor, at_one = (self._spec.common("underlying", (*inputs, v, *others))[0] for v in (0.0, 1.0))
        return floor, at_one**2 - floor**2
