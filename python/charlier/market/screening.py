"""Quotes that cannot be used: expired, empty, crossed, repeated and stale."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.ledger import Ledger
from charlier.market.parity import Floats

CONTRACT = ["root", "expiry", "strike", "sign"]
OUTSIDE_BOUNDS = "stale: the {kind} at {:g} is outside its no-arbitrage bounds"
AGAINST_NEIGHBOURS = "stale: the {kind} at {:g} is an arbitrage against its neighbours"

# If more of the contracts than this have two different quotes, the file holds two chains.
_MAX_CONFLICTING_SHARE = 0.25
# So few may be slips, whatever their share of a small file.
_MIN_CONFLICTS = 5
# An arbitrage counts beyond this share of the forward, which allows for the forward's own error.
_MARGIN = 3e-4
# Prices without a spread are rounded or are not simultaneous, and get more room.
_MARGIN_WITHOUT_SPREAD = 2e-3
# Each quote is compared with this many neighbours on either side.
_NEIGHBOURS = 12
# The widths of the butterflies, in quotes. Wide ones catch a run of stale quotes that agree with each other.
_BUTTERFLY_WINGS = (1, 2, 3, 5, 8)
# After this many rounds of removing the worst offenders, all that still conflict go.
_MAX_ROUNDS = 30
# Tie-breaks between quotes with as many conflicts. Together they are worth less than one conflict, and being in the
# money outweighs any age.
_IN_THE_MONEY_WEIGHT, _AGE_WEIGHT = 0.5, 0.25


def drop_unusable(quotes: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """The checks that look at one quote at a time."""
    quotes = ledger.drop(quotes, quotes["expiry"] <= 0, "expired: the {kind} settled by the quote time")
    bid, ask, single = ("bid", "ask", "mid")
    if "ask_vol" in quotes or "implied_vol" in quotes:
        bid, ask, single = ("bid_vol", "ask_vol", "implied_vol")
    if ask not in quotes:
        what = "price" if single == "mid" else "vol"
        quotes = ledger.drop(quotes, quotes[single] < 0, f"negative: the {{kind}}'s {what} is {{:g}}", single)
        return ledger.drop(quotes, ~(quotes[single] > 0), f"empty: the {{kind}} has no {what}")
    is_negative = (quotes[bid] < 0) | (quotes[ask] < 0)
    quotes = ledger.drop(quotes, is_negative, "negative: the {kind} is bid {:g}, ask {:g}", bid, ask)
    quotes = ledger.drop(quotes, ~(quotes[ask] > 0), "empty: the {kind} has no ask")
    is_crossed = quotes[bid] > quotes[ask]
    return ledger.drop(quotes, is_crossed, "crossed: the {kind}'s bid {:g} is above its ask {:g}", bid, ask)


def drop_repeated(quotes: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Keep one quote a contract: the latest by the quote time if the rows are stamped, else the first."""
    if not quotes.duplicated(CONTRACT).any():
        return quotes
    quotes = quotes.sort_values(["lateness", "line"])
    is_repeated = quotes.duplicated(CONTRACT)
    values = [name for name in ("bid", "ask", "mid", "bid_vol", "ask_vol", "implied_vol") if name in quotes]
    differs = ~quotes.duplicated([*CONTRACT, *values]) & quotes.duplicated([*CONTRACT, "lateness"])
    quotes = quotes.assign(
        kept=quotes.groupby(CONTRACT, dropna=False, observed=True)["line"].transform("first")
    )
    if differs.sum() > max(_MAX_CONFLICTING_SHARE * (~is_repeated).sum(), _MIN_CONFLICTS):
        line, kept = quotes.loc[differs, ["line", "kept"]].iloc[0]
        raise InputError(
            f"{differs.sum():,} options have two different quotes (lines {kept} and {line}, for one); "
            'name the column that tells them apart, as in columns={"root": "NAME"}, '
            'or likewise "underlying", "kind" or "quote_time"'
        )
    return ledger.drop(quotes, is_repeated, "repeated: the {kind} of line {} is kept", "kept")


