// Any declared model, by simulation.
#pragma once

#include <cstdint>
#include <memory>

#include "charlier/fourier.hpp"
#include "charlier/monte_carlo/engine.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {

template <class Lazy = void>
std::unique_ptr<Engine> make_monte_carlo(const Setup& setup, const Settings& settings) {
    return std::make_unique<MonteCarloEngine<Lazy>>(setup, settings, make_fourier<Lazy>);
}

/// The same seed gives the same prices. The error is one standard error, with any bias that the steps leave.
struct MonteCarlo {
    static constexpr MethodId id = MethodId::monte_carlo;
    std::uint64_t paths = 100'000;
    std::uint64_t seed = 0;

    template <class Lazy = void>
    std::unique_ptr<Engine> build(const Setup& setup) const {
        return make_monte_carlo<Lazy>(setup, {.paths = paths, .seed = seed});
    }
};

}  // namespace CHARLIER_ISA
}  // namespace charlier
