// Li's series as numbers: a table once a model and market, one polynomial an expiry, and a price a strike.
#pragma once

#include <algorithm>

#include "charlier/kind.hpp"
#include "charlier/series/gaussian.hpp"
#include "charlier/setup.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace series {

/// Omega_k(z) = density(z) * call[k](z) + (mean[k] - [k = 0] z) * (1 - N(z)), as in Li's eq. 30 and 36.
template <class Real>
struct SmallTimeTable {
    Real spot, deviation;
    Real mean[max_order + 1];
    Polynomial<Real> call[max_order + 1];

    SmallTimeTable(const Recipe& recipe, const Inputs<Real>& inputs, int order) : spot(inputs.spot()) {
        for (int k = 0; k <= order; ++k) {
            mean[k] = 0.0;
            call[k].clear(std::max(3 * k - 2, 0));
        }
        call[0].coefficients[0] = 1.0;
        const std::vector<Real> values = coefficients(recipe, inputs.data());
        deviation = values[0];
        expand(recipe, values.data() + 1, order, true, [&](int k, int, int power, const Real& weight) {
            if (power == 1)
                mean[k] = weight;
            else
                call[k].add_hermite(power - 2, weight);
        });
    }
};

/// Which terms to sum.
struct Orders {
    int first, last;
};

/// At one expiry a payoff is worth
///     factor * (density(z) * shape(z) + (level - slope * strike) * (1 - N(z))),  z = (strike - spot) /
///     width,
/// less that linear part for a put. C is `double`, `Jet`, or `Lane` with an expiry in each lane.
template <class C>
class SmallTimeSlice {
  public:
    /// If `forward` is not null it replaces the series' own.
    template <class Real>
    SmallTimeSlice(const SmallTimeTable<Real>& table, Orders orders, Kind kind, C expiry, C discount,
                   const C* forward)
        : spot_(as<C>(table.spot)), whole_(is_put(kind) ? 0.0 : 1.0) {
        const C root = math::sqrt(expiry), width = as<C>(table.deviation) * root;
        const double leading = orders.first == 0 ? 1.0 : 0.0;
        inverse_width_ = 1.0 / width;
        C mean = as<C>(0.0), power = as<C>(1.0);
        shape_.clear(table.call[orders.last].size - 1);
        for (int k = 0; k <= orders.last; ++k, power = power * root) {
            if (k < orders.first) continue;
            mean = math::fma(as<C>(table.mean[k]), power, mean);
            for (int i = k % 2; i < table.call[k].size; i += 2) {  // term k has the parity of k
                shape_.coefficients[i] =
                    math::fma(as<C>(table.call[k].coefficients[i]), power, shape_.coefficients[i]);
            }
        }
        if (forward != nullptr) mean = (*forward - spot_) * inverse_width_;
        forward_ = forward != nullptr ? *forward : math::fma(width, mean, spot_ * leading);
        if (is_vanilla(kind)) {
            factor_ = discount * width;
            level_ = mean;
            slope_ = leading;
            return;
        }
        // The other payoffs follow by differentiating in the strike.
        Polynomial<C> tail = shape_.raised();
        tail.coefficients[0] += mean;
        tail.coefficients[1] -= as<C>(leading);
        factor_ = is_put(kind) ? -discount : discount;
        if (is_digital(kind)) {
            shape_ = tail;
            level_ = as<C>(leading);
        } else if (is_asset(kind)) {
            // call + strike * digital, with the strike as spot + width * z. The top coefficient of `tail` is
            // zero.
            for (int i = tail.size - 1; i >= 0; --i) {
                C sum = i < shape_.size ? shape_.coefficients[i] : as<C>(0.0);
                if (i > 0) sum += tail.coefficients[i - 1];
                shape_.coefficients[i] = math::fma(width, sum, spot_ * tail.coefficients[i]);
            }
            shape_.size = tail.size;
            level_ = forward_;
        } else {
            shape_ = tail.raised();
            shape_.coefficients[0] += as<C>(leading);
            factor_ = inverse_width_;
            level_ = as<C>(0.0);
        }
    }

    const C& forward() const { return forward_; }
    const Polynomial<C>& shape() const { return shape_; }

    template <class V>
    CHARLIER_INLINE V standardise(V strike) const {
        return (strike - spot_) * inverse_width_;
    }

    /// The Mills ratio gives the small tail directly; the intrinsic part is added to it, never taken from it.
    template <class V>
    CHARLIER_INLINE V combine(V, V z, const Gaussian<V>& at) const {
        const V linear = math::fma(z, as<V>(-slope_), as<V>(level_));
        const auto below = z < 0.0;
        const V tail = math::fma(math::select(below, -linear, linear), at.ratio, at.shape);
        const V intrinsic = linear * math::select(below, as<V>(whole_), as<V>(whole_ - 1.0));
        return factor_ * math::fma(at.density, tail, intrinsic);
    }

  private:
    C spot_, inverse_width_, forward_, factor_, level_;
    double slope_ = 0.0;
    double whole_;  // the share of the linear part that is paid far below the spot
    Polynomial<C> shape_;
};

}  // namespace series
}  // namespace CHARLIER_ISA
}  // namespace charlier
