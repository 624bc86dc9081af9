"""charlier/math.hpp against mpmath, compiled for each instruction set that this processor has."""

import ctypes
import functools
import math

import mpmath
import numpy as np
import pytest
from numpy._core._multiarray_umath import __cpu_features__ as cpu

from support import probes

mp = mpmath.MPContext()
mp.prec = 110
inf, nan, huge = math.inf, math.nan, np.finfo(float).max

# Compiler flags, the processor features that they need, and the lane width that they must give.
TARGETS = {
    "scalar": (["-DCHARLIER_SCALAR"], [], 1),
    "baseline": ([], [], 2),
    "avx2": (["-mavx2", "-mfma"], ["AVX2", "FMA3"], 4),
    "avx512": (["-mavx512f", "-mavx512dq", "-mfma"], ["AVX512F", "AVX512DQ"], 8),
}


def erfcx(x):
    if x > 1e6:  # where the asymptotic series is exact to this precision, and mpmath's erfc gives up
        return (1 - 1 / (2 * x**2) + 3 / (4 * x**4)) / (x * mp.sqrt(mp.pi))
    with mp.extraprec(60):
        return mp.exp(x * x) * mp.erfc(x)


# Each function's reference, its bound in ulp, and where it is sampled: evenly on an interval, or evenly in
# the logarithm on one whose ends are more than a factor of 1000 apart.
FUNCTIONS = {
    "exp": (mp.exp, 1.5, [(-745.2, 709.78), (-745.2, -707), (-1, 1), (1e-300, 1)]),
    "expm1": (mp.expm1, 2.5, [(-45, 45), (0, 709.78), (-1.1, 1.1), (1e-320, 1), (-1e-320, -1)]),
    "log": (mp.log, 1, [(5e-324, huge), (5e-324, 1e-307), (0.5, 2), (1 - 1e-9, 1 + 1e-9)]),
    "log1p": (mp.log1p, 2, [(1e-320, huge), (-1, 2), (-1e-20, -1)]),
    "erfcx": (erfcx, 4, [(-26.62, 0), (-1, 1), (0, 4), (0, 30), (1e-20, 1e12), (1e9, huge)]),
    "mills_ratio": (
        lambda z: erfcx(z / mp.sqrt(2)) * mp.sqrt(mp.pi / 2),
        5,
        [(-37.6, 0), (-1, 1), (0, 40), (1, huge)],
    ),
    "normal_pdf": (mp.npdf, 3, [(-38.7, 38.7), (-2, 2)]),
    "normal_cdf": (mp.ncdf, 6, [(-38.5, 9), (-2, 2)]),
    "sin": (mp.sin, 2.5, [(-7, 7), (-2e6, 2e6), (1e-300, 1e300)]),
    "cos": (mp.cos, 2.5, [(-7, 7), (-2e6, 2e6), (1e-300, 1e300)]),
    "atan2": (mp.atan2, 2.5, [(-1, 1), (1e-5, 1e5), (-1e-300, -1e300), (1e307, huge)]),
}
SAMPLES = 601  # Odd, so that the last lane is a partial one.


@functools.cache
def reference(name):
    """Arguments, the true values as the sum of two doubles (the second in ulp), and one ulp."""
    function, _, intervals = FUNCTIONS[name]
    rng = np.random.default_rng(list(name.encode()))

    def sample(low, high):
        if low and (low > 0) == (high > 0) and abs(high) / 1000 > abs(low):
            return np.copysign(np.exp(rng.uniform(math.log(abs(low)), math.log(abs(high)), SAMPLES)), low)
        return rng.uniform(low, high, SAMPLES)

    arguments = [np.concatenate([sample(*i) for i in intervals]) for _ in range(2 if name == "atan2" else 1)]
    exact = [function(*map(mp.mpf, point)) for point in zip(*arguments, strict=True)]
    rounded = np.array([float(value) for value in exact])
    ulp = np.array([math.ulp(value) for value in rounded])
    rest = np.array(
        [float((e - r) / u) for e, r, u in zip(exact, rounded.tolist(), ulp.tolist(), strict=True)]
    )
    return arguments, rounded, rest, ulp


@pytest.fixture(scope="module", params=TARGETS)
def evaluate(request, tmp_path_factory):
    flags, features, width = TARGETS[request.param]
    if not all(cpu.get(feature) for feature in features):
        pytest.skip(f"this processor has no {request.param}")
    options = ["-O2", "-ffp-contract=off", "-shared", "-fPIC", *flags]
    library = ctypes.CDLL(probes.build("special_functions", tmp_path_factory.mktemp("probe"), *options))
    assert library.probe_lane_width() == width

    def run(name, *arguments):
        x, y = (np.array(a, dtype=float) for a in (arguments[0], arguments[-1]))
        lanes, doubles = np.empty_like(x), np.empty_like(x)
        size = ctypes.c_size_t(x.size)
        getattr(library, f"probe_{name}")(x.ctypes, y.ctypes, size, lanes.ctypes, doubles.ctypes)
        np.testing.assert_array_equal(lanes, doubles, err_msg="a lane and a double must agree exactly")
        return lanes

    return run


@pytest.mark.parametrize("name", FUNCTIONS)
def test_error_in_ulp(evaluate, name):
    arguments, rounded, rest, ulp = reference(name)
    errors = abs((evaluate(name, *arguments) - rounded) / ulp - rest)
    assert errors.max() <= FUNCTIONS[name][1], f"at {arguments[0][errors.argmax()]!r}"


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", {-inf: 0, -746: 0, -745: 5e-324, 0: 1, 709.79: inf, huge: inf, inf: inf}),
        ("expm1", {-inf: -1, -50: -1, 0: 0, 5e-324: 5e-324, 710: inf, inf: inf}),
        ("log", {-inf: nan, -1: nan, -5e-324: nan, 0: -inf, 1: 0, inf: inf}),
        ("log1p", {-inf: nan, -2: nan, -1: -inf, 0: 0, inf: inf}),
        ("erfcx", {-inf: inf, -huge: inf, -26.63: inf, 0: 1, inf: 0}),
        ("mills_ratio", {-inf: inf, -38: inf, inf: 0}),
        ("normal_pdf", {-inf: 0, -39: 0, huge: 0, inf: 0}),
        ("normal_cdf", {-inf: 0, -39: 0, 0: 0.5, 9: 1, inf: 1}),
        ("sin", {-inf: nan, 0: 0, inf: nan}),
        ("cos", {-inf: nan, 0: 1, inf: nan}),
    ],
)
def test_ends_of_the_range(evaluate, name, values):
    np.testing.assert_array_equal(evaluate(name, [*values, nan]), [*values.values(), nan])


def test_atan2_on_axes_and_at_infinity(evaluate):
    y, x = (grid.ravel() for grid in np.meshgrid(*[[-inf, -huge, -0.0, 0.0, huge, inf, nan]] * 2))
    np.testing.assert_array_equal(evaluate("atan2", y, x), np.arctan2(y, x))
