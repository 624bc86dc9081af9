// Numbers that carry their derivatives. Code written for `double` and for these gives Greeks, Jacobians and
// Hessians that are exact derivatives of its results. Comparisons look at the value alone.
#pragma once

#include <array>
#include <cmath>
#include <compare>
#include <cstddef>
#include <numbers>
#include <type_traits>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// First derivatives along several directions.
template <class Scalar, std::size_t Directions>
struct Gradient : std::array<Scalar, Directions> {
    template <class Along>
    static Gradient of(Along along) {
        Gradient result;
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < Directions; ++i) result[i] = along(i);
        return result;
    }
    friend Gradient operator+(const Gradient& a, const Gradient& b) {
        return of([&](std::size_t i) { return a[i] + b[i]; });
    }
    friend Gradient operator-(const Gradient& a, const Gradient& b) {
        return of([&](std::size_t i) { return a[i] - b[i]; });
    }
    friend Gradient operator*(const auto& factor, const Gradient& a) {
        return of([&](std::size_t i) { return factor * a[i]; });
    }
};

/// A value with its first derivatives and, if `Curved`, with the second along its one direction.
template <class Scalar, class Slope, bool Curved>
struct BasicJet {
    struct Absent {};

    Scalar value;
    Slope first;
    [[no_unique_address]] std::conditional_t<Curved, Scalar, Absent> second;

    BasicJet() = default;  // Uninitialised, like a double: polynomials hold long arrays and fill only a part.
    constexpr BasicJet(double constant) : value(constant), first{}, second{} {}  // NOLINT: constants convert
    constexpr BasicJet(const Scalar& at, const Slope& slope, decltype(second) curvature = {})
        : value(at), first(slope), second(curvature) {}

    friend constexpr BasicJet operator-(const BasicJet& a) { return -1.0 * a; }
    friend constexpr BasicJet operator+(const BasicJet& a, const BasicJet& b) {
        BasicJet sum{a.value + b.value, a.first + b.first};
        if constexpr (Curved) sum.second = a.second + b.second;
        return sum;
    }
    friend constexpr BasicJet operator-(const BasicJet& a, const BasicJet& b) {
        BasicJet difference{a.value - b.value, a.first - b.first};
        if constexpr (Curved) difference.second = a.second - b.second;
        return difference;
    }
    friend constexpr BasicJet operator*(const BasicJet& a, const BasicJet& b) {
        BasicJet product{a.value * b.value, b.value * a.first + a.value * b.first};
        if constexpr (Curved)
            product.second = a.second * b.value + 2.0 * a.first * b.first + a.value * b.second;
        return product;
    }
    friend constexpr BasicJet operator*(double a, const BasicJet& b) {
        BasicJet product{a * b.value, a * b.first};
        if constexpr (Curved) product.second = a * b.second;
        return product;
    }
    friend constexpr BasicJet operator*(const BasicJet& a, double b) { return b * a; }
    friend constexpr BasicJet operator/(const BasicJet& a, const BasicJet& b) {
        if constexpr (Curved) {  // Its value has the bits of a price in doubles, where a fit's need not.
            const double ratio = a.value / b.value, slope = (a.first - ratio * b.first) / b.value;
            return {ratio, slope, (a.second - 2.0 * slope * b.first - ratio * b.second) / b.value};
        } else {
            const Scalar inverse = 1.0 / b.value, ratio = a.value * inverse;
            return {ratio, inverse * (a.first - ratio * b.first)};
        }
    }
    constexpr BasicJet& operator+=(const BasicJet& b) { return *this = *this + b; }
    constexpr BasicJet& operator-=(const BasicJet& b) { return *this = *this - b; }
    constexpr BasicJet& operator*=(const BasicJet& b) { return *this = *this * b; }

    friend constexpr bool operator==(const BasicJet& a, const BasicJet& b) { return a.value == b.value; }
    friend constexpr std::partial_ordering operator<=>(const BasicJet& a, const BasicJet& b) {
        return a.value <=> b.value;
    }

    /// f(*this), given f and its first two derivatives at the value.
    constexpr BasicJet chain(const Scalar& f, const Scalar& slope, const Scalar& curvature) const {
        if constexpr (Curved) {
            if (first == 0.0 && second == 0.0) return f;  // A constant stays one where f is singular.
            return {f, slope * first, slope * second + curvature * first * first};
        } else {
            return {f, slope * first};
        }
    }
};

/// For Greeks: two derivatives along one direction.
using Jet = BasicJet<double, double, true>;

/// For fits: one derivative along each of several directions. Nested, it gives a Hessian.
template <std::size_t Directions, class Scalar = double>
using Dual = BasicJet<Scalar, Gradient<Scalar, Directions>, false>;

template <class T>
concept AnyJet = requires(T x) { x.chain(x.value, x.value, x.value); };

/// A number without its derivatives.
constexpr double value_of(double x) { return x; }
constexpr double value_of(const AnyJet auto& x) { return value_of(x.value); }

// Argument-dependent lookup finds the functions below: write `using std::exp;` and then `exp(x)`.

template <AnyJet J>
J sqrt(const J& x) {
    using std::sqrt;
    const auto root = sqrt(x.value);
    return x.chain(root, 0.5 / root, -0.25 / (root * x.value));
}
template <AnyJet J>
J exp(const J& x) {
    using std::exp;
    const auto e = exp(x.value);
    return x.chain(e, e, e);
}
inline Jet abs(const Jet& x) { return x.value < 0.0 ? -x : x; }
inline Jet expm1(const Jet& x) {
    const double e = std::exp(x.value);
    return x.chain(std::expm1(x.value), e, e);
}
inline Jet log(const Jet& x) {
    const double inverse = 1.0 / x.value;
    return x.chain(std::log(x.value), inverse, -inverse * inverse);
}
inline Jet log1p(const Jet& x) {
    const double inverse = 1.0 / (1.0 + x.value);
    return x.chain(std::log1p(x.value), inverse, -inverse * inverse);
}
/// A negative base has a power only at whole exponents, and so no derivative in the exponent.
inline Jet pow(const Jet& x, const Jet& y) {
    const double power = std::pow(x.value, y.value);
    if (y.first == 0.0 && y.second == 0.0) {
        return x.chain(power, y.value * std::pow(x.value, y.value - 1.0),
                       y.value * (y.value - 1.0) * std::pow(x.value, y.value - 2.0));
    }
    return power == 0.0 ? Jet(0.0) : (y * log(x)).chain(power, power, power);
}
inline Jet sin(const Jet& x) { return x.chain(std::sin(x.value), std::cos(x.value), -std::sin(x.value)); }
inline Jet cos(const Jet& x) { return x.chain(std::cos(x.value), -std::sin(x.value), -std::cos(x.value)); }
inline Jet tanh(const Jet& x) {
    const double t = std::tanh(x.value);
    return x.chain(t, 1.0 - t * t, -2.0 * t * (1.0 - t * t));
}
inline Jet atan(const Jet& x) {
    const double slope = 1.0 / (1.0 + x.value * x.value);
    return x.chain(std::atan(x.value), slope, -2.0 * x.value * slope * slope);
}
inline Jet erfc(const Jet& x) {
    const double slope = -2.0 * std::numbers::inv_sqrtpi * std::exp(-x.value * x.value);
    return x.chain(std::erfc(x.value), slope, -2.0 * x.value * slope);
}

}  // namespace charlier::numerics
