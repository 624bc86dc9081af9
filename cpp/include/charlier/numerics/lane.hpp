// One vector register of doubles, and the operations that C++ has no operator for.
//
// Every function takes `Lane` or `double` and gives the same bits for both, so a kernel is written once as a
// template. Comparisons give a mask; combine masks with `&&`, `||` and `!`.
#pragma once

#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

inline constexpr std::size_t lane_width = CHARLIER_LANE_WIDTH;

#if CHARLIER_VECTORS
using Lane = double __attribute__((vector_size(8 * CHARLIER_LANE_WIDTH)));
using LaneBits = std::uint64_t __attribute__((vector_size(8 * CHARLIER_LANE_WIDTH)));
#else
using Lane = double;
using LaneBits = std::uint64_t;
#endif

/// What comparing two lanes gives.
using Mask = decltype(Lane{} < Lane{});

namespace math {

/// Whether `fma` rounds once.
#if defined(__FMA__) || defined(__ARM_FEATURE_FMA) || defined(FP_FAST_FMA)
inline constexpr bool fused = true;
#else
inline constexpr bool fused = false;
#endif

template <class T>
concept Real = std::is_same_v<T, double> || std::is_same_v<T, Lane>;

/// `Lane` if any of the types is, otherwise `double`.
template <Real... T>
using Widest = decltype((T{} + ...));

template <Real T>
using Bits = std::conditional_t<std::is_same_v<T, double>, std::uint64_t, LaneBits>;

/// `x` as a `T`: a double is repeated in every lane.
template <Real T = Lane, class From>
CHARLIER_INLINE T broadcast(From x) {
    return x - T{};  // Subtracting zero, unlike adding it, keeps -0.0 and so compiles to nothing.
}

template <Real T = Lane>
CHARLIER_INLINE T load(const double* from) {
    T x;
    std::memcpy(&x, from, sizeof x);
    return x;
}

template <Real T>
CHARLIER_INLINE void store(double* to, T x) {
    std::memcpy(to, &x, sizeof x);
}

/// The first `count` lanes from memory and `fill` in the rest. Nothing past `count` is read.
CHARLIER_INLINE Lane load_partial(const double* from, std::size_t count, double fill) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_loadupd512_mask)
    const auto wanted = static_cast<unsigned char>(count < lane_width ? (1U << count) - 1 : 0xFF);
    return __builtin_ia32_loadupd512_mask(from, broadcast(fill), wanted);
#elif CHARLIER_LANE_WIDTH == 4
    // Put together in registers: a vector that is loaded from several recent stores waits for them all to
    // retire.
    return Lane{count > 0 ? from[0] : fill, count > 1 ? from[1] : fill, count > 2 ? from[2] : fill,
                count > 3 ? from[3] : fill};
#else
    double values[lane_width];
    CHARLIER_UNROLL
    for (std::size_t i = 0; i < lane_width; ++i) values[i] = i < count ? from[i] : fill;
    return load(values);
#endif
}

/// Writes the first `count` lanes.
CHARLIER_INLINE void store_partial(double* to, Lane x, std::size_t count) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_storeupd512_mask)
    const auto wanted = static_cast<unsigned char>(count < lane_width ? (1U << count) - 1 : 0xFF);
    __builtin_ia32_storeupd512_mask(to, x, wanted);
#else
    double values[lane_width];
    store(values, x);
    CHARLIER_UNROLL
    for (std::size_t i = 0; i < lane_width; ++i) {
        if (i < count) to[i] = values[i];
    }
#endif
}

template <Real T>
CHARLIER_INLINE Bits<T> to_bits(T x) {
    return std::bit_cast<Bits<T>>(x);
}

template <Real T>
CHARLIER_INLINE T from_bits(Bits<T> bits) {
    return std::bit_cast<T>(bits);
}

template <Real A, Real B>
CHARLIER_INLINE Widest<A, B> select(bool condition, A yes, B no) {
    return condition ? broadcast<Widest<A, B>>(yes) : broadcast<Widest<A, B>>(no);
}

CHARLIER_INLINE bool any(bool condition) { return condition; }
CHARLIER_INLINE bool all(bool condition) { return condition; }

#if CHARLIER_VECTORS
template <Real A, Real B>
CHARLIER_INLINE Lane select(Mask mask, A yes, B no) {
    return mask ? broadcast(yes) : broadcast(no);
}

/// Bit i is lane i of the mask.
CHARLIER_INLINE unsigned mask_bits(Mask mask) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_cvtq2mask512)
    using Signed = long long __attribute__((vector_size(64)));
    return __builtin_ia32_cvtq2mask512(std::bit_cast<Signed>(mask));
#elif CHARLIER_LANE_WIDTH == 4 && CHARLIER_BUILTIN(__builtin_ia32_movmskpd256)
    return static_cast<unsigned>(__builtin_ia32_movmskpd256(std::bit_cast<Lane>(mask)));
#elif CHARLIER_LANE_WIDTH == 2 && defined(__SSE2__) && CHARLIER_BUILTIN(__builtin_ia32_movmskpd)
    return static_cast<unsigned>(__builtin_ia32_movmskpd(std::bit_cast<Lane>(mask)));
#else
    unsigned bits = 0;
    for (std::size_t i = 0; i < lane_width; ++i) bits |= mask[i] ? 1U << i : 0U;
    return bits;
#endif
}

CHARLIER_INLINE bool any(Mask mask) { return mask_bits(mask) != 0; }
CHARLIER_INLINE bool all(Mask mask) { return mask_bits(mask) == (1U << lane_width) - 1; }
#endif

