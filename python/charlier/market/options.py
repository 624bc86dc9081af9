"""A table's rows to options on one underlying on one day."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market import exchange
from charlier.market.columns import listing
from charlier.market.hints import Hints
from charlier.market.layout import Layout, describe
from charlier.market.ledger import Ledger
from charlier.market.preamble import read_preamble
from charlier.market.source import Table
from charlier.market.timing import Clock

# Spots in one file that differ by more than this factor belong to different underlyings.
_MAX_SPOT_RANGE = 1.5
# The range is taken between these quantiles, so that a few mistyped spots do not count.
_SPOT_QUANTILES = [0.02, 0.98]


@dataclass(frozen=True)
class Options:
    quotes: pd.DataFrame
    quote_time: dt.datetime | None
    underlying: str
    spot: float | None


def _roots(layout: Layout) -> NDArray[np.object_]:
    roots = layout.labels("root")
    if roots is None and layout.contracts is not None:
        roots = layout.contracts.root
    if roots is None:
        roots = layout.labels("ticker")
    if roots is None and any(column.name.lower() != "secid" for column in layout.find("underlying")):
        roots = layout.labels("underlying")
    return np.full(len(layout.table.lines), "", dtype=object) if roots is None else roots


def _one_underlying(quotes: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, str]:
    family = quotes["family"].map({name: exchange.underlying_of(name) for name in quotes["family"].unique()})
    names = [name for name in family[quotes["problem"] == ""].value_counts().index if name]
    wanted = layout.hints.underlying
    if wanted is not None and names:
        chosen = exchange.underlying_of(exchange.ticker(wanted))
        if chosen not in names:
            raise InputError(f"underlying must be one of {listing(names)}, got {wanted!r}")
        quotes = layout.ledger.drop(
            quotes, (family != chosen) & (family != ""), "other underlying: {}", "family"
        )
        return quotes, chosen
    if len(names) > 1:
        raise InputError(
            f"the quotes are on {len(names)} underlyings, {listing(names, 8)}; "
            f'choose one, as in underlying="{names[0]}"'
        )
    return quotes, str(names[0]) if names else exchange.ticker(wanted or "")


def _spot(quotes: pd.DataFrame) -> float | None:
    spots = quotes["spot"].dropna()
    if spots.empty:
        return None
    least, most = spots.quantile(_SPOT_QUANTILES)
    if most > _MAX_SPOT_RANGE * least:
        raise InputError(
            f"the spot runs from {least:g} to {most:g}, as if there were two underlyings; "
            'name the column that tells them apart with columns={"underlying": "NAME"} '
            "and choose one with underlying=, or pass spot="
        )
    return float(spots.median())


def read_options(table: Table, hints: Hints, ledger: Ledger) -> Options:
    """Quotes as the file states them. A row that cannot be read has the reason under `problem`."""
    layout = Layout(table, hints, ledger)
    preamble = read_preamble(table.preamble, layout.is_cboe, layout.numbers)
    roots, strikes = _roots(layout), layout.strikes() * (hints.strike_scale or 1.0)
    timing = Clock(layout, preamble).read(roots)
    family = layout.labels("underlying", "ticker")
    problem = np.full(len(table.lines), "", dtype=object)
    for is_bad, roles in (
        (~(strikes > 0), ("strike", "symbol")),
        (np.isnan(timing.expiry), ("expiration", "expiry", "days", "years", "symbol")),
    ):
        column = next(column for role in roles for column in layout.find(role))
        describe(problem, is_bad, column.name, layout.cells(column))
    levels = {role: layout.values(role) for role in ("spot", "forward", "discount")}
    texts = {"root": roots, "family": roots if family is None else family, "problem": problem}
    rows = pd.DataFrame(
        {
            "line": table.lines,
            "strike": strikes,
            **{name: pd.Series(values, dtype=object) for name, values in texts.items()},
            **{name: getattr(timing, name) for name in ("expiration", "expiry", "stamp", "last_trade")},
            **{role: np.where(values > 0, values, np.nan) for role, values in levels.items()},
            **{role: layout.values(role) for role in ("rate", "dividend")},
            "is_other_day": timing.is_other_day,
        }
    )
    quotes = layout.stack(rows)
    quotes = ledger.drop(quotes, quotes["is_other_day"], "other day: quoted {:%Y-%m-%d}", "stamp")
    quotes, underlying = _one_underlying(quotes, layout)
    spot = hints.spot or _spot(quotes) or preamble.spot
    return Options(quotes.drop(columns=["family", "is_other_day"]), timing.quote_time, underlying, spot)
