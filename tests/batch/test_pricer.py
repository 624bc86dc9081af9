"""What a Pricer does with its arguments, whatever the method."""

import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import charlier as ch
from support import cases
from support.cases import KINDS
from support.paths import ROOT

MODEL = ch.CEV(sigma=2.0, beta=0.5)
STRIKES = np.array([80.0, 95.0, 100.0, 120.0])


@pytest.fixture(params=["auto", "small_time", "adjoint", "exact"])
def pricer(request):
    return ch.Pricer(MODEL, spot=100, rate=0.03, dividend=0.01, method=request.param)


def test_floats_give_floats(pricer):
    expected = pricer.price(np.array([100.0]), 1.0)[0]
    for strike in (100, 100.0, np.float32(100), np.int64(100), np.array(100.0)):
        assert type(pricer.price(strike, 1)) is float
        assert pricer.price(strike, 1) == expected
    assert [type(part) for part in pricer.evaluate(100, 1)] == [float, float, str]
    assert {type(x) for x in (pricer.implied_vol(100, 1), pricer.forward(1), pricer.density(100, 1))} == {
        float
    }
    assert type(pricer.greeks(100, 1).parameters["beta"]) is float


def test_every_kind_of_array(pricer):
    expected = pricer.price(STRIKES, 0.5)
    frozen = STRIKES.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"\0" + STRIKES.tobytes(), offset=1)
    packed = np.rec.fromarrays([STRIKES, np.zeros(4, np.int32)])["f0"]
    for strikes in (
        STRIKES.tolist(),
        STRIKES.astype(int),
        STRIKES.astype(np.float32),
        STRIKES.astype(">f8"),
        STRIKES.astype(object),
        np.repeat(STRIKES, 3)[::3],
        STRIKES[::-1].copy()[::-1],
        frozen,
        unaligned,
        packed,
        pl.Series(STRIKES),
        pd.Series(STRIKES, dtype="Int64"),
    ):
        assert np.array_equal(pricer.price(strikes, 0.5), expected)
    assert pricer.price([], 0.5).shape == (0,)
    assert pricer.price(np.empty((0, 3)), [1, 2, 3]).shape == (0, 3)
    assert pricer.greeks([], 1.0).delta.shape == pricer.forward([]).shape == (0,)
    assert np.isnan(pricer.price(np.ma.array(STRIKES, mask=[0, 1, 0, 0]), 0.5)).tolist() == [
        False,
        True,
        False,
        False,
    ]
    kinds = ["call", "put", "put", "asset_call"]
    assert np.array_equal(
        pricer.price(STRIKES, 0.5, pl.Series(kinds)), pricer.price(STRIKES, 0.5, pd.Series(kinds))
    )


def test_a_series_keeps_its_index(pricer):
    strikes = pd.Series(STRIKES, index=list("abcd"))
    results = (pricer.price(strikes, 1), pricer.implied_vol(strikes, 1), pricer.greeks(strikes, 1).rho)
    for result in (*results, *pricer.evaluate(strikes, 1), pricer.forward(strikes / 100)):
        assert list(result.index) == list("abcd")
    with pytest.raises(ch.InputError, match="different indexes"):
        pricer.price(strikes, strikes[::-1] / 100)


def test_a_result_does_not_depend_on_its_batch(pricer):
    rng = np.random.default_rng(0)
    strikes, kinds = rng.uniform(75, 125, 3000), rng.choice(KINDS, 3000)
    for expiries in (
        rng.uniform(0.2, 1, 3000),
        rng.choice([0.25, 0.5, 1.0], 3000),
        np.repeat([0.25, 1.0], 1500),
    ):
        together = pricer.evaluate(strikes, expiries, kinds)
        for i in rng.choice(3000, 40):
            assert pricer.evaluate(strikes[i], expiries[i], str(kinds[i])) == tuple(
                part[i] for part in together
            )


def test_broadcasting(pricer):
    expiries, kinds = np.array([0.25, 0.5, 0.75, 1.0, 1.1]), np.array(KINDS)
    cube = pricer.price(STRIKES[:, None, None], expiries[:, None], kinds)
    assert cube.shape == (4, 5, 6)
    for (i, j, k), price in np.ndenumerate(cube):
        assert price == pricer.price(STRIKES[i], expiries[j], KINDS[k])
    assert np.array_equal(pricer.price(STRIKES[:, None], expiries), cube[:, :, 0])


