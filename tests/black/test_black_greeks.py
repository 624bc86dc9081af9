"""`black_greeks`, `bachelier_greeks` and the spot form, against mpmath's derivatives and QuantLib."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import charlier as ch
from support.cases import KINDS

MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.015}
LAWS = {"black": (ch.black_greeks, 0.3), "bachelier": (ch.bachelier_greeks, 25.0)}


def value(law, kind, strike, spot, vol, expiry, rate, dividend):
    forward, s = spot * mp.exp((rate - dividend) * expiry), vol * mp.sqrt(expiry)
    side = -1 if "put" in kind else 1
    if law == "black":
        d = mp.log(forward / strike) / s - s / 2
        asset = forward * mp.ncdf(side * (d + s))
    else:
        d = (forward - strike) / s
        asset = forward * mp.ncdf(side * d) + side * s * mp.npdf(d)
    digital = mp.ncdf(side * d)
    paid = digital if "digital" in kind else asset if "asset" in kind else side * (asset - strike * digital)
    return mp.exp(-rate * expiry) * paid


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("strike", "expiry"), [(104, 0.7), (60, 0.1), (170, 8), (100.1, 1e-4), (104, 60), (900, 60)]
)
def test_all_ten_are_the_derivatives_of_the_price(law, kind, strike, expiry):
    function, vol = LAWS[law]
    # The order of the derivative in the spot, vol, expiry, rate and dividend.
    orders = ["00000", "10000", "20000", "01000", "00100", "00010", "00001", "11000", "02000", "10100"]
    with mp.workdps(40):
        expected = [
            (-1) ** int(order[2])
            * float(
                mp.diff(
                    lambda *x: value(law, kind, strike, *x),
                    (100, vol, expiry, 0.04, 0.015),
                    [*map(int, order)],
                )
            )
            for order in orders
        ]
    found = function(vol, **MARKET, strike=strike, expiry=expiry, kind=kind)
    assert list(found) == pytest.approx(expected, rel=1e-10, abs=1e-13)


def test_against_quantlib():
    forward, discount = 100 * np.exp(0.025 * 0.7), np.exp(-0.04 * 0.7)
    theirs = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Put, 104), forward, 0.3 * 0.7**0.5, discount)
    expected = [
        theirs.value(),
        theirs.delta(100),
        theirs.gamma(100),
        theirs.vega(0.7),
        theirs.theta(100, 0.7),
    ]
    expected += [theirs.rho(0.7), theirs.dividendRho(0.7)]
    assert ch.black_greeks(0.3, **MARKET, strike=104, expiry=0.7, kind="p")[:7] == pytest.approx(expected)


@pytest.mark.parametrize("law", LAWS)
def test_on_a_forward_they_are_those_of_a_future(law):
    function, vol = LAWS[law]
    options = {"strike": np.linspace(80, 120, 6), "expiry": 0.7, "kind": KINDS}
    future = function(vol, spot=100, rate=0.04, dividend=0.04, **options)
    expected = future._replace(rho=future.rho + future.dividend_rho, dividend_rho=np.zeros(6))
    found = function(vol, forward=100, discount=np.exp(-0.028), **options)
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-11)


@pytest.mark.parametrize(("vol", "expiry"), [(0, 1), (0.2, 0), (1e-200, 1)])
def test_limits(vol, expiry):
    found = ch.black_greeks(vol, spot=100, rate=0.05, strike=[0, 90, 110], expiry=expiry, kind="put")
    owed = 110 * np.exp(-0.05 * expiry)
    expected = np.zeros((10, 3))
    expected[[0, 1, 4, 5, 6], 2] = owed - 100, -1, 0.05 * owed * expiry, -owed * expiry, 100 * expiry
    assert np.array(found) == pytest.approx(expected)


def test_a_nan_spoils_all_ten_of_its_own_row():
    arguments = {"vol": 0.2, **MARKET, "strike": 100, "expiry": 1}
    for name, usual in arguments.items():
        found = np.array(ch.black_greeks(**arguments | {name: [usual, np.nan, usual]}))
        assert (np.isnan(found) == [False, True, False]).all(), name


def test_shapes_and_labels():
    strikes = pd.Series([90.0, 110.0], index=["a", "b"])
    assert list(ch.black_greeks(0.2, **MARKET, strike=strikes, expiry=1).charm.index) == ["a", "b"]
    grid = ch.black_greeks([[0.1], [0.2], [0.3]], **MARKET, strike=np.linspace(90, 110, 11), expiry=1)
    assert grid.volga[2, 10] == ch.black_greeks(0.3, **MARKET, strike=110, expiry=1).volga
    with pytest.raises(ch.InputError, match="different indexes"):
        ch.black_price(0.2, spot=strikes[::-1], strike=strikes, expiry=1)


def test_the_spot_form_of_prices_and_vols():
    options = {"strike": np.array([90, 100, 120]), "expiry": 0.7}
    forward = {"forward": 100 * np.exp(0.025 * 0.7), "discount": np.exp(-0.028)}
    for price, invert, vol in (
        (ch.black_price, ch.implied_vol, 0.3),
        (ch.bachelier_price, ch.implied_normal_vol, 25),
    ):
        prices = price(vol, **MARKET, **options)
        assert prices == pytest.approx(price(vol, **forward, **options), rel=1e-14)
        assert invert(prices, **MARKET, **options) == pytest.approx([vol] * 3, rel=1e-13)


@pytest.mark.parametrize("function", [ch.black_price, ch.black_greeks])
@pytest.mark.parametrize(
    ("market", "message"),
    [
        ({"spot": [100, -1]}, "spot must be finite and positive, got -1.0 at position 1"),
        ({"spot": 100, "dividend": [0, np.inf]}, "dividend must be finite, got inf at position 1"),
        ({"spot": 100, "rate": np.inf, "dividend": np.inf}, "rate must be finite"),
        ({"forward": 100, "discount": [1, 0]}, "discount must be finite and positive, got 0.0 at index 1"),
        ({"spot": 100, "forward": 100}, "got spot, forward"),
        ({"spot": 100, "discount": 1.0}, "got spot, discount"),
        ({"forward": 100, "rate": 0.01}, "got rate, forward"),
        ({}, "got neither"),
        ({"spot": [1, 2], "rate": [0, 0, 0]}, "do not broadcast"),
    ],
)
def test_refusals(function, market, message):
    with pytest.raises(ch.InputError, match=message):
        function(0.2, **market, strike=100, expiry=1)
