// The solver for a Levy model: on an even grid in the logarithm of the spot, a step of any length is one
// convolution (Lord, Fang, Bervoets and Oosterlee 2008). An American option is the limit of ever more
// exercise dates.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <vector>

#include "charlier/contract/even_grid.hpp"
#include "charlier/methods/backward/solver.hpp"
#include "charlier/methods/fourier/complex_formula.hpp"
#include "charlier/methods/fourier/strip.hpp"
#include "charlier/numerics/convolution.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// The cumulant function of log(S / F) for each year, from its closed form at `time`.
class Exponent final : public fourier::Transform {
  public:
    [[gnu::cold]] explicit Exponent(const Setup& setup, double time = 1.0)
        : inputs_(setup.inputs(time)),
          formula_(setup.spec().recipe(MethodId::fourier), "exponent", inputs_) {}

    void evaluate(const complex::Block& points, complex::Block& cumulant,
                  std::span<complex::Block> /*factors*/) override {
        formula_.set_points(points);
        cumulant.fill([&](std::size_t i) { return (1 / inputs_.expiry) * formula_.output(0)[i]; });
    }

    /// At `tilt + i u` for each of `count` values of u.
    void at(double tilt, const double* u, std::size_t count, double* re, double* im) {
        using complex::block_size;
        complex::Block points, values;
        for (std::size_t start = 0; start < count; start += block_size) {
            for (std::size_t i = 0; i < block_size; ++i)
                points.re[i] = tilt, points.im[i] = u[std::min(start + i, count - 1)];
            evaluate(points, values, {});
            for (std::size_t i = 0; i < block_size && start + i < count; ++i)
                re[start + i] = values.re[i], im[start + i] = values.im[i];
        }
    }

    /// Whether the model's returns are independent, and alike at all times up to `expiry`.
    [[gnu::cold]] static bool is_levy(const Setup& setup, double expiry) {
        const ModelSpec& spec = setup.spec();
        const Recipe* const recipe = spec.find(MethodId::fourier);
        if (recipe == nullptr || spec.factors > 1 || !spec.scale_free || spec.transform_on_a_grid() ||
            !recipe->flag("traits") || spec.common.flag("reads_time"))
            return false;
        constexpr double u[] = {0.7, 3.1, 23.0}, shares[] = {0.013, 0.13, 0.37, 0.61, 0.83}, rounding = 1e-9;
        double re[3], im[3], other_re[3], other_im[3];
        Exponent whole(setup, expiry);
        if (whole.formula_.extra_count() > 0 || whole.formula_.output_count() > 1) return false;
        whole.at(0.0, u, 3, re, im);
        for (const double share : shares) {
            Exponent(setup, share * expiry).at(0.0, u, 3, other_re, other_im);
            for (std::size_t i = 0; i < 3; ++i) {
                if (!(std::hypot(re[i] - other_re[i], im[i] - other_im[i]) <=
                      rounding * std::hypot(re[i], im[i])))
                    return false;
            }
        }
        return true;
    }

    /// Of the logarithm over a year, as the body of the law shows it.
    double deviation() {
        constexpr double u = 0.5;
        double re, im;
        at(0.0, &u, 1, &re, &im);
        return std::sqrt(std::max(-2 * re, 0.0)) / u;
    }

  private:
    Inputs<double> inputs_;
    fourier::ComplexFormula formula_;
};

class LevySolver final : public Solver {
  public:
    [[gnu::cold]] LevySolver(const Setup& setup, const Schedule& schedule, const Focus& focus, double strike)
        : tilt_(schedule.payoff.pays_underlying() && !schedule.payoff.below ? 1.0 : 0.0),
          constrained_(schedule.exercises_within_any()) {
        constexpr double least_deviation = 1e-6, cells_a_deviation = 5.0, most_range = 200.0,
                         most_size = 1 << 17;
        Exponent exponent(setup);
        const double life = schedule.length(),
                     deviation = std::max(exponent.deviation() * std::sqrt(life), least_deviation);
        // The grid moves with the drift that high frequencies show, so that a kink which nothing smooths
        // stays in its place.
        constexpr double high_frequency = 1e3, most_drift = 3.0;
        const double u = high_frequency / deviation;
        double re, im;
        exponent.at(tilt_, &u, 1, &re, &im);
        drift_ = std::isfinite(im)
                     ? std::clamp(im / u, -most_drift * deviation / life, most_drift * deviation / life)
                     : 0.0;
        const double fall = std::max(reach(exponent, life, -1.0), deviation),
                     rise = std::max(reach(exponent, life, 1.0), deviation);
        double low = std::log(focus.lowest) - fall, shift = 0.0;
        for (const Period& period : schedule.periods) {
            shift += (period.rate - period.dividend + drift_) * period.length;
            if (period.cash == 0.0) continue;
            const double floor = straight_below(period.cash, strike);
            low = std::min(low, std::log(std::max(std::exp(low + shift) - period.cash, floor)) - shift);
        }
        if (low < std::log(focus.lowest) - 2 * fall) low -= most_drift * deviation;
        const double range = (std::log(focus.highest) + rise - low) / (1 - 2 * taper_share);
        first_ = low - taper_share * range, range_ = range;
        usable_ = range < most_range && range / deviation * cells_a_deviation < most_size;
        size_ = usable_
                    ? std::max(std::bit_ceil(static_cast<std::size_t>(range / deviation * cells_a_deviation)),
                               least_size)
                    : 0;
        pieces_ = pieces_of(schedule, usual_steps, nearings);
    }