def test_nan_stays_in_its_place(pricer):
    strikes, expiries = [90, np.nan, 100, 110], [1, 1, np.nan, 1]
    for call in (pricer.price, pricer.implied_vol, pricer.density, lambda *a: pricer.greeks(*a).gamma):
        assert np.array_equal(
            call(strikes, expiries), [call(90, 1), np.nan, np.nan, call(110, 1)], equal_nan=True
        )
    assert math.isnan(pricer.price(math.nan, 1))
    assert np.isnan(pricer.forward([1, np.nan])).tolist() == [False, True]


def test_zero_expiry_is_the_payoff(pricer):
    paid = [[10, 0], [0, 10], [1, 0], [0, 1], [100, 0], [0, 100]]
    assert pricer.price([90, 110], 0, np.array(KINDS)[:, None]).tolist() == paid
    assert pricer.forward(0) == 100
    assert pricer.greeks([90, 110], 0, "put").delta.tolist() == [0, -1]


def test_zero_strike_is_its_limit(pricer):
    asset, cash = 100 * math.exp(-0.01), math.exp(-0.03)
    prices = pricer.price(0, 1, list(KINDS))
    assert prices[[0, 1, 4, 5]] == pytest.approx([asset, 0, asset, 0], abs=1e-12)
    assert prices[2:4] == pytest.approx([cash, 0], abs=1e-6)  # the mass at zero is the method's to estimate
    assert pricer.greeks(0, 1).delta == pytest.approx(asset / 100, abs=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2]), r"do not broadcast together: strike \(3,\), expiry \(2,\)"),
        ((100, 1, "straddle"), "kind must be one of call, put.*got 'straddle'"),
        ((100, 1, ["call", "Puts"]), "got 'Puts'"),
        ((100, 1, None), "kind must be"),
        ((100, 1, 1), "kind must be"),
        ((-1, 1), "strike must be finite and at least 0, got -1"),
        (([100, np.inf], 1), "strike must be finite, got inf"),
        ((100, [1, -0.5]), "expiry must be finite and at least 0, got -0.5"),
        ((100, np.inf), "expiry must be finite"),
        (("100", 1), "strike must be a number"),
        ((None, 1), "strike must be a number"),
        ((1j, 1), "strike must be a number"),
        (([[1], [1, 2]], 1), "strike must be a number"),
        ((100, np.timedelta64(30, "D")), "expiry must be a number"),
    ],
)
def test_bad_options(pricer, arguments, message):
    with pytest.raises(ch.InputError, match=message):
        pricer.price(*arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ch.Pricer(MODEL, spot=0), "CEV: spot must be above 0, got 0"),
        (lambda: ch.Pricer(MODEL, spot=math.nan), "spot must be finite"),
        (lambda: ch.Pricer(MODEL, spot=100, rate=math.inf), "rate must be finite"),
        (lambda: ch.Pricer(MODEL, spot=100, dividend="2%"), "dividend must be a number"),
        (lambda: ch.Pricer(MODEL, spot=100, threads=0), "threads must be a whole number from 1"),
        (lambda: ch.Pricer(ch.CEV, spot=100), "model must be a model with its parameters"),
        (lambda: ch.Pricer(MODEL, spot=100, method="magic"), "one of auto, small_time.*got 'magic'"),
        (
            lambda: ch.Pricer(MODEL, spot=100, method="fourier"),
            "fourier does not apply to CEV: .*These do: auto, small_time",
        ),
        (lambda: cases.pricer("QuadraticVolatility", spot=300), "spot must lie between 20 and 250, got 300"),
        (lambda: cases.pricer("Heston", ch.SmallTime(13)), "order must be at most 12 for Heston, got 13"),
        (lambda: cases.pricer("Merton", "small_time"), "this model jumps"),
        (lambda: ch.SmallTime(17), "order must be a whole number from 0 to 16, got 17"),
        (lambda: ch.SmallTime(-1), "order"),
        (lambda: ch.SmallTime(2.5), "order"),
        (lambda: ch.Auto(tol=0), "tol must be"),
        (lambda: ch.Pricer(MODEL, spot=100).terms(100, 1), "terms needs a series method"),
    ],
)
def test_bad_pricers(build, message):
    with pytest.raises(ch.InputError, match=message):
        build()


