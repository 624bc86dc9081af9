// The engine behind `MonteCarlo`.
#pragma once

#include <memory>
#include <string>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/monte_carlo/experiment.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

/// `transform` builds the Fourier engine, which a model with no equation is sampled from.
template <EngineFactory transform>
class MonteCarloEngine final : public Engine {
  public:
    MonteCarloEngine(const Setup& setup, const Settings& settings)
        : Engine(setup,
                 {.method = MethodId::monte_carlo, .tolerance = math::infinity, .costly_expiries = true}),
          design_{settings.paths, settings.seed, settings.standard_errors, transform} {
        setup.spec().recipe(MethodId::monte_carlo);
        if (settings.paths < 2 || settings.paths > max_paths) {
            throw InputError("MonteCarlo: paths must lie in [2, " + std::to_string(max_paths) + "], got " +
                             std::to_string(settings.paths));
        }
    }

    void evaluate(const Run& run, double* price, double* error) const override {
        experiment(run.expiry)->evaluate(run, price, error);
    }

    Estimate forward(double expiry) const override {
        return setup().spec().traded() ? Engine::forward(expiry) : experiment(expiry)->mean();
    }

    std::optional<Totals> totals(double expiry) const override {
        const auto paths = experiment(expiry);
        return Totals{paths->mass(), paths->mean()};
    }

    /// Central differences through the same noise.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        double price[max_run], error[max_run];
        const auto base = experiment(run.expiry);
        base->evaluate(run, price, error);
        const Bumps bumps{.relative = relative_bump, .central = true, .level = level_bump * base->spread()};
        greeks_by_bumps(
            setup(), run, price, bumps, out, [&](const Setup& moved, double expiry, double* into) {
                Experiment(moved, expiry, *base).evaluate({{expiry, run.payoff}, run.strikes}, into, error);
            });
    }

  private:
    static constexpr std::uint64_t max_paths = 1'000'000'000;
    // Wide enough that many paths cross a strike, and narrow enough to bias a Greek by less than its noise.
    static constexpr double relative_bump = 0.02, level_bump = 0.1;
    static constexpr std::size_t kept_expiries = 8;

    std::shared_ptr<const Experiment> experiment(double expiry) const {
        return experiments_.get(expiry, [&] { return Experiment(setup(), expiry, design_); });
    }

    Design design_;
    Cache<double, Experiment> experiments_{kept_expiries};
};

template <EngineFactory transform>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return std::make_unique<MonteCarloEngine<transform>>(setup, settings);
}

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
