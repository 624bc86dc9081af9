// The prices that leave no arbitrage, given the forward, the discount factor and the underlying's range.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/contract/kind.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/column.hpp"

namespace charlier::contract::inline CHARLIER_ISA {

template <class V>
struct Bounds {
    V lower, upper;
};

template <class V>
CHARLIER_INLINE Bounds<V> price_bounds(const Setup& setup, Kind kind, V strike, V forward, V discount) {
    const V zero{}, endless = zero + math::infinity;
    if (is_vanilla(kind)) {
        const V intrinsic = math::max(kind == Kind::call ? forward - strike : strike - forward, zero);
        // The out-of-the-money option is worth no more than the room between the strike and the end of the
        // range.
        const V room = math::min(math::min(strike, forward) - setup.lowest(),
                                 setup.highest() - math::max(strike, forward));
        return {discount * intrinsic, discount * (intrinsic + math::max(room, zero))};
    }
    if (is_digital(kind)) return {zero, discount};
    if (kind == Kind::density) return {zero, endless};
    if (setup.lowest() < 0.0) return {-endless, endless};
    if (kind == Kind::asset_call) return {discount * math::max(forward - strike, zero), discount * forward};
    return {zero, discount * math::min(forward, strike)};
}

/// How far a price is outside its bounds; negative inside them.
template <class V>
CHARLIER_INLINE V excess(V price, const Bounds<V>& bounds) {
    return math::max(bounds.lower - price, price - bounds.upper);
}

/// Whether no price, all of them finite, is more than `slack` outside its bounds.
[[gnu::flatten]] inline bool all_inside(const Setup& setup, Kind kind, std::span<const double> strikes,
                                        const double* price, Column<const double> forward,
                                        Column<const double> discount, double slack) {
    Lane worst{};
    const auto steady = [&](Kind known) {
        const Lane mean = math::broadcast(*forward.data), factor = math::broadcast(*discount.data);
        for_each_vector(strikes.size(), [&](std::size_t, auto load) {
            worst = math::max(
                worst, excess(load(price), price_bounds(setup, known, load(strikes.data()), mean, factor)));
        });
    };
    if (forward.stride != 0) {
        for_each_vector(strikes.size(), [&](std::size_t, auto load) {
            const auto bounds =
                price_bounds(setup, kind, load(strikes.data()), load(forward.data), load(discount.data));
            worst = math::max(worst, excess(load(price), bounds));
        });
    } else if (kind == Kind::call) {  // the commonest kinds get loops with no test of the kind in them
        steady(Kind::call);
    } else if (kind == Kind::put) {
        steady(Kind::put);
    } else {
        steady(kind);
    }
    return math::all(worst <= slack);
}

}  // namespace charlier::contract::inline CHARLIER_ISA
