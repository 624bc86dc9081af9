// The method `FiniteDifference`.
#pragma once

#include "charlier/methods/finite_difference/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// Grids refined until the estimated error is below `tol` times the spot, or a few seconds an expiry are
/// spent.
struct FiniteDifference {
    static constexpr MethodId id = MethodId::finite_difference;
    double tol = 1e-5;

    template <class Lazy = void>
    auto build(const model::Setup& setup) const {
        return methods::finite_difference::make<Lazy>(setup, {.tolerance = tol});
    }
};

}  // namespace charlier::inline CHARLIER_ISA
