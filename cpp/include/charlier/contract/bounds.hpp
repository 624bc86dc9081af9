// The prices that leave no arbitrage, given the forward, the discount factor and the underlying's range.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/contract/claim.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/column.hpp"

namespace charlier::contract::inline CHARLIER_ISA {

template <class V>
struct Bounds {
    V lower, upper;
};

/// Of `setup` it reads the range of the underlying: `lowest()` and `highest()`.
template <class V>
CHARLIER_INLINE Bounds<V> european_bounds(const auto& setup, Payoff payoff, V strike, V forward, V discount) {
    const V zero{}, endless = zero + math::infinity;
    if (payoff.is_vanilla()) {
        const V intrinsic = math::max(payoff.below ? strike - forward : forward - strike, zero);
        // Out of the money, an option cannot pay more than the distance to the end of the range.
        const V room = math::min(math::min(strike, forward) - setup.lowest(),
                                 setup.highest() - math::max(strike, forward));
        return {discount * intrinsic, discount * (intrinsic + math::max(room, zero))};
    }
    if (payoff.is_digital()) return {zero, discount};
    if (payoff.is_density()) return {zero, endless};
    const auto any_sign = zero + setup.lowest() < 0.0;
    const V lower = payoff.below ? zero : math::max(forward - strike, zero),
            upper = payoff.below ? math::min(forward, strike) : forward;
    return {math::select(any_sign, -endless, discount * lower),
            math::select(any_sign, endless, discount * upper)};
}

/// What exercise pays today. It is nothing at the strike itself.
template <class V>
CHARLIER_INLINE V exercise_value(Payoff payoff, double spot, V strike) {
    return math::select(payoff.side() * (spot - strike) > 0.0, payoff.cash(strike) + payoff.units() * spot,
                        0.0);
}

template <class V>
CHARLIER_INLINE Bounds<V> price_bounds(const Setup& setup, const Claim& claim, V strike, V forward,
                                       V discount) {
    const Bounds<V> european = european_bounds(setup, claim.payoff, strike, forward, discount);
    if (claim.exercise == Exercise::european) return european;
    // An upper bound would need the whole path of the forward and of the discount factor.
    return {math::max(european.lower, exercise_value(claim.payoff, setup.market().spot, strike)),
            V{} + math::infinity};
}

/// How far a price is outside its bounds; negative inside them.
template <class V>
CHARLIER_INLINE V excess(V price, const Bounds<V>& bounds) {
    return math::max(bounds.lower - price, price - bounds.upper);
}

/// `all_inside` for European calls or puts of one expiry on a positive underlying with no ceiling. A call
/// lies in [0, F] and with the strike added is at least F, all discounted; a put less the strike lies in [-F,
/// 0].
template <bool Put>
bool vanillas_inside(std::span<const double> strikes, const double* price, double forward, double discount,
                     double slack) {
    Lane least = math::broadcast(math::infinity), least_with_strike = least, most = -least;
    for_each_vector(strikes.size(), [&](std::size_t, auto load) {
        const Lane alone = load(price),
                   with_strike = math::fma(Put ? -discount : discount, load(strikes.data()), alone);
        least = math::min(least, alone), least_with_strike = math::min(least_with_strike, with_strike);
        most = math::max(most, Put ? with_strike : alone);
    });
    const double asset = discount * forward;
    return math::all(least >= -slack && least_with_strike >= (Put ? -asset : asset) - slack &&
                     most <= (Put ? 0.0 : asset) + slack);
}

/// Whether no price, all of them finite, is more than `slack` outside its bounds.
[[gnu::flatten]] inline bool all_inside(const Setup& setup, const Claim& claim,
                                        std::span<const double> strikes, const double* price,
                                        Column<const double> forward, Column<const double> discount,
                                        double slack) {
    Lane worst{};
    const auto check = [&](auto bounds) {
        for_each_vector(strikes.size(), [&](std::size_t, auto load) {
            worst = math::max(worst, excess(load(price), bounds(load)));
        });
    };
    const Lane mean = math::broadcast(*forward.data), factor = math::broadcast(*discount.data);
    if (forward.stride != 0) {
        check([&](auto load) {
            return price_bounds(setup, claim, load(strikes.data()), load(forward.data), load(discount.data));
        });
    } else if (claim.features() == 0 && claim.payoff.is_vanilla() && setup.lowest() == 0.0 &&
               setup.highest() == math::infinity && *forward.data > 0.0) {
        return (claim.payoff.below ? vanillas_inside<true> : vanillas_inside<false>)(strikes, price,
                                                                                     *forward.data,
                                                                                     *discount.data, slack);
    } else {
        check([&](auto load) { return price_bounds(setup, claim, load(strikes.data()), mean, factor); });
    }
    return math::all(worst <= slack);
}

}  // namespace charlier::contract::inline CHARLIER_ISA
