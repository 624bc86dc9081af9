// The equation in one variable that some models' transforms solve, and how far that variable can travel.
//
// charlier_codegen.methods.common.reduction derives it in w. Here it is written in y, which is the logarithm
// of a positive w and otherwise w itself.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <numbers>
#include <span>
#include <vector>

#include "charlier/model/block_formula.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/arrays.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// The coefficients at some values of y, or their derivatives in one input.
struct Coefficients {
    enum Part : std::size_t { variance, drift, covariance, price_variance, intensity, parts };

    const double* values;
    std::size_t count;

    double operator()(Part part, std::size_t i) const { return values[part * count + i]; }
};

class ReducedEquation {
  public:
    /// The ends of a grid, as distances below today and above.
    using Ends = std::array<double, 2>;

    /// For expiries up to `longest`.
    ReducedEquation(const Setup& setup, const Recipe& recipe, double longest)
        : recipe_(recipe), inputs_(setup.inputs(0.0)), longest_(longest), positive_(recipe.flag("reduced")) {
        double today[2];
        recipe.formula("today")(inputs_.data(), +today);
        start_ = today[0];
        if (positive_ && start_ <= 0.0) cushion_ = cushion_share * first_move();
        survey();
        if (positive_ && cushion_ == 0.0 && reaches_zero()) {
            cushion_ = cushion_share * std::max(start_, first_move());
            survey();
        }
        choose_scales();
    }

    const Inputs<double>& inputs() const { return inputs_; }

    /// y less today's.
    template <class T>
    T offset(const T& w) const {
        using std::log;
        return positive_ ? log((w + cushion_) / (start_ + cushion_)) : w - start_;
    }

    /// The distance down to w = 0, where the equation needs no boundary condition; infinite if y never gets
    /// there.
    double natural_end() const { return cushion_ > 0.0 ? -offset(0.0) : math::infinity; }

    /// Near today the solution changes over `scale()`, and paths usually stay within `body()`.
    double scale() const { return scale_; }
    double body() const { return body_; }

    /// The coefficients at `offsets`. With `slopes`, their derivatives in each input that is read, one after
    /// another.
    std::vector<double> sample(std::span<const double> offsets, bool slopes = false) const {
        const Formula& formula = recipe_.formula(slopes ? "equation_slopes" : "equation");
        const std::size_t count = offsets.size();
        std::vector<double> w(count), result(formula.output_count * count);
        map_lanes(offsets, w.data(), [&](Lane y) {
            return positive_ ? math::max((start_ + cushion_) * math::exp(y) - cushion_, 0.0) : start_ + y;
        });
        std::vector<double*> outputs;
        for (std::size_t j = 0; j < formula.output_count; ++j) outputs.push_back(&result[j * count]);
        const double* const from = w.data();
        BlockFormula(formula, {inputs_.data(), inputs_.size()})(count, &from, outputs.data());
        for (std::size_t i = 0; positive_ && i < count; ++i) {
            const double per_w = 1.0 / (w[i] + cushion_);
            for (std::size_t j = 0; j < outputs.size(); j += Coefficients::parts) {
                const double variance = outputs[j + Coefficients::variance][i] *= per_w * per_w;
                outputs[j + Coefficients::drift][i] =
                    outputs[j + Coefficients::drift][i] * per_w - 0.5 * variance;
                outputs[j + Coefficients::covariance][i] *= per_w;
            }
        }
        return result;
    }

    /// Beyond these, paths count for less than exp(-depth) in the transform at p = `shift` + i `frequency`,
    /// or at any higher frequency. `damping` is the rate at which p = `shift` itself fades, for each unit of
    /// the price's variance.
    Ends ends(double depth, double shift, double damping, double frequency) const {
        return {distance(0, depth, shift, damping, frequency), distance(1, depth, shift, damping, frequency)};
    }

    /// The price's variance rate, and the intensity of its jumps, today.
    double today(Coefficients::Part part) const { return along(0)(part, 0); }

  private:
    // From a fiftieth of a standard deviation to 2,000 of them.
    static constexpr std::size_t stops = 64;
    static constexpr double first_share = 0.02, stride = 1.2;
    // In a logarithm: the least first stop, and how far any coefficient stays within the range of doubles.
    static constexpr double least_stop = 1e-3, max_logarithm = 60.0;
    // Below this share of its usual size, a state that reaches zero is resolved evenly.
    static constexpr double cushion_share = 0.05;

    Coefficients along(std::size_t side) const { return {surveyed_[side].data(), stops}; }

    /// How far the drift takes a state that starts at or near zero, before mean reversion can set in.
    double first_move() const {
        constexpr double soon = 0.25, least = 1e-8;
        Inputs<double> at = inputs_;
        at.extra(0) = start_;
        double values[Coefficients::parts];
        recipe_.formula("equation")(at.data(), +values);
        return std::fmax(values[Coefficients::drift] * std::min(longest_, soon), least);
    }

