#include "../kernels.hpp"
#include "charlier/methods/adjoint/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> adjoint(const Setup& setup, const Settings& settings) {
    return methods::adjoint::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
