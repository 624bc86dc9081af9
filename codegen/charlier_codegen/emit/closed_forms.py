"""Prints Li's series and Pagliarani and Pascucci's as straight-line functions of any kind of number."""

from itertools import groupby

import sympy as sp

from ..methods import adjoint, small_time
from ..methods.common import power_law
from ..methods.common.unrolled import Entry, Product, Unrolled
from . import cpp

_SOURCE = "charlier_codegen/emit/closed_forms.py"
_EQUATIONS = {"small_time": "Li (2014), eq. 21", "adjoint": "Pagliarani and Pascucci (2011), eq. 3.34"}


def files() -> dict[str, str]:
    return {
        **_header("small_time", "SmallTimeTerms", small_time.UNROLLED),
        **_header("adjoint", "AdjointTerms", adjoint.UNROLLED),
        **cpp.generated_header("series/power_law", _SOURCE, _power_law(), "cstddef"),
    }


def _header(method: str, name: str, by_factors: dict[int, Unrolled]) -> dict[str, str]:
    lines = [
        f"/// {_EQUATIONS[method]}, for any model with so many factors.",
        "template <int Factors>",
        f"struct {name};",
    ]
    for factors, series in by_factors.items():
        lines += ["", "template <>", f"struct {name}<{factors}> {{", *cpp.indented(_members(series)), "};"]
    return cpp.generated_header(f"series/{method}", _SOURCE, lines, "cstddef")


def _members(series: Unrolled) -> list[str]:
    places = {entry: place for place, entry in enumerate(series.sums)}
    cells = {cell: list(entries) for cell, entries in groupby(series.sums, lambda entry: entry.cell) if cell}
    weights = (f"{{{', '.join(map(repr, weight))}}}," for weight in series.weights)
    lines = [
        f"static constexpr int order = {series.order};",
        f"static constexpr std::size_t terms = {len(series.terms)}, entries = {len(places)};",
        "",
        "/// Entry `place`, times factor * sqrt(T)^root_power, is a weight of He_hermite in term `order`.",
        "static constexpr struct {",
        "    std::size_t place, order, hermite, root_power;",
        "    double factor;",
        "} weights[] = {",
        *cpp.indented(cpp.packed(list(weights))),
        "};",
        "",
        "/// Adds to `y` what the generator's terms `c` make of `x`, through order `last`. With `x` and `y` the same,",
        "/// and 1 in entry 0, that solves the recursion. It is linear in `c` and `x`, so it gives derivatives too.",
        "template <class T>",
        "static void add(int last, const T* c, const T* x, T* y) {",
    ]
    for order, own in groupby(cells, lambda cell: series.cells[cell].order):
        lines += [
            f"    if (last < {order}) return;",
            *cpp.indented(cpp.packed([f"cell_{n}(c, x, y);" for n in own])),
        ]
    lines.append("}")
    for cell, entries in cells.items():
        lines += [
            "",
            f"/// Order {series.cells[cell].order}, at the powers {list(series.monomial(entries[0]))} of w.",
            "template <class T>",
            f"[[gnu::noinline]] static void cell_{cell}(const T* c, const T* x, T* y) {{",
            *cpp.indented(_cell({places[entry]: series.sums[entry] for entry in entries}, places)),
            "}",
        ]
    return lines


def _cell(sums: dict[int, list[Product]], places: dict[Entry, int]) -> list[str]:
    used = dict.fromkeys((term, factor) for products in sums.values() for term, factor, _ in products)
    names = {pair: f"a{n}" for n, pair in enumerate(used)}
    lines = [
        f"const T {name} = c[{term}]{f' * {factor}.0' * (factor != 1)};"
        for (term, factor), name in names.items()
    ]
    for place, products in sums.items():
        added = " + ".join(
            f"{names[term, factor]} * x[{places[source]}]" for term, factor, source in products
        )
        lines.append(f"y[{place}] += {added};")
    return lines


def _power_law() -> list[str]:
    order = small_time.COMPILED_ORDERS[1]
    factors: list[list[float]] = []
    terms, through = [], [0]
    arguments = "const double* f, const T* __restrict m, bool grows, T* w, auto fma"
    for k, own in groupby(power_law.weights(small_time.grade(1), order).items(), lambda item: item[0][0]):
        whole, without_growth = [], []
        for (_, j), weight in own:
            total = f"w[{j}]"
            for b in sorted({powers[1] for powers in weight}):
                in_power = {powers[2]: sp.QQ.to_sympy(c) for powers, c in weight.items() if powers[1] == b}
                assert max(in_power) <= k
                total = f"fma(f[{len(factors)}], m[{b}], {total})"
                factors.append([float(in_power.get(n, 0)) for n in range(order + 1)])
                without_growth += [f"w[{j}] = {total};"] * (b == 0)
            whole.append(f"w[{j}] = {total};")
        terms += [
            "",
            "template <class T>",
            f"[[gnu::noinline]] static void term_{k}({arguments}) {{",
            *cpp.indented(["if (!grows) {", *cpp.indented([*without_growth, "return;"]), "}", *whole]),
            "}",
        ]
        through.append(len(factors))
    # Padded to whole vectors of eight.
    factors += [[0.0] * (order + 1)] * (-len(factors) % 8)
    rows = ([f"{cpp.number(factor[n])}," for factor in factors] for n in range(order + 1))
    members = [
        f"static constexpr int order = {order};",
        f"static constexpr std::size_t factors = {len(factors)};",
        "",
        "/// By k, how many of the factors the terms up to k use. Those have no degree above k in the power.",
        f"static constexpr std::size_t factors_through[] = {{{', '.join(map(str, through))}}};",
        "",
        "/// Row n holds the coefficient of power^n in each factor.",
        "static constexpr double in_power[order + 1][factors] = {",
        *cpp.indented([line for row in rows for line in cpp.packed(["{", *row, "},"])]),
        "};",
        "",
        "/// Adds term k to the weights `w` of the Hermite polynomials, from the factors `f`. With u the local vol and",
        "/// g the growth over it, both times sqrt(T), `m[b]` is u^(k - b) g^b. Only `m[0]` counts unless it `grows`.",
        "template <class T>",
        "static void add(int k, const double* f, const T* m, bool grows, T* w, auto fma) {",
        "    switch (k) {",
        *(f"        case {k}: return term_{k}(f, m, grows, w, fma);" for k in range(1, order + 1)),
        "    }",
        "}",
        *terms,
    ]
    title = f"/// {_EQUATIONS['small_time']}, for a traded price whose volatility is a power of it."
    return [title, "struct PowerLawTerms {", *cpp.indented(members), "};"]
