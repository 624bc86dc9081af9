"""Extreme and non-finite arguments at every public call give a result, a warning or an InputError. Nothing else."""

import contextlib
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import charlier as ch
from support import cases

EXTREMES = [
    0.0,
    -0.0,
    5e-324,
    1e-300,
    1e-30,
    1e-8,
    1.0,
    -1.0,
    30.0,
    1e4,
    1e30,
    1e300,
    -1e300,
    math.inf,
    math.nan,
]
numbers = st.sampled_from(EXTREMES)
arrays = st.lists(numbers | st.floats(0.01, 200), max_size=9)
junk = (
    numbers
    | arrays
    | st.sampled_from([None, "", "1", b"x", 1j, True, {}, [[]], [None], object(), 10**400, len])
)

# Cheap settings: what is tested is that each engine ends, whatever it is given.
METHODS = [
    ch.Auto(1e-3),
    ch.SmallTime(),
    ch.Adjoint(),
    ch.Adjoint(2, 2),
    ch.Hermite(),
    ch.Cumulant(),
    ch.Cumulant(smooth=True),
    ch.Exact(),
    ch.Fourier(),
    ch.FiniteDifference(1e-2),
    ch.MonteCarlo(200, 1),
]


def survives(call, *arguments, **keywords):
    with warnings.catch_warnings(), contextlib.suppress(ch.InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        return call(*arguments, **keywords)
    return None


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_pricers(method):
    rng = np.random.default_rng(METHODS.index(method))
    names = list(cases.BUILT_IN) if method.name == "auto" else cases.having(method.name)

    def disturbed(value, probability):
        return float(rng.choice(EXTREMES)) if rng.random() < probability else value

    built = 0
    for name in rng.choice(names, 40):
        model, spot = cases.typical(name), cases.SPOTS.get(name, 100.0)
        model = (
            survives(model.replace, **{key: disturbed(x, 0.2) for key, x in model.parameters.items()})
            or model
        )
        market = {"spot": disturbed(spot, 0.2), "rate": disturbed(0.03, 0.1), "dividend": disturbed(0.0, 0.1)}
        pricer = survives(ch.Pricer, model, method=method, **market)
        if pricer is None:
            continue
        built += 1
        strikes, expiry, kind = (
            [disturbed(spot, 0.5) for _ in range(3)],
            disturbed(0.5, 0.5),
            rng.choice(cases.KINDS),
        )
        given_nan = np.isnan(strikes) | math.isnan(expiry)
        with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ch.InputError):
            warnings.simplefilter("always")
            prices = pricer.price(strikes, expiry, kind)

            assert caught or np.isfinite(prices[~given_nan]).all(), (pricer, strikes, expiry, kind)
        with warnings.catch_warnings(record=True) as caught, contextlib.suppress(ch.InputError):
            warnings.simplefilter("always")
            greeks = pricer.greeks(strikes, expiry, kind)
            planes = np.array([*greeks[:4], *greeks.parameters.values()])
            assert caught or np.isfinite(planes[:, ~given_nan]).all(), (pricer, strikes, expiry, kind)
        survives(pricer.terms, strikes, expiry, kind)
        for call in (pricer.implied_vol, pricer.density):
            survives(call, strikes, expiry)
        survives(pricer.forward, expiry)
        if built < 5:
            survives(pricer.expect, np.tanh, expiry)
    assert built >= 10


@settings(max_examples=150)
@given(junk, junk, junk, junk)
def test_junk(a, b, c, d):
    pricer = cases.pricer("CEV", "small_time")
    for call in (pricer.price, pricer.evaluate, pricer.terms, pricer.greeks):
        survives(call, a, b)
        survives(call, 100, 1, c)
    for call in (pricer.implied_vol, pricer.density, pricer.expect, ch.Curve, ch.Adjoint, ch.MonteCarlo):
        survives(call, a, b)
    vix = cases.typical("GarchVix")
    single = (
        pricer.forward,
        vix.vix,
        vix.variance,
        ch.Auto,
        ch.SmallTime,
        ch.Hermite,
        ch.Fourier,
        ch.FiniteDifference,
    )
    for call in (
        *single,
        ch.model_from_json,
        ch.load_model,
        ch.export_cpp,
        ch.read_chain,
        ch.Curve([1], [0.1]).discount,
    ):
        survives(call, a)
    for call in (ch.black_price, ch.implied_vol, ch.bachelier_price, ch.implied_normal_vol):
        survives(call, a, forward=b, strike=c, expiry=d)
    survives(ch.CEV, sigma=a, beta=b)
    survives(ch.VarianceGamma.from_cgm, a, b, c)
    survives(ch.Cumulant, 3, 8, c, d)
    survives(ch.Pricer, pricer.model, spot=a, rate=b, method=c, threads=d)
    survives(ch.fit_smile, a, b, c)
    survives(ch.calibrate, a, b)
    survives(ch.symbolic_term, a, "adjoint", b)
    survives(
        ch.define_model, "Junk", state={"S": "spot"}, drift=[a], volatility=[b], parameters={"x": c}, domain=d
    )
