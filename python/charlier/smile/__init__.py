"""Smiles of one expiry: SVI, and the model-free fit of Jacquier and Lorig's series."""

from .fitting import fit_smile
from .levy import LevyDiagnostic, levy_diagnostic
from .shapes import SVI, CumulantSmile, Smile, SVISmile

__all__ = ["SVI", "CumulantSmile", "LevyDiagnostic", "SVISmile", "Smile", "fit_smile", "levy_diagnostic"]
