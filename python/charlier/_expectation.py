"""The price of any European payoff.

The payoff is cut into panels. On each it is a straight line, which calls, puts and digitals price exactly, plus a
remainder that vanishes at both ends and is integrated against the density. So a call given as a function has the
method's own call price, and neither mass absorbed at a boundary nor a spike in the density is missed. Panels are
halved until the payoff is smooth on them, which finds its kinks and jumps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from . import _core
from ._arguments import DENSITY, Floats, as_floats, as_kinds, check_expiries, like_inputs, shown
from ._curve import Curve, zero_rate
from ._errors import InputError
from ._methods import NAMES, Method
from ._reports import SERIES, warn

Payoff = Callable[[Floats], ArrayLike]

# Panels start this many to a standard deviation, and widen in the tails. A feature between two points is not seen.
PANELS_A_DEVIATION = 16
# Bounds the work on a payoff that is rough everywhere; what is left unresolved counts in the error.
MAX_PANELS = 20_000
# A panel is halved while its error is above this share of the payoff's mean size.
PANEL_TOLERANCE = 1e-13
# A panel narrower than this share of a standard deviation is priced as a jump: its slope would magnify rounding.
JUMP_WIDTH = 1e-5
# A tail probability under this is lost in the rounding of a total of one, with two digits to spare for large payoffs.
NEGLIGIBLE_PROBABILITY = 1e-18
# One above this is kept whatever its error estimate, which for a converged method may be just its tolerance.
SIGNIFICANT_PROBABILITY = 1e-9
# The errors of many strikes add up in one payoff, so it is allowed this many times the error of one option.
ERROR_ALLOWANCE = 10
# About sqrt(pi / 2): the standard deviation of a normal law over the price of its at-the-money straddle.
DEVIATION_PER_STRADDLE = 1.25
# The least standard deviation as a share of the forward. It keeps the edges of the panels distinct in floating point.
LEAST_DEVIATION = 1e-9
# Edges lie at EVEN_DEVIATIONS * sinh(x / EVEN_DEVIATIONS) standard deviations, for even steps in x up to EDGE_RANGE:
# evenly spaced where most of the probability is, and then geometrically to 12,000 deviations, for heavy tails.
EVEN_DEVIATIONS, EDGE_RANGE = 3, 27
# Edges stop at exp(-28), or 7e-13, of the way from a boundary to the forward, before rounding merges them with it.
MAX_LOG_DISTANCE = 28
# The tails are priced this many edges at a time, so that a light tail ends the search early.
EDGES_A_BATCH = 4 * PANELS_A_DEVIATION
# A series is not used within this share of the distance from a boundary to the forward.
BOUNDARY_LAYER = 1e-3
# A few units of rounding: in a payoff, as a share of its size, and in a difference of two digitals.
PAYOFF_ROUNDING, PROBABILITY_ROUNDING = 1e-15, 1e-14

# Clenshaw-Curtis points include both ends, so a jump close to one is seen. Thirteen of them integrate
# degree 13 exactly, and the last three Chebyshev coefficients show whether that is enough.
_POINTS = chebyshev.chebpts2(13)
_SHARES = (_POINTS + 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_WEIGHTS = np.array([0 if n % 2 else 1 / (1 - n * n) for n in range(len(_POINTS))]) @ _TO_COEFFICIENTS


class Vanillas(NamedTuple):
    """The options and the density from which a payoff is replicated."""

    engine: _core.Engine
    # (strike, expiry, kinds, detailed=False) to prices and, if detailed, their errors and methods. It does not warn.
    prices: Callable[..., tuple[Floats, Floats, Any]]
    spot: float
    rate: float | Curve
    method: Method


class Panels(NamedTuple):
    left: Floats
    right: Floats
    at_left: Floats
    at_right: Floats
    remainder: Floats  # its integral against the density
    error: Floats
    size: Floats  # the integral of the payoff's size


def expect(vanillas: Vanillas, payoff: Payoff, expiry: ArrayLike) -> Any:
    if not callable(payoff):
        raise InputError(f"payoff must be a function of an array of levels, got {shown(payoff)}")
    times = as_floats(expiry, "expiry")
    check_expiries(times)
    prices, warnings = np.full(times.shape, np.nan), []
    for time in np.unique(times[~np.isnan(times)]).tolist():
        if time == 0:
            price, error = float(_payoff_at(payoff, np.array([vanillas.spot]))[0]), None
        else:
            price, error = _Replication(vanillas, payoff, time).price()
        prices[times == time] = price
        if error is not None:
            warnings.append(f"at expiry {time:g} the price of this payoff may be off by {error:.2g}")
    if warnings:
        warn(f"{vanillas.method!r}: {warnings[0]}")
    return like_inputs(prices, expiry)


def _payoff_at(payoff: Payoff, levels: Floats) -> Floats:
    with np.errstate(all="ignore"):
        result = np.asarray(payoff(levels.ravel().copy()))
    paid = as_floats(result.astype(float) if result.dtype == bool else result, "what payoff returns")
    if paid.shape not in ((), (levels.size,)):
        raise InputError(
            f"payoff must return one value a level: got shape {paid.shape} for {levels.size} levels"
        )
    paid = np.broadcast_to(paid, (levels.size,)).reshape(levels.shape)
    for level, value in zip(levels[~np.isfinite(paid)], paid[~np.isfinite(paid)], strict=True):
        raise InputError(f"payoff is {value} at {level:g}, a level that the underlying can reach")
    return paid


class _Replication:
    def __init__(self, vanillas: Vanillas, payoff: Payoff, expiry: float) -> None:
        self.vanillas, self.payoff, self.expiry = vanillas, payoff, expiry
        self.forward = vanillas.engine.forward(expiry)[0]
        self.discount = float(np.exp(-expiry * zero_rate(vanillas.rate, expiry)))
        kinds = ["call", "put", "digital_call", "digital_put"]
        self.at_forward = np.full(4, np.nan)
        lowest, highest = vanillas.engine.support()
        if lowest < self.forward < highest:
            self.at_forward = vanillas.prices(self.forward, expiry, as_kinds(kinds), detailed=True)[0]
        straddle = abs(self.at_forward[0]) + abs(self.at_forward[1])
        self.deviation = max(
            straddle * DEVIATION_PER_STRADDLE / self.discount, LEAST_DEVIATION * abs(self.forward), 1e-300
        )

    def price(self) -> tuple[float, float | None]:
        """The price, and its error if that is large enough to warn about."""
        edges = self._edges() if np.isfinite(self.at_forward).all() else np.empty(0)
        if len(edges) < 3:
            return np.nan, np.inf
        panels = self._refined(edges)
        price, error = self._linear_part(panels)
        price += self.discount * panels.remainder.sum()
        error += panels.error.sum()
        scale = max(1.0, panels.size.sum() / (abs(self.vanillas.spot) or 1.0))
        return price, None if error <= ERROR_ALLOWANCE * scale * self.vanillas.engine.allowed_error(
            0
        ) else error

    def _out_of_the_money(self, levels: Floats, prefix: str = "") -> tuple[Floats, Floats, Any]:
        """Out-of-the-money prices, their errors and their methods."""
        kinds = np.where(levels < self.forward, as_kinds(f"{prefix}put"), as_kinds(f"{prefix}call"))
        return self.vanillas.prices(levels, self.expiry, kinds, detailed=True)

    def _edges(self) -> Floats:
        """From the forward outwards, as far as the method finds any probability."""
        lowest, highest = self.vanillas.engine.support()
        steps = np.arange(1, EDGE_RANGE * PANELS_A_DEVIATION)
        deviations = EVEN_DEVIATIONS * np.sinh(steps / (EVEN_DEVIATIONS * PANELS_A_DEVIATION))
        sides = []
        for sign, end in ((-1, lowest), (1, highest)):
            anchor = end if np.isfinite(end) else lowest
            room = abs(self.forward - anchor)
            if np.isfinite(room):
                exponents = deviations * min(self.deviation / room, 1.0)
                exponents = exponents[exponents < MAX_LOG_DISTANCE] * (-1 if np.isfinite(end) else 1)
                levels = anchor + (self.forward - anchor) * np.exp(exponents)
            else:
                levels = self.forward + sign * self.deviation * deviations
            sides.append(levels[: self._count_with_probability(levels, end)])
        return np.unique(np.concatenate([*sides, [self.forward]]))

    def _count_with_probability(self, levels: Floats, end: float) -> int:
        """How many of these levels, which run outwards towards `end`, still have probability beyond them."""
        for start in range(0, len(levels), EDGES_A_BATCH):
            part = levels[start : start + EDGES_A_BATCH]
            probability, error, method = self._out_of_the_money(part, "digital_")
            series = np.isin(method, [NAMES.index(name) for name in SERIES])
            # A series' error estimate does not describe its tails, so only their size is tested. A series may also
            # put probability beyond a boundary, and its tail then never falls to zero: stop short of the boundary.
            is_unreliable = ~np.isfinite(probability) | series & (
                np.abs(part - end) < BOUNDARY_LAYER * np.abs(self.forward - end)
            ) & np.isfinite(end)
            is_resolved = np.abs(probability) > np.where(
                series,
                NEGLIGIBLE_PROBABILITY,
                np.clip(error, NEGLIGIBLE_PROBABILITY, SIGNIFICANT_PROBABILITY),
            )
            if is_unreliable.any():
                return start + int(is_unreliable.argmax())
            if not is_resolved[-PANELS_A_DEVIATION // 2 :].any():
                return start + 2 + int(np.flatnonzero(is_resolved).max(initial=0))
        return len(levels)

    def _refined(self, edges: Floats) -> Panels:
        panels = self._measure(edges[:-1], edges[1:])
        while True:
            middle = (panels.left + panels.right) / 2
            rough = (
                (panels.error > PANEL_TOLERANCE * panels.size.sum())
                & (panels.left < middle)
                & (middle < panels.right)
            )
            if not rough.any() or len(middle) + rough.sum() > MAX_PANELS:
                order = np.argsort(panels.left)
                return Panels(*(column[order] for column in panels))
            cut = middle[rough]
            halves = self._measure(np.append(panels.left[rough], cut), np.append(cut, panels.right[rough]))
            panels = Panels(*(np.append(old[~rough], new) for old, new in zip(panels, halves, strict=True)))

    def _measure(self, left: Floats, right: Floats) -> Panels:
        """Samples the payoff on each panel, and integrates its departure from a straight line."""
        width = right - left
        levels = left[:, None] + width[:, None] * _SHARES
        levels[:, -1] = right
        paid = _payoff_at(self.payoff, levels)
        remainder = paid - paid[:, :1] - (paid[:, -1:] - paid[:, :1]) * _SHARES
        remainder[np.abs(remainder) <= PAYOFF_ROUNDING * np.abs(paid).max(axis=1, keepdims=True)] = 0
        curved = remainder.any(axis=1)
        density = np.zeros_like(levels)
        density[curved] = self.vanillas.prices(levels[curved], self.expiry, DENSITY)[0]
        density[~np.isfinite(density)] = 0
        ends = np.append(left, right)
        tails = self._out_of_the_money(ends, "digital_")[0]
        below = np.where(ends < self.forward, tails, -tails).reshape(2, -1)
        crosses = (left < self.forward) & (right >= self.forward)
        mass = (below[1] - below[0] + crosses * self.at_forward[2:].sum()) / self.discount
        integrated = density @ _WEIGHTS * width
        roughness = np.abs(remainder @ _TO_COEFFICIENTS[-3:].T).sum(axis=1)
        # A spike between the points shows as a gap between the integrated density and the digitals' probability.
        missed = np.maximum(np.abs(integrated - mass) - PROBABILITY_ROUNDING, 0) * (
            width > JUMP_WIDTH * self.deviation
        )
        error = roughness * np.abs(integrated) + np.abs(remainder).max(axis=1) * missed
        size = np.abs(paid).mean(axis=1) * np.abs(mass)
        return Panels(
            left, right, paid[:, 0], paid[:, -1], (remainder * density) @ _WEIGHTS * width, error, size
        )

    def _linear_part(self, panels: Panels) -> tuple[float, float]:
        """The price of the straight pieces, carried on past the outermost panels, and its error."""
        rise, width = panels.at_right - panels.at_left, panels.right - panels.left
        jumps = width < JUMP_WIDTH * self.deviation
        jumps[[0, -1]] = False
        slope = np.where(jumps, 0.0, rise / width)
        centre = int(np.searchsorted(panels.left, self.forward).clip(1, len(slope) - 1))
        call, put, above, below = self.at_forward
        price = panels.at_left[centre] * (above + below) + slope[centre] * call - slope[centre - 1] * put
        kinks = np.diff(slope)
        kinks[centre - 1] = 0
        steps = ((panels.left + panels.right) / 2)[jumps]
        values, errors, _ = self._out_of_the_money(panels.right[:-1])
        digitals, digital_errors, _ = self._out_of_the_money(steps, "digital_")
        price += kinks[kinks != 0] @ values[kinks != 0]
        price += (np.where(steps < self.forward, -1, 1) * rise[jumps]) @ digitals
        # Two bounds on the error. The first adds up the errors of the options at the kinks. It is too large where
        # kinks nearly cancel, as beside a narrow panel, since the errors of nearby strikes then cancel too. The
        # second sums by parts, taking the error to change over about one standard deviation.
        errors = np.fmin(errors, np.abs(values))
        by_kinks = np.abs(np.diff(slope)) @ errors
        by_rises = np.abs(slope * width)[:-1] @ errors / self.deviation
        return float(price), min(by_kinks, by_rises) + np.abs(rise[jumps]) @ digital_errors
