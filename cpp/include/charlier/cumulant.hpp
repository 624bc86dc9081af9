// Jacquier and Lorig's implied-volatility series (2015, eq. 13), and the prices that follow from it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>

#include "charlier/black.hpp"
#include "charlier/engine.hpp"
#include "charlier/expiry_cache.hpp"
#include "charlier/smile/cumulants.hpp"
#include "charlier/smile/slice.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {

class CumulantEngine final : public Engine {
  public:
    CumulantEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::cumulant,
                         .terms = settings.order + (settings.smooth ? 2 : 1),
                         .costly_expiries = true}),
          recipe_(setup.spec().recipe(MethodId::cumulant, settings.order)),
          settings_(checked(settings)),
          size_(smile::lookahead(static_cast<std::size_t>(settings.cumulants)) + 1),
          integrated_(recipe_.find("rates") != nullptr) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const Slice slice(*this, run.expiry, derivatives(run.kind));
        const double forward = setup().traded_forward(run.expiry), discount = discount_for(run);
        for_lanes(run, price, error, [&](Lane strike, Lane& value, Lane& off) {
            const Option<Lane> option(slice.shape(), run.kind, math::broadcast(forward), strike);
            value = discount * option.value();
            off = discount * error_of(option, slice.doubt);
        });
    }

    bool implied_vols(const Run& run, double* vol, double* error) const override {
        const Slice slice(*this, run.expiry, 0);
        const double per_forward = 1 / setup().traded_forward(run.expiry),
                     per_root = 1 / std::sqrt(run.expiry);
        for_lanes(run, vol, error, [&](Lane strike, Lane& value, Lane& off) {
            const Lane k = math::log(strike * per_forward), total = slice.shape().at(k, 0).value;
            const Lane z = k / total, square = z * z;
            const Lane per_vega = math::sqrt_two_pi * math::exp(0.5 * square + 0.125 * total * total);
            const Lane linear =
                slice.doubt.floor(0) * per_vega + slice.doubt.local(k) + series::rounding * total;
            value = total * per_root;
            // Once the error in price is as large as the price, it says nothing about the vol.
            off = math::select(linear * (1.0 + square) < 0.5 * total, 2 * per_root * linear, math::infinity);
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
            const smile::Shape<double> shape = last ? slice.shape() : slice.series.through(n);
            series::map_lanes(run.strikes, out, [&](Lane strike) {
                return discount * Option<Lane>(shape, run.kind, forward, strike).value();
            });
            for (std::size_t i = 0; i < run.size(); ++i) {
                const double sum = std::isnan(out[i]) && !last ? reached[i] : out[i];
                out[i] = sum - reached[i];
                reached[i] = sum;
            }
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        const auto smoothing = settings_.smooth ? Slice(*this, run.expiry, 0).smoothing : nullptr;
        greeks_by_jets(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price) {
            smile::Expansion<Jet> moved(smile::cumulants_of(recipe_, in, size_), in.expiry, settings_);
            if (smoothing) {
                moved.shape.svi = smoothing->svi(moved);
                moved.shape.smoothed = true;
            }
            const Jet forward = in.forward(setup().spec().growth);
            const Jet discount = run.kind == Kind::density ? Jet(1.0) : in.discount();
            for (const double strike : run.strikes) {
                *price++ = discount * Option<Jet>(moved.shape, run.kind, forward, strike).value();
            }
        });
    }

  private:
    static const Settings& checked(const Settings& settings) {
        if (settings.cumulants < 2 || settings.cumulants > static_cast<int>(smile::max_cumulants)) {
            throw InputError("cumulant: cumulants must lie in [2, " + std::to_string(smile::max_cumulants) +
                             "], got " + std::to_string(settings.cumulants));
        }
        if (!(settings.base_vol >= 0 && std::isfinite(settings.base_vol))) {
            throw InputError("cumulant: base_vol must be positive, or 0 to have it chosen; got " +
                             to_text(settings.base_vol));
        }
        return settings;
    }

    /// How many derivatives in the strike lead from a call to this kind.
    static int derivatives(Kind kind) { return is_vanilla(kind) ? 0 : kind == Kind::density ? 2 : 1; }

    double discount_for(const Run& run) const {
        return run.kind == Kind::density ? 1.0 : setup().market().discount(run.expiry);
    }

    /// The work for one expiry. What takes a millisecond or more is kept; the rest allocates nothing.
    struct Slice {
        smile::Polynomial<double> cumulants;
        smile::Expansion<double> series;
        smile::Doubt doubt;
        std::shared_ptr<const smile::Smoothing> smoothing;
        std::optional<smile::Shape<double>> smoothed;

        Slice(const CumulantEngine& engine, double expiry, int derivatives)
            : cumulants(engine.cumulants_at(expiry)),
              series(cumulants, expiry, engine.settings_),
              doubt(series, cumulants, derivatives) {
            if (!engine.settings_.smooth) return;
            smoothing = engine.smoothings_.get(expiry, [&] { return smile::Smoothing(series); });
            smoothed = smile::Shape<double>{0.0, {}, true, smoothing->svi()};
            doubt.add_smoothing(series.shape, *smoothed, smoothing->reach());
        }

        const smile::Shape<double>& shape() const { return smoothed ? *smoothed : series.shape; }
    };

    smile::Polynomial<double> cumulants_at(double expiry) const {
        const auto solve = [&] { return smile::cumulants_of(recipe_, setup().inputs(expiry), size_); };
        return integrated_ ? *integrals_.get(expiry, solve) : solve();
    }

    /// An undiscounted option on a smile. V is `Lane` or `Jet`.
    template <class V>
    struct Option {
        Kind kind;
        V forward, strike, log_moneyness, total_vol;
        V outside;  ///< the value of this kind on the out-of-the-money side

        template <class C>
        CHARLIER_INLINE Option(const smile::Shape<C>& shape, Kind payoff, V mean, V level)
            : kind(payoff), forward(mean), strike(level), log_moneyness(math::log(level / mean)) {
            const smile::Local<V> vol = shape.at(log_moneyness, derivatives(kind));
            total_vol = vol.value;
            if constexpr (std::is_same_v<V, Lane>) {
                if (is_vanilla(kind)) {
                    outside = math::min(forward, strike) *
                              black::normalised_price(math::abs(log_moneyness), total_vol);
                    return;
                }
            }
            const V z = log_moneyness / total_vol, d2 = -z - 0.5 * total_vol, bell = math::normal_pdf(d2);
            if (kind == Kind::density) {
                const V shear = 1.0 - z * vol.slope, tilt = 0.5 * total_vol * vol.slope;
                outside =
                    bell * (shear * shear - tilt * tilt + total_vol * vol.curvature) / total_vol / strike;
                return;
            }
            const V side = math::select(log_moneyness < 0.0, series::as<V>(-1.0), series::as<V>(1.0));
            const V skew = side * bell * vol.slope;
            if (is_digital(kind)) {
                outside = math::normal_cdf(side * d2) - skew;
                return;
            }
            const V asset = forward * math::normal_cdf(side * (d2 + total_vol));
            outside = is_asset(kind) ? asset - strike * skew
                                     : side * (asset - strike * math::normal_cdf(side * d2));
        }

        CHARLIER_INLINE V value() const {
            if (kind == Kind::density) return outside;
            const V inside = is_vanilla(kind) ? outside + (is_put(kind) ? strike - forward : forward - strike)
                             : is_digital(kind) ? 1.0 - outside
                                                : forward - outside;
            const auto below = log_moneyness < 0.0;
            return is_put(kind) ? math::select(below, outside, inside) : math::select(below, inside, outside);
        }
    };

    CHARLIER_INLINE static Lane error_of(const Option<Lane>& option, const smile::Doubt& doubt) {
        const Kind kind = option.kind;
        const Lane size = math::abs(option.outside), per_vol = 1.0 / option.total_vol,
                   z = option.log_moneyness * per_vol;
        // A price changes by about 1 + z^2 times the share that its vol does.
        const Lane share = math::min(doubt.local(option.log_moneyness) * per_vol * (1.0 + z * z), 1.0);
        Lane unit = math::sqrt(option.forward * option.strike),
             most = math::min(option.forward, option.strike);
        if (kind == Kind::density) {
            unit = unit / option.strike / option.strike;
            most = math::broadcast(math::infinity);
        } else if (!is_vanilla(kind)) {
            unit = is_digital(kind) ? unit / option.strike : unit;
            most = (is_digital(kind) ? most / option.strike : most) + size;
        }
        const Lane error = math::min(unit * doubt.floor(derivatives(kind)) + share * size, most);
        return math::select(error >= 0.0, error + rounding * math::abs(option.value()), math::infinity) +
               (kind == Kind::density ? Lane{} : rounding * most);
    }

    // The logarithm of a rounded strike / forward is off by this much at most.
    static constexpr double rounding = 4 * series::rounding;

    template <class Function>
    CHARLIER_INLINE static void for_lanes(const Run& run, double* first, double* second, Function function) {
        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const std::size_t count = std::min(lane_width, run.size() - i);
            Lane one, other;
            function(math::load_partial(&run.strikes[i], count, run.strikes[i]), one, other);
            math::store_partial(first + i, one, count);
            math::store_partial(second + i, other, count);
        }
    }

    const Recipe& recipe_;
    Settings settings_;
    std::size_t size_;
    bool integrated_;
    ExpiryCache<smile::Polynomial<double>> integrals_;
    ExpiryCache<smile::Smoothing> smoothings_;
};

inline std::unique_ptr<Engine> make_cumulant(const Setup& setup, const Settings& settings) {
    return std::make_unique<CumulantEngine>(setup, settings);
}

/// Jacquier and Lorig's vol of order (Order, Cumulants). A base vol of 0 is chosen for each expiry, and
/// `smooth` fits arbitrage-free SVI to the series.
template <int Order = 3, int Cumulants = 8>
struct Cumulant {
    static constexpr MethodId id = MethodId::cumulant;

    double base_vol = 0.0;
    bool smooth = false;

    std::unique_ptr<Engine> build(const Setup& setup) const {
        return make_cumulant(
            setup, {.order = Order, .cumulants = Cumulants, .base_vol = base_vol, .smooth = smooth});
    }
};

}  // namespace CHARLIER_ISA
}  // namespace charlier
