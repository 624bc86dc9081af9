"""Xiu's closed forms for drifts and volatilities that are powers, in enough digits for their cancellation.

They are solved in the spot for one strike at a time, where the engine solves in the strike. A function of
v = log(spot / strike) is a dict from (rate, power) to the coefficient of exp(rate v) v^power.
"""

from collections import defaultdict
from math import factorial

import mpmath
import numpy as np
from mpmath import mpf


def combine(*pairs):
    """The sum of the products of pairs of functions."""
    total = defaultdict(mpf)
    for left, right in pairs:
        for (a, m), x in left.items():
            for (b, n), y in right.items():
                total[a + b, m + n] += x * y
    return {key: value for key, value in total.items() if value}


def constant(value):
    return {(0, 0): mpf(value)}


def derivative(f):
    grown = {(a, n): c * a for (a, n), c in f.items()}
    return combine((constant(1), grown), (constant(1), {(a, n - 1): c * n for (a, n), c in f.items() if n}))


def integral(f, start):
    total = defaultdict(mpf, constant(start))
    for (a, n), c in f.items():
        if a == 0:
            total[a, n + 1] += c / (n + 1)
            continue
        for m in range(n, -1, -1):
            c /= a
            total[a, m] += c
            if m == 0:
                total[0, 0] -= c
            c *= -m
    return total


def value(f, v):
    growth = {a: mpmath.exp(a * v) for a, _ in f}
    return mpmath.fsum(c * growth[a] * v**n for (a, n), c in f.items())


def powers(name, p, carry):
    """The drift as {power: coefficient}, and the volatility's power."""
    if name == "SquareRoot":
        return {0: mpf(p["kappa"]) * p["theta"], 1: -p["kappa"]}, 0.5
    if name == "NonlinearMeanReverting":
        return {-1: p["a"], 0: p["b"], 1: p["c"], 2: p["d"]}, p["gamma"]
    return {1: carry}, p.get("beta", 1)


def terms(name, parameters, order, strike, expiries, kind="call", *, spot, rate=0.0, dividend=0.0):
    """The series of a call, a digital call or an asset call, by expiry and then by order."""
    if name == "QuadraticVolatility":
        return _between_barriers(parameters, order, strike, expiries, spot)
    nearness = abs(mpmath.log(mpf(strike) / spot)) or mpf("1e-20")
    with mpmath.workdps(int(60 + (2 * order + 1) * (14 - mpmath.log10(nearness)))):
        strike = mpf(strike)
        v = mpmath.log(spot / strike) or nearness
        drift, beta = powers(name, parameters, mpf(rate) - dividend)
        assert (beta * 2**32) % 1 == 0, "sums of rates must be exact"
        size = parameters["sigma"] * strike ** (beta - 1)
        volatility, spacing = {(beta - 1, 0): size}, {(1 - beta, 0): 1 / size}
        relative = {(power - 1, 0): c * strike ** (power - 1) for power, c in drift.items()}
        pull = combine((relative, spacing), (constant(-beta / 2), volatility))

        def slope(f):
            return combine((volatility, derivative(f)))

        def generator(f, gradient, potential):
            return combine((constant(0.5), slope(slope(f))), (gradient, slope(f)), (potential, f))

        b = [combine((constant(kind != "digital_call"), {(1, 0): strike}))]
        b[0][0, 0] = {"call": -strike, "digital_call": mpf(1), "asset_call": mpf(0)}[kind]
        for k in range(order):
            b.append(combine((constant(mpf(1) / (k + 1)), generator(b[k], pull, constant(-rate)))))
        half = constant(-0.5)
        potential = combine(
            (half, combine((pull, pull))), (half, slope(pull)), (constant(-rate), constant(1))
        )
        h = [constant(value(b[0], 0))]
        for j in range(1, order + 1):
            start = 2 ** (j // 2) * factorial(j // 2) * value(slope(b[j // 2]) if j % 2 else b[j // 2], 0)
            start += (value(pull, 0) * value(h[-1], 0) - value(slope(h[-1]), 0)) if j % 2 else 0
            h.append(integral(combine(({(1 - beta, 0): -1 / size}, generator(h[-1], {}, potential))), start))

        y = value(integral(spacing, 0), v)
        tilt = mpmath.exp(-value(integral(combine((pull, spacing)), 0), v))
        h, b = [value(f, v) for f in h], [value(f, v) for f in b]
        roots, result = [mpmath.sqrt(expiry) for expiry in expiries], []
        normal = [(t, mpmath.ncdf(y / t), t * mpmath.npdf(y / t)) for t in roots]
        for k in range(order + 1):
            c = mpmath.fsum(
                (-1) ** i * mpmath.fac2(2 * i - 1) * b[k - i] / y ** (2 * i + 1)
                - (-1) ** k
                * tilt
                * h[k - i]
                * factorial(k + i)
                / (factorial(k - i) * factorial(i) * 2**i)
                / y ** (k + i + 1)
                for i in range(k + 1)
            )
            result.append([float(t ** (2 * k) * (mass * b[k] + density * c)) for t, mass, density in normal])
        return np.transpose(result)


def _between_barriers(parameters, order, strike, expiries, spot):
    """A call at a zero rate: a change of numeraire makes the odds (X - l) / (u - X) lognormal."""
    with mpmath.workdps(60):
        lower, upper = mpf(parameters["lower"]), mpf(parameters["upper"])
        odds = [(level - lower) / (upper - level) for level in (spot, strike)]
        factor = (upper - spot) * (upper - strike) / (upper - lower)
        series = terms("BlackScholes", parameters, order, odds[1], expiries, spot=odds[0])
        return float(factor) * series
