"""Every row of tests/reference/, at its own tolerance. A row's `source` names the table it comes from."""

import ast
import csv
import itertools

import pytest

import charlier as ch
from support.paths import ROOT

# american.csv has other columns, and its own tests.
FILES = sorted(path for path in (ROOT / "tests" / "reference").glob("*.csv") if path.stem != "american")


def keywords(text):
    return {name: ast.literal_eval(value) for name, value in (pair.split("=") for pair in text.split())}


def groups():
    for path in FILES:
        with path.open(newline="") as file:
            for model, rows in itertools.groupby(csv.DictReader(file), lambda row: row["model"]):
                yield pytest.param(list(rows), id=f"{path.stem}-{model}")


# The tables follow the series well past where they are accurate, which a named series rightly warns of.
@pytest.mark.parametrize("rows", list(groups()))
def test_rows(rows, recwarn):
    for row in rows:
        pricer = ch.Pricer(
            ch.models[row["model"]](**keywords(row["parameters"])),
            **{name: float(row[name]) for name in ("spot", "rate", "dividend")},
            method=getattr(ch, row["method"])(**keywords(row["options"])),
        )
        option = float(row["strike"]), float(row["expiry"])
        quantity = row["quantity"]
        value = pricer.implied_vol(*option) if quantity == "implied_vol" else pricer.price(*option, quantity)
        assert value == pytest.approx(float(row["value"]), abs=float(row["tolerance"]), rel=0), row
        assert row["method"] != "Auto" or not recwarn.list, row
