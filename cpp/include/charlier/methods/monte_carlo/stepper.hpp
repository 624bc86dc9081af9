// Follows paths of a declared equation.
//
// The step is Euler's, with three changes that keep its error a power series in the step h. Mean reversion at
// the rate k is taken by the trapezoid rule, which divides the increment by 1 + k h / 2 and is stable at any
// h. Noise that is proportional to the state multiplies it, which keeps it positive. An absorbing boundary
// also takes the paths that touch it within a step, with the probability that a Brownian bridge does.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "charlier/methods/monte_carlo/equation.hpp"
#include "charlier/methods/monte_carlo/schedule.hpp"
#include "charlier/model/block_formula.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

class Stepper final : public Sampler {
  public:
    Stepper(const Setup& setup, const Schedule& schedule, std::uint64_t seed)
        : market_(setup.market()),
          equation_(setup),
          seed_(seed),
          steps_(schedule.steps()),
          count_(equation_.factors.size()),
          traded_(equation_.has("traded")),
          jumps_(equation_.has("jumps")),
          killed_(setup.spec().loses_mass),
          correlation_varies_(equation_.has("correlation_varies")),
          coefficients_(equation_.recipe.formula("coefficients"),
                        {equation_.inputs.data(), equation_.inputs.size() - 2}),
          underlying_(equation_.recipe.formula("underlying"),
                      {equation_.inputs.data(), equation_.inputs.size()}),
          levels_(steps_.size() == 1 ? 1 : level_count),
          inputs_(3 + count_),
          outputs_(equation_.recipe.formula("coefficients").output_count),
          normals_(2 * count_) {}

    bool sample(std::uint64_t index, Block& block) override {
        for (std::size_t i = 0; i < block_size; ++i) keys_[i] = path_key(seed_, index * block_size + i);
        for (Level& level : levels_) restart(level);
        for (std::size_t n = 0; n < steps_.size(); ++n) {
            const double step = steps_[n].length;
            add_noise(n, std::sqrt(step));
            for (std::size_t l = 0, stride = 1; l < levels_.size() && (n + 1) % stride == 0;
                 ++l, stride *= 2) {
                const double length = step * static_cast<double>(stride);
                evaluate(levels_[l], steps_[n + 1 - stride].start, length);
                if (killed_) kill(levels_[l], length);
                if (correlation_varies_) correlate(levels_[l]);
                for (std::size_t a = 0; a < count_; ++a) move(levels_[l], a, n, length);
                if (jumps_ && !jump(levels_[l], length)) return false;
            }
        }
        block.weights.resize(killed_ ? level_count : 0);
        for (std::size_t l = 0; l < level_count; ++l) {
            for (std::size_t i = 0; killed_ && i < block_size; i += lane_width)
                math::store(&block.weights[l][i], math::exp(-math::load(&levels_[l].killing[i])));
            confine(levels_[std::min(l, levels_.size() - 1)]);
            double* outcomes = block.outcomes[l].data();
            underlying_(block_size, pointers(inputs_).data() + 3, &outcomes);
        }
        return true;
    }

  private:
    // A path with more jumps than this ends the simulation: its intensity has exploded.
    static constexpr std::uint64_t max_jumps = 5000;
    // A drift that cannot really reach the boundary leaves at least this share of the way there.
    static constexpr double least_kept = 0.1;
    // The counters of a path: normals from zero, then those of the bridges, then eight for each jump.
    static constexpr std::uint64_t bridge_counters = 1 << 20, jump_counters = 1 << 21;

    using Values = std::array<double, block_size>;

    /// The paths at one length of step.
    struct Level {
        std::array<Values, max_factors> state, noise;
        /// The integral of the intensity that is left before the next jump, and the jumps so far.
        Values wait;
        std::array<std::uint64_t, block_size> jumps;
        /// The integral of the rate of killing.
        Values killing;
    };

