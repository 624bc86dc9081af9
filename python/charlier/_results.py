"""What a Pricer returns, beyond plain numbers."""

from typing import Any, NamedTuple, Self


class Evaluation(NamedTuple):
    """For each option: its price, the estimated absolute error of that price, and the name of the method used."""

    price: Any
    error: Any
    method: Any


class _FiveGreeks(NamedTuple):
    delta: Any
    gamma: Any
    theta: Any
    rho: Any
    parameters: dict[str, Any]


class Greeks(_FiveGreeks):
    """Derivatives of the price. Theta is minus that in the expiry; `parameters` has one for each of the model's.

    It unpacks into delta, gamma, theta, rho and parameters. `price` and `dividend_rho`, the derivative in the
    dividend yield, are read by name. An option on a future has the rho `rho + dividend_rho`.
    """

    # None in Greeks that were made from five values, as version 0.1.0 stored them.
    price: Any = None
    dividend_rho: Any = None

    def _replace(self, /, **changes: Any) -> Self:
        named = {name: changes.pop(name, value) for name, value in vars(self).items()}
        replaced = super()._replace(**changes)
        vars(replaced).update(named)
        return replaced


# Pickles name these classes, so they keep their addresses wherever their code moves.
Evaluation.__module__ = Greeks.__module__ = "charlier._pricer"
