// Polynomials times the normal density: the form that both series take at one expiry.
#pragma once

#include <cstddef>
#include <span>
#include <type_traits>

#include "charlier/generated/hermite_polynomials.hpp"
#include "charlier/jet_math.hpp"
#include "charlier/series/recursion.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace series {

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
    const V limit = as<V>(max_standardised_strike);
    return math::select(z > limit, limit, math::select(z < -limit, -limit, z));
}

/// A polynomial in powers of z. Only the first `size` coefficients are set, and `size` is even.
template <class C>
struct Polynomial {
    int size;
    C coefficients[max_degree + 4];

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
};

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

}  // namespace series
}  // namespace CHARLIER_ISA
}  // namespace charlier
