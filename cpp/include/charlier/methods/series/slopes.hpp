// The Greeks of a Gaussian series, as the weights of its law's derivative along each input.
//
// A `Source` gives the series' weights at one expiry, for one model or for a lane of them:
//   along(input)            turns to an input, and gives the derivative of the log of the leading volatility
//   curvature()             the second derivative of that in the spot, after `along` the spot
//   sum(derivative, parts)  the weights of all the terms, then of the last two: see `Parts`
#pragma once

#include <array>
#include <cstddef>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/series/modes.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// `in_time` is the derivative in log sqrt(T). The last two are along the source's input.
enum class Derivative { none, in_time, first, second };

/// The whole series, and then its last two terms, which show its error. The first `count` are wanted.
template <class Law, class C>
struct Parts : std::array<Modes<C>, 1 + Law::last_parts> {
    explicit Parts(std::size_t wanted) : count(wanted) {}
    std::size_t count;
};

/// One expiry's market. `growth` is that of a traded forward.
template <class C>
struct Horizon : Frame<C> {
    C expiry, rate, growth;
    /// Whether the forward grows at the rate less the dividend, and whether it replaces the series' own mean.
    bool carries, exact_mean;
    std::size_t parameters;
};

template <class Law, class C>
void price_weights(auto& source, const Horizon<C>& at, Parts<Law, C>& parts) {
    source.sum(Derivative::none, parts);
    parts[0][0] = as<C>(1.0);
    if (at.exact_mean) parts[0][1] = (at.forward - at.spot) / at.width;
}

/// Calls `take(plane, parts)` for each Greek that is `wanted(plane)`, given the `price_weights`. The discount
/// factor is held still: `discounting` gives the rest.
template <class Law, class C>
void greek_weights(auto& source, const Horizon<C>& at, const Parts<Law, C>& price, auto wanted, auto take) {
    const C zero{}, per_width = 1.0 / at.width, per_spot = 1.0 / at.spot;
    Parts<Law, C> first(price.count), second(price.count);
    for (std::size_t plane = greek::delta; plane < market_greeks + at.parameters; ++plane) {
        const bool in_spot = plane == greek::delta, curved = in_spot && wanted(greek::gamma);
        if (plane == greek::gamma || !(wanted(plane) || curved)) continue;
        // The derivatives of the logs of the width and of the forward.
        C spread, forward = in_spot ? per_spot : zero;
        if (plane == greek::theta) {
            spread = -0.5 / at.expiry, forward = -at.growth;
            source.sum(Derivative::in_time, first);
            for (std::size_t n = 0; n < price.count; ++n)
                first[n].fill(first[n].size(), [&](std::size_t j, Lane) { return spread * first[n].at(j); });
        } else {
            spread = source.along(input_of(plane, at.parameters));
            source.sum(Derivative::first, first);
            if (at.carries && (plane == greek::rho || plane == greek::dividend_rho))
                forward = plane == greek::rho ? at.expiry : -at.expiry;
        }
        const C shift = Law::logarithmic ? forward * per_width - at.width * spread
                        : in_spot        ? per_width
                                         : zero;
        if (at.exact_mean) first[0][1] = at.forward * forward * per_width - shift - spread * price[0][1];
        if (curved) {
            const C spread_slope = source.curvature();
            const C bend = Law::logarithmic ? -per_spot * per_spot * per_width -
                                                  at.width * (spread_slope + 2.0 * spread * spread)
                                            : zero;
            source.sum(Derivative::second, second);
            for (std::size_t n = 0; n < price.count; ++n) {
                second[n].add_motion(first[n], spread, shift);
                second[n].add_motion(price[n], spread_slope, bend - shift * spread);
            }
        }
        const bool moves = math::any(spread != 0.0 || shift != 0.0);
        for (std::size_t n = 0; moves && n < price.count; ++n) first[n].add_motion(price[n], spread, shift);
        if (wanted(plane)) take(plane, first);
        if (!curved) continue;
        for (std::size_t n = 0; n < price.count; ++n) second[n].add_motion(first[n], spread, shift);
        if (at.exact_mean) second[0][1] = zero;  // The forward is linear in the spot.
        take(std::size_t{greek::gamma}, second);
    }
}

/// The multiple of the price that the discount factor adds to a Greek.
template <class C>
C discounting(const Horizon<C>& at, std::size_t plane) {
    return at.payoff.is_density()  ? C{}
           : plane == greek::theta ? at.rate
           : plane == greek::rho   ? -at.expiry
                                   : C{};
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
