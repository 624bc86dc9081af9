// One pass of a grid from the expiry to today.
//
// Steps are the modified Craig-Sneyd scheme's, with jumps as an explicit term (in 't Hout and Toivanen 2018),
// and exercise is split off by a multiplier (Ikonen and Toivanen 2009). Values are discounted to today
// throughout.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/backward/generator.hpp"
#include "charlier/methods/backward/solver.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// A stretch of equal steps, between two shares of a period.
struct Stretch {
    std::size_t period;
    double from, to;
    std::size_t steps;
};

class March {
  public:
    /// If `moving`, the first state is its node times the growth of the forward of `spot`.
    [[gnu::cold]] March(const Setup& setup, const Schedule& schedule, std::span<const double> strikes,
                        const std::vector<double>& first, const std::vector<double>& second, bool moving,
                        double spot)
        : schedule_(schedule),
          equation_(setup),
          generator_(equation_, first, second),
          x_(first),
          v_(second),
          growth_(moving ? growth_of(schedule, spot)
                         : std::vector<Grown>(schedule.periods.size(), {1.0, 1.0})),
          moving_(moving),
          scales_(moving && setup.spec().scale_free),
          strike_count_(strikes.size()),
          strikes_(generator_.stride, strikes.back()) {
        std::copy(strikes.begin(), strikes.end(), strikes_.begin());
        for (Plane* each : {&values_, &levels_, &right_, &change_, &multiplier_}) *each = generator_.plane();
        for (std::size_t i = 0; i < rows(); ++i) {
            for (std::size_t j = 0; j < stride(); ++j)
                levels_[i][j] =
                    equation_.plain ? x_[i] : equation_.underlying(x_[i], v_[std::min(j, v_.size() - 1)]);
        }
    }

    /// The stretches are in order of time, and each takes `refinement` times its steps.
    Today run(const std::vector<Stretch>& stretches, std::size_t refinement) {
        double discount = 1.0, steps = 0.0;
        for (const Period& period : schedule_.periods) discount *= period.discount();
        for (const Stretch& each : stretches) {
            const double length = (each.to - each.from) * schedule_.periods[each.period].length;
            generator_.most_intensity =
                std::min(generator_.most_intensity, static_cast<double>(each.steps * refinement) / length);
        }
        auto stretch = stretches.rbegin();
        for (std::size_t p = schedule_.periods.size(); p-- > 0;) {
            const Period& period = schedule_.periods[p];
            if (p + 1 == schedule_.periods.size()) pay(growth_[p].before, discount);
            if (period.cash > 0.0) pay_dividend(period.cash, growth_[p]);
            if (schedule_.exercises_at_end(p)) exercise(growth_[p].before, discount);
            const bool constrained = schedule_.exercises_within(period);
            if (period.cash > 0.0 || !constrained) multiplier_ = generator_.plane();
            const double speed = moving_ ? period.rate - period.dividend : 0.0;
            bool current = scales_ && p + 1 < schedule_.periods.size() && steps > 0;
            for (; stretch != stretches.rend() && stretch->period == p; ++stretch) {
                const std::size_t count = stretch->steps * refinement;
                const double step =
                    (stretch->to - stretch->from) * period.length / static_cast<double>(count);
                for (std::size_t n = 0; n < count; ++n, ++steps) {
                    const double back = (1 - stretch->to) * period.length + static_cast<double>(n + 1) * step,
                                 middle = back - step / 2;
                    if (!current || equation_.timed || (speed != 0.0 && !scales_)) {
                        current =
                            scales_ ? generator_.update(0.0, 0.0, period.end() - middle, 1.0, 0.0)
                                    : generator_.update(period.rate, period.dividend, period.end() - middle,
                                                        growth_[p].before * std::exp(-speed * middle), speed);
                        if (!current) return read(math::infinity, math::not_a_number);
                    }
                    advance(step, constrained, growth_[p].before * std::exp(-speed * back),
                            discount * std::exp(period.rate * back));
                    if (n % steps_between_checks == 0) InterruptScope::check();
                }
            }
            discount /= period.discount();
        }
        return read(steps * static_cast<double>(rows() * std::max(v_.size(), line_columns)) *
                        generator_.cost() / most_work,
                    0.0);
    }

