"""A table's rows to options on one underlying on one day."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market import delta_grid, deltas, screening, units
from charlier.market.cells import Cells
from charlier.market.exchange import Exchange
from charlier.market.hints import Hints
from charlier.market.identity import exercise_style, identify
from charlier.market.layout import Layout
from charlier.market.ledger import Ledger, Problems
from charlier.market.numbers import NumberReader
from charlier.market.parity import Floats
from charlier.market.remarks import read_remarks
from charlier.market.table import Table
from charlier.market.timing import Clock, Timing

# What a file may say of the market. The quotes have a column for each that it does.
LEVELS = ("spot", "forward", "discount", "rate", "dividend")
# Spots in one file that differ by more than this factor belong to different underlyings.
_MAX_SPOT_RANGE = 1.5
# The range is taken between these quantiles, so that a few mistyped spots do not count.
_SPOT_QUANTILES = [0.02, 0.98]
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Options:
    """What all the quotes of a file have in common. `None` stands for what neither it nor the caller says."""

    quote_time: dt.datetime | None
    underlying: str
    exchange: Exchange
    spot: float | None
    exercise: str | None
    on_future: bool | None
    lists_futures: bool  # a column is headed so
    cash_dividends: tuple[tuple[float, float], ...] | None
    is_priced: bool  # the file has prices, not vols
    is_normal: bool  # strikes and forwards may have any sign, and the vols are normal ones
    can_be_held: bool  # so that a forward is the spot and its carry
    chosen_day: dt.date | None  # the one expiration to keep

    @property
    def is_carried(self) -> bool:
        return self.can_be_held and not self.is_normal and not self.on_future


def _spot(quotes: pd.DataFrame, is_one_level: bool) -> float | None:
    if "spot" not in quotes or (spots := quotes["spot"].dropna()).empty:
        return None
    least, most = spots.quantile(_SPOT_QUANTILES)
    if is_one_level and most > _MAX_SPOT_RANGE * least:
        raise InputError(
            f"the spot runs from {least:g} to {most:g}, as if there were two underlyings; "
            'name the column that tells them apart with columns={"underlying": "NAME"} '
            "and choose one with underlying=, or pass spot="
        )
    return float(spots.median())


def _levels(layout: Layout) -> dict[str, Floats]:
    roles = {name: (name, "future") if name == "forward" else (name,) for name in LEVELS}
    levels = {name: layout.values(*each) for name, each in roles.items() if layout.find(*each)}
    # CBOE writes zeros for an index whose level it may not pass on.
    spots = [layout.numbers.read(layout.cells(column)).values for column in layout.find("spot")]
    if layout.find("spot_bid") and layout.find("spot_ask"):
        bid, ask = layout.values("spot_bid"), layout.values("spot_ask")
        spots.append(np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan))
    usable = [each for each in spots if (each > 0).any()]
    return levels | ({"spot": usable[0]} if usable else {})


def _is_normal(layout: Layout, forwards: Floats | None) -> bool:
    """One negative strike may be a slip. Several, or forwards below zero, rule out Black's model."""
    vols, given = layout.vol_column, layout.hints.vol_type
    if vols is not None and vols.is_normal:
        if given == "black":
            raise InputError(
                f'the column {vols.name!r} holds normal vols; if not, pass columns={{"implied_vol": "{vols.name}"}}'
            )
        return True
    negative = np.unique(layout.strikes[layout.strikes < 0])
    # OptionMetrics writes -99.99 for a forward that it does not have.
    is_below_zero = negative.size > 1 or (negative.size > 0 and forwards is not None and (forwards < 0).any())
    if given is not None or not is_below_zero:
        return given == "normal"
    if vols is not None:
        raise InputError(
            f"a Black vol needs a positive strike, and there is one of {negative[0]:g}; "
            f'if the vols under {vols.name!r} are normal vols, pass vol_type="normal"'
        )
    layout.ledger.notes.append("some strikes are negative, so the vols that fits use are normal vols")
    return True


