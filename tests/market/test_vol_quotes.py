"""Normal vols, and smiles by delta."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import charlier as ch
from support.made_up import read

FORWARD, STRIKES = -0.002, np.array([-0.012, -0.007, -0.002, 0.0, 0.008, 0.018])


def normal_table(vol=0.0062, scale=1, heading="normal_vol"):
    return {"years": 5, "forward": FORWARD * scale, "strike": STRIKES * scale, heading: vol}


@pytest.mark.parametrize(
    ("table", "arguments", "vol"),
    [
        (normal_table(), {}, 0.0062),
        (normal_table(62), {}, 0.0062),
        (normal_table("62bp"), {}, 0.0062),
        (normal_table(0.62), {}, 0.0062),
        (normal_table(0.62, 100), {}, 0.62),
        (normal_table(62, 100, "Normal Vol (bp)"), {}, 0.62),
        (normal_table(heading="vol"), {"vol_type": "normal"}, 0.0062),
        (normal_table(heading="Vola"), {"columns": {"normal_vol": "Vola"}}, 0.0062),
    ],
)
def test_normal_vols_in_their_usual_units(table, arguments, vol):
    chain = ch.read_chain(table, **arguments)
    quotes = chain.out_of_the_money()
    assert (chain.vol_type, len(quotes)) == ("normal", 6)
    assert chain.slices["atm_normal_vol"].item() == pytest.approx(vol)
    terms = {name: quotes[name] for name in ("forward", "strike", "expiry", "kind")}
    np.testing.assert_allclose(quotes["mid"], ch.bachelier_price(vol, **terms))
    assert quotes["implied_vol"].isna().all()


def test_negative_numbers_as_accountants_write_them():
    chain = read("years,forward,strike,normal_vol\n5,(0.002),0.012-,0.0062\n5,(0.002),0.01,0.0062\n")
    assert (chain.spot, chain.quotes["strike"].tolist()) == (FORWARD, [-0.012, 0.01])


def test_black_vols_cannot_have_negative_strikes():
    with pytest.raises(ch.InputError, match='vol_type="normal"'):
        ch.read_chain(normal_table(heading="vol"))


def test_prices_at_negative_strikes_give_normal_vols():
    strike, kind = np.repeat(STRIKES, 2), ["call", "put"] * 6
    price = ch.bachelier_price(0.0062, forward=FORWARD, strike=strike, expiry=5, discount=0.9, kind=kind)
    chain = ch.read_chain(
        {"years": 5, "strike": strike, "kind": kind, "bid": price - 1e-5, "ask": price + 1e-5}
    )
    assert chain.slices[["forward", "discount"]].to_numpy().ravel() == pytest.approx([FORWARD, 0.9])
    np.testing.assert_allclose(chain.quotes["normal_vol"], 0.0062)
    np.testing.assert_allclose(
        chain.price(ch.Bachelier(sigma=0.0062))[["model_price", "model_vol"]].T, [price, [0.0062] * 12]
    )


def test_a_positive_normal_chain_has_black_vols_too():
    chain = ch.read_chain({"years": 1, "forward": 0.04, "strike": [0.03, 0.05], "normal_vol": 0.01})
    quotes = chain.quotes
    black = ch.black_price(
        quotes["implied_vol"], forward=0.04, strike=quotes["strike"], expiry=1, kind=quotes["kind"]
    )
    np.testing.assert_allclose(black, quotes["mid"])


def test_normal_vols_calibrate():
    flat = ch.read_chain(normal_table())
    fit = ch.calibrate(ch.Bachelier, flat)
    assert fit.model.sigma == pytest.approx(0.0062)
    np.testing.assert_allclose(fit.quotes["model_vol"], 0.0062)
    with pytest.raises(ch.InputError, match=r"Heston keeps the underlying positive.*normal or a shifted"):
        ch.calibrate(ch.Heston, flat)


@pytest.mark.parametrize(
    ("model", "fixed"),
    [
        (ch.NormalSABR(alpha=0.006, nu=0.35, rho=0.2), {}),
        (ch.ShiftedSABR(alpha=0.04, beta=0.5, nu=0.35, rho=-0.2, shift=0.03), {"beta": 0.5, "shift": 0.03}),
    ],
)
def test_hagans_formula_is_fitted_as_desks_quote_it(model, fixed):
    vols = ch.Pricer(model, spot=FORWARD, method=ch.Hagan())._evaluate_quietly(STRIKES, 5, "call")[0]
    vols = ch.implied_normal_vol(vols, forward=FORWARD, strike=STRIKES, expiry=5)
    fit = ch.calibrate(type(model), ch.read_chain(normal_table(vols)), fixed=fixed, method=ch.Hagan())
    assert fit.model.parameters == pytest.approx(model.parameters, rel=1e-3)


SPOT, RATE, FOREIGN, EXPIRY = 1.1, 0.04, 0.02, 2.0
VOLS = np.array([0.125, 0.11, 0.104, 0.113])
MARKET = {"spot": SPOT, "rate": RATE, "dividend": FOREIGN}


def true_delta(strike, vol, sign, convention):
    forward, deviation = SPOT * np.exp((RATE - FOREIGN) * EXPIRY), vol * np.sqrt(EXPIRY)
    upper = np.log(forward / strike) / deviation + deviation / 2
    delta = (
        strike / forward * ndtr(sign * (upper - deviation))
        if "adjusted" in convention
        else ndtr(sign * upper)
    )
    return sign * delta * (np.exp(-FOREIGN * EXPIRY) if "spot" in convention else 1)


@pytest.mark.parametrize(
    "convention", ["forward", "spot", "forward_premium_adjusted", "spot_premium_adjusted"]
)
def test_each_convention_gives_its_deltas_back(convention):
    table = {"years": EXPIRY, "delta": ["10P", "25P", "ATM", "25C", "10C"], "vol": np.insert(VOLS, 2, 0.1)}
    quotes = ch.read_chain(table, **MARKET, delta_convention=convention).quotes
    calls, puts = (true_delta(quotes["strike"], quotes["implied_vol"], sign, convention) for sign in (1, -1))
    np.testing.assert_allclose(
        [*puts[:2], calls[2] + puts[2], *calls[3:]], [-0.1, -0.25, 0, 0.25, 0.1], atol=1e-9
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"delta": [0.9, 0.75, 0.25, 0.1]},
        {"delta": [-10, -25, 25, 10]},
        {"put_delta": [10, 25, 75, 90]},
        {"delta": [0.1, 0.25, 0.25, 0.1], "kind": list("PPCC")},
    ],
)
def test_spellings_of_deltas(columns):
    table = pd.DataFrame({"years": EXPIRY, "implied_vol": VOLS} | columns)
    with pytest.warns(ch.AccuracyWarning, match="delta_convention="):
        strikes = ch.read_chain(table, **MARKET).quotes["strike"]
    np.testing.assert_allclose(true_delta(strikes, VOLS, 1, "forward"), [0.9, 0.75, 0.25, 0.1])


def test_a_smile_in_one_row():
    def quotes(text):
        return read(text, **MARKET, delta_convention="forward").quotes

    by_side = quotes("Tenor,25D Put,ATM,25D Call\n2Y,11.0,10.2,10.4\n")
    np.testing.assert_allclose(
        true_delta(by_side["strike"], by_side["implied_vol"], 1, "forward"), [0.75, 0.5, 0.25]
    )
    with pytest.warns(ch.AccuracyWarning, match="broker's strangle"):
        pd.testing.assert_frame_equal(quotes("Tenor,ATM,25RR,25BF\n2Y,10.2,-0.6,0.5\n"), by_side)
    with pytest.raises(ch.InputError, match="25 delta need ATM, a risk reversal and a butterfly"):
        quotes("Tenor,ATM,25RR\n2Y,10.2,-0.6\n")


def test_deltas_that_cannot_be_placed():
    table = {"years": EXPIRY, "delta": [0.99, 0.25], "implied_vol": 0.1, "forward": 1.1}
    with pytest.raises(ch.InputError, match="foreign rate"):
        ch.read_chain(table, delta_convention="spot")
    chain = ch.read_chain(table, delta_convention="forward_premium_adjusted")
    assert chain.dropped["reason"].tolist() == ["unreadable: no strike has the delta 0.99"]
