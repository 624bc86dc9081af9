"""Models with no formula whose transform solves an equation in one variable."""

import mpmath
import numpy as np
import pytest
from scipy import special

import charlier as ch
from support.bumping import KINDS, slope

POSITIVE, REAL = (0, None), (None, None)
MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
STRIKES = np.array([60.0, 85.0, 100.0, 112.0, 150.0])
EXPIRIES = np.array([[0.02], [0.4], [3.0]])
SABR = ch.SABR(alpha=2, beta=0.5, nu=0.6, rho=-0.4)
GARCH = ch.GarchDiffusion(**ch.GarchDiffusion.typical)
JUMPS = {"distribution": "normal", "intensity": 0.5, "mean": -0.1, "std": 0.15}


def stochastic_vol(name, start, drift, noise, vol, rho, **more):
    return ch.define_model(
        name,
        state={"S": "spot", "y": start},
        drift=["(rate - dividend) * S", drift],
        volatility=[f"({vol}) * S", noise],
        correlation={("S", "y"): rho},
        parameters={},
        **more,
    )()


def fourier(model, tol=1e-8, **market):
    return ch.Pricer(model, **(market or MARKET), method=ch.Fourier(tol=tol))


def assert_covered(result, truth, slack):
    assert np.all(np.abs(result.price - truth) <= result.error + slack)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("jumps", [None, JUMPS])
def test_stein_stein_about_zero_is_heston(kind, jumps):
    """The square of an Ornstein-Uhlenbeck volatility with no mean is a square-root variance."""
    model = stochastic_vol("Stein", 0.25, "-1.2 * y", 0.3, "y", -0.6, domain={"y": REAL}, jumps=jumps)
    square = {"v0": 0.0625, "kappa": 2.4, "theta": 0.09 / 2.4, "xi": 0.6, "rho": -0.6}
    affine = ch.Bates(**square, intensity=0.5 if jumps else 0.0, jump_mean=-0.1, jump_std=0.15)
    truth = fourier(affine, 1e-12).price(STRIKES, EXPIRIES, kind)
    assert_covered(fourier(model, 1e-7).evaluate(STRIKES, EXPIRIES, kind), truth, 1e-10)


def test_three_halves_matches_its_hypergeometric_transform():
    v0, kappa, theta, xi, rho, expiry = 0.05, 20.0, 0.06, 5.0, -0.7, 1.0
    model = stochastic_vol("M32", v0, f"{kappa} * y * ({theta} - y)", f"{xi} * y**1.5", "sqrt(y)", rho)
    z = 2 * kappa * theta / (xi**2 * v0 * np.expm1(kappa * theta * expiry))

    def moment(p):
        half = 0.5 + (kappa - rho * xi * p) / xi**2
        a = np.sqrt(half**2 + (p - p * p) / xi**2) - half
        c = 2 * (a + half) + 1
        return complex(mpmath.gamma(c - a) / mpmath.gamma(c) * z**a * mpmath.hyp1f1(a, c, -z))

    u = 0.12 * (np.arange(900) + 0.5)
    terms = np.array([moment(0.5 + 1j * each) for each in u]) / (u * u + 0.25)
    integral = 0.12 / np.pi * (np.exp(1j * np.outer(np.log(100 / STRIKES), u)) @ terms).real
    result = fourier(model, spot=100).evaluate(STRIKES, expiry)
    assert_covered(result, 100 - np.sqrt(100 * STRIKES) * integral, 2e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda: stochastic_vol(
            "M42", 0.04, "3 * (0.04 - y)", "0.25 * sqrt(y)", "0.8 * sqrt(y) + 0.006 / sqrt(y)", -0.6
        ),
        lambda: stochastic_vol("Scott", -1.6, "2 * (-1.7 - y)", 0.8, "exp(y)", -0.5, domain={"y": REAL}),
        lambda: SABR.replace(alpha=20, beta=0.0),
        lambda: SABR.replace(alpha=0.2, beta=1.0),
        lambda: ch.NormalSABR(alpha=20, nu=0.5, rho=0.3),
    ],
    ids=["four halves", "Scott", "absorbed", "lognormal", "normal"],
)
def test_the_grid_in_two_factors_agrees(make):
    model = make()
    grid = ch.Pricer(model, **MARKET, method=ch.FiniteDifference(1e-6)).evaluate(STRIKES, 1.0, "put")
    assert_covered(fourier(model, 1e-7).evaluate(STRIKES, 1.0, "put"), grid.price, grid.error)