def _ages(timing: Timing) -> dict[str, Floats]:
    """`lateness` ranks a contract's quotes: the last before the quote time is best, and then the first after it."""
    now = np.datetime64(timing.quote_time or "NaT", "s")
    age = (now - timing.stamp) / _DAY
    return {"lateness": np.where(age >= 0, age, 1 - age), "idle_days": (now - timing.last_trade) / _DAY}


def read_options(table: Table, hints: Hints, ledger: Ledger) -> tuple[pd.DataFrame, Options]:
    """Quotes as the file states them, less those that cannot be read or belong to another chain."""
    table = delta_grid.by_row(table, NumberReader(table, hints.decimal), ledger)
    layout = Layout(table, hints, ledger)
    remarks = read_remarks(table, layout.numbers)
    layout.check_complete(has_expiration=hints.expiration is not None or remarks.expiration is not None)
    levels = _levels(layout)
    is_normal, vols = _is_normal(layout, levels.get("forward")), layout.vol_column
    if layout.is_by_delta and (vols is None or is_normal):
        raise InputError(
            "there are deltas and no strikes, and only Black vols can be read by delta; "
            "name a column of those or of strikes with columns="
        )
    contract = {"strike": layout.strikes * (hints.strike_scale or 1.0)}
    contract |= {"delta": deltas.read_deltas(layout)} if layout.is_by_delta else {}
    if layout.is_by_delta:
        is_readable, roles = ~np.isnan(contract["delta"]), ("delta", "put_delta")
    else:
        is_readable, roles = contract["strike"] > (-np.inf if is_normal else 0), ("strike", "symbol")

    problems = Problems(np.zeros(len(table.lines), dtype=np.int32), ledger)
    identity = identify(layout, remarks.underlying, is_readable, problems)
    exercise = exercise_style(layout, identity, problems)
    clock = Clock(layout, remarks, identity)
    timing = clock.read()
    problems.add(
        timing.is_other_day,
        "other day: quoted {:%Y-%m-%d}",
        Cells(pd.array(timing.stamp.astype("datetime64[D]").astype("datetime64[s]"))),
    )
    for is_bad, bad_roles in (
        (~is_readable, roles),
        (np.isnan(timing.expiry), ("expiration", "expiry", "days", "years", "symbol")),
    ):
        for column in [column for role in bad_roles for column in layout.find(role)][:1]:
            problems.describe(is_bad, column.name, layout.cells(column))
    problems.add(np.isnan(timing.expiry), "unreadable: the expiration is more than a century away")

    signed = ("rate", "dividend", *("spot", "forward") * is_normal)
    rows = {
        "line": table.lines,
        "root": identity.roots,
        "problem": problems.codes,
        **contract,
        "expiration": timing.expiration,
        "expiry": timing.expiry,
        **_ages(timing),
        **{
            name: each if name in signed else np.where(each > 0, each, np.nan)
            for name, each in levels.items()
        },
    }
    quotes = ledger.drop_problems(layout.stack(pd.DataFrame(rows, copy=False)))
    if vols is not None:
        quotes = units.convert_vols(quotes, vols, is_normal, ledger)
    quotes = screening.drop_unusable(quotes, ledger)
    on_future = True if hints.on_future is None and identity.has_several_futures else hints.on_future
    spot = (
        hints.spot if hints.spot is not None else _spot(quotes, not (is_normal or on_future)) or remarks.spot
    )
    if layout.is_by_delta:
        quotes = deltas.with_strikes(quotes, spot, hints, ledger)
    return quotes, Options(
        quote_time=timing.quote_time,
        underlying=identity.underlying,
        exchange=identity.exchange,
        spot=spot,
        exercise=exercise,
        on_future=on_future,
        lists_futures=bool(layout.find("future")),
        cash_dividends=clock.cash_dividends(timing.quote_time),
        is_priced=vols is None,
        is_normal=is_normal,
        can_be_held=identity.index is None or identity.index.is_carried,
        chosen_day=timing.chosen_day,
    )
