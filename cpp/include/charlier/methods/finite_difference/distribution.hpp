// The law of the underlying at the expiry, read from the probabilities of the nodes to eighth order.
//
// The probabilities are samples of a density in the node's index. Its piecewise interpolant of degree seven
// is integrated exactly up to the strike, so a payoff's kink costs no accuracy wherever it falls.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/numerics/polynomial.hpp"
#include "charlier/numerics/stencil.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// The law on either side of a strike: index 0 is below it and 1 above.
struct Split {
    std::array<double, 2> probability{}, mean{};
    double density = 0.0;
    /// What the interpolant may miss where it has no order, which is next to a line's end: as a probability,
    /// times the width of a cell, and divided by it.
    double end_error = 0.0, end_error_in_mean = 0.0, end_error_in_density = 0.0;
};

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

using Interpolant = Polynomial<double, window>;

/// The integral of p from zero to s.
CHARLIER_INLINE double integral(const Interpolant& p, double s) {
    Window means;
    CHARLIER_UNROLL
    for (std::size_t d = 0; d < window; ++d) means[d] = p[d] * (1 / static_cast<double>(d + 1));
    return s * polynomial_at(means.data(), window, s);
}

CHARLIER_INLINE Interpolant interpolant(const double* samples) {
    Interpolant result;
    result.resize_for_overwrite(window);
    for (std::size_t d = 0; d < window; d += lane_width) {
        Lane sum{};
        CHARLIER_UNROLL
        for (std::size_t k = 0; k < window; ++k)
            sum = math::fma(samples[k], math::load(&cardinals[k][d]), sum);
        math::store(&result[d], sum);
    }
    return result;
}

/// Samples along a line, with their sums from both ends so that neither tail is a difference.
class Weights {
  public:
    /// The first and last are atoms.
    explicit Weights(std::span<const double> samples) : size_(samples.size() + 2 * lead), values_(3 * size_) {
        std::copy(samples.begin() + 1, samples.end() - 1, values_.begin() + lead + 1);
        double low = samples.front(), high = samples.back();
        for (std::size_t i = 0; i < size_; ++i) {
            values_[size_ + i] = low;
            values_[3 * size_ - 1 - i] = high;
            low += values_[i];
            high += values_[size_ - 1 - i];
        }
        total = low + samples.back();
    }

    /// Adds the integrals below and above cell + s, and returns the interpolant there.
    CHARLIER_INLINE double split(std::size_t cell, double s, std::array<double, 2>& sides) const {
        const Interpolant local = interpolant(&values_[cell]);
        double below = integral(local, s), all = 0.0;
        for (std::size_t k = 0; k < window; ++k) {
            below += shares_below[k] * values_[cell + k];
            all += values_[cell + k];
        }
        sides[0] += values_[size_ + cell] + below;
        sides[1] += values_[2 * size_ + cell + window - 1] + (all - below);
        return local(s);
    }

    double size_at(std::size_t node) const { return std::abs(values_[lead + node]); }

    double total;

  private:
    std::size_t size_;
    std::vector<double> values_;
};

/// A run of nodes along which the underlying rises.
class Strand {
  public:
    Strand(std::span<const double> levels, Weights masses, Weights means)
        : probability(std::move(masses)), mean(std::move(means)), levels_(levels.size() + 2 * lead) {
        std::copy(levels.begin(), levels.end(), levels_.begin() + lead);
        // Beyond the ends the cells go on growing or shrinking as they did.
        const auto extend = [](double last, double middle, double first) {
            const double ratio = (last - middle) / (middle - first);
            return last + (last - middle) * (ratio > 0 && ratio < max_ratio ? ratio : 1.0);
        };
        for (std::size_t k = lead, far = levels_.size() - lead; k-- > 0; ++far) {
            levels_[k] = extend(levels_[k + 1], levels_[k + 2], levels_[k + 3]);
            levels_[far] = extend(levels_[far - 1], levels_[far - 2], levels_[far - 3]);
        }
    }

    void add(double strike, Split& split) const {
        const std::span<const double> levels(levels_.data() + lead, levels_.size() - 2 * lead);
        if (!(strike > levels.front() && strike <= levels.back())) {
            split.probability[strike <= levels.front()] += probability.total;
            split.mean[strike <= levels.front()] += mean.total;
            return;
        }
        const auto above = std::lower_bound(levels.begin() + 1, levels.end() - 1, strike);
        const auto cell = static_cast<std::size_t>(above - levels.begin()) - 1;
        const std::size_t room = std::min(cell, levels.size() - 2 - cell);
        double width = *above - above[-1], s = (strike - above[-1]) / width;
        double end_error =
            room < lead ? end_errors[room] * probability.size_at(room == cell ? 1 : levels.size() - 2) : 0.0;
        if (!locate(cell, strike, s, width))
            end_error += max_shift * (probability.size_at(cell) + probability.size_at(cell + 1));
        split.end_error += end_error;
        split.end_error_in_mean += mean_distance * end_error * width;
        split.end_error_in_density += 2 * end_error / width;
        split.density += probability.split(cell, s, split.probability) / width;
        mean.split(cell, s, split.mean);
    }

    Weights probability, mean;

  private:
    // By cells from the end: the share of the last node's probability that the interpolant may misplace.
    static constexpr double end_errors[lead] = {1.0, 0.2, 0.05};
    // In cells: how far misplaced probability is from the strike on average, and how far the true place of a
    // strike may be from the chord's before the interpolant is not to be trusted.
    static constexpr double mean_distance = 0.3, max_shift = 0.25;
    // Cells that grow faster than this are no pattern to continue.
    static constexpr double max_ratio = 10.0;

    /// Newton's method from the chord. Fails where the cells grow too fast for a polynomial to follow.
    CHARLIER_INLINE bool locate(std::size_t cell, double strike, double& s, double& width) const {
        Interpolant level = interpolant(&levels_[cell]), slope;
        level[0] -= strike;
        level.differentiate(slope);
        double root = s, rate = width;
        for (int iteration = 0; iteration < 3; ++iteration) {
            rate = slope(root);
            root -= level(root) / rate;
        }
        if (!(std::abs(root - s) < max_shift && rate > max_shift * width)) return false;
        s = root, width = rate;
        return true;
    }

    std::vector<double> levels_;
};

}  // namespace detail

class Distribution {
  public:
    /// Adds the nodes of one grid line, cut wherever the underlying turns.
    void add_line(std::span<const double> levels, std::span<const double> masses) {
        for (std::size_t from = 0, to = 1; to < levels.size(); from = to - 1) {
            const bool rising = levels[from + 1] >= levels[from];
            for (++to; to < levels.size() && (levels[to] >= levels[to - 1]) == rising;) ++to;
            std::vector<double> ascending(levels.data() + from, levels.data() + to);
            std::vector<double> mass(masses.data() + from, masses.data() + to);
            if (from > 0) mass.front() = 0.0;  // The strand before has it.
            if (!rising) {
                std::reverse(ascending.begin(), ascending.end());
                std::reverse(mass.begin(), mass.end());
            }
            detail::Weights probability(mass);
            for (std::size_t i = 0; i < mass.size(); ++i) mass[i] *= ascending[i];
            strands_.emplace_back(ascending, std::move(probability), detail::Weights(mass));
        }
    }

    Split split(double strike) const {
        Split result;
        for (const detail::Strand& strand : strands_) strand.add(strike, result);
        return result;
    }

    double mean() const {
        double sum = 0.0;
        for (const detail::Strand& strand : strands_) sum += strand.mean.total;
        return sum;
    }

  private:
    std::vector<detail::Strand> strands_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
