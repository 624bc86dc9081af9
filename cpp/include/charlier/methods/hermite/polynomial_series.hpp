// The coefficients of Xiu's theorem 1, the series in Hermite polynomials for a one-factor diffusion.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "charlier/methods/hermite/expansion.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// For j below `count`, eta_j is T^(j/2) times the sum over i of result[j * terms + i] T^i.
///
/// As a function of the start y, e_j = (-1)^j T^(j/2) eta_j solves de_j/dT = L e_j + (d/dy + mu_Y) e_(j-1).
/// The paper expands the mean of each power in the Hermite polynomial instead, and those expansions cancel.
inline std::vector<double> polynomial_coefficients(const Setup& setup, std::size_t count, std::size_t terms) {
    using Series = PowerSeries<Wide>;
    if (count == 0 || terms == 0 || count + 2 * terms > max_length) {
        throw InputError("hermite: count + 2 * terms must lie in [3, " + std::to_string(max_length) + "]");
    }
    const Recipe& recipe = setup.spec().recipe(MethodId::hermite);
    const Expansion<double> checked(recipe, setup.inputs(0.0), 1);
    if (checked.model().two_factors() || checked.model().jump_law() != JumpLaw::none) {
        throw InputError("theorem 1 is for one-factor diffusions, and " + std::string(setup.spec().name) +
                         (checked.model().two_factors() ? " has two factors" : " jumps"));
    }
    const double step = checked.panels().centre().step;
    Coefficients<Wide> model(recipe, setup.inputs(0.0));
    model.expand(0.0, step, count + 2 * terms);
    const Wide scale = Wide(1.0) / step;
    const Series slope = model.volatility().times(model.volatility().at(0).high < 0 ? -scale : scale);
    const Series drift = Xiu::unit_drift(model.drift()[0].times(scale), reciprocal(slope), derivative(slope));
    const auto d = [&](const Series& f) { return slope * derivative(f); };
    std::vector<Series> row(terms);
    std::vector<double> result(count * terms);
    row[0] = Series(result[0] = 1.0);
    for (std::size_t j = 1; j < count; ++j) {
        for (std::size_t i = 0; i < terms; ++i) {
            Series change = Xiu::eta_from_last_degree(row[i], drift, d);
            if (i) change += Xiu::eta_from_last_power(row[i - 1], drift, d);
            row[i] = change.times(inverse<Wide>(j + i));
            result[j * terms + i] = (j % 2 ? -1 : 1) * row[i].at(0).high;
        }
    }
    return result;
}

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
