// A method's options.
#pragma once

#include <cstdint>

#include "charlier/numerics/error.hpp"

namespace charlier::methods {

/// The options of every method; each reads its own.
struct Settings {
    int order = 0;
    int steps = 1;
    int cumulants = 8;
    double base_vol = 0.0;  ///< 0 leaves the choice to the method
    bool smooth = false;
    double tolerance = 1e-6;  ///< as a share of the spot
    std::uint64_t paths = 0;
    std::uint64_t seed = 0;
    double standard_errors = 1.0;  ///< how many a simulation's error stands for
    bool exact_forward =
        false;                 ///< a series uses a traded asset's true forward in place of its own expansion
    bool few_options = false;  ///< the engine will price a few options, and then be dropped
};

/// The range of tolerances: no method vouches for less than the first, and more than the second is no price.
inline constexpr double min_tolerance = 1e-15, max_tolerance = 1.0;

inline double checked_tolerance(double tol) {
    if (tol >= min_tolerance && tol < max_tolerance) return tol;
    throw InputError("tol must be at least " + to_text(min_tolerance) + " and below 1, got " + to_text(tol));
}

/// `Auto` promises implied vols within this many times its tolerance.
inline constexpr double vol_tolerance_ratio = 100.0;
/// It promises each Greek within this many times its tolerance, as a share of its largest size over the
/// strikes.
inline constexpr double greek_tolerance_ratio = 1000.0;
/// What a series cannot see, such as a boundary z deviations away, has a derivative about z^2 times its size.
inline constexpr double greek_leverage = 30.0;

}  // namespace charlier::methods
