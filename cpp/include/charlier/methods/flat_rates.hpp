// Rate curves for a method that can only use flat rates.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods {

/// Prices each expiry under the flat rates that give the curves' forward and discount factor there. Where the
/// model feels the path of the rates and not only their average, that difference is added to the error.
class FlatRates final : public Engine {
  public:
    FlatRates(EngineFactory factory, const Settings& settings, const Engine& sample)
        : Engine(sample.setup(), per_expiry(sample.traits())), factory_(factory), settings_(settings) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const auto flat = at(run.expiry);
        (*flat)->evaluate(run, price, error);
        const double extra = path_error(**flat, run.expiry, run.payoff);
        for (std::size_t i = 0; i < run.size(); ++i) {
            error[i] += run.payoff.is_asset() ? extra * std::abs(run.strikes[i]) : extra;
        }
    }

    Estimate forward(double expiry) const override {
        const auto flat = at(expiry);
        Estimate result = (*flat)->forward(expiry);
        if (!setup().spec().traded()) result.error += path_error(**flat, expiry, payoffs::call);
        return result;
    }

    std::optional<Totals> totals(double expiry) const override {
        const auto flat = at(expiry);
        std::optional<Totals> result = (*flat)->totals(expiry);
        if (!result) return result;
        const double extra = path_error(**flat, expiry, payoffs::call);
        result->underlying.error += extra, result->mass.error += extra / setup().scale();
        return result;
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        (*at(run.expiry))->terms(run, out, stride);
    }

    /// Another expiry has other flat rates, so theta needs both rhos.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        (*at(run.expiry))->greeks(run, out);
        const Market& market = setup().market();
        for (std::size_t i = 0; out.theta != nullptr && i < run.size(); ++i)
            out.theta[i] -= market.rate.slope(run.expiry) * out.rho[i] +
                            market.dividend.slope(run.expiry) * out.dividend_rho[i];
    }

  private:
    static Traits per_expiry(Traits traits) {
        traits.costly_expiries = true;
        traits.mixes_expiries = false;
        traits.features = 0;  // Only a payoff at the expiry can be blind to the path of the rates.
        return traits;
    }

    std::shared_ptr<const std::unique_ptr<Engine>> at(double expiry) const {
        return engines_.get(expiry, [&] { return factory_(setup().flattened(expiry), settings_); });
    }

    /// The largest gap between the integral of a curve and that of its flat rate, over the option's life.
    static double detour(const Curve& curve, double expiry) {
        double largest = 0.0;
        for (const double time : curve.knots()) {
            if (time < expiry)
                largest = std::max(largest, std::abs(curve.zero_rate(time) - curve.zero_rate(expiry)) * time);
        }
        return largest;
    }

    /// Along the way the forward is off by at most the detour. Moving the spot by that much, and the strike
    /// with it, shows how far that moves the volatility, and so the price. A local volatility may be level at
    /// the money, so a strike on either side is tried too.
    double path_error(const Engine& flat, double expiry, Payoff payoff) const {
        const Market& market = flat.setup().market();
        const double shift =
            detour(setup().market().rate, expiry) + detour(setup().market().dividend, expiry);
        if (setup().spec().flat_rates_exact || shift == 0.0) return 0.0;
        const double forward = setup().spec().loses_mass ? market.spot : flat.forward(expiry).value;
        double price, ignored, felt = setup().scale();
        flat.evaluate({{expiry, payoffs::call}, {&forward, 1}}, &price, &ignored);
        if (setup().spec().traded()) {
            const double step =
                std::exp(std::fmin(math::sqrt_two_pi * std::abs(price / forward) + shift, 1.0));
            const double strikes[] = {forward / step, forward, forward * step};
            double calls[3], deltas[3], digitals[3], errors[3];
            flat.greeks({{expiry, payoffs::call}, strikes}, {.price = calls, .delta = deltas});
            flat.evaluate({{expiry, payoffs::digital_call}, strikes}, digitals, errors);
            felt = 0.0;
            for (int i = 0; i < 3; ++i) {
                const double moved = std::abs(market.spot * deltas[i] - strikes[i] * digitals[i] - calls[i]);
                if (!(moved <= felt)) felt = std::isnan(moved) ? math::infinity : moved;
            }
        }
        const double width = std::max(price, tiny);
        const double per_strike = payoff.is_density()   ? 1.0 / (width * width)
                                  : payoff.is_vanilla() ? 1.0
                                                        : 1.0 / width;
        return safety * shift * felt * per_strike;
    }

    // Far strikes feel the level of the volatility more, in proportion, than the money does.
    static constexpr double safety = 2.0;

    EngineFactory factory_;
    Settings settings_;

    Cache<double, std::unique_ptr<Engine>> engines_;
};

/// Builds an engine that reads flat rates, through `FlatRates` if the market has curves.
inline std::unique_ptr<Engine> with_flat_rates(EngineFactory factory, const Setup& setup,
                                               const Settings& settings) {
    std::unique_ptr<Engine> engine = factory(setup, settings);
    if (setup.market().is_flat()) return engine;
    return std::make_unique<FlatRates>(factory, settings, *engine);
}

}  // namespace charlier::methods
