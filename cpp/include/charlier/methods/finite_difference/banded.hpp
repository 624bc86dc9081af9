// One implicit step along an axis, for one grid line or as many as a vector has lanes.
#pragma once

#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/axis.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// The factors L D U of 1 - step * A, where A = drift d/dx + variance / 2 d2/dx2 - killing is the generator.
template <math::Real T = Lane>
class ImplicitStep {
  public:
    /// The coefficients of node i are the lanes at i * stride. `killing` may be null.
    void factorise(const Axis& axis, T step, const double* drift, const double* variance, std::size_t stride,
                   const double* killing = nullptr) {
        size_ = axis.size();
        rows_.resize(size_ + 2 * radius);
        Row* row = rows_.data() + radius;
        T sums[radius]{};
        for (std::size_t i = 0; i < size_; ++i, ++row) {
            const T b = -step * math::load<T>(drift + i * stride),
                    a = -step * math::load<T>(variance + i * stride);
            T entry[band];
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < band; ++k)
                entry[k] = math::fma(a, axis.second[i][k], b * axis.first[i][k]);
            // Each row of the matrix sums to one, and the killing. Taking the pivot from what is left of that
            // sum, and not by subtraction, conserves probability however stiff the row (Grassmann, Taksar and
            // Heyman).
            T sum = math::broadcast<T>(1.0);
            if (killing != nullptr) {
                const T rate = math::load<T>(killing + i * stride);
                sum = math::fma(step, math::select(rate > max_killing, max_killing, rate), sum);
            }
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < radius; ++k) {
                const Row& pivot = *(row - radius + k);
                CHARLIER_UNROLL
                for (std::size_t d = 1; d <= radius; ++d) {
                    entry[k + d] = math::fma(-entry[k], pivot.at[radius + d], entry[k + d]);
                }
                row->at[k] = entry[k] * pivot.at[radius];
                sum = math::fma(-row->at[k], sums[k], sum);
            }
            sums[0] = sums[1], sums[1] = sums[2], sums[2] = sum;
            const T inverse = 1.0 / (sum - (entry[4] + (entry[5] + entry[6])));
            row->at[radius] = inverse;
            CHARLIER_UNROLL
            for (std::size_t k = radius + 1; k < band; ++k) row->at[k] = entry[k] * inverse;
        }
    }

    /// Solves the transposed system, which moves probability forward in time. `to` may be `from`.
    void advance(const double* from, double* to, std::size_t stride) const {
        const Row* row = rows_.data() + radius;
        sweep([&](std::size_t i, T near, T middle, T far) {
            const Row* const own = row + i;
            T value = math::fma(-own[-3].at[6], far, math::load<T>(from + i * stride) + least_probability);
            value = math::fma(-own[-1].at[4], near, math::fma(-own[-2].at[5], middle, value));
            math::store(to + i * stride, value * own->at[3]);
            return value;
        });
        sweep([&, last = size_ - 1](std::size_t n, T near, T middle, T far) {
            const Row* const own = row + (last - n);
            T value = math::fma(-own[3].at[0], far, math::load<T>(to + (last - n) * stride));
            value = math::fma(-own[1].at[2], near, math::fma(-own[2].at[1], middle, value));
            math::store(to + (last - n) * stride, value);
            return value;
        });
    }

  private:
    static_assert(radius == 3);
    // Makes an infinite rate kill at once without overflow, and outrun an infinite drift.
    static constexpr double max_killing = 1e90;
    // Keeps far tails out of the subnormal numbers, on which a processor is a hundred times slower.
    static constexpr double least_probability = 1e-150;

    /// A row of L, the inverse of D, and a row of U. Rows of zeros pad both ends.
    struct Row {
        T at[band];
    };

    /// Finds each value from the three before it. They take turns, since a copy would lengthen the chain that
    /// sets the pace.
    CHARLIER_INLINE void sweep(auto next) const {
        const std::size_t size = size_;
        T a{}, b{}, c{};
        std::size_t i = 0;
        for (; i + 2 < size; i += 3) a = next(i, c, b, a), b = next(i + 1, a, c, b), c = next(i + 2, b, a, c);
        if (i < size) a = next(i, c, b, a);
        if (i + 1 < size) next(i + 1, a, c, b);
    }

    std::size_t size_ = 0;
    std::vector<Row> rows_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
