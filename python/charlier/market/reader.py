"""`read_chain`: the steps from a file to a `Chain`, in order."""

import datetime as dt
import os
import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pandas as pd

from charlier._errors import AccuracyWarning, InputError
from charlier.market import exchange, screening, units, vols
from charlier.market.chain import QUOTE_COLUMNS, SLICE_COLUMNS, Chain
from charlier.market.columns import PRICES, VOLS, check_mapping
from charlier.market.forwards import find_forwards, implied_spot
from charlier.market.hints import Hints
from charlier.market.ledger import Ledger
from charlier.market.options import Options, read_options
from charlier.market.parity import Line, find_pairs, fit_line
from charlier.market.source import load_table, source_name

# Each slice has a regression of its own. No market lists a tenth as many.
MAX_SLICES = 10_000


def read_chain(
    path_or_dataframe: str | os.PathLike[str] | IO[Any] | pd.DataFrame | Mapping[str, Any],
    quote_time: dt.date | str | None = None,
    spot: float | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    rate: float | None = None,
    dividend: float | None = None,
    underlying: str | None = None,
    kind: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    strike_scale: float | None = None,
    premium_scale: float | str | None = None,
    sheet: str | None = None,
) -> Chain:
    """Read one day's European option quotes, and find their forwards, discount factors and implied vols.

    The source is a CBOE download, a CSV, TSV or xlsx table of prices or vols, or a DataFrame, of at most
    2,000,000 rows and 512 MiB. Most need no other argument; if one is needed, the error names it.

    Args:
        quote_time: when the quotes were made, in the exchange's time zone. A bare date means its close.
        spot: the level of the underlying.
        columns: our names mapped to the file's, such as `{"bid_vol": "Bid", "ask_vol": "Ask"}`.
        rate: a continuous rate, in place of the discount factors that parity or the file gives.
        dividend: a continuous yield, for forwards that have to be carried from the spot.
        underlying: the one to read from a file with several.
        kind: "call" or "put", for prices that do not say.
        date_order: "dmy" or "mdy", for dates such as 03/04/2026.
        decimal: "." or ",", for numbers such as 1,250.
        strike_scale: the factor that turns the file's strikes into true ones.
        premium_scale: the factor that turns premiums into the strike's currency, or "underlying".
        sheet: the worksheet to read from a workbook with several.
    """
    hints = Hints(
        quote_time=quote_time,
        spot=spot,
        columns={} if columns is None else columns,
        rate=rate,
        dividend=dividend,
        underlying=underlying,
        kind=kind,
        date_order=date_order,
        decimal=decimal,
        strike_scale=strike_scale,
        premium_scale=premium_scale,
        sheet=sheet,
    )
    check_mapping(hints.columns)
    ledger = Ledger()
    try:
        chain = _build(_read(path_or_dataframe, hints, ledger), hints, ledger)
    except InputError as error:
        name = source_name(path_or_dataframe)
        raise InputError(f"{name}: {error}" if name else str(error)) from None
    for assumption in ledger.assumptions:
        warnings.warn(assumption, AccuracyWarning, stacklevel=2)
    return chain


def _read(source: object, hints: Hints, ledger: Ledger) -> Options:
    table = load_table(source, hints)
    for line, reason in table.malformed:
        ledger.record(line, reason)
    return read_options(table, hints, ledger)


def _number_slices(quotes: pd.DataFrame) -> pd.DataFrame:
    """Sort by expiry, root and strike, calls first, and number the slices in that order."""
    quotes = quotes.assign(slice=quotes.groupby(["expiry", "root"]).ngroup())
    if quotes["slice"].max() >= MAX_SLICES:
        raise InputError(
            f"there are {quotes['slice'].max() + 1:,} different expiries, and the limit is {MAX_SLICES:,}; "
            'if the wrong column was read, name the right one with columns={"expiration": "NAME"}'
        )
    return quotes.iloc[np.lexsort((-quotes["sign"], quotes["strike"], quotes["slice"]))]


def _fit_parity(quotes: pd.DataFrame, is_priced: bool) -> dict[int, Line]:
    return {index: fit_line(pairs) for index, pairs in find_pairs(quotes).items()} if is_priced else {}


def _slices(quotes: pd.DataFrame) -> pd.DataFrame:
    groups = quotes.groupby("slice")
    levels = groups[["forward", "discount", "rate", "dividend"]].median()
    return groups[["root", "expiration", "expiry"]].first().join(levels)


def _build(options: Options, hints: Hints, ledger: Ledger) -> Chain:
    quotes = screening.drop_repeated(screening.drop_unusable(options.quotes, ledger), ledger)
    is_priced = any(name in quotes for name in PRICES)
    is_carried = options.underlying not in exchange.UNTRADED
    if "ask" in quotes:
        bid = quotes["bid"].fillna(0.0)
        quotes = quotes.assign(bid=bid, mid=(bid + quotes["ask"]) / 2)
    quotes = quotes.assign(**{name: np.nan for name in (*PRICES, *VOLS) if name not in quotes})
    quotes = _number_slices(units.convert_premiums(quotes, options.spot, hints, ledger))

    slices = _slices(quotes).assign(is_priced=is_priced)
    lines = _fit_parity(quotes, is_priced)
    level = options.spot or (float(slices["forward"].median()) if slices["forward"].notna().any() else None)
    divisor = units.strike_divisor(quotes, lines, slices["expiry"].tolist(), level, hints)
    if divisor != 1:
        ledger.notes.append("the strikes are read as thousandths")
        quotes = quotes.assign(strike=quotes["strike"] / divisor)
        lines = _fit_parity(quotes, is_priced)
    forward, discount = find_forwards(slices, lines, options.spot, is_carried, hints, ledger)
    quotes = quotes.assign(forward=forward[quotes["slice"]], discount=discount[quotes["slice"]])
    quotes = ledger.drop(
        quotes, quotes["forward"].isna(), "no forward: the {kind}'s expiry has no call and put pair"
    )

    if is_priced:
        units.check_intrinsic(quotes)
        quotes = screening.drop_stale(quotes, ledger)
    quotes = vols.complete(quotes, is_priced)
    atm_vol = vols.at_the_money_vols(quotes, len(slices))
    slices = slices.assign(forward=forward, discount=discount, atm_vol=atm_vol).iloc[quotes["slice"].unique()]
    if options.spot is None:
        ledger.notes.append("the spot is inferred from the first forwards")
    return Chain(
        quotes=quotes[QUOTE_COLUMNS].astype({"root": str, "kind": str}).reset_index(drop=True),
        slices=slices[SLICE_COLUMNS].astype({"root": str}).reset_index(drop=True),
        dropped=ledger.dropped(),
        spot=float(options.spot or implied_spot(slices, is_carried)),
        quote_time=options.quote_time,
        underlying=options.underlying,
        notes=(*ledger.notes, *ledger.assumptions),
    )
