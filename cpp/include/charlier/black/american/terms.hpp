// The arguments and results of Black-Scholes with early exercise or cash dividends. They hold no vector code.
#pragma once

#include <cstddef>
#include <span>

#include "charlier/black/contracts.hpp"
#include "charlier/contract/schedule.hpp"

namespace charlier::black::american {

/// What the options of a batch share. The spans must outlive the call.
struct Terms {
    bool american = true;
    std::span<const CashDividend> cash_dividends = {};
    /// For a Bermudan option, with `american` false. They rise, and the expiry is always one more.
    std::span<const double> exercise_times = {};
    /// The error aimed for, as a share of the spot. It is ten times this with cash dividends or exercise
    /// times.
    double tol = 1e-6;

    Rights rights() const { return {american, exercise_times}; }
    bool has_dates(double expiry) const {
        return pays_cash_by(cash_dividends, expiry) || (!american && rights().any_before(expiry));
    }
};

/// A price with dates, or with early exercise in another model, is held to this many times the tolerance.
inline constexpr double backward_tolerance_ratio = 10.0;

struct Option {
    double vol, spot, strike, expiry, rate, dividend;
    Payoff payoff;
};

/// What a batch works out. An estimate is a price and its error, and a region its lower and upper end.
enum class Task { price, vol, greeks, region, estimate };

constexpr std::size_t results_of(Task task) {
    return task == Task::greeks ? black_greek_count : task == Task::price || task == Task::vol ? 1 : 2;
}

struct Priced {
    double price, error;
};

}  // namespace charlier::black::american
