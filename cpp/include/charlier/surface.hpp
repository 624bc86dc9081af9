// A volatility surface with no arbitrage, from the numbers that Python's `fit_surface` finds.
#pragma once

#include "charlier/contract.hpp"
#include "charlier/error.hpp"
#include "charlier/smile/surface.hpp"

namespace charlier {
using smile::KnotGrid, smile::Surface, smile::SurfaceData, smile::SurfaceSlice;
}  // namespace charlier
