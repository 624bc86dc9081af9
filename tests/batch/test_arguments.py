"""Labels, durations and spellings of a kind, in every public call that takes them."""

import dataclasses
import datetime as dt
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import charlier as ch
from charlier._arguments import KINDS
from support import made_up
from support.paths import EXAMPLES

MODEL = ch.BlackScholes(sigma=0.2)
PRICER = ch.Pricer(MODEL, spot=100)
SERIES = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, method=ch.Hermite(order=2))
SVI = ch.SVI(a=0.04, b=0.1, rho=-0.5, m=0.0, sigma=0.2, expiry=1.0)
VIX = ch.GarchVix(kappa=5, theta=0.05, xi=2.2)
CHAIN = ch.read_chain(EXAMPLES / "chain.csv")
MONEYNESS = np.linspace(-0.3, 0.3, 11)
VOLS = 0.2 - 0.1 * MONEYNESS + 0.3 * MONEYNESS**2
CONTRACT = {"forward": 100, "strike": 100, "expiry": 1, "discount": 1}

# Each takes strikes, expiries and kinds.
WITH_KIND = {
    "price": PRICER.price,
    "evaluate": lambda *option: PRICER.evaluate(*option).price,
    "greeks": lambda *option: PRICER.greeks(*option).delta,
    "terms": SERIES.terms,
    "parts": lambda *option: ch.hermite.parts(SERIES, *option).c,
    "black_price": lambda k, t, kind: ch.black_price(0.2, forward=100, strike=k, expiry=t, kind=kind),
    "bachelier_price": lambda k, t, kind: ch.bachelier_price(20, forward=100, strike=k, expiry=t, kind=kind),
    "implied_vol": lambda k, t, kind: ch.implied_vol(12, forward=100, strike=k, expiry=t, kind=kind),
    "normal_vol": lambda k, t, kind: ch.implied_normal_vol(12, forward=100, strike=k, expiry=t, kind=kind),
}
# Each takes strikes and expiries.
OPTION_CALLS = {name: lambda k, t, call=call: call(k, t, "put") for name, call in WITH_KIND.items()} | {
    "Pricer.implied_vol": PRICER.implied_vol,
    "density": PRICER.density,
    "digital_series": lambda k, t: ch.hermite.digital_series(SERIES, k, t),
}
STRIKES = pd.Series([95.0, 100.0, 105.0], index=list("abc"))
EXPIRIES = pd.Series([0.05, 0.1, 0.15], index=list("abc"))
STRIKE_GRID = pd.DataFrame([STRIKES, STRIKES + 1, STRIKES + 2], index=list("xyz"))
EXPIRY_GRID = pd.DataFrame([EXPIRIES, EXPIRIES / 2, EXPIRIES / 3], index=list("xyz"))


@pytest.mark.parametrize("name", OPTION_CALLS)
def test_labels_that_differ_are_refused(name):
    for strike, expiry in (
        (STRIKES, EXPIRIES[::-1]),
        (STRIKES, EXPIRIES.reset_index(drop=True)),
        (STRIKES[:1], EXPIRIES[1:2]),
        (STRIKE_GRID, EXPIRY_GRID[::-1]),
        (STRIKE_GRID, EXPIRY_GRID[list("cba")]),
        (STRIKE_GRID, EXPIRIES[::-1]),
        (STRIKE_GRID, EXPIRY_GRID["a"]),  # labelled as the rows are, and broadcast along the columns
        ([STRIKES, STRIKES[::-1]], 0.1),
    ):
        with pytest.raises(ch.InputError, match=r"different indexes.* meets .* at position 0"):
            OPTION_CALLS[name](strike, expiry)


@pytest.mark.parametrize("name", OPTION_CALLS)
def test_labels_that_agree_or_are_stretched_change_nothing(name):
    call = OPTION_CALLS[name]
    for strike, expiry in (
        (STRIKES, EXPIRIES),
        (STRIKES, EXPIRIES[1:2]),
        (STRIKE_GRID, EXPIRY_GRID),
        (STRIKE_GRID, EXPIRIES),
        (STRIKES, EXPIRY_GRID[["a"]]),
    ):
        np.testing.assert_array_equal(call(strike, expiry), call(strike.to_numpy(), expiry.to_numpy()))


