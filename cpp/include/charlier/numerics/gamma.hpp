// The logarithm of the gamma function and its derivatives, by Stirling's series.
#pragma once

#include <cmath>
#include <limits>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// Derivative `order + 1` of log gamma, where `order` is at least -1. T is `double`, or complex lanes whose
/// least real part is `least`. The series holds far to the right, and the recurrence leads there.
template <class T>
CHARLIER_OUTLINE T polygamma_of(T x, int order, double least, const T& one) {
    using std::log;
    // B_2k / (2k)!, with B the Bernoulli numbers. They reach rounding from `far` plus the order on.
    constexpr double weights[] = {1.0 / 12,          -1.0 / 720,
                                  1.0 / 30240,       -1.0 / 1209600,
                                  1.0 / 47900160,    -691.0 / 1307674368000,
                                  1.0 / 74724249600, -3617.0 / 10670622842880000};
    // Further left than `farthest` there is only a row of poles, with values that underflow between them.
    constexpr double far = 12.0, farthest = -200.0, half_log_two_pi = 0.91893853320467274178;
    if (!(least > farthest)) return std::numeric_limits<double>::quiet_NaN() * one;
    // Derivative n + 1 of the logarithm, without its sign.
    const auto of_log = [&](const T& z, int n) {
        if (n < 0) return -1.0 * log(z);
        const T inverse = one / z;
        T value = inverse;
        for (int k = 1; k <= n; ++k) value = static_cast<double>(k) * (value * inverse);
        return value;
    };
    T sum = 0.0 * one;
    for (; least < far + order; ++least, x = x + one) sum = sum + of_log(x, order);
    sum = sum + 0.5 * of_log(x, order) +
          (order < 0 ? x * (log(x) - one) + half_log_two_pi * one : of_log(x, order - 1));
    T derivative = of_log(x, order + 1);
    const T inverse_square = one / (x * x);
    double n = order + 1;
    for (const double weight : weights) {
        sum = sum + weight * derivative;
        derivative = ((n + 1) * (n + 2)) * (derivative * inverse_square), n += 2;
    }
    return order % 2 == 0 ? -1.0 * sum : sum;
}

}  // namespace charlier::numerics
