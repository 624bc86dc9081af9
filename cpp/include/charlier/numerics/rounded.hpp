// Vectors that carry a bound on their rounding error, as one of the numbers of operations.hpp.
#pragma once

#include <concepts>

#include "charlier/numerics/lanes.hpp"
#include "charlier/numerics/limits.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

struct Rounded {
    Lane value, error;

    Rounded() = default;
    /// An input or a constant, which may itself have been rounded.
    Rounded(std::convertible_to<double> auto constant)
        : Rounded(math::broadcast(static_cast<double>(constant)), Lane{}) {}
    /// A result, with the error that its operands bring. Its own rounding is added here.
    Rounded(Lane result, Lane inherited)
        : value(result), error(math::fma(epsilon, math::abs(result), inherited)) {}

    /// The slope of any other function is found by a difference over the error.
    static Rounded from_doubles(auto function, const Rounded& a, const Rounded& b, const Rounded& c) {
        const auto at = [&](Lane first) {
            return Lanes::from_doubles(function, first, b.value, c.value).value;
        };
        const Lane result = at(a.value);
        return {result, math::abs(at(a.value + 2.0 * a.error) - result)};
    }

    friend Rounded operator-(const Rounded& a) { return {-a.value, a.error}; }
    friend Rounded operator+(const Rounded& a, const Rounded& b) {
        return {a.value + b.value, a.error + b.error};
    }
    friend Rounded operator-(const Rounded& a, const Rounded& b) {
        return {a.value - b.value, a.error + b.error};
    }
    friend Rounded operator*(const Rounded& a, const Rounded& b) {
        return {a.value * b.value,
                math::fma(a.error, math::abs(b.value) + b.error, b.error * math::abs(a.value))};
    }
    friend Rounded operator/(const Rounded& a, const Rounded& b) {
        const Lane ratio = a.value / b.value;
        return {ratio,
                math::fma(b.error, math::abs(ratio), a.error) / math::max(math::abs(b.value) - b.error, 0.0)};
    }
    friend Rounded sqrt(const Rounded& a) {
        const Lane root = math::sqrt(a.value);
        return {root, a.error / root};
    }
    friend Rounded exp(const Rounded& a) {
        const Lane power = math::exp(a.value);
        return {power, math::select(a.error < 1.0, 2.0 * a.error * power, math::infinity)};
    }
    friend Rounded log(const Rounded& a) {
        return {math::log(a.value), a.error / math::max(a.value - a.error, 0.0)};
    }
    friend Rounded pow(const Rounded& a, const Rounded& b) { return exp(b * log(a)); }
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
