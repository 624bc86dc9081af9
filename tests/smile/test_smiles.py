"""SVI, `fit_smile`, the Lévy diagnostic and `charlier smile`."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson
from scipy.optimize import minimize

import charlier as ch
from charlier.cli import main
from support.paths import EXAMPLES, MARKET

CHAIN = str(EXAMPLES / "chain.csv")
SPX = MARKET / "gatheral_spx_iv_2023-02-15.csv"
FORMS = ("cumulant", "svi")
MERTON = ch.Merton(sigma=0.25, intensity=1.5, jump_mean=-0.15, jump_std=0.3)
HESTON = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
SKEW = ch.SVI(a=0.01, b=0.1, rho=-0.6, m=0.05, sigma=0.2, expiry=0.5)
# Axel Vogt's smile, the usual example of SVI with a negative density.
VOGT = ch.SVI(a=-0.0410, b=0.1331, rho=0.3060, m=0.3586, sigma=0.4153, expiry=1)
K = np.linspace(-0.6, 0.3, 31)


def model_quotes(model, expiry):
    pricer = ch.Pricer(model, spot=1)
    k = np.linspace(-3, 2, 41) * pricer.implied_vol(1, expiry) * expiry**0.5
    return k, pricer.implied_vol(np.exp(k), expiry), expiry


def spx_slices(low, high):
    if not SPX.exists():
        pytest.skip("the market files are not here")
    for expiry, quotes in pd.read_csv(SPX).dropna(subset=["Bid", "Ask"]).groupby("Texp"):
        k, vols = np.log(quotes["Strike"] / quotes["Fwd"]), (quotes["Bid"] + quotes["Ask"]) / 2
        kept = (k / (np.interp(0, k, vols) * expiry**0.5)).between(low, high)
        yield k[kept].to_numpy(), vols[kept].to_numpy(), expiry


def durrleman(a, b, rho, m, sigma, u):
    """Gatheral's g, which has the density's sign, at k = m + sigma sinh(u)."""
    k, w = m + sigma * np.sinh(u), a + b * sigma * (rho * np.sinh(u) + np.cosh(u))
    slope = b * (rho + np.tanh(u))
    return (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + b / (2 * sigma * np.cosh(u) ** 3)


@pytest.mark.parametrize("form", FORMS)
def test_the_density_is_the_second_derivative_of_the_call(form):
    smile, strikes, step = ch.fit_smile(K, SKEW.implied_vol(K), 0.5, form), np.exp(K[1:-1]), 1e-4
    low, middle, high = (
        ch.black_price(smile.implied_vol(np.log(x)), forward=1, strike=x, expiry=0.5)
        for x in (strikes - step, strikes, strikes + step)
    )
    assert smile.density(K[1:-1]) / strikes == pytest.approx((low - 2 * middle + high) / step**2, abs=1e-5)


def test_the_svi_density_has_unit_mass_and_mean():
    k = np.linspace(-12, 4, 8001)
    assert [simpson(SKEW.density(k) * np.exp(power * k), x=k) for power in (0, 1)] == pytest.approx([1, 1])


def test_the_butterfly_test_agrees_with_a_fine_grid():
    assert SKEW.is_arbitrage_free and not VOGT.is_arbitrage_free and VOGT.density(0.9) < 0
    random, verdicts = np.random.default_rng(3), []
    for _ in range(400):
        b, sigma, least = np.exp(random.uniform([-5, -5, -9], [0.7, 0.5, -1]))
        rho = np.clip(random.uniform(-1.1, 1.1), -1, 1)
        raw = {"a": least - b * sigma * (1 - rho**2) ** 0.5, "b": b, "rho": rho, "m": random.normal() * sigma}
        verdicts.append(ch.SVI(**raw, sigma=sigma, expiry=1).is_arbitrage_free)
        assert verdicts[-1] == (durrleman(**raw, sigma=sigma, u=np.linspace(-14, 14, 8001)).min() >= 0), raw
    assert 0.2 < np.mean(verdicts) < 0.8


@pytest.mark.parametrize(
    "changes",
    [{"b": -0.1}, {"rho": 1.5}, {"sigma": 0}, {"expiry": 0}, {"a": -0.5}, {"m": np.nan}, {"m": "0"}],
)
def test_bad_svi_parameters_are_refused_by_name(changes):
    with pytest.raises(ch.InputError, match=f"SVI: {next(iter(changes))} must"):
        ch.SVI(**(SKEW.parameters | {"expiry": 1} | changes))


def test_svi_is_recovered():
    smile = ch.fit_smile(K, SKEW.implied_vol(K), 0.5, "svi")
    assert smile.parameters == pytest.approx(SKEW.parameters, rel=1e-5) and smile.rmse < 1e-8
    assert smile.implied_vol(3.0) == pytest.approx(SKEW.implied_vol(3.0), rel=1e-5)


def test_a_constrained_fit_is_as_close_as_scipys():
    k = np.linspace(-1.5, 1.5, 41)
    vols = VOGT.implied_vol(k)
    smile = ch.fit_smile(k, vols, 1, "svi")

    def cost(p):
        variance = p[0] + p[1] * (p[2] * (k - p[3]) + np.hypot(k - p[3], p[4]))
        return 1e4 * np.mean((np.sqrt(abs(variance)) - vols) ** 2)

    constraint = {"type": "ineq", "fun": lambda p: durrleman(*p, np.linspace(-8, 8, 801))}
    best = minimize(cost, list(VOGT.parameters.values()), constraints=constraint)
    assert best.success and smile.is_arbitrage_free
    assert smile.rmse == pytest.approx(best.fun**0.5 / 100, rel=0.02)


@pytest.mark.parametrize("form", FORMS)
def test_no_fit_is_worse_than_a_flat_smile(form):
    random = np.random.default_rng(8)
    for _ in range(20):
        k = random.normal(random.normal(), 10 ** random.uniform(-6, 0), 20)
        vols = np.exp(random.normal(-2, 0.5, 20))
        assert ch.fit_smile(k, vols, 10 ** random.uniform(-6, 0), form).rmse <= vols.std() * (1 + 1e-6)


def test_svi_fits_are_free_of_arbitrage_whatever_the_quotes():
    random = np.random.default_rng(4)
    for _ in range(40):
        k = random.normal(random.normal(0, 0.2), np.exp(random.uniform(-4, 0.5)), random.integers(5, 30))
        vols = np.exp(random.normal(-1.5, random.uniform(0, 1), len(k)))
        smile = ch.fit_smile(k, vols, np.exp(random.uniform(-6, 2)), "svi")
        assert durrleman(**smile.parameters, u=np.linspace(-14, 14, 8001)).min() >= 0


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize("cumulants", [4, 8])
def test_the_parameters_are_the_papers(cumulants):
    """A model whose cumulants are the fitted ones has the fitted smile as its series."""
    k, vols, expiry = model_quotes(HESTON, 0.7)
    smile = ch.fit_smile(k, vols, expiry, cumulants=cumulants)
    rates = {f"c{power}": rate for power, rate in smile.levy_rates.items()}
    model = ch.define_model(
        f"SmileTestPolynomial{cumulants}",
        cumulant_function=" + ".join(f"t * {name} * (p**{name[1]} - p)" for name in rates),
        parameters={name: {"typical": rate} for name, rate in rates.items()},
    )
    pricer = ch.Pricer(model(**rates), spot=1, method=ch.Cumulant(3, cumulants, smile.base_vol))
    assert smile.implied_vol(k) == pytest.approx(pricer.implied_vol(np.exp(k), expiry), rel=1e-10)
    assert smile.residuals == pytest.approx(smile.implied_vol(k) - vols, abs=1e-15)
    assert smile.rmse == pytest.approx(np.sqrt(np.mean(smile.residuals**2)))
    assert list(smile.parameters) == ["base_vol", *(f"a{power}" for power in range(2, cumulants + 1))]


@pytest.mark.parametrize("form", FORMS)
def test_a_flat_smile(form):
    smile = ch.fit_smile(K, np.full(len(K), 0.25), 2, form)
    assert smile.rmse < 1e-9 and smile.is_arbitrage_free


@pytest.mark.parametrize(("form", "median", "worst"), [("cumulant", 3, 10), ("svi", 14, 27)])
def test_the_spx_surface(form, median, worst):
    errors = [1e4 * ch.fit_smile(*quotes, form).rmse for quotes in spx_slices(-4, 2)]
    assert len(errors) == 48 and np.median(errors) <= median and max(errors) <= worst


@pytest.mark.parametrize("window", [(-1.5, 1.5), (-3, 0.5), (-2, 2), (-3, 2)])
def test_a_narrower_window_fits_no_worse(window):
    """A wider window's fit is a candidate for this one, so a search that got stuck would lose to it."""
    for wide, (k, vols, expiry) in zip(spx_slices(-4, 2), spx_slices(*window), strict=True):
        rival = np.sqrt(np.mean((ch.fit_smile(*wide).implied_vol(k) - vols) ** 2))
        assert ch.fit_smile(k, vols, expiry).rmse <= rival + 0.3e-4


