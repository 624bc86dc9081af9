"""Checks an installed Charlier: its files, its versions, and the table that `charlier price` wrote."""

import csv
import math
import sys
from importlib import metadata
from pathlib import Path

import charlier as ch

package = Path(ch.__file__).parent
assert package.is_relative_to(sys.prefix), package
for name in ("py.typed", "_core.pyi", "../charlier_codegen/py.typed"):
    assert (package / name).is_file(), name
assert (Path(ch.get_include()) / "charlier" / "charlier.hpp").is_file()
folders = {file.parts[0] for file in metadata.files("charlier") or ()}
assert folders == {"..", "charlier", "charlier_codegen", f"charlier-{ch.__version__}.dist-info"}, folders
cmake_version = (Path(ch.get_cmake_dir()) / "charlierConfigVersion.cmake").read_text()
assert f'set(PACKAGE_VERSION "{ch.__version__}")' in cmake_version

# Every lazy name loads with the declared dependencies alone. Plots need an extra.
for name in set(ch.__all__) - {"plot"}:
    getattr(ch, name)

with open(sys.argv[1], newline="") as table:
    prices = [float(row["model_price"]) for row in csv.DictReader(table)]
assert len(prices) == len(ch.read_chain("examples/chain.csv").quotes)
assert all(map(math.isfinite, prices))
