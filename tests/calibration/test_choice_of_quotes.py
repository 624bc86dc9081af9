"""`window`, `weights="vega"`, and what a fit says of the quotes that decide it."""

import json
from pathlib import Path

import numpy as np
import pytest

import charlier as ch
from charlier.cli import main
from support import model_quotes

HESTON = model_quotes.MODELS["heston"]


@pytest.fixture(scope="module")
def clean():
    table = model_quotes.table(HESTON, expiries=(5 / 365, 0.1, 0.5, 1.0), strikes=25, reach=(-7, 3), noise=0)
    vol = model_quotes.pricer(HESTON).implied_vol(table["strike"], table["expiry"])
    at_the_money = model_quotes.pricer(HESTON).implied_vol(table["forward"], table["expiry"])
    deviations = np.log(table["strike"] / table["forward"]) / (at_the_money * np.sqrt(table["expiry"]))
    return table[["strike", "expiry", "forward", "discount"]], vol, deviations


def quotes(table, vol):
    return table.assign(bid_vol=vol - 0.002, ask_vol=vol + 0.002)


def test_far_wings_are_named_and_a_window_leaves_them_out(clean):
    table, vol, deviations = clean
    chain = ch.read_chain(quotes(table, vol + 0.05 * np.maximum(-4.1 - deviations, 0)))
    (note,) = ch.calibrate(ch.Heston, chain).notes
    assert note.startswith("far wings drive this fit") and "window=(-4, 2)" in note
    fit = ch.calibrate(ch.Heston, chain, window=(-4, 2))
    assert fit.model.parameters == pytest.approx(HESTON.parameters, rel=1e-3)
    assert len(fit.residuals) == deviations.between(-4, 2).sum()
    assert fit.notes == () and fit.inside_spread == 1 and "100% inside the spread" in fit.summary


def test_the_last_days_are_named(clean, tmp_path, capsys):
    table, vol, deviations = clean
    quotes(table, vol + 0.04 * (table["expiry"] < 0.02))[deviations > -3.9].to_csv(
        tmp_path / "q.csv", index=False
    )
    command = ["calibrate", "--model", "heston", str(tmp_path / "q.csv"), "--json"]
    assert main(command) == 0
    assert "the last days drive this fit" in (said := capsys.readouterr().err)
    assert "--weights vega or --min-expiry 0.04" in said
    assert main([*command, "--min-expiry", "0.04", "--window", "-3", "2"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["notes"], report["inside_spread"]) == ([], 1)


def test_vega_weights_fit_prices(clean):
    table, vol, _ = clean
    chain = ch.read_chain(quotes(table, vol))
    fit = ch.calibrate(ch.BlackScholes, chain, weights="vega")
    market = {name: table[name] for name in table}
    vega = (ch.black_price(vol + 1e-5, **market) - ch.black_price(vol - 1e-5, **market)) / 2e-5
    assert fit.model.sigma == pytest.approx(np.average(vol, weights=vega**2), rel=1e-4)
    priced = chain.price(fit.model)
    assert 0 < fit.inside_spread == priced["model_price"].between(priced["bid"], priced["ask"]).mean()


@pytest.mark.parametrize("window", [(2, -4), 3, (0, np.nan), "wide", (0.01, 0.02)])
def test_a_bad_window(clean, window):
    with pytest.raises(ch.InputError, match="window"):
        ch.calibrate(ch.Heston, ch.read_chain(quotes(*clean[:2])), window=window)


def test_a_chain_of_normal_vols():
    strike = np.linspace(-0.02, 0.02, 17)
    vol = 0.008 - 0.03 * strike + 3 * strike**2
    chain = ch.read_chain(
        {"strike": strike, "expiry": 0.5, "forward": -0.001, "discount": 1, "normal_vol": vol}
    )
    fit = ch.calibrate(ch.Bachelier, chain, weights="vega", window=(-1, 1))
    assert len(fit.residuals) == 4 and vol[6:10].min() < fit.model.sigma < vol[6:10].max()
    np.testing.assert_allclose(fit.quotes["model_vol"], fit.model.sigma)


def test_wings_that_pull_a_fit_into_another_basin_are_named():
    """Bates' vols out to 33 deviations. No small step from Heston's fit helps the quotes near the money."""
    chain = ch.read_chain(Path(__file__).parent / "chains" / "far_wings.csv", rate=0)
    fit = ch.calibrate(ch.Heston, chain)
    assert fit.model.kappa > 50 and fit.notes[0].startswith("far wings drive this fit")
    assert ch.calibrate(ch.Heston, chain, window=(-4, 2)).model.kappa < 10


def test_sabr_reaches_a_strike_five_deviations_out():
    """That quote is worth 1e-8 of the forward, far below what the first stages of the fit resolve."""
    strikes = 0.011 + np.array([-102, -50, -25, 0, 25, 50, 100, 150]) * 1e-4
    vols = [1.04, 0.48, 0.435, 0.425, 0.415, 0.425, 0.43, 0.45]
    chain = ch.read_chain({"strike": strikes, "implied_vol": vols, "years": 0.25, "forward": 0.011}, rate=0)
    fit = ch.calibrate(ch.SABR, chain, fixed={"beta": 0.5})
    assert fit.converged and chain.price(fit.model).model_vol.to_numpy() == pytest.approx(vols, abs=0.025)


def test_a_users_model_with_one_dimension_less_is_recovered():
    scott = ch.define_model(
        "FittedScott",
        state={"S": "spot", "y": "log(vol)"},
        drift=["(rate - dividend) * S", "2 * (-1.7 - y)"],
        volatility=["exp(y) * S", "xi"],
        correlation={("S", "y"): "rho"},
        domain={"y": (None, None)},
        parameters={"vol": (0.01, 1), "xi": (0, 3), "rho": (-1, 1)},
    )
    true = scott(vol=0.2, xi=0.8, rho=-0.5)
    strike, expiry = (each.ravel() for each in np.meshgrid([85.0, 95, 100, 105, 115], [0.25, 1.0]))
    vols = ch.Pricer(true, spot=100).implied_vol(strike, expiry)
    chain = ch.read_chain({"strike": strike, "years": expiry, "implied_vol": vols, "forward": 100.0}, rate=0)
    assert ch.calibrate(scott, chain).model.parameters == pytest.approx(true.parameters, rel=5e-3)
