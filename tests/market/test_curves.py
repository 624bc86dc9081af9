"""Forwards and rates form curves, on which poorly quoted slices lean."""

import numpy as np
import pandas as pd
import pytest

import charlier as ch

DAYS = (30, 91, 182, 273, 365, 548)
STRIKES = np.arange(4400.0, 5601.0, 200.0)
RATE = 0.055


def forward_at(days):
    return 5000 * np.exp(0.04 * np.asarray(days) / 365)


def quotes(days, half_spread=0.5, rate=RATE, forward=None, strikes=STRIKES, tilt=0.0):
    """`tilt` moves the mids in the money by that share of their intrinsic value."""
    forward, expiry = forward or forward_at(days), days / 365
    strike, kind = np.repeat(strikes, 2), np.tile(["call", "put"], len(strikes))
    mid = ch.black_price(
        0.3, forward=forward, strike=strike, expiry=expiry, discount=np.exp(-rate * expiry), kind=kind
    )
    mid += tilt * np.maximum(np.where(kind == "call", 1, -1) * (forward - strike), 0)
    return pd.DataFrame(
        {"days": days, "strike": strike, "kind": kind, "bid": mid - half_spread, "ask": mid + half_spread}
    )


def slices_with(changed, days=DAYS, **arguments):
    parts = [changed.get(day) if day in changed else quotes(day) for day in days]
    chain = ch.read_chain(pd.concat(parts), exercise="european", **arguments)
    return chain.slices.set_index((chain.slices["expiry"] * 365).round().astype(int)), chain


@pytest.mark.parametrize("days", [30, 273, 548])
def test_wide_spreads_take_their_neighbours_rate(days):
    slices, _ = slices_with({days: quotes(days, half_spread=25, tilt=0.018 * days / 365)})
    np.testing.assert_allclose(slices["rate"], RATE, atol=1e-3)
    assert (np.abs(slices["forward"] - forward_at(DAYS)) < slices["forward_error"] + 1e-3).all()
    assert slices["forward_error"].max() < 25
    assert slices["rate_error"].idxmax() == slices["forward_error"].idxmax() == days


def test_a_steep_curve_that_is_well_quoted_is_kept():
    rates = dict(zip(DAYS, (0.005, 0.015, 0.028, 0.035, 0.04, 0.036), strict=True))
    slices, _ = slices_with({days: quotes(days, rate=rate) for days, rate in rates.items()})
    np.testing.assert_allclose(slices["rate"], list(rates.values()), atol=1e-8)


def test_noisy_rates_come_nearer_to_the_truth_and_within_their_errors():
    random, days = np.random.default_rng(3), range(7, 200, 7)
    noisy = {day: quotes(day, half_spread=2) for day in days}
    for table in noisy.values():
        table[["bid", "ask"]] += random.normal(0, 0.5, (len(table), 1))
    alone = [ch.read_chain(noisy[day], exercise="european").slices["rate"].item() for day in days[:6]]
    slices, _ = slices_with(noisy, days)
    assert np.abs(slices["rate"] - RATE).max() < np.abs(np.array(alone) - RATE).max() / 3
    assert (np.abs(slices["rate"] - RATE) < 4 * slices["rate_error"]).all()
    assert (np.abs(slices["forward"] - forward_at(days)) < 5 * slices["forward_error"]).all()


@pytest.mark.parametrize("stale_strikes", [STRIKES[:1], STRIKES[:2], STRIKES])
def test_stale_pairs_do_not_break_the_curve_of_forwards(stale_strikes):
    fresh = quotes(182, strikes=STRIKES + 50).query("(kind == 'call') == (strike > 5100)")
    slices, chain = slices_with({182: pd.concat([quotes(182, forward=5900, strikes=stale_strikes), fresh])})
    np.testing.assert_allclose(slices["forward"], forward_at(DAYS), rtol=1e-6)
    assert slices["forward_from"].tolist() == ["parity"] * 2 + ["neighbours"] + ["parity"] * 3
    assert any("stale" in note for note in chain.notes)


def test_old_trades_show_a_stale_slice_where_the_curve_is_too_short_to():
    parts = [quotes(30), quotes(91, forward=5100), quotes(182)]
    traded = ("2026-01-15", "2025-11-03", "2026-01-15")
    table = pd.concat([part.assign(last_trade_date=day) for part, day in zip(parts, traded, strict=True)])
    slices = ch.read_chain(table, exercise="european").slices
    np.testing.assert_allclose(slices["forward"], forward_at([30, 91, 182]), rtol=1e-6)


def test_a_stale_last_slice_is_left_out():
    slices, chain = slices_with({548: quotes(548, forward=5900, strikes=STRIKES[:1])})
    assert (slices.index[-1], set(chain.dropped["reason"].str[:10])) == (365, {"no forward"})


def test_a_first_slice_of_calls_only_is_kept():
    slices, _ = slices_with({30: quotes(30).query("kind == 'call'")})
    np.testing.assert_allclose(slices["forward"], forward_at(DAYS), rtol=1e-6)
    assert slices["pairs"].tolist() == [0, *[7] * 5]


@pytest.mark.parametrize(
    "factors", [(1, 1, 0.95, 0.95, 0.95, 0.95), (1, 1, 1, 1, 1, 0.94), (1, 1.08, 0.97, 1.02, 1.1, 1.01)]
)
def test_large_dividends_and_the_humps_of_a_commodity_are_no_fault(factors):
    forwards = forward_at(DAYS) * factors
    slices, _ = slices_with(
        {day: quotes(day, forward=each) for day, each in zip(DAYS, forwards, strict=True)}
    )
    np.testing.assert_allclose(slices["forward"], forwards, rtol=1e-9)


def test_a_curve_and_cash_dividends_carry_the_spot():
    curve, expiry = ch.Curve([0.25, 1], [0.03, 0.05]), np.array([0.1, 1.0])
    table = {"years": expiry, "strike": 100, "implied_vol": 0.2}
    slices = ch.read_chain(table, spot=100, rate=curve, cash_dividends=[(0.5, 2)]).slices
    np.testing.assert_allclose(slices["discount"], curve.discount(expiry))
    np.testing.assert_allclose(
        slices["forward"], [100 * np.exp(0.003), 100 * np.exp(0.05) - 2 * np.exp(0.025)]
    )
