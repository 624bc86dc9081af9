#include "../kernels.hpp"
#include "charlier/methods/small_time/engine.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> small_time(const Setup& setup, const Settings& settings) {
    return methods::small_time::make(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