@pytest.mark.parametrize("beta", [0.0, 0.3, 0.8])
def test_sabr_with_a_still_volatility_is_cev(beta):
    sigma = 0.3 * 100 ** (1 - beta)
    model, exact = ch.SABR(alpha=sigma, beta=beta, nu=0, rho=0), ch.CEV(sigma=sigma, beta=beta)
    truth = ch.Pricer(exact, **MARKET, method="exact").price(STRIKES, 4 * EXPIRIES, "put")
    assert fourier(model, 1e-6).price(STRIKES, 4 * EXPIRIES, "put") == pytest.approx(truth, abs=1e-4)


def test_far_strikes_keep_their_vols():
    model = stochastic_vol("Stein", 0.25, "-1.2 * y", 0.1, "y", -0.3, domain={"y": REAL})
    heston = ch.Heston(v0=0.0625, kappa=2.4, theta=0.01 / 2.4, xi=0.2, rho=-0.3)
    strikes = 100 * np.exp(0.25 * np.sqrt(0.1) * np.array([-10.0, -8.0, -6.0, 6.0]))
    vols = ch.Pricer(model, **MARKET).implied_vol(strikes, 0.1)
    assert vols == pytest.approx(ch.Pricer(heston, **MARKET).implied_vol(strikes, 0.1), abs=1e-4)


@pytest.mark.parametrize("rho", [-0.95, 0.95])
def test_sabr_at_ten_years_and_a_strong_correlation_needs_no_grid(rho):
    model = ch.SABR(alpha=2, beta=0.5, nu=0.4, rho=rho)
    result = ch.Pricer(model, spot=100).evaluate(STRIKES, 10.0, "put")
    assert set(result.method) == {"fourier"}
    simulated = ch.Pricer(model, spot=100, method=ch.MonteCarlo(paths=2**14))._evaluate_quietly(
        STRIKES, 10.0, "put"
    )
    assert np.all(np.abs(result.price - simulated[0]) < 4 * simulated[1])


@pytest.mark.parametrize("kind", ["call", "digital_put", "asset_call"])
@pytest.mark.parametrize(
    ("model", "market"),
    [
        (SABR, MARKET),
        (GARCH, MARKET),
        (ch.NormalSABR(alpha=20, nu=0.5, rho=0.3), MARKET),
        (ch.ShiftedSABR(alpha=1.8, beta=0.5, nu=0.5, rho=-0.2, shift=25), MARKET),
    ],
    ids=lambda value: type(value).__name__,
)
def test_greeks_are_the_slopes_of_prices(model, market, kind):
    def price(model=model, expiry=0.8, **changes):
        pricer = fourier(model, 1e-9, **market | changes)
        return pricer._evaluate_quietly(STRIKES, expiry, kind)[0]

    greeks = ch.Pricer(model, **market).greeks(STRIKES, 0.8, kind)
    pairs = {
        "delta": (greeks.delta, slope(lambda h: price(spot=100 + h), 0.5)),
        "gamma": (greeks.gamma, (price(spot=100.2) - 2 * price() + price(spot=99.8)) / 0.04),
        "theta": (greeks.theta, -slope(lambda h: price(expiry=0.8 + h), 0.02)),
        "rho": (greeks.rho, slope(lambda h: price(rate=0.03 + h), 0.005)),
    }
    for name, value in model.parameters.items():
        bumped = slope(lambda h, n=name, v=value: price(model.replace(**{n: v + h})), 0.01 * abs(value))
        pairs[name] = greeks.parameters[name], bumped
    for name, (exact, bumped) in pairs.items():
        assert exact == pytest.approx(bumped, abs=1e-3 * np.abs(bumped).max()), name


@pytest.mark.parametrize("model", [SABR, GARCH, ch.Hawkes(**ch.Hawkes.typical)], ids=repr)
def test_a_price_does_not_depend_on_what_was_priced_before(model):
    used = ch.Pricer(model, **MARKET)
    used.price(STRIKES, np.linspace(0.2, 3, 9)[:, None])
    used.price(STRIKES, 0.77, spot=101.0)
    assert used.price(97.0, 0.77) == ch.Pricer(model, **MARKET).price(97.0, 0.77)
    assert used.price(97.0, 0.77, spot=100.5) == ch.Pricer(model, **MARKET).price(97.0, 0.77, spot=100.5)


@pytest.mark.parametrize("spot", [99.0, 101.0, 130.0])
def test_a_moved_spot_reads_the_same_solution(spot):
    moved = ch.Pricer(SABR, **MARKET).evaluate(STRIKES, EXPIRIES, spot=spot)
    assert_covered(moved, fourier(SABR, **MARKET | {"spot": spot}).price(STRIKES, EXPIRIES), 1e-6)