def test_few_quotes_do_not_swing_between_strikes():
    k, vols, expiry = model_quotes(HESTON, 0.5)
    noisy = vols[::5] + np.random.default_rng(5).normal(0, 2e-4, 9)
    assert ch.fit_smile(k[::5], noisy, expiry).implied_vol(k) == pytest.approx(vols, abs=1e-3)


def test_a_polynomial_warns_outside_its_range():
    smile = ch.fit_smile(K, SKEW.implied_vol(K), 0.5)
    assert smile.valid_range == (-0.6, 0.3)
    for ask in (smile.implied_vol, smile.density):
        assert np.isnan(ask([-0.6, np.nan, 0.3])).tolist() == [False, True, False]
        with pytest.warns(ch.AccuracyWarning, match=r"0.31 is outside the fitted range \[-0.6, 0.3\]"):
            ask(0.31)
    with pytest.warns(ch.AccuracyWarning, match="no positive vol"):
        vols = smile.implied_vol(np.linspace(-9, 9, 37))
    assert np.isnan(vols).any() and not (vols <= 0).any()


def test_a_polynomial_reports_arbitrage():
    k = np.linspace(-0.1, 0.1, 21)
    assert ch.fit_smile(k, 0.2 + 2 * k**2, 1).is_arbitrage_free
    assert not ch.fit_smile(k, 0.4 - 10 * k**2, 1).is_arbitrage_free
    # A positive density, but calls that rise with the strike.
    rising = ch.fit_smile(k / 10, 0.2 + 0.15 * k, 1)
    assert (rising.density(k / 10) > 0).all() and not rising.is_arbitrage_free


