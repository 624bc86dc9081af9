// Xiu's series for one model at one set of inputs: its tables, and any weighted sum of its terms.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/hermite/diffusion.hpp"
#include "charlier/methods/hermite/exponential_jumps.hpp"
#include "charlier/methods/hermite/local_jumps.hpp"
#include "charlier/methods/hermite/normal_jumps.hpp"
#include "charlier/methods/hermite/panel_solver.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// The weights that sum terms `first` to `last`, with the series of the discount factor multiplied in.
template <class Real>
Weights<Real> weights_of(std::size_t first, std::size_t last, const Real& expiry, const Real& rate) {
    Weights<Real> weights{expiry, last + 1, {}};
    Real discount[max_terms], power(1.0);
    discount[0] = 1.0;
    for (std::size_t i = 1; i <= last; ++i)
        discount[i] = discount[i - 1] * rate * expiry * (-1 / static_cast<double>(i));
    for (std::size_t k = 0; k <= last; ++k, power = power * expiry) {
        for (std::size_t j = std::max(first, k); j <= last; ++j) weights.values[k] += power * discount[j - k];
    }
    return weights;
}

template <class Real>
class Expansion : public InWorkspace {
  public:
    /// Throws if the series does not exist at these parameters.
    Expansion(const Recipe& recipe, const Inputs<Real>& inputs, std::size_t count)
        : model_(at_spot(recipe, inputs)), panels_(model_, count), jumps_(jump_terms(model_, count)) {
        if (!panels_.ready()) {
            throw Refusal(
                "hermite: the drift and the volatility have no Taylor series that doubles can hold at spot " +
                to_text(value_of(inputs.spot())) + "; use another method");
        }
    }

    /// Expanded at the spot.
    const Coefficients<Real>& model() const { return model_; }
    const Panels<Real>& panels() const { return panels_; }

    /// Fills in the block's positions from its strikes.
    CHARLIER_OUTLINE void place(Block<Real>& block) const {
        for (std::size_t i = 0; i < block.count; ++i) block.position[i] = model_.position(block.strike[i]);
    }

    /// Fills in the block's sums from its strikes and positions, with these panels or with others like them.
    CHARLIER_OUTLINE void sum(const Panels<Real>& panels, const Weights<Real>& weights, Payoff payoff,
                              Block<Real>& block) const {
        DiffusionTerms<Real>(panels, weights, payoff).fill(block);
        if (jumps_) jumps_->add(weights, payoff, block);
    }

  private:
    static Coefficients<Real> at_spot(const Recipe& recipe, const Inputs<Real>& inputs) {
        Coefficients<Real> model(recipe, inputs);
        model.expand(0.0, 1.0, 2);
        const double volatility = value_of(model.volatility().at(0) * model.width());
        if (!(std::abs(volatility) > 0 && std::isfinite(volatility))) {
            throw Refusal("hermite: the volatility at the spot must be finite and not zero, got " +
                          to_text(volatility));
        }
        return model;
    }

    static std::unique_ptr<JumpTerms<Real>> jump_terms(const Coefficients<Real>& model, std::size_t count) {
        if (model.jump_law() == JumpLaw::none) return nullptr;
        if (model.jump_law() == JumpLaw::double_exponential)
            return std::make_unique<ExponentialJumps<Real>>(model, count);
        const double mean = value_of(model.law(0)), deviation = value_of(model.law(1));
        if (!(deviation > 0)) {
            throw Refusal("hermite: the standard deviation of a jump must be above 0, got " +
                          to_text(deviation) + ": the series needs jumps with a density; use another method");
        }
        if (model.homogeneous()) return std::make_unique<NormalJumps<Real>>(model, count);
        const JumpGrid grid(mean, deviation, count);
        if (!(grid.nodes <= JumpGrid::max_nodes)) {
            throw Refusal("hermite: jumps with mean " + to_text(mean) + " and standard deviation " +
                          to_text(deviation) + " need a grid of " + to_text(grid.nodes) +
                          " nodes at this order, and the limit is " + to_text(JumpGrid::max_nodes) +
                          "; use a lower order or another method");
        }
        return std::make_unique<LocalJumps<Real>>(model, count, grid);
    }

    Coefficients<Real> model_;
    PanelSolver<Real, Real> panels_;
    std::unique_ptr<JumpTerms<Real>> jumps_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
