// The prices that leave no arbitrage, given the forward, the discount factor and the underlying's range.
#pragma once

#include "charlier/kind.hpp"
#include "charlier/math.hpp"
#include "charlier/setup.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {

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
        const V room =
            math::select(strike < forward, math::min(strike - setup.lowest(), setup.highest() - forward),
                         math::min(setup.highest() - strike, forward - setup.lowest()));
        return {discount * intrinsic, discount * (intrinsic + math::max(room, zero))};
    }
    if (is_digital(kind)) return {zero, discount};
    if (kind == Kind::density) return {zero, endless};
    if (setup.lowest() < 0.0) return {-endless, endless};
    if (kind == Kind::asset_call) return {discount * math::max(forward - strike, zero), discount * forward};
    return {zero, discount * math::min(forward, strike)};
}

}  // namespace CHARLIER_ISA
}  // namespace charlier
