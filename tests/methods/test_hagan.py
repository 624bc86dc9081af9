"""Hagan's formula: against QuantLib's, and against the models that it approximates."""

import json
import pickle

import numpy as np
import pytest
import QuantLib as ql

import charlier as ch
from support.bumping import slope

FORWARD, SHIFT = 0.03, 0.02
STRIKES = FORWARD * np.array([0.2, 0.7, 1 - 1e-9, 1.0, 1.001, 1.5, 4.0])
pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")


def hagan(model, spot=FORWARD, **market):
    return ch.Pricer(model, spot=spot, method=ch.Hagan(), **market)


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_quantlib(seed):
    beta, nu, rho, expiry = np.random.default_rng(seed).uniform([0, 0, -0.9, 0.05], [1, 1, 0.9, 5])
    alpha = 0.25 * FORWARD ** (1 - beta)
    vols = hagan(ch.SABR(alpha=alpha, beta=beta, nu=nu, rho=rho)).implied_vol(STRIKES, expiry)
    theirs = [ql.sabrVolatility(strike, FORWARD, expiry, alpha, beta, nu, rho) for strike in STRIKES]
    assert vols == pytest.approx(theirs, rel=1e-11)

    shifted = hagan(ch.ShiftedSABR(alpha=alpha, beta=beta, nu=nu, rho=rho, shift=SHIFT), FORWARD - SHIFT)
    deviations = np.multiply(theirs, np.sqrt(expiry))
    calls = [ql.blackFormula(ql.Option.Call, k, FORWARD, d) for k, d in zip(STRIKES, deviations, strict=True)]
    assert shifted.price(STRIKES - SHIFT, expiry) == pytest.approx(calls, rel=1e-9, abs=1e-16)


def test_the_normal_formula_is_the_limit_of_a_large_shift():
    strikes, far = np.array([-0.02, 0.0, 0.03, 0.05]), 1e3
    vols = hagan(ch.NormalSABR(alpha=0.01, nu=0.5, rho=-0.3)).implied_normal_vol(strikes, 2.0)
    normal = [
        ql.sabrVolatility(k + far, FORWARD + far, 2.0, 0.01, 0.0, 0.5, -0.3, ql.Normal) for k in strikes
    ]
    assert vols == pytest.approx(normal, rel=1e-8)


@pytest.mark.parametrize("name", ["SABR", "NormalSABR", "ShiftedSABR"])
def test_its_error_is_its_distance_from_the_model(name):
    model = ch.models[name](**ch.models[name].typical)
    strikes, expiries = np.array([80.0, 100.0, 125.0]), np.array([[0.25], [2.0], [10.0]])
    result = hagan(model, 100).evaluate(strikes, expiries)
    distance = np.abs(result.price - ch.Pricer(model, spot=100).price(strikes, expiries))
    assert np.all(distance <= result.error + 1e-4)
    assert np.all(result.error.max(axis=1) < 30 * distance.max(axis=1))


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("rate", [0.05, 0.1, -0.08, ch.Curve([0.5, 1], [-0.1, 0.02])], ids=str)
def test_its_error_counts_the_growth_of_the_spot(rate, beta):
    model = ch.SABR(alpha=0.2 * 100 ** (1 - beta), beta=beta, nu=0.4, rho=-0.3)
    strikes, expiries = np.array([80.0, 100.0, 125.0]), np.array([[0.25], [1.0], [3.0]])
    result = hagan(model, 100, rate=rate).evaluate(strikes, expiries)
    distance = np.abs(result.price - ch.Pricer(model, spot=100, rate=rate).price(strikes, expiries))
    assert np.all(distance <= result.error + 1e-4)
    assert np.all(result.error.max(axis=1) < 30 * distance.max(axis=1))


def test_a_negative_forward_has_no_black_vol_and_the_warning_names_the_normal_one():
    pricer = ch.Pricer(ch.Bachelier(sigma=0.01), spot=-0.002)
    with pytest.warns(ch.AccuracyWarning, match="above zero, and implied_normal_vol"):
        assert np.isnan(pricer.implied_vol(0.01, 1.0))
    assert pricer.implied_normal_vol(0.01, 1.0) == pytest.approx(0.01)


def test_digitals_and_greeks_follow_the_smile():
    model, strikes = ch.SABR(alpha=2, beta=0.5, nu=0.6, rho=-0.4), np.array([70.0, 100.0, 130.0])
    pricer = hagan(model, 100, rate=0.03)
    digitals = -slope(lambda h: pricer.price(strikes + h, 1.0), 0.05)
    assert pricer.price(strikes, 1.0, "digital_call") == pytest.approx(digitals, abs=1e-8)
    greeks = pricer.greeks(strikes, 1.0)
    assert greeks.delta == pytest.approx(
        slope(lambda h: pricer.price(strikes, 1.0, spot=100 + h), 0.05), abs=1e-6
    )
    by_nu = slope(lambda h: pricer.price(strikes, 1.0, parameters={"nu": 0.6 + h}), 1e-3)
    assert greeks.parameters["nu"] == pytest.approx(by_nu, abs=1e-5)


def test_another_model_is_refused_with_the_reason():
    with pytest.raises(ch.InputError, match="formula for SABR"):
        hagan(ch.Heston(**ch.Heston.typical), 100)


@pytest.mark.parametrize("name", ["Bachelier", "NormalSABR", "ShiftedSABR"])
def test_a_users_model_of_the_same_name_stays_theirs(name):
    definition = {"state": {"S": "spot"}, "drift": ["(rate - dividend) * S"], "volatility": ["w * S"]}
    stored = {"format": 1, "model": name, "parameters": {"w": 0.2}}
    stored["definition"] = {"name": name, "parameters": {"w": {"above": 0.0}}, **definition}
    expected = ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100).price(105, 1.0)
    defined = ch.define_model(name, parameters={"w": (0, None)}, **definition)(w=0.2)
    for model in (ch.model_from_json(json.dumps(stored)), pickle.loads(pickle.dumps(defined))):
        assert ch.Pricer(model, spot=100).price(105, 1.0) == pytest.approx(expected, abs=1e-4)
    assert "w" not in getattr(ch, name).typical
