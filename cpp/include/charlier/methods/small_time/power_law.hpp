// The weights of Li's series for a lane of prices whose volatilities are the same power of them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>

#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/rows.hpp"
#include "charlier/methods/small_time/last_terms.hpp"
#include "charlier/methods/small_time/power_law_factors.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

using namespace series;

/// A source for series/rows.hpp. charlier_codegen.methods.common.power_law describes the recipe's formulas.
class PowerLawRows {
  public:
    using Printed = PowerLawFactors::Printed;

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

    PowerLawRows(const Rows& rows, const Recipe& recipe)
        : rows_(rows),
          formula_(recipe.formula("power_law")),
          slopes_formula_(recipe.formula("power_law_slopes")) {}

    CHARLIER_INLINE void survey(std::size_t first, std::size_t vectors, const Lane* roots,
                                Surroundings* out) {
        interpret(formula_, first, vectors, today_);
        if (rows_.greeks) interpret(slopes_formula_, first, vectors, slopes_);
        if (first == 0) {
            factors_.set(element(today_[0][power], 0), order);
            if (rows_.greeks) factor_slopes_.set_slopes(element(today_[0][power], 0), order);
        }
        for (std::size_t v = 0; v < vectors; ++v) {
            const Lane* const today = today_[v];
            spots_[v] = lanes_of(rows_.inputs[rows_.spec.parameters.size()], first + v * lane_width);
            per_growths_[v] = roots[v] / today[vol];
            // Above a power of 1 the end in reach is infinity. Reaching that is a bubble, of which an
            // engine's report tells.
            const Lane side = math::copysign(1.0, today[power_law::nearness]);
            const Lane lost = end_error(side / today[power_law::nearness],
                                        math::max(side * today[power_law::approach], 0.0), Lane{}, roots[v]);
            const Lane unseen = math::select(side > 0.0 || lost == 0.0, lost, math::infinity);
            out[v] = {today[vol] * spots_[v], unseen, Lane{}, math::broadcast(math::infinity)};
        }
    }

    CHARLIER_INLINE void load(std::size_t v, Lane root) {
        loaded_ = v;
        const int last = order;
        const Lane width = today_[v][vol] * root, drift = today_[v][growth] * per_growths_[v];
        Lane row[Printed::order + 1];
        products_[0][0] = row[0] = math::broadcast(1.0);
        grows_ = rows_.greeks || math::any(drift != 0.0);
        if (!grows_) {
            for (int k = 1; k <= last; ++k) products_[k][0] = row[0] *= width;
            return;
        }
        CHARLIER_UNROLL
        for (int k = 1; k <= Printed::order; ++k) {
            if (k > last) break;
            products_[k][k] = row[k] = row[k - 1] * drift;
            CHARLIER_UNROLL
            for (int b = 0; b < Printed::order; ++b) {
                if (b < k) products_[k][b] = row[b] *= width;
            }
        }
    }

    /// No less than `term_size` gives for the last two terms together, and the same if nothing grows.
    Lane bound(std::size_t derivatives) {
        if (rows_.size < worth_a_bound) return math::broadcast(math::infinity);
        if (!std::exchange(measured_[derivatives], true)) measure(derivatives);
        const auto& sizes = sizes_[derivatives];
        if (!grows_) return products_[order][0] * sizes[0][0] + products_[order - 1][0] * sizes[1][0];
        Lane last = math::abs(products_[order][order]) * sizes[0][order], before{};
        for (int b = 0; b < order; ++b) {
            last = math::fma(math::abs(products_[order][b]), sizes[0][b], last);
            before = math::fma(math::abs(products_[order - 1][b]), sizes[1][b], before);
        }
        return last + before;
    }

    Lane along(std::size_t input) {
        moved_ = slopes_[loaded_] + 3 * input;
        return moved_[vol] + (input == rows_.spec.parameters.size() ? per_spot() : Lane{});
    }

    Lane curvature() const { return vol_curvature() - per_spot() * per_spot(); }

    /// Neither the growth nor the power depends on the spot.
    void sum(Derivative derivative, Parts<NormalLaw, Lane>& parts) const {
        for (std::size_t n = 0; n < parts.count; ++n) parts[n].clear(size);
        const bool power_moves = derivative == Derivative::first && math::any(moved_[power] != 0.0);
        for (int k = 1; k <= order; ++k) {
            Lane* const into = &parts[parts.count > 1 && k + 2 > order][0];
            Lane changed[Printed::order + 1];
            if (power_moves) {
                for (int b = 0; b <= k; ++b) changed[b] = products_[k][b] * moved_[power];
                factor_slopes_.add(k, +changed, into);
            }
            if (derivative != Derivative::none) differentiate(derivative, k, changed);
            factors_.add(k, derivative == Derivative::none ? +products_[k] : +changed, into, grows_);
        }
        if (parts.count > 1) parts[0].add(math::broadcast(1.0), parts[1]);
    }

