"""American chains: their style, forwards, vols, and what is inferred or warned of."""

import pickle

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from support import made_up
from support.american_chains import chain, day, forward_at
from support.paths import EXAMPLES, FIXTURES

DAYS = np.array([30, 91, 365])
EX_DAYS = {21: 1.0, 112: 1.0, 203: 1.0, 294: 1.0}
DIVIDENDS = {str(day(when)): amount for when, amount in EX_DAYS.items()}


def assert_found(found, forwards, vol=0.25):
    """Rounding to the cent sets the tolerances."""
    assert found.exercise == "american"
    assert not found.dropped["reason"].str.startswith("stale").any()
    np.testing.assert_allclose(found.slices["forward"], forwards, rtol=3e-4)
    fitted = found.out_of_the_money().query("mid > 0.5")
    np.testing.assert_allclose(fitted["american_vol"], vol, atol=1.5e-3)


@pytest.fixture(scope="module")
def plain():
    return chain()


@pytest.fixture(scope="module")
def paying():
    return chain(ex_days=EX_DAYS)


def test_the_premium_for_early_exercise_comes_out(plain):
    found = ch.read_chain(plain, exercise="american", rate=0.05)
    assert_found(found, forward_at(DAYS))
    np.testing.assert_allclose(found.slices["atm_vol"], 0.25, atol=5e-4)
    quotes = found.with_forwards().query("mid > 0.5").dropna(subset="implied_vol")
    assert ((quotes["bid_vol"].fillna(0) < 0.25) & (quotes["ask_vol"] > 0.25)).all()
    terms = {name: quotes[name] for name in ("forward", "strike", "expiry", "discount", "kind")}
    np.testing.assert_allclose(
        ch.black_price(quotes["implied_vol"], **terms) + quotes["early_exercise"], quotes["mid"]
    )
    assert quotes.query("kind == 'call'")["early_exercise"].max() < 1e-3 < 1 < quotes["early_exercise"].max()
    assert (
        found.quotes.query("kind == 'put' and strike > 150")["american_vol"].isna().all()
    )  # exercised at once
    near = found.select(min_moneyness=0.9, max_moneyness=1.1)
    assert ch.calibrate(ch.BlackScholes, near).model.sigma == pytest.approx(0.25, abs=5e-4)


def test_given_dividends(paying):
    found = ch.read_chain(paying, rate=ch.Curve([1], [0.05]), cash_dividends=DIVIDENDS | {"2025-12-01": 9})
    assert_found(found, forward_at(DAYS, ex_days=EX_DAYS))
    assert [amount for _, amount in found.cash_dividends] == [1.0] * 4
    np.testing.assert_allclose(found.slices["dividend"], 0, atol=2e-3)
    market = {"spot": 100, "rate": 0.05, "cash_dividends": found.cash_dividends}
    at_the_forward = {"strike": found.slices["forward"], "expiry": found.slices["expiry"]}
    european = ch.black_price(0.25, **market, **at_the_forward)
    vols = ch.implied_vol(
        european, **at_the_forward, forward=found.slices["forward"], discount=found.slices["discount"]
    )
    np.testing.assert_allclose(found.slices["atm_vol"], vols, atol=1e-3)


@pytest.mark.parametrize(("dividend", "has_spot"), [(0.0, True), (0.12, False)])
def test_style_rate_and_yield_are_inferred(dividend, has_spot):
    table = chain(days=(8, 91, 365), dividend=dividend)
    found = ch.read_chain(table if has_spot else table.drop(columns="spot"))
    assert_found(found, forward_at(np.array([8, 91, 365]), dividend=dividend))
    assert (found.spot, found.cash_dividends) == (pytest.approx(100, abs=0.05), ())
    assert found.slices["rate"].iloc[-1] == pytest.approx(0.05, abs=2e-3)
    assert all(
        any(word in note for note in found.notes) for word in ("American", "rate is inferred", "yield")
    )


