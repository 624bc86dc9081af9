"""The result of a calibration, and what the data say about each parameter."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from charlier._arguments import Floats
from charlier._methods import Method
from charlier._model import Model
from charlier._spreads import share_inside
from charlier.calibration.space import Space
from charlier.market import Chain

# A parameter this near a bound, as a share of its size at the start, is on it.
_AT_BOUND = 1e-4
# A parameter is not identified if a large change in it, with the others refitted, moves the vols by less than
# this, a tenth of a basis point, which no quote resolves.
_LEAST_EFFECT = 1e-5
# Nor is it if its standard error is more than this share of a large change, which is then within two standard errors.
_MOST_UNCERTAINTY = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. Errors are in vol, model less market."""

    model: Model
    rmse: float
    """The root of the mean squared residual, unweighted, over the quotes that have weight."""
    residuals: "pd.Series[float]"
    """One for each quote in the fit, indexed as `chain.quotes` is."""
    converged: bool
    standard_errors: dict[str, float]
    """Of the free parameters, taking the residuals as independent. NaN for one on a bound."""
    fixed: tuple[str, ...]
    at_bounds: tuple[str, ...]
    unidentified: tuple[str, ...]
    """Parameters that have no effect on these quotes, or whose effect others can undo."""
    evaluations: int
    method: Method
    chain: Chain
    _future_errors: dict[int, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    """Which start the fit came from, if one was given; and whether far wings or the last days drive it."""

    @property
    def parameters(self) -> pd.DataFrame:
        """value, standard_error and note, by parameter."""
        values = self.model.parameters
        notes = {"fixed": self.fixed, "on a bound": self.at_bounds, "not identified": self.unidentified}
        columns = {
            "value": list(values.values()),
            "standard_error": [self.standard_errors.get(name, math.nan) for name in values],
            "note": [", ".join(note for note, names in notes.items() if name in names) for name in values],
        }
        return pd.DataFrame(columns, index=pd.Index(list(values), name="parameter"))

    @property
    def quotes(self) -> pd.DataFrame:
        """The quotes in the fit, with `model_vol` and `residual`."""
        quotes = self.chain.with_forwards().loc[self.residuals.index]
        return quotes.assign(
            model_vol=quotes[self.chain.vol_columns[2]] + self.residuals, residual=self.residuals
        )

    @property
    def inside_spread(self) -> float:
        """The share of the quotes in the fit that the model prices between bid and ask. NaN with no spreads."""
        quotes, (bid, ask, _) = self.quotes, self.chain.vol_columns
        return share_inside(quotes["model_vol"], quotes[bid], quotes[ask])

    @property
    def forwards(self) -> pd.DataFrame:
        """Each fitted slice's `forward` and `model_forward`. They differ only for untraded underlyings."""
        slices = self.chain.slices[["root", "expiration", "expiry", "forward"]].reset_index(drop=True)
        if self.model.traded:
            return slices.assign(model_forward=slices["forward"])
        return slices.assign(model_forward=slices["forward"] * (1 + pd.Series(self._future_errors))).dropna(
            subset="model_forward"
        )

    @property
    def summary(self) -> str:
        state = "converged" if self.converged else "did not converge"
        text = f"{type(self.model).__name__} {state}: "
        text += f"rmse {self.rmse:.4g} in vol on {len(self.residuals):,} quotes"
        if not math.isnan(inside := self.inside_spread):
            text += f", {math.floor(100 * inside)}% inside the spread"
        if self._future_errors:
            text += f", futures within {max(map(abs, self._future_errors.values())):.2%}"
        return "; ".join([text, *self.notes])

    def __repr__(self) -> str:
        return f"{self.summary}\n{self.parameters.to_string(na_rep='', index_names=False)}"


class Diagnosis(NamedTuple):
    standard_errors: dict[str, float]
    at_bounds: tuple[str, ...]
    unidentified: tuple[str, ...]


def diagnose(space: Space, point: Floats, jacobian: Floats, cost: float, count: int) -> Diagnosis:
    """From the linear model at the solution. The weights of the `count` quotes have a mean of one."""
    names = np.array(space.free, dtype=object)
    lengths = np.sqrt((jacobian**2).sum(axis=1))
    distance = space.distance_to_bound(point)
    # A parameter may be tiny and still matter, as CEV's sigma is when beta is large.
    is_bound = (distance <= _AT_BOUND) & (
        space.is_at_bound(point) | (lengths**2 <= _AT_BOUND * max(cost, _AT_BOUND))
    )
    # One on a bound still counts: noise may have put it there, and holding it would flatter the others.
    inside = np.flatnonzero((lengths > 0) & np.isfinite(lengths))
    spread = np.full(len(names), np.inf)  # the root of the diagonal of the inverse normal matrix
    if inside.size:
        columns = jacobian[inside] / lengths[inside, None]
        eigenvalues, vectors = np.linalg.eigh(columns @ columns.T)
        eigenvalues = np.maximum(eigenvalues, np.finfo(float).eps)
        spread[inside] = np.sqrt((vectors**2 / eigenvalues).sum(axis=1)) / lengths[inside]
    noise = math.sqrt(cost / (count - inside.size)) if count > inside.size else math.nan
    with np.errstate(invalid="ignore"):
        uncertainty = np.where(np.isinf(spread), np.inf, noise * spread)
    is_unidentified = (spread * math.sqrt(count) * _LEAST_EFFECT > 1) | (uncertainty > _MOST_UNCERTAINTY)
    errors = np.where(is_bound, np.nan, uncertainty * np.abs(space.slopes(point)))
    return Diagnosis(
        dict(zip(space.free, errors.tolist(), strict=True)),
        tuple(names[is_bound]),
        tuple(names[is_unidentified & ~is_bound]),
    )
