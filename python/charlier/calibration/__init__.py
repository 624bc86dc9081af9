"""Fitting a model to a chain."""

from charlier.calibration.driver import calibrate
from charlier.calibration.fit import Fit

__all__ = ["Fit", "calibrate"]
