"""piecewise, interpolate and gamma in expressions, and correlations that vary."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, special

import charlier as ch
from support.transforms import lewis_calls

GROWTH, STRIKES = "(rate - dividend) * S", np.array([70.0, 90.0, 100.0, 115.0, 140.0])
KNOTS = (0.2, 1.0)
PIECES = {"kappa": (2, 1, 0.5), "theta": (0.03, 0.06, 0.04), "xi": (0.9, 0.4, 0.6), "rho": (-0.8, 0.4, -0.5)}
VALUES = {"v0": 0.04} | {f"{name}{n}": x for name, values in PIECES.items() for n, x in enumerate(values)}


def stepped(name):
    return f"piecewise(t, {name}0, {KNOTS[0]}, {name}1, {KNOTS[1]}, {name}2)"


SteppedHeston = ch.define_model(
    "SteppedHeston",
    state={"S": "spot", "v": "v0"},
    drift=[GROWTH, f"{stepped('kappa')} * ({stepped('theta')} - v)"],
    volatility=["sqrt(v) * S", f"{stepped('xi')} * sqrt(v)"],
    correlation={("S", "v"): stepped("rho")},
    parameters={name: (-1, 1) if "rho" in name else (0, None) for name in VALUES},
)


def one_factor(volatility, **parts):
    return ch.define_model("Tabled", state={"S": "spot"}, drift=[GROWTH], volatility=[volatility], **parts)


def quantlib_calls(values, days):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2026)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed())) for x in (0.03, 0.01)
    ]
    parameters = []
    for name in ("theta", "kappa", "xi", "rho"):
        parameters.append(ql.PiecewiseConstantParameter(list(KNOTS), ql.NoConstraint()))
        for n in range(3):
            parameters[-1].setParam(n, values[f"{name}{n}"])
    spot, grid = ql.QuoteHandle(ql.SimpleQuote(100)), ql.TimeGrid([*KNOTS, 30.0])
    engine = ql.AnalyticPTDHestonEngine(
        ql.PiecewiseTimeDependentHestonModel(*curves, spot, values["v0"], *parameters, grid), 1e-12, 100_000
    )
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
        for strike in STRIKES
    ]
    for option in options:
        option.setPricingEngine(engine)
    return [option.NPV() for option in options]


@pytest.mark.parametrize("days", [30, 73, 146, 365, 730, 3650])
def test_piecewise_heston_against_quantlib(days):
    rng = np.random.default_rng(days)
    drawn = {
        name: rng.uniform(-0.9, 0.9) if "rho" in name else x * rng.uniform(0.5, 2)
        for name, x in VALUES.items()
    }
    for values in (VALUES, drawn):
        pricer = ch.Pricer(
            SteppedHeston(**values), spot=100, rate=0.03, dividend=0.01, method=ch.Fourier(1e-10)
        )
        np.testing.assert_allclose(pricer.price(STRIKES, days / 365), quantlib_calls(values, days), atol=2e-7)


@pytest.mark.parametrize(
    "method", [ch.FiniteDifference(1e-5), ch.MonteCarlo(40_000), ch.Cumulant()], ids=repr
)
def test_every_engine_knows_the_knots(method):
    calm = VALUES | {f"xi{n}": x / 8 for n, x in enumerate(PIECES["xi"])}
    market = {"spot": 100, "rate": 0.03, "dividend": 0.01}
    found = ch.Pricer(SteppedHeston(**calm), **market, method=method).evaluate(STRIKES, 2)
    allowed = 4 * found.error if method.name == "monte_carlo" else found.error
    assert (np.abs(found.price - quantlib_calls(calm, 730)) <= allowed).all()
    assert found.error.max() < 0.12


@pytest.mark.parametrize("method", ["auto", "finite_difference", "cumulant", ch.MonteCarlo(40_000)], ids=str)
@pytest.mark.parametrize(
    ("text", "vol"),
    [
        ("piecewise(t, 0.1, 0.5, 0.3, 0.75, 0.2)", lambda t: np.select([t < 0.5, t < 0.75], [0.1, 0.3], 0.2)),
        ("piecewise(365 * t, 0.2, 100, 1.5, 101, 0.2)", lambda t: 1.5 if 100 <= 365 * t < 101 else 0.2),
        (
            "interpolate(t, 0.25, 0.3, 0.5, 0.1, 2, 0.4)",
            lambda t: np.interp(t, [0.25, 0.5, 2], [0.3, 0.1, 0.4]),
        ),
        ("piecewise(t, 0.1 + t, 0.5, 0.2)", lambda t: 0.1 + t if t < 0.5 else 0.2),
        ("0.2 * gamma(1 + t)", lambda t: 0.2 * special.gamma(1 + t)),
    ],
)
def test_a_vol_that_depends_on_time_is_black_scholes(text, vol, method):
    variance = integrate.quad(lambda t: vol(t) ** 2, 0, 1, points=[0.25, 100 / 365, 101 / 365, 0.5, 0.75])[0]
    exact = ch.black_greeks(np.sqrt(variance), spot=100, strike=STRIKES, expiry=1)
    pricer = ch.Pricer(one_factor(f"{text} * S")(), spot=100, method=method)
    found = pricer.evaluate(STRIKES, 1)
    simulated = isinstance(method, ch.MonteCarlo)
    assert (np.abs(found.price - exact.price) <= (4 * found.error if simulated else 1e-4)).all()
    if not simulated:
        np.testing.assert_allclose(
            pricer.greeks(STRIKES, 1).theta, exact.theta * vol(1) ** 2 / variance, rtol=1e-3, atol=1e-4
        )


@pytest.mark.parametrize("kind", ["put", "digital_call"])
@pytest.mark.parametrize("expiry", [0.1, 0.6, 3])
def test_the_greeks_of_piecewise_heston(expiry, kind):
    def price(time=expiry, **changes):
        pricer = ch.Pricer(SteppedHeston(**VALUES | changes), spot=100, rate=0.03, method=ch.Fourier(1e-12))
        return pricer.price(STRIKES, time, kind)

    found = ch.Pricer(SteppedHeston(**VALUES), spot=100, rate=0.03).greeks(STRIKES, expiry, kind)
    np.testing.assert_allclose(
        found.theta, (price(expiry - 1e-5) - price(expiry + 1e-5)) / 2e-5, rtol=1e-4, atol=1e-5
    )
    for name, x in VALUES.items():
        slope = (price(**{name: x + 1e-5}) - price(**{name: x - 1e-5})) / 2e-5
        np.testing.assert_allclose(found.parameters[name], slope, rtol=1e-4, atol=1e-4, err_msg=name)


def test_a_knot_may_be_a_parameter():
    model = one_factor(
        "piecewise(t, 0.1, early, 0.3, late, 0.2) * S", parameters={"early": (0, 5), "late": (0, 5)}
    )
    found = ch.Pricer(model(early=0.3, late=0.6), spot=100).greeks(STRIKES, 1)
    vol = np.sqrt(0.003 + 0.027 + 0.016)
    by_variance = ch.black_greeks(vol, spot=100, strike=STRIKES, expiry=1).vega / (2 * vol)
    np.testing.assert_allclose(found.parameters["early"], -0.08 * by_variance, rtol=1e-5)
    with pytest.raises(ch.InputError, match="early < late: the knots of piecewise must rise"):
        model(early=0.6, late=0.3)


def test_piecewise_heston_is_calibrated():
    pricer = ch.Pricer(SteppedHeston(**VALUES), spot=100)
    expiries, moves = (x.ravel() for x in np.meshgrid([0.1, 0.2, 0.5, 1, 1.5, 3], np.linspace(-0.3, 0.2, 9)))
    strikes = 100 * np.exp(moves * np.sqrt(expiries))
    quotes = {
        "strike": strikes,
        "years": expiries,
        "implied_vol": pricer.implied_vol(strikes, expiries),
        "forward": 100,
    }
    fixed = {name: x for name, x in VALUES.items() if "kappa" in name}
    fit = ch.calibrate(SteppedHeston, ch.read_chain(quotes, rate=0), fixed=fixed)
    assert fit.model.parameters == pytest.approx(VALUES, rel=0.02)


def test_a_volatility_with_a_step_in_the_level():
    """Two driftless normal vols that meet at the spot give a half of each normal law, weighted against its vol."""
    model = ch.define_model(
        "Tiles",
        state={"F": "spot"},
        drift=["0"],
        volatility=["piecewise(F, 30, 100, 15)"],
        domain={"F": (None, None)},
    )
    vols, kinds = np.where(STRIKES < 100, 30.0, 15.0), np.where(STRIKES < 100, "put", "call")
    exact = 2 * (1 - vols / 45) * ch.bachelier_price(vols, forward=100, strike=STRIKES, expiry=1, kind=kinds)
    np.testing.assert_allclose(ch.Pricer(model(), spot=100).price(STRIKES, 1, kinds), exact, atol=1e-4)


def test_the_backward_grid_averages_a_step_too():
    model = one_factor("piecewise(S, 0.35, 93, 0.15) * S")()
    found = ch.Pricer(model, spot=100, rate=0.03, cash_dividends=[(0.3, 1e-9)]).price(STRIKES, 1)
    np.testing.assert_allclose(found, ch.Pricer(model, spot=100, rate=0.03).price(STRIKES, 1), atol=1e-3)


@pytest.mark.parametrize(
    ("drift", "volatility"),
    [
        (["piecewise(S, 1, 90, 2)"], ["sqrt(S)"]),
        ([GROWTH, "1 - v"], ["sqrt(piecewise(v, 1, 0.5, 2)) * S", "sqrt(v)"]),
        ([GROWTH, "0"], ["v * sqrt(S) * piecewise(S, 1, 90, 2)", "v"]),
    ],
)
def test_a_step_in_a_state_does_not_pass_for_a_constant(drift, volatility):
    state = dict(list({"S": "spot", "v": 1}.items())[: len(drift)])
    model = ch.define_model("Stepping", state=state, drift=drift, volatility=volatility)
    assert model.methods == ("auto", "finite_difference", "monte_carlo")


def test_a_local_volatility_table_is_the_same_as_its_kinks():
    table = one_factor("interpolate(S, 80, 0.3, 120, 0.1) * S")
    kinks = one_factor("min(0.3, max(0.1, 0.7 - S / 200)) * S")
    prices = [ch.Pricer(model(), spot=100, rate=0.03).price(STRIKES, 1) for model in (table, kinks)]
    np.testing.assert_allclose(*prices, atol=1e-4)
    assert "piecewise or interpolate" in table.refusals["small_time"]


def test_gamma_as_a_function_and_as_a_parameter():
    model = one_factor("gamma(gamma) * S / 10", parameters={"gamma": (0, None)})
    found = ch.Pricer(model(gamma=3.3), spot=100).greeks(STRIKES, 1)
    vol = special.gamma(3.3) / 10
    exact = ch.black_greeks(vol, spot=100, strike=STRIKES, expiry=1)
    np.testing.assert_allclose(found.price, exact.price, rtol=1e-12)
    np.testing.assert_allclose(found.parameters["gamma"], exact.vega * vol * special.digamma(3.3), rtol=1e-11)


def test_gamma_of_a_state():
    model = one_factor("0.2 * gamma(1 + 100 / (100 + S)) * S")()
    series, grid = (
        ch.Pricer(model, spot=90, method=m).price(STRIKES, 0.2)
        for m in (ch.Adjoint(6), ch.FiniteDifference(1e-8))
    )
    np.testing.assert_allclose(series, grid, atol=2e-6)


def test_gamma_of_the_power_in_a_cumulant_function():
    """A log price that is a tenth of a logistic variable at t = 1."""
    moment = "gamma(1 + {0} * sqrt(t) / 10) * gamma(1 - {0} * sqrt(t) / 10)"
    model = ch.define_model(
        "Logistic", cumulant_function=f"log({moment.format('p')}) - p * log({moment.format(1)})"
    )
    centre = 100 * np.sinc(0.1)
    found = ch.Pricer(model(), spot=100).price(STRIKES, 1, "digital_put")
    np.testing.assert_allclose(found, special.expit(10 * np.log(STRIKES / centre)), atol=1e-6)


def with_correlation(text, **parts):
    definition = dict(
        ch.Heston._declared().definition, name="Correlated", correlation={("S", "v"): text}, **parts
    )
    return ch.define_model(**definition)(v0=0.04, kappa=2, theta=0.05, xi=0.3, rho=-0.6)


@pytest.mark.parametrize("method", ["auto", ch.FiniteDifference(1e-5), ch.MonteCarlo(40_000)], ids=str)
def test_a_correlation_that_depends_on_time(method):
    def log_moment(p):
        def slopes(time_left, state):
            loading = state[: len(p)]
            rho = -0.9 * np.cos(3 * (1 - time_left))
            return np.append(p * (p - 1) / 2 + (0.3 * rho * p - 2 + 0.045 * loading) * loading, 0.1 * loading)

        start = np.zeros(2 * len(p), complex)
        loading, level = np.split(
            integrate.solve_ivp(slopes, (0, 1), start, rtol=1e-10, atol=1e-12).y[:, -1], 2
        )
        return 0.04 * loading + level

    found = ch.Pricer(with_correlation("1.5 * rho * cos(3 * t)"), spot=100, method=method).evaluate(
        STRIKES, 1
    )
    allowed = (4 if isinstance(method, ch.MonteCarlo) else 1) * found.error + 1e-8
    assert (np.abs(found.price - lewis_calls(log_moment, 100, STRIKES, 150)) <= allowed).all()


@pytest.mark.parametrize("text", ["rho * v / (v + 0.02)", "rho * tanh(100 / S)"])
def test_every_method_agrees_on_a_correlation_that_depends_on_a_state(text):
    model = with_correlation(text)
    price = ch.Pricer(model, spot=100, rate=0.03).price(STRIKES, 0.1)
    for method in (ch.SmallTime(8), ch.FiniteDifference(1e-5), ch.MonteCarlo(40_000)):
        found = ch.Pricer(model, spot=100, rate=0.03, method=method).evaluate(STRIKES, 0.1)
        assert (
            np.abs(found.price - price) <= (4 if method.name == "monte_carlo" else 1) * found.error + 1e-4
        ).all()


def test_early_exercise_follows_a_correlation_that_varies():
    """With no interest a put is never exercised early, but a tiny cash dividend takes it to the backward grid."""
    model = with_correlation("piecewise(t, -0.9, 0.1, 0.7)")
    found = ch.Pricer(model, spot=100, cash_dividends=[(0.3, 1e-9)]).price(STRIKES, 0.5, "put")
    np.testing.assert_allclose(found, ch.Pricer(model, spot=100).price(STRIKES, 0.5, "put"), atol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rho - v", r"a correlation of S and v in \[-1, 1\], which fails at t = 0, S = 100, v = 0\.[45]"),
        ("rho - t", r"which fails at t = 0\.4"),
        ("piecewise(t, rho, 1, 1.2)", "value 2 of its piecewise is 1.2"),
        ("piecewise(t, rho, 1, 2 * rho)", r"value 2 of its piecewise is 2\*rho"),
        ("rho * piecewise(v, 1, 0.3, 2, 0.301, 1)", r"v = 0\.3"),
    ],
)
def test_a_correlation_is_refused_where_it_leaves_its_range(text, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Pricer(with_correlation(text), spot=100).price(100, 1)


def test_a_correlation_is_accepted_until_it_leaves_its_range():
    assert ch.Pricer(with_correlation("rho - t"), spot=100).price(100, 0.39) > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "piecewise(t, 0.1, 1, 0.2, 0.5, 0.3)",
            "volatility of S: the knots of piecewise must rise, but knot 2 is 0.5 after 1",
        ),
        ("interpolate(S, 80, 0.3, 90, 0.2, 90, 0.1)", "knot 3 is 90 after 90"),
        ("piecewise(t, 0.1, 1)", r"piecewise is written piecewise\(x, v0, x1, v1, ...\), and got 3"),
        ("interpolate(t, 0.1, 1, 2)", "interpolate is written"),
        ("piecewise(S, 0.1, t, 0.2)", "a knot of piecewise cannot depend on a state or on time"),
        ("gamma(0)", "not a finite real number"),
        ("gamma(1e9)", "argument of gamma is too large"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ch.InputError, match=message):
        one_factor(f"{text} * S")
