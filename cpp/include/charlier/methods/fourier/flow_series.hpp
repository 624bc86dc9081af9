// Integrates Riccati equations that do not depend on time by their Taylor series, at a block of points.
//
// Term k of the rates gives term k + 1 of the state, and each operation of the formula has a recurrence for
// its terms. A step is as long as the last two terms allow, and serves every time within it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "charlier/methods/fourier/complex_formula.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// An error in a component is held to `tolerance` times its size plus `floor`. Those from `strict` on are
/// derivatives in the parameters, and have some slack.
struct FlowAccuracy {
    static constexpr double derivative_slack = 100.0;

    double tolerance, floor;
    std::size_t strict;

    double share(std::size_t component) const {
        return component < strict ? tolerance : derivative_slack * tolerance;
    }
};

class FlowSeries {
  public:
    /// Whether the rates are made from the state by arithmetic alone, as those of an affine model are unless
    /// they have a high power.
    static bool suits(const ComplexFormula& rates) {
        return std::ranges::all_of(rates.last_stage(),
                                   [](const Instruction& step) { return step.op <= Op::negate; });
    }

    /// The `rates` must outlive this.
    explicit FlowSeries(ComplexFormula& rates) : rates_(rates), size_(rates.extra_count()) {
        const std::span<const Instruction> code = rates.last_stage();
        const std::size_t first = rates.first_of_last_stage(), extra = rates.first_extra();
        const auto is_state = [&](std::size_t index) { return index >= extra && index < extra + size_; };
        const auto moves = [&](std::size_t index) { return index >= first || is_state(index); };
        // Only what a recurrence looks back on keeps its terms. The rest stays in the cache.
        std::vector<char> kept(first + code.size());
        for (std::size_t n = 0; n < code.size(); ++n) {
            const auto [op, a, b, unused] = code[n];
            const Rule rule = op == Op::add        ? Rule::add
                              : op == Op::subtract ? Rule::subtract
                              : op == Op::negate   ? Rule::negate
                              : op == Op::divide   ? (moves(b) ? Rule::quotient : Rule::scale_down)

                              : !moves(a) || !moves(b) ? Rule::scale
                              : a == b                 ? Rule::square
                                                       : Rule::product;
            const bool swapped = rule == Rule::scale && !moves(a);
            steps_.push_back({rule, {swapped ? b : a}, {swapped ? a : b}, {first + n}});
            if (rule >= Rule::product) kept[a] |= rule != Rule::quotient, kept[b] = true;
            kept[first + n] = rule == Rule::quotient;
        }
        std::vector<Terms> all(kept.size());
        std::size_t blocks = 1;
        for (std::size_t index = 0; index < all.size(); ++index) {
            all[index].stride = moves(index) && (kept[index] || is_state(index));
            blocks += !moves(index) ? 0 : all[index].stride * max_order + 1;
        }
        storage_ = std::make_unique_for_overwrite<Block[]>(blocks);
        Block* next = &(storage_[0] = Block{}) + 1;
        for (std::size_t index = 0; index < all.size(); ++index) {
            all[index].index = index, all[index].first = moves(index) ? next : storage_.get();
            if (moves(index)) next += all[index].stride * max_order + 1;
            if (all[index].stride > 0) remembered_.push_back(all[index]);
        }
        for (Step& step : steps_)
            step.a = all[step.a.index], step.b = all[step.b.index], step.result = all[step.result.index];
        for (std::size_t n = 0; n < size_; ++n)
            state_.push_back(all[extra + n]), slopes_.push_back(all[rates.output_register(n)]);
    }

    /// The next `advance` starts from the state that it is given.
    void forget() { ahead_ = reach_ = elapsed_ = 0.0; }

    /// Moves the `state` on by `length`. It will then be wanted up to `further` on. False if it explodes or
    /// is too stiff.
    bool advance(std::span<Block> state, double length, double further, const FlowAccuracy& accuracy) {
        ahead_ += length;
        for (int steps = 0; ahead_ > reach_; ++steps) {
            if (steps == max_steps) return false;
            if (reach_ > 0.0) sum(reach_, state);
            ahead_ -= reach_, elapsed_ += reach_;
            // A little more, for the rounding of later lengths.
            const double horizon = (ahead_ + further) * (1.0 + 16 * epsilon);
            unit_ = reach_ > 0.0 ? std::min(horizon, max_stretch * reach_) : horizon;
            while (!((reach_ = unit_ * expand(state, accuracy)) > 0.0)) {
                if (!((unit_ *= overflow_shrink) > smallest_step * horizon)) return false;
            }
            if (reach_ < horizon && reach_ < min_step * elapsed_) return false;
        }
        if (reach_ > 0.0) sum(ahead_, state);
        return true;
    }

  private:
    // The highest order pays for its longer steps only at tight tolerances. A short step needs fewer
    // terms, and is tested every few.
    static constexpr std::size_t usual_order = 16, max_order = 24, order_stride = 4;
    static constexpr double high_order_tolerance = 1e-11;
    // A step cannot be much longer than a few mean-reversion times. This allows for 25,000 of those.
    static constexpr int max_steps = 4000;
    // A step that shrinks the state tenfold is still within the tolerance of what is left.
    static constexpr double safety = 0.85, short_step_share = 0.07;
    // Terms are in units of a step that may be far too long, since a transform at frequency u starts with a
    // layer 1 / u thick. If they overflow, the unit shrinks.
    static constexpr double max_stretch = 1e3, overflow_shrink = 1e-6, smallest_step = 1e-31;
    // A step below this share of the time gone by is closing in on an explosion.
    static constexpr double min_step = 1e-9;

