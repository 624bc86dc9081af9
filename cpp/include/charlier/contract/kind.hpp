// The payoffs.
#pragma once

#include <cstdint>

#include "charlier/numerics/config.hpp"

namespace charlier::contract {

/// `density` is the transition density at the strike, undiscounted.
enum class Kind : std::uint8_t { call, put, digital_call, digital_put, asset_call, asset_put, density };

constexpr bool is_vanilla(Kind kind) { return kind == Kind::call || kind == Kind::put; }
constexpr bool is_digital(Kind kind) { return kind == Kind::digital_call || kind == Kind::digital_put; }
constexpr bool is_asset(Kind kind) { return kind == Kind::asset_call || kind == Kind::asset_put; }
constexpr bool is_put(Kind kind) {
    return kind == Kind::put || kind == Kind::digital_put || kind == Kind::asset_put;
}

}  // namespace charlier::contract
