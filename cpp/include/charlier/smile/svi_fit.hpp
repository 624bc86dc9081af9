// Arbitrage-free SVI through quotes.
#pragma once

#include "charlier/error.hpp"
#include "charlier/methods/cumulant/svi_fit.hpp"
#include "charlier/smile/svi.hpp"

namespace charlier::smile {
using methods::cumulant::Restraint, methods::cumulant::ScaledQuote, methods::cumulant::SviFit, numerics::Dual;
}  // namespace charlier::smile
