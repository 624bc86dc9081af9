// Ever finer grids for one expiry or one band of them: which to solve next, and when to stop.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "charlier/methods/finite_difference/gap.hpp"
#include "charlier/methods/finite_difference/history.hpp"
#include "charlier/methods/finite_difference/layout.hpp"
#include "charlier/methods/finite_difference/solution.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// Each new grid is finer than the last in one direction, so the change in the values measures that
/// direction's error, free of cancellation. The next grid refines the direction with the largest. In one
/// factor grids are cheap, and space and time are refined together.
class Refinement {
  public:
    /// Refines until the goal is met or the budget is spent. With `banded`, the expiry ends a band, and the
    /// goal is for all of it; there may then be no solution at all. A band's law is narrower at its
    /// start, so in one factor it begins a grid further on.
    Refinement(const Diffusion& model, double expiry, const Goal& goal, bool banded = false)
        : goal_(goal),
          traded_(model.traded),
          factors_(model.factors),
          layout_(model, expiry, goal.tail_exponent(), goal.span),
          surveyed_width_(layout_.spacings[0].width),
          directions_(factors_ == 1 ? 1 : 3),
          fineness_{factors_ == 1 ? goal.first_fineness() * (banded ? cell_ratio : 1.0) : 1.0, 1.0},
          steps_(factors_ == 1 ? 1.0 : first_plane_steps) {
        if (banded) band_ = Band{expiry};
        if (banded && !layout_.span_band(model, History::times(*band_, band_times[factors_ - 1]))) return;
        if (layout_.idle) directions_[1].gap.worst = 0.0;
        solve(model);
        const double tolerance =
            std::max({goal.tolerance - noise(), goal.tolerance / 2, finest * goal.unit()});
        std::vector<double> errors;
        do {
            errors.push_back(total_error(everywhere));
            met_ = errors.back() <= tolerance;
        } while (!met_ && model.in_time.complete() && !stalled(errors) && refine(model));
        fine_.masses = Masses();
        early_ = Solution();
        if (!met_) history_ = History();
    }

    bool met() const { return met_; }
    bool covers(double strike) const { return goal_.covers(strike, fine_.mean); }
    const Layout& layout() const { return layout_; }
    const Grid& grid() const { return grid_; }
    const Solution& solution() const { return fine_; }

    /// At any expiry of the band. `growth` is that of the grid's levels from the band's end back to it.
    Solution solution_at(double expiry, double growth) const {
        return fine_.with(history_.at(expiry), grid_.axes[0].size(), growth);
    }

    /// Of an underlying that is not traded, whose levels stand still.
    double mean_at(double expiry) const { return history_.mean_at(expiry); }

    /// One refinement back in every direction.
    Grid coarser_grid() const {
        return layout_.grid(
            {std::max(fineness_[0] / cell_ratio, 1.0), std::max(fineness_[1] / cell_ratio, 1.0)},
            std::ceil(steps_ / step_ratio));
    }

    /// The errors of the grid's probabilities, as errors in the value on either side of each strike.
    void grid_errors(std::span<const double> strikes, double* out) const {
        map_lanes(strikes, out, [&](Lane strike) { return total_error(strike); });
    }

    /// The whole error of that value, where `split` is the solution's.
    double error(double strike, const Split& split, double grid_error) const {
        // A frame that is slightly off its path moves the whole law.
        const double slip = layout_.frame.moves() ? path_error * std::abs(strike) : 0.0;
        const double slope = goal_.shape == Shape::vanilla
                                 ? 0.0
                                 : std::abs(split.density * (goal_.shape == Shape::asset ? strike : 1.0));
        return std::max(grid_error, end_error(split, goal_.shape)) + slip * slope + noise();
    }

    /// The error of the mean of an underlying that is not traded. The shape must be `vanilla`.
    double mean_error() const {
        double sum = 0.0;
        for (std::size_t way = 0; way < directions_.size(); ++way) {
            sum += directions_[way].factor * directions_[way].gap.mean + truncation(way, 0.0);
        }
        return std::max(sum, time_gap_.mean) + between_times_.mean + noise();
    }

