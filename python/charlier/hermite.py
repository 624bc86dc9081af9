"""Inside Xiu's series: a price's B, C and D parts, and theorem 1's series in Hermite polynomials."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import (
    Floats,
    Kinds,
    as_count,
    as_floats,
    as_kinds,
    check_expiries,
    check_labels,
    like_inputs,
    shown,
)
from ._curve import Curve
from ._errors import InputError
from ._methods import Hermite
from ._pricer import Pricer
from ._reports import Batch, refuse_invalid, warn_about
from ._runner import _TERMS
from ._specs import spec_for

__all__ = ["Parts", "digital_series", "eta", "eta_coefficients", "parts"]

# Each coefficient takes derivatives of the drift, and the engine's power series hold 144 of them.
MAX_DEGREE = 80
MAX_POWERS = 30

# Theorem 1 sums at most MAX_DEGREE polynomials in z. Past this |z| the normal density that multiplies them
# underflows to zero.
_MAX_STANDARDISED_STRIKE = 40.0


class Parts(NamedTuple):
    """The three sums of Xiu's eq. 15, each with the order along its first axis. They sum to the price.

    With z = C^(-1) / sqrt(T), entry k of `b` is Phi(z) B_k T^k: the payoff of the paths that do not jump,
    carried by their drift. That of `c` is sqrt(T) phi(z) C_k T^k: what diffusion across the strike adds. That
    of `d` is D_k T^k: the paths that jump.
    """

    b: Floats
    c: Floats
    d: Floats


def parts(pricer: Pricer, strike: ArrayLike, expiry: ArrayLike, kind: Kinds = "call") -> Parts:
    """Splits the prices of a pricer whose method is `Hermite`. `b + c + d` is `pricer.terms(...)`.

    With double-exponential jumps the split is that of appendix A.4: D_k has the factor 1 - Phi(z), and jumps
    are in B and C as well. For a put, z changes sign.

    >>> import charlier as ch
    >>> model = ch.Merton(sigma=0.2, intensity=0.25, jump_mean=-0.1, jump_std=0.2)
    >>> pricer = ch.Pricer(model, spot=100, method=ch.Hermite(order=2))
    >>> ch.hermite.parts(pricer, 110, 0.1).d.round(4).tolist()
    [0.0, 0.0527, 0.0073]
    """
    method = _checked(pricer).method
    if not isinstance(method, Hermite):
        raise InputError(f"pricer must have the method Hermite, got {method!r}")
    rows, report = _rows(pricer, method, strike, expiry, kind)
    if report is not None:
        warn_about(report, Batch(pricer.model, method, pricer._engine, rows[0].size))
    return Parts(*(rows[first:-1:3] for first in range(3)))


def eta_coefficients(pricer: Pricer, *, degree: int = 6, powers: int = 3) -> Floats:
    """The table e with η_j = T^(j/2) (e[j, 0] + ... + e[j, powers] T^powers), for j up to `degree`.

    η_j is the coefficient of H_j = (-1)^j He_j in the density of the standardised move (Xiu, section 2.1).
    The model must be a one-factor diffusion, and the rates flat. The pricer's method plays no part.
    """
    degree, powers = as_count(degree, "degree", 0, MAX_DEGREE + 1), as_count(powers, "powers", 0, MAX_POWERS)
    if isinstance(_checked(pricer).rate, Curve) or isinstance(pricer.dividend, Curve):
        raise InputError("theorem 1 needs a flat rate and dividend, got a Curve")
    return _engine(pricer, Hermite(order=0)).hermite_coefficients(degree + 1, powers + 1)


def eta(pricer: Pricer, expiry: ArrayLike, *, degree: int = 6, powers: int = 3) -> Floats:
    """η_0 to η_degree along the first axis, from `eta_coefficients`."""
    table, expiries = eta_coefficients(pricer, degree=degree, powers=powers), as_floats(expiry, "expiry")
    check_expiries(expiries)
    return np.array([expiries ** (j / 2) * np.polyval(row[::-1], expiries) for j, row in enumerate(table)])


def digital_series(
    pricer: Pricer,
    strike: ArrayLike,
    expiry: ArrayLike,
    kind: Kinds = "digital_call",
    *,
    degree: int = 6,
    powers: int = 3,
) -> Any:
    """Theorem 1's price of a digital, with the Hermite polynomials up to `degree`. It has no error estimate.

    >>> import charlier as ch
    >>> pricer = ch.Pricer(ch.SquareRoot(kappa=4, theta=0.2, sigma=0.2), spot=0.25, rate=0.05)
    >>> round(ch.hermite.digital_series(pricer, 0.24, 0.05, degree=10, powers=6), 6)
    0.508573
    """
    degree, codes = as_count(degree, "degree", 0, MAX_DEGREE), as_kinds(kind)
    below = codes == as_kinds("digital_put")
    if not (below | (codes == as_kinds("digital_call"))).all():
        raise InputError(f"kind must be digital_call or digital_put, got {shown(kind)}")
    coefficients = eta(pricer, expiry, degree=degree + 1, powers=powers)
    # The leading term of the series in T is the same Phi(z), and comes with its argument.
    (leading, _, _, z), _ = _rows(pricer, Hermite(order=0), strike, expiry, kind)
    sign = np.where(below, -1.0, 1.0)
    z = np.clip(sign * z, -_MAX_STANDARDISED_STRIKE, _MAX_STANDARDISED_STRIKE)
    total, previous, current = np.zeros_like(z), np.zeros_like(z), np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    for j in range(degree + 1):
        total = total - coefficients[j + 1] * current  # (-1)^(j + 1) H_j is -He_j
        previous, current = current, z * current - j * previous
    strikes, expiries = as_floats(strike, "strike"), as_floats(expiry, "expiry")
    price = np.exp(-np.asarray(pricer.rate) * expiries) * (leading + sign * total)
    if pricer._engine.support()[0] >= 0:
        price = np.where(strikes == 0, leading, price)  # A zero strike has its limit, already discounted.
    return like_inputs(np.asarray(price), strike, expiry, kind)


def _checked(pricer: object) -> Pricer:
    if not isinstance(pricer, Pricer):
        raise InputError(f"pricer must be a Pricer, got {shown(pricer)}")
    return pricer


def _engine(pricer: Pricer, method: Hermite) -> _core.Engine:
    return pricer._engine.hermite_parts(spec_for(pricer.model, method), method.order)


def _rows(
    pricer: Pricer, method: Hermite, strike: ArrayLike, expiry: ArrayLike, kind: Kinds
) -> tuple[Floats, Any]:
    """B, C and D for each order and then z, along the first axis; and the batch's report."""
    arrays = as_floats(strike, "strike"), as_floats(expiry, "expiry"), as_kinds(kind)
    check_labels(strike, expiry, kind)
    rows, _, _, report = _engine(pricer, method).run(_TERMS, arrays, pricer.threads, False, None)
    refuse_invalid(report or {}, *arrays[:2])
    return rows, report
