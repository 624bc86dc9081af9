"""Models that are not what their authors meant, and forms that are natural to type."""

import re

import numpy as np
import pytest
from scipy import special

import charlier as ch
from support.paths import EXAMPLES

GROWTH = "(rate - dividend) * S"


def own(**definition):
    return ch.define_model("Typed", parameters={}, **definition)()


def figure(caught, after):
    (warning,) = caught
    return float(re.search(after + r" ([-+.\de]+)", str(warning.message))[1])


def bachelier(**domain):
    return ch.Pricer(own(state={"F": "spot"}, drift=[0], volatility=[0.01], **domain), spot=0.01)


def test_an_assumed_floor_keeps_its_value_and_gives_its_probability():
    with pytest.warns(ch.AccuracyWarning, match=r"domain=\{'F': \(None, None\)\}") as caught:
        price = bachelier().price(0.01, 5)
    assert figure(caught, "probability of about") == pytest.approx(2 * special.ndtr(-(5**-0.5)), rel=0.05)
    assert price == bachelier(domain={"F": (0, None)}).price(0.01, 5)
    free = bachelier(domain={"F": (None, None)}).price(0.01, 5)
    assert free == pytest.approx(0.01 * np.sqrt(2.5 / np.pi), abs=1e-8)


def test_a_floor_out_of_reach_is_silent():
    assert bachelier().price(0.01, 0.01) == pytest.approx(0.001 / np.sqrt(2 * np.pi), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "drift", "volatility"),
    [
        ("a", [GROWTH, "2 * (0.1 - a)"], ["a * S", 0.2]),  # Schöbel and Zhu
        ("q", ["(rate - q) * S", "1.5 * (0.05 - q)"], ["0.3 * S", 0.3]),  # Gibson and Schwartz
    ],
)
def test_a_second_state_with_no_domain_is_named(name, drift, volatility):
    model = own(state={"S": "spot", name: 0.1}, drift=drift, volatility=volatility)
    with pytest.warns(ch.AccuracyWarning, match=f"{name} has no domain"):
        ch.Pricer(model, spot=100, method=ch.Auto(1e-4)).price(100, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda pricer: pricer.greeks(0.01, 5),
        lambda pricer: pricer.implied_vol(0.01, 5),
        lambda pricer: pricer.density(0.01, 5),
        lambda pricer: pricer.price([0.01, 0.012], [0.01, 5], "put"),
        lambda pricer: pricer.expect(np.tanh, 5),
    ],
)
def test_every_call_names_an_assumed_floor(call):
    with pytest.warns(ch.AccuracyWarning, match="F has no domain"):
        call(bachelier())


@pytest.mark.parametrize("method", ["auto", "exact", "finite_difference"])
@pytest.mark.parametrize(("sigma", "beta", "expiry"), [(0.75, 1.45, 1.0), (0.3, 2.0, 3.0), (0.6, 1.2, 10.0)])
def test_the_size_of_a_bubble(method, sigma, beta, expiry):
    """CEV loses the share Q(n, x) of its forward, with n = 1 / (2 beta - 2) and x = 2 n² S^(-1/n) / (sigma² T)."""
    n = 0.5 / (beta - 1)
    lost = special.gammaincc(n, 2 * n**2 * 2.1 ** (-1 / n) / (sigma**2 * expiry))
    pricer = ch.Pricer(ch.CEV(sigma=sigma, beta=beta), spot=2.1, rate=0.15, dividend=0.15, method=method)
    with pytest.warns(ch.AccuracyWarning, match="strict local martingale") as caught:
        pricer.price(2.3, expiry)
    assert figure(caught, "bubble of") == pytest.approx(2.1 * np.exp(-0.15 * expiry) * lost, rel=0.01)


def test_a_bubble_is_silent_for_a_put_and_below_the_tolerance():
    pricer = ch.Pricer(ch.CEV(sigma=0.75, beta=1.45), spot=2.1)
    assert pricer.price(2.1, 1, "put") > pricer.price(2.1, 0.01) > 0


