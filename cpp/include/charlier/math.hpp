// The special functions, for doubles and for vector lanes.
#pragma once

#include "charlier/numerics/special_functions.hpp"

namespace charlier {
namespace math = numerics::math;
using numerics::Lane, numerics::lane_width, numerics::Mask;
}  // namespace charlier