def test_an_ex_dividend_step_is_inferred():
    days = np.array([8, 15, 29, 36, 92])
    found = ch.read_chain(chain(days, ex_days={21: 1.0}))
    assert_found(found, forward_at(days, ex_days={21: 1.0}))
    ((time, amount),) = found.cash_dividends
    assert (365 * time, amount) == (pytest.approx(21, abs=2), pytest.approx(1, abs=0.05))
    assert any("dividends are inferred" in note for note in found.notes)


def test_a_dividend_on_the_day_of_an_expiry():
    days = np.array([15, 29, 36, 91])
    table, forwards = chain(days, ex_days={29: 1.0}), forward_at(days, ex_days={29: 1.0})
    assert_found(ch.read_chain(table, exercise="american", rate=0.05, cash_dividends={day(29): 1}), forwards)
    np.testing.assert_allclose(ch.read_chain(table).slices["forward"], forwards, rtol=5e-4)


def test_wrong_dividends_are_warned_of(paying):
    with pytest.warns(ch.AccuracyWarning, match="do not share an American vol.*cash_dividends="):
        ch.read_chain(paying, exercise="american", rate=0.05, cash_dividends={day(28): 3})


def test_the_eve_of_a_dividend():
    table = chain([7], 400, ex_days={1: 1.6}, vol=0.1)
    forward = forward_at(7, 400, ex_days={1: 1.6})
    assert_found(ch.read_chain(table, rate=0.05, cash_dividends={day(1): 1.6}), forward, 0.1)
    with pytest.warns(ch.AccuracyWarning, match="do not determine the rate.*rate="):
        assert_found(ch.read_chain(table), forward, 0.1)


def test_a_dividend_that_the_quotes_leave_open_is_warned_of():
    table = chain([29], ex_days={28: 2.0}).query("strike == 100")
    with pytest.warns(ch.AccuracyWarning, match="do not determine the dividends.*cash_dividends="):
        ch.read_chain(table, exercise="american", rate=0.05)


def test_puts_alone(paying):
    puts = paying.query("kind == 'put' and strike < 110")
    found = ch.read_chain(puts, exercise="american", rate=0.05, cash_dividends=DIVIDENDS)
    assert_found(found, forward_at(DAYS, ex_days=EX_DAYS))
    with pytest.warns(ch.AccuracyWarning, match="cash_dividends="):
        ch.read_chain(puts, exercise="american", rate=0.05)


@pytest.mark.parametrize("sign", ["a column", "the contracts", "the quotes"])
def test_options_on_futures(sign):
    futures = (70.0, 76.0, 66.0)
    table = chain(spot=futures, dividend=0.05)
    names = table["spot"].map(dict(zip(futures, ("CLH26", "CLK26", "CLG27"), strict=True)))
    if sign == "a column":
        table = table.rename(columns={"spot": "futures_price"})
    elif sign == "the contracts":
        table = table.assign(underlying=names)
    found = ch.read_chain(table)
    assert_found(found, futures)
    assert not found.is_carried
    priced = found.price(ch.BlackScholes(sigma=0.25))
    assert priced["model_price"].between(priced["bid"], priced["ask"]).all()
    np.testing.assert_allclose(found.slices["dividend"], 0.05, atol=3e-3)


def test_the_caller_may_say_that_options_are_on_a_future():
    calls = chain([365], spot=70, dividend=0.05).query("kind == 'call' and strike > 60")
    assert_found(ch.read_chain(calls, exercise="american", on_future=True, rate=0.05), 70)


def test_a_model_gives_american_prices(paying):
    found = ch.read_chain(paying, exercise="american", rate=0.05, cash_dividends=DIVIDENDS)
    priced = found.price(ch.BlackScholes(sigma=0.25))
    assert priced["model_price"].between(priced["bid"], priced["ask"]).all()
    np.testing.assert_allclose(priced["model_vol"].dropna(), 0.25)
    with pytest.raises(ch.InputError, match="Bachelier is a model of a future"):
        found.price(ch.Bachelier(sigma=25))
    with pytest.raises(ch.InputError, match="cannot price"):
        found.price(ch.BlackScholes(sigma=0.25), method="small_time")


