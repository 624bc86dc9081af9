// Ways in which a price can be right for the model as declared, and not what its author meant.
//
// A state with no declared domain is absorbed at zero, though its noise may carry it through. And a traded
// price may be a strict local martingale: its mean falls short of the forward by a bubble, which calls
// include so that parity holds. The bubble is the forward times the probability that a state explodes when
// the price is the numeraire (Sin 1998). So both are the probability that one state reaches a level, and the
// others are held still.
#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstddef>

#include "charlier/methods/engine.hpp"
#include "charlier/model/breaks.hpp"
#include "charlier/model/first_passage.hpp"
#include "charlier/model/limits.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::inline CHARLIER_ISA {

/// The third is a state that sets the price's growth while the market's rate discounts. Looking for it also
/// checks the model's limits.
enum class Caveat : std::size_t { assumed_floor, bubble, undiscounted_growth };

struct Reach {
    double probability = 0.0;
    std::size_t state = 0;
    bool ever = false;  ///< false if the coefficients rule it out at every expiry
};

/// One state of a model's equation, with its coefficients averaged up to an expiry.
class StateAlone {
  public:
    StateAlone(const Setup& setup, std::size_t state, double expiry, bool rough)
        : setup_(setup),
          formula_(setup.spec().common.formula("coefficients")),
          today_(coefficients_today(setup, expiry)),
          state_(state),
          expiry_(expiry),
          rough_(rough) {
        if (setup.spec().common.flag("reads_time"))
            times_ = breaks_in_time(setup, expiry).samples<WorkAllocator>(time_samples);
    }

    /// Absorption at zero, if the noise does not vanish there. Another state may raise that noise, so each is
    /// tried at a few levels.
    Reach floor() const {
        const double noise = at(today_, state_, 0.0).variance;
        if (!(noise > 0.0 && std::isfinite(noise))) return {};
        double probability = absorbed(today_);
        for (std::size_t other = 0; other < static_cast<std::size_t>(setup_.spec().factors); ++other) {
            for (const double deviations : {-4.0, -2.0, 2.0, 4.0}) {
                const Inputs<double> moved = other == state_ ? today_ : displaced(other, deviations);
                const Motion1d there = at(moved, state_, start()), here = at(today_, state_, start());
                if (there.variance > here.variance || there.drift < here.drift)
                    probability =
                        std::max(probability, math::normal_cdf(-std::abs(deviations)) * absorbed(moved));
            }
        }
        return {probability, state_, true};
    }

    /// Explosion with the price as numeraire. It needs a drift that outgrows the distance still to go.
    Reach explosion() const {
        const bool logarithmic = setup_.spec().common.flag("positive", state_);
        if (state_ > 0 && !price_only_scales()) return {};
        const double origin = logarithmic ? std::max(start(), least_start) : start();
        const auto motion = [&](double y) {
            const double x = logarithmic ? origin * std::exp(y) : origin + y;
            const Motion1d m = at(today_, state_, x, true);
            const double variance = m.variance / x / x;
            return logarithmic ? Motion1d{m.drift / x - variance / 2, variance} : m;
        };
        const double unit = logarithmic ? 1.0 : std::sqrt(motion(0.0).variance);
        const double near = motion(far_away / 2 * unit).drift, far = motion(far_away * unit).drift;
        // A straight line would double on the way, and no exponential that matters grows by less than a
        // tenth.
        if (!(far > 0.0 && far >= (logarithmic ? 1.1 : 2.5) * near)) return {.ever = !times_.empty()};
        double distance = far_away * unit;
        while (distance < max_distance * unit && std::isfinite(motion(distance + unit).drift))
            distance += unit;
        while (distance > unit && !std::isfinite(motion(distance).drift)) distance -= unit;
        const double width = std::clamp(std::sqrt(motion(0.0).variance * expiry_), least_width * unit, unit);
        return {solve(FirstPassage(distance, depth * unit, width, motion)), state_, true};
    }

  private:
    static constexpr std::size_t time_samples = 8;
    // In the logarithm of a positive state, or in a year's standard deviations: where growth is judged, what
    // stands for infinity, and from where no path comes back in time.
    static constexpr double far_away = 40.0, max_distance = 100.0, depth = 12.0;
    // A state that starts at zero, or has no noise there, still needs a grid.
    static constexpr double least_start = 1e-8, least_width = 1e-3;

    double start() const { return today_.values[today_.size() + 1 + state_]; }

    double solve(const FirstPassage& passage) const {
        return rough_ ? passage.upper_estimate(expiry_) : passage.probability(expiry_);
    }

    /// With `weighted`, under the measure whose numeraire is the first state.
    Motion1d at(Inputs<double> point, std::size_t state, double level, bool weighted = false) const {
        point.extra(1 + state) = level;
        Motion1d mean{};
        const Breaks::Sample always{0.0, 1.0};
        for (const auto& [time, weight] : times_.empty() ? std::span(&always, 1) : std::span(times_)) {
            double out[max_equation_outputs];
            point.extra(0) = time;
            formula_(point.data(), +out);
            const double volatility = out[3 * state + 1];
            mean.drift +=
                weight * (out[3 * state] +
                          (weighted ? out[3 * state + 2] * volatility * (out[1] / point.extra(1)) : 0.0));
            mean.variance += weight * volatility * volatility;
        }
        return mean;
    }

