// The error of Li's series, judged by its last two terms.
#pragma once

#include <algorithm>
#include <cstddef>
#include <type_traits>

#include "charlier/methods/series/slopes.hpp"
#include "charlier/numerics/limits.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

using namespace series;

template <class C>
struct Error {
    C fixed, per_strike;

    template <class V>
    CHARLIER_INLINE V operator()(V strike) const {
        return math::fma(per_strike, math::abs(strike), fixed);
    }
};

/// From `size(n)`: the error, in standard units, of the payoff that is n derivatives in the strike from a
/// call. `scale` is the size of the spot.
template <class C>
CHARLIER_INLINE Error<C> error_from(Payoff payoff, auto size, C width, C discount, auto scale) {
    if (payoff.is_density()) return {(size(2) + price_rounding) / width, C{}};
    if (payoff.is_digital()) return {discount * (size(1) + price_rounding), C{}};
    return {discount * (width * (size(0) + price_rounding) + price_rounding * scale),
            payoff.is_asset() ? discount * (size(1) + price_rounding) : C{}};
}

/// Each term is even or odd in z, and is measured at these z >= 0.
struct TermGrid {
    static constexpr std::size_t points = 16;
    static constexpr double step = 0.3;

    /// What a call is worth under mode j, where a digital has the value of mode j + 1 and a density that of j
    /// + 2. The two rows that are not Hermite functions hold zero.
    double worth[max_modes + 2][points] = {};

    static const TermGrid& table() {
        static const TermGrid grid;
        return grid;
    }

  private:
    CHARLIER_OUTLINE TermGrid() {
        for (std::size_t i = 0; i < points; i += lane_width) {
            Worth functions;
            const Lane z = ramp(step * static_cast<double>(i), step), density = math::normal_pdf(z);
            hermite_functions<1>(&z, &density, 1, 0, max_modes, &functions);
            for (std::size_t j = 0; j < max_modes; ++j) math::store(&worth[j + 2][i], functions.modes[j]);
        }
    }
};

/// The largest size over the strikes of the term that has the modes of one parity, as the payoff that is so
/// many derivatives from a call. A call also counts the term's mean.
template <class C>
CHARLIER_OUTLINE C term_size(const Modes<C>& last, std::size_t parity, std::size_t derivatives) {
    constexpr std::size_t step = Modes<C>::step, together = std::min<std::size_t>(TermGrid::points / step, 8);
    const TermGrid& grid = TermGrid::table();
    Lane size{}, poison{};
    for (std::size_t first = 0; first < TermGrid::points; first += step * together) {
        Lane sums[together] = {};
        for (std::size_t j = parity; j < last.size(); j += 2) {
            const double* const worth = grid.worth[j + derivatives] + first;
            CHARLIER_UNROLL
            for (std::size_t n = 0; n < together; ++n)
                sums[n] = math::fma(
                    last[j], step > 1 ? math::load(worth + n * step) : math::broadcast(worth[n]), sums[n]);
        }
        CHARLIER_UNROLL
        for (const Lane& sum : sums) size = math::max(size, math::abs(sum)), poison += sum;
    }
    size = math::select(poison == poison, size, math::infinity);
    if (derivatives == 0 && parity == 1) size += math::abs(last[1]);
    if constexpr (std::is_same_v<C, double>) {
        return largest(size);
    } else {
        return size;
    }
}

/// The errors of a vector of rows, for series/rows.hpp.
struct RowJudge {
    using Weights = Parts<NormalLaw, Lane>;

    const Horizon<Lane>& at;
    Lane unseen, scale, strike;

    /// From a source that can bound the last two terms without summing them, or else infinite.
    CHARLIER_INLINE Lane quick_bound(auto& source) const {
        if constexpr (requires { source.bound(0); }) {
            return error_from(
                at.payoff, [&](std::size_t n) { return source.bound(n) + unseen; }, at.width, at.discount,
                scale)(strike);
        } else {
            return math::broadcast(math::infinity);
        }
    }

    CHARLIER_OUTLINE Lane error(const Weights& weights) const {
        return error_from(
            at.payoff, [&](std::size_t n) { return last_two(weights, n) + unseen; }, at.width, at.discount,
            scale)(strike);
    }

    /// What a Greek may miss for the same reason as the price, as a share of its largest size.
    Lane unseen_share(const Weights& weights) const {
        constexpr double at_the_money = 0.35;  // a little below the least that a payoff is worth there
        return greek_leverage / at_the_money * (last_two(weights, derivatives()) + unseen);
    }

    /// At least the share of its largest size by which a Greek's own last terms may put it off.
    CHARLIER_OUTLINE Lane share(const Weights& greek) const {
        constexpr std::size_t away = 3;  // near one standard deviation
        const TermGrid& grid = TermGrid::table();
        Lane sums[2][2] = {};
        for (std::size_t j = 1; j < greek[0].size(); ++j) {
            for (std::size_t n = 0; n < 2; ++n)
                sums[n][j % 2] =
                    math::fma(greek[0][j], grid.worth[j + derivatives()][n * away], sums[n][j % 2]);
        }
        // A call's mean counts half at the money, and whole far into it.
        const Lane mean = derivatives() == 0 ? greek[0][1] : Lane{};
        Lane size = math::abs(mean);
        for (const auto& by_parity : sums) size = math::max(size, math::abs(by_parity[0] + 0.5 * mean));
        if (derivatives() > 0) size = math::max(size, math::abs(sums[1][0]) + math::abs(sums[1][1]));
        const Lane off = last_two(greek, derivatives());
        return math::select(off == 0.0, 0.0, off / math::max(size - off, 0.0));
    }

  private:
    std::size_t derivatives() const { return static_cast<std::size_t>(at.payoff.strike_derivatives()); }

    static Lane last_two(const Weights& weights, std::size_t derivatives) {
        return term_size(weights[1], 0, derivatives) + term_size(weights[1], 1, derivatives);
    }
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
