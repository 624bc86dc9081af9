#include "charlier/adjoint.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> adjoint(const Setup& setup, const Settings& settings) {
    return make_adjoint(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
