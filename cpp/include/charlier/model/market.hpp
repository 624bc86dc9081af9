// Today's level of the underlying, and the rates that grow and discount it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/model/cash_dividends.hpp"
#include "charlier/numerics/error.hpp"

namespace charlier::model {

/// Continuously compounded zero rates. The forward rate is constant between two expiries, and the zero rate
/// is constant before the first and after the last. A single number is a flat curve.
class Curve {
  public:
    Curve(double rate = 0.0) : flat_(rate) {}  // NOLINT: a number is a curve

    Curve(std::vector<double> expiries, std::vector<double> zero_rates) {
        if (expiries.empty() || expiries.size() != zero_rates.size()) {
            throw InputError("Curve: expiries and zero_rates must have the same length, at least 1; got " +
                             std::to_string(expiries.size()) + " and " + std::to_string(zero_rates.size()));
        }
        for (std::size_t i = 0; i < expiries.size(); ++i) {
            if (!std::isfinite(expiries[i]) ||
                !(i == 0 ? expiries[i] >= 0.0 : expiries[i] > expiries[i - 1])) {
                throw InputError("Curve: expiries must be finite, not negative and increasing; got " +
                                 to_text(expiries[i]) + " at index " + std::to_string(i));
            }
            if (!std::isfinite(zero_rates[i])) {
                throw InputError("Curve: zero_rates must be finite; got " + to_text(zero_rates[i]) +
                                 " at index " + std::to_string(i));
            }
        }
        flat_ = zero_rates.front();
        if (std::any_of(zero_rates.begin(), zero_rates.end(), [&](double rate) { return rate != flat_; })) {
            expiries_ = std::move(expiries);
            rates_ = std::move(zero_rates);
        }
    }

    bool is_flat() const { return expiries_.empty(); }

    /// The times at which the forward rate jumps.
    std::span<const double> knots() const { return expiries_; }

    double zero_rate(double expiry) const {
        if (is_flat() || expiry <= expiries_.front()) return flat_;
        if (!(expiry < expiries_.back())) return rates_.back();
        const std::size_t i = next_knot(expiry);
        return rates_[i - 1] + (forward_before(i) - rates_[i - 1]) * (expiry - expiries_[i - 1]) / expiry;
    }

    /// The instantaneous rate just after `time`.
    double forward_rate(double time) const {
        if (is_flat() || time < expiries_.front()) return flat_;
        return time < expiries_.back() ? forward_before(next_knot(time)) : rates_.back();
    }

    /// The derivative of the zero rate in the expiry.
    double slope(double expiry) const { return (forward_rate(expiry) - zero_rate(expiry)) / expiry; }

  private:
    std::size_t next_knot(double time) const {
        return static_cast<std::size_t>(std::upper_bound(expiries_.begin(), expiries_.end(), time) -
                                        expiries_.begin());
    }

    double forward_before(std::size_t i) const {
        return (rates_[i] * expiries_[i] - rates_[i - 1] * expiries_[i - 1]) /
               (expiries_[i] - expiries_[i - 1]);
    }

    double flat_ = 0.0;
    std::vector<double> expiries_, rates_;
};

struct Market {
    double spot = 0.0;
    Curve rate = {};
    Curve dividend = {};
    std::vector<CashDividend> cash_dividends = {};

    bool is_flat() const { return rate.is_flat() && dividend.is_flat(); }
    double discount(double expiry) const { return std::exp(-rate.zero_rate(expiry) * expiry); }
};

}  // namespace charlier::model
