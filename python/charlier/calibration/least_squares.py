"""Levenberg-Marquardt in a box, for problems in which some points cannot be evaluated.

SciPy's bounded solver spends longer on each step than pricing a surface with its derivatives does.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from charlier._arguments import Floats

_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-15
# The first step changes no coordinate by more than this; the limit doubles with each step that goes as
# foreseen.
_FIRST_RADIUS = 1.0
# A step this short no longer changes the parameters in the digits that prices have.
_SHORTEST_STEP = 1e-9
# A search that can only stall with more than this share of the cost left to gain has not converged.
_STALL_GAIN = 1e-2


class Trial(Protocol):
    @property
    def residuals(self) -> Floats: ...

    @property
    def jacobian(self) -> Floats:
        """One row a coordinate. It is asked for only at points that are accepted."""


class Limits(NamedTuple):
    steps: int
    gain: float  # the search ends when a step promises less than this share of the cost
    noise: float  # or when it promises less than this, which the prices cannot resolve


T = TypeVar("T", bound=Trial)


class Solution(NamedTuple, Generic[T]):
    point: Floats
    trial: T
    cost: float
    converged: bool
    is_blocked: bool = False  # it ended against points that cannot be evaluated


def _boxed_step(normal: Floats, gradient: Floats, damping: float, least: Floats, most: Floats) -> Floats:
    """The damped Gauss-Newton step. A coordinate that leaves the box is held at its wall."""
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
    is_new, is_blocked, promised = True, False, 0.0
    for _ in range(limits.steps):
        if is_new:
            normal, gradient = trial.jacobian @ trial.jacobian.T, trial.jacobian @ trial.residuals
            size = float(normal.trace())
            if not 0 < size < np.inf:
                return Solution(point, trial, cost, converged=size == 0 and cost <= limits.noise)
        while True:
            step = _boxed_step(normal, gradient, damping * size, lower - point, upper - point)
            length, gain = float(np.abs(step).max()), -float(step @ (2 * gradient + normal @ step))
            if length <= _SHORTEST_STEP or (length <= radius and gain >= 0):
                break
            damping *= 3
        enough = limits.gain * cost + limits.noise
        if gain <= enough or length <= _SHORTEST_STEP:
            if is_new and damping > _LEAST_DAMPING and length < radius / 3:
                # The damping may be all that keeps the step short.
                bold = _boxed_step(normal, gradient, _LEAST_DAMPING * size, lower - point, upper - point)
                bold *= min(1.0, radius / (np.abs(bold).max() + _SHORTEST_STEP))
                if -bold @ (2 * gradient + normal @ bold) > 2 * enough and not is_blocked:
                    damping = max(damping / 100, _LEAST_DAMPING)
                    continue
            is_stuck = not is_new and promised > _STALL_GAIN * cost + 100 * limits.noise
            return Solution(point, trial, cost, not (is_blocked or is_stuck), is_blocked)
        promised = gain if is_new else promised
        moved = np.clip(point + step, lower, upper)
        candidate = evaluate(moved)
        new_cost = np.inf if candidate is None else float(candidate.residuals @ candidate.residuals)
        is_new = candidate is not None and new_cost < cost
        if candidate is not None and is_new:
            agreement = (cost - new_cost) / gain
            is_blocked &= length < radius / 2  # a step of full length shows that the way is clear again
            point, trial, cost, growth = moved, candidate, new_cost, 2.0
            damping = max(damping * max(0.1, 1 - (2 * min(agreement, 1) - 1) ** 3), _LEAST_DAMPING)
            radius = max(radius, 2 * length) if agreement > 0.5 else radius
        else:
            is_blocked = candidate is None
            damping, growth = damping * growth, 2 * growth
            radius = length / 2 if candidate is None or growth > 4 else min(radius, length)
    return Solution(point, trial, cost, converged=False, is_blocked=is_blocked)
