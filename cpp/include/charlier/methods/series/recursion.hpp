// Runs the recursion behind the small-time and adjoint series on the schedule that the code generator
// derived. charlier_codegen.methods.common.recursion explains its terms, cells and edges.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "charlier/model/spec.hpp"
#include "charlier/numerics/jet_math.hpp"
#include "charlier/numerics/workspace.hpp"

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

CHARLIER_INLINE void add_product(double weight, const double* source, std::size_t, Lane* sum) {
    *sum = math::fma(weight, math::load(source), *sum);
}

CHARLIER_INLINE void add_product(const Jet& weight, const double* source, std::size_t plane, Lane* sum) {
    const Lane value = math::load(source), first = math::load(source + plane),
               second = math::load(source + 2 * plane);
    sum[0] = math::fma(weight.value, value, sum[0]);
    sum[1] += math::fma(weight.first, value, weight.value * first);
    sum[2] += math::fma(weight.second, value, math::fma(2.0 * weight.first, first, weight.value * second));
}

/// Calls `take(k, n, j, c)` for the coefficient c of t^n p^j in each P_k(t, 0, p), k from 1 to `order`.
/// `terms` are the generator's coefficients. If `graded`, as in the small-time series, j is 2n - k and needs
/// no room. Only killing gives j = 0.
template <class Real, class Take>
void expand(const Recipe& recipe, const Real* terms, int order, bool graded, Take&& take,
            int least_power = 1) {
    // A jet's value and its two derivatives each have a store of their own, `plane` apart.
    constexpr bool jets = std::is_same_v<Real, Jet>;
    constexpr std::size_t chunk = 2 * lane_width, cell_fields = 5, edge_fields = 3, planes = jets ? 3 : 1;
    const auto cells = recipe.table("cells"), powers = recipe.table("powers");
    std::size_t count = 0;
    while (count * cell_fields < cells.size() && cells[count * cell_fields] <= order) ++count;

    // A cell has a row of powers of t for each power of p. Two empty rows stand for p^-1 and p^-2.
    const std::size_t width =
        (2 * static_cast<std::size_t>(order) + chunk - 1) / chunk * chunk + (chunk + 1) / 2;
    const std::size_t row_step = graded ? 0 : width;
    const std::size_t cell_size = graded ? width : width * (3 * static_cast<std::size_t>(order) + 3);
    const std::size_t plane = (count + 1) * cell_size;
    WorkVector<double> store(planes * plane + lane_width, 0.0);
    const std::size_t past = reinterpret_cast<std::uintptr_t>(store.data()) / sizeof(double) % lane_width;
    double* const origin =
        store.data() + (lane_width - past) + 2 * row_step;  // so that no load straddles a cache line
    origin[0] = 1.0;

    const std::int32_t* edge = recipe.table("edges").data();
    for (std::size_t index = 1; index <= count; ++index) {
        const std::int32_t* const cell = &cells[(index - 1) * cell_fields];
        const std::int32_t* const end = edge + static_cast<std::size_t>(cell[4]) * edge_fields;
        const auto degree = static_cast<std::size_t>(cell[2]);
        for (std::size_t row = 0; row <= (graded ? 0 : static_cast<std::size_t>(cell[3])); ++row) {
            double* const target = origin + index * cell_size + row * row_step;
            // Each power of t brings at most p^2.
            for (std::size_t n = row > 2 ? (row - 1) / 2 / chunk * chunk : 0; n < degree; n += chunk) {
                const auto source = [&](const std::int32_t* e) {
                    const double* from =
                        origin + static_cast<std::size_t>(e[0]) * cell_size + row * row_step + n;
                    return graded ? from
                                  : from - static_cast<std::size_t>(powers[static_cast<std::size_t>(e[1])]) *
                                               width;
                };
                // Integrating in t moves each sum up one power. Past the cell's degree every source is zero.
                Lane sums[2][planes] = {};
                for (const std::int32_t* e = edge; e != end; e += edge_fields) {
                    const Real weight = terms[e[1]] * static_cast<double>(e[2]);
                    add_product(weight, source(e), plane, sums[0]);
                    add_product(weight, source(e) + lane_width, plane, sums[1]);
                }
                CHARLIER_UNROLL
                for (std::size_t p = 0; p < planes; ++p) {
                    double* const into = target + p * plane + n + 1;
                    math::store(into, sums[0][p] * math::load(&reciprocals[n]));
                    math::store(into + lane_width, sums[1][p] * math::load(&reciprocals[n + lane_width]));
                }
            }
            for (int n = 1; cell[1] == 0 && n <= cell[2]; ++n) {
                const int power = graded ? 2 * n - cell[0] : static_cast<int>(row);
                if (power < least_power || power > 2 * n) continue;
                if constexpr (jets) {
                    take(cell[0], n, power, Jet(target[n], (target + plane)[n], (target + 2 * plane)[n]));
                } else {
                    take(cell[0], n, power, target[n]);
                }
            }
        }
        edge = end;
    }
}

/// The recipe's formula "coefficients": the method's leading values, then the generator's terms.
template <class Real>
WorkVector<Real> coefficients(const Recipe& recipe, const Real* inputs) {
    const Formula& formula = recipe.formula("coefficients");
    WorkVector<Real> values(formula.output_count);
    formula(inputs, values.data());
    return values;
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
