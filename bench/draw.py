"""Redraws every picture in docs/figures/: `python bench/draw.py [NAME ...]`."""

import importlib
import sys
import warnings
from pathlib import Path

import matplotlib

import charlier as ch

HERE = Path(__file__).resolve().parent
NAMES = sorted(
    path.stem for path in (HERE / "figures").glob("*.py") if "\ndef draw(" in path.read_text("utf-8")
)
sys.path.append(str(HERE.parent / "tests"))  # for `support`

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"the figures are {', '.join(NAMES)}")
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", ch.AccuracyWarning)  # the pictures show the series failing, too
    folder = HERE.parent / "docs" / "figures"
    folder.mkdir(exist_ok=True)
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"figures.{name}").draw(folder)
        print(name)
