// A model's drift, volatility, intensity and generator, as power series in the position.
//
// The recipe comes from charlier_codegen.methods.hermite:
//   formula "coefficients"  of the position: the level, the position's volatility, and four groups of
//                           Taylor coefficients in the second factor, whose sizes are the table "groups":
//                           the position's drift, the intensity, and the second factor's drift and variance.
//                           Killing adds to the intensity, and with jumps theirs alone is then a fifth group
//   formula "constants"     the level's two bounds, its derivative in the position at the spot, the mean
//                           jump of the second factor, and the parameters of the jumps' law
//   table "shape"           the flags of `Flag`
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <span>
#include <type_traits>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/power_series.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

enum class JumpLaw { none, normal, double_exponential };

/// The sum over l of coefficients[l] times moments[i + l]: moment i of a function of the second factor.
template <class Coefficients, class Moments, class Multiply>
auto mixture(const Coefficients& coefficients, const Moments& moments, std::size_t i,
             const Multiply& multiply) {
    std::remove_cvref_t<decltype(moments[0])> sum;
    for (std::size_t l = 0; l < coefficients.size() && i + l < moments.size(); ++l) {
        sum += multiply(coefficients[l], moments[i + l]);
    }
    return sum;
}

template <class Real>
class Coefficients {
  public:
    using Series = PowerSeries<Real>;
    using Group = std::span<const Series>;

    template <class Input>
    Coefficients(const Recipe& recipe, const Inputs<Input>& inputs)
        : formula_(&recipe.formula("coefficients")),
          shape_(recipe.table("shape")),
          groups_(recipe.table("groups")),
          spot_(inputs.spot()),
          registers_(formula_->registers()),
          outputs_(formula_->output_count) {
        std::array<Input, constant_count> constants{};
        recipe.formula("constants")(inputs.data(), constants.data());
        std::copy(constants.begin(), constants.end(), constants_.begin());
        Series* next = registers_.data();
        for (std::size_t i = 0; i < inputs.size(); ++i) *next++ = Series(Real(inputs.values[i]));
        position_ = static_cast<std::size_t>(next++ - registers_.data());
        for (const double constant : formula_->constants) *next++ = Series(Real(constant));
    }

    bool two_factors() const { return shape_[has_second] != 0; }
    JumpLaw jump_law() const { return static_cast<JumpLaw>(shape_[law_of_jumps]); }
    /// Whether no coefficient depends on the position.
    bool homogeneous() const { return shape_[is_homogeneous] != 0; }
    const Real& spot() const { return spot_; }
    const Real& width() const { return constants_[2]; }
    const Real& law(std::size_t i) const { return constants_[4 + i]; }

    /// Infinite for a level outside the underlying's range.
    CHARLIER_INLINE Pack<Real> position(const Pack<Real>& level) const {
        const Real &lower = constants_[0], &upper = constants_[1];
        const Pack<Real> zero = spread(Real(0.0));
        if (!shape_[has_upper]) {
            if (!shape_[has_lower]) return (level - spot_) / width();
            return math::log(math::max((level - lower) * (1.0 / (spot_ - lower)), zero));
        }
        const Pack<Real> above = math::max((upper - level) / (upper - spot_), zero);
        if (!shape_[has_lower]) return -math::log(above);
        return math::log(math::max((level - lower) / (spot_ - lower), zero) / above);
    }

    /// The inverse of `position`.
    Lane level(Lane position) const {
        const double spot = value_of(spot_), lower = value_of(constants_[0]), upper = value_of(constants_[1]);
        if (!shape_[has_lower] && !shape_[has_upper]) return spot + value_of(width()) * position;
        const Lane growth = math::exp(position), below = (spot - lower) * growth;
        if (!shape_[has_upper]) return lower + below;
        if (!shape_[has_lower]) return upper - (upper - spot) / growth;
        return upper - (upper - lower) * (upper - spot) / (below + (upper - spot));
    }

