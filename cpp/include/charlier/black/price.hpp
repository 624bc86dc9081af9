// Black and Bachelier prices of the out-of-the-money option, to full relative accuracy.
//
// With x = |log(F / K)|, total vol s, d = x / s - s / 2 and the Mills ratio M, Black's price is
//     min(F, K) phi(d) (M(d) - M(d + s)).
// The difference would cancel for small s. But M is a rational function here, and Horner's rule gives the
// divided difference of a polynomial with no subtraction, so one formula without branches serves every strike
// and vol.
#pragma once

#include <cstddef>
#include <limits>

#include "charlier/generated/black_approximations.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::black::inline CHARLIER_ISA {

// The fit of M starts here. Further left the price is over 0.38 of its upper bound, and is found from the
// gap.
inline constexpr double min_mills_argument = -0.5;
// Caps that keep the polynomials finite. The price has reached one of its bounds long before either.
inline constexpr double max_mills_argument = 1e6;
inline constexpr double max_total_vol = 1e5;

/// M(z) = 1 / (z + P(z) / Q(z)) to the last bit.
struct FineMills {
    static constexpr auto& numerator = generated::approximations::fine_mills_numerator;
    static constexpr auto& denominator = generated::approximations::fine_mills_denominator;
};

/// The same to six digits, for a root finder's first step.
struct CoarseMills {
    static constexpr auto& numerator = generated::approximations::coarse_mills_numerator;
    static constexpr auto& denominator = generated::approximations::coarse_mills_denominator;
};

template <math::Real T>
struct Secant {
    T value;  ///< at the first point
    T slope;  ///< of the chord between the two points
};

template <math::Real T, std::size_t Size>
CHARLIER_INLINE Secant<T> secant(T a, T b, const double (&c)[Size]) {
    T slope = math::broadcast<T>(c[Size - 1]), value = math::fma(slope, a, c[Size - 2]);
    CHARLIER_UNROLL
    for (std::size_t i = 3; i <= Size; ++i) {
        slope = math::fma(slope, b, value);
        value = math::fma(value, a, c[Size - i]);
    }
    return {value, slope};
}

/// Fractions over one denominator, so that the caller divides once.
template <math::Real T>
struct MillsPair {
    T fall;  ///< (M(a) - M(b)) / (b - a)
    T sum;   ///< M(a) + M(b)
    T at_a, at_b;
    T denominator;
};

/// From the secants of P and Q between the two points.
template <math::Real T>
CHARLIER_INLINE MillsPair<T> mills_pair(T a, T b, const Secant<T>& p, const Secant<T>& q) {
    using math::fma;
    const T p_at_b = fma(b - a, p.slope, p.value), q_at_b = fma(b - a, q.slope, q.value);
    const T r_at_a = fma(a, q.value, p.value), r_at_b = fma(b, q_at_b, p_at_b);  // M = Q / R
    return {.fall = fma(q.value, q_at_b + p.slope, -(p.value * q.slope)),
            .sum = fma(q.value, r_at_b, q_at_b * r_at_a),
            .at_a = q.value * r_at_b,
            .at_b = q_at_b * r_at_a,
            .denominator = r_at_a * r_at_b};
}

template <class Fit, math::Real T>
CHARLIER_INLINE MillsPair<T> mills_pair(T a, T b) {
    return mills_pair(a, b, secant(a, b, Fit::numerator), secant(a, b, Fit::denominator));
}

template <math::Real T>
struct Moneyness {
    T excess;  ///< max(F, K) / min(F, K) - 1
    T log;     ///< |log(F / K)|
};

template <math::Real T>
CHARLIER_INLINE T excess_of(T forward, T strike) {
    return math::abs(forward - strike) / math::min(forward, strike);
}

/// Keeps its relative accuracy near the money, where the logarithm of a rounded F / K does not.
template <math::Real T>
CHARLIER_INLINE Moneyness<T> moneyness(T forward, T strike, T excess) {
    // log1p. What the sum loses matters only while the sum is near 1, where 2 - sum will do for 1 / sum.
    const T sum = 1.0 + excess;
    T log = math::fma(excess - (sum - 1.0), math::max(2.0 - sum, 0.0), math::log_of_normal(sum));
    const auto overflowed = excess == math::infinity;
    if (math::any(overflowed)) [[unlikely]] {
        log = math::select(
            overflowed, math::log(math::max(forward, strike)) - math::log(math::min(forward, strike)), log);
    }
    return {excess, log};
}

template <math::Real T>
CHARLIER_INLINE Moneyness<T> moneyness(T forward, T strike) {
    return moneyness(forward, strike, excess_of(forward, strike));
}

/// distance / deviation, finite even when the deviation is zero.
template <math::Real T>
CHARLIER_INLINE T standardise(T distance, T deviation) {
    return math::min(distance / math::max(deviation, std::numeric_limits<double>::min()), max_mills_argument);
}

/// The out-of-the-money price over min(F, K), from x = |log(F / K)| and the total vol.
template <math::Real T>
CHARLIER_INLINE T normalised_price(T x, T total_vol) {
    const T s = math::min(total_vol, max_total_vol), z = standardise(x, s);
    const T d = math::fma(s, -0.5, z);
    const auto high = d < min_mills_argument;
    const MillsPair<T> mills = mills_pair<FineMills>(math::select(high, -d, d), math::fma(s, 0.5, z));
    const T part = math::normal_pdf(d) * (math::select(high, mills.sum, s * mills.fall) / mills.denominator);
    return math::select(high, 1.0 - part, part);
}

/// phi(z) over Bachelier's price at unit deviation: 1 / (1 - z M(z)), which is R / P and so does not cancel.
template <class Fit, math::Real T>
CHARLIER_INLINE T normal_elasticity(T z) {
    const T p = math::polynomial(z, Fit::numerator);
    return math::fma(z, math::polynomial(z, Fit::denominator), p) / p;
}

/// The undiscounted Black price of the put below the forward, or of the call at or above it.
/// `total_vol` is vol * sqrt(expiry). Each argument is a `Lane` or a `double`.
template <math::Real F, math::Real K, math::Real V>
inline math::Widest<F, K, V> black_otm_price(F forward, K strike, V total_vol) {
    using T = math::Widest<F, K, V>;
    const T f = math::broadcast<T>(forward), k = math::broadcast<T>(strike);
    const T x = black::moneyness(f, k).log;
    const T price = math::min(k, f) * black::normalised_price(x, math::broadcast<T>(total_vol));
    return math::select(f > 0.0 && k >= 0.0, price, math::not_a_number);
}

/// The same in Bachelier's model, with `total_vol` in units of price.
template <math::Real F, math::Real K, math::Real V>
inline math::Widest<F, K, V> bachelier_otm_price(F forward, K strike, V total_vol) {
    using T = math::Widest<F, K, V>;
    const T s = math::broadcast<T>(total_vol);
    const T z = black::standardise(math::broadcast<T>(math::abs(forward - strike)), s);
    return math::normal_pdf(z) * (s / black::normal_elasticity<black::FineMills>(z));
}

}  // namespace charlier::black::inline CHARLIER_ISA