    enum class Rule { add, subtract, negate, scale, scale_down, product, square, quotient };

    /// The terms of one register. With no stride each replaces the last, and a constant's are all zero.
    struct Terms {
        std::size_t index, stride = 0;
        Block* first = nullptr;

        Block& operator[](std::size_t k) const { return first[k * stride]; }
    };

    struct Step {
        Rule rule;
        Terms a, b, result;
    };

    /// Finds the terms about `state`, and returns the step that they allow, in units. Zero if they overflow.
    double expand(std::span<const Block> state, const FlowAccuracy& accuracy) {
        for (std::size_t n = 0; n < size_; ++n) rates_.extra(n) = state[n];
        rates_.finish();
        for (const Terms& terms : remembered_) terms[0] = rates_.value(terms.index);
        const std::size_t most = accuracy.tolerance < high_order_tolerance ? max_order : usual_order;
        for (order_ = 1;; ++order_) {
            const double weight = unit_ / static_cast<double>(order_);
            for (std::size_t n = 0; n < size_; ++n) {
                const Block& slope = order_ == 1 ? rates_.output(n) : slopes_[n][order_ - 1];
                state_[n][order_].assign([&](std::size_t i) { return weight * slope[i]; });
            }
            if (order_ % order_stride == 0 && order_ > order_stride) {
                const double last = excess(order_, accuracy), before = excess(order_ - 1, accuracy);
                const auto order = static_cast<double>(order_);
                if (std::max(last, before) <= short_step_share) return 1.0;
                if (order_ == most)
                    return safety *
                           std::exp(-std::max(math::log(last) / order, math::log(before) / (order - 1.0)));
            }
            for (const Step& step : steps_) find_term(step, order_);
        }
    }

    /// Term k of the state, over what a step may be off by.
    double excess(std::size_t k, const FlowAccuracy& accuracy) const {
        Lane worst{};
        for (std::size_t n = 0; n < size_; ++n) {
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                const Lane ratio =
                    size(state_[n][k][i]) / (accuracy.share(n) * (accuracy.floor + size(state_[n][0][i])));
                worst = math::max(worst, math::select(ratio == ratio, ratio, math::infinity));
            }
        }
        return largest(worst);
    }

    /// The sum of a[j] b[k - j] over j from `from` up to `to`.
    CHARLIER_INLINE static BlockSum convolve(const Terms& a, const Terms& b, std::size_t k, std::size_t from,
                                             std::size_t to) {
        BlockSum sum;
        for (std::size_t j = from; j < to; ++j)
            sum.update(
                [&](std::size_t i, Complex so_far) { return fma(a.first[j][i], b.first[k - j][i], so_far); });
        return sum;
    }

    CHARLIER_INLINE void find_term(const Step& step, std::size_t k) const {
        const Block &a = step.a[k], &b = step.b[k], &fixed = rates_.value(step.b.index);
        Block& result = step.result[k];
        switch (step.rule) {
            case Rule::add:
                return result.assign([&](std::size_t i) { return a[i] + b[i]; });
            case Rule::subtract:
                return result.assign([&](std::size_t i) { return a[i] - b[i]; });
            case Rule::negate:
                return result.assign([&](std::size_t i) { return -a[i]; });
            case Rule::scale:
                return result.assign([&](std::size_t i) { return a[i] * fixed[i]; });
            case Rule::scale_down:
                return result.assign([&](std::size_t i) { return a[i] / fixed[i]; });
            case Rule::product:
                return result.assign(convolve(step.a, step.b, k, 0, k + 1));
            case Rule::square: {
                const BlockSum half = convolve(step.a, step.a, k, 0, (k + 1) / 2);
                const Block& middle = k % 2 == 0 ? step.a[k / 2] : storage_[0];
                return result.assign([&](std::size_t i) { return fma(2.0, half(i), middle[i] * middle[i]); });
            }
            case Rule::quotient: {
                const BlockSum known = convolve(step.b, step.result, k, 1, k + 1);
                return result.assign([&](std::size_t i) { return (a[i] - known(i)) * reciprocal(fixed[i]); });
            }
        }
    }

    void sum(double time, std::span<Block> state) const {
        const double place = time / unit_;
        for (std::size_t n = 0; n < size_; ++n) {
            BlockSum sum;
            for (std::size_t k = order_ + 1; k-- > 0;)
                sum.update(
                    [&](std::size_t i, Complex so_far) { return fma(place, so_far, state_[n][k][i]); });
            state[n].assign(sum);
        }
    }

    ComplexFormula& rates_;
    std::size_t size_, order_ = 0;
    std::vector<Step> steps_;
    std::vector<Terms> state_, slopes_, remembered_;
    /// The first is zero.
    std::unique_ptr<Block[]> storage_;
    /// The time of the series' origin; and from there, its unit, how far it holds, and where the state is.
    double elapsed_ = 0.0, unit_ = 0.0, reach_ = 0.0, ahead_ = 0.0;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
