// A function known at the nodes of a grid: reading it between them, and giving it kinks.
//
// A backward solver in effect sums its values against a smooth density. A kink or a step between two nodes
// spoils that sum by an amount that swings with its position, which no extrapolation removes. The
// Euler-Maclaurin formula gives the amount, and it is put back on the two nodes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "charlier/numerics/column.hpp"

namespace charlier::numerics {

/// A value, and its first two derivatives in the spot.
struct Reading {
    double value = 0.0, delta = 0.0, gamma = 0.0;
};

/// The polynomial through `count` points, at `at`. There are at most eight.
CHARLIER_OUTLINE inline Reading interpolate(const double* x, const double* y, std::size_t count, double at) {
    double differences[8];
    std::copy_n(y, count, differences);
    for (std::size_t order = 1; order < count; ++order) {
        for (std::size_t i = count - 1; i >= order; --i)
            differences[i] = (differences[i] - differences[i - 1]) / (x[i] - x[i - order]);
    }
    Reading sum;
    for (std::size_t i = count; i-- > 0;) {
        const double distance = at - x[i];
        sum = {sum.value * distance + differences[i], sum.delta * distance + sum.value,
               sum.gamma * distance + 2 * sum.delta};
    }
    return sum;
}

/// What a function and its first two derivatives gain at `position`. Distances are in cells, from node 0.
struct Kink {
    double position, step, slope, curvature = 0.0;
};

/// A node at the kink itself must hold the value from the left. `spread` is a variance, in cells, by which
/// the kink is also smoothed: with `cell_variance` no value falls, as an exercise constraint needs, at a
/// second-order cost.
CHARLIER_OUTLINE inline void correct_kink(Column<double> values, std::size_t size, const Kink& kink,
                                          double spread = 0.0) {
    if (!(kink.position >= 0.0 && kink.position < static_cast<double>(size - 1))) return;
    const auto left = static_cast<std::size_t>(kink.position);
    const double t = static_cast<double>(left + 1) - kink.position;
    const double first = t - 0.5, second = (t * (t - 1) + 1.0 / 6 + spread) / 2,
                 third = t * (t - 1) * (t - 0.5) / 6;
    const double mass = kink.step * first + kink.slope * second + kink.curvature * third;
    const double right = mass * (1 - t) + kink.step * second + 2 * kink.slope * third;
    values[left + 1] += right, values[left] += mass - right;
}

/// The variance of a point spread evenly over a cell.
inline constexpr double cell_variance = 1.0 / 12;

/// Raises `values` to `other(i)` wherever that is higher, and corrects for the kinks where the two cross.
template <class Other>
void take_maximum(Column<double> values, std::size_t size, Other other, double spread = 0.0) {
    // The gains at the nodes from i - 2 to i + 1. They are read before those nodes change.
    double gain[4] = {0.0, 0.0, other(0) - values[0], other(1) - values[1]};
    values[0] += std::max(gain[2], 0.0), values[1] += std::max(gain[3], 0.0);
    for (std::size_t i = 1; i + 1 < size; ++i) {
        gain[0] = gain[1], gain[1] = gain[2], gain[2] = gain[3], gain[3] = other(i + 1) - values[i + 1];
        values[i + 1] += std::max(gain[3], 0.0);
        if (i < 2 || (gain[1] > 0.0) == (gain[2] > 0.0)) continue;
        constexpr double offsets[] = {-1.0, 0.0, 1.0, 2.0};
        const double chord = gain[2] - gain[1], guess = -gain[1] / chord;
        const Reading near = interpolate(offsets, gain, 4, guess);
        // Where the gain is too rough for a cubic, the chord will do.
        const bool smooth = std::abs(near.delta - chord) < 0.5 * std::abs(chord);
        const double root = smooth ? std::clamp(guess - near.value / near.delta, 0.0, 1.0) : guess;
        const Reading at = smooth ? interpolate(offsets, gain, 4, root) : Reading{0.0, chord, 0.0};
        const double sign = chord > 0.0 ? 1.0 : -1.0;
        correct_kink(values, size, {static_cast<double>(i - 1) + root, 0.0, sign * at.delta, sign * at.gamma},
                     spread);
    }
}

}  // namespace charlier::numerics
