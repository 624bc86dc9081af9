// The nodes and weights of Gauss-Legendre quadrature.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>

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

}  // namespace charlier::numerics
