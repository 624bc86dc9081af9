"""What a reference method knows about the underlying at one expiry."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass
class Law:
    """`values` holds, at each strike, the undiscounted vanilla and digital on the side away from the forward.

    `error_bounds` bounds their errors, and `forward_error_bound` that of the forward.
    """

    forward: float
    strikes: np.ndarray
    values: np.ndarray
    error_bounds: np.ndarray
    forward_error_bound: float = 0.0

    def moved(self, shift):
        """The law of the underlying plus `shift`."""
        return replace(self, forward=self.forward + shift, strikes=self.strikes + shift)

    def payoff(self, kind):
        """The undiscounted price of one of the six kinds, and a bound on its error."""
        (vanilla, digital), (vanilla_error_bound, digital_error_bound) = self.values, self.error_bounds
        side = np.where(self.strikes < self.forward, -1, 1)
        direct = side == (-1 if kind.endswith("put") else 1)
        if kind.startswith("digital"):
            return np.where(direct, digital, 1 - digital), digital_error_bound + 1e-16
        error_bound = vanilla_error_bound + self.forward_error_bound + 1e-15 * abs(self.forward)
        if kind.startswith("asset"):
            asset = self.strikes * digital + side * vanilla
            return np.where(direct, asset, self.forward - asset), error_bound + np.abs(
                self.strikes
            ) * digital_error_bound
        intrinsic = np.where(direct, 0, np.abs(self.forward - self.strikes))
        return vanilla + intrinsic, error_bound + 1e-15 * intrinsic


def extrapolate(levels, results):
    """Richardson's limit of results whose error is a series in 1 / level^2, and its change without the coarsest."""

    def limit(first):
        squares = np.array(levels[first:], float) ** 2
        weights = [np.prod(one / (one - squares[squares != one])) for one in squares]
        return np.tensordot(weights, np.array(results[first:]), 1)

    return limit(0), np.abs(limit(0) - limit(1))


def spread_to_neighbours(error_bounds):
    """A difference passes through zero at strikes where the error does not."""
    padded = np.pad(error_bounds, [(0, 0), (1, 1)], mode="edge")
    return np.maximum(error_bounds, np.minimum(padded[:, :-2], padded[:, 2:]))
