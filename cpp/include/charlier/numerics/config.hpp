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
