// Runs the recursion behind the small-time and adjoint series on the schedule that the code generator
// derived. charlier_codegen.methods.common.recursion explains its terms, cells and edges.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <vector>

#include "charlier/model/spec.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// The highest order that any schedule has.
inline constexpr int max_order = 16;
/// Term k holds derivatives of the normal density up to order 3k.
inline constexpr int max_degree = 3 * max_order;

/// 1, 1/2, 1/3, ..., for as many powers of t as a cell has.
inline constexpr auto reciprocals = [] {
    std::array<double, 2 * max_order> table{};
    for (std::size_t i = 0; i < table.size(); ++i) table[i] = 1.0 / static_cast<double>(i + 1);
    return table;
}();

/// Calls `take(k, n, j, c)` for the coefficient c of t^n p^j in each P_k(t, 0, p), k from 1 to `order`.
/// `terms` are the generator's coefficients. If `graded`, as in the small-time series, j is 2n - k and needs
/// no room.
template <class Real, class Take>
void expand(const Recipe& recipe, const Real* terms, int order, bool graded, Take&& take) {
    constexpr bool vector = std::is_same_v<Real, double>;
    constexpr std::size_t chunk = vector ? 2 * lane_width : 1, cell_fields = 5, edge_fields = 3;
    const auto cells = recipe.table("cells"), powers = recipe.table("powers");
    std::size_t count = 0;
    while (count * cell_fields < cells.size() && cells[count * cell_fields] <= order) ++count;

    // A cell has a row of powers of t for each power of p. Two empty rows stand for p^-1 and p^-2.
    const std::size_t width =
        (2 * static_cast<std::size_t>(order) + chunk - 1) / chunk * chunk + (chunk + 1) / 2;
    const std::size_t row_step = graded ? 0 : width;
    const std::size_t cell_size = graded ? width : width * (3 * static_cast<std::size_t>(order) + 3);
    std::vector<Real> store((count + 1) * cell_size + lane_width, Real(0.0));
    const std::size_t past =
        vector ? reinterpret_cast<std::uintptr_t>(store.data()) / sizeof(Real) % lane_width : 0;
    Real* const origin =
        store.data() + (lane_width - past) + 2 * row_step;  // so that no load straddles a cache line
    origin[0] = 1.0;

    const std::int32_t* edge = recipe.table("edges").data();
    for (std::size_t index = 1; index <= count; ++index) {
        const std::int32_t* const cell = &cells[(index - 1) * cell_fields];
        const std::int32_t* const end = edge + static_cast<std::size_t>(cell[4]) * edge_fields;
        const auto degree = static_cast<std::size_t>(cell[2]);
        for (std::size_t row = 0; row <= (graded ? 0 : static_cast<std::size_t>(cell[3])); ++row) {
            Real* const target = origin + index * cell_size + row * row_step;
            // Each power of t brings at most p^2.
            for (std::size_t n = row > 2 ? (row - 1) / 2 / chunk * chunk : 0; n < degree; n += chunk) {
                const auto source = [&](const std::int32_t* e) {
                    const Real* from =
                        origin + static_cast<std::size_t>(e[0]) * cell_size + row * row_step + n;
                    return graded ? from
                                  : from - static_cast<std::size_t>(powers[static_cast<std::size_t>(e[1])]) *
                                               width;
                };
                // Integrating in t moves each sum up one power. Past the cell's degree every source is zero.
                if constexpr (vector) {
                    Lane low{}, high{};
                    for (const std::int32_t* e = edge; e != end; e += edge_fields) {
                        const Lane weight = math::broadcast(terms[e[1]] * e[2]);
                        low = math::fma(weight, math::load(source(e)), low);
                        high = math::fma(weight, math::load(source(e) + lane_width), high);
                    }
                    math::store(target + n + 1, low * math::load(&reciprocals[n]));
                    math::store(target + n + 1 + lane_width, high * math::load(&reciprocals[n + lane_width]));
                } else {
                    Real sum = 0.0;
                    for (const std::int32_t* e = edge; e != end; e += edge_fields) {
                        sum += terms[e[1]] * *source(e) * static_cast<double>(e[2]);
                    }
                    target[n + 1] = sum * reciprocals[n];
                }
            }
            for (int n = 1; cell[1] == 0 && n <= cell[2]; ++n) {
                const int power = graded ? 2 * n - cell[0] : static_cast<int>(row);
                if (power >= 1 && power <= 2 * n) take(cell[0], n, power, target[n]);
            }
        }
        edge = end;
    }
}

/// The recipe's formula "coefficients": the method's leading values, then the generator's terms.
template <class Real>
std::vector<Real> coefficients(const Recipe& recipe, const Real* inputs) {
    const Formula& formula = recipe.formula("coefficients");
    std::vector<Real> values(formula.output_count);
    formula(inputs, values.data());
    return values;
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
