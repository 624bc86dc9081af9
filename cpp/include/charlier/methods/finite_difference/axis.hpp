// The nodes of one coordinate, and sixth-order derivatives on them.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/numerics/special_functions.hpp"
#include "charlier/numerics/stencil.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// A stencil reaches this many nodes to each side.
inline constexpr std::size_t radius = 3;
inline constexpr std::size_t band = 2 * radius + 1;
using Stencil = std::array<double, band>;

/// Opens a domain out: logarithmic toward a boundary until `cushion` from it, and linear from there on.
struct Chart {
    double lower = -math::infinity, upper = math::infinity;
    std::array<double, 2> cushion{};

    double position(double x) const {
        if (!std::isfinite(lower) && !std::isfinite(upper)) return x;
        return (std::isfinite(lower) ? math::log(x - lower + cushion[0]) : 0.0) -
               (std::isfinite(upper) ? math::log(upper - x + cushion[1]) : 0.0);
    }

    double slope(double x) const {
        if (!std::isfinite(lower) && !std::isfinite(upper)) return 1.0;
        return 1 / (x - lower + cushion[0]) + 1 / (upper - x + cushion[1]);
    }

    template <math::Real T>
    T coordinate(T y) const {
        const double from = lower - cushion[0], to = upper + cushion[1];
        if (!std::isfinite(upper)) return std::isfinite(lower) ? from + math::exp(y) : y;
        if (!std::isfinite(lower)) return to - math::exp(-y);
        return from + (to - from) / (1.0 + math::exp(-y));
    }
};

/// Nodes are evenly spaced in u, where the chart's position is centre + width * sinh(u).
struct Spacing {
    Chart chart;
    double centre = 0.0, width = 1.0;
    /// The coordinates of the first and last node.
    std::array<double, 2> ends{};

    double stretched(double x) const { return std::asinh((chart.position(x) - centre) / width); }
    double length() const { return stretched(ends[1]) - stretched(ends[0]); }
    /// Whether an end is the domain's own, and not a cut through a tail.
    bool natural(std::size_t side) const { return ends[side] == (side ? chart.upper : chart.lower); }
};

namespace detail {

/// The first and second derivative in a node's index, from so many nodes below it and above.
struct Rule {
    constexpr Rule(std::size_t nodes_below, std::size_t nodes_above)
        : below(nodes_below), above(nodes_above) {
        const auto weights = taylor_weights<3, band>(radius, radius - below, radius + above);
        first = weights[1];
        for (std::size_t k = 0; k < band; ++k) second[k] = 2 * weights[2][k];
    }

    std::size_t below, above;
    Stencil first{}, second{};
};

}  // namespace detail

class Axis {
  public:
    Axis() = default;

    Axis(const Spacing& spacing, std::size_t count)
        : nodes(count), first(count), second(count), natural{spacing.natural(0), spacing.natural(1)} {
        const double from = spacing.stretched(spacing.ends[0]);
        const double step = (spacing.stretched(spacing.ends[1]) - from) / static_cast<double>(count - 1);
        for (std::size_t i = 0; i < count; ++i) nodes[i] = from + step * static_cast<double>(i);
        for (std::size_t i = 0; i < count; i += lane_width) {
            const std::size_t used = std::min(lane_width, count - i);
            const Lane grown = math::exp(math::load_partial(&nodes[i], used, 0.0));
            const Lane position = spacing.centre + 0.5 * spacing.width * (grown - 1.0 / grown);
            math::store_partial(&nodes[i], spacing.chart.coordinate(position), used);
        }
        nodes.front() = spacing.ends[0];
        nodes.back() = spacing.ends[1];
        for (std::size_t i = 0; i < count; ++i) set_stencils(i);
    }

    std::size_t size() const { return nodes.size(); }

