"""A discount rate and a default intensity that depend on the state, against closed forms."""

import pickle
import subprocess
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import charlier as ch
from support.cases import KINDS
from support.transforms import lewis_calls, riccati

GROWTH, STRIKES = "(rate - dividend) * S", np.array([60.0, 85.0, 100.0, 120.0, 160.0])
ANY = (None, None)
SHORT_RATE = {
    "state": {"r": "spot"},
    "drift": ["kappa * (theta - r)"],
    "parameters": {"kappa": (0, None), "theta": (0, None), "sigma": (0, None)},
    "discount_rate": "r",
}
Vasicek = ch.define_model("Vasicek", **SHORT_RATE, volatility=["sigma"], domain={"r": ANY})
CoxIngersollRoss = ch.define_model("CoxIngersollRoss", **SHORT_RATE, volatility=["sigma * sqrt(r)"])
HYBRID = {
    "state": {"S": "spot", "r": "r0"},
    "drift": ["(r - dividend) * S", "kappa * (theta - r)"],
    "volatility": ["vol * S", "sigma"],
    "correlation": {("S", "r"): "rho"},
    "domain": {"r": ANY},
    "parameters": {"vol": (0, None), "r0": ANY, **SHORT_RATE["parameters"], "rho": (-1, 1)},
}
HYBRID_VALUES = {"vol": 0.2, "r0": 0.03, "kappa": 0.3, "theta": 0.05, "sigma": 0.015, "rho": 0.3}
Hybrid = ch.define_model("Hybrid", **HYBRID, discount_rate="r")
JumpToDefault = ch.define_model(
    "JumpToDefault",
    state={"S": "spot"},
    drift=[GROWTH],
    volatility=["a * S**beta"],
    default_intensity="b + c * a**2 * S**(2 * beta - 2)",
    domain={"S": (0, None)},
    parameters={"a": (0, None), "beta": (0, 1), "b": (0, None), "c": (0, None)},
)
CARR_LINETSKY = JumpToDefault(a=2.0, beta=0.5, b=0.02, c=1.0)
SERIES = [ch.SmallTime(8), ch.Adjoint(6), ch.Hermite(5)]


def vasicek_bond(r, expiry, kappa, theta, sigma):
    duration = -np.expm1(-kappa * expiry) / kappa
    level = (theta - sigma**2 / (2 * kappa**2)) * (duration - expiry) - (sigma * duration) ** 2 / (4 * kappa)
    return np.exp(level - duration * r)


def cox_ingersoll_ross_bond(r, expiry, kappa, theta, sigma):
    root = np.sqrt(kappa**2 + 2 * sigma**2)
    below = 2 * root + (kappa + root) * np.expm1(root * expiry)
    level = (2 * root * np.exp((kappa + root) * expiry / 2) / below) ** (2 * kappa * theta / sigma**2)
    return level * np.exp(-2 * np.expm1(root * expiry) / below * r)


def black(forward, strike, deviation, kind):
    high = np.log(forward / strike) / deviation + deviation / 2
    side = 1 if kind.endswith("call") else -1
    asset, cash = forward * stats.norm.cdf(side * high), stats.norm.cdf(side * (high - deviation))
    return {"asset": asset, "digital": cash}.get(kind.split("_")[0], side * (asset - strike * cash))


def hybrid(expiry, vol, r0, kappa, theta, sigma, rho):
    """The bond, and the deviation of the log forward."""

    def variance(time):
        of_bond = -sigma * np.expm1(-kappa * time) / kappa
        return vol**2 + 2 * rho * vol * of_bond + of_bond**2

    return vasicek_bond(r0, expiry, kappa, theta, sigma), np.sqrt(integrate.quad(variance, 0, expiry)[0])


def carr_linetsky_call(strike, expiry, spot, rate, dividend, a, beta, b, c):
    """Carr and Linetsky (2006): two truncated moments of a non-central chi-square law."""
    power, growth = 1 - beta, rate - dividend + b
    clock = -(a**2) * np.expm1(-2 * power * growth * expiry) / (2 * power * growth)
    start, level = ((x**power / power) ** 2 / clock for x in (spot, strike * np.exp(-growth * expiry)))
    law = stats.ncx2((2 * c + 1) / power + 2, start)
    top = max(level, law.mean()) + 15 * law.std()
    survives = integrate.quad(
        lambda x: (start / x) ** (0.5 / power) * law.pdf(x), level, top, epsabs=1e-13, limit=200
    )[0]
    return (
        spot * np.exp(-dividend * expiry) * law.sf(level) - strike * np.exp(-(rate + b) * expiry) * survives
    )


