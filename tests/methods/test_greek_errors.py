"""Under `Auto` a Greek is right, or moves to another method, or warns."""

import copy
import pickle

import numpy as np
import pytest
from scipy.stats import norm

import charlier as ch
from support import cases
from support.bumping import forward_slope, slope


@pytest.mark.parametrize("xi", [0, 1e-6, 1e-3])
@pytest.mark.parametrize("name", ["GarchDiffusion", "Heston"])
def test_vega_with_almost_no_vol_of_vol(name, xi):
    """Every term of the price's series is small here, and the series of its derivative diverges."""
    model = ch.models[name](v0=0.04, kappa=3, theta=0.04, xi=xi, rho=0)
    deviation = 0.2 * np.sqrt(2)
    vega = 100 * norm.pdf(deviation / 2) / (2 * deviation) * -np.expm1(-6) / 3
    assert ch.Pricer(model, spot=100).greeks(100, 2).parameters["v0"] == pytest.approx(vega, rel=1e-3)


def test_gamma_a_day_from_expiry_at_a_low_vol():
    model = ch.Heston(v0=0.0004, kappa=1, theta=0.0004, xi=0.3, rho=-0.5)
    strikes = np.linspace(99.6, 100.4, 9)
    gamma = (strikes / 100) ** 2 * ch.Pricer(model, spot=100, method=ch.Fourier(1e-10)).density(
        strikes, 1 / 365
    )
    assert ch.Pricer(model, spot=100).greeks(strikes, 1 / 365).gamma == pytest.approx(
        gamma, abs=1e-3 * gamma.max()
    )


@pytest.mark.parametrize("name", ["intensity", "p_up"])
def test_the_sensitivity_to_jumps_that_are_switched_off(name):
    """Far out, the price is a normal tail and its derivative an exponential one."""
    model = ch.Kou(sigma=0.1, intensity=0.5, p_up=0.5, eta_up=4, eta_down=8).replace(**{name: 0})
    strikes = np.linspace(100, 115, 7)

    def price(value):
        return ch.Pricer(model.replace(**{name: value}), spot=100, method=ch.Fourier(1e-12)).price(
            strikes, 0.02
        )

    found = ch.Pricer(model, spot=100).greeks(strikes, 0.02).parameters[name]
    assert found == pytest.approx(forward_slope(price, 0.01), rel=1e-5)


def test_the_gamma_of_a_law_that_has_nearly_forgotten_the_spot():
    strikes = cases.strikes_about(cases.pricer("NonlinearMeanReverting"), 1, [-1, 0, 1])

    def delta(move):
        pricer = cases.pricer("NonlinearMeanReverting", ch.FiniteDifference(1e-9), spot=20 + move)
        return pricer.greeks(strikes, 1).delta

    gamma = slope(delta, 0.5)
    assert cases.pricer("NonlinearMeanReverting").greeks(strikes, 1).gamma == pytest.approx(
        gamma, abs=1e-3 * np.abs(gamma).max()
    )


@pytest.mark.parametrize("name", ["GarchVix", "NonlinearMeanReverting"])
def test_a_law_that_has_forgotten_the_spot_has_no_delta_and_no_warning(name):
    pricer = cases.pricer(name)
    assert pricer.greeks(pricer.forward(5), 5).delta == pytest.approx(0, abs=1e-6)


def test_a_greek_that_no_method_can_vouch_for_is_named():
    """Three factors and no transform leave no method to move to."""
    model = ch.define_model(
        "TwoLognormalVariances",
        state={"S": "spot", "v": "v0", "w": 0.02},
        drift=["(rate - dividend) * S", "3 * (0.02 - v)", "0.02 - w"],
        volatility=["sqrt(v + w) * S", "1e-6 * v", "1e-6 * w"],
        parameters={"v0": (0, None)},
    )(v0=0.02)
    pricer = ch.Pricer(model, spot=100, method=ch.Auto(1e-5))
    assert pricer.price(100, 2) == pytest.approx(
        ch.black_price(0.2, forward=100, strike=100, expiry=2), abs=1e-3
    )
    with pytest.warns(ch.AccuracyWarning, match="a Greek that misses the tolerance.*sensitivity to v0"):
        pricer.greeks(100, 2)


def test_a_greek_does_not_depend_on_its_batch():
    pricer = ch.Pricer(ch.Heston(v0=0.04, kappa=3, theta=0.04, xi=1e-3, rho=0), spot=100)
    strikes = np.linspace(60, 160, 300)
    assert pricer.greeks(strikes, 2).gamma[[0, 299]].tolist() == [
        pricer.greeks(k, 2).gamma for k in (60, 160)
    ]


def test_the_rho_of_an_option_on_a_future():
    greeks = ch.Pricer(ch.BlackScholes(sigma=0.2), spot=49, rate=0.05, dividend=0.05).greeks(50, 0.3846)
    assert greeks.rho + greeks.dividend_rho == pytest.approx(-0.3846 * greeks.price, rel=1e-12)


def test_copies_keep_the_greeks_that_are_read_by_name():
    greeks = cases.pricer("CEV").greeks(100, 0.5)
    for other in (pickle.loads(pickle.dumps(greeks)), copy.deepcopy(greeks), greeks._replace(delta=0)):
        assert (other.price, other.dividend_rho, other[1:]) == (greeks.price, greeks.dividend_rho, greeks[1:])
