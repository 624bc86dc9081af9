// The method `Fourier`.
#pragma once

#include "charlier/methods/fourier/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// Prices within `tol` times the spot, by Fourier inversion.
struct Fourier {
    static constexpr MethodId id = MethodId::fourier;
    double tol = 1e-8;

    template <class Lazy = void>
    auto build(const model::Setup& setup) const {
        return methods::fourier::make<Lazy>(setup, {.tolerance = tol});
    }
};

}  // namespace charlier::inline CHARLIER_ISA
