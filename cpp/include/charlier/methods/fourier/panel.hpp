// Measures and sums of one panel of a contour. Values are at its Gauss nodes, times its half-width.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>

#include "charlier/numerics/legendre.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

// A series whose last coefficients are above this share of the integrand is not converging.
inline constexpr double converging = 1e-2;

/// The integrals of |values| and of |values| (1 + |K|).
inline std::pair<double, double> measure(const Block& values, const Block& cumulant) {
    Lane mass{}, noise{};
    for (std::size_t i = 0; i < block_size; i += lane_width) {
        const Lane term = math::load(Legendre::table().weights + i) * size(values[i]);
        mass += term;
        noise += math::select(term == 0.0, 0.0, term * (1.0 + size(cumulant[i])));
    }
    return {total(mass), total(noise)};
}

/// The integral of the series' error. The coefficients left out count as half of the last four, and for
/// less if those are falling fast. A series that does not converge at all may be off by its whole mass.
inline double interpolation_error(const Block& series, double mass) {
    constexpr double least_share = 1.0 / 16;
    const double rest = coefficient_size(series), before = coefficient_size(series, block_size - 4);
    if (rest > converging * mass) return rest + mass;
    return 8.0 * rest < before ? rest * std::max(4.0 * rest / before, least_share) : 0.5 * rest;
}

/// The integral of the modulus beyond a panel, if it goes on falling like a power of u, and no faster
/// than a call's payoff alone makes it. What has `faded` into a grid's noise counts as falling just so.
inline double tail_beyond(const Block& values, const Block& points, double radius, bool faded) {
    constexpr std::size_t middle = block_size / 2, last = block_size - 1;
    const double inner = modulus(values, middle);
    const double outer = modulus(values, last);
    if (outer == 0.0 || faded) return outer / radius * points.im[last];
    const double power = math::log(inner / outer) / math::log(points.im[last] / points.im[middle]);
    return power > 1.0 ? outer / radius * points.im[last] / std::min(power - 1.0, 1.0) : math::infinity;
}

/// Multiplies the coefficient of P_n by 2 (-i)^n.
inline void fold_constants(Block& series) {
    for (std::size_t n = 0; n < block_size; ++n) {
        const double sign = n % 4 < 2 ? 2.0 : -2.0, re = sign * series.re[n], im = sign * series.im[n];
        series.re[n] = n % 2 == 0 ? re : im;
        series.im[n] = n % 2 == 0 ? im : -re;
    }
}

/// The sum of coefficient k times x^k.
CHARLIER_INLINE Complex power_sum(const Block& series, Lane x) {
    const Lane square = x * x, fourth = square * square;
    Complex chains[4];
    CHARLIER_UNROLL
    for (std::size_t k = block_size; k-- > 0;)
        chains[k % 4] = fma(fourth, chains[k % 4], constant(series.re[k], series.im[k]));
    return fma(square, fma(x, chains[3], chains[2]), fma(x, chains[1], chains[0]));
}

/// The sum of coefficient n times function n.
inline Complex combine(const Block& series, const Lane (&functions)[block_size]) {
    Complex even, odd;
    for (std::size_t n = 0; n < block_size; n += 2) {
        even = fma(functions[n], constant(series.re[n], series.im[n]), even);
        odd = fma(functions[n + 1], constant(series.re[n + 1], series.im[n + 1]), odd);
    }
    return even + odd;
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
