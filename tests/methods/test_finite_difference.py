"""The grid solver against exact values, and its error estimate against its true error."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import ncx2, norm

import charlier as ch
from support.cases import may_have_a_bubble
from support.known_diffusions import cev, cev_law, draw, heston, square_root

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
FINE = ch.FiniteDifference(tol=1e-6)
POSITIVE, ANY = (0, None), (None, None)
ASSET = "(rate - dividend) * S"
STRIKES = np.array([55.0, 80.0, 95.0, 100.0, 107.0, 130.0, 180.0])


def check(result, exact, allowed):
    """The estimate meets the tolerance and covers the true error. The exact values carry some rounding."""
    assert np.all(result.error <= 1.01 * allowed)
    assert np.all(np.abs(result.price - exact) <= result.error + 1e-4 * allowed)


def black_call(forward, strikes, variance):
    d = np.log(forward / strikes) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(d) - strikes * norm.cdf(d - np.sqrt(variance))


def normal_call(mean, strikes, deviation):
    d = (mean - strikes) / deviation
    return deviation * (d * norm.cdf(d) + norm.pdf(d))


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize(
    ("name", "tol", "count"),
    [
        ("CEV", 1e-6, 300),
        ("CEV", 1e-4, 300),
        ("SquareRoot", 1e-6, 300),
        ("SquareRoot", 1e-4, 300),
        ("Heston", 1e-6, 12),
        ("Heston", 1e-4, 60),
    ],
)
def test_the_estimate_covers_the_true_error_over_a_wide_sweep(name, tol, count):
    rng = np.random.default_rng(7)
    shortfalls, estimates = [], []
    for _ in range(count):
        case = draw(name, rng)
        result, spot = case.evaluate(ch.FiniteDifference(tol=tol), "put"), case.market["spot"]
        rounding = 1e-10 * (spot + np.sqrt(spot * case.strikes)) + 1e-14 * case.strikes
        shortfalls.append(np.abs(result.price - case.price("put")) / (result.error + rounding))
        estimates.append(result.error / spot)
    assert np.mean(np.array(shortfalls) <= 1) >= 0.999
    assert np.max(shortfalls) < 10
    assert np.mean(np.array(estimates) <= 1.01 * tol) >= 0.995


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "case",
    [
        cev(18.9, 0.1, 100.0, 0.03, 15.0, STRIKES),
        cev(0.01, 1.7, 100.0, 0.02, 5.0, STRIKES),
        square_root(1.5, 0.04, 0.5, 0.05, 2.0, STRIKES / 2000),
        heston(0.04, 1.5, 0.04, 0.3, -0.7, 100.0, 0.03, 0.5, STRIKES),
    ],
    ids=["absorbed", "strict local martingale", "no Feller condition", "two factors"],
)
@may_have_a_bubble
def test_every_payoff(case, kind):
    spot = case.market["spot"]
    check(case.evaluate(FINE, kind), case.price(kind), 1e-6 * (min(spot, 100) if "digital" in kind else spot))


@pytest.mark.parametrize(("spot", "sigma"), [(0.25, 0.2), (0.01, 0.02), (2.0, 0.02)])
def test_density_and_forward_however_far_the_drift_carries_the_law(spot, sigma):
    kappa, theta, expiry = 4.0, 0.2, 0.6
    unit = -(sigma**2) * np.expm1(-kappa * expiry) / (4 * kappa)
    law = ncx2(4 * kappa * theta / sigma**2, spot * np.exp(-kappa * expiry) / unit, scale=unit)
    levels = law.ppf(np.linspace(0.001, 0.999, 15))
    pricer = ch.Pricer(ch.SquareRoot(kappa=kappa, theta=theta, sigma=sigma), spot=spot, method=FINE)
    assert pricer.density(levels, expiry) == pytest.approx(law.pdf(levels), abs=1e-3 / spot)
    assert pricer.forward(expiry) == pytest.approx(law.mean(), abs=1e-6 * spot)


@pytest.mark.parametrize(
    ("v0", "kappa", "xi", "rho"),
    [(0.04, 1.5, 0.2, -1), (0.04, 1.5, 0.2, 1), (0, 2, 0.3, -0.5), (0.3, 3, 0.03, -0.5), (0.09, 80, 1, -0.7)],
)
def test_heston_at_the_ends_of_its_ranges(v0, kappa, xi, rho):
    case = heston(v0, kappa, 0.04, xi, rho, 100.0, 0.02, 0.75, STRIKES)
    check(case.evaluate(FINE, "call"), case.price("call"), 1e-4)


@pytest.mark.parametrize("xi", [0, 1e-9])
@pytest.mark.parametrize("v0", [0, 0.04, 0.2])
def test_no_volatility_of_variance_is_black_scholes(v0, xi):
    model = ch.Heston(v0=v0, kappa=2, theta=0.04, xi=xi, rho=-0.7)
    exact = black_call(100, STRIKES, 0.04 * 3 - (v0 - 0.04) * np.expm1(-6) / 2)
    check(ch.Pricer(model, spot=100, method=FINE).evaluate(STRIKES, 3), exact, 1e-4)


@pytest.mark.parametrize("beta", [0, 0.5])
def test_sabr_with_no_volatility_of_volatility_is_cev(beta):
    case = cev(0.3 * 100 ** (1 - beta), beta, 100.0, 0.03, 5.0, STRIKES)
    model = ch.SABR(alpha=case.model.sigma, beta=beta, nu=0, rho=0.3)
    check(ch.Pricer(model, **case.market, method=FINE).evaluate(STRIKES, 5), case.price("call"), 1e-4)


@pytest.mark.parametrize(("nu", "expiry"), [(0.4, 1.0), (0.8, 10.0)])
def test_uncorrelated_sabr_against_the_integral_of_antonov_and_spector(nu, expiry):
    alpha, beta, spot = 0.25, 0.6, 1.0
    time, eta = nu * nu * expiry, 1 / (2 - 2 * beta)

    def kernel(s):
        weight = lambda u: u * np.exp(-u * u / (2 * time)) * np.sqrt(np.cosh(u) - np.cosh(s))  # noqa: E731
        return (
            2 * np.exp(-time / 8) / np.sqrt(np.pi * time**3) * quad(weight, s, s + 12 * time**0.5 + time)[0]
        )

    def call(strike):
        ends = [nu * abs(strike ** (1 - beta) + sign) / (1 - beta) / alpha for sign in (-1, 1)]
        ratio = lambda s: np.sqrt(abs((np.sinh(s) ** 2 - ends[0] ** 2) / (ends[1] ** 2 - np.sinh(s) ** 2)))  # noqa: E731
        low, high = np.arcsinh(ends)
        near = quad(lambda s: np.sin(2 * eta * np.arctan(ratio(s))) * kernel(s) / np.sinh(s), low, high)[0]
        far = quad(
            lambda s: ((ratio(s) - 1) / (ratio(s) + 1) + 1e-15) ** eta * kernel(s) / np.sinh(s), high, 30
        )[0]
        return max(spot - strike, 0) + 2 / np.pi * np.sqrt(strike) * (near + np.sin(eta * np.pi) * far)

    strikes = np.array([0.5, 1.02, 2.0])
    pricer = ch.Pricer(ch.SABR(alpha=alpha, beta=beta, nu=nu, rho=0), spot=spot, method=FINE)
    check(pricer.evaluate(strikes, expiry), [call(strike) for strike in strikes], 1e-6)


def test_an_error_in_a_coarse_tail_is_met_with_cells_and_not_with_steps():
    model = ch.SABR(alpha=0.44, beta=1, nu=2.3, rho=-0.74)
    loose, fine = (
        ch.Pricer(model, spot=100, method=ch.FiniteDifference(tol)).evaluate(STRIKES, 0.22)
        for tol in (1e-5, 1e-6)
    )
    check(loose, fine.price, 1e-3)


def test_a_bounded_domain():
    model = ch.QuadraticVolatility(sigma=0.9, lower=50, upper=200)
    grid, exact = (ch.Pricer(model, spot=100, rate=0.03, method=method) for method in (FINE, "exact"))
    for expiry in (0.01, 1, 30):
        check(grid.evaluate(STRIKES, expiry), exact.price(STRIKES, expiry), 1e-4)


@pytest.mark.parametrize(
    ("volatility", "variance"),
    [
        ("a * (1 + t)", lambda t: (1 + t) ** 2),
        ("a * max(1, 3 - 7 * t)", lambda t: max(1, 3 - 7 * t) ** 2),
        ("a * (1.5 + abs(t - 0.3) / (t - 0.3))", lambda t: 6.25 if t > 0.3 else 0.25),
        (
            "a * sqrt(1 + 60 * exp(-((t - 0.3) * 365)**2))",
            lambda t: 1 + 60 * np.exp(-(((t - 0.3) * 365) ** 2)),
        ),
    ],
    ids=["smooth", "kink", "step", "one busy day"],
)
def test_volatility_that_moves_with_time(volatility, variance):
    model = ch.define_model(
        "Timed",
        state={"S": "spot"},
        drift=[ASSET],
        volatility=[f"{volatility} * S**0.5"],
        parameters={"a": POSITIVE},
    )
    total = 1.5**2 * quad(variance, 0, 1, points=[2 / 7, 0.29, 0.3, 0.31], epsabs=1e-13)[0]
    below, mean = cev_law(total, 0.5, 100.0, STRIKES)
    pricer = ch.Pricer(model(a=1.5), spot=100, method=FINE)
    check(pricer.evaluate(STRIKES, 1, "put"), STRIKES * below - mean, 1e-4)


def test_curves_are_used_exactly():
    rate, dividend = ch.Curve([0.5, 1, 3], [0.1, 0.06, 0.0]), ch.Curve([0.7, 2], [0.0, 0.04])
    knots, growth = [0, 0.5, 0.7, 1, 2, 3], [0, 0.05, 0.054, 0.06 - 0.08 * 0.3 / 1.3, 0.03 - 0.08, -0.12]
    clock = quad(lambda t: np.exp(-1.6 * np.interp(t, knots, growth)), 0, 3, points=knots[1:-1])[0]
    below, mean = cev_law(10.0**2 * clock, 0.2, 100.0, STRIKES * np.exp(0.12))
    for model in (ch.CEV(sigma=10, beta=0.2), ch.SABR(alpha=10, beta=0.2, nu=0, rho=0)):
        pricer = ch.Pricer(model, spot=100, rate=rate, dividend=dividend, method=FINE)
        check(pricer.evaluate(STRIKES, 3, "put"), STRIKES * below - mean * np.exp(-0.12), 1e-4)


def test_a_logarithm_as_the_state_with_curves_in_its_drift():
    model = ch.define_model(
        "LogPrice",
        state={"x": "spot"},
        drift=["rate - dividend - sigma**2 / 2"],
        volatility=["sigma"],
        underlying="exp(x)",
        domain={"x": ANY},
        parameters={"sigma": POSITIVE},
    )
    for sigma in (0.01, 0.3):
        pricer = ch.Pricer(model(sigma=sigma), spot=100, rate=ch.Curve([1, 4], [0.01, 0.06]), method=FINE)
        check(pricer.evaluate(STRIKES, 4), black_call(100, STRIKES * np.exp(-0.24), 4 * sigma**2), 1e-4)


@pytest.mark.parametrize("rho", [-1, -0.3, 0.8, 1])
def test_an_underlying_of_both_states_on_the_whole_line(rho):
    model = ch.define_model(
        "Spread",
        state={"x": "spot", "y": "2"},
        drift=["-x", "0.5"],
        volatility=["1.2", "0.3"],
        correlation={("x", "y"): "rho"},
        underlying="y - x",
        domain={"x": ANY, "y": ANY},
        parameters={"rho": {"min": -1, "max": 1}},
    )
    variance = 1.44 * -np.expm1(-2) / 2 + 0.09 + 2 * rho * 0.36 * np.expm1(-1)
    strikes = np.linspace(-1, 4, 11)
    pricer = ch.Pricer(model(rho=rho), spot=-1, method=FINE)
    check(pricer.evaluate(strikes, 1), normal_call(2.5 - 3 / np.e, strikes, variance**0.5), 1e-6)


def test_a_three_halves_process_is_the_reciprocal_of_a_square_root():
    model = ch.NonlinearMeanReverting(a=0, b=0, c=4, d=-20, sigma=3, gamma=1.5)
    strikes = np.array([0.05, 0.1, 0.2, 0.5, 2.0])
    reciprocal = square_root(4, (20 + 9) / 4, 3, 1 / 0.3, 2.0, 1 / strikes)
    pricer = ch.Pricer(model, spot=0.3, method=FINE)
    check(pricer.evaluate(strikes, 2, "digital_call"), reciprocal.below, 0.3e-6)


def test_stein_and_stein_against_its_riccati_equations():
    kappa, theta, xi, rho, start, expiry = 2.0, 0.2, 0.3, -0.6, 0.25, 1.5
    model = ch.define_model(
        "SteinStein",
        state={"S": "spot", "s": str(start)},
        drift=[ASSET, f"{kappa} * ({theta} - s)"],
        volatility=["s * S", "xi"],
        correlation={("S", "s"): str(rho)},
        domain={"s": ANY},
        parameters={"xi": POSITIVE},
    )
    u = (np.arange(2000) + 0.5) / 10
    p = 0.5 + 1j * u

    def slopes(_, y):
        _, b, c = y.reshape(3, -1)
        pull = rho * xi * p - kappa
        level = kappa * theta * b + xi**2 * (b * b / 2 + c)
        linear = 2 * kappa * theta * c + (pull + 2 * xi**2 * c) * b
        return np.concatenate([level, linear, (p * p - p) / 2 + 2 * (pull + xi**2 * c) * c])

    a, b, c = (
        solve_ivp(slopes, (0, expiry), np.zeros(3 * u.size, complex), "DOP853", rtol=1e-11, atol=1e-12)
        .y[:, -1]
        .reshape(3, -1)
    )
    waves = np.exp(a + b * start + c * start**2 - 1j * np.outer(np.log(STRIKES / 100), u))
    exact = 100 - np.sqrt(100 * STRIKES) / np.pi * (waves.real / (u * u + 0.25)).sum(axis=1) / 10
    check(ch.Pricer(model(xi=xi), spot=100, method=FINE).evaluate(STRIKES, expiry), exact, 1e-4)


@pytest.mark.parametrize("kind", ["call", "digital_put"])
@pytest.mark.parametrize(
    ("model", "spot", "reference"),
    [
        (ch.CEV(sigma=2, beta=0.5), 100, "exact"),
        (ch.QuadraticVolatility(sigma=0.9, lower=50, upper=200), 100, "exact"),
        (ch.SquareRoot(kappa=2, theta=100, sigma=4), 90, "exact"),
        (ch.SquareRoot(kappa=3, theta=100, sigma=1), 20, "exact"),
        (ch.Heston(v0=0.04, kappa=1.5, theta=0.05, xi=0.3, rho=-0.7), 100, "fourier"),
        (ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0, rho=-1), 100, "fourier"),
        (ch.Heston(v0=0.09, kappa=1.5, theta=0.04, xi=0, rho=0.5), 100, "fourier"),
    ],
)
def test_greeks_agree_with_exact_ones(model, spot, reference, kind):
    ours, exact = (
        ch.Pricer(model, spot=spot, rate=0.03, dividend=0.01, method=method).greeks(STRIKES, 0.8, kind)
        for method in (FINE, reference)
    )
    pairs = {name: (getattr(ours, name), getattr(exact, name)) for name in ("delta", "gamma", "theta", "rho")}
    pairs |= {name: (ours.parameters[name], exact.parameters[name]) for name in model.parameters}
    for name, (value, expected) in pairs.items():
        assert value == pytest.approx(expected, abs=1e-3 * np.abs(expected).max() + 1e-5), name


@pytest.mark.parametrize("tol", [1e-6, 1e-8])
@pytest.mark.parametrize("kind", ["call", "put", "digital_call", "asset_put"])
def test_greeks_of_a_level_have_the_digits_that_differences_lose(kind, tol):
    """After a year and a half gamma is 1e-4 of what it was, and a second difference has one digit of it."""
    model, strikes = ch.SquareRoot(kappa=3, theta=0.2, sigma=0.3), np.linspace(0.14, 0.26, 7)
    found, exact = (
        ch.Pricer(model, spot=0.2, rate=0.03, method=method).greeks(strikes, [[0.1], [1.5]], kind)
        for method in (ch.FiniteDifference(tol), ch.Exact())
    )
    pairs = [(getattr(found, name), getattr(exact, name)) for name in ("delta", "gamma", "theta", "rho")]
    for own, truth in [*pairs, *zip(found.parameters.values(), exact.parameters.values(), strict=True)]:
        assert np.all(np.abs(own - truth).max(axis=1) < 2e-4 * np.abs(truth).max(axis=1))


@pytest.mark.parametrize("kind", ["call", "put", "digital_put", "asset_call"])
def test_greeks_follow_a_parameter_that_moves_the_underlying(kind):
    """Every parameter of the VIX but xi is in its formula, and so in today's variance too."""
    values, strikes = ch.GarchVix.typical, np.array([0.15, 0.2, 0.3])

    def pricer(tol, **moved):
        return ch.Pricer(ch.GarchVix(**values | moved), spot=0.22, rate=0.03, method=ch.FiniteDifference(tol))

    found = pricer(1e-6).greeks(strikes, 0.3, kind).parameters
    for name, value in values.items():
        up, down = (pricer(1e-9, **{name: value * n}).price(strikes, 0.3, kind) for n in (1.002, 0.998))
        truth = (up - down) / (0.004 * value)
        np.testing.assert_allclose(found[name], truth, atol=2e-4 * np.abs(truth).max())