    Today solve(const Setup& setup, const Schedule& schedule, std::span<const double> strikes,
                int level) const override {
        if (!usable_) return {{0.0, 1.0}, std::vector<double>(2, math::not_a_number), math::infinity};
        return Pass(*this, setup, schedule, strikes[0], size_ << level).run(level);
    }

  private:
    // Values fade to zero over this share of the grid at each end, where it wraps round.
    static constexpr double taper_share = 0.06;
    static constexpr double usual_steps = 24.0;
    // Exercise dates a step apart move the boundary by the step's deviation, so today's must be far shorter
    // than the rest.
    static constexpr int nearings = 3;
    // Extrapolation in the number of dates was measured to leave under a fiftieth of the last change.
    static constexpr double caution = 0.1;
    static constexpr std::size_t least_size = 512;
    // Steps at nodes: about a second. Setting a node up costs as much as this many steps.
    static constexpr double most_work = 6e7, setup_steps = 60.0;

    /// How far to one side the logarithm goes in the moving frame, but for a probability of 3e-7 (Chernoff
    /// and Doob).
    [[gnu::cold]] double reach(Exponent& exponent, double life, double side) const {
        constexpr double exponent_of_miss = 15.0;
        constexpr int most_strides = 60, most_failures = 8;
        double best = math::infinity, start = tilt_, length = side;
        complex::Block points, cumulant;
        for (int stride = 0, failures = 0; stride < most_strides && failures < most_failures; ++stride) {
            if (!fourier::moments_exist(exponent, start, length, points, cumulant)) {
                length /= 2, ++failures;
                continue;
            }
            double least = math::infinity;
            for (std::size_t i = 0; i < complex::block_size; ++i) {
                const double power = points.re[i] - tilt_;
                least = std::min(least,
                                 (std::max(cumulant.re[i] - drift_ * power, 0.0) * life + exponent_of_miss) /
                                     std::abs(power));
            }
            if (!(least < best)) break;
            best = least, start += length, length *= failures == 0 ? 2 : 1;
        }
        return best;
    }

    class Pass {
      public:
        Pass(const LevySolver& layout, const Setup& setup, const Schedule& schedule, double strike,
             std::size_t size)
            : layout_(layout),
              schedule_(schedule),
              strike_(strike),
              size_(size),
              cell_(layout.range_ / static_cast<double>(size)),
              convolution_(size) {
            for (auto* each : {&levels_, &taper_, &weights_, &values_, &waves_, &exponent_re_, &exponent_im_,
                               &factor_re_, &factor_im_})
                each->resize(size);
            // The taper is a normal distribution function, which leaves 1e-9 at each of its ends.
            constexpr double taper_deviations = 12.0;
            for (std::size_t i = 0; i < size; i += lane_width) {
                const Lane index = ramp(static_cast<double>(i), 1.0),
                           share = index / static_cast<double>(size);
                const Lane level = math::exp(math::fma(index, cell_, layout.first_));
                math::store(&levels_[i], level),
                    math::store(&weights_[i], layout.tilt_ > 0.0 ? level : math::broadcast(1.0));
                math::store(
                    &taper_[i],
                    math::normal_cdf(taper_deviations * (math::min(share, 1.0 - share) / taper_share - 0.5)));
            }
            for (std::size_t i = 0; i < size; ++i)
                waves_[i] = 2 * std::numbers::pi / layout.range_ * convolution_.wave_number(i);
            Exponent(setup).at(layout.tilt_, waves_.data(), size, exponent_re_.data(), exponent_im_.data());
        }

