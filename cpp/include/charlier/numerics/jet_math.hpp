// The functions of math.hpp for `Jet`, so that one kernel serves `Lane`, `double` and `Jet`.
#pragma once

#include "charlier/numerics/jet.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {
namespace jet_lookup {
// Outside `math`, so that the calls find Jet's own functions and not their namesakes below.
inline Jet jet_sqrt(const Jet& x) { return sqrt(x); }
inline Jet jet_exp(const Jet& x) { return exp(x); }
inline Jet jet_expm1(const Jet& x) { return expm1(x); }
inline Jet jet_log(const Jet& x) { return log(x); }
inline Jet jet_log1p(const Jet& x) { return log1p(x); }
}  // namespace jet_lookup

namespace math {

inline Jet select(bool condition, const Jet& yes, const Jet& no) { return condition ? yes : no; }
inline Jet fma(const Jet& a, const Jet& b, const Jet& c) { return a * b + c; }
inline Jet abs(const Jet& x) { return x < 0.0 ? -x : x; }
inline Jet min(const Jet& a, const Jet& b) { return b < a ? b : a; }
inline Jet max(const Jet& a, const Jet& b) { return a < b ? b : a; }
inline Jet sqrt(const Jet& x) { return jet_lookup::jet_sqrt(x); }
inline Jet exp(const Jet& x) { return jet_lookup::jet_exp(x); }
inline Jet expm1(const Jet& x) { return jet_lookup::jet_expm1(x); }
inline Jet log(const Jet& x) { return jet_lookup::jet_log(x); }
inline Jet log1p(const Jet& x) { return jet_lookup::jet_log1p(x); }

inline Jet normal_pdf(const Jet& z) {
    const double density = normal_pdf(z.value);
    return z.chain(density, -z.value * density, (z.value * z.value - 1.0) * density);
}

inline Jet normal_cdf(const Jet& z) {
    const double density = normal_pdf(z.value);
    return z.chain(normal_cdf(z.value), density, -z.value * density);
}

inline Jet mills_ratio(const Jet& z) {
    const double ratio = mills_ratio(z.value);
    const double slope = z.value * ratio - 1.0;
    return z.chain(ratio, slope, ratio + z.value * slope);
}

inline Jet mills_ratio_of_abs(const Jet& z) { return mills_ratio(z < 0.0 ? -z : z); }

}  // namespace math

}  // namespace charlier::numerics::inline CHARLIER_ISA
