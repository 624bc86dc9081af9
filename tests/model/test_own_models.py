import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import charlier as ch
from charlier import _disk_cache
from support import cases
from support.exact_formulas import black
from support.paths import EXAMPLES

MODEL_FILES = EXAMPLES / "models"
GROWTH, POSITIVE, ANY = "(rate - dividend) * S", (0, None), (None, None)
ASSET = {"state": {"S": "spot"}, "drift": [GROWTH]}
CEV = {**ASSET, "volatility": ["sigma * S^beta"], "parameters": {"sigma": POSITIVE, "beta": ANY}}
WRITTEN = {
    "CEV": CEV,
    "Heston": {
        "state": {"S": "spot", "v": "v0"},
        "drift": ["rate * S - S * dividend", "kappa * theta - kappa * v"],
        "volatility": ["S * v**0.5", "xi * sqrt(v)"],
        "correlation": {("v", "S"): "rho"},
        "parameters": {"v0": POSITIVE, "kappa": POSITIVE, "theta": POSITIVE, "xi": POSITIVE, "rho": (-1, 1)},
    },
    "Merton": {
        **ASSET,
        "volatility": ["sigma * S"],
        "jumps": {"distribution": "normal", "intensity": "intensity", "mean": "jump_mean", "std": "jump_std"},
        "parameters": {"sigma": POSITIVE, "intensity": POSITIVE, "jump_mean": ANY, "jump_std": POSITIVE},
    },
    "Kou": {
        **ASSET,
        "volatility": ["sigma * S"],
        "jumps": {"intensity": "intensity", "p_up": "p_up", "eta_up": "eta_up", "eta_down": "eta_down"},
        "parameters": dict.fromkeys(["sigma", "intensity", "p_up", "eta_up", "eta_down"], POSITIVE),
    },
    "GarchVix": {
        "state": {"v": "spot"},
        "drift": ["kappa * (theta - v)"],
        "volatility": ["xi * v"],
        "underlying": "sqrt(theta + (v - theta) * (1 - exp(-kappa * window)) / (kappa * window))",
        "parameters": dict.fromkeys(["kappa", "theta", "xi", "window"], POSITIVE),
    },
}


def written(name):
    return ch.define_model(f"My{name}", **WRITTEN[name])(**cases.typical(name).parameters)


def python(code, stdin=b"", **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], input=stdin, capture_output=True, env=os.environ | environment
    )
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode()


