// Arrays of Black-Scholes options with early exercise or cash dividends: their arguments checked, and their
// faults counted.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <span>
#include <string>

#include "charlier/black/american/inverse.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

inline void check(const Terms& terms) {
    check_cash_dividends(terms.cash_dividends), check_exercise_times(terms.exercise_times);
    if (!(terms.tol > 0.0 && terms.tol < 1.0))
        throw InputError("tol must be above 0 and below 1, got " + to_text(terms.tol));
}

/// Result `n` of option `i` goes to `out[n * plane + i]`. `given` is a vol, or for `Task::vol` a price.
inline Faults run(Task task, const OneOrMany<double>& given, const SpotContracts& contracts,
                  const OneOrMany<double>& time, const Terms& terms, std::span<double> out,
                  std::size_t plane) {
    check(terms);
    const std::size_t size = out.size();
    if (!(given.fits(size) && contracts.spot.fits(size) && contracts.strike.fits(size) &&
          contracts.expiry.fits(size) && contracts.rate.fits(size) && contracts.dividend.fits(size) &&
          contracts.kind.fits(size) && time.fits(size)))
        throw InputError("each argument must be one value, or as many as the output's " +
                         std::to_string(size));
    const bool vanillas_only = task == Task::vol || terms.american || !terms.exercise_times.empty();
    Valuer valuer(terms);
    Faults faults;
    for (std::size_t start = 0; start < size; start += max_puts) {
        Option options[max_puts];
        double times[max_puts];
        std::size_t places[max_puts], count = 0;
        for (std::size_t i = start; i < std::min(start + max_puts, size); ++i) {
            const Kind kind = contracts.kind[i];
            const Option option{
                given[i],          contracts.spot[i],     contracts.strike[i], contracts.expiry[i],
                contracts.rate[i], contracts.dividend[i], payoff_of(kind)};
            const double now = time[i],
                         numbers[] = {option.vol,      option.spot, option.strike, option.expiry, option.rate,
                                      option.dividend, now};
            const bool invalid =
                (option.vol < 0.0 && task != Task::vol) || option.spot <= 0.0 || option.strike < 0.0 ||
                option.expiry < 0.0 || now < 0.0 || now > option.expiry || kind == Kind::density ||
                (vanillas_only && !option.payoff.is_vanilla()) ||
                std::any_of(
                    numbers + (task == Task::vol), std::end(numbers), [](double x) { return std::isinf(x); });
            if (invalid) faults.invalid.merge({1, i}, 0);
            if (invalid || std::ranges::any_of(numbers, [](double x) { return std::isnan(x); })) {
                for (std::size_t n = 0; n < results_of(task); ++n)
                    out.data()[n * plane + i] = math::not_a_number;
            } else {
                options[count] = option, times[count] = now, places[count++] = i;
            }
        }
        if (task == Task::region) {
            ExerciseRegion regions[max_puts];
            valuer.regions({options, count}, times, regions);
            for (std::size_t n = 0; n < count; ++n)
                out[places[n]] = regions[n].lower, out.data()[plane + places[n]] = regions[n].upper;
            continue;
        }
        Priced results[max_puts];
        if (task == Task::price || task == Task::estimate) valuer.prices({options, count}, results);
        if (task == Task::vol) implied_vols(valuer, {options, count}, results);
        for (std::size_t n = 0; n < count; ++n) {
            const std::size_t i = places[n];
            if (task == Task::greeks) {
                const auto all = std::bit_cast<std::array<double, black_greek_count>>(
                    valuer.greeks(options[n], results[n].error));
                for (std::size_t g = 0; g < all.size(); ++g) out.data()[g * plane + i] = all[g];
            } else {
                out[i] = results[n].price;
                if (task == Task::estimate) out.data()[plane + i] = results[n].error;
            }
            if (task == Task::vol && std::isnan(out[i])) {
                faults.no_vol.merge({1, i}, 0);
            } else if (!(results[n].error <= valuer.allowed_error(options[n]) + price_rounding * out[i]) ||
                       !std::isfinite(out[i])) {
                faults.inaccurate.merge({1, i}, 0);
            }
        }
    }
    return faults;
}

}  // namespace charlier::black::american::inline CHARLIER_ISA
