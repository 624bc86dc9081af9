import datetime as dt
import gzip
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import charlier as ch
from charlier.market import table as limits
from support import made_up
from support.made_up import assert_true_market, read
from support.paths import EXAMPLES


@pytest.mark.parametrize("layout", made_up.LAYOUTS)
def test_each_layout_gives_the_true_market(layout):
    chain = read(layout(made_up.options()))
    assert_true_market(chain, 27 if layout is made_up.vols else 54)
    np.testing.assert_allclose(chain.slices["expiry"] * 365, [31, 157, 339])
    np.testing.assert_allclose(chain.slices["atm_vol"], 0.2, atol=1e-4)
    assert chain.spot == pytest.approx(made_up.SPOT, rel=1e-7)
    assert chain.dropped.empty


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


SPELLINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: ("Marché à terme\n" + text).encode("cp1252"),
    "carriage returns": lambda text: text.replace("\r", "").replace("\n", "\r"),
    "decimal commas": european,
    "thousands points": lambda text: re.sub(r";([34])(\d00,0)", r";\1.\2", european(text)),
    "thousands commas": lambda text: re.sub(r",([34])(\d00\.0+),", r',"\1,\2",', text),
    "title and blank rows": lambda text: "Option report, page 1\n\n" + text.replace("\n", "\n,,\n"),
    "upper case": str.upper,
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("layout", [made_up.cboe_2026, made_up.one_row_an_option])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_nothing(layout, spelling):
    chain = read(SPELLINGS[spelling](layout(made_up.options())))
    assert_true_market(chain)
    assert chain.spot == pytest.approx(made_up.SPOT, rel=1e-7)


@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d"]
)
def test_date_formats(form):
    table = made_up.plain()
    dates = {name: [f"{day:{form}}" for day in table[name]] for name in ("quote_date", "expiration")}
    assert_true_market(read(table.assign(**dates).to_csv()))


@pytest.mark.parametrize(
    "stamp",
    [
        '"January 16, 2024 at 4:00 PM EST"',
        "January 16, 2024 at 4:00\u202fPM EST",
        "16. Januar 2024 um 16:00 GMT-5",
        "16 janvier 2024 à 16:00 UTC−5",
        "16 de enero de 2024, 22:00 CET",
        "2024年1月16日 GMT-5 16:00",
    ],
)
def test_stamps_in_the_browsers_locale(stamp):
    assert read(made_up.cboe_2026(made_up.options(), stamp)).quote_time == made_up.QUOTE_TIME


@pytest.mark.parametrize(
    "stamp", ["Jan 12 2024 @ 21:40 ET", "Jan 14 2024 @ 10:00 ET", "Jan 15 2024 @ 12:00 ET"]
)
def test_a_download_at_night_on_a_sunday_or_on_a_holiday_shows_the_last_close(stamp):
    assert read(made_up.cboe_2020(made_up.options(), stamp)).quote_time == dt.datetime(2024, 1, 12, 16, 15)


def test_quote_time_overrides_the_stamp():
    text = made_up.cboe_2026(made_up.options(), "unreadable")
    with pytest.raises(ch.InputError, match=r"time stamp.*quote_time="):
        read(text)
    for moment in (
        "2024-01-16",
        "2024-01-16T21:00:00Z",
        made_up.QUOTE_TIME,
        pd.Timestamp(made_up.QUOTE_TIME),
    ):
        assert_true_market(read(text, quote_time=moment))


def test_morning_and_afternoon_roots_stay_apart():
    table = pd.concat([made_up.options("SPX", dt.time(9, 30)), made_up.options("SPXW")])
    chain = read(made_up.cboe_2020(table))
    assert_true_market(chain, 108)
    assert list(chain.slices["root"]) == ["SPX", "SPXW"] * 3
    assert np.diff(chain.slices["expiry"])[0] * 365 * 24 == pytest.approx(6.5)
    assert set(chain.select(root="SPXW").quotes["root"]) == {"SPXW"}


def test_saturday_monthlies_settle_on_the_last_trading_day_before():
    saturdays = (dt.date(2014, 3, 22), dt.date(2014, 4, 19))  # the second follows Good Friday
    table = made_up.options("SPX", quote_time=dt.datetime(2014, 1, 16, 16), expirations=saturdays)
    chain = read(made_up.cboe_2011(table, "Jan 16 2014 @ 16:00 ET"))
    assert list(chain.slices["expiration"].dt.date) == [dt.date(2014, 3, 21), dt.date(2014, 4, 17)]


