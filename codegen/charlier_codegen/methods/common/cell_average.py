"""A generator whose coefficients jump at a level of a state, averaged over a grid's cells.

Read at the nodes alone, a jump is misplaced by up to half a cell, and the error is erratic and of first order. Across
the jump the solution keeps its slope, so what averages is the equation divided by the variance along that state. With
the weights of linear interpolation the error is of second order, wherever the jump falls.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from ...program.builder import Builder, Value
from ...program.instructions import Op
from ...tabulated import piecewise

# The coefficients are worked out once for each region between the knots.
MAX_REGIONS = 512
# Stands in for a variance or a width of zero. Its reciprocal times a drift does not overflow.
_TINY = 1e-150


def steps_in(parts: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> piecewise | None:
    """The outermost table that jumps at a level of a state, or that holds one."""
    for part in parts:
        for table in sp.preorder_traversal(part):
            if isinstance(table, piecewise) and any(x.argument.has(*states) for x in table.atoms(piecewise)):
                return table
    return None


def _regions(parts: Sequence[sp.Expr], table: piecewise) -> list[list[sp.Expr]]:
    """The parts on each piece of a table, and of all others with its knots."""
    tables = set().union(*(part.atoms(piecewise) for part in parts))
    alike = [x for x in tables if (x.argument, x.knots) == (table.argument, table.knots)]
    return [
        [part.xreplace({x: x.values[n] for x in alike}) for part in parts] for n in range(len(table.values))
    ]


def has_too_many_regions(parts: Sequence[sp.Expr], states: Sequence[sp.Symbol]) -> bool:
    open_regions, count = [parts], 0
    while open_regions and count + len(open_regions) <= MAX_REGIONS:
        region = open_regions.pop()
        table = steps_in(region, states)
        open_regions += _regions(region, table) if table is not None else []
        count += table is None
    return bool(open_regions)


def averaged(
    builder: Builder, parts: Sequence[sp.Expr], widths: Mapping[sp.Symbol, sp.Symbol]
) -> list[Value]:
    """`parts` begins with each state's drift and variance, and `widths` has each state's width of cell."""
    table = steps_in(parts, list(widths))
    if table is None:
        return [builder.lower(part) for part in parts]
    regions = [averaged(builder, region, widths) for region in _regions(parts, table)]
    axes = [axis for axis, state in enumerate(widths) if table.argument.has(state)]
    if not axes:
        x, knots = builder.lower(table.argument), [builder.lower(knot) for knot in table.knots]
        return [builder.choose_piece(x, knots, values) for values in zip(*regions, strict=True)]
    width = sp.Add(*(sp.Abs(table.argument.diff(state) * width) for state, width in widths.items()))
    per_width = 1 / (builder.lower(width) + _TINY)
    above = [_share_above(builder, builder.lower(table.argument - knot) * per_width) for knot in table.knots]
    shares = [
        low - high for low, high in zip([builder.value(1), *above], [*above, builder.value(0)], strict=True)
    ]
    weights = [
        share / (values[2 * axes[0] + 1] + _TINY) for share, values in zip(shares, regions, strict=True)
    ]

    def total(values: Sequence[Value | int]) -> Value:
        """A piece may have no value outside its own region."""
        terms = zip(shares, weights, values, strict=True)
        return sum(
            (builder.apply(Op.select, share, weight * x, 0) for share, weight, x in terms), builder.value(0)
        )

    # A cell within one region takes its values as they are, infinite ones included.
    blended = [total(values) / total([1] * len(regions)) for values in zip(*regions, strict=True)]
    for share, values in zip(shares, regions, strict=True):
        blended = [
            builder.apply(Op.select, 1 - share, x, own) for x, own in zip(blended, values, strict=True)
        ]
    return blended


def _share_above(builder: Builder, cells: Value) -> Value:
    """Of a triangle two cells wide, whose peak is so many cells above the knot."""
    above, below = (builder.call(sp.Max, 1 - x, builder.value(0)) ** 2 * 0.5 for x in (cells, -cells))
    return builder.apply(Op.select, cells, 1 - above, below)
