"""The options of the commands that read a chain."""

import pandas as pd
import pytest

import charlier as ch
from charlier.cli.dividends import read_dividends
from charlier.cli.options import ChainOptions
from charlier.cli.output import as_flags
from support import american_chains, vendor_files


def read(text, **flags):
    return ChainOptions(**flags).read("-", text.encode())


def test_american_flags():
    table = american_chains.chain([36], ex_days={21: 1.0})
    chain = read(table.to_csv(), exercise="american", rate=0.05, cash_dividends=["2026-02-05=1"])
    assert chain.slices["forward"].item() == pytest.approx(
        american_chains.forward_at(36, ex_days={21: 1.0}), abs=0.02
    )


def test_expiration_supplies_a_date_or_chooses_one():
    text = vendor_files.barchart_stacked(vendor_files.one_expiry())
    assert read(text, expiration="2024-06-21").slices["expiration"].item() == pd.Timestamp("2024-06-21")


def test_dividends_as_a_list():
    assert read_dividends("0.25=1.5,2026-06-18=2") == [(0.25, 1.5), ("2026-06-18", 2.0)]
    assert read_dividends("none") == []
    for text, message in (("absent.csv", "WHEN=AMOUNT"), ("0.25=much", "got '0.25' and 'much'")):
        with pytest.raises(ch.InputError, match=message):
            read_dividends(text)


@pytest.mark.parametrize(
    "content",
    [
        b"2026-03-20,1.5\n2026-06-18,2\n",
        b"Dividends of XYZ\n\nex_date;amount\n2026-03-20;1,5\n2026-06-18;2\n\n",
        "Amount\tEx-date\r\n$1.50\t2026-03-20\r\n$2.00\t2026-06-18\r\n".encode("utf-16"),
    ],
)
def test_dividends_in_a_file(content, tmp_path):
    (path := tmp_path / "dividends.csv").write_bytes(content)
    assert read_dividends(str(path)) == [("2026-03-20", 1.5), ("2026-06-18", 2.0)]


def test_a_bad_row_of_dividends_has_its_line(tmp_path):
    (path := tmp_path / "dividends.csv").write_text("2026-03-20,1.5\n2026-06-18,2,50\n")
    with pytest.raises(ch.InputError, match="line 2"):
        read_dividends(str(path))


def test_advice_names_the_flags():
    assert (
        as_flags('pass exercise="american" or cash_dividends=')
        == 'pass --exercise "american" or --cash-dividends'
    )