def test_a_shift_moves_the_whole_law():
    shifted = ch.Pricer(ch.ShiftedSABR(**SABR.parameters, shift=110), spot=-10)
    assert shifted.price(STRIKES - 110, 2.0) == pytest.approx(
        ch.Pricer(SABR, spot=100).price(STRIKES, 2.0), abs=2e-4
    )
    assert shifted.price([-110.0, -120.0], 2.0) == pytest.approx([100.0, 110.0], abs=1e-9)
    assert shifted.price(-120.0, 2.0, "put") == 0


def test_bachelier_and_normal_vols():
    strikes = np.array([-0.02, -0.004, 0.0, 0.015])
    pricer = ch.Pricer(ch.Bachelier(sigma=0.008), spot=-0.004, rate=0.02)
    z = (-0.004 - strikes) / 0.016
    call = np.exp(-0.08) * 0.016 * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    assert pricer.price(strikes, 4.0) == pytest.approx(call, rel=1e-12)
    assert pricer.implied_normal_vol(strikes, 4.0) == pytest.approx(0.008, rel=1e-9)
    still = ch.Pricer(ch.NormalSABR(alpha=0.008, nu=0, rho=0), spot=-0.004, rate=0.02)
    assert still.implied_normal_vol(strikes, 4.0) == pytest.approx(0.008, rel=1e-5)


@pytest.mark.parametrize(("rho", "nu", "expiry"), [(-1, 1.9, 1.1), (1, 1.0, 0.25), (-1, 0.4, 2.0)])
def test_normal_sabr_with_one_noise_is_a_shifted_lognormal(rho, nu, expiry):
    """The forward moves by rho / nu times the change in its volatility."""
    model, strikes = ch.NormalSABR(alpha=20, nu=nu, rho=rho), np.linspace(70, 130, 25)
    result = fourier(model, 1e-6, spot=100).evaluate(strikes, expiry)
    level = 20 / nu + rho * (strikes - 100)
    lognormal = ch.Pricer(ch.BlackScholes(sigma=nu), spot=20 / nu)
    truth = lognormal.price(np.maximum(level, 0), expiry, "call" if rho > 0 else "put")
    assert_covered(result, truth + np.maximum(-rho * level, 0) * (rho > 0), 1e-10)


@pytest.mark.parametrize(("beta", "nu", "expiry"), [(1, 1.9, 1.15), (0.55, 1.3, 0.3), (0.1, 0.5, 10)])
def test_sabr_with_one_noise_ends_at_its_edge(beta, nu, expiry):
    """At rho = -1 the price rises only as its volatility falls, so it cannot pass a level."""
    edge = np.exp(0.22 / nu) if beta == 1 else (1 + (1 - beta) * 0.22 / nu) ** (1 / (1 - beta))
    pricer = ch.Pricer(ch.SABR(alpha=0.22, beta=beta, nu=nu, rho=-1), spot=1)
    result = pricer.evaluate(edge * np.array([1, 1.002, 1.05, 1.5]), expiry)
    assert np.all(result.method == "fourier")
    assert_covered(result, 0.0, 0.0)
    assert pricer.price(0.5 * (1 + edge), expiry) > 1e-3


def test_greeks_with_one_noise_are_the_slopes_of_prices():
    def price(spot=1.0, nu=1.2):
        return fourier(ch.SABR(alpha=0.3, beta=0.6, nu=nu, rho=-1), spot=spot).price([0.8, 1.0, 1.2], 1.0)

    pricer = fourier(ch.SABR(alpha=0.3, beta=0.6, nu=1.2, rho=-1), 1e-7, spot=1.0)
    greeks, step = pricer.greeks([0.8, 1.0, 1.2], 1.0), 2e-3
    up, down = price(spot=1 + step), price(spot=1 - step)
    np.testing.assert_allclose(greeks.delta, (up - down) / (2 * step), atol=1e-4)
    np.testing.assert_allclose(greeks.gamma, (up - 2 * price() + down) / step**2, rtol=3e-3)
    by_nu = (price(nu=1.2 + step) - price(nu=1.2 - step)) / (2 * step)
    np.testing.assert_allclose(greeks.parameters["nu"], by_nu, atol=1e-5)
    np.testing.assert_allclose(pricer.price([0.8, 1.0, 1.2], 1.0, spot=1 + step), up, atol=1e-7)
