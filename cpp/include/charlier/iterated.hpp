// Iterated stochastic integrals over [0, 1] (Li 2014, section 4), from exact tables.
//
// An index is a string of digits, outermost integration first: '0' is time, '1' and '2' are Brownian motions.
// Its norm counts time twice. The tables reach norm 8 with one Brownian motion and norm 6 with two; beyond
// them, and for any other string, a function gives `std::nullopt`. All of it works at compile time.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <string_view>
#include <utility>

#include "charlier/generated/iterated_tables.hpp"

namespace charlier::iterated {

using generated::iterated::Monomial, generated::iterated::Term;

namespace tables {

using namespace generated::iterated;

template <class Element>
constexpr std::optional<std::span<const Element>> find(const Element* elements, std::span<const Row> rows,
                                                       std::string_view first, std::string_view second = {}) {
    using Key = std::pair<std::string_view, std::string_view>;
    const auto key_of = [](const Row& row) { return Key{row.first, row.second}; };
    const Key key{first, second};
    const auto found =
        std::partition_point(rows.begin(), rows.end(), [&](const Row& row) { return key_of(row) < key; });
    if (found == rows.end() || key_of(*found) != key) return std::nullopt;
    return std::span{elements + found->start, found->size};
}

}  // namespace tables

/// J_left J_right as a sum of Stratonovich integrals (eq. 48). The two norms together must be within the
/// tables.
constexpr std::optional<std::span<const Term>> product(std::string_view left, std::string_view right) {
    return tables::find(tables::product, tables::product_rows, std::min(left, right), std::max(left, right));
}

/// J_index as a sum of Ito integrals (eq. 49).
constexpr std::optional<std::span<const Term>> to_ito(std::string_view index) {
    return tables::find(tables::to_ito, tables::to_ito_rows, index);
}

/// E[I_index | W(1) = x] as a polynomial in x (eq. 51).
constexpr std::optional<std::span<const Monomial>> ito_expectation(std::string_view index) {
    return tables::find(tables::ito_expectation, tables::ito_expectation_rows, index);
}

/// E[J_index | W(1) = x] as a polynomial in x (eq. 42).
constexpr std::optional<std::span<const Monomial>> expectation(std::string_view index) {
    return tables::find(tables::expectation, tables::expectation_rows, index);
}

constexpr double evaluate(std::span<const Monomial> polynomial, double x1, double x2 = 0.0) {
    double sum = 0.0;
    for (const Monomial& monomial : polynomial) {
        double term = static_cast<double>(monomial.numerator) / monomial.denominator;
        for (int i = 0; i < monomial.power1; ++i) term *= x1;
        for (int i = 0; i < monomial.power2; ++i) term *= x2;
        sum += term;
    }
    return sum;
}

}  // namespace charlier::iterated
