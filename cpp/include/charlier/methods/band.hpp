// Fixed stretches of time, on which an equation is solved once for every expiry.
//
// The bands never depend on what has been asked for, so neither does a price.
#pragma once

#include <cmath>

#include "charlier/numerics/config.hpp"

namespace charlier::methods {

/// The expiries above `from()`, up to `to`.
struct Band {
    /// A solution is smooth in the logarithm of time, where this width takes about a dozen terms.
    static constexpr double ratio = 4.0;

    double to;

    /// The ends are ..., 1/8, 1/2, 2, 8, ... years, so that the commonest long expiry ends a band.
    static Band of(double expiry) {
        int exponent;
        const bool on_a_power = std::frexp(expiry, &exponent) == 0.5;
        return {std::ldexp(1.0, (exponent - on_a_power) | 1)};
    }

    double from() const { return to / ratio; }

    /// From -1 to 1 across the band, evenly in the logarithm.
    double place(double time) const { return 1.0 + 2.0 * std::log(time / to) / std::log(ratio); }
    double time_at(double place) const { return to * std::pow(ratio, (place - 1.0) / 2.0); }

    bool operator==(const Band&) const = default;
};

}  // namespace charlier::methods
