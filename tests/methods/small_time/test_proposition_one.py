"""Li's own formula for Omega_k, built from iterated integrals, equals the shipped recursion's exactly.

Drift and diffusion are Taylor polynomials about today's state with a free symbol for every coefficient that
can reach the order, so the equality holds for every smooth model.
"""

import functools
import itertools
from math import factorial, prod

import pytest
import sympy as sp

from charlier import iterated
from charlier_codegen.methods import small_time
from charlier_codegen.methods.common import gaussian_series
from charlier_codegen.methods.common.iterated import expectation, project

z, D = small_time.Z, sp.Symbol("D")
DENSITY, TAIL = sp.symbols("phi tail")


class GeneralDiffusion:
    def __init__(self, factors, order):
        self.states = sp.symbols(f"w1:{factors + 1}")
        self.drift = [self.taylor(f"mu{i}", order - 1) for i in range(factors)]
        self.sigma = sp.Matrix(factors, factors, lambda i, j: self.taylor(f"sigma{i}{j}", order))
        self.today = dict.fromkeys(self.states, sp.S.Zero)
        self.loadings = list(self.sigma.row(0).xreplace(self.today))
        coefficients = sorted(sp.Tuple(*self.drift, *self.sigma).free_symbols - set(self.states), key=str)
        self.ring = sp.ring([*self.states, z, D, DENSITY, TAIL, *coefficients], sp.QQ)[0]

    def taylor(self, name, degree):
        powers = (
            p for p in itertools.product(range(degree + 1), repeat=len(self.states)) if sum(p) <= degree
        )
        return sum(sp.Symbol(f"{name}_{p}") * prod(map(pow, self.states, p)) for p in powers)


def compositions(total):
    """The index set R_k (eq. 27)."""
    if total == 0:
        yield ()
    for first in range(1, total + 1):
        yield from ((first, *rest) for rest in compositions(total - first))


def coefficient_function(model):
    """C_(i,1)(y0) of eq. 16, as a function of the index."""
    ring, size = model.ring, len(model.states)
    states = ring.gens[:size]

    def along(field, function):  # eq. 13
        return sum(component * function.diff(state) for component, state in zip(field, states, strict=True))

    def up_to(degree, function):
        return ring({powers: c for powers, c in function.items() if sum(powers[:size]) <= degree})

    columns = [[ring(entry) for entry in model.sigma.col(j)] for j in range(size)]
    drift = [ring(model.drift[i]) - sum(along(c, c[i]) for c in columns) / 2 for i in range(size)]  # eq. 8
    fields = [drift, *columns]

    @functools.cache
    def coefficient(index):
        function = states[0]
        for done, letter in enumerate(index, start=1):
            left = (
                len(index) - done
            )  # A term of higher degree would still vanish today after the other steps.
            function = up_to(left, along([up_to(left, c) for c in fields[letter]], function))
        return function

    return coefficient


def proposition_one(model, order):
    """Eq. 36."""
    ring, coefficient = model.ring, coefficient_function(model)
    x, density = ring(z), ring(DENSITY)
    place = ring.gens.index(x)

    def tail_moment(n):  # eq. 33
        return [ring(TAIL), density][n] if n < 2 else x ** (n - 1) * density + (n - 1) * tail_moment(n - 2)

    total = ring.zero
    for parts in compositions(order):
        n, mean = len(parts), ring.zero
        for indices in itertools.product(*(iterated.indices(r + 1, len(model.states)) for r in parts)):
            p = project(
                expectation(*indices), [D * loading for loading in model.loadings], z
            )  # eq. 34 and 35
            mean += prod(map(coefficient, indices)) * ring(p)
        if n == 1:  # eq. 32
            term = sum(mean.coeff_wrt(place, power) * tail_moment(power) for power in range(order + 2))
        else:
            for _ in range(n - 2):
                mean = x * mean - mean.diff(x)  # minus eq. 31
            term = mean * density / factorial(n)
        total += ring(D) ** n * term
    return total


def shipped(model, order):
    size = len(model.states)
    covariance = (model.sigma * model.sigma.T).tolist()
    operator = gaussian_series.conjugate(
        model.drift, covariance, list(sp.eye(size).row(0)), model.drift[0], timed=False
    )
    omega = small_time.omega(operator, model.today, size, order)
    variance = sum(loading**2 for loading in model.loadings)

    def in_d(power):  # eq. 22
        exponent = sp.degree(power.base, model.loadings[0]) * power.exp
        assert power.base in (variance, model.loadings[0])
        return D**-exponent

    omega = omega.xreplace(
        {sp.exp(-(z**2) / 2): DENSITY * sp.sqrt(2 * sp.pi), sp.erfc(z / sp.sqrt(2)): 2 * TAIL}
    )
    return model.ring(omega.replace(lambda e: e.is_Pow and e.exp < 0 and not e.is_number, in_d))


@pytest.mark.parametrize(
    ("factors", "order"), [*((1, k) for k in range(1, 6)), *((2, k) for k in range(1, 4))]
)
def test_the_recursion_gives_proposition_one(factors, order):
    model = GeneralDiffusion(factors, order)
    definition_of_d = model.ring(D**2 * sum(loading**2 for loading in model.loadings) - 1)
    expected = proposition_one(model, order).rem(definition_of_d)
    assert expected
    assert shipped(model, order).rem(definition_of_d) == expected
