// A number of about 31 digits, as the unevaluated sum of two doubles (Dekker's arithmetic).
#pragma once

#include <cmath>

#include "charlier/numerics/lane.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// What rounding took from `sum`, which is a + b.
template <math::Real T>
CHARLIER_INLINE T sum_error(T a, T b, T sum) {
    const T part = sum - a;
    return (a - (sum - part)) + (b - part);
}

struct Wide {
    double high, low;

    Wide() = default;
    constexpr Wide(double value) : high(value), low(0.0) {}  // NOLINT: constants convert
    /// The sum of a number and a much smaller one.
    Wide(double large, double small) : high(large + small), low(small - (high - large)) {}

    friend double value_of(const Wide& x) { return x.high; }
    friend Wide operator-(const Wide& a) { return {-a.high, -a.low}; }
    friend Wide operator+(const Wide& a, const Wide& b) {
        const double sum = a.high + b.high;
        return {sum, sum_error(a.high, b.high, sum) + (a.low + b.low)};
    }
    friend Wide operator-(const Wide& a, const Wide& b) { return a + -b; }
    friend Wide operator*(const Wide& a, const Wide& b) {
        const double product = a.high * b.high;
        return {product, math::product_error(a.high, b.high, product) + (a.high * b.low + a.low * b.high)};
    }
    friend Wide operator/(const Wide& a, const Wide& b) {
        const double ratio = a.high / b.high;
        return {ratio, (a - b * ratio).high / b.high};
    }
    Wide& operator+=(const Wide& b) { return *this = *this + b; }

    friend Wide exp(const Wide& x) {
        constexpr int halvings = 8, terms = 11;  // These leave a remainder below 1e-36.
        constexpr double largest = 700;
        if (!(std::abs(x.high) < largest)) return std::exp(x.high);
        const Wide log_two(0x1.62e42fefa39efp-1, 0x1.abc9e3b39803fp-56);
        const double twos = std::round(x.high / log_two.high);
        const Wide small = (x - log_two * twos) * (1.0 / (1 << halvings));
        Wide excess = 0.0;
        for (int n = terms; n > 0; --n) excess = (excess + 1.0) * small / n;
        for (int n = 0; n < halvings; ++n) excess = excess * (excess + 2.0);
        return (excess + 1.0) * std::ldexp(1.0, static_cast<int>(twos));
    }
    friend Wide log(const Wide& x) {
        const Wide guess = std::log(x.high);
        return guess + (x * exp(-guess) - 1.0);
    }
    friend Wide pow(const Wide& x, const Wide& y) {
        return x.high > 0 ? exp(log(x) * y) : std::pow(x.high, y.high);
    }
    friend Wide sqrt(const Wide& x) { return pow(x, 0.5); }

    /// Any other function has a double's digits.
    static Wide from_doubles(auto function, const Wide& a, const Wide& b, const Wide& c) {
        return function(a.high, b.high, c.high);
    }
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
