"""Turns what the native module found wrong with a batch into one error or one warning."""

import math
import os
import sys
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ._arguments import check_expiries
from ._errors import AccuracyWarning, InputError
from ._methods import Method

if TYPE_CHECKING:
    from ._core import Finding, Report

_PACKAGE = os.path.dirname(__file__) + os.sep
SERIES = ("small_time", "adjoint", "hermite", "cumulant")


def refuse_invalid(report: "Report", strike_name: str = "strike") -> None:
    count, strike, expiry, _ = report[0]
    if count:
        check_expiries(np.array([expiry]))
        raise InputError(
            f"{strike_name} must be finite{'' if math.isinf(strike) else ' and at least 0'}, got {strike}"
        )


def warn_about(report: "Report", method: Method, size: int, strike_name: str = "strike") -> None:
    """Raises for an invalid option, and otherwise warns once about all whose accuracy is in question."""
    refuse_invalid(report, strike_name)
    _, inaccurate, out_of_bounds, no_vol = report

    def clause(finding: "Finding", problem: str, detail: str) -> str:
        count, strike, expiry, value = finding
        where = f"first at {strike_name} {strike:g}, expiry {expiry:g}{detail.format(value)}"
        return f"{count} of {size} {problem} ({where})" if count else ""

    series = method.name in SERIES
    missed = "have an estimated error above 1e-3 of spot" if series else "miss the tolerance"
    clauses = (
        clause(inaccurate, f"results {missed}", ": error {:.2g}"),
        clause(out_of_bounds, "results are outside the no-arbitrage bounds", ": {:.6g}"),
        clause(no_vol, "options have no implied vol and give NaN", ""),
    )
    advice = "; the series is out of its range here, so try method='auto'" if series else ""
    warn(f"{method!r}: {'; '.join(filter(None, clauses))}{advice}")


def warn(message: str) -> None:
    """An AccuracyWarning that points at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