def test_parity_holds_to_rounding():
    pricer = ch.Pricer(
        ch.SABR(alpha=2, beta=0.5, nu=0.4, rho=-0.3), spot=100, rate=0.03, method="finite_difference"
    )
    gap = pricer.price(STRIKES, 2, "call") - pricer.price(STRIKES, 2, "put")
    assert gap == pytest.approx(100 - STRIKES * np.exp(-0.06), abs=1e-11)


@may_have_a_bubble
def test_a_price_does_not_depend_on_its_batch():
    strikes = np.geomspace(1e-3, 1e6, 19)

    def pricer():
        return ch.Pricer(ch.CEV(sigma=0.03, beta=1.5), spot=100, method=FINE)

    assert pricer().price(strikes, 20).tolist() == [pricer().price(strike, 20) for strike in strikes]


def test_a_tolerance_out_of_reach_ends_with_a_warning():
    case = cev(2, 0.5, 100.0, 0.0, 1.0, STRIKES)
    with pytest.warns(ch.AccuracyWarning):
        result = case.evaluate(ch.FiniteDifference(tol=1e-15), "call")
    assert result.price == pytest.approx(case.price("call"), abs=1e-8)


def test_coefficients_that_are_not_numbers_give_no_silent_price():
    model = ch.define_model(
        "Broken",
        state={"S": "spot"},
        drift=[ASSET],
        volatility=["a * sqrt(S - 90)"],
        parameters={"a": POSITIVE},
    )
    with pytest.warns(ch.AccuracyWarning):
        result = ch.Pricer(model(a=8), spot=80, method=FINE).evaluate(100, 1)
    assert not result.error < 1


def test_models_without_a_grid_are_refused():
    with pytest.raises(ch.InputError, match="jumps"):
        ch.Pricer(ch.Merton(sigma=0.2, intensity=1, jump_mean=0, jump_std=0.1), spot=100, method=FINE)
