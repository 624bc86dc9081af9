// The operations that a formula is made of, and the one definition of what each does.
//
// The four interpreters differ only in the numbers that they hold: doubles or jets, lanes, complex lanes, and
// power series. Each kind of number has arithmetic, sqrt, exp, log and pow. For any other function it either
// has its own version, or says with `from_doubles` how to make do with the one for doubles.
//
// A power follows the C library. A negative base has one at a whole exponent, and gives NaN at any other;
// only a complex number goes on to the principal branch there.
#pragma once

#include <cmath>
#include <concepts>
#include <cstdint>

#include "charlier/numerics/gamma.hpp"
#include "charlier/numerics/jet.hpp"

namespace charlier::numerics {

/// Mirrors charlier_codegen.program.instructions.Op.
enum class Op : std::uint32_t {
    add,
    subtract,
    multiply,
    divide,
    negate,
    sqrt,
    exp,
    log,
    pow,
    expm1,
    log1p,
    sin,
    cos,
    tanh,
    atan,
    erfc,
    exprel,
    exprel2,
    select,
    gamma_function,
    polygamma,  ///< of the first operand; the second is the order, and order -1 is log gamma
};

inline constexpr Op last_operation = Op::polygamma;

constexpr int operand_count(Op op) {
    if (op == Op::select) return 3;
    return op <= Op::divide || op == Op::pow || op == Op::exprel2 || op >= Op::polygamma ? 2 : 1;
}

/// The functions for `double` and `Jet`, which a printed formula calls by name.
namespace scalar {

using std::atan, std::cos, std::erfc, std::exp, std::expm1, std::log, std::log1p, std::pow, std::sin,
    std::sqrt, std::tanh;

template <class T>
concept Scalar = std::same_as<T, double> || std::same_as<T, Jet>;

// Below this size the quotients below cancel, and this many terms of their series reach rounding.
inline constexpr double series_radius = 0.5;
inline constexpr int series_terms = 17;

/// (exp(x) - 1) / x.
template <Scalar T>
T exprel(const T& x) {
    if (!(std::abs(value_of(x)) < series_radius)) return expm1(x) / x;
    T sum = 1.0;
    for (int n = series_terms; n >= 2; --n) sum = 1.0 + sum * x * (1.0 / n);
    return sum;
}

/// The divided difference of exp at 0 and two points, summed as a series. Both must be within its radius.
template <class T>
T exprel2_series(const T& x, const T& y, const T& one) {
    T sum = 0.5 * one, products = one, power = one;
    double weight = 0.5;
    for (int n = 1; n <= series_terms; ++n) {
        power = power * y;
        products = products * x + power;  // every product of n factors x or y
        weight /= n + 2;
        sum = sum + weight * products;
    }
    return sum;
}

/// (exprel(x) - exprel(y)) / (x - y).
template <Scalar T>
T exprel2(const T& x, const T& y) {
    if (std::abs(value_of(x)) < std::abs(value_of(y))) return exprel2(y, x);
    if (!(std::abs(value_of(x)) < series_radius)) {
        const T between = x < y ? exp(y) * exprel(x - y) : exp(x) * exprel(y - x);
        return (between - exprel(y)) / x;
    }
    return exprel2_series(x, y, T(1.0));
}

template <Scalar T>
T polygamma(const T& x, const T& order) {
    const auto at = [&, n = static_cast<int>(value_of(order))](int more) {
        return polygamma_of(value_of(x), n + more, value_of(x), 1.0);
    };
    if constexpr (std::same_as<T, Jet>) {
        return x.chain(at(0), at(1), at(2));
    } else {
        return at(0);
    }
}

/// The C library has a `gamma` too, which is the logarithm.
template <Scalar T>
T gamma_function(const T& x) {
    const double value = std::tgamma(value_of(x));
    if constexpr (std::same_as<T, Jet>) {
        const double slope = polygamma(x.value, 0.0);
        return x.chain(value, value * slope, value * (slope * slope + polygamma(x.value, 1.0)));
    } else {
        return value;
    }
}

template <Scalar T>
T select(const T& test, const T& positive, const T& otherwise) {
    return test > 0.0 ? positive : otherwise;
}

}  // namespace scalar

/// The result of one operation. It ignores the operands that it does not need.
template <Op op, class T>
T operate(const T& a, const T& b, const T& c) {
    using scalar::atan, scalar::cos, scalar::erfc, scalar::exp, scalar::expm1, scalar::exprel,
        scalar::exprel2, scalar::gamma_function, scalar::log, scalar::log1p, scalar::polygamma, scalar::pow,
        scalar::select, scalar::sin, scalar::sqrt, scalar::tanh;
    // clang-format off
    if constexpr (op == Op::add) return a + b;
    else if constexpr (op == Op::subtract) return a - b;
    else if constexpr (op == Op::multiply) return a * b;
    else if constexpr (op == Op::divide) return a / b;
    else if constexpr (op == Op::negate) return -a;
    else if constexpr (op == Op::sqrt) return sqrt(a);
    else if constexpr (op == Op::exp) return exp(a);
    else if constexpr (op == Op::log) return log(a);
    else if constexpr (op == Op::pow) return pow(a, b);
    else if constexpr (op == Op::expm1 && requires { expm1(a); }) return expm1(a);
    else if constexpr (op == Op::log1p && requires { log1p(a); }) return log1p(a);
    else if constexpr (op == Op::sin && requires { sin(a); }) return sin(a);
    else if constexpr (op == Op::cos && requires { cos(a); }) return cos(a);
    else if constexpr (op == Op::tanh && requires { tanh(a); }) return tanh(a);
    else if constexpr (op == Op::atan && requires { atan(a); }) return atan(a);
    else if constexpr (op == Op::erfc && requires { erfc(a); }) return erfc(a);
    else if constexpr (op == Op::exprel && requires { exprel(a); }) return exprel(a);
    else if constexpr (op == Op::exprel2 && requires { exprel2(a, b); }) return exprel2(a, b);
    else if constexpr (op == Op::select && requires { select(a, b, c); }) return select(a, b, c);
    else if constexpr (op == Op::gamma_function && requires { gamma_function(a); }) return gamma_function(a);
    else if constexpr (op == Op::polygamma && requires { polygamma(a, b); }) return polygamma(a, b);
    else return T::from_doubles([](double x, double y, double z) { return operate<op>(x, y, z); }, a, b, c);
    // clang-format on
}

template <Op op, class T>
T operate(const T& a) {
    return operate<op>(a, a, a);
}

/// Calls the template `use` with the operation as a constant, so that a loop inside it tests the operation
/// once.
template <Op first = Op::add, class Use>
CHARLIER_INLINE void with_operation(Op op, const Use& use) {
    if (first == last_operation || op == first) return use.template operator()<first>();
    if constexpr (first != last_operation) with_operation<Op{static_cast<std::uint32_t>(first) + 1}>(op, use);
}

template <class T>
T operate(Op op, const T& a, const T& b, const T& c) {
    T result{};
    with_operation(op, [&]<Op known>() { result = operate<known>(a, b, c); });
    return result;
}

}  // namespace charlier::numerics
