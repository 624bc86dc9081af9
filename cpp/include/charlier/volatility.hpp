// Discounted Black and Bachelier prices of every payoff, and the implied vols of calls and puts.
//
// Each function takes one contract, or a batch. A bad argument or a price with no vol gives NaN, and a batch
// counts them. Nothing allocates or throws, except that a batch whose sizes differ throws `InputError`.
#pragma once

#include <span>

#include "charlier/black/options.hpp"
#include "charlier/contract.hpp"
#include "charlier/error.hpp"
#include "charlier/implied_vol.hpp"

namespace charlier::inline CHARLIER_ISA {

inline double black_price(double vol, const Contract& contract) noexcept {
    return black::price<black::Law::lognormal>(black::option_of(vol, contract));
}

inline Faults black_price(const OneOrMany<double>& vol, const Contracts& contracts,
                          std::span<double> prices) {
    return black::Batch("vol", vol, contracts, prices).prices<black::Law::lognormal>();
}

/// A price within rounding of its intrinsic value gives 0.
inline double implied_vol(double price, const Contract& contract) noexcept {
    return black::invert<black::Law::lognormal>(black::option_of(price, contract));
}

inline Faults implied_vol(const OneOrMany<double>& price, const Contracts& contracts,
                          std::span<double> vols) {
    return black::Batch("price", price, contracts, vols).vols<black::Law::lognormal>();
}

/// The vol is in units of price, and the forward and the strike may be negative.
inline double bachelier_price(double vol, const Contract& contract) noexcept {
    return black::price<black::Law::normal>(black::option_of(vol, contract));
}

inline Faults bachelier_price(const OneOrMany<double>& vol, const Contracts& contracts,
                              std::span<double> prices) {
    return black::Batch("vol", vol, contracts, prices).prices<black::Law::normal>();
}

inline double implied_normal_vol(double price, const Contract& contract) noexcept {
    return black::invert<black::Law::normal>(black::option_of(price, contract));
}

inline Faults implied_normal_vol(const OneOrMany<double>& price, const Contracts& contracts,
                                 std::span<double> vols) {
    return black::Batch("price", price, contracts, vols).vols<black::Law::normal>();
}

}  // namespace charlier::inline CHARLIER_ISA
