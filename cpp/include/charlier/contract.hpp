// The arguments and the outcome of the functions in volatility.hpp.
#pragma once

#include "charlier/black/contracts.hpp"
#include "charlier/kind.hpp"

namespace charlier {
using black::BlackGreeks, black::black_greek_count, black::SpotContract, black::SpotContracts,
    black::Contract, black::Contracts, black::Faults, black::OneOrMany, black::Tally;
}  // namespace charlier
