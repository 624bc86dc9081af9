// The solver for any equation in one or two states: where its nodes and its steps lie.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/backward/extent.hpp"
#include "charlier/methods/backward/march.hpp"
#include "charlier/methods/finite_difference/axis.hpp"
#include "charlier/model/breaks.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

class GridSolver final : public Solver {
  public:
    /// `spot` is the one whose forward a moving grid follows.
    [[gnu::cold]] GridSolver(const Setup& setup, const Schedule& schedule, const Focus& focus, double spot)
        : spot_(spot) {
        const Equation equation(setup);
        const Extent extent(setup, schedule, {focus.lowest, focus.highest, spot});
        moving_ = extent.moving;
        lay_out_first(equation, extent, focus);
        if (equation.factors == 2)
            lay_out_second(equation, extent), caution_ = caution_at(equation.correlation);
        plan_steps(setup, schedule, equation, extent);
    }

    Today solve(const Setup& setup, const Schedule& schedule, std::span<const double> strikes,
                int level) const override {
        if (!usable_)
            return {{0.0, 1.0}, std::vector<double>(2 * strikes.size(), math::not_a_number), math::infinity};
        const std::size_t refinement = refinement_of(level);
        const std::vector<double> first = axes_[0].nodes(refinement), second = axes_[1].nodes(refinement);
        Today today =
            March(setup, schedule, strikes, first, second, moving_, spot_).run(stretches_, refinement);
        const double ratio =
            static_cast<double>(refinement) / static_cast<double>(refinement_of(std::max(level, 1) - 1));
        today.weight = level == 0 ? 0.0 : 1 / (ratio * ratio - 1);
        today.caution = std::max(today.caution, caution_);
        return today;
    }

  private:
    // The cells and steps below gave the least time for an error of 1e-5 of the spot, over American puts in
    // Heston's model.
    using Spacing = finite_difference::Spacing;

    /// 2, 3, 4, 6, 8, 12, ...: each level has about three times the work of the last.
    static std::size_t refinement_of(int level) {
        return std::size_t{level % 2 == 0 ? 2U : 3U} << (level / 2);
    }

    /// Near a correlation of 1 or -1 no noise smooths the values across one direction, and the levels
    /// converge far more slowly than extrapolation supposes. Heston's error at 1 was measured at 14 times the
    /// last change.
    static double caution_at(double correlation) {
        constexpr double most = 16.0, scale = 0.02;
        return std::min(scale / (1 - std::abs(correlation)), most);
    }

    /// Cells of equal length in the spacing's stretched coordinate.
    struct Axis {
        Spacing spacing;
        double cell = 0.0;
        std::size_t cells = 0;  ///< before refinement; none for an idle axis

        std::vector<double> nodes(std::size_t refinement) const {
            std::vector<double> all(cells * refinement + 1, spacing.ends[0]);
            const double from = cells == 0 ? 0.0 : spacing.stretched(spacing.ends[0]);
            for (std::size_t i = 1; i < all.size(); ++i) {
                const double u = from + cell * static_cast<double>(i) / static_cast<double>(refinement);
                all[i] = spacing.chart.coordinate(spacing.centre + spacing.width * std::sinh(u));
            }
            if (cells > 0 && spacing.natural(1)) all.back() = spacing.ends[1];
            return all;
        }
    };

    /// An end of the domain that a state comes within `near` times its usual distance of is the grid's end.
    /// The chart turns from logarithmic to straight at `cushion` times that distance.
    [[gnu::cold]] static Spacing spacing_of(const Equation& equation, std::size_t axis,
                                            std::array<double, 2> range, std::array<double, 2> usual,
                                            double near, double cushion) {
        const std::array domain{equation.lower[axis], equation.upper[axis]};
        Spacing spacing{.chart = {domain[0], domain[1]}, .ends = range};
        for (std::size_t side = 0; side < 2; ++side) {
            const double distance = std::abs(usual[side] - domain[side]);
            if (std::isinf(distance) || (range[side] - domain[side]) * (side == 0 ? 1 : -1) > near * distance)
                continue;
            spacing.ends[side] = domain[side], spacing.chart.cushion[side] = cushion * distance;
        }
        return spacing;
    }

    [[gnu::cold]] void lay_out_first(const Equation& equation, const Extent& extent, const Focus& focus) {
        // In deviations: the width of the finest part of the grid, and the least reach of all of it.
        constexpr double fine_width = 1.0, least_reach = 5.0;
        // A line serves strikes that it does not know, and costs little.
        constexpr double line_cell = 0.16, plane_cell = 0.2;
        constexpr double near = 0.01, cushion = 0.03, least_deviation = 1e-7;
        const double one = equation.first_state(focus.lowest), other = equation.first_state(focus.highest);
        const double lowest = std::min(one, other), highest = std::max(one, other);
        const double middle = equation.first_state(spot_);
        const double deviation =
            std::max(extent.deviation, least_deviation * (middle == 0.0 ? 1.0 : std::abs(middle)));
        // A push of constant force can miss a short spell of high volatility.
        const finite_difference::Chart plain{equation.lower[0], equation.upper[0]};
        const double reach = least_reach * deviation * plain.slope(middle);
        const std::array range{std::min(extent.low[0], plain.coordinate(plain.position(lowest) - reach)),
                               std::max(extent.high[0], plain.coordinate(plain.position(highest) +
                                                                         std::min(reach, 4 * least_reach)))};
        const double centre = std::clamp(equation.first_state(focus.centre), range[0], range[1]);
        Spacing spacing = spacing_of(equation, 0, range, {lowest, highest}, near, cushion);
        spacing.centre = spacing.chart.position(centre);
        spacing.width =
            std::max(fine_width * deviation * spacing.chart.slope(middle),
                     lowest == highest ? std::abs(spacing.centre - spacing.chart.position(lowest)) : 0.0);
        set_axis(0, spacing, equation.factors == 1 ? line_cell : plane_cell, math::not_a_number);
    }

