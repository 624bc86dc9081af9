"""Compares a method's results on a scenario with the reference, option by option."""

import re
import warnings

import numpy as np

import charlier as ch

from ..cases import ONLY_A_BUBBLE

SERIES = ("small_time", "adjoint", "hermite", "cumulant")
SERIES_TOLERANCE = 1e-3
# A result is judged only where the reference is good to this share of the error that is allowed.
SURE = 0.25

# `miss` and `estimate` are in units of the allowed error. `warned` is whether the option alone would warn.
RECORD = np.dtype(
    [("miss", float), ("estimate", float), ("error_bound", float), ("warned", bool), ("method", "U17")]
)


def records(**columns):
    table = np.zeros(len(columns["miss"]), RECORD)
    for name, column in columns.items():
        table[name] = column
    table["miss"][np.isnan(table["miss"])] = np.inf
    return table


def with_warnings(call, strikes):
    """The result of `call(strikes)`, and for each strike whether a call for it alone warns of its accuracy."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ch.AccuracyWarning)

        def run(strikes):
            caught.clear()
            result = call(strikes)
            doubts = (str(warning.message) for warning in caught if warning.category is ch.AccuracyWarning)
            return result, not all(re.match(ONLY_A_BUBBLE, message) for message in doubts)

        result, warned = run(strikes)
        return result, np.array([warned and run(strike)[1] for strike in strikes])


def prices(scenario, pricer, kind):
    spot, law = scenario.market["spot"], scenario.law
    allowed = getattr(pricer.method, "tol", SERIES_TOLERANCE) * (
        min(spot, 100) if "digital" in kind else spot
    )
    truth, error_bound = (part * scenario.discount for part in law.payoff(kind))
    result, warned = with_warnings(
        lambda strikes: pricer.evaluate(strikes, scenario.expiry, kind), law.strikes
    )
    with np.errstate(over="ignore"):  # a series far out of its range
        miss, estimate = np.abs(result.price - truth) / allowed, result.error / allowed
    return records(
        miss=miss, estimate=estimate, error_bound=error_bound / allowed, warned=warned, method=result.method
    )


def vols(scenario, pricer):
    law, allowed = scenario.law, 100 * pricer.method.tol
    sides = np.where(law.strikes < law.forward, "put", "call")
    contract = {"forward": law.forward, "strike": law.strikes, "expiry": scenario.expiry, "kind": sides}
    price, error_bound = law.values[0], law.error_bounds[0] + law.forward_error_bound * law.values[1]
    # A model with no floor at zero has normal vols, which are in the units of the spot.
    is_normal = law.strikes.min() <= 0 or law.forward <= 0
    invert, quote = (
        (ch.implied_normal_vol, pricer.implied_normal_vol)
        if is_normal
        else (ch.implied_vol, pricer.implied_vol)
    )
    allowed *= abs(pricer.spot) if is_normal else 1
    low, truth, high = (invert(price + n * error_bound, **contract, on_error="nan") for n in (-1, 0, 1))
    result, warned = with_warnings(lambda strikes: quote(strikes, scenario.expiry), law.strikes)
    error_bound = np.where(low > 0, np.maximum(high - truth, truth - low), np.inf)
    return records(miss=np.abs(result - truth) / allowed, error_bound=error_bound / allowed, warned=warned)


def silent_misses(table):
    """The misses of the options that gave no warning, where the reference is good enough to tell."""
    return table["miss"][~table["warned"] & (table["error_bound"] <= SURE)]


def covered(table):
    """Whether each estimate covers the true error, where the reference is good enough to tell."""
    judged = table[table["error_bound"] <= SURE * np.fmax(table["estimate"], table["miss"])]
    return ~(judged["miss"] > judged["estimate"])
