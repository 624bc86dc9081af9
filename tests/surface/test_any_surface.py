"""What holds for any numbers, and so for every fit: no arbitrage, and one price behind every quantity."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson

import charlier as ch
from support.paths import EXAMPLES, FIXTURES

WIDTH, STEP = 0.004, 0.05
CELLS = math.ceil(math.asinh(40 / WIDTH) / STEP)
NODES = 2 * CELLS + 5


def stored(expiries, vols, calendar=True):
    expiries = np.asarray(expiries)
    market = {"forwards": 100 * np.exp(0.02 * expiries**1.1), "discounts": np.exp(-0.03 * expiries)}
    numbers = {"expiries": expiries, **market, "vols": np.broadcast_to(vols, (expiries.size + 1, NODES))}
    grid = {"width": WIDTH, "step": STEP, "cells": CELLS}
    surface = {name: values.tolist() for name, values in numbers.items()}
    return {"format": 1, "surface": surface | {"spot": 100, "grid": grid, "calendar": calendar}}


def wild(seed, calendar=True):
    """Vols that differ at random from node to node, by a factor of 20 or more."""
    random = np.random.default_rng(seed)
    expiries = np.cumsum(10 ** random.uniform(-3, 0, 4))
    vols = 0.3 * np.exp(random.normal(size=(5, NODES)))
    return ch.surface_from_json(json.dumps(stored(expiries, vols, calendar)))


def times_around(surface):
    quoted = surface.expiries
    return np.unique([*np.geomspace(1e-8, 50, 60), *quoted, *(quoted * (1 - 1e-9)), *(quoted * (1 + 1e-9))])


@pytest.fixture(scope="module")
def fitted():
    return ch.fit_surface(EXAMPLES / "chain.csv")


@pytest.mark.parametrize("calendar", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_there_is_no_arbitrage(seed, calendar):
    surface = wild(seed, calendar)
    times = times_around(surface)[:, None]
    log_moneyness = 0.002 * np.sinh(np.linspace(-11, 11, 1201))
    moneyness, forward = np.exp(log_moneyness), surface.forward(times)
    strikes, unit = forward * moneyness, forward * surface.discount(times)
    for kind, side, sign in (("put", log_moneyness < 0.1, 1), ("call", log_moneyness > -0.1, -1)):
        prices = (surface.price(strikes, times, kind) / unit)[:, side]
        slopes = np.diff(prices) / np.diff(moneyness[side])
        assert (sign * slopes).min() >= 0 and (sign * slopes).max() <= 1 + 1e-10
        assert (np.diff(slopes) >= -1e-10 * np.abs(slopes[:, 1:]) - 1e-290).all()
        assert not calendar or (np.diff(prices, axis=0) >= -1e-11 * prices[1:] - 1e-290).all()
    assert surface.density(strikes, times).min() >= 0
    variance = surface.implied_vol(strikes, times) ** 2 * times
    assert variance.min() > 0
    is_far = np.abs(log_moneyness) > 30
    assert (variance[times[:, 0] < 5][:, is_far] < 2 * np.abs(log_moneyness[is_far])).all()  # Lee's bound
    if calendar:
        assert (np.diff(variance, axis=0) >= -1e-9 * variance[1:]).all()
        local = surface.local_vol(
            np.hstack([0 * forward, strikes, 1e290 * forward]), np.vstack([0, times[1:]])
        )
        assert np.isfinite(local).all() and local.min() > 0


def test_constant_vols_are_black_and_scholes():
    surface = ch.surface_from_json(json.dumps(stored([0.1, 0.11, 1.0], 0.25)))
    times = np.array([1e-6, 1e-3, 0.05, 0.1, 0.105, 0.5, 1.0, 3.0])[:, None]
    strikes = surface.forward(times) * np.exp(0.25 * np.sqrt(times) * np.linspace(-2, 2, 9))
    np.testing.assert_allclose(surface.implied_vol(strikes, times), 0.25, rtol=0.015)
    np.testing.assert_allclose(surface.variance_swap(times), 0.25**2, rtol=0.01)
    np.testing.assert_allclose(surface.local_vol(strikes, times), 0.25, rtol=0.025)


@pytest.mark.parametrize("expiry", [1e-4, 0.02, 0.3, 0.77, 4.0])
def test_every_quantity_follows_from_the_calls(fitted, expiry):
    forward, discount = fitted.forward(expiry), fitted.discount(expiry)
    deviation = fitted.implied_vol(forward, expiry) * math.sqrt(expiry)
    strikes = forward * np.exp(deviation * np.linspace(-3, 2, 11))
    step = 1e-3 * deviation * strikes
    below, call, above = (fitted.price(strikes + n * step, expiry) for n in (-1, 0, 1))
    digital, bend = (below - above) / (2 * step), (below - 2 * call + above) / step**2
    market = {"strike": strikes, "expiry": expiry, "forward": forward, "discount": discount}
    expected = {
        "put": call - discount * (forward - strikes),
        "digital_call": digital,
        "digital_put": discount - digital,
        "asset_call": call + strikes * digital,
        "asset_put": discount * forward - call - strikes * digital,
    }
    for kind, prices in expected.items():
        np.testing.assert_allclose(fitted.price(strikes, expiry, kind), prices, rtol=2e-5, err_msg=kind)
    np.testing.assert_allclose(fitted.density(strikes, expiry), bend / discount, rtol=1e-4)
    np.testing.assert_allclose(
        ch.black_price(fitted.implied_vol(strikes, expiry), **market), call, rtol=1e-11
    )

    def normalised(time):
        later = fitted.forward(time)
        return fitted.price(strikes / forward * later, time) / (later * fitted.discount(time))

    rise = (normalised(1.0001 * expiry) - normalised(0.9999 * expiry)) / (2e-4 * expiry)
    dupire = np.sqrt(2 * rise * forward * discount / (strikes**2 * bend))
    np.testing.assert_allclose(fitted.local_vol(strikes, expiry), dupire, rtol=1e-4)

    log_moneyness = deviation * np.sinh(np.linspace(-6, 5, 4001))
    weight = fitted.density(forward * np.exp(log_moneyness), expiry) * forward * np.exp(log_moneyness)
    moments = [simpson(weight * part, x=log_moneyness) for part in (1, np.exp(log_moneyness), log_moneyness)]
    assert moments[:2] == pytest.approx([1, 1], abs=1e-6)
    assert fitted.variance_swap(expiry) == pytest.approx(-2 * moments[2] / expiry, rel=1e-3)


def test_a_value_does_not_depend_on_its_batch(fitted):
    random = np.random.default_rng(0)
    strikes, expiries = fitted.spot * random.uniform(0.7, 1.3, 300), random.choice([0.01, 0.3, 2.0], 300)
    kinds = random.choice(["call", "put", "digital_put"], 300)
    options = list(zip(strikes, expiries, kinds, strict=True))
    assert fitted.price(strikes, expiries, kinds).tolist() == [fitted.price(*option) for option in options]
    assert fitted.implied_vol(strikes, 0.3).tolist() == [
        fitted.implied_vol(strike, 0.3) for strike in strikes
    ]
    assert fitted.local_vol(strikes[::2], expiries[:4, None]).shape == (4, 150)
    assert fitted.density([], 1.0).shape == (0,)
    assert fitted.implied_vol(pd.Series(strikes[:2], index=["a", "b"]), 1).index.tolist() == ["a", "b"]


def test_the_edges(fitted):
    spot = fitted.spot
    assert (fitted.forward(0), fitted.discount(0)) == (spot, 1)
    assert fitted.price([spot - 5, spot, spot + 5], 0, ["call", "digital_put", "put"]) == pytest.approx(
        [5, 0, 5]
    )
    assert fitted.price(0, 1) == pytest.approx(fitted.forward(1) * fitted.discount(1))
    assert (fitted.price(1e300, 1), fitted.density(0, 1)) == (0, 0)
    assert np.isnan(fitted.implied_vol([np.nan, spot], [1, np.nan])).all() and np.isnan(
        fitted.forward(np.nan)
    )
    with pytest.warns(ch.AccuracyWarning, match="2 of 3 .* is 0"):
        assert np.isnan(fitted.implied_vol([spot, 0, spot], [1, 1, 0])).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.price([1, -1], 1), "strike must be finite and at least 0, got -1.0 at position 1"),
        (lambda s: s.density(np.inf, 1), "level must be finite"),
        (lambda s: s.local_vol(1, -1), "time must be finite"),
        (lambda s: s.variance_swap(np.timedelta64(3, "D")), "not a duration"),
        (lambda s: s.implied_vol([1, 2], [1, 2, 3]), r"strike \(2,\), expiry \(3,\)"),
        (lambda s: s.price(1, 1, "straddle"), "kind must be"),
    ],
)
def test_bad_arguments(fitted, call, message):
    with pytest.raises(ch.InputError, match=message):
        call(fitted)


def test_json_and_pickle_give_the_same_surface(fitted):
    strikes = fitted.spot * np.linspace(0.5, 1.5, 7)
    read, unpickled = (
        ch.surface_from_json(fitted.to_json().encode("utf-16")),
        pickle.loads(pickle.dumps(fitted)),
    )
    for copy in (read, unpickled):
        assert copy.implied_vol(strikes, 0.4).tolist() == fitted.implied_vol(strikes, 0.4).tolist()
        assert (copy.to_json(), repr(copy)) == (fitted.to_json(), repr(fitted))
    pd.testing.assert_frame_equal(unpickled.quotes, fitted.quotes)
    with pytest.raises(ch.InputError, match="holds no quotes"):
        _ = read.outside


def test_a_surface_of_format_one_keeps_its_values():
    text = (FIXTURES / "surface.json").read_text()
    surface, values = ch.surface_from_json(text), json.loads(text)["values when saved"]
    strikes, expiries = values.pop("strike"), np.array(values.pop("expiry"))[:, None]
    assert set(values) == {"price", "implied_vol", "density", "local_vol"}
    for name, expected in values.items():
        np.testing.assert_allclose(
            getattr(surface, name)(strikes, expiries), expected, rtol=1e-9, err_msg=name
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"expiries": [1.0, 0.5]}, "expiries must increase"),
        ({"expiries": []}, '"forwards" needs a number for each'),
        ({"forwards": [100, None]}, "forwards must lie in"),
        ({"vols": [[0.2] * 9] * 3}, "vols must have"),
        ({"vols": [[-0.2] * NODES] * 3}, "vols must lie in"),
        ({"vols": "0.2"}, "vols must be a number"),
        ({"grid": {"width": 1, "step": 1, "cells": CELLS}}, "no grid has"),
        ({"grid": {"width": 1, "step": 1, "cells": 10**30}}, "cells must be"),
        ({"grid": 3}, '"grid" needs "width"'),
        ({"calendar": "no"}, "true or false"),
    ],
)
def test_damaged_numbers_are_refused(change, message):
    document = stored([0.5, 1.0], 0.2)
    document["surface"] |= change
    with pytest.raises(ch.InputError, match=message):
        ch.surface_from_json(json.dumps(document))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not JSON"),
        (None, "must be the JSON"),
        (ch.BlackScholes(sigma=0.2).to_json(), 'needs "surface"'),
        ('{"format": 2, "surface": {}}', "upgrade"),
    ],
)
def test_other_text_is_refused(text, message):
    with pytest.raises(ch.InputError, match=message):
        ch.surface_from_json(text)
