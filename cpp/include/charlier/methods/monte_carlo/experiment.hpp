// The paths of one expiry: how many steps they need, and the prices that they give.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/monte_carlo/inverse.hpp"
#include "charlier/methods/monte_carlo/stepper.hpp"
#include "charlier/methods/monte_carlo/tally.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

/// `transform` builds the engine whose distribution is inverted for a model with no equation.
struct Design {
    std::uint64_t paths, seed;
    /// How many standard errors an error stands for.
    double standard_errors;
    EngineFactory transform;
};

class Experiment {
  public:
    /// Chooses the steps from a pilot run.
    Experiment(const Setup& setup, double expiry, const Design& design)
        : setup_(setup),
          expiry_(expiry),
          design_(design),
          breaks_(breaks_in_time(setup, expiry)),
          schedule_(breaks_, 1),
          failed_(!breaks_.complete()) {
        if (stepped() && !failed_) choose_steps();
        survey();
        if (failed_) return;
        if (design_.paths <= max_kept_paths) kept_ = collect(design_.paths);
        measure_mean();
        if (!setup.spec().traded()) return;
        // The sample mean falls short where the forward rests on paths too rare to draw, or on none at all.
        const double forward = setup.traded_forward(expiry), off = std::abs(mean_.mean() - forward);
        const double deviation = mean_.standard_error() * std::sqrt(static_cast<double>(design_.paths));
        const bool explosive = stepped() && Equation(setup).factors[0].explosive;
        calls_by_parity_ =
            explosive ||
            !(off <= credible_errors * mean_.standard_error() + path_rounding * std::abs(forward)) ||
            (setup.lowest() >= 0 && deviation > heavy_tail * forward);
    }

    /// The same noise and the same choices, for a model or an expiry that differs slightly.
    Experiment(const Setup& setup, double expiry, const Experiment& base)
        : setup_(setup),
          expiry_(expiry),
          design_(base.design_),
          breaks_(breaks_in_time(setup, expiry)),
          schedule_(base.schedule_.moved_to(breaks_)),
          failed_(base.failed_),
          spread_(base.spread_),
          pivot_(base.pivot_),
          calls_by_parity_(base.calls_by_parity_) {}

    /// About the standard deviation of the middle of the law.
    double spread() const { return spread_; }
    Estimate mean() const { return estimate(mean_, 0.0, spread_, true); }

    Estimate mass() const { return estimate(mass_, 0.0, 0.0); }

    void evaluate(const Run& run, double* price, double* error) const {
        std::vector<Tally> tallies(run.size()), blurred(run.payoff.is_density() ? run.size() : 0);
        const bool sampled = for_each_block([&](const Block& block, std::size_t count) {
            for (std::size_t i = 0; i < run.size(); ++i) {
                if (blurred.empty()) {
                    add_option(tallies[i], block, count, run.payoff, run.strikes[i]);
                } else {
                    add_kernel(tallies[i], block, count, run.strikes[i], bandwidth());
                    add_kernel(blurred[i], block, count, run.strikes[i], 2 * bandwidth());
                }
            }
        });
        for (std::size_t i = 0; i < run.size(); ++i) {
            Estimate result{math::not_a_number, math::infinity};
            if (sampled && blurred.empty()) result = option(tallies[i], run.payoff, run.strikes[i]);
            if (sampled && !blurred.empty()) {
                result = estimate(tallies[i], std::abs(blurred[i].mean() - tallies[i].mean()) / 2,
                                  1 / bandwidth());
            }
            price[i] = result.value;
            error[i] = result.error;
        }
    }

  private:
    // Paths up to this many are kept for the next call, in 6 MB.
    static constexpr std::uint64_t max_kept_paths = 1 << 18;
    static constexpr std::uint64_t least_pilot_paths = 4096, most_pilot_paths = 1 << 16;
    // Fewer steps than the first show no order yet, and more than the second take minutes.
    static constexpr std::size_t least_steps = 32, most_steps = 2048;
    // A sample mean is further off than this many standard errors once in 2,000 runs. A positive law whose
    // deviation is this many times its mean rests on rare paths.
    static constexpr double credible_errors = 3.5, heavy_tail = 1.5;
    // As shares of a level: the rounding of a path, that of a sum of paths, and what no sample resolves.
    static constexpr double path_rounding = 1e-12, sum_rounding = 1e-14, unresolved = 1e-9;
    // A bias counts only beyond this many of its own standard errors: more when it would double the work.
    static constexpr double pilot_allowance = 2.0, final_allowance = 1.5;

