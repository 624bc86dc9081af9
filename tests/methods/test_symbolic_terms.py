import numpy as np
import pytest
import sympy as sp

import charlier as ch
from support import cases

T, D, w, r, z = sp.symbols("T D w r z")
a0, a1, a2, a3 = sp.symbols("alpha_0:4")
MARKET = {"rate": 0.03, "dividend": 0.01}


def heat(order):
    return ch.symbolic_term(None, "adjoint", order, risk_neutral=False)


def test_pagliarani_pascucci_2_20():
    assert sp.expand(heat(1) - (a1 * T * w * D**2 + a1 * a0 * T**2 * D**3 / 2)) == 0


def test_pagliarani_pascucci_2_21():
    printed = (
        a2 * T * (a0 * T + 2 * w**2) * D**2 / 2
        + (a1**2 + a0 * a2) * T**2 * w * D**3
        + (T**3 * a0 * (3 * a1**2 + 2 * a0 * a2) / 6 + T**2 * a1**2 * w**2 / 2) * D**4
        + a0 * a1**2 * T**3 * w * D**5 / 2
        + a0**2 * a1**2 * T**4 * D**6 / 8
    )
    assert sp.expand(heat(2) - printed) == 0


def test_pagliarani_pascucci_2_26():
    printed = (
        a0 * (4 * a1 * a2 + 3 * a0 * a3) * T**3 * D**3 / 3
        + a0 * (6 * a1**3 + 16 * a0 * a1 * a2 + 3 * a0**2 * a3) * T**4 * D**5 / 12
        + a0**2 * a1 * (3 * a1**2 + 2 * a0 * a2) * T**5 * D**7 / 12
        + a0**3 * a1**3 * T**6 * D**9 / 48
    )
    assert sp.expand(heat(3).subs(w, 0) - printed) == 0


def test_the_risk_neutral_operator_keeps_mass_and_forward():
    for order in (1, 2, 3):
        operator = ch.symbolic_term(None, "adjoint", order)
        assert operator.has(r)
        assert sp.expand(operator.subs(D, 0)) == sp.expand(operator.subs(D, 1)) == 0


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize("name", cases.having("small_time"))
def test_omega_is_the_compiled_term(name):
    pricer, expiry = cases.pricer(name, ch.SmallTime(2)), 0.02
    values = {**MARKET, "spot": pricer.spot, **pricer.model.parameters}
    width = pricer.terms(pricer.spot, expiry)[0] * np.sqrt(2 * np.pi) * np.exp(0.03 * expiry)
    terms = pricer.terms(pricer.spot + 0.7 * width, expiry) * np.exp(0.03 * expiry) / width
    for k, term in enumerate(terms):
        omega = ch.symbolic_term(type(pricer.model), "small_time", k)
        number = omega.xreplace(
            {z: sp.Float(0.7), **{sp.Symbol(key): sp.Float(x) for key, x in values.items()}}
        )
        assert float(number) * expiry ** (k / 2) == pytest.approx(term, rel=1e-9)
        assert "z" in sp.latex(omega) or (name == "Bachelier" and omega == 0)


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize("name", cases.having("adjoint"))
def test_the_operator_gives_the_compiled_term(name):
    """A digital's correction is J^n applied to N(d2), and each D brings one Hermite polynomial."""
    pricer, expiry = cases.pricer(name, ch.Adjoint(2)), 0.05
    strike, forward = 1.02 * pricer.spot, pricer.forward(expiry)
    width = cases.pricer(name, ch.Adjoint(0))._run(1, strike, expiry, np.uint8([0]), quiet=True)[0][
        0
    ] * np.sqrt(expiry)
    x = np.log(strike / forward) / width + width / 2
    for n, term in list(enumerate(pricer.terms(strike, expiry, "digital_call")))[1:]:
        operator = sp.Poly(
            ch.symbolic_term(pricer.model, "adjoint", n).subs({**MARKET, "spot": pricer.spot, "T": expiry}), D
        )
        total = sum(c * sp.hermite_prob(j - 1, x) / width**j for (j,), c in operator.terms() if j)
        assert float(total) * np.exp(-(x**2) / 2 - 0.03 * expiry) / np.sqrt(2 * np.pi) == pytest.approx(
            term, rel=1e-8, abs=1e-15
        )


def test_refusals():
    with pytest.raises(ch.InputError, match="jumps"):
        ch.symbolic_term(ch.Merton, "small_time", 1)
    with pytest.raises(ch.InputError, match="order must be a whole number from 0 to"):
        ch.symbolic_term(ch.Heston, "small_time", 40)
    with pytest.raises(ch.InputError, match="method must be"):
        ch.symbolic_term(ch.Heston, "fourier", 1)
