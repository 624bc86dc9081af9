// A declared model and its market, as the grid sees them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/diffusion.hpp"
#include "charlier/model/block_formula.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// Each thread needs its own. The recipe is described in charlier_codegen.finite_difference.
class Declared final : public Diffusion {
  public:
    explicit Declared(const Setup& setup)
        : setup_(setup),
          recipe_(setup.spec().recipe(MethodId::finite_difference)),
          inputs_(setup.inputs(0.0)),
          curved_(has("reads_rates") && !setup.market().is_flat()),
          generator_(recipe_.formula("generator"), {inputs_.data(), inputs_.size() - (curved_ ? 2 : 0)}) {
        const ModelSpec& spec = setup.spec();
        const Market& market = setup.market();
        factors = static_cast<std::size_t>(spec.factors);
        spec.common.formula("state")(inputs_.data(), start.data());
        const Formula& landmarks = recipe_.formula("landmarks");
        std::vector<double> marks(landmarks.output_count);
        landmarks(inputs_.data(), marks.data());
        for (std::size_t a = 0; a < factors; ++a) {
            lower[a] = marks[2 * a], upper[a] = marks[2 * a + 1];
            start[a] = std::min(std::max(start[a], lower[a]), upper[a]);
        }
        breaks.assign(marks.data() + 2 * factors, marks.data() + marks.size());
        traded = has("traded");
        const bool grows =
            spec.growth == Growth::carry && !(market.is_flat() && inputs_.rate() == inputs_.dividend());
        const bool feels_growth = traded && grows && !spec.scale_free;
        timed = has("reads_time");
        steady = !timed && !curved_ && !feels_growth;
        second_is_free = has("second_is_free");
        blended = has("blended");
        smooth = has("smooth");
        if (curved_ || feels_growth) {
            for (const Curve* curve : {&market.rate, &market.dividend}) {
                breaks.insert(breaks.end(), curve->knots().begin(), curve->knots().end());
            }
        }
    }

    void evaluate(Points& points) const override {
        const std::size_t count = points.size();
        std::vector<double> rates(curved_ ? 2 * count : 0);
        for (std::size_t i = 0; curved_ && i < count; ++i) {
            const double time = points.time()[i];
            const bool same = i > 0 && time == points.time()[i - 1];
            rates[i] = same ? rates[i - 1] : setup_.market().rate.forward_rate(time);
            rates[count + i] = same ? rates[count + i - 1] : setup_.market().dividend.forward_rate(time);
        }
        const double* inputs[] = {rates.data(), rates.data() + rates.size() / 2, points.time(),
                                  points.state(0), points.state(1)};
        double* outputs[] = {points.drift(0), points.variance(0), points.drift(1), points.variance(1),
                             points.covariance()};
        generator_(count, inputs + (curved_ ? 0 : 2), outputs);
    }

    void underlying(Points& points, double* levels) const override {
        if (has("plain")) {
            std::copy_n(points.state(0), points.size(), levels);
            return;
        }
        const double* inputs[] = {points.state(0), points.state(1)};
        BlockFormula(recipe_.formula("underlying"), {inputs_.data(), inputs_.size()})(points.size(), inputs,
                                                                                      &levels);
    }

    double growth(double time) const override {
        if (setup_.spec().growth != Growth::carry) return 0.0;
        return (setup_.market().rate.zero_rate(time) - setup_.market().dividend.zero_rate(time)) * time;
    }

  private:
    bool has(std::string_view trait) const { return recipe_.table(trait)[0] != 0; }

    const Setup& setup_;
    const Recipe& recipe_;
    Inputs<double> inputs_;
    /// The coefficients read rates that change with time.
    bool curved_;
    mutable BlockFormula generator_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
