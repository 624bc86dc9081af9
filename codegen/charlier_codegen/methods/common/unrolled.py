"""The recursion written out in full, once for all models with a given number of factors.

A model enters only through its generator's Taylor coefficients. So each series is printed once, as a function of
those, and a model's recipe adds the short formula that gives them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple

import sympy as sp

from ...program.builder import Builder, Value
from ...program.instructions import Program
from ...program.taylor import Monomial, monomials
from . import gaussian_series, recursion
from .recursion import Term


class Entry(NamedTuple):
    """The coefficient of t^time / time! * p^power in one cell. Dividing so makes an integral in t a mere shift."""

    cell: int
    time: int
    power: int


class Product(NamedTuple):
    term: int
    factor: int
    source: Entry


class Weight(NamedTuple):
    """The entry at `place`, times `factor` * sqrt(T)^root_power, is a weight of He_hermite in term `order`."""

    place: int
    order: int
    hermite: int
    root_power: int
    factor: float


@dataclass(frozen=True)
class Unrolled:
    """One series through `order`. A second factor's own drift and noise must not depend on the first."""

    grade: gaussian_series.Grade
    factors: int
    order: int

    @cached_property
    def terms(self) -> list[Term]:
        ones = [sp.S.One] * self.factors
        operator = gaussian_series.conjugate(ones, [ones] * self.factors, ones, sp.S.One, timed=False)
        shifts = [shift for degree in range(self.order + 1) for shift in monomials(self.factors, degree)]
        every = (
            Term(shift, power, acts, self.grade(shift, power, acts))
            for power, acts in operator
            for shift in shifts
            if power or acts[0] or not shift[0]
        )
        return [term for term in every if term.grade <= self.order and not term.is_gaussian]

    @cached_property
    def cells(self) -> list[recursion.Cell]:
        return recursion.schedule(self.terms, self.order, self.factors)

    @cached_property
    def sums(self) -> dict[Entry, list[Product]]:
        """The entries that a price needs, each after its sources. The first is P_0 = 1."""
        sums: dict[Entry, list[Product]] = {Entry(0, 0, 0): []}
        by_cell = [[Entry(0, 0, 0)]]
        for index, cell in enumerate(self.cells[1:], start=1):
            own: dict[Entry, list[Product]] = {}
            for edge in cell.edges:
                for source in by_cell[edge.source]:
                    entry = Entry(index, source.time + 1, source.power + self.terms[edge.term].power)
                    own.setdefault(entry, []).append(Product(edge.term, edge.factor, source))
            by_cell.append(sorted(own))
            sums |= sorted(own.items())
        needed = {entry for entry in sums if self._is_at_today(entry)}
        for entry in reversed(sums):
            if entry in needed:
                needed.update(product.source for product in sums[entry])
        return {entry: products for entry, products in sums.items() if entry in needed}

    @cached_property
    def weights(self) -> list[Weight]:
        return [
            Weight(place, self.cells[e.cell].order, e.power, 2 * e.time - e.power, 1 / factorial(e.time))
            for place, e in enumerate(self.sums)
            if place and self._is_at_today(e)
        ]

    def monomial(self, entry: Entry) -> Monomial:
        return self.cells[entry.cell].monomial

    def _is_at_today(self, entry: Entry) -> bool:
        return not any(self.monomial(entry))

    def formulas(
        self, builder: Builder, volatility: Value, terms: Mapping[Term, Value]
    ) -> dict[str, Program]:
        """The formula "unrolled": the volatility, then each term with p in its units. Empty if a term has no place."""
        used = {term for term in terms if term.grade <= self.order and not term.is_gaussian}
        if not used <= set(self.terms):
            return {}
        standard = (terms.get(term, builder.value(0)) * (1 / volatility) ** term.power for term in self.terms)
        return {"unrolled": builder.finish([volatility, *standard])}
