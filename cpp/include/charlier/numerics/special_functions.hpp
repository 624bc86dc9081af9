// Special functions for `Lane` and `double`, with the same bits for both.
//
// They take any argument, NaN and the infinities included, and follow the C library there. Their measured
// errors are in docs/implied-vol.md.
#pragma once

#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <numbers>
#include <type_traits>

#include "charlier/generated/approximations.hpp"
#include "charlier/numerics/lane.hpp"
#include "charlier/numerics/limits.hpp"

namespace charlier::numerics::inline CHARLIER_ISA::math {

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
namespace approximations = generated::approximations;
using approximations::inverse_sqrt_two_pi;
using approximations::sqrt_two_pi;

namespace detail {

// Adding this rounds to a whole number, and leaves that number in the low bits of the sum.
inline constexpr double round_shift = 0x1.8p52;
// Beyond this exp is infinite.
inline constexpr double max_exp_argument = 710.0;
// Beyond this exp(x^2) is infinite.
inline constexpr double max_erfcx_argument = 26.7;
// Beyond this the Mills ratio is 1 / z to the last bit, and its polynomials are on their way to overflow.
inline constexpr double asymptotic_argument = 0x1p30;
// Up to this, a multiple of pi / 2 has 20 bits and its products with the 33-bit pieces of pi / 2 are exact.
inline constexpr double max_reduced_angle = 0x1p20;

/// 2^k for a whole k in [-1022, 1023], given k + round_shift.
template <Real T>
CHARLIER_INLINE T power_of_two(T shifted) {
    return from_bits<T>((to_bits(shifted) + 1023) << 52);
}

/// x 2^k for a whole k of size at most 2044 and x near 1, rounded once.
template <Real T>
CHARLIER_INLINE T scale(T x, T k) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_scalefpd512_mask)
    if constexpr (std::is_same_v<T, Lane>) return __builtin_ia32_scalefpd512_mask(x, k, x, 0xFF, 4);
#endif
    const T half = fma(k, 0.5, round_shift);
    return x * power_of_two(half) * power_of_two((k - half) + 2 * round_shift);
}

/// The same bits in fewer steps, where k is that of a normal density at a clamped point.
template <Real T>
CHARLIER_INLINE T scale_down(T x, T k) {
    if constexpr (sizeof(T) == 8 * sizeof(double)) return scale(x, k);  // which is one instruction
    constexpr double lift = 512.0, undo = 0x1p-512;
    static_assert(0.5 * max_standardised_strike * max_standardised_strike * std::numbers::log2e < 1022 + lift,
                  "2^(k + lift) must not be subnormal");
    return (x * undo) * from_bits<T>(to_bits(k + (round_shift + 1023 + lift)) << 52);
}

/// Splits x into k log 2 + r with k whole and |r| <= log(2) / 2, and returns r.
template <Real T>
CHARLIER_INLINE T reduce_exp(T x, T& k) {
    k = fma(x, std::numbers::log2e, round_shift) - round_shift;
    return fma(k, -approximations::log_two[1], fma(k, -approximations::log_two[0], x));
}

template <Real T>
CHARLIER_INLINE T reduced_expm1(T r) {
    return fma(r * r, polynomial(r, approximations::exp_remainder), r);
}

/// exp(factor x^2) for a factor of 1, 1/2 or -1/2. Rounding the square would cost x^2 ulp, so it is not.
template <Real T>
CHARLIER_INLINE T exp_of_square(T x, double factor) {
    x = min(abs(x), factor == 1.0 ? max_erfcx_argument : max_standardised_strike);
    const T scaled = factor * x, square = scaled * x;
    T k;
    const T r = reduce_exp(square, k) + product_error(scaled, x, square);
    return factor < 0.0 ? scale_down(reduced_expm1(r) + 1.0, k) : scale(reduced_expm1(r) + 1.0, k);
}

