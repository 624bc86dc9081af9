"""Early exercise and cash dividends under a Pricer."""

import math
import pickle

import numpy as np
import pytest
import QuantLib as ql

import charlier as ch
from support import cases
from support.early_exercise import DAYS, american_option, flat, grid_price, reference_rows
from support.paths import ROOT
from support.truth import exercise, scoring

PUT = {"kind": "put", "exercise": "american"}
MARKET = {"spot": 100.0, "rate": 0.05, "dividend": 0.01}
CASH = [(0.2, 1.5), (0.7, 1.5)]
STRIKES = np.array([85.0, 100.0, 115.0])
CEV = ch.CEV(sigma=2.5, beta=0.5)
HESTON = cases.typical("Heston")


@pytest.fixture(scope="module")
def cgmy():
    exponent = "(m - {0})**y - m**y + (g + {0})**y - g**y"
    return ch.define_model(
        "Tempered",
        cumulant_function=f"scale * t * ({exponent.format('p')} - p * ({exponent.format('1')}))",
        parameters={"scale": {}, "g": {"above": 0}, "m": {"above": 1}, "y": {"above": 0}},
    )


def test_the_reference_table(cgmy):
    rows = reference_rows()
    assert len(rows) > 100
    for row in rows:
        given = row["parameters"]
        if row["model"] == "CGMY":
            model = cgmy(scale=given.pop("c") * math.gamma(-given["y"]), **given)
        else:
            model = ch.models[row["model"]](**given)
        pricer = ch.Pricer(model, **{name: row[name] for name in (*MARKET, "cash_dividends")})
        found = pricer.evaluate(row["strike"], row["expiry"], row["kind"], exercise=row["exercise"])
        assert found.price == pytest.approx(row["value"], abs=row["tolerance"]), row


@pytest.mark.parametrize(("check", "count"), [(exercise.against_quantlib, 6), (exercise.against_a_grid, 4)])
def test_a_small_sweep(check, count):
    table = np.concatenate([check(index, 3) for index in range(count)])
    misses = scoring.silent_misses(table)
    assert len(misses) >= 0.7 * len(table)
    assert misses.max() <= 1


@pytest.mark.parametrize("name", exercise.TRADED[:10])
def test_the_solvers_reproduce_european_laws(name):
    table = np.concatenate([exercise.against_the_european_law(name, index, 3) for index in (3, 4)])
    misses = scoring.silent_misses(table)
    assert len(misses) >= 0.5 * len(table)
    assert misses.max() <= 1


@pytest.mark.parametrize(
    ("name", "index"),
    [("GarchDiffusion", 21), ("GarchDiffusion", 24), ("SABR", 16), ("Heston", 95)],
    ids=["a vol with a vast range", "the same again", "a far strike against the correlation", "rho = 1"],
)
def test_a_harsh_plane_is_right_or_warns(name, index):
    assert scoring.silent_misses(exercise.against_the_european_law(name, index, 2)).max(initial=0) <= 1


