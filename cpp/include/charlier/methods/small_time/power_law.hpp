// The weights of Li's series for a lane of prices whose volatilities are the same power of them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

#include "charlier/generated/series/power_law.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/rows.hpp"
#include "charlier/methods/small_time/last_terms.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

using namespace series;

/// A source for series/rows.hpp. charlier_codegen.methods.common.power_law describes the recipe's formulas.
class PowerLawRows {
  public:
    using Printed = generated::PowerLawTerms;

    int order = 0;
    std::size_t size = 0;

    /// Whether the model is of this kind, and all the rows have one power.
    static bool serves(const Rows& rows, const Recipe& recipe) {
        const Formula* const slopes = recipe.find("power_law_slopes");
        if (slopes == nullptr || slopes->input_count > max_inputs ||
            std::max(slopes->registers(), recipe.formula("power_law").registers()) > max_registers)
            return false;
        const auto reads = recipe.table("reads_power");
        for (std::size_t n = 0; n < reads.size(); ++n) {
            if (reads[n] != 0 && rows.inputs[n].stride != 0) return false;
        }
        return true;
    }

    /// The logarithm and the exponential of a power are long chains, which overlap best in a loop of their
    /// own.
    PowerLawRows(const Rows& rows, const Recipe& recipe)
        : rows_(rows), slopes_formula_(recipe.formula("power_law_slopes")) {
        const Formula& formula = recipe.formula("power_law");
        for (std::size_t i = 0; i < rows.size; i += lane_width) interpret(formula, i, today_[i / lane_width]);
        double powers[lane_width];
        math::store(powers, today_[0][power].value);
        for (std::size_t i = 0; i < Printed::factors; i += lane_width) {
            Lane value{}, slope{};
            for (std::size_t n = Printed::order + 1; n-- > 0;) {
                if (rows.greeks) slope = math::fma(slope, powers[0], value);
                value = math::fma(value, powers[0], math::load(&Printed::in_power[n][i]));
            }
            math::store(factors_ + i, value), math::store(factor_slopes_ + i, slope);
        }
    }

    CHARLIER_INLINE Surroundings load(std::size_t i, Lane root) {
        const Lanes* const today = today_[i / lane_width];
        if (rows_.greeks) interpret(slopes_formula_, i, slopes_);
        const Lane width = today[vol].value * root;
        per_growth_ = root / today[vol].value,
        spot_ = lanes_of(rows_.inputs[rows_.spec.parameters.size()], i);
        const Lane drift = today[growth].value * per_growth_;
        widths_[0] = growths_[0] = math::broadcast(1.0);
        for (int k = 1; k <= order; ++k)
            widths_[k] = widths_[k - 1] * width, growths_[k] = growths_[k - 1] * drift;
        // Above a power of 1 the end in reach is infinity. Reaching that is a bubble, of which an engine's
        // report tells.
        const Lane side = math::copysign(1.0, today[nearness].value);
        const Lane lost = end_error(side / today[nearness].value,
                                    math::max(side * today[approach].value, 0.0), Lane{}, root);
        const Lane unseen = math::select(side > 0.0 || lost == 0.0, lost, math::infinity);
        return {today[vol].value * spot_, unseen, Lane{}, math::broadcast(math::infinity)};
    }

    /// No less than `term_size` gives for the last two terms together, and the same if nothing grows.
    Lane bound(std::size_t derivatives) {
        if (rows_.size < worth_a_bound) return math::broadcast(math::infinity);
        if (!std::exchange(measured_[derivatives], true)) measure(derivatives);
        Lane sum{};
        for (int back = 0; back < 2; ++back) {
            for (int k = order - back, b = 0; b <= k; ++b)
                sum = math::fma(math::abs(widths_[k - b] * growths_[b]), sizes_[derivatives][back][b], sum);
        }
        return sum;
    }

    Lane along(std::size_t input) {
        moved_ = slopes_ + 3 * input;
        return moved_[vol].value + (input == rows_.spec.parameters.size() ? per_spot() : Lane{});
    }

    Lane curvature() const { return vol_curvature() - per_spot() * per_spot(); }

