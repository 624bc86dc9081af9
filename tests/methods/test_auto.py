"""The default method: what it promises of every price, which method it reports, and when it warns."""

import warnings

import numpy as np
import pytest

import charlier as ch
from support import cases
from support.exact_formulas import black
from support.truth import formulas

DAY = 1 / 365
INDEX_LIKE = ch.Heston(v0=0.02, kappa=2.0, theta=0.04, xi=1.2, rho=-0.8)
every_model = pytest.mark.parametrize("name", cases.BUILT_IN)


def local_vol(volatility, **more):
    declared = {"state": {"S": "spot"}, "drift": ["(rate - dividend) * S"], "volatility": [volatility]}
    return ch.define_model("Own", **declared, **{"parameters": {"sigma": (0, None)}, **more})


@every_model
@cases.may_have_a_bubble
def test_ordinary_inputs_give_no_warning_and_no_arbitrage(name):
    pricer = cases.pricer(name)
    slack = 2e-6 * pricer.spot
    for expiry in (DAY, 1 / 12, 1.0, 30.0):
        forward, discount = pricer.forward(expiry), np.exp(-0.03 * expiry)
        strikes = forward * np.array([0.5, 0.8, 0.95, 1.0, 1.05, 1.25, 2.0])
        call, put = pricer.price(strikes, expiry, [["call"], ["put"]])
        assert call - put == pytest.approx(discount * (forward - strikes), abs=slack)
        assert (call >= discount * np.maximum(forward - strikes, 0) * (1 - 1e-15)).all()
        assert (put >= discount * np.maximum(strikes - forward, 0) * (1 - 1e-15)).all()
        assert (call <= discount * forward).all()
        assert (put <= discount * strikes).all()
        assert (np.diff(call) <= slack).all()


@every_model
def test_the_other_payoffs_add_up(name):
    pricer, expiry = cases.pricer(name, ch.Auto(1e-5)), 0.25
    strikes = cases.strikes_about(pricer, expiry, (-3, -1, 0.2, 3))
    call, _, above, below, mean_above, mean_below = pricer.price(
        strikes, expiry, np.array(cases.KINDS)[:, None]
    )
    discount, slack = np.exp(-0.03 * expiry), 2e-5 * pricer.spot
    assert ((above >= 0) & (below >= 0)).all()
    assert above + below == pytest.approx(discount, abs=slack)
    assert mean_above + mean_below == pytest.approx(discount * pricer.forward(expiry), abs=slack)
    assert (np.abs(mean_above - strikes * above - call) <= slack * (1 + strikes)).all()


@every_model
def test_a_result_depends_on_its_option_alone(name):
    rng, first, second = np.random.default_rng(1), cases.pricer(name), cases.pricer(name)
    expiries = rng.choice([DAY, 0.1, 0.5], 24)
    strikes = first.spot * np.exp(rng.uniform(-0.4, 0.4, 24) * np.sqrt(expiries))
    together, vols = first.evaluate(strikes, expiries), first.implied_vol(strikes, expiries)
    for i in reversed(range(24)):
        assert second.implied_vol(strikes[i], expiries[i]) == vols[i]
        assert second.evaluate(strikes[i], expiries[i]) == tuple(part[i] for part in together)


@pytest.mark.parametrize(
    ("name", "expiry", "method"),
    [
        ("BlackScholes", DAY, "exact"),
        ("CEV", 0.25, "small_time"),
        ("QuadraticVariance", 0.5, "adjoint"),
        ("CEV", 30.0, "exact"),
        ("Heston", DAY, "small_time"),
        ("Heston", 1.0, "fourier"),
        ("VarianceGamma", DAY, "fourier"),
        ("SABR", 1 / 12, "small_time"),
        ("SABR", 5.0, "fourier"),
        ("GarchVix", DAY, "small_time"),
        ("GarchVix", 1.0, "finite_difference"),
    ],
)
def test_the_method_reported_is_the_cheapest_that_meets_the_tolerance(name, expiry, method):
    pricer = cases.pricer(name)
    strikes = cases.strikes_about(pricer, expiry)
    result = pricer.evaluate(strikes, expiry)
    assert set(result.method) == {method}
    assert (result.error <= 1e-6 * pricer.spot).all()
    named = cases.pricer(name, ch.Adjoint(8) if method == "adjoint" else method).price(strikes, expiry)
    assert result.price == pytest.approx(named, abs=1e-5 * pricer.spot)


def test_the_tolerance_decides_how_far_to_climb():
    methods = [cases.pricer("Heston", ch.Auto(tol)).evaluate(100, 0.1).method for tol in (1e-3, 1e-9)]
    assert methods == ["small_time", "fourier"]


def test_where_a_series_allows_arbitrage_auto_does_not():
    strikes = np.linspace(80, 120, 41)
    with pytest.warns(ch.AccuracyWarning):
        series = ch.Pricer(INDEX_LIKE, spot=100, method="small_time").price(strikes, 1 / 12)
    assert (series < np.maximum(100 - strikes, 0) - 0.01).any()
    truth = ch.Pricer(INDEX_LIKE, spot=100, method=ch.Fourier(1e-12)).price(strikes, 1 / 12)
    assert ch.Pricer(INDEX_LIKE, spot=100).price(strikes, 1 / 12) == pytest.approx(truth, abs=1e-4)


def test_a_tolerance_out_of_reach_gives_the_best_price_and_one_warning():
    strikes = [0.18, 0.22, 0.3]
    with pytest.warns(ch.AccuracyWarning, match="3 of 3 results miss the tolerance") as caught:
        result = cases.pricer("GarchVix", ch.Auto(1e-15)).evaluate(strikes, 1.0)
    assert len(caught) == 1
    assert ((result.error > 1e-15) & (result.error < 1e-10)).all()
    assert result.price == pytest.approx(cases.pricer("GarchVix").price(strikes, 1.0), abs=2e-7)


