"""`fit_smile`: the checks on the quotes, and their reduction to what the native fitters need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyvander
from numpy.typing import ArrayLike

from .. import _core
from .._arguments import Floats, as_count, as_float, as_floats, check_labels, shown
from .._errors import InputError
from .shapes import SVI, CumulantSmile, Smile, SVISmile

FORMS = ("cumulant", "svi")
# The paper's choice (Remark 6).
_ORDER = 3
_MOST_CUMULANTS = 8
_SVI_PARAMETERS = 5
# An SVI fit to this many takes a few seconds.
_MOST_QUOTES = 100_000
# No option is quoted at e^20 times its forward: larger numbers are strikes.
_LARGEST_LOG_MONEYNESS = 20.0
# Outside these an option is worth its intrinsic value, or its upper bound, to every digit.
_TOTAL_VOL_LIMITS = (1e-8, 20.0)
# With barely more quotes than parameters a polynomial can swing widely between them. A penalty on its third
# derivative stops that, and counts for about as much as 1e-4 of one quote's vol.
_ROUGHNESS_WEIGHT = 2e-5
# Where the penalty is sampled across the quoted range: more points than the polynomial's 19 coefficients.
_ROUGHNESS_POINTS = np.linspace(-1, 1, 25)


@dataclass(frozen=True)
class _Quotes:
    """The quotes that take part, in order of strike. The weights sum to 1."""

    log_moneyness: Floats
    vol: Floats
    weights: Floats
    expiry: float
    positions: np.ndarray[Any, np.dtype[np.intp]]
    given: int
    dropped: int

    @property
    def at_the_money(self) -> float:
        return float(np.interp(0, self.log_moneyness, self.vol))

    @property
    def scale(self) -> float:
        return self.at_the_money * math.sqrt(self.expiry)

    def report(self, fitted: Floats) -> dict[str, Any]:
        """The fields that every `Smile` has."""
        residuals = np.full(self.given, np.nan)
        residuals[self.positions] = fitted - self.vol
        residuals.flags.writeable = False
        return {
            "expiry": self.expiry,
            "rmse": math.sqrt(self.weights @ (fitted - self.vol) ** 2),
            "quotes": len(self.vol),
            "dropped": self.dropped,
            "fitted_range": (float(self.log_moneyness[0]), float(self.log_moneyness[-1])),
            "residuals": residuals,
        }


@overload
def fit_smile(
    log_moneyness: ArrayLike,
    vol: ArrayLike,
    expiry: float,
    form: Literal["cumulant"] = ...,
    weights: ArrayLike | None = ...,
    *,
    cumulants: int = ...,
) -> CumulantSmile: ...
@overload
def fit_smile(
    log_moneyness: ArrayLike,
    vol: ArrayLike,
    expiry: float,
    form: str,
    weights: ArrayLike | None = ...,
    *,
    cumulants: int = ...,
) -> Smile: ...
def fit_smile(
    log_moneyness: ArrayLike,
    vol: ArrayLike,
    expiry: float,
    form: str = "cumulant",
    weights: ArrayLike | None = None,
    *,
    cumulants: int = _MOST_CUMULANTS,
) -> Smile:
    """Fit one expiry's implied vols against log(strike / forward), by least squares in vol.

    `form="cumulant"` fits σ0 and a_2 to a_`cumulants` of Jacquier and Lorig's third-order series (2015,
    section 4.4): close, but valid only between the quotes. `form="svi"` fits raw SVI with no butterfly
    arbitrage at any strike. `weights` multiply the squared errors. NaN quotes are left out and counted.

    >>> k = np.linspace(-0.3, 0.2, 21)
    >>> smile = fit_smile(k, 0.2 - 0.2 * k + 0.5 * k**2, 0.5)
    >>> round(smile.implied_vol(0.0), 4)
    0.2
    """
    if not isinstance(form, str) or form not in FORMS:
        raise InputError(f'fit_smile: form must be "cumulant" or "svi", got {shown(form)}')
    cumulants = as_count(cumulants, "fit_smile: cumulants", 2, _MOST_CUMULANTS)
    quotes = _usable(log_moneyness, vol, weights, as_float(expiry, "fit_smile: expiry"))
    needed = _SVI_PARAMETERS if form == "svi" else cumulants
    strikes = len(np.unique(quotes.log_moneyness))
    if strikes < needed:
        left_out = f" after leaving out {quotes.dropped} NaN" if quotes.dropped else ""
        advice = f" (cumulants={strikes} would fit)" if form == "cumulant" and strikes >= 2 else ""
        raise InputError(
            f"fit_smile: the {form} form has {needed} parameters, so log_moneyness and vol need at least "
            f"{needed} quotes at different strikes, got {strikes}{left_out}{advice}"
        )
    return _fit_svi(quotes) if form == "svi" else _fit_series(quotes, needed)


def _usable(log_moneyness: ArrayLike, vol: ArrayLike, weights: ArrayLike | None, expiry: float) -> _Quotes:
    if not 0 < expiry < math.inf:
        raise InputError(f"fit_smile: expiry must be finite and positive (in years), got {expiry}")
    k = _column("log_moneyness", log_moneyness)
    vols = _column("vol", vol, len(k))
    shares = np.ones(len(k)) if weights is None else _column("weights", weights, len(k))
    check_labels(log_moneyness, vol, weights)
    lowest, highest = (limit / math.sqrt(expiry) for limit in _TOTAL_VOL_LIMITS)
    missing = np.isnan(k) | np.isnan(vols) | np.isnan(shares)
    for name, values, bad, rule in (
        (
            "log_moneyness",
            k,
            abs(k) > _LARGEST_LOG_MONEYNESS,
            "lie in [-20, 20], as log(strike / forward) does",
        ),
        ("vol", vols, vols <= 0, "be positive"),
        ("vol", vols, (vols < lowest) | (vols > highest), f"be a decimal in [{lowest:.3g}, {highest:.3g}]"),
        ("weights", shares, (shares < 0) | np.isinf(shares), "be finite and not negative"),
    ):
        if (bad := bad & ~missing).any():
            index = int(bad.argmax())
            raise InputError(f"fit_smile: {name} must {rule}, got {values[index]} at index {index}")
    kept = np.flatnonzero(~missing & (shares > 0))
    if not len(kept) and not missing.all():
        raise InputError(
            "fit_smile: weights are all zero; at least as many as the parameters must be positive"
        )
    # Sorting makes the fit the same, to the bit, in whatever order the quotes come.
    kept = kept[np.lexsort((shares[kept], vols[kept], k[kept]))]
    shares = shares[kept] / shares[kept].max(initial=0)
    return _Quotes(k[kept], vols[kept], shares / shares.sum(), expiry, kept, len(k), int(missing.sum()))


def _column(name: str, values: ArrayLike, length: int | None = None) -> Floats:
    array = as_floats(values, f"fit_smile: {name}")
    if array.ndim != 1:
        raise InputError(f"fit_smile: {name} must be one-dimensional, got shape {array.shape}")
    if length is not None and len(array) != length:
        raise InputError(f"fit_smile: {name} has length {len(array)}, but log_moneyness has length {length}")
    if len(array) > _MOST_QUOTES:
        raise InputError(f"fit_smile: {name} may hold at most {_MOST_QUOTES:,} quotes, got {len(array):,}")
    return array


def _fit_svi(quotes: _Quotes) -> SVISmile:
    scale = quotes.scale
    a, b, rho, m, sigma = _core.fit_svi(
        quotes.log_moneyness / scale, quotes.vol / quotes.at_the_money, np.sqrt(quotes.weights), scale
    )
    svi = SVI(a=a, b=b, rho=rho, m=m, sigma=sigma, expiry=quotes.expiry)
    return SVISmile(svi=svi, **quotes.report(svi.implied_vol(quotes.log_moneyness)))


def _fit_series(quotes: _Quotes, cumulants: int) -> CumulantSmile:
    scale, root_expiry = quotes.scale, math.sqrt(quotes.expiry)
    strikes = quotes.log_moneyness / scale
    triangle = _triangle(strikes, quotes.vol / quotes.at_the_money, quotes.weights, _ORDER * (cumulants - 2))
    fit = _core.fit_series(triangle.ravel(), scale, float(abs(strikes).max()), cumulants)
    if fit is None:
        raise InputError(
            f"fit_smile: the series overflows, as log_moneyness reaches {abs(strikes).max():.3g} standard "
            'deviations from the money; check the units of vol and expiry, or use form="svi"'
        )
    deviation, coefficients, powers = fit
    polynomial = Polynomial(scale * np.array(powers), domain=[-scale, scale])
    return CumulantSmile(
        base_vol=deviation / root_expiry,
        coefficients=dict(enumerate(coefficients, start=2)),
        _polynomial=polynomial,
        **quotes.report(polynomial(quotes.log_moneyness) / root_expiry),
    )


def _triangle(strikes: Floats, vols: Floats, weights: Floats, degree: int) -> Floats:
    """R in the QR factorisation of the weighted rows [1, k, ..., k^degree, vol] and the roughness rows."""
    count = len(strikes)
    rows = np.zeros((count + len(_ROUGHNESS_POINTS), degree + 2))
    rows[:count, :-1] = polyvander(strikes, degree)
    rows[:count, -1] = vols
    rows[:count] *= np.sqrt(weights)[:, None]
    if degree >= 3:
        middle, half = (strikes[-1] + strikes[0]) / 2, (strikes[-1] - strikes[0]) / 2
        power = np.arange(3, degree + 1)
        third = polyvander(middle + half * _ROUGHNESS_POINTS, degree - 3) * power * (power - 1) * (power - 2)
        rows[count:, 3:-1] = third * (half**3 * _ROUGHNESS_WEIGHT / math.sqrt(count))
    return np.asarray(np.linalg.qr(rows, mode="r"), dtype=np.float64)
