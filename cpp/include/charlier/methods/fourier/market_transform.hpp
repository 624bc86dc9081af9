// What the transforms of all models share: one expiry's market, and the sensitivities to it.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/fourier/transform.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class MarketTransform : public Transform {
  public:
    /// Whether Y is log(S / F), with both measured from `floor`.
    bool logarithmic() const { return logarithmic_; }
    const Inputs<double>& inputs() const { return inputs_; }

    /// The derivative of a traded asset's log forward in the expiry.
    double growth_rate() const {
        const Market& market = setup_.market();
        return carries()
                   ? market.rate.forward_rate(inputs_.expiry) - market.dividend.forward_rate(inputs_.expiry)
                   : 0.0;
    }

    /// The same in the rate.
    double growth_time() const { return carries() ? inputs_.expiry : 0.0; }

    /// The length of the central line's first panel, if Y has no moments.
    virtual double first_width() const { return 1.0; }

    /// For a transform on a grid: lines on one side of the poles, once the least likely paths are left out.
    virtual std::vector<Line> lines_without(double /*depth*/, bool /*right*/) { return {}; }

    /// The least level of a traded asset, and its derivative in each parameter.
    double floor = 0.0, floor_slopes[max_parameters] = {};
    /// If not zero, Y has no moments, and exp K is the transform less that of a normal law with this
    /// deviation.
    double normal_deviation = 0.0;
    /// The points serve this expiry alone, so nothing that is solved for them is worth keeping.
    bool one_off = false;

  protected:
    MarketTransform(const Setup& setup, const Recipe& recipe, double expiry)
        : setup_(setup), recipe_(recipe), inputs_(setup.inputs(expiry)), logarithmic_(recipe.flag("traits")) {
        may_revive = recipe.flag("traits", 1);
        may_jump = recipe.flag("traits", 2);
    }
    ~MarketTransform() = default;

    /// The derivatives of K, at a fixed forward.
    struct Slopes {
        Complex spot, rate, dividend, expiry, curvature;
    };

    /// From the `slopes` of each lane. For a log price, the cumulant function of log S is K + p log F.
    void market_factors(const Block& points, std::span<Block> factors, auto slopes) const {
        const double rate_slope = setup_.market().rate.slope(inputs_.expiry);
        const double dividend_slope = setup_.market().dividend.slope(inputs_.expiry);
        const double per_spot = logarithmic_ ? 1.0 / (inputs_.spot() - floor) : 0.0, growth = growth_rate();
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Slopes k = slopes(i);
            const Complex p = logarithmic_ ? points[i] : Complex{}, slope = k.spot + per_spot * p;
            factors[by_spot].set(i, slope);
            factors[by_spot_twice].set(i, slope * slope + k.curvature - per_spot * per_spot * p);
            factors[by_rate].set(i, k.rate + growth_time() * p);
            factors[by_dividend].set(i, k.dividend - growth_time() * p);
            factors[by_expiry].set(i,
                                   k.expiry + rate_slope * k.rate + dividend_slope * k.dividend + growth * p);
        }
    }

    /// Fills `factors` from the outputs of a formula "gradient", of which `output(j)` gives each.
    void set_factors(const Block& points, std::span<Block> factors, auto output) const {
        const std::size_t count = inputs_.parameter_count;
        for (std::size_t j = 0; j < count; ++j) factors[j] = output(j);
        if (factors.size() == count) return;
        market_factors(points, factors.subspan(count), [&](std::size_t i) {
            const auto part = [&](std::size_t j) { return output(count + j)[i]; };
            return Slopes{part(0), part(1), part(2), part(3), part(4)};
        });
    }

    const Setup& setup_;
    const Recipe& recipe_;
    Inputs<double> inputs_;
    bool logarithmic_;

  private:
    bool carries() const { return setup_.spec().growth == Growth::carry; }
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
