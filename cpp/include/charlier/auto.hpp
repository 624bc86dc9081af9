// The default method.
#pragma once

#include <memory>

#include "charlier/adjoint.hpp"
#include "charlier/exact.hpp"
#include "charlier/finite_difference.hpp"
#include "charlier/fourier.hpp"
#include "charlier/hermite.hpp"
#include "charlier/ladder.hpp"
#include "charlier/monte_carlo.hpp"
#include "charlier/small_time.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {

/// Prices within `tol` times the spot, and implied vols within 100 times `tol`, by the cheapest method that
/// can.
struct Auto {
    static constexpr MethodId id = MethodId::automatic;
    double tol = 1e-6;

    /// Only the engines that apply to the model are compiled.
    template <class Model>
    std::unique_ptr<Engine> build_for(const Setup& setup) const {
        Factories factories{};
        const auto slot = [&](MethodId method) -> EngineFactory& {
            return factories[static_cast<std::size_t>(method)];
        };
        if constexpr (Model::supports(MethodId::small_time)) slot(MethodId::small_time) = make_small_time<>;
        if constexpr (Model::supports(MethodId::adjoint)) slot(MethodId::adjoint) = make_adjoint<>;
        if constexpr (Model::supports(MethodId::exact)) slot(MethodId::exact) = make_exact<>;
        if constexpr (Model::supports(MethodId::fourier)) slot(MethodId::fourier) = make_fourier<>;
        if constexpr (Model::supports(MethodId::finite_difference)) {
            slot(MethodId::finite_difference) = make_finite_difference<>;
        }
        if constexpr (!Model::supports(MethodId::fourier) && !Model::supports(MethodId::finite_difference)) {
            slot(MethodId::monte_carlo) = make_monte_carlo<>;
            if constexpr (Model::supports(MethodId::hermite)) slot(MethodId::hermite) = make_hermite<>;
        }
        return std::make_unique<Ladder<>>(setup, Settings{.tolerance = checked_tolerance(tol)}, factories);
    }
};

}  // namespace CHARLIER_ISA
}  // namespace charlier
