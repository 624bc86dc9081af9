"""Vendors' layouts, formats of file, symbols, and which column says what."""

import bz2
import datetime as dt
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import charlier as ch
from charlier.market import vendors
from support import made_up, vendor_files
from support.made_up import assert_true_market, read
from support.vendor_files import ONE_DAY, one_expiry


@pytest.mark.parametrize("layout", vendor_files.LAYOUTS + vendor_files.JSON_LAYOUTS)
def test_each_layout_gives_the_true_market(layout):
    chain = read(layout(made_up.options()))
    assert_true_market(chain)
    assert chain.spot == pytest.approx(made_up.SPOT)
    assert chain.dropped.empty


@pytest.mark.parametrize("layout", vendor_files.ONE_EXPIRY_LAYOUTS)
def test_a_file_of_one_expiry_takes_it_as_an_argument(layout):
    text = layout(one_expiry())
    with pytest.raises(ch.InputError, match=r"no expiration.*expiration="):
        read(text)
    has_stamp = layout is not vendor_files.nse
    chain = read(text, expiration=str(ONE_DAY), quote_time=None if has_stamp else "2024-01-16")
    assert_true_market(chain, 18)
    assert chain.dropped.empty
    assert chain.quote_time.time() == (dt.time(16) if has_stamp else dt.time(15, 30))


def test_a_title_or_a_files_name_may_give_the_expiration(tmp_path):
    path = tmp_path / "option-chain-ED-NIFTY-21-Jun-2024.csv"
    path.write_text(vendor_files.nse(one_expiry()))
    chain = ch.read_chain(path, quote_time="2024-01-16 10:00 UTC")
    assert (chain.underlying, chain.quote_time.time()) == ("NIFTY", dt.time(15, 30))
    assert_true_market(chain, 18)
    assert_true_market(read("Expiry:,21 June 2024\n" + vendor_files.barchart_stacked(one_expiry())), 18)


def test_an_expiration_chooses_among_a_files_own():
    assert_true_market(ch.read_chain(made_up.plain(), expiration=ONE_DAY), 18)
    with pytest.raises(ch.InputError, match="expiration must be one of '2024-02-16'"):
        ch.read_chain(made_up.plain(), expiration="2024-02-17")


def test_a_new_layout_is_one_entry(monkeypatch):
    names = {
        "tag": "quote_time",
        "verfall": "expiration",
        "basis": "strike",
        "art": "kind",
        "geld": "bid",
        "brief": "ask",
    }
    text = made_up.plain().set_axis(list(names), axis=1).to_csv(index=False)
    with pytest.raises(ch.InputError, match="no header"):
        read(text)
    monkeypatch.setattr(
        vendors, "VENDORS", (vendors.Vendor("Bank", marks=("geld", "brief"), headings=names),)
    )
    assert_true_market(read(text))