@pytest.mark.parametrize("method", ["auto", "fourier", "finite_difference"])
@pytest.mark.parametrize(
    ("model", "bond", "sigma"),
    [(Vasicek, vasicek_bond, 0.02), (CoxIngersollRoss, cox_ingersoll_ross_bond, 0.15)],
)
def test_bonds(model, bond, sigma, method):
    expiries, values = np.array([0, 0.01, 1, 5, 30]), {"kappa": 0.4, "theta": 0.05, "sigma": sigma}
    pricer = ch.Pricer(model(**values), spot=0.03, rate=0.5, method=method)
    np.testing.assert_allclose(pricer.discount(expiries), bond(0.03, expiries, **values), rtol=0, atol=1e-6)
    # The mean of the short rate, with the bond as numeraire, is the forward rate.
    later, earlier = (np.log(bond(0.03, 5 + step, **values)) for step in (1e-4, -1e-4))
    assert pricer.forward(5) == pytest.approx((earlier - later) / 2e-4, abs=4e-8)


@pytest.mark.parametrize("method", [ch.SmallTime(8), ch.Hermite(5), ch.MonteCarlo(20_000)], ids=repr)
def test_bonds_by_series_and_simulation(method):
    values = {"kappa": 0.4, "theta": 0.05, "sigma": 0.08}
    found = ch.Pricer(CoxIngersollRoss(**values), spot=0.04, method=method).discount(0.25)
    allowed = 2e-5 if method.name == "monte_carlo" else 2e-8
    assert found == pytest.approx(cox_ingersoll_ross_bond(0.04, 0.25, **values), abs=allowed)


def test_the_discount_factor_of_any_other_model_is_the_markets():
    curve = ch.Curve([1, 2], [0.02, 0.04])
    for model in (ch.BlackScholes(sigma=0.2), CARR_LINETSKY):
        pricer = ch.Pricer(model, spot=100, rate=curve)
        np.testing.assert_allclose(pricer.discount([0, 0.5, 3]), curve.discount([0, 0.5, 3]), rtol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "expiry"),
    [
        ("auto", 0.05),
        ("auto", 10),
        ("fourier", 2),
        ("finite_difference", 2),
        (ch.Adjoint(6), 0.5),
        (ch.SmallTime(8), 0.1),
    ],
    ids=str,
)
def test_black_scholes_with_a_vasicek_rate(method, expiry, kind):
    bond, deviation = hybrid(expiry, **HYBRID_VALUES)
    forward = 100 * np.exp(-0.01 * expiry) / bond
    strikes = forward * np.exp(deviation * np.linspace(-2, 2, 5))
    pricer = ch.Pricer(Hybrid(**HYBRID_VALUES), spot=100, dividend=0.01, method=method)
    found = pricer.evaluate(strikes, expiry, kind)
    miss = np.abs(found.price - bond * black(forward, strikes, deviation, kind))
    assert (miss <= np.maximum(found.error, 1e-11)).all()
    assert miss.max() < 1e-4


def test_vols_and_the_density_are_those_of_the_forward_measure():
    bond, deviation = hybrid(3, **HYBRID_VALUES)
    pricer = ch.Pricer(Hybrid(**HYBRID_VALUES), spot=100, rate=0.07)
    assert (pricer.discount(3), pricer.forward(3)) == pytest.approx((bond, 100 / bond), rel=1e-9)
    np.testing.assert_allclose(pricer.implied_vol(STRIKES, 3), deviation / np.sqrt(3), atol=1e-6)
    law = stats.lognorm(deviation, scale=100 / bond * np.exp(-(deviation**2) / 2))
    np.testing.assert_allclose(pricer.density(STRIKES, 3), law.pdf(STRIKES), atol=1e-7)
    assert pricer.expect(np.log, 3) == pytest.approx(bond * np.log(law.median()), abs=1e-5)


@pytest.mark.parametrize(
    ("method", "expiry"),
    [
        ("auto", 0.02),
        ("auto", 1),
        ("auto", 10),
        ("finite_difference", 1),
        *((series, 0.25) for series in SERIES),
    ],
    ids=str,
)
def test_jump_to_default_cev(method, expiry):
    pricer = ch.Pricer(CARR_LINETSKY, spot=100, rate=0.03, dividend=0.01, method=method)
    calls = [
        carr_linetsky_call(strike, expiry, 100, 0.03, 0.01, **CARR_LINETSKY.parameters) for strike in STRIKES
    ]
    puts = calls - 100 * np.exp(-0.01 * expiry) + STRIKES * np.exp(-0.03 * expiry)
    for kind, exact in (("call", calls), ("put", puts)):
        found = pricer.evaluate(STRIKES, expiry, kind)
        assert (np.abs(found.price - exact) <= np.minimum(found.error + 1e-9, 1e-4)).all()
    assert pricer.forward(expiry) == pytest.approx(100 * np.exp(0.02 * expiry), rel=1e-15)