  private:
    // Each refinement divides a sixth-order error by 9 in space, and a fourth-order error by 10 in time.
    static constexpr double cell_ratio = 1.45, step_ratio = 1.8;
    // By the number of factors, in nodes times steps at 3 to 10 nanoseconds each. A step costs more if its
    // coefficients are new.
    static constexpr double budgets[] = {5e7, 5e8}, unsteady_cost = 4.0, trial_share = 0.01;
    // On more nodes than this a step no longer works from the cache, and costs twice as much.
    static constexpr std::size_t cached_nodes = 20000;
    // By the number of factors: the times that a band keeps. In two factors each costs steps of its own.
    static constexpr std::size_t band_times[] = {14, 11};
    // The finest axis has a few thousand nodes.
    static constexpr double max_fineness = 200.0;
    // Grids on which the coefficients give no finite answer, before giving up.
    static constexpr int max_failures = 4;
    // Extrapolation magnifies rounding to the first. Grids cannot be told apart below the second.
    static constexpr double rounding = 2e-12, finest = 1e-11;
    // A moving frame is this near the path without noise, in relative terms.
    static constexpr double path_error = 1e-9;

    // The fewest steps at which the splitting error of two factors already falls at its order.
    static constexpr double first_plane_steps = 3.0;
    // An error, or an end's effect, below this share of another does not matter beside it.
    static constexpr double minor_share = 0.1;
    // What was measured on a coarser grid may have been partly hidden by it.
    static constexpr double ageing = 1.1;
    // The index of time among the directions, after the axes.
    static constexpr std::size_t time = 2;

    double budget() const { return goal_.effort * budgets[factors_ - 1]; }

    /// Whether the rest of the budget would be wasted, judged by the errors so far. A share of it is spent
    /// first, since coarse grids are erratic.
    bool stalled(const std::vector<double>& errors) const {
        // No grid mends the interpolation between a band's times, once that is most of the error.
        if (failures_ >= max_failures || between_times_.worst > std::max(goal_.tolerance, errors.back()) / 2)
            return true;
        const std::size_t patience = 2 * directions_.size() + 1;
        if (spent_ < trial_share * budget() || errors.size() <= patience) return false;
        if (!(errors.back() < minor_share * goal_.unit())) return true;
        const auto recent = errors.end() - static_cast<std::ptrdiff_t>(patience);
        return spent_ > minor_share * budget() &&
               *std::min_element(recent, errors.end()) >
                   slowest_rate * *std::min_element(errors.begin(), recent);
    }

    /// Solves on the next grid. False if that would overrun the budget.
    bool refine(const Diffusion& model) {
        const std::size_t way = worst_direction();
        repeats_ = way == last_way_ ? repeats_ + 1 : 1;
        last_way_ = way;
        double more_steps = way == time ? step_ratio : 1.0;
        if (factors_ == 1) {
            // Steps are cheaper to add than cells, so time's error is steered toward this share of the whole.
            // The limits keep each grid a real test of the last, at a bounded cost.
            constexpr double time_share = 0.3, least_ratio = 1.3, most_ratio = 3.0;
            const double share = time_gap_.worst / (time_share * directions_[0].gap.worst);
            more_steps =
                std::clamp(cell_ratio * std::cbrt(share >= 0 ? share : 1.0), least_ratio, most_ratio);
        }
        if (spent_ + cost_ * more_steps * (way == time ? 1.0 : cell_ratio) > budget()) return false;
        if (way != time) {
            if (fineness_[way] > max_fineness) return false;
            if (way == 0 && factors_ == 2 && fineness_[0] < cell_ratio * cell_ratio) focus();  // twice
            // A coarse grid leaves ripples at its ends, which say nothing about the tails.
            constexpr double max_ripple = 1e-3;
            const double ripples =
                std::min(minor_share * directions_[way].gap.worst, max_ripple * goal_.unit());
            for (std::size_t side = 0; side < 2; ++side) {
                const double size =
                    way == 0 && side == 1 ? exposure(goal_.highest(fine_.mean)) : goal_.unit();
                if (edge_[way][side] * size > std::max(minor_share * goal_.tolerance, ripples))
                    layout_.widen(way, side);
            }
            fineness_[way] *= cell_ratio;
        }
        steps_ = std::ceil(steps_ * more_steps);
        const std::size_t coarse_columns = grid_.axes[0].size();
        const std::array coarse{std::move(fine_), std::move(early_)};
        solve(model);
        compare(way, coarse, coarse_columns, model);
        return true;
    }

