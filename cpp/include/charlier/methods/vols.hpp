// Implied vols from an engine's prices.
#pragma once

#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/black/inverse.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::inline CHARLIER_ISA {

/// A normal vol has units, so its error is given as that of a Black vol of this size with the same relative
/// error.
inline constexpr double usual_vol = 0.2;

inline void normal_total_vols(double forward, std::span<const double> strikes, const double* prices,
                              double* out) {
    for (std::size_t i = 0; i < strikes.size(); i += lane_width) {
        const std::size_t left = strikes.size() - i;
        const Lane price = math::load_partial(prices + i, left, 0.0);
        black::Search<black::NormalRoot, Lane> search;
        search.add({math::broadcast(forward), math::load_partial(&strikes[i], left, forward), price},
                   price > 0.0 && price < math::infinity, math::broadcast(math::not_a_number));
        search.run();
        math::store_partial(out + i, search.total_vol(0), left);
    }
}

/// Vols on the engine's own forward, from the out-of-the-money prices that `evaluate(run, price, error)`
/// gives, with the price errors as errors in vol. `price_error`, if not null, gets the errors in price. Where
/// there is no vol it is NaN, with an infinite error.
template <class Evaluate>
void vols_from(Evaluate&& evaluate, const Engine& engine, const Run& run, VolKind kind, double* vol,
               double* error, double* price_error) {
    const Estimate forward = engine.forward(run.expiry);
    const Estimate discount = engine.discount(run.expiry);
    const double growth = 1.0 / discount.value;
    double strikes[max_run], prices[max_run], errors[max_run];
    for (const Payoff side : {payoffs::put, payoffs::call}) {
        const auto on_side = [&](std::size_t i) {
            return (run.strikes[i] < forward.value) == (side == payoffs::put);
        };
        std::size_t count = 0;
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (on_side(i)) strikes[count++] = run.strikes[i];
        }
        if (count > 0) evaluate(Run{{run.expiry, side}, {strikes, count}}, +prices, +errors);
        for (std::size_t i = 0, j = 0; j < count; ++i) {
            if (!on_side(i)) continue;
            vol[i] = prices[j] * growth;
            error[i] = errors[j++];
        }
    }
    if (price_error != nullptr) std::copy_n(error, run.size(), price_error);
    std::copy_n(vol, run.size(), prices);
    const bool normal = kind == VolKind::normal;
    normal ? normal_total_vols(forward.value, run.strikes, prices, vol)
           : black::implied_total_vols(forward.value, run.strikes, prices, vol);
    const double root = std::sqrt(run.expiry);
    for (std::size_t i = 0; i < run.size(); i += lane_width) {
        const std::size_t count = std::min(lane_width, run.size() - i);
        const Lane total = math::load_partial(vol + i, count, 1.0),
                   price = math::load_partial(prices + i, count, 1.0);
        const Lane strike = math::load_partial(&run.strikes[i], count, 1.0);
        const Lane d1 = normal ? (forward.value - strike) / total
                               : math::log(forward.value / strike) / total + 0.5 * total;
        const Lane vega =
            (normal ? total / (root * usual_vol) : math::broadcast(forward.value)) * math::normal_pdf(d1);
        // An error in the forward acts through the out-of-the-money delta.
        const Lane off = (math::load_partial(error + i, count, 0.0) + discount.error * price) * growth +
                         forward.error * math::normal_pdf(d1) * math::mills_ratio_of_abs(d1);
        // The vol is concave in a small price, so its slope understates an error near the price's size.
        const Mask known = total > 0.0 && off < price;
        math::store_partial(
            error + i, math::select(known, off / (vega * root * (1.0 - off / price)), math::infinity), count);
        math::store_partial(vol + i, math::select(total > 0.0, total / root, math::not_a_number), count);
    }
}

inline void vols_from_prices(const Engine& engine, const Run& run, VolKind kind, double* vol, double* error,
                             double* price_error) {
    const auto evaluate = [&](const Run& side, double* price, double* off) {
        engine.evaluate(side, price, off);
    };
    vols_from(evaluate, engine, run, kind, vol, error, price_error);
}

}  // namespace charlier::methods::inline CHARLIER_ISA