def test_frames_and_workbooks(tmp_path):
    table = made_up.plain()
    before = table.copy()
    assert_true_market(ch.read_chain(table))
    pd.testing.assert_frame_equal(table, before)
    assert_true_market(ch.read_chain(table.convert_dtypes().set_index(["expiration", "strike"])))
    assert_true_market(
        ch.read_chain(table.pivot(index=["quote_date", "expiration", "strike"], columns="kind"))
    )
    assert_true_market(ch.read_chain(ch.read_chain(table).quotes))
    table.to_excel(tmp_path / "one.xlsx", startrow=3)
    assert_true_market(ch.read_chain(tmp_path / "one.xlsx"))
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        table.to_excel(book, sheet_name="Monday")
        table[:18].to_excel(book, sheet_name="Tuesday")
    with pytest.raises(ch.InputError, match='sheet="Monday"'):
        ch.read_chain(tmp_path / "two.xlsx")
    assert_true_market(ch.read_chain(tmp_path / "two.xlsx", sheet="Tuesday"), 18)


def test_polars():
    polars = pytest.importorskip("polars")
    assert_true_market(ch.read_chain(polars.DataFrame(made_up.plain().to_dict("list"))))


@pytest.mark.parametrize(
    "header", ["Days,Bid,Ask,Strike,Bid,Ask", ",Puts,,,Calls,\nDays,Bid,Ask,Strike,Bid,Ask"]
)
def test_puts_on_the_left(header):
    rows = [line.split(",") for line in made_up.side_by_side(made_up.options()).split("\n")[1:-1]]
    assert_true_market(read("\n".join([header, *(",".join([r[0], *r[4:], r[3], *r[1:3]]) for r in rows)])))


def test_every_quote_is_kept_or_has_its_line_and_reason():
    table = made_up.plain().astype({"bid": object})
    table.loc[0, ["bid", "ask"]] += 40  # a call left over from a higher market
    table.loc[9, "bid"] = table.loc[9, "ask"] + 1
    table.loc[20, ["bid", "ask"]] = 0
    table.loc[23, "expiration"] = dt.date(2024, 1, 12)
    table.loc[30, "bid"] = "#REF!"
    table.loc[33, "bid"] = -1
    table.loc[36, "bid"] = None
    table.loc[39, "ask"] = 1.7976931348623157e308
    table.loc[41, "kind"] = "future"
    text = pd.concat([table, table.iloc[[50]]]).to_csv(index=False) + "2024-01-16,2024-02-16,4,500,put,1,2\n"
    chain = read(
        text + "\n2024-01-16,2024-02-16,4500,put,1,2\n2024-01-16,2024-02-16,45".replace(",1,2", ",,")
    )
    causes = dict(zip(chain.dropped["line"], chain.dropped["reason"].str.split(":").str[0], strict=True))
    assert causes == {
        2: "stale",
        11: "crossed",
        22: "empty",
        25: "expired",
        32: "unreadable",
        35: "negative",
        38: "empty",
        41: "unreadable",
        43: "unreadable",
        56: "repeated",
        57: "unreadable",
        59: "empty",
        60: "unreadable",
    }
    assert_true_market(chain, 45)


