"""`read_chain`: the steps from a file to a `Chain`, in order."""

import dataclasses
import datetime as dt
import os
import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._curve import Curve
from charlier._errors import AccuracyWarning, InputError
from charlier.market import screening, units, vols
from charlier.market.american import reading as american
from charlier.market.american import screening as american_screening
from charlier.market.american import vols as american_vols
from charlier.market.american.style import with_style
from charlier.market.chain import EXTRA_COLUMNS, QUOTE_COLUMNS, SLICE_COLUMNS, Chain
from charlier.market.columns import PRICES, VOLS, check_mapping
from charlier.market.forwards import find_curves, implied_spot
from charlier.market.hints import CashDividends, Hints
from charlier.market.ledger import Ledger
from charlier.market.options import LEVELS, Options, read_options
from charlier.market.parity import Line, find_pairs, fit_line
from charlier.market.source import load_table, source_name

# Each slice has a regression of its own. No market lists a tenth as many.
MAX_SLICES = 10_000
# A chain that was only taken to be European is in doubt if more than this share of it looks stale.
_MAX_STALE_SHARE = 0.2


def read_chain(
    path_or_dataframe: str | os.PathLike[str] | IO[Any] | pd.DataFrame | Mapping[str, Any],
    quote_time: dt.date | str | None = None,
    spot: float | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    rate: float | Curve | None = None,
    dividend: float | Curve | None = None,
    underlying: str | None = None,
    kind: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    strike_scale: float | None = None,
    premium_scale: float | str | None = None,
    sheet: str | None = None,
    exercise: str | None = None,
    cash_dividends: CashDividends | None = None,
    on_future: bool | None = None,
    expiration: dt.date | str | None = None,
    time_zone: dt.tzinfo | str | None = None,
    vol_type: str | None = None,
    delta_convention: str | None = None,
) -> Chain:
    """Read one day's option quotes, and find their forwards, discount factors and implied vols.

    The source is a table of prices or vols, as CSV, TSV, xlsx, JSON, Parquet or a DataFrame, of at most
    2,000,000 rows and 512 MiB. Most need no other argument; if one is needed, the error names it.

    Args:
        quote_time: when the quotes were made, in the exchange's time zone. A bare date means its close.
        spot: the level of the underlying.
        columns: our names mapped to the file's, such as `{"bid_vol": "Bid", "ask_vol": "Ask"}`.
        rate: a continuous rate or a `Curve`, in place of the discount factors that parity or the file gives.
        dividend: a continuous yield or a `Curve`, for forwards that have to be carried from the spot.
        underlying: the one to read from a file with several.
        kind: "call" or "put", for prices that do not say.
        date_order: "dmy" or "mdy", for dates such as 03/04/2026.
        decimal: "." or ",", for numbers such as 1,250.
        strike_scale: the factor that turns the file's strikes into true ones.
        premium_scale: the factor that turns premiums into the strike's currency, or "underlying".
        sheet: the worksheet to read from a workbook with several.
        exercise: "european" or "american", in place of what the file, the root or the quotes show.
        cash_dividends: amounts by ex-date or by years, such as `{"2026-03-20": 1.5}`. `{}` says there are none.
        on_future: whether each option is exercised into a future, not into a share or an index.
        expiration: the date of a file of one expiry that does not state it, or the one to keep of several.
        time_zone: of the times that state none or an unknown one, such as "America/Chicago".
        vol_type: "normal" if the file's vols are normal vols, or to get those of its prices; else "black".
        delta_convention: "forward", "spot", "forward_premium_adjusted" or "spot_premium_adjusted", for vols by delta.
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
        exercise=exercise,
        cash_dividends=cash_dividends,
        on_future=on_future,
        expiration=expiration,
        time_zone=time_zone,
        vol_type=vol_type,
        delta_convention=delta_convention,
    )
    check_mapping(hints.columns)
    ledger = Ledger()
    try:
        quotes, options = _read(path_or_dataframe, hints, ledger)
        quotes = _usable(quotes, options, hints, ledger)
        chain = _build(quotes, options, hints, ledger)
        if options.chosen_day is not None:
            chain = chain.select(expiration=options.chosen_day)
    except InputError as error:
        name = source_name(path_or_dataframe)
        raise InputError(f"{name}: {error}" if name else str(error)) from None
    for assumption in ledger.assumptions:
        warnings.warn(assumption, AccuracyWarning, stacklevel=2)
    return chain


def _read(source: object, hints: Hints, ledger: Ledger) -> tuple[pd.DataFrame, Options]:
    table = load_table(source, hints)
    for line, reason in table.malformed:
        ledger.record(line, reason)
    return read_options(table, hints, ledger)


def _number_slices(quotes: pd.DataFrame) -> pd.DataFrame:
    """Sort by expiry, root and strike, calls first, and number the slices in that order."""
    quotes = quotes.assign(slice=quotes.groupby(["expiry", "root"], observed=True).ngroup())
    if quotes["slice"].max() >= MAX_SLICES:
        raise InputError(
            f"there are {quotes['slice'].max() + 1:,} different expiries, and the limit is {MAX_SLICES:,}; "
            'if the wrong column was read, name the right one with columns={"expiration": "NAME"}'
        )
    return quotes.iloc[np.lexsort((-quotes["sign"], quotes["strike"], quotes["slice"]))]


def _usable(quotes: pd.DataFrame, options: Options, hints: Hints, ledger: Ledger) -> pd.DataFrame:
    """The quotes that can be judged without a forward and pass, in order, with all the columns of prices and vols."""
    quotes = screening.drop_repeated(quotes, ledger)
    if "ask" in quotes:
        bid = quotes["bid"].fillna(0.0)
        quotes = quotes.assign(bid=bid, mid=(bid + quotes["ask"]) / 2)
    quotes = quotes.assign(**{name: np.nan for name in (*PRICES, *VOLS) if name not in quotes})
    return _number_slices(units.convert_premiums(quotes, options.spot, hints, ledger))


def _fit_parity(quotes: pd.DataFrame, options: Options) -> dict[int, Line]:
    pairs = find_pairs(quotes, options.is_normal) if options.is_priced else {}
    return {index: fit_line(each) for index, each in pairs.items()}


def _slices(quotes: pd.DataFrame) -> pd.DataFrame:
    groups = quotes.groupby("slice")
    levels = {name: groups[name].median() if name in quotes else np.nan for name in LEVELS}
    return groups[["root", "expiration", "expiry"]].first().assign(**levels)


def _in_one_currency(
    quotes: pd.DataFrame, slices: pd.DataFrame, options: Options, hints: Hints, ledger: Ledger
) -> tuple[pd.DataFrame, dict[int, Line]]:
    """The quotes with strikes in the premiums' units, and each slice's line of put-call parity."""
    lines = _fit_parity(quotes, options)
    level = options.spot or (float(slices["forward"].median()) if slices["forward"].notna().any() else None)
    divisor = units.strike_divisor(
        quotes,
        lines,
        slices["expiry"].tolist(),
        None if options.is_normal else level,
        hints,
        options.exercise != "european",
    )
    if divisor == 1:
        return quotes, lines
    ledger.notes.append("the strikes are read as thousandths")
    quotes = quotes.assign(strike=quotes["strike"] / divisor)
    return quotes, _fit_parity(quotes, options)


def _on_forwards(
    quotes: pd.DataFrame, slices: pd.DataFrame, options: Options, ledger: Ledger
) -> pd.DataFrame:
    """The quotes that have a forward, with it. `unit` is the size against which an arbitrage is measured."""
    index = quotes["slice"].to_numpy()
    quotes = quotes.assign(**{name: slices[name].to_numpy()[index] for name in ("forward", "discount")})
    quotes = ledger.drop(
        quotes, quotes["forward"].isna(), "no forward: the {kind}'s expiry has no call and put pair to trust"
    )
    largest = quotes["strike"].abs().groupby(quotes["slice"]).transform("max") if options.is_normal else 0
    quotes = quotes.assign(unit=np.maximum(quotes["forward"].abs(), largest))
    if not options.is_priced:
        return vols.with_kinds(quotes)
    units.check_intrinsic(quotes)
    return screening.drop_one_sided(quotes, ledger)


def _build(quotes: pd.DataFrame, options: Options, hints: Hints, ledger: Ledger) -> Chain:
    slices = _slices(quotes)
    quotes, lines = _in_one_currency(quotes, slices, options, hints, ledger)
    was_unknown, options = options.exercise is None, with_style(quotes, slices, lines, options, hints, ledger)
    if options.exercise == "european":
        if was_unknown:  # early exercise is no longer an excuse for a steep line
            units.strike_divisor(quotes, lines, slices["expiry"].tolist(), None, hints, may_be_american=False)
        slices = find_curves(slices, lines, options, hints, ledger)
        quotes = _on_forwards(quotes, slices, options, ledger)
        count = len(quotes)
        quotes = screening.drop_stale(quotes, options.is_normal, ledger) if options.is_priced else quotes
        if was_unknown and hints.rate is None and (share := 1 - len(quotes) / count) > _MAX_STALE_SHARE:
            ledger.assumptions.append(
                f'{share:.0%} of the quotes are dropped as stale; if the options are American, pass exercise="american"'
            )
        return _chain(vols.complete(quotes, options.is_priced, options.is_normal), slices, options, ledger)
    slices, terms = american.find_market(slices, lines, options, hints, ledger)
    quotes = _on_forwards(quotes, slices, options, ledger)
    quotes = american_screening.drop_stale(quotes, slices, ledger) if options.is_priced else quotes
    quotes = american_vols.complete(quotes, terms, options.is_priced)
    return _chain(quotes, slices, dataclasses.replace(options, cash_dividends=terms.cash_dividends), ledger)


def _chain(quotes: pd.DataFrame, slices: pd.DataFrame, options: Options, ledger: Ledger) -> Chain:
    is_american = options.exercise == "american"
    slices = slices.assign(atm_vol=vols.at_the_money_vols(quotes, len(slices), "implied_vol"))
    slice_columns = [*SLICE_COLUMNS, *("spot", "dividend") * is_american]
    if options.is_normal:
        slices = slices.assign(atm_normal_vol=vols.at_the_money_vols(quotes, len(slices), "normal_vol"))
        slice_columns.append("atm_normal_vol")
    slices = slices.iloc[quotes["slice"].unique()]
    spot = options.spot
    if spot is None:
        ledger.notes.append(f"the spot is inferred from the first {'quotes' if is_american else 'forwards'}")
        spot = slices["spot"].iloc[0] if is_american else implied_spot(slices, options.is_carried)
    roots: Any = quotes["root"].array
    quotes = quotes.assign(
        root=_text(roots.categories, roots.codes), kind=_text(["put", "call"], quotes["sign"].to_numpy() > 0)
    )
    return Chain(
        quotes=quotes[[*QUOTE_COLUMNS, *(name for name in EXTRA_COLUMNS if name in quotes)]].reset_index(
            drop=True
        ),
        slices=slices[slice_columns].astype({"root": str, "forward_from": str}).reset_index(drop=True),
        dropped=ledger.dropped(),
        spot=float(spot),
        quote_time=options.quote_time,
        underlying=options.underlying,
        notes=(*ledger.notes, *ledger.assumptions),
        exercise="american" if is_american else "european",
        cash_dividends=options.cash_dividends or (),
        is_carried=options.is_carried,
    )


def _text(names: Any, codes: NDArray[Any]) -> Any:
    """The names with these codes, in pandas' own type for text."""
    return pd.Index(names).astype(str).array.take(codes.astype(np.intp))
