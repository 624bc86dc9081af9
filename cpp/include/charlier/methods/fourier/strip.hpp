// Lines far from the poles of the payoff, on which a tail price keeps its relative accuracy.
//
// A line must lie where the moments are finite. Past that point a formula for K often goes on giving finite
// numbers, so the search walks out along the real axis and goes only as far as K is real and analytic.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/fourier/contour.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// Writes K on the Gauss nodes of a stretch of the real axis, and says whether it is real and analytic there.
inline bool moments_exist(Transform& transform, double start, double length, Block& points, Block& cumulant) {
    // A pole between the nodes shows in the late coefficients unless its residue is below this share of K.
    constexpr double resolved = 1e-9;
    const Legendre& legendre = Legendre::table();
    points.fill([&](std::size_t i) {
        return Complex{start + 0.5 * length * (1.0 + math::load(legendre.nodes + i)), Lane{}};
    });
    transform.evaluate(points, cumulant, {});
    double largest = 0.0, imaginary = 0.0;
    for (std::size_t i = 0; i < block_size; ++i) {
        largest = std::max(largest, std::abs(cumulant.re[i]));
        imaginary += std::abs(cumulant.im[i]);
    }
    const double allowed = resolved * largest + 1e3 * transform.accuracy;
    return std::isfinite(largest) && imaginary <= allowed &&
           coefficient_size(legendre.coefficients(cumulant)) <= allowed;
}

/// Appends lines on the side of `start` that `length`, the first stride, points to. They lie close enough
/// together that for any strike one of them is nearly the best.
inline void add_lines(Transform& transform, double start, double length, const Poles& poles,
                      std::vector<Line>& lines) {
    // Each halving of the stride closes in on the edge of the strip.
    constexpr int max_strides = 48, max_failures = 14, max_costly_failures = 5;
    // A line's integrand is larger than the best line's by at most exp of this, and as much is lost.
    constexpr double max_loss = 6.0;
    int failures = transform.costly ? max_costly_failures : max_failures;
    bool edge_seen = false;
    Line kept{start, math::not_a_number, 0.0}, outermost = kept;
    for (int stride = 0; stride < max_strides && failures > 0; ++stride) {
        Block p, cumulant;
        if (!moments_exist(transform, start, length, p, cumulant)) {
            length /= 2.0;
            --failures;
            edge_seen = true;
            continue;
        }
        for (std::size_t i = 1; i + 1 < block_size; ++i) {
            const double shift = p.re[i], level = cumulant.re[i];
            // This line is the saddle point for the strike at `slope`.
            const double slope = (cumulant.re[i + 1] - cumulant.re[i - 1]) / (p.re[i + 1] - p.re[i - 1]);
            double clearance = std::abs(length);
            for (int j = 0; j < poles.count; ++j)
                clearance = std::min(clearance, std::abs(shift - poles.at[j]));
            if (clearance < 0.25 * std::abs(length)) continue;
            outermost = {shift, level, clearance};
            // What the last line kept would lose there, to the exponent and to the payoff's 1 / p^2.
            const double loss = kept.level - level - slope * (kept.shift - shift) +
                                2.0 * std::log(std::abs(shift / kept.shift));
            if (!(loss <= max_loss)) lines.push_back(kept = outermost);
            if (slope * shift - level > underflow_exponent) return;  // Chernoff's bound on the price is zero.
        }
        start += length;
        if (!edge_seen) length *= 2.0;
        edge_seen = false;
    }
    if (outermost.shift != kept.shift) lines.push_back(outermost);
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
