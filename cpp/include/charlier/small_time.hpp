// The method `SmallTime`.
#pragma once

#include "charlier/methods/killing/series.hpp"
#include "charlier/methods/small_time/engine.hpp"
#include "charlier/methods/small_time/rows.hpp"
#include "charlier/spec.hpp"

namespace charlier::inline CHARLIER_ISA {

/// Li's series through T^((Order + 1) / 2).
template <int Order = 8>
struct SmallTime {
    static constexpr MethodId id = MethodId::small_time;

    auto build(const model::Setup& setup) const { return methods::small_time::make(setup, {.order = Order}); }

    auto build_killed(const model::Setup& setup) const {
        return methods::killing::make_series<methods::series::NormalLaw>(setup, {.order = Order});
    }

    template <class Model>
    methods::PriceRows rows() const {
        return methods::small_time::price_rows<Model::spec().factors>;
    }
};

}  // namespace charlier::inline CHARLIER_ISA
