"""Properties of the small-time and adjoint series, and their convergence to exact prices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import charlier as ch
from support import cases
from support.cases import KINDS
from support.exact_formulas import black, cev_call, cev_density

PAIRS = [(name, method) for method in ("small_time", "adjoint") for name in cases.having(method)]
METHODS = {"small_time": ch.SmallTime, "adjoint": ch.Adjoint}
HESTON = ch.Heston(v0=0.04, kappa=1.15, theta=0.05, xi=0.3, rho=-0.4)

# Identities hold at low orders and far strikes too, where a series warns that it is not accurate.
pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")


def compiled_orders(name, method):
    return range(cases.BUILT_IN[name]._info.orders[method][0] + 1)


@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_parity_and_terms_at_every_order(name, method):
    expiry, discount = 0.1, np.exp(-0.003)
    top = cases.pricer(name, METHODS[method](compiled_orders(name, method)[-1]))
    strikes, kinds = cases.strikes_about(top, expiry), np.array(KINDS)[:, None]
    partial_sums = np.cumsum(top.terms(strikes, expiry, kinds), axis=0)
    close = {"abs": 1e-12 * max(top.spot, 1), "rel": 0}
    for order in compiled_orders(name, method):
        pricer = cases.pricer(name, METHODS[method](order))
        prices = pricer.price(strikes, expiry, kinds)
        call, put, cash_call, cash_put, asset_call, asset_put = prices
        assert prices == pytest.approx(partial_sums[order], **close)
        assert call - put == pytest.approx(discount * (pricer.forward(expiry) - strikes), **close)
        assert cash_call + cash_put == pytest.approx(discount, **close)
        assert asset_call - strikes * cash_call == pytest.approx(call, **close)
        assert strikes * cash_put - asset_put == pytest.approx(put, **close)


@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_digitals_and_density_are_derivatives_in_the_strike(name, method):
    pricer, expiry = cases.pricer(name, method), 0.1
    strikes, step = cases.strikes_about(pricer, expiry), 1e-6 * pricer.spot

    def slope(kind):
        return (pricer.price(strikes + step, expiry, kind) - pricer.price(strikes - step, expiry, kind)) / (
            2 * step
        )

    assert slope("put") == pytest.approx(pricer.price(strikes, expiry, "digital_put"), abs=1e-8)
    assert slope("digital_put") * np.exp(0.003) == pytest.approx(pricer.density(strikes, expiry), rel=1e-6)


@pytest.mark.parametrize("name", cases.having("adjoint"))
def test_adjoint_density_keeps_mass_and_forward_at_every_order(name):
    for order in compiled_orders(name, "adjoint"):
        pricer = cases.pricer(name, ch.Adjoint(order))
        logs = np.linspace(-3, 3, 3001)
        levels = pricer.spot * np.exp(logs)
        weights = pricer.density(levels, 0.25) * levels * (logs[1] - logs[0])
        assert weights.sum() == pytest.approx(1, abs=1e-11)
        assert weights @ levels == pytest.approx(
            pricer.spot * np.exp(0.005 * (name != "QuadraticVolatility")), rel=1e-11
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "model",
    [
        ch.BlackScholes(sigma=0.3),
        ch.CEV(sigma=0.3, beta=1),
        ch.Heston(v0=0.09, kappa=2, theta=0.09, xi=0, rho=-1),
        ch.SABR(alpha=0.3, beta=1, nu=0, rho=1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_constant_volatility_is_black_scholes(model, kind):
    strikes = np.geomspace(10, 1000, 21)
    expected = np.exp(-0.05) * black(100 * np.exp(0.05), strikes, 0.3, kind)
    assert ch.Pricer(model, spot=100, rate=0.05, method=ch.Adjoint(6)).price(
        strikes, 1, kind
    ) == pytest.approx(expected, rel=1e-11)
    series = ch.Pricer(model, spot=100, rate=0.05, method=ch.SmallTime(8)).price(strikes[9:12], 1, kind)
    assert series == pytest.approx(expected[9:12], abs=2e-5)


@pytest.mark.parametrize("method", [ch.SmallTime(10), ch.Adjoint(10)], ids=lambda method: method.name)
def test_cev_density_is_the_bessel_density(method):
    levels = np.linspace(60, 150, 19)
    density = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, method=method).density(levels, 0.5)
    assert density == pytest.approx(cev_density(2, 0.5, 100, levels, 0.5), abs=1e-10)


@pytest.mark.parametrize("order", range(7))
def test_small_time_error_falls_at_its_order(order):
    """Li's proposition 2."""
    pricer = ch.Pricer(ch.CEV(sigma=1.2, beta=0.7), spot=100, rate=0.05, method=ch.SmallTime(order))

    def error(expiry):
        strikes = 100 + 30 * np.sqrt(expiry) * np.linspace(-2, 2, 9)
        return np.abs(pricer.price(strikes, expiry) - cev_call(1.2, 0.7, 100, strikes, expiry, 0.05)).max()

    assert np.log(error(0.2) / error(0.05)) / np.log(4) == pytest.approx((order + 2) / 2, abs=0.2)


