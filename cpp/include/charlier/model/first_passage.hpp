// The probability that a diffusion in one variable reaches a level in a given time.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/numerics/operations.hpp"

namespace charlier::model {

struct Motion1d {
    double drift, variance;
};

/// The backward equation, on nodes that are closest near the start. Nothing here allocates.
class FirstPassage {
  public:
    /// The variable starts at zero, must rise by `distance`, and is given up for lost at `-depth`. `width` is
    /// about its standard deviation, and `motion(y)` gives its coefficients.
    template <class Coefficients>
    FirstPassage(double distance, double depth, double width, Coefficients motion) {
        const double above = std::asinh(distance / width), below = std::asinh(depth / width);
        start_ =
            std::clamp<std::size_t>(static_cast<std::size_t>(nodes * below / (above + below)), 1, nodes - 2);
        const double step = above / static_cast<double>(nodes - 1 - start_);
        const auto node = [&](std::size_t i) {
            return width * std::sinh(step * (static_cast<double>(i) - static_cast<double>(start_)));
        };
        double before = node(0), here = node(1);
        for (std::size_t i = 1; i + 1 < nodes; ++i) {
            const double after = node(i + 1), left = here - before, right = after - here;
            const auto [drift, variance] = motion(here);
            // Scharfetter and Gummel's rates, which stay positive however strong the drift.
            const auto rate = [&, a = variance](double b, double gap) {
                const double pull = 2 * b * gap / a;
                const double speed =
                    pull > 1 ? b / -std::expm1(-pull) : a / (2 * gap * scalar::exprel(-pull));
                return std::isnan(speed) ? 0.0 : std::min(2 * speed / (left + right), max_rate);
            };
            up_[i] = rate(drift, right), down_[i] = rate(-drift, left);
            before = here, here = after;
        }
    }

    /// From a few long steps, which overstate a small probability.
    double upper_estimate(double time) const { return march(time, few_steps); }

    /// The error of the steps is first order in the logarithm, and is extrapolated away.
    double probability(double time) const {
        const double rough = march(time, steps), fine = march(time, 2 * steps);
        return rough > 0.0 ? std::min(fine * fine / rough, 1.0) : 0.0;
    }

  private:
    // These give three digits of a large probability, and one of a probability of 1e-6.
    static constexpr std::size_t nodes = 400;
    static constexpr int steps = 96, few_steps = 24;
    // A rate this fast is instant, and two of them can still be multiplied.
    static constexpr double max_rate = 1e100;

    double march(double time, int count) const {
        const double step = time / count;
        std::array<double, nodes> value{}, pivot{}, carried{};
        // `lost` is what a row's sum has kept, so that a stiff row needs no subtraction.
        double lost = 1.0;
        for (std::size_t i = 1; i + 1 < nodes; ++i) {
            const double rest = 1.0 + step * down_[i] * lost;
            pivot[i] = 1 / (rest + step * up_[i]);
            carried[i] = step * up_[i] * pivot[i];
            lost = rest * pivot[i];
        }
        value.back() = 1.0;
        for (int n = 0; n < count; ++n) {
            for (std::size_t i = 1; i + 1 < nodes; ++i)
                value[i] = value[i] * pivot[i] + (step * down_[i] * pivot[i]) * value[i - 1];
            // The least value keeps the far side out of the subnormal numbers, which are slow.
            for (std::size_t i = nodes - 1; --i > 0;)
                value[i] = (value[i] + 1 / max_rate) + carried[i] * value[i + 1];
        }
        return value[start_];
    }

    std::size_t start_;
    std::array<double, nodes> up_{}, down_{};
};

}  // namespace charlier::model