    void survey() {
        const double here = 0.0;
        const std::vector<double> now = sample({&here, 1});
        const double move =
            std::sqrt(now[Coefficients::variance] * longest_) + std::abs(now[Coefficients::drift]) * longest_;
        const double first =
            positive_ ? std::clamp(first_share * move, least_stop, first_share)
                      : std::max(first_share * move, least_stop * std::fmax(std::abs(start_), least_stop));
        for (std::size_t side = 0; side < 2; ++side) {
            const double limit = !positive_  ? math::infinity
                                 : side == 0 ? std::min(natural_end(), max_logarithm)
                                             : max_logarithm;
            double offsets[stops] = {}, distance = first;
            for (std::size_t k = 1; k < stops; ++k, distance *= stride) {
                distances_[side][k] = std::min(distance, limit);
                offsets[k] = side == 0 ? -distances_[side][k] : distances_[side][k];
            }
            surveyed_[side] = sample(offsets);
        }
    }

    /// Whether the noise of the logarithm grows without bound on the way down, with nothing to stop it.
    bool reaches_zero() const {
        constexpr double rare = 25.0, far = 14.0, growth = 1e3;
        const auto stop = static_cast<std::size_t>(
            std::lower_bound(distances_[0], distances_[0] + stops - 1, far) - distances_[0]);
        return distance(0, rare, 0.0, 0.0, 0.0) > far &&
               along(0)(Coefficients::variance, stop) > growth * today(Coefficients::variance) &&
               along(0)(Coefficients::price_variance, stop) < growth * today(Coefficients::price_variance);
    }

    void choose_scales() {
        // One standard deviation has this depth.
        body_ = std::ranges::max(ends(0.5, 0.0, 0.0, 0.0));
        // How far the price's variance takes to change e times.
        double smooth = math::infinity;
        for (std::size_t side = 0; side < 2; ++side) {
            std::size_t k = 1;
            const auto ratio = [&] {
                return along(side)(Coefficients::price_variance, k) / today(Coefficients::price_variance);
            };
            while (k + 1 < stops && ratio() < std::numbers::e && ratio() > 1 / std::numbers::e) ++k;
            if (distances_[side][k] < natural_end() || side == 1)
                smooth = std::min(smooth, distances_[side][k]);
        }
        // A volatility that passes through zero sets no scale, and a state with no noise still needs room for
        // Greeks.
        const double most =
            positive_ ? std::clamp(1.5 * smooth, 0.5, 1.0) : std::max(1.5 * smooth, 0.6 * body_);
        scale_ = std::max(std::min(2.0 * body_, most),
                          20.0 * least_stop * (positive_ ? 1.0 : std::fmax(std::abs(start_), least_stop)));
    }

    /// A path that reaches a point counts for about exp(-action), where (Freidlin and Wentzell; Agmon)
    ///     action = max over E >= 0 of  integral of (sqrt(b^2 + 2 (E + V) a) - b) / a dy  -  E T,
    /// with a the variance, b the outward drift, and V the rate at which the transform fades.
    double distance(std::size_t side, double depth, double shift, double damping, double frequency) const {
        static constexpr double energies[] = {0, 0.5, 2, 5, 12, 28, 70, 250};  // E T
        constexpr double max_coefficient = 1e100, least_variance = 1e-24;
        const Coefficients at = along(side);
        // The variance that the price does not share with y. It is taken stop by stop: from means over a
        // stretch it would not vanish with one noise.
        const auto unshared = [&](std::size_t k) {
            const double shared = at(Coefficients::covariance, k);
            return std::max(at(Coefficients::price_variance, k) -
                                shared * shared / (at(Coefficients::variance, k) + least_variance),
                            0.0);
        };
        double actions[std::size(energies)], reached = 0.0;
        for (std::size_t e = 0; e < std::size(energies); ++e) actions[e] = -energies[e];
        for (std::size_t k = 1; k < stops; ++k) {
            const double length = distances_[side][k] - distances_[side][k - 1];
            const auto mean = [&](Coefficients::Part part) {
                return 0.5 * (at(part, k - 1) + at(part, k)) * longest_;
            };
            const double a = mean(Coefficients::variance) + least_variance,
                         c = mean(Coefficients::covariance), square = mean(Coefficients::price_variance);
            const double b = (side == 0 ? -1.0 : 1.0) * (mean(Coefficients::drift) + shift * c);
            const double fading =
                damping * square + 0.25 * frequency * frequency * longest_ * (unshared(k - 1) + unshared(k));
            if (!(length > 0.0 && a + std::abs(b) + square < max_coefficient)) return distances_[side][k - 1];
            for (std::size_t e = 0; e < std::size(energies); e += lane_width) {
                const Lane twice = 2.0 * (math::load(energies + e) + fading),
                           root = math::sqrt(b * b + twice * a);
                math::store(actions + e, math::load(actions + e) +
                                             length * (b > 0.0 ? twice / (root + b) : (root - b) / a));
            }
            const double action = std::ranges::max(actions);
            if (action >= depth) return distances_[side][k] - length * (action - depth) / (action - reached);
            reached = action;
        }
        return distances_[side][stops - 1];
    }

    const Recipe& recipe_;
    Inputs<double> inputs_;
    double longest_;
    bool positive_;
    double start_ = 0.0, cushion_ = 0.0, scale_ = 0.0, body_ = 0.0;
    double distances_[2][stops] = {};
    std::vector<double> surveyed_[2];
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
