// The phase that is taken out of a reduced equation when the price and the state have nearly one noise.
//
// The price then moves by G(y) along with the state, where G' = covariance / variance, and nothing damps the
// solution's factor exp(-iuG) at p = shift + iu. No grid could follow that at a high frequency, and two that
// fail to would agree on zero. So the solver finds exp(iuG) f, which is smooth. Any G gives the same f.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/fourier/reduced_grid.hpp"
#include "charlier/numerics/complex.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

class ReducedPhase {
  public:
    /// Whether a grid would do better without the phase, at frequencies up to this one.
    static bool is_wanted(const ReducedEquation& equation, double frequency) {
        // The squared correlation from which the phase turns much faster than the solution fades.
        constexpr double one_noise = 0.85;
        // In radians over the range of the usual paths: the coarsest grid follows this much.
        constexpr double least_turn = 4.0;
        // The most that log G' may change over that scale. It changes faster next to a zero of the variance.
        constexpr double max_change = 3.0, nearby = 0.01;
        const double variance = equation.today(Coefficients::variance),
                     covariance = equation.today(Coefficients::covariance), slope = covariance / variance;
        if (!(covariance * slope > one_noise * equation.today(Coefficients::price_variance) &&
              frequency * std::abs(slope) * std::max(equation.scale(), 2.0 * equation.body()) > least_turn) ||
            std::isfinite(equation.natural_end()))
            return false;
        const std::array offsets{0.0, nearby * equation.scale()};
        const std::vector<double> near = slopes_at(equation, offsets), values = equation.sample(offsets);
        const Coefficients at{values.data(), offsets.size()};
        // Toward more volatile prices. Where it falls that way, a zero of the variance keeps the state from
        // the quiet paths, and the solution fades by itself.
        const double change =
            (near[1] / near[0] - 1.0) / nearby *
            std::copysign(1.0, at(Coefficients::price_variance, 1) - at(Coefficients::price_variance, 0));
        return change > -nearby && change < max_change;
    }

    ReducedPhase(const ReducedEquation& equation, const ReducedGrid& grid)
        : angle(grid.size()),
          slope(slopes_at(equation, grid.offsets)),
          bend(grid.size()),
          per_cell_(grid.size()) {
        // Gauss's rule of three points has the grid's order.
        const double side = std::sqrt(0.15), places[] = {0.5 - side, 0.5, 0.5 + side};
        constexpr double weights[] = {5.0 / 18, 8.0 / 18, 5.0 / 18};
        const std::size_t size = grid.size();
        std::vector<double> inside;
        for (std::size_t i = 0; i + 1 < size; ++i) {
            for (const double place : places)
                inside.push_back(std::lerp(grid.offsets[i], grid.offsets[i + 1], place));
        }
        inside = slopes_at(equation, inside);
        for (std::size_t i = 0; i + 1 < size; ++i) {
            const double cell = grid.offsets[i + 1] - grid.offsets[i];
            angle[i + 1] = angle[i];
            for (std::size_t n = 0; n < 3; ++n) angle[i + 1] += cell * weights[n] * inside[3 * i + n];
            per_cell_[i + 1] = per_cell_[i] = cell * slope[i];
        }
        const double today = angle[grid.spacing.first_near() + radius];
        for (std::size_t i = 0; i < size; ++i) {
            angle[i] -= today;
            for (std::size_t k = 0; k < stencil_size; ++k) {
                if (i + k >= radius && i + k - radius < size)
                    bend[i] += grid.nodes[i].first[k] * slope[i + k - radius];
            }
        }
        // An end that stands still has no derivative for the phase to change.
        for (const std::size_t end : {std::size_t{0}, size - 1}) {
            if (grid.nodes[end].first[radius] == 0.0) slope[end] = 0.0;
        }
    }

    /// exp(iuG) at a node, which is the solution at the start. Ripples too short for the grid die out at
    /// once, and are left out before it can mistake them for longer ones.
    Complex start(std::size_t node, Lane frequency) const {
        // In radians a cell. The window is flat to eighth order, and is shut well before a whole turn.
        constexpr double shortest = 2.5;
        const Lane ratio = per_cell_[node] / shortest * frequency, square = ratio * ratio,
                   fourth = square * square;
        return exp(Complex{-fourth * fourth, angle[node] * frequency});
    }

    /// G and its first two derivatives, at each node.
    std::vector<double> angle, slope, bend;

  private:
    /// Next to a pole, where the ratio has grown and the variance has fallen, G' goes smoothly back to zero.
    static std::vector<double> slopes_at(const ReducedEquation& equation, std::span<const double> offsets) {
        // As multiples of today's ratio and variance.
        constexpr double steep = 4.0, quiet = 0.15;
        const double variance = equation.today(Coefficients::variance),
                     most = steep * equation.today(Coefficients::covariance) / variance;
        const auto fourth = [](double x) { return x * x * (x * x); };
        const std::vector<double> values = equation.sample(offsets);
        const Coefficients at{values.data(), offsets.size()};
        std::vector<double> result(offsets.size());
        for (std::size_t i = 0; i < result.size(); ++i) {
            const double ratio = at(Coefficients::covariance, i) / at(Coefficients::variance, i),
                         clearance = fourth(most / ratio) +
                                     fourth(at(Coefficients::variance, i) / (quiet * variance));
            result[i] = std::isfinite(ratio) ? ratio / (1.0 + 1.0 / clearance) : 0.0;
        }
        return result;
    }

    std::vector<double> per_cell_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