@pytest.mark.parametrize("form", FORMS)
def test_order_nan_and_zero_weights_change_nothing(form):
    vols = SKEW.implied_vol(K) + np.random.default_rng(1).normal(0, 1e-3, len(K))
    plain = ch.fit_smile(K, vols, 0.5, form)
    weights = np.r_[np.full(len(K) + 2, 7.0), 0]
    other = ch.fit_smile(
        np.r_[K[::-1], 0.9, np.nan, 1], np.r_[vols[::-1], np.nan, 0.2, 3], 0.5, form, weights
    )
    assert other.parameters == plain.parameters and other.fitted_range == plain.fitted_range
    assert (other.quotes, other.dropped, np.isnan(other.residuals).sum()) == (31, 2, 3)
    assert pickle.loads(pickle.dumps(other)).implied_vol(0.1) == plain.implied_vol(0.1)


@pytest.mark.parametrize("form", FORMS)
def test_a_weight_counts_like_repeated_quotes(form):
    k, vols, expiry = model_quotes(HESTON, 0.5)
    counts = np.resize([1, 1, 1, 9], len(k)) * np.where(k > 0, 5, 1)
    weighted = ch.fit_smile(k, vols, expiry, form, counts)
    assert weighted.rmse == pytest.approx(
        ch.fit_smile(k.repeat(counts), vols.repeat(counts), expiry, form).rmse, rel=0.01
    )
    assert weighted.rmse**2 < 0.9 * np.average(
        ch.fit_smile(k, vols, expiry, form).residuals ** 2, weights=counts
    )


def test_results_take_the_shape_of_their_argument():
    assert type(SKEW.implied_vol(0)) is float and SKEW.density(np.zeros((2, 3))).shape == (2, 3)
    assert SKEW.implied_vol(pd.Series([0.0, 0.1], index=["a", "b"])).index.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_moneyness": K[:7], "vol": [0.2] * 7}, "at least 8 quotes at different strikes, got 7"),
        ({"log_moneyness": K[:4], "vol": [0.2] * 4, "form": "svi"}, "at least 5 quotes"),
        ({"log_moneyness": [], "vol": []}, "got 0"),
        ({"log_moneyness": np.zeros(31)}, "different strikes, got 1"),
        ({"vol": np.full(31, np.nan)}, "got 0 after leaving out 31 NaN"),
        ({"vol": np.r_[np.full(30, 0.2), 0]}, "vol must be positive, got 0.0 at index 30"),
        ({"vol": np.full(31, np.inf)}, "vol must be a decimal"),
        ({"vol": np.full(31, 25.0)}, "vol must be a decimal"),
        ({"vol": [0.2] * 30}, "vol has length 30, but log_moneyness has length 31"),
        ({"vol": ["0.2"] * 31}, "vol must be a number"),
        ({"log_moneyness": 100 * np.exp(K)}, "log_moneyness must lie in"),
        ({"log_moneyness": K[None]}, "log_moneyness must be one-dimensional"),
        ({"log_moneyness": np.zeros(100_001)}, "at most 100,000"),
        ({"weights": [1, 2]}, "weights has length 2"),
        ({"weights": -np.ones(31)}, "weights must be finite and not negative"),
        ({"weights": np.zeros(31)}, "weights are all zero"),
        ({"expiry": 0}, "expiry must be finite and positive"),
        ({"expiry": np.nan}, "expiry must be finite and positive"),
        ({"form": "sabr"}, "form must be"),
        ({"cumulants": 9}, "cumulants must be"),
    ],
)
def test_bad_quotes_are_refused_by_name(changes, message):
    with pytest.raises(ch.InputError, match=message):
        ch.fit_smile(**({"log_moneyness": K, "vol": np.full(31, 0.2), "expiry": 1} | changes))


