// Prices under a discount rate or a default intensity that depends on the state.
//
// A method sees only the paths that survive, each weighted by exp(-integral of both rates), and so prices
// whatever is worth nothing after default. With A the price of the underlying at the expiry and B that of 1,
// parity gives the rest: a put is the call less A plus the strike times B. B comes from the same model with
// no default, unless it is the market's.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <vector>

#include "charlier/methods/greeks.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::killing::inline CHARLIER_ISA {

/// A method applied to the paths that survive.
class Survivors {
  public:
    Survivors(const ModelSpec& spec, const Setup& whole, auto build) : spec_(spec) {
        spec_.growth = Growth::other, spec_.loses_mass = true, spec_.discounts = spec_.defaults = false;
        Market market = whole.market();
        if (spec.common.flag("ignores_rate")) market.rate = 0.0;
        engine = build(Setup(spec_, whole.parameters(), market));
    }
    Survivors(const Survivors&) = delete;

    /// The price of 1, or of the underlying, on these paths.
    Estimate total(Shape shape, double expiry) const {
        if (const auto known = engine->totals(expiry)) {
            const Estimate mean = shape == Shape::digital ? known->mass : known->underlying;
            const double discount = engine->setup().market().discount(expiry);
            return {discount * mean.value, discount * mean.error};
        }
        Estimate sum{};
        for (const bool below : {false, true}) {
            Estimate side;
            engine->evaluate(at_the_spot({expiry, {shape, below}}), &side.value, &side.error);
            sum.value += side.value, sum.error += side.error;
        }
        return sum;
    }

    /// Its Greeks, as far as `wanted` has planes for them.
    void total_greeks(Shape shape, double expiry, const GreekOutputs& wanted, double* sums) const {
        const std::size_t planes = market_greeks + spec_.parameters.size();
        std::fill_n(sums, planes, 0.0);
        for (const bool below : {false, true}) {
            double values[max_greeks] = {};
            GreekOutputs side = GreekOutputs::all(values, 1);
            if (wanted.delta == nullptr)
                side = {.price = side.price, .parameters = side.parameters, .stride = 1};
            engine->greeks(at_the_spot({expiry, {shape, below}}), side);
            for (std::size_t plane = 0; plane < planes; ++plane) sums[plane] += values[plane];
        }
    }

  private:
    Run at_the_spot(const Claim& claim) const { return {claim, {&engine->setup().market().spot, 1}}; }

    ModelSpec spec_;

  public:
    std::unique_ptr<Engine> engine;
};

