// The lane functions and special functions for `Jet`, so that one kernel serves `Lane`, `double` and `Jet`.
#pragma once

#include "charlier/numerics/jet.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {
/// `x` as a V, which is `Lane`, `double` or a jet.
template <class V, class From>
CHARLIER_INLINE V as(const From& x) {
    if constexpr (math::Real<V>)
        return math::broadcast<V>(x);
    else
        return x;
}

using numerics::value_of;
#if CHARLIER_VECTORS
CHARLIER_INLINE Lane value_of(Lane x) { return x; }
#endif

namespace math {

using numerics::abs, numerics::exp, numerics::expm1, numerics::log, numerics::log1p, numerics::sqrt;

inline Jet select(bool condition, const Jet& yes, const Jet& no) { return condition ? yes : no; }
inline Jet min(const Jet& a, const Jet& b) { return b < a ? b : a; }
inline Jet max(const Jet& a, const Jet& b) { return a < b ? b : a; }

template <class A, class B, class C>
    requires(AnyJet<A> || AnyJet<B> || AnyJet<C>)
auto fma(const A& a, const B& b, const C& c) {
    return a * b + c;
}

template <class V>
CHARLIER_INLINE V clamp(const V& x, double low, double high) {
    return min(max(x, low), high);
}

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

inline Jet normal_cdf(const Jet& z, const Jet& density) {
    const Jet tail = density * mills_ratio_of_abs(z);
    return z < 0.0 ? tail : 1.0 - tail;
}

}  // namespace math

}  // namespace charlier::numerics::inline CHARLIER_ISA
