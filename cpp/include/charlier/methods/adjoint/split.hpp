// The adjoint series with the expiry split into steps.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "charlier/methods/adjoint/state_chain.hpp"
#include "charlier/methods/cache.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

inline constexpr int max_steps = 1024;

/// Term k is the difference between the whole calculation at order k and at order k - 1.
template <class Lazy = void>
class SplitAdjointEngine final : public Engine {
  public:
    SplitAdjointEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::adjoint, .terms = settings.order + 1, .costly_expiries = true}),
          recipe_(setup.spec().recipe(MethodId::adjoint, settings.order)),
          order_(settings.order),
          steps_(settings.steps) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const auto solution = solutions_.get(run.expiry, [&] { return solve(run.expiry); });
        const double discount = setup().market().discount(run.expiry);
        solution->law.prices(run.payoff, run.strikes, discount, price);
        const auto [call, digital, density] = solution->errors;
        for (std::size_t i = 0; i < run.size(); ++i) {
            error[i] = run.payoff.is_density() ? density / run.strikes[i]
                       : run.payoff.is_digital()
                           ? discount * digital
                           : discount * (call + (run.payoff.is_asset() ? digital * run.strikes[i] : 0.0));
        }
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        auto states = chain(setup().inputs(run.expiry));
        for (int k = 0; k <= order_; ++k) {
            states.solve(k).prices(run.payoff, run.strikes, setup().market().discount(run.expiry),
                                   out + k * stride);
        }
        for (int k = order_; k > 0; --k) {
            for (std::size_t i = 0; i < run.size(); ++i) out[k * stride + i] -= out[(k - 1) * stride + i];
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        greeks_by_jets(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet*) {
            chain(in).solve(order_).prices(run.payoff, run.strikes, in.discount(), price);
        });
    }

  private:
    struct Solution {
        Mixture<double> law;
        std::array<double, 3> errors;  ///< of a call, a digital, and the density of the log price
    };

    template <class Real>
    StateChain<Real> chain(const Inputs<Real>& inputs) const {
        return {recipe_, inputs, setup().spec().growth, steps_};
    }

    /// The error is the largest sum of the last two terms' sizes, plus what the cut-off near zero may cost.
    Solution solve(double expiry) const {
        auto states = chain(setup().inputs(expiry));
        const int judged = std::max(order_, 2);
        const std::array laws = {states.solve(judged - 2), states.solve(judged - 1), states.solve(judged)};
        Solution solution{laws[static_cast<std::size_t>(order_ - judged + 2)], {}};
        const std::vector<double> levels = states.sample_levels();
        const double cut = states.absorbing_level() / setup().scale(), lost = std::abs(solution.law.absorbed);
        // A share of the variance moves a price by less than that share of the option at the money.
        const double unseen = states.unseen_variance(setup());
        const std::array judged_by = {payoffs::call, payoffs::digital_call, payoffs::density};
        for (std::size_t which = 0; which < judged_by.size(); ++which) {
            std::array<std::vector<double>, 3> values;
            for (std::size_t k = 0; k < laws.size(); ++k) {
                values[k].resize(levels.size());
                laws[k].prices(judged_by[which], levels, 1.0, values[k].data());
            }
            double size = states.complete() ? 0.0 : math::infinity;
            const double spot = setup().market().spot;
            double at_the_money = 0.0;
            laws[2].prices(judged_by[which], {&spot, 1}, 1.0, &at_the_money);
            for (std::size_t i = 0; i < levels.size(); ++i) {
                const double last_two =
                    std::abs(values[2][i] - values[1][i]) + std::abs(values[1][i] - values[0][i]);
                size = std::isnan(last_two) ? math::infinity
                                            : std::max(size, last_two * (which == 2 ? levels[i] : 1.0));
            }
            if (unseen != 0.0) size += unseen * std::abs(at_the_money) * (which == 2 ? spot : 1.0);
            solution.errors[which] =
                size + (lost * cut * cut + quadrature) * (which == 0 ? setup().scale() : 1.0);
        }
        return solution;
    }

    // What the trapezoid rule and the ends of the grid leave, as a share of the spot.
    static constexpr double quadrature = 1e-10;

    const Recipe& recipe_;
    int order_, steps_;
    Cache<double, Solution> solutions_{32};
};

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
