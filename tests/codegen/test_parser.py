"""Properties of the parser: a text means what NumPy makes of the same tree, and junk is only ever refused."""

import contextlib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import special

import charlier as ch
from charlier_codegen.declare.parser import FUNCTIONS, TABLES, parse
from charlier_codegen.symbols import SPOT, DeclarationError

X, Y = 0.7312, -1.2871
# A tree is its text and its value.
LEAVES = st.sampled_from([("x", X), ("y", Y), ("2", 2.0), ("0.3", 0.3)])
ONE = {
    "sin({})": np.sin,
    "tanh({})": np.tanh,
    "abs({})": abs,
    "gamma(1.5 + sin({}))": lambda a: special.gamma(1.5 + np.sin(a)),
}
TWO = {"({} + {})": np.add, "({} - {})": np.subtract, "({} * {})": np.multiply, "max({}, {})": max}
KNOTS = st.lists(st.sampled_from([-2.13, -0.57, 0.11, 0.93, 2.47]), min_size=1, max_size=4, unique=True).map(
    sorted
)


@st.composite
def tables(draw, trees):
    (argument, at), knots, steps = draw(trees), draw(KNOTS), draw(st.booleans())
    assume(all(abs(at - knot) > 1e-9 for knot in knots))
    texts, values = zip(*(draw(trees) for _ in range(len(knots) + steps)), strict=True)
    pairs = ", ".join(f"{knot}, {text}" for knot, text in zip(knots, texts[steps:], strict=True))
    if steps:
        return f"piecewise({argument}, {texts[0]}, {pairs})", values[np.searchsorted(knots, at)]
    return f"interpolate({argument}, {pairs})", np.interp(at, knots, values)


def grown(trees):
    def call(table, count):
        return st.builds(
            lambda form, *parts: (
                form.format(*(text for text, _ in parts)),
                table[form](*(x for _, x in parts)),
            ),
            st.sampled_from(list(table)),
            *[trees] * count,
        )

    return call(ONE, 1) | call(TWO, 2) | tables(trees)


@settings(max_examples=120)
@given(st.recursive(LEAVES, grown, max_leaves=10))
def test_the_native_value_of_a_text_is_numpys(tree):
    text, value = tree
    model = ch.define_model(
        "Tree",
        state={"S": "spot", "z": text},
        drift=[0, 0],
        volatility=["S", 0],
        domain={"z": (None, None)},
        parameters={"x": None, "y": None},
    )
    assert model._spec.common("state", (X, Y, 1.0, 0.0, 0.0))[1] == pytest.approx(value, rel=1e-11, abs=1e-12)


WORDS = [
    *(f"{name}(" for name in (*FUNCTIONS, *TABLES, *TABLES, "gamma")),
    *"()),,,+-*/^",
    "x",
    "0",
    "1",
    "2",
    "1e9",
    "-0.5",
]
CALLS = st.builds(
    lambda name, parts: f"{name}({', '.join(parts)})",
    st.sampled_from([*TABLES, "gamma"]),
    st.lists(
        st.sampled_from(["x", "0", "1", "-1", "170.5", "1e300", "1/0", "sqrt(-1)", "gamma(x)", "-x"]),
        max_size=7,
    ),
)


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join) | CALLS)
def test_junk_is_refused_or_has_no_unknown_name(text):
    with contextlib.suppress(DeclarationError):
        assert parse(text, {"x": SPOT}, "junk").free_symbols <= {SPOT}