  private:
    static constexpr double theta = 1.0 / 3;
    // Steps at nodes: about a second. A line costs as much as this many columns of a plane.
    static constexpr double most_work = 4e7;
    static constexpr std::size_t line_columns = 8, steps_between_checks = 8;

    std::size_t rows() const { return generator_.rows; }
    std::size_t stride() const { return generator_.stride; }
    std::size_t used_columns() const { return std::max(v_.size(), strike_count_); }
    Column<double> column(std::size_t j) { return {values_[0] + j, static_cast<std::ptrdiff_t>(stride())}; }

    /// The spot less the strike.
    CHARLIER_INLINE Lane moneyness(std::size_t i, std::size_t j, double growth) const {
        return math::fma(math::load(levels_[i] + j), growth, -math::load(&strikes_[j]));
    }

    void advance(double step, bool constrained, double growth, double discount) {
        generator_.apply(values_, step, step, multiplier_, step, right_);
        generator_.solve(theta * step, right_, change_);
        const double factor = schedule_.payoff.side() * discount, per_step = 1 / step;
        // The predictor shows where the boundary is going, so the corrector's multiplier need not lag by a
        // whole step.
        for (std::size_t i = 0; constrained && i < rows(); ++i) {
            for (std::size_t j = 0; j < stride(); j += lane_width) {
                const Lane held = math::load(values_[i] + j) + math::load(change_[i] + j),
                           multiplier = math::load(multiplier_[i] + j);
                const Lane rise = math::max(moneyness(i, j, growth) * factor - held, -step * multiplier);
                math::store(multiplier_[i] + j, math::fma(rise, per_step, multiplier)),
                    math::store(right_[i] + j, math::load(right_[i] + j) + rise);
            }
        }
        generator_.apply(change_, (0.5 - theta) * step, 0.5 * step, right_, 1.0, right_);
        generator_.solve(theta * step, right_, change_);
        for (std::size_t i = 0; i < rows(); ++i) {
            for (std::size_t j = 0; j < stride(); j += lane_width) {
                Lane held = math::load(values_[i] + j) + math::load(change_[i] + j);
                if (constrained) {
                    const Lane free = math::fma(math::load(multiplier_[i] + j), -step, held);
                    held = math::max(free, factor * moneyness(i, j, growth));
                    math::store(multiplier_[i] + j, (held - free) * per_step);
                }
                math::store(values_[i] + j, held);
            }
        }
    }

    void exercise(double growth, double discount) {
        const double factor = schedule_.payoff.side() * discount;
        for (std::size_t j = 0; j < used_columns(); ++j)
            take_maximum(
                column(j), rows(),
                [&](std::size_t i) { return factor * (levels_[i][j] * growth - strikes_[j]); },
                cell_variance);
    }

    /// Where a level of the first state lies, in cells.
    [[gnu::cold]] double position(double x) const {
        if (!(x >= x_.front() && x < x_.back())) return x < x_.front() ? -1.0 : static_cast<double>(rows());
        constexpr double offsets[] = {0.0, 1.0, 2.0, 3.0};
        const std::size_t first = stencil_at(x),
                          cell = static_cast<std::size_t>(std::upper_bound(x_.begin(), x_.end(), x) -
                                                          x_.begin()) -
                                 1;
        const auto lowest = static_cast<double>(cell);
        return std::clamp(static_cast<double>(first) + interpolate(&x_[first], offsets, 4, x).value, lowest,
                          std::nextafter(lowest + 1, 0.0));
    }