def test_bates_against_quantlib():
    model = cases.typical("Bates")
    level = ql.QuoteHandle(ql.SimpleQuote(100))
    engine = ql.FdBatesVanillaEngine(
        ql.BatesModel(ql.BatesProcess(flat(0.05), flat(0.01), level, *model.parameters.values())),
        100,
        150,
        30,
    )
    theirs = american_option("put", 100, DAYS // 5, engine).NPV()
    assert ch.Pricer(model, **MARKET).price(100, 0.2, **PUT) == pytest.approx(
        theirs, abs=5e-3
    )  # QuantLib's own error


@pytest.mark.parametrize("cash", [(), CASH])
def test_the_grid_and_the_transform_agree_on_mertons_model(cash):
    jumps = {"intensity": 0.8, "jump_mean": -0.1, "jump_std": 0.15}
    models = ch.Merton(sigma=0.2, **jumps), ch.Bates(v0=0.04, kappa=1, theta=0.04, xi=0, rho=0, **jumps)
    transform, grid = (
        ch.Pricer(model, **MARKET, cash_dividends=cash).evaluate(105, 1, **PUT) for model in models
    )
    assert (transform.method, grid.method) == ("fourier", "finite_difference")
    assert transform.price == pytest.approx(grid.price, abs=1e-3)


@pytest.mark.parametrize(
    "model", [ch.BlackScholes(sigma=0.25), CEV, ch.Merton(sigma=0.25, intensity=0, jump_mean=0, jump_std=0.1)]
)
def test_rate_curves(model):
    curve, beta = ch.Curve([0.4, 1.0], [0.0, 0.06]), model.parameters.get("beta", 1)
    option = {"strike": 105, "expiry": 1, **PUT}
    expected = grid_price(
        lambda _, s: model.parameters["sigma"] * s**beta,
        spot=100,
        rate=lambda t: 0.1 * (t > 0.4),
        cash_dividends=[(0.4, 0)],
        **option,
    )
    assert ch.Pricer(model, spot=100, rate=curve).price(**option) == pytest.approx(
        expected, abs=1e-4 if model.parameters.keys() == {"sigma"} else 1e-3
    )


@pytest.mark.parametrize("kind", ["put", "call"])
def test_the_three_solvers_give_the_same_greeks_under_curves(kind):
    market = {
        "spot": 100,
        "rate": ch.Curve([0.4, 1.5], [0.01, 0.06]),
        "dividend": 0.03 * (kind == "call"),
        "cash_dividends": [(0.3, 1)],
    }
    models = (
        ch.BlackScholes(sigma=0.25),
        ch.CEV(sigma=0.25, beta=1),
        ch.Merton(sigma=0.25, intensity=0, jump_mean=0, jump_std=0.1),
    )
    found = [ch.Pricer(model, **market).greeks(105, 1, kind, exercise="american") for model in models]
    lattice, *others = ([*each[:4], each.dividend_rho, each.parameters["sigma"]] for each in found)
    for other in others:
        assert other == pytest.approx(lattice, rel=3e-3)


def test_a_users_model_that_reads_the_time_and_the_spot():
    model = ch.define_model(
        "Fading",
        state={"S": "spot"},
        drift=["(rate - dividend) * S"],
        volatility=["sigma * exp(-t) * sqrt(S * spot)"],
        domain={"S": (0, None)},
        parameters={"sigma": {"above": 0}},
    )(sigma=0.4)
    pricer = ch.Pricer(model, **MARKET, cash_dividends=CASH)
    expected = grid_price(
        lambda t, s: 4 * np.exp(-t) * np.sqrt(s), strike=105, expiry=1, **MARKET, **PUT, cash_dividends=CASH
    )
    greeks = pricer.greeks(105, 1, **PUT)
    assert greeks.price == pytest.approx(expected, abs=1e-3)
    assert greeks.delta == pytest.approx(
        np.diff(pricer.price(105, 1, spot=[99.5, 100.5], **PUT))[0], abs=1e-3
    )


@pytest.mark.parametrize(
    "name", [name for name, model in cases.BUILT_IN.items() if model.traded and name != "RoughHeston"]
)
def test_more_rights_are_worth_more(name):
    pricer = cases.pricer(name, rate=0.06)
    strike = 1.05 * pricer.spot
    european, bermudan, american = (
        pricer.price(strike, 0.5, "put", exercise=each)
        for each in ("european", ch.Bermudan([0.1, 0.3]), "american")
    )
    assert max(european, strike - pricer.spot) < bermudan < american
    if pricer._engine.support()[0] == 0 and pricer.forward(1) > pricer.spot:
        assert pricer.price(strike, 0.5, dividend=0, exercise="american") == pytest.approx(
            pricer.price(strike, 0.5, dividend=0), rel=1e-9
        )


def test_put_call_symmetry_in_hestons_model():
    """With the asset as numeraire the variance reverts at kappa - rho xi, and the correlation changes sign."""
    v0, kappa, theta, xi, rho = HESTON.parameters.values()
    mirrored = ch.Heston(
        v0=v0, kappa=kappa - rho * xi, theta=kappa * theta / (kappa - rho * xi), xi=xi, rho=-rho
    )
    call = ch.Pricer(mirrored, spot=110, rate=0.01, dividend=0.05).price(100, 0.5, exercise="american")
    assert call == pytest.approx(ch.Pricer(HESTON, **MARKET).price(110, 0.5, **PUT), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "cash"),
    [
        (ch.BlackScholes(sigma=0.25), ()),
        (ch.BlackScholes(sigma=0.25), CASH),
        (CEV, CASH),
        (cases.typical("Kou"), ()),
        (HESTON, ()),
    ],
)
def test_greeks_are_the_derivatives_of_the_price(model, cash):
    pricer, name = ch.Pricer(model, **MARKET, cash_dividends=cash), next(iter(model.parameters))
    greeks, own = pricer.greeks(100, 0.5, **PUT), model.parameters[name]

    def around(step, expiry=0.5, **moved):
        prices = pricer.price(100, expiry, **PUT, **moved)
        return (prices[-1] - prices[0]) / (2 * step), np.diff(prices, 2) / step**2

    ways = np.array([-1, 1])
    delta, (gamma,) = around(1.0, spot=[99, 100, 101])
    assert [greeks.delta, greeks.gamma] == pytest.approx([delta, gamma], rel=0.01)
    expected = [
        -around(0.03, 0.5 + 0.03 * ways)[0],
        around(0.004, rate=0.05 + 0.004 * ways)[0],
        around(0.004, dividend=0.01 + 0.004 * ways)[0],
        around(0.04 * own, parameters={name: own * (1 + 0.04 * ways)})[0],
    ]
    assert [greeks.theta, greeks.rho, greeks.dividend_rho, greeks.parameters[name]] == pytest.approx(
        expected, rel=0.005
    )


