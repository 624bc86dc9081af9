"""The printed mathematics of the four papers, against the SymPy expressions."""

import functools
import re
import subprocess

import numpy as np
import pytest
import sympy as sp

import charlier as ch
from charlier_codegen.emit import cpp, equations, xiu_closed_forms
from charlier_codegen.methods import hermite
from charlier_codegen.methods.common import power_law
from charlier_codegen.models import DEFINITIONS, built_in
from support import cases, probes

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
MARKET = {"spot": 93.0, "rate": 0.05, "dividend": 0.01}


def test_which_models_are_a_power_law():
    found = [name for name in DEFINITIONS if power_law.power_of(built_in(name)) is not None]
    assert found == ["CEV"]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("beta", [0.7, [0.7, 0.7]], ids=["power law", "any model"])
def test_a_printed_term_is_lis_omega(order, beta):
    """Options with their own inputs are priced by the printed functions, and two orders differ by one term."""
    values = {**MARKET, "sigma": 1.1, "beta": 0.7}
    strike, expiry, deviation = 99.0, 0.02, 1.1 * 93**0.7
    values["z"] = (strike - 93) / (deviation * expiry**0.5)
    omega = ch.symbolic_term(ch.CEV, "small_time", order)
    expected = float(omega.subs({x: values[x.name] for x in omega.free_symbols}) * sp.exp(-0.05 * expiry))
    lower, upper = (
        ch.Pricer(
            ch.CEV(sigma=1.1, beta=0.7), spot=100, rate=0.05, dividend=0.01, method=ch.SmallTime(k)
        ).price(strike, expiry, spot=93.0, parameters={"beta": beta})
        for k in (order - 1, order)
    )
    assert upper - lower == pytest.approx(
        expected * deviation * expiry ** ((order + 1) / 2), rel=1e-9, abs=1e-14
    )


@pytest.mark.parametrize("name", ["CEV", "QuadraticVariance", "Heston", "GarchDiffusion"])
@pytest.mark.parametrize("method", [ch.SmallTime, ch.Adjoint])
def test_every_printed_order_is_that_of_the_recursion(name, method):
    """A Pricer walks the schedule that SymPy's own terms come from, and options with their own inputs do not."""
    printed = 8 if method is ch.SmallTime and ch.models[name].factors == 1 else 4
    walked, expiry = cases.pricer(name, method(printed)), 0.3 if ch.models[name].factors == 1 else 0.02
    strikes = cases.strikes_about(walked, expiry)
    own = {key: np.full(len(strikes), value) for key, value in walked.model.parameters.items()}
    sums = np.cumsum(walked.terms(strikes, expiry), axis=0)
    for order in range(2, printed + 1):
        found = cases.pricer(name, method(order)).price(strikes, expiry, parameters=own)
        assert found == pytest.approx(sums[order], rel=0, abs=1e-12), order
    assert not np.array_equal(found, walked.price(strikes, expiry)), "both went the same way"


@pytest.mark.parametrize("paper", equations.PAPERS)
def test_each_printed_equation_reads_back_as_its_expression(paper):
    text = (probes.INCLUDE / "charlier" / "generated" / "series" / f"{paper}.hpp").read_text()
    printed = dict(re.findall(r"static auto (\w+)\(.*\) \{\s+return (.*);", text))
    assert printed.keys() == equations.equations(paper).keys()
    for name, (_, arguments, value) in equations.equations(paper).items():
        known = {str(argument): argument for argument in arguments}
        assert sp.expand(sp.sympify(printed[name], known, rational=True) - value) == 0, name


def in_high_precision(values):
    @functools.cache
    def evaluate(part):
        if part.is_Symbol:
            return sp.Float(values[part.name], 40)
        return (part.func(*map(evaluate, part.args)) if part.args else part).evalf(40)

    return evaluate


def test_xius_printed_coefficients_are_sympys(tmp_path):
    lines, expected = [], []
    for name in xiu_closed_forms.models():
        declaration, model = built_in(name), cases.typical(name)
        spot = cases.pricer(name).spot
        # Typical parameters may be on a removable singularity.
        inputs = {key: 1.01 * x for key, x in model.parameters.items()}
        inputs |= {
            **MARKET,
            "spot": spot,
            "strike": 0.6 * spot,
        }
        lines.append(f"show(xiu_{cpp.snake_case(name)}, {{{', '.join(map(repr, inputs.values()))}}});")
        terms = [hermite.term(declaration, order) for order in range(hermite.DEFAULT_ORDER + 1)]
        parts = [part for _, b, c, d in terms for part in (b - d if name == "Kou" else b, c, d)]
        evaluate = in_high_precision(inputs)
        expected += [float(evaluate(sp.S(part))) for part in (terms[0].distance, *parts)]
    source = tmp_path / "xiu.cpp"
    source.write_text(
        "".join(
            f"#include <charlier/generated/models/xiu_{cpp.snake_case(name)}.hpp>\n"
            for name in xiu_closed_forms.models()
        )
        + """#include <cstdio>
        #include <vector>
        void show(const auto& formula, std::vector<double> in) {
            std::vector<double> out(formula.output_count);
            formula(in.data(), out.data());
            for (double x : out) std::printf("%.17g ", x);
        }
        int main() { using namespace charlier::generated; """
        + "".join(lines)
        + "}"
    )
    program = probes.compile_source(source, tmp_path, probes.INCLUDE)
    found = np.array(subprocess.run([program], capture_output=True, check=True).stdout.split(), dtype=float)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-12)