/// a * b + c, rounded once where the processor can and twice elsewhere.
template <Real A, Real B, Real C>
CHARLIER_INLINE Widest<A, B, C> fma(A a, B b, C c) {
    if constexpr (!fused) {
        return a * b + c;
    } else if constexpr (std::is_same_v<Widest<A, B, C>, double>) {
        return std::fma(a, b, c);
    } else {
        Widest<A, B, C> x = broadcast(a), y = broadcast(b), z = broadcast(c);
#if CHARLIER_BUILTIN(__builtin_elementwise_fma)
        return __builtin_elementwise_fma(x, y, z);
#elif CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_vfmaddpd512_mask)
        return __builtin_ia32_vfmaddpd512_mask(x, y, z, 0xFF, 4);  // 4: the current rounding mode
#elif CHARLIER_LANE_WIDTH == 4 && CHARLIER_BUILTIN(__builtin_ia32_vfmaddpd256)
        return __builtin_ia32_vfmaddpd256(x, y, z);
#elif CHARLIER_BUILTIN(__builtin_aarch64_fmav2df)
        return __builtin_aarch64_fmav2df(x, y, z);
#else
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < lane_width; ++i) z[i] = std::fma(x[i], y[i], z[i]);
        return z;
#endif
    }
}

template <Real T>
CHARLIER_INLINE T sqrt(T x) {
    if constexpr (std::is_same_v<T, double>) {
        return std::sqrt(x);
    } else {
#if CHARLIER_BUILTIN(__builtin_elementwise_sqrt)
        return __builtin_elementwise_sqrt(x);
#elif CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_sqrtpd512_mask)
        return __builtin_ia32_sqrtpd512_mask(x, x, -1, 4);
#elif CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_sqrtpd512)
        return __builtin_ia32_sqrtpd512(x, 4);
#elif CHARLIER_LANE_WIDTH == 4 && CHARLIER_BUILTIN(__builtin_ia32_sqrtpd256)
        return __builtin_ia32_sqrtpd256(x);
#elif CHARLIER_LANE_WIDTH == 2 && defined(__SSE2__) && CHARLIER_BUILTIN(__builtin_ia32_sqrtpd)
        return __builtin_ia32_sqrtpd(x);
#elif CHARLIER_BUILTIN(__builtin_aarch64_sqrtv2df)
        return __builtin_aarch64_sqrtv2df(x);
#else
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < lane_width; ++i) x[i] = std::sqrt(x[i]);
        return x;
#endif
    }
}

inline constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63;

template <Real T>
CHARLIER_INLINE T abs(T x) {
    return from_bits<T>(to_bits(x) & ~sign_bit);
}

/// The size of the first argument with the sign of the second.
template <Real A, Real B>
CHARLIER_INLINE Widest<A, B> copysign(A size, B sign) {
    return from_bits<Widest<A, B>>((to_bits(size) & ~sign_bit) | (to_bits(sign) & sign_bit));
}

/// As `std::min`: if either is NaN, the first argument.
template <Real A, Real B>
CHARLIER_INLINE Widest<A, B> min(A a, B b) {
    if constexpr (!std::is_same_v<Widest<A, B>, double>) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_minpd512_mask)
        return __builtin_ia32_minpd512_mask(broadcast(b), broadcast(a), Lane{}, 0xFF, 4);
#elif CHARLIER_LANE_WIDTH == 4 && CHARLIER_BUILTIN(__builtin_ia32_minpd256)
        return __builtin_ia32_minpd256(broadcast(b), broadcast(a));
#elif CHARLIER_LANE_WIDTH == 2 && defined(__SSE2__) && CHARLIER_BUILTIN(__builtin_ia32_minpd)
        return __builtin_ia32_minpd(broadcast(b), broadcast(a));
#endif
    }
    return select(b < a, b, a);
}

/// As `std::max`: if either is NaN, the first argument.
template <Real A, Real B>
CHARLIER_INLINE Widest<A, B> max(A a, B b) {
    if constexpr (!std::is_same_v<Widest<A, B>, double>) {
#if CHARLIER_LANE_WIDTH == 8 && CHARLIER_BUILTIN(__builtin_ia32_maxpd512_mask)
        return __builtin_ia32_maxpd512_mask(broadcast(b), broadcast(a), Lane{}, 0xFF, 4);
#elif CHARLIER_LANE_WIDTH == 4 && CHARLIER_BUILTIN(__builtin_ia32_maxpd256)
        return __builtin_ia32_maxpd256(broadcast(b), broadcast(a));
#elif CHARLIER_LANE_WIDTH == 2 && defined(__SSE2__) && CHARLIER_BUILTIN(__builtin_ia32_maxpd)
        return __builtin_ia32_maxpd(broadcast(b), broadcast(a));
#endif
    }
    return select(a < b, b, a);
}

/// c[0] + c[1] x + c[2] x^2 + ..., by Horner's rule.
template <Real T, std::size_t Size>
CHARLIER_INLINE T polynomial(T x, const double (&c)[Size]) {
    T sum = broadcast<T>(c[Size - 1]);
    CHARLIER_UNROLL
    for (std::size_t i = 2; i <= Size; ++i) sum = fma(sum, x, c[Size - i]);
    return sum;
}

/// What rounding took from `product`, which is a * b.
template <Real T>
CHARLIER_INLINE T product_error(T a, T b, T product) {
    if constexpr (fused) {
        return fma(a, b, -product);
    } else {
        // Dekker's product, on factors cut to their leading 26 bits.
        constexpr std::uint64_t leading = ~std::uint64_t{0} << 27;
        const T a_high = from_bits<T>(to_bits(a) & leading), a_low = a - a_high;
        const T b_high = from_bits<T>(to_bits(b) & leading), b_low = b - b_high;
        return (((a_high * b_high - product) + a_high * b_low) + a_low * b_high) + a_low * b_low;
    }
}

}  // namespace math

}  // namespace charlier::numerics::inline CHARLIER_ISA
