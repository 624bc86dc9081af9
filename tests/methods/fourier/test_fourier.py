"""Fourier inversion against closed forms, other quadratures and other libraries."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

import charlier as ch
from support.bumping import KINDS, assert_greeks

DAY = 1 / 365
RATES = ch.Curve([0.25, 1.0, 3.0], [0.01, 0.06, 0.02])

HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.05, xi=0.5, rho=-0.7)
JUMPS = {"jump_mean": -0.1, "jump_std": 0.15}
BATES = ch.Bates(**HESTON.parameters, intensity=0.6, **JUMPS)
MERTON = ch.Merton(sigma=0.2, intensity=2.0, **JUMPS)
KOU = ch.Kou(sigma=0.2, intensity=1.0, p_up=0.4, eta_up=5.0, eta_down=3.2)
GAMMA = ch.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)
HAWKES = ch.Hawkes(sigma=0.2, intensity0=1.0, decay=6, base_intensity=0.8, excitation=4, **JUMPS)
ROOT = ch.SquareRoot(kappa=2.0, theta=0.2, sigma=0.5)
DOUBLE = ch.DoubleMeanReverting(
    kappa=2.5, sigma=0.4, level0=0.25, level_kappa=1, level_theta=0.2, level_sigma=0.3
)
MODELS = [HESTON, BATES, MERTON, KOU, GAMMA, HAWKES, ROOT, DOUBLE]


def name(value):
    return type(value).__name__ if hasattr(value, "parameters") else None


def spot_of(model):
    return 100.0 if model.traded else 0.2


def fourier(model, tol=1e-8, **market):
    return ch.Pricer(model, **{"spot": spot_of(model), **market}, method=ch.Fourier(tol=tol))


def strikes_of(model, expiry, width=3.0, count=7):
    return spot_of(model) * np.exp(0.25 * min(expiry, 2) ** 0.5 * np.linspace(-width, width, count))


def assert_covers(result, truth, slack, allowed):
    """The error estimate covers the true error, and meets the tolerance."""
    np.testing.assert_array_less(np.abs(result.price - truth), result.error + slack)
    np.testing.assert_array_less(result.error, allowed)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8, 1e-11])
def test_errors_are_honest_against_closed_forms(tol):
    rng = np.random.default_rng(7)
    for _ in range(40):
        expiry, sigma = log_uniform(rng, DAY, 30), log_uniform(rng, 0.02, 0.8)
        jumps = {"jump_mean": rng.uniform(-0.3, 0.1), "jump_std": rng.choice([0, 0.01, 0.2])}
        for model in (
            ch.Merton(sigma=sigma, intensity=log_uniform(rng, 0.05, 50), **jumps),
            ch.SquareRoot(
                kappa=log_uniform(rng, 0.1, 20), theta=log_uniform(rng, 0.02, 0.5), sigma=2 * sigma
            ),
        ):
            strikes, spot = strikes_of(model, expiry, width=6)[:, None], spot_of(model)
            truth = ch.Pricer(model, spot=spot, rate=0.03, method="exact").evaluate(strikes, expiry, KINDS)
            result = fourier(model, tol, rate=0.03).evaluate(strikes, expiry, KINDS)
            assert_covers(result, truth.price, truth.error + 1e-300, tol * spot)


def test_a_transform_that_dies_and_revives_is_followed():
    """With jumps of one size, |exp K| falls to 1e-170 and comes back at u = 63."""
    model = ch.Merton(sigma=0.01, intensity=200, jump_mean=-0.1, jump_std=0.0)
    strikes = np.linspace(20, 60, 9)
    truth = ch.Pricer(model, spot=100, method="exact").price(strikes, 1.0)
    assert_covers(fourier(model, 1e-6).evaluate(strikes, 1.0), truth, 1e-11, 1e-4)


def heston_cumulant(model, p, expiry):
    v0, kappa, theta, xi, rho = map(mp.mpf, model.parameters.values())
    b = kappa - rho * xi * p
    d = mp.sqrt(b * b - xi * xi * p * (p - 1))
    g, decay = (b - d) / (b + d), mp.exp(-d * expiry)
    level = kappa * theta * ((b - d) * expiry - 2 * mp.log((1 - g * decay) / (1 - g)))
    return (level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2


@pytest.mark.parametrize(
    ("expiry", "strike", "shift", "reach"),
    [(DAY, 80, -800, 1500), (DAY, 112, 1800, 3000), (0.25, 250, 50, 600)],
)
def test_heston_keeps_its_digits_far_from_the_money(expiry, strike, shift, reach):
    def integrand(u):
        p = mp.mpc(shift, u)
        return (
            mp.exp(heston_cumulant(HESTON, p, expiry) - (p - 1) * mp.log(mp.mpf(strike) / 100)) / p / (p - 1)
        ).real

    with mp.workdps(25):
        step = mp.mpf(reach) / 600
        truth = float(
            100 * step / mp.pi * (integrand(0) / 2 + mp.fsum(integrand(step * n) for n in range(1, 601)))
        )
    assert truth < 1e-10
    result = fourier(HESTON).evaluate(strike, expiry, "put" if shift < 0 else "call")
    assert_covers(result, truth, 1e-12 * truth, 1e-8 * truth)


def test_heston_and_bates_agree_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.03, 0.01)
    )
    market, rng = (rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100.0))), np.random.default_rng(3)
    for days in (1, 7, 90, 700, 3650, 10950) * 3:
        values = [log_uniform(rng, *span) for span in ((0.01, 0.3), (0.2, 6), (0.01, 0.2), (0.1, 1.5))]
        given = dict(zip(HESTON.parameters, [*values, rng.uniform(-0.9, 0.6)], strict=True))
        heston = ql.HestonModel(ql.HestonProcess(*market, *given.values()))
        bates = ql.BatesModel(ql.BatesProcess(*market, *given.values(), 0.6, *JUMPS.values()))
        for model, engine in (
            (ch.Heston(**given), ql.AnalyticHestonEngine(heston, 1e-12, 100_000)),
            (BATES.replace(**given), ql.BatesEngine(bates, 1e-12, 100_000)),
        ):
            strikes, truth = strikes_of(model, days / 365, count=3), []
            for strike in strikes:
                payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
                option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
                option.setPricingEngine(engine)
                truth.append(option.NPV())
            for tol in (1e-6, 1e-10):
                result = fourier(model, tol, rate=0.03, dividend=0.01).evaluate(strikes, days / 365)
                assert_covers(result, truth, 1e-9, 100 * tol)


@pytest.mark.parametrize("kappa", [0.0, 1e-12, 1e-5, 1.5])
@pytest.mark.parametrize("xi", [0.0, 1e-200, 1e-13])
def test_heston_without_vol_of_vol_is_black_scholes(kappa, xi):
    for expiry in (DAY, 30):
        vol = (0.05 - 0.01 * special.exprel(-kappa * expiry)) ** 0.5
        vols = fourier(HESTON.replace(kappa=kappa, xi=xi), 1e-12).implied_vol(
            strikes_of(HESTON, expiry), expiry
        )
        np.testing.assert_allclose(vols, vol, rtol=1e-9)


@pytest.mark.parametrize("expiry", [DAY, 1.0, 30])
def test_heston_at_full_correlation_is_a_function_of_the_variance(expiry):
    """With rho = 1 and kappa = xi / 2, log(S / F) = (v - v0 - kappa theta T) / xi."""
    model, strikes = HESTON.replace(rho=1.0, kappa=0.25), strikes_of(HESTON, expiry)
    levels = 0.04 + 0.25 * 0.05 * expiry + 0.5 * np.log(strikes / 100)
    variance = ch.Pricer(ch.SquareRoot(kappa=0.25, theta=0.05, sigma=0.5), spot=0.04, method="exact")
    truth = variance.price(np.maximum(levels, 0), expiry, "digital_call")
    assert_covers(
        fourier(model).evaluate(strikes, expiry, "digital_call"), np.where(levels > 0, truth, 1), 1e-13, 1e-6
    )


@pytest.mark.parametrize("expiry", [DAY, 7 * DAY, 0.1, 2.0])
def test_variance_gamma_is_black_scholes_on_a_gamma_clock(expiry):
    """At one day the transform decays as u^-0.027."""
    sigma, nu, theta = GAMMA.parameters.values()
    strikes = np.array([[70.0], [99.0], [100.0], [100.5], [115.0]])
    step = 1 / 16
    log_clock = np.log(nu) + np.arange(-120, 6, step)
    clock = np.exp(log_clock)
    weights = step * np.exp(stats.gamma.logpdf(clock, expiry / nu, scale=nu) + log_clock)
    start = 100 * (1 - theta * nu - sigma**2 * nu / 2) ** (expiry / nu)
    width = sigma * clock**0.5
    d = (np.log(start / strikes) + theta * clock) / width
    paid = start > strikes
    digital = paid[:, 0] + (special.ndtr(d) - paid) @ weights
    grown = np.exp(theta * clock + width**2 / 2) * special.ndtr(d + width)
    asset = start * (paid[:, 0] + (grown - paid) @ weights)
    pricer = fourier(GAMMA, 1e-10)
    truths = np.array([asset - strikes[:, 0] * digital, digital, asset]).T
    assert_covers(pricer.evaluate(strikes, expiry, KINDS[::2]), truths, 1e-12, 1e-8)
    density = stats.norm.pdf(d) / (width * strikes) @ weights
    np.testing.assert_allclose(fourier(GAMMA).density(strikes[:, 0], expiry), density, rtol=1e-8)


def solve(rates, start, expiry):
    def flat(_, state):
        return np.concatenate(rates(*np.split(state, len(start))))

    end = integrate.solve_ivp(flat, (0, expiry), np.concatenate(start), "DOP853", rtol=1e-12, atol=1e-14).y[
        :, -1
    ]
    return np.split(end, len(start))


@pytest.mark.parametrize("expiry", [0.05, 5.0])
def test_hawkes_agrees_with_another_solver(expiry):
    step = 0.08
    p = 0.5 + 1j * step * (np.arange(int(40 / expiry**0.5 / step)) + 0.5)
    moment, compensator = np.exp(-0.1 * p + 0.15**2 * p * p / 2), np.expm1(-0.1 + 0.15**2 / 2)
    a, b = solve(
        lambda _, b: (4.8 * b, moment / (1 - 4 * b) - 1 - p * compensator - 6 * b), (0 * p, 0 * p), expiry
    )
    transform, strikes = np.exp(a + b + 0.02 * expiry * p * (p - 1)), strikes_of(HAWKES, expiry)
    truth = 100 + 100 * step / np.pi * ((strikes[:, None] / 100) ** (1 - p) @ (transform / p / (p - 1))).real
    for tol in (1e-5, 1e-8, 1e-11):
        assert_covers(fourier(HAWKES, tol).evaluate(strikes, expiry), truth, 1e-11, 100 * tol)


@pytest.mark.parametrize("expiry", [DAY, 1.0, 30])
@pytest.mark.parametrize("sigma", [0.3, 2.0])
def test_a_level_that_stands_still_leaves_the_square_root(expiry, sigma):
    """Through the differential equations, and at sigma = 2 far from Feller's condition."""
    model, root = (
        DOUBLE.replace(sigma=sigma, level_kappa=0, level_sigma=0),
        ROOT.replace(kappa=2.5, theta=0.25, sigma=sigma),
    )
    strikes, closed = strikes_of(model, expiry)[:, None], ch.Pricer(root, spot=0.2, method="exact")
    truth = closed.evaluate(strikes, expiry, KINDS)
    assert_covers(fourier(model).evaluate(strikes, expiry, KINDS), truth.price, truth.error, 0.2e-8)
    assert fourier(model).forward(expiry) == pytest.approx(closed.forward(expiry), rel=1e-13)
    np.testing.assert_allclose(
        fourier(model).density(strikes, expiry), closed.density(strikes, expiry), rtol=1e-7
    )


