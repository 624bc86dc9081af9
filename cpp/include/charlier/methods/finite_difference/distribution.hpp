// The law of the underlying at the expiry, read from the probabilities of the nodes to eighth order.
//
// The probabilities are samples of a density in the node's index. Its piecewise interpolant of degree seven
// is integrated exactly up to the strike, so a payoff's kink costs no accuracy wherever it falls.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <span>
#include <utility>
#include <vector>

#include "charlier/methods/finite_difference/arrays.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/stencil.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// The law on either side of a strike: index 0 is below it and 1 above.
template <math::Real T>
struct SplitOf {
    T probability[2] = {}, mean[2] = {};
    T density{};
    /// What the interpolant may miss where it has no order, which is next to a line's end: as a probability,
    /// times the width of a cell, and divided by it.
    T end_error{}, end_error_in_mean{}, end_error_in_density{};
};

using Split = SplitOf<double>;

namespace detail {

inline constexpr std::size_t window = 8, lead = window / 2 - 1;
using Window = std::array<double, window>;

/// The Lagrange polynomials of the nodes -3 to 4.
inline constexpr auto cardinals = [] {
    const auto by_power = taylor_weights<window, window>(lead);
    std::array<Window, window> result{};
    for (std::size_t k = 0; k < window; ++k) {
        for (std::size_t d = 0; d < window; ++d) result[k][d] = by_power[d][k];
    }
    return result;
}();

/// The share of each node's probability that lies below node 0.
inline constexpr auto shares_below = [] {
    Window result{};
    for (std::size_t k = window - 1; k-- > 0;) {
        result[k] = result[k + 1];
        for (std::size_t d = 0; d < window; ++d)
            result[k] += cardinals[k + 1][d] / static_cast<double>(d + 1);
    }
    return result;
}();

/// A window of samples in each lane, and the polynomial through them.
struct Interpolant {
    /// Lane n has the samples from `values[cells[n]]` on.
    CHARLIER_INLINE Interpolant(const double* values, const std::size_t* cells) {
        alignas(Lane) double rows[lane_width * window], turned[window * lane_width];
        for (std::size_t n = 0; n < lane_width; ++n)
            std::memcpy(rows + n * window, values + cells[n], sizeof(Window));
        transpose(rows, turned, lane_width, window);
        CHARLIER_UNROLL
        for (std::size_t k = 0; k < window; ++k) {
            samples[k] = math::load(turned + k * lane_width);
            CHARLIER_UNROLL
            for (std::size_t d = 1; d < window; ++d)
                terms[d] = math::fma(cardinals[k][d], samples[k], terms[d]);
        }
        terms[0] = samples[lead];
    }

    /// The sum of `weight(d)` times term d, from term `first` on, which is taken as the constant.
    CHARLIER_INLINE Lane sum(Lane s, std::size_t first, auto weight) const {
        // Two chains, of the even powers and the odd, halve the wait for Newton's method.
        const Lane square = s * s;
        Lane chains[2] = {};
        CHARLIER_UNROLL
        for (std::size_t n = 0; n < window - first; ++n) {
            const std::size_t d = window - 1 - n;
            Lane& chain = chains[(d - first) % 2];
            const Lane term = weight(static_cast<double>(d)) * terms[d];
            chain = n < 2 ? term : math::fma(chain, square, term);
        }
        return math::fma(chains[1], s, chains[0]);
    }

    CHARLIER_INLINE Lane operator()(Lane s) const {
        return sum(s, 0, [](double) { return 1.0; });
    }
    CHARLIER_INLINE Lane slope(Lane s) const {
        return sum(s, 1, [](double d) { return d; });
    }
    /// From zero to s.
    CHARLIER_INLINE Lane integral(Lane s) const {
        return s * sum(s, 0, [](double d) { return 1 / (d + 1); });
    }

