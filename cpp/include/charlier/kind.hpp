// The payoffs, by name.
#pragma once

#include "charlier/contract/kind.hpp"

namespace charlier {

using contract::Kind;

constexpr bool is_vanilla(Kind kind) { return payoff_of(kind).is_vanilla(); }
constexpr bool is_digital(Kind kind) { return payoff_of(kind).is_digital(); }
constexpr bool is_asset(Kind kind) { return payoff_of(kind).is_asset(); }
constexpr bool is_put(Kind kind) { return payoff_of(kind).below; }

}  // namespace charlier
