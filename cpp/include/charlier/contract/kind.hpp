// The names by which users ask for a payoff. Methods never see them.
#pragma once

#include <cstddef>
#include <cstdint>

#include "charlier/contract/payoff.hpp"

namespace charlier::contract {

/// `density` is the transition density at the strike, undiscounted.
enum class Kind : std::uint8_t { call, put, digital_call, digital_put, asset_call, asset_put, density };

inline constexpr Payoff payoff_by_kind[] = {payoffs::call,        payoffs::put,        payoffs::digital_call,
                                            payoffs::digital_put, payoffs::asset_call, payoffs::asset_put,
                                            payoffs::density};

constexpr Payoff payoff_of(Kind kind) { return payoff_by_kind[static_cast<std::size_t>(kind)]; }

}  // namespace charlier::contract
