import dataclasses
import io
import json

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from charlier.cli import main
from support import model_quotes
from support.paths import EXAMPLES, MARKET

CHAIN = str(EXAMPLES / "chain.csv")
needs_market = pytest.mark.skipif(not MARKET.is_dir(), reason="the real market files are absent")


def vols(strike, expiry, vol, half_spread=None, **more):
    vol = np.asarray(vol)
    quotes = (
        {"bid_vol": vol - half_spread, "ask_vol": vol + half_spread} if half_spread else {"implied_vol": vol}
    )
    table = {"strike": strike, "expiry": expiry, "forward": 100.0, "discount": 1.0, **quotes, **more}
    return ch.read_chain(table, spot=100, columns={"expiry": "expiry"})


def priced_inside(surface, quotes):
    return surface.price(quotes["strike"], quotes["expiry"], quotes["kind"]).between(
        quotes["bid"], quotes["ask"]
    )


@pytest.mark.parametrize(
    ("name", "noise"), [("heston", 0.6), ("level heston", 0.6), ("bates", 0.6), ("steep heston", 0.3)]
)
def test_a_model_is_recovered_from_noisy_quotes(name, noise):
    model = model_quotes.MODELS[name]
    chain = model_quotes.chain(model, reach=(-16, 5), strikes=100, noise=noise, seed=1)
    surface, exact, quotes = ch.fit_surface(chain), model_quotes.pricer(model), chain.out_of_the_money()
    options = quotes["strike"], quotes["expiry"]
    error = surface.implied_vol(*options) - exact.implied_vol(*options)
    assert (error.abs() < (quotes["ask_vol"] - quotes["bid_vol"]) / 2).all()
    assert surface.inside_spread == 1 and surface.outside.empty
    for each in chain.slices.itertuples():
        assert (surface.forward(each.expiry), surface.discount(each.expiry)) == pytest.approx(
            (each.forward, each.discount), rel=1e-13
        )
        levels = each.forward * np.exp(each.atm_vol * each.expiry**0.5 * np.linspace(-4, 3, 100))
        density = exact.density(levels, each.expiry)
        assert np.abs(surface.density(levels, each.expiry) - density).max() < 0.05 * density.max()
        fair = model_quotes.log_contract(model, each.expiry)
        assert surface.variance_swap(each.expiry) == pytest.approx(fair, rel=0.01)


def test_a_known_local_vol_is_recovered():
    """From CEV's exact vols, which have no spread, and between their expiries too."""
    exact = ch.Pricer(ch.CEV(sigma=2.5, beta=0.5), spot=100)
    expiry = np.repeat([0.1, 0.5, 1.0], 25)
    strike = 100 * np.exp(0.25 * np.sqrt(expiry) * np.tile(np.linspace(-3, 3, 25), 3))
    surface = ch.fit_surface(vols(strike, expiry, exact.implied_vol(strike, expiry)))
    assert np.isnan(surface.inside_spread) and "no spread" in surface.summary and surface.rmse < 1e-5
    times = np.array([0.05, 0.3, 0.75, 1.1])[:, None]
    levels = 100 * np.exp(0.25 * np.sqrt(times) * np.linspace(-2, 2, 9))
    np.testing.assert_allclose(surface.local_vol(levels, times), 2.5 / np.sqrt(levels), rtol=0.02)
    np.testing.assert_allclose(
        surface.implied_vol(levels, times), exact.implied_vol(levels, times), atol=1.5e-3
    )


def test_noise_in_single_prices_is_smoothed():
    strike = np.linspace(70, 130, 121)
    true = 0.2 - 0.2 * np.log(strike / 100)
    noisy = true + np.random.default_rng(0).normal(0, 0.003, strike.size)
    assert np.std(ch.fit_surface(vols(strike, 0.5, noisy)).implied_vol(strike, 0.5) - true) < 0.001


