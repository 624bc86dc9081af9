// Finds where a declared cumulant function jumps along a contour.
//
// Logarithms and roots take their principal branches. If an argument winds round zero, the function is wrong
// from the cut on, and smooth on either side of it. Only a jump that changes exp K counts.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>

#include "charlier/methods/fourier/transform.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// The u between `from` and `to` at which exp K(shift + iu) jumps, or NaN. It closes in on the roughest
/// place: a jump keeps its size there, and anything else fades.
inline double find_jump(Transform& transform, double shift, double from, double to) {
    // Six rounds shrink the gap by 1e8, and with it any slope.
    constexpr int rounds = 6;
    constexpr double least_jump = 1e-6, turn = 2 * std::numbers::pi;
    constexpr std::size_t last = block_size - 1;
    for (int round = 0; round < rounds; ++round) {
        Block points, cumulant;
        points.fill([&](std::size_t i) {
            return Complex{math::broadcast(shift),
                           from + (to - from) / last * ramp(static_cast<double>(i), 1.0)};
        });
        transform.evaluate(points, cumulant, {});
        const auto rise = [&](const double* part, std::size_t i) { return part[i + 1] - part[i]; };
        // A jump makes one rise differ from both of its neighbours.
        const auto contrast = [&](std::size_t i, std::size_t other) {
            return std::hypot(rise(cumulant.re, i) - rise(cumulant.re, other),
                              std::remainder(rise(cumulant.im, i) - rise(cumulant.im, other), turn));
        };
        double largest = 0.0;
        for (std::size_t i = 0; i < last; ++i) {
            const double jump =
                std::min(contrast(i, i == 0 ? 2 : i - 1), contrast(i, i + 1 == last ? i - 2 : i + 1));
            if (jump > largest) largest = jump, from = points.im[i], to = points.im[i + 1];
        }
        if (!(largest > least_jump)) return math::not_a_number;
    }
    return from;
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
