// A model's equation in one or two states, with its jumps, from the recipe of
// charlier_codegen.methods.monte_carlo.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <vector>

#include "charlier/black/price.hpp"
#include "charlier/contract/schedule.hpp"
#include "charlier/model/block_formula.hpp"
#include "charlier/model/setup.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// The law of the logarithm of the factor by which a jump multiplies the first state.
struct JumpLaw {
    bool normal = true;
    /// The mean and the deviation; or the probability of a rise, and the rates of rises and of falls.
    std::array<double, 3> parameters{};

    /// Infinite where it does not exist.
    double moment(double power) const {
        const auto [a, b, c] = parameters;
        if (normal) return std::exp(power * a + power * power * b * b / 2);
        return power < b && power > -c ? a * b / (b - power) + (1 - a) * c / (c + power) : math::infinity;
    }

    double mean_square() const {
        const auto [a, b, c] = parameters;
        return normal ? a * a + b * b : 2 * (a / (b * b) + (1 - a) / (c * c));
    }

    /// The mean of the factor's excess over `level`.
    Lane call(Lane level) const {
        const auto [a, b, c] = parameters;
        const double mean = moment(1.0);
        const Lane positive = math::max(level, tiny);
        if (normal) return black::black_otm_price(mean, positive, b) + math::max(mean - level, 0.0);
        const Mask above = level > 1.0;
        const Lane tail = math::exp(math::log(positive) * math::select(above, 1 - b, 1 + c));
        return math::select(above, tail * (a / (b - 1)), tail * ((1 - a) / (1 + c)) + (mean - level));
    }

    /// How far the sum of `count` expected jumps goes to one side, but for a probability of exp(-exponent)
    /// (Chernoff).
    [[gnu::cold]] double reach(double count, double side, double exponent) const {
        constexpr double least_power = 0.05, most_power = 1e4, ratio = 1.15;
        double best = math::infinity;
        for (double power = least_power; power < most_power; power *= ratio)
            best = std::min(best, (count * (moment(side * power) - 1) + exponent) / power);
        return count > 0.0 ? std::max(best, 0.0) : 0.0;
    }
};

/// The coefficients at some states. Each thread needs its own.
class Equation {
  public:
    [[gnu::cold]] explicit Equation(const Setup& setup)
        : factors(static_cast<std::size_t>(setup.spec().factors)),
          setup_(setup),
          inputs_(setup.inputs(0.0)),
          formula_(recipe().formula("coefficients"), {inputs_.data(), inputs_.size() - 2}) {
        const Formula& formula = recipe().formula("constants");
        std::vector<double> constants(formula.output_count);
        formula(inputs_.data(), constants.data());
        for (std::size_t a = 0; a < factors; ++a) {
            lower[a] = constants[4 * a + 1], upper[a] = constants[4 * a + 2];
            start[a] = std::min(std::max(constants[4 * a], lower[a]), upper[a]);
        }
        if (factors == 2) excitation = constants[4 + 3], correlation = constants[4 * 2 + 1];
        plain = recipe().flag("traded"), timed = recipe().flag("reads_time"), jumps = recipe().flag("jumps");
        law.normal = recipe().flag("normal_jumps");
        if (jumps) std::copy_n(constants.end() - 3, 3, law.parameters.begin());
        if (!setup.spec().common.flag("stepped")) return;
        const Recipe* const grid = setup.spec().find(MethodId::finite_difference);
        if (grid == nullptr)
            throw InputError(std::string(setup.spec().name) +
                             ": with jumps, early exercise and cash dividends need coefficients with no step "
                             "in a state: use interpolate in place of piecewise");
        averaged_.emplace(grid->formula("generator"), std::span{inputs_.data(), inputs_.size() - 2});
        keeps_first_drift_ = grid->flag("traded"), correlation_varies_ = true;
    }

    void resize(std::size_t count) {
        count_ = count, columns_.assign(column_count * count, 0.0),
        averages_.assign(averaged_ ? 7 * count : 0, 0.0);
    }