def test_kou_stays_inside_its_strip():
    """Far out the call is the residue of the pole at eta_up, beyond which the formula for K is finite but false."""
    model, expiry, k = KOU.replace(intensity=1e-4), DAY, np.array([0.5, 2.0, 4.0])
    one_jump = 1e-4 * expiry * 0.4 * np.exp(0.02 * expiry * 20 - 4 * k) / 4
    np.testing.assert_allclose(fourier(model).price(100 * np.exp(k), expiry), 100 * one_jump, rtol=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        HESTON.replace(xi=0.0, theta=0.04),
        BATES.replace(intensity=0.0, jump_std=0.02),
        HESTON.replace(kappa=0.0),
        HESTON.replace(kappa=0.0, xi=0.0),
    ],
    ids=name,
)
def test_greeks_are_derivatives_of_the_price(model):
    cases = list(zip((DAY, 0.3, 0.7, 1.5, 2.5, 4.0), KINDS, strict=True))
    costly = model in (HAWKES, DOUBLE)
    fine = ch.Fourier(tol=1e-11 if costly else 1e-13)
    for expiry, kind in cases[::2] if costly else cases:
        market = {"spot": spot_of(model), "rate": RATES if expiry > 0.5 else 0.03, "dividend": 0.01}
        assert_greeks(
            model, market, "fourier", fine, strikes_of(model, expiry, 1.5, 4), expiry, kind, step=5e-4
        )


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_calibration_gets_the_same_price_and_sensitivities(model):
    pricer, strikes = fourier(model, rate=0.03), strikes_of(model, 0.4)
    price, *slopes = pricer._gradient(strikes, 0.4, "put")
    np.testing.assert_allclose(price, pricer.price(strikes, 0.4, "put"), rtol=0, atol=1e-8 * pricer.spot)
    for slope, full in zip(slopes, pricer.greeks(strikes, 0.4, "put").parameters.values(), strict=True):
        np.testing.assert_allclose(slope, full, rtol=0, atol=1e-5 * np.abs(full).max())


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_a_price_does_not_depend_on_its_neighbours(model):
    strikes = strikes_of(model, 0.02, width=12, count=11)
    for kind in ("call", "digital_put"):
        alone = [fourier(model).price(strike, 0.02, kind) for strike in strikes]
        assert fourier(model).price(strikes, 0.02, kind).tolist() == alone


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_extreme_strikes_give_their_limits(model):
    pricer = fourier(model)
    mean = pricer.forward(1.0)
    prices = pricer.price([[1e-300], [1e-30], [1e30], [1e300]], 1.0, ["call", "digital_call", "asset_put"])
    np.testing.assert_allclose(
        prices, [[mean, 1, 0]] * 2 + [[0, 0, mean]] * 2, rtol=0, atol=1e-8 * pricer.spot
    )


