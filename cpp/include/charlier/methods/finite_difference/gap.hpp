// How far apart the laws of two grids are, strike by strike, and what that says about the finer one's error.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "charlier/methods/finite_difference/goal.hpp"
#include "charlier/methods/finite_difference/solution.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// As a strike: the worst of those that the goal covers.
inline constexpr struct Everywhere {
} everywhere;
/// Changes that shrink by less than this from grid to grid are not converging.
inline constexpr double slowest_rate = 0.7;

/// The size of the difference between two laws, by strike. It is the largest within a neighbourhood,
/// since a difference passes through zero where the error does not.
struct Gap {
    std::vector<double> strikes, sizes;
    double worst = math::infinity, mean = 0.0;

    /// Bisects for all lanes in step, and with no branch, so that their searches overlap.
    Lane at(Lane strike) const {
        if (strikes.empty()) return math::broadcast(worst);
        double wanted[lane_width];
        std::size_t places[lane_width] = {};
        math::store(wanted, strike);
        for (std::size_t left = strikes.size(); left > 1; left -= left / 2) {
            CHARLIER_UNROLL
            for (std::size_t n = 0; n < lane_width; ++n)
                places[n] += (strikes[places[n] + left / 2 - 1] < wanted[n]) * (left / 2);
        }
        return gather([&](std::size_t n) { return sizes[places[n]]; });
    }

    double at(Everywhere) const { return worst; }

    /// Becomes `other` or, if `both`, the larger of the two at each strike.
    void take(Gap other, bool both) {
        for (std::size_t i = 0; both && i < sizes.size(); ++i)
            other.sizes[i] = std::max(other.sizes[i], sizes[i]);
        if (both) other.worst = std::max(other.worst, worst), other.mean = std::max(other.mean, mean);
        *this = std::move(other);
    }
};

/// The error along one axis, or in time: a multiple of the change that its last refinement made.
struct Direction {
    Gap gap;
    double factor = 1.0;

    /// The coefficients may have a kink along this direction, or a shape that a first grid barely resolves.
    void record(Gap change, bool kinked, bool shaped) {
        // If the changes go on shrinking at this rate, rate / (1 - rate) of the last is still to come; twice
        // that is allowed for, and never less than `least_factor`. The scheme's order gives a rate near 0.1.
        // One below `lucky_rate` is cancellation, and is charged back up to a limit. A first change has no
        // rate.
        constexpr double least_factor = 0.7, lucky_rate = 0.03, max_luck = 5.0;
        const double rate = std::min(change.worst / gap.worst, slowest_rate);
        gap = std::move(change);
        factor = rate > 0
                     ? std::max({least_factor, 2 * rate / (1 - rate), std::min(lucky_rate / rate, max_luck)})
                     : 1.0;
        // The error from a kink swings with where in its cell the kink falls, so one change may be a small
        // part of it. So may the first change on such a shape.
        constexpr double kink_factor = 3.0;
        if (kinked || (shaped && !(rate > 0))) factor = std::max(factor, kink_factor);
    }
};

/// What the interpolant may miss of such a payoff next to the end of a line.
inline double end_error(const Split& split, Shape shape) {
    if (shape == Shape::density) return split.end_error_in_density;
    return shape == Shape::digital ? split.end_error : split.end_error_in_mean;
}

/// Measures gaps in the values out of the money, at a strike in each cell of a grid's first axis.
class Gauge {
  public:
    /// A law at the strikes.
    struct Reading {
        std::vector<double> values, end_errors;
        double mean = 0.0, mass = 1.0;
    };

    /// The grid has these `levels`, in lines of `columns`. A neighbourhood is `reach` cells to each side.
    Gauge(const Goal& goal, bool traded, const std::vector<double>& levels, std::size_t columns, double mean,
          std::size_t reach)
        : goal_(goal), traded_(traded), mean_(mean), reach_(reach) {
        const std::size_t lines = levels.size() / columns;
        strikes_.reserve(columns);
        // Along the diagonal, if the underlying depends on both states.
        for (std::size_t i = 0; i + 1 < columns; ++i) {
            const double* cell = &levels[i * lines / columns * columns + i];
            constexpr double place = 0.3;  // not the middle or an end, where an error may vanish by symmetry
            const double strike = (1 - place) * cell[0] + place * cell[1];
            if (std::isfinite(strike)) strikes_.push_back(strike);
        }
        std::sort(strikes_.begin(), strikes_.end());
    }

    /// With only one strike in `stride`, which is enough for a difference that is smooth from cell to cell.
    Gauge thinned(std::size_t stride) const {
        Gauge result = *this;
        result.reach_ = reach_ / stride + 1;
        std::size_t n = 0;
        std::erase_if(result.strikes_, [&](double) { return n++ % stride != 0 && n != strikes_.size(); });
        return result;
    }

    /// The gap between two laws on one grid, from the law of their `difference`.
    Gap size_of(const Distribution& difference, double mass_ratio = 1.0) const {
        return between(nothing(), read(difference, mass_ratio));
    }

    Reading read(const Distribution& law, double mass = 1.0) const {
        Reading result = nothing();
        result.mean = law.mean(), result.mass = mass;
        law.split(strikes_, [&](std::size_t k, const Split& split) {
            result.values[k] = side_value(split, goal_.shape, strikes_[k] > mean_, strikes_[k]);
            result.end_errors[k] = end_error(split, goal_.shape);
        });
        return result;
    }

    /// The errors of `own` near an end count only if asked for.
    Gap between(const Reading& own, const Reading& other, bool with_end_errors = false) const {
        const auto size = [](double difference) {
            return std::isnan(difference) ? math::infinity : std::abs(difference);
        };
        const std::size_t count = strikes_.size();
        // A change in the mass scales every value, and one in the money is as large as the mean or the
        // strike.
        const double in_mass = size(own.mass / other.mass - 1);
        const double mean = size(own.mean - other.mean) + in_mass * (goal_.scale + std::abs(mean_));
        // Parity carries an error of the mean into the value in the money.
        const bool parity = !traded_ && (goal_.shape == Shape::vanilla || goal_.shape == Shape::asset);
        const double everywhere_off = parity || std::isinf(mean) ? mean : in_mass * goal_.unit();
        Gap result{strikes_, std::vector<double>(count), everywhere_off, mean};
        std::vector<double> differences(whole_lanes(count) + 2 * reach_);
        for (std::size_t k = 0; k < count; ++k)
            differences[reach_ + k] =
                std::max(size(own.values[k] - other.values[k]), with_end_errors ? own.end_errors[k] : 0.0) +
                everywhere_off;
        for (std::size_t k = 0; k < count; k += lane_width) {
            Lane most{};
            for (std::size_t n = 0; n <= 2 * reach_; ++n)
                most = math::max(most, math::load(&differences[k + n]));
            math::store_partial(&result.sizes[k], most, count - k);
        }
        for (std::size_t k = 0; k < count; ++k) {
            // A strike takes the size at the next probe up.
            if (goal_.covers(strikes_[k], mean_) || (k > 0 && goal_.covers(strikes_[k - 1], mean_)))
                result.worst = std::max(result.worst, result.sizes[k]);
        }
        return result;
    }

  private:
    Reading nothing() const {
        return {std::vector<double>(strikes_.size()), std::vector<double>(strikes_.size())};
    }

    const Goal& goal_;
    bool traded_;
    double mean_;
    std::size_t reach_;
    std::vector<double> strikes_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
