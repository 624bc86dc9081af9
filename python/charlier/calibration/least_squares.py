"""Levenberg-Marquardt in a box, for problems in which some points cannot be evaluated.

It is here, in place of `scipy.optimize.least_squares`, for speed alone. On eight Heston and Bates fits SciPy reached
the same minima in about as many evaluations, but took 1.1 to 1.8 times as long with "trf", and 1.2 to 1.5 times with
"dogbox" in all but one. Importing it takes half a second, and a Heston fit to 200 quotes ten milliseconds.
`python bench/run.py least_squares` repeats the measurement.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from charlier._arguments import Floats

# The damping is a share of the trace of the normal matrix. It starts small, since a start is chosen to suit the chain
# and Gauss-Newton steps usually work from there. Under the least value it would be lost in the matrix's rounding.
_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-15
# The damping rises by this factor until a step fits the trust region: fine least_gain not to shorten it needlessly.
_DAMPING_RISE = 3
# Nielsen's rule lowers the damping after a good step, here by at most this factor.
_FASTEST_DAMPING_FALL = 0.1
# Where only the damping keeps a step short, it is divided by this, so that a few tries cross its whole range.
_DAMPING_RELEASE = 100
# The first step changes no coordinate by more than this, which is a large change in the units of `Space`.
_FIRST_RADIUS = 1.0
# The trust region may double after a step that gains more than this share of what the linear model predicted.
_GOOD_AGREEMENT = 0.5
# A step this short no longer changes the parameters in the digits that prices have.
_SHORTEST_STEP = 1e-9
# A search has stalled, not converged, if its steps fail while the predicted gain is more than this share of the cost
# plus this multiple of the noise. The multiple is for errors ten times the noise in the residuals.
_STALL_GAIN, _STALL_NOISE = 1e-2, 100


class Trial(Protocol):
    @property
    def residuals(self) -> Floats: ...

    @property
    def jacobian(self) -> Floats:
        """One row a coordinate. It is asked for only at points that are accepted."""


class Limits(NamedTuple):
    steps: int
    gain: float  # the search ends when a step's predicted gain is less than this share of the cost
    noise: float  # or less than this, which the prices cannot resolve


T = TypeVar("T", bound=Trial)


class Solution(NamedTuple, Generic[T]):
    point: Floats
    trial: T
    cost: float
    converged: bool
    is_blocked: bool = False  # it ended against points that cannot be evaluated


def _boxed_step(normal: Floats, gradient: Floats, damping: float, least: Floats, most: Floats) -> Floats:
    """The damped Gauss-Newton step. A coordinate that leaves the box is held at its bound."""
    matrix = normal + damping * np.eye(len(gradient))
    step = np.asarray(np.linalg.solve(matrix, -gradient), dtype=np.float64)
    if ((step >= least) & (step <= most)).all():
        return step
    is_free = ~(((least >= 0) & (gradient > 0)) | ((most <= 0) & (gradient < 0)))
    step = np.zeros_like(step)
    while is_free.any():
        step[is_free] = 0
        step[is_free] = np.linalg.solve(
            matrix[np.ix_(is_free, is_free)], -(gradient + matrix @ step)[is_free]
        )
        inside = np.clip(step, least, most)
        if (inside == step).all():
            break
        worst = np.argmax(np.abs(step - inside) / (np.abs(step) + _SHORTEST_STEP))
        step[worst], is_free[worst] = inside[worst], False
    return step


def minimise(
    evaluate: Callable[[Floats], T | None],
    point: Floats,
    trial: T,
    lower: Floats,
    upper: Floats,
    limits: Limits,
) -> Solution[T]:
    """Least squares from `point`, where `trial` was evaluated. `evaluate` gives None where it cannot."""
    cost = float(trial.residuals @ trial.residuals)
    damping, radius, growth = _FIRST_DAMPING, _FIRST_RADIUS, 2.0
    has_moved, is_blocked, predicted_gain = True, False, 0.0
    for _ in range(limits.steps):
        if has_moved:
            with np.errstate(over="ignore", invalid="ignore"):  # at a huge start, which then ends the search
                normal, gradient = trial.jacobian @ trial.jacobian.T, trial.jacobian @ trial.residuals
            size = float(normal.trace())
            if not 0 < size < np.inf:
                return Solution(point, trial, cost, converged=size == 0 and cost <= limits.noise)
        while True:
            step = _boxed_step(normal, gradient, damping * size, lower - point, upper - point)
            length, gain = float(np.abs(step).max()), -float(step @ (2 * gradient + normal @ step))
            if length <= _SHORTEST_STEP or (length <= radius and gain >= 0):
                break
            damping *= _DAMPING_RISE
        least_gain = limits.gain * cost + limits.noise
        if gain <= least_gain or length <= _SHORTEST_STEP:
            if has_moved and damping > _LEAST_DAMPING and length < radius / _DAMPING_RISE:
                # The damping may be all that keeps the step short.
                undamped = _boxed_step(normal, gradient, _LEAST_DAMPING * size, lower - point, upper - point)
                undamped *= min(1.0, radius / (np.abs(undamped).max() + _SHORTEST_STEP))
                if -undamped @ (2 * gradient + normal @ undamped) > 2 * least_gain and not is_blocked:
                    damping = max(damping / _DAMPING_RELEASE, _LEAST_DAMPING)
                    continue
            is_stalled = not has_moved and predicted_gain > _STALL_GAIN * cost + _STALL_NOISE * limits.noise
            return Solution(point, trial, cost, not (is_blocked or is_stalled), is_blocked)
        predicted_gain = gain if has_moved else predicted_gain
        moved = np.clip(point + step, lower, upper)
        candidate = evaluate(moved)
        new_cost = np.inf if candidate is None else float(candidate.residuals @ candidate.residuals)
        has_moved = candidate is not None and new_cost < cost
        if candidate is not None and has_moved:
            agreement = (cost - new_cost) / gain
            is_blocked &= length < radius / 2  # a step of full length shows that the way is clear again
            point, trial, cost, growth = moved, candidate, new_cost, 2.0
            damping = max(
                damping * max(_FASTEST_DAMPING_FALL, 1 - (2 * min(agreement, 1) - 1) ** 3), _LEAST_DAMPING
            )
            radius = max(radius, 2 * length) if agreement > _GOOD_AGREEMENT else radius
        else:
            is_blocked = candidate is None
            damping, growth = damping * growth, 2 * growth
            # A first failure only raises the damping. A second in a row, or a point with no price, halves the region.
            radius = length / 2 if candidate is None or growth > 4 else min(radius, length)
    return Solution(point, trial, cost, converged=False, is_blocked=is_blocked)
