#include "../kernels.hpp"
#include "charlier/methods/hermite/engine.hpp"

#include "charlier/methods/hermite/polynomial_series.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> hermite(const Setup& setup, const Settings& settings) {
    return methods::hermite::make(setup, settings);
}

std::unique_ptr<Engine> hermite_parts(const Setup& setup, const Settings& settings) {
    return methods::hermite::make<methods::hermite::HermiteTerms::split>(setup, settings);
}

std::vector<double> hermite_coefficients(const Setup& setup, std::size_t count, std::size_t terms) {
    return methods::hermite::polynomial_coefficients(setup, count, terms);
}

}  // namespace charlier::bindings::CHARLIER_ISA