def test_a_bubble_from_the_volatility_needs_a_positive_correlation():
    def call(rho):
        model = ch.SABR(alpha=0.4, beta=1, nu=1, rho=rho)
        return ch.Pricer(model, spot=100, method=ch.Auto(1e-3)).price(100, 4)

    with pytest.warns(ch.AccuracyWarning, match="strict local martingale"):
        call(0.7)
    assert call(-0.7) > 0


def test_a_forward_a_chain_and_a_rising_payoff_name_a_bubble():
    chain = ch.read_chain(EXAMPLES / "chain.csv")
    model = ch.CEV(sigma=1.5 / chain.spot, beta=2)
    pricer = ch.Pricer(model, spot=chain.spot)
    for call in (
        lambda: pricer.forward(1),
        lambda: chain.price(model),
        lambda: pricer.expect(lambda s: s, 1),
    ):
        with pytest.warns(ch.AccuracyWarning, match="strict local martingale"):
            call()


def test_a_fit_names_an_assumed_floor():
    normal = ch.define_model(
        "Normal", state={"F": "spot"}, drift=[0], volatility=["s"], parameters={"s": (0, None)}
    )
    quotes = {"strike": [0.008, 0.01, 0.012], "implied_vol": [0.66, 0.6, 0.55], "years": 2.0, "forward": 0.01}
    with pytest.warns(ch.AccuracyWarning, match="the fit of Normal.*F has no domain"):
        ch.calibrate(normal(s=0.006), ch.read_chain(quotes, rate=0))


def test_a_branch_cut_is_refused_where_it_is_crossed():
    """Heston's function in his own form, whose logarithm jumps at long expiries."""
    b = "(1.5 + 0.48 * p)"
    d = f"sqrt({b}**2 - 0.64 * (p**2 - p))"
    g, e = f"(({b} + {d}) / ({b} - {d}))", f"exp({d} * t)"
    level = f"0.09375 * (({b} + {d}) * t - 2 * log((1 - {g} * {e}) / (1 - {g})))"
    model = own(cumulant_function=f"{level} + 0.0625 * ({b} + {d}) * (1 - {e}) / (1 - {g} * {e})")
    with pytest.raises(ch.InputError, match="branch"):
        ch.Pricer(model, spot=100).price(100, 5)


def test_the_four_halves_model():
    model = own(
        state={"S": "spot", "v": 0.04},
        drift=[GROWTH, "3 * (0.04 - v)"],
        volatility=["(0.8 * sqrt(v) + 0.008 / sqrt(v)) * S", "0.25 * sqrt(v)"],
        correlation={("S", "v"): -0.7},
    )
    assert ch.Pricer(model, spot=100, rate=0.03).price(100, 5) == pytest.approx(24.4364, abs=1e-3)


@pytest.mark.parametrize("growth", ["rate", "rate - dividend"])
def test_heston_in_the_logarithm(growth):
    model = own(
        state={"x": "spot", "v": 0.04},
        underlying="exp(x)",
        drift=[f"{growth} - v / 2", "1.5 * (0.04 - v)"],
        volatility=["sqrt(v)", "0.5 * sqrt(v)"],
        correlation={("x", "v"): -0.7},
        domain={"x": (None, None)},
    )
    heston = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
    ours, truth = (ch.Pricer(each, spot=100, rate=0.02).price([70, 100, 140], 5) for each in (model, heston))
    assert ours == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        ch.BlackScholes(sigma=0),
        ch.CEV(sigma=0, beta=0.5),
        ch.Merton(sigma=0, intensity=0, jump_mean=0, jump_std=0.1),
    ],
    ids=repr,
)
def test_zero_volatility_gives_its_limit(model):
    pricer, discount = ch.Pricer(model, spot=100, rate=0.05), np.exp(-0.05)
    assert pricer.price([90, 110], 1) == pytest.approx([100 - 90 * discount, 0])
    assert pricer.price([90, 110], 1, "digital_put") == pytest.approx([0, discount])
    greeks = pricer.greeks([90, 110], 1, "put")
    assert (list(greeks.delta), list(greeks.gamma)) == ([0, -1], [0, 0])
