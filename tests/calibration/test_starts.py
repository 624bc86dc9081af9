"""A caller's start runs beside the default one."""

import math

import numpy as np
import pytest

import charlier as ch
from support.paths import EXAMPLES, MARKET

MODELS = [ch.Heston, ch.Bates, ch.Merton, ch.CEV]
DEGENERATE = {"v0": 0.04, "kappa": 0, "theta": 0, "xi": 0, "rho": 0}


@pytest.fixture(scope="module")
def chain():
    return ch.read_chain(EXAMPLES / "chain.csv")


def poor_start(model, random):
    """Zeros, bounds, huge and merely wrong values, for every parameter or all but the first."""
    start = {}
    for name, bounds in list(model.bounds.items())[random.random() < 0.25 :]:
        wrong = model.typical[name] * math.exp(2 * random.normal())
        for value in random.permutation([0, *bounds, 1e-8, -50, 1e3, 1e10, wrong, wrong]).tolist():
            try:
                model(**{**model.typical, **start, name: value})
            except ch.InputError:
                continue
            start[name] = value
            break
    return start


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "path", [EXAMPLES / "chain.csv", MARKET / "dax_2002-07-05.csv"], ids=["made up", "DAX"]
)
def test_no_poor_start_ends_far_from_the_best(model, path):
    if not path.exists():
        pytest.skip("the real market files are absent")
    chain, random = ch.read_chain(path), np.random.default_rng(0)
    best = ch.calibrate(model, chain).rmse
    for _ in range(4):
        fit = ch.calibrate(model, chain, start=poor_start(model, random))
        assert fit.converged
        assert fit.rmse <= 1.001 * best


def test_the_true_parameters_are_found_from_a_degenerate_start():
    true = ch.Heston(v0=0.03, kappa=1.8, theta=0.05, xi=0.6, rho=-0.7)
    strike, expiry = np.tile([85, 95, 100, 105, 115], 3), np.repeat([0.25, 0.5, 1], 5)
    vol = ch.Pricer(true, spot=100, method="fourier").implied_vol(strike, expiry)
    chain = ch.read_chain({"strike": strike, "years": expiry, "forward": 100, "implied_vol": vol}, rate=0)
    fit = ch.calibrate(ch.Heston(**DEGENERATE), chain)
    assert fit.model.parameters == pytest.approx(true.parameters, rel=1e-4)
    assert "; from the default start, as the given one" in fit.summary
    assert ch.calibrate(true, chain).evaluations <= 2  # an exact fit needs no rival


@pytest.mark.parametrize("model", MODELS)
def test_a_warm_start_wins_a_tie(model, chain):
    cold = ch.calibrate(model, chain)
    warm = ch.calibrate(model, chain, start=cold.model)
    assert cold.notes == ()
    assert warm.notes[0].startswith("from the given start")
    assert warm.model.parameters == pytest.approx(cold.model.parameters, rel=1e-3)


def test_both_starts_hold_what_is_fixed_and_share_one_count(chain):
    counts, fixed = [], {"rho": -0.5}
    fit = ch.calibrate(ch.Heston, chain, DEGENERATE, fixed, progress=lambda count, _: counts.append(count))
    cold = ch.calibrate(ch.Heston, chain, fixed=fixed)
    assert fit.model == cold.model
    assert fit.standard_errors == cold.standard_errors
    assert counts == sorted(set(counts))
    assert counts[-1] == fit.evaluations > cold.evaluations
    assert ch.calibrate(ch.Heston, chain, fixed, fixed).notes == ()


@pytest.mark.parametrize(
    "start", [{"beta": -1e10}, {"beta": 1e10}, {"sigma": 1e300}, {"sigma": 1e-300, "beta": 0}]
)
def test_a_start_at_the_ends_of_floating_point(chain, start):
    assert ch.calibrate(ch.CEV, chain, start).rmse == pytest.approx(
        ch.calibrate(ch.CEV, chain).rmse, rel=1e-3
    )


def test_a_start_out_of_a_series_range_gives_way(chain):
    near = chain.select(max_expiry=0.3)
    fit = ch.calibrate(ch.CEV, near, {"sigma": 500, "beta": 0.5}, method="small_time")
    assert fit.notes == ("from the default start, as the given one cannot be priced",)
