"""An input for each option: the result is that of a Pricer built with the row's values."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from support import cases

CEV = ch.CEV(sigma=2, beta=0.5)
PLANES = ("GarchDiffusion", "SABR", "NormalSABR", "ShiftedSABR", "DoubleLognormalVix")
METHODS = [
    (name, method)
    for name, model in cases.BUILT_IN.items()
    for method in model.methods
    if method != "monte_carlo" and not (method == "finite_difference" and model.factors > 1)
]

pytestmark = pytest.mark.filterwarnings(
    "ignore:(SmallTime|Adjoint|Hermite|Cumulant):charlier.AccuracyWarning"
)


def one_by_one(pricer, size, spot=None, rate=None, dividend=None, parameters=()):
    given = {"spot": spot, "rate": rate, "dividend": dividend}
    for i in range(size):
        market = {key: getattr(pricer, key) if each is None else each[i] for key, each in given.items()}
        model = pricer.model.replace(**{key: each[i] for key, each in dict(parameters).items()})
        yield i, ch.Pricer(model, **market, method=pricer.method)


def flat(greeks):
    return np.array([greeks.price, *greeks[:4], greeks.dividend_rho, *greeks.parameters.values()])


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_every_model_and_method(name, method):
    pricer, rng = cases.pricer(name, method), np.random.default_rng(1)
    first, value = next(iter(pricer.model.parameters.items()))
    own = {"spot": pricer.spot * rng.uniform(0.97, 1.03, 6), "rate": rng.choice([0.0, 0.04], 6)}
    own["parameters"] = {first: value * rng.choice([1, 1.1], 6)}
    expiry = 0.01 if name in PLANES else 0.05
    strikes, kinds = own["spot"] * rng.uniform(0.99, 1.01, 6), np.array(cases.KINDS)
    found = pricer.evaluate(strikes, expiry, kinds, **own)
    greeks, vols = pricer.greeks(strikes, expiry, kinds, **own), pricer.implied_vol(strikes, expiry, **own)
    densities = pricer.density(strikes, expiry, **own)
    allowed = 2 * getattr(pricer.method, "tol", 1e-11)
    for i, alone in one_by_one(pricer, 6, **own):
        assert found.price[i] == pytest.approx(
            alone.price(strikes[i], expiry, kinds[i]), abs=allowed * pricer.spot
        )
        assert vols[i] == pytest.approx(alone.implied_vol(strikes[i], expiry), abs=100 * allowed, nan_ok=True)
        assert densities[i] == pytest.approx(alone.density(strikes[i], expiry), rel=1000 * allowed)
        expected = flat(alone.greeks(strikes[i], expiry, kinds[i]))
        assert flat(greeks)[:, i] == pytest.approx(expected, rel=1000 * allowed, abs=100 * allowed)


@pytest.mark.parametrize("method", ["auto", *map(ch.SmallTime, (0, 1, 2, 5, 8, 9, 10, 11))], ids=repr)
@cases.may_have_a_bubble
def test_the_closed_form_gives_the_engines_prices_and_errors(method):
    size, rng = 300, np.random.default_rng(2)
    spot, beta = np.exp(rng.uniform(-3, 8, size)), rng.uniform(-1.5, 2.5, size)
    vol, expiry = rng.uniform(0.05, 0.6, size), np.exp(rng.uniform(-6, 1, size))
    own = {"spot": spot, "rate": rng.uniform(-0.01, 0.06, size), "dividend": rng.uniform(0, 0.03, size)}
    own["parameters"] = {"sigma": vol * spot ** (1 - beta), "beta": beta}
    strikes, kinds = spot * np.exp(vol * expiry**0.5 * rng.normal(0, 2, size)), rng.choice(cases.KINDS, size)
    pricer = cases.pricer("CEV", method)
    found = pricer.evaluate(strikes, expiry, kinds, **own)
    for i, alone in one_by_one(pricer, size, **own):
        price, error, _ = alone.evaluate(strikes[i], expiry[i], kinds[i])
        unit = 1 if "digital" in kinds[i] else spot[i]
        if method == "auto":
            assert abs(found.price[i] - price) <= found.error[i] + error + 1e-12 * unit
        else:
            assert found.price[i] == pytest.approx(price, rel=1e-11, abs=1e-12 * unit + 1e-6 * error)
            assert found.error[i] == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("name", ["CEV", "Heston"])
def test_a_ladder_along_either_axis_and_a_moved_spot(name):
    pricer, spots, strikes = cases.pricer(name), np.linspace(90, 110, 5), np.linspace(80, 120, 40)
    expected = np.array([alone.price(strikes, 0.5) for _, alone in one_by_one(pricer, 5, spot=spots)])
    assert pricer.price(strikes, 0.5, spot=spots[:, None]) == pytest.approx(expected, abs=2e-4)
    assert pricer.price(strikes[:, None], 0.5, spot=spots) == pytest.approx(expected.T, abs=2e-4)
    assert pricer.price(80, 0.5, spot=90) == pytest.approx(expected[0, 0], abs=2e-4)
    assert np.array_equal(pricer.price(strikes, 0.5, spot=100, parameters={}), pricer.price(strikes, 0.5))


def test_edges_keep_their_meaning_under_a_scaled_spot():
    pricer = cases.pricer("Heston")
    assert pricer.price([93.7, 90, 0], 0, ["digital_call", "call", "call"], spot=93.7) == pytest.approx(
        [0, 3.7, 93.7]
    )
    assert pricer.price([], 1, spot=np.empty(0)).shape == (0,)


def test_a_digital_far_below_the_pricers_spot_keeps_its_own_tolerance():
    assert cases.pricer("Heston").evaluate(0.01, 0.02, "digital_call", spot=0.01).error <= 1e-8


def test_a_curve_replaces_a_rate_and_a_rate_a_curve():
    curve = ch.Curve([0.2, 1], [0.05, 0.01])
    level, curved = (ch.Pricer(CEV, spot=100, rate=rate) for rate in (0.02, curve))
    assert level.price(100, 1, rate=curve, spot=[100]) == curved.price(100, 1)
    assert curved.price(100, 1, rate=0.02) == pytest.approx(level.price(100, 1), abs=1e-4)


@pytest.mark.parametrize("name", ["CEV", "Heston"])
@pytest.mark.parametrize("key", ["spot", "rate", "dividend", "parameter"])
def test_a_nan_spoils_its_own_row_only(name, key):
    pricer = cases.pricer(name)
    first, value = next(iter(pricer.model.parameters.items()))
    values = np.array([1, np.nan, 1]) * getattr(pricer, key, value)
    own = {"parameters": {first: values}} if key == "parameter" else {key: values}
    for result in (pricer.price(100, 0.1, **own), *flat(pricer.greeks(100, 0.1, **own))):
        assert np.isnan(result).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"spot": [100, 100, -1]}, "spot must be above 0, got -1.* at position 2$"),
        ({"spot": [np.nan, np.inf, 1]}, "spot must be finite, got inf at position 1$"),
        ({"spot": [[100], [0]]}, r"spot must .* at position \(1, 0\)$"),
        ({"spot": 0}, "spot must be above 0, got 0$"),
        ({"dividend": [0, -np.inf, 0]}, "dividend must be .*finite.* at position 1$"),
        (
            {"parameters": {"sigma": [2, -2, 2]}, "spot": [[99], [98]]},
            "sigma must be at least 0.* at position 1$",
        ),
        ({"parameters": {"vol": 1}}, "no parameter 'vol'; its parameters are sigma, beta"),
        ({"parameters": [2, 0.5]}, "parameters must map names"),
        ({"rate": "3%"}, "rate must be a number"),
        ({"spot": [99, 100]}, r"do not broadcast together: strike \(3,\), spot \(2,\)"),
    ],
)
def test_refusals(own, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Pricer(CEV, spot=100).price([90, 100, 110], 1, **own)


def test_a_strike_an_expiry_and_a_condition_have_their_positions():
    pricer = cases.pricer("Heston")
    with pytest.raises(ch.InputError, match=r"strike must .* got -5\.0 at position 1$"):
        pricer.price([1, -5], 1, spot=97)
    with pytest.raises(ch.InputError, match=r"expiry must .* at position \(1, 0\)$"):
        pricer.price([1, 5], [[1], [-1]])
    with pytest.raises(ch.InputError, match=r"spot must lie between 20 and 90.* at position 1$"):
        cases.pricer("QuadraticVolatility").price(100, 1, parameters={"upper": [200, 90]})
    assert cases.pricer("QuadraticVolatility").price(300, 1, spot=300, parameters={"upper": 400}) > 0


def test_a_row_out_of_range_and_a_bubble_warn_with_their_own_figures():
    with pytest.warns(ch.AccuracyWarning, match="1 of 2 results.*strike 55, expiry 9"):
        cases.pricer("Heston", "small_time").price(55, [0.01, 9], spot=50)
    with pytest.warns(ch.AccuracyWarning, match="bubble of 0.228"):
        own = {"spot": 2.1, "parameters": {"sigma": 0.75, "beta": [0.5, 1.45]}}
        ch.Pricer(CEV, spot=100, rate=0.15, dividend=0.15).price(2.3, 1, **own)


def test_labels_are_kept_and_compared():
    book = pd.DataFrame({"spot": [99.0, 101.0], "sigma": [2.0, 3.0]}, index=["a", "b"])
    pricer = ch.Pricer(CEV, spot=100)
    assert list(pricer.greeks(100, 1, parameters=book[["sigma"]]).delta.index) == ["a", "b"]
    with pytest.raises(ch.InputError, match="different indexes"):
        pricer.price(100, 1, spot=book.spot, parameters={"sigma": book.sigma[::-1]})


@pytest.mark.parametrize("name", ["CEV", "Merton"])
def test_threads_and_a_long_book(name):
    spots = np.random.default_rng(3).uniform(90, 110, 40_000)
    one, two = (ch.Pricer(cases.typical(name), spot=100, threads=threads) for threads in (1, 2))
    tracemalloc.start()
    prices = one.price(100, 0.5, spot=spots)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * prices.nbytes
    assert np.array_equal(prices, two.price(100, 0.5, spot=spots))
    assert (np.diff(prices[np.argsort(spots)]) > -2e-4).all()
    spots[-1] = -1
    with pytest.raises(ch.InputError, match="at position 39999"):
        two.price(100, 0.5, spot=spots)


def test_a_users_model_named_cev_does_not_take_the_built_in_closed_form():
    definition = {
        "state": {"S": "spot"},
        "drift": ["(rate - dividend) * S"],
        "volatility": ["sigma * beta * S"],
    }
    model = ch.define_model("CEV", parameters={"sigma": (0, None), "beta": (0, None)}, **definition)
    price = ch.Pricer(model(sigma=0.4, beta=0.5), spot=100, method="small_time").price(100, 0.1, spot=101)
    assert price == pytest.approx(ch.black_price(0.2, forward=101, strike=100, expiry=0.1), abs=1e-9)
