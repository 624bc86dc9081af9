"""`surface.pricer()`. The grid and simulation share nothing with the surface's own chain but the local vol."""

import pickle

import numpy as np
import pytest

import charlier as ch
from support import model_quotes
from support.paths import MARKET


@pytest.fixture(scope="module")
def surface():
    return ch.fit_surface(model_quotes.chain(model_quotes.MODELS["bates"], expiries=(30 / 365, 0.25, 1.0)))


def check_vols(surface, expiries):
    expiries = np.array(expiries)[:, None]
    forward = surface.forward(expiries)
    strikes = forward * np.exp(
        surface.implied_vol(forward, expiries) * np.sqrt(expiries) * np.linspace(-2, 2, 9)
    )
    pricer = surface.pricer()
    np.testing.assert_allclose(pricer.forward(expiries), forward, rtol=1e-13)
    np.testing.assert_allclose(
        pricer.implied_vol(strikes, expiries), surface.implied_vol(strikes, expiries), atol=3e-4
    )


def test_it_gives_back_the_vols_before_between_and_after_the_quotes(surface):
    check_vols(surface, [7 / 365, 30 / 365, 0.6, 1.3])


@pytest.mark.skipif(not MARKET.is_dir(), reason="the real market files are absent")
def test_it_does_so_in_a_crash():
    chain = ch.read_chain(MARKET / "cboe_spx_2020-03-22.dat").select(max_expiry=0.1)
    check_vols(ch.fit_surface(chain), [7 / 365, 0.08])


def test_simulation_agrees(surface):
    strikes = surface.spot * np.array([0.9, 1.0, 1.05])
    price, error, _ = surface.pricer(method=ch.MonteCarlo(paths=20_000)).evaluate(strikes, 0.2)
    assert (np.abs(price - surface.price(strikes, 0.2)) < 4 * error).all() and (error < 0.05 * price).all()


def test_greeks_hold_the_local_vol_still():
    """CEV's local vol is a function of the level, so its own Greeks are those of its surface."""
    model = ch.CEV(sigma=2.5, beta=0.5)
    exact, strike = ch.Pricer(model, spot=100), np.linspace(60, 160, 41)
    table = {"strike": strike, "expiry": 0.5, "forward": 100.0, "implied_vol": exact.implied_vol(strike, 0.5)}
    found = ch.fit_surface(ch.read_chain(table, rate=0)).pricer().greeks([90, 110], 0.5)
    expected = exact.greeks([90, 110], 0.5)
    np.testing.assert_allclose(found.delta, expected.delta, rtol=0.003)
    np.testing.assert_allclose(found.gamma, expected.gamma, rtol=0.05)
    np.testing.assert_allclose(
        found.parameters["scale"], model.sigma * expected.parameters["sigma"], rtol=0.01
    )


def test_the_model_can_be_pickled_but_is_not_taken_for_an_equation(surface):
    pricer = surface.pricer()
    assert pickle.loads(pickle.dumps(pricer)).price(4000, 0.05) == pricer.price(4000, 0.05)
    assert pricer.model == surface.pricer().model and "LocalVolatility" not in ch.models
    refusals = {
        "surface.to_json": pricer.model.to_json,
        "no equation": lambda: ch.export_cpp(pricer.model),
        "is a table": lambda: surface.pricer(method="small_time"),
        "scale must be above 0": lambda: pricer.model.replace(scale=0),
    }
    for message, call in refusals.items():
        with pytest.raises(ch.InputError, match=message):
            call()


def test_american_puts_on_a_flat_surface_are_those_of_black_and_scholes():
    strike, expiry = np.tile(np.linspace(60, 160, 21), 2), np.repeat([0.25, 1.0], 21)
    table = {"strike": strike, "expiry": expiry, "forward": 100 * np.exp(0.06 * expiry), "implied_vol": 0.25}
    pricer = ch.fit_surface(ch.read_chain(table, spot=100, rate=0.06)).pricer(method=ch.Auto(tol=1e-5))
    puts = {"strike": [90, 100, 115], "expiry": 1.0, "kind": "put"}
    expected = ch.black_price(0.25, spot=100, rate=0.06, exercise="american", **puts)
    assert (expected - pricer.price(**puts)).min() > 0.2
    np.testing.assert_allclose(pricer.price(**puts, exercise="american"), expected, atol=0.01)
