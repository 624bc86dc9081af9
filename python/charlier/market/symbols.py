"""Contract symbols, which spell out root, expiration, kind and strike."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from charlier.market.cells import Cells
from charlier.market.dates import DateReader, Moments

# OptionMetrics and the OCC write strikes in thousandths.
STRIKE_MULTIPLE = 1000.0


@dataclass(frozen=True)
class _Spelling:
    pattern: str  # in upper case, with the groups root, date, kind and strike
    date: str  # the format of the date, without its punctuation
    divisor: float = 1.0  # of the strike
    time: str = ""  # of expiry, if it is not the exchange's close


_ROOT = r"(?P<root>[A-Z][A-Z0-9.]{0,5}?)"
_STRIKE = r"\$?(?P<strike>\d+(?:\.\d+)?)"
_KIND = r"(?P<kind>[CP])"
_KIND_WORD = rf"{_KIND}(?:ALL|UT)?"
_SPELLINGS = (
    # The OCC's: SPXW260313C06590000, also padded with spaces.
    _Spelling(
        rf"(?:O:|[.^-])?{_ROOT} *(?P<date>\d{{6}}){_KIND}(?P<strike>\d{{7,8}})", "%y%m%d", STRIKE_MULTIPLE
    ),
    # Fidelity, thinkorswim, TradeStation: -SPXW260416C5600. OptionMetrics writes thousandths so; see `read_symbols`.
    _Spelling(rf"[.^-]?{_ROOT} *(?P<date>\d{{6}}){_KIND}{_STRIKE}", "%y%m%d"),
    # CBOE until 2015: 11 Jan 1075.00 (SPXW1128A1075-E). The month is a letter, A-L for calls and M-X for puts.
    _Spelling(rf".*\((?P<root>[A-Z]+\d??)(?P<date>\d{{4}})(?P<kind>[A-X]){_STRIKE}(?:-\w+)?\)", "%y%d%m"),
    # Deribit: BTC-27MAR26-90000-C, and XRP_USDC-27MAR26-0D5-C.
    _Spelling(
        rf"(?P<root>[A-Z_]+)-(?P<date>\d\d?[A-Z]{{3}}\d\d)-(?P<strike>\d+(?:[.D]\d+)?)-{_KIND}",
        "",
        time="08:00 UTC",
    ),
    # TD Ameritrade: SPXW_041626C5600.
    _Spelling(rf"{_ROOT}_(?P<date>\d{{6}}){_KIND}{_STRIKE}", "%m%d%y"),
    # Schwab: SPXW 04/16/2026 5600.00 C.
    _Spelling(rf"{_ROOT} (?P<date>\d\d/\d\d/\d{{4}}) {_STRIKE} {_KIND_WORD}", "%m%d%Y"),
    # Bloomberg: SPXW US 04/16/26 C5600 Index.
    _Spelling(
        rf"{_ROOT}(?: [A-Z]{{2}})? (?P<date>\d\d/\d\d/\d\d) {_KIND}{_STRIKE}(?: INDEX| EQUITY)?", "%m%d%y"
    ),
    # Interactive Brokers and E*TRADE: SPXW 16APR26 5600 C, and SPXW Apr 16 '26 $5600 Call.
    _Spelling(rf"{_ROOT} (?P<date>\d\d[A-Z]{{3}}\d\d|[A-Z]{{3}} ?\d\d? ?'\d\d) {_STRIKE} {_KIND_WORD}", ""),
    # Barchart: $SPX|20260416|5600.00WC.
    _Spelling(rf"\$?{_ROOT}\|(?P<date>\d{{8}})\|{_STRIKE}W?{_KIND}", "%Y%m%d"),
)
_OCC, _UNPADDED, _LETTERED = _SPELLINGS[:3]
_MONTH_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWX"


@dataclass(frozen=True)
class Contracts:
    root: NDArray[np.object_]
    expiration: Moments
    sign: NDArray[np.float64]  # 1 for a call, -1 for a put, NaN if the symbol cannot be read
    strike: NDArray[np.float64]


def _expiration(text: str, spelling: _Spelling) -> dt.datetime | None:
    if not spelling.date:
        return DateReader().moment(f"{text} {spelling.time}")
    if spelling is _LETTERED:
        text = f"{text[:-1]}{_MONTH_LETTERS.index(text[-1]) % 12 + 1:02}"
    try:
        return dt.datetime.strptime(text.replace("/", ""), spelling.date)
    except ValueError:
        return None


def _matches(text: Any, spelling: _Spelling) -> tuple[NDArray[np.bool_], dict[str, Any]]:
    found = pc.extract_regex(text, f"^{spelling.pattern}$")
    groups = pc.drop_null(found)
    return np.asarray(pc.is_valid(found)), {
        name: pc.struct_field(groups, name) for name in ("root", "date", "kind", "strike")
    }


def _upper_case(cells: Cells) -> Any:
    text = cells.text if cells.text is not None else pa.array(list(map(str, cells.array)), pa.string())
    return pc.utf8_upper(pc.utf8_trim_whitespace(text))


def holds_symbols(cells: Cells) -> bool:
    if cells.numbers is not None:
        return False
    text = _upper_case(Cells.of(cells.sample()))
    return any(_matches(text, spelling)[0].any() for spelling in _SPELLINGS)


def read_symbols(cells: Cells) -> Contracts:
    text, count = _upper_case(cells), len(cells)
    read = Contracts(
        np.full(count, "", dtype=object),
        np.full(count, "NaT", dtype="datetime64[s]"),
        *np.full((2, count), np.nan),
    )
    rows, has_thousandths = np.arange(count), False
    for spelling in _SPELLINGS:
        is_match, groups = _matches(text, spelling)
        if not is_match.any():
            continue
        at, kinds, dates = rows[is_match], Cells(groups["kind"]), groups["date"]
        calls = _MONTH_LETTERS[:12] if spelling is _LETTERED else "C"
        if spelling is _LETTERED:
            dates = pc.binary_join_element_wise(dates, groups["kind"], pa.scalar("", dates.type))
        read.root[at] = Cells(groups["root"]).map(str)
        codes, days = Cells(dates).distinct
        read.expiration[at] = np.array([_expiration(day, spelling) for day in days], dtype="datetime64[s]")[
            codes
        ]
        read.sign[at] = np.where(kinds.map(calls.__contains__, bool), 1.0, -1.0)
        strikes = np.asarray(pc.cast(pc.replace_substring(groups["strike"], "D", "."), pa.float64()))
        # Beside strikes of seven digits, shorter ones are thousandths too. Alone, the prices show which they are.
        read.strike[at] = strikes / (
            STRIKE_MULTIPLE if spelling is _UNPADDED and has_thousandths else spelling.divisor
        )
        if spelling is _OCC:
            has_thousandths = bool((np.asarray(pc.utf8_length(groups["strike"])) == 7).any())
        rows, text = rows[~is_match], pc.filter(text, ~is_match)
    return read
