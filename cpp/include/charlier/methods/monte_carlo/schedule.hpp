// The times at which a simulation steps. No step of any level crosses a break in the coefficients.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/monte_carlo/sampler.hpp"
#include "charlier/model/breaks.hpp"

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

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
