// A law as a normal density times a sum of Hermite polynomials, and what a payoff is worth under each of
// them.
//
// Li's series has this form in the underlying, and Pagliarani and Pascucci's in its logarithm. Moving an
// input gives another such sum. So a strike's price and all its Greeks share one exponential, one Mills ratio
// and one recurrence, and each adds a single dot product.
#pragma once

#include <algorithm>
#include <cstddef>
#include <type_traits>

#include "charlier/contract/payoff.hpp"
#include "charlier/methods/series/gaussian.hpp"
#include "charlier/numerics/lanes.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// Each derivative raises the degree by two, and gamma takes two.
inline constexpr std::size_t max_modes = (max_degree + 5 + 7) / 8 * 8;

/// How many modes a series of this order has. Its Greeks have up to four more.
constexpr std::size_t modes_of(int order) { return 3 * static_cast<std::size_t>(order) + 1; }

/// The weights of He_0, He_1, ... C is `double`, or `Lane` with another law in each lane. Either way loops go
/// a vector at a time: `step` weights of one law, or one weight of each.
template <class C>
class Modes {
  public:
    static constexpr std::size_t step = std::is_same_v<C, double> ? lane_width : 1;

    Modes() { std::fill_n(padded_, margin, C{}); }

    std::size_t size() const { return size_; }
    C& operator[](std::size_t j) { return padded_[margin + j]; }
    const C& operator[](std::size_t j) const { return padded_[margin + j]; }

    /// The vector that starts at weight `j - back`. Weights before the first are zero.
    CHARLIER_INLINE Lane at(std::size_t j, std::size_t back = 0) const {
        if constexpr (std::is_same_v<C, double>) {
            return math::load(padded_ + margin + j - back);
        } else {
            return padded_[margin + j - back];
        }
    }

    /// Sets `size` weights, a vector at a time, to `function(j, the indices from j on)`.
    CHARLIER_INLINE void fill(std::size_t size, auto function) {
        size_ = size;
        Lane index = ramp(0.0, step > 1);
        for (std::size_t j = 0; j < size; j += step, index += static_cast<double>(step)) {
            if constexpr (std::is_same_v<C, double>) {
                math::store(padded_ + margin + j, function(j, index));
            } else {
                padded_[margin + j] = function(j, index);
            }
        }
    }

    void clear(std::size_t size) {
        fill(size, [](std::size_t, Lane) { return Lane{}; });
    }

    void add(const C& factor, const Modes& other) {
        fill(size_, [&](std::size_t j, Lane) { return math::fma(factor, other.at(j), at(j)); });
    }

    /// Adds the change in the law `other` as it widens by the share `spread`, and moves by `shift` widths.
    void add_motion(const Modes& other, const C& spread, const C& shift) {
        fill(size_, [&](std::size_t j, Lane index) {
            const Lane widened = math::fma(index, other.at(j), other.at(j, 2));
            return math::fma(spread, widened, math::fma(shift, other.at(j, 1), at(j)));
        });
    }

