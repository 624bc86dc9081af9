#include "charlier/hermite.hpp"

#include "charlier/hermite/polynomial_series.hpp"

namespace charlier::bindings::CHARLIER_ISA {

std::unique_ptr<Engine> hermite(const Setup& setup, const Settings& settings) {
    return make_hermite(setup, settings);
}

std::unique_ptr<Engine> hermite_parts(const Setup& setup, const Settings& settings) {
    return make_hermite<HermiteTerms::split>(setup, settings);
}

std::vector<double> hermite_coefficients(const Setup& setup, std::size_t count, std::size_t terms) {
    return charlier::hermite::polynomial_coefficients(setup, count, terms);
}

}  // namespace charlier::bindings::CHARLIER_ISA