def test_the_levy_diagnostic_tells_merton_from_heston():
    merton, heston = (
        ch.levy_diagnostic(ch.fit_smile(*model_quotes(model, expiry)) for expiry in (2, 0.5, 1))
        for model in (MERTON, HESTON)
    )
    assert merton.expiries.tolist() == [0.5, 1, 2]
    # Equation 21.
    assert merton.rates[2] == pytest.approx((0.25**2 + 1.5 * (0.15**2 + 0.3**2)) / 2, rel=0.02)
    assert merton.rates[3] == pytest.approx(-1.5 * (0.15**3 + 3 * 0.15 * 0.3**2) / 6, rel=0.05)
    assert merton.spread[3] < 0.05 and heston.spread[3] > 0.25


def test_the_levy_diagnostic_needs_cumulant_fits_of_two_expiries():
    with pytest.raises(ch.InputError, match="at least 2 expiries, got 1"):
        ch.levy_diagnostic([ch.fit_smile(K, SKEW.implied_vol(K), 0.5)] * 2)
    with pytest.raises(ch.InputError, match="SVISmile at index 0"):
        ch.levy_diagnostic([ch.fit_smile(K, SKEW.implied_vol(K), 0.5, "svi")])


@pytest.mark.parametrize("form", FORMS)
def test_the_command_reports_each_expiry(form, capsys):
    assert main(["smile", CHAIN, "--form", form]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    slices = ch.read_chain(CHAIN).out_of_the_money().groupby("expiry")
    for row, (expiry, quotes) in zip(table.to_dict("records"), slices, strict=True):
        k = np.log(quotes["strike"] / quotes["forward"])
        smile = ch.fit_smile(k, quotes["implied_vol"], expiry, form)
        assert {name: row[name] for name in smile.parameters} == pytest.approx(smile.parameters)
        assert (row["rmse"], row["arbitrage_free"]) == (pytest.approx(smile.rmse), smile.is_arbitrage_free)
        contract = {name: quotes[name] for name in ("forward", "strike", "discount", "kind")}
        prices = ch.black_price(smile.implied_vol(k), expiry=expiry, **contract)
        assert row["inside_spread"] == pytest.approx(prices.between(quotes["bid"], quotes["ask"]).mean())


def test_the_command_draws_and_writes_json(tmp_path):
    pytest.importorskip("matplotlib")
    picture, table = tmp_path / "smiles.png", tmp_path / "smiles.json"
    assert (
        main(["smile", CHAIN, "--levy", "--window", "-4", "2", "--plot", str(picture), "-o", str(table)]) == 0
    )
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert all(0.005 < row["rate2"] < 0.1 for row in json.loads(table.read_text()))


def test_the_command_names_the_expiries_that_it_leaves_out(capsys):
    assert main(["smile", CHAIN, "--window", "-1.8", "1.8"]) == 0
    assert "warning: left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--window", "2", "-4"], "--window takes the lower end"),
        (["--window", "0", "0.01"], "no expiry could be fitted"),
        (["--levy", "--form", "svi"], "--levy needs"),
        (["--form", "sabr"], "--form"),
    ],
)
def test_the_command_refuses_in_one_line(words, message, capsys):
    assert main(["smile", CHAIN, *words]) == 2
    printed = capsys.readouterr()
    assert not printed.out and message in printed.err and printed.err.count("\n") == 1


def test_the_command_counts_the_slices_with_arbitrage(tmp_path, capsys):
    k = np.linspace(-1.5, 1.5, 31)
    vogt = ch.SVI(a=-0.041, b=0.1331, rho=0.306, m=0.3586, sigma=0.4153, expiry=1)
    table = {
        "strike": np.tile(np.exp(k), 2),
        "days": np.repeat([365, 730], k.size),
        "forward": 1,
        "discount": 1,
    }
    vols = np.concatenate([vogt.implied_vol(k), np.full(k.size, 0.5)])
    pd.DataFrame(table).assign(implied_vol=vols).to_csv(tmp_path / "quotes.csv", index=False)
    assert main(["smile", str(tmp_path / "quotes.csv")]) == 0
    assert "warning: 1 of 2 slices have butterfly arbitrage; `charlier surface`" in capsys.readouterr().err
