"""Prints the recurrences of Xiu and of Jacquier and Lorig, as templates that serve series and polynomials too."""

import sympy as sp

from ..methods import cumulant
from ..methods.common.equation import Equation
from ..methods.hermite import recurrences
from . import cpp

PAPERS = {
    "xiu": ("Xiu", "Xiu (2014). u is the strike's distance at unit volatility, mu its drift, and d is d/du."),
    "jacquier_lorig": ("JacquierLorig", "Jacquier and Lorig (2015). D is d/dx, and d is s (D - 1/2)."),
}


def equations(paper: str) -> dict[str, Equation]:
    return recurrences.equations() if paper == "xiu" else cumulant.equations()


def arithmetic(value: sp.Expr) -> str:
    """Sums, products and calls alone, so that any number type will do."""
    if value.is_Number:
        return cpp.number(float(value))
    if value.is_Add:
        terms = sorted(value.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        rest = (
            f" - {_factor(-term)}" if term.could_extract_minus_sign() else f" + {arithmetic(term)}"
            for term in terms[1:]
        )
        return arithmetic(terms[0]) + "".join(rest)
    if value.is_Mul or value.is_Pow:
        powers = [factor.as_base_exp() for factor in value.as_ordered_factors() if not factor.is_Number]
        above = [_factor(base, grouped=True) for base, n in powers for _ in range(int(n))]
        below = [_factor(base, grouped=True) for base, n in powers for _ in range(-int(n))]
        constant = value.as_coeff_Mul()[0]
        return " / ".join([" * ".join([arithmetic(constant)] * (constant != 1) + above), *below])
    return f"{value.func}({arithmetic(*value.args)})" if value.is_Function else str(value)


def _factor(value: sp.Expr, *, grouped: bool = False) -> str:
    return f"({arithmetic(value)})" if value.is_Add or (grouped and value.is_Mul) else arithmetic(value)


def files() -> dict[str, str]:
    written: dict[str, str] = {}
    for paper, (struct, title) in PAPERS.items():
        members = []
        for name, (source, arguments, value) in equations(paper).items():
            listed = ", ".join(f"const auto& {argument}" for argument in arguments)
            members += [
                f"/// {source}",
                f"static auto {name}({listed}) {{",
                f"    return {arithmetic(value)};",
                "}",
                "",
            ]
        lines = [f"/// {title}", f"struct {struct} {{", *cpp.indented(members[:-1]), "};"]
        written |= cpp.generated_header(f"series/{paper}", "charlier_codegen/emit/equations.py", lines)
    return written
