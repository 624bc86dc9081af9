// Total vols of undiscounted out-of-the-money prices.
#pragma once

#include "charlier/black.hpp"
#include "charlier/black/inverse.hpp"

namespace charlier {
using black::implied_total_vols;
}  // namespace charlier
