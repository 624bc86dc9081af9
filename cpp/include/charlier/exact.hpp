// The method `Exact`.
#pragma once

#include "charlier/methods/exact/engine.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// The model's closed form.
struct Exact {
    static constexpr MethodId id = MethodId::exact;

    template <class Lazy = void>
    auto build(const model::Setup& setup) const {
        return methods::exact::make<Lazy>(setup, {});
    }
};

}  // namespace charlier::inline CHARLIER_ISA