    Lane samples[window], terms[window] = {};
};

/// A run of nodes along which the underlying rises or falls. It keeps them rising.
class Strand {
  public:
    /// The probabilities of the two ends are atoms. The first is left out if it is `shared` with the strand
    /// before.
    Strand(std::span<const double> levels, std::span<const double> masses, bool rising, bool shared)
        : count_(levels.size()), pitch_(count_ + 2 * lead), values_(rows * pitch_) {
        double *const level = row(level_row), *const mass = row(first_row[0]),
                      *const mean = row(first_row[1]);
        std::ranges::copy(levels, level + lead), std::ranges::copy(masses, mass + lead);
        if (shared) mass[lead] = 0.0;
        if (!rising) std::reverse(level, level + pitch_), std::reverse(mass, mass + pitch_);
        for (std::size_t i = lead; i < lead + count_; ++i) mean[i] = mass[i] * level[i];
        // Beyond the ends the cells go on growing or shrinking as they did.
        const auto extend = [](double last, double middle, double first) {
            const double ratio = (last - middle) / (middle - first);
            return last + (last - middle) * (ratio > 0 && ratio < max_ratio ? ratio : 1.0);
        };
        for (std::size_t k = lead, far = pitch_ - lead; k-- > 0; ++far) {
            level[k] = extend(level[k + 1], level[k + 2], level[k + 3]);
            level[far] = extend(level[far - 1], level[far - 2], level[far - 3]);
        }
        // Sums run from both ends, so that neither tail is a difference.
        double low[2], high[2];
        for (std::size_t j = 0; j < 2; ++j) {
            low[j] = std::exchange(row(first_row[j])[lead], 0.0);
            totals_[j] = high[j] = std::exchange(row(first_row[j])[lead + count_ - 1], 0.0);
        }
        for (std::size_t i = 0, back = pitch_ - 1; i < pitch_; ++i, --back) {
            CHARLIER_UNROLL
            for (std::size_t j = 0; j < 2; ++j) {
                double* const samples = row(first_row[j]);
                samples[pitch_ + i] = low[j], samples[2 * pitch_ + back] = high[j];
                low[j] += samples[i], high[j] += samples[back];
            }
        }
        for (std::size_t j = 0; j < 2; ++j) totals_[j] += low[j];
    }

    double mean() const { return totals_[1]; }

    void add(Lane strike, SplitOf<Lane>& split) const {
        const double* const levels = row(level_row) + lead;
        const Mask under = strike <= levels[0], inside = strike > levels[0] && strike <= levels[count_ - 1];
        Lane* const sides[] = {split.probability, split.mean};
        for (std::size_t j = 0; j < 2; ++j) {
            sides[j][0] += math::select(inside || under, 0.0, totals_[j]);
            sides[j][1] += math::select(under, totals_[j], 0.0);
        }
        if (!math::any(inside)) return;

        std::size_t cells[lane_width] = {};
        find_cells(strike, cells);
        Lane s, width;
        const Mask located = locate(strike, cells, s, width);
        Lane end_error = gather([&](std::size_t n) {
            const std::size_t room = std::min(cells[n], count_ - 2 - cells[n]);
            return room < lead ? end_errors[room] *
                                     std::abs(row(first_row[0])[lead + (room == cells[n] ? 1 : count_ - 2)])
                               : 0.0;
        });
        const auto within = [&](Lane value) { return math::select(inside, value, 0.0); };
        for (std::size_t j = 0; j < 2; ++j) {
            const double* const samples = row(first_row[j]);
            const Interpolant local(samples, cells);
            Lane below = local.integral(s), all{};
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < window; ++k)
                below = math::fma(shares_below[k], local.samples[k], below), all += local.samples[k];
            sides[j][0] += within(gather([&](std::size_t n) { return samples[pitch_ + cells[n]]; }) + below);
            sides[j][1] +=
                within(gather([&](std::size_t n) { return samples[2 * pitch_ + cells[n] + window - 1]; }) +
                       (all - below));
            if (j > 0) continue;
            split.density += within(local(s) / width);
            end_error += math::select(
                located, 0.0,
                max_shift * (math::abs(local.samples[lead]) + math::abs(local.samples[lead + 1])));
        }
        split.end_error += within(end_error);
        split.end_error_in_mean += within(mean_distance * end_error * width);
        split.end_error_in_density += within(2.0 * end_error / width);
    }

  private:
    // The levels; then for the probability and for the mean, the samples and their sums from below and above.
    static constexpr std::size_t level_row = 0, first_row[] = {1, 4}, rows = 7;
    // By cells from the end: the share of the last node's probability that the interpolant may misplace.
    static constexpr double end_errors[lead] = {1.0, 0.2, 0.05};
    // In cells: how far misplaced probability is from the strike on average, and how far the true place of a
    // strike may be from the chord's before the interpolant is not to be trusted.
    static constexpr double mean_distance = 0.3, max_shift = 0.25;
    // Cells that grow faster than this are no pattern to continue.
    static constexpr double max_ratio = 10.0;

