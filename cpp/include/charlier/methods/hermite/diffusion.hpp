// The first two sums of Xiu's (15), over paths with no jump, evaluated from their panels.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/methods/hermite/panels.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

template <class Real>
class DiffusionTerms {
  public:
    using Value = Pack<Real>;

    DiffusionTerms(const Panels<Real>& panels, const Weights<Real>& weights, Payoff payoff)
        : panels_(panels), weights_(weights), payoff_(payoff) {
        using std::sqrt;
        const Real root = sqrt(weights.expiry);
        side_ = payoff.side();
        standardiser_ = -side_ / root;
        factor_ = payoff.is_density() ? 1.0 / root : mirror(payoff) * root;
        set_constants(0);
    }

    /// Sets every sum of the block, from its strikes and positions.
    void fill(Block<Real>& block) {
        const Panel<Real>& centre = panels_.centre();
        collapse(centre);
        // Each step is a long chain, and short loops over the block let the processor overlap them.
        const double reach = centre.step, scale = 1 / reach, side = side_;
        const std::size_t count = block.count;
        for (std::size_t i = 0; i < count; ++i) {
            block.d[i] = math::select(math::abs(value_of(block.position[i])) <= reach,
                                      block.position[i] * scale, zero());
        }
        polynomial_at_each(centre.distance(), centre.size, +block.d, count, +block.z);
        polynomial_at_each(+collapsed_, centre.size, +block.d, count, +block.c);
        const Real standardiser = standardiser_, fixed = fixed_[0], per_strike = per_strike_[0];
        for (std::size_t i = 0; i < count; ++i) {
            // Beyond the panel a strike starts from its limit, with the normal distribution at 0 or 1.
            const auto position = value_of(block.position[i]);
            const Value limit = zero() + math::copysign(math::infinity, position * -side);
            block.z[i] = math::select(math::abs(position) <= reach, block.z[i] * standardiser, limit);
            block.d[i] = math::normal_pdf(block.z[i]);
        }
        for (std::size_t i = 0; i < count; ++i) {
            block.b[i] =
                math::normal_cdf(block.z[i], block.d[i]) * math::fma(block.strike[i], per_strike, fixed);
            block.c[i] = block.c[i] * block.d[i];
            block.d[i] = block.error[i] = zero();
        }
        const std::array<double, 2> ends = extent(block);
        if (-ends[0] > centre.step) follow(block, 0, -1.0, -ends[0]);
        if (ends[1] > centre.step) follow(block, 1, 1.0, ends[1]);
    }

  private:
    // Past this a term is about to overflow, and one that is exactly zero must stay so.
    static constexpr double overflowing_exponent = 700.0;
    // The relative accuracy of an outer panel, which matters where its two parts nearly cancel.
    static constexpr double outer_rounding = 1e-14;

    static Value zero() { return spread(Real(0.0)); }

    /// Entry i is the weighted sum of the B_k, each moved i places up.
    CHARLIER_OUTLINE void set_constants(std::size_t i) {
        Real sums[shape_count] = {};
        for (std::size_t k = i; k < weights_.count; ++k) {
            for (const Shape shape : {Shape::digital, Shape::asset})
                sums[shape] += weights_.values[k] * panels_.constant(shape, k - i);
        }
        const bool linear = payoff_.is_vanilla();
        fixed_[i] = sums[linear ? Shape::asset : payoff_.shape] * (linear ? side_ : 1.0);
        per_strike_[i] = linear ? sums[Shape::digital] * -side_ : Real(0.0);
    }

    Value constant(std::size_t i, const Value& strike) const {
        return math::fma(strike, per_strike_[i], fixed_[i]);
    }

