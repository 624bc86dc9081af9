"""The coordinates of the search: zero at the start, and one for a large change in any parameter."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from charlier._arguments import Floats
from charlier._errors import InputError
from charlier._model import Model

# A parameter with one bound moves in the logarithm of its distance from it, which straightens valleys such as
# kappa * theta = constant. Where the bound is allowed, the logarithm is shifted by this share of the
# parameter's size, so that the bound can be reached and left again.
_SHIFT = 0.01
# An open end of a range is approached to this share of its width.
_OPEN_MARGIN = 1e-9
# No coordinate goes further. CEV's sigma needs the room: it changes by a factor of the spot for each unit of
# beta.
_MAX_COORDINATE = 200.0
# A coordinate this near the end of its range is at it.
_BOUND_DISTANCE = 1e-2
# A grid's work grows without limit with the vol of a lognormal factor, and markets with steep short smiles
# pull that vol upwards for ever smaller gains. So the search stops here, unless it is started beyond.
_CEILINGS = {
    "DoubleLognormalVix": {"xi": 10.0, "level_xi": 10.0},
    "GarchDiffusion": {"xi": 10.0},
    "SABR": {"nu": 10.0},
}


class Space:
    """The free parameters of a model, about a start."""

    def __init__(self, start: Model, free: Sequence[str], sizes: Mapping[str, float]) -> None:
        """`sizes` has a usual value of each parameter, which sets the scale of one that starts at zero."""
        self.start = start
        self.free = tuple(free)
        self.positions = [list(start.bounds).index(name) for name in free]
        self._values = start.parameters
        axes = np.array([self._axis(name, sizes[name]) for name in free], dtype=float).reshape(-1, 5).T
        self._origin: Floats = axes[0]
        self._unit: Floats = axes[1]
        self._is_logarithmic: NDArray[np.bool_] = axes[2] > 0
        self._least: Floats = axes[3]
        self._most: Floats = axes[4]
        ends = self._coordinates(self._least), self._coordinates(self._most)
        self.lower: Floats = np.maximum(np.minimum(*ends), -_MAX_COORDINATE)
        self.upper: Floats = np.minimum(np.maximum(*ends), _MAX_COORDINATE)

    def _allows(self, name: str, value: float) -> bool:
        try:
            self.start.replace(**{name: value})
        except InputError:
            return False
        return True

    def _axis(self, name: str, size: float) -> tuple[float, float, bool, float, float]:
        """Origin, unit, whether the value is origin + unit * exp(u) or linear in u, and the range."""
        value, (low, high) = self._values[name], self.start.bounds[name]
        if math.isfinite(low) and math.isfinite(high):
            least, most = (
                end if self._allows(name, end) else end + _OPEN_MARGIN * (other - end)
                for end, other in ((low, high), (high, low))
            )
            unit = min((high - low) / 2, max(abs(value), abs(size), 1.0))
            return value, unit, False, min(least, value), max(most, value)
        if math.isinf(low) and math.isinf(high):
            return value, max(abs(value), abs(size)) or 1.0, False, low, high
        end, inward = (low, 1) if math.isfinite(low) else (high, -1)
        shift = _SHIFT * (abs(size - end) or 1.0) if self._allows(name, end) else 0.0
        origin = end - inward * shift
        ceilings = _CEILINGS.get(type(self.start).__name__, {}) if self.start._definition is None else {}
        ceiling = ceilings.get(name, high)
        return origin, value - origin, True, low, ceiling if value <= ceiling else high

    def _coordinates(self, values: Floats) -> Floats:
        ratio = (values - self._origin) / self._unit
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._is_logarithmic, np.log(ratio), ratio)

    def point(self, changes: Mapping[str, float]) -> Floats:
        """The start with some values changed, or the nearest point to that in range."""
        values = np.array([changes.get(name, self._values[name]) for name in self.free])
        return np.clip(self._coordinates(np.clip(values, self._least, self._most)), self.lower, self.upper)

    def values(self, point: Floats) -> Floats:
        values = self._origin + self._unit * np.where(self._is_logarithmic, np.exp(point), point)
        return np.minimum(np.maximum(values, self._least), self._most)

    def slopes(self, point: Floats) -> Floats:
        """The derivative of each value in its coordinate."""
        return self._unit * np.where(self._is_logarithmic, np.exp(point), 1.0)

    def model(self, point: Floats) -> Model:
        """Raises InputError where the parameters break one of the model's conditions."""
        return type(self.start)(
            **(self._values | dict(zip(self.free, self.values(point).tolist(), strict=True)))
        )

    def distance_to_bound(self, point: Floats) -> Floats:
        """From each value to the nearer end of its range, in units of its size at the start."""
        values = self.values(point)
        return np.minimum(values - self._least, self._most - values) / np.abs(self._unit)

    def is_at_bound(self, point: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.minimum(point - self.lower, self.upper - point) <= _BOUND_DISTANCE)