def test_the_quotes_that_cannot_be_held_are_named_and_move_no_other():
    strike, stale = np.linspace(70, 130, 41), [3, 17, 18, 30]
    vol = 0.2 - 0.2 * np.log(strike / 100)
    vol[stale] += [0.05, -0.03, 0.04, 0.02]
    surface = ch.fit_surface(vols(strike, 0.5, vol, 0.002))
    assert surface.outside["strike"].tolist() == strike[stale].tolist()
    np.testing.assert_allclose(surface.outside["miss"], [-0.048, 0.028, -0.038, -0.018], atol=5e-4)
    assert surface.inside_spread == 37 / 41 and surface.notes == ("4 of 41 quotes could not be held",)


def test_a_wide_slice_leaves_room_for_the_tight_one_after_it():
    strike, expiry = np.tile(np.linspace(80, 120, 9), 2), np.repeat([0.5, 0.52], 9)
    vol, half = np.repeat([0.22, 0.2], 9), np.repeat([0.03, 0.001], 9)
    table = {
        "strike": strike,
        "expiry": expiry,
        "forward": 100.0,
        "bid_vol": vol - half,
        "ask_vol": vol + half,
    }
    assert ch.fit_surface(ch.read_chain(table, rate=0)).inside_spread == 1


def test_a_short_slice_leaves_wings_that_the_next_hour_can_reach():
    wide = 100 * np.exp(np.linspace(-0.9, 0.5, 29))
    strike, expiry = np.concatenate([[99, 101], wide]), np.repeat([0.5, 0.5001], [2, wide.size])
    k = np.log(strike / 100)
    vol = np.sqrt(0.02 + 0.2 * (np.hypot(k, 0.1) - 0.6 * k))
    assert ch.fit_surface(vols(strike, expiry, vol, 0.001)).inside_spread == 1


def test_a_density_with_two_peaks():
    strike = np.linspace(80, 120, 41)
    price = sum(ch.black_price(0.28, forward=peak, strike=strike, expiry=0.02) for peak in (90, 110)) / 2
    table = {"strike": strike, "expiry": 0.02, "forward": 100.0, "bid": price - 0.004, "ask": price + 0.004}
    surface = ch.fit_surface(ch.read_chain(table, rate=0, kind="call"))
    low, middle, high = surface.density([90, 100, 110], 0.02)
    assert surface.inside_spread == 1 and middle < 0.2 * min(low, high)


@pytest.mark.parametrize(
    ("strike", "expiry", "vol"),
    [
        ([100], 0.5, [0.2]),
        ([90, 100, 110], 0.5, [0.25, 0.2, 0.19]),
        ([40, 50], 0.1, [0.6, 0.5]),
        ([99.9, 100, 100.1], 2e-6, [0.3, 0.2, 0.25]),
        ([99.99, 100, 100.01], 0.01, [0.001, 0.001, 0.0011]),
        ([20, 100, 500], 30.0, [0.3, 0.2, 0.2]),
        ([50, 100, 200], 5.0, [1.5, 1.45, 1.47]),
    ],
)
def test_a_few_quotes_are_met(strike, expiry, vol):
    surface = ch.fit_surface(vols(strike, expiry, vol))
    np.testing.assert_allclose(surface.implied_vol(strike, expiry), vol, rtol=1e-3)


def test_quotes_that_are_an_arbitrage_give_a_surface_that_says_so():
    butterfly = ch.fit_surface(vols([90, 100, 110], 0.5, [0.2, 0.4, 0.2], 0.005))
    assert butterfly.outside["strike"].tolist() == [100]
    falling = vols([90, 100, 110] * 2, [0.5] * 3 + [1.0] * 3, [0.4] * 3 + [0.2] * 3, 0.005)
    assert len(ch.fit_surface(falling).outside) == 3
    assert ch.fit_surface(falling, calendar=False).inside_spread == 1
    noise = np.random.default_rng(0).uniform(0.1, 1, 40)
    with pytest.warns(ch.AccuracyWarning, match="allow arbitrage"):
        ch.fit_surface(vols(np.linspace(70, 130, 40), 0.5, noise, 0.002))


