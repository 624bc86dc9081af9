// The SVI smile and its test for arbitrage. It is defined with the cumulant series, which it smooths.
#pragma once

#include "charlier/math.hpp"
#include "charlier/methods/cumulant/svi.hpp"

namespace charlier::smile {
using methods::cumulant::density_ratio, methods::cumulant::is_arbitrage_free, methods::cumulant::Local,
    methods::cumulant::Svi;
}  // namespace charlier::smile
