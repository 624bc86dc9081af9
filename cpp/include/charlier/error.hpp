// The exception for an argument that cannot be used.
#pragma once

#include "charlier/numerics/error.hpp"

namespace charlier {
using numerics::InputError, numerics::to_text;
}  // namespace charlier
