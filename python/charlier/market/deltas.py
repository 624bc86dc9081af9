"""Smiles that are quoted by delta, as currency options are: the strike of each vol."""

import re

import numpy as np
import pandas as pd

from charlier._errors import InputError
from charlier.market.cells import Cells
from charlier.market.hints import DELTA_CONVENTIONS, Hints
from charlier.market.layout import Layout
from charlier.market.ledger import Ledger
from charlier.market.parity import Floats
from charlier.market.rates import zero_rates
from charlier.volatility import black_price

# 25P, 10D Call, 25-delta put
_LABEL = re.compile(r"(.*\d)\s*-?(?:d|delta|δ)?\s*(c|call|p|put)")
_AT_THE_MONEY = ("atm", "atmdns", "dns", "dn")
_AT_THE_FORWARD = "atmf"
# Two deltas that no option has stand for those labels.
_STRADDLE, _FORWARD = np.inf, -np.inf
# The search for a strike covers this many standard deviations either way, and halves them down to rounding.
_DEVIATIONS, _HALVINGS = 10.0, 60
# A strike is accepted if its delta is this near the one that was asked for.
_DELTA_TOLERANCE = 1e-9


def read_deltas(layout: Layout) -> Floats:
    """Positive for calls and negative for puts; NaN where the cell is none."""
    column = layout.find("delta", "put_delta")[0]
    codes, cells = layout.cells(column).distinct
    texts = [str(cell).strip().lower() for cell in cells]
    labels = list(map(_LABEL.fullmatch, texts))
    bare = [label[1] if label else cell for label, cell in zip(labels, cells, strict=True)]
    values = layout.numbers.read(Cells.of(bare)).values
    if (np.abs(values) > 1).sum() > np.isfinite(values).sum() / 2:
        values = values / 100
    values = np.where(np.abs(values) < 1, values, np.nan)
    values[[text in _AT_THE_MONEY for text in texts]] = _STRADDLE
    values[[text == _AT_THE_FORWARD for text in texts]] = _FORWARD
    is_put = np.array([bool(label and label[2][0] == "p") for label in labels])[codes]
    is_put |= (layout.signs() < 0) | (column.role == "put_delta")
    values = values[codes]
    return np.where(is_put & np.isfinite(values), -np.abs(values), np.where(values == 0, np.nan, values))


def _forward_and_foreign_discount(
    quotes: pd.DataFrame, spot: float | None, hints: Hints
) -> tuple[Floats, Floats]:
    """From whichever of forward, spot and the two rates are known. The yield is the foreign currency's rate."""
    expiry = quotes["expiry"].to_numpy()
    listed = quotes.reindex(columns=["forward", "discount", "rate", "dividend"])
    rate, dividend = (
        listed[name].to_numpy() if given is None else zero_rates(given, expiry)
        for name, given in (("rate", hints.rate), ("dividend", hints.dividend))
    )
    discount = pd.Series(np.exp(-rate * expiry), quotes.index).fillna(listed["discount"])
    foreign = pd.Series(np.exp(-dividend * expiry), quotes.index)
    forward = listed["forward"].fillna((spot or np.nan) * foreign.fillna(1.0) / discount)
    return forward.to_numpy(), foreign.fillna(forward * discount / (spot or np.nan)).to_numpy()


def _moneyness(delta: Floats, deviation: Floats, is_premium_adjusted: bool) -> Floats:
    """Strike over forward, for a forward delta: N(d1), or N(d2) * strike / forward if the premium is in it."""
    payoff = np.char.add("digital_" if is_premium_adjusted else "asset_", np.where(delta > 0, "call", "put"))

    def delta_at(log_strike: Floats) -> Floats:
        strike = np.exp(log_strike)
        price = black_price(deviation, forward=1.0, strike=strike, expiry=1.0, kind=payoff)
        return np.asarray(np.sign(delta) * price * (strike if is_premium_adjusted else 1))

    high = _DEVIATIONS * deviation + deviation**2
    low = -high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = delta_at(middle)
        # An adjusted call's delta rises and then falls with the strike, and the market means the falling side.
        lower = -middle / deviation - deviation / 2
        is_rising = is_premium_adjusted & (
            value * deviation > np.exp(middle - lower**2 / 2) / np.sqrt(2 * np.pi)
        )
        is_left = (value > delta) | is_rising
        low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
    return np.where(np.abs(delta_at(low) - delta) < _DELTA_TOLERANCE, np.exp(low), np.nan)


def with_strikes(quotes: pd.DataFrame, spot: float | None, hints: Hints, ledger: Ledger) -> pd.DataFrame:
    """The quotes, with the strike at which each one's own vol gives its `delta`."""
    convention = hints.delta_convention or "forward"
    if hints.delta_convention is None:
        ledger.assumptions.append(
            "the deltas are taken as forward deltas without the premium; "
            f'say which they are with delta_convention="forward", or {", ".join(DELTA_CONVENTIONS[1:])}'
        )
    forward, foreign = _forward_and_foreign_discount(quotes, spot, hints)
    if np.isnan(forward).all():
        raise InputError(
            "vols by delta need a forward: add a column of forwards, or pass spot=, rate= and dividend="
        )
    delta = quotes["delta"].to_numpy()
    if convention.startswith("spot"):
        if np.isnan(foreign).all():
            raise InputError(
                "spot deltas need the foreign rate: pass it as dividend=, or pass spot= and rate="
            )
        delta = delta / foreign
    listed = quotes.reindex(columns=["bid_vol", "ask_vol", "implied_vol"])
    vol = listed["implied_vol"].fillna(listed[["bid_vol", "ask_vol"]].mean(axis=1)).to_numpy()
    deviation, is_adjusted = vol * np.sqrt(quotes["expiry"].to_numpy()), convention.endswith("adjusted")
    moneyness = _moneyness(np.where(np.isinf(delta), 0.5, delta), deviation, is_adjusted)
    moneyness = np.where(delta == _STRADDLE, np.exp(deviation**2 / (-2 if is_adjusted else 2)), moneyness)
    moneyness = np.where(delta == _FORWARD, 1.0, moneyness)
    if (delta == _STRADDLE).any():
        ledger.notes.append("ATM is the strike of the straddle with no delta; ATMF would be the forward")
    quotes = quotes.assign(strike=forward * moneyness, forward=forward, sign=np.nan)
    quotes = ledger.drop(quotes, np.isnan(forward), "no forward: a delta needs one")
    return ledger.drop(quotes, quotes["strike"].isna(), "unreadable: no strike has the delta {:g}", "delta")
