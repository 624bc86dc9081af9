"""A moving book: options with their own inputs, and their Greeks."""

import numpy as np
from scipy.special import ndtr

import charlier as ch
import peers
from fourier import typical
from harness import Row, compare
from series import SURFACE

SIZE, BETA = 100_000, 0.5
# `chndtr` prices this many of them, and its time is scaled.
PEER_SIZE = 5_000


def draws():
    """Spots, strikes, expiries, and vols near the money."""
    rng = np.random.default_rng(1)
    spot = rng.uniform(80, 120, SIZE)
    return (
        spot,
        spot * rng.uniform(0.7, 1.3, SIZE),
        rng.uniform(30, 730, SIZE) / 365,
        rng.uniform(0.15, 0.25, SIZE),
    )


def own_inputs(label, method, target):
    spot, strike, expiry, vol = draws()
    sigma, pricer = vol * spot ** (1 - BETA), ch.Pricer(ch.CEV(sigma=2, beta=BETA), spot=100, method=method)
    sample = [column[:PEER_SIZE] for column in (spot, strike, expiry, sigma)]

    def ours():
        return pricer.price(strike, expiry, spot=spot, parameters={"sigma": sigma})

    error = np.max(np.abs(ours()[:PEER_SIZE] - peers.cev_calls(*sample, BETA)) / sample[0])
    return compare(
        f"CEV, {label}, 100,000 options with their own spot, sigma, strike and expiry",
        ours,
        "SciPy's `chndtr`",
        lambda: peers.cev_calls(*sample, BETA),
        units=SIZE,
        peer_units=PEER_SIZE,
        target=target,
        accuracy=f"{error:.0e} of spot",
    )


def numpy_greeks(vol, spot, strike, expiry, rate, dividend):
    root = np.sqrt(expiry)
    width, kept = vol * root, np.exp(-dividend * expiry)
    high = (np.log(spot / strike) + (rate - dividend) * expiry) / width + width / 2
    low, density = high - width, kept * np.exp(-high * high / 2) / np.sqrt(2 * np.pi)
    delta, cash = kept * ndtr(high), strike * np.exp(-rate * expiry) * ndtr(low)
    asset, vega = spot * delta, spot * density * root
    theta = dividend * asset - rate * cash - vega * vol / (2 * expiry)
    charm = dividend * delta - density * ((rate - dividend) / width - low / (2 * expiry))
    first = asset - cash, delta, density / (spot * width), vega, theta, expiry * cash, -expiry * asset
    return *first, -density * low / vol, vega * high * low / vol, charm


def black_greeks():
    spot, strike, expiry, vol = draws()
    arguments = {"vol": vol, "spot": spot, "strike": strike, "expiry": expiry, "rate": 0.03, "dividend": 0.01}
    ours, theirs = np.array(ch.black_greeks(**arguments)), np.array(numpy_greeks(**arguments))
    return compare(
        "`black_greeks`, all ten, 100,000 rows",
        lambda: ch.black_greeks(**arguments),
        "NumPy",
        lambda: numpy_greeks(**arguments),
        units=SIZE,
        target=4,
        accuracy=f"{np.max(np.abs(ours - theirs).max(1) / np.abs(theirs).max(1)):.0e} of the largest",
    )


def greeks_against_price(name, work, options, most):
    """The ratio is the price's time over the Greeks', so a cost of at most `most` prices is a target of its inverse."""
    model = typical(name)
    pricer, exact = (
        ch.Pricer(model, spot=100, rate=0.03, method=method)
        for method in ("auto", "exact" if name == "CEV" else ch.Fourier(1e-12))
    )
    ours, theirs = (each.greeks(*options) for each in (pricer, exact))
    pairs = zip(
        (*ours[:4], *ours.parameters.values()), (*theirs[:4], *theirs.parameters.values()), strict=True
    )
    return compare(
        f"`greeks`, {name}, {work}",
        lambda: pricer.greeks(*options),
        "our `price`",
        lambda: pricer.price(*options),
        units=np.broadcast(*options).size,
        target=1 / most,
        accuracy=f"{max(np.max(np.abs(a - b)) / np.max(np.abs(b)) for a, b in pairs):.0e} of the largest",
    )


def run() -> list[Row]:
    return [
        own_inputs("small time 8", ch.SmallTime(8), 25),
        own_inputs("`Auto`", ch.Auto(), 15),
        black_greeks(),
        *(greeks_against_price(name, "20 by 50", SURFACE, 8) for name in ("CEV", "Heston", "Bates")),
        greeks_against_price("CEV", "one option", (105.0, 0.5), 5),
    ]
