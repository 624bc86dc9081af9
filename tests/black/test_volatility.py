"""Black and Bachelier prices and implied vols against mpmath, and their handling of arguments."""

import doctest
import functools
import itertools
import os
import pickle
import subprocess
import sys
import tracemalloc

import mpmath
import numpy as np
import pandas as pd
import pytest

import charlier as ch
from charlier._arguments import KINDS

mp = mpmath.MPContext()
mp.dps = 50
LAWS = [(ch.black_price, ch.implied_vol), (ch.bachelier_price, ch.implied_normal_vol)]
both_laws = pytest.mark.parametrize(("price_of", "vol_of"), LAWS, ids=["black", "bachelier"])


def exact(price_of, vol, forward, strike, kind):
    """The textbook formula at expiry 1, in 50 digits."""
    s, f, k = map(mp.mpf, (vol, forward, strike))
    side = -1 if kind.endswith("put") else 1
    if price_of is ch.black_price:
        d = mp.log(f / k) / s
        digital, asset = mp.ncdf(side * (d - s / 2)), f * mp.ncdf(side * (d + s / 2))
    else:
        digital = mp.ncdf(side * (f - k) / s)
        asset = f * digital + side * s * mp.npdf((f - k) / s)
    return float({"digital": digital, "asset": asset}.get(kind.split("_")[0], side * (asset - k * digital)))


@functools.cache
def hard_quotes(price_of):
    """Out-of-the-money quotes: log-moneyness to ±3, total vol from 0.001 to 5, prices down to 1e-300."""
    rng = np.random.default_rng(5)
    vol = np.exp(rng.uniform(np.log(1e-3), np.log(5), 1500))
    deviations = np.concatenate(
        [rng.uniform(-37.5, 37.5, 600), rng.normal(size=600), rng.normal(size=300) ** 9 / 1e4]
    )
    log_moneyness = np.clip(deviations * vol, -3, 3)
    corners = np.array(
        list(itertools.product([1e-3, 0.081, 0.082, 0.9, 1.0, 5], [-3, -1e-15, 0, 1e-9, 0.037, 3]))
    )
    vol, strike = np.r_[vol, corners[:, 0]], 100 * np.exp(np.r_[log_moneyness, corners[:, 1]])
    if price_of is ch.bachelier_price:  # the same numbers of standard deviations from the money
        vol, strike = 100 * vol, 100 + 100 * np.log(strike / 100)
    kind = np.where(strike < 100, "put", "call")
    price = np.array([exact(price_of, v, 100, k, c) for v, k, c in zip(vol, strike, kind, strict=True)])
    kept = price >= 1e-300
    assert price[kept].min() < 1e-295
    return vol[kept], price[kept], {"forward": 100, "strike": strike[kept], "expiry": 1, "kind": kind[kept]}


RUN_IN_ANOTHER_PROCESS = """
import pickle, sys
try:
    import charlier
except ImportError as error:
    sys.exit(77 if "CHARLIER_SIMD" in f"{error} {error.__cause__}" else repr(error))
calls = pickle.load(sys.stdin.buffer)
pickle.dump([charlier.simd_level(), *(f(given, **rest) for f, given, rest in calls)], sys.stdout.buffer)
"""


@both_laws
@pytest.mark.parametrize("level", ["baseline", "avx2", "avx512"])
def test_accuracy_on_each_instruction_set(price_of, vol_of, level):
    vol, price, contract = hard_quotes(price_of)
    done = subprocess.run(
        [sys.executable, "-c", RUN_IN_ANOTHER_PROCESS],
        input=pickle.dumps([(price_of, vol, contract), (vol_of, price, contract)]),
        env={**os.environ, "CHARLIER_SIMD": level},
        stdout=subprocess.PIPE,
        check=False,
    )
    if done.returncode == 77:
        pytest.skip(f"{level} is not available")
    used, prices, vols = pickle.loads(done.stdout)
    assert used == level
    assert abs(vols / vol - 1).max() < 1e-14
    # One rounding of the vol moves the logarithm of a small price by about twice its size times that
    # rounding.
    assert (abs(prices / price - 1) / (1 + abs(np.log(price / 100)))).max() < 2e-15


