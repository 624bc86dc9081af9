// The error of Pagliarani and Pascucci's series, judged by its last two terms.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "charlier/methods/adjoint/table.hpp"
#include "charlier/numerics/limits.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

class LastTerms {
  public:
    /// `unseen` is what no term shows, in standard deviations.
    LastTerms(const HermiteWeights<double>& last, const HermiteWeights<double>& before, Payoff payoff,
              double forward, double width, double discount, double unseen)
        : is_density_(payoff.is_density()) {
        const double size = largest_sum(last, before, payoff, width) + price_rounding;
        if (is_density_) {
            size_ = (size + unseen) / width, least_level_ = forward * std::exp(-grid_reach * width);
        } else {
            size_ = discount * (payoff.is_digital() ? 1.0 : forward) *
                    (size + unseen * (payoff.is_vanilla() ? width : 1.0));
        }
    }

    template <class V>
    V operator()(V strike) const {
        return is_density_ ? size_ / math::max(strike, least_level_) : as<V>(size_);
    }

  private:
    // The terms are measured at this many standardised strikes, out to this far on either side.
    static constexpr std::size_t grid_points = 32;
    static constexpr double grid_reach = 4.65;

    /// Per unit of forward where the payoff scales with it.
    static double largest_sum(const HermiteWeights<double>& last, const HermiteWeights<double>& before,
                              Payoff payoff, double width) {
        const auto one = from_hermite(payoff_weights(last, payoff, width)),
                   other = from_hermite(payoff_weights(before, payoff, width));
        constexpr double step = 2.0 * grid_reach / (grid_points - 1);
        const double centre = payoff.pays_underlying() ? width : 0.0;  // strike * density peaks there
        double size = 0.0;
        for (std::size_t i = 0; i < grid_points; i += lane_width) {
            const Lane z = ramp(0.5 * centre - grid_reach + step * static_cast<double>(i), step);
            size = std::max(
                size, largest((math::abs(one(z)) + math::abs(other(z))) * math::normal_pdf(z - centre)));
        }
        return size;
    }

    bool is_density_;
    double size_, least_level_ = 0.0;
};

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
