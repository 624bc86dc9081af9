"""Xiu's series for models that users define."""

import numpy as np
import pytest
from scipy import linalg, stats

import charlier as ch
from support.hermite_cases import CASES, KINDS, STOCK, pricer

pytestmark = pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")

STRIKES = np.array([[9.0], [17.0], [20.0], [20.5], [33.0]])
GROWTH = "(rate - dividend) * S"
NORMAL = {"intensity": "intensity", "mean": "jump_mean", "std": "jump_std"}


def series(values, order, market=STOCK, **definition):
    definition = {"state": {"S": "spot"}, "drift": [GROWTH], **definition}
    model = ch.define_model("Own", parameters=dict.fromkeys(values, (None, None)), **definition)
    return ch.Pricer(model(**values), **market, method=ch.Hermite(order=order))


@pytest.mark.parametrize(
    ("name", "order", "definition"),
    [
        ("CEV", 14, {"volatility": ["sigma * S**beta"], "drift": ["rate * S - dividend * S"]}),
        ("CEV", 6, {"volatility": ["-sigma * exp(beta * log(S))"]}),
        ("Merton", 4, {"volatility": ["sigma * S"], "jumps": NORMAL}),
        (
            "QuadraticVolatility",
            6,
            {"drift": ["0"], "volatility": ["sigma * (S - upper) * (S - lower) / (lower - upper)"]},
        ),
        (
            "BlackScholes",
            6,
            {
                "state": {"x": "spot"},
                "drift": ["rate - dividend - sigma**2 / 2"],
                "volatility": ["sigma"],
                "domain": {"x": (None, None)},
                "underlying": "exp(x)",
            },
        ),
    ],
)
def test_a_model_written_by_hand_agrees_with_the_built_in(name, order, definition):
    own = series(CASES[name][0].parameters, order, **definition)
    assert own.price(STRIKES, 0.3, KINDS) == pytest.approx(
        pricer(name, order).price(STRIKES, 0.3, KINDS), abs=2e-10
    )


def test_the_grid_for_local_coefficients_agrees_with_the_closed_form():
    """With beta = 1 the model is Hawkes, but the derivation cannot know that."""
    own = series(
        {**CASES["Hawkes"][0].parameters, "beta": 1.0},
        4,
        state={"S": "spot", "intensity": "intensity0"},
        drift=[GROWTH, "decay * (base_intensity - intensity)"],
        volatility=["sigma * S**beta", "0"],
        jumps={**NORMAL, "excitation": {"intensity": "excitation"}},
    )
    built_in = pricer("Hawkes", 4)
    assert own.terms(STRIKES, 0.1, KINDS) == pytest.approx(built_in.terms(STRIKES, 0.1, KINDS), abs=2e-10)
    assert own.density(STRIKES, 0.1) == pytest.approx(built_in.density(STRIKES, 0.1), abs=1e-11)
    found, wanted = own.greeks(STRIKES, 0.1), built_in.greeks(STRIKES, 0.1)
    assert np.array(found[:4]) == pytest.approx(np.array(wanted[:4]), abs=1e-8)
    assert found.parameters["jump_std"] == pytest.approx(wanted.parameters["jump_std"], abs=1e-8)


def test_local_volatility_and_intensity_agree_with_a_spectral_solution():
    values = {"sigma": 0.25, "intensity": 2.0, "jump_mean": -0.08, "jump_std": 0.15}
    jumps = {**NORMAL, "intensity": "intensity / S"}
    own = series(values, 8, {"spot": 1.0, "rate": 0.03}, volatility=["sigma * S**0.7"], jumps=jumps)

    count, step, expiry = 400, 0.01, 0.02
    x = step * (np.arange(count) - count // 2)
    slope = linalg.circulant(np.fft.ifft(2j * np.pi * np.fft.fftfreq(count, step)).real)
    bend = linalg.circulant(np.fft.ifft(-((2 * np.pi * np.fft.fftfreq(count, step)) ** 2)).real)
    variance, intensity = 0.25**2 * np.exp(-0.6 * x), 2 * np.exp(-x)
    drift = 0.03 - variance / 2 - intensity * np.expm1(-0.08 + 0.15**2 / 2)
    landing = step * stats.norm.pdf(x[:, None] - x, -0.08, 0.15) - np.eye(count)
    forward = bend * variance / 2 - slope * drift + landing * intensity
    density = linalg.expm(forward * expiry)[:, count // 2] / step / np.exp(x)
    assert own.density(np.exp(x[140:260]), expiry) == pytest.approx(density[140:260], abs=1e-8)
    assert own.price(1.0, expiry, ["asset_call", "asset_put"]).sum() == pytest.approx(1, abs=1e-12)


def test_a_level_on_the_whole_line_matches_its_normal_law():
    definition = {"drift": ["kappa * (theta - S)"], "volatility": ["sigma"], "domain": {"S": (None, None)}}
    own = series({"kappa": 2.0, "theta": 0.01, "sigma": 0.02}, 14, {"spot": -0.005}, **definition)
    strikes, decay = np.linspace(-0.03, 0.03, 7), np.exp(-2 * 0.2)
    law = stats.norm(0.01 - 0.015 * decay, 0.02 * np.sqrt((1 - decay**2) / 4))
    assert own.price(strikes, 0.2, "digital_call") == pytest.approx(law.sf(strikes), abs=1e-11)


@pytest.mark.parametrize(
    "definition",
    [
        {
            "volatility": [
                "sigma * S * (2 + tanh(1 - S / 20) + sin(S / 9) / 4 + atan(S / 30) * erfc(S / 40) / 3) / 2"
            ]
        },
        {
            "state": {"S": "spot", "y": "0.5"},
            "drift": ["3 * (30 * sqrt(y) - S)", "(S / 40 - y) * exp(y)"],
            "volatility": ["sigma * S", "0.4 * y * log(1 + S / 10)"],
        },
    ],
    ids=["special functions", "a second factor that is not polynomial"],
)
def test_general_coefficients_agree_with_a_grid(definition):
    own = series({"sigma": 0.3}, 6, **definition)
    grid = ch.Pricer(own.model, **STOCK, method=ch.FiniteDifference(tol=2e-6))
    found = own.evaluate(STRIKES, 0.1)
    assert found.price == pytest.approx(grid.price(STRIKES, 0.1), abs=4e-5)
    assert found.error.max() < 1e-5


TWO = {"state": {"S": "spot", "y": "1"}, "drift": ["y - S", "-y"], "volatility": ["sigma * S", "y"]}
ONE_SIDED = {"intensity": "1", "p_up": "0.5", "eta_up": "5", "eta_down": "5"}


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        ({**TWO, "volatility": ["sigma * y * S", "y"]}, r"condition \(24\)"),
        ({**TWO, "correlation": {("S", "y"): "0.5"}}, "independent"),
        ({"volatility": ["sigma * S * exp(-t)"]}, "do not depend on time"),
        ({"volatility": ["sigma * max(S, 10)"]}, "kink"),
        ({"volatility": ["sigma * sqrt(S)"], "jumps": ONE_SIDED}, "constant coefficients"),
        ({"volatility": ["sigma * (S - 20)"]}, "not zero"),
        (
            {"volatility": ["sigma * sqrt(S)"], "jumps": {"intensity": "1", "mean": "-0.5", "std": "1e-5"}},
            "nodes",
        ),
    ],
)
def test_a_model_with_no_series_is_refused_with_the_reason(definition, reason):
    with pytest.raises(ch.InputError, match=reason):
        series({"sigma": 0.3}, 3, **definition)
