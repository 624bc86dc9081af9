// The nodes and weights of Gauss-Legendre quadrature, and the nodes of Radau's.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>
#include <utility>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

struct GaussNode {
    long double position, weight;
};

/// Node `i` of `count` on [-1, 1], rising. `p` receives the Legendre polynomials there, of degrees 0 to
/// `count`.
inline GaussNode gauss_node(std::size_t i, std::size_t count, long double* p) {
    constexpr int newton_steps = 6;
    const auto degree = static_cast<long double>(count);
    long double x =
        -std::cos(std::numbers::pi * (static_cast<double>(i) + 0.75) / (static_cast<double>(count) + 0.5));
    long double slope = 0;
    p[0] = 1;
    for (int step = 0; step < newton_steps; ++step) {
        p[1] = x;
        for (unsigned n = 1; n < count; ++n) p[n + 1] = ((2 * n + 1) * x * p[n] - n * p[n - 1]) / (n + 1);
        slope = degree * (p[count - 1] - x * p[count]) / (1 - x * x);
        x -= p[count] / slope;
    }
    return {x, 2 / ((1 - x * x) * slope * slope)};
}

/// Node `i` of `count` on (-1, 1], rising: a root of the difference of the last two Legendre polynomials.
inline double radau_node(std::size_t i, std::size_t count) {
    if (i + 1 == count) return 1.0;
    const auto degree = static_cast<double>(count);
    double x = std::cos(std::numbers::pi * (degree - static_cast<double>(i) - 0.75) / degree);
    for (int step = 0; step < 8; ++step) {
        double before = 1.0, last = x;
        for (double n = 1; n < degree; ++n)
            before = std::exchange(last, ((2 * n + 1) * x * last - n * before) / (n + 1));
        x -= (last - before) * (1 + x) / (degree * (last + before));
    }
    return x;
}

}  // namespace charlier::numerics
