import pickle

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from support.cases import may_have_a_bubble
from support.paths import EXAMPLES, MARKET

needs_market = pytest.mark.skipif(not MARKET.is_dir(), reason="the real market files are absent")

HESTON = ch.Heston(v0=0.03, kappa=1.8, theta=0.05, xi=0.6, rho=-0.7)
TRUE_MODELS = [
    (ch.BlackScholes(sigma=0.31), 100),
    (ch.CEV(sigma=0.25 * 4000**1.2, beta=-0.2), 4000),
    (ch.CEV(sigma=0.002, beta=2), 100),
    (ch.QuadraticVolatility(sigma=0.5, lower=30, upper=220), 100),
    (ch.QuadraticVariance(sigma=0.25, center=1.3), 1),
    (HESTON, 100),
    (ch.GarchDiffusion(v0=0.05, kappa=2.5, theta=0.03, xi=1.4, rho=-0.5), 100),
    (ch.SABR(alpha=0.9, beta=0.7, nu=0.6, rho=-0.4), 100),
    (ch.Bachelier(sigma=12), 100),
    (ch.NormalSABR(alpha=10, nu=0.5, rho=-0.3), 100),
    (ch.ShiftedSABR(alpha=1.5, beta=0.5, nu=0.5, rho=-0.3, shift=20), 100),
    (ch.Merton(sigma=0.18, intensity=0.9, jump_mean=-0.15, jump_std=0.1), 100),
    (ch.Kou(sigma=0.14, intensity=2, p_up=0.25, eta_up=20, eta_down=9), 100),
    (
        ch.Hawkes(
            sigma=0.12, intensity0=2, decay=4, base_intensity=1, excitation=1.5, jump_mean=-0.08, jump_std=0.1
        ),
        100,
    ),
    (ch.VarianceGamma(sigma=0.16, nu=0.2, theta=-0.2), 100),
    (ch.CGMY(c=0.1, g=4, m=18, y=1.1), 100),
    (ch.NIG(alpha=11, beta=-6, delta=0.25), 100),
    (ch.RoughHeston(v0=0.05, kappa=0.8, theta=0.03, xi=0.3, rho=-0.6, hurst=0.2), 100),
    (ch.Bates(**HESTON.parameters, intensity=0.5, jump_mean=-0.15, jump_std=0.12), 100),
    (ch.SquareRoot(kappa=4, theta=22, sigma=2.5), 18),
    (
        ch.DoubleMeanReverting(
            kappa=5, sigma=0.3, level0=0.25, level_kappa=1, level_theta=0.18, level_sigma=0.3
        ),
        0.2,
    ),
    (ch.NonlinearMeanReverting(a=500, b=5, c=0.05, d=-0.05, sigma=0.1, gamma=1.4), 20),
    (ch.GarchVix(kappa=5, theta=0.05, xi=2.2), 0.18),
    (
        ch.DoubleLognormalVix(
            kappa=6, xi=2.4, level0=0.045, level_kappa=1, level_theta=0.06, level_xi=0.8, rho=0.4
        ),
        0.18,
    ),
]


def made_up_chain(model, spot=100, expiries=(0.1, 0.25, 0.5, 1.0), noise=0.0, seed=0, unit=1, strikes=9):
    """The model's own vols, within 1.5 standard deviations of its forwards."""
    is_slow = model.factors > 1 and "fourier" not in model.methods
    pricer = ch.Pricer(
        model, spot=spot, rate=0.03, dividend=0.01, method=ch.Auto(tol=1e-6 if is_slow else 1e-8)
    )
    expiry = np.repeat(expiries, strikes)
    forward = pricer.forward(expiry)
    deviation = pricer.implied_vol(forward, expiry) * np.sqrt(expiry)
    strike = forward * np.exp(deviation * np.tile(np.linspace(-1.5, 1.5, strikes), len(expiries)))
    vol = pricer.implied_vol(strike, expiry) + noise * np.random.default_rng(seed).standard_normal(
        strike.size
    )
    table = {"years": expiry, "strike": unit * strike, "forward": unit * forward, "implied_vol": vol}
    return ch.read_chain(table, spot=unit * spot, rate=0.03)


@pytest.fixture(scope="module")
def chain():
    return made_up_chain(HESTON)


