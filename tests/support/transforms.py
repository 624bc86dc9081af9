"""Prices from characteristic functions, by NumPy and SciPy alone: a second opinion on the library's engines."""

import numpy as np
from scipy.integrate import solve_ivp


def lewis_calls(log_moment, forward, strikes, reach, panels=60):
    """Undiscounted calls from log E[(S / F)^p], integrated along Re p = 1/2 out to Im p = reach."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.sinh(np.linspace(0, np.arcsinh(reach), panels + 1))
    half = np.diff(edges)[:, None] / 2
    u, du = (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()
    waves = np.exp(log_moment(0.5 + 1j * u) + 1j * np.outer(np.log(forward / strikes), u))
    return forward - np.sqrt(forward * strikes) / np.pi * (waves.real @ (du / (u**2 + 0.25)))


def riccati(slopes, count, p, expiry):
    """Solves d(unknowns)/ds = slopes(p, *unknowns) from zero, for every p at once."""

    def flat(_, values):
        return np.concatenate(slopes(p, *values.reshape(count, -1)))

    start = np.zeros(count * len(p), complex)
    solution = solve_ivp(flat, (0, expiry), start, method="DOP853", rtol=1e-11, atol=1e-13, t_eval=[expiry])
    return solution.y[:, -1].reshape(count, -1)
