"""charlier.iterated against identities, the paper's formulas as printed, and simulated Brownian bridges."""

import doctest
import itertools
import random
from math import comb, factorial, prod

import numpy as np
import pytest
import sympy
from sympy import Rational

from charlier import InputError, iterated
from charlier.iterated import I, J

x1, x2, x3, z = sympy.symbols("x1 x2 x3 z")


def random_indices(seed, count, dimension=2, longest=3):
    rng = random.Random(seed)
    return [tuple(rng.choices(range(dimension + 1), k=rng.randint(1, longest))) for _ in range(count)]


def test_docstring_examples():
    result = doctest.testmod(iterated)
    assert result.attempted and not result.failed


def test_product_matches_the_example_under_eq_48():
    a1, a2, a3, b1, b2 = 1, 2, 3, 4, 5
    assert iterated.product((a1, a2, a3), (b1, b2)) == (
        J(a1, a2, b1, b2, a3) + J(a1, b1, b2, a2, a3) + J(b1, b2, a1, a2, a3) + J(b1, a1, b2, a2, a3)
        + J(b1, a1, a2, b2, a3) + J(a1, b1, a2, b2, a3) + J(a1, a2, a3, b1, b2) + J(a1, a2, b1, a3, b2)
        + J(a1, b1, a2, a3, b2) + J(b1, a1, a2, a3, b2)
    )  # fmt: skip


@pytest.mark.parametrize("n", [1, 2, 3, 7, 12])
def test_repeated_letters_give_powers(n):
    assert iterated.product(*[(1,)] * n) == factorial(n) * J(*[1] * n)
    assert iterated.expectation((1,) * n) == x1**n / factorial(n)
    assert iterated.expectation((0,) * n) == Rational(1, factorial(n))
    assert iterated.ito_expectation((1,) * n) == sympy.hermite_prob(n, x1) / factorial(n)


def test_conversion_to_ito():
    assert iterated.to_ito((1, 2)) == I(1, 2)
    assert iterated.to_ito((0, 0)) == I(0, 0)
    assert iterated.to_ito((1, 1, 1)) == I(1, 1, 1) + I(0, 1) / 2 + I(1, 0) / 2
    assert iterated.to_ito((1, 1, 2, 2)) == I(1, 1, 2, 2) + I(0, 2, 2) / 2 + I(1, 1, 0) / 2 + I(0, 0) / 4


def test_the_empty_index_is_one():
    assert iterated.product() == iterated.to_ito(()) == iterated.expectation(()) == 1
    assert iterated.product((), (2, 0)) == J(2, 0)


def test_the_first_letter_is_the_outermost_integration():
    # J(0, 1, 1) is the integral of W^2 / 2 over time, and the bridge has mean t x and variance t (1 - t).
    assert iterated.expectation((0, 1, 1)) == x1**2 / 6 + Rational(1, 12)
    assert iterated.expectation((1, 0, 1)) == x1**2 / 6 - Rational(1, 6)


def test_levy_area_has_its_known_conditional_variance():
    square = iterated.expectation((1, 2), (1, 2)) + iterated.expectation((2, 1), (2, 1))
    area_squared = (square - 2 * iterated.expectation((1, 2), (2, 1))) / 4
    assert area_squared == (1 + x1**2 + x2**2) / 12