def test_the_vix_has_no_calendar_condition():
    expiry, forward = np.repeat([0.1, 0.2], 3), np.repeat([18.0, 20.0], 3)
    vol = np.array([1.0, 1.2, 1.4, 0.6, 0.7, 0.8])
    surface = ch.fit_surface(vols([16, 20, 25] * 2, expiry, vol, 0.01, forward=forward, root="VIX"))
    assert not surface.calendar and surface.inside_spread == 1
    assert "calendar condition is left out" in repr(surface)
    assert surface.forward(3) == pytest.approx(20)
    for call in (surface.pricer, lambda: surface.local_vol(20, 0.1)):
        with pytest.raises(ch.InputError, match="no local vol"):
            call()


def test_two_roots_at_one_expiry_are_judged_by_their_prices():
    chain = vols([90, 95, 100, 105, 110], 0.5, 5 * [0.2], 0.004, root="A")
    other = vols([92, 108], 0.5, [0.2, 0.2], 0.001, root="B", forward=100.3)
    parts = {"quotes": [chain.quotes, other.quotes], "slices": [chain.slices, other.slices]}
    both = {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
    surface = ch.fit_surface(dataclasses.replace(chain, **both))
    assert surface.expiries.tolist() == [0.5] and surface.forward(0.5) == pytest.approx(100)
    assert surface.inside_spread == priced_inside(surface, surface.quotes).mean() == 1


def test_what_cannot_be_fitted_is_refused():
    chain = ch.read_chain(CHAIN)
    with pytest.raises(ch.InputError, match="nothing to fit"):
        ch.fit_surface(dataclasses.replace(chain, quotes=chain.quotes.assign(bid=0.0)))
    with pytest.raises(ch.InputError, match="calendar must be"):
        ch.fit_surface(chain, calendar="no")
    rates = {
        "strike": [-0.01, 0.0, 0.01],
        "expiry": 0.5,
        "forward": 0.002,
        "normal_vol": 0.008,
        "discount": 1,
    }
    with pytest.raises(ch.InputError, match=r"above 0; got -0\.01"):
        ch.fit_surface(rates)


@needs_market
@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("cboe_spx_2011-01-24.csv", 0.99),
        ("cboe_spx_2020-03-22.dat", 0.99),
        ("yf_spx_2026-01-30.csv", 0.99),
        ("cboe_vix_2019-08-29.dat", 0.99),
    ],
)
def test_real_chains(name, least):
    chain = ch.read_chain(MARKET / name)
    surface = ch.fit_surface(chain)
    inside = priced_inside(surface, chain.out_of_the_money())
    assert surface.inside_spread == inside.mean() >= least
    assert surface.outside.index.equals(inside.index[~inside])
    # A wing that runs off to zero would show here.
    slices = surface.slices
    assert (slices["variance_swap"] ** 0.5 / slices["atm_vol"]).between(0.95, 1.6).all()


def test_the_command(tmp_path, capsys):
    saved, residuals = tmp_path / "surface.json", tmp_path / "quotes.csv"
    assert main(["surface", CHAIN, "--output", str(saved), "--residuals", str(residuals)]) == 0
    printed, expected = capsys.readouterr(), ch.fit_surface(CHAIN)
    assert "100.00% inside the spread" in printed.err
    assert saved.read_text().strip() == expected.to_json()
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed.out))["atm_vol"], expected.slices["atm_vol"])
    np.testing.assert_allclose(pd.read_csv(residuals)["model_vol"], expected.quotes["model_vol"])

    assert main(["surface", CHAIN, "--json", "--no-calendar"]) == 0
    printed = capsys.readouterr()
    assert not ch.surface_from_json(printed.out).calendar and "calendar condition" in printed.err
    assert json.loads(printed.out)["outside"] == []


def test_the_command_lists_what_it_could_not_hold(tmp_path, capsys):
    file = tmp_path / "quotes.csv"
    rows = [
        f"{strike},180,100,1,{vol - 0.005},{vol + 0.005}"
        for strike, vol in ((90, 0.2), (100, 0.4), (110, 0.2))
    ]
    file.write_text("\n".join(["strike,days,forward,discount,bid_vol,ask_vol", *rows]))
    assert main(["surface", str(file), "--outside"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["strike"].tolist() == [100]
    assert main(["surface", str(file), "--output", str(file)]) == 2
    assert "also the input" in capsys.readouterr().err
