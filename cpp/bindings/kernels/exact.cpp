#include "charlier/exact.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> exact(const Setup& setup, const Settings& settings) {
    return make_exact(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
