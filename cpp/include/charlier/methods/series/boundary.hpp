// What no term of a series sees: the ends of the state's domain, and coefficients that look flat from today.
// charlier_codegen.methods.common.blind_spots describes the formulas.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <memory>
#include <type_traits>

#include "charlier/model/setup.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// The gap between the coefficients and their Taylor polynomials wherever the states may go, weighted by the
/// probability of going there.
class Remainder {
  public:
    Remainder(const Formula& formula, const Inputs<double>& inputs)
        : formula_(formula), inputs_(inputs), factors_(formula.input_count - inputs.size() - 1) {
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
    // The probes are this many times up to the expiry, and moves this many deviations apart at the expiry.
    static constexpr int times = 24, moves = 18;
    static constexpr double move_step = 1.0 / 3.0;

    double measure(double expiry) const {
        double worst = 0.0;
        for (int n = 1; n <= times; ++n) worst = std::max(worst, gap(expiry * n / times, 0, 0.0));
        for (std::size_t factor = 0; factor < factors_; ++factor) {
            for (int n = -moves; n <= moves; ++n) {
                const double move = n * move_step, probability = 2.0 * math::normal_cdf(-std::abs(move));
                worst = std::max(worst, probability * gap(expiry, factor, move));
            }
        }
        return worst;
    }

    /// A probe outside the domain gives NaN, and does not count.
    double gap(double time, std::size_t factor, double move) const {
        Inputs<double> probe = inputs_;
        probe.extra(0) = time;
        for (std::size_t i = 0; i < factors_; ++i) probe.extra(1 + i) = i == factor ? move : 0.0;
        std::array<double, max_gaps> gaps{};
        formula_(probe.data(), gaps.data());
        double sum = 0.0;
        for (const double one : gaps) sum += std::isnan(one) ? 0.0 : std::abs(one);
        return sum;
    }

    // The underlying, the intensity of jumps, and the drifts and covariances of four factors.
    static constexpr std::size_t max_gaps = 16;

    const Formula& formula_;
    Inputs<double> inputs_;
    std::size_t factors_;
    mutable std::array<std::atomic<double>, marks> known_;
};

class Boundary {
  public:
    Boundary(const Recipe& recipe, const Inputs<double>& inputs) {
        double values[6];
        recipe.formula("boundary")(inputs.data(), +values);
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
            remainder_ = std::make_unique<const Remainder>(*gaps, inputs);
        }
    }

    /// The error, in standard deviations, from paths that reach a boundary or the coefficients' remainder.
    template <class V>
    V error(V root_expiry) const {
        V total{};
        for (int i = 0; i < count_; ++i) {
            const V deviations = distance_[i] / root_expiry - approach_[i] * root_expiry;
            if (math::all(deviations > out_of_reach)) continue;
            const V cost = 2.0 * math::normal_cdf(-deviations) * (1.0 + upper_cost_[i] / root_expiry);
            total += math::select(deviations > out_of_reach, 0.0, cost);
        }
        return remainder_ == nullptr ? total : total + remainders(root_expiry);
    }

  private:
    // At this many standard deviations the probability is below 1e-18.
    static constexpr double out_of_reach = 9.0;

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