    void solve(const Diffusion& model) {
        grid_ = layout_.grid(fineness_, steps_);
        std::vector<Masses> marched = march(model, layout_.frame, grid_);
        fine_ = Solution(model, layout_.frame, grid_, grid_.periods.back().to, marched.back());
        if (band_) {
            early_ = Solution(model, layout_.frame, grid_, band_->from(), marched.front());
            history_ = History(*band_, std::move(marched), fine_.levels);
        }
        failures_ += !std::isfinite(fine_.mean);
        const std::vector<double>& masses = fine_.masses.best;
        std::size_t steps = 0;
        for (const Period& period : grid_.periods)
            steps += period.steps * grid_.marches * (grid_.marches + 1) / 2;
        cost_ =
            static_cast<double>(steps * masses.size()) * (layout_.frame.steady(model) ? 1.0 : unsteady_cost);
        if (masses.size() > cached_nodes) cost_ *= 2;
        spent_ += cost_;
        const std::size_t columns = grid_.axes[0].size(), rows = masses.size() / columns;
        for (std::size_t side = 0; side < 2; ++side) {
            Pair sums{};
            for (std::size_t j = 0; j < rows; ++j) sums[0] += masses[j * columns + side * (columns - 1)];
            // A digital or a density next to the cut is no better known than the last cell's own probability.
            const std::size_t end = side * (columns - 1), next = side ? columns - 2 : 1;
            if (goal_.shape == Shape::digital || goal_.shape == Shape::density) {
                sums[0] = std::abs(sums[0]) + std::abs(Solution::fold(masses, columns)[next]);
            }
            if (goal_.shape == Shape::density) {
                const double* line = &fine_.levels[fine_.levels.size() / columns / 2 * columns];
                sums[0] *= goal_.scale / std::abs(line[next] - line[end]);
            }
            for (std::size_t i = 0; i < columns; ++i) sums[1] += masses[side * (rows - 1) * columns + i];
            for (std::size_t a = 0; a < (layout_.idle ? 1 : factors_); ++a) {
                edge_[a][side] = grid_.axes[a].natural[side] ? 0.0 : std::abs(sums[a]);
            }
        }
        for (std::size_t a = 0;
             a < (layout_.idle ? 1 : factors_) && model.setup().spec().common.flag("featured"); ++a)
            hidden_[a] = hidden_error(model, a);
    }

