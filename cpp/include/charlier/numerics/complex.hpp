// Complex arithmetic on vector lanes, with principal branches.
//
// Squared moduli are formed without scaling, so an argument must be zero or of a size from 1e-150 to 1e150.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/operations.hpp"

namespace charlier::numerics::inline CHARLIER_ISA::complex {

struct Complex {
    Lane re{}, im{};

    /// The code generator refuses a complex argument to a function that is missing here.
    static Complex from_doubles(auto&&...) { return {math::broadcast(math::not_a_number), Lane{}}; }
};

CHARLIER_INLINE Complex constant(double re, double im = 0.0) {
    return {math::broadcast(re), math::broadcast(im)};
}

CHARLIER_INLINE Complex operator-(Complex z) { return {-z.re, -z.im}; }
CHARLIER_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
CHARLIER_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
CHARLIER_INLINE Complex operator+(double a, Complex b) { return {a + b.re, b.im}; }
CHARLIER_INLINE Complex operator-(double a, Complex b) { return {a - b.re, -b.im}; }

template <math::Real T>
CHARLIER_INLINE Complex operator*(T a, Complex b) {
    return {a * b.re, a * b.im};
}

CHARLIER_INLINE Complex operator*(Complex a, Complex b) {
    return {math::fma(a.re, b.re, -(a.im * b.im)), math::fma(a.re, b.im, a.im * b.re)};
}

/// a * b + c.
CHARLIER_INLINE Complex fma(Complex a, Complex b, Complex c) {
    return {math::fma(a.re, b.re, math::fma(-a.im, b.im, c.re)),
            math::fma(a.re, b.im, math::fma(a.im, b.re, c.im))};
}

template <math::Real T>
CHARLIER_INLINE Complex fma(T a, Complex b, Complex c) {
    return {math::fma(a, b.re, c.re), math::fma(a, b.im, c.im)};
}

/// The squared modulus.
CHARLIER_INLINE Lane norm(Complex z) { return math::fma(z.re, z.re, z.im * z.im); }

/// Between the modulus and 1.42 times it, and safe from underflow.
CHARLIER_INLINE Lane size(Complex z) { return math::abs(z.re) + math::abs(z.im); }

CHARLIER_INLINE Complex reciprocal(Complex z) {
    const Lane scale = 1.0 / norm(z);
    return {z.re * scale, -z.im * scale};
}

CHARLIER_INLINE Complex select(Mask mask, Complex yes, Complex no) {
    return {math::select(mask, yes.re, no.re), math::select(mask, yes.im, no.im)};
}

/// exp(i angle).
inline Complex turn(Lane angle) {
    Complex z;
    math::sincos(angle, z.im, z.re);
    return z;
}

inline Complex exp(Complex z) {
    const Lane modulus = math::exp(z.re);
    // The angle of a number that has underflowed may be huge, which is slow to reduce, or infinite.
    return modulus * turn(math::select(modulus == 0.0, 0.0, z.im));
}

inline Complex expm1(Complex z) {
    const Lane growth = math::expm1(z.re), twice_modulus = 2.0 * (growth + 1.0);
    const Complex half = turn(math::select(twice_modulus == 0.0, 0.0, 0.5 * z.im));
    const Lane scaled_sine = twice_modulus * half.im;
    return {math::fma(-scaled_sine, half.im, growth), scaled_sine * half.re};
}

inline Complex log(Complex z) { return {0.5 * math::log(norm(z)), math::atan2(z.im, z.re)}; }

inline Complex log1p(Complex z) {
    const Complex sum = 1.0 + z;
    const Lane square = norm(sum), excess = math::fma(z.re, 2.0 + z.re, z.im * z.im);
    // Near 1, `square` has lost the digits that `excess` keeps, and log(1 + x) = x restores them.
    const Lane lost = math::select(math::abs(excess) < 0.5, (excess - (square - 1.0)) / square, 0.0);
    return {0.5 * (math::log(square) + lost), math::atan2(sum.im, sum.re)};
}

inline Complex sqrt(Complex z) {
    const Lane large = math::sqrt(0.5 * (math::sqrt(norm(z)) + math::abs(z.re)));
    const Lane small = math::select(large == 0.0, 0.0, 0.5 * math::abs(z.im) / large);
    const Mask right = z.re >= 0.0;
    return {math::select(right, large, small), math::copysign(math::select(right, small, large), z.im)};
}

CHARLIER_INLINE Complex operator/(Complex a, Complex b) { return a * reciprocal(b); }
CHARLIER_INLINE Complex times_i(Complex z) { return {-z.im, z.re}; }

inline Complex pow(Complex a, Complex b) { return select(size(b) == 0.0, constant(1.0), exp(b * log(a))); }
inline Complex sin(Complex z) { return -0.5 * times_i(expm1(times_i(z)) - expm1(-times_i(z))); }
inline Complex cos(Complex z) { return 0.5 * (exp(times_i(z)) + exp(-times_i(z))); }
inline Complex atan(Complex z) { return -0.5 * times_i(log1p(times_i(z)) - log1p(-times_i(z))); }
inline Complex exprel(Complex z) { return select(norm(z) == 0.0, constant(1.0), expm1(z) / z); }

/// A formula's test is real.
inline Complex select(Complex test, Complex positive, Complex otherwise) {
    return select(test.re > 0.0, positive, otherwise);
}

/// As for real numbers, in operations.hpp.
CHARLIER_OUTLINE inline Complex exprel2(Complex first, Complex second) {
    const Mask in_order = norm(first) >= norm(second);
    const Complex x = select(in_order, first, second), y = select(in_order, second, first);
    const Mask small = norm(x) < scalar::series_radius * scalar::series_radius;
    Complex result;
    if (!math::all(small)) {
        const Complex ratio = exprel(y), between = (1.0 + y * ratio) * exprel(x - y);
        result = (between - ratio) / x;
    }
    if (!math::any(small)) return result;
    return select(small, scalar::exprel2_series(x, y, constant(1.0)), result);
}

inline Complex polygamma(Complex z, Complex order) {
    double real[lane_width], orders[lane_width];
    math::store(real, z.re), math::store(orders, order.re);
    return polygamma_of(z, static_cast<int>(orders[0]), *std::min_element(real, real + lane_width),
                        constant(1.0));
}
inline Complex gamma_function(Complex z) { return exp(polygamma(z, constant(-1.0))); }

inline Complex tanh(Complex z) {
    const Lane sign = math::copysign(1.0, z.re);
    const Complex decay = expm1(-2.0 * sign * z);
    return -sign * decay / (2.0 + decay);
}

/// Transforms are evaluated this many points at a time on every instruction set: three of the widest lanes,
/// and the nodes of one Gauss-Legendre panel.
inline constexpr std::size_t block_size = 24;

struct alignas(64) Block {
    double re[block_size], im[block_size];

