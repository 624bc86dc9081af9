// Undiscounted prices of out-of-the-money options, for doubles and for vector lanes.
#pragma once

#include "charlier/black/price.hpp"
#include "charlier/math.hpp"

namespace charlier {
using black::bachelier_otm_price, black::black_otm_price;
}  // namespace charlier
