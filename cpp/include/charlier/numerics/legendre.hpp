// Legendre series on one block of Gauss nodes, and the Fourier transforms of Legendre polynomials.
#pragma once

#include <cmath>
#include <cstddef>

#include "charlier/numerics/complex.hpp"
#include "charlier/numerics/gauss.hpp"

namespace charlier::numerics::inline CHARLIER_ISA::complex {

struct Legendre {
    /// The Gauss nodes on [-1, 1], rising, and their weights.
    double nodes[block_size], weights[block_size];
    /// What the value at node i adds to the coefficient of P_n, at [i][n].
    double analysis[block_size][block_size];
    /// The coefficient of theta^k in j_n(theta), at [n][k].
    double bessel_series[block_size][block_size] = {};

    static const Legendre& table() {
        static const Legendre instance;
        return instance;
    }

    /// The coefficients of the polynomial that takes `values` at the nodes.
    Block coefficients(const Block& values) const {
        Block result;
        result.fill([&](std::size_t n) {
            Complex left, right;
            for (std::size_t i = 0, j = block_size - 1; i < j; ++i, --j) {
                left = fma(math::load(analysis[i] + n), constant(values.re[i], values.im[i]), left);
                right = fma(math::load(analysis[j] + n), constant(values.re[j], values.im[j]), right);
            }
            return left + right;
        });
        return result;
    }

    /// The Taylor series of the sum of `factors[n]` j_n(theta).
    Block bessel_sum_series(const Block& factors) const {
        BlockSum sum;
        for (std::size_t n = 0; n < block_size; ++n) {
            const Complex weight = constant(factors.re[n], factors.im[n]);
            sum.update([&](std::size_t k, Complex so_far) {
                return fma(math::load(bessel_series[n] + k), weight, so_far);
            });
        }
        Block result;
        result.assign(sum);
        return result;
    }

  private:
    Legendre() {
        double leading = 1.0;
        for (unsigned n = 0; n < block_size; ++n) {
            double term = leading /= 2 * n + 1;
            for (unsigned k = n; k < block_size; k += 2)
                bessel_series[n][k] = term, term /= -static_cast<double>((k - n + 2) * (k + n + 3));
        }
        for (std::size_t i = 0; i < block_size; ++i) {
            long double p[block_size + 1];
            const auto [x, weight] = gauss_node(i, block_size, p);
            nodes[i] = static_cast<double>(x);
            weights[i] = static_cast<double>(weight);
            for (unsigned n = 0; n < block_size; ++n)
                analysis[i][n] = static_cast<double>((n + 0.5L) * weight * p[n]);
        }
    }
};

/// The size of the four coefficients that end before `end`.
inline double coefficient_size(const Block& series, std::size_t end = block_size) {
    double sum = 0.0;
    for (std::size_t n = end - 4; n < end; ++n) sum += std::abs(series.re[n]) + std::abs(series.im[n]);
    return sum;
}

/// Fills `out` by the recurrence of the spherical Bessel functions of `theta`, from orders -1 and 0.
inline void recur_upward(Lane theta, Lane before, Lane current, Lane (&out)[block_size]) {
    const Lane inverse = 1.0 / theta;
    double odd = 1.0;
    for (Lane& value : out) {
        value = current;
        current = math::fma(odd * inverse, current, -before);
        before = value;
        odd += 2.0;
    }
}

/// j_n(theta) for each order of a block. The integral of P_n(s) exp(-i theta s) over [-1, 1] is 2 (-i)^n j_n.
inline void spherical_bessel(Lane theta, Complex phase, Lane (&out)[block_size]) {
    // From here up the upward recurrence is stable to the last order. Below, Miller's downward one has
    // forgotten its start by then.
    constexpr double upward_from = 20.0;
    constexpr unsigned miller_start = 42;
    const Mask large = math::abs(theta) >= upward_from;
    if (math::any(large)) {
        const Lane safe = math::select(large, theta, upward_from);
        recur_upward(safe, phase.re / safe, phase.im / safe, out);
        if (math::all(large)) return;
    }
    // In terms of j_n / theta^n nothing is divided by theta, which may be zero.
    const Lane x = math::select(large, 0.0, theta), square = x * x;
    Lane scaled[block_size], above{}, current = math::broadcast(1.0);
    CHARLIER_UNROLL
    for (unsigned n = miller_start + 1; n-- > 0;) {
        if (n < block_size) scaled[n] = current;
        const Lane below = math::fma(2.0 * n + 1.0, current, -(square * above));
        above = current;
        current = below;
    }
    // Up to one factor, `current` is cos(theta) and theta times `above` is sin(theta).
    const Complex unscaled{current, x * above};
    Lane power = math::fma(unscaled.re, phase.re, unscaled.im * phase.im) / norm(unscaled);
    for (std::size_t n = 0; n < block_size; ++n) {
        out[n] = math::any(large) ? math::select(large, out[n], scaled[n] * power) : scaled[n] * power;
        power *= x;
    }
}

}  // namespace charlier::numerics::inline CHARLIER_ISA::complex
