import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from charlier.cli import main
from support import made_up
from support.paths import EXAMPLES

CHAIN = EXAMPLES / "chain.csv"
CEV = "--model cev sigma=2 beta=0.5"
ONE_OPTION = "--spot 100 --strike 100 --expiry 0.25"
DEFINITION = """
name = "Lognormal"
state = {S = "spot"}
drift = ["(rate - dividend) * S"]
volatility = ["level * S"]
parameters = {level = {above = 0}}
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("chain.csv").write_bytes(CHAIN.read_bytes())

    def command(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return command


def table(result):
    return pd.read_csv(io.StringIO(result.out))


def test_models(run):
    assert set(table(run("models"))["name"]) == set(ch.models)
    assert list(table(run("models variance_gamma"))["parameter"]) == ["sigma", "nu", "theta"]
    heston = json.loads(run("models HESTON --json").out)
    assert (heston["parameters"]["rho"]["min"], heston["parameters"]["v0"]["max"]) == (-1, None)


def test_price_without_a_file(run):
    found = table(
        run(f"price {CEV} --spot 100 --rate 0.03 --strike 90:110:10 --expiry 0.1,0.2 --kind put --greeks")
    )
    pricer = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100, rate=0.03)
    strikes, expiries = [90, 100, 110] * 2, [0.1] * 3 + [0.2] * 3
    np.testing.assert_allclose(found["price"], pricer.price(strikes, expiries, "put"), rtol=1e-13)
    np.testing.assert_allclose(found["implied_vol"], pricer.implied_vol(strikes, expiries), rtol=1e-13)
    np.testing.assert_allclose(found["delta"], pricer.greeks(strikes, expiries, "put").delta, rtol=1e-13)


def test_spellings_of_a_kind(run):
    spelled, plain = (
        run(f"price {CEV} {ONE_OPTION} --kind {kinds}") for kinds in ("c,P,Asset_Put", "call,put,asset_put")
    )
    assert spelled.out == plain.out
    Path("puts.csv").write_text(
        "years,strike,forward,price\n1,100,100,7.9655674554\n1,110,100,14.2920109414\n"
    )
    np.testing.assert_allclose(table(run("vols puts.csv --kind P --rate 0"))["implied_vol"], 0.2, atol=1e-9)


def test_each_slice_is_priced_on_its_own_forward_and_discount(run):
    found = table(run("price --model BlackScholes sigma=0.23 chain.csv"))
    quotes = ch.read_chain(CHAIN).with_forwards()
    terms = {name: quotes[name] for name in ("forward", "strike", "expiry", "discount", "kind")}
    np.testing.assert_allclose(found["model_price"], ch.black_price(0.23, **terms), atol=1e-9)
    np.testing.assert_allclose(found["model_vol"], 0.23, atol=1e-7)
    found = table(run(f"price {CEV} --method small_time --order 8 chain.csv"))
    assert {"bid", "ask", "implied_vol", "model_price", "model_vol", "error"} <= set(found)
    calls, puts = (found["model_price"][found["kind"] == kind].to_numpy() for kind in ("call", "put"))
    parity = (quotes["discount"] * (quotes["forward"] - quotes["strike"]))[::2]
    np.testing.assert_allclose(calls - puts, parity, atol=1e-5)


def test_a_series_out_of_range_is_one_line_of_warning(run):
    heston = "--model heston v0=0.02 kappa=2 theta=0.04 xi=1.5 rho=-0.7 --method small_time"
    lines = run(f"price {heston} chain.csv").err.splitlines()
    assert sum(line.startswith("warning: SmallTime") for line in lines) == 1
    assert len(lines) == 2  # and what was read


def test_vols_in_each_form(run, monkeypatch):
    chain = ch.read_chain(CHAIN)
    np.testing.assert_allclose(
        table(run("vols chain.csv"))["implied_vol"], chain.quotes["implied_vol"], rtol=1e-13
    )
    rows = json.loads(run("vols chain.csv --json").out)
    assert (len(rows), rows[0]["expiration"], rows[0]["bid_vol"]) == (len(chain.quotes), "2026-02-20", None)
    assert not run("vols chain.csv --slices --max-expiry 0.3 -o out.json").out
    assert [row["forward"] for row in json.loads(Path("out.json").read_text())] == list(
        chain.slices["forward"][:2]
    )
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = run("vols chain.csv --slices").out.splitlines()
    assert lines[1].split()[:3] == ["DEMO", "2026-02-20", "0.0987"]


def test_text_from_a_file_is_never_a_formula(run):
    made_up.plain().assign(root="=1+1").to_csv("formula.csv")
    assert set(table(run("vols formula.csv"))["root"]) == {"'=1+1"}


def test_a_calibrated_model_feeds_price(run):
    report = json.loads(
        run("calibrate --model heston chain.csv --fix kappa=2 -o fit.json --json --residuals r.csv").out
    )
    model = ch.model_from_json(Path("fit.json").read_text())
    assert report["parameters"] == model.parameters
    assert (report["converged"], report["fixed"]) == (True, ["kappa"])
    assert model.parameters == pytest.approx(
        {"v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.65}, rel=0.03
    )
    assert np.sqrt(np.mean(pd.read_csv("r.csv")["residual"] ** 2)) == pytest.approx(report["rmse"])
    price = table(run(f"price --model fit.json rho=0 {ONE_OPTION}"))["price"][0]
    assert price == ch.Pricer(model.replace(rho=0), spot=100).price(100, 0.25)


def test_a_definition_is_priced_and_exported(run):
    Path("model.toml").write_text(DEFINITION)
    found = table(run(f"price --model model.toml level=0.3 {ONE_OPTION} --method small_time --order 4"))
    assert found["implied_vol"][0] == pytest.approx(0.3, abs=1e-5)
    run("export model.toml -o model.hpp")
    assert "struct Lognormal" in Path("model.hpp").read_text()


def test_plot(run):
    pytest.importorskip("matplotlib")
    run(f"price {CEV} chain.csv --expiration 2026-02-20 --plot smile.png")
    assert Path("smile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"price --model hestn {ONE_OPTION}", "did you mean Heston"),
        (f"price --model absent.json {ONE_OPTION}", "absent.json"),
        (f"price --model cev sigma=2 {ONE_OPTION}", "needs beta"),
        (f"price --model cev sigma=-2 beta=1 {ONE_OPTION}", "sigma"),
        (f"price --model cev sigma=two beta=1 {ONE_OPTION}", "sigma must be a number, got 'two'"),
        (f"price {CEV} beta=1 {ONE_OPTION}", "given twice"),
        (f"price {CEV} --spot 100", "missing: --strike, --expiry"),
        (f"price {CEV} {ONE_OPTION} --kind straddle", "straddle"),
        (f"price {CEV} {ONE_OPTION} --order 4", "needs --method small_time"),
        (f"price {CEV} {ONE_OPTION} --method small_time --order 99", "order"),
        (f"price {CEV} {ONE_OPTION} --strike 1:1e9:1", "limit"),
        (f"price {CEV} {ONE_OPTION} --root SPX", "needs a file"),
        (f"price {CEV} --spot abc", "--spot"),
        (f"price {CEV} chain.csv --strike 100", "without a file"),
        (f"price {CEV} absent.csv", "absent.csv: cannot read"),
        ("vols chain.csv -o chain.csv", "also the input"),
        ("vols chain.csv -o absent/out.csv", "no folder"),
        ("vols chain.csv --plot out.doc", ".png"),
        ("vols undated.csv", "--quote-time"),
        ("calibrate --model heston chain.csv --fix kapa=1", "kapa"),
        ("export", "one model"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_an_error_is_one_line(run, line, message):
    made_up.plain().drop(columns="quote_date").to_csv("undated.csv")
    result = run(line, status=2)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert message in result.err
    assert Path("chain.csv").read_bytes() == CHAIN.read_bytes()


def test_a_failed_write_leaves_the_old_file(run, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space left" in run("vols chain.csv -o out.csv", status=2).err
    assert Path("out.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["chain.csv", "out.csv"]


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "charlier", "price", *CEV.split(), *ONE_OPTION.split()]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (result.returncode, result.stderr) == (0, b"")
