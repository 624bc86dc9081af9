// Arrays laid out for vector lanes.
#pragma once

#include <cstddef>
#include <new>
#include <utility>
#include <vector>

#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

inline std::size_t whole_lanes(std::size_t count) {
    return (count + lane_width - 1) / lane_width * lane_width;
}

/// Lane n is `value(n)`.
CHARLIER_INLINE Lane gather(auto value) {
    return [&]<std::size_t... N>(std::index_sequence<N...>) {
        return Lane{value(N)...};
    }(std::make_index_sequence<lane_width>{});
}

/// Bit n is lane n of the mask.
CHARLIER_INLINE unsigned bits_of(Mask mask) {
#if CHARLIER_VECTORS
    return math::mask_bits(mask);
#else
    return mask;
#endif
}

/// A lane that straddles two cache lines takes twice as long to load.
template <class T>
struct LaneAllocator {
    using value_type = T;

    LaneAllocator() = default;
    template <class Other>
    explicit LaneAllocator(const LaneAllocator<Other>&) {}

    T* allocate(std::size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), alignment)); }
    void deallocate(T* values, std::size_t) { ::operator delete(values, alignment); }
    bool operator==(const LaneAllocator&) const = default;

    static constexpr std::align_val_t alignment{sizeof(Lane)};
};

using Array = std::vector<double, LaneAllocator<double>>;

#if CHARLIER_BUILTIN(__builtin_shufflevector)
/// Alternate elements of two lanes, from `From` on.
template <std::size_t From, std::size_t... K>
CHARLIER_INLINE Lane interleave(Lane a, Lane b, std::index_sequence<K...>) {
    return __builtin_shufflevector(a, b, (From + K / 2 + K % 2 * lane_width)...);
}

CHARLIER_INLINE void transpose_tile(const double* from, std::size_t length, double* to, std::size_t lines) {
    constexpr std::size_t half = lane_width / 2;
    Lane tile[lane_width], next[lane_width];
    CHARLIER_UNROLL
    for (std::size_t k = 0; k < lane_width; ++k) tile[k] = math::load(from + k * length);
    CHARLIER_UNROLL
    for (std::size_t done = 1; done < lane_width; done *= 2) {
        CHARLIER_UNROLL
        for (std::size_t k = 0; k < half; ++k) {
            next[2 * k] = interleave<0>(tile[k], tile[k + half], std::make_index_sequence<lane_width>{});
            next[2 * k + 1] =
                interleave<half>(tile[k], tile[k + half], std::make_index_sequence<lane_width>{});
        }
        CHARLIER_UNROLL
        for (std::size_t k = 0; k < lane_width; ++k) tile[k] = next[k];
    }
    CHARLIER_UNROLL
    for (std::size_t k = 0; k < lane_width; ++k) math::store(to + k * lines, tile[k]);
}
#else
inline void transpose_tile(const double* from, std::size_t length, double* to, std::size_t lines) {
    for (std::size_t j = 0; j < lane_width; ++j) {
        for (std::size_t i = 0; i < lane_width; ++i) to[i * lines + j] = from[j * length + i];
    }
}
#endif

/// Both sizes are whole lanes.
CHARLIER_INLINE void transpose(const double* from, double* to, std::size_t lines, std::size_t length) {
    for (std::size_t j = 0; j < lines; j += lane_width) {
        for (std::size_t i = 0; i < length; i += lane_width) {
            transpose_tile(from + j * length + i, length, to + i * lines + j, lines);
        }
    }
}

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
