// Jacquier and Lorig's implied-volatility series (2015), as polynomials in the log-strike.
//
// With s = base vol * sqrt(expiry), everything is written in z = log(strike / forward) / s and in the
// operator d = s (d/dx - 1/2). Applied to the Black vega, d^j multiplies it by Hermite's He_j(z).
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "charlier/generated/black_inversion.hpp"
#include "charlier/generated/series/jacquier_lorig.hpp"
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

/// A polynomial whose products stop at `limit` coefficients, for the printed equations to work on.
template <class Scalar>
struct Truncated {
    Polynomial<Scalar> value;
    std::size_t limit = max_coefficients;

    CHARLIER_OUTLINE friend Truncated operator*(const Truncated& a, const Truncated& b) {
        Truncated result{{}, std::min(a.limit, b.limit)};
        result.value.add_product(a.value, b.value, result.limit);
        return result;
    }
    CHARLIER_OUTLINE friend Truncated operator*(const Scalar& factor, const Truncated& a) {
        Truncated result{{}, a.limit};
        result.value.add(factor, a.value, 0, a.limit);
        return result;
    }
    friend Truncated operator*(const Truncated& a, const Scalar& factor) { return factor * a; }
    CHARLIER_OUTLINE friend Truncated operator+(Truncated a, const Truncated& b) {
        a.value.add(1.0, b.value, 0, a.limit);
        return a;
    }
    friend Truncated operator-(Truncated a, const Scalar& constant) {
        a.value[0] -= constant;
        return a;
    }
};

template <class Scalar>
VolTerms<Scalar> vol_terms(const Polynomial<Scalar>& quotient, const Scalar& deviation, std::size_t order) {
    using Paper = generated::JacquierLorig;
    using Part = Truncated<Scalar>;
    const Scalar variance = deviation * deviation;
    // The n-th term has degree n (m - 2). Higher powers cancel, so they are never formed.
    const std::size_t degree = quotient.size() - 1;
    Part d{Polynomial<Scalar>(2)};
    d.value[1] = Scalar(1.0);
    Part power = Paper::excess(Part{stretched(quotient, 1.0 / deviation)}, 1.0 / variance);
    const Part perturbation = Paper::perturbation(d, variance, power);

    // u[n] is the price's term n over the vega and the base vol, and c[j] multiplies the j-th power of their
    // sum.
    std::array<Part, max_order + 1> u, c;
    for (const auto& term : generated::black_inversion) {
        if (term.power > order) break;
        Scalar value(term.coefficient);
        for (std::size_t i = 0; i < term.variance_power; ++i) value = value * variance;
        c[term.power].value.resize(2 * term.power - 1);
        c[term.power].value[2 * term.strike_power] += value;
    }
    VolTerms<Scalar> terms;
    terms[0].resize(1);
    terms[0][0] = Scalar(1.0);
    for (std::size_t n = 1; n <= order; ++n) {
        if (n > 1) power = Paper::next_price(power, perturbation, Scalar(1 / static_cast<double>(n)));
        u[n].value = from_hermite(power.value, order * degree + 1);
        for (std::size_t i = 1; i <= n; ++i) u[i].limit = c[i].limit = n * degree + 1;
        static_assert(max_order == 5);
        terms[n] = (n == 1   ? u[1]
                    : n == 2 ? Paper::term_2(u[1], u[2], c[2])
                    : n == 3 ? Paper::term_3(u[1], u[2], u[3], c[2], c[3])
                    : n == 4 ? Paper::term_4(u[1], u[2], u[3], u[4], c[2], c[3], c[4])
                             : Paper::term_5(u[1], u[2], u[3], u[4], u[5], c[2], c[3], c[4], c[5]))
                       .value;
        terms[n].resize(n * degree + 1);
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
