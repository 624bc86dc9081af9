// Pagliarani and Pascucci's series from its printed closed form, with another model and market in each lane.
#pragma once

#include <cstddef>

#include "charlier/generated/series/adjoint.hpp"
#include "charlier/methods/adjoint/last_terms.hpp"
#include "charlier/methods/series/unrolled.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

/// The errors of a vector of rows, for series/rows.hpp.
struct RowJudge {
    const Horizon<Lane>& at;
    Lane unseen, scale, strike;

    static Lane quick_bound(auto&) { return math::broadcast(math::infinity); }

    Lane error(const Parts<LognormalLaw, Lane>& weights) const {
        double errors[lane_width];
        for (std::size_t n = 0; n < lane_width; ++n) {
            const auto of = [n](Lane x) { return element(x, n); };
            HermiteWeights<double> last(weights[1].size()), before(last.size());
            for (std::size_t j = 0; j < last.size(); ++j)
                last[j] = of(weights[1][j]), before[j] = of(weights[2][j]);
            errors[n] = LastTerms(last, before, at.payoff, of(at.forward), of(at.width), of(at.discount),
                                  of(unseen))(of(strike));
        }
        return math::load(errors);
    }
};

/// A `PriceRows` for models with so many factors.
template <int Factors>
bool price_rows(const Rows& rows, const RowSettings& settings) {
    const Recipe* const recipe = rows.spec.find(MethodId::adjoint);
    if constexpr (Factors <= 2) {
        if (recipe != nullptr)
            return price_unrolled<LognormalLaw, RowJudge, generated::AdjointTerms<Factors>>(rows, settings,
                                                                                            *recipe);
    }
    return false;
}

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
