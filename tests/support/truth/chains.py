"""Laws of diffusions with no formula: three-point differences on several grids, extrapolated to none.

Strikes are moved onto nodes that every grid shares, so that the error is a series in the squared spacing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from . import inversion
from .law import Law, extrapolate, spread_to_neighbours

# exp(z) is nearly 2 Re sum(RESIDUES / (z - POLES)): Padé's (3, 4) approximant, which damps stiff modes.
_ABOVE, _BELOW = np.poly1d([4, 60, 360, 840]), np.poly1d([1, -16, 120, -480, 840])
POLES = _BELOW.roots
RESIDUES = _ABOVE(POLES) / _BELOW.deriv()(POLES)


@dataclass
class Axis:
    """Nodes at start * exp(width * sinh(j * spacing)), out to `down` and `up` in the log."""

    start: float
    width: float
    down: float
    up: float
    spacing: float

    def nodes(self, level):
        """The nodes of a grid `level` times finer than the coarsest, and the index of the start."""
        below, above = (
            level * int(np.arcsinh(x / self.width) / self.spacing + 1) for x in (self.down, self.up)
        )
        return self.start * np.exp(
            self.width * np.sinh(np.arange(-below, above + 1) * self.spacing / level)
        ), below


def rates(nodes, drift, variance):
    """The rates of moving down and up, along the last axis. An end only follows a drift that points inwards.

    Where the drift swamps the variance, enough is added to damp the ripples; that is of eighth order.
    """
    gaps = np.diff(nodes)
    down, up = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    needed = np.abs(drift.real) * (down + up) / 12
    larger = np.maximum(np.maximum(needed, variance), 1e-300)
    variance = larger * ((variance / larger) ** 8 + (needed / larger) ** 8) ** 0.125
    falls, rises = (
        (variance - drift * up) / (down * (down + up)),
        (variance + drift * down) / (up * (down + up)),
    )
    falls[..., 0], rises[..., 0] = 0, np.maximum(drift[..., 0].real, 0) / up[0]
    rises[..., -1], falls[..., -1] = 0, np.maximum(-drift[..., -1].real, 0) / down[-1]
    return falls.ravel(), rises.ravel()


def march(solver, vector, steps):
    """exp(steps * A) vector, where `solver(pole)` solves with A - pole. A real problem needs half the poles."""
    real = np.isrealobj(vector)
    solvers = [
        (r, solver(pole)) for r, pole in zip(RESIDUES, POLES, strict=True) if pole.imag > 0 or not real
    ]
    for _ in range(steps):
        vector = sum(residue * solve(vector.astype(complex)) for residue, solve in solvers)
        vector = 2 * vector.real if real else vector
    return vector


def tridiagonal(lower, middle, upper):
    def solver(pole):
        factors = lapack.zgttrf(lower, middle - pole, upper)[:-1]
        return lambda vector: lapack.zgttrs(*factors, vector)[0]

    return solver


def masses_in_one_factor(axis, level, expiry, coefficients):
    (nodes, start), steps = axis.nodes(level), 8 * level
    falls, rises = (rate * expiry / steps for rate in rates(nodes, *coefficients(nodes)))
    return march(
        tridiagonal(rises[:-1], -falls - rises, falls[1:]), 1.0 * (np.arange(len(nodes)) == start), steps
    )


def masses_in_two_factors(axis, other, level, expiry, coefficients):
    """The law of the first factor. `coefficients` gives each factor's drift and variance, and their covariance."""
    (x, i), (y, j), steps = axis.nodes(level), other.nodes(level), 3 * level
    first, second, covariance = coefficients(*np.meshgrid(x, y, indexing="ij"))
    across = [rate.reshape(len(y), -1).T.ravel() for rate in rates(x, *(part.T for part in first))]

    def moves(falls, rises, stride):
        return sparse.diags([falls[stride:], -falls - rises, rises[:-stride]], [-stride, 0, stride])

    def slope(nodes):
        weights = 1 / (nodes[2:] - nodes[:-2])
        return sparse.diags([np.append(-weights, 0), np.append(0, weights)], [-1, 1])

    mixed = sparse.diags(covariance.ravel()) @ sparse.kron(slope(x), slope(y))
    step = (moves(*across, len(y)) + moves(*rates(y, *second), 1) + mixed).T * (expiry / steps)

    def solver(pole):
        shifted = (step - pole * sparse.identity(step.shape[0])).tocsc()
        return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve

    return march(solver, 1.0 * (np.arange(step.shape[0]) == i * len(y) + j), steps).reshape(len(x), -1).sum(1)


