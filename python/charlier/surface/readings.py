"""From the chain's time values at its nodes to total vols at the quoted strikes, and their derivatives."""

import math
from typing import NamedTuple, Self

import numpy as np

from charlier import _core
from charlier._arguments import Floats
from charlier.market.arrays import Indices
from charlier.volatility import implied_vol

# As shares of a price's upper bound: the least and the most that have a vol above zero and finite.
_LEAST_PRICE, _MOST_PRICE = 1e-200, 1 - 1e-15


class Readings(NamedTuple):
    """By strike: the nodes that its price reads, and their weights."""

    moneyness: Floats
    nodes: Indices
    weights: Floats
    offset: Floats  # next to the money a price also reads nodes that are in the money

    @classmethod
    def at(cls, spline: _core.StrikeSpline, moneyness: Floats) -> Self:
        planes = spline.weights(moneyness)
        weights = np.ascontiguousarray(planes[1:].T)
        nodes = planes[0].astype(np.intp)[:, None] + np.arange(weights.shape[1])
        side = np.where(moneyness < 1, 1.0, -1.0)[:, None]
        intrinsic = np.maximum(side * (spline.nodes()[nodes] - 1), 0)
        return cls(moneyness, nodes, weights, (weights * intrinsic).sum(axis=1))

    def take(self, which: Indices | slice) -> Self:
        return type(self)(self.moneyness[which], self.nodes[which], self.weights[which], self.offset[which])

    def total_vols(self, time_value: Floats) -> Floats:
        """A put is priced as the call at the reciprocal strike, which has the same vol."""
        price = np.einsum("ij,ij->i", self.weights, time_value[self.nodes]) + self.offset
        share = np.minimum(np.maximum(price / np.minimum(self.moneyness, 1), _LEAST_PRICE), _MOST_PRICE)
        strike = np.maximum(self.moneyness, 1 / self.moneyness)
        return np.asarray(implied_vol(share, strike=strike, expiry=1.0, forward=1.0, on_error="nan"))

    def vol_slopes(self, total_vols: Floats, slopes: Floats) -> Floats:
        """From the derivatives of the time values, a row a node, to those of the total vols, a row a strike."""
        upper = total_vols / 2 - np.log(self.moneyness) / total_vols
        vega = np.exp(-0.5 * upper * upper) / math.sqrt(2 * math.pi)
        return np.asarray(((self.weights / vega[:, None])[:, None, :] @ slopes[self.nodes])[:, 0])