def test_every_built_in_model_has_a_case():
    built_in = {name for name, model in ch.models.items() if model._definition is None}
    assert {type(model).__name__ for model, _ in TRUE_MODELS} == built_in


@pytest.mark.parametrize(
    ("model", "spot"), TRUE_MODELS, ids=[type(model).__name__ for model, _ in TRUE_MODELS]
)
@may_have_a_bubble
def test_noise_free_quotes_give_back_their_parameters(model, spot):
    fit = ch.calibrate(type(model), made_up_chain(model, spot))
    assert fit.converged
    assert fit.rmse < 2e-5
    assert fit.model.parameters == pytest.approx(model.parameters, rel=0.01)


def test_a_users_model():
    jumps = ch.define_model(
        "FittedInverseGaussian",
        cumulant_function="t * delta * (sqrt(a**2 - b**2) - sqrt(a**2 - (b + p)**2)"
        " - p * (sqrt(a**2 - b**2) - sqrt(a**2 - (b + 1)**2)))",
        parameters={"a": {"above": 1, "typical": 10}, "b": (None, None), "delta": (0, None)},
    )
    model = jumps(a=14, b=-6, delta=0.45)
    assert ch.calibrate(jumps, made_up_chain(model)).model.parameters == pytest.approx(
        model.parameters, rel=1e-4
    )


def test_vix_quotes_in_points():
    model = ch.GarchVix(kappa=5, theta=0.05, xi=2.2)
    chain = made_up_chain(model, 0.18, unit=100)
    fit = ch.calibrate(ch.GarchVix, chain)
    assert fit.model.parameters == pytest.approx(model.parameters, rel=1e-3)
    assert fit.fixed == ("window",)
    np.testing.assert_allclose(fit.forwards["model_forward"], chain.slices["forward"], rtol=1e-5)
    np.testing.assert_allclose(chain.price(model)["model_price"], chain.quotes["mid"], atol=1e-4)


def test_residuals_are_the_models_vols_less_the_markets():
    chain = made_up_chain(HESTON, noise=0.003)
    fit = pickle.loads(pickle.dumps(ch.calibrate("heston", chain, fixed={"kappa": 1.0})))
    pricer = ch.Pricer(fit.model, spot=100, rate=0.03, dividend=0.01, method="fourier")
    expected = (
        pricer.implied_vol(chain.quotes["strike"], chain.quotes["expiry"]) - chain.quotes["implied_vol"]
    )
    np.testing.assert_allclose(fit.residuals, expected, atol=1e-6)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean(expected**2)), rel=1e-4)
    assert (fit.model.kappa, fit.parameters.loc["kappa", "note"]) == (1.0, "fixed")


def test_the_minimum_is_scipys():
    from scipy.optimize import least_squares

    chain = made_up_chain(HESTON, noise=0.005, seed=3)
    fit = ch.calibrate(ch.Heston, chain)
    quotes = chain.quotes

    def errors(values):
        model = ch.Heston(**dict(zip(ch.Heston.bounds, values, strict=True)))
        pricer = ch.Pricer(model, spot=100, rate=0.03, dividend=0.01, method=ch.Fourier(tol=1e-12))
        return pricer.implied_vol(quotes["strike"], quotes["expiry"]) - quotes["implied_vol"]

    theirs = least_squares(
        errors, list(HESTON.parameters.values()), bounds=np.transpose(list(ch.Heston.bounds.values()))
    )
    np.testing.assert_allclose(list(fit.model.parameters.values()), theirs.x, rtol=2e-3)
    covariance = np.linalg.inv(theirs.jac.T @ theirs.jac) * 2 * theirs.cost / (len(quotes) - 5)
    np.testing.assert_allclose(list(fit.standard_errors.values()), np.sqrt(np.diag(covariance)), rtol=0.01)


