"""The C++ tables of iterated integrals, compiled and compared with charlier.iterated entry by entry."""

import subprocess

import pytest
import sympy

from charlier import iterated
from support import probes

x1, x2 = sympy.symbols("x1 x2")
LIMITS = [(1, 8), (2, 6)]
ELEMENTS = {
    "product": lambda *index: iterated.J(*index) if index else 1,
    "to_ito": lambda *index: iterated.I(*index) if index else 1,
    "ito_expectation": lambda i, j: x1**i * x2**j,
    "expectation": lambda i, j: x1**i * x2**j,
}


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    program = probes.build("iterated_tables", tmp_path_factory.mktemp("probe"))

    def parse(function, line):
        terms = (term.split(":") for term in line.split())
        return sympy.Add(*(sympy.Rational(c) * ELEMENTS[function](*map(int, key)) for key, c in terms))

    def run(function, pairs):
        lines = (" ".join([function, *("".join(map(str, index)) or "-" for index in pair)]) for pair in pairs)
        output = subprocess.run([program], input="\n".join(lines), capture_output=True, text=True, check=True)
        return [None if line == "none" else parse(function, line) for line in output.stdout.splitlines()]

    return run


def up_to(norm, dimension):
    return [index for size in range(norm + 1) for index in iterated.indices(size, dimension)]


@pytest.mark.parametrize(("dimension", "norm"), LIMITS)
@pytest.mark.parametrize("function", ["to_ito", "ito_expectation", "expectation"])
def test_every_index(ask, function, dimension, norm):
    indices = up_to(norm, dimension)
    assert ask(function, [(index, ()) for index in indices]) == list(
        map(getattr(iterated, function), indices)
    )


@pytest.mark.parametrize(("dimension", "norm"), LIMITS)
def test_every_product(ask, dimension, norm):
    pairs = [(a, b) for a in up_to(norm, dimension) for b in up_to(norm - iterated.norm(a), dimension)]
    assert ask("product", pairs) == [iterated.product(*pair) for pair in pairs]


def test_nothing_beyond_the_tables(ask):
    assert ask("to_ito", [((1,) * 9, ()), ((2,) * 7, ()), ((3,), ()), ("x", ())]) == [None] * 4
    assert ask("product", [((1,) * 5, (1,) * 4)]) == [None]
