// Prices at every strike and expiry, with no butterfly or calendar arbitrage whatever the data.
//
// The underlying over its forward is the chain of node_chain.hpp, smoothed by the spline of
// strike_spline.hpp. The chain's vols are constant between two quoted expiries, and an expiry between them is
// reached by the same number of shorter steps. So prices rise smoothly with time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/model/market.hpp"
#include "charlier/smile/surface_slice.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

/// Immutable, so threads may share one. For many strikes at one expiry, take a `slice`.
class Surface {
  public:
    explicit Surface(SurfaceData data) : data_(std::move(data)), spline_(data_.grid) {
        data_.check();
        std::vector<double> rates, dividends;
        laws_.push_back(NodeLaw::today(spline_));
        for (std::size_t i = 0; i < data_.expiries.size(); ++i) {
            const double expiry = data_.expiries[i];
            rates.push_back(-std::log(data_.discounts[i]) / expiry);
            dividends.push_back(rates.back() - std::log(data_.forwards[i] / data_.spot) / expiry);
            NodeLaw law = laws_[origin(i)];
            chain(i, expiry).advance(law);
            laws_.push_back(std::move(law));
        }
        market_ = {data_.spot, {data_.expiries, rates}, {data_.expiries, dividends}};
    }

    const SurfaceData& data() const { return data_; }
    const StrikeSpline& spline() const { return spline_; }
    /// The spot and the curves that give the forwards and the discount factors.
    const model::Market& market() const { return market_; }

    double discount(double expiry) const { return market_.discount(expiry); }

    /// Separate futures have no carry to extend, so the last one's level holds after it.
    double forward(double expiry) const {
        const double time = data_.calendar ? expiry : std::min(expiry, data_.expiries.back());
        return data_.spot *
               std::exp((market_.rate.zero_rate(time) - market_.dividend.zero_rate(time)) * time);
    }

    /// Today's law has the width of the spline's smoothing. So before this time, by when that is a small part
    /// of the whole, the law is the one of this time, shrunk by the root of the time.
    double onset() const { return std::min(data_.expiries.front(), 7.0 / 365) / 16; }

    SurfaceSlice slice(double expiry) const {
        if (!(expiry >= 0.0 && expiry < math::infinity))
            throw InputError("Surface: expiry must be finite and at least 0, got " + to_text(expiry));
        const std::vector<double>& ends = data_.expiries;
        const auto period =
            static_cast<std::size_t>(std::lower_bound(ends.begin(), ends.end(), expiry) - ends.begin());
        const double time = std::max(expiry, onset());
        const SurfaceSlice::Terms terms{expiry, forward(expiry), discount(expiry), std::sqrt(expiry / time)};
        if (!data_.calendar && period > 0 && period < ends.size())
            return {spline_, terms, mixture(period, expiry), {}, {}};
        const NodeChain steps = chain(period, time);
        const bool is_quoted = period < ends.size() && expiry == ends[period];
        NodeLaw law = laws_[is_quoted ? period + 1 : origin(period)];
        if (!is_quoted) steps.advance(law);
        if (!data_.calendar) return {spline_, terms, law, {}, {}};
        return {spline_, terms, law, steps.time_derivative(law), vols(period)};
    }

    double price(double strike, double expiry, contract::Kind kind = contract::Kind::call) const {
        slice(expiry).prices({&strike, 1}, kind, &strike);
        return strike;
    }

    double density(double level, double expiry) const {
        return price(level, expiry, contract::Kind::density);
    }

    double implied_vol(double strike, double expiry) const {
        slice(expiry).implied_vols({&strike, 1}, &strike);
        return strike;
    }

    double local_vol(double level, double time) const {
        slice(time).local_vols({&level, 1}, &level);
        return level;
    }

    double variance_swap(double expiry) const { return slice(expiry).variance_swap(); }

  private:
    std::span<const double> vols(std::size_t period) const {
        return std::span(data_.vols).subspan(period * spline_.size(), spline_.size());
    }

    /// The law from which a period starts.
    std::size_t origin(std::size_t period) const {
        return data_.calendar || period == data_.expiries.size() ? period : 0;
    }

    /// The steps from the start of a period to a time within it.
    NodeChain chain(std::size_t period, double time) const {
        const std::vector<double>& ends = data_.expiries;
        const double from = origin(period) == 0 ? 0.0 : ends[period - 1];
        const std::size_t steps = steps_between(from, period < ends.size() ? ends[period] : math::infinity);
        return {spline_, vols(period), time - from, steps};
    }

    /// Between two separate futures: the laws of both, weighted by how near they are.
    NodeLaw mixture(std::size_t period, double expiry) const {
        const double from = data_.expiries[period - 1];
        const double share = (expiry - from) / (data_.expiries[period] - from);
        NodeLaw law = laws_[period];
        for (std::size_t j = 0; j < spline_.size(); ++j) {
            law.time_value[j] = std::lerp(law.time_value[j], laws_[period + 1].time_value[j], share);
            law.probability[j] = std::lerp(law.probability[j], laws_[period + 1].probability[j], share);
        }
        return law;
    }

    SurfaceData data_;
    StrikeSpline spline_;
    model::Market market_;
    /// Today, and at each quoted expiry.
    std::vector<NodeLaw> laws_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
