// What is paid on exercise, apart from the strike.
#pragma once

#include <cstddef>
#include <cstdint>

#include "charlier/numerics/config.hpp"

namespace charlier::contract {

struct Payoff {
    /// What is paid on the paying side of the strike: 1, the underlying, or its distance from the strike. A
    /// density is a point mass at the strike. Methods index their tables by these.
    enum Shape : std::uint8_t { density, digital, asset, vanilla };

    Shape shape;
    bool below = false;  ///< pays below the strike, as a put does

    constexpr bool operator==(const Payoff&) const = default;

    constexpr bool is_vanilla() const { return shape == vanilla; }
    constexpr bool is_digital() const { return shape == digital; }
    constexpr bool is_asset() const { return shape == asset; }
    constexpr bool is_density() const { return shape == density; }
    /// Whether it is in units of the underlying, so that put-call parity needs the forward.
    constexpr bool pays_underlying() const { return shape == asset || shape == vanilla; }

    /// 1 for a call and -1 for a put.
    constexpr double side() const { return below ? -1.0 : 1.0; }

    /// How many derivatives in the strike lead from a call to this payoff.
    constexpr int strike_derivatives() const { return is_vanilla() ? 0 : is_density() ? 2 : 1; }

    /// The factor on the expected payoff. A density is not discounted.
    template <class T>
    constexpr T discounting(const T& discount) const {
        return is_density() ? T(1.0) : discount;
    }

    /// What is paid at a level on the paying side: `cash(strike) + units() * level`.
    template <class T>
    constexpr T cash(const T& strike) const {
        return is_vanilla() ? -side() * strike : T{} + (is_digital() ? 1.0 : 0.0);
    }
    constexpr double units() const { return is_vanilla() ? side() : is_asset() ? 1.0 : 0.0; }

    /// Put-call parity: the undiscounted value, from that of the same shape on the other side of the strike.
    template <class T>
    constexpr T from_other_side(const T& other, const T& forward, const T& strike) const {
        if (is_vanilla()) return other + (below ? strike - forward : forward - strike);
        return is_digital() ? 1.0 - other : forward - other;
    }
};

using Shape = Payoff::Shape;
inline constexpr std::size_t shape_count = 4;

namespace payoffs {
inline constexpr Payoff call{Shape::vanilla}, put{Shape::vanilla, true}, density{Shape::density};
inline constexpr Payoff digital_call{Shape::digital}, digital_put{Shape::digital, true};
inline constexpr Payoff asset_call{Shape::asset}, asset_put{Shape::asset, true};
}  // namespace payoffs

}  // namespace charlier::contract
