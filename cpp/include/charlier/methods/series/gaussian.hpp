// Polynomials times the normal density: the form that both series take at one expiry.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <type_traits>

#include "charlier/methods/series/recursion.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/polynomial.hpp"
#include "charlier/numerics/together.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

template <class V>
CHARLIER_INLINE V clamp_standardised(V z) {
    return math::clamp(z, -max_standardised_strike, max_standardised_strike);
}

/// The normal density at a clamped z. z is itself rounded, so squaring it exactly would gain nothing.
template <class V>
CHARLIER_INLINE V density_at(V z) {
    if constexpr (std::is_same_v<V, Jet>) {
        return math::normal_pdf(z);
    } else {
        V exponent;
        const V rest = math::detail::reduce_exp(-0.5 * z * z, exponent);
        constexpr double peak = math::inverse_sqrt_two_pi;
        return math::detail::scale_down(math::fma(math::detail::reduced_expm1(rest), peak, peak), exponent);
    }
}

/// The Mills ratio of |z| at a clamped z, where its polynomials cannot overflow and need no guard.
template <class V>
CHARLIER_INLINE V ratio_at(V z) {
    if constexpr (std::is_same_v<V, Jet>) {
        return math::mills_ratio_of_abs(z);
    } else {
        const V size = math::abs(z),
                below = math::polynomial(size, generated::approximations::mills_denominator);
        return below /
               math::fma(size, below, math::polynomial(size, generated::approximations::mills_numerator));
    }
}

/// `density_at` and `ratio_at` for so many vectors, whose long chains of dependent steps advance side by
/// side.
template <std::size_t Count>
CHARLIER_OUTLINE void densities_and_ratios(const Lane* __restrict z, Lane* __restrict density,
                                           Lane* __restrict ratio) {
    namespace fits = generated::approximations;
    constexpr double peak = math::inverse_sqrt_two_pi;
    Lane x[Count], size[Count], exponent[Count], above[Count], below[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n)
        x[n] = math::detail::reduce_exp(-0.5 * z[n] * z[n], exponent[n]), size[n] = math::abs(z[n]);
    math::polynomial_of_each<Count>(size, fits::mills_denominator, below);
    math::polynomial_of_each<Count>(size, fits::mills_numerator, above);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) ratio[n] = below[n] / math::fma(size[n], below[n], above[n]);
    math::polynomial_of_each<Count>(x, fits::exp_remainder, above);
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) {
        density[n] = math::detail::scale_down(math::fma(math::fma(x[n] * x[n], above[n], x[n]), peak, peak),
                                              exponent[n]);
    }
}

/// The same for any number of vectors.
inline void densities_and_ratios(const Lane* z, std::size_t count, Lane* density, Lane* ratio) {
    constexpr std::size_t group = 4;
    std::size_t v = 0;
    for (; v + group <= count; v += group) densities_and_ratios<group>(z + v, density + v, ratio + v);
    if (v + 2 <= count) densities_and_ratios<2>(z + v, density + v, ratio + v), v += 2;
    if (v < count) densities_and_ratios<1>(z + v, density + v, ratio + v);
}

/// At one standardised strike: the normal density, the Mills ratio of abs(z), and the polynomial.
template <class V>
struct Gaussian {
    V density, ratio, shape;
};

template <class V, class C>
CHARLIER_INLINE Gaussian<V> gaussian_at(V z, const Polynomial<C>& shape) {
    return {density_at(z), ratio_at(z), shape(z)};
}

/// out[i] = slice.combine(strike, x, gaussian_at(clamped x)), with x = slice.standardise(strike).
///
/// Each function is one long chain of dependent steps. In a single loop the processor cannot see far enough
/// ahead to overlap them, so they are spread over short loops over a block that stays in the first cache.
template <class Slice>
[[gnu::flatten]] void price_strikes(const Slice& slice, std::span<const double> strikes,
                                    double* __restrict out) {
    constexpr std::size_t block = 32;
    Lane strike[block], x[block], z[block], density[block], ratio[block], shape[block];
    for (std::size_t start = 0; start < strikes.size(); start += block * lane_width) {
        const std::size_t size = std::min(block * lane_width, strikes.size() - start);
        const std::size_t whole = size / lane_width, rest = size % lane_width, count = whole + (rest > 0);
        const auto place = [&](std::size_t v, Lane given) {
            strike[v] = given;
            x[v] = slice.standardise(given);
            z[v] = clamp_standardised(x[v]);
        };
        for (std::size_t v = 0; v < whole; ++v) place(v, math::load(&strikes[start + v * lane_width]));
        if (rest > 0) place(whole, math::load_partial(&strikes[start + size - rest], rest, strikes[start]));
        densities_and_ratios(z, count, density, ratio);
        polynomial_at_each(slice.shape().data(), slice.shape().size(), +z, count, +shape);
        const auto price = [&](std::size_t v) {
            return slice.combine(strike[v], x[v], {density[v], ratio[v], shape[v]});
        };
        for (std::size_t v = 0; v < whole; ++v) math::store(out + start + v * lane_width, price(v));
        if (rest > 0) math::store_partial(out + start + size - rest, price(whole), rest);
    }
}

/// The same for one strike, or for one vector of them.
template <class Slice, class V>
CHARLIER_INLINE V price_strike(const Slice& slice, V strike) {
    const V x = slice.standardise(strike);
    return slice.combine(strike, x, gaussian_at(clamp_standardised(x), slice.shape()));
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
