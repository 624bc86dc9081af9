// A number with its first and second derivative along one direction. Code written for both `double` and `Jet`
// gives Greeks that are exact derivatives of its prices. Comparisons look at the value alone.
#pragma once

#include <cmath>
#include <compare>
#include <numbers>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

struct Jet {
    double value, first, second;

    Jet() = default;
    constexpr Jet(double constant, double slope = 0.0, double curvature = 0.0)  // NOLINT: constants convert
        : value(constant), first(slope), second(curvature) {}

    friend constexpr Jet operator-(const Jet& a) { return {-a.value, -a.first, -a.second}; }
    friend constexpr Jet operator+(const Jet& a, const Jet& b) {
        return {a.value + b.value, a.first + b.first, a.second + b.second};
    }
    friend constexpr Jet operator-(const Jet& a, const Jet& b) {
        return {a.value - b.value, a.first - b.first, a.second - b.second};
    }
    friend constexpr Jet operator*(const Jet& a, const Jet& b) {
        return {a.value * b.value, a.first * b.value + a.value * b.first,
                a.second * b.value + 2.0 * a.first * b.first + a.value * b.second};
    }
    friend constexpr Jet operator*(const Jet& a, double b) {
        return {a.value * b, a.first * b, a.second * b};
    }
    friend constexpr Jet operator*(double a, const Jet& b) { return b * a; }
    friend constexpr Jet operator/(const Jet& a, const Jet& b) {
        const double ratio = a.value / b.value;
        const double slope = (a.first - ratio * b.first) / b.value;
        return {ratio, slope, (a.second - 2.0 * slope * b.first - ratio * b.second) / b.value};
    }
    constexpr Jet& operator+=(const Jet& b) { return *this = *this + b; }
    constexpr Jet& operator-=(const Jet& b) { return *this = *this - b; }
    constexpr Jet& operator*=(const Jet& b) { return *this = *this * b; }
    constexpr Jet& operator/=(const Jet& b) { return *this = *this / b; }

    friend constexpr bool operator==(const Jet& a, const Jet& b) { return a.value == b.value; }
    friend constexpr std::partial_ordering operator<=>(const Jet& a, const Jet& b) {
        return a.value <=> b.value;
    }

    /// f(*this), given f and its first two derivatives at the value. A constant stays one where f is
    /// singular.
    constexpr Jet chain(double f, double slope, double curvature) const {
        if (first == 0.0 && second == 0.0) return f;
        return {f, slope * first, slope * second + curvature * first * first};
    }

    // These are found by argument-dependent lookup: write `using std::exp;` and then `exp(x)`.
    friend Jet abs(const Jet& x) { return x.value < 0.0 ? -x : x; }
    friend Jet sqrt(const Jet& x) {
        const double root = std::sqrt(x.value);
        return x.chain(root, 0.5 / root, -0.25 / (root * x.value));
    }
    friend Jet exp(const Jet& x) {
        const double e = std::exp(x.value);
        return x.chain(e, e, e);
    }
    friend Jet expm1(const Jet& x) {
        const double e = std::exp(x.value);
        return x.chain(std::expm1(x.value), e, e);
    }
    friend Jet log(const Jet& x) {
        const double inverse = 1.0 / x.value;
        return x.chain(std::log(x.value), inverse, -inverse * inverse);
    }
    friend Jet log1p(const Jet& x) {
        const double inverse = 1.0 / (1.0 + x.value);
        return x.chain(std::log1p(x.value), inverse, -inverse * inverse);
    }
    friend Jet pow(const Jet& x, const Jet& y) {
        const double power = std::pow(x.value, y.value);
        if (y.first == 0.0 && y.second == 0.0) {
            return x.chain(power, y.value * std::pow(x.value, y.value - 1.0),
                           y.value * (y.value - 1.0) * std::pow(x.value, y.value - 2.0));
        }
        return power == 0.0 ? Jet(0.0) : (y * log(x)).chain(power, power, power);
    }
    friend Jet sin(const Jet& x) { return x.chain(std::sin(x.value), std::cos(x.value), -std::sin(x.value)); }
    friend Jet cos(const Jet& x) {
        return x.chain(std::cos(x.value), -std::sin(x.value), -std::cos(x.value));
    }
    friend Jet tanh(const Jet& x) {
        const double t = std::tanh(x.value);
        return x.chain(t, 1.0 - t * t, -2.0 * t * (1.0 - t * t));
    }
    friend Jet atan(const Jet& x) {
        const double slope = 1.0 / (1.0 + x.value * x.value);
        return x.chain(std::atan(x.value), slope, -2.0 * x.value * slope * slope);
    }
    friend Jet erfc(const Jet& x) {
        const double slope = -2.0 * std::numbers::inv_sqrtpi * std::exp(-x.value * x.value);
        return x.chain(std::erfc(x.value), slope, -2.0 * x.value * slope);
    }
};

constexpr double value_of(double x) { return x; }
constexpr double value_of(const Jet& x) { return x.value; }

}  // namespace charlier::numerics