def test_simulation():
    cases = [(CARR_LINETSKY, 0.03), (Hybrid(**HYBRID_VALUES), 0.0)]
    for (model, rate), kind in zip(cases * 2, ["put", "call", "digital_put", "put"], strict=True):
        found = ch.Pricer(model, spot=100, rate=rate, method=ch.MonteCarlo(40_000)).evaluate(STRIKES, 2, kind)
        exact = ch.Pricer(model, spot=100, rate=rate).price(STRIKES, 2, kind)
        assert (np.abs(found.price - exact) < 4 * found.error).all()
        assert found.error.max() < (0.003 if kind == "digital_put" else 0.2)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_hermite_error_falls_at_its_order(order):
    """At the money the first term left out is T^(order + 1) sqrt(T), as Xiu's theorem 2 says."""
    pricer, model = (ch.Pricer(CARR_LINETSKY, spot=100, rate=0.03, method=ch.Hermite(order)), CARR_LINETSKY)
    errors = [
        pricer.evaluate(100, t).price - carr_linetsky_call(100, t, 100, 0.03, 0, **model.parameters)
        for t in (0.1, 0.05)
    ]
    assert order + 0.9 < np.log2(errors[0] / errors[1]) < order + 1.7


@pytest.mark.parametrize("jumps", [{"mean": -0.1, "std": 0.15}, {"p_up": 0.3, "eta_up": 12, "eta_down": 8}])
@pytest.mark.parametrize("method", [ch.Hermite(6), ch.Fourier()], ids=repr)
def test_a_constant_intensity_raises_a_calls_rate(method, jumps):
    """Merton (1976), with other jumps beside it."""
    parts = {
        "state": {"S": "spot"},
        "drift": [GROWTH],
        "volatility": ["0.2 * S"],
        "jumps": {"intensity": 0.5, **jumps},
    }
    safe, risky = (ch.define_model("Jumping", **parts, default_intensity=rate)() for rate in (None, 0.04))
    found = ch.Pricer(risky, spot=100, rate=0.03, method=method).price(STRIKES[1:4], 0.05)
    np.testing.assert_allclose(
        found, ch.Pricer(safe, spot=100, rate=0.07).price(STRIKES[1:4], 0.05), atol=1e-4
    )


def test_an_intensity_that_follows_the_variance_under_rate_curves():
    """With intensity 0.01 + v, killing turns Heston's p^2 - p into p^2 + p - 2."""
    values = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.6}
    definition = dict(ch.Heston._declared().definition, name="RiskyHeston", default_intensity="0.01 + v")
    curve = ch.Curve([0.5, 2], [0.01, 0.04])
    pricer = ch.Pricer(ch.define_model(**definition)(**values), spot=100, rate=curve)

    def log_moment(p):
        def slopes(p, loading, level):
            return (p * p + p - 2) / 2 + (-0.3 * p - 1.5 + 0.125 * loading) * loading, 0.075 * loading

        loading, level = riccati(slopes, 2, p, 2.0)
        return 0.04 * loading + level + 0.02 * (p - 1)

    found = pricer.evaluate(STRIKES, 2)
    assert set(found.method) == {"fourier"}
    exact = curve.discount(2) * lewis_calls(log_moment, 100 / curve.discount(2), STRIKES, 200)
    np.testing.assert_allclose(found.price, exact, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "finite_difference", ch.Adjoint(6)], ids=str)
def test_both_rates_together(method):
    """A constant intensity leaves Black's formula, on a forward that is higher by the odds of default."""
    model = ch.define_model("RiskyHybrid", **HYBRID, discount_rate="r", default_intensity=0.05)(
        **HYBRID_VALUES
    )
    (bond, deviation), survival = hybrid(0.5, **HYBRID_VALUES), np.exp(-0.025)
    pricer = ch.Pricer(model, spot=100, method=method)
    puts = bond * (
        survival * black(100 / bond / survival, STRIKES, deviation, "put") + (1 - survival) * STRIKES
    )
    with warnings.catch_warnings(action="ignore" if method == "finite_difference" else "error"):
        np.testing.assert_allclose(pricer.price(STRIKES, 0.5, "put"), puts, atol=1e-4)
    assert pricer.discount(0.5) == pytest.approx(bond, abs=1e-6)


