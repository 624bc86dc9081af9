"""A finished program, and the recipe that bundles a method's programs with its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum


class Op(IntEnum):
    """Mirrors charlier::numerics::Op. `select(a, b, c)` is b where a > 0, and c elsewhere.

    `polygamma(x, n)` is derivative n + 1 of log gamma.
    """

    add = 0
    subtract = 1
    multiply = 2
    divide = 3
    negate = 4
    sqrt = 5
    exp = 6
    log = 7
    pow = 8
    expm1 = 9
    log1p = 10
    sin = 11
    cos = 12
    tanh = 13
    atan = 14
    erfc = 15
    exprel = 16
    exprel2 = 17
    select = 18
    gamma_function = 19
    polygamma = 20


@dataclass(frozen=True)
class Program:
    """Registers hold the inputs, then the constants, then the result of each instruction (op, a, b, c) in turn.

    `compiled` asks the printer for a C++ function in place of a table. That suits a short program that is only
    ever evaluated at single points; the vector interpreter needs the table.
    """

    inputs: tuple[str, ...]
    constants: tuple[float, ...]
    code: tuple[tuple[int, ...], ...]
    outputs: tuple[int, ...]
    compiled: bool = False


@dataclass(frozen=True)
class Recipe:
    """All that one method needs for one model, up to `order` (0 where a method has none)."""

    order: int = 0
    formulas: Mapping[str, Program] = field(default_factory=dict)
    tables: Mapping[str, Sequence[int]] = field(default_factory=dict)
