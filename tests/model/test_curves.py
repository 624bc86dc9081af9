import pickle

import numpy as np
import pytest
from scipy import integrate

import charlier as ch
from support import cases
from support.exact_formulas import cev_call

RATE = ch.Curve([0.25, 0.5, 1.0], [0.12, 0.08, 0.02])
STRIKES = np.linspace(60, 150, 10)


def test_interpolation():
    assert RATE.zero_rate([0, 0.25, 0.5, 1, 9]) == pytest.approx([0.12, 0.12, 0.08, 0.02, 0.02], abs=1e-16)
    assert RATE.discount(0.75) == pytest.approx(np.sqrt(RATE.discount(0.5) * RATE.discount(1.0)), rel=1e-15)
    assert pickle.loads(pickle.dumps(RATE)) == RATE == eval(repr(RATE), vars(ch))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "same length, at least 1"),
        (([1, 2], [0.1]), "same length"),
        (([2, 1], [0, 0]), "increasing; got 1 at index 1"),
        (([-1, 1], [0, 0]), "not negative"),
        (([1, 2], [0, np.nan]), "zero_rates must be finite"),
        (([[1, 2]], [[0, 0]]), "one-dimensional"),
        ((["1y"], [0]), "expiries must be a number"),
    ],
)
def test_bad_curves(arguments, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Curve(*arguments)


@pytest.mark.parametrize("name", ["BlackScholes", "Heston", "Kou", "SquareRoot", "QuadraticVolatility"])
def test_only_the_zero_rate_at_expiry_matters_where_the_model_does_not_feel_the_path(name):
    curved = cases.pricer(name, rate=RATE)
    for expiry in (0.01, 0.7):
        flat = cases.pricer(name, rate=RATE.zero_rate(expiry))
        strikes = cases.strikes_about(flat, expiry)
        assert curved.price(strikes, expiry) == pytest.approx(flat.price(strikes, expiry), rel=1e-12)


def cev_under_the_curve(sigma, beta, expiry):
    """The forward is CEV without growth, on a clock that the curve sets."""
    growth = 1 / RATE.discount(expiry)
    speed = lambda t: (growth * RATE.discount(t)) ** (2 - 2 * beta)  # noqa: E731
    clock = integrate.quad(speed, 0, expiry, points=RATE.expiries, epsabs=1e-14)[0]
    return cev_call(sigma, beta, 100 * growth, STRIKES, clock) / growth


@pytest.mark.parametrize("method", ["small_time", "adjoint", "hermite"])
def test_a_series_counts_its_flat_rate_in_the_error(method):
    pricer = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, rate=RATE, method=method)
    prices, errors = pricer._evaluate_quietly(STRIKES, 1.0, "call")
    missed = np.abs(prices - cev_under_the_curve(2, 0.5, 1.0))
    assert missed.max() > 0.01
    assert (missed < errors).all()
    assert errors.max() < 10 * missed.max()


@pytest.mark.parametrize("method", ["auto", "exact", ch.FiniteDifference(1e-6)], ids=str)
def test_converged_engines_follow_the_curve(method):
    pricer = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, rate=RATE, method=method)
    assert pricer.price(STRIKES, 1.0) == pytest.approx(cev_under_the_curve(2, 0.5, 1.0), abs=1e-4)