    /// The first of the four nodes around a level.
    std::size_t stencil_at(double x) const {
        return static_cast<std::size_t>(std::upper_bound(x_.begin() + 2, x_.end() - 2, x) - x_.begin()) - 2;
    }

    double cell_at(double place) const {
        const auto i = static_cast<std::size_t>(std::clamp(place, 0.0, static_cast<double>(rows() - 2)));
        return x_[i + 1] - x_[i];
    }

    [[gnu::cold]] void pay(double growth, double discount) {
        const Payoff payoff = schedule_.payoff;
        if (payoff.is_vanilla()) return exercise(growth, discount);
        for (std::size_t j = 0; j < used_columns(); ++j) {
            const double strike = strikes_[j], place = position(strike / growth),
                         cash = discount * payoff.cash(strike), units = discount * payoff.units();
            for (std::size_t i = 0; i < rows(); ++i)
                values_[i][j] =
                    (static_cast<double>(i) > place) != payoff.below ? cash + units * x_[i] * growth : 0.0;
            // A strike in the first cell is taken to part zero from all else.
            if (place >= 1.0)
                correct_kink(column(j), rows(),
                             {place, payoff.side() * (cash + units * strike),
                              payoff.side() * units * growth * cell_at(place)});
        }
    }

    [[gnu::cold]] void pay_dividend(double cash, const Grown& growth) {
        for (std::size_t i = 0; i < rows(); ++i) {
            const double after = std::max(x_[i] * growth.before - cash, 0.0) / growth.after;
            // Beyond the grid the values are straight.
            const std::size_t count = after < x_.front() || after > x_.back() ? 2 : 4,
                              first = after > x_.back() ? rows() - 2 : stencil_at(after);
            std::fill_n(change_[i], stride(), 0.0);
            for (std::size_t k = 0; k < count; ++k) {
                double unit[4] = {};
                unit[k] = 1.0;
                const double weight = interpolate(&x_[first], unit, count, after).value;
                for (std::size_t j = 0; j < stride(); j += lane_width)
                    math::store(change_[i] + j, math::fma(math::load(values_[first + k] + j), weight,
                                                          math::load(change_[i] + j)));
            }
        }
        std::swap(values_, change_);
        const double place = position(cash / growth.before),
                     cells = cell_at(place) * growth.before / growth.after / (x_[1] - x_[0]);
        for (std::size_t j = 0; j < used_columns(); ++j)
            correct_kink(column(j), rows(), {place, 0.0, (change_[1][j] - change_[0][j]) * cells});
    }

    /// `poison` is added to every value.
    [[gnu::cold]] Today read(double work, double poison) const {
        Today today{std::vector<double>(rows()), std::vector<double>(rows() * strike_count_), work};
        const double second = equation_.start[1];
        const std::size_t first =
            v_.size() == 1 ? 0
                           : static_cast<std::size_t>(std::upper_bound(v_.begin() + 2, v_.end() - 2, second) -
                                                      v_.begin()) -
                                 2;
        const bool rising = levels_[0][0] < levels_[rows() - 1][0];
        for (std::size_t n = 0; n < rows(); ++n) {
            const std::size_t i = rising ? n : rows() - 1 - n;
            today.spots[n] = equation_.plain ? x_[i] : equation_.underlying(x_[i], second);
            for (std::size_t s = 0; s < strike_count_; ++s)
                today.values[s * rows() + n] =
                    poison + (v_.size() == 1 ? values_[i][s]
                                             : interpolate(&v_[first], values_[i] + first, 4, second).value);
        }
        return today;
    }

    const Schedule& schedule_;
    Equation equation_;
    Generator generator_;
    const std::vector<double>&x_, &v_;
    std::vector<Grown> growth_;
    bool moving_;
    bool scales_;  // The coefficients on the moving grid are those of no growth.
    std::size_t strike_count_;
    std::vector<double> strikes_;  // by column
    Plane values_, levels_, right_, change_, multiplier_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
