// exp(T L) for every T in a band, from one factorisation.
//
// If the eigenvalues of L lie near the negative real axis, those of x = (1 + g L) / (1 - g L) lie near [-1,
// 1], and
//     exp(T L) = sum over k of c_k(T / g) T_k(x),
// with Chebyshev's polynomials T_k. Each costs one solve with 1 - g L, and only the c_k depend on T.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>

#include "charlier/numerics/arrays.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

class ExponentialSeries {
  public:
    static constexpr std::size_t max_terms = 64;

    /// The g that suits so many terms for expiries from a quarter of `longest` on. A larger one loses the
    /// shortest, where the stiffest modes have not died out, and a smaller one the longest.
    static double step(double longest, std::size_t terms) {
        return longest / (1.3 * static_cast<double>(terms));
    }

    /// The c_k at T = `steps` g or, if `differentiated`, their derivatives in that number.
    ExponentialSeries(double steps, std::size_t terms, bool differentiated = false) {
        const Table& table = Table::shared();
        double values[max_terms];
        for (std::size_t n = 0; n < max_terms; n += lane_width) {
            const Lane rate = math::load(table.rates + n), value = math::exp(steps * rate);
            math::store(values + n, differentiated ? rate * value : value);
        }
        std::size_t used = 0;
        while (used < max_terms && steps * table.rates[used] > -negligible_exponent) ++used;
        for (std::size_t k = 0; k < terms; k += lane_width) {
            Lane even{}, odd{};
            for (std::size_t n = 0; n < used; n += 2) {
                even = math::fma(values[n], math::load(table.cosines[n] + k), even);
                odd = math::fma(values[n + 1], math::load(table.cosines[n + 1] + k), odd);
            }
            math::store(coefficients_ + k, even + odd);
        }
    }

    double operator[](std::size_t k) const { return coefficients_[k]; }

  private:
    static constexpr double negligible_exponent = 45.0;

    /// At Chebyshev's nodes: the eigenvalue of g L, and what the value there adds to each coefficient.
    struct Table {
        alignas(Lane) double rates[max_terms], cosines[max_terms][max_terms];

        static const Table& shared() {
            static const Table table;
            return table;
        }

        CHARLIER_OUTLINE Table() {
            for (std::size_t n = 0; n < max_terms; ++n) {
                const double angle = std::numbers::pi * (static_cast<double>(n) + 0.5) / max_terms;
                rates[n] = -std::pow(std::tan(angle / 2), 2);
                for (std::size_t k = 0; k < max_terms; ++k)
                    cosines[n][k] =
                        (k == 0 ? 1.0 : 2.0) / max_terms * std::cos(static_cast<double>(k) * angle);
            }
        }
    };

    double coefficients_[max_terms];
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
