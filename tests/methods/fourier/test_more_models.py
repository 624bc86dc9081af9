"""CGMY, NIG and rough Heston. The reference rows and the sweep hold their prices too."""

import numpy as np
import pytest
import QuantLib as ql

import charlier as ch

MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
ROUGH = {"v0": 0.04, "kappa": 0.3, "theta": 0.05, "xi": 0.4, "rho": -0.7}
STRIKES = np.array([70.0, 95.0, 100.0, 110.0, 130.0])


def test_cgmy_is_variance_gamma_at_zero():
    c, g, m = 4.0, 9.0, 20.0
    same = ch.VarianceGamma(sigma=np.sqrt(2 * c / (g * m)), nu=1 / c, theta=c * (1 / m - 1 / g))
    prices = [
        ch.Pricer(model, **MARKET, method="fourier").price(STRIKES, 0.7)
        for model in (ch.CGMY(c=c, g=g, m=m, y=0), same)
    ]
    np.testing.assert_allclose(*prices, atol=1e-6)


@pytest.mark.parametrize("method", [ch.Fourier(1e-11), ch.Cumulant()], ids=repr)
@pytest.mark.parametrize("y", [0.0, 1.0])
def test_cgmy_and_its_slope_pass_smoothly_through_the_poles_of_gamma(y, method):
    def pricer(y):
        return ch.Pricer(ch.CGMY(c=4 * 0.05**y, g=25, m=30, y=y), **MARKET, method=method)

    def price(step):
        return ch.Pricer(pricer(y).model.replace(y=y + step), **MARKET, method=method).price(STRIKES[1:4], 4)

    slope = (price(1e-5) - price(-1e-5)) / 2e-5
    np.testing.assert_allclose(pricer(y).greeks(STRIKES[1:4], 4).parameters["y"], slope, rtol=1e-5)
    np.testing.assert_allclose(price(1e-12), price(0), atol=1e-9)


@pytest.mark.parametrize("expiry", [1 / 365, 0.25, 10])
def test_rough_heston_is_heston_at_a_half(expiry):
    strikes = 100 * np.exp(np.linspace(-0.8, 0.4, 7) * np.sqrt(expiry))
    rough, plain = (
        ch.Pricer(model, **MARKET, method=ch.Fourier(1e-10))
        for model in (ch.RoughHeston(**ROUGH, hurst=0.5), ch.Heston(**ROUGH))
    )
    np.testing.assert_allclose(rough.price(strikes, expiry), plain.price(strikes, expiry), atol=1e-8)
    found, expected = rough.greeks(strikes, expiry), plain.greeks(strikes, expiry)
    np.testing.assert_allclose(found[:4], expected[:4], rtol=1e-6, atol=1e-7)
    for name, slope in expected.parameters.items():
        np.testing.assert_allclose(found.parameters[name], slope, rtol=1e-6, atol=1e-7)


def test_its_cumulants_are_hestons_at_a_half():
    models = ch.RoughHeston(**ROUGH | {"xi": 0.05}, hurst=0.5), ch.Heston(**ROUGH | {"xi": 0.05})
    vols = [ch.Pricer(model, **MARKET, method="cumulant").implied_vol(STRIKES[1:4], 1) for model in models]
    np.testing.assert_allclose(*vols, atol=1e-7)


@pytest.mark.parametrize("hurst", [0.02, 0.25])
def test_rough_heston_against_quantlib(hurst):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2026)
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed())) for x in (0.03, 0.01)
    ]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *ROUGH.values())
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, hurst), 128, 1024))
    assert ch.Pricer(ch.RoughHeston(**ROUGH, hurst=hurst), **MARKET).price(105, 1) == pytest.approx(
        option.NPV(), abs=2e-4
    )


@pytest.mark.parametrize("expiry", [1 / 365, 1 / 12, 1, 10])
@pytest.mark.parametrize(
    "changes", [{}, {"hurst": 0.001}, {"xi": 1.5, "rho": -0.95}, {"kappa": 0}, {"xi": 0}, {"v0": 0}], ids=str
)
def test_rough_hestons_error_estimate_holds_from_a_day_to_ten_years(expiry, changes):
    model = ch.RoughHeston(**ROUGH | {"hurst": 0.1} | changes)
    strikes = 100 * np.exp(np.linspace(-1, 0.5, 9) * np.sqrt(expiry))
    found = ch.Pricer(model, **MARKET).evaluate(strikes, expiry)
    fine = ch.Pricer(model, **MARKET, method=ch.Fourier(1e-10)).evaluate(strikes, expiry)
    assert (np.abs(found.price - fine.price) <= found.error + fine.error).all()


def test_the_rough_skew_explodes_as_a_power_of_the_expiry():
    pricer = ch.Pricer(ch.RoughHeston(**ROUGH | {"xi": 0.1}, hurst=0.1), spot=100)
    skews = [np.diff(pricer.implied_vol([99.99, 100.01], expiry))[0] for expiry in (0.001, 0.004)]
    assert np.log(skews[1] / skews[0]) / np.log(4) == pytest.approx(-0.4, abs=0.02)


def test_a_users_rough_model_may_jump():
    definition = dict(ch.Bates._declared().definition, name="RoughBates", hurst={"v": 0.5})
    prices = [
        ch.Pricer(model(**ch.Bates.typical), **MARKET).price(STRIKES, 1)
        for model in (ch.define_model(**definition), ch.Bates)
    ]
    np.testing.assert_allclose(*prices, atol=1e-4)


def test_what_a_rough_model_cannot_do_is_refused():
    assert "remembers its whole path" in ch.RoughHeston.refusals["finite_difference"]
    with pytest.raises(ch.InputError, match="early exercise cannot be priced under RoughHeston"):
        ch.Pricer(ch.RoughHeston(**ROUGH, hurst=0.1), **MARKET).price(100, 1, "put", exercise="american")
    with pytest.raises(ch.InputError, match="must be affine"):
        ch.define_model(**dict(ch.GarchDiffusion._declared().definition, hurst={"v": 0.1}))
    with pytest.raises(ch.InputError, match=r"Hurst exponent of v of at most 0\.5"):
        ch.define_model(**dict(ch.Heston._declared().definition, hurst={"v": 0.7}))
