// The exact derivatives of the prices on one line of nodes, for an underlying that is not traded.
//
// With R = (1 - g A')^-1, the derivative of R m in an input is R (dm + g dA' R m). So each input takes one
// more series with the same factors, and that serves every expiry of a band. An input may also move today's
// state, and the underlying's level at each node.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/solution.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

class LineSlopes {
  public:
    /// Whether the model is of that kind. Its generator must be a drift and a variance, and nothing more.
    static bool suit(const Diffusion& model, const Frame& frame) {
        const ModelSpec& spec = model.setup().spec();
        return !spec.traded() && frame.steady(model) && model.smooth &&
               spec.recipe(MethodId::finite_difference).formula("generator").output_count == 2;
    }

    /// The setup must outlive this. A `coarse` grid has fewer terms too, so that it measures their error.
    [[gnu::cold]] LineSlopes(const Diffusion& model, const Frame& frame, const Grid& grid, bool coarse)
        : setup_(model.setup()),
          series_(model, frame, grid, coarse ? coarse_terms : fine_terms),
          fields_(market_greeks + setup_.parameters().size()) {
        const Axis& axis = grid.axes[0];
        Array solved(series_.count * series_.pitch);
        fields_[greek::price].terms =
            series_.terms(axis.interpolation(model.start[0], grid.start[0]),
                          [&](std::size_t k, const double* from, double* to) {
                              series_.resolve(from, to);
                              std::copy_n(to, series_.size, &solved[k * series_.pitch]);
                          });
        exist_ = model.start[0] > model.lower[0] && model.start[0] < model.upper[0];
        for (std::size_t plane = greek::delta; exist_ && plane < fields_.size(); ++plane) {
            if (plane != greek::gamma && plane != greek::theta)
                exist_ = differentiate(plane, axis, grid.start[0], solved);
        }
    }

    /// False if an input moves a boundary or its rule, or a coefficient has no derivative at some node.
    bool exist() const { return exist_; }

    /// Of any payoff but a density. `out.price` must not be null.
    void greeks(const Run& run, const GreekOutputs& out) const {
        const ExponentialSeries weights(run.expiry / series_.step, series_.count);
        const std::vector<double> masses = series_.sum(fields_[greek::price].terms, weights, series_.count);
        const double discount = setup_.market().discount(run.expiry);
        std::fill_n(out.price, run.size(), 0.0);
        add(run, masses, false, discount, out.price);
        for (std::size_t plane = greek::delta; plane < fields_.size(); ++plane) {
            double* const into = out.plane(plane);
            if (into == nullptr) continue;
            const double by_discount = plane == greek::theta ? setup_.market().rate.forward_rate(run.expiry)
                                       : plane == greek::rho ? -run.expiry
                                                             : 0.0;
            for (std::size_t i = 0; i < run.size(); ++i) into[i] = by_discount * out.price[i];
            const Field& field = fields_[plane];
            if (plane == greek::theta) {
                const ExponentialSeries speeds(run.expiry / series_.step, series_.count, true);
                add(run, series_.sum(fields_[greek::price].terms, speeds, series_.count, 0.0), false,
                    -discount / series_.step, into);
            }
            if (!field.terms.empty())
                add(run, series_.sum(field.terms, weights, series_.count), false, discount, into);
            std::vector<double> carried = field.levels;
            for (std::size_t i = 0; i < carried.size(); ++i) carried[i] *= masses[i];
            if (!carried.empty()) add(run, carried, true, discount, into);
        }
    }

  private:
    // Twelve digits or more, since gamma may be a millionth of the price's scale.
    static constexpr std::size_t fine_terms = 36, coarse_terms = 32;

    /// The derivatives in one input of the series' terms and of the levels; empty where they are zero.
    struct Field {
        Array terms;
        std::vector<double> levels;
    };

