"""`charlier price` on a table whose rows have their own inputs."""

import io

import pandas as pd
import pytest

import charlier as ch
from charlier.cli import main
from charlier.market import source

BOOK = "strike,expiry,kind,spot,rate,sigma\n100,0.5,call,101.5,0.03,2.5\n95,0.25,put,98,0.01,1.5\n"
OWN = {"spot": [101.5, 98], "rate": [0.03, 0.01], "parameters": {"sigma": [2.5, 1.5]}}
GREEKS = ch.Pricer(ch.CEV(sigma=2, beta=0.5), spot=100).greeks([100, 95], [0.5, 0.25], ["c", "p"], **OWN)


@pytest.fixture
def run(capsys, tmp_path):
    def command(content, words="--model cev beta=0.5", status=0):
        path = tmp_path / "book.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        assert main(["price", *words.split(), str(path)]) == status
        out, err = capsys.readouterr()
        return err if status else pd.read_csv(io.StringIO(out))

    return command


@pytest.mark.parametrize(
    "content",
    [
        BOOK,
        BOOK.encode("utf-16"),
        "My book\n\n" + BOOK.upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "K\tDays\tType\tSpot Price\tr\tSigma\tnote\n100\t182.5\tC\t101.5\t3%\t2.5\t=1+1\n95\t91.25\tP\t98\t1%\t1.5\t\n",
    ],
    ids=["plain", "utf-16", "european", "other names"],
)
@pytest.mark.parametrize("words", ["beta=0.5", "sigma=9 beta=0.5 --spot 50"])
def test_a_book_as_people_save_it(run, content, words):
    found = run(content, f"--model cev {words} --greeks")
    assert list(found["price"]) == pytest.approx(GREEKS.price, abs=2e-4)
    assert list(found["gamma"]) == pytest.approx(GREEKS.gamma)
    assert list(found["sigma"]) == [2.5, 1.5]


def test_standard_input_serves_a_book_and_a_chain(capsys, monkeypatch):
    for text, column in ((BOOK, "method"), ("strike,years,forward,iv\n100,1,100,0.2\n", "model_price")):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        assert main(["price", "--model", "cev", "sigma=2", "beta=0.5", "--rate", "0", "-"]) == 0
        assert column in pd.read_csv(io.StringIO(capsys.readouterr().out))


def test_a_chain_is_loaded_once_and_its_faults_name_the_file(run, monkeypatch):
    reads, read = [], source._read_bytes
    monkeypatch.setattr(source, "_read_bytes", lambda file: reads.append(file) or read(file))
    words = "--model cev sigma=2 beta=0.5 --rate 0"
    assert "model_price" in run("strike,years,forward,iv\n100,1,100,0.2\n", words)
    assert len(reads) == 1
    assert "book.csv: " in run("strike,forward,iv\n100,100,0.2\n", words, status=2)


def test_a_column_sigma_stays_a_quote_unless_it_is_claimed(run):
    text, words = (
        "strike,years,spot,sigma\n100,1,100,0.3\n",
        "--model black_scholes sigma=0.2 --rate 0 --dividend 0",
    )
    assert run(text, words)["model_vol"][0] == pytest.approx(0.2)
    assert run(text, f"{words} --book")["implied_vol"][0] == pytest.approx(0.3)


def test_a_parameter_with_a_greeks_name_and_an_empty_cell(run):
    words = "--model heston v0=0.04 kappa=2 xi=0.5 rho=-0.5 --spot 100 --greeks"
    found = run("strike,expiry,theta,desk\n100,1,,a\n100,1,0.09,b\n", words)
    assert found["price"].isna().tolist() == [True, False]
    assert found["model_theta"][1] == 0.09 > 0 > found["theta"][1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5\n", "-1.5\n", "line 3: CEV: sigma must be at least 0"),
        ("2.5\n", "-2.5\n", "line 2: CEV: sigma must be at least 0"),
        ("98", "high", "line 3: spot must be a number, got 'high'"),
        ("0.25", "2027-01-15", "line 3: expiry must be a number of years"),
        ("put", "straddle", "line 3: kind must be one of"),
        ("0.03", "3", "line 2: rate must be a decimal, got 3 (a percentage?)"),
        ("spot", "level", "no column spot"),
        ("rate", "spot", "two columns spot"),
        (BOOK, "", "the file is empty"),
        ("0.01,1.5", "0.01,1.5,7", "line 3 is unreadable"),
    ],
)
def test_refusals(run, old, new, message):
    assert message in run(BOOK.replace(old, new), status=2)
