// Vectors as a number type, in which a formula can be interpreted or a printed one compiled.
#pragma once

#include <concepts>
#include <cstddef>

#include "charlier/numerics/operations.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// A `Lane` as one of the numbers of operations.hpp.
struct Lanes {
    Lane value;

    Lanes() = default;
    Lanes(std::convertible_to<double> auto constant)
        : value(math::broadcast(static_cast<double>(constant))) {}
#if CHARLIER_VECTORS
    Lanes(Lane each) : value(each) {}
#endif

    static Lanes from_doubles(auto function, Lanes a, Lanes b, Lanes c) {
        double x[lane_width], y[lane_width], z[lane_width];
        math::store(x, a.value), math::store(y, b.value), math::store(z, c.value);
        for (std::size_t i = 0; i < lane_width; ++i) x[i] = function(x[i], y[i], z[i]);
        return {math::load(x)};
    }

    CHARLIER_INLINE friend Lanes operator-(Lanes a) { return {-a.value}; }
    CHARLIER_INLINE friend Lanes operator+(Lanes a, Lanes b) { return {a.value + b.value}; }
    CHARLIER_INLINE friend Lanes operator-(Lanes a, Lanes b) { return {a.value - b.value}; }
    CHARLIER_INLINE friend Lanes operator*(Lanes a, Lanes b) { return {a.value * b.value}; }
    CHARLIER_INLINE friend Lanes operator/(Lanes a, Lanes b) { return {a.value / b.value}; }
    CHARLIER_INLINE friend Lanes fma(Lanes a, Lanes b, Lanes c) {
        return {math::fma(a.value, b.value, c.value)};
    }
    friend Lanes sqrt(Lanes a) { return {math::sqrt(a.value)}; }
    friend Lanes exp(Lanes a) { return {math::exp(a.value)}; }
    friend Lanes log(Lanes a) { return {math::log(a.value)}; }
    friend Lanes exprel(Lanes a) {
        return {math::select(a.value == 0.0, 1.0, math::expm1(a.value) / a.value)};
    }
    friend Lanes select(Lanes a, Lanes b, Lanes c) { return {math::select(a.value > 0.0, b.value, c.value)}; }
    friend Lanes pow(Lanes a, Lanes b) {
        const Lane power = math::select(b.value == 0.0, 1.0, math::exp(b.value * math::log(a.value)));
        if (!math::any(a.value < 0.0)) return {power};
        const auto of_doubles = [](double x, double y, double z) { return operate<Op::pow>(x, y, z); };
        return {math::select(a.value < 0.0, from_doubles(of_doubles, a, b, b).value, power)};
    }
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
