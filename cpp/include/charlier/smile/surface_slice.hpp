// One expiry of a surface, read a vector of strikes at a time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/black/inverse.hpp"
#include "charlier/contract/kind.hpp"
#include "charlier/smile/node_chain.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

/// It refers to its surface, which must outlive it. Each function writes one value for each strike, which is
/// NaN if the strike is NaN, negative or infinite.
class SurfaceSlice {
  public:
    struct Terms {
        double expiry, forward, discount;
        /// The law is drawn towards the forward by this factor, which is below 1 only in the first hours.
        double shrink = 1.0;
    };

    /// `rise` is the derivative of the time values in the expiry, and `vols` are the chain's at this time.
    /// Both are empty if there is no local vol.
    SurfaceSlice(const StrikeSpline& spline, const Terms& terms, const NodeLaw& law, std::vector<double> rise,
                 std::span<const double> vols)
        : spline_(&spline),
          terms_(terms),
          prices_(2 * spline.size()),
          tails_(2 * spline.size()),
          densities_(spline.size()),
          rise_(std::move(rise)),
          vols_(vols) {
        const std::size_t size = spline.size();
        for (std::size_t j = 0; j < size; ++j) {
            const double excess = spline.nodes()[j] - 1.0;
            prices_[j] = law.time_value[j] + std::max(excess, 0.0);
            prices_[size + j] = law.time_value[j] + std::max(-excess, 0.0);
            if (j == 0) continue;
            tails_[j] = (prices_[j] - prices_[j - 1]) / spline.gap(j);
            tails_[size + j] = (prices_[size + j - 1] - prices_[size + j]) / spline.gap(j);
            if (j + 1 < size) densities_[j] = law.probability[j] / spline.breadth(j);
        }
    }

    double expiry() const { return terms_.expiry; }
    double forward() const { return terms_.forward; }
    double discount() const { return terms_.discount; }

    /// Discounted prices. The density is not discounted, and is NaN at an expiry of zero.
    void prices(std::span<const double> strikes, contract::Kind kind, double* out) const {
        const contract::Payoff payoff = contract::payoff_of(kind);
        const Lane mean = math::broadcast(forward());
        map_lanes(strikes, out, [&](Lane strike) {
            const Point point = point_at(strike / mean);
            Lane value;
            if (payoff.is_density()) {
                value = density(point) / mean;
            } else if (expiry() == 0.0) {
                const Lane paid = payoff.cash(strike) + payoff.units() * mean;
                value = math::select(payoff.side() * (mean - strike) > 0.0, paid, 0.0);
            } else {
                const Mask below = point.moneyness < 1.0;
                if (payoff.is_vanilla()) value = mean * time_value(point);
                if (!payoff.is_vanilla()) value = tail(point);
                if (payoff.is_asset())
                    value = strike * value + math::select(below, -mean, mean) * time_value(point);
                const Lane other = payoff.from_other_side(value, mean, strike);
                value = discount() * (payoff.below ? math::select(below, value, other)
                                                   : math::select(below, other, value));
            }
            return math::select(is_level(strike), value, math::not_a_number);
        });
    }

    /// Black vols. They are NaN at a strike or an expiry of zero.
    void implied_vols(std::span<const double> strikes, double* out) const {
        constexpr std::size_t block = 256;
        const double per_year = expiry() > 0.0 ? 1 / std::sqrt(expiry()) : math::not_a_number;
        for (std::size_t start = 0; start < strikes.size(); start += block) {
            const std::size_t size = std::min(block, strikes.size() - start);
            double moneyness[block], price[block];
            map_lanes(strikes.subspan(start, size), moneyness, [&](Lane strike) {
                const Lane x = math::min(math::max(strike / forward(), 1 / max_moneyness), max_moneyness);
                return math::select(is_level(strike) && strike > 0.0, x, math::not_a_number);
            });
            map_lanes({moneyness, size}, price, [&](Lane x) {
                return math::max(time_value(point_at(x)), least_price * math::min(x * x, 1.0 / x));
            });
            black::implied_total_vols(1.0, {moneyness, size}, price, price);
            map_lanes({price, size}, out + start, [&](Lane total) { return total * per_year; });
        }
    }

