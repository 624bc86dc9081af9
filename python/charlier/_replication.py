"""A European payoff at one expiry, from options and the density.

The payoff is cut into panels. On each it is a straight line, which calls, puts and digitals price exactly, plus a
remainder that vanishes at both ends and is integrated against the density. So a call given as a function has the
method's own call price, and neither mass absorbed at a boundary nor a spike in the density is missed. Panels are
halved until the payoff is smooth on them, which finds its kinks and jumps.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from . import _core
from ._arguments import DENSITY, Floats, as_floats, as_kinds
from ._errors import InputError
from ._methods import Exact, Method
from ._model import Model
from ._tails import NEGLIGIBLE_PROBABILITY, RESOLVED, Side, Tail

Payoff = Callable[[Floats], ArrayLike]

# Bounds the work on a payoff that is rough everywhere; what is left unresolved counts in the error.
MAX_PANELS = 20_000
# A panel is halved while its error is above this share of the payoff's mean size.
PANEL_TOLERANCE = 1e-13
# A remainder that is worth under this share is left out: a hundred such panels add up to that tolerance.
NEGLIGIBLE_REMAINDER = 1e-15
# While no more panels than this are rough, as at a kink, a round costs the same with twice as many: they are quartered.
FEW_PANELS = 16
# A panel narrower than this share of the local scale is priced as a jump: its slope would magnify rounding.
JUMP_WIDTH = 1e-5
# The errors of many strikes add up in one payoff, so it is allowed this many times the error of one option.
ERROR_ALLOWANCE = 10
# A power or a logarithm has no natural size, such as the spot, so it is also held to a share of its own size: that
# many tolerances, or this if it is larger. A grid's estimate for a power option under Auto is a third of this.
RELATIVE_ALLOWANCE = 1e-3
# A payoff jumps at a boundary if it differs by this share from its value at the nearest level, 7e-13 away or less.
BOUNDARY_JUMP = 1e-3
# About sqrt(pi / 2): the standard deviation of a normal law over the price of its at-the-money straddle.
DEVIATION_PER_STRADDLE = 1.25
# The least standard deviation as a share of the forward. It keeps the edges of the panels distinct in floating point.
LEAST_DEVIATION = 1e-9
# A few units of rounding: in a payoff, as a share of its size, and in a difference of two digitals.
PAYOFF_ROUNDING, PROBABILITY_ROUNDING = 1e-15, 1e-14
# Far out, digitals keep a relative error instead, which grows with their logarithm to about this.
TAIL_ROUNDING = 1e-10

# Clenshaw-Curtis points include both ends, so a jump close to one is seen. Thirteen of them integrate
# degree 13 exactly, and the last three Chebyshev coefficients show whether that is enough.
_POINTS = chebyshev.chebpts2(13)
_SHARES = (_POINTS + 1) / 2
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_WEIGHTS = np.array([0 if n % 2 else 1 / (1 - n * n) for n in range(len(_POINTS))]) @ _TO_COEFFICIENTS
_AT_FORWARD = as_kinds(["call", "put", "digital_call", "digital_put"])


class Vanillas(NamedTuple):
    """The options and the density from which a payoff is replicated."""

    engine: _core.Engine
    # (strike, expiry, kinds, detailed=False) to prices and, if detailed, their errors and methods. It does not warn.
    prices: Callable[..., tuple[Floats, Floats, Any]]
    caveats: Callable[
        ..., list[str]
    ]  # (strike, expiry, kinds) to what a warning should say of the model itself
    spot: float
    method: Method
    model: Model
    by: Callable[[Method], "Vanillas"]  # the same model and market under another method

    def allowed_error(self, size: float, is_curved_far_out: bool) -> float:
        """For a payoff whose absolute value has this mean."""
        spot = abs(self.spot) or 1.0
        share = ERROR_ALLOWANCE * self.engine.allowed_error(0) / spot
        allowed = share * max(size, spot)
        return min(allowed, max(share, RELATIVE_ALLOWANCE) * size) if is_curved_far_out else allowed


class Estimate(NamedTuple):
    price: float
    error: float
    allowed: float = 0.0
    in_tails: float = 0.0  # the part of the error that lies beyond the panels
    size: float = 0.0
    is_curved_far_out: bool = False
    ends_as_a_call: bool = False

    @property
    def is_accurate(self) -> bool:
        return self.error <= self.allowed and math.isfinite(self.error)


class Panels(NamedTuple):
    left: Floats
    right: Floats
    at_left: Floats
    at_right: Floats
    remainder: Floats  # its integral against the density
    error: Floats
    density_error: Floats  # what the density's own error adds, which narrower panels need not cure
    mass: Floats
    size: Floats  # the payoff's mean size
    bend: Floats  # the remainder's largest size


def payoff_at(payoff: Payoff, levels: Floats) -> Floats:
    paid = _evaluate(payoff, levels)
    if not np.isfinite(paid).all():
        level, value = levels[~np.isfinite(paid)][0], paid[~np.isfinite(paid)][0]
        raise InputError(f"payoff is {value} at {level:g}, a level that the underlying can reach")
    return paid


def _evaluate(payoff: Payoff, levels: Floats) -> Floats:
    with np.errstate(all="ignore"):
        result = np.asarray(payoff(levels.ravel().copy()))
    paid = as_floats(result.astype(float) if result.dtype == bool else result, "what payoff returns")
    if paid.shape not in ((), (levels.size,)):
        raise InputError(
            f"payoff must return one value a level: got shape {paid.shape} for {levels.size} levels"
        )
    return paid.reshape(levels.shape) if paid.ndim else np.full(levels.shape, paid)


def _far_values(payoff: Payoff, side: Side) -> Floats:
    """The payoff at a side's levels and then at its end, with NaN where it has no value, as beyond a table."""
    levels = np.append(side.levels, side.end) if math.isfinite(side.end) else side.levels
    paid = np.full(len(side.levels) + 1, np.nan)
    failures = (ArithmeticError, LookupError, ValueError)
    try:
        paid[: len(levels)] = _evaluate(payoff, levels)
    except failures:
        with contextlib.suppress(*failures):
            for index in range(len(levels)):
                paid[index : index + 1] = _evaluate(payoff, levels[index : index + 1])
    return paid