def from_masses(axis, levels, masses_at, strikes_about, forward=None, underlying=lambda x: x):
    """`strikes_about` takes the mean and the deviation of the log.

    A traded asset passes its `forward`; mean that its chain loses then counts as above any strike.
    """
    grids = [(underlying(axis.nodes(level)[0]), masses_at(level)) for level in levels]
    if forward is None:
        mean, mean_error_bound = extrapolate(levels, [x @ masses for x, masses in grids])
    else:
        mean, mean_error_bound = forward, 0.0
    logs, weights = np.log(grids[-1][0] / mean), grids[-1][1]
    spread = np.sqrt(logs**2 @ weights - (logs @ weights) ** 2)
    shared = underlying(axis.nodes(1)[0])
    places = np.unique(np.clip(np.searchsorted(shared, strikes_about(mean, spread)), 3, len(shared) - 4))
    strikes, results = shared[places], []
    side = np.where(strikes < mean, -1, 1)
    for level, (x, masses) in zip(levels, grids, strict=True):
        beyond = np.heaviside(side[:, None] * (np.arange(len(x)) - level * places[:, None]), 0.5)
        vanilla = (beyond * np.abs(x - strikes[:, None])) @ masses
        lost = 0.0 if forward is None else (forward - x @ masses) * (side > 0)
        results.append([vanilla + lost, beyond @ masses])
    values, error_bounds = extrapolate(levels, results)
    rounding = 5e-10 * np.abs(values) + 1e-11 * np.array([np.maximum(strikes, mean), np.ones_like(strikes)])
    return Law(
        float(mean), strikes, values, spread_to_neighbours(error_bounds) + rounding, float(mean_error_bound)
    )


def one_factor(axis, expiry, coefficients, strikes_about, **reading):
    """`coefficients(x)` is the drift and the variance."""
    return from_masses(
        axis,
        (2, 3, 4, 6),
        lambda level: masses_in_one_factor(axis, level, expiry, coefficients),
        strikes_about,
        **reading,
    )


def two_factors(axis, other, expiry, coefficients, strikes_about, **reading):
    return from_masses(
        axis,
        (1, 2, 3, 4),
        lambda level: masses_in_two_factors(axis, other, level, expiry, coefficients),
        strikes_about,
        **reading,
    )


def stochastic_volatility(axis, expiry, coefficients, forward, strikes):
    """dS = sqrt(v) S dW: E[(S / F)^p] solves an equation in v alone.

    `coefficients(v)` is the drift and variance of v, and its covariance with log S.
    """

    def cumulant(p, level):
        (v, start), steps, p = axis.nodes(level), 2 * level, p[:, None]
        drift, variance, covariance = coefficients(v)
        falls, rises = (rate * expiry / steps for rate in rates(v, drift + p * covariance, variance))
        middle = (p * (p - 1) / 2 * v * expiry / steps).ravel() - falls - rises
        moments = march(tridiagonal(falls[1:], middle, rises[:-1]), np.ones(middle.shape, complex), steps)
        moments = moments.reshape(len(p), -1)[:, start] + 1e-300
        return np.log(np.abs(moments)) + 1j * np.unwrap(np.angle(moments))

    levels = (2, 3, 4, 6)
    trials = np.geomspace(1, 1e4, 24) / (axis.start * expiry) ** 0.5
    reach = trials[np.argmax(np.append(cumulant(0.5 + 1j * trials[:-1], 4).real < -22, True))] + 1
    laws = [inversion.of_price(lambda p, n=n: cumulant(p, n), forward, strikes, reach, 1e-8) for n in levels]
    values, error_bounds = extrapolate(levels, [law.values for law in laws])
    return Law(
        forward,
        strikes,
        values,
        spread_to_neighbours(error_bounds) + laws[-1].error_bounds + [[1e-10 * forward], [1e-9]],
    )
