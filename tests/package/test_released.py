"""What version 0.1.0 gave its users keeps working. That version wrote the fixtures, which are never rewritten."""

import copy
import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import charlier as ch
from support import interface, probes
from support.paths import FIXTURES

RELEASED = FIXTURES / "released"
INTERFACE = json.loads((FIXTURES / "interface.json").read_text())
VALUES = json.loads((FIXTURES / "released_values.json").read_text())
# Two versions may each be off by the default tolerance, 1e-6 of a spot of 100.
PRICE_TOLERANCE = 2e-4


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((RELEASED / "objects.pickle").read_bytes())


def computed(stored):
    """What each stored object gives when it is used."""
    chain, fit, pricer, own = (stored[name] for name in ("chain", "fit", "pricer", "own"))
    strikes, moneyness = [90.0, 100.0, 115.0], [-0.3, 0.0, 0.1]
    return {
        "chain forwards": chain.with_forwards()["forward"].unique(),
        "chain vols": chain.select(min_expiry=0.3).out_of_the_money()["implied_vol"][::5],
        "chain prices": chain.price(fit.model)["model_price"][::10],
        "chain fitted again": [ch.calibrate(ch.Heston, chain).rmse],
        "fit parameters": fit.parameters[["value", "standard_error"]].to_numpy().ravel(),
        "fit vols": fit.quotes["model_vol"][::10],
        "fit forwards": fit.forwards["model_forward"],
        **{
            f"{name} {quantity}": getattr(stored[name], quantity)(moneyness)
            for name in ("smile", "svi")
            for quantity in ("implied_vol", "density")
        },
        "smile rates": list(stored["smile"].levy_rates.values()),
        "own prices": ch.Pricer(own, spot=100, rate=0.03).price(strikes, 0.5),
        "pricer discounts": pricer.rate.discount([0.25, 0.75, 2.0]),
        "pricer prices": pricer.price(strikes, 0.75),
        "greeks": [*stored["greeks"][:4], *stored["greeks"].parameters.values()],
    }


def test_stored_objects_give_the_released_values(stored):
    found = computed(stored)
    for name, expected in VALUES.items():
        tolerance = {"atol": PRICE_TOLERANCE} if name.endswith("prices") else {}
        rtol = 1e-4 if name == "chain fitted again" else 1e-10
        np.testing.assert_allclose(found[name], expected, rtol=rtol, **tolerance, err_msg=name)


def test_stored_objects_describe_themselves_and_pickle_again(stored):
    assert list(stored) == ["chain", "fit", "smile", "svi", "own", "pricer", "greeks"]
    assert repr(pickle.loads(pickle.dumps(stored))) == repr(stored)
    assert "94 quotes in 4 slices" in repr(stored["chain"])
    assert stored["fit"].summary.startswith("Heston converged")
    assert stored["svi"].is_arbitrage_free


def test_a_users_model_keeps_its_own_definition_whatever_its_name(stored):
    own = stored["own"]
    assert type(own).__name__ == "CGMY"
    assert ch.model_from_json(own.to_json()) == own
    black = ch.black_price(own.gamma, forward=100, strike=105, expiry=0.5)
    assert ch.Pricer(own, spot=100).price(105, 0.5) == pytest.approx(black, abs=PRICE_TOLERANCE)


def test_results_unpack_as_they_did(stored):
    for greeks in (stored["greeks"], ch.Pricer(stored["fit"].model, spot=100).greeks(100, 0.5)):
        delta, _, _, _, parameters = greeks
        assert (delta, parameters) == (greeks.delta, greeks.parameters)
    price, _, _ = stored["pricer"].evaluate(100, 0.1)
    assert price == stored["pricer"].price(100, 0.1)


def test_stored_symbolic_terms_open():
    """Their pickles name modules of the generator."""
    hermite, with_exprel = pickle.loads((FIXTURES / "symbolic_terms.pickle").read_bytes())
    assert sp.expand(hermite.b - ch.symbolic_term(ch.CEV, "hermite", 1).b) == 0
    at = dict.fromkeys(with_exprel.free_symbols, sp.Rational(9, 10))
    fresh = ch.symbolic_term(ch.GarchVix, "small_time", 1)
    assert complex(with_exprel.subs(at)) == pytest.approx(complex(fresh.subs(at)))


def test_the_released_program_compiles_and_passes(tmp_path):
    program = probes.compile_source(RELEASED / "program.cpp", tmp_path, ch.get_include())
    subprocess.run([program], check=True)


def test_every_released_header_is_installed():
    """Those that its manual named or its `charlier.hpp` listed, and those that declared a name on its C++ page."""
    headers = (FIXTURES / "headers.txt").read_text().split()
    assert [header for header in headers if not (Path(ch.get_include()) / header).is_file()] == []


@pytest.mark.parametrize(
    ("request_", "found"), [("0.0.1", True), ("0.1", True), (ch.__version__, True), ("999", False)]
)
def test_cmake_accepts_a_request_for_any_earlier_version(request_, found, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.21)\nproject(user NONE)\nfind_package(charlier {request_} REQUIRED)\n"
    )
    command = ["cmake", "-S", tmp_path, "-B", tmp_path / "build", f"-Dcharlier_DIR={ch.get_cmake_dir()}"]
    assert (subprocess.run(command, capture_output=True).returncode == 0) == found


def test_the_interface_only_grows():
    assert interface.breaks(INTERFACE, interface.snapshot()) == []


@pytest.mark.parametrize(
    ("part", "name", "change", "is_break"),
    [
        ("names", "charlier.Pricer.spot", lambda _: "callable", True),
        ("names", "charlier.Chain.notes", None, True),
        ("arguments", "charlier.Pricer.price", lambda old: {"self": old["self"]}, True),
        ("arguments", "charlier.Auto", lambda old: old | {"tol": old["tol"].replace("06", "05")}, True),
        ("arguments", "charlier.Auto", lambda old: old | {"tol": old["tol"].replace(" 1 ", " 2 ")}, True),
        ("arguments", "charlier.Auto", lambda old: old | {"new": "keyword-only = <required>"}, True),
        ("arguments", "charlier.Auto", lambda old: old | {"new": "keyword-only = None"}, False),
        ("arguments", "$ charlier price", lambda old: {k: v for k, v in old.items() if k != "-m"}, True),
        (
            "arguments",
            "charlier.Auto",
            lambda old: old | {"tol": old["tol"].replace("1e-06", "<required>")},
            True,
        ),
        (
            "arguments",
            "charlier.Curve",
            lambda old: {k: v.replace("<required>", "()") for k, v in old.items()},
            False,
        ),
        ("bases", "charlier.InputError", lambda old: old[1:], True),
        ("tuples", "charlier.Greeks", lambda old: [*old, "vega"], True),
        ("columns", "Chain.quotes", lambda old: ["new", *old], True),
        ("columns", "Chain.quotes", lambda old: [*old, "new"], False),
    ],
)
def test_a_break_is_noticed_and_an_addition_allowed(part, name, change, is_break):
    changed = copy.deepcopy(INTERFACE)
    old = changed[part].pop(name)
    if change is not None:
        changed[part][name] = change(old)
    assert len(interface.breaks(INTERFACE, changed)) == is_break
