"""Version 0.1.0 pickled the result of `symbolic_term(model, "hermite", order)` under this module's name."""

from ..methods.hermite import Term

__all__ = ["Term"]
