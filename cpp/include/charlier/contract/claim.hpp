// A contract as a value: all that options which differ only in their strike have in common.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "charlier/contract/payoff.hpp"

namespace charlier::contract {

enum class Exercise : std::uint8_t { european, american, bermudan };

/// What a claim asks of a method beyond a payoff at the expiry, one bit each. A method takes only the
/// features that it lists, so a new one is refused by every method that has not heard of it.
enum Feature : unsigned { early_exercise = 1U << 0 };
using Features = unsigned;

/// For messages, by bit.
inline constexpr std::string_view feature_names[] = {"early exercise"};

/// Batches are cut into runs, and an engine's work is kept, by comparing these whole.
struct Claim {
    double expiry;
    Payoff payoff;
    Exercise exercise = Exercise::european;
    /// A Bermudan claim's, rising. They live only as long as the batch.
    const std::vector<double>* exercise_times = nullptr;

    constexpr bool operator==(const Claim&) const = default;

    constexpr Features features() const { return exercise == Exercise::european ? 0U : early_exercise; }

    /// The key to work that a call and its put share.
    constexpr Claim either_side() const {
        Claim same = *this;
        same.payoff.below = false;
        return same;
    }
};

}  // namespace charlier::contract