/// factor / (x + P(x) / Q(x)) for x >= 0. In this form rounding errors in P and Q fade as x grows.
template <Real T, std::size_t M, std::size_t N>
CHARLIER_INLINE T tail_ratio(T x, double factor, const double (&numerator)[M],
                             const double (&denominator)[N]) {
    const auto far = x > asymptotic_argument;
    const T p = select(far, 0.0, polynomial(x, numerator));
    const T q = select(far, 1.0, polynomial(x, denominator));
    return factor * q / fma(x, q, p);
}

}  // namespace detail

template <Real T>
CHARLIER_INLINE T exp(T x) {
    T k;
    const T r = detail::reduce_exp(min(max(x, -underflow_exponent), detail::max_exp_argument), k);
    return detail::scale(detail::reduced_expm1(r) + 1.0, k);
}

template <Real T>
inline T expm1(T x) {
    constexpr double saturated = 40.0;  // Beyond this one of exp(x) and 1 is lost in the other.
    T k;
    const T small = detail::reduced_expm1(detail::reduce_exp(min(max(x, -saturated), saturated), k));
    const T power = detail::power_of_two(k + detail::round_shift);
    const T result = copysign(fma(power, small, power - 1.0), x);
    return any(x > saturated) ? select(x > saturated, exp(x), result) : result;
}

/// log(x) + shift log 2 for a positive, finite x that is not subnormal, without `log`'s checks.
template <Real T>
CHARLIER_INLINE T log_of_normal(T x, T shift = T{}) {
    // x = 2^k (1 + f) with 1 + f between sqrt(1/2) and sqrt(2).
    constexpr auto one = std::bit_cast<std::uint64_t>(1.0);
    constexpr auto sqrt_half = std::bit_cast<std::uint64_t>(std::numbers::sqrt2 / 2);
    constexpr auto mantissa = (std::uint64_t{1} << 52) - 1;
    const Bits<T> bits = to_bits(x) + (one - sqrt_half);
    const T k = from_bits<T>((bits >> 52) | std::bit_cast<std::uint64_t>(0x1p52)) - ((0x1p52 + 1023) - shift);
    const T f = from_bits<T>((bits & mantissa) + sqrt_half) - 1.0;
    // log(1 + f) = 2 atanh(s) = f - s (f - s^2 R(s^2)), which leaves the leading term exact.
    const T s = f / (2.0 + f), square = s * s;
    const T rest = fma(square, polynomial(square, approximations::log_remainder), -f);
    return fma(k, approximations::log_two[0], f + fma(s, rest, k * approximations::log_two[1]));
}

template <Real T>
inline T log(T x) {
    constexpr double smallest = std::numeric_limits<double>::min();
    if (all(x >= smallest && x < infinity)) [[likely]] {
        return log_of_normal(x);
    }
    const auto subnormal = x < smallest;
    const T result = log_of_normal(select(subnormal, x * 0x1p54, x), select(subnormal, -54.0, T{}));
    return select(x > 0.0, select(x < infinity, result, x), select(x == 0.0, -infinity, not_a_number));
}

template <Real T>
inline T log1p(T x) {
    const T sum = 1.0 + x;
    const T lost = select(sum > 0.0 && sum < infinity, (x - (sum - 1.0)) / sum, 0.0);
    return copysign(log(sum) + lost, x);
}

/// exp(x^2) erfc(x).
template <Real T>
inline T erfcx(T x) {
    T result = detail::tail_ratio(abs(x), std::numbers::inv_sqrtpi, approximations::erfcx_numerator,
                                  approximations::erfcx_denominator);
    if (any(x < 0.0)) result = select(x < 0.0, fma(2.0, detail::exp_of_square(x, 1.0), -result), result);
    // Near zero nothing damps the ratio's five roundings, and a polynomial does better.
    const auto central = abs(x) < 0.5;
    if (!any(central)) return result;
    return select(central, fma(x, polynomial(x, approximations::erfcx_remainder), 1.0), result);
}

template <Real T>
CHARLIER_INLINE T normal_pdf(T z) {
    return inverse_sqrt_two_pi * detail::exp_of_square(z, -0.5);
}