@pytest.mark.parametrize("model", [CEV, cases.typical("Merton"), HESTON, ch.Bachelier(sigma=20)])
def test_the_boundary_parts_exercise_from_holding(model):
    pricer = ch.Pricer(model, **MARKET)
    today, later, last = pricer.exercise_boundary(100, 0.5, [0, 0.4, 0.5])
    assert today < later < last == 100
    spots = today * np.array([0.99, 1.01])
    below, above = pricer.price(100, 0.5, spot=spots, **PUT) - (100 - spots)
    assert 0 <= below < 1e-12 < 1e-4 < above


def test_the_boundary_agrees_with_black_scholes():
    expected = ch.black_exercise_boundary(
        [0.2, 0.3], strike=100, expiry=1, times=0.3, rate=0.05, dividend=0.01
    )
    for model, accuracy in (
        (ch.BlackScholes(sigma=1), 0),
        (ch.CEV(sigma=1, beta=1), 5e-5),
        (ch.Merton(sigma=1, intensity=0, jump_mean=0, jump_std=0.1), 1e-3),
    ):
        found = ch.Pricer(model, **MARKET).exercise_boundary(100, 1, 0.3, parameters={"sigma": [0.2, 0.3]})
        assert found == pytest.approx(expected, rel=accuracy)


@pytest.mark.parametrize("model", [ch.BlackScholes(sigma=0.25), CEV, cases.typical("Kou")])
def test_european_claims_with_cash_dividends(model):
    pricer = ch.Pricer(model, **MARKET, cash_dividends=CASH)
    forward, discount = (
        100 * np.exp(0.04) - sum(amount * np.exp(0.04 * (1 - time)) for time, amount in CASH),
        np.exp(-0.05),
    )
    assert pricer.forward(1) == pytest.approx(forward, abs=1e-4)
    call, put, digital_call, digital_put, asset_call, asset_put = pricer.price(105, 1, cases.KINDS)
    assert [call - put, asset_call + asset_put] == pytest.approx(
        [discount * (forward - 105), discount * forward], abs=1e-3
    )
    assert [digital_call + digital_put, digital_call] == pytest.approx(
        [discount, (asset_call - call) / 105], abs=1e-4
    )
    assert pricer.price([0, 0], 1, ["call", "put"]) == pytest.approx([discount * forward, 0], abs=1e-3)
    assert ch.black_price(
        pricer.implied_vol(105, 1), forward=forward, discount=discount, strike=105, expiry=1
    ) == pytest.approx(call, abs=1e-3)
    assert pricer.price(105, 0.1) == ch.Pricer(model, **MARKET).price(105, 0.1)


