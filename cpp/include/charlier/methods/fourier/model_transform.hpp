// A model's cumulant function and its derivatives at one expiry, from the model's recipe.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>

#include "charlier/methods/fourier/complex_formula.hpp"
#include "charlier/methods/fourier/flow.hpp"
#include "charlier/methods/fourier/riccati.hpp"
#include "charlier/methods/fourier/transform.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class ModelTransform final : public Transform {
  public:
    /// `tolerance` is for differential equations, if there are any.
    ModelTransform(const Setup& setup, const Recipe& recipe, double expiry, double tolerance)
        : setup_(setup),
          recipe_(recipe),
          inputs_(setup.inputs(expiry)),
          logarithmic_(recipe.flag("traits")),
          exponent_(recipe, "exponent", inputs_) {
        may_revive = recipe.flag("traits", 1);
        may_jump = recipe.flag("traits", 2);
        costly = exponent_.extra_count() > 0;
        if (costly) accuracy = std::max(tolerance, finest_flow);
    }

    /// Whether Y is log(S / F).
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

    void evaluate(const Block& points, Block& cumulant, std::span<Block> factors) override {
        const bool differentiated = !factors.empty();
        if (differentiated && !gradient_) gradient_.emplace(recipe_, "gradient", inputs_);
        exponent_.set_points(points);
        if (costly && !integrate(points, differentiated)) {
            cumulant.fill([](std::size_t) { return constant(math::not_a_number); });
            std::fill(factors.begin(), factors.end(), cumulant);
            return;
        }
        cumulant = exponent_.output(0);
        for (std::size_t n = 0; outputs_per_factor * n + 1 < exponent_.output_count(); ++n) {
            add_factor(n, cumulant, differentiated);
        }
        if (!differentiated) return;
        gradient_->set_points(points);
        gradient_->finish();
        const std::size_t count = inputs_.parameter_count;
        for (std::size_t j = 0; j < count; ++j) factors[j] = gradient_->output(j);
        if (factors.size() > count) market_factors(points, factors.subspan(count));
    }

  private:
    // Extrapolation magnifies rounding to about this.
    static constexpr double finest_flow = 1e-14;
    static constexpr std::size_t outputs_per_factor = 6, seeds_per_factor = 5;

    bool carries() const { return setup_.spec().growth == Growth::carry; }

    void add_factor(std::size_t n, Block& cumulant, bool differentiated) {
        const auto part = [&](std::size_t j) -> const Block& {
            return exponent_.output(1 + outputs_per_factor * n + j);
        };
        const ForcedRiccati equation(part(0), part(1), part(2), part(3), inputs_.expiry);
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Loading weight{part(4)[i], part(5)[i]}, loading = equation.solution(i);
            cumulant.set(i, cumulant[i] + weight.value * loading.value + weight.integral * loading.integral);
            if (!differentiated) continue;
            const auto [by_a, by_b, by_c] = equation.derivatives(i, weight);
            std::size_t seed = seeds_per_factor * n;
            for (const Complex& value : {loading.value, loading.integral, by_a, by_b, by_c}) {
                gradient_->extra(seed++).set(i, value);
            }
        }
    }

    bool integrate(const Block& points, bool differentiated) {
        std::optional<Flow>& flow = differentiated ? tangent_ : flow_;
        if (!breaks_) breaks_ = breaks_in_time(setup_, inputs_.expiry);
        if (!flow) flow.emplace(recipe_, differentiated ? "tangent" : "flow", inputs_, *breaks_);
        // A level's loadings are in proportion to p while it is small, and a log price's to the time.
        const double floor =
            logarithmic_ ? 0.1 * std::min(inputs_.expiry, 1.0)
                         : std::min({std::hypot(points.re[0], points.im[0]), 1.0 / setup_.scale(), 1.0});
        const std::span<const Block> state =
            flow->solve(points, logarithmic_ ? Block{} : points, accuracy, floor);
        if (state.empty()) return false;
        for (std::size_t n = 0; n < exponent_.extra_count(); ++n) exponent_.extra(n) = state[n];
        for (std::size_t n = 0; differentiated && n < state.size(); ++n) gradient_->extra(n) = state[n];
        exponent_.finish();
        return true;
    }

    /// For a log price, the cumulant function of log S is K + p log F.
    void market_factors(const Block& points, std::span<Block> factors) const {
        const auto part = [&](std::size_t j) -> const Block& {
            return gradient_->output(inputs_.parameter_count + j);
        };
        const Block &spot = part(0), &rate = part(1), &dividend = part(2), &expiry = part(3),
                    &curvature = part(4);
        const double rate_slope = setup_.market().rate.slope(inputs_.expiry);
        const double dividend_slope = setup_.market().dividend.slope(inputs_.expiry);
        const double per_spot = logarithmic_ ? 1.0 / inputs_.spot() : 0.0, growth = growth_rate();
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Complex p = logarithmic_ ? points[i] : Complex{}, slope = spot[i] + per_spot * p;
            factors[by_spot].set(i, slope);
            factors[by_spot_twice].set(i, slope * slope + curvature[i] - per_spot * per_spot * p);
            factors[by_rate].set(i, rate[i] + growth_time() * p);
            factors[by_dividend].set(i, dividend[i] - growth_time() * p);
            factors[by_expiry].set(
                i, expiry[i] + rate_slope * rate[i] + dividend_slope * dividend[i] + growth * p);
        }
    }

    const Setup& setup_;
    const Recipe& recipe_;
    Inputs<double> inputs_;
    bool logarithmic_;
    ComplexFormula exponent_;
    std::optional<ComplexFormula> gradient_;
    std::optional<Breaks> breaks_;
    std::optional<Flow> flow_, tangent_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
