"""Functions that are given as a table: steps, and straight lines."""

import itertools
from collections.abc import Iterable

import sympy as sp


class Tabulated(sp.Function):  # type: ignore[misc]
    """Its first argument is where the table is read. The rest are values and rising knots, in turn."""

    @property
    def argument(self) -> sp.Expr:
        return self.args[0]

    @property
    def knots(self) -> tuple[sp.Expr, ...]:
        return self.split(self.args[1:])[0]

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        return self.split(self.args[1:])[1]

    @classmethod
    def split(cls, table: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        """The knots and the values. The table ends with a value."""
        return table[-2::-2][::-1], table[::-2][::-1]

    def _holds_for_all(self, assumption: str) -> bool | None:
        return True if all(getattr(value, assumption) for value in self.values) else None

    def _eval_is_real(self) -> bool | None:
        return self._holds_for_all("is_real")

    def _eval_is_extended_positive(self) -> bool | None:
        return self._holds_for_all("is_positive")

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return self._holds_for_all("is_nonnegative")


class piecewise(Tabulated):
    """piecewise(x, v0, x1, v1, ...) is v0 below x1, and v1 from there to x2."""

    @classmethod
    def eval(cls, x: sp.Expr, *table: sp.Expr) -> sp.Expr | None:
        knots, values = cls.split(table)
        if len(set(values)) == 1:
            return values[0]
        if all(part.is_comparable for part in (x, *knots)):
            return values[sum(bool(x >= knot) for knot in knots)]
        return None

    @classmethod
    def of(cls, x: sp.Expr, knots: Iterable[sp.Expr], values: Iterable[sp.Expr]) -> sp.Expr:
        first, *rest = values
        return cls(x, first, *(part for pair in zip(knots, rest, strict=True) for part in pair))

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        """With the jumps, or the function would pass for a constant. A program takes each as zero."""
        jumps = (
            (after - before) * sp.DiracDelta(self.argument - knot) * (self.argument - knot).diff(symbol)
            for knot, (before, after) in zip(self.knots, itertools.pairwise(self.values), strict=True)
        )
        return self.of(self.argument, self.knots, (value.diff(symbol) for value in self.values)) + sp.Add(
            *jumps
        )


class interpolate(Tabulated):
    """interpolate(x, x0, v0, x1, v1, ...) is v0 at x0, v1 at x1, straight between and flat outside."""

    @classmethod
    def eval(cls, x: sp.Expr, *table: sp.Expr) -> sp.Expr | None:
        lines = cls._lines(x, *cls.split(table))
        return None if isinstance(lines, piecewise) and lines.argument == x else lines

    @staticmethod
    def _lines(x: sp.Expr, knots: tuple[sp.Expr, ...], values: tuple[sp.Expr, ...]) -> sp.Expr:
        ends = zip(knots, knots[1:], values, values[1:], strict=False)
        lines = (low + (high - low) / (right - left) * (x - left) for left, right, low, high in ends)
        return piecewise.of(x, knots, (values[0], *lines, values[-1]))

    def as_piecewise(self) -> sp.Expr:
        return self._lines(self.argument, self.knots, self.values)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return self.as_piecewise().diff(symbol)
