// The law of the underlying that one grid gives.
#pragma once

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <utility>
#include <vector>

#include "charlier/contract/payoff.hpp"
#include "charlier/methods/finite_difference/distribution.hpp"
#include "charlier/methods/finite_difference/march.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// The undiscounted value of the payoff that pays below the strike (side 0) or above it (side 1).
inline double side_value(const Split& split, Shape shape, std::size_t side, double strike) {
    if (shape == Shape::density) return split.density;
    if (shape == Shape::digital) return split.probability[side];
    if (shape == Shape::asset) return split.mean[side];
    const double excess = split.mean[side] - strike * split.probability[side];
    return side ? excess : -excess;
}

/// What one grid gives.
struct Solution {
    Solution() = default;

    Solution(const Diffusion& model, const Frame& frame, const Grid& grid)
        : Solution(model, frame, grid, grid.periods.back().to, std::move(march(model, frame, grid).back())) {}

    Solution(const Diffusion& model, const Frame& frame, const Grid& grid, double expiry, Masses at_expiry)
        : masses(std::move(at_expiry)) {
        const std::size_t columns = grid.axes[0].size(), lines = model.blended ? grid.axes[1].size() : 1;
        const Motion first = frame.motion(model, 0, expiry), second = frame.motion(model, 1, expiry);
        Points points(lines * columns);
        std::fill_n(points.time(), points.size(), expiry);
        for (std::size_t j = 0; j < lines; ++j) {
            for (std::size_t i = 0; i < columns; ++i)
                points.state(0)[j * columns + i] = first.state(grid.axes[0].nodes[i]);
            std::fill_n(points.state(1) + j * columns, columns,
                        model.blended ? second.state(grid.axes[1].nodes[j]) : model.start[1]);
        }
        levels.resize(points.size());
        model.underlying(points, levels.data());
        if (model.killed) mass = normalise(masses.best), rough_mass = normalise(masses.rough);
        law = law_of(masses.best, columns);
        mean = law.mean();
    }

    /// The same grid at another time, when its levels are `growth` times these.
    Solution with(std::vector<double> probabilities, std::size_t columns, double growth) const {
        Solution result;
        result.levels = levels;
        for (double& level : result.levels) level *= growth;
        result.law = result.law_of(probabilities, columns);
        result.mean = result.law.mean();
        return result;
    }

    Distribution law_of(const std::vector<double>& probabilities, std::size_t columns) const {
        const bool folds = probabilities.size() != levels.size();
        const std::vector<double> folded = folds ? fold(probabilities, levels.size()) : std::vector<double>{};
        const std::vector<double>& lines = folds ? folded : probabilities;
        Distribution result;
        for (std::size_t at = 0; at < lines.size(); at += columns) {
            result.add_line({&levels[at], columns}, {&lines[at], columns});
        }
        return result;
    }

    /// Divides by the sum, and gives it.
    static double normalise(std::vector<double>& values) {
        const double sum = std::accumulate(values.begin(), values.end(), 0.0);
        for (double& value : values) value /= sum;
        return sum;
    }

    /// The sum of consecutive pieces of `values`.
    static std::vector<double> fold(const std::vector<double>& values, std::size_t length) {
        std::vector<double> sum(length);
        for (std::size_t at = 0; at < values.size(); at += length) {
            for (std::size_t i = 0; i < length; ++i) sum[i] += values[at + i];
        }
        return sum;
    }

    Masses masses;
    /// The underlying at the nodes: one line, unless it depends on the second state.
    std::vector<double> levels;
    Distribution law;
    double mean = 0.0;
    /// What killing has left. The masses, and so the law, have been divided by it.
    double mass = 1.0, rough_mass = 1.0;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