def test_one_warning_a_call_at_the_callers_line():
    pricer = ch.Pricer(
        ch.Heston(v0=0.02, kappa=3, theta=0.05, xi=1.2, rho=-0.75), spot=100, method="small_time"
    )
    for call in (pricer.price, pricer.evaluate, pricer.terms, pricer.implied_vol, pricer.greeks):
        for strikes in (100.0, np.linspace(50, 150, 5000)):
            with pytest.warns(ch.AccuracyWarning, match=r"SmallTime\(order=8\).*out of its range") as caught:
                call(strikes, 1.0)
            assert [warning.filename for warning in caught] == [__file__]


def test_a_named_series_is_not_clipped_but_warns():
    pricer = ch.Pricer(ch.BlackScholes(sigma=0.3), spot=100, method=ch.SmallTime(1))
    with pytest.warns(ch.AccuracyWarning, match="no-arbitrage bounds"):
        assert pricer.price(85.0, 0.02, "put") < 0


def test_pickle(pricer):
    copy = pickle.loads(pickle.dumps(pricer))
    assert repr(copy) == repr(pricer)
    assert np.array_equal(copy.price(STRIKES, 1), pricer.price(STRIKES, 1))


@pytest.mark.parametrize(
    ("name", "method"), [("CEV", "small_time"), ("Heston", "auto"), ("GarchVix", "auto")]
)
def test_threads_give_identical_results(name, method):
    spot = cases.pricer(name).spot
    strikes, expiries = spot * np.linspace(0.9, 1.1, 20_000), np.array([[0.05], [0.3], [1.0]])
    expected = cases.pricer(name, method).price(strikes, expiries)
    shared = cases.pricer(name, method)
    with ThreadPoolExecutor(8) as pool:
        assert all(
            np.array_equal(r, expected) for r in pool.map(lambda _: shared.price(strikes, expiries), range(8))
        )
    assert np.array_equal(cases.pricer(name, method, threads=3).price(strikes, expiries), expected)


def endless_batch(threads):
    """Minutes of work in a few megabytes."""
    return lambda: cases.pricer("CEV", ch.Adjoint(4, steps=16), threads=threads).price(
        100, np.linspace(1, 2, 100_000)
    )


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_batch_releases_the_gil_and_can_be_interrupted(threads):
    """The signal comes from a Python thread, which could not run if the batch held the GIL."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            endless_batch(threads)()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_batch_copies_no_input(pricer):
    strikes, expiries = np.linspace(80, 120, 200_000), np.full(200_000, 0.5)
    tracemalloc.start()
    pricer.price(strikes, expiries)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert strikes.nbytes <= peak < 1.05 * strikes.nbytes


def run_python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )


def test_import_loads_only_numpy():
    heavy = "{'sympy', 'scipy', 'pandas', 'matplotlib', 'typer', 'rich', 'charlier_codegen'}"
    code = "import sys, charlier as ch; ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100).price([90, 100], 1)"
    assert run_python(f"{code}; print({heavy} & set(sys.modules))").stdout == "set()\n"


@pytest.mark.parametrize("level", ["baseline", "avx2", "avx512"])
def test_each_instruction_set_reproduces_the_references(level):
    chosen = run_python("import charlier; print(charlier.simd_level())", CHARLIER_SIMD=level)
    if "on this processor it may be" in chosen.stderr:
        pytest.skip(f"{level} is not available here")
    assert chosen.stdout.strip() == level
    references = ROOT / "tests" / "methods" / "test_reference.py"
    tests = [str(references), f"{__file__}::test_a_result_does_not_depend_on_its_batch"]
    result = run_python(
        f"import pytest, sys; sys.exit(pytest.main({['-q', '-pno:cacheprovider', *tests]}))",
        CHARLIER_SIMD=level,
    )
    assert result.returncode == 0, result.stdout


def test_an_unknown_instruction_set_is_refused():
    assert "CHARLIER_SIMD is 'mmx'" in run_python("import charlier", CHARLIER_SIMD="mmx").stderr


@pytest.mark.parametrize(
    "strikes", [np.linspace(90, 110, 21), np.linspace(0, 110, 23), np.linspace(90, 110, 42)[::2]]
)
def test_a_surface_is_its_rows_whatever_they_hold(strikes):
    pricer = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, rate=0.03, method="small_time")
    expiries = np.array([0.5, 0.0, np.nan, 0.25])
    prices, greeks = (call(strikes, expiries[:, None], "put") for call in (pricer.price, pricer.greeks))
    for row, expiry in enumerate(expiries):
        np.testing.assert_array_equal(prices[row], [pricer.price(each, expiry, "put") for each in strikes])
        np.testing.assert_array_equal(
            greeks.gamma[row], [pricer.greeks(each, expiry, "put").gamma for each in strikes]
        )