def test_square_root_is_noncentral_chi_squared():
    kappa, theta, sigma, spot, expiry = 4, 0.2, 0.2, 0.25, 0.02
    scale = sigma**2 * -np.expm1(-kappa * expiry) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, spot * np.exp(-kappa * expiry) / scale, scale=scale)
    pricer = ch.Pricer(
        ch.SquareRoot(kappa=kappa, theta=theta, sigma=sigma), spot=spot, method=ch.SmallTime(10)
    )
    strikes = np.linspace(0.21, 0.28, 8)
    assert pricer.price(strikes, expiry, "digital_call") == pytest.approx(law.sf(strikes), abs=1e-7)
    assert pricer.forward(expiry) == pytest.approx(law.mean(), abs=1e-10)


def test_quadratic_volatility_is_black_scholes_in_the_ratio_to_its_barriers():
    """Ingersoll: (X - l) / (u - X) is lognormal when u - X is the numeraire."""
    sigma, lower, upper, spot = 0.4, -20, 250, 100
    pricer = ch.Pricer(
        ch.QuadraticVolatility(sigma=sigma, lower=lower, upper=upper), spot=spot, method=ch.SmallTime(10)
    )
    strikes = np.linspace(60, 140, 9)
    ratios = [(level - lower) / (upper - level) for level in (spot, strikes)]
    expected = (upper - spot) * (upper - strikes) / (upper - lower) * black(*ratios, sigma * np.sqrt(0.25))
    assert pricer.price(strikes, 0.25) == pytest.approx(expected, abs=1e-8)


@given(
    st.floats(0.1, 0.5),
    st.floats(0, 0.9),
    st.floats(0.02, 5),
    st.integers(0, 10),
    st.sampled_from(list(METHODS)),
)
def test_the_estimate_covers_the_error(vol, beta, expiry, order, method):
    sigma = vol * 100 ** (1 - beta)
    strikes = 100 * np.exp(vol * np.sqrt(expiry) * np.linspace(-3, 3, 13))
    result = ch.Pricer(
        ch.CEV(sigma=sigma, beta=beta), spot=100, rate=0.02, method=METHODS[method](order)
    ).evaluate(strikes, expiry)
    assert (
        np.abs(result.price - cev_call(sigma, beta, 100, strikes, expiry, 0.02)) <= result.error + 1e-10
    ).all()


def test_absorption_counts_in_the_estimate():
    """With beta = 0 and no growth every correction is zero, yet the price is wrong near the boundary."""
    result = ch.Pricer(ch.CEV(sigma=30, beta=0), spot=100, method="small_time").evaluate(10.0, 2.0)
    assert 1e-2 < abs(result.price - cev_call(30, 0, 100, 10.0, 2.0)) < result.error


@given(st.floats(1e-6, 1e6), st.sampled_from(list(METHODS)))
def test_prices_scale_with_the_spot(scale, method):
    strikes = np.array([0.9, 1.0, 1.1])
    unit, scaled = (
        ch.Pricer(HESTON, spot=s, rate=0.02, method=method).price(s * strikes, 0.1) / s for s in (1, scale)
    )
    assert scaled == pytest.approx(unit, rel=1e-10)


@pytest.mark.parametrize("name", ["Heston", "GarchDiffusion", "SABR", "DoubleLognormalVix"])
@pytest.mark.parametrize("rho", [-1, 1])
def test_perfect_correlation_is_the_limit(name, rho):
    at, near = (
        cases.pricer(name, "small_time", cases.typical(name).replace(rho=rho * s)) for s in (1, 1 - 1e-10)
    )
    assert at.price(at.spot, 0.02) == pytest.approx(near.price(at.spot, 0.02), rel=1e-8)


