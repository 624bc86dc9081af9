// Names the instruction set that this translation unit is compiled for.
//
// Code that touches vector lanes lives in `inline namespace CHARLIER_ISA`. Units built with different flags
// then hold different symbols, and the linker cannot hand an AVX-512 inline function to baseline code.
#pragma once

#if defined(CHARLIER_ISA)
// The build has named it, as the Python module does for each of its copies.
#elif defined(__AVX512F__) && defined(__AVX512DQ__)
#define CHARLIER_ISA avx512
#elif defined(__AVX2__) && defined(__FMA__)
#define CHARLIER_ISA avx2
#else
#define CHARLIER_ISA baseline
#endif

// The special functions round by adding and subtracting a constant, and errors are reported as NaN and
// infinity.
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Charlier needs IEEE arithmetic: compile this file without -ffast-math, -Ofast or -ffinite-math-only."
#endif
