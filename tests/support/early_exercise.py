"""Prices with early exercise or cash dividends that owe nothing to the library: QuantLib's, a table's and a grid's."""

import csv
import itertools

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

import charlier as ch
from support.paths import ROOT

TODAY = ql.Date(4, 1, 2027)
DAYS = 365


def reference_rows():
    """Each row of american.csv, with its numbers read."""
    with (ROOT / "tests" / "reference" / "american.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        name, *times = row["exercise"].split()
        row["exercise"] = ch.Bermudan([float(time) for time in times]) if times else name
        row["parameters"] = {k: float(v) for k, v in (pair.split("=") for pair in row["parameters"].split())}
        row["cash_dividends"] = [tuple(map(float, pair.split(":"))) for pair in row["cash_dividends"].split()]
        row |= {
            k: float(row[k]) for k in ("spot", "rate", "dividend", "strike", "expiry", "value", "tolerance")
        }
    return rows


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def black_scholes_process(vol, spot, rate, dividend):
    ql.Settings.instance().evaluationDate = TODAY
    quote = vol if isinstance(vol, ql.Quote) else ql.SimpleQuote(vol)
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(quote), ql.Actual365Fixed())
    level = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(
        level, flat(dividend), flat(rate), ql.BlackVolTermStructureHandle(surface)
    )


def american_option(kind, strike, days, engine):
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if kind == "put" else ql.Option.Call, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + int(days)))
    option.setPricingEngine(engine)
    return option


def quantlib_american(vol, spot, strike, days, rate, dividend, kind):
    """By its high-precision scheme, which needs one boundary."""
    process = black_scholes_process(vol, spot, rate, dividend)
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    return american_option(kind, strike, days, engine).NPV()


def grid_price(
    volatility,
    *,
    spot,
    strike,
    expiry,
    kind,
    rate=0.0,
    dividend=0.0,
    exercise="american",
    cash_dividends=(),
    nodes=400,
):
    """The price where dS = (rate - dividend) S dt + volatility(t, S) dW, absorbed at zero.

    Rates may be functions of time. Crank-Nicolson with policy iteration, extrapolated from two grids.
    """
    terms = (volatility, spot, strike, expiry, kind, rate, dividend, exercise, cash_dividends)
    coarse, fine = (_solve(*terms, count) for count in (nodes, 2 * nodes))
    return fine + (fine - coarse) / 3


def _solve(volatility, spot, strike, expiry, kind, rate, dividend, exercise, cash_dividends, count):
    deviation = volatility(0.0, np.array(spot)) / spot * np.sqrt(expiry)
    width, top = 0.5 * strike * min(deviation, 0.5), max(spot, strike) * np.exp(min(6 * deviation + 0.3, 7))
    # The strike is midway between two nodes.
    below, above = np.arcsinh(strike / width), np.arcsinh((top - strike) / width)
    step = below / (np.round(below / (below + above) * 100) * count / 100 + 0.5)
    s = strike + width * np.sinh(np.arange(count + 1) * step - below)
    s[0] = 0.0
    payoff = np.maximum(s - strike if kind == "call" else strike - s, 0.0)
    left, right = np.diff(s)[:-1], np.diff(s)[1:]
    is_american, dates = exercise == "american", getattr(exercise, "times", ())
    events = {0.0, expiry, *(t for t, _ in cash_dividends if t < expiry), *(t for t in dates if t < expiry)}
    values = payoff
    for end, start in itertools.pairwise(sorted(events, reverse=True)):
        if end in dates:
            values = np.maximum(values, payoff)
        if cash := sum(amount for time, amount in cash_dividends if time == end):
            values = CubicSpline(s, values)(np.maximum(s - cash, 0.0))
            values = np.maximum(values, payoff) if is_american else values
        steps = max(round(100 * (end - start) / expiry), 12) * count // 400
        times = end - (end - start) * np.linspace(0, 1, steps + 1) ** 2
        for n, (later, now) in enumerate(itertools.pairwise(times)):
            time, theta = (later + now) / 2, 1.0 if n < 2 else 0.5
            r, q = (each(time) if callable(each) else each for each in (rate, dividend))
            variance, drift = volatility(time, s[1:-1]) ** 2, (r - q) * s[1:-1]
            down, up = np.zeros((2, count + 1))
            down[1:-1] = (variance - drift * right) / (left * (left + right))
            up[1:-1] = (variance + drift * left) / (right * (left + right))
            down[-1] = -(r - q) * s[-1] / right[-1]
            rows = (later - now) * np.array([down, -down - up - r, up])
            known = values + (1 - theta) * _apply(rows, values)
            values = _implicit(np.array([[0], [1], [0]]) - theta * rows, known, payoff, values, is_american)
    return float(CubicSpline(s, values)(spot))


def _apply(rows, values):
    return rows[0] * np.roll(values, 1) + rows[1] * values + rows[2] * np.roll(values, -1)


def _implicit(rows, known, payoff, guess, is_american):
    stopped = (guess <= payoff) & (payoff > 0) & is_american
    for _ in range(50):
        own = np.where(stopped, np.array([[0], [1], [0]]), rows)
        bands = [np.roll(own[2], 1), own[1], np.roll(own[0], -1)]
        values = solve_banded((1, 1), bands, np.where(stopped, payoff, known), check_finite=False)
        better = (values - payoff < _apply(rows, values) - known) & (payoff > 0) & is_american
        if (better == stopped).all():
            break
        stopped = better
    return values
