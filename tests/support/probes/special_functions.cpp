// charlier/math.hpp over arrays, for ctypes. Each function is run once on lanes and once on doubles.
#include <cstddef>

#include "charlier/math.hpp"

namespace {

using namespace charlier;

template <class Function>
void apply(Function function, const double* x, const double* y, std::size_t size, double* from_lanes,
           double* from_doubles) {
    for (std::size_t i = 0; i < size; i += lane_width) {
        const Lane first = math::load_partial(x + i, size - i, 1.0),
                   second = math::load_partial(y + i, size - i, 1.0);
        math::store_partial(from_lanes + i, function(first, second), size - i);
    }
    for (std::size_t i = 0; i < size; ++i) from_doubles[i] = function(x[i], y[i]);
}

template <class T>
T sine_or_cosine(T x, bool want_sine) {
    T sine, cosine;
    math::sincos(x, sine, cosine);
    return want_sine ? sine : cosine;
}

}  // namespace

#define PROBE(name, expression)                                                                            \
    extern "C" void probe_##name(const double* xs, const double* ys, std::size_t size, double* from_lanes, \
                                 double* from_doubles) {                                                   \
        apply([](auto x, [[maybe_unused]] auto y) { return expression; }, xs, ys, size, from_lanes,        \
              from_doubles);                                                                               \
    }

PROBE(exp, math::exp(x))
PROBE(expm1, math::expm1(x))
PROBE(log, math::log(x))
PROBE(log1p, math::log1p(x))
PROBE(erfcx, math::erfcx(x))
PROBE(mills_ratio, math::mills_ratio(x))
PROBE(normal_pdf, math::normal_pdf(x))
PROBE(normal_cdf, math::normal_cdf(x))
PROBE(sin, sine_or_cosine(x, true))
PROBE(cos, sine_or_cosine(x, false))
PROBE(atan2, math::atan2(x, y))

extern "C" int probe_lane_width() { return lane_width; }
