"""The plan of a fit: which methods, on which quotes, from which starts."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from charlier._arguments import Floats
from charlier._errors import InputError
from charlier._methods import Auto, Exact, FiniteDifference, Fourier, Method
from charlier._model import Model
from charlier._reports import SERIES
from charlier._specs import has_transform_on_a_grid
from charlier.calibration.least_squares import Limits, Solution, minimise
from charlier.calibration.objective import Objective, Stage, Trial
from charlier.calibration.space import Space
from charlier.calibration.starts import other_regimes
from charlier.market.arrays import Indices, QuoteArrays
from charlier.market.pricing import black_prices

Progress = Callable[[int, float], None]

_COST = operator.attrgetter("cost")
# A fit that converges takes tens of steps; this only ends one that does not.
_MAX_STEPS = 300
# Vols from a closed form or a transform are good to about this.
_VOL_NOISE = 1e-9
# A transform prices the cheapest quote to this relative error, as far as rounding lets it.
_PRICE_DIGITS, _FINEST_TRANSFORM = 1e-5, 1e-12
# The first search runs on a sample of at most this many slices and strikes a slice.
_SAMPLE_SLICES, _SAMPLE_STRIKES = 16, 20
# It only has to find the right basin, so it has fewer steps and stops at a larger gain.
_SAMPLE_STEPS, _SAMPLE_GAIN = 60, 1e-5
# Jumps and second factors give a surface several minima. This many starts are tried, the random ones with
# this standard deviation in the coordinates of Space, where 1 is a large change.
_STARTS, _START_DEVIATION = 8, 0.8
# A random start goes at most this share of the way to a bound, on which a model is often degenerate.
_START_INSIDE = 0.8
# A rough stage goes this far, since a grid is slowest on a bound, such as a correlation of 1.
_ROUGH_INSIDE = 0.9
# A sample may rank minima wrongly, so this many go on to the whole chain. Costs this close are one minimum.
_MINIMA_KEPT, _SAME_MINIMUM = 3, 0.01
# On a grid a step takes seconds, and a gain under this share is about what one standard error is worth.
_GRID_GAIN = 5e-3
# Models whose least squares have shown one minimum on every chain tried.
_ONE_MINIMUM = ("BlackScholes", "CEV", "Heston")
# A fit this close cannot be bettered by another start.
EXACT_RMSE = 1e-7
# Pricing errors under this share of the rmse change it by 2%, and are not worth a finer grid.
NEGLIGIBLE = 0.2
# At most this many random starts are drawn, counting those that cannot be priced.
_RANDOM_STARTS = 40
# How small a price a method can tell from zero, as a share of the forward. A closed form keeps its relative accuracy
# almost to underflow. A method that the caller names is trusted to its tolerance, but never below rounding; Auto, to
# a hundredth of it, since it also holds the vols of cheap options to a tolerance. A named method with no tolerance
# is a series or a closed form, limited by the rounding of its sums.
_EXACT_RESOLUTION, _FINEST_RESOLUTION, _AUTO_MARGIN, _SUM_RESOLUTION = 1e-250, 1e-13, 100, 1e-12
# The tolerance of each stage on a grid, and its resolution. A grid's error falls with the price, so it resolves
# prices far below its tolerance.
_GRID_STAGES = ((1e-3, 1e-7), (1e-4, 1e-8), (1e-5, 1e-9), (1e-8, 1e-11))
# Each stage's tolerance and resolution for a transform that is solved on a grid, and the gain that ends it.
_REDUCED_STAGES, _REDUCED_GAIN = ((1e-5, 1e-7), (2e-6, 1e-8), (1e-7, 1e-9), (1e-9, 1e-12)), 1e-4
# A method's errors change smoothly with the parameters, so a step resolves vols this many times finer than `tol`.
_STEP_RESOLUTION = 10


class Outcome(NamedTuple):
    space: Space
    objective: Objective
    solution: Solution[Trial]
    rmse: float
    pricing_error: float


@dataclass
class Tally:
    """The evaluations of all the searches of one fit, and who is told of them."""

    progress: Progress | None
    evaluations: int = 0


def is_cheap(model: type[Model], plan: list[Stage]) -> bool:
    """Whether a fit by this plan prices by a formula or its transform, so that it can well be done again."""
    name = plan[0].method.name
    return name == "exact" or (name == "fourier" and not has_transform_on_a_grid(model))


def stages(model: type[Model], quotes: QuoteArrays, method: Method | None) -> list[Stage]:
    """The methods to fit with, the cheapest first. `None` leaves the choice to us."""
    if method is not None:
        tolerance = getattr(method, "tol", _SUM_RESOLUTION)
        return [
            Stage(
                method,
                max(tolerance / _AUTO_MARGIN if method.name == "auto" else tolerance, _FINEST_RESOLUTION),
            )
        ]
    if "exact" in model.methods:
        return [Stage(Exact(), _EXACT_RESOLUTION)]
    if "fourier" in model.methods:
        cheapest = float((black_prices(quotes.as_out_of_the_money()) / quotes.unit).min())
        tolerance = min(max(_PRICE_DIGITS * cheapest, _FINEST_TRANSFORM), Fourier().tol)
        if not has_transform_on_a_grid(model):
            return [Stage(Fourier(tol=tolerance), tolerance)]
        first, second, *others = (
            Stage(Fourier(tol=tol), resolution, gain=_REDUCED_GAIN) for tol, resolution in _REDUCED_STAGES
        )
        return [
            first._replace(is_rough=True, pooled=True, gain=_GRID_GAIN),
            second._replace(pooled=True),
            *others,
        ]
    # A grid's errors fall with the price and a series' do not, so a grid gives better vols far from the money.
    engine = FiniteDifference if "finite_difference" in model.methods else Auto
    rough, fair, good, fine = (
        Stage(engine(tol=tol), resolution, gain=_GRID_GAIN) for tol, resolution in _GRID_STAGES
    )
    plan = [
        rough._replace(is_rough=True),
        fair._replace(for_slopes=rough.method),
        good._replace(for_slopes=fair.method),
    ]
    # With two factors one more digit can cost a hundred times what these do. The last stage takes its own slopes:
    # along a narrow valley those of a coarser grid point the wrong way.
    return plan if model.factors > 1 else [*plan, fine]


def _evenly(count: int, most: int) -> Indices:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _sample(quotes: QuoteArrays, weights: Floats) -> tuple[QuoteArrays, Floats]:
    slices = quotes.by_slice()
    chosen = [slices[index] for index in _evenly(len(slices), _SAMPLE_SLICES)]
    kept = [rows[_evenly(rows.size, _SAMPLE_STRIKES)] for rows in chosen]
    shares = np.concatenate(
        [np.full(few.size, rows.size / few.size) for few, rows in zip(kept, chosen, strict=True)]
    )
    positions = np.concatenate(kept)
    return quotes.take(positions), weights[positions] * shares / (
        weights[positions] @ shares / positions.size
    )


def _distinct(found: list[Solution[Trial]]) -> list[Floats]:
    """One point for each minimum, the best first."""
    points, level = [], -math.inf
    for solution in sorted(found, key=_COST):
        if solution.cost > level * (1 + _SAME_MINIMUM):
            points.append(solution.point)
            level = solution.cost
    return points


class Search:
    def __init__(self, space: Space, quotes: QuoteArrays, weights: Floats, spot: float, tally: Tally) -> None:
        self._space = space
        self._model = type(space.start)
        self._quotes, self._weights, self._spot = quotes, weights, spot
        self._tally = tally

    def _trial(self, objective: Objective, point: Floats) -> Trial | None:
        self._tally.evaluations += 1
        return objective.trial(self._space, point)

    def _descend(
        self, objective: Objective, point: Floats, steps: int, gain: float
    ) -> Solution[Trial] | None:
        first = self._trial(objective, point)
        if first is None:
            return None
        count, best = objective.quotes.size, math.inf

        def evaluate(moved: Floats) -> Trial | None:
            nonlocal best
            trial = self._trial(objective, moved)
            if self._tally.progress and trial:
                best = min(best, float(np.sqrt(np.mean(trial.errors[:count] ** 2))))
                self._tally.progress(self._tally.evaluations, best)
            return trial

        if not self._space.free:
            return Solution(point, first, float(first.residuals @ first.residuals), converged=True)
        tolerance = getattr(objective.method, "tol", 0.0)
        limits = Limits(
            steps, max(gain, tolerance), count * max(_VOL_NOISE, tolerance / _STEP_RESOLUTION) ** 2
        )
        inside = _ROUGH_INSIDE if objective.is_rough else 1.0
        return minimise(
            evaluate, point, first, inside * self._space.lower, inside * self._space.upper, limits
        )

    def _starts(self) -> Iterator[Floats]:
        yield np.zeros(len(self._space.free))
        yield from map(self._space.point, other_regimes(self._space.free))
        random = np.random.default_rng(0)
        for _ in range(_RANDOM_STARTS):
            point = _START_DEVIATION * random.standard_normal(len(self._space.free))
            yield np.clip(point, _START_INSIDE * self._space.lower, _START_INSIDE * self._space.upper)

    def _explore(
        self, objective: Objective, wanted: int, may_move: bool, steps: int, gain: float
    ) -> list[Solution[Trial]]:
        """The descents from `wanted` starts that can be priced."""
        found: list[Solution[Trial]] = []
        refusal = ""
        for point in self._starts():
            if solution := self._descend(objective, point, steps, gain):
                found.append(solution)
            refusal = refusal or objective.refusal
            is_exact = solution is not None and solution.cost <= objective.quotes.size * EXACT_RMSE**2
            if len(found) == wanted or is_exact or not may_move:
                break
        if not found:
            raise self._cannot_start(objective, refusal)
        return found

    def _cannot_start(self, objective: Objective, refusal: str) -> InputError:
        advice = "pass another start="
        if objective.method.name in SERIES:
            advice = "use method='auto', or fit only the shorter expiries"
        return InputError(f"cannot fit from {self._space.start!r}: {refusal}; {advice}")

    def run(self, plan: list[Stage], is_start_given: bool) -> Outcome:
        """Go through the stages until the pricing errors are small beside the fit's own, or stop falling."""
        name = plan[0].method.name
        may_move = not is_start_given and name not in SERIES and bool(self._space.free)
        has_rivals = may_move and self._model.__name__ not in _ONE_MINIMUM
        wanted = _STARTS if has_rivals and is_cheap(self._model, plan) else 1
        is_large = self._quotes.size > 2 * _SAMPLE_SLICES * _SAMPLE_STRIKES and name not in SERIES
        points: list[Floats] = []
        if is_large or wanted > 1:
            quotes, weights = (
                _sample(self._quotes, self._weights) if is_large else (self._quotes, self._weights)
            )
            sample = Objective(self._model, quotes, weights, self._spot, plan[0])
            found = self._explore(sample, wanted, may_move, _SAMPLE_STEPS, max(_SAMPLE_GAIN, plan[0].gain))
            points = _distinct(found)[: _MINIMA_KEPT if is_large else 1]
            plan = [stage for stage in plan if not stage.is_rough]
        last_error = math.inf
        for stage in plan:
            objective = Objective(self._model, self._quotes, self._weights, self._spot, stage)
            descents = (self._descend(objective, point, _MAX_STEPS, stage.gain) for point in points)
            found = [each for each in descents if each is not None]
            solution = min(found or self._explore(objective, 1, may_move, _MAX_STEPS, stage.gain), key=_COST)
            points = [solution.point]
            if stage.is_rough:
                continue
            errors = solution.trial.errors[: self._quotes.size]
            rmse = math.sqrt(errors @ errors / errors.size)
            outcome = Outcome(self._space, objective, solution, rmse, objective.pricing_error(solution.trial))
            # A transform's error does not fall with the price, so a far quote gains nothing until it is resolved.
            has_stalled = name != "fourier" and outcome.pricing_error > last_error / 2
            if outcome.pricing_error <= NEGLIGIBLE * rmse or has_stalled:
                break
            last_error = outcome.pricing_error
        return outcome