template <class Lazy = void>
class KillingEngine final : public Engine {
  public:
    /// `riskless` is null unless the model has both rates.
    KillingEngine(const Setup& setup, std::unique_ptr<Survivors> survivors,
                  std::unique_ptr<Survivors> riskless)
        : Engine(setup, per_expiry(survivors->engine->traits())),
          survivors_(std::move(survivors)),
          riskless_(std::move(riskless)) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        if (run.payoff.is_density()) return densities(run, price, error);
        survivors_->engine->evaluate(surviving(run), price, error);
        if (!pays_on_default(run.payoff)) return;
        const Estimate bond = discount(run.expiry),
                       asset = run.payoff.is_vanilla() ? prepaid(run.expiry) : Estimate{};
        for (std::size_t i = 0; i < run.size(); ++i) {
            const double cash = run.payoff.cash(run.strikes[i]);
            price[i] = by_parity(run.payoff, price[i], cash * bond.value, asset.value);
            error[i] += cash * (bond.error + price_rounding * bond.value) + asset.error;
        }
    }

    /// What parity adds belongs to the first term.
    void terms(const Run& run, double* out, std::size_t stride) const override {
        survivors_->engine->terms(surviving(run), out, stride);
        if (!run.payoff.is_density() && !pays_on_default(run.payoff)) return;
        const double bond = discount(run.expiry).value, asset = prepaid(run.expiry).value;
        for (int k = 0; k < traits().terms; ++k, out += stride) {
            for (std::size_t i = 0; i < run.size(); ++i) {
                out[i] = run.payoff.is_density() ? out[i] * market_discount(run.expiry) / bond
                         : k == 0
                             ? by_parity(run.payoff, out[i], run.payoff.cash(run.strikes[i]) * bond, asset)
                             : by_parity(run.payoff, out[i], 0.0, 0.0);
            }
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        if (run.payoff.is_density())
            throw InputError("a density has no Greeks under a discount_rate or a default_intensity");
        survivors_->engine->greeks(surviving(run), out);
        if (pays_on_default(run.payoff)) greeks_by_parity(run, out);
        if (out.rho == nullptr || !setup().spec().common.flag("ignores_rate")) return;
        std::fill_n(out.rho, run.size(), 0.0);
        if (out.errors != nullptr) out.errors[greek::rho] = 0.0;
    }

    Estimate discount(double expiry) const override {
        if (!setup().spec().discounts) return Engine::discount(expiry);
        return (riskless_ ? riskless_ : survivors_)->total(Shape::digital, expiry);
    }

    /// Under the measure whose numeraire is the bond.
    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        const Estimate bond = discount(expiry), asset = prepaid(expiry);
        const double mean = asset.value / bond.value;
        return {mean, (asset.error + std::abs(mean) * bond.error) / std::abs(bond.value)};
    }

  private:
    static Traits per_expiry(Traits traits) {
        traits.costly_expiries = true;
        traits.mixes_expiries = false;
        return traits;
    }

    bool pays_on_default(Payoff payoff) const {
        return setup().spec().defaults && payoff.below && !payoff.is_asset();
    }

    Run surviving(Run run) const {
        if (pays_on_default(run.payoff)) run.payoff.below = false;
        return run;
    }

    /// A put or a digital put from its call, and from what its `cash` and the underlying are worth.
    static double by_parity(Payoff payoff, double call, double cash, double asset) {
        return payoff.is_vanilla() ? call + (cash - asset) : cash - call;
    }

    double market_discount(double expiry) const {
        return survivors_->engine->setup().market().discount(expiry);
    }

    Estimate prepaid(double expiry) const {
        if (!setup().spec().traded()) return survivors_->total(Shape::asset, expiry);
        return {setup().market().discount(expiry) * setup().traded_forward(expiry), 0.0};
    }

    /// Under the bond's measure too. The mass that has defaulted is not in it.
    void densities(const Run& run, double* density, double* error) const {
        survivors_->engine->evaluate(run, density, error);
        const Estimate bond = discount(run.expiry);
        const double factor = market_discount(run.expiry) / bond.value;
        for (std::size_t i = 0; i < run.size(); ++i) {
            density[i] *= factor;
            error[i] = std::abs(factor) * error[i] + std::abs(density[i] / bond.value) * bond.error;
        }
    }

    /// The Greeks of what the market alone prices: 1, or a traded underlying.
    void market_greeks_of(Shape shape, double expiry, double* values) const {
        const Run one{{expiry, payoffs::call}, {&expiry, 1}};
        greeks_by_jets(
            setup(), one, GreekOutputs::all(values, 1), [&](const Inputs<Jet>& in, Jet* price, Jet*) {
                *price =
                    in.discount() * (shape == Shape::digital ? Jet(1.0) : in.forward(setup().spec().growth));
            });
    }

    void greeks_by_parity(const Run& run, const GreekOutputs& out) const {
        double bond[max_greeks], asset[max_greeks] = {};
        riskless_ ? riskless_->total_greeks(Shape::digital, run.expiry, out, bond)
                  : market_greeks_of(Shape::digital, run.expiry, bond);
        if (run.payoff.is_vanilla()) {
            setup().spec().traded() ? market_greeks_of(Shape::asset, run.expiry, asset)
                                    : survivors_->total_greeks(Shape::asset, run.expiry, out, asset);
        }
        for (std::size_t plane = 0; plane < market_greeks + setup().parameters().size(); ++plane) {
            double* const values = out.plane(plane);
            for (std::size_t i = 0; values != nullptr && i < run.size(); ++i)
                values[i] = by_parity(run.payoff, values[i], run.payoff.cash(run.strikes[i]) * bond[plane],
                                      asset[plane]);
        }
    }

    std::unique_ptr<Survivors> survivors_, riskless_;
};

/// `build(setup)` gives the method's engine for the paths that survive.
template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, auto build) {
    const ModelSpec& spec = setup.spec();
    return std::make_unique<KillingEngine<Lazy>>(
        setup, std::make_unique<Survivors>(spec, setup, build),
        spec.riskless == nullptr ? nullptr : std::make_unique<Survivors>(*spec.riskless, setup, build));
}

/// The factory of a method for a killed model, from that for its surviving paths.
template <EngineFactory surviving>
std::unique_ptr<Engine> factory(const Setup& setup, const Settings& settings) {
    return make(setup, [&](const Setup& own) { return surviving(own, settings); });
}

}  // namespace charlier::methods::killing::inline CHARLIER_ISA
