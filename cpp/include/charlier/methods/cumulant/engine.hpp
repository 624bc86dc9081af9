// Jacquier and Lorig's implied-volatility series (2015, eq. 13), and the prices that follow from it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/cumulant/cumulants.hpp"
#include "charlier/methods/cumulant/option.hpp"
#include "charlier/methods/cumulant/slice.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

template <class Lazy = void>
class CumulantEngine final : public Engine {
  public:
    CumulantEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::cumulant,
                         .terms = settings.order + (settings.smooth ? 2 : 1),
                         .costly_expiries = settings.smooth || integrates(setup)}),
          recipe_(setup.spec().recipe(MethodId::cumulant, settings.order)),
          settings_(checked(settings)),
          size_(lookahead(static_cast<std::size_t>(settings.cumulants)) + 1),
          integrated_(integrates(setup)) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const Slice slice(*this, run.expiry, run.payoff.strike_derivatives());
        const double forward = setup().traded_forward(run.expiry), discount = discount_for(run);
        const Lane mean = math::broadcast(forward);
        in_blocks(run, slice.shape(), [&](const Block& block) {
            Lane outside[block_lanes];
            for (std::size_t i = 0; i < block.lanes; ++i)
                outside[i] = block.option(i, run.payoff, mean).outside();
            for (std::size_t i = 0; i < block.lanes; ++i) {
                const Option<Lane> option = block.option(i, run.payoff, mean);
                block.store(price, i, discount * option.value(outside[i]));
                block.store(error, i, discount * error_of(option, outside[i], slice.estimate));
            }
        });
    }

    bool implied_vols(const Run& run, VolKind kind, double* vol, double* error, double*) const override {
        if (kind != VolKind::black) return false;
        const Slice slice(*this, run.expiry, 0);
        const double per_root = 1 / std::sqrt(run.expiry);
        in_blocks({{run.expiry, payoffs::call}, run.strikes}, slice.shape(), [&](const Block& block) {
            for (std::size_t i = 0; i < block.lanes; ++i) {
                const Lane k = block.log_moneyness[i], total = block.vol[i].value, z = k / total,
                           square = z * z;
                const Lane per_vega = math::sqrt_two_pi * math::exp(0.5 * square + 0.125 * total * total);
                const Lane linear =
                    slice.estimate.floor(0) * per_vega + slice.estimate.local(k) + rounding * total;
                // Once the error in price is as large as the price, it says nothing about the vol.
                const Mask known = linear * (1.0 + square) < 0.5 * total;
                block.store(vol, i, total * per_root);
                block.store(error, i, math::select(known, 2 * per_root * linear, math::infinity));
            }
        });
        return true;
    }

    /// Term n is what the n-th term of the vol adds to the price; smoothing adds a last one. A partial sum
    /// with no positive vol has no price, so its term is 0 and the next carries its part.
    void terms(const Run& run, double* out, std::size_t stride) const override {
        const Slice slice(*this, run.expiry, 0);
        const Lane forward = math::broadcast(setup().traded_forward(run.expiry));
        const double discount = discount_for(run);
        const auto count = static_cast<std::size_t>(traits().terms);
        double reached[max_run] = {};
        for (std::size_t n = 0; n < count; ++n, out += stride) {
            const bool last = n + 1 == count;
            const Shape<double> shape = last ? slice.shape() : slice.series.through(n);
            in_blocks(run, shape, [&](const Block& block) {
                for (std::size_t i = 0; i < block.lanes; ++i) {
                    const Option<Lane> option = block.option(i, run.payoff, forward);
                    block.store(out, i, discount * option.value(option.outside()));
                }
            });
            for (std::size_t i = 0; i < run.size(); ++i) {
                const double sum = std::isnan(out[i]) && !last ? reached[i] : out[i];
                out[i] = sum - reached[i];
                reached[i] = sum;
            }
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        const Slice slice(*this, run.expiry, 0);
        const auto& smoothing = slice.smoothing;
        greeks_on_the_forward(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet*) {
            // An integration that gave up would do so again, slowly, along every direction.
            if (std::isnan(slice.cumulants[2])) {
                std::fill_n(price, run.size(),
                            Jet(math::not_a_number, math::not_a_number, math::not_a_number));
                return;
            }
            Expansion<Jet> moved(cumulants_of(setup(), recipe_, in, size_), in.expiry, settings_);
            if (smoothing) {
                moved.shape.svi = smoothing->svi(moved);
                moved.shape.smoothed = true;
            }
            const Jet forward = in.forward(setup().spec().growth);
            const Jet discount = run.payoff.discounting(in.discount());
            for (const double strike : run.strikes) {
                const Jet k = log(strike / forward);
                const Option<Jet> option{run.payoff, forward, strike, k,
                                         moved.shape.at(k, run.payoff.strike_derivatives())};
                *price++ = discount * option.value(option.outside());
            }
        });
    }

  private:
    /// Whether the cumulants come from stepping Riccati equations, for want of a closed form.
    static bool integrates(const Setup& setup) {
        const Recipe& recipe = setup.spec().recipe(MethodId::cumulant);
        return recipe.find("rates") != nullptr || recipe.find("orders") != nullptr;
    }

    static const Settings& checked(const Settings& settings) {
        if (settings.cumulants < 2 || settings.cumulants > static_cast<int>(max_cumulants)) {
            throw InputError("cumulant: cumulants must lie in [2, " + std::to_string(max_cumulants) +
                             "], got " + std::to_string(settings.cumulants));
        }
        if (!(settings.base_vol >= 0 && std::isfinite(settings.base_vol))) {
            throw InputError("cumulant: base_vol must be positive, or 0 to have it chosen; got " +
                             to_text(settings.base_vol));
        }
        return settings;
    }

    double discount_for(const Run& run) const {
        return run.payoff.discounting(setup().market().discount(run.expiry));
    }

    /// The work for one expiry. What takes a millisecond or more is kept; the rest allocates nothing.
    struct Slice {
        Polynomial<double> cumulants;
        Expansion<double> series;
        ErrorEstimate estimate;
        std::shared_ptr<const Smoothing> smoothing;
        std::optional<Shape<double>> smoothed;

        Slice(const CumulantEngine& engine, double expiry, int derivatives)
            : cumulants(engine.cumulants_at(expiry)),
              series(cumulants, expiry, engine.settings_),
              estimate(series, cumulants, derivatives) {
            if (!engine.settings_.smooth) return;
            smoothing = engine.smoothings_.get(expiry, [&] { return Smoothing(series); });
            smoothed = Shape<double>{0.0, {}, true, smoothing->svi()};
            estimate.add_smoothing(series.shape, *smoothed, smoothing->reach());
        }

        const Shape<double>& shape() const { return smoothed ? *smoothed : series.shape; }
    };

    Polynomial<double> cumulants_at(double expiry) const {
        const auto solve = [&] { return cumulants_of(setup(), recipe_, setup().inputs(expiry), size_); };
        return integrated_ ? *integrals_.get(expiry, solve) : solve();
    }

    // The logarithm of a rounded strike / forward is off by this much at most.
    static constexpr double rounding = 4 * price_rounding;

    CHARLIER_INLINE static Lane error_of(const Option<Lane>& option, Lane outside,
                                         const ErrorEstimate& estimate) {
        const Payoff payoff = option.payoff;
        const Lane size = math::abs(outside), per_vol = 1.0 / option.vol.value,
                   z = option.log_moneyness * per_vol;
        // A price changes by about 1 + z^2 times the share that its vol does.
        const Lane share = math::min(estimate.local(option.log_moneyness) * per_vol * (1.0 + z * z), 1.0);
        Lane unit = math::sqrt(option.forward * option.strike),
             most = math::min(option.forward, option.strike);
        if (payoff.is_density()) {
            unit = unit / option.strike / option.strike;
            most = math::broadcast(math::infinity);
        } else if (!payoff.is_vanilla()) {
            unit = payoff.is_digital() ? unit / option.strike : unit;
            most = (payoff.is_digital() ? most / option.strike : most) + size;
        }
        const Lane error =
            math::min(unit * estimate.floor(payoff.strike_derivatives()) + share * size, most) +
            rounding * (math::abs(option.value(outside)) + (payoff.is_density() ? Lane{} : most));
        return math::select(error >= 0.0, error, math::infinity);
    }

    // One option is a long chain of dependent steps. Short passes let the processor overlap several.
    static constexpr std::size_t block_lanes = 16;

    struct Block {
        std::size_t start, size, lanes;
        Lane strike[block_lanes], log_moneyness[block_lanes];
        Local<Lane> vol[block_lanes];

        CHARLIER_INLINE Option<Lane> option(std::size_t i, Payoff payoff, Lane forward) const {
            return {payoff, forward, strike[i], log_moneyness[i], vol[i]};
        }

        CHARLIER_INLINE void store(double* out, std::size_t i, Lane value) const {
            math::store_partial(out + start + i * lane_width, value,
                                std::min(lane_width, size - i * lane_width));
        }
    };

    template <class Visit>
    void in_blocks(const Run& run, const Shape<double>& shape, Visit visit) const {
        const double forward = setup().traded_forward(run.expiry);
        Block block;
        for (block.start = 0; block.start < run.size(); block.start += block.size) {
            block.size = std::min(block_lanes * lane_width, run.size() - block.start);
            block.lanes = (block.size + lane_width - 1) / lane_width;
            for (std::size_t i = 0; i < block.lanes; ++i) {
                const std::size_t done = i * lane_width;
                block.strike[i] =
                    math::load_partial(&run.strikes[block.start + done], block.size - done, forward);
                block.log_moneyness[i] = math::log(block.strike[i] / forward);
            }
            for (std::size_t i = 0; i < block.lanes; ++i)
                block.vol[i] = shape.at(block.log_moneyness[i], run.payoff.strike_derivatives());
            visit(block);
        }
    }

    const Recipe& recipe_;
    Settings settings_;
    std::size_t size_;
    bool integrated_;
    Cache<double, Polynomial<double>> integrals_;
    Cache<double, Smoothing> smoothings_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return std::make_unique<CumulantEngine<Lazy>>(setup, settings);
}

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