@pytest.mark.parametrize("model", [ch.BlackScholes(sigma=0.25), CEV, cases.typical("Merton")])
@pytest.mark.parametrize("terms", [{"exercise": "american"}, {"exercise": ch.Bermudan([0.0, 0.3])}])
def test_an_input_for_each_option(model, terms):
    spots, rates, sigmas = (
        [95.0, 104.0],
        [0.02, 0.06],
        [model.parameters["sigma"] * each for each in (0.9, 1.2)],
    )
    pricer = ch.Pricer(model, spot=100, cash_dividends=CASH)
    found = pricer.price(100, 0.5, "put", spots, rates, parameters={"sigma": sigmas}, **terms)
    for price, spot, rate, sigma in zip(found, spots, rates, sigmas, strict=True):
        own = type(model)(**{**model.parameters, "sigma": sigma})
        assert (
            price
            == ch.Pricer(own, spot=spot, rate=rate, cash_dividends=CASH)
            .evaluate(100, 0.5, "put", **terms)
            .price
        )


@pytest.mark.parametrize("model", [CEV, cases.typical("VarianceGamma"), HESTON])
def test_edges_and_batches(model):
    together = ch.Pricer(model, **MARKET).price([*STRIKES, 0, 1e4, np.nan, 110], [0.25] * 6 + [0], **PUT)
    assert together[1] == ch.Pricer(model, **MARKET).price(100, 0.25, **PUT)
    assert together[3:] == pytest.approx([0, 9900, np.nan, 10], nan_ok=True, abs=1e-12)


def test_a_named_grid_takes_early_exercise():
    found = ch.Pricer(CEV, **MARKET, method="finite_difference").price(STRIKES, 1, **PUT)
    assert found == pytest.approx(ch.Pricer(CEV, **MARKET).price(STRIKES, 1, **PUT), abs=1e-3)


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(ch.AccuracyWarning, match="1 of 1 results miss the tolerance"):
        ch.Pricer(CEV, **MARKET, method=ch.Auto(1e-13)).price(100, 1, "put", exercise=ch.Bermudan(0.5))


def test_pickles():
    pricer = ch.Pricer(CEV, **MARKET, cash_dividends=CASH)
    stored = (ROOT / "tests" / "fixtures" / "format_2" / "pricer.pickle").read_bytes()
    for copy in map(pickle.loads, (pickle.dumps(pricer), stored)):
        assert repr(copy) == repr(pricer)
        assert copy.price(100, 1) == pricer.price(100, 1) < ch.Pricer(CEV, **MARKET).price(100, 1)
    assert ch.Pricer(CEV, **MARKET).__getstate__()["format"] == 1
    assert pickle.loads(pickle.dumps(ch.Bermudan([0.5]))) == ch.Bermudan(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cases.pricer("CEV", "small_time").price(100, 1, **PUT),
            "small_time cannot price early exercise",
        ),
        (lambda: cases.pricer("CEV", "adjoint", cash_dividends=CASH), "adjoint cannot price cash dividends"),
        (
            lambda: cases.pricer("CEV").price(100, 0, ["put", "digital_put"], exercise="american"),
            "got 'digital_put' at position 1",
        ),
        (
            lambda: cases.pricer("SquareRoot").price(0.2, 1, **PUT),
            "under SquareRoot: its underlying is not a traded price",
        ),
        (lambda: cases.pricer("Bachelier", cash_dividends=CASH), "can fall to zero and no further"),
        (
            lambda: cases.pricer("CEV", cash_dividends=[(0.5, -1)]),
            "each amount must be finite and at least 0",
        ),
        (lambda: cases.pricer("CEV", cash_dividends=CASH).density(100, 1), "a density with cash dividends"),
        (
            lambda: cases.pricer("CEV", cash_dividends=CASH).expect(np.sqrt, 1),
            "expect does not take cash dividends",
        ),
        (
            lambda: cases.pricer("CEV").exercise_boundary(100, 1, [0.5, 2]),
            "times must be from 0 to the expiry 1, got 2 at position 1",
        ),
        (lambda: cases.pricer("CEV").price(100, 1, exercise="asian"), "exercise must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ch.InputError, match=message):
        call()


def test_a_cumulant_function_that_is_not_a_levy_processs_is_refused():
    model = ch.define_model(
        "Clocked", cumulant_function="a * t**2 * p * (p - 1)", parameters={"a": {"above": 0}}
    )
    with pytest.raises(ch.InputError, match="not a Levy process"):
        ch.Pricer(model(a=0.02), **MARKET).price(100, 1, **PUT)
