// Integrates Riccati equations that have no closed form, by Gragg-Bulirsch-Stoer extrapolation.
//
// The points of a block share their steps, so the error is smooth across a panel.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <string_view>
#include <vector>

#include "charlier/methods/fourier/machine.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class Flow {
  public:
    Flow(const Recipe& recipe, std::string_view name, const Inputs<double>& inputs)
        : rates_(recipe, name, inputs),
          size_(rates_.extra_count()),
          strict_(recipe.formula("flow").output_count),
          expiry_(inputs.expiry),
          timed_(rates_.uses_time()),
          storage_((first_column + high_order_columns) * size_) {}

    /// The state at the expiry, from zeros and `start` as the first loading; empty if it explodes or is too
    /// stiff. Each step keeps to `tolerance` as a share of the component's size plus `floor`. Derivatives in
    /// the parameters keep to a looser one.
    std::span<const Block> solve(const Block& points, const Block& start, double tolerance, double floor) {
        tolerance_ = tolerance;
        columns_ = tolerance < high_order_tolerance ? high_order_columns : low_order_columns;
        points_ = &points;
        rates_.set_points(points);
        const std::span<Block> state = row(state_row);
        std::fill(state.begin(), state.end(), Block{});
        state[1] = start;
        double elapsed = 0.0, step = expiry_;
        for (int attempt = 0; attempt < max_steps && step > min_step * elapsed; ++attempt) {
            const bool last = 1.05 * step >= expiry_ - elapsed;
            if (last) step = expiry_ - elapsed;
            const double miss = advance(elapsed, step, floor);
            if (miss <= 1.0) {
                const std::span<const Block> change = row(first_column + columns_ - 1);
                for (std::size_t n = 0; n < size_; ++n) {
                    state[n].fill([&](std::size_t i) { return state[n][i] + change[n][i]; });
                }
                if (last) return state;
                elapsed += step;
            }
            const double ideal = 0.8 * std::pow(miss, -1.0 / (2.0 * static_cast<double>(columns_) - 1.0));
            step *= std::clamp(ideal, max_shrink, max_stretch);
            if (step < smallest_step * expiry_) break;
        }
        return {};
    }

  private:
    static constexpr double high_order_tolerance = 1e-10;
    static constexpr std::size_t low_order_columns = 4, high_order_columns = 6;
    static constexpr double derivative_slack = 100.0;
    static constexpr int max_steps = 4000;
    // A step this small a share of the time gone by is closing in on an explosion.
    static constexpr double min_step = 1e-9;
    // Far out on a contour the solution starts with a layer about 1 / u thick.
    static constexpr double smallest_step = 1e-25;
    static constexpr double max_shrink = 0.05, max_stretch = 4.0;
    static constexpr std::size_t state_row = 0, slope_row = 1, behind_row = 2, ahead_row = 3,
                                 first_column = 4;

    std::span<Block> row(std::size_t index) { return std::span(storage_).subspan(index * size_, size_); }

    void find_rates(double elapsed) {
        if (timed_) {
            rates_.set_time(std::max(expiry_ - elapsed, 0.0));
            rates_.set_points(*points_);
        }
        rates_.finish();
    }

    /// Leaves the change over one step in the last column, and returns its error over what is allowed.
    double advance(double elapsed, double step, double floor) {
        const std::span<const Block> state = row(state_row);
        for (std::size_t n = 0; n < size_; ++n) rates_.extra(n) = state[n];
        find_rates(elapsed);
        for (std::size_t n = 0; n < size_; ++n) row(slope_row)[n] = rates_.output(n);
        for (std::size_t column = 0; column < columns_; ++column)
            extrapolate(column, midpoint(elapsed, step, 2 * column + 2));
        const std::span<const Block> best = row(first_column + columns_ - 1),
                                     second = row(first_column + columns_ - 2);
        Lane worst{};
        for (std::size_t n = 0; n < size_; ++n) {
            const double allowed = n < strict_ ? tolerance_ : derivative_slack * tolerance_;
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                const Lane scale = floor + math::min(size(state[n][i]) + size(best[n][i]),
                                                     4.0 * size(state[n][i] + best[n][i]));
                const Lane miss = size(best[n][i] - second[n][i]) / (allowed * scale);
                worst = math::max(worst, math::select(miss == miss, miss, math::infinity));
            }
        }
        double lanes[lane_width];
        math::store(lanes, worst);
        return *std::max_element(lanes, lanes + lane_width);
    }

    /// The change over `step` by the explicit midpoint rule, whose error is a series in the squared substep.
    std::span<Block> midpoint(double elapsed, double step, std::size_t substeps) {
        const double h = step / static_cast<double>(substeps);
        const std::span<const Block> state = row(state_row), slope = row(slope_row);
        std::span<Block> behind = row(behind_row), ahead = row(ahead_row);
        for (std::size_t n = 0; n < size_; ++n) {
            behind[n].fill([](std::size_t) { return Complex{}; });
            ahead[n].fill([&](std::size_t i) { return h * slope[n][i]; });
        }
        for (std::size_t m = 1; m < substeps; ++m) {
            for (std::size_t n = 0; n < size_; ++n) {
                rates_.extra(n).fill([&](std::size_t i) { return state[n][i] + ahead[n][i]; });
            }
            find_rates(elapsed + static_cast<double>(m) * h);
            for (std::size_t n = 0; n < size_; ++n) {
                const Block& rate = rates_.output(n);
                behind[n].fill([&](std::size_t i) { return multiply_add(2.0 * h, rate[i], behind[n][i]); });
            }
            std::swap(behind, ahead);
        }
        return ahead;
    }

    /// Adds a row to Neville's table, which is kept one row at a time.
    void extrapolate(std::size_t column, std::span<Block> newest) {
        for (std::size_t k = 0; k < column; ++k) {
            const double ratio = static_cast<double>(column + 1) / static_cast<double>(column - k);
            const double weight = 1.0 / (ratio * ratio - 1.0);
            const std::span<Block> older = row(first_column + k);
            for (std::size_t n = 0; n < size_; ++n) {
                for (std::size_t i = 0; i < block_size; i += lane_width) {
                    const Complex value = newest[n][i];
                    newest[n].set(i, multiply_add(weight, value - older[n][i], value));
                    older[n].set(i, value);
                }
            }
        }
        std::copy(newest.begin(), newest.end(), row(first_column + column).begin());
    }

    Machine rates_;
    std::size_t size_, strict_, columns_ = 0;
    double expiry_, tolerance_ = 0.0;
    bool timed_;
    std::vector<Block> storage_;
    const Block* points_ = nullptr;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
