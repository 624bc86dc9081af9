// Refuses a model whose intensity is negative, or whose correlation leaves [-1, 1], at a state or a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <string>
#include <vector>

#include "charlier/model/breaks.hpp"

namespace charlier::model {

namespace detail {

/// Levels across a state's domain, from today's outward, and on every piece of a coefficient between them.
inline std::vector<double> levels_to_check(const Formula& formula, const Inputs<double>& today,
                                           std::size_t slot, double lower, double upper) {
    // Distances from today rise by the first ratio, from a thousandth of the state's size to a million times
    // it.
    constexpr double ratio = 1.5, least_share = 1e-3, most_share = 1e6, inset = 1e-9;
    const double start = today.values[slot], size = start == 0.0 ? 1.0 : std::abs(start);
    const double low = std::max(lower + inset * size, start - most_share * size),
                 high = std::min(upper - inset * size, start + most_share * size);
    std::vector<double> levels{start, low, high};
    for (double distance = least_share * size; distance < most_share * size; distance *= ratio) {
        for (const double level : {start - distance, start + distance}) {
            if (level > low && level < high) levels.push_back(level);
        }
    }
    for (const Breaks breaks(formula, today.data(), slot, low, high); const double level : breaks.points())
        levels.push_back(level);
    std::sort(levels.begin(), levels.end());
    for (std::size_t i = levels.size(); i-- > 1;) levels.push_back((levels[i] + levels[i - 1]) / 2);
    std::sort(levels.begin(), levels.end(),
              [&](double a, double b) { return std::abs(a - start) < std::abs(b - start); });
    return levels;
}

}  // namespace detail

/// Each state is taken across its domain with the others at today's levels, and then with all at their ends.
/// The message gives the first time, and the nearest level, at which a limit is passed.
CHARLIER_OUTLINE inline void check_limits(const Setup& setup, double expiry) {
    constexpr std::size_t time_samples = 16;
    const ModelSpec& spec = setup.spec();
    const Formula& formula = spec.common.formula("limits");
    const Inputs<double> today = coefficients_today(setup, expiry);
    const std::size_t factors = spec.states.size(), first = today.size() + 1;
    double domains[2 * max_factors];
    spec.common.formula("domains")(today.data(), +domains);
    std::vector<double> times{0.0}, margins(formula.output_count), levels[max_factors];
    if (expiry > 0.0 && spec.common.flag("reads_time")) {
        for (const auto& sample :
             Breaks(formula, today.data(), today.size(), 0.0, expiry).samples(time_samples))
            times.push_back(sample.at);
        times.push_back(expiry * (1 - Breaks::negligible_share));
    }
    const auto check = [&](const Inputs<double>& point) {
        formula(point.data(), margins.data());
        for (std::size_t n = 0; n < margins.size(); ++n) {
            if (!(margins[n] < 0.0)) continue;
            std::string place = "t = " + to_text(static_cast<float>(point.values[first - 1]));
            for (std::size_t a = 0; a < factors; ++a)
                place += ", " + std::string(spec.states[a]) + " = " +
                         to_text(static_cast<float>(point.values[first + a]));
            throw InputError(std::string(spec.name) + " needs " + std::string(spec.limits[n]) +
                             ", which fails at " + place);
        }
    };
    for (std::size_t a = 0; a < factors; ++a)
        levels[a] = detail::levels_to_check(formula, today, first + a, domains[2 * a], domains[2 * a + 1]);
    for (const double time : times) {
        Inputs<double> point = today;
        point.extra(0) = time;
        for (std::size_t a = 0; a < factors; ++a) {
            for (const double level : levels[a]) point.extra(1 + a) = level, check(point);
            point.extra(1 + a) = today.values[first + a];
        }
        for (unsigned corner = 0; corner < 1U << factors; ++corner) {
            for (std::size_t a = 0; a < factors; ++a)
                point.extra(1 + a) = corner >> a & 1 ? *std::max_element(levels[a].begin(), levels[a].end())
                                                     : *std::min_element(levels[a].begin(), levels[a].end());
            check(point);
        }
    }
}

}  // namespace charlier::model
