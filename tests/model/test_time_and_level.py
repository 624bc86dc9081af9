"""Kinks and bumps of a coefficient, in time and in level, are found by every engine."""

import numpy as np
import pytest
from scipy.integrate import quad

import charlier as ch

DAY, STRIKES = 1 / 365, np.array([80.0, 100.0, 130.0])
GROWTH = "(rate - dividend) * S"
# Each vol as text and as a function. Its feature is at `when`.
VOLS = {
    "ramp": ("0.2 + 0.1 * max(0, 1 - t / when)", lambda t, when: 0.2 + 0.1 * max(0, 1 - t / when)),
    "step": ("0.2 + 0.1 * min(1, max(0, (t - when) * 1e12))", lambda t, when: 0.2 + 0.1 * (t > when)),
    "one-day tent": (
        "0.2 + max(0, 1 - abs(t - when) * 730)",
        lambda t, when: 0.2 + max(0, 1 - abs(t - when) * 730),
    ),
    "one-day bell": (
        "0.2 + exp(-((t - when) * 730)**2)",
        lambda t, when: 0.2 + np.exp(-(((t - when) * 730) ** 2)),
    ),
}


def with_vol(vol, **definition):
    definition = {"state": {"S": "spot"}, "drift": [GROWTH], "volatility": [f"({vol}) * S"], **definition}
    return ch.define_model("Shaped", parameters={"when": (0, None)}, **definition)


def exact(shape, when, expiry):
    points = [point for point in when + DAY * np.array([-4, -0.5, 0, 0.5, 4]) if 0 < point < expiry]
    variance = quad(lambda t: VOLS[shape][1](t, when) ** 2, 0, expiry, points=points, epsabs=1e-14)[0]
    return ch.black_price(np.sqrt(variance / expiry), forward=100, strike=STRIKES, expiry=expiry)


@pytest.mark.parametrize("when", [0.013, 0.777, 1.99])
@pytest.mark.parametrize("shape", VOLS)
@pytest.mark.filterwarnings("ignore:(SmallTime|Adjoint|Hermite):charlier.AccuracyWarning")
def test_every_engine_finds_a_feature_in_time_or_counts_it_in_its_error(shape, when):
    model, truth = with_vol(VOLS[shape][0])(when=when), exact(shape, when, 2.0)
    for method in model.methods:
        price, error, _ = ch.Pricer(model, spot=100, method=method).evaluate(STRIKES, 2.0)
        allowed = (4 if method == "monte_carlo" else 1) * error + 1e-9
        assert not (np.abs(price - truth) > allowed).any(), method
        if method in ("auto", "fourier", "cumulant", "finite_difference"):
            assert price == pytest.approx(truth, abs=1e-4), method


@pytest.mark.parametrize("shape", ["ramp", "step"])
@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_the_sensitivity_to_the_place_of_a_kink(shape, method):
    greeks = ch.Pricer(with_vol(VOLS[shape][0])(when=0.6), spot=100, method=method).greeks(STRIKES, 2.0)
    slope = (exact(shape, 0.6001, 2.0) - exact(shape, 0.5999, 2.0)) / 2e-4
    assert greeks.parameters["when"] == pytest.approx(slope, rel=1e-3)


def test_a_one_day_burst_of_jumps():
    """Only the integral of the intensity matters, and this one's is 0.5."""
    jumps = {"intensity": "365 * max(0, 1 - abs(t - when) * 730)", "mean": -0.1, "std": 0.1}
    burst = with_vol("0.2", jumps=jumps)(when=1.234)
    steady = ch.Merton(sigma=0.2, intensity=0.25, jump_mean=-0.1, jump_std=0.1)
    truth = ch.Pricer(steady, spot=100, method="exact").price(STRIKES, 2.0)
    assert ch.Pricer(burst, spot=100).price(STRIKES, 2.0) == pytest.approx(truth, abs=1e-4)
    price, error, _ = ch.Pricer(burst, spot=100, method="monte_carlo").evaluate(STRIKES, 2.0)
    assert (np.abs(price - truth) < 4 * error).all()


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize("width", [0.3, 0.03])
def test_a_narrow_dip_in_level_is_found_or_counted(width):
    """To first order in its width, the dip takes local time from every path that crosses it."""
    model = with_vol(f"0.2 / sqrt(1 + exp(-((S - when) / {width})**2))")(when=103.7)
    flat = ch.black_price(0.2, forward=100, strike=100, expiry=0.5)

    def density(level, time):
        return ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100).density(level, time)

    def gamma(time):
        return ch.Pricer(ch.BlackScholes(sigma=0.2), spot=103.7).greeks(100, 0.5 - time).gamma

    loss = 0.02 * 103.7**2 * width * np.sqrt(np.pi) * quad(lambda t: density(103.7, t) * gamma(t), 0, 0.5)[0]
    price, error, _ = ch.Pricer(model, spot=100).evaluate(100, 0.5)
    assert abs(flat - loss - price) < error + 0.05 * loss


def test_a_coefficient_that_changes_too_often_is_nan_and_says_so():
    model = with_vol("0.2 + 0.1 * abs(sin(when * t))")(when=1e6)
    with pytest.warns(ch.AccuracyWarning, match="NaN.*change too often in time"):
        assert np.isnan(ch.Pricer(model, spot=100, method="fourier").price(100, 2.0))


def test_a_coefficient_that_is_undefined_later_is_nan_and_says_so():
    model = with_vol("0.2 * sqrt(when - t)")(when=1)
    with pytest.warns(ch.AccuracyWarning, match=r"NaN.*the volatility of S is not finite.* t = 1"):
        assert np.isnan(ch.Pricer(model, spot=100, method="monte_carlo").price(100, 2.0))