@both_laws
@pytest.mark.parametrize("kind", KINDS)
def test_every_payoff(price_of, vol_of, kind):
    scale = 1 if price_of is ch.black_price else 100
    for vol, strike in itertools.product([0.05 * scale, 0.4 * scale, 3.0 * scale], [60, 99, 100, 130]):
        found = price_of(vol / 2, forward=100, strike=strike, expiry=4, discount=0.9, kind=kind)
        assert found == pytest.approx(0.9 * exact(price_of, vol, 100, strike, kind), rel=1e-13, abs=0)


@both_laws
def test_round_trip_in_and_out_of_the_money(price_of, vol_of):
    rng = np.random.default_rng(1)
    size = 5003
    vol, expiry = rng.uniform(0.1, 1, size), rng.uniform(0.02, 3, size)
    forward = rng.uniform(0.5, 2, size) - (0 if price_of is ch.black_price else 1.5)
    move = rng.uniform(-3, 3, size) * vol * np.sqrt(expiry)
    contract = {
        "forward": forward,
        "strike": forward * np.exp(move) if price_of is ch.black_price else forward + move,
        "expiry": expiry,
        "discount": rng.uniform(0.7, 1.05, size),
        "kind": rng.choice(["call", "put"], size),
    }
    price = price_of(vol, **contract)
    found = vol_of(price, **contract)
    np.testing.assert_allclose(found, vol, rtol=1e-11)
    for i in range(0, size, 97):  # A result does not depend on its place in a batch.
        alone = {name: values[i].item() for name, values in contract.items()}
        assert (price_of(vol[i], **alone), vol_of(price[i], **alone)) == (price[i], found[i])


@both_laws
def test_every_price_inside_its_bounds_has_a_vol(price_of, vol_of):
    rng = np.random.default_rng(2)
    forward = 10.0 ** rng.uniform(-100, 100, 50_000)
    strike = forward * np.exp(10.0 ** rng.uniform(-17, 2.5, forward.size))
    small = 10.0 ** -rng.uniform(0, 14, forward.size)
    price = forward * np.choose(rng.integers(3, size=forward.size), [small, 1 - small, small**10])
    contract = {"forward": forward, "strike": strike, "expiry": 1}
    np.testing.assert_allclose(price_of(vol_of(price, **contract), **contract), price, rtol=1e-11)


def test_the_smallest_prices():
    assert ch.implied_vol(1e-300, forward=100, strike=100, expiry=1) == pytest.approx(
        1e-302 * np.sqrt(2 * np.pi), rel=1e-12, abs=0
    )
    for price_of, vol_of in LAWS:
        vol = vol_of(5e-324, forward=100, strike=150, expiry=1)
        assert exact(price_of, vol, 100, 150, "call") == 5e-324


def test_agrees_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    contract = {"forward": 100, "strike": 93, "expiry": 2.25, "discount": 0.95, "kind": "put"}
    assert ch.implied_vol(ql.blackFormula(ql.Option.Put, 93, 100, 0.45, 0.95), **contract) == pytest.approx(
        0.3, rel=1e-13
    )
    price = ql.bachelierBlackFormula(ql.Option.Put, 93, 100, 45, 0.95)
    assert ch.implied_normal_vol(price, **contract) == pytest.approx(30, rel=1e-13)


@both_laws
@pytest.mark.parametrize(("vol", "expiry"), [(0.3, 0), (0, 1)])
def test_no_variance_gives_the_payoff(price_of, vol_of, vol, expiry):
    found = price_of(vol, forward=100, strike=[[90], [100], [120]], expiry=expiry, discount=0.5, kind=KINDS)
    assert found.tolist() == [[5, 0, 0.5, 0, 50, 0], [0] * 6, [0, 10, 0, 0.5, 0, 50]]
    assert (
        vol_of(
            found[:, :2],
            forward=100,
            strike=[[90], [100], [120]],
            expiry=expiry,
            discount=0.5,
            kind=KINDS[:2],
        ).tolist()
        == [[0, 0]] * 3
    )


