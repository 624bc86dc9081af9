// The arguments and the outcome of the functions in volatility.hpp.
#pragma once

#include "charlier/black/contracts.hpp"
#include "charlier/kind.hpp"

namespace charlier {
using black::Contract, black::Contracts, black::Faults, black::OneOrMany, black::Tally;
}  // namespace charlier
