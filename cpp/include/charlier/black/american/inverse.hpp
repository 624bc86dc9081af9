// Implied vols with early exercise or cash dividends.
//
// The first trial is the European vol of the price, and the second that of the price less what the first
// shows that exercise and dividends add. Inverse interpolation does the rest, inside a bracket. A batch takes
// each step together.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/black/american/valuer.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

class VolSearch {
  public:
    VolSearch() = default;

    /// The option's vol is not read.
    VolSearch(Valuer& valuer, const Option& option, double price)
        : target_(price), european_(Valuer::contract_of(option).on_forward()) {
        const Terms& terms = valuer.terms();
        if (valuer.is_european(option)) {
            finish(european_vol(price));
            return;
        }
        floor_ = valuer.floor(option);
        const double rounding =
            floor_ > 0.0 ? intrinsic_rounding * std::max(option.spot, option.strike) : 0.0;
        near_exercise_ =
            terms.american && floor_ > 0.0 && floor_ <= Valuer::exercise_value(option) + rounding;
        const double kept = std::exp(-(option.payoff.below ? option.rate : option.dividend) * option.expiry);
        const double ceiling = (option.payoff.below ? option.strike : option.spot) *
                               (terms.rights().any_before(option.expiry) ? std::max(kept, 1.0) : kept);
        if (price <= floor_ + rounding || price >= ceiling || option.expiry == 0.0) {
            // The price at a low vol may be below that at none by its error.
            const double slack = floor_ > 0.0 ? valuer.allowed_error(option) : 0.0;
            finish(price <= floor_ + rounding && price >= floor_ - (option.expiry > 0.0 ? slack : rounding) &&
                           !near_exercise_
                       ? 0.0
                       : math::not_a_number);
            return;
        }
        for (const CashDividend& each : terms.cash_dividends) {
            if (each.time <= option.expiry)
                european_.forward -=
                    each.amount * std::exp((option.rate - option.dividend) * (option.expiry - each.time));
        }
        const double root = std::sqrt(option.expiry);
        near_enough_ = floor_ > 0.0 ? noise_share * valuer.allowed_error(option) : 0.0;
        highest_ = most_total_vol / root;
        const double first = european_vol(price);
        vol = std::min(first > 0.0 ? first : usual_total_vol / root, highest_);
    }

    /// Takes the price at `vol`, and moves `vol` on. Once `done` it is the result.
    void take(const Priced& trial, bool rough) {
        const double miss = coordinate(trial.price) - coordinate(target_), here = vol;
        // A rough price may be on the wrong side of the target.
        if (!rough || std::abs(trial.price - target_) > 2 * trial.error)
            (trial.price < target_ ? low_ : high_) = here;
        error = trial.error;
        if (std::isnan(trial.price) || low_ >= highest_ || ++steps_ == max_steps)
            return finish(math::not_a_number);
        const double off = std::abs(trial.price - target_);
        if (!rough && off <= near_enough_) return finish(here);
        const bool informative = trial.price > floor_ + intrinsic_rounding * floor_;
        if (informative) {
            std::copy_backward(known_, known_ + 2, known_ + 3);
            known_[0] = {here, miss}, count_ = std::min(count_ + 1, 3);
        }
        double next = informative && count_ > 1 ? interpolated() : math::not_a_number;
        const double step = std::abs(next - here);
        if (!rough && count_ > 1 &&
            step * std::abs(here - known_[1].vol) <= converged_product * here * here &&
            step <= converged_step * here && next >= low_ && next <= high_ &&
            off <= converged_share * (target_ - floor_))
            return finish(next);
        if (steps_ == 1 && informative)
            next = european_vol(target_ - trial.price + european_price(here, european_));
        if (high_ - low_ <= converged_bracket * low_) return finish((low_ + high_) / 2);
        // Interpolation that has stopped gaining gives way to bisection.
        const bool stalls = steps_ > patient_steps && steps_ % 2 == 0;
        if (!(next > low_ && next < high_) || stalls)
            next = high_ == math::infinity ? 2 * here : low_ > 0.0 ? (low_ + high_) / 2 : high_ / 2;
        vol = std::min({next, 4 * here, highest_});
    }

    double vol = 0.0, error = 0.0;  ///< the error is that of the last price
    bool done = false;

  private:
    static constexpr int max_steps = 100, patient_steps = 8;
    // A price is within 1e-4 of its upper bound by the first, and the second is a start where Black's formula
    // has none.
    static constexpr double most_total_vol = 8.0, usual_total_vol = 0.5;
    // As shares of the vol. A secant's error is about the product of its last two steps.
    static constexpr double converged_product = 1e-7, converged_step = 1e-3, converged_bracket = 1e-9;

    // Interpolation is trusted within this share of the time value. In the money, a miss of this share of the
    // tolerance is below a solver's noise.
    static constexpr double converged_share = 0.05, noise_share = 1e-5;

    struct Point {
        double vol, miss;
    };

    void finish(double result) { vol = result, done = true; }
    CHARLIER_OUTLINE double european_vol(double price) const {
        return invert<Law::lognormal>(option_of(price, european_));
    }

    /// Nearly straight in the vol: a time value grows as a square from the exercise value, and else like
    /// exp(-1 / vol^2).
    double coordinate(double price) const {
        const double time_value = std::max(price - floor_, tiny);
        return near_exercise_ ? std::sqrt(time_value) : std::log(time_value);
    }

    double interpolated() const {
        double misses[3], vols[3];
        for (int i = 0; i < count_; ++i) misses[i] = known_[i].miss, vols[i] = known_[i].vol;
        const double curved = interpolate(misses, vols, static_cast<std::size_t>(count_), 0.0).value;
        return curved >= low_ && curved <= high_ ? curved : interpolate(misses, vols, 2, 0.0).value;
    }

    double target_ = 0.0, floor_ = 0.0, low_ = 0.0, high_ = math::infinity, highest_ = 0.0,
           near_enough_ = 0.0;
    Contract european_ = {};
    Point known_[3] = {};
    int count_ = 0, steps_ = 0;
    bool near_exercise_ = false;
};

/// At most `max_puts` calls and puts, each with its price in place of its vol. A result has the vol, NaN if
/// there is none, in place of the price, and the error of the price.
inline void implied_vols(Valuer& valuer, std::span<const Option> options, Priced* results) {
    // The first trial is far from the root, and needs few digits.
    constexpr double first_slack = 100.0;
    VolSearch searches[max_puts];
    Option trials[max_puts];
    std::size_t places[max_puts];
    for (std::size_t i = 0; i < options.size(); ++i)
        searches[i] = VolSearch(valuer, options[i], options[i].vol);
    for (bool first = true;; first = false) {
        std::size_t count = 0;
        for (std::size_t i = 0; i < options.size(); ++i) {
            if (searches[i].done) continue;
            trials[count] = options[i], trials[count].vol = searches[i].vol, places[count++] = i;
        }
        if (count == 0) break;
        valuer.prices({trials, count}, results, first ? first_slack : 1.0);
        for (std::size_t n = 0; n < count; ++n) searches[places[n]].take(results[n], first);
    }
    for (std::size_t i = 0; i < options.size(); ++i) results[i] = {searches[i].vol, searches[i].error};
}

}  // namespace charlier::black::american::inline CHARLIER_ISA
