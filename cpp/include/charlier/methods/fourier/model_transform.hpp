// A model's cumulant function and its derivatives at one expiry, from the model's recipe.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>

#include "charlier/methods/fourier/factor_transform.hpp"
#include "charlier/methods/fourier/flow_bands.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class ModelTransform final : public MarketTransform {
  public:
    /// `tolerance` is for differential equations, if there are any.
    ModelTransform(const Setup& setup, const Recipe& recipe, const FlowBands& bands, double expiry,
                   double tolerance)
        : MarketTransform(setup, recipe, expiry), bands_(bands), exponent_(recipe, "exponent", inputs_) {
        costly = exponent_.extra_count() > 0;
        if (costly) accuracy = std::max(tolerance, finest_flow);
    }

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
        for (std::size_t n = 0; n < FactorTerms::count(exponent_); ++n) {
            add_factor(n, cumulant, differentiated);
        }
        if (!differentiated) return;
        gradient_->set_points(points);
        gradient_->finish();
        set_factors(points, factors, [&](std::size_t j) -> const Block& { return gradient_->output(j); });
    }

  private:
    // Extrapolation magnifies rounding to about this.
    static constexpr double finest_flow = 1e-14;

    void add_factor(std::size_t n, Block& cumulant, bool differentiated) {
        const FactorTerms terms(exponent_, n);
        const ForcedRiccati equation(terms.a, terms.b, terms.c, terms.discriminant, inputs_.expiry);
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Loading weight{terms.start[i], terms.drift[i]}, loading = equation.solution(i);
            cumulant.set(i, cumulant[i] + weight.value * loading.value + weight.integral * loading.integral);
            if (!differentiated) continue;
            const auto [by_a, by_b, by_c] = equation.derivatives(i, weight);
            seed_factor(*gradient_, n, i, loading, by_a, by_b, by_c);
        }
    }

    bool integrate(const Block& points, bool differentiated) {
        std::optional<Flow>& flow = differentiated ? tangent_ : flow_;
        if (!breaks_) breaks_ = breaks_in_time(setup_, inputs_.expiry);
        if (!flow) flow.emplace(recipe_, differentiated ? "tangent" : "flow", inputs_, *breaks_);
        // A level's loadings are in proportion to p while it is small, and a log price's to the time.
        const double least =
            logarithmic_ ? 0.1
                         : std::min({std::hypot(points.re[0], points.im[0]), 1.0 / setup_.scale(), 1.0});
        const Block start = logarithmic_ ? Block{} : points;
        if (one_off || flow->timed() || !interpolate(*flow, points, start, least, differentiated)) {
            flow->begin(points, start, accuracy,
                        logarithmic_ ? least * std::min(inputs_.expiry, 1.0) : least);
            if (!flow->advance_to_expiry()) return false;
        }
        const std::span<const Block> state = flow->state();
        for (std::size_t n = 0; n < exponent_.extra_count(); ++n) exponent_.extra(n) = state[n];
        for (std::size_t n = 0; differentiated && n < state.size(); ++n) gradient_->extra(n) = state[n];
        exponent_.finish();
        return true;
    }

    /// Leaves the state at the expiry in the flow, unless the band has no solution.
    bool interpolate(Flow& flow, const Block& points, const Block& start, double least, bool differentiated) {
        // Accuracies are rounded down to a power of this, so that expiries which want nearly the same one
        // share it.
        constexpr int bits = 5;
        const double tolerance =
            std::max(std::ldexp(1.0, -((bits - 1 - std::ilogb(accuracy)) / bits * bits)), finest_flow);
        if (!interpolation_) interpolation_.emplace(inputs_.expiry);
        const FlowBands::Key key{points.re[0], points.im[0],   points.im[block_size - 1],
                                 tolerance,    differentiated, interpolation_->band};
        const auto kept = bands_.solution(key, flow, points, start, least);
        if (kept->empty()) return false;
        if ((*interpolation_)(*kept, flow.state(), {accuracy, least, flow.judged()})) return true;
        // More digits than the interpolation has are a short step from one of the band's times.
        const std::size_t n = interpolation_->time_before(inputs_.expiry);
        flow.begin(points, start, accuracy, least);
        flow.resume(std::span(*kept).subspan(2 * n * flow.size(), flow.size()));
        const double rest = inputs_.expiry - interpolation_->band.time_at(BandInterpolation::place(n));
        return !(rest > 0.0) || flow.advance(rest);
    }

    const FlowBands& bands_;
    std::optional<BandInterpolation> interpolation_;
    ComplexFormula exponent_;
    std::optional<ComplexFormula> gradient_;
    std::optional<Breaks> breaks_;
    std::optional<Flow> flow_, tangent_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