        Today run(int level) {
            double shift = 0.0, steps = setup_steps;  // the logarithm of a node's spot over its level
            for (const Period& period : schedule_.periods) shift += speed(period) * period.length;
            pay(std::exp(shift));
            for (auto piece = layout_.pieces_.rbegin(); piece != layout_.pieces_.rend(); ++piece) {
                const Period& period = schedule_.periods[piece->period];
                if (piece->closes && period.cash > 0.0) pay_dividend(period.cash / std::exp(shift));
                if (piece->closes && schedule_.exercises_at_end(piece->period)) exercise(std::exp(shift));
                const bool constrained = schedule_.exercises_within(period);
                const std::size_t count =
                    constrained ? piece->steps << level : std::min<std::size_t>(piece->steps, 1);
                const double step = piece->share * period.length / static_cast<double>(count);
                if (count > 0) set_factors(step, period.rate);
                for (std::size_t n = 0; n < count; ++n, ++steps) {
                    advance(constrained, std::exp(shift -= speed(period) * step));
                    InterruptScope::check();
                }
                at_zero_ = std::max(at_zero_ * std::exp(-period.rate * piece->share * period.length),
                                    schedule_.american ? -side() * strike_ : 0.0);
            }
            return {std::move(levels_), std::move(values_), steps * static_cast<double>(size_) / most_work,
                    layout_.constrained_ ? 1.0 : 1.0 / 3, caution};
        }

      private:
        double speed(const Period& period) const { return period.rate - period.dividend + layout_.drift_; }
        double side() const { return schedule_.payoff.side(); }
        double position(double level) const { return (std::log(level) - layout_.first_) / cell_; }

        void pay(double growth) {
            for (std::size_t i = 0; i < size_; ++i) values_[i] = levels_[i] * growth;
            lay_payoff(schedule_.payoff, strike_, position(strike_ / growth), cell_, values_.data(),
                       values_.data(), size_);
            for (std::size_t i = 0; i < size_; ++i) values_[i] *= taper_[i];
            at_zero_ = schedule_.paid(0.0, strike_).value;
        }

        void exercise(double growth) {
            take_maximum({values_.data()}, size_,
                         [&](std::size_t i) { return side() * (levels_[i] * growth - strike_) * taper_[i]; });
            at_zero_ = std::max(at_zero_, -side() * strike_);
        }

        /// `cash` is in units of the levels.
        void pay_dividend(double cash) {
            constexpr std::size_t stencil = 6;
            const auto bottom = static_cast<std::size_t>(taper_share * static_cast<double>(size_)) + stencil;
            const double slope = (values_[bottom] - at_zero_) / levels_[bottom];
            std::vector<double> before(size_);
            for (std::size_t i = 0; i < size_; ++i) {
                const double after = levels_[i] - cash;
                if (after < levels_[bottom]) {
                    before[i] = (at_zero_ + slope * std::max(after, 0.0)) * taper_[i];
                } else {
                    const std::size_t first = std::min(
                        static_cast<std::size_t>(position(after)) + 1 - stencil / 2, size_ - stencil);
                    before[i] =
                        interpolate(&levels_[first], &values_[first], stencil, after).value * taper_[i];
                }
            }
            values_.swap(before);
            correct_kink({values_.data()}, size_,
                         {position(cash), 0.0, slope * cash * cell_, slope * cash * cell_ * cell_});
        }

        void set_factors(double step, double rate) {
            for (std::size_t i = 0; i < size_; i += lane_width) {
                const Lane size = math::exp(
                    (math::load(&exponent_re_[i]) - (layout_.drift_ * layout_.tilt_ + rate)) * step);
                Lane sine, cosine;
                math::sincos(
                    math::fma(math::load(&waves_[i]), -layout_.drift_, math::load(&exponent_im_[i])) * step,
                    sine, cosine);
                math::store(&factor_re_[i], size * cosine), math::store(&factor_im_[i], size * sine);
            }
        }

        /// A call is convolved as a share of the spot, which is bounded.
        void advance(bool constrained, double growth) {
            for (std::size_t i = 0; layout_.tilt_ > 0.0 && i < size_; i += lane_width)
                math::store(&values_[i], math::load(&values_[i]) / math::load(&weights_[i]));
            convolution_.apply(values_.data(), factor_re_.data(), factor_im_.data());
            for (std::size_t i = 0; i < size_; i += lane_width) {
                const Lane held = math::load(&values_[i]) * math::load(&weights_[i]);
                const Lane payoff =
                    side() * math::fma(math::load(&levels_[i]), growth, -strike_) * math::load(&taper_[i]);
                math::store(&values_[i], constrained ? math::max(held, payoff) : held);
            }
        }

        const LevySolver& layout_;
        const Schedule& schedule_;
        double strike_;
        std::size_t size_;
        double cell_, at_zero_ = 0.0;
        Convolution convolution_;
        std::vector<double> levels_, taper_, weights_, values_, waves_, exponent_re_, exponent_im_,
            factor_re_, factor_im_;
    };

    double tilt_;
    bool constrained_, usable_ = false;
    double drift_ = 0.0, first_ = 0.0, range_ = 0.0;
    std::size_t size_ = 0;
    std::vector<Piece> pieces_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