def test_a_drift_that_already_compensates_default_is_left_alone():
    parts = {"state": {"S": "spot"}, "volatility": ["2 * sqrt(S)"], "default_intensity": "0.02 + 4 / S"}
    model = ch.define_model("Compensated", **parts, drift=["(rate - dividend + 0.02 + 4 / S) * S"])
    exact = carr_linetsky_call(100, 1, 100, 0.03, 0, **CARR_LINETSKY.parameters)
    assert model.traded
    assert ch.Pricer(model(), spot=100, rate=0.03).price(100, 1) == pytest.approx(exact, abs=1e-4)


def test_a_price_typed_in_its_logarithm():
    parts = HYBRID | {
        "state": {"x": 0, "r": "r0"},
        "underlying": "exp(x)",
        "correlation": {("x", "r"): "rho"},
    }
    parts |= {
        "drift": ["r - vol**2 / 2", HYBRID["drift"][1]],
        "volatility": ["vol", "sigma"],
        "domain": {"x": ANY, "r": ANY},
    }
    model = ch.define_model("LogHybrid", **parts, discount_rate="r")(**HYBRID_VALUES)
    bond, deviation = hybrid(2, **HYBRID_VALUES)
    exact = bond * black(100 / bond, STRIKES, deviation, "call")
    np.testing.assert_allclose(ch.Pricer(model, spot=100).price(STRIKES, 2), exact, atol=1e-4)


RISKY_HYBRID = ch.define_model("RiskierHybrid", **HYBRID, discount_rate="r", default_intensity="vol / 4")


@pytest.mark.parametrize("kind", ["call", "put", "digital_put"])
@pytest.mark.parametrize(
    ("model", "spot", "method", "expiry"),
    [
        (Hybrid(**HYBRID_VALUES), 100, "auto", 2),
        (RISKY_HYBRID(**HYBRID_VALUES), 100, "fourier", 2),
        (Vasicek(kappa=0.4, theta=0.05, sigma=0.02), 0.03, "fourier", 2),
        (CARR_LINETSKY, 100, "auto", 0.1),
        (CARR_LINETSKY, 100, "auto", 3),
        *((CARR_LINETSKY, 100, series, 0.25) for series in SERIES),
    ],
    ids=lambda x: type(x).__name__ if isinstance(x, ch.Model) else str(x),
)
def test_greeks_are_derivatives_of_the_price(model, spot, method, expiry, kind):
    market, strikes = {"spot": spot, "rate": 0.03, "dividend": 0.01}, spot * np.array([0.9, 1.05])
    found = ch.Pricer(model, **market, method=method).greeks(strikes, expiry, kind)
    tight = {"auto": ch.Auto(1e-8), "fourier": ch.Fourier(1e-10)}.get(method, method)

    def slope(name, at):
        def price(value):
            moved = model.replace(**{name: value}) if name in model.bounds else model
            pricer = ch.Pricer(moved, **market | ({name: value} if name in market else {}), method=tight)
            return pricer._evaluate_quietly(strikes, value if name == "expiry" else expiry, kind)[0]

        return (price(1.001 * at) - price(0.999 * at)) / (0.002 * at)

    greeks = {"spot": found.delta, "rate": found.rho, "dividend": found.dividend_rho, "expiry": -found.theta}
    for name, value in (greeks | found.parameters).items():
        at = {**market, "expiry": expiry, **model.parameters}[name]
        np.testing.assert_allclose(
            value, slope(name, at), rtol=1e-3, atol=1e-6 * found.price.max() / abs(at), err_msg=name
        )


def test_each_option_may_have_its_own_inputs():
    pricer = ch.Pricer(CARR_LINETSKY, spot=100, rate=0.03)
    found = pricer.price(100, 0.5, spot=[90, 110], parameters={"b": [0.0, 0.05]})
    exact = [
        carr_linetsky_call(100, 0.5, s, 0.03, 0, a=2, beta=0.5, b=b, c=1) for s, b in ((90, 0), (110, 0.05))
    ]
    np.testing.assert_allclose(found, exact, atol=1e-4)


def test_a_digital_put_struck_at_zero_pays_on_default():
    model = ch.define_model(
        "Risky", state={"S": "spot"}, drift=[GROWTH], volatility=["0.2 * S"], default_intensity=0.05
    )
    pricer = ch.Pricer(model(), spot=100, rate=0.03)
    assert pricer.price(0, 2, "digital_put") == pytest.approx(np.exp(-0.06) * -np.expm1(-0.1), abs=1e-6)
    assert pricer.price(0, 2) == pytest.approx(100, abs=1e-4)