def test_curves_act_through_the_forward_and_the_discount_factor():
    flat = fourier(HESTON, rate=RATES.zero_rate(2.0)).evaluate(110, 2.0)
    assert fourier(HESTON, rate=RATES).evaluate(110, 2.0) == flat


def test_a_law_with_no_spread_is_its_payoff():
    pricer = fourier(HESTON.replace(v0=0.0, theta=0.0))
    np.testing.assert_allclose(pricer.price([90, 100, 110], 1.0), [10, 0, 0], atol=1e-6)
    with pytest.warns(ch.AccuracyWarning):
        pricer.density(100, 1.0)


def test_a_greek_that_does_not_exist_is_not_a_number():
    with pytest.warns(ch.AccuracyWarning, match="first at strike 100"):
        greeks = fourier(HESTON.replace(v0=0.0, theta=0.0)).greeks([90, 100, 110], 1.0)
    np.testing.assert_allclose(greeks.gamma, [0, np.nan, 0], atol=1e-12)


@pytest.mark.parametrize("model", [*MODELS[:5], ROOT], ids=name)
def test_absurd_parameters_give_a_possible_price_or_a_large_error(model):
    rng, spot = np.random.default_rng(11), spot_of(model)
    for _ in range(40):
        chosen = rng.choice(list(model.parameters), 2)
        factors = rng.choice([0, 1e-300, 1e-30, 1e-8, 1e4, 1e12, 1e200], 2)
        try:
            pricer = fourier(
                model.replace(**{n: model.parameters[n] * f for n, f in zip(chosen, factors, strict=True)})
            )
        except ch.InputError:
            continue
        strikes, expiry = spot * np.array([1e-6, 0.9, 1.0, 1e6]), rng.choice([1e-200, 1e-9, 1.0, 1e3])
        (puts, probabilities), errors = pricer._evaluate_quietly(strikes, expiry, [["put"], ["digital_put"]])
        outside = np.abs([puts - np.clip(puts, 0, strikes), probabilities - np.clip(probabilities, 0, 1)])
        assert np.all((outside <= errors) | ~np.isfinite(errors)), (pricer, expiry)


def test_a_model_that_is_neither_affine_nor_reducible_is_refused():
    with pytest.raises(ch.InputError, match="not affine"):
        fourier(ch.DoubleLognormalVix(**ch.DoubleLognormalVix.typical), spot=0.2)
