// What the parts of Xiu's series share: a block of strikes, the payoff, and the weights of the coefficients.
//
// The same code prices `Lane`s of strikes with `double` coefficients, and finds Greeks in `Jet`s.
#pragma once

#include <array>
#include <cstddef>
#include <type_traits>

#include "charlier/contract/payoff.hpp"
#include "charlier/generated/series/xiu.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/polynomial.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

using generated::Xiu;

inline constexpr std::size_t max_order = 16;
/// The error estimate reads this many terms beyond the last one summed.
inline constexpr std::size_t spare_terms = 2;
inline constexpr std::size_t max_terms = max_order + 1 + spare_terms;

/// A payoff below the strike is this multiple of the one above, less the same payoff made everywhere.
inline double mirror(Payoff payoff) { return payoff.is_vanilla() ? 1.0 : payoff.side(); }

/// A sum of coefficients, the k-th taken `values[k]` times. For a price that is T^k and a discount series.
template <class Real>
struct Weights {
    Real expiry;
    std::size_t count;
    std::array<Real, max_terms> values;
};

template <class Real>
using Pack = std::conditional_t<std::is_same_v<Real, double>, Lane, Jet>;

template <class Real>
struct Block {
    static constexpr std::size_t capacity = 32;

    std::size_t count;
    Pack<Real> strike[capacity];
    /// The strike in the coordinate that the series are written in: log(strike / spot) for a positive state.
    Pack<Real> position[capacity];
    /// The argument of the normal distribution function.
    Pack<Real> z[capacity];
    /// The three sums of Xiu's (15), each times its factor.
    Pack<Real> b[capacity], c[capacity], d[capacity];
    /// Error that the size of the terms does not show.
    Pack<Real> error[capacity];
};

template <class Real>
CHARLIER_INLINE Pack<Real> spread(const Real& x) {
    return as<Pack<Real>>(x);
}

/// The least and the greatest finite position in a block, with 0 counted in.
template <class Real>
std::array<double, 2> extent(const Block<Real>& block) {
    Lane low{}, high{};
    for (std::size_t i = 0; i < block.count; ++i) {
        auto position = value_of(block.position[i]);
        position = math::select(math::abs(position) < math::infinity, position, 0.0);
        low = math::min(low, position);
        high = math::max(high, position);
    }
    return {-largest(-low), largest(high)};
}

/// The terms of the series in which at least one jump has happened.
template <class Real>
class JumpTerms : public InWorkspace {
  public:
    virtual ~JumpTerms() = default;
    virtual void add(const Weights<Real>& weights, Payoff payoff, Block<Real>& block) const = 0;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
