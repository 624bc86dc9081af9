// Any declared model, by simulation.
#pragma once

#include <cstdint>

#include "charlier/fourier.hpp"
#include "charlier/methods/monte_carlo/engine.hpp"

namespace charlier::inline CHARLIER_ISA {

/// The same seed gives the same prices. The error is one standard error, with any bias that the steps leave.
struct MonteCarlo {
    static constexpr MethodId id = MethodId::monte_carlo;
    std::uint64_t paths = 100'000;
    std::uint64_t seed = 0;

    template <class Lazy = void>
    auto build(const model::Setup& setup) const {
        return methods::monte_carlo::make<methods::fourier::make<Lazy>>(setup,
                                                                        {.paths = paths, .seed = seed});
    }
};

}  // namespace charlier::inline CHARLIER_ISA
