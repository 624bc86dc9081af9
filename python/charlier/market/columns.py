"""Column names: which of a file's headings means what."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from charlier._errors import InputError
from charlier.market.vendors import GENERIC, Vendor, candidates

KINDS = ("call", "put")
PRICES = ("bid", "ask", "mid")
VOLS = ("bid_vol", "ask_vol", "implied_vol")
NORMAL_VOLS = ("bid_normal_vol", "ask_normal_vol", "normal_vol")
# The set of quotes that has no time of its own.
AT_THE_CLOSE = "eod"

# Headings in lower case and without punctuation, the most trusted first. Whether an `expiry` column holds
# dates, days or years, and whether a `symbol` names a contract or a ticker, is decided by its cells.
_HEADINGS = {
    "strike": "strike strikeprice strikes exerciseprice strikepx strk optionstrike k implstrike",
    "expiry": "expiration expirationdate expiry expirydate expdate exdate expiredate expirdate expires expir "
    "expirydt optionexpiration expirydatetime expirationdatetime expirationtimestamp exp maturity maturitydate "
    "expirationtime expirytime texp timetoexpiry timetoexpiration "
    "timetomaturity ttm tte tau t tenor term",
    "days": "days dte dtm daystoexpiry daystoexpiration daystomaturity daystoexp expirydays maturitydays "
    "expirationdays expiryindays tenordays daysleft",
    "years": "years yearstoexpiry yearstoexpiration yearstomaturity expiryyears maturityyears yearfraction",
    "kind": "kind optiontype cpflag callput putcall callorput putorcall right optionright opttype optiontyp "
    "contracttype cp pc type iscall flag side",
    "bid": "bid bestbid bidprice bestbidprice bidpx pxbid",
    "ask": "ask bestoffer bestask offer askprice offerprice bestaskprice askpx pxask",
    "mid": "mid midprice midpoint mark markprice optionprice marketprice premium price settle settlement "
    "settlementprice settleprice settlepr",
    "last": "last lastprice lastsale lasttradeprice latest ltp close closeprice",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpliedvol bidimpliedvolatility bidvolatility",
    "ask_vol": "askvol askiv ivask volask askimpliedvol askimpliedvolatility askvolatility",
    "implied_vol": "impliedvol impliedvolatility implvolatility implvol impvol iv ivol midvol midiv ivmid "
    "markiv volatility sigma vol",
    "bid_normal_vol": "bidnormalvol normalvolbid bidbpvol",
    "ask_normal_vol": "asknormalvol normalvolask askbpvol",
    "normal_vol": "normalvol normalvolatility impliednormalvol normalimpliedvol normaliv bacheliervol bpvol "
    "basispointvol nvol normalvolbp normalvolbps volbp volbps",
    "delta": "delta calldelta",
    "put_delta": "putdelta",
    "symbol": "contractsymbol optionsymbol occsymbol occ osi osisymbol contractname contract instrumentname "
    "instrument symbol ticker option",
    "root": "root optionroot rootsymbol",
    "underlying": "underlying underlyingsymbol underlyingticker underlier actsymbol stocksymbol undersymbol",
    "identifier": "secid",
    "quote_time": "quotetime quotedatetime quotereadtime quotedate datadate tradedate valuationdate asof "
    "asofdate pricingdate snapshottime timestamp datetime date",
    "time_of_day": "timeofday time",
    "zone": "timezone tz",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "spot": "spot spotprice indexprice indexlevel underlyingprice underlyinglast underlyingclose stockprice "
    "stockpriceclose activeunderlyingprice underlyingvalue underlyingmid currentprice regularmarketprice s0 s",
    "spot_bid": "underlyingbid",
    "spot_ask": "underlyingask",
    "forward": "forward forwardprice forwardrate fwd f",
    "future": "future futures futureprice futuresprice futuressettle underlyingfuture",
    "discount": "discount discountfactor df",
    "rate": "rate riskfreerate interestrate zerorate r",
    "dividend": "dividendyield divyield q",
    "morning": "amsettlement",
    "exercise": "exercisestyle exercisetype exercise optionstyle style",
    "nonstandard": "ssflag nonstandard isnonstandard",
    "contract_size": "contractsize sharespercontract multiplier",
}
_ROLES = {
    heading: (role, rank) for role, text in _HEADINGS.items() for rank, heading in enumerate(text.split())
}
_SIDED = (*PRICES, "last", *VOLS, "symbol")
_SIDE = r"(calls?|puts?|c|p)"
_MAPPABLE = (
    *("root", "expiration", "expiry", "days", "strike", "kind", *PRICES, *VOLS, "symbol", "underlying"),
    *("quote_time", "last_trade", "spot", "forward", "discount", "rate", "dividend"),
    *("future", "exercise", "delta", *NORMAL_VOLS),
    *(f"{kind}_{role}" for kind in KINDS for role in (*PRICES, *VOLS)),
)
# A set of quotes is named by its time, as in bid_1545, and a zone by a word, as in timestamp_utc.
_QUOTE_SET = re.compile(rf"(.+?)((?:[01]\d|2[0-3])[0-5]\d|{AT_THE_CLOSE})")
_ZONE_SUFFIX = re.compile(r"(.+?)[\s_-](utc|gmt|[ecmp][sd]?t|ces?t)", re.IGNORECASE)
_POINTS = {"c": "c", "call": "c", "p": "p", "put": "p", "rr": "rr", "bf": "bf", "fly": "bf"}
_POINT = f"(?P<point>{'|'.join(_POINTS)})"
# Among the rows above a table, one that can give a strike is the header before any that cannot.
HAS_STRIKES = 1_000
# A word in a heading that is not understood, and the name that a message suggests for it.
_SUGGESTIONS = {
    "strike": "strike",
    "expir": "expiration",
    "matur": "expiration",
    "bid": "bid",
    "ask": "ask",
    "offer": "ask",
    "call": "kind",
    "date": "quote_time",
}


@dataclass(frozen=True)
class Column:
    """One heading that was understood."""

    position: int
    name: str
    role: str
    side: str | None = None  # "call" or "put" where the two stand side by side
    rank: int = 0  # lower is more trusted; negative if the caller named the column
    is_normal: bool = False  # holds normal vols

    @property
    def is_named(self) -> bool:
        return self.rank < 0

    @property
    def quote_set(self) -> str | None:
        """The time of day as four digits, or `AT_THE_CLOSE`, in a file that has quotes for several."""
        match = _QUOTE_SET.fullmatch(plain(self.name))
        return match[2] if match else None

    @property
    def qualifier(self) -> str:
        """What follows the name itself: the UTC of "Time (UTC)" or of "time_utc"."""
        match = re.fullmatch(r"(.+?)[(\[](.+)[)\]]", self.name) or _ZONE_SUFFIX.fullmatch(self.name)
        return match[2] if match else ""


def check_mapping(mapping: Mapping[str, str]) -> None:
    """Refuse a `columns=` whose keys are not ours."""
    for key, value in mapping.items():
        if key in _MAPPABLE:
            continue
        close = difflib.get_close_matches(str(key), _MAPPABLE, n=1)
        if value in _MAPPABLE:
            raise InputError(f'columns maps our name to the file\'s: write columns={{"{value}": "{key}"}}')
        advice = f"did you mean {close[0]!r}?" if close else f"the names are {', '.join(_MAPPABLE)}"
        raise InputError(f"columns has the unknown name {key!r}; {advice}")


def plain(heading: object) -> str:
    text = unicodedata.normalize("NFKC", str(heading)).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"\.\d$", "", text))  # pandas renames a second "Bid" to "Bid.1"


def smile_point(heading: str) -> str | None:
    """A heading such as "25D Put" or "RR 10" as "25p" or "10rr"."""
    text = plain(heading)
    if text in ("atm", "atmvol", "atmf"):
        return text.removesuffix("vol")
    match = re.fullmatch(rf"(?P<delta>\d\d?)(?:d|delta)?{_POINT}", text) or re.fullmatch(
        rf"{_POINT}(?P<delta>\d\d?)d?", text
    )
    return match["delta"] + _POINTS[match["point"]] if match else None


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> tuple[str, str | None, int] | None:
    """Role, side and rank of a heading such as "Strike", "Call Bid", "bid_p", "bid_1545" or "Ask (USD)"."""
    spellings = [plain(heading), plain(re.sub(r"\(.*\)|\[.*\]", "", heading))]
    spellings += [
        plain(m[1]) for m in (_QUOTE_SET.fullmatch(spellings[0]), _ZONE_SUFFIX.fullmatch(heading)) if m
    ]
    spellings.append(re.sub(r"^δ", "", spellings[0]))  # Δ|Delta
    for text in dict.fromkeys(spellings):
        if text in _ROLES:
            return _ROLES[text][0], None, _ROLES[text][1]
        if text in ("call", "calls", "put", "puts"):
            return "contract", text.removesuffix("s"), 0  # holds symbols or prices
        for pattern, order in ((f"{_SIDE}(.+)", (1, 2)), ("(ce|pe)(.+)", (1, 2)), (f"(.+?){_SIDE}", (2, 1))):
            if match := re.fullmatch(pattern, text):
                side, rest = match.group(*order)
                if rest in _ROLES and _ROLES[rest][0] in _SIDED:
                    return _ROLES[rest][0], "call" if side[0] == "c" else "put", _ROLES[rest][1]
    return ("smile_point", None, 0) if smile_point(heading) else None


def header_score(cells: Sequence[object], mapping: Mapping[str, str]) -> int:
    """How many cells of a row read as headings, and `HAS_STRIKES` more if one of several can give a strike."""
    texts = {cell: plain(cell) for cell in cells if isinstance(cell, str) and any(map(str.isalpha, cell))}
    texts |= {cell: plain(cell) for cell in cells if isinstance(cell, str) and cell in mapping.values()}
    own = {
        key: role
        for each in candidates(set(texts.values()))
        if each.marks
        for key, role in each.headings.items()
    }
    own |= {plain(name): role for role, name in mapping.items()}
    roles = [
        own.get(texts[cell]) or (meaning(cell) or ("",))[0]
        for cell in cells
        if isinstance(cell, str) and cell in texts
    ]
    count = sum(map(bool, roles))
    return count + HAS_STRIKES * (
        count > 1
        and bool({"strike", "symbol", "contract", "root", "delta", "put_delta", "smile_point"} & set(roles))
    )


def _column(position: int, name: str, role: str, side: str | None, rank: int) -> Column:
    if role in NORMAL_VOLS:
        return Column(position, name, VOLS[NORMAL_VOLS.index(role)], side, rank, is_normal=True)
    return Column(position, name, role, side, rank)


def identify(header: Sequence[object], mapping: Mapping[str, str], vendor: Vendor = GENERIC) -> list[Column]:
    """The understood columns, the most trusted first. A column the caller names has no other meaning."""
    names = ["" if cell is None else str(cell).strip() for cell in header]
    found = []
    for key, wanted in mapping.items():
        positions = [i for i, name in enumerate(names) if name == str(wanted)] or [
            i for i, name in enumerate(names) if name and plain(name) == plain(wanted)
        ]
        if not positions:
            raise InputError(f"columns names {wanted!r} for {key}, but the columns are {listing(names)}")
        side, _, rest = key.partition("_")
        role, kind = (rest, side) if side in KINDS else (key, None)
        found += [_column(i, names[i], role, kind, -1) for i in positions]
    taken = {column.position for column in found}
    for position, name in enumerate(names):
        own = vendor.headings.get(plain(name))
        usual = meaning(name) if own is None else (own, None, 0)
        if position not in taken and usual and usual[0]:
            found.append(_column(position, name, *usual))
    return sorted(found, key=lambda column: (column.rank, column.position))


def missing_columns(header: Sequence[object], wanted: Mapping[str, Sequence[str]]) -> InputError:
    """`wanted` has what was not found, in words, with the names that `columns` would give it."""
    suggested: dict[str, str] = {}
    for heading in (str(cell).strip() for cell in header if cell is not None):
        names = [
            name for word, name in _SUGGESTIONS.items() if re.search(rf"(?<![a-z]){word}", heading.lower())
        ]
        if names and meaning(heading) is None:
            suggested.setdefault(names[0], heading)
    example = {name: "NAME" for names in wanted.values() for name in names} | suggested
    pairs = ", ".join(f'"{name}": "{heading}"' for name, heading in example.items())
    alternative = ', or pass expiration="YYYY-MM-DD" for a file of one expiry' * any(
        "expiration" in names for names in wanted.values()
    )
    return InputError(
        f"found no {', and no '.join(wanted)} among the columns {listing(header, width=60)} "
        f"(an empty column does not count); name them, as in columns={{{pairs}}}{alternative}"
    )


def listing(names: Sequence[object], limit: int = 25, width: int = 40) -> str:
    """Names for a message, cut short if there are many."""
    shown = [repr(str(name)[:width]) for name in names if name is not None and str(name).strip()]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")