def test_it_is_stored_and_fitted():
    pricer = ch.Pricer(CARR_LINETSKY, spot=100, rate=0.03)
    assert pickle.loads(pickle.dumps(pricer)).price(90, 1, "put") == pricer.price(90, 1, "put")
    strikes, expiries = (x.ravel() for x in np.meshgrid(np.linspace(70, 125, 8), [0.25, 0.75]))
    quotes = {"strike": strikes, "years": expiries, "implied_vol": pricer.implied_vol(strikes, expiries)}
    chain = ch.read_chain(quotes | {"forward": pricer.forward(expiries)}, spot=100, rate=0.03)
    fit = ch.calibrate(JumpToDefault, chain, start={"a": 1.5, "b": 0.05}, fixed={"beta": 0.5, "c": 1})
    assert (fit.model.a, fit.model.b) == pytest.approx((2, 0.02), rel=2e-3)


def test_growth_from_a_state_warns_unless_the_discounting_is_stated():
    forgetful = ch.Pricer(ch.define_model("Forgetful", **HYBRID)(**HYBRID_VALUES), spot=100, rate=0.03)
    with pytest.warns(ch.AccuracyWarning, match="r sets the growth.*discount_rate='r'"):
        warned = forgetful.price(100, 0.1)
    with pytest.warns(ch.AccuracyWarning, match="discount_rate"):
        forgetful.price(100, 0.1, spot=[99, 101])
    confirmed = ch.define_model("Confirmed", **HYBRID, discount_rate="rate")(**HYBRID_VALUES)
    assert ch.Pricer(confirmed, spot=100, rate=0.03).price(100, 0.1) == warned
    with_a_yield = HYBRID | {"drift": ["(rate - r) * S", HYBRID["drift"][1]]}
    assert (
        ch.Pricer(ch.define_model("Commodity", **with_a_yield)(**HYBRID_VALUES), spot=100).price(100, 0.1)
        < warned
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"default_intensity": -0.02}, "default_intensity of at least 0"),
        (
            {"default_intensity": "0.05 - 4 / S"},
            r"default_intensity of at least 0, which fails at t = 0, S = 7\d",
        ),
        ({"default_intensity": "0.05 - 0.1 * t"}, r"which fails at t = 0\.5"),
        ({"default_intensity": "piecewise(t, 0.01, 5, -0.01)"}, "value 2 of its piecewise is -0.01"),
        ({"default_intensity": 0.01, "domain": {"S": ANY}}, "domain that starts at 0"),
        ({"default_intensity": 0.01, "discount_rate": "1 / S"}, "cannot depend on S"),
        ({"discount_rate": "r"}, "discount_rate: unknown name 'r'"),
    ],
)
def test_refusals(parts, message):
    with pytest.raises(ch.InputError, match=message):
        model = ch.define_model(
            "Refused", state={"S": "spot"}, drift=[GROWTH], volatility=["0.2 * S"], **parts
        )
        ch.Pricer(model(), spot=100).price(100, 1)


def test_an_exported_header_prices_as_python_does(tmp_path):
    model = ch.define_model("Both", **HYBRID, discount_rate="r", default_intensity="0.02 + vol * t**2")(
        **HYBRID_VALUES
    )
    (tmp_path / "both.hpp").write_text(ch.export_cpp(model), "ascii")
    (tmp_path / "main.cpp").write_text(
        '#include <charlier/adjoint.hpp>\n#include <charlier/pricer.hpp>\n#include <cstdio>\n#include "both.hpp"\n'
        "int main() {\n"
        "    using namespace charlier;\n"
        f"    const Both model{{{', '.join(map(str, model.parameters.values()))}}};\n"
        "    const Pricer pricer{model, Market{.spot = 100}, Adjoint<4>{}};\n"
        '    std::printf("%.17g %.17g", pricer.price(105.0, 0.2, Kind::put), pricer.discount(0.2));\n'
        "}\n"
    )
    flags = ["-std=c++20", "-Wall", "-Wextra", "-Werror", "-I", ch.get_include()]
    subprocess.run(["c++", *flags, "main.cpp", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout.split()
    pricer = ch.Pricer(model, spot=100, method=ch.Adjoint(4))
    assert list(map(float, printed)) == pytest.approx(
        [pricer.price(105, 0.2, "put"), pricer.discount(0.2)], rel=1e-12
    )


def test_early_exercise_is_refused():
    with pytest.raises(ch.InputError, match="default_intensity"):
        ch.Pricer(CARR_LINETSKY, spot=100, rate=0.03).price(100, 1, "put", exercise="american")
