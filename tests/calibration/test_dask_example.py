import datetime as dt
import io
import runpy
import subprocess
import sys

import pandas as pd
import pytest

from support.paths import EXAMPLES


def test_the_bundled_chain_is_what_its_script_writes():
    assert runpy.run_path(EXAMPLES / "make_chain.py")["chain_text"]() == (EXAMPLES / "chain.csv").read_text()


def test_a_cluster_gives_what_a_loop_does_and_a_bad_file_loses_nothing(tmp_path):
    pytest.importorskip("distributed")
    maker = runpy.run_path(EXAMPLES / "make_chain.py")
    variances = {12: 0.03, 13: 0.045, 15: 0.06}
    for day, v0 in variances.items():
        text = maker["chain_text"](maker["MODEL"].replace(v0=v0), quote_time=dt.datetime(2026, 1, day, 15))
        (tmp_path / f"{day}.csv").write_text(text)
    (tmp_path / "14.csv").write_text("<html>Too many requests</html>")

    def run(*options):
        command = [sys.executable, EXAMPLES / "calibrate_folder.py", tmp_path, *options]
        result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
        assert result.returncode == 1, result.stderr
        return result.stdout

    output = run("--workers", "2")
    assert output == run("--loop")
    table = pd.read_csv(io.StringIO(output), index_col="file")
    assert "a web page" in table.loc["14.csv", "error"]
    assert table["v0"].dropna().tolist() == pytest.approx(list(variances.values()), rel=0.02)
