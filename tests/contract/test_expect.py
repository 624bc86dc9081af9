import itertools

import numpy as np
import pytest
from scipy import stats

import charlier as ch
from support import cases

CASES = [
    ("CEV", "adjoint", 1.0),
    ("CEV", "small_time", 1.0),
    ("CEV", "hermite", 1.0),
    ("CEV", "exact", 30.0),
    ("CEV", "finite_difference", 1.0),
    ("CEV", ch.Adjoint(4, 4), 2.0),
    ("CEV", "auto", 0.01),
    ("Heston", "auto", 2.0),
    ("Heston", "adjoint", 0.01),
    ("Merton", "fourier", 0.01),
    ("Merton", "cumulant", 5.0),
    ("VarianceGamma", "auto", 0.02),
    ("QuadraticVolatility", "auto", 5.0),
    ("SquareRoot", "small_time", 0.05),
    ("GarchVix", "auto", 0.5),
]


@pytest.mark.filterwarnings("ignore:Cumulant:charlier.AccuracyWarning")
@pytest.mark.parametrize(("name", "method", "expiry"), CASES, ids=str)
def test_listed_payoffs_agree_with_price(name, method, expiry):
    pricer = cases.pricer(name, method)
    for strike in cases.strikes_about(pricer, expiry, [-1.3, 0, 0.77]):
        payoffs = {
            "call": lambda s, k=strike: np.maximum(s - k, 0),
            "put": lambda s, k=strike: np.maximum(k - s, 0),
            "digital_call": lambda s, k=strike: s > k,
            "digital_put": lambda s, k=strike: s < k,
        }
        for kind, payoff in payoffs.items():
            assert pricer.expect(payoff, expiry) == pytest.approx(
                pricer.price(strike, expiry, kind), abs=1e-8 * pricer.spot
            )


@pytest.mark.parametrize("method", ["auto", "adjoint", "fourier"])
@pytest.mark.parametrize(
    ("payoff", "corners"),
    [
        (np.square, []),
        (np.log, []),
        (lambda s: np.sin(s / 3), []),
        (lambda s: np.sqrt(np.abs(s - 97)), [97]),
        (lambda s: s * (s > 111.1), [111.1]),
        (lambda s: np.maximum(0.1 - np.abs(s - 103), 0), [102.9, 103, 103.1]),
        (lambda s: np.floor(s / 25) ** 2, np.arange(25, 600, 25)),
        (lambda s: 3.0, []),
    ],
)
def test_against_the_lognormal_law(method, payoff, corners):
    pricer = ch.Pricer(ch.BlackScholes(sigma=0.25), spot=100, rate=0.02, method=method)
    law, edges = stats.lognorm(0.25, scale=100 * np.exp(0.02 - 0.25**2 / 2)), [5, *corners, 1500]
    pieces = (
        law.expect(payoff, lb=a, ub=b, limit=500, epsabs=1e-12, epsrel=1e-11)
        for a, b in itertools.pairwise(edges)
    )
    assert pricer.expect(payoff, 1.0) == pytest.approx(np.exp(-0.02) * sum(pieces), rel=1e-8, abs=1e-8)


def test_absorbed_mass_is_paid():
    pricer = ch.Pricer(ch.CEV(sigma=0.3, beta=0.5), spot=1)
    rate = 2 / (0.09 * 30)  # the Laplace transform of Feller's diffusion
    assert pricer.expect(lambda s: np.exp(-s), 30) == pytest.approx(np.exp(-rate / (1 + rate)), abs=1e-8)


def test_expiries_broadcast():
    pricer = cases.pricer("CEV")
    prices = pricer.expect(lambda s: s, [0, np.nan, 1])
    assert np.allclose(prices, [100, np.nan, 100 * np.exp(-0.01)], rtol=1e-12, equal_nan=True)


def test_a_series_out_of_range_warns():
    with pytest.warns(ch.AccuracyWarning):
        cases.pricer("Heston", "adjoint").expect(lambda s: np.maximum(s - 100, 0), 5.0)


@pytest.mark.parametrize(
    ("payoff", "expiry", "message"),
    [
        (3, 1, "payoff must be a function"),
        (lambda s: s[:2], 1, "one value a level"),
        (lambda s: np.log(s - 100), 1, "payoff is nan at"),
        (lambda s: "x", 1, "what payoff returns"),
        (np.sqrt, -1, "expiry must be"),
    ],
)
def test_bad_payoffs(payoff, expiry, message):
    with pytest.raises(ch.InputError, match=message):
        cases.pricer("CEV").expect(payoff, expiry)
