// Evaluates a formula at many points, a block of vector lanes at a time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "charlier/model/formula.hpp"
#include "charlier/numerics/lanes.hpp"

namespace charlier::model::inline CHARLIER_ISA {

/// A formula with its first inputs fixed. What depends on those alone is worked out once, here.
/// It owns its registers, so each thread needs its own. The formula must not be a `compiled` one.
class BlockFormula {
  public:
    BlockFormula(const Formula& formula, std::span<const double> fixed)
        : varying_inputs_(formula.input_count - fixed.size()), lookup_(formula.lookup) {
        std::vector<double> values(fixed.begin(), fixed.end());
        values.resize(formula.input_count);
        values.insert(values.end(), formula.constants.begin(), formula.constants.end());
        std::vector<bool> varies(values.size(), false);
        std::vector<std::uint32_t> slots(formula.registers(), unplaced);
        for (std::size_t i = 0; i < varying_inputs_; ++i) {
            varies[fixed.size() + i] = true;
            slots[fixed.size() + i] = add_slot(0.0);
        }
        const auto slot = [&](std::uint32_t index) {
            if (slots[index] == unplaced) slots[index] = add_slot(values[index]);
            return slots[index];
        };
        for (const Instruction& step : formula.code) {
            const std::uint32_t b = operand_count(step.op) > 1 ? step.b : step.a;
            const std::uint32_t c = operand_count(step.op) > 2 ? step.c : step.a;
            const auto target = static_cast<std::uint32_t>(values.size());
            varies.push_back(step.op == look_up || varies[step.a] || varies[b] || varies[c]);
            values.push_back(varies.back() ? 0.0 : operate(step.op, values[step.a], values[b], values[c]));
            if (varies.back()) steps_.push_back({{step.op, slot(step.a), slot(b), slot(c)}, slot(target)});
        }
        for (const std::uint32_t output : formula.outputs) outputs_.push_back(slot(output));
    }

    /// `inputs[i]` holds `count` values of the i-th input that is not fixed. `outputs[j]` gets as many.
    void operator()(std::size_t count, const double* const* inputs, double* const* outputs) {
        for (std::size_t start = 0; start < count; start += block) {
            const std::size_t size = std::min(block, count - start);
            for (std::size_t i = 0; i < varying_inputs_; ++i) {
                double* into = &registers_[i * block];
                std::fill(std::copy_n(inputs[i] + start, size, into), into + block, inputs[i][start]);
            }
            for (const Step& step : steps_) run(step, size);
            for (std::size_t j = 0; j < outputs_.size(); ++j) {
                std::copy_n(&registers_[outputs_[j] * block], size, outputs[j] + start);
            }
        }
    }

  private:
    static constexpr std::size_t block = 64;
    static constexpr std::uint32_t unplaced = ~std::uint32_t{0};

    struct Step {
        Instruction instruction;
        std::uint32_t target;
    };

    std::uint32_t add_slot(double value) {
        registers_.insert(registers_.end(), block, value);
        return static_cast<std::uint32_t>(registers_.size() / block - 1);
    }

    [[gnu::flatten]] void run(const Step& step, std::size_t size) {
        const double* a = &registers_[step.instruction.a * block];
        const double* b = &registers_[step.instruction.b * block];
        const double* c = &registers_[step.instruction.c * block];
        double* target = &registers_[step.target * block];
        if (step.instruction.op == look_up) return (*lookup_)(size, a, b, target);
        with_operation(step.instruction.op, [=]<Op known>() {
            for (std::size_t i = 0; i < size; i += lane_width) {
                const auto at = [i](const double* from) { return Lanes{math::load(from + i)}; };
                math::store(target + i, operate<known>(at(a), at(b), at(c)).value);
            }
        });
    }

    std::size_t varying_inputs_;
    const Lookup* lookup_;
    std::vector<double> registers_;
    std::vector<Step> steps_;
    std::vector<std::uint32_t> outputs_;
};

}  // namespace charlier::model::inline CHARLIER_ISA
