// A series far from the money, where only relative accuracy gives an implied vol.
//
// At z standard deviations term k is about (z^3 sqrt(T))^k / k! times the first, so the sum is useless long
// before the price underflows. In the series for the logarithm of the price those powers cancel, and what is
// left converges at any z while the strike is near enough to the spot.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/series/recursion.hpp"
#include "charlier/methods/vols.hpp"

namespace charlier::methods::automatic::inline CHARLIER_ISA {

// The last two terms understate a tail that shrinks slowly.
inline constexpr double tail_safety = 3.0;
// With this share of the way to an end of the range still to go, the paths that come back from that end are
// a smaller part of the price than they are of all paths, which the series' own estimate counts.
inline constexpr double tail_room = 0.3;

/// log(sum of the terms / the first), summed as a series in its own right.
inline Estimate log_of_series(const double* terms, std::size_t stride, int order) {
    double ratios[series::max_order + 1], logs[series::max_order + 1], sum = 0.0, cancelled = 0.0;
    for (int k = 1; k <= order; ++k) {
        logs[k] = ratios[k] = terms[static_cast<std::size_t>(k) * stride] / terms[0];
        for (int j = 1; j < k; ++j) logs[k] -= j * logs[j] * ratios[k - j] / k;
        sum += logs[k];
        cancelled += std::abs(ratios[k]);
    }
    return {sum,
            tail_safety * (std::abs(logs[order]) + std::abs(logs[order - 1])) + price_rounding * cancelled};
}

/// Out-of-the-money prices from a series of order two or more, with errors in proportion to them.
inline void tail_prices(const Engine& engine, const Run& run, double* price, double* error) {
    constexpr std::size_t block = 64;
    const Setup& setup = engine.setup();
    const double forward = engine.forward(run.expiry).value;
    double central, central_error, terms[(series::max_order + 1) * block];
    engine.evaluate(run.at({&forward, 1}), &central, &central_error);
    for (std::size_t i = 0; i < run.size(); ++i) {
        if (i % block == 0) {
            engine.terms(run.at(run.strikes.subspan(i, std::min(block, run.size() - i))), terms, block);
        }
        const double* const own = terms + i % block;
        const Estimate exponent = log_of_series(own, block, engine.traits().terms - 1);
        price[i] = *own * std::exp(exponent.value);
        // An error at the money is one in the vol, which moves the logarithm z^2 times as far.
        const double leverage = 1.0 + 2.0 * std::abs(std::log(central) - std::log(price[i]));
        error[i] = price[i] * (exponent.error + leverage * central_error / central);
        const double end = run.payoff.below ? setup.lowest() : setup.highest();
        const bool clear = std::isinf(end) || (end - run.strikes[i]) / (end - forward) > tail_room;
        if (!(clear && std::isnormal(*own) && std::isnormal(price[i]) && error[i] < price[i])) {
            price[i] = math::not_a_number;
            error[i] = math::infinity;
        }
    }
}

inline void tail_vols(const Engine& engine, const Run& run, VolKind kind, double* vol, double* error,
                      double* price_error) {
    const auto evaluate = [&](const Run& side, double* price, double* off) {
        tail_prices(engine, side, price, off);
    };
    vols_from(evaluate, engine, run, kind, vol, error, price_error);
}

}  // namespace charlier::methods::automatic::inline CHARLIER_ISA