    /// `solved` holds R times each term of the masses.
    [[gnu::cold]] bool differentiate(std::size_t plane, const Axis& axis, double near, const Array& solved) {
        const Recipe& recipe = setup_.spec().recipe(MethodId::finite_difference);
        const Formula &generator = recipe.formula("generator"), &underlying = recipe.formula("underlying");
        Inputs<Jet> in = inputs_along(setup_, 0.0, plane);
        Jet ends[2], start[max_factors];
        recipe.formula("landmarks")(in.data(), +ends);
        setup_.spec().common.formula("state")(in.data(), +start);
        if (ends[0].first != 0.0 || ends[1].first != 0.0) return false;

        const std::size_t size = series_.size;
        std::vector<Stencil> change(size);
        std::vector<double> shifts(size), today(size);
        levels_.resize(size);
        double changed = 0.0, shifted = 0.0;
        for (std::size_t i = 0; i < size; ++i) {
            Jet level, motion[2];
            in.extra(0) = axis.nodes[i];
            underlying(in.data(), &level);
            levels_[i] = level.value, shifted += std::abs(shifts[i] = level.first) +
                                                 (plane == greek::delta ? std::abs(level.second) : 0.0);
            in.extra(0) = 0.0, in.extra(1) = axis.nodes[i];
            generator(in.data(), +motion);
            if ((i == 0 || i + 1 == size) && !follow_boundary(axis, i > 0, motion[0], motion[1]))
                return false;
            changed +=
                std::abs(motion[0].first) + std::abs(motion[1].first) +
                (plane == greek::delta ? std::abs(motion[0].second) + std::abs(motion[1].second) : 0.0);
            for (std::size_t k = 0; k < band; ++k)
                change[i][k] =
                    series_.step * (motion[0].first * axis.first[i][k] + motion[1].first * axis.second[i][k]);
        }
        // Gamma is found only for a spot that moves nothing but today's state.
        if (!std::isfinite(changed + shifted + start[0].first) ||
            (plane == greek::delta && changed + shifted > 0.0))
            return false;

        if (shifted > 0.0) fields_[plane].levels = std::move(shifts);
        const std::vector<Jet> weights = axis.interpolation(start[0], near);
        std::ranges::transform(weights, today.begin(), &Jet::first);
        if (changed > 0.0 || start[0].first != 0.0) {
            std::vector<double> forced(size + 2 * radius);
            fields_[plane].terms = series_.terms(today, [&](std::size_t k, const double* from, double* to) {
                std::copy_n(from, size, &forced[radius]);
                for (std::size_t i = 0; i < size; ++i) {
                    for (std::size_t n = 0; n < band; ++n)
                        forced[i + n] += change[i][n] * solved[k * series_.pitch + i];
                }
                series_.resolve(&forced[radius], to);
            });
        }
        if (plane != greek::delta) return true;
        std::ranges::transform(weights, today.begin(), &Jet::second);
        fields_[greek::gamma].terms = series_.terms(today);
        return true;
    }

    /// Leaves the derivatives that the rule at an end lets through. False if the input would change the rule
    /// on a boundary of the domain.
    static bool follow_boundary(const Axis& axis, std::size_t side, Jet& drift, Jet& variance) {
        if (axis.natural[side] &&
            ((drift.value == 0.0 && drift.first != 0.0) || (variance.value == 0.0 && variance.first != 0.0)))
            return false;
        double ruled = drift.value;
        apply_boundary(axis, side, ruled, variance.value);
        if (ruled != drift.value || ruled == 0.0) drift = 0.0;
        variance = 0.0;
        return true;
    }

    /// Adds `factor` times the value of each option under these masses. If they are `carried`, they are
    /// probabilities times the speeds of their levels, and it is the value's rate of change.
    void add(const Run& run, const std::vector<double>& masses, bool carried, double factor,
             double* into) const {
        Distribution law;
        law.add_line(levels_, masses);
        const Payoff payoff = run.payoff;
        const std::size_t side = payoff.below ? 0 : 1;
        law.split(run.strikes, [&](std::size_t i, const Split& split) {
            const double strike = run.strikes[i], crossing = payoff.side() * split.density;
            into[i] += factor * (!carried              ? side_value(split, payoff.shape, side, strike)
                                 : payoff.is_vanilla() ? payoff.side() * split.probability[side]
                                 : payoff.is_digital() ? crossing
                                                       : split.probability[side] + strike * crossing);
        });
    }

    const Setup& setup_;
    LineSeries series_;
    /// By the plane of a Greek.
    std::vector<Field> fields_;
    std::vector<double> levels_;
    bool exist_ = false;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