    /// The sum of each weight times `values[j]`.
    CHARLIER_INLINE Lane dot(const Lane* values) const {
        Lane sums[4] = {};
        std::size_t j = 0;
        for (; j + 4 <= size_; j += 4) {
            CHARLIER_UNROLL
            for (std::size_t n = 0; n < 4; ++n) sums[n] = math::fma((*this)[j + n], values[j + n], sums[n]);
        }
        for (; j < size_; ++j) sums[0] = math::fma((*this)[j], values[j], sums[0]);
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

  private:
    static constexpr std::size_t margin = std::max<std::size_t>(step, 2);

    alignas(Lane) C padded_[margin + max_modes];
    std::size_t size_ = 0;
};

/// Where a law lies at one expiry. `width` is the deviation of its leading normal density.
template <class C>
struct Frame {
    Payoff payoff;
    C spot, forward, width, discount;
};

/// The standard normal density times He_0, He_1, ..., He_(count - 1).
CHARLIER_INLINE void hermite_functions(Lane z, Lane density, std::size_t count, Lane* out) {
    Lanes in[] = {z, density, 0.0, 0.0}, next;
    for (std::size_t j = 0; j < count; ++j) {
        out[j] = in[1].value;
        generated::HermiteRecurrence::next(+in, &next);
        in[3] = in[1], in[1] = next, in[2].value -= 1.0;
    }
}

/// The probability above a clamped z; for a payoff below the strike, minus that below it.
CHARLIER_INLINE Lane signed_tail(Payoff payoff, Lane z, Lane density) {
    const Lane small = density * ratio_at(z);
    const double whole = payoff.below ? 0.0 : 1.0;
    return math::select(z < 0.0, whole - small, (whole - 1.0) + small);
}

/// A series about a normal law, centred on the spot (Li 2014, eq. 21).
struct NormalLaw {
    static constexpr bool logarithmic = false;
    /// The last two terms have no Hermite polynomial in common, so one `Modes` holds both.
    static constexpr std::size_t last_parts = 1;

    /// What the payoff is worth under each of `count` modes, before the factor that this returns. `out` must
    /// have room for two more.
    template <class C>
    static C worth(const Frame<C>& frame, Lane strike, std::size_t count, Lane* out) {
        const Payoff payoff = frame.payoff;
        const C per_width = 1.0 / frame.width;
        const Lane unclamped = (strike - frame.spot) * per_width, z = clamp_standardised(unclamped),
                   density = density_at(z);
        const std::size_t integrals = payoff.is_density() ? 0 : payoff.is_digital() ? 1 : 2;
        hermite_functions(z, density, count, out + integrals);
        if (payoff.is_density()) return per_width;
        const Lane tail = out[integrals - 1] = signed_tail(payoff, z, density);
        if (payoff.is_digital()) return payoff.side() * frame.discount;
        if (payoff.is_vanilla()) {
            out[0] = math::fma(-unclamped, tail, density);
            return frame.discount * frame.width;
        }
        out[0] = math::fma(frame.spot, tail, frame.width * density);
        for (std::size_t j = 1; j < count; ++j) out[j] = math::fma(strike, out[j + 1], frame.width * out[j]);
        return payoff.side() * frame.discount;
    }
};

/// A series about Black-Scholes' lognormal law (Pagliarani and Pascucci 2011, eq. 3.34).
struct LognormalLaw {
    static constexpr bool logarithmic = true;
    static constexpr std::size_t last_parts = 2;

    template <class C>
    static Lane worth(const Frame<C>& frame, Lane strike, std::size_t count, Lane* out) {
        const Payoff payoff = frame.payoff;
        const Lane unclamped = math::log(strike / frame.forward) / frame.width + 0.5 * frame.width,
                   z = clamp_standardised(unclamped), density = density_at(z);
        hermite_functions(z, density, count, out + !payoff.is_density());
        if (payoff.is_density()) {
            for (std::size_t j = 0; j < count; ++j) out[j] /= strike;
            return math::broadcast(1.0 / frame.width);
        }
        out[0] = signed_tail(payoff, z, density);
        const Lane factor = math::broadcast((payoff.is_vanilla() ? 1.0 : payoff.side()) * frame.discount);
        if (payoff.is_digital()) return factor;
        // By parts, the asset under a mode is the strike's worth of digitals and the width times the mode
        // before.
        const Lane high = clamp_standardised(unclamped - frame.width);
        Lane asset = frame.forward * signed_tail(payoff, high, density_at(high));
        out[0] = payoff.is_vanilla() ? asset - strike * out[0] : asset;
        for (std::size_t j = 1; j < count; ++j) {
            const Lane vanilla = frame.width * asset;
            asset = math::fma(strike, out[j], vanilla);
            out[j] = payoff.is_vanilla() ? vanilla : asset;
        }
        return factor;
    }
};

}  // namespace charlier::methods::series::inline CHARLIER_ISA