def _interpolated(levels: Floats, tails: list[Tail], bound: Callable[[Tail], Floats]) -> Floats:
    lower, upper = tails
    known = np.append(lower.levels[::-1], upper.levels), np.append(bound(lower)[::-1], bound(upper))
    return np.asarray(np.interp(levels, *known))


class Replication:
    def __init__(self, vanillas: Vanillas, payoff: Payoff, expiry: float, points: Floats) -> None:
        self.vanillas, self.payoff, self.expiry, self.points = vanillas, payoff, expiry, points
        self.forward, self.forward_error = vanillas.engine.forward(expiry)
        self.discount = vanillas.engine.discount(expiry)[0]
        self.at_forward = np.full(4, np.nan)
        self.support = lowest, highest = vanillas.engine.support()
        if lowest < self.forward < highest:
            self.at_forward = vanillas.prices(self.forward, expiry, _AT_FORWARD, detailed=True)[0]
        straddle = abs(self.at_forward[0]) + abs(self.at_forward[1])
        self.deviation = max(
            straddle * DEVIATION_PER_STRADDLE / self.discount, LEAST_DEVIATION * abs(self.forward), 1e-300
        )
        signs = (-1, 1) if np.isfinite(self.at_forward).all() else ()
        self.sides = [Side.of(sign, self.forward, self.deviation, self.support) for sign in signs]
        self.far_values = [_far_values(payoff, side) for side in self.sides]

    def estimate(self, *, deep: bool) -> Estimate:
        """A deep one follows the tails for as long as the payoff makes up for their probability."""
        tails = [
            Tail(side, partial(self._out_of_the_money, prefix="digital_"), deep=deep) for side in self.sides
        ]
        counts = [
            tail.count_for(paid, PANEL_TOLERANCE) if deep else tail.count
            for tail, paid in zip(tails, self.far_values, strict=True)
        ]
        if sum(counts) < 2:
            return Estimate(math.nan, math.inf)
        edges = np.concatenate([[self.forward], *(t.levels[:n] for t, n in zip(tails, counts, strict=True))])
        inside = self.points[(edges.min() < self.points) & (self.points < edges.max())]
        panels = self._refined(np.unique(np.append(edges, inside)))
        price, error = self._linear_part(panels, tails)
        price += self.discount * panels.remainder.sum()
        slopes = ((panels.at_right - panels.at_left) / (panels.right - panels.left))[[0, -1]]
        in_tails = 0.0
        for tail, count, paid, slope in zip(tails, counts, self.far_values, slopes, strict=True):
            added, unknown = tail.beyond(count, paid, slope)
            price, in_tails = price + added, in_tails + unknown
        error += panels.error.sum() + panels.density_error.sum() + in_tails
        # Noise in a tail, and the large probabilities of a series out of its range, must not add to the allowance.
        inner = np.where(panels.left < self.forward, panels.right, panels.left)
        most = _interpolated(inner, tails, Tail.most_likely) / self.discount
        shape = abs(float(panels.size @ np.clip(panels.mass, -most, most))), bool(panels.bend[[0, -1]].any())
        allowed, ends_as_a_call = self.vanillas.allowed_error(*shape), bool(slopes[1] and not panels.bend[-1])
        return Estimate(
            float(price), math.inf if math.isnan(error) else error, allowed, in_tails, *shape, ends_as_a_call
        )

    def depends_on_a_boundary(self) -> bool:
        """Whether the payoff jumps or is infinite at a boundary where the closed form, unlike a series, finds mass."""
        model = self.vanillas.model
        if (
            "exact" not in model.methods or model._spec.scale_free
        ):  # or its level is an exponential, never zero
            return False
        for side, paid in zip(self.sides, self.far_values, strict=True):
            if len(side.levels) and (
                math.isinf(paid[-1])
                or abs(paid[-1] - paid[-2]) > BOUNDARY_JUMP * max(abs(paid[-2]), abs(paid[0]))
            ):
                kind = as_kinds("digital_put" if side.end < self.forward else "digital_call")
                with contextlib.suppress(InputError):  # it refuses these parameters
                    mass = self.vanillas.by(Exact()).prices(side.levels[-1], self.expiry, kind)[0]
                    if mass * max(abs(paid[-2]), 1.0) > NEGLIGIBLE_PROBABILITY:
                        return True
        return False

    def _out_of_the_money(self, levels: Floats, prefix: str = "") -> tuple[Floats, Floats, Any]:
        """Out-of-the-money prices, their errors and their methods."""
        kinds = np.where(levels < self.forward, as_kinds(f"{prefix}put"), as_kinds(f"{prefix}call"))
        return self.vanillas.prices(levels, self.expiry, kinds, detailed=True)

    def _scale(self, levels: Floats) -> Floats:
        """The distance over which prices change: a standard deviation, or less near a boundary."""
        lowest, highest = self.support
        return np.minimum(np.minimum(levels - lowest, highest - levels), self.deviation)

    def _refined(self, edges: Floats) -> Panels:
        panels = self._measure(edges[:-1], edges[1:])
        while True:
            middle = (panels.left + panels.right) / 2
            rough = (
                (panels.error > PANEL_TOLERANCE * (panels.size @ np.abs(panels.mass)))
                & (panels.left < middle)
                & (middle < panels.right)
            )
            if not rough.any() or len(middle) + rough.sum() > MAX_PANELS:
                order = np.argsort(panels.left)
                return Panels(*(column[order] for column in panels))
            cuts = np.array([panels.left[rough], middle[rough], panels.right[rough]])
            if cuts.shape[1] <= FEW_PANELS:
                quarters = (cuts[:-1] + cuts[1:]) / 2
                cuts = np.array([cuts[0], quarters[0], cuts[1], quarters[1], cuts[2]])
            is_wide = cuts[:-1] < cuts[1:]
            parts = self._measure(cuts[:-1][is_wide], cuts[1:][is_wide])
            panels = Panels(*(np.append(old[~rough], new) for old, new in zip(panels, parts, strict=True)))

    def _measure(self, left: Floats, right: Floats) -> Panels:
        """Samples the payoff on each panel, and integrates its departure from a straight line."""
        width = right - left
        levels = left[:, None] + width[:, None] * _SHARES
        levels[:, -1] = right
        paid = payoff_at(self.payoff, levels)
        remainder = paid - paid[:, :1] - (paid[:, -1:] - paid[:, :1]) * _SHARES
        remainder[np.abs(remainder) <= PAYOFF_ROUNDING * np.abs(paid).max(axis=1, keepdims=True)] = 0
        bend = np.abs(remainder).max(axis=1)
        ends, places = np.unique(np.append(left, right), return_inverse=True)
        tails = self._out_of_the_money(ends, "digital_")[0]
        below = np.where(ends < self.forward, tails, -tails)[places].reshape(2, -1)
        crosses = (left < self.forward) & (right >= self.forward)
        mass = (below[1] - below[0] + crosses * self.at_forward[2:].sum()) / self.discount
        size = np.abs(paid).mean(axis=1)
        # Far out a remainder is too unlikely to need the density: all of it then counts as missed.
        curved = (bend > 0) & ~(
            bend * np.abs(below).max(axis=0) < NEGLIGIBLE_REMAINDER * (size @ np.abs(mass))
        )
        density, density_error = np.zeros((2, *levels.shape))
        if curved.any():
            density[curved], density_error[curved], _ = self.vanillas.prices(
                levels[curved], self.expiry, DENSITY, detailed=True
            )
            density[~np.isfinite(density)] = 0
        integrated = density @ _WEIGHTS * width
        roughness = np.abs(remainder @ _TO_COEFFICIENTS[-3:].T).sum(axis=1)
        # A spike between the points shows as a gap between the integrated density and the digitals' probability.
        rounding = np.minimum(PROBABILITY_ROUNDING, TAIL_ROUNDING * np.abs(below[0]))
        missed = np.maximum(np.abs(integrated - mass) - rounding, 0) * (
            width > JUMP_WIDTH * self._scale(left)
        )
        error = roughness * np.abs(integrated) + bend * missed
        return Panels(
            left,
            right,
            paid[:, 0],
            paid[:, -1],
            (remainder * density) @ _WEIGHTS * width,
            error,
            np.abs(remainder) * np.fmin(density_error, np.abs(density)) @ _WEIGHTS * width,
            mass,
            size,
            bend,
        )

    def _linear_part(self, panels: Panels, tails: list[Tail]) -> tuple[float, float]:
        """The price of the straight pieces, carried on past the outermost panels, and its error."""
        rise, width = panels.at_right - panels.at_left, panels.right - panels.left
        jumps = width < JUMP_WIDTH * self._scale(panels.left)
        jumps[[0, -1]] = False
        slope = np.where(jumps, 0.0, rise / width)
        centre = int(np.searchsorted(panels.left, self.forward).clip(1, len(slope) - 1))
        call, put, above, below = self.at_forward
        price = panels.at_left[centre] * (above + below) + slope[centre] * call - slope[centre - 1] * put
        kinks = np.diff(slope)
        kinks[centre - 1] = 0
        steps = ((panels.left + panels.right) / 2)[jumps]
        strikes = panels.right[:-1]
        values, errors, _ = self._out_of_the_money(strikes)
        digitals, digital_errors, _ = self._out_of_the_money(steps, "digital_")
        price += kinks[kinks != 0] @ values[kinks != 0]
        price += (np.where(steps < self.forward, -1, 1) * rise[jumps]) @ digitals
        # A method may give one error for all strikes, but far out neither a price nor its error is above the tail's.
        most = _interpolated(strikes, tails, Tail.most_valuable)
        # By parity a strict local martingale's calls all hold the mean that it loses, on which no payoff is paid. A
        # payoff that ends straight keeps it, as a call does, and it is an error. A curve's last slope is arbitrary.
        lost = 0.0
        if strikes[-1] > self.forward and values[-1] > RESOLVED * (most[-1] + errors[-1]):
            is_curved = panels.bend[-1] > 0
            price -= slope[-1] * values[-1] * is_curved
            lost = abs(slope[-1]) * (errors[-1] + (most[-1] if is_curved else values[-1]))
        errors = np.fmin(errors, np.maximum(np.abs(values), most))
        # Two bounds on the error. The first adds up the errors of the options at the kinks. It is too large where
        # kinks nearly cancel, as beside a narrow panel, since the errors of nearby strikes then cancel too. The
        # second sums by parts, taking the error to change over about the local scale.
        by_kinks = np.abs(np.diff(slope)) @ errors + abs(slope[centre]) * self.discount * self.forward_error
        scale = self._scale(strikes)
        by_rises = np.abs(slope * width)[:-1] @ (errors / scale)
        # Near a boundary a payoff such as S^-3 bends within that scale, and its kinks do not cancel.
        by_rises = max(by_rises, abs(np.diff(slope) @ (errors * (scale < self.deviation))))
        return float(price), float(min(by_kinks, by_rises) + np.abs(rise[jumps]) @ digital_errors + lost)
