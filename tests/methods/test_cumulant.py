"""Jacquier and Lorig's series, against its definition in high precision and against Fourier prices."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import charlier as ch

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.05, xi=0.2, rho=-0.6)
BATES = ch.Bates(**HESTON.parameters, intensity=0.8, jump_mean=-0.05, jump_std=0.08)
MERTON = ch.Merton(sigma=0.2, intensity=1.5, jump_mean=-0.05, jump_std=0.1)
KOU = ch.Kou(sigma=0.2, intensity=2, p_up=0.3, eta_up=25, eta_down=15)
GAMMA = ch.VarianceGamma(sigma=0.2, nu=0.1, theta=-0.15)
HAWKES = ch.Hawkes(
    sigma=0.2, intensity0=1, decay=5, base_intensity=0.6, excitation=2, jump_mean=-0.04, jump_std=0.06
)
# Section 4: the model, its number of cumulants, its base vol and its range of log-strikes.
PAPER = {
    "Merton": (ch.Merton(sigma=0.25, intensity=1.5, jump_mean=-0.15, jump_std=0.3), 7, 0.55, 1.4),
    "VarianceGamma": (ch.VarianceGamma.from_cgm(4.5, 6, 7), 8, 0.55, 1.4),
    "Heston": (ch.Heston(v0=0.5, kappa=1, theta=0.3, xi=0.7, rho=-0.3), 6, 0.95, 2.0),
}


def series(model, spot=1, rate=0.0, dividend=0.0, **options):
    return ch.Pricer(model, spot=spot, rate=rate, dividend=dividend, method=ch.Cumulant(**options))


def cumulant_function(model, expiry):
    """The textbook closed forms, without the term in p."""
    v = {name: mp.mpf(value) for name, value in model.parameters.items()}

    def value(p):
        total = v.get("sigma", 0) ** 2 * p**2 / 2 * expiry
        if "nu" in v:
            return -expiry / v["nu"] * mp.log(1 - v["nu"] * (v["theta"] * p + total / expiry))
        if "xi" in v:
            b = v["kappa"] - v["rho"] * v["xi"] * p
            d = mp.sqrt(b**2 - v["xi"] ** 2 * (p**2 - p))
            g, decay = (b - d) / (b + d), mp.exp(-d * expiry)
            mean = (b - d) * expiry - 2 * mp.log((1 - g * decay) / (1 - g))
            start = (b - d) * (1 - decay) / (1 - g * decay)
            total += (v["kappa"] * v["theta"] * mean + v["v0"] * start) / v["xi"] ** 2
        if "jump_std" in v:
            total += v["intensity"] * expiry * mp.exp(v["jump_mean"] * p + (v["jump_std"] * p) ** 2 / 2)
        if "p_up" in v:
            up, down = v["p_up"] / (1 - p / v["eta_up"]), (1 - v["p_up"]) / (1 + p / v["eta_down"])
            total += v["intensity"] * expiry * (up + down)
        return total

    return value


def by_definition(a, order, deviation, k):
    """Equations 10 and 13 with a root search: the Taylor sum in ε of the implied total vol of the price."""
    operator = np.array([0, -sum(a[2:]), *a[2:]])
    s, strike = mp.mpf(deviation), mp.exp(k)

    def black(vol):
        return mp.ncdf(-k / vol + vol / 2) - strike * mp.ncdf(-k / vol - vol / 2)

    # Each derivative of the call in log spot, from u'' - u' = strike * pdf(d2) / s.
    d2 = -k / s - s / 2
    derivatives, hermite = [black(s), mp.ncdf(d2 + s)], (0, 1)
    for j in range(order * len(a)):
        derivatives.append(derivatives[-1] + strike * mp.npdf(d2) / s * hermite[1] / (-s) ** j)
        hermite = hermite[1], d2 * hermite[1] - j * hermite[0]
    power, prices = np.array([mp.mpf(1)]), []
    for n in range(order + 1):
        prices.insert(0, mp.fdot(power, derivatives) / mp.factorial(n))
        power = np.convolve(power, operator)
    step = mp.mpf(10) ** -14
    vols = [
        mp.findroot(lambda v, i=i: black(v) - mp.polyval(prices, i * step), (s, s + step))
        for i in range(order + 1)
    ]
    # Forward differences at so small a step are the Taylor coefficients.
    return float(sum(mp.difference(vols, n) / step**n / mp.factorial(n) for n in range(order + 1)))


def assert_is_the_series(pricer, function, expiry, tolerance=1e-10):
    method = pricer.method
    deviation = method.base_vol * expiry**0.5
    with mp.workdps(130):
        a = mp.taylor(function, 0, method.cumulants)
        a[2] -= mp.mpf(deviation) ** 2 / 2
        for k in (-1.5 * deviation, 0.8 * deviation):
            expected = by_definition(a, method.order, deviation, mp.mpf(k)) / expiry**0.5
            assert pricer.implied_vol(np.exp(k), expiry) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("model", [HESTON, BATES, MERTON, KOU, GAMMA], ids=lambda model: type(model).__name__)
@pytest.mark.parametrize(("order", "cumulants"), [(1, 12), (2, 3), (4, 5), (5, 2), (5, 12)])
def test_vols_are_the_papers_definition(model, order, cumulants):
    pricer = series(model, order=order, cumulants=cumulants, base_vol=0.35)
    assert_is_the_series(pricer, cumulant_function(model, 1.5), 1.5)


@pytest.mark.parametrize(
    ("changes", "expiry"),
    [
        ({"kappa": 1e-9}, 1.0),
        ({"xi": 1e-9}, 1.0),
        ({"kappa": 1e-9, "xi": 1e-9}, 1.0),
        ({"xi": 2.0}, 1 / 365),
        ({"kappa": 0.999, "rho": -1.0}, 1.0),
        ({"kappa": 1.001, "rho": 1.0}, 1.0),
        ({"kappa": 50.0, "xi": 3.0}, 30.0),
    ],
)
def test_hestons_cumulants_do_not_cancel(changes, expiry):
    model = HESTON.replace(**changes)
    assert_is_the_series(series(model, cumulants=12, base_vol=0.33), cumulant_function(model, expiry), expiry)


def test_heston_without_vol_of_vol_is_black_scholes():
    variance = 0.05 + (0.04 - 0.05) * -np.expm1(-1.5 * 2) / (1.5 * 2)
    assert series(HESTON.replace(xi=0)).implied_vol([0.3, 1, 3], 2) == pytest.approx(variance**0.5, rel=1e-14)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_black_scholes_is_exact(kind, smooth):
    model, market = ch.BlackScholes(sigma=0.3), {"spot": 100, "rate": 0.03, "dividend": 0.01}
    strikes, expiries = np.array([[40], [99], [250]]), [1 / 365, 1, 30]
    exact = ch.Pricer(model, **market, method="exact").price(strikes, expiries, kind)
    with warnings.catch_warnings(action="error"):
        prices = series(model, **market, smooth=smooth).price(strikes, expiries, kind)
    assert prices == pytest.approx(exact, abs=1e-7 if smooth else 1e-12)


def worst_error(name, **options):
    model, _, _, reach = PAPER[name]
    strikes = np.exp(np.linspace(-reach, reach, 57))
    true = ch.Pricer(model, spot=1, method=ch.Fourier(tol=1e-12)).implied_vol(strikes, 1)
    return abs(series(model, **options).implied_vol(strikes, 1) / true - 1).max()


@pytest.mark.parametrize(("name", "bound"), [("Merton", 0.012), ("VarianceGamma", 0.011), ("Heston", 0.028)])
def test_the_papers_figures(name, bound):
    _, cumulants, base_vol, _ = PAPER[name]
    assert 0.8 * bound < worst_error(name, cumulants=cumulants, base_vol=base_vol) < bound


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", PAPER)
def test_the_chosen_base_vol_is_about_as_good_as_the_papers(name, order):
    for cumulants in {PAPER[name][1], 8}:
        theirs = worst_error(name, order=order, cumulants=cumulants, base_vol=PAPER[name][2])
        assert worst_error(name, order=order, cumulants=cumulants) <= 1.5 * theirs


def test_no_positive_vol_is_nan_with_a_warning():
    pricer = series(PAPER["Merton"][0], cumulants=7, base_vol=0.55)
    strikes = np.exp(np.linspace(-6, 6, 49))
    with pytest.warns(ch.AccuracyWarning, match="no implied vol"):
        vols = pricer.implied_vol(strikes, 1)
    with pytest.warns(ch.AccuracyWarning):
        result = pricer.evaluate(strikes, 1)
    missing = np.isnan(vols)
    assert missing.any() and (vols[~missing] > 0).all()
    assert (np.isnan(result.price) == missing).all() and np.isinf(result.error[missing]).all()


@pytest.mark.parametrize("smooth", [False, True])
def test_every_kind_follows_from_the_vols(smooth):
    pricer = series(BATES, spot=100, rate=0.03, dividend=0.01, smooth=smooth)
    strikes, expiry, step = np.linspace(65, 150, 12), 0.8, 1e-2
    forward, discount = pricer.forward(expiry), np.exp(-0.03 * expiry)
    vols = pricer.implied_vol(strikes, expiry) * expiry**0.5
    normal, d1 = np.vectorize(lambda x: float(mp.ncdf(x))), np.log(forward / strikes) / vols + vols / 2
    call, put, digital, digital_put, asset, asset_put = (
        pricer.price(strikes, expiry, kind) for kind in KINDS
    )
    below, above = pricer.price(strikes - step, expiry), pricer.price(strikes + step, expiry)
    assert call == pytest.approx(discount * (forward * normal(d1) - strikes * normal(d1 - vols)), abs=1e-12)
    assert call - put == pytest.approx(discount * (forward - strikes), abs=1e-12)
    assert digital == pytest.approx((below - above) / (2 * step), abs=1e-7)
    assert digital + digital_put == pytest.approx(discount, abs=1e-14)
    assert asset - strikes * digital == pytest.approx(call, abs=1e-12)
    assert asset + asset_put == pytest.approx(discount * forward, abs=1e-12)
    assert discount * pricer.density(strikes, expiry) == pytest.approx(
        (below - 2 * call + above) / step**2, abs=1e-8
    )


@pytest.mark.parametrize("kind", ["put", "digital_call", "asset_put"])
def test_terms_add_up_to_each_lower_order(kind):
    strikes = [0.8, 1.0, 1.3]
    sums = series(KOU, order=4, base_vol=0.28, smooth=True).terms(strikes, 1, kind).cumsum(axis=0)
    expected = [series(KOU, order=order, base_vol=0.28).price(strikes, 1, kind) for order in range(5)]
    expected.append(series(KOU, order=4, base_vol=0.28, smooth=True).price(strikes, 1, kind))
    assert sums == pytest.approx(np.array(expected), abs=1e-14)


def test_terms_add_up_where_a_lower_order_has_no_vol():
    model, strikes = PAPER["Merton"][0], np.exp(np.linspace(-6, 6, 49))
    pricer = series(model, base_vol=0.55)
    prices = pricer.price(strikes, 1)
    assert (np.isnan(series(model, order=2, base_vol=0.55).price(strikes, 1)) & ~np.isnan(prices)).any()
    assert pricer.terms(strikes, 1).sum(axis=0) == pytest.approx(prices, abs=1e-14, nan_ok=True)


def test_a_price_does_not_depend_on_the_batch():
    pricer = series(BATES, spot=100, rate=0.02)
    strikes, expiries = np.linspace(70, 130, 21), np.resize([0.5, 1.0, 2.0], 21)
    together = pricer.evaluate(strikes, expiries)
    apart = [pricer.evaluate(strike, expiry) for strike, expiry in zip(strikes, expiries, strict=True)]
    assert [(one.price, one.error) for one in apart] == list(zip(together.price, together.error, strict=True))


def test_a_curve_acts_through_its_zero_rate():
    curved = series(HESTON, rate=ch.Curve([0.5, 1, 2], [0.01, 0.03, 0.04]))
    assert curved.price([0.9, 1.1], 1) == pytest.approx(
        series(HESTON, rate=0.03).price([0.9, 1.1], 1), rel=1e-14
    )


def derivative(function, at):
    step = 2e-4 * abs(at)
    return (
        8 * (function(at + step) - function(at - step)) - function(at + 2 * step) + function(at - 2 * step)
    ) / (12 * step)


@pytest.mark.parametrize(
    ("model", "options", "kind"),
    [
        *((HESTON, {}, kind) for kind in KINDS),
        (BATES, {"order": 5, "cumulants": 12}, "call"),
        (MERTON, {"base_vol": 0.3}, "put"),
        (KOU, {}, "digital_put"),
        (GAMMA, {}, "asset_call"),
        (HAWKES, {}, "call"),
        (HESTON, {"smooth": True}, "call"),
        (MERTON, {"smooth": True}, "digital_call"),
        (PAPER["Merton"][0], {"smooth": True, "cumulants": 7}, "put"),
        (PAPER["Heston"][0], {"smooth": True}, "put"),
        # A nearly straight smile, whose SVI fit runs towards zero variance.
        (ch.Merton(sigma=0.3, intensity=8, jump_mean=-0.15, jump_std=0.03), {"smooth": True}, "call"),
    ],
)
def test_greeks_are_derivatives_of_the_price(model, options, kind):
    strikes = np.array([80.0, 101.0, 120.0])

    def pricer(model=model, spot=100.0, rate=0.03):
        return series(model, spot=spot, rate=rate, dividend=0.01, **options)

    def close(expected):
        return pytest.approx(expected, rel=1e-6, abs=1e-6 * abs(expected).max())

    greeks = pricer().greeks(strikes, 1.2, kind)
    assert greeks.delta == close(derivative(lambda x: pricer(spot=x).price(strikes, 1.2, kind), 100))
    assert greeks.gamma == close(derivative(lambda x: pricer(spot=x).greeks(strikes, 1.2, kind).delta, 100))
    assert greeks.rho == close(derivative(lambda x: pricer(rate=x).price(strikes, 1.2, kind), 0.03))
    assert greeks.theta == close(-derivative(lambda x: pricer().price(strikes, x, kind), 1.2))
    for name, value in model.parameters.items():
        bumped = derivative(
            lambda x, name=name: pricer(model.replace(**{name: x})).price(strikes, 1.2, kind), value
        )
        assert greeks.parameters[name] == close(bumped), name


@pytest.mark.parametrize("name", PAPER)
def test_smoothing_leaves_a_density_and_stays_near_the_truth(name):
    model, cumulants, base_vol, _ = PAPER[name]
    k = np.linspace(-60, 30, 9001)
    density = series(model, cumulants=cumulants, base_vol=base_vol, smooth=True).density(
        np.exp(k), 1
    ) * np.exp(k)
    assert (density >= 0).all()
    assert [simpson(density, x=k), simpson(density * np.exp(k), x=k)] == pytest.approx([1, 1], abs=1e-6)
    assert worst_error(name, cumulants=cumulants, base_vol=base_vol, smooth=True) < 0.02


@pytest.mark.parametrize("options", [{}, {"order": 5, "cumulants": 6}, {"order": 1}, {"smooth": True}])
def test_the_estimate_covers_the_error(options):
    random = np.random.default_rng(6)
    covered = []
    for typical in (HESTON, BATES, MERTON, KOU, GAMMA) * 8:
        scaled = {
            name: value * random.uniform(0.3, 1 if name == "rho" else 3)
            for name, value in typical.parameters.items()
        }
        model, expiry = typical.replace(**scaled), np.exp(random.uniform(np.log(1 / 365), np.log(30)))
        true = ch.Pricer(model, spot=1, method=ch.Fourier(tol=1e-10))
        strikes = np.exp(true.implied_vol(1, expiry) * expiry**0.5 * random.uniform(-5, 5, 12))
        for kind in ("put", "digital_call", "asset_put"):
            ours, theirs = (
                series(model, **options).evaluate(strikes, expiry, kind),
                true.evaluate(strikes, expiry, kind),
            )
            covered += list(
                (abs(ours.price - theirs.price) <= ours.error + theirs.error)[~np.isnan(ours.price)]
            )
    assert len(covered) > 1300 and np.mean(covered) >= 0.99


def test_the_estimate_is_near_the_worst_error_of_its_expiry():
    strikes = np.linspace(85, 115, 13)
    with warnings.catch_warnings(action="error"):
        result = series(HESTON, spot=100).evaluate(strikes, 0.1)
    worst = abs(result.price - ch.Pricer(HESTON, spot=100, method="fourier").price(strikes, 0.1)).max()
    assert worst < result.error.min() and result.error.max() < 5 * worst


def test_hawkes_cumulants():
    """SciPy solves for the transform on a circle of complex p, whose Fourier series is Taylor's."""
    p = 3 * np.exp(2j * np.pi * np.arange(64) / 64)
    moment, mean = np.exp(-0.04 * p + (0.06 * p) ** 2 / 2), np.expm1(-0.04 + 0.06**2 / 2)

    def rates(_, state):
        loading = state[64:]
        return np.r_[5 * 0.6 * loading, -5 * loading + moment / (1 - 2 * loading) - 1 - p * mean]

    end = solve_ivp(rates, (0, 2), np.zeros(128, complex), "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
    taylor = np.fft.fft(end[:64] + end[64:] + 0.2**2 * p**2).real[:9] / 64 / 3.0 ** np.arange(9)
    assert_is_the_series(
        series(HAWKES, base_vol=0.25), lambda x: mp.polyval(taylor[::-1].tolist(), x), 2.0, 1e-9
    )


def test_a_declared_cumulant_function():
    inverse_gaussian = ch.define_model(
        "CumulantTestNIG",
        cumulant_function="t * delta * (sqrt(alpha**2 - beta**2) - sqrt(alpha**2 - (beta + p)**2)"
        " - p * (sqrt(alpha**2 - beta**2) - sqrt(alpha**2 - (beta + 1)**2)))",
        parameters={"alpha": (0, None), "beta": (None, None), "delta": (0, None)},
    )
    pricer = series(inverse_gaussian(alpha=15, beta=-5, delta=0.5), cumulants=12, base_vol=0.33)
    assert_is_the_series(pricer, lambda p: -mp.sqrt(225 - (p - 5) ** 2), 2.0)


def test_an_affine_equation_that_depends_on_time():
    """Heston on the clock t + t², whose coefficients leave the closed form and are integrated."""
    clocked = ch.define_model(
        "CumulantTestClockedHeston",
        state={"S": "spot", "v": "v0"},
        drift=["(rate - dividend) * S", "kappa * (theta - v) * (1 + 2 * t)"],
        volatility=["sqrt(v) * sqrt(1 + 2 * t) * S", "xi * sqrt(v) * sqrt(1 + 2 * t)"],
        correlation={("S", "v"): "rho"},
        parameters={"v0": (0, None), "kappa": (0, None), "theta": (0, None), "xi": (0, None), "rho": (-1, 1)},
    )
    for expiry in (1 / 365, 1.0, 5.0):
        strikes, clock = np.exp(np.array([-0.3, 0.2]) * expiry**0.5), expiry + expiry**2
        ours = series(clocked(**HESTON.parameters), cumulants=12).greeks(strikes, expiry)
        heston = series(HESTON, cumulants=12).greeks(strikes, clock)
        assert ours.delta == pytest.approx(heston.delta, rel=1e-8)
        assert ours.theta == pytest.approx(heston.theta * (1 + 2 * expiry), rel=1e-7)


def test_two_square_root_factors():
    """Two independent, uncorrelated variances with one kappa and xi add up to Heston's."""
    double = ch.define_model(
        "CumulantTestTwoVariances",
        state={"S": "spot", "u": "u0", "v": "v0"},
        drift=["(rate - dividend) * S", "1.5 * (0.02 - u)", "1.5 * (0.03 - v)"],
        volatility=["sqrt(u + v) * S", "0.2 * sqrt(u)", "0.2 * sqrt(v)"],
        parameters={"u0": (0, None), "v0": (0, None)},
    )
    expected = series(HESTON.replace(rho=0)).implied_vol([0.7, 1.3], 2)
    assert series(double(u0=0.01, v0=0.03)).implied_vol([0.7, 1.3], 2) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (ch.CEV(sigma=0.2, beta=0.5), "needs cumulants"),
        (ch.SquareRoot(kappa=1, theta=1, sigma=0.3), "needs a traded price"),
    ],
)
def test_a_model_without_cumulants_is_refused(model, reason):
    with pytest.raises(ch.InputError, match=reason):
        series(model)


@pytest.mark.parametrize("options", [{"order": 6}, {"cumulants": 1}, {"cumulants": 13}, {"base_vol": 0.0}])
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ch.InputError, match=next(iter(options))):
        ch.Cumulant(**options)
