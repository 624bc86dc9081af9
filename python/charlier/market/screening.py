"""Quotes that cannot be used: unreadable, expired, empty, crossed, repeated and stale."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._errors import InputError
from charlier.market.ledger import Ledger
from charlier.market.parity import Floats

CONTRACT = ["root", "expiry", "strike", "sign"]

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
    quotes = ledger.drop(quotes, quotes["problem"] != "", "unreadable: {}", "problem").drop(columns="problem")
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
    """Keep one quote a contract: the latest if the rows are stamped, else the first."""
    if not quotes.duplicated(CONTRACT).any():
        return quotes
    quotes = quotes.sort_values(["stamp", "line"], ascending=[False, True])
    is_repeated = quotes.duplicated(CONTRACT)
    values = [name for name in ("bid", "ask", "mid", "bid_vol", "ask_vol", "implied_vol") if name in quotes]
    differs = ~quotes.duplicated([*CONTRACT, *values]) & quotes.duplicated([*CONTRACT, "stamp"])
    quotes = quotes.assign(kept=quotes.groupby(CONTRACT, dropna=False)["line"].transform("first"))
    if differs.sum() > max(_MAX_CONFLICTING_SHARE * (~is_repeated).sum(), _MIN_CONFLICTS):
        line, kept = quotes.loc[differs, ["line", "kept"]].iloc[0]
        raise InputError(
            f"{differs.sum():,} options have two different quotes (lines {kept} and {line}, for one); "
            'name the column that tells them apart, as in columns={"root": "NAME"}, '
            'or likewise "underlying", "kind" or "quote_time"'
        )
    return ledger.drop(quotes, is_repeated, "repeated: the {kind} of line {} is kept", "kept")


def drop_stale(quotes: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Remove prices that offer an arbitrage at their bid or ask, from quotes sorted by slice and strike."""
    # Half the ask may stand for a worthless option's price, but not for one with intrinsic value.
    is_one_sided = (quotes["bid"] == 0) & (quotes["sign"] * (quotes["forward"] - quotes["strike"]) > 0)
    quotes = ledger.drop(quotes, is_one_sided, "empty: the {kind} is in the money and has no bid")
    low, high, strike = _as_calls(quotes)
    is_outside = (high < np.maximum(1 - strike, 0)) | (low > 1)
    quotes = ledger.drop(
        quotes, is_outside, "stale: the {kind} at {:g} is outside its no-arbitrage bounds", "mid"
    )
    low, high, strike = (each[~is_outside] for each in (low, high, strike))
    index = quotes["slice"].to_numpy()
    # Of two quotes that conflict only with each other, the one in the money goes, else the one traded first.
    in_the_money = quotes["sign"].to_numpy() * (1 - strike) > 0
    age = quotes["last_trade"].rank(ascending=False, pct=True).fillna(0).to_numpy()
    tie_break = _IN_THE_MONEY_WEIGHT * in_the_money + _AGE_WEIGHT * age
    is_stale = np.zeros(len(quotes), dtype=bool)
    active = np.arange(len(quotes))
    for remaining_rounds in reversed(range(_MAX_ROUNDS)):
        conflicts = _count_conflicts(index[active], strike[active], low[active], high[active])
        if not conflicts.any():
            break
        score = pd.Series(conflicts + tie_break[active])
        is_worst = score == score.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).max()
        is_stale[active[(conflicts > 0) & (is_worst.to_numpy() | (remaining_rounds == 0))]] = True
        active = active[np.isin(index[active], index[active][conflicts > 0]) & ~is_stale[active]]
    return ledger.drop(
        quotes, is_stale, "stale: the {kind} at {:g} is an arbitrage against its neighbours", "mid"
    )


def _as_calls(quotes: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """Each quote's widened bid and ask as an undiscounted call, and its strike, in units of the forward."""
    strike = (quotes["strike"] / quotes["forward"]).to_numpy()
    parity = np.where(quotes["sign"] < 0, 1 - strike, 0)
    margin = np.where(quotes["ask"] > quotes["bid"], _MARGIN, _MARGIN_WITHOUT_SPREAD) / 2
    unit = quotes["forward"] * quotes["discount"]
    bid, ask = ((quotes[name].fillna(quotes["mid"]) / unit).to_numpy() for name in ("bid", "ask"))
    return bid + parity - margin, ask + parity + margin, strike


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