def drop_one_sided(quotes: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Half the ask may stand for a worthless option's price, but not for one with intrinsic value."""
    is_one_sided = (quotes["bid"] == 0) & (quotes["sign"] * (quotes["forward"] - quotes["strike"]) > 0)
    return ledger.drop(quotes, is_one_sided, "empty: the {kind} is in the money and has no bid")


def widened(quotes: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each quote's bid and ask, with the margin that an arbitrage must exceed."""
    margin = np.where(quotes["ask"] > quotes["bid"], _MARGIN, _MARGIN_WITHOUT_SPREAD) / 2
    margin *= (quotes["unit"] * quotes["discount"]).to_numpy()
    bid, ask = (quotes[name].fillna(quotes["mid"]).to_numpy() for name in ("bid", "ask"))
    return bid - margin, ask + margin


def drop_stale(quotes: pd.DataFrame, is_normal: bool, ledger: Ledger) -> pd.DataFrame:
    """Remove European prices that offer an arbitrage at their bid or ask, from quotes sorted by slice and strike."""
    forward, strike, discount = (quotes[name].to_numpy() for name in ("forward", "strike", "discount"))
    parity = np.where(quotes["sign"] < 0, forward - strike, 0)
    low, high = (each / discount + parity for each in widened(quotes))  # as undiscounted calls
    is_outside = (high < np.maximum(forward - strike, 0)) | ((low > forward) & (not is_normal))
    quotes = ledger.drop(quotes, is_outside, OUTSIDE_BOUNDS, "mid")
    is_stale = in_conflict(quotes, quotes["slice"].to_numpy(), low[~is_outside], high[~is_outside])
    return ledger.drop(quotes, is_stale, AGAINST_NEIGHBOURS, "mid")


def in_conflict(
    quotes: pd.DataFrame, group: NDArray[np.int64], low: Floats, high: Floats
) -> NDArray[np.bool_]:
    """The quotes to remove, the worst first, until each group's calls could fall and be convex in the strike."""
    order = np.argsort(group, kind="stable")
    strike = quotes["strike"].to_numpy()
    is_stale = np.zeros(len(quotes), dtype=bool)
    active, tie_break = order, None
    for remaining_rounds in reversed(range(_MAX_ROUNDS)):
        conflicts = _count_conflicts(group[active], strike[active], low[active], high[active])
        if not conflicts.any():
            break
        if tie_break is None:
            # Of two quotes that conflict only with each other, the one in the money goes, else the one traded first.
            in_the_money = quotes["sign"].to_numpy() * (quotes["forward"].to_numpy() - strike) > 0
            age = quotes["idle_days"].rank(pct=True).fillna(0).to_numpy()
            tie_break = _IN_THE_MONEY_WEIGHT * in_the_money + _AGE_WEIGHT * age
        score = pd.Series(conflicts + tie_break[active])
        is_worst = score == score.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).max()
        is_stale[active[(conflicts > 0) & (is_worst.to_numpy() | (remaining_rounds == 0))]] = True
        active = active[np.isin(group[active], group[active][conflicts > 0]) & ~is_stale[active]]
    return is_stale


def _count_conflicts(
    index: NDArray[np.int64], strike: Floats, low: Floats, high: Floats
) -> NDArray[np.int64]:
    """How many call spreads, put spreads and butterflies with a negative cost each quote is part of."""
    conflicts = np.zeros(len(index), dtype=np.int64)
    for step in range(1, _NEIGHBOURS + 1):
        left, right = slice(None, -step), slice(step, None)
        is_arbitrage = (low[right] > high[left]) | (low[left] - high[right] > strike[right] - strike[left])
        is_arbitrage &= index[left] == index[right]
        conflicts[left] += is_arbitrage
        conflicts[right] += is_arbitrage
    for step in _BUTTERFLY_WINGS:
        left, body, right = slice(None, -2 * step), slice(step, -step), slice(2 * step, None)
        below, above = strike[body] - strike[left], strike[right] - strike[body]
        is_arbitrage = low[body] * (below + above) > high[left] * above + high[right] * below
        is_arbitrage &= index[left] == index[right]
        for leg in (left, body, right):
            conflicts[leg] += is_arbitrage
    return conflicts