def test_stale_quotes_do_not_move_the_forward():
    random = np.random.default_rng(1)
    table = made_up.plain(strikes=np.arange(3600.0, 4400.0, 20.0))
    deep = table.index[table["bid"] > 250]
    stale = random.choice(deep, len(deep) // 3, replace=False)
    table.loc[stale, ["bid", "ask"]] += random.uniform(10, 80, (len(stale), 1))
    chain = ch.read_chain(table)
    assert set(chain.dropped["line"]) == set(stale)
    assert_true_market(chain, len(table) - len(stale))


def test_a_slice_without_pairs_takes_its_forward_from_its_neighbours():
    table = made_up.plain()
    assert_true_market(ch.read_chain(table.drop(range(19, 36, 2))), 45)
    chain = ch.read_chain(table.drop(range(37, 54, 2)))
    assert list(chain.dropped["reason"].str[:10]) == ["no forward"] * 9


def test_day_and_month():
    table = made_up.plain(quote_time=dt.datetime(2024, 1, 2, 16), expirations=[dt.date(2024, 3, 8)])
    table = table.assign(quote_date="02/01/2024", expiration="08/03/2024")
    with pytest.raises(ch.InputError, match="date_order="):
        ch.read_chain(table)
    assert_true_market(ch.read_chain(table, date_order="dmy"), 18)


def test_calls_only():
    calls = made_up.plain().query("kind == 'call'")
    with pytest.raises(ch.InputError, match=r"no forward.*spot= and rate="):
        ch.read_chain(calls)
    carry = {"spot": made_up.SPOT, "rate": made_up.RATE, "dividend": made_up.DIVIDEND}
    chain = ch.read_chain(calls.drop(columns="kind"), kind="call", **carry)
    assert_true_market(chain, 27)
    assert len(chain.out_of_the_money()) == 27
    with pytest.warns(ch.AccuracyWarning, match="rate is taken as 0"):
        assert (ch.read_chain(calls, spot=made_up.SPOT).slices["forward"] == made_up.SPOT).all()


def test_two_underlyings_and_two_days():
    both = made_up.symbols_only(pd.concat([made_up.options("SPXW"), made_up.options("SPY")]))
    with pytest.raises(ch.InputError, match=r"2 underlyings.*underlying="):
        read(both)
    assert_true_market(read(both, underlying="spy"))
    days = pd.concat([made_up.plain(), made_up.plain(quote_time=dt.datetime(2024, 1, 17, 16))])
    with pytest.raises(ch.InputError, match=r"2 days.*quote_time="):
        ch.read_chain(days)
    chain = ch.read_chain(days, quote_time="2024-01-17")
    assert_true_market(chain)
    assert len(chain.dropped) == 54
    with pytest.raises(ch.InputError, match="two different quotes"):
        ch.read_chain(days.drop(columns="quote_date"), quote_time="2024-01-17")


def test_premiums_in_another_currency():
    table = made_up.options()[["days", "strike", "kind", "mid", "forward"]]
    coins = table.assign(mid=table["mid"] / table["forward"])
    for frame in (coins, coins.drop(columns="forward"), coins.query("kind == 'call'")):
        with pytest.raises(ch.InputError, match=r"currency.*premium_scale="):
            ch.read_chain(frame)
    assert_true_market(ch.read_chain(coins, premium_scale="underlying"))
    euros = table.drop(columns="forward").assign(mid=table["mid"] * 1.25)
    with pytest.raises(ch.InputError, match="premium_scale="):
        ch.read_chain(euros)
    assert_true_market(ch.read_chain(euros, premium_scale=0.8))


def test_vols_under_the_names_of_prices():
    table = made_up.options().query("kind == 'call'")
    frame = pd.DataFrame({"Texp": table["days"] / 365, "Strike": table["strike"], "Fwd": table["forward"]})
    frame = frame.assign(Bid=100 * table["vol"] - 1, Ask=100 * table["vol"] + 1)
    with pytest.raises(ch.InputError, match=re.escape('columns={"bid_vol": "Bid", "ask_vol": "Ask"}')):
        ch.read_chain(frame)
    assert_true_market(
        ch.read_chain(frame, columns={"bid_vol": "Bid", "ask_vol": "Ask"}, rate=made_up.RATE), 27
    )


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n1,2\n", {}, "no header.*'a', 'b'.*columns="),
        ("strike,days,kind,mid\n", {}, "no rows"),
        ("strike,kind,mid\n100,call,1\n", {}, "no expiration"),
        ("strike,days,kind\n100,30,call\n", {}, "no prices or vols"),
        ("strike,expiration,kind,mid\n100,2024-02-16,call,1\n", {}, "quote_time="),
        ("strike,expiry,kind,mid\n100,7,call,1\n", {}, 'unit.*"days": "expiry"'),
        ("strike;days;kind;mid\n1,250;30;call;1\n", {}, "'1,250'.*decimal="),
        ("strike,days,kind,mid\n100,-3,call,1\n", {}, "1 expired.*quote_time="),
        ('strike,days,kind,mid\n"100,3,call,1\n100,3,put,1\n', {}, "line 2.*quotation"),
        ("strike,days\n1,1\n", {"columns": {"mid": "Preis"}}, "'Preis'.*'strike', 'days'"),
        ("", {"columns": {"Preis": "mid"}}, '"mid": "Preis"'),
        ("", {"columns": {"strik": "K"}}, "did you mean 'strike'"),
        ("", {"spot": -1}, "spot must be a positive number, got -1"),
        ("", {"rate": 4}, "percentage"),
        (b"\x89PNG\0\0\0\rIHDR" + bytes(range(256)), {}, "binary"),
        (b"PK\x03\x04 cut short", {}, "xlsx"),
        (b"\x1f\x8b cut short", {}, "cannot read"),
    ],
)
def test_messages(text, arguments, message):
    with pytest.raises(ch.InputError, match=message):
        read(text, **arguments)


def test_missing_files_and_size_limits(tmp_path, monkeypatch):
    with pytest.raises(ch.InputError, match=r"absent\.csv: cannot read the file: No such file"):
        ch.read_chain(tmp_path / "absent.csv")
    with pytest.raises(ch.InputError, match="directory"):
        ch.read_chain(tmp_path)
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ch.InputError, match="limit of 512 MiB"):
        ch.read_chain(tmp_path / "large.csv")
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    for table in (made_up.plain(), io.StringIO(made_up.plain().to_csv())):
        with pytest.raises(ch.InputError, match="limit of 50 rows"):
            ch.read_chain(table)


def test_the_bundled_chain_selects_and_pickles():
    chain = pickle.loads(pickle.dumps(ch.read_chain(EXAMPLES / "chain.csv")))
    np.testing.assert_allclose(
        chain.slices["forward"], 100 * np.exp(0.025 * chain.slices["expiry"]), rtol=5e-5
    )
    part = chain.select(min_expiry=0.2, max_expiry=0.6, min_moneyness=0.9, max_moneyness=1.1)
    assert (len(part.slices), set(part.quotes["strike"])) == (2, {95, 100, 105, 110})
    with pytest.raises(ch.InputError, match="2026-02-20"):
        chain.select(expiration="2026-02-21")
