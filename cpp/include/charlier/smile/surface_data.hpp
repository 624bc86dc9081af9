// The numbers that make up a surface. They have the names that `Surface.to_json` gives them in Python.
#pragma once

#include <cmath>
#include <cstddef>
#include <string>
#include <vector>

#include "charlier/numerics/error.hpp"

namespace charlier::smile {

/// Knots at strike / forward = exp(width * sinh(step * i)), for i from -cells to cells. Beyond `width` their
/// spacing grows with the distance from the money, so one grid resolves a day's smile and a decade's alike.
struct KnotGrid {
    double width = 0.0, step = 0.0;
    std::size_t cells = 0;

    /// Of the spline of prices. The density is then a cubic spline, and the local vol has no visible ripple.
    static constexpr std::size_t degree = 5;

    /// The number of coefficients of a spline on these knots.
    std::size_t nodes() const { return 2 * cells + degree; }

    void check() const {
        // Knots must differ in most of their digits, and their squares must be far from overflow.
        constexpr double least_spacing = 1e-10, most_reach = 100.0;
        constexpr std::size_t most_cells = 10000;
        if (cells < 1 || cells > most_cells || !(width > 0.0 && width * step >= least_spacing) ||
            !(width * std::sinh(step * static_cast<double>(cells)) <= most_reach)) {
            throw InputError("Surface: no grid has width " + to_text(width) + ", step " + to_text(step) +
                             " and " + std::to_string(cells) + " cells");
        }
    }
};

/// Any numbers that pass `check` give a surface with no arbitrage.
struct SurfaceData {
    double spot = 0.0;
    std::vector<double> expiries, forwards, discounts;
    KnotGrid grid;
    /// The volatility at each node: a row for the time up to each expiry, and one for the time after the
    /// last.
    std::vector<double> vols;
    /// False if each expiry has an underlying of its own, as the VIX's futures are. Each row but the last
    /// then runs from today.
    bool calendar = true;

    // Within these limits no rate of the chain overflows or vanishes. An expiry is in years.
    static constexpr double least_vol = 1e-6, most_vol = 1e3, least_expiry = 1e-10, most_expiry = 1e3;

    void check() const {
        constexpr double least_level = 1e-100, most_level = 1e100;
        grid.check();
        const std::size_t count = expiries.size();
        if (count == 0) throw InputError("Surface: it needs at least one expiry");
        require("spot", {spot}, 1, least_level, most_level);
        require("expiries", expiries, count, least_expiry, most_expiry);
        require("forwards", forwards, count, least_level, most_level);
        require("discounts", discounts, count, least_level, most_level);
        require("vols", vols, (count + 1) * grid.nodes(), least_vol, most_vol);
        for (std::size_t i = 1; i < count; ++i) {
            if (expiries[i] - expiries[i - 1] >= least_expiry) continue;
            throw InputError("Surface: expiries must increase, got " + to_text(expiries[i]) + " after " +
                             to_text(expiries[i - 1]));
        }
    }

  private:
    static void require(const std::string& name, const std::vector<double>& values, std::size_t count,
                        double least, double most) {
        if (values.size() != count) {
            throw InputError("Surface: " + name + " must have " + std::to_string(count) + " numbers, got " +
                             std::to_string(values.size()));
        }
        for (const double value : values) {
            if (value >= least && value <= most) continue;
            throw InputError("Surface: " + name + " must lie in [" + to_text(least) + ", " + to_text(most) +
                             "], got " + to_text(value));
        }
    }
};

}  // namespace charlier::smile