def zipped(**members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, text in members.items():
            writer.writestr(name, text)
    return archive.getvalue()


FORMATS = {
    "parquet": lambda table: table.to_parquet(),
    "parquet with an index": lambda table: table.set_index(["expiration", "strike"]).to_parquet(),
    **{
        f"json by {orient}": lambda table, orient=orient: table.astype(str).to_json(orient=orient)
        for orient in ("records", "columns", "index", "split", "table")
    },
    "json of lists": lambda table: json.dumps(table.astype(str).to_dict("list")),
    "json in a fence": lambda table: f"```json\n{table.astype(str).to_json(orient='records')}\n```\n",
    "zip": lambda table: zipped(quotes=table.to_csv()),
    "bzip2": lambda table: bz2.compress(table.to_csv().encode()),
    "aligned with spaces": lambda table: table.to_string(index=False),
    "padded quotation marks": lambda table: table.to_csv(index=False, quoting=1).replace('","', '", "'),
    "empty cells after the last": lambda table: (
        table.to_csv(index=False).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "a total and a source": lambda table: (
        table.to_csv(index=False) + "Total,,216000,,1,2\n\nSource: our own desk\n"
    ),
    "NUL padding": lambda table: table.to_csv(index=False).replace("call", "call\0", 3),
}


@pytest.mark.parametrize("form", FORMATS)
def test_formats(form):
    chain = read(FORMATS[form](made_up.plain()))
    assert_true_market(chain)
    assert chain.dropped.empty


def test_an_arrow_table_and_a_frame_with_a_footer():
    assert_true_market(ch.read_chain(pa.Table.from_pandas(made_up.plain())))
    frame = pd.read_csv(io.StringIO(vendor_files.barchart_stacked(one_expiry())))
    assert_true_market(ch.read_chain(frame, expiration=ONE_DAY), 18)


def test_lines_are_counted_past_cells_of_several_lines_and_ragged_rows():
    table = made_up.plain().assign(remark="x")
    table.loc[1, "remark"] = "two\nlines"
    table.loc[[5, 7], "bid"] = -1
    lines = table.to_csv(index=False).split("\n")
    lines[7] += ",,"
    chain = read("\n".join([*lines[:8], "", *lines[8:]]))
    assert chain.dropped["line"].tolist() == [8, 11]
    assert_true_market(chain, 52)


def test_serials_in_a_1904_workbook():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    table = made_up.plain()
    book.active.append(list(table))
    for row in table.itertuples(index=False):
        book.active.append([*((day - dt.date(1904, 1, 1)).days for day in row[:2]), *row[2:]])
    book.save(saved := io.BytesIO())
    assert read(saved.getvalue()).quote_time == made_up.QUOTE_TIME


@pytest.mark.parametrize(
    "form",
    [
        "-XYZ{day:%y%m%d}{letter}{strike:g}",
        ".XYZ{day:%y%m%d}{letter}{strike:g}",
        "XYZ {day:%y%m%d}{letter}{strike:g}",
        "XYZ {day:%y%m%d}{letter}{thousandths}",
        "XYZ   {day:%y%m%d}{letter}{thousandths:08}",
        "O:XYZ{day:%y%m%d}{letter}{thousandths:08}",
        "XYZ_{day:%m%d%y}{letter}{strike:g}",
        "XYZ {day:%m/%d/%Y} {strike:.2f} {letter}",
        "XYZ US {day:%m/%d/%y} {letter}{strike:g} Index",
        "XYZ {day:%d%b%y} {strike:g} {letter}",
        "XYZ {day:%b %d '%y} ${strike:g} {kind}",
        "$XYZ|{day:%Y%m%d}|{strike:.2f}{letter}",
    ],
)
def test_symbols(form):
    table = made_up.options(strikes=np.array([3800, 3902.5, 4000, 4100]))
    symbols = [
        form.format(
            day=day, strike=strike, thousandths=round(1000 * strike), kind=kind, letter=kind[0].upper()
        )
        for day, strike, kind in zip(table["expiration"], table["strike"], table["kind"], strict=True)
    ]
    chain = ch.read_chain(table[["quote_date", "bid", "ask"]].assign(symbol=symbols))
    assert_true_market(chain, 24)
    assert chain.underlying == "XYZ"


def test_a_root_column_that_holds_symbols():
    table = made_up.options().rename(columns={"symbol": "optionroot"})
    chain = ch.read_chain(table[["quote_date", "optionroot", "expiration", "strike", "kind", "bid", "ask"]])
    assert chain.slices["root"].tolist() == ["XYZ"] * 3


def test_roots_of_one_index_are_one_underlying():
    chain = read(
        made_up.symbols_only(pd.concat([made_up.options("DJX", dt.time(9, 30)), made_up.options("DJXW")]))
    )
    assert chain.underlying == "DJX"
    assert_true_market(chain, 108)


def test_a_ticker_names_the_underlying_before_a_number_does():
    table = made_up.plain(settles=dt.time(9, 30)).assign(secid=117801, ticker="VIX").drop(range(19, 36, 2))
    for name in (None, "^vix", "117801"):
        chain = ch.read_chain(table, underlying=name)
        assert (chain.underlying, chain.is_carried, len(chain.slices)) == ("VIX", False, 2)


@pytest.mark.parametrize("mark", ["root", "flag", "size"])
def test_adjusted_contracts_are_left_out(mark):
    usual, adjusted = made_up.options(), one_expiry(root="XYZ1" if mark == "root" else "XYZ")
    adjusted[["bid", "ask"]] += np.where(adjusted[["kind"]] == "call", 99, 0)
    extra = {"root": {}, "flag": {"ss_flag": (0, 1)}, "size": {"contract_size": (100, 50)}}[mark]
    parts = [
        part[["quote_date", "symbol", "bid", "ask"]].assign(
            **{name: values[i] for name, values in extra.items()}
        )
        for i, part in enumerate((usual, adjusted))
    ]
    chain = ch.read_chain(pd.concat(parts))
    assert_true_market(chain)
    assert set(chain.dropped["reason"].str[:8]) == {"adjusted"}
    assert any("adjusted" in note for note in chain.notes)
    if mark == "root":
        other = ch.read_chain(pd.concat(parts), underlying="XYZ1")
        assert other.slices["forward"].item() > chain.slices["forward"][1] + 99


def test_the_quote_time_chooses_among_sets_of_columns():
    text = vendor_files.datashop(made_up.options())
    close = read(text)
    for arguments in (
        {"quote_time": "2024-01-16 15:45"},
        {"columns": {"bid": "bid_1545", "ask": "ask_1545"}},
    ):
        earlier = read(text, **arguments, exercise="european")
        np.testing.assert_allclose(earlier.slices["forward"], 1.01 * close.slices["forward"])
        assert (earlier.spot, earlier.quote_time.time()) == (4040, dt.time(15, 45))
        assert "15:45 are read" in earlier.notes[0]
    assert "the close are read" in close.notes[0]


def test_the_quote_time_chooses_among_snapshots():
    first = made_up.plain().assign(quote_date="2024-01-16 16:00")
    both = pd.concat(
        [first, first.assign(quote_date="2024-01-16 16:10", bid=first["bid"] + 1, ask=first["ask"] + 1)]
    )
    assert_true_market(ch.read_chain(both, quote_time="2024-01-16 16:00"))
    assert ch.read_chain(both).quotes["bid"][0] == first["bid"][0] + 1


@pytest.mark.parametrize("heading", ["underlying", "underlying_price"])
def test_coin_options_have_the_index_as_their_spot(heading):
    table = made_up.options()  # quoted and settled at one hour of the day, here 08:00 UTC
    names = [
        f"BTC-{row.expiration:%d%b%y}-{row.strike:g}-{row.kind[0]}".upper() for row in table.itertuples()
    ]
    frame = pd.DataFrame(
        {
            "instrument_name": names,
            "timestamp": "2024-01-16 08:00",
            "mark_price": table["mid"] / table["forward"],
        }
    )
    frame = frame.assign(
        **{heading: table["forward"]}, index_price=made_up.SPOT, futures_price=table["forward"]
    )
    chain = ch.read_chain(frame, premium_scale="underlying")
    assert_true_market(chain)
    assert chain.spot == made_up.SPOT


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (
            "Day of This Price,Expiration of the Option,Strike,Highest Bid,Lowest Ask\n1,2,3,4,5\n",
            {},
            'no expiration.* no prices.*"expiration": "Expiration of the Option", "bid": "Highest Bid"',
        ),
        ("Basis,days,kind,mid\n100,30,call,1\n", {}, "no strikes or option symbols among.*'Basis'"),
        (
            "date,expiration,strike,kind,mid\nsoon,2024-02-16,100,call,1\n",
            {},
            "cannot read 'soon', under 'date'",
        ),
        ('{"status": "error", "message": "no"}', {}, "JSON has no records.*'status', 'message'"),
        ('{"data": [{"strike": 1, "bid"', {}, "JSON is damaged or cut short"),
        ("[" * 100_000, {}, "JSON"),
        (b"PAR1 cut short", {}, "Parquet file is damaged"),
        ("<!DOCTYPE html><p>strike, bid</p>", {}, "web page"),
        (b"%PDF-1.7", {}, "PDF"),
        (zipped(a="1", b="2"), {}, "holds 2 files"),
        ("", {"exercise": "bermudan"}, "exercise must be 'european' or 'american'"),
        ("", {"time_zone": "Mars/Olympus"}, "time_zone must be"),
        ("", {"cash_dividends": 1.5}, "cash_dividends must map"),
        ("", {"cash_dividends": {"2024-03-15": -1}}, "at least 0, got -1"),
        ("", {"cash_dividends": {-0.1: 1}}, "years from 0"),
        ("", {"on_future": True, "dividend": 0.01}, "a future pays no dividends"),
        ("", {"rate": ch.Curve([1, 2], [4, 5])}, "percentage"),
        ("strike,days,kind,mid\n100,30,call,1\n", {"cash_dividends": {"2024-03-15": 1}}, "pass quote_time="),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_refusal_names_its_cause(text, arguments, message):
    with pytest.raises(ch.InputError, match=message):
        read(text, **arguments)
