// A source of outcomes of the underlying at one expiry.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "charlier/numerics/config.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

inline constexpr std::size_t block_size = 256;
inline constexpr std::size_t level_count = 3;

/// Consecutive paths. Each is followed with n, n / 2 and n / 4 steps through the same noise; where there are
/// no steps to take, the three outcomes are equal.
struct Block {
    std::array<std::array<double, block_size>, level_count> outcomes;
    /// What is left of each path after killing. Empty if the model has none.
    std::vector<std::array<double, block_size>> weights;
};

/// Each thread needs its own.
class Sampler {
  public:
    virtual ~Sampler() = default;

    /// The paths from `index * block_size` on. False if they cannot be followed to the expiry.
    virtual bool sample(std::uint64_t index, Block& block) = 0;

    /// A bound on the error of the sampled law's probabilities, apart from that of the steps.
    virtual double sampling_error() const { return 0.0; }
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