    /// Two grids that both step over a narrow bump in a coefficient agree with each other. Changing a
    /// coefficient by its own size, over a share of a standard deviation that the paths cross, changes a
    /// value by less than that share of its typical size.
    double hidden_error(const Diffusion& model, std::size_t axis) const {
        const double expiry = grid_.periods.back().to;
        const Motion motion = layout_.frame.motion(model, axis, expiry / 2);
        const std::size_t columns = grid_.axes[0].size(), count = grid_.axes[axis].size();
        std::vector<double> states, below(count);
        for (const double node : grid_.axes[axis].nodes) states.push_back(motion.state(node));
        for (std::size_t i = 0; i < fine_.masses.best.size(); ++i)
            below[axis == 0 ? i % columns : i / columns] += fine_.masses.best[i];
        std::partial_sum(below.begin(), below.end(), below.begin());
        const auto quantile = [&](double share) {
            return std::find_if(below.begin(), below.end() - 1, [&](double sum) { return sum >= share; }) -
                   below.begin();
        };
        const auto crossing = [&](std::size_t cell) {
            // By reflection, twice the probability of ending beyond the cell; and all of it on the way from
            // today.
            const bool passed = (states[cell] < model.start[axis]) != (states[cell] < states[quantile(0.5)]);
            return passed ? 1.0
                          : std::min(2 * std::min(std::abs(below[cell + 1]), std::abs(1 - below[cell - 1])),
                                     1.0);
        };
        const double width = states[quantile(0.75)] - states[std::max<std::ptrdiff_t>(quantile(0.25) - 1, 0)];
        const double hidden = hidden_between(model.setup(), expiry, axis, states, crossing);
        const double typical = std::abs(side_value(fine_.law.split(fine_.mean), goal_.shape, 0, fine_.mean));
        return hidden == 0.0 ? 0.0 : typical * hidden / width;
    }

    double noise() const {
        const bool level = goal_.shape == Shape::vanilla || goal_.shape == Shape::asset;
        return (layout_.frame.moves() ? path_error : rounding) *
               (goal_.unit() + (level ? std::abs(fine_.mean) : 0.0));
    }

    /// `strike` is a lane of them, or `everywhere`.
    template <class Strike>
    auto total_error(Strike strike) const -> decltype(Gap{}.at(strike)) {
        const auto in_time = time_gap_.at(strike);
        auto sum = error_along(0, strike);
        for (std::size_t way = 1; way < directions_.size(); ++way) sum += error_along(way, strike);
        return math::max(sum, in_time) + between_times_.at(strike);
    }

    template <class Strike>
    auto error_along(std::size_t way, Strike strike) const -> decltype(Gap{}.at(strike)) {
        auto error = directions_[way].factor * directions_[way].gap.at(strike);
        if (way == time) error = math::max(error, time_gap_.at(strike));
        if constexpr (std::is_same_v<Strike, Everywhere>)
            error += truncation(way, goal_.highest(fine_.mean));
        else
            error += truncation(way, strike);
        return math::select(error == error, error, math::infinity);
    }

    /// A direction that is slow to converge gives way now and then to any other that misses the tolerance.
    std::size_t worst_direction() const {
        constexpr int max_repeats = 3;  // by then the error should have fallen several hundredfold
        const auto priority = [&](std::size_t way) {
            const double error = error_along(way, everywhere);
            return way == last_way_ && repeats_ >= max_repeats ? std::min(error, goal_.tolerance) : error;
        };
        std::size_t worst = 0;
        for (std::size_t way = directions_.size(); --way > 0;) {
            if (priority(way) > priority(worst)) worst = way;
        }
        return worst;
    }

    /// What an axis leaves out: its tails, by the probability that has reached the cuts, and what lies
    /// between its nodes.
    template <math::Real T>
    T truncation(std::size_t way, T strike) const {
        if (way == time) return T{};
        const auto [bottom, top] = edge_[way];
        return hidden_[way] + bottom * goal_.unit() +
               top * (way == 0 ? exposure(strike) : T{} + goal_.unit());
    }

    /// Twice the most that a unit of probability at the top of the first axis can add to an error at this
    /// strike. A martingale keeps its mean when it is stopped there, so only what it would have paid below
    /// the strike is lost.
    template <math::Real T>
    T exposure(T strike) const {
        if (goal_.shape == Shape::digital || goal_.shape == Shape::density) return T{} + goal_.unit();
        const double level = std::max(std::abs(fine_.levels.front()), std::abs(fine_.levels.back()));
        return 2.0 * (traded_ ? math::min(math::abs(strike), level) : T{} + level);
    }

