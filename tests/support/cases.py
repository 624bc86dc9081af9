"""Every built-in model at ordinary parameters, with a spot that suits it."""

import numpy as np
import pytest

import charlier as ch

KINDS = ("call", "put", "digital_call", "digital_put", "asset_call", "asset_put")
BUILT_IN = {name: model for name, model in ch.models.items() if model._definition is None}
SPOTS = {
    "QuadraticVariance": 1.2,
    "SquareRoot": 0.25,
    "DoubleMeanReverting": 0.2,
    "NonlinearMeanReverting": 20.0,
    "GarchVix": 0.22,
    "DoubleLognormalVix": 0.18,
}


def typical(name):
    return BUILT_IN[name](**BUILT_IN[name].typical)


def pricer(name, method="auto", model=None, **market):
    market = {"spot": SPOTS.get(name, 100.0), "rate": 0.03, "dividend": 0.01, **market}
    return ch.Pricer(model or typical(name), method=method, **market)


def having(method):
    return [name for name, model in BUILT_IN.items() if method in model.methods]


def strikes_about(pricer, expiry, deviations=(-2.0, -0.7, 0.0, 0.4, 1.5)):
    forward = pricer.forward(expiry)
    width = 2.5 * pricer._evaluate_quietly(forward, expiry, "call")[0] / forward
    return forward * np.exp(width * np.asarray(deviations))


# A warning that names a bubble and nothing else casts no doubt on the price.
ONLY_A_BUBBLE = "[^;]*strict local martingale"
may_have_a_bubble = pytest.mark.filterwarnings(f"ignore:{ONLY_A_BUBBLE}:charlier.AccuracyWarning")
