"""Simulation against exact values, in units of its own error."""

import numpy as np
import pytest
from scipy.stats import norm, norminvgauss

import charlier as ch
from support.cases import may_have_a_bubble

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
POSITIVE = (0, None)
ASSET = "(rate - dividend) * S"
RATIOS = np.array([0.6, 0.85, 1.0, 1.15, 1.5])
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
JUMPS = {"jump_mean": -0.05, "jump_std": 0.12}


def scores(result, exact):
    return (result.price - exact) / result.error


def simulated(model, paths=20_000, seed=1, **market):
    return ch.Pricer(model, **{"spot": 100, **market}, method=ch.MonteCarlo(paths=paths, seed=seed))


@pytest.mark.parametrize(
    ("model", "spot"),
    [
        (ch.BlackScholes(sigma=0.25), 100),
        (ch.BlackScholes(sigma=3), 100),
        (ch.CEV(sigma=40, beta=0.1), 100),
        (ch.CEV(sigma=2, beta=0.5), 1),
        (ch.CEV(sigma=0.6, beta=1.7), 1),
        (ch.QuadraticVolatility(sigma=0.9, lower=50, upper=200), 100),
        (ch.QuadraticVariance(sigma=0.2, center=1), 1.2),
        (ch.SquareRoot(kappa=1, theta=0.05, sigma=0.6), 0.05),
        (ch.SquareRoot(kappa=60, theta=0.2, sigma=1), 0.05),
        (ch.NonlinearMeanReverting(a=500, b=5, c=0.05, d=-0.05, sigma=0.05, gamma=1.5), 20),
        (ch.Merton(sigma=0.2, intensity=3, **JUMPS), 100),
        (ch.Kou(sigma=0.2, intensity=1, p_up=0.4, eta_up=6, eta_down=3.2), 100),
        (ch.Hawkes(sigma=0.2, intensity0=1, decay=15, base_intensity=0.8, excitation=10, **JUMPS), 100),
        (ch.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14), 100),
        (HESTON, 100),
        (ch.Bates(**HESTON.parameters, intensity=0.5, **JUMPS), 100),
        (ch.SABR(alpha=2, beta=0.5, nu=0.6, rho=-0.5), 100),
        (HESTON.replace(xi=0.2, rho=-1), 100),
        (ch.GarchDiffusion(v0=0.04, kappa=1.15, theta=0.05, xi=1.5, rho=-0.4), 100),
        (ch.GarchVix(kappa=2, theta=0.09, xi=0.8), 0.3),
        (
            ch.DoubleLognormalVix(
                kappa=5.5, xi=2.6, level0=0.02, level_kappa=0.1, level_theta=0.078, level_xi=0.44, rho=0.57
            ),
            0.13,
        ),
    ],
    ids=lambda value: type(value).__name__,
)
@may_have_a_bubble
def test_every_payoff_of_every_kind_of_model(model, spot):
    exact = ch.Pricer(model, spot=spot, rate=0.03, method=ch.Auto(tol=1e-5))
    pricer, strikes = simulated(model, spot=spot, rate=0.03), exact.forward(1) * RATIOS
    for kind in KINDS:
        assert np.abs(scores(pricer.evaluate(strikes, 1, kind), exact.price(strikes, 1, kind))).max() < 4, (
            kind
        )
    middle = pricer.evaluate(strikes[2], 1)
    assert middle.error < 0.08 * middle.price
    assert pricer.forward(1) == pytest.approx(exact.forward(1), rel=0.05)


@pytest.mark.parametrize("model", [ch.BlackScholes(sigma=0.25), HESTON], ids=["exact steps", "extrapolated"])
def test_the_error_is_one_standard_error(model):
    exact = ch.Pricer(model, spot=100).price(105, 1)
    found = [scores(simulated(model, paths=2000, seed=seed).evaluate(105, 1), exact) for seed in range(120)]
    assert abs(np.mean(found)) < 0.3
    assert 0.8 < np.std(found) < 1.2


def test_more_paths_shrink_the_bias_with_the_noise():
    model = ch.Heston(v0=0.02, kappa=3, theta=0.05, xi=1.2, rho=-0.75)
    few, many = (simulated(model, paths=paths).evaluate(100 * RATIOS, 1) for paths in (20_000, 320_000))
    assert np.abs(scores(many, ch.Pricer(model, spot=100).price(100 * RATIOS, 1))).max() < 4
    assert many.error[2] < 0.5 * few.error[2]


def test_a_seed_fixes_every_price_whatever_the_batch_or_the_threads():
    strikes, expiries = np.linspace(80, 120, 9), np.array([[0.1], [0.5], [1.0]])
    prices = simulated(HESTON, paths=3001).price(strikes, expiries)
    threaded = ch.Pricer(HESTON, spot=100, method=ch.MonteCarlo(paths=3001, seed=1), threads=2)
    assert np.array_equal(threaded.price(strikes, expiries), prices)
    assert simulated(HESTON, paths=3001).price(strikes[4], 0.5) == prices[1, 4]
    assert np.all(simulated(HESTON, paths=3001, seed=2).price(strikes[4], expiries) != prices[:, 4:5])


def test_a_strike_that_no_path_reaches_still_has_an_error():
    model = ch.BlackScholes(sigma=0.2)
    result = simulated(model, paths=1000).evaluate(230, 1)
    assert result.price == 0
    assert result.error > ch.Pricer(model, spot=100).price(230, 1)


def test_the_error_allows_for_a_tail_that_falls_as_a_power():
    model, strikes = ch.SABR(alpha=0.1, beta=1, nu=0.2, rho=-0.3), np.array([300, 1000, 3000])
    exact = ch.Pricer(model, spot=100, method="finite_difference").price(strikes, 20)
    found = [
        scores(simulated(model, paths=5000, seed=seed).evaluate(strikes, 20), exact) for seed in range(10)
    ]
    assert np.abs(found).max() < 4


