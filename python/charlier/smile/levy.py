"""Remark 7 of Jacquier and Lorig (2015): do the smiles of several expiries come from one Lévy process?"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arguments import Floats
from .._errors import InputError
from .shapes import CumulantSmile


@dataclass(frozen=True, eq=False)
class LevyDiagnostic:
    """`rates[k]` holds each expiry's k-th cumulant a year over k!, which a Lévy model keeps constant.

    `spread[k]` is their standard deviation over their root mean square: 0 if they are constant, and near 1 if
    they have nothing in common.
    """

    expiries: Floats
    rates: dict[int, Floats]
    spread: dict[int, float]


def levy_diagnostic(smiles: Iterable[CumulantSmile]) -> LevyDiagnostic:
    """Compare the cumulant fits of two or more expiries of one underlying."""
    if not isinstance(smiles, Iterable):
        raise InputError(
            f"levy_diagnostic: smiles must be a list of fitted smiles, got {type(smiles).__name__}"
        )
    fits = list(smiles)
    for index, smile in enumerate(fits):
        if not isinstance(smile, CumulantSmile):
            raise InputError(
                f'levy_diagnostic: smiles must come from fit_smile(form="cumulant"), '
                f"got {type(smile).__name__} at index {index}"
            )
    if (count := len({smile.expiry for smile in fits})) < 2:
        raise InputError(f"levy_diagnostic: smiles must cover at least 2 expiries, got {count}")
    fits.sort(key=lambda smile: smile.expiry)
    shared = range(2, min(max(smile.coefficients) for smile in fits) + 1)
    rates = {k: np.array([smile.levy_rates[k] for smile in fits]) for k in shared}
    return LevyDiagnostic(
        np.array([smile.expiry for smile in fits]),
        rates,
        {k: float(rate.std() / (math.sqrt(np.mean(rate**2)) or 1)) for k, rate in rates.items()},
    )
