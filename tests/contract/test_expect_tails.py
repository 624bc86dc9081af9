"""Payoffs that live in the tails, against closed forms, and payoffs too narrow to be found."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import interp1d

import charlier as ch
from support import cases, moments
from support.moments import told

LOGNORMAL = ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100)
LAW = stats.lognorm(0.2, scale=100 * math.exp(-0.02))


def check(pricer, payoff, expiry, value, within):
    """Right, or told by at least as much as it is wrong. Returns whether it was told."""
    try:
        price, error = told(pricer, payoff, expiry)
    except ch.InputError as refusal:
        assert math.isinf(value) and "payoff is inf" in str(refusal)
        return True
    assert abs(price - value) <= (within if error is None else error)
    assert error is not None or math.isfinite(value)
    return error is not None


@pytest.mark.parametrize("family", moments.FAMILIES)
@pytest.mark.parametrize(("method", "share"), [("auto", 1e-4), ("small_time", 1e-2), ("cumulant", 1e-2)])
def test_known_moments_are_right_or_the_warning_covers_the_error(family, method, share):
    random, needless = np.random.default_rng(1), []
    for case in (case for _ in range(3) for case in family(random) if method in case.model.methods):
        pricer = ch.Pricer(case.model, spot=case.spot, method=method)
        size = max(abs(case.value), {"log": 0.1, "default": 100}.get(case.name, 0))
        if check(pricer, case.payoff, case.expiry, case.value, share * size) and math.isfinite(case.value):
            needless.append(case)
    assert method != "auto" or len(needless) <= 1


def test_a_moment_that_barely_exists():
    def exponent(p):
        return 0.005 * p * p + 0.075 * (0.4 * 3 / (3 - p) + 0.6 * 2.02 / (2.02 + p) - 1)

    pricer = ch.Pricer(ch.Kou(sigma=0.1, intensity=0.075, p_up=0.4, eta_up=3, eta_down=2.02), spot=1)
    check(pricer, lambda s: s**-2, 0.2, math.exp(0.2 * (exponent(-2) + 2 * exponent(1))), 1e-4)


def test_noise_in_a_tail_does_not_raise_the_allowance():
    model = ch.Heston(v0=0.0153, kappa=0.897, theta=0.187, xi=0.891, rho=0.157)
    value = math.exp(moments.heston_log_moment(model, 1.36, -2)) / 1e4
    assert ch.Pricer(model, spot=100).expect(lambda s: s**-2, 1.36) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("power", [-3, -1, 3, 5])
def test_powers_at_a_high_vol(power):
    wide, value = ch.BlackScholes(sigma=0.8), math.exp(1.6 * power * (power - 1))
    assert ch.Pricer(wide, spot=1).expect(lambda s: s**power, 5) == pytest.approx(value, rel=1e-6)
    check(ch.Pricer(wide, spot=1, method="finite_difference"), lambda s: s**power, 5, value, 1e-3 * value)


@pytest.mark.parametrize("method", ["auto", "exact", "finite_difference"])
def test_payoffs_where_zero_absorbs(method):
    pricer = ch.Pricer(ch.CEV(sigma=4, beta=0.5), spot=100, method=method)
    with pytest.warns(ch.AccuracyWarning, match="off by inf.*no finite price"):
        pricer.expect(lambda s: -np.log(s / 100), 5)
    assert check(pricer, lambda s: s <= 0, 5, math.exp(-2.5), 1e-9) == (method == "finite_difference")
    # Feller's diffusion is a Poisson number of exponential parts, each of mean 40.
    count = np.arange(1, 60)
    entropy = stats.poisson.pmf(count, 2.5) @ (40 * count * (special.digamma(count + 1) + math.log(40)))
    assert pricer.expect(lambda s: s * np.log(s), 5) == pytest.approx(entropy, rel=1e-5)


def test_an_absorbed_mass_that_a_series_cannot_see():
    pricer = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100)
    assert told(pricer, np.log, 1.5)[1] == math.inf  # a mass of 3e-15
    assert told(pricer, np.log, 1.0)[1] is None  # 2e-22
    series = ch.Pricer(ch.CEV(sigma=4, beta=0.5), spot=100, method="adjoint")
    assert check(series, lambda s: 100.0 * (s <= 0), 3, 100 * math.exp(-25 / 6), 0)


@pytest.mark.parametrize(("sigma", "spot"), [(0.2, 100), (0.1, 1), (0.05, 1)])
def test_the_exponential_of_a_lognormal_has_no_mean(sigma, spot):
    assert told(ch.Pricer(ch.BlackScholes(sigma=sigma), spot=spot), np.exp, 1)[1] == math.inf


def on_the_line(volatility):
    definition = {"state": {"x": "spot"}, "drift": ["-x"], "domain": {"x": (None, None)}, "parameters": {}}
    return ch.Pricer(ch.define_model("OnTheLine", volatility=[volatility], **definition)(), spot=0.5)


def test_a_gaussian_state_on_the_whole_line():
    pricer, mean, variance = on_the_line(1), 0.5 / math.e, -math.expm1(-2) / 2
    for a in (-8, 1, 5):
        value = math.exp(a * mean + a * a * variance / 2)
        assert pricer.expect(lambda x, a=a: np.exp(a * x), 1) == pytest.approx(value, rel=1e-6)
    assert told(pricer, lambda x: np.exp(2 * x * x), 1)[1] == math.inf


def test_power_tails_on_the_whole_line():
    """The moments solve m2' = 1 - m2 and m4' = 2 m4 + 6 m2."""
    pricer = on_the_line("sqrt(1 + x**2)")
    check(pricer, np.square, 1, 1 - 0.75 / math.e, 1e-5)
    check(pricer, lambda x: x**4, 1, (0.0625 + 1.5) * math.e**2 - 3 + 1.5 / math.e, 1e-4)
    assert told(pricer, np.exp, 1)[1] == math.inf


def test_a_bubble_is_told_for_a_call_and_left_out_of_a_curve():
    """With beta = 2, 1 / S is a Bessel process in three dimensions."""
    pricer = ch.Pricer(ch.CEV(sigma=1, beta=2), spot=1)
    with pytest.warns(ch.AccuracyWarning, match="bubble"):
        pricer.expect(lambda s: np.maximum(s - 1, 0), 1)
    value = stats.ncx2(3, 1).expect(lambda x: x**-0.25)
    assert pricer.expect(np.sqrt, 1) == pytest.approx(value, rel=1e-6)


def test_an_assumed_floor_is_told():
    model = ch.define_model("NoDomain", state={"F": "spot"}, drift=[0], volatility=[0.01], parameters={})
    with pytest.warns(ch.AccuracyWarning, match="domain="):
        ch.Pricer(model(), spot=0.01).expect(lambda f: np.maximum(0.01 - f, 0), 5)


def test_the_worst_expiry_is_told():
    pricer = ch.Pricer(ch.BlackScholes(sigma=0.8), spot=1, method="small_time")
    prices, error = told(pricer, lambda s: s**3, [3, 5])
    assert (np.abs(prices - np.exp(1.92 * np.array([3, 5]))) <= error).all()


@pytest.mark.parametrize(
    "name", ["CEV", "Heston", "Merton", "Kou", "VarianceGamma", "SquareRoot", "GarchVix"]
)
def test_ordinary_payoffs_take_one_pass_and_do_not_warn(name, monkeypatch):
    monkeypatch.setattr("charlier._tails.Tail.count_for", lambda *_: pytest.fail("a second pass"))
    pricer = cases.pricer(name)
    for payoff in (np.square, np.sqrt, np.log, lambda s: np.clip(s / pricer.spot, 0.9, 1.2)):
        for expiry in (0.05, 0.5):
            assert told(pricer, payoff, expiry)[1] is None


@pytest.mark.parametrize(
    "payoff",
    [lambda s: np.log1p(np.exp(s - 100)), interp1d([1, 100, 1000], [0, 0, 900]), np.vectorize(math.log)],
    ids=["overflows", "a table", "raises at zero"],
)
def test_a_payoff_may_fail_where_there_is_no_probability(payoff):
    value = LAW.expect(payoff, lb=10, ub=700, points=[100])
    assert LOGNORMAL.expect(payoff, 1) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
def test_points_find_a_narrow_payoff(width):
    low, high, peak = 103.3, 103.3 + width, LAW.pdf(103.3 + width / 2)
    for payoff, points, area in (
        (lambda s: (low < s) & (s < high), [high, low, -5, 1e9], width),
        (
            lambda s: np.maximum(width / 2 - np.abs(s - low - width / 2), 0) / width,
            [low, low + width / 2, high],
            width / 4,
        ),
        (
            lambda s: np.exp(-(((s - low - width / 2) / width) ** 2)),
            low + width / 2,
            width * math.sqrt(math.pi),
        ),
    ):
        assert LOGNORMAL.expect(payoff, 1, points=points) == pytest.approx(area * peak, rel=1e-5)


@pytest.mark.parametrize("points", [[], [100], [90, 90, np.nextafter(100, 0), np.nextafter(100, 200)]])
def test_needless_points_change_nothing(points):
    assert LOGNORMAL.expect(np.square, 1, points=points) == pytest.approx(LAW.moment(2), rel=1e-10)


@pytest.mark.parametrize("points", [[np.nan], [np.inf], [[1, 2]], "100", np.arange(20_000)])
def test_bad_points(points):
    with pytest.raises(ch.InputError, match="points must be"):
        LOGNORMAL.expect(np.sqrt, 1, points=points)
