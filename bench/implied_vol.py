"""Implied vols against lbriv, a compiled implementation of Jäckel's "Let's be rational"."""

import lbriv
import numpy as np
from scipy.special import ndtr

import charlier as ch
from harness import Row, compare

QUOTES = 100_000
FORWARD = 100.0
SMALLEST_PRICE = 1e-300


def quotes() -> tuple[np.ndarray, ...]:
    """Out-of-the-money quotes: log-moneyness in [-1, 1], expiry in [0.02, 3], vol in [0.05, 1]."""
    rng = np.random.default_rng(0)
    strike = FORWARD * np.exp(rng.uniform(-1, 1, 2 * QUOTES))
    expiry, vol = rng.uniform(0.02, 3, strike.size), rng.uniform(0.05, 1, strike.size)
    kind = np.where(strike < FORWARD, "put", "call")
    price = ch.black_price(vol, forward=FORWARD, strike=strike, expiry=expiry, kind=kind)
    kept = np.flatnonzero(price > SMALLEST_PRICE)[:QUOTES]
    return price[kept], strike[kept], expiry[kept], kind[kept], vol[kept]


def run() -> list[Row]:
    price, strike, expiry, kind, vol = quotes()
    # lbriv takes one kind a call. Its quotes are split beforehand, outside the timing.
    sides = [
        (price[at], strike[at], expiry[at], sign) for at, sign in [(kind == "put", -1), (kind == "call", 1)]
    ]
    vol_by_side = np.concatenate([vol[kind == "put"], vol[kind == "call"]])

    def peer() -> list[np.ndarray]:
        return [
            lbriv.vectorized_implied_vol_strikes(p, FORWARD, k, sign) / np.sqrt(t) for p, k, t, sign in sides
        ]

    def split() -> list[np.ndarray]:
        return [
            ch.implied_vol(p, forward=FORWARD, strike=k, expiry=t, kind="call" if sign > 0 else "put")
            for p, k, t, sign in sides
        ]

    def mixed() -> np.ndarray:
        return ch.implied_vol(price, forward=FORWARD, strike=strike, expiry=expiry, kind=kind)

    def numpy_calls() -> np.ndarray:
        deviation = vol * np.sqrt(expiry)
        d = np.log(FORWARD / strike) / deviation + deviation / 2
        return FORWARD * ndtr(d) - strike * ndtr(d - deviation)

    def calls() -> np.ndarray:
        return ch.black_price(vol, forward=FORWARD, strike=strike, expiry=expiry)

    def accuracy(found: np.ndarray, true: np.ndarray) -> str:
        theirs = abs(np.concatenate(peer()) / vol_by_side - 1).max()
        return f"relative error {abs(found / true - 1).max():.0e}; lbriv {theirs:.0e}"

    work = f"`implied_vol`, {QUOTES:,} quotes"
    return [
        compare(
            work,
            split,
            "lbriv",
            peer,
            units=QUOTES,
            target=8,
            accuracy=accuracy(np.concatenate(split()), vol_by_side),
        ),
        compare(
            f"{work}, an array of kinds",
            mixed,
            "lbriv",
            peer,
            units=QUOTES,
            target=8,
            accuracy=accuracy(mixed(), vol),
        ),
        compare(
            f"`black_price`, {QUOTES:,} options",
            calls,
            "NumPy and SciPy's `ndtr`",
            numpy_calls,
            units=QUOTES,
            accuracy=f"largest difference {abs(calls() - numpy_calls()).max():.0e}",
        ),
    ]