    /// The lane that starts at point `i`.
    Complex operator[](std::size_t i) const { return {math::load(re + i), math::load(im + i)}; }

    void set(std::size_t i, Complex z) {
        math::store(re + i, z.re);
        math::store(im + i, z.im);
    }

    /// Sets the lane that starts at each point i to `function(i)`.
    template <class Function>
    CHARLIER_INLINE void fill(Function function) {
        for (std::size_t i = 0; i < block_size; i += lane_width) set(i, function(i));
    }

    /// The same, unrolled, for a function of a few operations.
    template <class Function>
    CHARLIER_INLINE void assign(const Function& function) {
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < block_size; i += lane_width) set(i, function(i));
    }
};

/// Of point i. Its square may underflow, and only then is the library's slow function needed.
inline double modulus(const Block& block, std::size_t i) {
    const double square = block.re[i] * block.re[i] + block.im[i] * block.im[i];
    return std::isnormal(square) ? std::sqrt(square) : std::hypot(block.re[i], block.im[i]);
}

/// A running sum over a block that stays in registers, so that its lanes' chains of additions overlap.
struct BlockSum {
    Complex lanes[block_size / lane_width];

    Complex operator()(std::size_t i) const { return lanes[i / lane_width]; }

    /// Sets the lane that starts at each point i to `function(i, that lane)`.
    template <class Function>
    CHARLIER_INLINE void update(Function function) {
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < block_size; i += lane_width)
            lanes[i / lane_width] = function(i, lanes[i / lane_width]);
    }
};

}  // namespace charlier::numerics::inline CHARLIER_ISA::complex