    [[gnu::cold]] void lay_out_second(const Equation& equation, const Extent& extent) {
        constexpr double cell = 0.7, near = 0.1, cushion = 0.25, fine_share = 0.2, least_share = 1e-3,
                         least_size = 1e-8;
        const double start = equation.start[1], margin = least_share * std::max(std::abs(start), least_size);
        const std::array range{std::max(extent.low[1] - margin, equation.lower[1]),
                               std::min(extent.high[1] + margin, equation.upper[1])};
        // A lognormal state's range may be thousands of times its usual size, and is then no measure of it.
        const double size = extent.typical_second == 0.0 ? math::infinity : std::abs(extent.typical_second);
        const double inset = least_share * std::min(range[1] - range[0], size),
                     typical = std::clamp(extent.typical_second, range[0] + inset, range[1] - inset);
        Spacing spacing = spacing_of(equation, 1, range, {typical, typical}, near, cushion);
        const auto position = [&](double v) { return spacing.chart.position(v); };
        spacing.centre = (position(start) + position(typical)) / 2;
        spacing.width = fine_share * (position(spacing.ends[1]) - position(spacing.ends[0]));
        set_axis(1, spacing, cell, start);
    }

    /// Puts a node of every level at `wanted`, if the upper end is free to move.
    [[gnu::cold]] void set_axis(std::size_t axis, const Spacing& spacing, double cell, double wanted) {
        constexpr double fewest_cells = 4.0, most_cells = 400.0;
        const double length = spacing.length(),
                     below = spacing.stretched(wanted) - spacing.stretched(spacing.ends[0]);
        usable_ = usable_ && length > 0.0 && length < most_cells * cell;
        if (!usable_) return;
        cell = length / std::max(std::ceil(length / cell), fewest_cells);
        if (!spacing.natural(1) && below > cell / 2) cell = below / std::ceil(below / cell - 0.25);
        axes_[axis] = {spacing, cell, static_cast<std::size_t>(std::ceil(length / cell - 1e-9))};
    }

    [[gnu::cold]] void plan_steps(const Setup& setup, const Schedule& schedule, const Equation& equation,
                                  const Extent& extent) {
        // Before refinement. Jumps are explicit, so a step must be short beside the time between them.
        constexpr double line_steps = 32.0, plane_steps = 10.0;
        constexpr int nearings = 3;
        const double usual = equation.factors == 1 ? line_steps : plane_steps, life = schedule.length();
        constexpr double steps_a_jump = 0.5, most_steps = 2000.0;
        const double per_year = std::max(usual / life, steps_a_jump * extent.most_intensity);
        // After a kink the steps start short, and grow fourfold from stretch to stretch.
        constexpr double widening = 4.0, shortest_share = 1.0 / 64;
        const Breaks breaks = breaks_in_time(setup, schedule.periods.back().end());
        usable_ = usable_ && breaks.complete() && per_year * life < most_steps;
        const std::vector<double> times = breaks.thinned(Breaks::negligible_share);
        for (std::size_t p = 0; usable_ && p < schedule.periods.size(); ++p) {
            const Period& period = schedule.periods[p];
            if (period.length == 0.0) continue;
            std::vector<double> cuts{0.0, 1.0};
            const bool kinked = p + 1 == schedule.periods.size() || period.cash > 0.0 || !schedule.american;
            for (double share = 1 / widening;
                 kinked && (share == 1 / widening || share * period.length >= shortest_share * life);
                 share /= widening)
                cuts.push_back(1 - share);
            // The multiplier's lag blurs the boundary by a step's deviation, so the steps shorten again
            // toward today.
            double near_today = std::min(period.length / 2, 1 / per_year) / period.length;
            for (int n = 0; p == 0 && schedule.exercises_within(period) && n < nearings;
                 ++n, near_today /= widening)
                cuts.push_back(near_today / 2);
            for (const double time : times) {
                if (time > period.start && time < period.end())
                    cuts.push_back((time - period.start) / period.length);
            }
            std::sort(cuts.begin(), cuts.end());
            for (std::size_t n = 0; n + 1 < cuts.size(); ++n) {
                const double length = (cuts[n + 1] - cuts[n]) * period.length;
                if (length > 0.0)
                    stretches_.push_back(
                        {p, cuts[n], cuts[n + 1],
                         static_cast<std::size_t>(std::ceil(
                             length * per_year * (kinked && cuts[n] >= 1 - 1 / widening ? 2 : 1)))});
            }
        }
    }

    std::array<Axis, 2> axes_;
    std::vector<Stretch> stretches_;
    double spot_, caution_ = 0.0;
    bool moving_ = false, usable_ = true;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
