// A number with its derivatives along several directions: exact Jacobians for the smile fitters, and exact
// Hessians when it is nested.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

template <std::size_t Directions, class Scalar = double>
struct Dual {
    std::array<Scalar, Directions> slope;
    Scalar value;

    // Left uninitialised, like a double: polynomials hold long arrays of these and fill only a part.
    Dual() = default;
    Dual(double constant) : slope{}, value(constant) {}

    friend Dual operator+(const Dual& x, const Dual& y) {
        return make(x.value + y.value, [&](std::size_t i) { return x.slope[i] + y.slope[i]; });
    }
    friend Dual operator-(const Dual& x, const Dual& y) {
        return make(x.value - y.value, [&](std::size_t i) { return x.slope[i] - y.slope[i]; });
    }
    friend Dual operator*(const Dual& x, const Dual& y) {
        return make(x.value * y.value,
                    [&](std::size_t i) { return y.value * x.slope[i] + x.value * y.slope[i]; });
    }
    friend Dual operator*(double factor, const Dual& x) {
        return make(factor * x.value, [&](std::size_t i) { return factor * x.slope[i]; });
    }
    friend Dual operator/(const Dual& x, const Dual& y) {
        const Scalar inverse = 1.0 / y.value;
        const Scalar ratio = x.value * inverse;
        return make(ratio, [&](std::size_t i) { return inverse * (x.slope[i] - ratio * y.slope[i]); });
    }
    Dual& operator+=(const Dual& y) { return *this = *this + y; }

    friend Dual exp(const Dual& x) {
        using std::exp;
        const Scalar exponential = exp(x.value);
        return make(exponential, [&](std::size_t i) { return exponential * x.slope[i]; });
    }
    friend Dual sqrt(const Dual& x) {
        using std::sqrt;
        const Scalar root = sqrt(x.value);
        const Scalar derivative = 0.5 / root;
        return make(root, [&](std::size_t i) { return derivative * x.slope[i]; });
    }

  private:
    template <class Slope>
    static Dual make(const Scalar& new_value, Slope slope_along) {
        Dual result;
        for (std::size_t i = 0; i < Directions; ++i) result.slope[i] = slope_along(i);
        result.value = new_value;
        return result;
    }
};

// The number without its derivatives.
inline double plain(double x) { return x; }

template <std::size_t Directions, class Scalar>
double plain(const Dual<Directions, Scalar>& x) {
    return plain(x.value);
}

}  // namespace charlier::numerics::inline CHARLIER_ISA