    static std::array<double*, max_equation_outputs> pointers(std::vector<Values>& arrays) {
        std::array<double*, max_equation_outputs> result{};
        for (std::size_t k = 0; k < arrays.size(); ++k) result[k] = arrays[k].data();
        return result;
    }

    double exponential(std::size_t path, std::uint64_t counter) const {
        return -math::log_of_normal(uniform<double>(keys_[path], counter));
    }

    void restart(Level& level) const {
        for (std::size_t a = 0; a < count_; ++a) {
            level.state[a].fill(equation_.factors[a].start);
            level.noise[a].fill(0.0);
        }
        level.jumps.fill(0);
        level.killing.fill(0.0);
        for (std::size_t i = 0; jumps_ && i < block_size; ++i) level.wait[i] = exponential(i, jump_counters);
    }

    /// Adds the Brownian increments of the n-th finest step to every level.
    void add_noise(std::size_t n, double root_step) {
        for (std::size_t a = 0; n % 2 == 0 && a < count_; ++a) {
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                Lane now, next;
                normal_pair(load_keys(&keys_[i]), n * count_ + 2 * a, now, next);
                math::store(&normals_[a][i], now);
                math::store(&normals_[count_ + a][i], next);
            }
        }
        const Values* normals = &normals_[n % 2 * count_];
        for (std::size_t a = 0; a < count_; ++a) {
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                Lane sum{};
                for (std::size_t k = 0; k <= a; ++k)
                    sum = math::fma(equation_.root[a][k], math::load(&normals[k][i]), sum);
                for (Level& level : levels_) {
                    math::store(&level.noise[a][i],
                                math::fma(sum, root_step, math::load(&level.noise[a][i])));
                }
            }
        }
    }

    /// Copies the states into the formulas' inputs, inside their domains.
    void confine(const Level& level) {
        for (std::size_t a = 0; a < count_; ++a) {
            const double lower = equation_.factors[a].lower + equation_.factors[a].inset,
                         upper = equation_.factors[a].upper;
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                math::store(&inputs_[3 + a][i],
                            math::min(math::max(math::load(&level.state[a][i]), lower), upper));
            }
        }
    }

    void evaluate(const Level& level, double from, double length) {
        const auto average = [&](const Curve& curve) {
            if (curve.is_flat() || length == 0.0) return curve.zero_rate(0.0);
            return (curve.zero_rate(from + length) * (from + length) - curve.zero_rate(from) * from) / length;
        };
        inputs_[0].fill(average(market_.rate));
        inputs_[1].fill(average(market_.dividend));
        inputs_[2].fill(from + length / 2);
        confine(level);
        coefficients_(block_size, pointers(inputs_).data(), pointers(outputs_).data());
    }

    void kill(Level& level, double length) const {
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane rate = math::load(&outputs_[3 * count_ + 1][i]);
            math::store(&level.killing[i], math::fma(rate, length, math::load(&level.killing[i])));
        }
    }

    /// Cholesky's method for each path, on the correlations at the start of its step.
    void correlate(Level& level) const {
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            Lane root[max_factors][max_factors], own[max_factors];
            const Values* correlation = &outputs_[3 * count_ + 2];
            for (std::size_t a = 0; a < count_; ++a) {
                Lane rest = math::broadcast(1.0), mixed{};
                for (std::size_t k = 0; k < a; ++k) {
                    Lane entry = math::load(&(*correlation++)[i]);
                    for (std::size_t n = 0; n < k; ++n) entry -= root[a][n] * root[k][n];
                    root[a][k] = math::select(root[k][k] > least_pivot, entry / root[k][k], 0.0);
                    rest -= root[a][k] * root[a][k], mixed += root[a][k] * own[k];
                }
                root[a][a] = math::sqrt(math::max(rest, 0.0)), own[a] = math::load(&level.noise[a][i]);
                math::store(&level.noise[a][i], math::fma(root[a][a], own[a], mixed));
            }
        }
    }

    void move(Level& level, std::size_t a, std::size_t n, double length) {
        const Factor factor = equation_.factors[a];
        const bool grows = a == 0 && traded_;
        // Beyond this a relative volatility would send the state to zero in one step.
        const double most = factor.explosive ? 1 / std::sqrt(length) : math::infinity;
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane from = math::load(&level.state[a][i]), slope = math::load(&outputs_[3 * a + 2][i]);
            const Lane damping = grows ? math::broadcast(1.0)
                                       : 1.0 / (1.0 - 0.5 * length * math::select(slope < 0.0, slope, 0.0));
            const Lane shift = math::load(&outputs_[3 * a][i]) * length * damping;
            const Lane volatility = math::load(&outputs_[3 * a + 1][i]) * damping,
                       noise = math::load(&level.noise[a][i]);
            math::store(&level.noise[a][i], Lane{});
            Lane to;
            if (factor.multiplied) {
                const Lane room = from - factor.lower, inverse = math::select(room > tiny, 1.0 / room, 0.0);
                const Lane relative = math::min(math::max(volatility * inverse, -most), most);
                const Lane exponent = relative * (noise - 0.5 * length * relative);
                const bool proportional = grows && factor.lower == 0;
                const Lane moved =
                    proportional ? room
                                 : math::max(room + shift,
                                             factor.walls[0] == Wall::absorb ? Lane{} : least_kept * room);
                to = factor.lower + moved * math::exp(proportional ? exponent + shift * inverse : exponent);
            } else {
                to = math::fma(volatility, noise, from);
                // An asset's drift, with the compensator of its jumps, is a rate of growth.
                to = grows && factor.lower == 0 ? to * math::exp(shift / from) : to + shift;
                for (std::size_t side = 0; side < 2; ++side) {
                    const double end = side ? factor.upper : factor.lower, inward = side ? -1.0 : 1.0;
                    if (factor.walls[side] == Wall::reflect) to = end + inward * math::abs(to - end);
                    if (factor.walls[side] != Wall::absorb) continue;
                    const Lane draw =
                        uniform<Lane>(load_keys(&keys_[i]), bridge_counters + 2 * (n * count_ + a) + side);
                    const Lane clearance =
                        -0.5 * math::log_of_normal(draw) * volatility * volatility * length;
                    to = math::select((from - end) * (to - end) <= clearance || from == end, end, to);
                    if (side == 0 && factor.walls[1] == Wall::absorb)
                        to = math::select(from == factor.upper, from, to);
                }
            }
            math::store(&level.state[a][i], to);
        }
    }

    /// All levels draw the same waiting times and jump sizes, which keeps their paths close.
    bool jump(Level& level, double length) const {
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane wait =
                math::load(&level.wait[i]) - length * math::max(math::load(&outputs_[3 * count_][i]), 0.0);
            math::store(&level.wait[i], wait);
            if (!math::any(wait < 0.0)) continue;
            for (std::size_t path = i; path < i + lane_width; ++path) {
                while (level.wait[path] < 0) {
                    if (++level.jumps[path] > max_jumps) return false;
                    const std::uint64_t counter = jump_counters + 8 * level.jumps[path];
                    level.wait[path] += exponential(path, counter);
                    level.state[0][path] *= math::exp(equation_.jump_size(keys_[path], counter + 1));
                    for (std::size_t a = 1; a < count_; ++a) {
                        const double mean = equation_.factors[a].excitation;
                        if (mean > 0) level.state[a][path] += mean * exponential(path, counter + 2 + a);
                    }
                }
            }
        }
        return true;
    }

    Market market_;
    Equation equation_;
    std::uint64_t seed_;
    std::vector<Schedule::Step> steps_;
    std::size_t count_;
    bool traded_, jumps_, killed_, correlation_varies_;
    BlockFormula coefficients_, underlying_;
    std::vector<Level> levels_;
    /// The inputs are rate, dividend, time and the states. The normals serve two steps.
    std::vector<Values> inputs_, outputs_, normals_;
    std::array<std::uint64_t, block_size> keys_{};
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
