// Options that each have their own model and market, and a closed form that prices them across lanes.
#pragma once

#include <cstddef>

#include "charlier/contract/payoff.hpp"
#include "charlier/model/spec.hpp"

namespace charlier::methods {

/// Contiguous columns, which run on to a whole number of the widest vectors. The rates are flat, and every
/// value is finite and within its bounds. Strikes, expiries and spots are positive.
struct Rows {
    static constexpr std::size_t capacity = 256, padding = 8;

    std::size_t size;
    Payoff payoff;
    /// The parameters, the spot, the rate and the dividend.
    const double* inputs[max_parameters + 3];
    const double *strike, *expiry;
    /// A price is NaN where it misses the tolerance or its bounds, or where the model may have a caveat.
    double *price, *error;
};

struct RowSettings {
    int order;
    double tolerance;
    /// As for `Auto`: the true forward is used, and prices are moved inside their bounds.
    bool automatic;
};

struct ClosedForm {
    static constexpr std::size_t max_inputs = 8;

    void (*price)(const Rows&, const RowSettings&) = nullptr;
    int order = 0;
};

}  // namespace charlier::methods
