// The method `Hermite`.
#pragma once

#include "charlier/methods/hermite/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// Xiu's series with B, C and D through index `Order`, which is exact through T^(Order + 1/2).
template <int Order = 3>
struct Hermite {
    static constexpr MethodId id = MethodId::hermite;

    auto build(const model::Setup& setup) const { return methods::hermite::make(setup, {.order = Order}); }
};

}  // namespace charlier::inline CHARLIER_ISA