    bool stepped() const {
        return setup_.spec().recipe(MethodId::monte_carlo).find("coefficients") != nullptr;
    }
    std::uint64_t pilot_paths() const {
        return std::clamp(design_.paths / 16, least_pilot_paths, most_pilot_paths);
    }

    /// Silverman's rule for Epanechnikov's kernel, narrowed so that noise and not bias leads the error.
    double bandwidth() const { return 1.5 * spread_ * std::pow(static_cast<double>(design_.paths), -0.2); }

    std::unique_ptr<Sampler> sampler() const {
        if (stepped()) return std::make_unique<Stepper>(setup_, schedule_, design_.seed);
        constexpr double share_of_noise = 0.01;  // The table's error is then lost in the standard error.
        const double tolerance =
            share_of_noise / std::sqrt(static_cast<double>(std::max(design_.paths, least_pilot_paths)));
        const auto transform = design_.transform(setup_, {.tolerance = 1e-8});
        return std::make_unique<InverseSampler>(*transform, expiry_, design_.seed, tolerance);
    }

    /// Empty if the paths cannot be followed.
    std::vector<Block> collect(std::uint64_t paths) {
        const std::unique_ptr<Sampler> source = sampler();
        std::vector<Block> blocks(static_cast<std::size_t>((paths + block_size - 1) / block_size));
        sampling_error_ = source->sampling_error();
        for (std::size_t index = 0; !failed_ && index < blocks.size(); ++index)
            failed_ = !draw(*source, index, blocks[index]);
        return failed_ ? std::vector<Block>() : blocks;
    }

    static bool draw(Sampler& source, std::uint64_t index, Block& block) {
        const auto has_nan = [](const auto& outcomes) {
            return std::any_of(outcomes.begin(), outcomes.end(), [](double x) { return std::isnan(x); });
        };
        return source.sample(index, block) && std::ranges::none_of(block.outcomes, has_nan) &&
               std::ranges::none_of(block.weights, has_nan);
    }

    template <class Visit>
    bool for_each_block(Visit visit) const {
        if (failed_) return false;
        const std::unique_ptr<Sampler> source = kept_.empty() ? sampler() : nullptr;
        Block fresh;
        for (std::uint64_t index = 0; index * block_size < design_.paths; ++index) {
            if (source && !draw(*source, index, fresh)) return false;
            visit(source ? fresh : kept_[static_cast<std::size_t>(index)],
                  static_cast<std::size_t>(
                      std::min<std::uint64_t>(block_size, design_.paths - index * block_size)));
        }
        return true;
    }

    static std::vector<double> sorted(const std::vector<Block>& blocks) {
        std::vector<double> outcomes;
        for (const Block& block : blocks)
            outcomes.insert(outcomes.end(), block.outcomes[0].begin(), block.outcomes[0].end());
        std::sort(outcomes.begin(), outcomes.end());
        return outcomes;
    }

    /// Doubles the steps until the bias of puts across the law is lost in the full run's standard error.
    void choose_steps() {
        const Equation equation(setup_);
        if (equation.has("exact")) return;
        constexpr double steps_per_reversion = 4;  // so that the coarsest of the three levels has one
        std::size_t steps = least_steps;
        while (steps < most_steps / 4 &&
               static_cast<double>(steps) < steps_per_reversion * equation.stiffness * expiry_)
            steps *= 2;
        for (; schedule_ = Schedule(breaks_, steps), steps < most_steps; steps *= 2) {
            if (leapt_over(setup_, expiry_, steps) * std::sqrt(static_cast<double>(design_.paths)) > 0.5)
                continue;
            const std::vector<Block> pilot = collect(pilot_paths());
            failed_ = false;  // Shorter steps may yet succeed.
            if (pilot.empty()) continue;
            const std::vector<double> outcomes = sorted(pilot);
            const double shrinkage =
                std::sqrt(static_cast<double>(outcomes.size()) / static_cast<double>(design_.paths));
            bool settled = true;
            for (const std::size_t tenths : {1U, 3U, 5U, 7U, 9U}) {
                const double strike = outcomes[outcomes.size() * tenths / 10];
                Tally put;
                for (const Block& block : pilot)
                    put.add(block, block_size, [=](Lane x) { return math::max(strike - x, 0.0); });
                settled = settled && put.bias(pilot_allowance) <=
                                         0.5 * shrinkage * put.standard_error() + unresolved * setup_.scale();
            }
            if (settled) return;
        }
        leapt_ = leapt_over(setup_, expiry_, steps);
    }

