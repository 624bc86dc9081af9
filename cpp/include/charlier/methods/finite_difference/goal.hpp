// What the grids of one expiry must achieve, and where they start from.
#pragma once

#include <algorithm>
#include <cmath>

#include "charlier/contract/payoff.hpp"
#include "charlier/numerics/config.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// What the grids are refined for.
struct Goal {
    Shape shape;
    /// Absolute and undiscounted.
    double tolerance;
    /// The size of the underlying, and the least level that it can take.
    double scale, lowest;
    /// The tolerance holds for strikes up to `span` times the underlying's size plus its mean. Toward the
    /// least level it holds down to 1 / span^2 of the way to the mean, and at most to a billionth.
    double span;
    /// The share of the budget that may be spent.
    double effort = 1.0;

    /// The size of a typical value.
    double unit() const {
        return shape == Shape::digital ? 1.0 : shape == Shape::density ? 1 / scale : scale;
    }
    /// The first grids leave out tails of probability exp(-this), which is a margin below the tolerance.
    double tail_exponent() const {
        // Digitals, and densities still more, depend on single cells and need wider margins.
        constexpr double price_margin = 3.0, digital_margin = 5.0, density_margin = 11.0;
        // Four standard deviations at least, and at most as many as leave probabilities above rounding.
        constexpr double least = 9.0, most = 30.0;
        const double margin = shape == Shape::density   ? density_margin
                              : shape == Shape::digital ? digital_margin
                                                        : price_margin;
        return std::clamp(margin - std::log(tolerance / unit()), least, most);
    }
    /// In one factor: a first grid that is about within the tolerance, so that a second can confirm it.
    double first_fineness() const {
        // A sixth-order error is about (sixth_order_scale / fineness)^6 of the spot. The limits are the grids
        // for 1e-4 and 1e-6: a coarser one is erratic, and a finer one is reached by refining.
        constexpr double sixth_order_scale = 0.28, least = 1.3, most = 2.8;
        return std::fmin(std::fmax(sixth_order_scale * std::pow(tolerance / unit(), -1.0 / 6), least), most);
    }
    double highest(double mean) const { return span * (scale + std::abs(mean)); }
    bool covers(double strike, double mean) const {
        return std::abs(strike) < highest(mean) &&
               !(strike - lowest < (mean - lowest) / std::min(span * span, 1e9));
    }
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
