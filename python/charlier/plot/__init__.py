"""Pictures of smiles, surfaces, densities and series errors. They need Matplotlib: `pip install 'charlier[plot]'`.

Each function returns a `Figure`, which a notebook shows and `.savefig(path)` writes. No window opens.
To draw in a figure of your own, such as `plt.figure()`, pass it as `figure`.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("charlier.plot needs Matplotlib: pip install 'charlier[plot]'") from error

from charlier.plot._pricers import densities, error_by_order
from charlier.plot._smiles import smiles
from charlier.plot._surface import surface

__all__ = ["densities", "error_by_order", "smiles", "surface"]
