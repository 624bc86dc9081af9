// Polynomials times the normal density: the form that both series take at one expiry.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <type_traits>

#include "charlier/generated/hermite_polynomials.hpp"
#include "charlier/methods/series/recursion.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

// Beyond this the normal density underflows, and a price is its intrinsic value.
inline constexpr double max_standardised_strike = 39.0;

// The rounding error of a price, as a share of the numbers that it is the difference of.
inline constexpr double rounding = 1e-15;

/// `x` as a V, which is `Lane`, `double` or `Jet`.
template <class V, class From>
CHARLIER_INLINE V as(const From& x) {
    if constexpr (std::is_same_v<V, Jet>)
        return x;
    else
        return math::broadcast<V>(x);
}

template <class V>
CHARLIER_INLINE V clamp_standardised(V z) {
    return math::min(math::max(z, as<V>(-max_standardised_strike)), as<V>(max_standardised_strike));
}

/// A polynomial in powers of z. Only the first `size` coefficients are set, and `size` is even.
template <class C>
struct Polynomial {
    int size;
    C coefficients[max_degree + 8];

    void clear(int degree) {
        size = (degree + 2) / 2 * 2;
        for (int i = 0; i < size; ++i) coefficients[i] = as<C>(0.0);
    }

    /// Adds weight * He_n(z).
    void add_hermite(int n, const C& weight) {
        const double* row = generated::hermite_coefficients + generated::hermite_start(n);
        for (int i = n % 2; i <= n; i += 2)
            coefficients[i] = math::fma(weight, as<C>(*row++), coefficients[i]);
    }

    /// z q - q', so that the result times the density is minus the derivative of q times the density.
    Polynomial raised() const {
        Polynomial result;
        result.clear(size);
        for (int i = 0; i < size; ++i) result.coefficients[i + 1] = coefficients[i];
        for (int i = 1; i < size; ++i) result.coefficients[i - 1] -= coefficients[i] * static_cast<double>(i);
        return result;
    }

    /// The even and odd parts are two chains of multiply-adds, which the processor overlaps.
    template <class V>
    CHARLIER_INLINE V operator()(V z) const {
        const V square = z * z;
        V even = as<V>(coefficients[size - 2]), odd = as<V>(coefficients[size - 1]);
        for (int i = size - 4; i >= 0; i -= 2) {
            even = math::fma(even, square, as<V>(coefficients[i]));
            odd = math::fma(odd, square, as<V>(coefficients[i + 1]));
        }
        return math::fma(odd, z, even);
    }

    /// The same sums for `Count` vectors at once, which share each coefficient's load.
    template <std::size_t Count>
    CHARLIER_INLINE void at(const Lane* z, Lane* out) const {
        Lane square[Count], even[Count], odd[Count];
        CHARLIER_UNROLL
        for (std::size_t v = 0; v < Count; ++v) {
            square[v] = z[v] * z[v];
            even[v] = as<Lane>(coefficients[size - 2]);
            odd[v] = as<Lane>(coefficients[size - 1]);
        }
        for (int i = size - 4; i >= 0; i -= 2) {
            CHARLIER_UNROLL
            for (std::size_t v = 0; v < Count; ++v) {
                even[v] = math::fma(even[v], square[v], coefficients[i]);
                odd[v] = math::fma(odd[v], square[v], coefficients[i + 1]);
            }
        }
        CHARLIER_UNROLL
        for (std::size_t v = 0; v < Count; ++v) out[v] = math::fma(odd[v], z[v], even[v]);
    }
};

/// The normal density at a clamped z. z is itself rounded, so squaring it exactly would gain nothing.
template <class V>
CHARLIER_INLINE V density_at(V z) {
    if constexpr (std::is_same_v<V, Jet>) {
        return math::normal_pdf(z);
    } else {
        V exponent;
        const V rest = math::detail::reduce_exp(-0.5 * z * z, exponent);
        constexpr double peak = math::inverse_sqrt_two_pi;
        return math::detail::scale(math::fma(math::detail::reduced_expm1(rest), peak, peak), exponent);
    }
}

/// The Mills ratio of |z| at a clamped z, where its polynomials cannot overflow and need no guard.
template <class V>
CHARLIER_INLINE V ratio_at(V z) {
    if constexpr (std::is_same_v<V, Jet>) {
        return math::mills_ratio_of_abs(z);
    } else {
        const V size = math::abs(z), below = math::polynomial(size, approximations::mills_denominator);
        return below / math::fma(size, below, math::polynomial(size, approximations::mills_numerator));
    }
}

/// What a price needs at one standardised strike: the normal density, the Mills ratio of |z| and the
/// polynomial.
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
[[gnu::flatten]] void price_strikes(const Slice& slice, std::span<const double> strikes, double* out) {
    constexpr std::size_t block = 32, together = lane_width == 8 ? 4 : 3;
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
        for (std::size_t v = 0; v < count; ++v) {
            density[v] = density_at(z[v]);
            ratio[v] = ratio_at(z[v]);
        }
        std::size_t v = 0;
        for (; v + together <= count; v += together) slice.shape().template at<together>(z + v, shape + v);
        for (; v < count; ++v) shape[v] = slice.shape()(z[v]);
        for (v = 0; v < count; ++v) {
            const Lane price = slice.combine(strike[v], x[v], {density[v], ratio[v], shape[v]});
            double* const into = out + start + v * lane_width;
            v < whole ? math::store(into, price) : math::store_partial(into, price, rest);
        }
    }
}

/// The same for one strike, or for one vector of them.
template <class Slice, class V>
CHARLIER_INLINE V price_strike(const Slice& slice, V strike) {
    const V x = slice.standardise(strike);
    return slice.combine(strike, x, gaussian_at(clamp_standardised(x), slice.shape()));
}

/// out[i] = function(in[i]), a vector at a time. Spare lanes repeat the first input.
template <class Function>
CHARLIER_INLINE void map_lanes(std::span<const double> in, double* out, Function&& function) {
    std::size_t i = 0;
    for (; i + lane_width <= in.size(); i += lane_width) math::store(out + i, function(math::load(&in[i])));
    if (i < in.size()) {
        math::store_partial(out + i, function(math::load_partial(&in[i], in.size() - i, in[0])),
                            in.size() - i);
    }
}

/// The largest lane, or infinity if one is NaN.
inline double largest(Lane x) {
    double values[lane_width], result = 0.0;
    math::store(values, math::select(x == x, x, math::infinity));
    for (const double value : values) result = value > result ? value : result;
    return result;
}

/// first, first + step, first + 2 step, ...
inline Lane ramp(double first, double step) {
    constexpr double indices[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return first + step * math::load(indices);
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