def test_far_tails_keep_their_digits():
    pricer = ch.Pricer(ch.BlackScholes(sigma=0.2), spot=100, method="adjoint")
    assert pricer.implied_vol([1, 10, 1000, 50_000], 1) == pytest.approx(0.2, rel=1e-13)
    for method in METHODS:
        assert ch.Pricer(HESTON, spot=100, method=method).price(
            [1e-200, 1e200], 1e-3, ["put", "call"]
        ).tolist() == [0, 0]


@pytest.mark.parametrize(("method", "order"), [("small_time", 16), ("adjoint", 14)])
def test_orders_above_the_compiled_ones(method, order):
    strikes, model = np.linspace(60, 150, 7), ch.CEV(sigma=3, beta=0.5)
    high, compiled = (ch.Pricer(model, spot=100, rate=0.03, method=METHODS[method](n)) for n in (order, 10))
    assert high.terms(strikes, 1)[:11] == pytest.approx(compiled.terms(strikes, 1), abs=1e-12)
    errors = [
        np.abs(p.price(strikes, 1) - cev_call(3, 0.5, 100, strikes, 1, 0.03)).max() for p in (high, compiled)
    ]
    assert errors[0] < errors[1] / 10


@pytest.mark.parametrize("method", METHODS)
def test_two_factors_above_the_compiled_orders(method):
    strikes = np.linspace(90, 110, 5)
    true = ch.Pricer(HESTON, spot=100, method=ch.Fourier(1e-12)).price(strikes, 0.05)
    errors = [
        np.abs(ch.Pricer(HESTON, spot=100, method=METHODS[method](n)).price(strikes, 0.05) - true).max()
        for n in (6, 12)
    ]
    assert errors[1] < errors[0] / 50


class TestSteps:
    MODEL = ch.CEV(sigma=0.3, beta=0.5)

    def pricer(self, steps):
        return ch.Pricer(self.MODEL, spot=1, method=ch.Adjoint(4, steps))

    def test_the_error_falls_with_the_steps(self):
        results = [self.pricer(steps).evaluate(1.0, 30.0) for steps in (1, 2, 4, 8, 16, 64)]
        errors = [abs(result.price - cev_call(0.3, 0.5, 1, 1.0, 30)) for result in results]
        assert errors == sorted(errors, reverse=True)
        assert errors[0] == pytest.approx(2e-3, rel=0.1)
        assert errors[1] < 1e-4
        assert errors[-1] < 1e-5
        assert all(error < result.error for error, result in zip(errors, results, strict=True))

    def test_the_absorbed_mass_is_kept(self):
        pricer, absorbed = self.pricer(16), np.exp(-2 / (0.09 * 30))
        alive = integrate.quad(
            lambda x: pricer.density(np.exp(x), 30) * np.exp(x), -12, 5, limit=200, epsabs=1e-6
        )[0]
        assert alive == pytest.approx(1 - absorbed, abs=2e-3)
        strikes = np.array([0.05, 0.5, 1, 3, 8])
        calls, puts = pricer.price(strikes, 30, [["call"], ["put"]])
        assert calls == pytest.approx(cev_call(0.3, 0.5, 1, strikes, 30), abs=5e-5)
        assert calls - puts == pytest.approx(1 - strikes, abs=1e-13)
        assert pricer.terms(strikes, 30).sum(axis=0) == pytest.approx(calls, abs=1e-14)

    @pytest.mark.parametrize("name", ["BlackScholes", "CEV", "QuadraticVolatility", "QuadraticVariance"])
    def test_steps_agree_with_auto(self, name):
        split, auto = cases.pricer(name, ch.Adjoint(6, 8)), cases.pricer(name)
        strikes = cases.strikes_about(auto, 2.0)
        assert split.price(strikes, 2.0) == pytest.approx(auto.price(strikes, 2.0), abs=5e-6 * auto.spot)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: cases.pricer("SquareRoot", "adjoint"),
            "not a positive traded asset. These do: auto, small_time",
        ),
        (lambda: cases.pricer("GarchVix", "adjoint"), "not a positive traded asset"),
        (
            lambda: cases.pricer("CEV", "adjoint", ch.QuadraticVolatility(sigma=1, lower=-1, upper=200)),
            "positive traded",
        ),
        (lambda: cases.pricer("Heston", ch.Adjoint(steps=2)), "steps must .* be 1 with more"),
        (lambda: ch.Adjoint(steps=0), "steps must be a whole number from 1 to 1024"),
    ],
)
def test_adjoint_refusals(build, message):
    with pytest.raises(ch.InputError, match=message):
        build()
