#include "charlier/fourier.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> fourier(const Setup& setup, const Settings& settings) {
    return make_fourier(setup, settings);
}

}  // namespace charlier::bindings::CHARLIER_ISA
