// Calls and puts on a traded asset by the trapezoid rule on Re p = 1/2, for an exp K that decays quickly.
//
// Let g(k) be the out-of-the-money price over sqrt(F K) at log-moneyness k. Lewis's formula is
//     g(k) = exp(-|k| / 2) - (1 / pi) integral over u > 0 of Re[exp(K(1/2 + iu) - iuk)] / (u^2 + 1/4).
// With step 2 pi / L and the first term summed over the same period L, the rule gives exactly
//     G(k) = sum over whole m of g(k + mL).
// As g is positive and falls away on both sides of 0, G at the edge of a window of length L about 0 bounds
// both G - g inside the window and g outside it. So the rule measures its own aliasing, and needs no moments.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <numbers>
#include <span>

#include "charlier/methods/fourier/transform.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class Trapezoid {
  public:
    /// Chooses the nodes so that g is right to `tolerance`, and finds so many sensitivities on them. False if
    /// that takes too many.
    bool fit(Transform& transform, double tolerance, std::size_t sensitivities) {
        sensitivities_ = sensitivities;
        double deviation = 0.0;
        const double reach = survey(transform, truncation_share * tolerance, deviation);
        const double folds = -std::log(std::min(tolerance, loosest_tolerance));
        double period = initial_period * folds * std::sqrt(folds) * deviation;
        for (int attempt = 0; attempt < max_attempts; ++attempt) {
            const double blocks = std::ceil((reach * period / two_pi + 1.0) / block_size);
            if (!(blocks >= 1.0 && blocks <= max_blocks && period > 0.0)) return false;
            blocks_ = static_cast<std::size_t>(blocks);
            step_ = reach / (blocks * block_size - 1.0);
            period_ = two_pi / step_;
            wrap_ = std::exp(-0.5 * period_);
            if (!sample(transform)) return false;
            const double aliasing = place_window();
            error_ = aliasing + 2.0 * truncation_ + rounding_ + solver_error_;
            // A solver's error shows in the aliasing too, and no period mends it.
            if (error_ <= tolerance + 2.0 * solver_error_) return true;
            if (!(rounding_ < truncation_share * tolerance)) return false;
            // Suppose exponential tails, and aim a little past the tolerance.
            const double growth = std::log(0.1 * tolerance / deviation) / std::log(aliasing / deviation);
            period = period_ * (growth > 1.0 ? std::min(growth, max_growth) : max_growth);
        }
        return false;
    }

    /// The out-of-the-money price over the forward, and a bound on its error, at `ratio` = strike / forward.
    CHARLIER_INLINE void price(Lane ratio, Lane& value, Lane& error) const {
        const Lane k = math::log(ratio), root = math::sqrt(ratio);
        const Mask inside = holds(k);
        const Lane sum = series(weights_, turn(math::select(inside, -step_ * k, 0.0)));
        const Lane poles =
            math::fma(wrap_, math::max(ratio, 1.0), math::min(ratio, 1.0)) * (1.0 / (1.0 - wrap_));
        value = math::select(inside, math::fma(-root, sum, poles), 0.0);
        // A call beyond the window is worth less than the one at its edge.
        error = error_ * math::min(root, upper_root_);
    }

    /// Writes for each sensitivity the change in the price over the forward that comes through
    /// the cumulant function of log S. Returns the multiple of the forward's own change that a call adds to
    /// that.
    Lane sensitivities(Lane ratio, Lane* sums) const {
        const Lane k = math::log(ratio);
        const Lane scale = math::select(holds(k), -math::sqrt(ratio), 0.0);
        const Complex z = turn(math::select(holds(k), -step_ * k, 0.0)), square = z * z,
                      fourth = square * square;
        // The powers of z serve every sensitivity. Four chains of them keep the multipliers busy.
        Complex next[] = {constant(1.0), z, square, square * z};

        std::fill_n(sums, sensitivities_, Lane{});
        for (std::size_t b = 0; b < blocks_; ++b) {
            Lane cosine[block_size], sine[block_size];
            CHARLIER_UNROLL
            for (std::size_t n = 0; n < block_size; ++n)
                cosine[n] = next[n % 4].re, sine[n] = next[n % 4].im, next[n % 4] = next[n % 4] * fourth;
            std::size_t j = 0;
            for (; j + together <= sensitivities_; j += together) add<together>(b, j, cosine, sine, sums);
            for (; j < sensitivities_; ++j) add<1>(b, j, cosine, sine, sums);
        }
        for (std::size_t j = 0; j < sensitivities_; ++j) sums[j] *= scale;
        return math::select(holds(k), 1.0 / (1.0 - wrap_), math::select(k < 0.0, 1.0, 0.0));
    }

    /// Whether each of the first `count` sensitivities is negligible at the window's edges. One may have a
    /// far longer tail than the price has, as that to the intensity of jumps that never come does.
    bool holds_sensitivities(std::size_t count) const {
        // A hundredth of what `Auto` promises at the least, at a few places since a sensitivity may change
        // its sign.
        constexpr double negligible = 1e-5, places[] = {1e-3, 0.999, 0.02, 0.98};
        Lane sums[max_sensitivities], worst[max_sensitivities] = {};
        for (std::size_t i = 0; i < std::size(places); i += lane_width) {
            const Lane share = math::load_partial(places + i, std::size(places) - i, places[0]);
            const Lane ratio = math::exp(lower_ + share * period_);
            sensitivities(ratio, sums);
            for (std::size_t j = 0; j < count; ++j)
                worst[j] = math::max(worst[j], math::abs(sums[j]) / math::sqrt(ratio));
        }
        for (std::size_t j = 0; j < count; ++j) {
            Lane mass{};
            for (std::size_t b = 0; b < blocks_; ++b) {
                for (std::size_t i = 0; i < block_size; i += lane_width)
                    mass += size(slopes_[b * sensitivities_ + j][i]);
            }
            if (!(largest(worst[j]) <= negligible * total(mass) + rounding_)) return false;
        }
        return true;
    }

  private:
    // So many sensitivities share each load of a power.
    static constexpr std::size_t together = 5;

    template <std::size_t Count>
    CHARLIER_INLINE void add(std::size_t block, std::size_t first, const Lane* cosine, const Lane* sine,
                             Lane* sums) const {
        const Block* const weights = &slopes_[block * sensitivities_ + first];
        Lane re[Count] = {}, im[Count] = {};
        for (std::size_t n = 0; n < block_size; ++n) {
            CHARLIER_UNROLL
            for (std::size_t j = 0; j < Count; ++j)
                re[j] = math::fma(weights[j].re[n], cosine[n], re[j]),
                im[j] = math::fma(weights[j].im[n], sine[n], im[j]);
        }
        CHARLIER_UNROLL
        for (std::size_t j = 0; j < Count; ++j) sums[first + j] += re[j] - im[j];
    }

    static constexpr double two_pi = 2 * std::numbers::pi;
    // Past this many blocks of nodes, panels are cheaper.
    static constexpr std::size_t max_blocks = 20;
    static constexpr int max_attempts = 4;
    static constexpr double max_growth = 4.0;
    // The first guess at the period, 16 deviations at 1e-6 and 24 at 1e-8, suits an equity index's left tail.
    static constexpr double initial_period = 0.29, loosest_tolerance = 1e-3;
    static constexpr double truncation_share = 0.125;
    // The last node is one of this many to an octave, so the nodes stay put as a parameter moves a little.
    static constexpr double steps_per_octave = 8.0, reach_margin = 0.02;

    /// Finds the u beyond which the integral is below `tolerance`, and the Black deviation with the same
    /// K(1/2). Infinite if there is no such u.
    double survey(Transform& transform, double tolerance, double& deviation) {
        Block points, cumulant;
        double tail[block_size];
        for (std::size_t i = 0; i < block_size; ++i) {
            points.re[i] = 0.5;
            points.im[i] = i == 0 ? 0.0 : 0.25 * static_cast<double>(1U << i);
        }
        transform.evaluate(points, cumulant, {});
        deviation = std::sqrt(-8.0 * cumulant.re[0]);
        // While |exp K| falls, the integral beyond u is at most |exp K| / (pi u).
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            math::store(tail + i, math::exp(cumulant[i].re) / (std::numbers::pi * points[i].im));
        }
        std::size_t last = block_size - 1;
        while (last > 0 && tail[last] <= tolerance) --last;
        if (last == 0 || last == block_size - 1) return math::infinity;
        // Where the logarithm of the bound, taken as linear in u, meets the tolerance.
        const double fall = cumulant.re[last] - cumulant.re[last + 1] + std::numbers::ln2;
        const double share = math::log(tail[last] / tolerance) / fall;
        return points.im[last] *
               (1.0 + std::ceil((share + reach_margin) * steps_per_octave) / steps_per_octave);
    }

    Block nodes(std::size_t block) const {
        Block points;
        points.fill([&](std::size_t i) {
            return Complex{math::broadcast(0.5),
                           step_ * ramp(static_cast<double>(block * block_size + i), 1.0)};
        });
        return points;
    }

    /// Fills the weights, and bounds what lies beyond the last node.
    bool sample(Transform& transform) {
        Block cumulant;
        Lane noise{}, measured{};
        if (sensitivities_ > 0) slopes_ = std::make_unique_for_overwrite<Block[]>(blocks_ * sensitivities_);
        for (std::size_t b = 0; b < blocks_; ++b) {
            const Block points = nodes(b);
            const std::span<Block> factors(slopes_.get() + b * sensitivities_, sensitivities_);
            transform.evaluate(points, cumulant, factors);
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                const Lane u = points[i].im;
                const Lane width = math::select(u == 0.0, step_ / two_pi, step_ / std::numbers::pi);
                const Complex weight = width / math::fma(u, u, 0.25) * exp(cumulant[i]);
                weights_[b].set(i, weight);
                for (Block& factor : factors) factor.set(i, weight * factor[i]);
                noise = math::fma(size(weight), 1.0 + size(cumulant[i]), noise);
                if (transform.measured_error != nullptr)
                    measured += size(weight) * (*transform.measured_error)[i].re;
            }
        }
        rounding_ = (transform.accuracy + 4 * epsilon) * (total(noise) + 1.0 / (1.0 - wrap_));
        solver_error_ = total(measured);
        const double reach = step_ * static_cast<double>(blocks_ * block_size - 1);
        const double last = cumulant.re[block_size - 1];
        truncation_ = math::exp(last) / (std::numbers::pi * reach);
        return !transform.may_revive || stays_below(transform, reach, last);
    }

    /// Whether Re K stays under `level` beyond `reach`. Many jumps of nearly one size bring it back in peaks
    /// too narrow to hit, but K itself then swings widely, and a peak is allowed twice the swing.
    static bool stays_below(Transform& transform, double reach, double level) {
        constexpr double spacing =
            1.3;  // a dozen probes before the first peak of 500 jumps, and as many after
        Block points, cumulant;
        for (std::size_t i = 0; i < block_size; ++i) {
            points.re[i] = 0.5;
            points.im[i] = reach *= spacing;
        }
        transform.evaluate(points, cumulant, {});
        double lowest = level;
        for (const double value : cumulant.re) {
            if (!(value <= lowest || value + 2.0 * (value - lowest) <= level)) return false;
            lowest = std::min(lowest, value);
        }
        return true;
    }

    /// Puts the window's edge where G is least, and returns G there.
    double place_window() {
        static constexpr double shares[] = {0.12, 0.25, 0.38, 0.5, 0.6, 0.7, 0.8, 0.9};
        constexpr std::size_t count = std::size(shares);
        double values[count];
        for (std::size_t i = 0; i < count; i += lane_width) {
            const Lane share = math::load(shares + i);
            const Lane poles = math::exp(-0.5 * period_ * share) + math::exp(-0.5 * period_ * (1.0 - share));
            math::store(values + i,
                        math::abs(poles / (1.0 - wrap_) - series(weights_, turn(two_pi * share))));
        }
        const auto best = static_cast<std::size_t>(std::min_element(values, values + count) - values);
        lower_ = -shares[best] * period_;
        upper_root_ = math::exp(0.5 * (lower_ + period_));
        return values[best];
    }

    Mask holds(Lane k) const { return k >= lower_ && k <= lower_ + period_; }

    /// Re sum(weight[n] z^n), as four interleaved Horner chains that keep the multipliers busy.
    Lane series(const Block* weights, Complex z) const {
        const Complex square = z * z, fourth = square * square;
        Complex chains[4];
        for (std::size_t b = blocks_; b-- > 0;) {
            for (std::size_t n = block_size; n > 0; n -= 4) {
                CHARLIER_UNROLL
                for (std::size_t j = 0; j < 4; ++j) {
                    const Complex weight = constant(weights[b].re[n - 4 + j], weights[b].im[n - 4 + j]);
                    chains[j] = fma(chains[j], fourth, weight);
                }
            }
        }
        return fma(fma(chains[3], z, chains[2]), square, fma(chains[1], z, chains[0])).re;
    }

    Block weights_[max_blocks];
    /// The weights of each sensitivity, block by block.
    std::unique_ptr<Block[]> slopes_;
    std::size_t blocks_ = 0, sensitivities_ = 0;
    double step_ = 0.0, period_ = 0.0, wrap_ = 0.0, lower_ = 0.0, upper_root_ = 0.0;
    double truncation_ = 0.0, rounding_ = 0.0, solver_error_ = 0.0, error_ = 0.0;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