def test_american_vols_are_read_as_such():
    table = {"years": 1, "strike": [90, 110], "kind": "put", "implied_vol": 0.25, "style": "American"}
    quotes = ch.read_chain(table, spot=100, rate=0.05, cash_dividends={}).quotes
    prices = ch.black_price(
        0.25, spot=100, rate=0.05, strike=[90, 110], expiry=1, kind="put", exercise="american"
    )
    np.testing.assert_allclose(quotes["mid"], prices)
    np.testing.assert_allclose(quotes[["american_vol", "implied_vol"]], 0.25)


def test_stale_quotes_go_and_no_others(plain):
    table = plain.copy()
    rows = [
        table.query(f"kind == '{kind}'").index[place]
        for kind, place in (("put", -1), ("call", 29), ("put", 20))
    ]
    table.loc[rows, ["bid", "ask"]] += np.array([[-1.0], [3.0], [2.5]])
    found = ch.read_chain(table, exercise="american", rate=0.05)
    assert sorted(found.dropped["line"]) == sorted(rows)
    np.testing.assert_allclose(found.slices["forward"], forward_at(DAYS), rtol=3e-4)


def test_a_spot_of_another_minute(plain):
    found = ch.read_chain(plain.assign(spot=100.6), exercise="american", rate=0.05)
    assert_found(found, forward_at(DAYS))
    assert any("rule out the spot of 100.6" in note for note in found.notes)
    with pytest.warns(ch.AccuracyWarning, match="rule out the spot of 103"):
        ch.read_chain(plain, spot=103, exercise="american", rate=0.05)


def test_a_steep_line_of_parity_is_not_taken_for_another_currency():
    assert_found(ch.read_chain(chain([92], rate=0.08, vol=0.12), rate=0.08), forward_at(92, rate=0.08), 0.12)


def test_where_the_style_comes_from(plain):
    assert ch.read_chain(EXAMPLES / "chain.csv").exercise == "european"
    european = chain(exercise="european", ex_days=EX_DAYS)
    found = ch.read_chain(european)
    assert (found.exercise, "american_vol" in found.quotes) == ("european", False)
    assert any('exercise="american"' in note for note in found.notes)
    assert ch.read_chain(plain, exercise="European").exercise == "european"
    assert ch.read_chain(plain.assign(root="XSP")).exercise == "european"
    assert ch.read_chain(plain.assign(style="E")).exercise == "european"
    both = pd.concat([plain.assign(style="A"), european.assign(style="E")])
    with pytest.raises(ch.InputError, match=r"both American and European.*exercise="):
        ch.read_chain(both)
    assert_found(ch.read_chain(both, exercise="american"), forward_at(DAYS))


def test_noise_does_not_make_a_european_chain_american():
    random = np.random.default_rng(5)
    for _ in range(2):
        table = made_up.plain()
        table[["bid", "ask"]] += random.uniform(-0.25, 0.25, (len(table), 1))
        assert ch.read_chain(table).exercise == "european"


def test_dividends_that_exceed_the_spot(plain):
    with pytest.raises(ch.InputError, match="worth more than the spot"):
        ch.read_chain(plain, exercise="american", cash_dividends={day(21): 150})


def test_new_columns_follow_the_released_ones(plain):
    found = ch.read_chain(plain, exercise="american", rate=0.05)
    assert list(found.with_forwards())[-5:] == [
        "implied_vol",
        "forward",
        "discount",
        "american_vol",
        "early_exercise",
    ]


def test_stored_chains():
    american = pickle.loads((FIXTURES / "american_chain.pickle").read_bytes())
    priced = american.price(ch.BlackScholes(sigma=0.25))
    assert priced["model_price"].between(priced["bid"], priced["ask"]).all()
    old = pickle.loads((FIXTURES / "released" / "objects.pickle").read_bytes())["chain"]
    assert (old.exercise, old.cash_dividends, old.vol_type, old.is_carried) == ("european", (), "black", True)
    fresh = ch.read_chain(EXAMPLES / "chain.csv")
    assert list(old.slices) == list(fresh.slices)
    np.testing.assert_allclose(old.slices[["forward", "rate"]], fresh.slices[["forward", "rate"]], atol=2e-5)
    np.testing.assert_allclose(old.quotes["implied_vol"], fresh.quotes["implied_vol"], atol=2e-5)