    /// Dupire's formula on this surface's own prices. Where next to no path goes it would be 0 / 0, and gives
    /// way to the chain's vol.
    void local_vols(std::span<const double> levels, double* out) const {
        if (vols_.empty()) throw InputError("Surface: without the calendar condition there is no local vol");
        map_lanes(levels, out, [&](Lane level) {
            const Point point = point_at(level / forward());
            const Lane x = math::min(math::max(point.moneyness, 1 / max_moneyness), max_moneyness);
            const StrikeSpline::Basis unshrunk = terms_.shrink < 1.0 ? spline_->basis(x) : point.basis;
            const Lane vol = StrikeSpline::combine(unshrunk.value, Places(unshrunk.cell), vols_.data());
            const Lane trace = negligible_probability * math::min(x, 1.0);
            const Lane variance = (2.0 * rise(point) + trace * vol * vol) / (x * x * density(point) + trace);
            return math::select(is_level(level), expiry() > 0.0 ? math::sqrt(variance) : vol,
                                math::not_a_number);
        });
    }

    /// The fair variance a year, -2 E[log(S / forward)] / expiry, from the options of every strike.
    double variance_swap() const {
        constexpr double points[] = {-0.7745966692414834, 0.0, 0.7745966692414834};  // Gauss's rule
        constexpr double weights[] = {5.0 / 9, 8.0 / 9, 5.0 / 9};
        const std::span<const double> knots = spline_->knots();
        std::vector<double> moneyness, widths;
        for (std::size_t i = 1; i < knots.size(); ++i) {
            const double half = std::log(knots[i] / knots[i - 1]) / 2;
            for (std::size_t n = 0; n < std::size(points); ++n) {
                const double y = knots[i - 1] * std::exp(half * (1 + points[n]));
                moneyness.push_back(terms_.shrink < 1.0 ? 1 + terms_.shrink * (y - 1) : y);
                widths.push_back(terms_.shrink * y * half * weights[n]);
            }
        }
        std::vector<double> terms(moneyness.size());
        map_lanes(moneyness, terms.data(), [&](Lane x) { return time_value(point_at(x)) / (x * x); });
        double sum = 0.0;
        for (std::size_t i = 0; i < terms.size(); ++i) sum += terms[i] * widths[i];
        return 2 * sum / expiry();
    }

  private:
    // Vols are of prices no lower than this share of the forward, with a convex fall in each wing, so that
    // none underflows to zero. Total variance still never falls with the expiry, and is far inside Lee's
    // bound.
    static constexpr double least_price = 1e-200;
    // Further from the forward than this factor, vols are flat.
    static constexpr double max_moneyness = 1e50;
    // Far below what any price, grid or simulation resolves.
    static constexpr double negligible_probability = 1e-30;

    struct Point {
        Lane moneyness;
        StrikeSpline::Basis basis;
        /// The first coefficient, among those of the put and then of the call.
        Places on_its_side;
    };

    static Mask is_level(Lane strike) { return strike >= 0.0 && strike < math::infinity; }

    CHARLIER_OUTLINE Point point_at(Lane x) const {
        const StrikeSpline::Basis basis =
            spline_->basis(terms_.shrink < 1.0 ? 1.0 + (x - 1.0) / terms_.shrink : x);
        const auto size = static_cast<double>(spline_->size());
        return {x, basis, Places(basis.cell + math::select(x < 1.0, 0.0, size))};
    }

    /// Of the out-of-the-money option, over the forward.
    Lane time_value(const Point& point) const {
        return terms_.shrink * StrikeSpline::combine(point.basis.value, point.on_its_side, prices_.data());
    }

    /// The probability that the out-of-the-money option is exercised.
    Lane tail(const Point& point) const {
        const Lane sum = StrikeSpline::combine(point.basis.slope, point.on_its_side, &tails_[1]);
        return math::select(point.basis.inside, sum, 0.0);
    }

    /// Of the underlying over its forward.
    Lane density(const Point& point) const {
        const Lane sum =
            StrikeSpline::combine(point.basis.curvature, Places(point.basis.cell), &densities_[1]);
        return math::select(point.basis.inside, sum, 0.0) / terms_.shrink;
    }

    /// The derivative of `time_value` in the expiry. While the law is shrunk, only the shrink changes.
    Lane rise(const Point& point) const {
        if (terms_.shrink == 1.0)
            return StrikeSpline::combine(point.basis.value, Places(point.basis.cell), rise_.data());
        const Lane distance = math::min(math::abs(point.moneyness - 1.0), max_moneyness);
        return (time_value(point) + distance * tail(point)) / (2 * expiry());
    }

    const StrikeSpline* spline_;
    Terms terms_;
    // Coefficients of splines. The first two hold those of the put, and then those of the call.
    std::vector<double> prices_, tails_, densities_, rise_;
    std::span<const double> vols_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