def test_weights(chain):
    weights = np.linspace(0, 2, len(chain.quotes))
    vols = chain.quotes["implied_vol"]
    for given in (weights, pd.Series(weights)[::-1]):
        fit = ch.calibrate(ch.BlackScholes, chain, weights=given)
        assert fit.model.sigma == pytest.approx(np.average(vols, weights=weights), rel=1e-4)
    quoted = ch.read_chain(EXAMPLES / "chain.csv")
    quotes = quoted.out_of_the_money()
    expected = np.average(quotes["implied_vol"], weights=(quotes["ask_vol"] - quotes["bid_vol"]) ** -2)
    assert ch.calibrate(ch.BlackScholes, quoted, weights="spread").model.sigma == pytest.approx(
        expected, rel=1e-4
    )


def test_parameters_on_a_bound_or_not_identified(chain):
    assert ch.calibrate(ch.Heston, chain).unidentified == ()
    steep = ch.calibrate(ch.Heston, chain, fixed={"xi": 0.2})
    assert (steep.model.rho, "rho" in steep.at_bounds, steep.converged) == (-1, True, True)
    one_expiry = ch.calibrate(ch.Heston, made_up_chain(HESTON, expiries=[0.25], noise=0.001, strikes=21))
    assert {"kappa", "theta"} <= {*one_expiry.unidentified, *one_expiry.at_bounds}
    no_jumps = ch.calibrate(ch.Bates, chain, fixed={"intensity": 0})
    assert no_jumps.unidentified == ("jump_mean", "jump_std")
    assert no_jumps.model.xi == pytest.approx(HESTON.xi, rel=1e-4)


def test_a_series_is_used_only_in_its_range():
    model = ch.CEV(sigma=2.2, beta=0.45)
    fit = ch.calibrate(ch.CEV, made_up_chain(model), method=ch.SmallTime(order=8))
    assert fit.model.parameters == pytest.approx(model.parameters, rel=1e-3)
    with pytest.raises(ch.InputError, match=r"out of its range.*method='auto'"):
        ch.calibrate(ch.Heston, made_up_chain(HESTON, expiries=[0.5, 3]), method="small_time")
    harsh = made_up_chain(HESTON.replace(xi=2.0), expiries=[0.1, 0.2])
    with pytest.warns(ch.AccuracyWarning, match="out of its range"):
        assert not ch.calibrate(ch.Heston, harsh, start={"xi": 0.2}, method="small_time").converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "Hestn"}, "model must be"),
        ({"fixed": {"kapa": 1}}, "'kapa'.*v0, kappa"),
        ({"fixed": ["kappa"]}, "fixed must map"),
        ({"start": {"rho": -70}}, "rho"),
        ({"method": "exact"}, "does not apply"),
        ({"method": "monte_carlo"}, "noisy"),
        ({"weights": "volume"}, "weights must be"),
        ({"weights": "spread"}, "needs bids and asks"),
        ({"weights": [1, 2]}, "36 quotes"),
        ({"weights": [-1] * 36}, "at least 0"),
        ({"weights": [1] * 3 + [0] * 33}, "5 free parameters.*3 quotes"),
    ],
)
def test_bad_arguments(chain, arguments, message):
    with pytest.raises(ch.InputError, match=message):
        ch.calibrate(**{"model": ch.Heston, "chain": chain, **arguments})


@needs_market
@pytest.mark.parametrize(("model", "most"), [(ch.Heston, 177.3), (ch.Bates, 39)])
def test_dax_surface_of_sepp(model, most):
    fit = ch.calibrate(model, MARKET / "dax_2002-07-05.csv")
    assert (fit.converged, len(fit.residuals)) == (True, 104)
    assert ((100 * fit.residuals) ** 2).sum() <= most


@needs_market
@pytest.mark.parametrize(
    "name", ["cboe_spx_2011-01-24.csv", "cboe_spx_2020-03-22.dat", "yf_spx_2026-01-30.csv"]
)
def test_spx(name):
    chain = ch.read_chain(MARKET / name)
    heston, bates = ch.calibrate(ch.Heston, chain), ch.calibrate(ch.Bates, chain)
    assert heston.converged
    assert bates.converged
    assert bates.rmse < heston.rmse < 0.05


@needs_market
@pytest.mark.parametrize("model", [ch.GarchVix, ch.DoubleLognormalVix])
def test_vix(model):
    fit = ch.calibrate(model, MARKET / "cboe_vix_2019-08-29.dat")
    assert fit.converged
    np.testing.assert_allclose(fit.forwards["model_forward"], fit.forwards["forward"], rtol=0.035)
