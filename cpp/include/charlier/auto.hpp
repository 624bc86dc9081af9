// The default method.
#pragma once

#include <memory>

#include "charlier/adjoint.hpp"
#include "charlier/exact.hpp"
#include "charlier/finite_difference.hpp"
#include "charlier/fourier.hpp"
#include "charlier/hermite.hpp"
#include "charlier/methods/auto/ladder.hpp"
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
        if constexpr (Model::supports(MethodId::small_time)) slot(MethodId::small_time) = small_time::make<>;
        if constexpr (Model::supports(MethodId::adjoint)) slot(MethodId::adjoint) = adjoint::make<>;
        if constexpr (Model::supports(MethodId::exact)) slot(MethodId::exact) = exact::make<>;
        if constexpr (Model::supports(MethodId::fourier)) slot(MethodId::fourier) = fourier::make<>;
        if constexpr (Model::supports(MethodId::finite_difference)) {
            slot(MethodId::finite_difference) = finite_difference::make<>;
        }
        if constexpr (!Model::supports(MethodId::fourier))
            slot(MethodId::monte_carlo) = monte_carlo::make<fourier::make<>>;
        if constexpr (Model::supports(MethodId::hermite) && !Model::supports(MethodId::fourier) &&
                      !Model::supports(MethodId::finite_difference)) {
            slot(MethodId::hermite) = hermite::make<>;
        }
        return std::make_unique<automatic::Ladder<>>(
            setup, Settings{.tolerance = checked_tolerance(tol), .few_options = few_options}, factories);
    }
};

}  // namespace charlier::inline CHARLIER_ISA
