"""Turns what the native module found wrong with a batch into one error or one warning."""

import math
import os
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from ._arguments import Floats, check_expiries, refuse_any
from ._errors import AccuracyWarning, InputError
from ._methods import Method
from ._model import Model

if TYPE_CHECKING:
    from ._core import Engine, Report

_PACKAGE = os.path.dirname(__file__) + os.sep
SERIES = ("small_time", "adjoint", "hermite", "cumulant", "hagan")
# charlier::methods::greek, which the parameters follow
MARKET_GREEKS = ("price", "delta", "gamma", "theta", "rho", "dividend_rho")


_FAILURES = {
    "auto": "no method converged, simulation included",
    "exact": "the formula overflowed",
    "fourier": "the transform is not finite along any contour",
    "finite_difference": "a coefficient is not finite on the grid, or the solve diverged",
    "monte_carlo": "a path met a coefficient that is not finite",
}


class Finding(NamedTuple):
    """The options that share a fault, and the first of them. `which` is a Greek's plane or a state's index."""

    options: int
    strike: float
    expiry: float
    value: float
    which: int


class Batch(NamedTuple):
    """What a report is about."""

    model: Model
    method: Method
    engine: "Engine"
    size: int
    strike_name: str = "strike"
    wants_normal_vols: bool = False


def refuse_invalid(report: "Report", strikes: Floats, expiries: Floats, strike_name: str = "strike") -> None:
    if "invalid" in report:
        check_expiries(expiries)
        strike = report["invalid"][1]
        rule = f"{strike_name} must be finite{'' if math.isinf(strike) else ' and at least 0'}"
        refuse_any(strikes, strikes == strike, rule)
        raise InputError(f"{rule}, got {strike}")


def warn_about(report: "Report", batch: Batch) -> None:
    """Warns once about all the options whose value is in question."""
    found = {name: Finding(*finding) for name, finding in report.items()}
    clauses = list(_accuracy_clauses(found, batch))
    if clauses and batch.method.name in SERIES:
        what = "formula" if batch.method.name == "hagan" else "series"
        clauses.append(f"the {what} is out of its range here, so try method='auto'")
    warn(f"{batch.method!r}: {'; '.join([*clauses, *caveat_clauses(report, batch.model)])}")


def _accuracy_clauses(found: dict[str, Finding], batch: Batch) -> Iterator[str]:
    def clause(name: str, problem: str, detail: str = "") -> str:
        first = found[name]
        where = f"{batch.strike_name} {first.strike:g}, expiry {first.expiry:g}{detail.format(first.value)}"
        return f"{first.options} of {batch.size} {problem} (first at {where})"

    if "inaccurate" in found:
        is_series = batch.method.name in SERIES
        missed = "have an estimated error above 1e-3 of spot" if is_series else "miss the tolerance"
        yield clause("inaccurate", f"results {missed}", ": error {:.2g}")
    if "no_value" in found:
        yield f"{clause('no_value', 'are NaN')}, because {why_no_value(batch, found['no_value'].expiry)}"
    if "out_of_bounds" in found:
        yield clause("out_of_bounds", "results are outside the no-arbitrage bounds", ": {:.6g}")
    if "no_vol" in found:
        reason = _why_no_vol(found["no_vol"], batch)
        yield f"{clause('no_vol', 'options have no implied vol and give NaN')}, because {reason}"
    if "greeks" in found:
        greek, share = _greek_name(batch.model, found["greeks"].which), found["greeks"].value
        fault = "may be off by {:.2g} of its largest size" if math.isfinite(share) else "could not be found"
        yield clause("greeks", "options have a Greek that misses the tolerance", f": {greek} {fault}")


def _why_no_vol(first: Finding, batch: Batch) -> str:
    if first.expiry == 0 or (first.strike == 0 and not batch.wants_normal_vols):
        return "they have expired or are struck at zero"
    reason = "the price is missing, or is not strictly between the bounds that a vol can give"
    if batch.engine.support()[0] < 0 and not batch.wants_normal_vols:
        reason += ". A Black vol needs a forward and a strike above zero, and implied_normal_vol does not"
    return reason


def _greek_name(model: Model, plane: int) -> str:
    return (*MARKET_GREEKS, *(f"the sensitivity to {name}" for name in model.bounds))[plane]


def why_no_value(batch: Batch, expiry: float) -> str:
    """The cause of a NaN at an expiry, as far as the model's own coefficients show it."""
    if not batch.engine.follows_time(expiry):
        return "the coefficients change too often in time to be followed"
    undefined = batch.engine.undefined_coefficient(expiry)
    if undefined is not None:
        index, time = undefined
        states = _state_names(batch.model)
        parts = [
            f"the {part} of {state}" for state in states for part in ("drift", "volatility", "correlation")
        ]
        parts += ["the intensity", "a correlation, the discount rate or the default intensity"]
        return f"{parts[min(index, len(parts) - 1)]} is not finite at today's states and t = {time:.3g}"
    return _FAILURES.get(batch.method.name, "a term of the series is not finite")


def _state_names(model: Model) -> list[str]:
    return [state.symbol.name for state in model._declared().states]


def caveat_clauses(report: "Report", model: Model) -> list[str]:
    """Says how the model as declared may differ from the one that was meant."""
    clauses = []
    if "assumed_floor" in report:
        floor = Finding(*report["assumed_floor"])
        state = _state_names(model)[floor.which]
        clauses.append(
            f"{state} has no domain, so it is absorbed at zero, which its noise reaches with a probability of "
            f"about {floor.value:.2g} by expiry {floor.expiry:g}: give domain={{{state!r}: (None, None)}} to let "
            "it pass, or (0, None) to confirm the floor"
        )
    if "bubble" in report:
        bubble = Finding(*report["bubble"])
        clauses.append(
            f"the underlying is a strict local martingale, and a call at expiry {bubble.expiry:g} includes a "
            f"bubble of {bubble.value:.3g} beyond its discounted expected payoff, so that parity holds"
        )
    if "undiscounted_growth" in report:
        state = _state_names(model)[Finding(*report["undiscounted_growth"]).which]
        clauses.append(
            f"{state} sets the growth of the price, but `rate` still discounts: if it is an interest rate give "
            f"discount_rate={state!r}, or give discount_rate='rate' to confirm the market's"
        )
    return clauses


def warn(message: str) -> None:
    """An AccuracyWarning that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
