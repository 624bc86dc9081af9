// A Gaussian series with another model and market in each lane.
//
// A source of weights is as in slopes.hpp. It also has `load(i)`, which turns to the vector of rows from i
// on, and says what `Surroundings` they have.
#pragma once

#include <algorithm>
#include <cstddef>

#include "charlier/contract/bounds.hpp"
#include "charlier/methods/rows.hpp"
#include "charlier/methods/series/slopes.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

CHARLIER_INLINE Lane lanes_of(Column<const double> column, std::size_t i) {
    return column.stride == 0 ? math::broadcast(*column.data) : math::load(column.data + i);
}

/// What a vector of rows needs of its models beside the weights.
struct Surroundings {
    /// Of the leading term, in the underlying or in its logarithm.
    Lane volatility;
    /// The error that no term shows, in standard deviations. Infinite for a row that an engine must look at.
    Lane unseen;
    Lane least, greatest;

    Lane lowest() const { return least; }
    Lane highest() const { return greatest; }
};

/// `Judge` gives the `error` of a price, and a `quick_bound` on it. For `Auto` it gives the share by which a
/// Greek may be off.
template <class Law, class Judge, class Source>
void price_rows(Source& source, const Rows& rows, const RowSettings& settings, int order) {
    const std::size_t parameters = rows.spec.parameters.size(),
                      size = modes_of(order) + (rows.greeks ? 4 : 0);
    const bool carries = rows.spec.growth == Growth::carry,
               exact_mean = settings.automatic && rows.spec.traded();
    Parts<Law, Lane> weights(1 + Law::last_parts);
    Lane worth[max_modes + 2];
    source.order = order, source.size = size;
    for (std::size_t i = 0; i < rows.size; i += lane_width) {
        const Lane strike = lanes_of(rows.strike, i), expiry = lanes_of(rows.expiry, i),
                   root = math::sqrt(expiry);
        const Lane spot = lanes_of(rows.inputs[parameters], i),
                   rate = lanes_of(rows.inputs[parameters + 1], i);
        const Lane growth = carries ? rate - lanes_of(rows.inputs[parameters + 2], i) : Lane{};
        const Lane discount = math::all(rate == 0.0) ? math::broadcast(1.0) : math::exp(-rate * expiry);
        const bool grows = (Law::logarithmic || exact_mean) && math::any(growth != 0.0);
        const Lane forward = grows ? spot * math::exp(growth * expiry) : spot;
        const Surroundings around = source.load(i, root);
        const Horizon<Lane> at{{rows.payoff, spot, forward, around.volatility * root, discount},
                               expiry,
                               rate,
                               growth,
                               carries,
                               exact_mean,
                               parameters};
        const Lane factor = Law::worth(at, strike, size, worth);
        const Lane scale = math::select(spot == 0.0, 1.0, math::abs(spot));
        const Lane allowed = allowed_error(rows.payoff, settings.tolerance, scale);
        const Judge judge{at, around.unseen, scale, strike};
        const bool judges_greeks = rows.greeks && settings.automatic;
        Lane error = rows.error != nullptr || judges_greeks ? math::broadcast(math::infinity)
                                                            : judge.quick_bound(source);
        weights.count = math::all(error <= allowed) ? 1 : weights.size();
        price_weights(source, at, weights);
        if (weights.count > 1) error = judge.error(weights);
        const Lane value = weights[0].dot(worth), price = factor * value;
        const Lane mean = Law::logarithmic || exact_mean ? forward : math::fma(at.width, weights[0][1], spot);
        const Bounds<Lane> bounds = european_bounds(around, rows.payoff, strike, mean, discount);
        const Lane slack = settings.automatic ? allowed : allowed * (bound_allowance / series_tolerance);
        Mask settled = error <= allowed && price - price == 0.0 && excess(price, bounds) <= slack;
        if (rows.greeks && math::any(settled)) {
            weights.count = judges_greeks ? weights.count : 1;
            Lane room = math::broadcast(greek_tolerance_ratio * settings.tolerance);
            if constexpr (!Law::logarithmic) room -= judges_greeks ? judge.unseen_share(weights) : Lane{};
            const auto take = [&](std::size_t plane, const Parts<Law, Lane>& greek) {
                const Lane found = factor * math::fma(discounting(at, plane), value, greek[0].dot(worth));
                math::store(rows.values + plane * Rows::capacity + i, found);
                settled = settled && found - found == 0.0;
                if constexpr (!Law::logarithmic) {
                    if (judges_greeks) settled = settled && judge.share(greek) <= room;
                }
            };
            greek_weights(source, at, weights, [](std::size_t) { return true; }, take);
        }
        const Lane kept =
            settings.automatic ? math::min(math::max(price, bounds.lower), bounds.upper) : price;
        math::store(rows.values + i, math::select(settled, kept, math::not_a_number));
        if (rows.error != nullptr) math::store(rows.error + i, error);
    }
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
