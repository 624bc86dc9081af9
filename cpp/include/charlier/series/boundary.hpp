// The chance of reaching the end of the state's domain, which no term of a series sees.
#pragma once

#include "charlier/math.hpp"
#include "charlier/setup.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace series {

/// Reads the formula "boundary", which charlier_codegen/generator.py describes.
class Boundary {
  public:
    Boundary(const Recipe& recipe, const Inputs<double>& inputs) {
        double values[5];
        recipe.formula("boundary")(inputs.data(), +values);
        const double vol_of_vol = values[4];
        for (const int end : {0, 2}) {
            if (!(values[end] > 0.0)) continue;
            // With a random volatility the shortest way to the boundary is to raise the volatility first.
            const double distance = 1.0 / values[end];
            distance_[count_] = vol_of_vol > 0.0 ? std::log1p(vol_of_vol * distance) / vol_of_vol : distance;
            approach_[count_++] = std::max(values[end + 1], 0.0);
        }
    }

    template <class V>
    V chance(V root_expiry) const {
        V total{};
        for (int i = 0; i < count_; ++i) {
            const V deviations = distance_[i] / root_expiry - approach_[i] * root_expiry;
            if (math::all(deviations > out_of_reach)) continue;
            total += math::select(deviations > out_of_reach, 0.0, 2.0 * math::normal_cdf(-deviations));
        }
        return total;
    }

  private:
    // At this many standard deviations the chance is below 1e-18.
    static constexpr double out_of_reach = 9.0;

    int count_ = 0;
    double distance_[2] = {}, approach_[2] = {};
};

}  // namespace series
}  // namespace CHARLIER_ISA
}  // namespace charlier