@pytest.mark.parametrize("name", WITH_KIND)
def test_labels_count_whatever_the_shape_of_the_result(name):
    with pytest.raises(ch.InputError, match="different indexes"):
        WITH_KIND[name](STRIKES, EXPIRIES[::-1], [["call"], ["put"]])
    with pytest.raises(ch.InputError, match="different indexes"):
        WITH_KIND[name](STRIKES, [[0.1], [0.2]], pd.Series(["call", "put", "put"], index=list("cba")))


def test_labels_of_curves_and_smiles():
    k, vols = pd.Series(MONEYNESS), pd.Series(VOLS)
    assert ch.fit_smile(k[::-1], vols[::-1], 1).implied_vol(-0.3) == pytest.approx(0.257, abs=1e-4)
    for call in (
        lambda: ch.Curve(EXPIRIES, EXPIRIES[::-1]),
        lambda: ch.fit_smile(k, vols[::-1], 1),
        lambda: ch.fit_smile(MONEYNESS, vols, 1, "svi", weights=vols[::-1]),
    ):
        with pytest.raises(ch.InputError, match="different indexes"):
            call()


def test_weights_are_paired_by_label():
    quotes = CHAIN.out_of_the_money()
    weights = quotes["strike"] ** 4
    fit = ch.calibrate(ch.BlackScholes, CHAIN, weights=weights.sample(frac=1, random_state=0))
    assert fit.model.sigma == pytest.approx(np.average(quotes["implied_vol"], weights=weights), rel=1e-4)
    for chain, given, message in (
        (CHAIN, weights.reset_index(drop=True), "lacks the label"),
        (CHAIN, weights.set_axis([0] * len(weights)), "repeats the label 0"),
        (CHAIN.select(min_expiry=0.3), CHAIN.quotes["strike"], "which no quote has"),
    ):
        with pytest.raises(ch.InputError, match=message):
            ch.calibrate(ch.BlackScholes, chain, weights=given)


def test_a_dict_of_series_is_paired_by_label():
    vols = pd.Series([0.3, 0.2, 0.1], index=list("abc"))
    table = {"strike": STRIKES[::-1], "implied_vol": vols, "years": 1.0, "forward": 100.0}
    assert ch.read_chain(table, rate=0).quotes["implied_vol"].tolist() == [0.3, 0.2, 0.1]
    with pytest.raises(ch.InputError, match="different indexes"):
        ch.read_chain(table | {"years": [1.0, 2.0, 3.0]}, rate=0)


def boxed(value):
    array = np.empty(1, dtype=object)
    array[0] = value
    return array