def test_a_strike_that_cannot_be_reached_has_no_vol():
    """With rho = -1 the price has a ceiling, which the transform knows and no grid need confirm."""
    pricer = ch.Pricer(INDEX_LIKE.replace(rho=-1), spot=100)
    with pytest.warns(ch.AccuracyWarning, match="1 of 2"):
        vols = pricer.implied_vol([95, 130], 0.25)
    assert 0.1 < vols[0] < 0.2


@pytest.mark.parametrize("expiry", [DAY, 3 * DAY])
def test_vols_twelve_deviations_out_where_no_grid_reaches(expiry):
    strikes = 100 * np.exp(0.2 * expiry**0.5 * np.linspace(-12, 12, 10))
    law = formulas.uncorrelated_sabr(100.0, strikes, expiry, 2.0, 0.5, 0.3)
    sides = np.where(strikes < 100, "put", "call")
    truth = ch.implied_vol(law.values[0], forward=100, strike=strikes, expiry=expiry, kind=sides)
    pricer = ch.Pricer(ch.SABR(alpha=2, beta=0.5, nu=0.3, rho=0), spot=100)
    assert law.values[0].min() < 1e-25
    assert pricer.implied_vol(strikes, expiry) == pytest.approx(truth, abs=1e-4)


def test_a_tail_that_absorption_thins_is_not_trusted():
    """Every correction vanishes for a normal law, and none of them knows that it stops at zero."""
    strikes = np.array([0.2, 1.0, 50.0])
    law = formulas.cev(100.0, strikes, 12.0**2, 0.0)
    truth = ch.implied_vol(law.values[0], forward=100, strike=strikes, expiry=1.0, kind="put")
    pricer = ch.Pricer(ch.SABR(alpha=12, beta=0, nu=0, rho=0), spot=100)
    for strike, vol in zip(strikes, truth, strict=True):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = pricer.implied_vol(strike, 1.0)
        assert bool(caught) == (strike < 50)
        assert caught or found == pytest.approx(vol, abs=1e-4)


@pytest.mark.parametrize("method", ["small_time", "adjoint", "hermite"])
def test_the_mean_that_escapes_to_infinity_counts_in_the_estimate(method):
    strikes = np.array([5.0, 50.0, 500.0])
    truth = formulas.cev(1.0, strikes, 0.3**2, 2.0).payoff("call")[0]
    prices, errors = ch.Pricer(ch.CEV(sigma=0.3, beta=2), spot=1, method=method)._evaluate_quietly(
        strikes, 1, "call"
    )
    assert truth.min() > 5e-4
    assert (np.abs(prices - truth) <= errors).all()


def test_a_curve_counts_where_the_local_vol_is_level_at_the_money():
    model, curve = ch.QuadraticVariance(sigma=0.1, center=2), ch.Curve([0.05, 0.1], [0.06, 0.0])
    strikes = np.linspace(1.85, 2.15, 7)
    truth = ch.Pricer(model, spot=2, rate=curve, method=ch.FiniteDifference(1e-9)).price(strikes, 0.1)
    series = ch.Pricer(model, spot=2, rate=curve, method=ch.Adjoint(8)).evaluate(strikes, 0.1)
    assert 1e-6 < np.abs(series.price - truth).max() < series.error.min()


@pytest.mark.parametrize("shape", ["1.5 + tanh(30 * (t - 1)) / 2", "1 + t**6 / 100"])
def test_a_volatility_that_looks_constant_today(shape):
    model, times = local_vol(f"sigma * S * ({shape})")(sigma=0.2), (np.arange(20_000) + 0.5) / 10_000
    vols = 0.2 * (1.5 + np.tanh(30 * (times - 1)) / 2 if "tanh" in shape else 1 + times**6 / 100)
    result = ch.Pricer(model, spot=100).evaluate(110, [0.1, 2.0])
    assert result.method[0] == "small_time"
    assert result.price == pytest.approx(
        black(100, 110, np.sqrt(np.cumsum(vols**2)[[999, -1]] / 10_000)), abs=1e-4
    )
    with pytest.warns(ch.AccuracyWarning):
        ch.Pricer(model, spot=100, method="adjoint").price(110, 2.0)


def test_a_hump_in_the_volatility_away_from_the_spot():
    model = local_vol("sigma * S * (1 + exp(-(S - 135)**2 / 20))")(sigma=0.2)
    truth = ch.Pricer(model, spot=100, method=ch.FiniteDifference(1e-7)).price(130, 0.5)
    assert truth - black(100, 130, 0.2 * 0.5**0.5) > 0.01
    assert ch.Pricer(model, spot=100).price(130, 0.5) == pytest.approx(truth, abs=1e-4)


def test_jumps_with_no_transform_go_to_the_series_and_then_to_simulation():
    jumping = local_vol(
        "sigma * sqrt(S)",
        jumps={"intensity": "50 / S", "mean": "-0.1", "std": "spread"},
        parameters={"sigma": (0, None), "spread": {"min": 0}},
    )
    model = jumping(sigma=2, spread=0.15)
    result = ch.Pricer(model, spot=100).evaluate([95, 105], 0.02)
    simulated = ch.Pricer(model, spot=100, method=ch.MonteCarlo(200_000)).evaluate([95, 105], 0.02)
    assert set(result.method) == {"hermite"}
    assert (np.abs(result.price - simulated.price) < 4 * simulated.error).all()
    with pytest.warns(ch.AccuracyWarning, match="miss the tolerance"):
        assert ch.Pricer(jumping(sigma=2, spread=0), spot=100).evaluate(100, 0.02).method == "monte_carlo"
