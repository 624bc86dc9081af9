"""One step of a derivation, which C++ then applies to whole power series or polynomials."""

from typing import NamedTuple

import sympy as sp


class Equation(NamedTuple):
    """`value` is arithmetic on the `arguments`. An argument that is a function stands for a linear operator."""

    source: str
    arguments: tuple[sp.Symbol | sp.FunctionClass, ...]
    value: sp.Expr