    CHARLIER_OUTLINE void collapse(const Panel<Real>& panel) {
        std::fill_n(collapsed_, panel.size, Real(0.0));
        for (std::size_t k = 0; k < weights_.count; ++k) {
            const Real weight = weights_.values[k] * factor_;
            const Real* table = panel.table(payoff_.shape, k);
            std::size_t j = 0;
            if constexpr (std::is_same_v<Real, double>) {
                for (; j + lane_width <= panel.size; j += lane_width) {
                    math::store(collapsed_ + j, math::load(collapsed_ + j) + weight * math::load(table + j));
                }
            }
            for (; j < panel.size; ++j) collapsed_[j] += weight * table[j];
        }
    }

    /// Walks out along one side's panels until they pass `furthest`, or the rest is zero.
    CHARLIER_OUTLINE void follow(Block<Real>& block, std::size_t which, double direction, double furthest) {
        for (std::size_t i = 1; i < weights_.count; ++i) set_constants(i);
        const Panel<Real>* panel = &panels_.centre();
        double edge = panel->step;
        for (std::size_t index = 0; edge < furthest; ++index) {
            if (vanishes(*panel, index ? 1.0 : direction)) return;
            panel = panels_.outer(which, index);
            const double next = panel ? direction * (panel->origin + panel->step) : furthest;
            bool ready = false;
            for (std::size_t i = 0; i < block.count; ++i) {
                const auto position = value_of(block.position[i]) * direction;
                const auto inside = position > edge && position <= next;
                if (!math::any(inside)) continue;
                if (!panel) {
                    block.error[i] = math::select(inside, zero() + math::infinity, block.error[i]);
                    continue;
                }
                if (!ready) collapse(*panel);
                ready = true;
                outer(block, i, *panel, inside);
            }
            edge = next;
        }
    }

    bool vanishes(const Panel<Real>& panel, double x) const {
        const double distance = panel.at(panel.distance(), x), exponent = panel.at(panel.exponent(), x);
        return distance * distance / (2 * value_of(weights_.expiry)) >
               underflow_exponent + math::max(exponent, 0.0);
    }

    template <class Inside>
    void outer(Block<Real>& block, std::size_t i, const Panel<Real>& panel, Inside inside) const {
        const Value x = math::select(inside, (block.position[i] - panel.origin) * (1 / panel.step), zero());
        const Value distance = polynomial_at(panel.distance(), panel.size, x);
        const Value z = distance * standardiser_, density = math::normal_pdf(z);
        const Value sum = polynomial_at(collapsed_, panel.size, x);
        block.z[i] = math::select(inside, z, block.z[i]);
        block.b[i] =
            math::select(inside, math::normal_cdf(z, density) * constant(0, block.strike[i]), block.b[i]);
        block.c[i] = math::select(inside, density * sum, block.c[i]);
        if (!panel.split) return;
        const Value exponent = polynomial_at(panel.exponent(), panel.size, x) - 0.5 * z * z;
        const Value tilted =
            math::exp(math::min(exponent, zero() + overflowing_exponent)) * math::inverse_sqrt_two_pi * sum;
        // The rest of C is the sum of B times the asymptotic series of the Mills ratio.
        const Value inverse = 1.0 / distance;
        Value rest = zero(), power = inverse * (density * weights_.expiry * standardiser_), size = zero();
        for (std::size_t k = 0; k < weights_.count; ++k) {
            const Value term = power * constant(k, block.strike[i]);
            rest = rest + term;
            size = size + math::abs(value_of(term));
            power = power * inverse * inverse * -static_cast<double>(2 * k + 1);
        }
        block.c[i] = math::select(inside, tilted + rest, block.c[i]);
        block.error[i] = math::select(inside, outer_rounding * size, block.error[i]);
    }

    const Panels<Real>& panels_;
    const Weights<Real>& weights_;
    Payoff payoff_;
    double side_;
    /// The argument of the normal distribution is u times `standardiser_`; C is multiplied by `factor_`.
    Real standardiser_, factor_;
    Real fixed_[max_terms], per_strike_[max_terms];
    Real collapsed_[max_length];
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