    /// Expands every coefficient in x, where the position is origin + step * x.
    void expand(double origin, double step, std::size_t length) {
        registers_[position_] = Series::line(Real(origin), Real(step), length);
        Series* next = &registers_[formula_->input_count + formula_->constants.size()];
        for (const Instruction& instruction : formula_->code) *next++ = apply(instruction);
        for (std::size_t i = 0; i < outputs_.size(); ++i) {
            outputs_[i] = Series::zeros(0, length) + registers_[formula_->outputs[i]];
        }
    }

    const Series& level() const { return outputs_[0]; }
    const Series& volatility() const { return outputs_[1]; }
    Group drift() const { return group(0); }
    /// The rate at which paths jump or are killed, and that at which they jump.
    Group intensity() const { return group(1); }
    Group jump_intensity() const { return group(groups_.size() > 4 ? 4 : 1); }

    /// How many moments of the second factor the coefficient of T^k needs, for a series of `count` terms.
    std::size_t moments(std::size_t k, std::size_t count) const {
        // One power of the generator lets a moment feel those this far above it.
        const int rise = std::max({groups_[0] - 1, groups_[1] - 1, groups_[2] - 2, groups_[3] - 3, 0});
        const std::size_t wanted = (count - 1 - k) * static_cast<std::size_t>(rise);
        return 1 + (shape_[is_excited] ? wanted : std::min(wanted, 2 * k));
    }

    std::size_t widest(std::size_t count) const {
        std::size_t most = 1;
        for (std::size_t k = 0; k < count; ++k) most = std::max(most, moments(k, count));
        return most;
    }

    // The forward equation for moment i of the second factor's move, as a distribution over the position.
    // `multiply` multiplies such a distribution by a coefficient, and `flow` gives minus its derivative.

    /// The part that the second factor's own drift and noise bring.
    template <class Multiply>
    Series second_factor(Group moments, std::size_t i, const Multiply& multiply) const {
        if (i == 0) return {};
        return Xiu::moment_generator(static_cast<double>(i), mixture(group(2), moments, i - 1, multiply),
                                     i >= 2 ? mixture(group(3), moments, i - 2, multiply) : Series());
    }

    /// All but the paths that land after a jump.
    template <class Multiply, class Flow>
    Series between_jumps(Group moments, std::size_t i, const Multiply& multiply, const Flow& flow) const {
        return Xiu::forward_generator(mixture(drift(), moments, i, multiply),
                                      multiply(volatility() * volatility(), moments[i]), flow) +
               second_factor(moments, i, multiply) - mixture(intensity(), moments, i, multiply);
    }

    /// The paths that jump, with the second factor's exponential jump made and the position's still to come.
    template <class Multiply>
    Series arrivals(Group moments, std::size_t i, const Multiply& multiply) const {
        Series sum;
        Real weight(1.0);
        for (std::size_t r = 0; r <= (shape_[is_excited] ? i : 0); ++r) {
            sum.add(weight, mixture(jump_intensity(), moments, i - r, multiply));
            weight = weight * constants_[3] * static_cast<double>(i - r);
        }
        return sum;
    }

  private:
    static constexpr std::size_t constant_count = 7;
    enum Flag : std::size_t { has_lower, has_upper, has_second, law_of_jumps, is_homogeneous, is_excited };

    Group group(std::size_t which) const {
        std::size_t first = 2;
        for (std::size_t i = 0; i < which; ++i) first += static_cast<std::size_t>(groups_[i]);
        return Group(outputs_).subspan(first, static_cast<std::size_t>(groups_[which]));
    }

    Series apply(const Instruction& step) const {
        const Series &a = registers_[step.a], &b = registers_[step.b], &c = registers_[step.c];
        if (a.size() > 1 || b.size() > 1 || c.size() > 1) return operate(step.op, a, b, c);
        if constexpr (std::is_same_v<Real, Wide>) {  // whose arithmetic turns an infinity into NaN
            const double narrow = operate(step.op, a.at(0).high, b.at(0).high, c.at(0).high);
            if (!std::isfinite(narrow)) return Series(narrow);
        }
        return Series(operate(step.op, a.at(0), b.at(0), c.at(0)));
    }

    const Formula* formula_;
    std::span<const std::int32_t> shape_, groups_;
    Real spot_;
    std::array<Real, constant_count> constants_;
    std::size_t position_;
    WorkVector<Series> registers_, outputs_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