    double* row(std::size_t index) { return &values_[index * pitch_]; }
    const double* row(std::size_t index) const { return &values_[index * pitch_]; }

    /// Counts the inner levels below each strike: in strides for all lanes at once, and then within each
    /// one's stride.
    CHARLIER_INLINE void find_cells(Lane strike, std::size_t* cells) const {
        const double* const inner = row(level_row) + lead + 1;
        const std::size_t count = count_ - 2;
        Lane passed{};
        for (std::size_t i = window; i <= count; i += window)
            passed += math::select(inner[i - 1] < strike, double{window}, 0.0);
        double strikes[lane_width], starts[lane_width];
        math::store(strikes, strike), math::store(starts, passed);
        for (std::size_t n = 0; n < lane_width; ++n) {
            const auto start = static_cast<std::size_t>(static_cast<int>(starts[n]));
            unsigned below = 0;
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < window; k += lane_width)
                below |= bits_of(math::load(inner + start + k) < strikes[n]) << k;
            cells[n] = std::min(start + static_cast<std::size_t>(std::countr_one(below)), count);
        }
    }

    /// The strike's place `s` in its cell, and the `width` there, by Newton's method from the chord. False,
    /// and the chord's, where the cells grow too fast for a polynomial to follow.
    CHARLIER_INLINE Mask locate(Lane strike, const std::size_t* cells, Lane& s, Lane& width) const {
        Interpolant level(row(level_row), cells);
        width = level.samples[lead + 1] - level.samples[lead], s = (strike - level.samples[lead]) / width;
        level.terms[0] -= strike;
        Lane root = s, rate = width;
        for (int iteration = 0; iteration < 3; ++iteration) {
            rate = level.slope(root);
            root -= level(root) / rate;
        }
        const Mask found = math::abs(root - s) < max_shift && rate > max_shift * width;
        s = math::select(found, root, s), width = math::select(found, rate, width);
        return found;
    }

    std::size_t count_, pitch_;
    std::vector<double> values_;
    /// The probability and the mean.
    double totals_[2];
};

}  // namespace detail

class Distribution {
  public:
    /// Adds the nodes of one grid line, cut wherever the underlying turns.
    void add_line(std::span<const double> levels, std::span<const double> masses) {
        for (std::size_t from = 0, to = 1; to < levels.size(); from = to - 1) {
            const bool rising = levels[from + 1] >= levels[from];
            for (++to; to < levels.size() && (levels[to] >= levels[to - 1]) == rising;) ++to;
            strands_.emplace_back(levels.subspan(from, to - from), masses.subspan(from, to - from), rising,
                                  from > 0);
        }
    }

    /// Calls `use(i, split)` for each strike.
    void split(std::span<const double> strikes, auto use) const {
        for (std::size_t first = 0; first < strikes.size(); first += lane_width) {
            const std::size_t count = std::min(lane_width, strikes.size() - first);
            const SplitOf<Lane> all = split_lanes(math::load_partial(&strikes[first], count, strikes[first]));
            for (std::size_t n = 0; n < count; ++n) {
                const auto own = [n](const Lane& lane) { return element(lane, n); };
                use(first + n, Split{{own(all.probability[0]), own(all.probability[1])},
                                     {own(all.mean[0]), own(all.mean[1])},
                                     own(all.density),
                                     own(all.end_error),
                                     own(all.end_error_in_mean),
                                     own(all.end_error_in_density)});
            }
        }
    }

    Split split(double strike) const {
        Split result;
        split({&strike, 1}, [&](std::size_t, const Split& found) { result = found; });
        return result;
    }

    double mean() const {
        double sum = 0.0;
        for (const detail::Strand& strand : strands_) sum += strand.mean();
        return sum;
    }

  private:
    CHARLIER_OUTLINE SplitOf<Lane> split_lanes(Lane strikes) const {
        SplitOf<Lane> result;
        for (const detail::Strand& strand : strands_) strand.add(strikes, result);
        return result;
    }

    std::vector<detail::Strand> strands_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