def test_zero_strike_and_huge_vol_give_their_limits():
    for vol in (0.3, 1e300):
        assert ch.black_price(vol, forward=100, strike=0, expiry=1, kind=KINDS).tolist() == [
            100,
            0,
            1,
            0,
            100,
            0,
        ]
    assert ch.black_price(1e300, forward=100, strike=90, expiry=1e300, kind=KINDS).tolist() == [
        100,
        90,
        0,
        1,
        100,
        0,
    ]


@both_laws
def test_intrinsic_value_within_rounding_gives_zero(price_of, vol_of):
    strike, discount = np.linspace(1, 99.9, 1000), np.exp(-0.0317)
    for price in (discount * (100 - strike), discount * 100 - discount * strike):
        assert not vol_of(price, forward=100, strike=strike, expiry=1, discount=discount).any()


@pytest.mark.parametrize(
    ("price", "contract", "message"),
    [
        (
            [53, 54, 55, 45.7],
            {"strike": 47.18},
            "no implied vol at index 3: the call price 45.7 is below its lower bound 52.82,"
            " discount * (forward - strike)",
        ),
        (-0.01, {}, "no implied vol: the call price -0.01 is below its lower bound 0"),
        (
            9.9999999,
            {"kind": "put"},
            "price 9.9999999 is below its lower bound 10, discount * (strike - forward)",
        ),
        (90, {"discount": 0.9}, "price 90 is not below its upper bound 90, discount * forward"),
        (np.inf, {"kind": "put"}, "price inf is not below its upper bound 110, discount * strike"),
        (1, {"expiry": 0}, "price 1 at zero expiry is above its payoff 0"),
        (
            [[1, np.nan], [-1, 200]],
            {},
            "index (1, 0): the call price -1 is below its lower bound 0 (2 of 4 prices have none)",
        ),
        (
            np.where(np.arange(70_000) == 66_001, -1, 1),
            {},
            "index 66001: the call price -1 is below its lower bound 0",
        ),
    ],
)
def test_a_price_with_no_vol(price, contract, message):
    contract = {"forward": 100, "strike": 110, "expiry": 1, **contract}
    with pytest.raises(ch.InputError) as raised:
        ch.implied_vol(price, **contract, on_error="raise")
    assert str(raised.value).endswith(message)
    with pytest.warns(ch.AccuracyWarning) as caught:
        warned = ch.implied_vol(price, **contract)
    assert [(str(w.message), w.filename) for w in caught] == [(str(raised.value), __file__)]
    assert np.isnan(warned).any()
    np.testing.assert_array_equal(ch.implied_vol(price, **contract, on_error="nan"), warned)


def test_normal_vols_have_no_upper_bound():
    assert ch.implied_normal_vol(500, forward=-1, strike=-1, expiry=1) == pytest.approx(
        500 * np.sqrt(2 * np.pi)
    )
    with pytest.raises(ch.InputError, match="put price 1 is below its lower bound 2"):
        ch.implied_normal_vol(1, forward=-3, strike=-1, expiry=1, kind="put", on_error="raise")


@pytest.mark.parametrize("function", list(itertools.chain(*LAWS)))
@pytest.mark.parametrize("position", range(5))
def test_nan_stays_in_its_place(function, position):
    given, *rest = arrays = np.tile([[0.5], [100], [101], [1], [0.9]], 11)
    arrays[position, 9] = np.nan
    result = function(given, **dict(zip(["forward", "strike", "expiry", "discount"], rest, strict=True)))
    assert np.flatnonzero(np.isnan(result)).tolist() == [9]


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        (ch.black_price, {"vol": -0.2}, "vol must be finite and at least 0, got -0.2$"),
        (ch.bachelier_price, {"vol": np.inf}, "vol must be finite"),
        (ch.black_price, {"forward": [1, 0]}, "forward must be finite and positive, got 0.0 at index 1"),
        (ch.bachelier_price, {"forward": -np.inf}, "forward must be finite, got -inf"),
        (ch.implied_vol, {"strike": -5, "on_error": "nan"}, "strike must be finite and at least 0, got -5"),
        (ch.implied_vol, {"strike": 10**400}, "strike must be a number"),
        (ch.implied_vol, {"strike": "100"}, "strike must be a number"),
        (ch.implied_normal_vol, {"expiry": -1}, "expiry must be finite and at least 0"),
        (ch.implied_vol, {"discount": 0}, "discount must be finite and positive"),
        (
            ch.implied_vol,
            {"kind": ["put", "asset_put"]},
            "call or put for an implied vol, got 'asset_put' at index 1",
        ),
        (ch.black_price, {"kind": "straddle"}, "kind must be one of"),
        (ch.implied_vol, {"on_error": "ignore"}, "on_error must be one of warn, raise, nan"),
        (ch.implied_vol, {"price": [1, 2], "strike": [1, 2, 3]}, r"price \(2,\), strike \(3,\)"),
    ],
)
def test_bad_arguments(function, changes, message):
    given = "vol" if function.__name__.endswith("price") else "price"
    with pytest.raises(ch.InputError, match=message):
        function(**{given: 0.5, "forward": 100, "strike": 100, "expiry": 1, **changes})


