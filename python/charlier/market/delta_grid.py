"""Smiles that stand one to a row, under headings such as 25P, ATM, 25C, or ATM, 25RR, 25BF."""

import dataclasses

import numpy as np

from charlier._errors import InputError
from charlier.market.cells import Cells
from charlier.market.columns import Column, listing, smile_point
from charlier.market.ledger import Ledger
from charlier.market.numbers import NumberReader
from charlier.market.parity import Floats
from charlier.market.table import Table


def _vols_by_label(table: Table, numbers: NumberReader, ledger: Ledger) -> dict[str, Floats]:
    columns = table.find("smile_point")
    quoted = {
        smile_point(each.name) or "": numbers.read(table.cells[each.position]).values for each in columns
    }
    vols = {label: values for label, values in quoted.items() if not label.endswith(("rr", "bf"))}
    for delta in sorted({label[:-2] for label in quoted.keys() - vols.keys()}):
        if not {"atm", f"{delta}rr", f"{delta}bf"} <= quoted.keys():
            raise InputError(
                f"the vols at {delta} delta need ATM, a risk reversal and a butterfly, "
                f"and the columns are {listing([each.name for each in columns])}"
            )
        for side, sign in (("c", 1), ("p", -1)):
            vols.setdefault(
                delta + side, quoted["atm"] + quoted[f"{delta}bf"] + sign * quoted[f"{delta}rr"] / 2
            )
    if vols.keys() - quoted.keys():
        ledger.assumptions.append(
            "a butterfly is taken as the mean of its call's and its put's vols less ATM, and not as a broker's "
            "strangle at one vol; for those, give the vols of the calls and the puts instead"
        )
    return vols


def by_row(table: Table, numbers: NumberReader, ledger: Ledger) -> Table:
    """With a row for each vol, and a column of its delta. Any other table is returned as it is."""
    if not table.find("smile_point") or table.find("strike", "symbol", "contract", "delta", "put_delta"):
        return table
    vols, count, width = _vols_by_label(table, numbers, ledger), len(table.lines), len(table.header)
    rows = np.tile(np.arange(count), len(vols))
    cells = {position: each.take(rows) for position, each in table.cells.items()}
    cells[width] = Cells(np.repeat(np.array(list(vols), dtype=object), count))
    cells[width + 1] = Cells(np.concatenate(list(vols.values())))
    added = [Column(width, "delta", "delta"), Column(width + 1, "vol", "implied_vol")]
    return dataclasses.replace(table, cells=cells, lines=table.lines[rows], columns=added + table.columns)
