// What the grid needs to know about a model: its generator, point by point.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/arrays.hpp"
#include "charlier/model/block_formula.hpp"
#include "charlier/model/breaks.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// Times and states, with room for the generator's coefficients there. State 1 is idle in one factor.
class Points {
  public:
    explicit Points(std::size_t count) : count_(count), values_(columns * count) {}

    std::size_t size() const { return count_; }
    double* time() { return column(0); }
    double* state(std::size_t axis) { return column(1 + axis); }
    double* drift(std::size_t axis) { return column(3 + axis); }
    double* variance(std::size_t axis) { return column(5 + axis); }
    double* covariance() { return column(7); }
    double* killing() { return column(8); }
    /// Of the cell about each point, for coefficients that jump at a level.
    double* width(std::size_t axis) { return column(9 + axis); }

  private:
    static constexpr std::size_t columns = 11;
    double* column(std::size_t index) { return values_.data() + index * count_; }

    std::size_t count_;
    Array values_;
};

/// One or two states, from the recipe of charlier_codegen.methods.finite_difference. Each thread needs its
/// own.
class Diffusion {
  public:
    Diffusion(const Setup& setup, double expiry)
        : in_time(breaks_in_time(setup, expiry)),
          setup_(setup),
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
        breaks = in_time.thinned(Breaks::negligible_share);
        traded = has("traded");
        killed = spec.loses_mass;
        stepped = spec.common.flag("stepped");
        const bool grows =
            spec.growth == Growth::carry && !(market.is_flat() && inputs_.rate() == inputs_.dividend());
        const bool feels_growth = traded && grows && !spec.scale_free;
        timed = has("reads_time");
        steady = !timed && !curved_ && !feels_growth;
        second_is_free = has("second_is_free");
        blended = has("blended");
        smooth = has("smooth");
        for (const Curve* curve : {&market.rate, &market.dividend}) {
            for (const double time : curve->knots()) {
                if ((curved_ || feels_growth) && time > 0 && time < expiry) breaks.push_back(time);
            }
        }
        std::sort(breaks.begin(), breaks.end());
        breaks.erase(std::unique(breaks.begin(), breaks.end()), breaks.end());
    }

    const Setup& setup() const { return setup_; }

    /// Fills in the drifts, the variances, the covariance and any killing.
    void evaluate(Points& points) const {
        const std::size_t count = points.size();
        std::vector<double> rates(curved_ ? 2 * count : 0);
        for (std::size_t i = 0; curved_ && i < count; ++i) {
            const double time = points.time()[i];
            const bool same = i > 0 && time == points.time()[i - 1];
            rates[i] = same ? rates[i - 1] : setup_.market().rate.forward_rate(time);
            rates[count + i] = same ? rates[count + i - 1] : setup_.market().dividend.forward_rate(time);
        }
        const double* inputs[] = {rates.data(),
                                  rates.data() + rates.size() / 2,
                                  points.time(),
                                  points.state(0),
                                  factors == 1 ? points.width(0) : points.state(1),
                                  points.width(0),
                                  points.width(1)};
        double* outputs[] = {
            points.drift(0),    points.variance(0),  factors == 1 ? points.killing() : points.drift(1),
            points.variance(1), points.covariance(), points.killing()};
        generator_(count, inputs + (curved_ ? 0 : 2), outputs);
    }

    /// The level of the underlying at each point.
    void underlying(Points& points, double* levels) const {
        if (has("plain")) {
            std::copy_n(points.state(0), points.size(), levels);
            return;
        }
        const double* inputs[] = {points.state(0), points.state(1)};
        BlockFormula(recipe_.formula("underlying"), {inputs_.data(), inputs_.size()})(points.size(), inputs,
                                                                                      &levels);
    }

    /// The integral of rate - dividend up to `time`.
    double growth(double time) const {
        if (setup_.spec().growth != Growth::carry) return 0.0;
        return (setup_.market().rate.zero_rate(time) - setup_.market().dividend.zero_rate(time)) * time;
    }

    Breaks in_time;
    std::size_t factors = 1;
    std::array<double, 2> start{}, lower{}, upper{};
    /// Today, the breaks of the coefficients and of the growth, and the expiry.
    std::vector<double> breaks;
    /// The first state is a traded asset, with a domain that scaling leaves unchanged.
    bool traded = false;
    /// Paths lose weight, so that the probabilities do not sum to 1.
    bool killed = false;
    /// A coefficient jumps at a level of a state, and is averaged over the cells there.
    bool stepped = false;
    /// The coefficients do not change with time, once a traded asset is divided by its growth.
    bool steady = true;
    /// A coefficient is an explicit function of time.
    bool timed = false;
    /// The second state's drift and variance do not depend on the first state.
    bool second_is_free = true;
    /// The underlying depends on the second state too.
    bool blended = false;
    /// No coefficient has a kink in the states.
    bool smooth = true;

  private:
    bool has(std::string_view trait) const { return recipe_.flag(trait); }

    const Setup& setup_;
    const Recipe& recipe_;
    Inputs<double> inputs_;
    /// The coefficients read rates that change with time.
    bool curved_;
    mutable BlockFormula generator_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
