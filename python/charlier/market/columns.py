"""Column names: which of a file's headings means what."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from charlier._errors import InputError

KINDS = ("call", "put")
PRICES = ("bid", "ask", "mid")
VOLS = ("bid_vol", "ask_vol", "implied_vol")

# Headings in lower case and without punctuation, the most trusted first. Whether an `expiry` column holds
# dates, days or years, and whether a `symbol` names a contract or a ticker, is decided by its cells.
_HEADINGS = {
    "strike": "strike strikeprice strikes exerciseprice strikepx strk k",
    "expiry": "expiration expirationdate expiry expirydate expdate exdate expiredate expirdate expires expir "
    "expirydt exp maturity maturitydate expirationtime expirytime texp timetoexpiry timetoexpiration "
    "timetomaturity ttm tte tau t tenor term",
    "days": "days dte dtm daystoexpiry daystoexpiration daystomaturity daystoexp expirydays maturitydays "
    "expirationdays expiryindays tenordays daysleft",
    "years": "years yearstoexpiry yearstoexpiration yearstomaturity expiryyears maturityyears yearfraction",
    "kind": "kind optiontype cpflag callput putcall callorput putorcall right optionright opttype optiontyp "
    "contracttype cp pc type iscall flag side",
    "bid": "bid bestbid bidprice bestbidprice bidpx pxbid bideod bid1545",
    "ask": "ask bestoffer bestask offer askprice offerprice bestaskprice askpx pxask askeod ask1545",
    "mid": "mid midprice midpoint mark markprice optionprice marketprice premium price settle settlement "
    "settlementprice settleprice",
    "last": "last lastprice lastsale ltp close closeprice",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpliedvol bidimpliedvolatility bidvolatility",
    "ask_vol": "askvol askiv ivask volask askimpliedvol askimpliedvolatility askvolatility",
    "implied_vol": "impliedvol impliedvolatility implvolatility implvol impvol iv ivol midvol midiv ivmid "
    "markiv volatility sigma vol",
    "symbol": "contractsymbol optionsymbol occsymbol occ osi osisymbol contractname contract instrumentname "
    "instrument symbol ticker option",
    "root": "root optionroot rootsymbol",
    "underlying": "underlying underlyingsymbol underlyingticker underlier actsymbol secid",
    "quote_time": "quotetime quotedatetime quotereadtime quotedate datadate tradedate valuationdate asof "
    "asofdate pricingdate snapshottime timestamp datetime date",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "spot": "spot spotprice underlyingprice underlyinglast underlyingclose stockprice indexprice "
    "indexlevel s0 s",
    "forward": "forward forwardprice fwd future futures futureprice futuresprice f",
    "discount": "discount discountfactor df",
    "rate": "rate riskfreerate interestrate zerorate r",
    "dividend": "dividendyield divyield q",
    "morning": "amsettlement",
}
_ROLES = {
    heading: (role, rank) for role, text in _HEADINGS.items() for rank, heading in enumerate(text.split())
}
_SIDED = (*PRICES, "last", *VOLS, "symbol")
_SIDE = r"(calls?|puts?|c|p)"
_MAPPABLE = (
    *("root", "expiration", "expiry", "days", "strike", "kind", *PRICES, *VOLS, "symbol", "underlying"),
    *("quote_time", "last_trade", "spot", "forward", "discount", "rate", "dividend"),
    *(f"{kind}_{role}" for kind in KINDS for role in (*PRICES, *VOLS)),
)


@dataclass(frozen=True)
class Column:
    """One heading that was understood."""

    position: int
    name: str
    role: str
    side: str | None = None  # "call" or "put" where the two stand side by side
    rank: int = 0  # lower is more trusted; negative if the caller named the column

    @property
    def is_named(self) -> bool:
        return self.rank < 0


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


def _plain(heading: object) -> str:
    text = unicodedata.normalize("NFKC", str(heading)).casefold()
    return re.sub(r"[\W_]+", "", re.sub(r"\.\d$", "", text))  # pandas renames a second "Bid" to "Bid.1"


def _meaning(heading: object) -> tuple[str, str | None, int] | None:
    """Role, side and rank of a heading such as "Strike", "Call Bid", "bid_p" or "Ask (USD)"."""
    for text in (_plain(heading), _plain(re.sub(r"\(.*\)|\[.*\]", "", str(heading)))):
        if text in _ROLES:
            return _ROLES[text][0], None, _ROLES[text][1]
        if text in ("call", "calls", "put", "puts"):
            return "contract", text.removesuffix("s"), 0  # holds symbols or prices
        for pattern, order in ((f"{_SIDE}(.+)", (1, 2)), (f"(.+?){_SIDE}", (2, 1))):
            if match := re.fullmatch(pattern, text):
                side, rest = match.group(*order)
                if rest in _ROLES and _ROLES[rest][0] in _SIDED:
                    return _ROLES[rest][0], "call" if side[0] == "c" else "put", _ROLES[rest][1]
    return None


def header_score(cells: Sequence[object], mapping: Mapping[str, str]) -> int:
    """How many cells of a row read as headings; 0 unless one of them can give a strike."""
    named = {_plain(name): role for role, name in mapping.items()}
    texts = [cell for cell in cells if isinstance(cell, str) and cell.strip()]
    roles = [named.get(_plain(text)) or (_meaning(text) or ("",))[0] for text in texts]
    if not {"strike", "symbol", "contract"} & set(roles):
        return 0
    return sum(map(bool, roles))


def identify(header: Sequence[object], mapping: Mapping[str, str]) -> list[Column]:
    """The understood columns, the most trusted first. A column the caller names has no other meaning."""
    names = ["" if cell is None else str(cell).strip() for cell in header]
    found = []
    for key, wanted in mapping.items():
        positions = [i for i, name in enumerate(names) if name == str(wanted)] or [
            i for i, name in enumerate(names) if name and _plain(name) == _plain(wanted)
        ]
        if not positions:
            raise InputError(f"columns names {wanted!r} for {key}, but the columns are {listing(names)}")
        side, _, rest = key.partition("_")
        role, kind = (rest, side) if side in KINDS else (key, None)
        found += [Column(i, names[i], role, kind, rank=-1) for i in positions]
    taken = {column.position for column in found}
    for position, name in enumerate(names):
        if position not in taken and (meaning := _meaning(name)):
            found.append(Column(position, name, *meaning))
    return sorted(found, key=lambda column: (column.rank, column.position))


def listing(names: Sequence[object], limit: int = 25) -> str:
    """Names for a message, cut short if there are many."""
    shown = [repr(str(name)[:40]) for name in names if name is not None and str(name).strip()]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")