# `float` and `int` read some of NumPy's units as a count, and refuse others.
NUMPY_TIMES = [np.timedelta64(2, unit) for unit in ("D", "ns", "Y")] + [
    np.timedelta64(2),
    np.datetime64(2, "ns"),
]
TIMES = [
    *NUMPY_TIMES,
    *map(np.array, NUMPY_TIMES),
    dt.timedelta(2),
    dt.date(2030, 1, 2),
    pd.Timedelta(2),
    pd.Timestamp(2),
    pd.Period("2030-01"),
]
ARRAYS_OF_TIMES = [
    *([time] for time in TIMES),
    *([0.5, time] for time in TIMES),
    *map(boxed, TIMES),
    *(pd.Series(boxed(time), dtype=object) for time in NUMPY_TIMES),
    [np.array([2], dtype="m8[ns]"), np.array([0.5])],
    np.ma.array(np.array([2], dtype="m8[ns]")),
    pd.to_timedelta([2]),
    pd.to_datetime([2], utc=True),
    pd.period_range("2030-01", periods=2, freq="M"),
    pd.Series(pd.to_timedelta([2])),
    pd.Series(pd.to_timedelta([2]), dtype="category"),
    pd.DataFrame({"a": pd.to_timedelta([2]), "b": 0.5}),
    pl.Series([dt.timedelta(2), None]),
    pl.Series([dt.date(2030, 1, 2)]),
    pl.DataFrame({"a": [dt.timedelta(2)], "b": [0.5]}),
    pl.DataFrame({"a": [dt.date(1970, 1, 2)], "b": [1]}),
]
TAKE_ARRAYS = {
    **{f"{name}: strike": lambda x, call=call: call(x, 0.1) for name, call in OPTION_CALLS.items()},
    **{f"{name}: expiry": lambda x, call=call: call(100, x) for name, call in OPTION_CALLS.items()},
    **{name: lambda x, name=name: ch.black_price(0.2, **CONTRACT | {name: x}) for name in CONTRACT},
    "vol": lambda x: ch.bachelier_price(x, **CONTRACT),
    "Pricer.forward": PRICER.forward,
    "expect": lambda x: PRICER.expect(np.sqrt, x),
    "points": lambda x: PRICER.expect(np.sqrt, 1, points=x),
    "Curve: expiries": lambda x: ch.Curve(x, [0.01]),
    "Curve: rates": lambda x: ch.Curve([1], x),
    "Curve.zero_rate": ch.Curve([1], [0.01]).zero_rate,
    "Curve.discount": ch.Curve([1], [0.01]).discount,
    "eta": lambda x: ch.hermite.eta(SERIES, x),
    "fit_smile": lambda x: ch.fit_smile(x, VOLS, 1),
    "SVI.implied_vol": SVI.implied_vol,
    "SVI.density": SVI.density,
    "vix": VIX.vix,
    "weights": lambda x: ch.calibrate(
        ch.BlackScholes, CHAIN, weights=pd.DataFrame(x) if isinstance(x, pd.Series) else x
    ),
    "densities": lambda x: ch.plot.densities(PRICER, x),
}
TAKE_ONE = {
    **{
        name: lambda x, name=name: ch.Pricer(MODEL, **{"spot": 100, name: x})
        for name in ("spot", "rate", "dividend", "threads")
    },
    **{
        name: lambda x, name=name: CHAIN.select(**{name: x})
        for name in ("min_expiry", "max_expiry", "min_moneyness", "max_moneyness")
    },
    **{
        f"read_chain: {name}": lambda x, name=name: ch.read_chain(EXAMPLES / "chain.csv", **{name: x})
        for name in ("spot", "rate", "dividend", "strike_scale", "premium_scale")
    },
    "parameter": lambda x: ch.BlackScholes(sigma=x),
    "from_cgm": lambda x: ch.VarianceGamma.from_cgm(x, 5, 5),
    "order": ch.SmallTime,
    "steps": lambda x: ch.Adjoint(steps=x),
    "base_vol": lambda x: ch.Cumulant(base_vol=x),
    "paths": ch.MonteCarlo,
    "seed": lambda x: ch.MonteCarlo(seed=x),
    "fit_smile: expiry": lambda x: ch.fit_smile(MONEYNESS, VOLS, x),
    "cumulants": lambda x: ch.fit_smile(MONEYNESS, VOLS, 1, cumulants=x),
    "SVI": lambda x: dataclasses.replace(SVI, expiry=x),
    "start": lambda x: ch.calibrate(ch.BlackScholes, CHAIN, start={"sigma": x}),
    "degree": lambda x: ch.hermite.eta_coefficients(SERIES, degree=x),
    "symbolic_term": lambda x: ch.symbolic_term(ch.CEV, "adjoint", x),
    "indices": lambda x: ch.iterated.indices(x),
    "index": lambda x: ch.iterated.norm([x]),
    "x": lambda x: ch.iterated.expectation((1, 1), x=[x]),
    "z": lambda x: ch.iterated.projected_expectation((1, 1), z=x),
    "panels": lambda x: ch.plot.smiles(CHAIN, panels=x),
    "error_by_order": lambda x: ch.plot.error_by_order(SERIES, x),
    "volatility": lambda x: ch.define_model("M", state={"S": "spot"}, drift=[0], volatility=[x]),
    "bound": lambda x: ch.define_model(
        "M", cumulant_function="a * t * (p * p - p)", parameters={"a": (0, x)}
    ),
}


@pytest.mark.parametrize("name", TAKE_ARRAYS)
def test_no_array_of_times_is_read_as_numbers(name):
    for value in (*TIMES, *ARRAYS_OF_TIMES):
        with pytest.raises(ch.InputError, match="not a duration or a date"):
            TAKE_ARRAYS[name](value)


@pytest.mark.parametrize("name", TAKE_ONE)
def test_no_time_is_read_as_a_number(name):
    for value in TIMES:
        with pytest.raises(ch.InputError):
            TAKE_ONE[name](value)