    /// Centres the first axis on the peak of the density, which a second factor can make far narrower than
    /// the standard deviation.
    void focus() {
        Spacing& spacing = layout_.spacings[0];
        const Chart& chart = spacing.chart;
        const std::vector<double>& nodes = grid_.axes[0].nodes;
        const std::vector<double> marginal = Solution::fold(fine_.masses.best, nodes.size());
        // In standard deviations: the body of the law, the farthest credible peak, and the narrowest.
        constexpr double body = 4.0, max_shift = 2.0, min_width = 0.1;
        double total = 0.0, peak = 0.0, shift = 0.0;
        for (std::size_t i = 1; i + 1 < nodes.size(); ++i) {
            const double offset = chart.position(nodes[i]) - spacing.centre;
            if (std::abs(offset) > body * surveyed_width_) continue;
            // Calls and puts weigh a price's law with and without a factor of the price: this is halfway.
            const double tilt = traded_ && chart.lower == 0 ? std::sqrt(nodes[i]) : 1.0;
            const double mass = tilt * (marginal[i - 1] + 2 * marginal[i] + marginal[i + 1]) / 4;
            const double density = 2 * mass / (chart.position(nodes[i + 1]) - chart.position(nodes[i - 1]));
            total += mass;
            if (density > peak && std::abs(offset) < max_shift * surveyed_width_)
                peak = density, shift = offset;
        }
        if (!(peak > 0 && total > 0 && std::isfinite(total))) return;
        // A peak that is higher than a normal law's is narrower still at its tip.
        const double narrowing =
            std::clamp(total / (peak * math::sqrt_two_pi * surveyed_width_), min_width, 1.0);
        spacing.width = surveyed_width_ * narrowing * std::sqrt(narrowing);
        spacing.centre += shift;
    }

    void compare(std::size_t way, const std::array<Solution, 2>& coarse, std::size_t coarse_columns,
                 const Diffusion& model) {
        const std::size_t columns = grid_.axes[0].size();
        const auto deviation = static_cast<std::size_t>(2 * fineness_[0]) + 1;  // in cells, roughly
        const Gauge gauge(goal_, traded_, coarse[0].levels, coarse_columns, fine_.mean, deviation);
        // Errors in time are as wide as the law.
        const Gauge sparse = gauge.thinned(std::max<std::size_t>(deviation / 2, 1));
        Gap change;
        // A band is judged at both of its ends.
        for (std::size_t end = 0; end < (band_ ? 2 : 1); ++end) {
            const Solution& own = end == 0 ? fine_ : early_;
            std::vector<double> last_change = own.masses.best;
            for (std::size_t i = 0; i < last_change.size(); ++i) last_change[i] -= own.masses.rough[i];
            time_gap_.take(sparse.size_of(own.law_of(last_change, columns), own.rough_mass / own.mass),
                           end > 0);
            // Errors near an end count only against the first axis.
            change.take(gauge.between(gauge.read(own.law, own.mass),
                                      gauge.read(coarse[end].law, coarse[end].mass), way == 0),
                        end > 0);
        }
        if (band_ && way == 0) between_times_ = sparse.size_of(fine_.law_of(history_.last_term(), columns));
        for (Direction& direction : directions_) direction.factor *= ageing;
        directions_[way].record(std::move(change), !model.smooth && way != time,
                                model.in_time.pieces() > 1 || model.setup().spec().common.flag("featured"));
    }

    Goal goal_;
    bool traded_;
    std::size_t factors_;
    Layout layout_;
    double surveyed_width_;
    std::vector<Direction> directions_;
    Pair fineness_;
    double steps_;
    Grid grid_;
    /// At the expiry, and at the start of a band.
    Solution fine_, early_;
    std::optional<Band> band_;
    History history_;
    Gap between_times_{{}, {}, 0.0, 0.0};
    /// Between the last two extrapolations in time on the finest grid.
    Gap time_gap_;
    /// The probability at the ends of each axis, where they cut through a tail.
    std::array<Pair, 2> edge_{};
    Pair hidden_{};
    double cost_ = 0.0, spent_ = 0.0;
    std::size_t last_way_ = 0;
    int repeats_ = 0, failures_ = 0;
    bool met_ = false;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
