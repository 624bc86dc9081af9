// The nodes on which a reduced equation is solved, and its generator on them, to sixth order.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/fourier/reduced_equation.hpp"
#include "charlier/numerics/stencil.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// A stencil reaches this many nodes to each side.
inline constexpr std::size_t radius = 3, stencil_size = 2 * radius + 1;
using Stencil = std::array<double, stencil_size>;

/// Node i lies `width * sinh((i - centre) * step)` from today.
struct Spacing {
    double width, step, centre;
    std::size_t count;

    template <class T>
    T place(const T& offset) const {
        using std::log, std::sqrt;
        const T x = offset * (1.0 / width);
        return centre + log(x + sqrt(1.0 + x * x)) * (1.0 / step);
    }

    /// The first of the nodes about today.
    std::size_t first_near() const {
        return std::min(static_cast<std::size_t>(std::max(std::round(centre) - radius, 0.0)),
                        count - stencil_size);
    }
};

class ReducedGrid {
  public:
    struct Node {
        /// The first derivative, and half the second. The generator is `own` + p * covariance * `first`.
        Stencil first, second, own;
    };

    /// Near today, `fineness` cells span the equation's scale. Today is a node, unless the ends are to be
    /// `exact`.
    ReducedGrid(const ReducedEquation& equation, ReducedEquation::Ends ends, double fineness, bool exact) {
        // Today needs a whole stencil, clear of the ends' rougher ones.
        constexpr double least_side = 6.0;
        // Time limits the nodes, but a finer grid must still have more of them, or two would agree for no
        // reason.
        const double most_nodes = 140.0 * std::sqrt(fineness);
        // Cells stay even over this many scales, and then grow.
        constexpr double even_scales = 1.5;
        const double width = even_scales * std::max(equation.scale(), equation.body());
        const auto cells = [&](double distance) { return std::asinh(distance / width) / spacing.step; };
        spacing = {width, equation.scale() / width / fineness, 0.0, 0};
        spacing.step *= std::max((cells(ends[0]) + cells(ends[1])) / most_nodes, 1.0);
        const double all = cells(ends[0]) + cells(ends[1]);
        exact = exact && std::min(cells(ends[0]), cells(ends[1])) >= radius;
        if (exact) spacing.step *= all / std::ceil(all);
        spacing.centre = exact ? cells(ends[0]) : std::max(std::ceil(cells(ends[0])), least_side);
        const bool natural = spacing.centre >= cells(equation.natural_end());
        if (natural) spacing.centre = cells(equation.natural_end());
        const double count =
            1 + (exact ? std::ceil(all)
                       : std::ceil(spacing.centre) + std::max(std::ceil(cells(ends[1])), least_side));
        spacing.count = count >= stencil_size ? static_cast<std::size_t>(count) : stencil_size;
        offsets.resize(spacing.count);
        for (std::size_t i = 0; i < size(); i += lane_width) {
            const Lane grown = math::exp(spacing.step * ramp(static_cast<double>(i) - spacing.centre, 1.0));
            math::store_partial(&offsets[i], 0.5 * width * (grown - 1.0 / grown), size() - i);
        }
        values_ = equation.sample(offsets);
        nodes.resize(size());
        const bool inside[] = {natural || is_carried(0, 1), is_carried(size() - 1, size() - 2)};
        for (std::size_t i = 0; i < size(); ++i) set_node(i, inside[2 * i >= size()]);
    }

    std::size_t size() const { return spacing.count; }
    Coefficients coefficients() const { return {values_.data(), size()}; }

    std::span<const double> along(Coefficients::Part part) const { return {&values_[part * size()], size()}; }

    Spacing spacing;
    std::vector<double> offsets;
    std::vector<Node> nodes;

  private:
    using Rule = std::array<Stencil, 3>;

    /// By the nodes that a node has below it. Next to a cut through a tail the rules stay even-sided, and are
    /// stable.
    static constexpr Rule beside_a_cut[] = {
        taylor_weights<3, stencil_size>(radius, 3, 4), taylor_weights<3, stencil_size>(radius, 2, 4),
        taylor_weights<3, stencil_size>(radius, 1, 5), taylor_weights<3, stencil_size>(radius)};
    static constexpr Rule beside_zero[] = {taylor_weights<3, stencil_size>(radius, 3),
                                           taylor_weights<3, stencil_size>(radius, 2),
                                           taylor_weights<3, stencil_size>(radius, 1)};
    /// By the same: differences of even order that damp ripples, scaled so that each turns the rule's first
    /// derivative into one that looks only upwind.
    static constexpr Stencil damping[] = {{},
                                          {0, 0, 1. / 2, -1, 1. / 2, 0, 0},
                                          {0, -1. / 12, 1. / 3, -1. / 2, 1. / 3, -1. / 12, 0},
                                          {1. / 60, -1. / 10, 1. / 4, -1. / 3, 1. / 4, -1. / 10, 1. / 60}};

    /// Whether the drift carries an end inwards, with next to no noise. The solution there is then set by the
    /// nodes inside, as it is at zero, and a rough rule would spoil today's slope.
    bool is_carried(std::size_t end, std::size_t next) const {
        constexpr double swamping = 3.0;
        return coefficients()(Coefficients::drift, end) * (offsets[next] - offsets[end]) >
               swamping * coefficients()(Coefficients::variance, end);
    }

    void set_node(std::size_t i, bool from_inside) {
        const bool upper = 2 * i >= size();
        const std::size_t room = std::min({i, size() - 1 - i, radius});
        const bool lopsided = from_inside && room < radius;
        const Rule& rule = lopsided ? beside_zero[room] : beside_a_cut[room];
        const double width = spacing.width,
                     per_cell = 1.0 / (spacing.step * std::sqrt(width * width + offsets[i] * offsets[i]));
        const double bend = spacing.step * spacing.step * offsets[i] * per_cell;
        double& variance = values_[Coefficients::variance * size() + i];
        const double drift = coefficients()(Coefficients::drift, i);
        // An end follows only a drift that points inwards.
        const bool still = room == 0 && (upper ? drift >= 0.0 : drift <= 0.0);
        if (room == 0) variance = values_[Coefficients::covariance * size() + i] = 0.0;
        // Where the drift swamps the noise within a cell, even-sided differences would ring.
        const double speed = std::abs(drift) * per_cell, noise = variance * per_cell * per_cell;
        const double upwind =
            lopsided || !(speed > 0.0) ? 0.0 : speed * speed * speed / (speed * speed + 4.0 * noise * noise);
        Node& node = nodes[i];
        for (std::size_t k = 0; k < stencil_size; ++k) {
            const std::size_t from = upper ? stencil_size - 1 - k : k;
            const double slope = upper ? -rule[1][from] : rule[1][from];
            node.first[k] = still ? 0.0 : slope * per_cell;
            node.second[k] = room == 0 ? 0.0 : (rule[2][from] - 0.5 * bend * slope) * per_cell * per_cell;
            node.own[k] = variance * node.second[k] + drift * node.first[k] + upwind * damping[room][k];
        }
    }

    std::vector<double> values_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