  private:
    // CEV needs a quarter of either. A longer formula goes to the general printed series.
    static constexpr std::size_t max_inputs = 16, max_registers = 96;
    // Fewer rows are measured sooner than the bound is.
    static constexpr std::size_t worth_a_bound = 64;
    static constexpr std::size_t vol = power_law::vol, growth = power_law::growth, power = power_law::power;

    Lane per_spot() const { return 1.0 / spots_[loaded_]; }
    Lane vol_curvature() const { return slopes_[loaded_][3 * slopes_formula_.input_count]; }

    /// Sets `out[v]` to the formula's outputs for vector v of a block.
    template <std::size_t Room>
    void interpret(const Formula& formula, std::size_t first, std::size_t vectors, Lane (*out)[Room]) const {
        Lane registers[max_registers][Worth::block];
        for (std::size_t v = 0; v < vectors; ++v) {
            std::size_t next = 0;
            for (; next < formula.input_count; ++next)
                registers[next][v] = lanes_of(rows_.inputs[next], first + v * lane_width);
            for (const double constant : formula.constants) registers[next++][v] = math::broadcast(constant);
        }
        auto* target = registers + formula.input_count + formula.constants.size();
        for (const Instruction& step : formula.code)
            operate_on_block(step.op, registers[step.a], registers[step.b], registers[step.c], vectors,
                             *target++);
        for (std::size_t n = 0; n < formula.output_count; ++n) {
            for (std::size_t v = 0; v < vectors; ++v) out[v][n] = registers[formula.outputs[n]][v];
        }
    }

    CHARLIER_OUTLINE static void operate_on_block(Op op, const Lane* a, const Lane* b, const Lane* c,
                                                  std::size_t vectors, Lane* out) {
        // The logarithm and the exponential of a power are long chains, which overlap best in loops of their
        // own.
        if (op == Op::pow &&
            std::all_of(a, a + vectors, [](const Lane& base) { return math::all(base > 0.0); })) {
            for (std::size_t v = 0; v < vectors; ++v) out[v] = b[v] * math::log(a[v]);
            for (std::size_t v = 0; v < vectors; ++v) out[v] = math::exp(out[v]);
            return;
        }
        with_operation(op, [&]<Op known>() {
            for (std::size_t v = 0; v < vectors; ++v) out[v] = operate<known, Lanes>(a[v], b[v], c[v]).value;
        });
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
                factors_.add(k, +products, &term[0]);
                math::store(&sizes_[derivatives][back][first],
                            term_size(term, static_cast<std::size_t>(k % 2), derivatives));
            }
        }
    }

    /// Product b of term k goes as the local vol to the power k - 2b, and as the growth to the power b.
    CHARLIER_OUTLINE void differentiate(Derivative derivative, int k, Lane* products) const {
        for (int b = 0; b <= k; ++b) {
            Lane& product = products[b] = products_[k][b];
            if (derivative == Derivative::in_time) {
                product *= static_cast<double>(k);
                continue;
            }
            const double degree = k - 2 * b;
            const Lane slope = degree * moved_[vol];
            product *=
                derivative == Derivative::first ? slope : math::fma(slope, slope, degree * vol_curvature());
            if (derivative == Derivative::first && b > 0)
                product +=
                    static_cast<double>(b) * moved_[growth] * per_growths_[loaded_] * products_[k - 1][b - 1];
        }
    }

    const Rows& rows_;
    const Formula &formula_, &slopes_formula_;
    PowerLawFactors factors_, factor_slopes_;
    /// By vector of the block.
    Lane today_[Worth::block][power_law::outputs], slopes_[Worth::block][3 * max_inputs + 1];
    Lane spots_[Worth::block], per_growths_[Worth::block];
    std::size_t loaded_ = 0;
    /// False, as on a future, where only the products with no growth in them are needed.
    bool grows_ = true;
    const Lane* moved_ = nullptr;
    double sizes_[3][2][Printed::order + 8];
    bool measured_[3] = {};
    /// By k and b: the local vol to the power k - b times the growth over it to the power b, each times
    /// sqrt(T).
    Lane products_[Printed::order + 1][Printed::order + 1];
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
