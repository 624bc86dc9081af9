"""Closed forms against the same laws summed in many digits, against limits, and against other libraries."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import charlier as ch
from support.bumping import KINDS, assert_greeks
from support.cases import may_have_a_bubble

DAY = 1 / 365
RATES = ch.Curve([0.25, 1.0, 3.0], [0.01, 0.06, 0.02])
DIVIDENDS = ch.Curve([0.5, 2.0], [0.04, 0.0])


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(120):
        yield


def exact(model, spot=100, **market):
    return ch.Pricer(model, spot=spot, method="exact", **market)


def marcum(mu, x, y):
    """The probability that a gamma variable of shape mu + Poisson(x) exceeds y."""
    tail = mp.gammainc(mu, y, regularized=True) if mu else mp.mpf(0)
    step, weight, total = y**mu * mp.exp(-y) / mp.gamma(mu + 1), mp.exp(-x), 0
    for n in range(1, int(x + 25 * mp.sqrt(x)) + 150):
        total += weight * tail
        tail, step, weight = tail + step, step * y / (mu + n), weight * x / n
    return total


def cev_tails(model, spot, strike, expiry):
    power = 1 - mp.mpf(model.beta)
    x, y = (
        mp.mpf(level) ** (2 * power) / (2 * (power * model.sigma) ** 2 * expiry) for level in (spot, strike)
    )
    order = 1 / (2 * abs(power))
    if power > 0:
        return 1 - marcum(order, y, x), spot * marcum(order + 1, x, y), spot
    return 1 - marcum(order + 1, x, y), spot * marcum(order, y, x), spot


def square_root_tails(model, spot, strike, expiry):
    kappa, variance = mp.mpf(model.kappa), mp.mpf(model.sigma) ** 2
    unit = variance / 2 * (-mp.expm1(-kappa * expiry) / kappa if kappa else expiry)
    mu, x, y = 2 * kappa * model.theta / variance, spot * mp.exp(-kappa * expiry) / unit, strike / unit
    return marcum(mu, x, y), unit * (mu * marcum(mu + 1, x, y) + x * marcum(mu + 2, x, y)), unit * (mu + x)


def merton_tails(model, spot, strike, expiry):
    given = {"intensity": 0, "jump_mean": 0, "jump_std": 0, **model.parameters}
    sigma, intensity, mean, std = (mp.mpf(given[n]) for n in ("sigma", "intensity", "jump_mean", "jump_std"))
    jumps, growth = intensity * expiry, mean + std**2 / 2
    probability, share, weight = 0, 0, mp.exp(-jumps)
    for n in range(int(jumps + 25 * mp.sqrt(jumps)) + 60 if jumps else 1):
        forward, width = (
            spot * mp.exp(n * growth - jumps * mp.expm1(growth)),
            mp.sqrt(sigma**2 * expiry + n * std**2),
        )
        d = mp.log(forward / strike) / width - width / 2
        with mp.workdps(40 if jumps > 100 else 120):
            above, grown = (mp.ncdf(d), mp.ncdf(d + width)) if weight > 1e-90 else (0, 0)
        probability, share = probability + weight * above, share + weight * forward * grown
        weight *= jumps / (n + 1)
    return probability, share, spot


TAILS = {
    "CEV": cev_tails,
    "SquareRoot": square_root_tails,
    "Merton": merton_tails,
    "BlackScholes": merton_tails,
}


def cev(beta, vol=0.3):
    return ch.CEV(sigma=vol * 100 ** (1 - beta), beta=beta)


@pytest.mark.parametrize(
    ("model", "spot", "expiry", "strikes"),
    [
        (ch.BlackScholes(sigma=0.2), 100, DAY, [85, 99.9, 100, 117]),
        (ch.BlackScholes(sigma=1.5), 100, 30, [1e-20, 100, 1e30]),
        (cev(0.5), 100, 1.0, [1e-6, 20, 100, 104, 700]),
        (cev(0.1), 100, 30, [1e-3, 100, 3000]),
        (cev(-2.0), 100, 0.25, [5, 70, 100, 150]),
        (cev(-0.5), 100, DAY, [80, 100, 118]),
        (cev(0.95, vol=0.8), 100, 2.0, [1e-4, 50, 100, 1e5]),
        (cev(0.99, vol=3.0), 100, 30, [1e-30, 100, 1e15]),
        (cev(1.5), 100, 1.0, [15, 100, 1e4]),
        (cev(4.0), 100, 5.0, [35, 100, 1e3]),
        (ch.SquareRoot(kappa=3, theta=0.2, sigma=0.3), 0.25, 0.5, [1e-4, 0.05, 0.21, 1.2]),
        (ch.SquareRoot(kappa=3, theta=0.2, sigma=0.3), 0.25, DAY, [0.16, 0.25, 0.35]),
        (ch.SquareRoot(kappa=0.5, theta=0.04, sigma=1.5), 0.04, 30, [1e-9, 0.04, 5, 100]),
        (ch.SquareRoot(kappa=0, theta=0.2, sigma=0.5), 0.2, 2.0, [1e-9, 0.2, 10]),
        (ch.SquareRoot(kappa=8, theta=0.2, sigma=0.05), 0.1, 10, [0.15, 0.2, 0.26]),
        (ch.Merton(sigma=0.2, intensity=1, jump_mean=-0.1, jump_std=0.15), 100, DAY, [5, 100, 300]),
        (ch.Merton(sigma=0.1, intensity=800, jump_mean=-0.005, jump_std=0.01), 100, 1.0, [30]),
    ],
    ids=lambda value: repr(value) if hasattr(value, "parameters") else None,
)
def test_every_kind_has_relative_accuracy_and_an_honest_error(model, spot, expiry, strikes):
    for strike in strikes:
        probability, share, mean = TAILS[type(model).__name__](model, spot, mp.mpf(strike), mp.mpf(expiry))
        call = share - strike * probability
        truths = (call, call - mean + strike, probability, 1 - probability, share, mean - share)
        prices, errors = exact(model, spot)._evaluate_quietly(strike, expiry, KINDS)
        for kind, truth, price, error in zip(KINDS, truths, prices, errors, strict=True):
            assert abs(price - truth) <= error <= 1e-8 * truth, (strike, kind)


@pytest.mark.parametrize("beta", [1 - 1e-3, 1 - 1e-6, 1 - 2e-8, 1 - 1e-9, 1, 1 + 1e-14, 1 + 1e-7, 1 + 1e-4])
@pytest.mark.parametrize("expiry", [DAY, 1.0])
def test_cev_near_beta_one_follows_hagan_and_woodward(beta, expiry):
    """The noncentrality runs up to 1e19 here."""
    strikes = 100 * np.exp(0.3 * expiry**0.5 * np.linspace(-8, 8, 9))
    k, power = np.log(strikes / 100), 1 - beta
    local = 0.3 * np.exp(-power * k / 2)
    expected = local * (1 + power**2 * (local**2 * expiry - k**2) / 24)
    np.testing.assert_allclose(
        exact(cev(beta)).implied_vol(strikes, expiry), expected, rtol=1e-11 + abs(power) ** 3
    )


def test_cev_absorbs_at_zero():
    absorbed = stats.gamma.sf(100**1.6 / (2 * (0.8 * 12) ** 2 * 10), 1 / 1.6)
    assert exact(ch.CEV(sigma=12, beta=0.2)).price(0.0, 10, "digital_put") == pytest.approx(
        absorbed, rel=1e-12
    )


@may_have_a_bubble
def test_cev_above_beta_one_gives_the_put_plus_parity():
    ql = pytest.importorskip("QuantLib")
    model, strikes = cev(2.5), [60.0, 100.0, 400.0]
    today, puts = ql.Settings.instance().evaluationDate, np.empty(3)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    for i, strike in enumerate(strikes):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 1825)
        )
        option.setPricingEngine(ql.AnalyticCEVEngine(100.0, model.sigma, model.beta, curve))
        puts[i] = option.NPV()
    np.testing.assert_allclose(exact(model).price(strikes, 5.0, "put"), puts, rtol=1e-10)
    np.testing.assert_allclose(exact(model).price(strikes, 5.0), puts + 100 - strikes, rtol=1e-10)


@pytest.mark.parametrize("expiry", [0.1, 1.0, 1.7, 6.0])
def test_cev_under_curves_is_a_change_of_clock(expiry):
    def growth(t):
        return (RATES.zero_rate(t) - DIVIDENDS.zero_rate(t)) * t

    clock = integrate.quad(lambda t: np.exp(-1.4 * growth(t)), 0, expiry, points=[0.25, 0.5, 1, 2, 3])[0]
    strikes, grown = np.array([70.0, 100.0, 140.0]), np.exp(growth(expiry))
    expected = (
        np.exp(-RATES.zero_rate(expiry) * expiry) * grown * exact(cev(0.3)).price(strikes / grown, clock)
    )
    prices = exact(cev(0.3), rate=RATES, dividend=DIVIDENDS).price(strikes, expiry)
    np.testing.assert_allclose(prices, expected, rtol=1e-11)


QUADRATIC = ch.QuadraticVolatility(sigma=0.6, lower=20, upper=250)


def test_quadratic_volatility_solves_its_backward_equation():
    strikes = np.array([25.0, 100.0, 240.0])
    greeks = exact(QUADRATIC).greeks(strikes, 2.0)
    np.testing.assert_allclose(-greeks.theta, (0.6 * 150 * 80 / 230) ** 2 / 2 * greeks.gamma, rtol=1e-11)
    np.testing.assert_allclose(exact(QUADRATIC).price(strikes, 1e-22), [75, 0, 0], atol=1e-9)


def test_quadratic_volatility_outside_its_barriers():
    prices = exact(QUADRATIC).price([[10.0], [20.0], [250.0], [300.0]], 2.0, KINDS)
    expected = [[90, 0, 1, 0, 100, 0], [80, 0, 1, 0, 100, 0], [0, 150, 0, 1, 0, 100], [0, 200, 0, 1, 0, 100]]
    np.testing.assert_allclose(prices, expected, rtol=1e-14)


def test_merton_with_too_many_jumps_says_so_and_auto_moves_on():
    model = ch.Merton(sigma=0.1, intensity=1e10, jump_mean=0.0, jump_std=1e-6)
    with pytest.warns(ch.AccuracyWarning):
        exact(model).price(100, 1.0)
    assert ch.Pricer(model, spot=100).implied_vol(100, 1.0) == pytest.approx(0.02**0.5, abs=1e-7)


CASES = [
    (ch.BlackScholes(sigma=0.25), 100),
    (ch.Merton(sigma=0.2, intensity=3, jump_mean=-0.1, jump_std=0.15), 100),
    (ch.Merton(sigma=0.2, intensity=0, jump_mean=-0.1, jump_std=0.15), 100),
    (cev(0.4), 100),
    (cev(-1.0), 100),
    (cev(1.0), 100),
    (cev(1.8), 100),
    (QUADRATIC, 100),
    (ch.SquareRoot(kappa=2, theta=0.2, sigma=0.5), 0.25),
    (ch.SquareRoot(kappa=2, theta=0.2, sigma=0.15), 0.25),
]


@pytest.mark.parametrize(("model", "spot"), CASES, ids=repr)
@may_have_a_bubble
def test_greeks_are_derivatives_of_the_price(model, spot):
    for expiry, kind in zip((DAY, 0.3, 0.7, 1.5, 2.5, 8.0), KINDS, strict=True):
        market = {"spot": spot, "rate": RATES if expiry > 1 else 0.03, "dividend": DIVIDENDS}
        strikes = spot * np.exp(0.2 * min(expiry, 2) ** 0.5 * np.array([-2, -0.5, 0, 1]))
        assert_greeks(model, market, "exact", "exact", strikes, expiry, kind)


@pytest.mark.parametrize(("model", "spot"), CASES, ids=repr)
def test_density_integrates_to_the_digitals(model, spot):
    pricer, (nodes, weights) = exact(model, spot), np.polynomial.legendre.leggauss(60)
    mass = 0.4 * spot * weights @ pricer.density(spot * (1 + 0.4 * nodes), 0.5)
    assert mass == pytest.approx(
        np.diff(pricer.price([0.6 * spot, 1.4 * spot], 0.5, "digital_put"))[0], rel=1e-12
    )


def test_density_keeps_its_digits_where_the_mean_is_far_from_the_median():
    levels = np.array([1e-3, 1.0, 50.0, 1e20])
    expected = stats.lognorm.pdf(levels, 3 * 30**0.5, scale=100 * np.exp(-135))
    np.testing.assert_allclose(exact(ch.BlackScholes(sigma=3)).density(levels, 30), expected, rtol=1e-12)


@pytest.mark.parametrize(("model", "spot"), CASES, ids=repr)
@may_have_a_bubble
def test_extreme_strikes_and_expiries_stay_inside_the_bounds(model, spot):
    pricer, strikes = exact(model, spot), np.array([1e-300, 1e-30, spot, 1e30, 1e300])
    for expiry in (1e-300, 1e-12, 1e4):
        calls, probabilities = pricer._evaluate_quietly(strikes, expiry, [["call"], ["digital_call"]])[0]
        mean = pricer.forward(expiry)
        assert np.all(np.abs(calls - np.clip(calls, np.maximum(mean - strikes, 0), mean)) <= 1e-12 * spot)
        assert np.all((probabilities >= 0) & (probabilities <= 1 + 1e-15))


def test_a_price_does_not_depend_on_its_neighbours():
    pricer, strikes = exact(CASES[1][0]), np.geomspace(1, 1e4, 19)
    assert pricer.price(strikes, 0.1).tolist() == [pricer.price(strike, 0.1) for strike in strikes]


def test_a_users_model_is_recognised_by_its_equation():
    def define(volatility):
        drift, ranges = ["(rate - dividend) * X"], {"a": (0, None), "b": (-1, 1)}
        return ch.define_model(
            "Own", state={"X": "spot"}, drift=drift, volatility=[volatility], parameters=ranges
        )

    own = exact(define("2 * a * X * X**b")(a=1.0, b=-0.5), rate=0.03).greeks(110, 1.0)
    built_in = exact(ch.CEV(sigma=2.0, beta=0.5), rate=0.03).greeks(110, 1.0)
    assert own.parameters["a"] == pytest.approx(2 * built_in.parameters["sigma"], rel=1e-12)
    for other in ("a * X + b", "a * t * X**b", "a * X**(b * X)"):
        with pytest.raises(ch.InputError, match="exact does not apply"):
            exact(define(other)(a=0.2, b=0.5))
