"""The combinatorics of iterated stochastic integrals (Li 2014, section 4), in exact rational arithmetic.

A word is an integral's index, outermost integration first. Letter 0 integrates against time and letter j
against the j-th Brownian motion. Every integral runs over [0, 1].
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from math import factorial

import sympy

Word = tuple[int, ...]
# A sum of products of Hermite polynomials. A key lists a Brownian motion's letter once for each degree of its
# polynomial, in order: (1, 1, 2) stands for He_2(x_1) He_1(x_2).
HermiteSum = dict[Word, Fraction]


def norm(word: Word) -> int:
    """The power of sqrt(t) by which the integral scales: time counts twice (eq. 15)."""
    return len(word) + word.count(0)


def words(size: int, dimension: int) -> Iterator[Word]:
    """Every word of norm `size`, in dictionary order."""
    if size == 0:
        yield ()
    for letter in range(dimension + 1):
        if norm((letter,)) <= size:
            yield from ((letter, *rest) for rest in words(size - norm((letter,)), dimension))


def first_letters(factors: tuple[Word, ...]) -> Iterator[tuple[int, tuple[Word, ...], int]]:
    """One step of eq. 48: each outermost letter, the product left inside it, and in how many ways."""
    for word, ways in Counter(factors).items():
        inside = list(factors)
        inside[inside.index(word)] = word[1:]
        yield word[0], canonical(inside), ways


def canonical(factors: Sequence[Word]) -> tuple[Word, ...]:
    """A product without its order and its factors of one, so that equal products share their work."""
    return tuple(sorted(word for word in factors if word))


def shuffle(*factors: Word) -> Counter[Word]:
    """A product of iterated Stratonovich integrals as a sum of single ones (eq. 48)."""

    @cache
    def expand(product: tuple[Word, ...]) -> Counter[Word]:
        total: Counter[Word] = Counter() if product else Counter([()])
        for letter, inside, ways in first_letters(product):
            for word, count in expand(inside).items():
                total[letter, *word] += ways * count
        return total

    return expand(canonical(factors))


def to_ito(word: Word) -> dict[Word, Fraction]:
    """An iterated Stratonovich integral as a sum of iterated Ito integrals (eq. 49)."""
    if not word:
        return {(): Fraction(1)}
    total = {(word[0], *rest): weight for rest, weight in to_ito(word[1:]).items()}
    if len(word) > 1 and word[0] == word[1] != 0:
        total |= {(0, *rest): weight / 2 for rest, weight in to_ito(word[2:]).items()}
    return total


def ito_expectation(word: Word) -> HermiteSum:
    """E[I_word | W(1) = x] (eq. 51).

    The sum over each k_l there is the Hermite polynomial whose degree is the count of letter l.
    """
    return {tuple(sorted(letter for letter in word if letter)): Fraction(1, factorial(len(word)))}


def expectation(*factors: Word) -> HermiteSum:
    """The expectation of a product of Stratonovich integrals given W(1) = x (Q of eq. 42).

    This is eq. 48, 49 and 51 in one pass. Eq. 51 sees only how often each letter occurs, so an Ito word is
    kept as the letters that eq. 49 has paired off, and the shuffles, which are exponentially many, are never
    listed.
    """

    @cache
    def pairings(product: tuple[Word, ...]) -> Counter[Word]:
        total: Counter[Word] = Counter() if product else Counter([()])
        for letter, inside, ways in first_letters(product):
            for paired, count in pairings(inside).items():
                total[paired] += ways * count
            for second, rest, more_ways in first_letters(inside):
                if second == letter != 0:
                    for paired, count in pairings(rest).items():
                        total[tuple(sorted((letter, *paired)))] += ways * more_ways * count
        return total

    letters = Counter(letter for word in factors for letter in word)
    result: HermiteSum = {}
    for paired, count in pairings(canonical(factors)).items():
        word = (0,) * len(paired) + tuple((letters - Counter(2 * paired)).elements())
        [(degrees, weight)] = ito_expectation(word).items()
        result[degrees] = weight * count / 2 ** len(paired)
    return result


def hermite(degree: int) -> dict[int, int]:
    """The probabilists' Hermite polynomial, as a coefficient for each power."""
    return {
        degree - 2 * k: (-1) ** k * factorial(degree) // (2**k * factorial(k) * factorial(degree - 2 * k))
        for k in range(degree // 2 + 1)
    }


def monomials(terms: HermiteSum) -> dict[Word, Fraction]:
    """The same polynomial in powers: the key (1, 1, 2) now stands for x_1^2 x_2."""
    for letter in {letter for key in terms for letter in key}:
        converted: dict[Word, Fraction] = defaultdict(Fraction)
        for key, weight in terms.items():
            others = tuple(other for other in key if other != letter)
            for power, coefficient in hermite(key.count(letter)).items():
                converted[tuple(sorted(others + (letter,) * power))] += weight * coefficient
        terms = converted
    return {key: weight for key, weight in terms.items() if weight}


def polynomial(terms: HermiteSum, point: Mapping[int, sympy.Expr]) -> sympy.Expr:
    """A Hermite sum as an expression; `point` gives each letter's x."""
    return sympy.Add(
        *(sympy.Mul(weight, *(point[letter] for letter in key)) for key, weight in monomials(terms).items())
    )


def project(terms: HermiteSum, direction: Sequence[sympy.Expr], z: sympy.Expr) -> sympy.Expr:
    """From W(1) = x to direction . W(1) = z, for a unit direction: P of eq. 34 from Q.

    Eq. 43 to 46 in closed form. The generating function exp(a . x - |a|^2 / 2) of the Hermite products has
    the conditional mean exp(u z - u^2 / 2) with u = a . direction, so a product of total degree n becomes
    He_n(z).
    """
    return sympy.Add(
        *(
            sympy.Mul(weight * coefficient, z**power, *(direction[letter - 1] for letter in key))
            for key, weight in terms.items()
            for power, coefficient in hermite(len(key)).items()
        )
    )