    /// Whether the price's relative volatility is blind to the price. If not, a volatility that explodes
    /// drives the price to zero first.
    bool price_only_scales() const {
        const double spot = today_.spot(), doubled = at(today_, 0, 2 * spot).variance / 4,
                     own = at(today_, 0, spot).variance;
        return std::abs(doubled - own) <= price_rounding * own;
    }

    double absorbed(const Inputs<double>& point) const {
        if (!(start() > 0.0)) return 1.0;
        const auto motion = [&](double fall) {
            const Motion1d m = at(point, state_, start() - fall);
            return Motion1d{-m.drift, m.variance};
        };
        const double deviation = std::sqrt(motion(0.0).variance * expiry_);
        const double room = depth * deviation + std::abs(motion(0.0).drift) * expiry_ + start();
        if (!std::isfinite(room)) return 0.0;
        return solve(
            FirstPassage(start(), room, std::clamp(deviation, least_width * start(), start()), motion));
    }

    /// Today's states, with one held at the average of a path that ends this many standard deviations out.
    Inputs<double> displaced(std::size_t other, double deviations) const {
        constexpr int strides = 16;
        constexpr double nudge = 1e-4,
                         average_share = 0.7;  // A straight path's root mean square is 0.58 of its end.
        Inputs<double> point = today_;
        double level = point.extra(1 + other);
        const double change = nudge * (std::abs(level) + nudge);
        const double reversion =
            (at(today_, other, level).drift - at(today_, other, level + change).drift) / change;
        const double time = expiry_ * scalar::exprel(-2 * std::max(reversion, 0.0) * expiry_);
        for (int n = 0; n < strides; ++n) {
            const double next = level + average_share * deviations / strides *
                                            std::sqrt(at(today_, other, level).variance * time);
            if (std::isfinite(at(today_, other, next).variance)) level = next;
        }
        point.extra(1 + other) = level;
        return point;
    }

    const Setup& setup_;
    const Formula& formula_;
    Inputs<double> today_;
    std::size_t state_;
    double expiry_;
    bool rough_;
    WorkVector<Breaks::Sample> times_;
};

/// The state that is likeliest to reach the level, among those that the model's flags name.
inline Reach reach_of(const Setup& setup, Caveat caveat, double expiry, bool rough = false) {
    if (caveat == Caveat::undiscounted_growth) {
        const auto flags = setup.spec().common.table("drives_growth");
        return {flags.empty() ? 0.0 : 1.0,
                static_cast<std::size_t>(std::ranges::find(flags, 1) - flags.begin())};
    }
    Reach worst;
    for (std::size_t state = 0; state < static_cast<std::size_t>(setup.spec().factors); ++state) {
        if (!setup.spec().common.flag(caveat == Caveat::bubble ? "may_explode" : "assumed_floor", state))
            continue;
        const StateAlone alone(setup, state, expiry, rough);
        const Reach own = caveat == Caveat::bubble ? alone.explosion() : alone.floor();
        if (own.probability > worst.probability) worst.probability = own.probability, worst.state = state;
        worst.ever = worst.ever || own.ever;
    }
    return worst;
}

/// The probability only grows with the expiry, so each answer settles all shorter expiries or all longer
/// ones. The expiry is rounded up to a mark, which bounds the solves.
inline bool find_if_matters(const Engine& engine, Caveat caveat, double expiry) {
    constexpr double marks_a_doubling = 32.0;
    const Setup& setup = engine.setup();
    if (caveat == Caveat::undiscounted_growth) {
        const bool limited = !setup.spec().limits.empty(),
                   found = reach_of(setup, caveat, expiry).probability > 0.0;
        if (limited) check_limits(setup, expiry);
        if (!found)
            engine.harmless_until[static_cast<std::size_t>(caveat)] =
                limited && setup.spec().common.flag("reads_time") ? expiry : math::infinity;
        return found;
    }
    std::atomic<double>&harmless = engine.harmless_until[static_cast<std::size_t>(caveat)],
    &harmful = engine.harmful_from[static_cast<std::size_t>(caveat)];
    const double doublings = std::log2(expiry),
                 mark = std::exp2(std::ceil(doublings * marks_a_doubling) / marks_a_doubling);
    if (mark >= harmful) return true;
    const auto exceeds = [&](const Reach& reach, double time) {
        const double worth = caveat == Caveat::bubble
                                 ? setup.market().discount(time) * setup.traded_forward(time) / setup.scale()
                                 : 1.0;
        return worth * reach.probability > std::min(engine.traits().tolerance, series_tolerance);
    };
    double checked = std::exp2(std::ceil(doublings));
    const Reach rough = reach_of(setup, caveat, checked, true);
    if (rough.ever && exceeds(rough, checked) && exceeds(reach_of(setup, caveat, checked = mark), mark)) {
        harmful = std::min(harmful.load(), mark);
        return true;
    }
    harmless.store(rough.ever ? std::max({harmless.load(), checked, expiry}) : math::infinity,
                   std::memory_order_relaxed);
    return false;
}

/// Whether the caveat moves prices at this expiry by more than the engine's tolerance.
CHARLIER_INLINE bool matters(const Engine& engine, Caveat caveat, double expiry) {
    return expiry > engine.harmless_until[static_cast<std::size_t>(caveat)].load(std::memory_order_relaxed) &&
           find_if_matters(engine, caveat, expiry);
}

}  // namespace charlier::methods::inline CHARLIER_ISA
