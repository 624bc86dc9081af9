"""`black_price`, `black_greeks`, `implied_vol` and the boundary, with early exercise and cash dividends."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import charlier as ch
from support.early_exercise import DAYS, grid_price, quantlib_american, reference_rows

QUARTERLY = [(0.1 + 0.25 * n, 0.9) for n in range(12)]
PUT = {"spot": 100.0, "strike": 105.0, "expiry": 1.0, "rate": 0.05, "dividend": 0.01, "kind": "put"}
AMERICAN = {"exercise": "american"}
TERMS = [AMERICAN, {**AMERICAN, "cash_dividends": QUARTERLY}, {"cash_dividends": QUARTERLY}]


def draws(seed, size, lowest_rate=-0.04):
    rng = np.random.default_rng(seed)
    vol, days = np.exp(rng.uniform(np.log(0.04), np.log(1.2), size)), np.round(2 ** rng.uniform(0, 11, size))
    return {
        "vol": vol,
        "spot": 100.0,
        "strike": 100 * np.exp(rng.uniform(-2, 2, size) * np.minimum(vol * np.sqrt(days / DAYS), 0.6)),
        "expiry": days / DAYS,
        "rate": rng.uniform(lowest_rate, 0.12, size),
        "dividend": rng.uniform(lowest_rate, 0.12, size) * (rng.random(size) < 0.7),
        "kind": rng.choice(["call", "put"], size),
    }


def rows_of(options):
    return [dict(zip(options, row, strict=True)) for row in np.broadcast(*options.values())]


def test_the_reference_table():
    rows = [row for row in reference_rows() if row["model"] == "BlackScholes"]
    assert len(rows) > 80
    for row in rows:
        terms = {name: row[name] for name in (*PUT, "exercise", "cash_dividends")}
        assert ch.black_price(row["parameters"]["sigma"], **terms) == pytest.approx(
            row["value"], abs=row["tolerance"]
        ), row


def test_against_quantlib():
    options = draws(1, 150, lowest_rate=0.0)
    theirs = [quantlib_american(days=round(row.pop("expiry") * DAYS), **row) for row in rows_of(options)]
    assert ch.black_price(**options, **AMERICAN) == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        ({"rate": -0.01, "dividend": -0.06, "strike": 130, "expiry": 3}, 1e-4),
        ({"rate": -0.05, "dividend": -0.02, "kind": "call", "strike": 80}, 1e-4),
        ({"rate": 0.0, "dividend": -0.04}, 1e-4),
        ({"cash_dividends": QUARTERLY}, 1e-3),
        ({"cash_dividends": [(0.999, 4.0)], "kind": "call", "strike": 95}, 1e-3),
        ({"cash_dividends": [(0.002, 4.0)], "kind": "call", "strike": 80}, 1e-3),
        ({"cash_dividends": [(0.5, 70.0), (0.7, 20.0)], "strike": 40}, 1e-3),
        ({"cash_dividends": [(0.5, 70.0), (0.7, 20.0)], "strike": 40, "exercise": "european"}, 1e-3),
        ({"cash_dividends": [(0.5, 3.0)], "exercise": ch.Bermudan([0.25, 0.5, 0.75])}, 1e-3),
    ],
)
def test_against_a_grid(change, tolerance):
    option = PUT | AMERICAN | change
    assert ch.black_price(0.25, **option) == pytest.approx(
        grid_price(lambda _, s: 0.25 * s, **option), abs=tolerance
    )


@pytest.mark.parametrize("kind", ["call", "put", "digital_call", "digital_put", "asset_call", "asset_put"])
def test_one_dividend_is_an_integral_of_blacks_formula(kind):
    option = PUT | {"kind": kind}

    def weighted(z):
        after = max(100 * np.exp((0.04 - 0.045) * 0.4 + 0.3 * 0.4**0.5 * z) - 6, 1e-9)
        return norm.pdf(z) * ch.black_price(0.3, **option | {"spot": after, "expiry": 0.6})

    expected = np.exp(-0.02) * quad(weighted, -8, 8)[0]
    assert ch.black_price(0.3, **option, cash_dividends=[(0.4, 6)]) == pytest.approx(
        expected, abs=1e-4 if "digital" in kind else 1e-3
    )


@pytest.mark.parametrize("cash", [(), QUARTERLY])
def test_more_rights_are_worth_more(cash):
    options = draws(2, 300) | {"cash_dividends": cash}
    exercises = "european", ch.Bermudan([0.02, 0.3, 1.0]), "american"
    european, bermudan, american = (ch.black_price(**options, exercise=each) for each in exercises)
    assert (bermudan >= european - 1e-3).all()
    assert (american >= bermudan - 1e-3).all()
    assert (american >= np.where(options["kind"] == "put", 1, -1) * (options["strike"] - 100)).all()
    assert np.mean(american > european + 0.01) > 0.2


def test_put_call_symmetry():
    options = draws(3, 400)
    pairs = [("spot", "strike"), ("rate", "dividend")]
    mirrored = options | {a: options[b] for pair in pairs for a, b in (pair, pair[::-1])}
    mirrored["kind"] = np.where(options["kind"] == "put", "call", "put")
    for exercise, tolerance in (("american", 2e-4), (ch.Bermudan([0.1, 0.5]), 1e-3)):
        assert ch.black_price(**options, exercise=exercise) == pytest.approx(
            ch.black_price(**mirrored, exercise=exercise), abs=tolerance
        )


def test_a_call_with_no_dividend_is_european():
    options = draws(4, 100, lowest_rate=0.0) | {"dividend": 0.0, "kind": "call"}
    assert np.array(ch.black_greeks(**options, **AMERICAN)) == pytest.approx(
        np.array(ch.black_greeks(**options)), rel=1e-12
    )
    late = ch.black_price(**options, **AMERICAN, cash_dividends=[(7.0, 5.0), (0.1, 0.0)])
    assert late == pytest.approx(ch.black_price(**options), rel=1e-11)


@pytest.mark.parametrize("terms", TERMS)
def test_vols_round_trip(terms):
    options = draws(5, 200) | terms
    vol = options.pop("vol")
    prices = ch.black_price(vol, **options)
    sensitive = ch.black_price(vol * 0.99, **options) < prices - 1e-3
    found = ch.implied_vol(prices, **options, on_error="nan")
    assert sensitive.sum() > 120
    assert found[sensitive] == pytest.approx(vol[sensitive], rel=2e-5)
    again = ch.black_price(found, **options)
    assert np.nanmax(np.abs(again - prices)) < 1e-3


@pytest.mark.parametrize(
    "terms", [*TERMS, {**AMERICAN, "rate": -0.01, "dividend": -0.05}, {"exercise": ch.Bermudan([0.4, 0.8])}]
)
@pytest.mark.parametrize("change", [{}, {"kind": "call", "dividend": 0.06, "strike": 90.0}])
def test_greeks_are_the_derivatives_of_the_price(terms, change):
    option = {"vol": 0.25} | PUT | terms | change
    greeks = ch.black_greeks(**option)

    def slope(result, name, step):
        high, low = (
            getattr(ch.black_greeks(**option | {name: option[name] + way * step}), result) for way in (1, -1)
        )
        return (high - low) / (2 * step)

    expected = [
        ch.black_price(**option),
        *(slope(result, "spot", 0.5) for result in ("price", "delta")),
        slope("price", "vol", 0.005),
        -slope("price", "expiry", 0.02),
        *(slope("price", name, 0.002) for name in ("rate", "dividend")),
        *(slope(result, "vol", 0.005) for result in ("delta", "vega")),
        -slope("delta", "expiry", 0.02),
    ]
    sizes = np.array([1e-6, 1, 0.02, 40, 5, 50, 50, 2, 200, 0.3])
    assert (np.abs(np.array(greeks) - expected) < 2e-3 * sizes).all(), (greeks, expected)


def test_at_the_boundary_the_price_meets_the_payoff_at_a_tangent():
    market = {name: PUT[name] for name in ("strike", "expiry", "rate", "dividend")}
    edge = ch.black_exercise_boundary(0.25, **market)
    spots = edge * np.array([0.5, 0.9999, 1.0001, 1.01])
    greeks = ch.black_greeks(0.25, **PUT | {"spot": spots}, **AMERICAN)
    assert np.array(greeks)[:, :2].T.tolist() == [[105 - spot, -1, *[0] * 8] for spot in spots[:2]]
    # The pricing equation, where the price does not change with time.
    gamma = 2 * (0.05 * 105 - 0.01 * edge) / (0.25 * edge) ** 2
    assert greeks.gamma[2] == pytest.approx(gamma, rel=3e-3)
    assert greeks.delta[2] + 1 == pytest.approx(gamma * 1e-4 * edge, rel=0.1)
    assert greeks.price[3] - (105 - spots[3]) == pytest.approx(gamma / 2 * (0.01 * edge) ** 2, rel=0.02)


def test_the_boundary_through_time():
    market = {"strike": 100, "expiry": 400, "rate": 0.06, "dividend": [[0.0], [0.08]]}
    found = ch.black_exercise_boundary(0.3, **market, times=[0, 399, 399.9, 400])
    drift = 0.06 - np.array([0.0, 0.08]) - 0.045
    power = (drift + np.sqrt(drift**2 + 2 * 0.06 * 0.09)) / 0.09
    assert found[:, 0] == pytest.approx(100 * power / (1 + power), rel=1e-5)
    assert found[:, -1] == pytest.approx([100, 75])
    assert (np.diff(found) > 0).all()
    calls = ch.black_exercise_boundary(
        0.3, strike=100, expiry=1, rate=[0.0, 0.05], dividend=[0.06, 0.0], kind="call"
    )
    assert calls == pytest.approx([1e4 / found[0, 1], np.inf])
    # A dividend too small to matter sends it to the lattice.
    assert ch.black_exercise_boundary(
        0.3, strike=100, expiry=1, rate=0.06, cash_dividends=[(0.5, 1e-9)]
    ) == pytest.approx(found[0, 1], rel=2e-4)


def test_two_boundaries():
    market = {"strike": 100, "expiry": 1, "rate": -0.01, "dividend": -0.04}
    near, far = (ch.black_exercise_boundary(0.15, **market, far=far) for far in (False, True))
    assert 25 < far < near < 100
    spots = np.array([far * 0.99, far * 1.01, near * 0.99, near * 1.01])
    time_value = ch.black_price(0.15, **market, spot=spots, kind="put", **AMERICAN) - (100 - spots)
    assert (time_value > 0).tolist() == [True, False, False, True]
    assert ch.black_exercise_boundary(0.15, **market, times=1, far=True) == pytest.approx(25)
    assert ch.black_exercise_boundary(1.0, **market) == 0


def test_a_call_is_exercised_just_before_a_dividend():
    market = {"strike": 100, "rate": 0.05, "kind": "call"}
    between, before = ch.black_exercise_boundary(
        0.3, **market, expiry=1, times=[0.2, 0.5], cash_dividends=[(0.5, 7)]
    )
    assert between == np.inf
    assert ch.black_price(0.3, **market, spot=before - 7, expiry=0.5) == pytest.approx(before - 100, abs=1e-5)


def test_limits():
    option = PUT | AMERICAN
    assert ch.black_price(0.2, **option | {"expiry": 0, "strike": [90, 110]}).tolist() == [0, 10]
    assert ch.black_price(0.2, **option | {"strike": 0, "kind": ["put", "call"]}) == pytest.approx(
        [0, 100], abs=1e-4
    )
    # With no vol the holder waits until the interest on the strike outweighs the yield.
    waiting = option | {"rate": 0.05, "dividend": 0.1, "expiry": 30}
    times = np.linspace(0, 30, 300_001)
    best = np.max(105 * np.exp(-0.05 * times) - 100 * np.exp(-0.1 * times))
    assert ch.black_price([0, 1e-300, 1e-8, 1e-4], **waiting) == pytest.approx([best] * 4, abs=1e-4)
    assert ch.black_price(
        [0, 1e-4], **option | {"kind": "call", "strike": 90, "dividend": 0}, cash_dividends=[(0.5, 8)]
    ) == pytest.approx([100 - 90 * np.exp(-0.025)] * 2, abs=1e-3)


def test_dividends_today_at_the_expiry_and_larger_than_the_spot():
    def price(cash, **change):
        return ch.black_price(0.3, **PUT | change, cash_dividends=cash)

    assert price([(0, 5)]) == pytest.approx(price((), spot=95), abs=1e-3)
    assert price([(0, 30)], kind="call", strike=60, **AMERICAN) == 40
    assert price([(1, 5)], kind="call") == pytest.approx(price((), kind="call", strike=110), abs=1e-3)
    assert price([(1, 5)], kind="call", dividend=0, **AMERICAN) == pytest.approx(
        price((), kind="call", dividend=0), abs=1e-3
    )
    assert price([(0.5, 1e4)]) == pytest.approx(105 * np.exp(-0.05), abs=1e-3)
    assert price([(0.5, 1e4)], **AMERICAN) == pytest.approx(105 * np.exp(-0.025), abs=1e-3)
    assert (
        price([(0.5, 1), (0.2, 2), (0.5, 3)]) == price({0.2: 2, 0.5: 4}) == price(pd.Series({0.2: 2, 0.5: 4}))
    )


@pytest.mark.parametrize("terms", TERMS[:2])
def test_a_result_does_not_depend_on_its_batch(terms):
    options = PUT | terms | {"strike": np.linspace(70, 130, 21), "kind": [[["put"]], [["call"]]]}
    vols = np.array([[0.1], [0.3], [np.nan]])
    together = ch.black_price(vols, **options)
    assert np.isnan(together).all(axis=(0, 2)).tolist() == [False, False, True]
    for k, v, s in [(0, 0, 9), (0, 1, 20), (1, 1, 3)]:
        assert together[k, v, s] == ch.black_price(
            vols[v, 0], **options | {"strike": 70 + 3.0 * s, "kind": ["put", "call"][k]}
        )


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (50.0, "index 1: the put price 50 is its exercise value, which every vol"),
        (49.0, "49 is below its lower bound 50, the exercise value"),
        (150.0, "150 is not below its upper bound 150"),
    ],
)
def test_prices_with_no_vol(price, message):
    with pytest.warns(ch.AccuracyWarning, match=message):
        vols = ch.implied_vol([55.0, price], **PUT | {"strike": 150}, **AMERICAN)
    assert np.isnan(vols).tolist() == [False, True]
    with pytest.raises(ch.InputError, match=message):
        ch.implied_vol([55.0, price], **PUT | {"strike": 150}, **AMERICAN, on_error="raise")


def test_a_price_out_of_reach_is_reported():
    with pytest.warns(ch.AccuracyWarning, match="1 of 2 results may be inaccurate.*position 1"):
        ch.black_price([0.2, 500], **PUT, cash_dividends=QUARTERLY)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"cash_dividends": [(0.5, 1), (0.7, -1)]},
            "each amount must be finite and at least 0, got -1.0 at position 1",
        ),
        ({"cash_dividends": [(-0.5, 1)]}, "each time must be finite and at least 0, got -0.5"),
        ({"cash_dividends": [(0.5, np.nan)]}, "each amount"),
        ({"cash_dividends": [0.5, 1]}, "must be pairs"),
        ({"cash_dividends": "0.5:1"}, "must be pairs"),
        ({"cash_dividends": [(np.datetime64("2027-01-04"), 1)]}, "not a duration or a date"),
        ({"exercise": "bermudan"}, r"ch.Bermudan\(times\)"),
        ({"kind": "digital_put"}, "kind must be call or put for early exercise, got 'digital_put'"),
        ({"spot": [100, 0]}, "spot must be finite and positive, got 0.0 at position 1"),
        ({"expiry": -1}, "expiry must be finite and at least 0"),
        ({"spot": None, "rate": None, "dividend": None, "forward": 100}, "need spot"),
    ],
)
def test_refusals(change, message):
    for function in (ch.black_price, ch.black_greeks):
        with pytest.raises(ch.InputError, match=message):
            function(0.2, **PUT | AMERICAN | change)


@pytest.mark.parametrize(
    ("times", "message"),
    [([0.5, 0.25], "increasing order, got 0.25 after 0.5"), ([-1], "at least 0, got -1.0")],
)
def test_bermudan_times_are_checked(times, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Bermudan(times)
