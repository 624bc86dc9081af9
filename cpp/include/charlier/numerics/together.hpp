// Special functions of several vectors at once, with the same bits as one at a time.
//
// A polynomial is one long chain of dependent steps, and a processor looks too few instructions ahead to
// overlap two of them. Here the chains advance side by side.
#pragma once

#include <cstddef>

#include "charlier/numerics/special_functions.hpp"

namespace charlier::numerics::inline CHARLIER_ISA::math {

template <std::size_t Count, std::size_t Size>
CHARLIER_INLINE void polynomial_of_each(const Lane* x, const double (&c)[Size], Lane* out) {
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) out[n] = broadcast(c[Size - 1]);
    CHARLIER_UNROLL
    for (std::size_t i = 2; i <= Size; ++i) {
        CHARLIER_UNROLL
        for (std::size_t n = 0; n < Count; ++n) out[n] = fma(out[n], x[n], c[Size - i]);
    }
}

namespace detail {

/// 2^k exp(r). If `Small`, no k is positive.
template <std::size_t Count, bool Small = false>
CHARLIER_INLINE void finish_exps(const Lane* r, const Lane* k, Lane* out) {
    Lane rest[Count];
    polynomial_of_each<Count>(r, approximations::exp_remainder, rest);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) {
        const Lane near_one = fma(r[n] * r[n], rest[n], r[n]) + 1.0;
        out[n] = Small ? scale_down(near_one, k[n]) : scale(near_one, k[n]);
    }
}

}  // namespace detail

/// Works in place.
template <std::size_t Count>
CHARLIER_INLINE void exp_of_each(Lane* x) {
    Lane r[Count], k[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n)
        r[n] = detail::reduce_exp(min(max(x[n], -underflow_exponent), detail::max_exp_argument), k[n]);
    detail::finish_exps<Count>(r, k, x);
}

/// The same bits, sooner where the arguments are as small as a rate times an expiry usually is.
template <std::size_t Count>
CHARLIER_INLINE void exp_of_each_small(Lane* x) {
    constexpr double unreduced = 0.34;  // just below log(2) / 2
    Lane size{}, rest[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) size = max(size, abs(x[n]));
    if (!all(size < unreduced)) return exp_of_each<Count>(x);
    polynomial_of_each<Count>(x, approximations::exp_remainder, rest);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) x[n] = fma(x[n] * x[n], rest[n], x[n]) + 1.0;
}

template <std::size_t Count>
CHARLIER_INLINE void normal_pdf_of_each(Lane* z) {
    Lane r[Count], k[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) {
        const Lane x = min(abs(z[n]), max_standardised_strike), half = -0.5 * x, square = half * x;
        r[n] = detail::reduce_exp(square, k[n]) + product_error(half, x, square);
    }
    detail::finish_exps<Count, true>(r, k, z);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) z[n] *= inverse_sqrt_two_pi;
}

/// From the densities at the same points.
template <std::size_t Count>
CHARLIER_INLINE void normal_cdf_of_each(const Lane* z, const Lane* density, Lane* out) {
    Lane x[Count], p[Count], q[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) x[n] = min(abs(z[n]), max_standardised_strike);
    polynomial_of_each<Count>(x, approximations::mills_numerator, p);
    polynomial_of_each<Count>(x, approximations::mills_denominator, q);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) {
        const Lane tail = density[n] * (q[n] / fma(x[n], q[n], p[n]));
        out[n] = select(z[n] > 0.0, 1.0 - tail, tail);
    }
}

}  // namespace charlier::numerics::inline CHARLIER_ISA::math
