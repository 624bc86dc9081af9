#include "../kernels.hpp"
#include "charlier/methods/exact/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> exact(const Setup& setup, const Settings& settings) {
    return methods::exact::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
