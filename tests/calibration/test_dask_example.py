import datetime as dt
import io
import runpy
import subprocess
import sys

import pandas as pd
import pytest

import charlier as ch
from support import american_chains
from support.paths import EXAMPLES


def run(folder, *options):
    """Every folder here has one bad file, so the exit status is 1."""
    pytest.importorskip("distributed")
    (folder / "bad.csv").write_text("<html>Too many requests</html>")
    command = [sys.executable, EXAMPLES / "calibrate_folder.py", folder, *options]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert result.returncode == 1, result.stderr
    table = pd.read_csv(io.StringIO(result.stdout), index_col="file")
    assert "a web page" in table.loc["bad.csv", "error"]
    return table.drop("bad.csv")


def test_the_bundled_chain_is_what_its_script_writes():
    assert runpy.run_path(EXAMPLES / "make_chain.py")["chain_text"]() == (EXAMPLES / "chain.csv").read_text()


def test_a_cluster_gives_what_a_loop_does_and_a_bad_file_loses_nothing(tmp_path):
    maker = runpy.run_path(EXAMPLES / "make_chain.py")
    variances = {12: 0.03, 13: 0.045, 15: 0.06}
    for day, v0 in variances.items():
        text = maker["chain_text"](maker["MODEL"].replace(v0=v0), quote_time=dt.datetime(2026, 1, day, 15))
        (tmp_path / f"{day}.csv").write_text(text)

    table = run(tmp_path, "--workers", "2")
    assert table.equals(run(tmp_path, "--loop"))
    assert table["v0"].tolist() == pytest.approx(list(variances.values()), rel=0.02)


def test_a_cluster_fits_and_saves_the_surfaces_of_european_and_american_chains(tmp_path):
    vols = {"american": 0.25, "european": 0.3}
    for exercise, vol in vols.items():
        american_chains.chain(vol=vol, exercise=exercise).to_csv(tmp_path / f"{exercise}.csv", index=False)

    table = run(tmp_path, "--surface", "--save", tmp_path / "fits", "--workers", "2")
    assert table["exercise"].tolist() == list(vols)
    assert table["inside_spread"].tolist() == [1, 1]
    assert table["atm_vol_30_days"].tolist() == pytest.approx(list(vols.values()), abs=1e-3)
    for exercise, vol in vols.items():
        surface = ch.surface_from_json((tmp_path / "fits" / f"{exercise}.csv.json").read_text())
        # Left in, the premium for early exercise would add over half a point to the vol of the put at 100.
        assert surface.implied_vol([80, 100, 120], 1.0) == pytest.approx(vol, abs=1e-3)
