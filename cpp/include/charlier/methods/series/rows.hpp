// A Gaussian series with another model and market in each lane.
//
// A source of weights is as in slopes.hpp. It also has:
//   survey(first, vectors, roots, out)  the `Surroundings` of a block of rows, given the roots of their
//   expiries load(v, root)                       turns to vector v of that block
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

/// Prices the vector of rows from i on, which `source` has loaded. `Judge` gives the `error` of a price, and
/// a `quick_bound` on it. For `Auto` it gives the share by which a Greek may be off.
template <class Law, class Judge, class Source>
CHARLIER_INLINE void price_vector(Source& source, const Rows& rows, const RowSettings& settings,
                                  std::size_t i, const Horizon<Lane>& at, const Surroundings& around,
                                  const Worth& worth) {
    const Lane strike = lanes_of(rows.strike, i);
    Parts<Law, Lane> weights(1 + Law::last_parts);
    const Lane scale = math::select(at.spot == 0.0, 1.0, math::abs(at.spot));
    const Lane allowed = allowed_error(rows.payoff, settings.tolerance, scale);
    const Judge judge{at, around.unseen, scale, strike};
    const bool judges_greeks = rows.greeks && settings.automatic;
    Lane error =
        rows.error != nullptr || judges_greeks ? math::broadcast(math::infinity) : judge.quick_bound(source);
    weights.count = math::all(error <= allowed) ? 1 : weights.size();
    price_weights(source, at, weights);
    if (weights.count > 1) error = judge.error(weights);
    const Lane value = weights[0].dot(worth.modes), price = worth.factor * value;
    const Lane mean =
        Law::logarithmic || at.exact_mean ? at.forward : math::fma(at.width, weights[0][1], at.spot);
    const Bounds<Lane> bounds = european_bounds(around, rows.payoff, strike, mean, at.discount);
    const Lane slack = settings.automatic ? allowed : allowed * (bound_allowance / series_tolerance);
    Mask settled = error <= allowed && price - price == 0.0 && excess(price, bounds) <= slack;
    if (rows.greeks && math::any(settled)) {
        weights.count = judges_greeks ? weights.count : 1;
        Lane room = math::broadcast(greek_tolerance_ratio * settings.tolerance);
        if constexpr (!Law::logarithmic) room -= judges_greeks ? judge.unseen_share(weights) : Lane{};
        const auto take = [&](std::size_t plane, const Parts<Law, Lane>& greek) {
            const Lane found =
                worth.factor * math::fma(discounting(at, plane), value, greek[0].dot(worth.modes));
            math::store(rows.values + plane * Rows::capacity + i, found);
            settled = settled && found - found == 0.0;
            if constexpr (!Law::logarithmic) {
                if (judges_greeks) settled = settled && judge.share(greek) <= room;
            }
        };
        greek_weights(source, at, weights, [](std::size_t) { return true; }, take);
    }
    const Lane kept = settings.automatic ? math::min(math::max(price, bounds.lower), bounds.upper) : price;
    math::store(rows.values + i, math::select(settled, kept, math::not_a_number));
    if (rows.error != nullptr) math::store(rows.error + i, error);
}

/// Each step is a long chain, so it runs over a block of vectors, where the processor overlaps them.
template <class Law, class Judge, class Source>
void price_rows(Source& source, const Rows& rows, const RowSettings& settings, int order) {
    constexpr std::size_t block = Worth::block;
    const std::size_t parameters = rows.spec.parameters.size();
    const bool carries = rows.spec.growth == Growth::carry,
               exact_mean = settings.automatic && rows.spec.traded();
    source.order = order, source.size = modes_of(order) + (rows.greeks ? 4 : 0);
    Horizon<Lane> at[block];
    Surroundings around[block];
    Worth worth[block];
    Lane strikes[block], roots[block];
    for (std::size_t first = 0; first < rows.size; first += block * lane_width) {
        const std::size_t vectors = std::min(block, (rows.size - first + lane_width - 1) / lane_width);
        for (std::size_t v = 0, i = first; v < vectors; ++v, i += lane_width) {
            Horizon<Lane>& own = at[v];
            own.payoff = rows.payoff, own.carries = carries, own.exact_mean = exact_mean,
            own.parameters = parameters;
            own.expiry = lanes_of(rows.expiry, i), own.spot = lanes_of(rows.inputs[parameters], i);
            own.rate = lanes_of(rows.inputs[parameters + 1], i);
            own.growth = carries ? own.rate - lanes_of(rows.inputs[parameters + 2], i) : Lane{};
            own.discount =
                math::all(own.rate == 0.0) ? math::broadcast(1.0) : math::exp(-own.rate * own.expiry);
            const bool grows = (Law::logarithmic || exact_mean) && math::any(own.growth != 0.0);
            own.forward = grows ? own.spot * math::exp(own.growth * own.expiry) : own.spot;
            strikes[v] = lanes_of(rows.strike, i), roots[v] = math::sqrt(own.expiry);
        }
        source.survey(first, vectors, roots, around);
        for (std::size_t v = 0; v < vectors; ++v) at[v].width = around[v].volatility * roots[v];
        Law::worth([&](std::size_t v) -> const Frame<Lane>& { return at[v]; }, strikes, vectors, source.size,
                   worth);
        for (std::size_t v = 0; v < vectors; ++v) {
            source.load(v, roots[v]);
            price_vector<Law, Judge>(source, rows, settings, first + v * lane_width, at[v], around[v],
                                     worth[v]);
        }
    }
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