    void survey() {
        const std::vector<Block> pilot = collect(least_pilot_paths);
        if (failed_) return;
        const std::vector<double> outcomes = sorted(pilot);
        const auto quantile = [&](std::size_t hundredths) {
            return outcomes[outcomes.size() * hundredths / 100];
        };
        // Normal quartiles are 1.35 deviations apart. The second serves if most paths end at one level.
        spread_ = std::max({(quantile(75) - quantile(25)) / 1.35, (quantile(99) - quantile(1)) / 20,
                            unresolved * setup_.scale()});
        pivot_ = setup_.spec().traded() ? setup_.traded_forward(expiry_) : math::not_a_number;
    }

    void measure_mean() {
        failed_ = !for_each_block([&](const Block& block, std::size_t count) {
            mean_.add(block, count, [](Lane x) { return x; });
            if (!block.weights.empty()) mass_.add(block, count, [](Lane) { return math::broadcast(1.0); });
            largest_ = std::max(
                largest_, *std::max_element(block.outcomes[0].data(), block.outcomes[0].data() + count));
        });
    }

    /// Whether the payoff above the strike is the one to average. A known forward gives the other by parity,
    /// so the side with less variance is taken.
    bool above(Payoff payoff, double strike) const {
        if (std::isnan(pivot_) || payoff.is_digital()) return !payoff.below;
        return strike > pivot_ && !calls_by_parity_;
    }

    void add_option(Tally& tally, const Block& block, std::size_t count, Payoff payoff, double strike) const {
        const bool upper = above(payoff, strike);
        const Payoff averaged{payoff.shape, !upper};
        const double fixed = averaged.cash(strike), units = averaged.units();
        tally.add(block, count, [=](Lane x) {
            const Lane amount = fixed + units * math::min(x, huge);
            return upper ? math::select(x > strike, amount, 0.0) : math::select(x > strike, 0.0, amount);
        });
    }

    static void add_kernel(Tally& tally, const Block& block, std::size_t count, double level, double width) {
        tally.add(block, count, [=](Lane x) {
            const Lane offset = (x - level) * (1 / width);
            return math::max(1.0 - offset * offset, 0.0) * (0.75 / width);
        });
    }

    /// `exposure` is about what one path could add that no path did. A payoff that grows without limit could
    /// get several times what the highest path gave, if the tail falls as a power.
    Estimate estimate(const Tally& tally, double other_bias, double exposure, bool unlimited = false) const {
        if (failed_) return {math::not_a_number, math::infinity};
        const double unseen = std::max(exposure, unlimited ? 3 * (largest_ - mean_.mean()) : 0.0) /
                              static_cast<double>(design_.paths);
        const double noise = design_.standard_errors * std::hypot(tally.standard_error(), unseen);
        const double error = std::hypot(noise, tally.bias(final_allowance) + other_bias +
                                                   (sampling_error_ + leapt_) * exposure) +
                             sum_rounding * std::abs(tally.mean());
        return {tally.mean(), std::isnan(error) ? math::infinity : error};
    }

    Estimate option(const Tally& tally, Payoff payoff, double strike) const {
        const double forward = setup_.spec().traded() ? setup_.traded_forward(expiry_) : math::not_a_number;
        const bool upper = above(payoff, strike);
        double exposure = payoff.is_digital() ? 1.0 : spread_ + (payoff.is_asset() ? std::abs(strike) : 0.0);
        if (calls_by_parity_ && !payoff.is_digital()) exposure = std::max(exposure, std::abs(strike));
        Estimate result = estimate(tally, 0.0, exposure, upper && !payoff.is_digital());
        if (upper == payoff.below) result.value = payoff.from_other_side(result.value, forward, strike);
        const double discount = setup_.market().discount(expiry_);
        return {discount * result.value, discount * result.error};
    }

    Setup setup_;
    double expiry_;
    Design design_;
    Breaks breaks_;
    Schedule schedule_;
    bool failed_;
    double spread_ = 0.0, sampling_error_ = 0.0, leapt_ = 0.0, largest_ = -math::infinity;
    /// The strike that parts the two sides, or NaN where there is no parity.
    double pivot_ = math::not_a_number;
    bool calls_by_parity_ = false;
    Tally mean_, mass_;
    std::vector<Block> kept_;
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
