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

/// What a payoff is worth under each mode, at one vector of strikes: `factor` times `modes[j]`.
struct Worth {
    /// A law fills in at most so many at once. They stay in the first cache.
    static constexpr std::size_t block = 8;

    Lane factor, modes[max_modes + 2];
};

/// The standard normal density times He_0, He_1, ..., He_(count - 1), from `out[v].modes[first]` on. A
/// recurrence is one long chain, so those of several vectors advance side by side.
template <std::size_t Together = 4>
CHARLIER_INLINE void hermite_functions(const Lane* z, const Lane* density, std::size_t vectors,
                                       std::size_t first, std::size_t count, Worth* out) {
    for (; vectors >= Together; vectors -= Together, z += Together, density += Together, out += Together) {
        Lanes point[Together], now[Together], before[Together], minus_n = 0.0;
        CHARLIER_UNROLL
        for (std::size_t v = 0; v < Together; ++v) point[v] = z[v], now[v] = density[v], before[v] = 0.0;
        for (std::size_t j = first; j < first + count; ++j, minus_n.value -= 1.0) {
            CHARLIER_UNROLL
            for (std::size_t v = 0; v < Together; ++v) {
                const Lanes in[] = {point[v], now[v], minus_n, before[v]};
                out[v].modes[j] = now[v].value, before[v] = now[v];
                generated::HermiteRecurrence::next(+in, &now[v]);
            }
        }
    }
    if constexpr (Together > 1) hermite_functions<Together / 2>(z, density, vectors, first, count, out);
}

/// The probability above a clamped z; for a payoff below the strike, minus that below it.
CHARLIER_INLINE Lane signed_tail(Payoff payoff, Lane z, Lane density, Lane ratio) {
    const Lane small = density * ratio;
    const double whole = payoff.below ? 0.0 : 1.0;
    return math::select(z < 0.0, whole - small, (whole - 1.0) + small);
}

/// A block of standardised strikes, and the normal law at them.
struct Standardised {
    Lane unclamped[Worth::block], z[Worth::block], density[Worth::block], tail[Worth::block];

    /// From `unclamped`.
    CHARLIER_OUTLINE void find(Payoff payoff, std::size_t vectors) {
        for (std::size_t v = 0; v < vectors; ++v) z[v] = clamp_standardised(unclamped[v]);
        densities_and_ratios(z, vectors, density, tail);
        for (std::size_t v = 0; v < vectors; ++v) tail[v] = signed_tail(payoff, z[v], density[v], tail[v]);
    }

    CHARLIER_OUTLINE void fill_modes(std::size_t vectors, std::size_t first, std::size_t count,
                                     Worth* out) const {
        hermite_functions(z, density, vectors, first, count, out);
    }
};

/// A series about a normal law, centred on the spot (Li 2014, eq. 21).
struct NormalLaw {
    static constexpr bool logarithmic = false;
    /// The last two terms have no Hermite polynomial in common, so one `Modes` holds both.
    static constexpr std::size_t last_parts = 1;

    /// What the payoff is worth under each of `count` modes, at a block of strikes. Vector v has the `Frame`
    /// `frame_of(v)`, and all have one payoff.
    static void worth(auto frame_of, const Lane* strikes, std::size_t vectors, std::size_t count,
                      Worth* out) {
        const Payoff payoff = frame_of(0).payoff;
        Standardised at;
        for (std::size_t v = 0; v < vectors; ++v) {
            out[v].factor = math::broadcast(1.0 / frame_of(v).width);
            at.unclamped[v] = (strikes[v] - frame_of(v).spot) * out[v].factor;
        }
        at.find(payoff, vectors);
        const std::size_t integrals = payoff.is_density() ? 0 : payoff.is_digital() ? 1 : 2;
        at.fill_modes(vectors, integrals, count, out);
        for (std::size_t v = 0; integrals > 0 && v < vectors; ++v) {
            const auto& frame = frame_of(v);
            Lane* const modes = out[v].modes;
            modes[integrals - 1] = at.tail[v];
            out[v].factor = math::broadcast(payoff.is_vanilla() ? frame.discount * frame.width
                                                                : payoff.side() * frame.discount);
            if (payoff.is_vanilla()) modes[0] = math::fma(-at.unclamped[v], at.tail[v], at.density[v]);
            if (!payoff.is_asset()) continue;
            modes[0] = math::fma(frame.spot, at.tail[v], frame.width * at.density[v]);
            for (std::size_t j = 1; j < count; ++j)
                modes[j] = math::fma(strikes[v], modes[j + 1], frame.width * modes[j]);
        }
    }
};

/// A series about Black-Scholes' lognormal law (Pagliarani and Pascucci 2011, eq. 3.34).
struct LognormalLaw {
    static constexpr bool logarithmic = true;
    static constexpr std::size_t last_parts = 2;

    static void worth(auto frame_of, const Lane* strikes, std::size_t vectors, std::size_t count,
                      Worth* out) {
        const Payoff payoff = frame_of(0).payoff;
        Standardised at, high;
        for (std::size_t v = 0; v < vectors; ++v) {
            const auto& frame = frame_of(v);
            at.unclamped[v] = math::log(strikes[v] / frame.forward) / frame.width + 0.5 * frame.width;
            high.unclamped[v] = at.unclamped[v] - frame.width;
        }
        at.find(payoff, vectors);
        at.fill_modes(vectors, !payoff.is_density(), count, out);
        if (payoff.pays_underlying()) high.find(payoff, vectors);
        for (std::size_t v = 0; v < vectors; ++v) {
            const auto& frame = frame_of(v);
            const Lane strike = strikes[v];
            Lane* const modes = out[v].modes;
            if (payoff.is_density()) {
                for (std::size_t j = 0; j < count; ++j) modes[j] /= strike;
                out[v].factor = math::broadcast(1.0 / frame.width);
                continue;
            }
            modes[0] = at.tail[v];
            out[v].factor = math::broadcast((payoff.is_vanilla() ? 1.0 : payoff.side()) * frame.discount);
            if (payoff.is_digital()) continue;
            // By parts, the asset under a mode is the strike's worth of digitals and the width times the mode
            // before.
            Lane asset = frame.forward * high.tail[v];
            modes[0] = payoff.is_vanilla() ? asset - strike * modes[0] : asset;
            for (std::size_t j = 1; j < count; ++j) {
                const Lane vanilla = frame.width * asset;
                asset = math::fma(strike, modes[j], vanilla);
                modes[j] = payoff.is_vanilla() ? vanilla : asset;
            }
        }
    }
};

}  // namespace charlier::methods::series::inline CHARLIER_ISA
