// The method `Cumulant`.
#pragma once

#include "charlier/methods/cumulant/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// Jacquier and Lorig's vol of order (Order, Cumulants). A base vol of 0 is chosen for each expiry, and
/// `smooth` fits arbitrage-free SVI to the series.
template <int Order = 3, int Cumulants = 8>
struct Cumulant {
    static constexpr MethodId id = MethodId::cumulant;

    double base_vol = 0.0;
    bool smooth = false;

    auto build(const model::Setup& setup) const {
        return methods::cumulant::make(
            setup, {.order = Order, .cumulants = Cumulants, .base_vol = base_vol, .smooth = smooth});
    }
};

}  // namespace charlier::inline CHARLIER_ISA
