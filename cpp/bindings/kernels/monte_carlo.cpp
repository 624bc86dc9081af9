#include "charlier/monte_carlo/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> fourier(const Setup& setup, const Settings& settings);

std::unique_ptr<Engine> monte_carlo(const Setup& setup, const Settings& settings) {
    return std::make_unique<MonteCarloEngine<>>(setup, settings, fourier);
}

}  // namespace charlier::bindings::CHARLIER_ISA
