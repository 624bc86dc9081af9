import copy
import json
import math
import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import charlier as ch
from support import cases
from support.paths import FIXTURES

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7}
LEVELS = {"xi": 2.6, "level0": 0.02, "level_theta": 0.078, "level_xi": 0.44, "rho": 0.57}


@pytest.mark.parametrize("name", cases.BUILT_IN)
def test_a_model_is_a_value(name):
    model = cases.typical(name)
    copies = [
        pickle.loads(pickle.dumps(model)),
        ch.model_from_json(model.to_json()),
        eval(repr(model), vars(ch)),
        model.replace(),
        copy.deepcopy(model),
    ]
    assert set(copies) == {model}
    assert json.loads(model.to_json())["format"] == 1
    assert {key: getattr(model, key) for key in model.bounds} == model.parameters
    assert ch.models[name.lower()] is getattr(ch, name)
    assert len(set(model.methods) | set(model.refusals)) == 10
    first = next(iter(model.parameters))
    assert model.replace(**{first: model.parameters[first] * 1.01}) != model
    with pytest.raises(AttributeError, match="immutable"):
        setattr(model, first, 1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": -70}, r"Heston: rho must lie in \[-1, 1\], got -70.0 \(a percentage\?\)"),
        ({"rho": 1.0000001}, r"rho must lie in \[-1, 1\], got 1.0000001$"),
        ({"v0": -0.1}, "v0 must be at least 0, got -0.1"),
        ({"xi": math.nan}, "xi must be a finite number, got nan"),
        ({"kappa": math.inf}, "kappa must be a finite number"),
        ({"theta": "0.04"}, "theta must be a number, got '0.04'"),
        ({"theta": None}, "theta must be a number"),
        ({"theta": [0.04]}, "theta must be a number"),
        ({"theta": 10**400}, "theta must be a number"),
        ({"sigma": 0.3}, "no parameter 'sigma'; its parameters are v0, kappa"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ch.InputError, match=message):
        ch.Heston(**{**HESTON, **change})
    with pytest.raises(ch.InputError, match=message):
        ch.Heston(**HESTON).replace(**change)


def test_parameters_are_keywords_and_all_needed():
    with pytest.raises(TypeError):
        ch.BlackScholes(0.2)
    with pytest.raises(ch.InputError, match="CEV needs beta"):
        ch.CEV(sigma=2)


def test_conditions_between_parameters():
    with pytest.raises(ch.InputError, match="lower < upper"):
        ch.QuadraticVolatility(sigma=0.2, lower=5, upper=5)
    with pytest.raises(ch.InputError, match="forward is infinite"):
        ch.VarianceGamma(sigma=1, nu=2, theta=0.1)
    with pytest.raises(ch.InputError, match="eta_up"):
        ch.Kou(sigma=0.2, intensity=1, p_up=0.5, eta_up=1, eta_down=3)


def test_variance_gamma_from_cgm():
    """The example of Jacquier and Lorig, as the reference table spells it."""
    expected = {"sigma": 0.4629100498862757, "nu": 0.2222222222222222, "theta": -0.10714285714285714}
    assert ch.VarianceGamma.from_cgm(4.5, 6, 7).parameters == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("speeds", [(5.5, 0.1), (3, 3), (3, 3 + 1e-9), (0.1, 40), (0, 0), (30, 0), (1e-9, 2)])
def test_vix_is_the_mean_variance_over_the_window(speeds):
    """Against the matrix exponential of the linear equations for the mean variance and its integral."""
    fast, slow = speeds
    model = ch.DoubleLognormalVix(kappa=fast, level_kappa=slow, **LEVELS)
    flow = np.array([[0, 1, 0, 0], [0, -fast, fast, 0], [0, 0, -slow, slow], [0, 0, 0, 0]])
    mean = expm(flow * model.window)[0] @ [0, 0.03, model.level0, model.level_theta] / model.window
    assert model.vix(0.03) == pytest.approx(math.sqrt(mean), rel=1e-13)
    assert model.variance(model.vix([0.01, 0.5])) == pytest.approx([0.01, 0.5], rel=1e-12)
    nearby = model.replace(level_kappa=slow + 1e-7)
    prices = [ch.Pricer(m, spot=0.2, method="small_time").price(0.2, 0.005) for m in (model, nearby)]
    assert prices[0] == pytest.approx(prices[1], rel=1e-6)


def test_vix_below_the_floor_is_refused_with_the_floor():
    model = ch.GarchVix(kappa=2, theta=0.09, xi=0.8)
    floor = math.sqrt((1 + math.expm1(-2 * 30 / 365) / (2 * 30 / 365)) * 0.09)
    assert model.vix_floor == pytest.approx(floor, rel=1e-14)
    assert model.vix(0.09) == pytest.approx(0.3, rel=1e-15)
    for call in (lambda: ch.Pricer(model, spot=0.05), lambda: model.variance(0.05)):
        with pytest.raises(ch.InputError, match=f"{str(floor)[:8]}.*floor.*0.05"):
            call()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        (" " * 1_000_001, "at most"),
        ("[]", "needs"),
        ('{"format": 2, "model": "CEV", "parameters": {}}', "format 2"),
        ('{"format": 1, "model": "Nope", "parameters": {}}', "no model is called 'Nope'"),
        ('{"format": 1, "model": "CEV", "parameters": {"sigma": 1}}', "needs beta"),
        ('{"format": 1, "model": "CEV", "parameters": 3}', "must map"),
        ('{"format": 1, "model": "X", "parameters": {}, "definition": 3}', "definition"),
        (None, "text must be"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json(text, message):
    with pytest.raises(ch.InputError, match=message):
        ch.model_from_json(text)


def test_format_1_still_opens():
    """The fixtures were written by the first release. They are never rewritten."""
    assert ch.load_model(FIXTURES / "heston.json") == ch.Heston(**HESTON)
    stored = pickle.loads((FIXTURES / "objects.pickle").read_bytes())
    assert stored["model"] == ch.Heston(**HESTON)
    assert stored["methods"] == [
        ch.Auto(1e-5),
        ch.SmallTime(6),
        ch.Adjoint(3, 2),
        ch.Hermite(2),
        ch.Cumulant(2, 6, 0.4, True),
        ch.Exact(),
        ch.Fourier(1e-9),
        ch.FiniteDifference(1e-4),
        ch.MonteCarlo(500, 7),
    ]
    assert stored["pricer"].rate == ch.Curve([1, 2], [0.02, 0.03])
    assert stored["pricer"].price(100, 0.5) == ch.Pricer(
        stored["model"], spot=100, rate=0.02, method="fourier"
    ).price(100, 0.5)
    merton = ch.Pricer(ch.Merton(sigma=0.2, intensity=1, jump_mean=-0.1, jump_std=0.2), spot=100).price(
        95, 0.5
    )
    users = [
        stored["user_model"],
        ch.load_model(FIXTURES / "user.json"),
        ch.load_model(FIXTURES / "user.toml"),
    ]
    for model in users:
        assert type(model) is stored["user_class"]
        assert ch.Pricer(model, spot=100).price(95, 0.5) == pytest.approx(merton, abs=1e-4)
