"""What is peculiar to each vendor's files. A new layout is a new entry here.

A layout whose headings all have their usual meanings, as those of yfinance and OptionMetrics do, needs none.
"""

import datetime as dt
import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from charlier.market.exchange import COINS, INDIA, Exchange


@dataclass(frozen=True)
class Vendor:
    """Headings are in lower case and without punctuation. Patterns ignore case, and see the file as lines of cells
    with tabs between them."""

    name: str
    marks: tuple[str, ...] = ()
    """Headings that all its files have."""
    signature: str = ""
    """A pattern that all its files have, in the first rows or in the lines around the table."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The role of each heading that is unusual or has an unusual meaning; "" for one to pass over."""
    stamp: str = ""
    """A pattern for the quote time, in the lines around the table."""
    spot: str = ""
    """Likewise for the spot."""
    stamp_order: str | None = None
    """Of day and month in that stamp."""
    is_download_time: bool = False
    """Its time says when the file was saved, which may be long after the last quote."""
    zone: dt.tzinfo | None = None
    """Of quote times that state none, if it is not the exchange's."""
    file_name: str = ""
    """A pattern for the name it gives a file, with the groups `underlying` and `expiration`."""
    exchange: Exchange | None = None


GENERIC = Vendor("")
VENDORS = (
    Vendor(
        "CBOE",
        marks=("calls", "puts"),
        signature=r"\d{6}[CP]\d{8}|\([A-Z]+\d{4,5}[A-X]\d",
        stamp=r"^(?:date:|(?=.*@))(.*?)(?:\tbid.*)?$",
        spot=r"\t(?:last:\s*)?(\d[^\t\n]*).*\n(?:date:|.*@)",
        is_download_time=True,
    ),
    Vendor(
        "CBOE's JSON",
        marks=("option", "currentprice", "timestamp"),
        is_download_time=True,
        zone=dt.UTC,
    ),
    Vendor(
        "NSE",
        marks=("oi", "chnginoi", "ltp"),
        file_name=r"option-chain-ED-(?P<underlying>.+)-(?P<expiration>\d\d-[a-z]{3}-\d{4})",
        exchange=INDIA,
    ),
    Vendor("NSE's JSON", marks=("strikeprice", "changeinopeninterest", "underlyingvalue"), exchange=INDIA),
    Vendor(
        "NSE's daily report",
        marks=("tckrsymb", "xprydt", "strkpric"),
        headings={
            "tckrsymb": "underlying",
            "traddt": "quote_time",
            "xprydt": "expiration",
            "strkpric": "strike",
            "optntp": "kind",
            "sttlmpric": "mid",
            "undrlygpric": "spot",
        },
        exchange=INDIA,
    ),
    Vendor(
        "Barchart",
        signature=r"barchart\.com",
        headings={"price": "spot", "premium": "", "time": "", "lasttrade": ""},
        stamp_order="mdy",
        file_name=r"\$?(?P<underlying>[a-z.]+)-.*exp-(?P<expiration>\d{4}-\d\d-\d\d)",
    ),
    Vendor(
        "Deribit",
        signature=r"\b[A-Z_]+-\d{1,2}[A-Z]{3}\d\d-[\d.D]+-[CP]\b",
        headings={
            "underlyingprice": "forward",
            "estimateddeliveryprice": "spot",
            "underlyingindex": "",
            "creationtimestamp": "quote_time",
            "interestrate": "",
        },
        zone=dt.UTC,
        exchange=COINS,
    ),
)


def candidates(headings: Set[str]) -> list[Vendor]:
    """The vendors whose file may have these headings."""
    return [vendor for vendor in VENDORS if headings >= set(vendor.marks)]


def recognise(headings: Set[str], text: str) -> Vendor:
    return next((each for each in candidates(headings) if re.search(each.signature, text, re.I)), GENERIC)
