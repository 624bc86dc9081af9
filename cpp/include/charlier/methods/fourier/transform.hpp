// What the inversion rules know of a model: its cumulant function at one expiry.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/model/spec.hpp"
#include "charlier/numerics/complex.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

/// Sensitivities come in this order: each parameter's, then these, which may be left out together.
enum MarketSensitivity : std::size_t {
    by_spot,
    by_spot_twice,
    by_rate,
    by_dividend,
    by_expiry,
    market_sensitivities
};

inline constexpr std::size_t max_sensitivities = max_parameters + market_sensitivities;

/// K(p) = log E[exp(p Y)], where Y is log(S / F) for a traded asset and the underlying itself otherwise.
class Transform {
  public:
    /// Writes K at `points`, NaN where it cannot be found. `factors` is empty or has one block for each
    /// sensitivity, and receives what that derivative multiplies exp(K) by.
    virtual void evaluate(const Block& points, Block& cumulant, std::span<Block> factors) = 0;

    /// The error of K, as a share of 1 + |K|. A costly transform works to this, and a caller may loosen it.
    double accuracy = 2 * epsilon;
    /// Whether |exp K| may level off or come back after it has fallen, as it does with jumps.
    bool may_revive = true;
    /// Whether K may cross a branch cut along a contour.
    bool may_jump = false;
    /// Whether each evaluation solves differential equations.
    bool costly = false;

  protected:
    ~Transform() = default;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
