// The method `Adjoint`.
#pragma once

#include "charlier/methods/adjoint/engine.hpp"
#include "charlier/methods/adjoint/rows.hpp"
#include "charlier/methods/killing/series.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// The expansion through G^Order. With one factor, `steps` splits the expiry and expands afresh at each
/// state.
template <int Order = 4>
struct Adjoint {
    static constexpr MethodId id = MethodId::adjoint;
    int steps = 1;

    auto build(const model::Setup& setup) const {
        return methods::adjoint::make(setup, {.order = Order, .steps = steps});
    }

    auto build_killed(const model::Setup& setup) const {
        return methods::killing::make_series<methods::series::LognormalLaw>(setup,
                                                                            {.order = Order, .steps = steps});
    }

    template <class Model>
    methods::PriceRows rows() const {
        return steps == 1 ? methods::adjoint::price_rows<Model::spec().factors> : nullptr;
    }
};

}  // namespace charlier::inline CHARLIER_ISA
