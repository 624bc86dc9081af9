"""The printed closed forms against their SymPy expressions, which are derived another way."""

import pytest
import sympy as sp

import charlier as ch
from charlier_codegen.methods import power_law
from charlier_codegen.models import DEFINITIONS, built_in


def test_cev_alone_has_one():
    assert [name for name in DEFINITIONS if power_law.power_of(built_in(name)) is not None] == ["CEV"]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_printed_term_is_lis_omega(order):
    """A single option with its own spot is priced by the printed function, and two orders differ by one term."""
    values = {"spot": 93.0, "rate": 0.05, "dividend": 0.01, "sigma": 1.1, "beta": 0.7}
    strike, expiry, deviation = 99.0, 0.02, 1.1 * 93**0.7
    values["z"] = (strike - 93) / (deviation * expiry**0.5)
    omega = ch.symbolic_term(ch.CEV, "small_time", order)
    expected = float(omega.subs({x: values[x.name] for x in omega.free_symbols}) * sp.exp(-0.05 * expiry))
    lower, upper = (
        ch.Pricer(ch.CEV(sigma=1.1, beta=0.7), spot=100, rate=0.05, dividend=0.01, method=ch.SmallTime(k))
        for k in (order - 1, order)
    )
    term = upper.price(strike, expiry, spot=93.0) - lower.price(strike, expiry, spot=93.0)
    assert term == pytest.approx(expected * deviation * expiry ** ((order + 1) / 2), rel=1e-9, abs=1e-15)