@pytest.mark.parametrize("index", random_indices(1, 12, dimension=3, longest=8))
def test_ito_expectation_is_eq_51_as_printed(index):
    def nu(n):
        return 0 if n % 2 else Rational(prod(comb(n - 2 * k, 2) for k in range(n // 2)), factorial(n // 2))

    counts = [index.count(letter) for letter in (1, 2, 3)]
    printed = sum(
        prod(
            (-1) ** ((n - k) // 2) * nu(n - k) * comb(n, k) * x**k
            for n, k, x in zip(counts, powers, (x1, x2, x3), strict=True)
        )
        for powers in itertools.product(*(range(n + 1) for n in counts))
    )
    assert iterated.ito_expectation(index) == printed / factorial(len(index))


@pytest.mark.parametrize("seed", range(10))
def test_expectation_is_the_composition_of_the_three_steps(seed):
    factors = random_indices(seed, 2 + seed % 2, longest=3 - seed % 2)
    in_ito = iterated.product(*factors).replace(J, lambda *index: iterated.to_ito(index))
    composed = in_ito.replace(I, lambda *index: iterated.ito_expectation(index))
    assert iterated.expectation(*factors) == composed.expand()


@pytest.mark.parametrize("seed", range(5))
def test_projection_integrates_out_the_other_directions(seed):
    factors = random_indices(seed, 2, dimension=3)
    u, v = sympy.symbols("u v")
    rotation = sympy.Matrix([[1, 2, 2], [2, 1, -2], [2, -2, 1]]) / 3
    in_rotated = sympy.Poly(iterated.expectation(*factors, x=rotation * sympy.Matrix([z, u, v])), u, v)
    expected = sum(
        c * sympy.factorial2(i - 1) * sympy.factorial2(j - 1)
        for (i, j), c in in_rotated.terms()
        if i % 2 == j % 2 == 0
    )
    assert iterated.projected_expectation(*factors, weights=(1, 2, 2)) == sympy.expand(expected)


def test_symbolic_and_numeric_arguments():
    rho = sympy.Symbol("rho")
    weights = (rho, sympy.sqrt(1 - rho**2))
    assert iterated.projected_expectation((1,), (1,), weights=weights) == rho**2 * z**2 + 1 - rho**2
    assert iterated.projected_expectation((0, 1), (1,), z=3) == Rational(9, 2)
    assert iterated.expectation(np.array([1, 2]), x=np.array([3.0, 0.5])) == 0.75
    assert iterated.expectation((1000, 7)) == sympy.Symbol("x7") * sympy.Symbol("x1000") / 2


@pytest.fixture(scope="module")
def bridges():
    """Increments of time and of two Brownian motions pinned at END, by letter, path and step."""
    steps = 200
    noise = np.random.default_rng(48).normal(size=(2, 10_000, steps)) / np.sqrt(steps)
    pinned = noise - noise.mean(axis=2, keepdims=True) + np.reshape(END, (2, 1, 1)) / steps
    return [np.full_like(pinned[0], 1 / steps), *pinned]


END = (0.7, -1.3)


def simulate(index, increments, *, stratonovich):
    inner_before = inner_after = 1.0
    for letter in reversed(index):
        step = ((inner_before + inner_after) / 2 if stratonovich else inner_before) * increments[letter]
        inner_after = np.cumsum(step, axis=1)
        inner_before = inner_after - step
    return inner_after[:, -1]


def assert_mean(samples, expected):
    time_step_bias = 0.02 * abs(float(expected)) + 1e-3
    assert abs(samples.mean() - float(expected)) < 4 * samples.std() / np.sqrt(samples.size) + time_step_bias


@pytest.mark.parametrize(
    "factors",
    [[(1, 0, 1)], [(0, 2, 2)], [(1, 2, 2, 1)], [(1, 2), (2, 1)], [(0, 1), (1, 0)], [(1, 1, 2), (2, 0), (1,)]],
)
def test_expectation_against_simulated_bridges(bridges, factors):
    samples = prod(simulate(index, bridges, stratonovich=True) for index in factors)
    assert_mean(samples, iterated.expectation(*factors, x=END))


@pytest.mark.parametrize("index", [(1, 1), (1, 0, 1), (2, 1, 2), (1, 1, 2, 2)])
def test_ito_expectation_against_simulated_bridges(bridges, index):
    assert_mean(simulate(index, bridges, stratonovich=False), iterated.ito_expectation(index, x=END))


def test_indices_and_norm():
    assert iterated.indices(3) == [(0, 1), (1, 0), (1, 1, 1)]
    assert [len(iterated.indices(size, 2)) for size in range(7)] == [1, 2, 5, 12, 29, 70, 169]
    assert {iterated.norm(index) for index in iterated.indices(5, 3)} == {5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: iterated.to_ito((1, -1)), r"whole numbers from 0 up.*\(1, -1\)"),
        (lambda: iterated.to_ito("11"), "whole numbers"),
        (lambda: iterated.to_ito({1, 2}), "sequence"),
        (lambda: iterated.product(1, 1), "sequence.*got 1"),
        (lambda: iterated.expectation((1.5,)), "1.5"),
        (lambda: iterated.expectation((1, 2), x=[1]), "at least 2"),
        (lambda: iterated.expectation((1,), x=0.5), "x must be a sequence"),
        (lambda: iterated.expectation((1,), x=["1 + 1"]), "SymPy expressions"),
        (lambda: iterated.expectation((1,), x=[float("nan")]), "finite"),
        (lambda: iterated.projected_expectation((2,)), "weights.*at least 2"),
        (lambda: iterated.projected_expectation((1,), weights=(0, 0)), "not all be zero"),
        (lambda: iterated.indices(-1), "norm must be"),
        (lambda: iterated.indices(40, 2), "at most 50,000"),
        (lambda: iterated.to_ito((1,) * 100), "at most 50,000"),
        (lambda: iterated.product(range(20), range(20, 40)), "at most 50,000"),
        (lambda: iterated.expectation(*[(j, j, 0) for j in range(1, 13)]), "steps"),
        (lambda: iterated.norm(itertools.count()), "at most 200 entries"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
