// Options that each have their own model and market, and a printed series that prices them across lanes.
#pragma once

#include <cstddef>

#include "charlier/contract/payoff.hpp"
#include "charlier/model/spec.hpp"
#include "charlier/numerics/column.hpp"

namespace charlier::methods {

/// Each column has one value, or is contiguous and runs on to a whole number of the widest vectors. The rates
/// are flat, and every value is finite and within its bounds. Strikes and expiries are positive.
struct Rows {
    static constexpr std::size_t capacity = 256, padding = 8;

    const ModelSpec& spec;
    std::size_t size;
    Payoff payoff;
    /// The parameters, the spot, the rate and the dividend.
    Column<const double> inputs[max_parameters + 3];
    Column<const double> strike, expiry;
    /// The prices and, if `greeks`, each plane of those `capacity` further on. A price is NaN where a result
    /// misses its tolerance or its bounds, or where the model may have a caveat.
    double* values;
    /// Null if not wanted.
    double* error;
    bool greeks;
};

struct RowSettings {
    int order;
    double tolerance;
    /// As for `Auto`: the highest printed order and the true forward are used, prices are moved inside their
    /// bounds, and Greeks are held to a tolerance.
    bool automatic;
};

/// False, with nothing written, if this model has no printed series of that order. It allocates nothing.
using PriceRows = bool (*)(const Rows&, const RowSettings&);

}  // namespace charlier::methods
