// The library's layers, and the instruction set that this translation unit is compiled for.
#pragma once

// clang-format off
// Each folder has the namespace of its name. It sees the layers before it, and includes no header of a later one.
namespace charlier {
namespace numerics {}
namespace model { using namespace numerics; }
namespace contract { using namespace model; }
namespace black { using namespace contract; }
namespace methods { using namespace contract; }
namespace batch { using namespace methods; }
namespace smile { using namespace numerics; }
}  // namespace charlier
// clang-format on

// Code that touches vector lanes lives in `inline namespace CHARLIER_ISA`. Units built with different flags
// then hold different symbols, and the linker cannot hand an AVX-512 inline function to baseline code.
#if defined(__GNUC__) && !defined(CHARLIER_SCALAR)
#define CHARLIER_VECTORS 1
#define CHARLIER_UNROLL _Pragma("GCC unroll 32")
// Builtins stand in for <immintrin.h>, which takes a second to compile. Each has a portable fallback.
#define CHARLIER_BUILTIN(name) __has_builtin(name)
#define CHARLIER_ISA_NAME(set) set
#else
#define CHARLIER_VECTORS 0
#define CHARLIER_UNROLL
#define CHARLIER_BUILTIN(name) 0
#define CHARLIER_ISA_NAME(set) scalar_##set
#endif

#if defined(__AVX512F__) && defined(__AVX512DQ__)
#define CHARLIER_ISA_FOUND CHARLIER_ISA_NAME(avx512)
#define CHARLIER_LANE_WIDTH (CHARLIER_VECTORS ? 8 : 1)
#elif defined(__AVX2__) && defined(__FMA__)
#define CHARLIER_ISA_FOUND CHARLIER_ISA_NAME(avx2)
#define CHARLIER_LANE_WIDTH (CHARLIER_VECTORS ? 4 : 1)
#else
#define CHARLIER_ISA_FOUND CHARLIER_ISA_NAME(baseline)
#define CHARLIER_LANE_WIDTH (CHARLIER_VECTORS ? 2 : 1)
#endif

#ifndef CHARLIER_ISA  // The Python module names each of its copies itself.
#define CHARLIER_ISA CHARLIER_ISA_FOUND
#endif

// Forced inlining would only make an unoptimised build large and slow to compile. CHARLIER_OUTLINE marks a
// loop that is used in many places, where inlining only slows the compiler down.
#if CHARLIER_VECTORS && defined(__OPTIMIZE__)
#define CHARLIER_INLINE [[gnu::always_inline]] inline
#define CHARLIER_OUTLINE [[gnu::noinline]]
#else
#define CHARLIER_INLINE inline
#define CHARLIER_OUTLINE
#endif

// The special functions round by adding and subtracting a constant, and errors are reported as NaN and
// infinity.
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Charlier needs IEEE arithmetic: compile this file without -ffast-math, -Ofast or -ffinite-math-only."
#endif
