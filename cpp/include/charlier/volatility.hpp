// Discounted Black and Bachelier prices and Greeks of every payoff, and the implied vols of calls and puts.
//
// Each function takes one contract, or a batch. A bad argument or a price with no vol gives NaN, and a batch
// counts them. Nothing allocates or throws, except that a batch whose sizes differ throws `InputError`.
#pragma once

#include <span>

#include "charlier/black/greeks.hpp"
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

/// On a `SpotContract` they are Black and Scholes's. On a `Contract` they are Black-76's: delta is in the
/// forward, which theta and rho hold still.
BlackGreeks black_greeks(double vol, const auto& contract) {
    return black::greeks_of_one<black::Law::lognormal>(vol, contract);
}

/// For `SpotContracts` or `Contracts`. `planes` holds every option's price, then every delta, and so on in
/// the order of `BlackGreeks`.
Faults black_greeks(const OneOrMany<double>& vol, const auto& contracts, std::span<double> planes) {
    return black::greeks_in_planes<black::Law::lognormal>(vol, contracts, planes);
}

BlackGreeks bachelier_greeks(double vol, const auto& contract) {
    return black::greeks_of_one<black::Law::normal>(vol, contract);
}

Faults bachelier_greeks(const OneOrMany<double>& vol, const auto& contracts, std::span<double> planes) {
    return black::greeks_in_planes<black::Law::normal>(vol, contracts, planes);
}

}  // namespace charlier::inline CHARLIER_ISA
