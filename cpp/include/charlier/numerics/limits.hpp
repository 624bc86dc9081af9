// Where doubles give out.
#pragma once

#include <limits>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// The rounding error of a price, as a share of the numbers that it is the difference of.
inline constexpr double price_rounding = 1e-15;

/// exp of minus this is zero: the least double is exp(-744.4).
inline constexpr double underflow_exponent = 750.0;

/// The same in standard deviations: beyond it the normal density is zero, and a price is intrinsic.
inline constexpr double max_standardised_strike = 40.0;
static_assert(max_standardised_strike * max_standardised_strike / 2 >= underflow_exponent);

/// Stand-ins for zero and infinity that can still be divided by, multiplied by a price, or given a logarithm.
inline constexpr double tiny = 1e-300, huge = 1e300;

}  // namespace charlier::numerics