def test_variance_gamma_at_one_day():
    model, strikes = ch.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14), np.array([98, 99.9, 100.1, 101])
    result = simulated(model, paths=200_000).evaluate(strikes, 1 / 365)
    assert np.abs(scores(result, ch.Pricer(model, spot=100).price(strikes, 1 / 365))).max() < 4
    assert result.error[2] < 0.05 * result.price[2]


def test_a_users_cumulant_function():
    def exponent(p):
        return f"delta * (sqrt(alpha**2 - beta**2) - sqrt(alpha**2 - (beta + {p})**2))"

    model = ch.define_model(
        "NIG",
        cumulant_function=f"t * ({exponent('p')} - p * {exponent(1)})",
        parameters={"alpha": {"above": 0, "typical": 15}, "beta": (None, None), "delta": POSITIVE},
    )
    drift = -0.5 * (np.sqrt(15**2 - 25) - np.sqrt(15**2 - 16))
    exact = norminvgauss(15 * 0.5, -5 * 0.5, loc=drift, scale=0.5).cdf(np.log(RATIOS))
    result = simulated(model(alpha=15, beta=-5, delta=0.5)).evaluate(100 * RATIOS, 1, "digital_put")
    assert np.abs(scores(result, exact)).max() < 4


@pytest.fixture(scope="module")
def four_factors():
    """A product of four correlated lognormals, which is itself lognormal."""
    model = ch.define_model(
        "Product",
        state={"a": "spot", "b": "1", "c": "1", "d": "1"},
        drift=["0", "0", "0", "0"],
        volatility=["sigma * a", "0.1 * b", "0.15 * c", "0.11 * d"],
        correlation={("a", "b"): "0.5", ("a", "c"): "-0.5", ("b", "c"): "-0.5", ("c", "d"): "0.5"},
        underlying="a * b * c * d",
        parameters={"sigma": POSITIVE},
    )
    return model(sigma=0.2)


def product_call(strikes, sigma=0.2, spot=100):
    covariance = 0.5 * (0.1 * sigma - 0.15 * sigma - 0.015 + 0.0165)
    deviation, forward = np.sqrt(sigma**2 + 0.0446 + 2 * covariance), spot * np.exp(covariance)
    d = np.log(forward / strikes) / deviation + deviation / 2
    return forward * norm.cdf(d) - strikes * norm.cdf(d - deviation)


def test_four_correlated_factors(four_factors):
    result = simulated(four_factors).evaluate(100 * RATIOS, 1)
    assert np.abs(scores(result, product_call(100 * RATIOS))).max() < 4


def test_auto_simulates_an_intensity_that_is_not_affine():
    """The jumps are too small to matter, so the price is Black and Scholes's."""
    model = ch.define_model(
        "Idle",
        state={"S": "spot"},
        drift=[ASSET],
        volatility=["0.2 * S"],
        jumps={"intensity": "100 / (1 + S)", "mean": "0", "std": "width"},
        parameters={"width": POSITIVE},
    )
    with pytest.warns(ch.AccuracyWarning):
        result = ch.Pricer(model(width=1e-6), spot=100).evaluate(100 * RATIOS, 1)
    assert set(result.method) == {"monte_carlo"}
    assert (
        np.abs(scores(result, ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100).price(100 * RATIOS, 1))).max()
        < 1
    )


def test_an_intensity_that_moves_with_time_and_a_state():
    model = ch.define_model(
        "Rising",
        state={"S": "spot", "clock": "1"},
        drift=[ASSET, "1"],
        volatility=["sigma * S", "0"],
        jumps={"intensity": "3 * clock**2 + 2 * t", "mean": "-0.05", "std": "0.12"},
        parameters={"sigma": POSITIVE},
    )
    exact = ch.Pricer(ch.Merton(sigma=0.2, intensity=8, **JUMPS), spot=100).price(100 * RATIOS, 1)
    assert np.abs(scores(simulated(model(sigma=0.2)).evaluate(100 * RATIOS, 1), exact)).max() < 4


def test_curves_are_used_exactly():
    model, market = ch.CEV(sigma=30, beta=0), {"rate": ch.Curve([1, 2], [0.5, 0.0])}
    exact = ch.Pricer(model, spot=100, **market, method="finite_difference").price(100 * RATIOS, 2)
    result = simulated(model, **market).evaluate(100 * RATIOS, 2)
    assert np.abs(scores(result, exact)).max() < 4
    assert np.abs(scores(result, ch.Pricer(model, spot=100).price(100 * RATIOS, 2))).max() > 10


def test_greeks_and_density_are_near_exact_ones():
    pricer, exact = simulated(HESTON, paths=100_000, rate=0.03), ch.Pricer(HESTON, spot=100, rate=0.03)
    ours, expected = pricer.greeks(100, 0.5), exact.greeks(100, 0.5)
    for name in ("delta", "gamma", "theta", "rho"):
        assert getattr(ours, name) == pytest.approx(getattr(expected, name), rel=0.06), name
    assert ours.parameters["v0"] == pytest.approx(expected.parameters["v0"], rel=0.06)
    assert pricer.density([90, 100, 110], 0.5) == pytest.approx(exact.density([90, 100, 110], 0.5), rel=0.06)


def test_an_intensity_that_explodes_ends_with_no_price():
    model = ch.Hawkes(sigma=0.2, intensity0=5, decay=1, base_intensity=1, excitation=30, **JUMPS)
    with pytest.warns(ch.AccuracyWarning):
        result = simulated(model).evaluate(100, 5)
    assert np.isnan(result.price)
