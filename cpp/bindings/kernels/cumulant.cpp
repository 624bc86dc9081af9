#include "../kernels.hpp"
#include "charlier/methods/cumulant/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> cumulant(const Setup& setup, const Settings& settings) {
    return methods::cumulant::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
