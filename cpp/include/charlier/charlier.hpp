// The whole library. A program that includes only pricer.hpp, one method and one model compiles faster.
#pragma once

#include "charlier/adjoint.hpp"
#include "charlier/american.hpp"
#include "charlier/auto.hpp"
#include "charlier/black.hpp"
#include "charlier/cumulant.hpp"
#include "charlier/exact.hpp"
#include "charlier/finite_difference.hpp"
#include "charlier/fourier.hpp"
#include "charlier/generated/models.hpp"
#include "charlier/hagan.hpp"
#include "charlier/hermite.hpp"
#include "charlier/implied_vol.hpp"
#include "charlier/monte_carlo.hpp"
#include "charlier/pricer.hpp"
#include "charlier/small_time.hpp"
#include "charlier/volatility.hpp"
