// A straight-line program from the code generator, and its interpreter.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <type_traits>
#include <vector>

#include "charlier/numerics/jet.hpp"

namespace charlier::model {

/// Mirrors charlier_codegen.program.Op.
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
};

/// Operands are register numbers; those that the operation does not use are 0.
struct Instruction {
    Op op;
    std::uint32_t a = 0, b = 0, c = 0;
};

/// The functions that formulas call, for `double` and `Jet`.
namespace scalar {

using std::atan, std::cos, std::erfc, std::exp, std::expm1, std::log, std::log1p, std::pow, std::sin,
    std::sqrt, std::tanh;

// Below this size the quotients below cancel, and this many terms of their series reach rounding.
inline constexpr double series_radius = 0.5;
inline constexpr int series_terms = 17;

/// (exp(x) - 1) / x.
template <class T>
T exprel(const T& x) {
    if (!(std::abs(value_of(x)) < series_radius)) return expm1(x) / x;
    T sum = 1.0;
    for (int n = series_terms; n >= 2; --n) sum = 1.0 + sum * x * (1.0 / n);
    return sum;
}

/// (exprel(x) - exprel(y)) / (x - y).
template <class T>
T exprel2(const T& x, const T& y) {
    if (std::abs(value_of(x)) < std::abs(value_of(y))) return exprel2(y, x);
    if (!(std::abs(value_of(x)) < series_radius)) {
        const T between = x < y ? exp(y) * exprel(x - y) : exp(x) * exprel(y - x);
        return (between - exprel(y)) / x;
    }
    T sum = 0.5, products = 1.0, power = 1.0;
    double weight = 0.5;
    for (int n = 1; n <= series_terms; ++n) {
        power = power * y;
        products = products * x + power;  // every product of n factors x or y
        weight /= n + 2;
        sum = sum + products * weight;
    }
    return sum;
}

template <class T>
T select(const T& test, const T& positive, const T& otherwise) {
    return test > 0.0 ? positive : otherwise;
}

template <class T>
T apply(Op op, const T& a, const T& b, const T& c) {
    switch (op) {
        case Op::add:
            return a + b;
        case Op::subtract:
            return a - b;
        case Op::multiply:
            return a * b;
        case Op::divide:
            return a / b;
        case Op::negate:
            return -a;
        case Op::sqrt:
            return sqrt(a);
        case Op::exp:
            return exp(a);
        case Op::log:
            return log(a);
        case Op::pow:
            return pow(a, b);
        case Op::expm1:
            return expm1(a);
        case Op::log1p:
            return log1p(a);
        case Op::sin:
            return sin(a);
        case Op::cos:
            return cos(a);
        case Op::tanh:
            return tanh(a);
        case Op::atan:
            return atan(a);
        case Op::erfc:
            return erfc(a);
        case Op::exprel:
            return exprel(a);
        case Op::exprel2:
            return exprel2(a, b);
        case Op::select:
            break;
    }
    return select(a, b, c);
}

}  // namespace scalar

/// Registers hold the inputs, then the constants, then the result of each instruction in turn.
/// A formula that was printed as a C++ function has `real` and `jet` in place of the three tables.
struct Formula {
    std::string_view name;
    std::size_t input_count = 0;
    std::size_t output_count = 0;
    std::span<const double> constants = {};
    std::span<const Instruction> code = {};
    std::span<const std::uint32_t> outputs = {};
    void (*real)(const double*, double*) = nullptr;
    void (*jet)(const Jet*, Jet*) = nullptr;

    /// A formula with no more registers than this is evaluated without allocating.
    static constexpr std::size_t stack_registers = 2048;

    constexpr std::size_t registers() const { return input_count + constants.size() + code.size(); }

    /// T is `double` or `Jet`.
    template <class T>
    void operator()(const T* in, T* out) const {
        if (real != nullptr) {
            if constexpr (std::is_same_v<T, Jet>)
                return jet(in, out);
            else
                return real(in, out);
        }
        if (registers() <= stack_registers) {
            T scratch[stack_registers];
            return interpret(in, out, scratch);
        }
        std::vector<T> scratch(registers());
        interpret(in, out, scratch.data());
    }

    /// Runs the tables in `scratch`, which has room for `registers()`.
    template <class T>
    void interpret(const T* in, T* out, T* scratch) const {
        T* next = scratch;
        for (std::size_t i = 0; i < input_count; ++i) *next++ = in[i];
        for (const double constant : constants) *next++ = constant;
        for (const Instruction& step : code) {
            const T &a = scratch[step.a], &b = scratch[step.b];
            *next++ = step.op == Op::multiply ? a * b
                      : step.op == Op::add    ? a + b
                                              : scalar::apply(step.op, a, b, scratch[step.c]);
        }
        for (const std::uint32_t output : outputs) *out++ = scratch[output];
    }
};

}  // namespace charlier::model