    double* state(std::size_t axis) { return column(3 + axis); }
    const double* drift(std::size_t axis) { return column(first_output + 3 * axis); }
    const double* volatility(std::size_t axis) { return column(first_output + 3 * axis + 1); }
    /// The drift's derivative in its own state.
    const double* slope(std::size_t axis) { return column(first_output + 3 * axis + 2); }
    const double* intensity() { return column(first_output + 3 * factors); }

    /// At point n.
    double correlation_at(std::size_t n) {
        return correlation_varies_ ? column(column_count - 1)[n] : correlation;
    }

    void evaluate(double rate, double dividend, double time) {
        std::fill_n(column(0), count_, rate), std::fill_n(column(1), count_, dividend),
            std::fill_n(column(2), count_, time);
        std::array<double*, column_count> all;
        for (std::size_t n = 0; n < column_count; ++n) all[n] = column(n);
        formula_(count_, all.data(), all.data() + first_output);
        if (averaged_) average(all.data());
    }

    /// Of the cell about each point, if a coefficient jumps at a level; otherwise null.
    double* width(std::size_t axis) { return averaged_ ? &averages_[axis * count_] : nullptr; }

    /// The level of the underlying.
    [[gnu::cold]] double underlying(double first, double second) const {
        Inputs<double> point = inputs_;
        point.extra(0) = first, point.extra(1) = second;
        double level;
        setup_.spec().common.formula("underlying")(point.data(), &level);
        return level;
    }

    /// The first state at which the underlying is `spot` today.
    [[gnu::cold]] double first_state(double spot) const {
        Inputs<double> point = inputs_;
        point.spot() = spot;
        double states[max_factors];
        setup_.spec().common.formula("state")(point.data(), +states);
        return plain ? spot : states[0];
    }

    std::size_t factors;
    std::array<double, 2> start{}, lower{}, upper{};
    double correlation = 0.0;  ///< today's
    double excitation = 0.0;   ///< the mean of the exponential amount by which a jump raises the second state
    bool plain;                ///< the underlying is the first state
    bool timed, jumps;
    JumpLaw law;

  private:
    // The rate, the dividend, the time and two states; then three outputs a state, the intensity, the killing
    // and the correlation.
    static constexpr std::size_t first_output = 5, column_count = first_output + 9;

    const Recipe& recipe() const { return setup_.spec().recipe(MethodId::monte_carlo); }
    double* column(std::size_t n) { return columns_.data() + n * count_; }

    /// Takes the coefficients from the forward grid's generator, which averages them over each cell.
    [[gnu::cold]] void average(double* const* columns) {
        const auto own = [&](std::size_t n) { return &averages_[n * count_]; };
        const double* inputs[] = {
            columns[0], columns[1], columns[2], columns[3], factors == 1 ? own(0) : columns[4],
            own(0),     own(1)};
        double* outputs[] = {own(2), own(3), own(4), own(5), own(6)};
        (*averaged_)(count_, inputs, outputs);
        for (std::size_t n = 0; n < count_; ++n) {
            for (std::size_t a = 0; a < factors; ++a) {
                if (a > 0 || !keeps_first_drift_) columns[first_output + 3 * a][n] = outputs[2 * a][n];
                columns[first_output + 3 * a + 1][n] = std::sqrt(outputs[2 * a + 1][n]);
            }
            const double product = std::sqrt(outputs[1][n] * outputs[3][n]);
            columns[column_count - 1][n] = product > 0.0 ? outputs[4][n] / product : 0.0;
        }
    }

    const Setup& setup_;
    Inputs<double> inputs_;
    BlockFormula formula_;
    std::size_t count_ = 0;
    bool correlation_varies_ = recipe().flag("correlation_varies");
    std::vector<double> columns_;
    std::optional<BlockFormula> averaged_;
    /// Two widths, then that formula's outputs.
    std::vector<double> averages_;
    bool keeps_first_drift_ = false;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
