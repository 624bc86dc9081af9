"""A whole surface of vols, inside the spreads and with no arbitrage."""

from charlier.surface.fitting import fit_surface
from charlier.surface.result import Surface, surface_from_json

__all__ = ["Surface", "fit_surface", "surface_from_json"]
