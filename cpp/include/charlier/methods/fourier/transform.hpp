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

/// A vertical line inside the strip where the moments are finite.
struct Line {
    double shift;
    /// K(shift), or near it. It is taken out of the integrand, which then neither overflows nor underflows.
    double level;
    /// The length of the first panel: a few times the distance to the nearest singularity.
    double width;
    /// For a transform that is solved on a grid: the size that a tolerance is a share of, if not the
    /// integrand's own; and the probability of the paths that were left out so that the moments exist.
    double unit = 0.0, left_out = 0.0;
};

/// How well exp K is wanted at a block of points, and how well it was found. Only a transform on a grid uses
/// this.
struct Effort {
    /// The error at point i counts `weights[i] * exp(-level)` times in a sum that should be below `allowed`.
    double weights[block_size], level, allowed;
    /// That sum.
    double error = 0.0;
    /// Whether exp K has fallen by the last point to where it cannot be told from zero.
    bool faded = false;
};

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
    /// Whether they are solved on a grid, whose error is no share of exp K. The caller then sets `effort`.
    bool on_a_grid = false;
    Effort effort;
    /// If not null, its real parts are a further error of K at each of the last points.
    const Block* measured_error = nullptr;

  protected:
    ~Transform() = default;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
