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
MAX_PANELS = 20_000
# A panel is halved while its error is above this share of the payoff's mean size.
PANEL_TOLERANCE = 1e-13
# A panel narrower than this share of a standard deviation is priced as a jump: its slope would magnify rounding.
JUMP_WIDTH = 1e-5
NEGLIGIBLE_CHANCE = 1e-18

# Clenshaw-Curtis points include both ends, so a jump cannot hide beside one.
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
    prices, doubts = np.full(times.shape, np.nan), []
    for time in np.unique(times[~np.isnan(times)]).tolist():
        if time == 0:
            price, doubt = float(_pay(payoff, np.array([vanillas.spot]))[0]), None
        else:
            price, doubt = _Replication(vanillas, payoff, time).price()
        prices[times == time] = price
        doubts += (
            []
            if doubt is None
            else [f"at expiry {time:g} the price of this payoff may be off by {doubt:.2g}"]
        )
    if doubts:
        warn(f"{vanillas.method!r}: {doubts[0]}")
    return like_inputs(prices, expiry)


def _pay(payoff: Payoff, levels: Floats) -> Floats:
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
        self.deviation = max(straddle * 1.25 / self.discount, 1e-9 * abs(self.forward), 1e-300)

    def price(self) -> tuple[float, float | None]:
        """The price, and its error if that is too large to pass over."""
        edges = self._edges() if np.isfinite(self.at_forward).all() else np.empty(0)
        if len(edges) < 3:
            return np.nan, np.inf
        panels = self._refined(edges)
        price, doubt = self._lines(panels)
        price += self.discount * panels.remainder.sum()
        doubt += panels.error.sum()
        scale = max(1.0, panels.size.sum() / (abs(self.vanillas.spot) or 1.0))
        # Errors of many strikes add up here, so the tolerance for one is given room.
        return price, None if doubt <= 10 * scale * self.vanillas.engine.allowed_error(0) else doubt

    def _outside(self, levels: Floats, stem: str = "") -> tuple[Floats, Floats, Any]:
        """Out-of-the-money prices, their errors and their methods."""
        kinds = np.where(levels < self.forward, as_kinds(f"{stem}put"), as_kinds(f"{stem}call"))
        return self.vanillas.prices(levels, self.expiry, kinds, detailed=True)

    def _edges(self) -> Floats:
        """From the forward outwards, as far as the method finds any probability."""
        lowest, highest = self.vanillas.engine.support()
        deviations = 3 * np.sinh(np.arange(1, 27 * PANELS_A_DEVIATION) / (3 * PANELS_A_DEVIATION))
        sides = []
        for sign, end in ((-1, lowest), (1, highest)):
            anchor = end if np.isfinite(end) else lowest
            room = abs(self.forward - anchor)
            if np.isfinite(room):
                exponents = deviations * min(self.deviation / room, 1.0)
                exponents = exponents[exponents < 28] * (-1 if np.isfinite(end) else 1)
                levels = anchor + (self.forward - anchor) * np.exp(exponents)
            else:
                levels = self.forward + sign * self.deviation * deviations
            sides.append(levels[: self._reach(levels, end)])
        return np.unique(np.concatenate([*sides, [self.forward]]))

    def _reach(self, levels: Floats, end: float) -> int:
        for start in range(0, len(levels), 4 * PANELS_A_DEVIATION):
            part = levels[start : start + 4 * PANELS_A_DEVIATION]
            chance, error, method = self._outside(part, "digital_")
            series = np.isin(method, [NAMES.index(name) for name in SERIES])
            # A series' error says nothing of its tails, and one that spills past a boundary never dies out there.
            lost = ~np.isfinite(chance) | series & (
                np.abs(part - end) < 1e-3 * np.abs(self.forward - end)
            ) & np.isfinite(end)
            known = np.abs(chance) > np.where(
                series, NEGLIGIBLE_CHANCE, np.clip(error, NEGLIGIBLE_CHANCE, 1e-9)
            )
            if lost.any():
                return start + int(lost.argmax())
            if not known[-PANELS_A_DEVIATION // 2 :].any():
                return start + 2 + int(np.flatnonzero(known).max(initial=0))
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
        width = right - left
        levels = left[:, None] + width[:, None] * _SHARES
        levels[:, -1] = right
        paid = _pay(self.payoff, levels)
        remainder = paid - paid[:, :1] - (paid[:, -1:] - paid[:, :1]) * _SHARES
        remainder[np.abs(remainder) <= 1e-15 * np.abs(paid).max(axis=1, keepdims=True)] = 0
        curved = remainder.any(axis=1)
        density = np.zeros_like(levels)
        density[curved] = self.vanillas.prices(levels[curved], self.expiry, DENSITY)[0]
        density[~np.isfinite(density)] = 0
        ends = np.append(left, right)
        tails = self._outside(ends, "digital_")[0]
        below = np.where(ends < self.forward, tails, -tails).reshape(2, -1)
        crosses = (left < self.forward) & (right >= self.forward)
        mass = (below[1] - below[0] + crosses * self.at_forward[2:].sum()) / self.discount
        integrated = density @ _WEIGHTS * width
        roughness = np.abs(remainder @ _TO_COEFFICIENTS[-3:].T).sum(axis=1)
        # Mass that the density's points miss shows against the digitals. Their own rounding is no such mass.
        missed = np.maximum(np.abs(integrated - mass) - 1e-14, 0) * (width > JUMP_WIDTH * self.deviation)
        error = roughness * np.abs(integrated) + np.abs(remainder).max(axis=1) * missed
        size = np.abs(paid).mean(axis=1) * np.abs(mass)
        return Panels(
            left, right, paid[:, 0], paid[:, -1], (remainder * density) @ _WEIGHTS * width, error, size
        )

    def _lines(self, panels: Panels) -> tuple[float, float]:
        """The price of the straight pieces, carried on past the outermost panels, and its error."""
        rise, width = panels.at_right - panels.at_left, panels.right - panels.left
        jumps = width < JUMP_WIDTH * self.deviation
        jumps[[0, -1]] = False
        slope = np.where(jumps, 0.0, rise / width)
        centre = int(np.searchsorted(panels.left, self.forward).clip(1, len(slope) - 1))
        call, put, above, below = self.at_forward
        price = panels.at_left[centre] * (above + below) + slope[centre] * call - slope[centre - 1] * put
        bends = np.diff(slope)
        bends[centre - 1] = 0
        steps = ((panels.left + panels.right) / 2)[jumps]
        values, errors, _ = self._outside(panels.right[:-1])
        digitals, digital_errors, _ = self._outside(steps, "digital_")
        price += bends[bends != 0] @ values[bends != 0]
        price += (np.where(steps < self.forward, -1, 1) * rise[jumps]) @ digitals
        # Each bend brings its option's error. Where bends nearly cancel, as beside a narrow panel, so do the errors:
        # they change over about one standard deviation, so each rise of the payoff feels only that slope.
        errors = np.fmin(errors, np.abs(values))
        by_bends = np.abs(np.diff(slope)) @ errors
        by_rises = np.abs(slope * width)[:-1] @ errors / self.deviation
        return float(price), min(by_bends, by_rises) + np.abs(rise[jumps]) @ digital_errors
