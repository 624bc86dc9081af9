"""`charlier price` with early exercise and cash dividends."""

import io

import pandas as pd
import pytest

import charlier as ch
from charlier.cli import main

MODEL = "price --model black_scholes sigma=0.3 --spot 100 --rate 0.05"
PUT = f"{MODEL} --strike 105 --expiry 1 --kind put"
MARKET = {"spot": 100, "rate": 0.05, "strike": 105, "expiry": 1}
CASH = [(0.2, 1.5), (0.6, 1.5)]


@pytest.fixture
def run(capsys, tmp_path):
    def command(words, content=None, status=0):
        path = tmp_path / "given.csv"
        path.write_bytes((content or "").encode())
        assert main([str(path) if word == "FILE" else word for word in words.split()]) == status
        out, err = capsys.readouterr()
        return err if status else pd.read_csv(io.StringIO(out))

    return command


@pytest.mark.parametrize(
    ("words", "content"),
    [
        ("--cash-dividends 0.2=1.5,0.6=1.5", None),
        ("--cash-dividends FILE", "\ufefftime;amount\r\n0,2;1,5\r\n0,6;1,5\r\n"),
        ("--cash-dividends FILE --quote-time 2027-01-01", "2026-10-01,1.5\n2027-03-15,1.5\n2027-08-08,1.5\n"),
        ("--cash-dividends FILE --quote-time 2027-01-01", "ex-date,amount\n15/03/2027,1.5\n08/08/2027,1.5\n"),
    ],
)
def test_an_american_put_with_cash_dividends(run, words, content):
    row = run(f"{PUT} --exercise American --greeks {words}", content).iloc[0]
    expected = ch.black_greeks(0.3, **MARKET, kind="put", exercise="american", cash_dividends=CASH)
    assert [row.price, row.delta] == pytest.approx([expected.price, expected.delta])
    assert (row.exercise, row.method) == ("american", "finite_difference")


def test_a_book_with_both_exercises(run):
    table = run(
        f"{MODEL} FILE", "strike,expiry,kind,style\n105,1,put,A\n105,1,put,European\n105,1,digital_put,e\n"
    )
    rows = [("put", "american"), ("put", "european"), ("digital_put", "european")]
    expected = [ch.black_price(0.3, **MARKET, kind=kind, exercise=exercise) for kind, exercise in rows]
    assert table.price.tolist() == pytest.approx(expected)
    assert table.method.tolist() == ["integral_equation", "exact", "exact"]


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        (f"{PUT} --exercise asian", None, "--exercise must be european or american"),
        (f"{PUT} --cash-dividends 0.5=-1", None, "each amount must be finite and at least 0"),
        (f"{PUT} --cash-dividends FILE", "time,amount\n0.2,n/a\n0.6,1.5\n", "line 2: a dividend is"),
        (f"{PUT} --cash-dividends FILE", "time,amount\n0.2,\n0.6,1.5\n", "line 2: a dividend has two cells"),
        (f"{PUT} --cash-dividends 03/04/2027=1 --quote-time 2027-01-01", None, "may be either of two"),
        (f"{PUT} --cash-dividends 2027-03-15=1", None, "give today's as --quote-time"),
        (f"{PUT} --exercise american --method small_time", None, "small_time cannot price early exercise"),
        (
            f"{MODEL} FILE",
            "strike,expiry,exercise\n100,1,american\n100,1,asian\n",
            "line 3: exercise must be",
        ),
        (
            f"{MODEL} FILE --exercise american",
            "strike,expiry,kind\n100,1,put\n100,1,digital_put\n",
            "line 3: kind must",
        ),
    ],
)
def test_refusals(run, words, content, message):
    assert message in run(words, content, status=2)
