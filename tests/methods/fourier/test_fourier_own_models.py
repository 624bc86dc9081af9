"""Fourier inversion of models that users declare."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import charlier as ch
from support.bumping import KINDS, assert_greeks

POSITIVE, REAL = (0, None), (None, None)
GROWTH = "(rate - dividend) * S"
STRIKES = np.array([60.0, 95.0, 101.0, 140.0])
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.9, "rho": -0.7}
HESTON_RANGES = {**dict.fromkeys(HESTON, POSITIVE), "rho": (-1, 1)}


def fourier(model, spot=100, **market):
    return ch.Pricer(model, spot=spot, method=ch.Fourier(tol=1e-10), **market)


def check_greeks(model, strikes, spot=100):
    assert_greeks(model, {"spot": spot, "rate": 0.03}, "fourier", ch.Fourier(tol=1e-13), strikes, 0.8, "call")


def test_normal_inverse_gaussian():
    def root(p):
        return f"(sqrt(alpha**2 - beta**2) - sqrt(alpha**2 - (beta + {p})**2))"

    model = ch.define_model(
        "Nig",
        cumulant_function=f"t * delta * ({root('p')} - p * {root(1)})",
        parameters={"alpha": (5, None), "beta": (-4, 3), "delta": POSITIVE},
    )(alpha=9.0, beta=-3.0, delta=0.4)
    for expiry in (1 / 365, 2.0):
        scale = 0.4 * expiry
        law = stats.norminvgauss(9 * scale, -3 * scale, -scale * (72**0.5 - 77**0.5), scale)
        levels = np.array([5.0, *STRIKES, 900.0])
        np.testing.assert_allclose(
            fourier(model).density(levels, expiry), law.pdf(np.log(levels / 100)) / levels, rtol=1e-6
        )
        call = integrate.quad(
            lambda y, law=law: (100 * np.exp(y) - 101) * law.pdf(y), np.log(1.01), 5, epsabs=1e-12
        )
        assert fourier(model).price(101, expiry) == pytest.approx(call[0], abs=1e-8)
    check_greeks(model, STRIKES)


def test_hestons_cumulant_function_as_textbooks_print_it():
    b = "(kappa - rho * xi * p)"
    d = f"sqrt({b}**2 - xi**2 * p * (p - 1))"
    g = f"({b} - {d}) / ({b} + {d})"
    level = f"kappa * theta / xi**2 * (({b} - {d}) * t - 2 * log((1 - {g} * exp(-{d} * t)) / (1 - {g})))"
    text = f"{level} + v0 * p * (p - 1) / ({b} + {d} / tanh({d} * t / 2))"
    own = fourier(ch.define_model("Textbook", cumulant_function=text, parameters=HESTON_RANGES)(**HESTON))
    for expiry in (0.01, 1.0, 20.0):
        expected = fourier(ch.Heston(**HESTON)).implied_vol(STRIKES, expiry)
        np.testing.assert_allclose(own.implied_vol(STRIKES, expiry), expected, atol=1e-6)


def test_two_variances_with_the_same_speed_add_up_to_heston():
    model = ch.define_model(
        "TwoVariances",
        state={"S": "spot", "v": "v0 / 4", "w": "3 * v0 / 4"},
        drift=[GROWTH, "kappa * (theta / 2 - v)", "kappa * (theta / 2 - w)"],
        volatility=["sqrt(v + w) * S", "xi * sqrt(v)", "xi * sqrt(w)"],
        parameters={name: POSITIVE for name in HESTON if name != "rho"},
    )(v0=0.04, kappa=1.5, theta=0.05, xi=0.9)
    own, heston = fourier(model), fourier(ch.Heston(**{**HESTON, "rho": 0.0}))
    np.testing.assert_allclose(
        own.price(STRIKES[:, None], 2.0, KINDS), heston.price(STRIKES[:, None], 2.0, KINDS), atol=2e-8
    )
    check_greeks(model, STRIKES)


def test_coefficients_that_depend_on_time():
    model = ch.define_model(
        "Seasonal",
        state={"S": "spot"},
        drift=[GROWTH],
        volatility=["sigma * (1 + swing * sin(3 * t)) * S"],
        parameters={"sigma": POSITIVE, "swing": (-1, 1)},
    )(sigma=0.25, swing=0.5)
    variance = integrate.quad(lambda t: (0.25 * (1 + 0.5 * np.sin(3 * t))) ** 2, 0, 2)[0]
    np.testing.assert_allclose(fourier(model).implied_vol(STRIKES, 2.0), (variance / 2) ** 0.5, rtol=1e-9)
    check_greeks(model, STRIKES)


def test_a_level_on_the_whole_line():
    model = ch.define_model(
        "Vasicek",
        state={"x": "spot"},
        drift=["kappa * (theta - x)"],
        volatility=["sigma"],
        domain={"x": REAL},
        parameters={"kappa": POSITIVE, "theta": REAL, "sigma": POSITIVE},
    )(kappa=0.7, theta=-0.01, sigma=0.02)
    mean, width = -0.01 + 0.015 * np.exp(-1.4), 0.02 * (2 * special.exprel(-2.8)) ** 0.5
    z = np.array([-12.0, -1.0, 0.5, 12.0])
    pricer, strikes = fourier(model, spot=0.005), mean + width * z
    assert pricer.forward(2.0) == pytest.approx(mean, rel=1e-12)
    np.testing.assert_allclose(
        pricer.price(strikes, 2.0), width * (stats.norm.pdf(z) - z * stats.norm.sf(z)), rtol=1e-8
    )
    np.testing.assert_allclose(pricer.price(strikes, 2.0, "digital_put"), stats.norm.cdf(z), rtol=1e-8)
    check_greeks(model, strikes[1:3], spot=0.005)


def test_a_cumulant_function_that_is_not_analytic_is_refused():
    model = ch.define_model(
        "Kinked", cumulant_function="t * a * (abs(p)**1.5 - p)", parameters={"a": POSITIVE}
    )
    with pytest.raises(ch.InputError, match="applies Abs to p"):
        fourier(model(a=0.1))


def test_hestons_closed_form_agrees_with_its_differential_equations():
    """A trace of time in the drift forces the numerical route, which has no logarithm to take a wrong branch."""
    own = ch.define_model(
        "Integrated",
        state={"S": "spot", "v": "v0"},
        drift=[GROWTH, "kappa * (theta - v) + 1e-200 * t"],
        volatility=["sqrt(v) * S", "xi * sqrt(v)"],
        correlation={("S", "v"): "rho"},
        parameters=HESTON_RANGES,
    )
    for kappa, xi, rho, expiry in [(0.1, 1.0, 0.9, 30), (0.5, 0.8, -0.95, 15), (4.0, 1.5, 0.5, 1.0)]:
        given = {"v0": 0.2, "kappa": kappa, "theta": 0.3, "xi": xi, "rho": rho}
        integrated, closed = (
            ch.Pricer(kind(**given), spot=100, method="fourier") for kind in (own, ch.Heston)
        )
        np.testing.assert_allclose(
            integrated.price(STRIKES, expiry), closed.price(STRIKES, expiry), atol=1e-7
        )


def test_steady_equations_by_their_series_agree_with_extrapolation():
    """A drift that mentions the time, to no effect, sends the same equations to the other integrator."""

    def evaluate(name, nothing):
        model = ch.define_model(
            name,
            state={"S": "spot", "v": 0.05},
            drift=["(rate - dividend) * S", f"(0.04 - v) / life{nothing}"],
            volatility=["sqrt(v) * S", "0.5 * sqrt(v)"],
            correlation={("S", "v"): -0.6},
            jumps={"intensity": "8 * v", "mean": -0.1, "std": 0.05, "excitation": {"v": 0.02}},
            parameters={"life": (0.01, None)},
        )(life=0.3)
        pricer = ch.Pricer(model, spot=100, method=ch.Fourier(tol=1e-11))
        return pricer.greeks([70, 100, 120], [[0.01], [0.7], [9]])

    steady, timed = evaluate("Steady", ""), evaluate("Timed", " + 1e-30 * t")
    np.testing.assert_allclose(steady.price, timed.price, atol=2e-9, rtol=0)
    np.testing.assert_allclose(steady.parameters["life"], timed.parameters["life"], atol=1e-7, rtol=0)
