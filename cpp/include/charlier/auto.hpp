// The default method.
#pragma once

#include <memory>

#include "charlier/adjoint.hpp"
#include "charlier/exact.hpp"
#include "charlier/finite_difference.hpp"
#include "charlier/fourier.hpp"
#include "charlier/hermite.hpp"
#include "charlier/methods/auto/ladder.hpp"
#include "charlier/methods/killing/engine.hpp"
#include "charlier/monte_carlo.hpp"
#include "charlier/small_time.hpp"

namespace charlier::inline CHARLIER_ISA {

/// The cheapest method that puts prices within `tol` times the spot, and vols within 100 times `tol`.
struct Auto {
    static constexpr MethodId id = MethodId::automatic;
    double tol = 1e-6;

    template <class Model>
    methods::PriceRows rows() const {
        return SmallTime<>{}.rows<Model>();
    }

    /// Only the engines that apply to the model are compiled.
    template <class Model>
    auto build_for(const model::Setup& setup, bool few_options = false) const {
        using namespace methods;
        automatic::Factories factories{};
        const auto slot = [&](MethodId method) -> EngineFactory& {
            return factories[static_cast<std::size_t>(method)];
        };
        constexpr bool killed = Model::spec().killed();

        constexpr bool transforms = Model::supports(MethodId::fourier),
                       has_grid = Model::supports(MethodId::finite_difference);
        if constexpr (Model::supports(MethodId::small_time) && !killed)
            slot(MethodId::small_time) = small_time::make<>;
        if constexpr (Model::supports(MethodId::small_time) && killed)
            slot(MethodId::small_time) = killing::factory<killing::make_series<series::NormalLaw>>;
        if constexpr (Model::supports(MethodId::adjoint) && !killed)
            slot(MethodId::adjoint) = adjoint::make<>;
        if constexpr (Model::supports(MethodId::adjoint) && killed)
            slot(MethodId::adjoint) = killing::factory<killing::make_series<series::LognormalLaw>>;
        if constexpr (Model::supports(MethodId::exact)) slot(MethodId::exact) = exact::make<>;
        if constexpr (transforms) slot(MethodId::fourier) = factory_for<Model, fourier::make<>>();
        if constexpr (has_grid)
            slot(MethodId::finite_difference) = factory_for<Model, finite_difference::make<>>();
        if constexpr (!transforms)
            slot(MethodId::monte_carlo) = factory_for<Model, monte_carlo::make<fourier::make<>>>();
        if constexpr (Model::supports(MethodId::hermite) && !transforms && !has_grid)
            slot(MethodId::hermite) = factory_for<Model, hermite::make<>>();
        return std::make_unique<automatic::Ladder<>>(
            setup, Settings{.tolerance = checked_tolerance(tol), .few_options = few_options}, factories);
    }

  private:
    template <class Model, methods::EngineFactory make>
    static methods::EngineFactory factory_for() {
        if constexpr (Model::spec().killed()) {
            return methods::killing::factory<make>;
        } else {
            return make;
        }
    }
};

}  // namespace charlier::inline CHARLIER_ISA
