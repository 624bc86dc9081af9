// Dividends of a known amount at a known time.
#pragma once

#include <cmath>
#include <cstddef>
#include <span>
#include <string>

#include "charlier/numerics/error.hpp"

namespace charlier::model {

/// At `time` the spot falls by `amount`, to no less than zero.
struct CashDividend {
    double time, amount;

    constexpr bool operator==(const CashDividend&) const = default;
};

/// They may come in any order, and several at one time.
inline void check_cash_dividends(std::span<const CashDividend> dividends) {
    for (std::size_t i = 0; i < dividends.size(); ++i) {
        const auto require = [i](const char* name, double value) {
            if (value >= 0.0 && std::isfinite(value)) return;
            throw InputError(std::string("cash_dividends: each ") + name +
                             " must be finite and at least 0, got " + to_text(value) + " at position " +
                             std::to_string(i));
        };
        require("time", dividends[i].time), require("amount", dividends[i].amount);
    }
}

/// Whether any is paid by `expiry`. One at the expiry itself counts.
inline bool pays_cash_by(std::span<const CashDividend> dividends, double expiry) {
    for (const CashDividend& dividend : dividends) {
        if (dividend.amount > 0.0 && dividend.time <= expiry) return true;
    }
    return false;
}

}  // namespace charlier::model