@pytest.mark.filterwarnings("ignore::charlier.AccuracyWarning")
@pytest.mark.parametrize("name", WRITTEN)
def test_a_written_model_gives_the_built_in_series(name):
    model = written(name)
    series = [
        m for m in ("small_time", "adjoint", "hermite", "cumulant") if m in cases.BUILT_IN[name].methods
    ]
    assert set(series) <= set(model.methods)
    for method in series:
        own, built_in = cases.pricer(name, method, model), cases.pricer(name, method)
        strikes = cases.strikes_about(built_in, 0.1)
        assert own.price(strikes, 0.1) == pytest.approx(
            built_in.price(strikes, 0.1), abs=1e-11 * own.spot, rel=0, nan_ok=True
        )
        mine, theirs = own.greeks(strikes[2], 0.1), built_in.greeks(strikes[2], 0.1)
        assert mine[:4] == pytest.approx(theirs[:4], rel=1e-7, abs=1e-10)
        assert mine.parameters == pytest.approx(theirs.parameters, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("name", WRITTEN)
def test_auto_at_two_years(name):
    own, built_in = cases.pricer(name, model=written(name)), cases.pricer(name, ch.Auto(1e-7))
    strikes = cases.strikes_about(built_in, 2.0)
    assert own.price(strikes, 2.0) == pytest.approx(
        built_in._evaluate_quietly(strikes, 2.0, "call")[0], abs=1e-6 * own.spot
    )


@pytest.mark.parametrize(
    "name", ["gamma", "beta", "S", "E", "lambda", "I", "exp", "pi", "self", "methods", "σ", "N"]
)
def test_any_parameter_name(name):
    for volatility in (f"{name} * x * exp(0)", sp.Symbol(name) * sp.Symbol("x")):
        model = ch.define_model(
            "Named", state={"x": "spot"}, drift=[0], volatility=[volatility], parameters={name: POSITIVE}
        )(**{name: 0.1})
        model = pickle.loads(pickle.dumps(model.replace(**{name: 0.2})))
        assert model.parameters == {name: 0.2}
        assert ch.Pricer(model, spot=100, method="adjoint").price(100, 1) == pytest.approx(
            black(100, 100, 0.2), rel=1e-12
        )


def test_a_level_that_can_be_negative():
    model = ch.define_model(
        "Vasicek",
        state={"r": "spot"},
        drift=["k * (m - r)"],
        volatility=["s"],
        domain={"r": (None, None)},
        parameters={"k": POSITIVE, "m": ANY, "s": POSITIVE},
    )(k=1.5, m=0.01, s=0.02)
    for expiry in (0.01, 3.0):
        law = stats.norm(0.01 - 0.02 * np.exp(-1.5 * expiry), 0.02 * np.sqrt(-np.expm1(-3 * expiry) / 3))
        pricer, strikes = ch.Pricer(model, spot=-0.01), np.array([-0.012, -0.01, 0, 0.02])
        assert pricer.price(strikes, expiry, "digital_put") == pytest.approx(law.cdf(strikes), abs=1e-8)
        assert pricer.forward(expiry) == pytest.approx(law.mean(), abs=1e-8)


def test_four_factors_with_an_underlying_of_them_all():
    """A product of lognormal factors is lognormal."""
    names = "abcd"
    model = ch.define_model(
        "Product",
        state={"a": "spot", "b": 2, "c": 0.5, "d": "d0"},
        drift=[0] * 4,
        volatility=[f"s * {name}" for name in names],
        correlation={("a", "b"): "rho", ("c", "d"): "-rho"},
        underlying="a * b * c * d",
        parameters={"s": POSITIVE, "rho": (-1, 1), "d0": POSITIVE},
    )(s=0.1, rho=0.5, d0=3)
    strikes = np.array([92.0, 100, 105])
    assert model.traded
    assert ch.Pricer(model, spot=100).price(strikes, 0.1) == pytest.approx(
        black(100, strikes, 0.2 * np.sqrt(0.1)), abs=1e-7
    )


def test_a_drift_that_holds_its_compensator_is_not_compensated_twice():
    drift = "(rate - dividend - intensity * (exp(jump_mean + jump_std**2 / 2) - 1)) * S"
    model = ch.define_model("Spelled", **{**WRITTEN["Merton"], "drift": [drift]})(**ch.Merton.typical)
    assert cases.pricer("Merton", model=model).price(100, 1) == pytest.approx(
        cases.pricer("Merton").price(100, 1), abs=1e-4
    )


def test_kinks_are_left_to_the_grid():
    floored = ch.define_model("Floored", **{**CEV, "volatility": ["sigma * max(S**beta, S / 10)"]})
    with pytest.raises(ch.InputError, match=r"kink.*These do: auto, finite_difference, monte_carlo"):
        ch.Pricer(floored(sigma=2, beta=0.5), spot=100, method="small_time")


def test_the_registry_and_validation():
    model = written("Heston")
    assert ch.models["MyHeston"] is type(model)
    assert ch.define_model("Heston", **CEV) is not ch.Heston
    assert ch.models["Heston"] is ch.Heston
    with pytest.raises(ch.InputError, match=r"MyHeston: rho must lie in \[-1, 1\], got 2.0"):
        model.replace(rho=2)
    with pytest.raises(ch.InputError, match="eta_up > 1: otherwise the forward is infinite"):
        written("Kou").replace(eta_up=0.9)
    tangled = {"state": {"S": "spot", "a": 1, "b": 1}, "drift": [0] * 3, "volatility": ["S * a", "b", "1"]}
    correlation = {("S", "a"): "x", ("S", "b"): "x", ("a", "b"): "-x"}
    with pytest.raises(ch.InputError, match="correlations of S, a, b"):
        ch.define_model("Tangled", **tangled, correlation=correlation, parameters={"x": (-1, 1)})(x=0.9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": ["sigma * X"]}, "the volatility of S: unknown name 'X'"),
        ({"volatility": ["sigma S"]}, "not an expression"),
        ({"volatility": [""]}, "not an expression"),
        ({"volatility": ["S * open(1)"]}, "unknown function 'open'"),
        ({"volatility": ["S.real"]}, r"unexpected '\.'"),
        ({"volatility": ["S * len('x')"]}, "unexpected"),
        ({"volatility": ["S * 9**9**9"]}, "exponent"),
        ({"volatility": ["S * ((((9**60)**60)**60)**60)"]}, "too large"),
        ({"volatility": ["S / 0"]}, "not a finite real number"),
        ({"volatility": ["S + " * 1000 + "1"]}, "the limit is 2000"),
        ({"volatility": ["(" * 300 + "S" + ")" * 300]}, "not an expression"),
        ({"volatility": ["S", "S"]}, "2 entries for 1 states"),
        ({"volatility": "S"}, "volatility must be a list"),
        ({"volatility": None}, "missing volatility"),
        ({"state": dict.fromkeys("abcde", "spot")}, "1 to 4"),
        ({"state": {"S": "100"}}, "must start at 'spot'"),
        ({"parameters": {"sigma": POSITIVE, "beta": ANY, "t": ANY}}, "cannot be called 't'"),
        ({"parameters": {"sigma": POSITIVE, "beta": ANY, "S": ANY}}, "cannot be called 'S'"),
        ({"parameters": {"sigma": POSITIVE, "a; b": ANY}}, "must be a name"),
        ({"parameters": {"sigma": (1, 0), "beta": ANY}}, "range of sigma is empty"),
        ({"parameters": {"sigma": 0.2, "beta": ANY}}, r"\(lower, upper\)"),
        ({"correlation": {("S", "v"): "0.5"}}, "names two of the states"),
        ({"underlying": "S + exp(S)"}, "cannot solve"),
        ({"underlying": "sigma"}, "must depend on the first state"),
        ({"jumps": {"intensity": "1", "mean": "0"}}, "normal jumps need intensity, mean, std"),
        ({"cumulant_function": "p * (p - 1) * t"}, "not both"),
        ({**dict.fromkeys(["state", "drift", "volatility"]), "cumulant_function": "p**2 * t"}, "0 at p = 1"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_definitions(change, message):
    with pytest.raises(ch.InputError, match=f"Bad: .*{message}"):
        ch.define_model("Bad", **{**CEV, **change})


def test_a_pickle_opens_in_a_process_with_no_definition_and_no_compiler():
    pricer = cases.pricer("Heston", "small_time", written("Heston"))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).price(100, 0.02))"
    assert float(python(code, pickle.dumps(pricer), PATH="")) == pricer.price(100, 0.02)


class TestDiskCache:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.setenv("CHARLIER_CACHE", str(tmp_path / "cache"))
        return tmp_path / "cache"

    def test_a_derivation_is_reused(self):
        assert [_disk_cache.cached(key, lambda n=n: n) for n, key in enumerate("aab")] == [0, 0, 2]

    @pytest.mark.parametrize(
        "damage", [lambda b: b"", lambda b: b[:-2], lambda b: b.replace(b"[1", b"[7"), lambda b: b"\xff" * 99]
    )
    def test_a_damaged_file_is_rebuilt(self, folder, damage):
        _disk_cache.cached("a", lambda: [1, 2])
        (path,) = folder.iterdir()
        path.write_bytes(damage(path.read_bytes()))
        assert _disk_cache.cached("a", lambda: [3]) == _disk_cache.cached("a", lambda: [4]) == [3]

    def test_a_folder_that_cannot_be_written_is_done_without(self, folder):
        folder.touch()
        assert [_disk_cache.cached("a", lambda n=n: n) for n in range(2)] == [0, 1]

    def test_processes_share_it(self, folder):
        pricer = "Pricer(CEV(sigma=2, beta=0.5), spot=100, method=SmallTime(12))"
        code = f"from charlier import CEV, Pricer, SmallTime; print({pricer}.price(100, 1))"
        with ThreadPoolExecutor(3) as pool:
            assert len(set(pool.map(python, [code] * 3))) == 1
        assert [path.suffix for path in folder.iterdir()] == [".json"]


class TestFiles:
    TEXT = (MODEL_FILES / "fading_cev.toml").read_text() + "# café\n"

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    def test_encodings_and_line_ends(self, tmp_path, encoding):
        (tmp_path / "model.toml").write_text(self.TEXT, encoding, newline="\r\n")
        assert ch.load_model(tmp_path / "model.toml") == ch.load_model(MODEL_FILES / "fading_cev.toml")

    def test_missing_values_give_a_class(self, tmp_path):
        (tmp_path / "model.toml").write_text(self.TEXT.replace("fade = 0.4", ""))
        assert ch.load_model(tmp_path / "model.toml")(fade=0).parameters == {
            "sigma": 2.5,
            "fade": 0,
            "beta": 0.5,
        }

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("drift =", "drfit =", "unknown entry 'drfit'"),
            ("[state]", "[state", "TOML"),
            ("fade = 0.4", "fad = 1", "'fad'"),
        ],
    )
    def test_faults_name_the_file(self, tmp_path, old, new, message):
        (tmp_path / "model.toml").write_text(self.TEXT.replace(old, new))
        with pytest.raises(ch.InputError, match=f"model.toml: .*{message}"):
            ch.load_model(tmp_path / "model.toml")

    def test_the_file_lends_its_name(self, tmp_path):
        (tmp_path / "2nd try.toml").write_text(self.TEXT.replace('name = "FadingCEV"', ""))
        assert type(ch.load_model(tmp_path / "2nd try.toml")).__name__ == "_2nd_try"

    def test_an_empty_file(self, tmp_path):
        (tmp_path / "model.json").write_text("\n")
        with pytest.raises(ch.InputError, match="the file is empty"):
            ch.load_model(tmp_path / "model.json")

    def test_no_file(self, tmp_path):
        for path in (tmp_path, tmp_path / "absent.toml"):
            with pytest.raises(ch.InputError, match="cannot read"):
                ch.load_model(path)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_an_exported_header_compiles_and_prices(tmp_path):
    """Its names are C++ keywords and macros, and a condition holds text that must stay text."""
    model = ch.define_model(
        "Odd",
        **ASSET,
        volatility=["(double + NAN * t) * S**σ"],
        parameters={"double": POSITIVE, "NAN": ANY, "σ": ANY},
        conditions=['double > 0: "); */ \\\n#error live'],
    )(double=2, NAN=0.5, σ=0.5)
    (tmp_path / "odd.hpp").write_text(ch.export_cpp(model), "ascii")
    (tmp_path / "main.cpp").write_text(
        '#include <charlier/pricer.hpp>\n#include <charlier/small_time.hpp>\n#include <cstdio>\n#include "odd.hpp"\n'
        "int main() {\n"
        "    const charlier::Odd model{.double_ = 2, .NAN_ = 0.5, .u03c3 = 0.5};\n"
        "    const charlier::Pricer pricer{model, charlier::Market{.spot = 100}, charlier::SmallTime<8>{}};\n"
        '    std::printf("%.17g", pricer.price(105.0, 0.5));\n'
        "}\n"
    )
    flags = ["-std=c++20", "-Wall", "-Wextra", "-Werror", "-I", ch.get_include()]
    subprocess.run(["c++", *flags, "main.cpp", "-o", "main"], cwd=tmp_path, check=True)
    printed = float(subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout)
    assert printed == pytest.approx(
        ch.Pricer(model, spot=100, method="small_time").price(105, 0.5), rel=1e-13
    )


def test_a_variance_that_may_be_driven_into_zero_is_not_taken_for_affine():
    ranges = {**WRITTEN["Heston"]["parameters"], "theta": ANY}
    model = ch.define_model("Sinking", **{**WRITTEN["Heston"], "parameters": ranges})
    assert "cumulant" in model.refusals and ch._specs.has_transform_on_a_grid(model)
    sinking = model(v0=0.04, kappa=1.5, theta=-0.02, xi=0.5, rho=-0.5)
    reduced, grid = (
        ch.Pricer(sinking, spot=100, method=method).price([80, 100], 1.0)
        for method in (ch.Fourier(1e-5), ch.FiniteDifference(1e-5))
    )
    assert reduced == pytest.approx(grid, abs=2e-3)
    assert "fourier" in written("Heston").methods