/// The Mills ratio of |z|: `mills_ratio` without its test of the sign.
template <Real T>
CHARLIER_INLINE T mills_ratio_of_abs(T z) {
    return detail::tail_ratio(abs(z), 1.0, approximations::mills_numerator,
                              approximations::mills_denominator);
}

/// (1 - Phi(z)) / phi(z), for the normal distribution Phi and its density phi. Fastest when no z is negative.
template <Real T>
CHARLIER_INLINE T mills_ratio(T z) {
    const T right = mills_ratio_of_abs(z);
    if (!any(z < 0.0)) [[likely]] {
        return right;
    }
    return select(z < 0.0, fma(sqrt_two_pi, detail::exp_of_square(z, 0.5), -right), right);
}

/// The normal distribution function at z, given the density there. It keeps its relative accuracy in the left
/// tail.
template <Real T>
CHARLIER_INLINE T normal_cdf(T z, T density) {
    const T tail = density * mills_ratio_of_abs(z);
    return select(z > 0.0, 1.0 - tail, tail);
}

template <Real T>
inline T normal_cdf(T z) {
    return normal_cdf(z, normal_pdf(z));
}

template <Real T>
inline void sincos(T x, T& sine, T& cosine) {
    // x = k pi / 2 + r. The last two bits of k choose the function and its sign.
    const T shifted = fma(x, 2 * std::numbers::inv_pi, detail::round_shift),
            k = shifted - detail::round_shift;
    T r = x;
    CHARLIER_UNROLL
    for (const double piece : approximations::half_pi) r = fma(k, -piece, r);
    const T square = r * r;
    const T odd = fma(r * square, polynomial(square, approximations::sin_remainder), r);
    const T even = fma(square, polynomial(square, approximations::cos_remainder), 1.0);
    const Bits<T> quadrant = to_bits(shifted);
    const auto swap = (quadrant & 1) != 0;
    sine = from_bits<T>(to_bits(select(swap, even, odd)) ^ ((quadrant & 2) << 62));
    cosine = from_bits<T>(to_bits(select(swap, odd, even)) ^ (((quadrant + 1) & 2) << 62));
    if (any(abs(x) > detail::max_reduced_angle)) [[unlikely]] {
        double angles[sizeof(T) / sizeof(double)], sines[sizeof(T) / sizeof(double)];
        double cosines[sizeof(T) / sizeof(double)];
        store(angles, x);
        for (std::size_t i = 0; const double angle : angles) {
            sines[i] = std::sin(angle);
            cosines[i++] = std::cos(angle);
        }
        sine = select(abs(x) > detail::max_reduced_angle, load<T>(sines), sine);
        cosine = select(abs(x) > detail::max_reduced_angle, load<T>(cosines), cosine);
    }
}

template <Real T>
inline T atan2(T y, T x) {
    using std::numbers::pi;
    const auto steep = abs(y) > abs(x);
    T small = select(steep, abs(x), abs(y)), large = select(steep, abs(y), abs(x));
    if (any(large == 0.0 || large > 0x1p1022)) [[unlikely]] {  // 0 / 0, inf / inf, or a sum that overflows
        const auto both_infinite = small == infinity && large == infinity;
        const T shrink = select(large > 0x1p1022, 0.5, broadcast<T>(1.0));
        small = select(both_infinite, 1.0, small * shrink);
        large = select(both_infinite || large == 0.0, 1.0, large * shrink);
    }
    // atan(a) = pi / 4 + atan((a - 1) / (a + 1)) brings a ratio above 1 / 2 down to at most 1 / 3.
    const auto turned = small + small > large;
    const T t = select(turned, small - large, small) / select(turned, small + large, large), square = t * t;
    T angle = fma(t * square, polynomial(square, approximations::atan_remainder), t);
    angle = select(turned, angle + pi / 4, angle);
    angle = select(steep, pi / 2 - angle, angle);
    return copysign(select(copysign(1.0, x) < 0.0, pi - angle, angle), y);
}

}  // namespace charlier::numerics::inline CHARLIER_ISA::math
