// The payoffs, by name.
#pragma once

#include "charlier/contract/kind.hpp"

namespace charlier {
using contract::Kind, contract::is_asset, contract::is_digital, contract::is_put, contract::is_vanilla;
}  // namespace charlier
