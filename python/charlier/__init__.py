"""Option prices and Greeks from closed-form series, with an error estimate on every price.

>>> import charlier as ch
>>> model = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7)
>>> ch.Pricer(model, spot=100, rate=0.03).price([90, 100, 110], 0.25).round(2)
array([11.62,  4.19,  0.53])
"""

from importlib import import_module
from typing import TYPE_CHECKING

from . import _core, _generated_models
from ._american import black_exercise_boundary
from ._black_greeks import BlackGreeks, bachelier_greeks, black_greeks
from ._curve import Curve
from ._errors import AccuracyWarning, InputError
from ._exercise import Bermudan
from ._generated_models import *  # noqa: F403
from ._methods import (
    Adjoint,
    Auto,
    Cumulant,
    Exact,
    FiniteDifference,
    Fourier,
    Hagan,
    Hermite,
    Method,
    MonteCarlo,
    SmallTime,
)
from ._model import Model, model_from_json, models
from ._pricer import Pricer
from ._results import Evaluation, Greeks
from .volatility import bachelier_price, black_price, implied_normal_vol, implied_vol

__version__ = "0.2.0"

# Most of these need SymPy, pandas or Matplotlib, so each is imported on first use: name -> module.
_LAZY = {
    "Chain": "market",
    "SVI": "smile",
    "Smile": "smile",
    "Surface": "surface",
    "Fit": "calibration",
    "calibrate": "calibration",
    "define_model": "_user_models",
    "export_cpp": "_user_models",
    "fit_smile": "smile",
    "fit_surface": "surface",
    "get_cmake_dir": "_headers",
    "get_include": "_headers",
    "hermite": "hermite",
    "iterated": "iterated",
    "levy_diagnostic": "smile",
    "load_model": "_model_files",
    "plot": "plot",
    "read_chain": "market",
    "surface_from_json": "surface",
    "symbolic_term": "_symbolic",
}

if TYPE_CHECKING:
    from . import hermite, iterated
    from . import plot as plot  # not in __all__, since Matplotlib is optional
    from ._headers import get_cmake_dir, get_include
    from ._model_files import load_model
    from ._symbolic import symbolic_term
    from ._user_models import define_model, export_cpp
    from .calibration import Fit, calibrate
    from .market import Chain, read_chain
    from .smile import SVI, Smile, fit_smile, levy_diagnostic
    from .surface import Surface, fit_surface, surface_from_json
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'charlier' has no attribute {name!r}")
        module = import_module(f".{_LAZY[name]}", __name__)
        globals()[name] = module if _LAZY[name] == name else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LAZY})


def simd_level() -> str:
    """The instruction set in use: "avx512", "avx2" or "baseline". The variable CHARLIER_SIMD forces one."""
    return _core.simd_level


__all__ = [
    "SVI",
    "AccuracyWarning",
    "Adjoint",
    "Auto",
    "Bermudan",
    "BlackGreeks",
    "Chain",
    "Cumulant",
    "Curve",
    "Evaluation",
    "Exact",
    "FiniteDifference",
    "Fit",
    "Fourier",
    "Greeks",
    "Hagan",
    "Hermite",
    "InputError",
    "Method",
    "Model",
    "MonteCarlo",
    "Pricer",
    "SmallTime",
    "Smile",
    "Surface",
    "bachelier_greeks",
    "bachelier_price",
    "black_exercise_boundary",
    "black_greeks",
    "black_price",
    "calibrate",
    "define_model",
    "export_cpp",
    "fit_smile",
    "fit_surface",
    "get_cmake_dir",
    "get_include",
    "hermite",
    "implied_normal_vol",
    "implied_vol",
    "iterated",
    "levy_diagnostic",
    "load_model",
    "model_from_json",
    "models",
    "read_chain",
    "simd_level",
    "surface_from_json",
    "symbolic_term",
]
__all__ += _generated_models.__all__