@pytest.mark.parametrize("function", list(itertools.chain(*LAWS)))
def test_extreme_arguments_give_a_result_or_an_input_error(function):
    values = [0.0, -1.0, 5e-324, 1e-300, 1.0, 1e300, 1.7e308, np.inf, np.nan]
    rng = np.random.default_rng(3)
    options = {"on_error": "raise"} if "implied" in function.__name__ else {}
    for given, *rest in rng.choice(values, (3000, 5), p=[0.1, 0.03, *[0.16] * 5, 0.04, 0.03]).tolist():
        contract = dict(zip(["forward", "strike", "expiry", "discount"], rest, strict=True))
        try:
            result = function(given, **contract, **options)
        except ch.InputError:
            continue
        assert result >= 0 or np.isnan([given, *rest]).any(), (given, contract)


def test_shapes_and_types():
    contract = {"forward": 100, "expiry": 1}
    strike = np.linspace(100, 120, 40)
    expected = ch.implied_vol(2.0, strike=strike, **contract)
    assert type(ch.implied_vol(np.array(2.0), strike=np.float32(100), **contract)) is float
    np.testing.assert_array_equal(ch.implied_vol(2, strike=strike[::-3], **contract), expected[::-3])
    np.testing.assert_array_equal(ch.implied_vol([[2], [2]], strike=strike, **contract), [expected] * 2)
    transposed = ch.implied_vol(2, strike=strike.reshape(5, 8).T, **contract)
    np.testing.assert_array_equal(transposed, expected.reshape(5, 8).T)
    assert ch.implied_vol(np.empty((0, 3)), strike=100, **contract).shape == (0, 3)
    series = ch.implied_vol(2, strike=pd.Series(strike, index=strike.round(1)), **contract)
    pd.testing.assert_series_equal(series, pd.Series(expected, index=strike.round(1)))


@pytest.mark.parametrize(
    "dtype",
    ["U12", "U40", ">U12", object, np.dtypes.StringDType() if hasattr(np.dtypes, "StringDType") else str],
)
def test_kinds_in_any_string_type(dtype):
    contract = {"forward": 100, "strike": 110, "expiry": 1}
    kinds = np.array(KINDS, dtype=dtype)[::-1].reshape(2, 3).T
    expected = [[ch.black_price(0.2, **contract, kind=str(kind)) for kind in row] for row in kinds]
    assert ch.black_price(0.2, **contract, kind=kinds).tolist() == expected
    for wrong in (["put", "cal"], ["put", "calls"], ["put", None], [0, 1]):
        with pytest.raises(ch.InputError, match="kind must be one of"):
            ch.black_price(0.2, **contract, kind=wrong)


def test_a_batch_needs_no_memory_beyond_its_output():
    price, strike = np.full((500, 1), 2.0), np.linspace(100, 120, 2000)[::2]
    tracemalloc.start()
    vols = ch.implied_vol(price, forward=100, strike=strike, expiry=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert vols.nbytes <= peak < vols.nbytes + 20_000


def test_docstring_examples():
    result = doctest.testmod(ch.volatility)
    assert result.attempted and not result.failed
