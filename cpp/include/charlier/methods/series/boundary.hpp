// What no term of a series sees: the ends of the state's domain, and coefficients that look flat from today.
// charlier_codegen.methods.common.blind_spots describes the formulas.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <memory>
#include <type_traits>

#include "charlier/model/breaks.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// The gap between the coefficients and their Taylor polynomials wherever the states may go, weighted by the
/// probability of going there.
class Remainder : public InWorkspace {
  public:
    Remainder(const Formula& formula, const Setup& setup)
        : formula_(formula),
          setup_(setup),
          inputs_(setup.inputs(0.0)),
          factors_(formula.input_count - inputs_.size() - 1) {
        for (std::atomic<double>& known : known_) known.store(-1.0, std::memory_order_relaxed);
    }

    /// The expiry is rounded up to a mark, and each mark is measured once.
    double at(double root_expiry) const {
        const double mark = std::ceil(2.0 * marks_a_doubling * std::log2(root_expiry)) + marks / 2;
        if (!(mark < marks)) return math::infinity;
        const double used = std::max(mark, 0.0);
        std::atomic<double>& known = known_[static_cast<std::size_t>(used)];
        if (known.load(std::memory_order_relaxed) < 0.0) {
            known.store(measure(std::exp2((used - marks / 2) / marks_a_doubling)), std::memory_order_relaxed);
        }
        return known.load(std::memory_order_relaxed);
    }

  private:
    // From half a minute to a million years.
    static constexpr int marks = 240, marks_a_doubling = 6;
    // Between breaks, the probes are this many to the expiry, and as many to each side out to this many
    // deviations.
    static constexpr std::size_t probes = 18;
    static constexpr double max_move = 6.0;

    /// The states are probed at the expiry, and also wherever a coefficient does something brief.
    double measure(double expiry) const {
        const Breaks in_time = breaks_in_time(setup_, expiry);
        if (!in_time.complete()) return math::infinity;
        double worst = across_states(expiry);
        for (const Breaks::Sample& sample : in_time.samples<WorkAllocator>(probes))
            worst = std::max(worst, gap(sample.at, 0, 0.0));
        for (const Breaks::Sample& sample : in_time.samples<WorkAllocator>(1)) {
            if (in_time.pieces() > 1) worst = std::max(worst, across_states(sample.at));
        }
        return worst;
    }

    double across_states(double time) const {
        double worst = 0.0;
        for (std::size_t factor = 0; factor < factors_; ++factor) {
            const Breaks breaks(formula_, probe(time, factor, 0.0).data(), inputs_.size() + 1 + factor,
                                -max_move, max_move);
            if (!breaks.complete()) return math::infinity;
            for (const Breaks::Sample& move : breaks.samples<WorkAllocator>(2 * probes)) {
                worst =
                    std::max(worst, 2.0 * math::normal_cdf(-std::abs(move.at)) * gap(time, factor, move.at));
            }
        }
        return worst;
    }

    Inputs<double> probe(double time, std::size_t factor, double move) const {
        Inputs<double> result = inputs_;
        result.extra(0) = time;
        for (std::size_t i = 0; i < factors_; ++i) result.extra(1 + i) = i == factor ? move : 0.0;
        return result;
    }

    /// A probe outside the domain gives NaN, and does not count.
    double gap(double time, std::size_t factor, double move) const {
        std::array<double, max_gaps> gaps{};
        formula_(probe(time, factor, move).data(), gaps.data());
        double sum = 0.0;
        for (const double one : gaps) sum += std::isnan(one) ? 0.0 : std::abs(one);
        return sum;
    }

    // The underlying, the intensity of jumps, and the drifts and covariances of four factors.
    static constexpr std::size_t max_gaps = 16;

    const Formula& formula_;
    const Setup& setup_;
    Inputs<double> inputs_;
    std::size_t factors_;
    mutable std::array<std::atomic<double>, marks> known_;
};

/// The error, in standard deviations, from the paths that reach one end of the domain.
template <class C, class V>
CHARLIER_INLINE V end_error(C distance, C approach, C upper_cost, V root_expiry) {
    constexpr double out_of_reach = 9.0;  // At this many standard deviations the probability is below 1e-18.
    const V deviations = distance / root_expiry - approach * root_expiry;
    if (math::all(deviations > out_of_reach)) return V{};
    const V cost = 2.0 * math::normal_cdf(-deviations) * (1.0 + upper_cost / root_expiry);
    return math::select(deviations > out_of_reach, 0.0, cost);
}

class Boundary {
  public:
    /// The setup must outlive this.
    Boundary(const Recipe& recipe, const Setup& setup) {
        double values[6];
        recipe.formula("boundary")(setup.inputs(0.0).data(), +values);
        const double vol_of_vol = values[4];
        for (const int end : {0, 2}) {
            if (!(values[end] > 0.0)) continue;
            // With a random volatility the shortest way to the boundary is to raise the volatility first.
            const double distance = 1.0 / values[end];
            distance_[count_] = vol_of_vol > 0.0 ? std::log1p(vol_of_vol * distance) / vol_of_vol : distance;
            upper_cost_[count_] = end == 2 ? values[5] : 0.0;
            approach_[count_++] = std::max(values[end + 1], 0.0);
        }
        if (const Formula* gaps = recipe.find("remainder")) {
            remainder_ = std::make_unique<const Remainder>(*gaps, setup);
        }
    }

    /// The error, in standard deviations, from paths that reach a boundary or the coefficients' remainder.
    template <class V>
    V error(V root_expiry) const {
        V total{};
        for (int i = 0; i < count_; ++i)
            total += end_error(distance_[i], approach_[i], upper_cost_[i], root_expiry);
        return remainder_ == nullptr ? total : total + remainders(root_expiry);
    }

  private:
    template <class V>
    [[gnu::noinline]] V remainders(V root_expiry) const {
        if constexpr (std::is_same_v<V, double>) {
            return remainder_->at(root_expiry);
        } else {
            double each[lane_width];
            math::store(each, root_expiry);
            for (double& root : each) root = remainder_->at(root);
            return math::load(each);
        }
    }

    int count_ = 0;
    double distance_[2] = {}, approach_[2] = {}, upper_cost_[2] = {};
    std::unique_ptr<const Remainder> remainder_;
};

}  // namespace charlier::methods::series::inline CHARLIER_ISA
