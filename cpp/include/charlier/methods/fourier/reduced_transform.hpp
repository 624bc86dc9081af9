// The cumulant function at one expiry of a model with one dimension less, refined until its error is small
// enough.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <numbers>
#include <numeric>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "charlier/methods/fourier/market_transform.hpp"
#include "charlier/methods/fourier/reduced_solutions.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class ReducedTransform final : public MarketTransform {
  public:
    /// A level's error is at most about this share of its change from the last. The order of the scheme gives
    /// a tenth.
    static constexpr double share_of_change = 0.3;

    /// With `coarser`, each block comes from the level before the one that meets its allowance.
    ReducedTransform(const Setup& setup, const Recipe& recipe, const ReducedSolutions& solutions,
                     double expiry, bool coarser)
        : MarketTransform(setup, recipe, expiry),
          band_(Band::of(expiry)),
          stretch_(solutions.stretch(band_)),
          coarser_(coarser) {
        costly = on_a_grid = true;
        double today[2];
        recipe.formula("today")(inputs_.data(), +today);
        floor = today[1];
        if (!logarithmic_)
            normal_deviation =
                std::sqrt(stretch_->equation().today(Coefficients::price_variance) * expiry) + tiny;
    }

    /// The same for the whole band, to the bit.
    double first_width() const override {
        return 1.0 / std::sqrt(stretch_->equation().today(Coefficients::price_variance) * band_.to + tiny);
    }

    /// Finds how today's state and the floor move with each input.
    void prepare_sensitivities() {
        for (std::size_t n = 0; n < inputs_.size(); ++n) {
            Inputs<Jet> in = setup_.inputs<Jet>(0.0);
            in.values[n].first = 1.0;
            Jet today[2];
            recipe_.formula("today")(in.data(), +today);
            moves_[n] = stretch_->equation().offset(today[0]);
            if (n < inputs_.parameter_count) floor_slopes[n] = today[1].first;
        }
    }

    void evaluate(const Block& points, Block& cumulant, std::span<Block> factors) override {
        const Level found = refine(points, factors.size());
        Block values = found.values;
        if (!logarithmic_) {
            values.fill([&](std::size_t i) {
                return values[i] - exp(0.5 * normal_deviation * normal_deviation * (points[i] * points[i]));
            });
        }
        // Squares of the values must not underflow.
        constexpr double least = 1e-140;
        values.fill(
            [&](std::size_t i) { return select(size(values[i]) < least, constant(least), values[i]); });
        cumulant.fill([&](std::size_t i) { return log(values[i]); });
        unwind(points, found.solution->turned.has_value(), cumulant);
        const double origin = logarithmic_ ? 0.0 : inputs_.spot();
        cumulant.fill([&](std::size_t i) {
            return cumulant[i] + inputs_.expiry * found.solution->rate[i] + origin * points[i];
        });
        if (!factors.empty()) differentiate(found, points, values, factors);
    }

    /// The paths on which the volatility strays far have no moments, so those of probability exp(-depth) are
    /// left
    /// out. The lines end where those that remain still dominate the transform.
    std::vector<Line> lines_without(double depth, bool right) override {
        // The cumulant function at the last line would be this many depths if every path were as volatile as
        // any.
        constexpr double reach = 4.0;
        constexpr std::size_t stride = 3;
        std::vector<Line> lines;
        // Jumps make the tails fat enough for the central line.
        if (!logarithmic_ || recipe_.flag("reduced", 1)) return lines;
        if (!own_) own_.emplace(setup_, recipe_, inputs_.expiry);
        const double today = own_->equation().today(Coefficients::price_variance), side = right ? 1.0 : -1.0;
        Request request{right ? 1.0 : 0.0, 0.0, 0.0, 2, false, 0, depth, today};
        const double most = std::ranges::max(own_->far_grid(request).along(Coefficients::price_variance));
        const double spacing = std::sqrt(2 * reach * depth / (most * inputs_.expiry)) / block_size;
        if (!(spacing * block_size > 2.0)) return lines;
        Block points;
        points.fill([&](std::size_t i) {
            return Complex{0.5 + side * spacing * ramp(static_cast<double>(i) + 1.0, 1.0), Lane{}};
        });
        request.shift = points.re[block_size - 1];
        // Mean reversion can take most of today's variance away.
        request.variance = 0.5 * today;
        const Level found = sum(own_->solution(request, points), request.level);
        for (std::size_t i = (block_size - 1) % stride; i < block_size; i += stride) {
            const double shift = points.re[i],
                         level = inputs_.expiry * found.solution->rate.re[i] + std::log(found.values.re[i]);
            if (std::abs(shift - 0.5) < 2.0) continue;
            if (!(level > (lines.empty() ? 0.0 : lines.back().level) && level < depth)) break;
            const double variance = 2 * level / (shift * (shift - 1.0));
            tails_.push_back({shift, 0.0, 0.0, 0, false, 0, depth, variance / inputs_.expiry});
            lines.push_back({shift, level, 2 / std::sqrt(variance), 0.0, std::exp(-depth)});
        }
        return lines;
    }

  private:
    struct Level {
        std::shared_ptr<const ReducedSolution> solution;
        int level;
        /// Without the factor exp(rate T); and the size of the series' last terms.
        Block values;
        alignas(Lane) double remainder[block_size];
    };

    /// Makes the phase continuous. If it `keeps_turning`, it may turn many times between two points, at about
    /// the rate that it had before them.
    void unwind(const Block& points, bool keeps_turning, Block& cumulant) {
        constexpr double turn = 2 * std::numbers::pi;
        if (!keeps_turning) {
            double turns = turning_rate_ = 0.0, before = cumulant.im[0];
            for (double& phase : cumulant.im) {
                turns += std::rint((phase - std::exchange(before, phase)) * (1.0 / turn));
                phase -= turn * turns;
            }
            return;
        }
        for (std::size_t i = 1; i < block_size; ++i) {
            const double expected = cumulant.im[i - 1] + turning_rate_ * (points.im[i] - points.im[i - 1]);
            cumulant.im[i] -= turn * std::rint((cumulant.im[i] - expected) / turn);
            turning_rate_ = (cumulant.im[i] - cumulant.im[0]) / (points.im[i] - points.im[0]);
        }
    }

    /// Lines far from the poles have their own step.
    const ExponentialSeries& series(const ReducedSolution& solution, int level, bool differentiated) {
        Kept& kept = series_[differentiated][level];
        const double steps = (inputs_.expiry - solution.start) / solution.step;
        if (kept.steps != steps)
            kept.series.emplace(kept.steps = steps, solution.terms.count(), differentiated);
        return *kept.series;
    }

    CHARLIER_OUTLINE static Block combine(const Block* terms, std::size_t count,
                                          const ExponentialSeries& weights) {
        BlockSum sum;
        for (std::size_t k = count; k-- > 0;)
            sum.update([&](std::size_t i, Complex so_far) { return fma(weights[k], terms[k][i], so_far); });
        Block result;
        result.assign(sum);
        return result;
    }

    Level sum(std::shared_ptr<const ReducedSolution> solution, int level) {
        const ExponentialSeries& weights = series(*solution, level, false);
        const Block* const terms = solution->terms.row(0, 0);
        const std::size_t count = solution->terms.count();
        Level result{std::move(solution), level, combine(terms, count, weights), {}};
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            result.values.set(i, 1.0 + result.values[i]);
            math::store(result.remainder + i, 0.5 * (size(weights[count - 1] * terms[count - 1][i]) +
                                                     size(weights[count - 2] * terms[count - 2][i])));
        }
        return result;
    }

    /// Goes up the levels until two agree, or stop drawing nearer.
    Level refine(const Block& points, std::size_t sensitivities) {
        const bool differentiated = sensitivities > 0;
        // A first change has no rate to vouch for it. One that falls faster than the scheme's order allows is
        // luck.
        constexpr double first_share = 0.5, lucky_rate = 0.02, slowest_rate = 0.7;
        constexpr int patience = 3;
        Request request{points.re[0], 0.0, 0.0, 0, false};
        const auto tail = std::ranges::find(tails_, request.shift, &Request::shift);
        if (tail != tails_.end()) request = *tail;
        request.lowest = points.im[0], request.highest = points.im[block_size - 1],
        request.differentiated = differentiated;
        for (std::size_t n = 0; n < std::min(sensitivities, inputs_.size()); ++n)
            request.inputs += recipe_.flag("reads", n);
        const Stretch& stretch = tail != tails_.end() ? *own_ : *stretch_;
        const auto solve = [&](int level) {
            return request.level = level, sum(stretch.solution(request, points), level);
        };

        Level before = solve(0), best = before;
        alignas(Lane) double weights[block_size];
        for (std::size_t i = 0; i < block_size; i += lane_width)
            math::store(weights + i,
                        math::load(effort.weights + i) *
                            math::exp(inputs_.expiry * before.solution->rate[i].re - effort.level));
        const auto weigh = [&](auto term) {
            Lane all{};
            for (std::size_t i = 0; i < block_size; i += lane_width)
                all = math::fma(math::load(weights + i), term(i), all);
            return total(all);
        };
        // Greeks have no payoff to damp the high frequencies, so those are held to an error of their own.
        const double mass = std::accumulate(effort.weights, effort.weights + block_size, 0.0);
        const double allowed = differentiated && logarithmic_
                                   ? std::min(effort.allowed, greek_ratio * effort.allowed * mass)
                                   : effort.allowed;
        double last_change = math::not_a_number, last_value = math::infinity;
        effort.error = math::infinity;
        for (int level = 1, stalled = 0;
             level <= Stretch::max_level && stalled < patience && !(effort.error <= allowed); ++level) {
            Level now = solve(level);
            const double change =
                weigh([&](std::size_t i) { return math::sqrt(norm(now.values[i] - before.values[i])); });
            const double rate = std::min(change / last_change, slowest_rate);
            const double share = rate > 0.0 ? std::max(share_of_change, rate / (1.0 - rate)) : first_share;
            const double error = share * std::fmax(change, lucky_rate * last_change) +
                                 weigh([&](std::size_t i) { return math::load(now.remainder + i); });
            stalled = error < slowest_rate * effort.error ? 0 : stalled + 1;
            if (error < effort.error && std::isfinite(change)) {
                effort.error = error, best = coarser_ ? before : now;
                last_value = modulus(now.values, block_size - 1) *
                             std::exp(inputs_.expiry * now.solution->rate.re[block_size - 1] - effort.level);
            }
            before = std::move(now), last_change = change;
        }
        if (!logarithmic_)
            last_value += std::exp(-0.5 * std::pow(normal_deviation * points.im[block_size - 1], 2));
        // The rest of the line weighs about half as much as this panel does.
        const double noise = std::min(std::max(allowed, effort.error), max_noise * mass);
        effort.faded = last_value * mass <= faded_share * noise * (differentiated ? greek_fading : 1.0);
        // With one noise for both states little damps the high frequencies, and levels that have stopped
        // drawing nearer say little of the error.
        constexpr double stalled_factor = 5.0, one_noise = 0.99;
        const auto today = [&](Coefficients::Part part) { return stretch.equation().today(part); };
        if (effort.error > allowed &&
            std::pow(today(Coefficients::covariance), 2) >
                one_noise * today(Coefficients::variance) * today(Coefficients::price_variance))
            effort.error *= stalled_factor;
        return best;
    }

    void differentiate(const Level& found, const Block& points, const Block& values,
                       std::span<Block> factors) {
        const Terms& terms = found.solution->terms;
        const auto relative = [&](std::size_t field, std::size_t plane, bool in_time) {
            Block sum = combine(terms.row(field, plane), terms.count(),
                                series(*found.solution, found.level, in_time));
            sum.fill([&](std::size_t i) { return sum[i] / values[i]; });
            return sum;
        };
        const std::size_t count = inputs_.parameter_count;
        const Block slope = relative(0, 1, false);
        Block market[3];
        for (std::size_t n = 0, field = 0; n < std::min(factors.size(), inputs_.size()); ++n) {
            const Block own = recipe_.flag("reads", n) ? relative(++field, 0, false) : Block{};
            const double lowered =
                n < count && logarithmic_ ? -floor_slopes[n] / (inputs_.spot() - floor) : 0.0;
            (n < count ? factors[n] : market[n - count]).fill([&](std::size_t i) {
                return own[i] + moves_[n].first * slope[i] + lowered * points[i];
            });
        }
        if (factors.size() == count) return;
        const Block bend = relative(0, 2, false), speed = relative(0, 0, true);
        const Jet& move = moves_[count];
        market_factors(points, factors.subspan(count), [&](std::size_t i) {
            const Complex spot = market[0][i];
            return Slopes{logarithmic_ ? spot : points[i], market[1][i], market[2][i],
                          1.0 / found.solution->step * speed[i] + found.solution->rate[i],
                          move.first * move.first * bend[i] + move.second * slope[i] - spot * spot};
        });
    }

    // Gamma's tolerance is 1,000 times the price's, as a share of its size, and has seven panels to share it.
    static constexpr double greek_ratio = 300.0;
    // A transform has faded below this share of the error that is allowed it, and for Greeks well below; but
    // never above the last.
    static constexpr double faded_share = 0.3, greek_fading = 0.1, max_noise = 1e-3;

    struct Kept {
        double steps = 0.0;
        std::optional<ExponentialSeries> series;
    };

    Band band_;
    std::shared_ptr<const Stretch> stretch_;
    bool coarser_;
    /// Of the last block's phase, in the frequency.
    double turning_rate_ = 0.0;
    /// The lines far from the poles, and their solutions.
    std::vector<Request> tails_;
    std::optional<Stretch> own_;
    Kept series_[2][Stretch::max_level + 1];
    /// y, along each input.
    Jet moves_[max_parameters + 3];
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
