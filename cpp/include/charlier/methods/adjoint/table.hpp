// Pagliarani and Pascucci's series as numbers: a table once a model and market, one polynomial an expiry, and
// a price a strike.
#pragma once

#include <cstddef>
#include <cstring>
#include <type_traits>

#include "charlier/contract/payoff.hpp"
#include "charlier/methods/series/gaussian.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

using namespace series;

/// Weights of the derivatives of the normal density: entry j belongs to He_j.
template <class Real>
using HermiteWeights = Polynomial<Real>;

/// The inputs for an expansion that starts from `level` at `time`.
template <class Real>
Inputs<Real> starting_at(Inputs<Real> inputs, const std::type_identity_t<Real>& time, const Real& level) {
    inputs.extra(0) = time;
    inputs.extra(1) = level;
    return inputs;
}

/// The operators J^k of eq. 3.34 at today's state, as polynomials in T and in standardised derivatives.
template <class Real>
class AdjointTable {
  public:
    /// `inputs` comes from `starting_at`. `sum_through` is the last order in `total`.
    AdjointTable(const Recipe& recipe, const Inputs<Real>& inputs, int order, int sum_through)
        : summed_(sum_through),
          rows_(static_cast<std::size_t>(2 * order + 1)),
          width_(static_cast<std::size_t>(3 * order + 8) / 8 * 8),
          planes_(static_cast<std::size_t>(order + 1) * rows_ * width_, Real(0.0)) {
        const WorkVector<Real> values = coefficients(recipe, inputs.data());
        vol = math::sqrt(values[0]);
        Real scales[max_degree + 1] = {1.0};
        for (int j = 1; j <= 3 * order; ++j) scales[j] = scales[j - 1] / vol;
        expand(recipe, values.data() + 3, order, false, [&](int k, int n, int j, const Real& weight) {
            // T^n / width^j is T^(n - j / 2) / vol^j; a half power that is left over is applied per expiry.
            const std::size_t place =
                static_cast<std::size_t>(n - (j + 1) / 2) * width_ + static_cast<std::size_t>(j);
            planes_[static_cast<std::size_t>(k) * rows_ * width_ + place] = weight * scales[j];
            if (k <= sum_through) planes_[place] += weight * scales[j];
        });
    }

    Real vol;  ///< of the Black-Scholes model that the series is about

    /// All the corrections together.
    HermiteWeights<Real> total(const Real& expiry) const { return weights(0, summed_, expiry); }

    /// The correction of order k, from 1.
    HermiteWeights<Real> term(int k, const Real& expiry) const { return weights(k, k, expiry); }

  private:
    HermiteWeights<Real> weights(int plane, int order, const Real& expiry) const {
        using V = std::conditional_t<std::is_same_v<Real, double>, Lane, Real>;
        HermiteWeights<Real> result;
        const int degree = 3 * order;
        result.resize_for_overwrite(static_cast<std::size_t>(degree) + 1);
        const Real* const first = &planes_[static_cast<std::size_t>(plane) * rows_ * width_];
        for (int j = 0; j <= degree; j += static_cast<int>(sizeof(V) / sizeof(Real))) {
            V sum = as<V>(0.0);
            for (int row = 2 * order - (j + 1) / 2; row >= 0; --row) {
                V coefficient;
                std::memcpy(&coefficient, first + static_cast<std::size_t>(row) * width_ + j, sizeof(V));
                sum = math::fma(sum, as<V>(expiry), coefficient);
            }
            std::memcpy(&result[j], &sum, sizeof(V));
        }
        const Real root = math::sqrt(expiry);
        for (int j = 1; j <= degree; j += 2) result[j] *= root;
        return result;
    }

    int summed_;
    std::size_t rows_, width_;
    WorkVector<Real> planes_;  // plane 0 is the sum of the others
};

/// From the weights of a density to those of a payoff, whose price they multiply with the normal density and,
/// for a vanilla or an asset payoff, with the strike.
///
/// Every J^k has the factor d^2 - d (which is why mass, forward and parity are kept), and that factor turns a
/// call into strike * density / width. Dividing by it is a running sum.
template <class Real>
HermiteWeights<Real> payoff_weights(const HermiteWeights<Real>& density, Payoff payoff, const Real& width) {
    if (payoff.is_density()) return density;
    HermiteWeights<Real> result;
    result.resize_for_overwrite(density.size() - 1);
    Real call = 0.0;
    for (std::size_t i = result.size(); i-- > 0;) {
        const Real asset = call + density[i + 1];
        result[i] = payoff.is_vanilla() ? call : payoff.is_asset() ? asset : density[i + 1];
        call = width * asset;
    }
    if (payoff.is_vanilla() && result.size() > 0)
        result.resize(result.size() - 1);  // Its top weight is zero.
    return result;
}

/// A payoff at one expiry: `leading` times its Black-Scholes price, plus the corrections.
template <class Real>
class AdjointSlice {
  public:
    AdjointSlice(const HermiteWeights<Real>& density, double leading, Payoff payoff, Real forward, Real width,
                 Real discount)
        : payoff_(payoff),
          leading_(leading),
          whole_(payoff.below ? 0.0 : leading),
          forward_(forward),
          inverse_forward_(1.0 / forward),
          width_(width),
          inverse_width_(1.0 / width),
          factor_(payoff.is_density() ? inverse_width_ : discount),
          shape_(from_hermite(payoff_weights(density, payoff, width))) {
        if (payoff.below && !payoff.is_vanilla()) factor_ = -factor_;
    }

    const Polynomial<Real>& shape() const { return shape_; }

    /// Minus d2.
    template <class V>
    CHARLIER_INLINE V standardise(V strike) const {
        return math::fma(math::log(strike * inverse_forward_), as<V>(inverse_width_), as<V>(0.5 * width_));
    }

    /// The tail 1 - N(x) is the density times a signed Mills ratio, plus 1 where x is negative.
    template <class V>
    CHARLIER_INLINE V combine(V strike, V z, const Gaussian<V>& at) const {
        if (payoff_.is_density()) return factor_ * at.density * (at.shape + leading_) / strike;
        const auto sign = [&](V x) { return math::select(x < 0.0, as<V>(-leading_), as<V>(leading_)); };
        const auto whole = [&](V x) {
            return math::select(x < 0.0, as<V>(whole_), as<V>(whole_ - leading_));
        };
        if (payoff_.is_digital())
            return factor_ * math::fma(at.density, math::fma(sign(z), at.ratio, at.shape), whole(z));
        const V high = z - width_, tail = sign(high) * ratio_at(clamp_standardised(high));
        if (payoff_.is_asset())
            return factor_ * math::fma(strike * at.density, at.shape + tail, forward_ * whole(high));
        return factor_ * math::fma(strike * at.density, at.shape + (tail - sign(z) * at.ratio),
                                   forward_ * whole(high) - strike * whole(z));
    }

  private:
    Payoff payoff_;
    double leading_, whole_;
    Real forward_, inverse_forward_, width_, inverse_width_, factor_;
    Polynomial<Real> shape_;
};

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
