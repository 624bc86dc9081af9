// What the transforms that are a sum of separate factors share: their two formulas, laid out as
// charlier_codegen.methods.fourier says.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/methods/fourier/complex_formula.hpp"
#include "charlier/methods/fourier/market_transform.hpp"
#include "charlier/methods/fourier/riccati.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// Factor n of the formula "exponent". It adds `start` B + `drift` (integral of B) to K.
struct FactorTerms {
    FactorTerms(const ComplexFormula& exponent, std::size_t n)
        : a(exponent.output(1 + outputs * n)),
          b(exponent.output(2 + outputs * n)),
          c(exponent.output(3 + outputs * n)),
          discriminant(exponent.output(4 + outputs * n)),
          start(exponent.output(5 + outputs * n)),
          drift(exponent.output(6 + outputs * n)) {}

    static std::size_t count(const ComplexFormula& exponent) { return exponent.output_count() / outputs; }

    /// A factor's outputs of "exponent", and its extra inputs to "gradient".
    static constexpr std::size_t outputs = 6, seeds = 5;

    const Block &a, &b, &c, &discriminant, &start, &drift;
};

/// Gives "gradient" what it needs of factor n at the lane that starts at point i.
inline void seed_factor(ComplexFormula& gradient, std::size_t n, std::size_t i, const Loading& loading,
                        Complex by_a, Complex by_b, Complex by_c) {
    std::size_t seed = FactorTerms::seeds * n;
    for (const Complex& value : {loading.value, loading.integral, by_a, by_b, by_c})
        gradient.extra(seed++).set(i, value);
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
