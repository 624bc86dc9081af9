// A straight-line program from the code generator, and its interpreter.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <string_view>
#include <type_traits>

#include "charlier/numerics/operations.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::model {

/// Operands are register numbers; those that the operation does not use are 0.
struct Instruction {
    Op op;
    std::uint32_t a = 0, b = 0, c = 0;
};

/// A function of time and a level that is data and not arithmetic, such as a surface's local volatility.
struct Lookup {
    virtual ~Lookup() = default;
    virtual void operator()(std::size_t count, const double* time, const double* level,
                            double* out) const = 0;
    /// Whether it has no jump or kink strictly between two times.
    virtual bool is_smooth(double from, double to) const = 0;
};

/// Reads the formula's `lookup` at the time `a` and the level `b`. Only grids and simulation can run it.
inline constexpr Op look_up{~std::uint32_t{0}};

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
    const Lookup* lookup = nullptr;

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
        WorkVector<T> scratch(registers());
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
            // Most steps are one of these two, which a processor predicts better than a jump table.
            *next++ = step.op == Op::multiply ? operate<Op::multiply>(a, b, b)
                      : step.op == Op::add    ? operate<Op::add>(a, b, b)
                      : step.op == look_up    ? looked_up(a, b)
                                              : operate(step.op, a, b, scratch[step.c]);
        }
        for (const std::uint32_t output : outputs) *out++ = scratch[output];
    }

    template <class T>
    T looked_up([[maybe_unused]] const T& time, [[maybe_unused]] const T& level) const {
        double value = std::numeric_limits<double>::quiet_NaN();
        if constexpr (std::is_same_v<T, double>) {
            (*lookup)(1, &time, &level, &value);
        } else if constexpr (requires { time.resolved; }) {  // an enclosure, which needs only the breaks
            (*lookup)(1, &time.centre, &level.centre, &value);
            return {value, 0.0, value / 2, time.resolved && lookup->is_smooth(time.low(), time.high())};
        }
        return value;
    }
};

}  // namespace charlier::model
