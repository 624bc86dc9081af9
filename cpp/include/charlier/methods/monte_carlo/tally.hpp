// The mean of a payoff over paths, extrapolated in the step, with its standard error and what bias is left.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/monte_carlo/sampler.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

/// With f(n) the payoff after n steps, each path counts 2 f(n) - f(n / 2), which cancels the error of first
/// order (Talay and Tubaro 1990). The same with half the steps shows what is left.
class Tally {
  public:
    /// `payoff` maps a lane of outcomes to a lane of amounts.
    template <class Payoff>
    void add(const Block& block, std::size_t count, Payoff payoff) {
        std::array<double, block_size> values, corrections, changes;
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const auto amount = [&](std::size_t level) {
                const Lane paid = payoff(math::load(&block.outcomes[level][i]));
                return block.weights.empty() ? paid : paid * math::load(&block.weights[level][i]);
            };
            const Lane fine = amount(0), middle = amount(1), coarse = amount(2);
            math::store(&values[i], fine + (fine - middle));
            math::store(&corrections[i], fine - middle);
            math::store(&changes[i], 2.0 * (fine - middle) - (middle - coarse));
        }
        value_.add(values, count);
        correction_.add(corrections, count);
        change_.add(changes, count);
    }

    double mean() const { return value_.mean(); }
    double standard_error() const { return value_.standard_error(); }

    /// What halving the steps does to the mean, which noise or luck may hide; or else a share of the
    /// first-order correction. Each is taken less `allowance` of its own standard errors.
    double bias(double allowance) const {
        const auto size = [&](const Moments& sums) {
            return std::abs(sums.mean()) - allowance * sums.standard_error();
        };
        return std::max({slowness * size(change_), residual_share * size(correction_), 0.0});
    }

  private:
    // At a boundary the order can fall to a half, and the bias is then about twice the change.
    static constexpr double slowness = 2.0;
    // Extrapolation seldom leaves more than this share of what it removes.
    static constexpr double residual_share = 0.15;

    /// Sums about the first value, which keeps the variance of a nearly constant amount.
    class Moments {
      public:
        void add(std::array<double, block_size>& values, std::size_t count) {
            if (count_ == 0) origin_ = values[0];
            std::fill(values.begin() + static_cast<std::ptrdiff_t>(count), values.end(), origin_);
            // Eight running sums whatever the width of a lane, so every processor adds in the same order.
            for (std::size_t k = 0; k < sums_.size(); k += lane_width) {
                Lane sum = math::load(&sums_[k]), squares = math::load(&squares_[k]);
                for (std::size_t i = k; i < block_size; i += sums_.size()) {
                    const Lane offset = math::load(&values[i]) - origin_;
                    sum += offset;
                    squares += offset * offset;
                }
                math::store(&sums_[k], sum);
                math::store(&squares_[k], squares);
            }
            count_ += static_cast<double>(count);
        }

        double mean() const { return origin_ + average(sums_); }
        double standard_error() const {
            return std::sqrt(std::max(average(squares_) - average(sums_) * average(sums_), 0.0) /
                             (count_ - 1));
        }

      private:
        using Sums = std::array<double, 8>;

        double average(const Sums& sums) const {
            double total = 0.0;
            for (const double sum : sums) total += sum;
            return total / count_;
        }

        Sums sums_{}, squares_{};
        double origin_ = 0.0, count_ = 0.0;
    };

    Moments value_, correction_, change_;
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
