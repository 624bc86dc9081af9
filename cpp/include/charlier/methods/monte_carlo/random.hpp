// Random numbers as a function of the seed, the path and a counter, whatever the order of work.
#pragma once

#include <cstdint>
#include <cstring>
#include <numbers>

#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

/// The step and the output function of SplitMix64 (Steele, Lea and Flood 2014).
inline constexpr std::uint64_t golden_gamma = 0x9E3779B97F4A7C15;

template <class Bits>
CHARLIER_INLINE Bits scramble(Bits z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
    return z ^ (z >> 31);
}

/// Where a path's own stretch of the generator's cycle begins.
inline std::uint64_t path_key(std::uint64_t seed, std::uint64_t path) {
    return scramble(scramble(seed + golden_gamma) + path * golden_gamma);
}

inline LaneBits load_keys(const std::uint64_t* keys) {
    LaneBits result;
    std::memcpy(&result, keys, sizeof result);
    return result;
}

/// Strictly between 0 and 1.
template <math::Real T>
CHARLIER_INLINE T uniform(math::Bits<T> key, std::uint64_t counter) {
    constexpr std::uint64_t one = std::uint64_t{1023} << 52;
    return math::from_bits<T>((scramble(key + counter * golden_gamma) >> 12) | one) - (1 - 0x1p-53);
}

/// Two independent normals from two counters (Box and Muller).
template <math::Real T>
CHARLIER_INLINE void normal_pair(math::Bits<T> key, std::uint64_t counter, T& first, T& second) {
    const T radius = math::sqrt(-2.0 * math::log_of_normal(uniform<T>(key, counter)));
    math::sincos(2 * std::numbers::pi * uniform<T>(key, counter + 1), first, second);
    first *= radius;
    second *= radius;
}

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
