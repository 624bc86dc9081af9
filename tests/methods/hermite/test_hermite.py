"""Xiu's series against converged prices, its own closed forms in high precision, and its limits."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from math import factorial

import numpy as np
import pytest

import charlier as ch
from support import hermite_reference, probes
from support.heat_kernel import section_five_models, vol_errors
from support.hermite_cases import CASES, KINDS, pricer
from support.hermite_sweep import sweep

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")

ORDERS = {"Merton": 4, "Kou": 4, "DoubleMeanReverting": 3, "Hawkes": 3}


def converged(name):
    model, market = CASES[name]
    if "exact" in model.methods:
        return ch.Pricer(model, **market, method="exact")
    if "fourier" in model.methods:
        return ch.Pricer(model, **market, method=ch.Fourier(tol=1e-13))
    return pricer(
        name, 16
    )  # a grid cannot resolve the errors measured here; the next test checks this against one


def test_the_nonlinear_model_converges_to_the_price_on_a_grid():
    model, market = CASES["NonlinearMeanReverting"]
    grid = ch.Pricer(model, **market, method=ch.FiniteDifference(tol=1e-7))
    strikes = np.linspace(16, 28, 7)
    assert pricer("NonlinearMeanReverting", 16).price(strikes, 0.25) == pytest.approx(
        grid.price(strikes, 0.25), abs=4e-6
    )


@pytest.mark.parametrize("name", CASES)
def test_the_error_of_order_n_falls_as_fast_as_expiry_to_the_n_plus_one(name):
    truth, spot = converged(name), CASES[name][1]["spot"]
    strikes, expiry = spot * np.exp(np.linspace(-0.4, 0.4, 81)), 2.0**-14
    # The rate is measured at the shortest expiry where the error stands clear of the reference's own.
    clear = spot * (1e-14 if name in ("BlackScholes", "CEV") else 1e-12)
    for order in range(ORDERS.get(name, 6) + 1):
        series = pricer(name, order)

        def error(expiry, series=series):
            return np.abs(series.price(strikes, expiry) - truth.price(strikes, expiry)).max()

        while error(expiry) < clear:
            expiry *= 2
        short, long = error(expiry), error(2 * expiry)
        # Powers of the expiry come in halves, so the rate is rounded to the nearest.
        assert round(2 * np.log2(long / short)) / 2 >= order + 1, order


@pytest.mark.parametrize("name", CASES)
def test_every_kind_the_density_and_the_forward_converge(name):
    series, truth, spot = pricer(name, 10), converged(name), CASES[name][1]["spot"]
    strikes, kinds = spot * np.array([[0.5], [0.9], [1.0], [1.04], [1.6]]), np.array(KINDS)
    found = series.evaluate(strikes, 0.01, kinds)
    assert found.price == pytest.approx(truth.price(strikes, 0.01, kinds), abs=1e-10 * max(spot, 1))
    assert found.error.max() < 1e-9 * max(spot, 1)
    assert series.density(strikes, 0.01) == pytest.approx(truth.density(strikes, 0.01), abs=1e-8 / spot)
    assert series.forward(0.01) == pytest.approx(truth.forward(0.01), rel=1e-11)


@pytest.mark.parametrize(
    ("model", "spot"),
    [(ch.QuadraticVariance(sigma=0.2, center=1), 1.3), (ch.GarchVix(kappa=3, theta=0.04, xi=2), 0.3)],
)
def test_models_beyond_the_paper_agree_with_the_small_time_series(model, spot):
    strikes = spot * np.array([[0.9], [1.0], [1.15]])
    found, wanted = (
        ch.Pricer(model, spot=spot, rate=0.03, method=method).price(strikes, 0.005, KINDS)
        for method in (ch.Hermite(order=6), ch.SmallTime(order=10))
    )
    assert found == pytest.approx(wanted, abs=1e-9)


# The longer expiries are past the series' use, where its terms magnify rounding the most.
ROUNDING = [
    (ch.BlackScholes(sigma=0.05), {"spot": 100, "rate": 0.1}, [0.5, 10]),
    (ch.BlackScholes(sigma=0.8), {"spot": 100, "rate": 0.03, "dividend": 0.03}, [0.02, 8]),
    (ch.CEV(sigma=2, beta=0.5), {"spot": 100, "rate": 0.05}, [0.1, 5]),
    (ch.CEV(sigma=0.3, beta=1), {"spot": 100, "rate": 0.05}, [1]),
    (ch.CEV(sigma=0.3, beta=1 + 2**-30), {"spot": 100, "rate": 0.05, "dividend": 0.05 + 1e-12}, [1]),
    (ch.CEV(sigma=3e5, beta=-2), {"spot": 100, "rate": 0.05}, [0.02, 0.1, 0.3, 2]),
    (ch.QuadraticVolatility(sigma=0.9, lower=10, upper=460), {"spot": 100}, [0.1, 1, 5]),
    (ch.SquareRoot(kappa=4, theta=0.2, sigma=0.2), {"spot": 0.25, "rate": 0.05}, [0.05, 0.25, 1]),
    (ch.SquareRoot(kappa=3, theta=0.04, sigma=0.8), {"spot": 0.04, "rate": 0.05}, [0.01, 0.05, 0.5]),
    (CASES["NonlinearMeanReverting"][0], {"spot": 20, "rate": 0.05}, [0.05, 0.25, 1]),
]


@pytest.mark.parametrize(("model", "market", "expiries"), ROUNDING, ids=lambda value: type(value).__name__)
def test_rounding_loses_no_digits_near_the_money_or_far_from_it(model, market, expiries):
    name, spot = type(model).__name__, market["spot"]
    moneyness = [0, 1e-12, -1e-6, 1e-3, -0.03, 0.15, -0.3, 0.55, -0.9, 1.5, -1.5]
    pricers = [ch.Pricer(model, **market, method=ch.Hermite(order=order)) for order in range(7)]
    for index, strike in enumerate(spot * np.exp(moneyness)):
        kind = (
            "call"
            if name == "QuadraticVolatility"
            else ("call", "digital_call", "call", "asset_call")[index % 4]
        )
        exact = hermite_reference.terms(name, model.parameters, 6, strike, expiries, kind, **market)
        for order, series in enumerate(pricers):
            wanted = exact[:, : order + 1].T
            scale = np.maximum(1 if kind == "digital_call" else spot, np.abs(wanted).max(axis=0))
            assert (np.abs(series.terms(strike, expiries, kind) - wanted) / scale).max() < 1e-10, (
                strike,
                order,
            )


def test_the_highest_order_keeps_its_digits():
    model, market = CASES["SquareRoot"]
    exact = hermite_reference.terms("SquareRoot", model.parameters, 16, 0.21, [0.25], **market)[0]
    assert pricer("SquareRoot", 16).terms(0.21, 0.25) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("expiry", [0.1, 1.0])
def test_no_seam_shows_between_panels(name, expiry):
    """Over a grid this fine, sixth differences of a smooth function are its rounding, magnified up to 64 times."""
    spot = CASES[name][1]["spot"]
    reach = 1.0 if name == "QuadraticVolatility" else 1.5
    terms = pricer(name, ORDERS.get(name, 6)).terms(spot * np.exp(np.linspace(-reach, reach, 12_001)), expiry)
    assert np.abs(np.diff(terms.sum(axis=0), 6)).max() < 1e-10 * max(spot, np.abs(terms).max())


@pytest.mark.parametrize("name", ["BlackScholes", "CEV", "Merton", "Kou", "Hawkes"])
def test_parity_holds_term_by_term(name):
    strikes, expiry, series = np.array([8.0, 19.0, 20.0, 45.0]), 0.3, pricer(name, 3)
    call, put, cash_call, cash_put, asset_call, asset_put = (
        series.terms(strikes, expiry, kind) for kind in KINDS
    )
    cash, asset = (
        np.array([[(-rate * expiry) ** k / factorial(k)] for k in range(4)]) for rate in (0.04, 0.01)
    )
    assert np.abs(cash_call + cash_put - cash).max() < 1e-12
    assert np.abs(asset_call + asset_put - 20 * asset).max() < 1e-11
    assert np.abs(call - put - (20 * asset - strikes * cash)).max() < 1e-11
    assert np.abs(call - (asset_call - strikes * cash_call)).max() < 1e-11


def test_a_far_put_keeps_its_relative_accuracy():
    exact = converged("BlackScholes").price(8.0, 0.05, "put")
    assert 0 < exact < 1e-90
    assert pricer("BlackScholes", 6).price(8.0, 0.05, "put") == pytest.approx(exact, rel=1e-9, abs=0)


def test_strikes_outside_the_barriers_are_certain():
    found = pricer("QuadraticVolatility", 8).price([[1.0], [5.0], [60.0], [80.0]], 0.5, ["call", "put"])
    assert found == pytest.approx(np.exp(-0.02) * np.array([[19, 0], [15, 0], [0, 40], [0, 60]]), abs=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_a_price_does_not_depend_on_the_batch_or_on_other_threads(name):
    rng = np.random.default_rng(5)
    strikes = CASES[name][1]["spot"] * np.exp(rng.uniform(-3, 3, 300))
    together, fresh = pricer(name, 3).evaluate(strikes, 0.4), pricer(name, 3)
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda strike: fresh.evaluate(strike, 0.4)[:2], strikes))
    assert np.array_equal(np.transpose(alone), together[:2])


@pytest.mark.parametrize("name", CASES)
def test_extreme_strikes_give_their_limits(name):
    spot = CASES[name][1]["spot"]
    found = pricer(name, 3).price([[spot * 1e-300], [spot * 1e300]], 0.001, ["put", "call", "digital_call"])
    assert found[0] == pytest.approx([0, converged(name).price(0, 0.001), 1], rel=1e-4, abs=1e-12)
    assert found[1, 1:] == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("kind", ["call", "digital_put", "asset_call"])
def test_greeks_are_the_derivatives_of_the_series(name, kind):
    model, market = CASES[name]
    strikes, expiry = market["spot"] * np.array([0.62, 0.95, 1.0, 1.2]), 0.2

    def price(expiry=expiry, **changes):
        moved = model.replace(**{key: value for key, value in changes.items() if key not in market})
        inputs = {key: changes.get(key, value) for key, value in market.items()}
        return ch.Pricer(moved, **inputs, method="hermite").price(strikes, expiry, kind)

    greeks = pricer(name, 3).greeks(strikes, expiry, kind)
    found = {"spot": greeks.delta, "rate": greeks.rho, "expiry": -greeks.theta, **greeks.parameters}
    for key, value in {**market, **model.parameters, "expiry": expiry}.items():
        if key in found:
            step = 2e-4 * value
            values = [price(**{key: value + n * step}) for n in (-2, -1, 0, 1, 2)]
            slope, curvature = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) @ values / 12
            assert np.abs(found[key] - slope / step).max() < 1e-6 * np.abs(found[key]).max(), key
            if key == "spot":
                assert np.abs(greeks.gamma - curvature / step**2).max() < 1e-6 * np.abs(greeks.gamma).max()


def test_the_error_estimate_covers_the_true_error():
    missed, error, allowed = np.concatenate(list(sweep(rounds=12, seed=1).values())).T
    assert ((missed <= error) | ~np.isfinite(error)).mean() > 0.99
    assert (error < allowed).mean() > 0.3


def test_two_or_three_terms_beat_the_heat_kernel_formulas():
    """Xiu's section 5. The rates at which the formulas' errors grow check the formulas themselves."""
    for local in section_five_models().values():
        errors = vol_errors(local, np.array([0.25, 0.5, 1]))
        first, second = errors["Gatheral et al., first order"], errors["Gatheral et al., second order"]
        assert np.log2([first[1] / first[0], second[1] / second[0]]) == pytest.approx([2, 3], abs=0.1)
        assert (errors["Hermite(3)"] < errors["Hermite(2)"]).all()
        assert (errors["Hermite(2)"] < np.minimum(second, errors["Henry-Labordère"])).all()


def test_the_error_estimate_covers_far_strikes_under_explosive_volatility():
    """With beta = 2 the series ends after a few terms, and the omitted ones say nothing."""
    model, strikes = ch.CEV(sigma=0.3, beta=2), [1, 5, 50, 500, 5000]
    found, exact = (
        ch.Pricer(model, spot=1, method=name).evaluate(strikes, 1) for name in ("hermite", "exact")
    )
    assert (np.abs(found.price - exact.price) < found.error).all()


def test_a_diverging_series_warns():
    with pytest.warns(ch.AccuracyWarning):
        pricer("Hawkes", 3).price(20, 1.0)


@pytest.mark.parametrize("model", [ch.Heston, ch.Bates, ch.SABR, ch.GarchDiffusion, ch.DoubleLognormalVix])
def test_a_model_that_breaks_condition_24_is_refused(model):
    with pytest.raises(ch.InputError, match=r"condition \(24\).*These do: "):
        ch.Pricer(model(**model.typical), spot=1, method="hermite")


@pytest.mark.parametrize(
    ("name", "order", "changes", "message"),
    [
        ("Kou", 2, {"eta_up": 1.0}, "eta_up must be above 1"),
        ("Merton", 2, {"jump_std": 0.0}, "standard deviation of a jump must be above 0"),
        ("CEV", 17, {}, "order must be .* 16"),
        ("Hawkes", 11, {}, "order must be at most 10"),
        ("CEV", 2, {"beta": 400.0}, "volatility at the spot must be finite"),
    ],
)
def test_parameters_with_no_series_are_refused(name, order, changes, message):
    with pytest.raises(ch.InputError, match=message):
        pricer(name, order, **changes)


def test_pricing_allocates_nothing(tmp_path):
    output = subprocess.run([probes.build("hermite_allocations", tmp_path)], capture_output=True, check=True)
    while_pricing, in_all = map(int, output.stdout.split())
    assert while_pricing == 0 < in_all
