#include "charlier/finite_difference.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> finite_difference(const Setup& setup, const Settings& settings) {
    return make_finite_difference(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
