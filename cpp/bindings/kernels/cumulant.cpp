#include "charlier/cumulant.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> cumulant(const Setup& setup, const Settings& settings) {
    return make_cumulant(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
