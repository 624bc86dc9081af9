#include "charlier/small_time.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> small_time(const Setup& setup, const Settings& settings) {
    return make_small_time(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
