#include "../kernels.hpp"
#include "charlier/methods/finite_difference/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> finite_difference(const Setup& setup, const Settings& settings) {
    return methods::finite_difference::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
