"""A small draw of the sweep in bench/sweep.py: no price is wrong in silence, and the series' estimates hold."""

from functools import cache

import numpy as np
import pytest

import charlier as ch
from support import cases
from support.truth import chains, formulas, greeks, inversion, scoring
from support.truth.scenarios import MAKERS, scenario

# How many scenarios each model gets; those that need a grid in two factors are slow on both sides.
COUNTS = dict.fromkeys(MAKERS, 16) | {"DoubleMeanReverting": 4, "Hawkes": 8, "RoughHeston": 8}
COUNTS |= {"GarchDiffusion": 3, "SABR": 4, "NormalSABR": 2, "ShiftedSABR": 2, "DoubleLognormalVix": 3}
SEED = 3
every_model = pytest.mark.parametrize("name", MAKERS)
QUICK = [name for name, count in COUNTS.items() if count > 4]


@cache
def scenarios(name, reach=5.0):
    return [scenario(name, index, SEED, reach) for index in range(COUNTS[name])]


def priced(name, method, kinds, reach=5.0):
    pairs = [(one, one.pricer(method)) for one in scenarios(name, reach) if one.allows(method)]
    return np.concatenate([scoring.prices(one, pricer, kind) for one, pricer in pairs for kind in kinds])


def assert_right_or_warned(table, judged_share):
    misses = scoring.silent_misses(table)
    assert len(misses) >= judged_share * len(table)
    assert misses.max() <= 1


def test_every_built_in_model_is_swept():
    assert set(MAKERS) == set(cases.BUILT_IN)


@every_model
def test_calls_and_puts(name):
    assert_right_or_warned(priced(name, "auto", cases.KINDS[:2]), 0.95)


@pytest.mark.parametrize("name", QUICK)
def test_digitals_and_asset_payoffs(name):
    assert_right_or_warned(priced(name, "auto", cases.KINDS[2:]), 0.95)


@pytest.mark.parametrize("name", QUICK)
def test_implied_vols(name):
    assert_right_or_warned(np.concatenate([scoring.vols(one, one.pricer()) for one in scenarios(name)]), 0.7)


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize("name", QUICK)
def test_other_tolerances(name, tol):
    assert_right_or_warned(priced(name, ch.Auto(tol), ["call"]), 0.8)


@pytest.mark.parametrize("name", ["CEV", "QuadraticVariance", "SquareRoot", "Heston", "Kou", "GarchVix"])
def test_strikes_out_to_twelve_deviations(name):
    assert_right_or_warned(priced(name, "auto", ["call"], reach=12.0), 0.8)


@pytest.mark.parametrize("name", QUICK)
def test_greeks_with_parameters_on_and_near_their_bounds(name):
    draws = scenarios(name)[
        : 12 if {"exact", "fourier"} & set(ch.models[name].methods) and name != "Hawkes" else 3
    ]
    moved = [greeks.near_a_bound(one, index) if index % 3 else one for index, one in enumerate(draws)]
    assert_right_or_warned(np.concatenate([greeks.greeks(one, "put") for one in moved]), 0.4)


@pytest.mark.parametrize("method", scoring.SERIES)
def test_a_named_series_covers_its_error(method):
    table = np.concatenate([priced(name, method, ["call"]) for name in cases.having(method)])
    assert scoring.covered(table).mean() >= 0.99
    assert_right_or_warned(table, 0.2)


def assert_agree(law, exact, accuracy):
    """The reference methods are checked against each other: each is within its own error bound, and that is small."""
    assert (np.abs(law.values - exact.values) <= law.error_bounds + exact.error_bounds).all()
    assert law.error_bounds.max() < accuracy


def test_the_inversion_reproduces_mertons_sum():
    strikes, jumps = np.geomspace(0.2, 4, 9), {"intensity": 2.0, "jump_mean": -0.2, "jump_std": 0.1}
    law = inversion.of_price(lambda p: 0.02 * p * (p - 1) + inversion.normal_jumps(p, **jumps), 1.0, strikes)
    assert_agree(law, formulas.merton(1.0, strikes, 1.0, 0.2, **jumps), 1e-11)


def test_the_chain_reproduces_the_square_root_law():
    axis, strikes = chains.Axis(0.2, 0.4, 12, 5, 0.025), np.geomspace(0.05, 0.6, 9)
    law = chains.one_factor(axis, 1.0, lambda v: (3 * (0.25 - v), 0.16 * v), lambda *_: strikes)
    assert_agree(law, formulas.square_root(0.2, law.strikes, 1.0, 3.0, 0.25, 0.4), 1e-8)


def test_the_chain_in_two_factors_reproduces_uncorrelated_sabr():
    law = chains.two_factors(
        chains.Axis(1.0, 0.15, 8, 2.5, 0.17),
        chains.Axis(0.2, 0.5, 2, 2, 0.25),
        0.5,
        lambda s, a: ((0 * s, a * a * s), (0 * a, 0.16 * a * a), 0 * s),
        lambda *_: np.exp([-0.35, -0.12, 0.08, 0.35]),
        forward=1.0,
    )
    assert_agree(law, formulas.uncorrelated_sabr(1.0, law.strikes, 0.5, 0.2, 0.5, 0.4), 1e-5)
