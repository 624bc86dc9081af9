// Li's series as numbers: a table once a model and market, one polynomial an expiry, and a price a strike.
#pragma once

#include <algorithm>
#include <cmath>

#include "charlier/contract/payoff.hpp"
#include "charlier/methods/series/modes.hpp"
#include "charlier/methods/small_time/power_law_factors.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

using namespace series;

/// Omega_k(z) = density(z) * call[k](z) + (mean[k] - [k = 0] z) * (1 - N(z)), as in Li's eq. 30 and 36.
struct SmallTimeTable {
    double spot, deviation;
    double mean[max_order + 1] = {};
    Polynomial<double> call[max_order + 1];
    /// The last two terms, as weights of the density's modes.
    Modes<double> last;

    SmallTimeTable(const Recipe& recipe, const Inputs<double>& inputs, int order) : spot(inputs.spot()) {
        for (int k = 0; k <= order; ++k) {
            // `sum_terms` reads whole vectors.
            const std::size_t size = k == 0 ? 1 : 3 * static_cast<std::size_t>(k) - 1;
            for (std::size_t i = 0; i < size + 3; i += lane_width) math::store(&call[k][i], Lane{});
            call[k].resize_for_overwrite(size);
        }
        call[0][0] = 1.0;
        last.clear(modes_of(order));
        const auto take = [&](int k, int, int power, double weight) {
            const auto mode = static_cast<std::size_t>(power);
            if (k + 2 > order) last[mode] = weight;
            power == 1 ? void(mean[k] = weight) : call[k].add_hermite(mode - 2, weight);
        };
        if (from_power_law(recipe, inputs, order, take)) return;
        const WorkVector<double> values = coefficients(recipe, inputs.data());
        deviation = values[0];
        expand(recipe, values.data() + 1, order, true, take);
    }

  private:
    /// As `expand`, from the printed terms. False for another kind of model, a higher order, or no
    /// volatility.
    bool from_power_law(const Recipe& recipe, const Inputs<double>& inputs, int order, auto take) {
        constexpr int printed = PowerLawFactors::Printed::order;
        const Formula* const formula = recipe.find("power_law");
        if (formula == nullptr || order > printed) return false;
        double today[power_law::outputs], vols[printed + 1] = {1.0}, growths[printed + 1] = {1.0};
        (*formula)(inputs.data(), +today);
        const double vol = today[power_law::vol], growth = today[power_law::growth] / vol;
        for (int k = 1; k <= order; ++k) vols[k] = vols[k - 1] * vol, growths[k] = growths[k - 1] * growth;
        if (!std::isfinite(vols[order] + growths[order])) return false;
        deviation = vol * spot;
        PowerLawFactors factors;
        factors.set(today[power_law::power], order);
        for (int k = 1; k <= order; ++k) {
            double products[printed + 1], weights[modes_of(printed)] = {};
            for (int b = 0; b <= k; ++b) products[b] = vols[k - b] * growths[b];
            factors.add(k, +products, +weights, growth != 0.0);
            for (int mode = 2 - k % 2; mode <= 3 * k; mode += 2) take(k, (mode + k) / 2, mode, weights[mode]);
        }
        return true;
    }
};

/// Which terms to sum.
struct Orders {
    int first, last;
};

/// At one expiry a payoff is worth
///     factor * (density(z) * shape(z) + (level - slope * strike) * (1 - N(z))),  z = (strike - spot) /
///     width,
/// less that linear part for a put. C is `double`, or `Lane` with an expiry in each lane.
template <class C>
class SmallTimeSlice {
  public:
    /// If `forward` is not null it replaces the series' own.
    SmallTimeSlice(const SmallTimeTable& table, Orders orders, Payoff payoff, C expiry, C discount,
                   const C* forward)
        : spot_(as<C>(table.spot)), whole_(payoff.below ? 0.0 : 1.0) {
        const C root = math::sqrt(expiry), width = as<C>(table.deviation) * root;
        const double leading = orders.first == 0 ? 1.0 : 0.0;
        inverse_width_ = 1.0 / width;
        C mean = as<C>(0.0), powers[max_order + 1];
        powers[0] = as<C>(1.0);
        for (int k = 1; k <= orders.last; ++k)
            powers[k] = powers[k / 2] * (k == 1 ? root : powers[k - k / 2]);
        for (int k = orders.first; k <= orders.last; ++k)
            mean = math::fma(as<C>(table.mean[k]), powers[k], mean);
        sum_terms(table, orders, powers);
        if (forward != nullptr) mean = (*forward - spot_) * inverse_width_;
        forward_ = forward != nullptr ? *forward : math::fma(width, mean, spot_ * leading);
        if (payoff.is_vanilla()) {
            factor_ = discount * width;
            level_ = mean;
            slope_ = leading;
            return;
        }
        // The other payoffs follow by differentiating in the strike.
        Polynomial<C> tail = shape_.raised();
        tail[0] += mean;
        tail[1] -= as<C>(leading);
        factor_ = payoff.below ? -discount : discount;
        if (payoff.is_digital()) {
            shape_ = tail;
            level_ = as<C>(leading);
        } else if (payoff.is_asset()) {
            // call + strike * digital, with the strike as spot + width * z.
            shape_.resize(tail.size() + 1);
            for (std::size_t i = 0; i < shape_.size(); ++i)
                shape_[i] = math::fma(width, i > 0 ? shape_[i] + tail[i - 1] : shape_[i], spot_ * tail.at(i));
            level_ = forward_;
        } else {
            shape_ = tail.raised();
            shape_[0] += as<C>(leading);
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
    /// The two ways add the same products in the same order. Term k has degree 3k - 2 and the parity of k.
    CHARLIER_INLINE void sum_terms(const SmallTimeTable& table, Orders orders, const C* powers) {
        shape_.resize_for_overwrite(table.call[orders.last].size());
        const auto size = static_cast<int>(shape_.size());
        if constexpr (std::is_same_v<C, double>) {
            for (int i = 0; i < size; i += static_cast<int>(lane_width)) {
                Lane sum{};
                for (int k = std::max(orders.first, (i + 1) / 3); k <= orders.last; ++k) {
                    sum = math::fma(math::load(&table.call[k][i]), powers[k], sum);
                }
                math::store(&shape_[i], sum);
            }
        } else {
            for (int i = 0; i < size; ++i) shape_[i] = as<C>(0.0);
            for (int k = orders.first; k <= orders.last; ++k) {
                const C power = powers[k];
                const double* const term = table.call[k].data();
                for (std::size_t i = k % 2, end = table.call[k].size(); i < end; i += 2)
                    shape_[i] = math::fma(as<C>(term[i]), power, shape_[i]);
            }
        }
    }

    C spot_, inverse_width_, forward_, factor_, level_;
    double slope_ = 0.0;
    double whole_;  // the share of the linear part that is paid far below the spot
    Polynomial<C> shape_;
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
