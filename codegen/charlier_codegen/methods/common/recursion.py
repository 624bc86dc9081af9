"""The one recursion behind Li's series and Pagliarani and Pascucci's.

Write E[exp(p Y_t)] = (Gaussian) * sum over k of P_k(t, w, p), with w the state less today's state. Conjugating
the generator by exp(p Y) gives an operator whose terms are (Taylor coefficient) * w^shift * p^power * d^derivative.
Each term has a grade, and dP_k/dt is the sum of the terms of grade g applied to P_(k-g), leaving out the
Gaussian's own. A cell is the coefficient of one monomial w^a in one P_k: a polynomial in t and p.

`schedule` works out once which cells feed which. C++ walks that list with numbers, and `symbolic` with SymPy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import perm, prod

from ...program.taylor import Monomial, monomials
from .progress import track


@dataclass(frozen=True)
class Term:
    """coefficient * w^shift * p^power * d^derivative."""

    shift: Monomial
    power: int
    derivative: Monomial
    grade: int

    @property
    def is_gaussian(self) -> bool:
        return self.grade == 0 and not any(self.derivative)


@dataclass(frozen=True)
class Edge:
    """Adds factor * (the coefficient of the term) * p^(its power) * (the source cell) to a cell's time derivative."""

    source: int
    term: int
    factor: int


@dataclass(frozen=True)
class Cell:
    order: int
    monomial: Monomial
    edges: tuple[Edge, ...]
    time_degree: int
    power_degree: int


def schedule(terms: Sequence[Term], order: int, variables: int) -> list[Cell]:
    """The cells that are not always zero, by order, each after its sources. Cell 0 is P_0 = 1."""
    cells = [Cell(0, (0,) * variables, (), 0, 0)]
    place = {(0, cells[0].monomial): 0}
    by_shift: dict[Monomial, list[tuple[int, Term]]] = {}
    for index, term in enumerate(terms):
        if not term.is_gaussian:
            by_shift.setdefault(term.shift, []).append((index, term))
    for k in track(range(1, order + 1), "Deriving the series"):
        # Terms of grade zero lower the degree in w, so higher degrees come first.
        for degree in range(k, -1, -1):
            for monomial in monomials(variables, degree):
                edges = _edges(by_shift, place, k, monomial)
                if edges:
                    place[k, monomial] = len(cells)
                    time_degree = 1 + max(cells[edge.source].time_degree for edge in edges)
                    power_degree = max(cells[e.source].power_degree + terms[e.term].power for e in edges)
                    cells.append(Cell(k, monomial, edges, time_degree, power_degree))
    return cells


def _edges(
    by_shift: dict[Monomial, list[tuple[int, Term]]],
    place: dict[tuple[int, Monomial], int],
    order: int,
    monomial: Monomial,
) -> tuple[Edge, ...]:
    edges = []
    for shift, terms in by_shift.items():
        rest = [a - b for a, b in zip(monomial, shift, strict=True)]
        if min(rest) >= 0:
            for index, term in terms:
                source = tuple(a + b for a, b in zip(rest, term.derivative, strict=True))
                if (order - term.grade, source) in place:
                    factor = prod(map(perm, source, term.derivative))
                    edges.append(Edge(place[order - term.grade, source], index, factor))
    return tuple(edges)


def tables(terms: Sequence[Term], cells: Sequence[Cell]) -> dict[str, list[int]]:
    """The schedule as methods/series/recursion.hpp reads it."""
    return {
        "powers": [term.power for term in terms],
        "cells": [
            number
            for cell in cells[1:]
            for number in (
                cell.order,
                sum(cell.monomial),
                cell.time_degree,
                cell.power_degree,
                len(cell.edges),
            )
        ],
        "edges": [n for cell in cells for edge in cell.edges for n in (edge.source, edge.term, edge.factor)],
    }