def test_the_advice_on_a_duration_works():
    month = pd.Series(pd.to_timedelta([30], "D"))
    with pytest.raises(ch.InputError, match=r'divide a duration by np.timedelta64\(365, "D"\)'):
        PRICER.price(100, month)
    expected = 100 * (2 * norm.cdf(0.1 * np.sqrt(30 / 365)) - 1)
    assert PRICER.price(100, month / np.timedelta64(365, "D"))[0] == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["expiry", "expiration", "years", "days", "T"])
def test_a_column_of_durations_is_days_over_365(heading):
    table = {"strike": [90.0, 110.0], "implied_vol": [0.2, 0.2], "forward": [100.0, 100.0]}
    durations = [dt.timedelta(days=1.5), dt.timedelta(days=73)]
    nanoseconds = np.array(durations, dtype="m8[ns]")
    for source in (
        table | {heading: durations},
        table | {heading: nanoseconds},
        table | {heading: pd.Series(list(nanoseconds), dtype=object)},
        pl.DataFrame(table | {heading: durations}),
    ):
        assert ch.read_chain(source, rate=0).quotes["expiry"].tolist() == pytest.approx([1.5 / 365, 0.2])
    with pytest.raises(ch.InputError, match="no expiration dates or times"):
        ch.read_chain(io.StringIO(pd.DataFrame(table | {heading: durations}).to_csv(index=False)), rate=0)


def test_a_time_in_a_column_of_numbers_is_unreadable():
    strikes = pd.Series([90.0, np.timedelta64(100, "ns"), np.datetime64(110, "ns")], dtype=object)
    chain = ch.read_chain({"strike": strikes, "implied_vol": 0.2, "forward": 100, "years": 1}, rate=0)
    assert (chain.quotes["strike"].tolist(), len(chain.dropped)) == ([90], 2)


@pytest.mark.parametrize("name", WITH_KIND)
def test_spellings_of_a_kind(name):
    call = WITH_KIND[name]
    spellings, meant = ["c", "P", "Call", "PUT", "C", "p", "put"], ["call", "put"] * 3 + ["put"]
    for spelling, kind in zip(spellings, meant, strict=True):
        np.testing.assert_array_equal(call(95.0, 0.1, spelling), call(95.0, 0.1, kind))
    for container in (list, np.array, pd.Series, pd.Categorical, pl.Series):
        np.testing.assert_array_equal(call(95, 0.1, container(spellings)), call(95, 0.1, meant))
    for wrong in ("ca", ["C", "x"], ["C", None], ["C", ["P"]], pd.Series(["C", pd.NA]), 1, ""):
        with pytest.raises(ch.InputError, match="kind must be one of"):
            call(95, 0.1, wrong)


def test_every_payoff_in_any_case():
    assert (
        PRICER.price(95, 1, [kind.title() for kind in KINDS]).tolist() == PRICER.price(95, 1, KINDS).tolist()
    )
    digital = ch.hermite.digital_series
    assert digital(SERIES, 95, 0.1, "DIGITAL_PUT") == digital(SERIES, 95, 0.1, "digital_put")


@pytest.mark.parametrize("spelling", ["p", "P", "Put"])
def test_spellings_of_a_kind_in_a_chain(spelling):
    puts = made_up.options().query("kind == 'put'")[["days", "strike", "mid", "forward", "discount", "vol"]]
    chain = ch.read_chain(puts.drop(columns="vol"), kind=spelling)
    np.testing.assert_allclose(chain.quotes["implied_vol"], puts["vol"], atol=1e-6)
    calls = dataclasses.replace(chain, quotes=chain.quotes.assign(kind="C")).price(MODEL)["model_price"]
    parity = puts["discount"] * (puts["forward"] - puts["strike"])
    np.testing.assert_allclose(calls - chain.price(MODEL)["model_price"], parity, atol=1e-6)


@pytest.mark.parametrize("function", [ch.black_price, ch.bachelier_price])
@pytest.mark.parametrize("kind", KINDS)
def test_zero_vol_gives_the_discounted_payoff(function, kind):
    for strike in (0.0, 90.0, 110.0):
        gain = (100 - strike) * (1 if kind.endswith("call") else -1)
        paid = {"digital": 1, "asset": 100}.get(kind.partition("_")[0], gain) * (gain > 0)
        for vol in (0, 0.0, -0.0, [0.0], 1e-300, 1e-9):
            price = function(vol, forward=100, strike=strike, expiry=2, discount=0.9, kind=kind)
            assert price == pytest.approx(0.9 * paid, abs=1e-12)
