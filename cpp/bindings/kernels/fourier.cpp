#include "../kernels.hpp"
#include "charlier/methods/fourier/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> fourier(const Setup& setup, const Settings& settings) {
    return methods::fourier::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