    /// The weights that interpolate at `x` from the nodes around `near`; zero at all other nodes.
    template <class T>
    std::vector<T> interpolation(const T& x, double near) const {
        const auto above = std::upper_bound(nodes.begin() + 1, nodes.end() - 1, near);
        const auto cell = static_cast<std::size_t>(above - nodes.begin());
        std::size_t count = band + 1, from = 0;
        for (;; count -= 2) {
            from = std::min(cell - std::min(cell, count / 2), size() - count);
            if (count == 2 || even(from, from + count - 1, max_interpolation_ratio)) break;
        }
        std::vector<T> weights(size(), T(0.0));
        for (std::size_t i = from; i < from + count; ++i) {
            weights[i] = 1.0;
            for (std::size_t k = from; k < from + count; ++k) {
                if (k != i) weights[i] = weights[i] * ((x - nodes[k]) / (nodes[i] - nodes[k]));
            }
        }
        return weights;
    }

    std::vector<double> nodes;
    /// At each node, the weights of its neighbours in the first derivative and in half the second. The first
    /// derivative is one-sided at the two ends, and the second is zero there.
    std::vector<Stencil> first, second;
    std::array<bool, 2> natural{};

  private:
    // Where a cell is this many times its neighbour, wide stencils lose both accuracy and stability.
    static constexpr double max_stencil_ratio = 2.5;
    static constexpr double max_interpolation_ratio = 1.8;

    // Most accurate first. The lopsided rules serve next to a lower boundary, and in mirror image next to an
    // upper one.
    static constexpr detail::Rule rules[] = {{3, 3}, {2, 3}, {2, 2}, {1, 3}, {0, 3}};

    bool even(std::size_t from, std::size_t to, double ratio) const {
        for (std::size_t i = from + 1; i < to; ++i) {
            const double left = nodes[i] - nodes[i - 1], right = nodes[i + 1] - nodes[i];
            if (left > ratio * right || right > ratio * left) return false;
        }
        return true;
    }

    // The chain rule takes the map's derivatives from the same stencil, which makes straight lines exact: a
    // martingale stays one on the grid, and parity holds to rounding.
    void set_stencils(std::size_t i) {
        const std::size_t last = size() - 1, room = std::min(i, last - i);
        const bool mirrored = i > last - i;
        for (const detail::Rule& rule : rules) {
            const bool lopsided = rule.below != rule.above;
            if (lopsided ? rule.below != room || !natural[mirrored] : rule.below > room) continue;
            const std::size_t from = i - (mirrored ? rule.above : rule.below),
                              to = from + rule.below + rule.above;
            if (!even(from, to, lopsided ? max_interpolation_ratio : max_stencil_ratio)) continue;
            Stencil one = rule.first, two = rule.second;
            if (mirrored && lopsided) {
                std::reverse(one.begin(), one.end());
                std::reverse(two.begin(), two.end());
            }
            double slope = 0.0, bend = 0.0;
            for (std::size_t k = from; k <= to; ++k) {
                slope += one[k + radius - i] * (nodes[k] - nodes[i]);
                bend += two[k + radius - i] * (nodes[k] - nodes[i]);
            }
            const double inverse = 1 / slope;
            for (std::size_t k = 0; k < band; ++k) {
                first[i][k] = one[k] * inverse;
                second[i][k] =
                    rule.below == 0 ? 0.0 : 0.5 * (two[k] - bend * first[i][k]) * inverse * inverse;
            }
            return;
        }
        Stencil &one = first[i], &two = second[i];
        if (room == 0) {
            one[mirrored ? radius - 1 : radius + 1] = 1 / (nodes[mirrored ? i - 1 : i + 1] - nodes[i]);
        } else {
            const double left = nodes[i] - nodes[i - 1], right = nodes[i + 1] - nodes[i];
            two[radius - 1] = 1 / (left * (left + right));
            two[radius + 1] = 1 / (right * (left + right));
            // The chord, since the parabola's slope would let the mixed term outweigh the diffusion.
            one[radius + 1] = 1 / (left + right);
            one[radius - 1] = -one[radius + 1];
        }
        one[radius] = -one[radius - 1] - one[radius + 1];
        two[radius] = -two[radius - 1] - two[radius + 1];
    }
};

/// Of the cell about a node; zero at the ends.
inline double cell_width(const std::vector<double>& nodes, std::size_t i) {
    return i == 0 || i + 1 >= nodes.size() ? 0.0 : (nodes[i + 1] - nodes[i - 1]) / 2;
}

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
