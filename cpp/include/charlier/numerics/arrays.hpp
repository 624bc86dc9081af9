// Loops over arrays a vector at a time, and what the elements of one vector come to.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/numerics/special_functions.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// Calls `visit(i, load)` for each vector of `size` values; `load(array)` reads it, spare lanes repeating its
/// first.
template <class Visit>
CHARLIER_INLINE void for_each_vector(std::size_t size, Visit&& visit) {
    std::size_t i = 0;
    for (; i + lane_width <= size; i += lane_width)
        visit(i, [i](const double* from) { return math::load(from + i); });
    if (i < size)
        visit(i, [=](const double* from) { return math::load_partial(from + i, size - i, from[i]); });
}

/// out[i] = function(in[i]), a vector at a time. Spare lanes repeat the first input.
template <class Function>
CHARLIER_INLINE void map_lanes(std::span<const double> in, double* out, Function&& function) {
    std::size_t i = 0;
    for (; i + lane_width <= in.size(); i += lane_width) math::store(out + i, function(math::load(&in[i])));
    if (i < in.size()) {
        math::store_partial(out + i, function(math::load_partial(&in[i], in.size() - i, in[0])),
                            in.size() - i);
    }
}

/// Whether every value is finite and no error is above `allowed`.
inline bool all_within(const double* value, const double* error, std::size_t size, double allowed) {
    Lane worst{}, sum{};
    for_each_vector(size, [&](std::size_t, auto load) {
        worst = math::max(worst, load(error));
        sum += load(value) + load(error);
    });
    // The difference is NaN if a value or an error is not finite.
    return math::all(worst + (sum - sum) <= allowed);
}

/// Lane n.
inline double element(Lane x, std::size_t n) {
    double values[lane_width];
    math::store(values, x);
    return values[n];
}

/// The largest lane, or infinity if one is NaN.
inline double largest(Lane x) {
    double values[lane_width], result = 0.0;
    math::store(values, math::select(x == x, x, math::infinity));
    for (const double value : values) result = value > result ? value : result;
    return result;
}

/// The sum of a lane's elements.
inline double total(Lane x) {
    double values[lane_width], sum = 0.0;
    math::store(values, x);
    for (const double value : values) sum += value;
    return sum;
}

/// Whether every value is finite, and strictly between two bounds.
inline bool all_between(const double* values, std::size_t size, double lower, double upper) {
    Lane least = math::broadcast(upper), most = math::broadcast(lower), poison{};
    for_each_vector(size, [&](std::size_t, auto load) {
        const Lane x = load(values);
        least = math::min(least, x), most = math::max(most, x);
        poison += x - x;  // NaN from here on if x is NaN or infinite
    });
    return math::all(least + poison > lower && most < upper);
}

inline bool all_positive(const double* values, std::size_t size) {
    return all_between(values, size, 0.0, math::infinity);
}

/// first, first + step, first + 2 step, ...
template <math::Real T = Lane>
T ramp(double first, double step) {
    constexpr double indices[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return first + step * math::load<T>(indices);
}

}  // namespace charlier::numerics::inline CHARLIER_ISA
