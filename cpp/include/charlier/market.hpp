// The spot and the rate curves.
#pragma once

#include "charlier/error.hpp"
#include "charlier/model/market.hpp"

namespace charlier {
using model::CashDividend, model::Curve, model::Market;
}  // namespace charlier
