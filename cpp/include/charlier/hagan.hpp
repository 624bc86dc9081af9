// The method `Hagan`.
#pragma once

#include "charlier/methods/hagan/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// The 2002 formula that desks quote the parameters of SABR in. `Auto` never uses it.
struct Hagan {
    static constexpr MethodId id = MethodId::hagan;

    auto build(const model::Setup& setup) const { return methods::hagan::make(setup, {}); }
};

}  // namespace charlier::inline CHARLIER_ISA
