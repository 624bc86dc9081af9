// Runs one of the formulas of charlier_codegen.methods.fourier on a block of complex points.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

#include "charlier/model/setup.hpp"
#include "charlier/numerics/complex.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

/// A program's instructions come in three stages: those that are real, those that also see p, and those that
/// also see the extra inputs. Each stage is run again only when its own inputs have changed.
class ComplexFormula {
  public:
    ComplexFormula(const Recipe& recipe, std::string_view name, const Inputs<double>& inputs)
        : formula_(recipe.formula(name)),
          real_end_(static_cast<std::size_t>(recipe.table(name)[0])),
          point_end_(static_cast<std::size_t>(recipe.table(name)[1])),
          time_(inputs.size()),
          first_result_(formula_.input_count + formula_.constants.size()),
          reals_(new double[first_result_ + real_end_]()),
          registers_(new Block[formula_.registers()]) {
        std::copy_n(inputs.data(), time_, reals_.get());
        std::copy(formula_.constants.begin(), formula_.constants.end(), &reals_[formula_.input_count]);
        for (std::size_t i = 0; i < first_result_; ++i) spread(i);
        set_time(inputs.expiry);
    }

    std::size_t extra_count() const { return formula_.input_count - time_ - 2; }
    std::size_t output_count() const { return formula_.output_count; }

    bool uses_time() const {
        return std::any_of(formula_.code.begin(), formula_.code.end(), [&](const Instruction& step) {
            return step.a == time_ || step.b == time_ || step.c == time_;
        });
    }

    /// `set_points` must follow.
    void set_time(double time) {
        reals_[time_] = time;
        spread(time_);
        for (std::size_t i = 0; i < real_end_; ++i) {
            const Instruction& step = formula_.code[i];
            reals_[first_result_ + i] = operate(step.op, reals_[step.a], reals_[step.b], reals_[step.c]);
            spread(first_result_ + i);
        }
    }

    void set_points(const Block& points) {
        registers_[time_ + 1] = points;
        execute(real_end_, point_end_);
    }

    Block& extra(std::size_t i) { return registers_[first_extra() + i]; }

    /// Runs the last stage.
    void finish() { execute(point_end_, formula_.code.size()); }

    const Block& output(std::size_t i) const { return registers_[formula_.outputs[i]]; }

    /// The last stage's instructions, and the registers that they read and write.
    std::span<const Instruction> last_stage() const { return formula_.code.subspan(point_end_); }
    std::size_t first_of_last_stage() const { return first_result_ + point_end_; }
    std::size_t first_extra() const { return time_ + 2; }
    std::size_t output_register(std::size_t i) const { return formula_.outputs[i]; }
    const Block& value(std::size_t index) const { return registers_[index]; }

  private:
    void spread(std::size_t index) {
        registers_[index].assign([value = constant(reals_[index])](std::size_t) { return value; });
    }

    [[gnu::flatten]] void execute(std::size_t first, std::size_t last) {
        for (std::size_t n = first; n < last; ++n) {
            const Instruction& step = formula_.code[n];
            const Block &a = registers_[step.a], &b = registers_[step.b], &c = registers_[step.c];
            Block& result = registers_[first_result_ + n];
            with_operation(step.op, [&]<Op known>() {
                const auto lane = [&](std::size_t i) { return operate<known>(a[i], b[i], c[i]); };
                if constexpr (known <= Op::multiply)
                    result.assign(lane);
                else
                    result.fill(lane);
            });
        }
    }

    const Formula& formula_;
    std::size_t real_end_, point_end_, time_, first_result_;
    std::unique_ptr<double[]> reals_;
    std::unique_ptr<Block[]> registers_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
