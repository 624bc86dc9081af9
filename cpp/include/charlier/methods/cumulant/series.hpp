// Jacquier and Lorig's implied-volatility series (2015), as polynomials in the log-strike.
//
// With s = base vol * sqrt(expiry), everything is written in z = log(strike / forward) / s and in the
// operator d = s (d/dx - 1/2). Applied to the Black vega, d^j multiplies it by Hermite's He_j(z).
#pragma once

#include <array>
#include <cstddef>

#include "charlier/generated/black_inversion.hpp"
#include "charlier/numerics/polynomial.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

inline constexpr std::size_t max_order = generated::cumulant_order;
inline constexpr std::size_t max_cumulants = generated::cumulant_coefficients - 3;

// Q(E), where the sum of c[k] (D^k - D) over k = 2..cumulants is (D^2 - D) Q(D - 1/2): equation (12) with the
// martingale factor taken out. c holds Taylor coefficients of the cumulant function.
template <class Scalar>
Polynomial<Scalar> martingale_quotient(const Polynomial<Scalar>& c, std::size_t cumulants) {
    Polynomial<Scalar> quotient(cumulants - 1);
    Scalar tail(0.0);
    for (std::size_t k = cumulants; k >= 2; --k) quotient[k - 2] = tail = tail + c[k];
    return shifted(quotient, 0.5);
}

// terms[n](z) is the n-th term of equation (13) over the base vol; terms[0] is 1.
template <class Scalar>
using VolTerms = std::array<Polynomial<Scalar>, max_order + 1>;

template <class Scalar>
VolTerms<Scalar> vol_terms(const Polynomial<Scalar>& quotient, const Scalar& deviation, std::size_t order) {
    const Scalar variance = deviation * deviation;
    // The n-th term has degree n (m - 2). Higher powers cancel, so they are never formed.
    const std::size_t degree = quotient.size() - 1;
    const std::size_t limit = order * degree + 1;

    // Equation (6): the perturbation is (d^2 - s^2 / 4) A(d).
    Polynomial<Scalar> excess(1);
    excess.add(1.0 / variance, stretched(quotient, 1.0 / deviation));
    excess[0] += Scalar(-0.5);
    Polynomial<Scalar> perturbation;
    perturbation.add(1.0, excess, 2);
    perturbation.add(-0.25 * variance, excess);

    // Equation (10): price[n] is u_n over (vega * base vol).
    VolTerms<Scalar> price;
    Polynomial<Scalar> power = excess;
    double factorial = 1;
    for (std::size_t n = 1; n <= order; ++n) {
        if (n > 1) power = power * perturbation;
        factorial *= static_cast<double>(n);
        price[n].add(1 / factorial, from_hermite(power, limit));
    }

    // Equation (14), solved: the relative change of vol is the sum of inversion_j(z) * (change of price)^j.
    // raised[n] is the part of order n in the j-th power.
    VolTerms<Scalar> terms;
    terms[0].resize(1);
    terms[0][0] = Scalar(1.0);
    for (std::size_t n = 1; n <= order; ++n) {
        terms[n] = price[n];
        terms[n].resize(n * degree + 1);
    }
    std::array<Scalar, max_order> variance_power;
    variance_power[0] = Scalar(1.0);
    for (std::size_t i = 1; i < order; ++i) variance_power[i] = variance_power[i - 1] * variance;
    VolTerms<Scalar> raised = price;
    for (std::size_t j = 2; j <= order; ++j) {
        std::array<Scalar, max_order> inversion;  // in powers of z^2
        for (std::size_t i = 0; i < j; ++i) inversion[i] = Scalar(0.0);
        for (const auto& term : generated::black_inversion) {
            if (term.power != j) continue;
            inversion[term.strike_power] += term.coefficient * variance_power[term.variance_power];
        }
        for (std::size_t n = order; n >= j; --n) {
            raised[n].resize(0);
            for (std::size_t i = 1; i + j <= n + 1; ++i)
                raised[n].add_product(price[i], raised[n - i], limit);
            for (std::size_t i = 0; i < j; ++i) terms[n].add(inversion[i], raised[n], 2 * i, n * degree + 1);
        }
    }
    return terms;
}

// Equation (13): vol * sqrt(expiry) as a polynomial in z.
template <class Scalar>
Polynomial<Scalar> total_vol(const VolTerms<Scalar>& terms, const Scalar& deviation, std::size_t order) {
    Polynomial<Scalar> sum;
    for (std::size_t n = 0; n <= order; ++n) sum.add(deviation, terms[n]);
    return sum;
}

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
