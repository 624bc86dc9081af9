#include "../kernels.hpp"
#include "charlier/methods/monte_carlo/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> fourier(const Setup& setup, const Settings& settings);

std::unique_ptr<Engine> monte_carlo(const Setup& setup, const Settings& settings) {
    return methods::monte_carlo::make<fourier>(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
