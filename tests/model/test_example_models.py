"""The models in examples/models/, none of them built in, each against a value computed another way."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import charlier as ch
from support.exact_formulas import cev_call
from support.paths import EXAMPLES
from support.transforms import lewis_calls, riccati

FOLDER = EXAMPLES / "models"
SPOT, RATE = 100.0, 0.03
STRIKES = np.array([85.0, 100.0, 112.0])


def three_halves(m, forward, expiry):
    """Carr and Sun's transform, in Kummer's function."""

    def one(p):
        shifted = 0.5 + (m.kappa - p * m.rho * m.xi) / m.xi**2
        a = -shifted + mpmath.sqrt(shifted**2 + p * (1 - p) / m.xi**2)
        b = 2 * (a + shifted) + 1
        z = 2 / (m.xi**2 * m.v0 * expiry * special.exprel(m.kappa * m.theta * expiry))
        return complex(mpmath.log(mpmath.gamma(b - a) / mpmath.gamma(b) * z**a * mpmath.hyp1f1(a, b, -z)))

    return lewis_calls(np.vectorize(one), forward, STRIKES, 60 / np.sqrt(expiry), panels=20)


def stein_stein(m, forward, expiry):
    """The exponent is quadratic in the volatility."""

    def slopes(p, constant, linear, square):
        pull = p * m.rho * m.xi - m.kappa
        return (
            m.kappa * m.theta * linear + m.xi**2 * (linear**2 / 2 + square),
            2 * m.kappa * m.theta * square + (pull + 2 * m.xi**2 * square) * linear,
            p * (p - 1) / 2 + 2 * pull * square + 2 * m.xi**2 * square**2,
        )

    return lewis_calls(lambda p: m.a0 ** np.arange(3) @ riccati(slopes, 3, p, expiry), forward, STRIKES, 400)


def fading_cev(m, forward, expiry):
    """The forward is CEV without growth, on another clock."""
    power = 2 * (1 - m.beta)
    clock = np.exp(power * RATE * expiry) * expiry * special.exprel(-(2 * m.fade + power * RATE) * expiry)
    return cev_call(m.sigma, m.beta, forward, STRIKES, clock)


def drifting_heston(m, forward, expiry):
    def slopes(p, constant, fast, slow):
        return (
            m.level_kappa * m.level_theta * slow,
            p * (p - 1) / 2 + (p * m.rho * m.xi - m.kappa) * fast + m.xi**2 * fast**2 / 2,
            m.kappa * fast - m.level_kappa * slow + m.level_xi**2 * slow**2 / 2,
        )

    return lewis_calls(lambda p: [1, m.v0, m.level0] @ riccati(slopes, 3, p, expiry), forward, STRIKES, 600)


def normal_inverse_gaussian(m, forward, expiry):
    """SciPy's own density."""
    scale = m.delta * expiry
    centre = scale * (np.sqrt(m.alpha**2 - (m.beta + 1) ** 2) - np.sqrt(m.alpha**2 - m.beta**2))
    law = stats.norminvgauss(m.alpha * scale, m.beta * scale, centre, scale)
    return np.array(
        [
            law.expect(lambda x, k=k: forward * np.exp(x) - k, lb=np.log(k / forward), ub=4, epsabs=1e-11)
            for k in STRIKES
        ]
    )


EXAMPLES = [three_halves, stein_stein, fading_cev, drifting_heston, normal_inverse_gaussian]


def test_every_example_is_checked():
    assert {path.stem for path in FOLDER.glob("*.toml")} == {example.__name__ for example in EXAMPLES}


@pytest.mark.parametrize("expiry", [0.02, 1.0])
@pytest.mark.parametrize("truth", EXAMPLES, ids=lambda truth: truth.__name__)
def test_auto_meets_its_tolerance(truth, expiry):
    model = ch.load_model(FOLDER / f"{truth.__name__}.toml")
    expected = np.exp(-RATE * expiry) * truth(model, SPOT * np.exp(RATE * expiry), expiry)
    assert ch.Pricer(model, spot=SPOT, rate=RATE).price(STRIKES, expiry) == pytest.approx(
        expected, abs=1e-6 * SPOT
    )


@pytest.mark.parametrize("method", [ch.SmallTime(8), ch.Adjoint(6)], ids=lambda method: method.name)
@pytest.mark.parametrize("truth", EXAMPLES[:4], ids=lambda truth: truth.__name__)
def test_series_hold_at_a_short_expiry(truth, method):
    model, expiry = ch.load_model(FOLDER / f"{truth.__name__}.toml"), 0.02
    expected = np.exp(-RATE * expiry) * truth(model, SPOT * np.exp(RATE * expiry), expiry)
    result = ch.Pricer(model, spot=SPOT, rate=RATE, method=method).evaluate(STRIKES, expiry)
    assert result.price == pytest.approx(expected, abs=2e-7 * SPOT)


def test_time_dependence_converges_with_the_order_and_the_steps():
    model = ch.load_model(FOLDER / "fading_cev.toml")
    expected = np.exp(-RATE) * fading_cev(model, SPOT * np.exp(RATE), 1.0)

    def error(method):
        prices = ch.Pricer(model, spot=SPOT, rate=RATE, method=method)._evaluate_quietly(
            STRIKES, 1.0, "call"
        )[0]
        return np.abs(prices - expected).max()

    by_order = [error(ch.Adjoint(order)) for order in (2, 4, 6, 8, 10)]
    assert by_order == sorted(by_order, reverse=True)
    assert by_order[-1] < 1e-4
    assert error(ch.Adjoint(4, steps=8)) < by_order[1] / 100