    /// Neither the growth nor the power depends on the spot.
    void sum(Derivative derivative, Parts<NormalLaw, Lane>& parts) const {
        for (std::size_t n = 0; n < parts.count; ++n) parts[n].clear(size);
        const bool power_moves = derivative == Derivative::first && math::any(moved_[power].value != 0.0);
        for (int k = 1; k <= order; ++k) {
            Lane products[Printed::order + 1];
            Modes<Lane>& into = parts[parts.count > 1 && k + 2 > order];
            for (int b = 0; b <= k; ++b) products[b] = widths_[k - b] * growths_[b];
            if (power_moves) {
                Lane scaled[Printed::order + 1];
                for (int b = 0; b <= k; ++b) scaled[b] = products[b] * moved_[power].value;
                Printed::add(k, factor_slopes_, +scaled, &into[0], fused);
            }
            if (derivative != Derivative::none) differentiate(derivative, k, products);
            Printed::add(k, factors_, +products, &into[0], fused);
        }
        if (parts.count > 1) parts[0].add(math::broadcast(1.0), parts[1]);
    }

  private:
    // CEV needs a quarter of either. A longer formula goes to the general printed series.
    static constexpr std::size_t max_inputs = 16, max_registers = 96;
    // Fewer rows are measured sooner than the bound is.
    static constexpr std::size_t worth_a_bound = 64;
    enum Output : std::size_t { vol, growth, power, nearness, approach, outputs };

    static constexpr auto fused = [](double factor, Lane product, Lane sum) {
        return math::fma(factor, product, sum);
    };

    Lane per_spot() const { return 1.0 / spot_; }
    Lane vol_curvature() const { return slopes_[3 * slopes_formula_.input_count].value; }

    CHARLIER_OUTLINE void interpret(const Formula& formula, std::size_t i, Lanes* out) const {
        Lanes in[max_inputs], registers[max_registers];
        for (std::size_t n = 0; n < formula.input_count; ++n) in[n] = lanes_of(rows_.inputs[n], i);
        formula.interpret(+in, out, +registers);
    }

    /// The size of each product's part in the last two terms, with a product in each lane.
    CHARLIER_OUTLINE void measure(std::size_t derivatives) {
        for (int back = 0; back < 2; ++back) {
            for (int k = order - back, first = 0; first <= k; first += static_cast<int>(lane_width)) {
                Lane products[Printed::order + 1];
                for (int b = 0; b <= k; ++b)
                    products[b] = math::select(ramp(first - b, 1.0) == 0.0, 1.0, Lane{});
                Modes<Lane> term;
                term.clear(size);
                Printed::add(k, factors_, +products, &term[0], fused);
                math::store(&sizes_[derivatives][back][first],
                            term_size(term, static_cast<std::size_t>(k % 2), derivatives));
            }
        }
    }

    /// Product b of term k goes as the local vol to the power k - 2b, and as the growth to the power b.
    CHARLIER_OUTLINE void differentiate(Derivative derivative, int k, Lane* products) const {
        for (int b = 0; b <= k; ++b) {
            Lane& product = products[b];
            if (derivative == Derivative::in_time) {
                product *= static_cast<double>(k);
                continue;
            }
            const double degree = k - 2 * b;
            const Lane slope = degree * moved_[vol].value;
            product *=
                derivative == Derivative::first ? slope : math::fma(slope, slope, degree * vol_curvature());
            if (derivative == Derivative::first && b > 0)
                product += static_cast<double>(b) * moved_[growth].value * per_growth_ * widths_[k - b] *
                           growths_[b - 1];
        }
    }

    const Rows& rows_;
    const Formula& slopes_formula_;
    double factors_[Printed::factors], factor_slopes_[Printed::factors];
    Lanes today_[Rows::capacity / lane_width][outputs], slopes_[3 * max_inputs + 1];
    const Lanes* moved_ = nullptr;
    double sizes_[3][2][Printed::order + 8];
    bool measured_[3] = {};
    Lane widths_[Printed::order + 1], growths_[Printed::order + 1], per_growth_, spot_;
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
