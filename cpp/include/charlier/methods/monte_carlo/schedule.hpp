// The times at which a simulation steps. No step of any level crosses a break in the coefficients.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/monte_carlo/sampler.hpp"
#include "charlier/model/breaks.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

class Schedule {
  public:
    /// About `steps` steps, a multiple of 4 in each piece; or one step in all. Short pieces share half as
    /// many again, so that they are refined with the rest.
    Schedule(const Breaks& breaks, std::size_t steps) : ends_(breaks.thinned(Breaks::negligible_share)) {
        constexpr std::size_t coarsest = 1 << (level_count - 1);
        const double least_share = 0.5 / static_cast<double>(ends_.size() - 1);
        for (std::size_t k = 0; k + 1 < ends_.size(); ++k) {
            const double share = std::max((ends_[k + 1] - ends_[k]) / ends_.back(), least_share);
            const auto coarse_steps =
                static_cast<std::size_t>(std::ceil(share * static_cast<double>(steps / coarsest)));
            counts_.push_back(std::max<std::size_t>(coarsest * coarse_steps, 1));
        }
    }

    /// The same steps, and so the same noise, for a model or an expiry that differs slightly.
    Schedule moved_to(const Breaks& breaks) const {
        Schedule result = *this;
        result.ends_ = breaks.thinned(Breaks::negligible_share);
        if (result.ends_.size() == ends_.size()) return result;
        const double expiry = result.ends_.back();
        result.ends_ = ends_;
        for (double& end : result.ends_) end = std::min(end, expiry);
        result.ends_.back() = expiry;
        return result;
    }

    struct Step {
        double start, length;
    };

    std::vector<Step> steps() const {
        std::vector<Step> result;
        for (std::size_t k = 0; k < counts_.size(); ++k) {
            const double length = (ends_[k + 1] - ends_[k]) / static_cast<double>(counts_[k]);
            for (std::size_t n = 0; n < counts_[k]; ++n)
                result.push_back({ends_[k] + length * static_cast<double>(n), length});
        }
        return result;
    }

  private:
    std::vector<double> ends_;
    std::vector<std::size_t> counts_;
};

/// What paths of this many steps leap over at every level, so that no measured bias shows it: the narrow
/// bumps of a coefficient in a state, as a share of that state's standard deviation.
inline double leapt_over(const Setup& setup, double expiry, std::size_t steps) {
    constexpr double deviations = 3.0;
    const Recipe& common = setup.spec().common;
    if (!common.flag("featured")) return 0.0;
    Inputs<double> today = coefficients_today(setup, expiry);
    today.extra(0) = expiry / 2;
    double coefficients[max_equation_outputs], total = 0.0;
    common.formula("coefficients")(today.data(), +coefficients);
    // The coarsest level has a quarter of the steps, and each spreads a deviation to either side.
    const double stride = 4 / std::sqrt(static_cast<double>(steps));
    for (std::size_t state = 0; state < static_cast<std::size_t>(setup.spec().factors); ++state) {
        const double start = today.extra(1 + state),
                     deviation = std::abs(coefficients[3 * state + 1]) * std::sqrt(expiry);
        if (!(deviation > 0.0 && std::isfinite(deviation))) continue;
        std::vector<double> levels;
        for (double z = -deviations; z < deviations; z += stride) {
            if (start + z * deviation > 0.0 || !common.flag("positive", state))
                levels.push_back(start + z * deviation);
        }
        const auto crossing = [&](std::size_t cell) {
            return 2 * math::normal_cdf(-std::abs(levels[cell] - start) / deviation);
        };
        total += hidden_between(setup, expiry, state, levels, crossing) / deviation;
    }
    return total;
}

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
