// Li's series from its printed closed forms, with another model and market in each lane.
#pragma once

#include "charlier/generated/series/small_time.hpp"
#include "charlier/methods/series/unrolled.hpp"
#include "charlier/methods/small_time/last_terms.hpp"
#include "charlier/methods/small_time/power_law.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

/// A `PriceRows` for models with so many factors.
template <int Factors>
bool price_rows(const Rows& rows, const RowSettings& settings) {
    const Recipe* const recipe = rows.spec.find(MethodId::small_time);
    if (recipe == nullptr) return false;
    if constexpr (Factors == 1) {
        const int order = settings.automatic ? PowerLawRows::Printed::order : settings.order;
        if (order >= 2 && order <= PowerLawRows::Printed::order && PowerLawRows::serves(rows, *recipe)) {
            PowerLawRows source(rows, *recipe);
            series::price_rows<NormalLaw, RowJudge>(source, rows, settings, order);
            return true;
        }
    }
    if constexpr (Factors <= 2)
        return price_unrolled<NormalLaw, RowJudge, generated::SmallTimeTerms<Factors>>(rows, settings,
                                                                                       *recipe);
    return false;
}

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
