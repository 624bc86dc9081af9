// Closed-form prices: Black-Scholes, Bachelier, Merton, CEV, quadratic volatility and the square-root
// process.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <type_traits>

#include "charlier/black/price.hpp"
#include "charlier/methods/exact/laws.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::exact::inline CHARLIER_ISA {

/// Mirrors charlier_codegen.methods.exact.Family, which lists each one's coefficients.
enum class Family { merton, cev, quadratic, square_root, normal };

/// The undiscounted price of one of the six payoffs, with every source of error in `error`.
template <class Law, class K>
TailOf<K> expected(const Law& law, Payoff payoff, const K& strike) {
    const bool upper = !payoff.below;
    if (payoff.is_vanilla()) {
        // An error in the strike moves the two parts alike, and cancels.
        const double side = payoff.side();
        return side * law.share(strike, upper) + (-side * strike) * law.probability(strike, upper);
    }
    TailOf<K> tail = payoff.is_digital() ? law.probability(strike, upper) : law.share(strike, upper);
    tail.error += 3.0 * epsilon * tail.steepness;
    return tail;
}

/// A Black-Scholes call or put, in the form whose two tails do not cancel.
inline TailOf<Lane> lognormal(double forward, double deviation, Payoff payoff, Lane strike) {
    constexpr double max_z = max_standardised_strike;
    const Lane outside = black::black_otm_price(forward, strike, deviation);
    const Lane excess = payoff.below ? strike - forward : forward - strike;
    const Lane value = outside + math::max(excess, 0.0);
    // Rounding in the forward acts through the delta, and rounding in z through the exponent z^2 / 2.
    const Lane steepness =
        math::select(excess > 0.0, forward, math::min(forward, outside * (max_z / deviation + 1.0)));
    const Lane exponent = math::min(max_z * max_z * outside, 2.0 * strike);
    return {value, epsilon * (2.0 * steepness + 4.0 * value + exponent), steepness};
}

template <class Lazy = void>
class ExactEngine final : public Engine {
  public:
    explicit ExactEngine(const Setup& setup)
        : Engine(setup, {.method = MethodId::exact, .tolerance = Settings{}.tolerance}),
          coefficients_(setup.spec().recipe(MethodId::exact).formula("coefficients")),
          family_(static_cast<Family>(setup.spec().recipe(MethodId::exact).table("family")[0])) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        if (run.payoff.is_density()) return densities(run, price, error);
        const Inputs<double> in = setup().inputs(run.expiry);
        const double discount = in.discount();
        with_law(in, [&]<class Law>(const Law& law) {
            using K = std::conditional_t<Law::lanes, Lane, double>;
            for (std::size_t i = 0; i < run.size(); i += Law::lanes ? lane_width : 1) {
                const std::size_t left = Law::lanes ? run.size() - i : 1;
                K strike;
                if constexpr (Law::lanes) {
                    strike = math::load_partial(&run.strikes[i], left, run.strikes[i]);
                } else {
                    strike = run.strikes[i];
                }
                const auto tail = discount * priced(law, run.payoff, strike);
                math::store_partial(price + i, math::broadcast(tail.value), left);
                math::store_partial(error + i, math::broadcast(tail.error), left);
            }
        });
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        double mean = 0.0;
        with_law(setup().inputs(expiry), [&](const auto& law) { mean = law.forward; });
        return {mean, 4.0 * epsilon * mean};
    }

    /// A price with no time value has no vol of its own, but with no volatility that is the answer.
    bool implied_vols(const Run& run, VolKind, double* vol, double* error, double*) const override {
        double c[4] = {};
        coefficients_(setup().inputs(run.expiry).data(), +c);
        if (family_ == Family::square_root || c[0] != 0.0 || (family_ == Family::merton && c[1] != 0.0))
            return false;
        std::fill_n(vol, run.size(), 0.0);
        std::fill_n(error, run.size(), 0.0);
        return true;
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        greeks_on_the_forward(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet*) {
            const Jet discount = in.discount();
            with_law(in, [&](const auto& law) {
                for (const double strike : run.strikes)
                    *price++ = discount * expected(law, run.payoff, Jet(strike)).value;
            });
        });
    }

  private:
    template <class Law, class K>
    static TailOf<K> priced(const Law& law, Payoff payoff, K strike) {
        if constexpr (std::is_same_v<Law, MertonLaw<double>>) {
            if (law.jumps == 0.0 && payoff.is_vanilla())
                return lognormal(law.forward, std::sqrt(law.variance), payoff, strike);
        }
        if constexpr (std::is_same_v<Law, NormalLaw<double>>) {
            if (payoff.is_vanilla()) {
                const Lane outside = black::bachelier_otm_price(law.forward, strike, law.deviation);
                const Lane value = outside + math::max(payoff.side() * (law.forward - strike), 0.0);
                // Rounding in z acts through the exponent z^2 / 2.
                constexpr double max_square = max_standardised_strike * max_standardised_strike;
                return {
                    value,
                    epsilon * (4.0 * value + math::min(max_square * outside, math::broadcast(law.deviation))),
                    Lane{}};
            }
        }
        return expected(law, payoff, strike);
    }

    /// The derivative in the strike of the smaller tail.
    void densities(const Run& run, double* density, double* error) const {
        with_law(setup().template inputs<Jet>(run.expiry), [&](const auto& law) {
            for (std::size_t i = 0; i < run.size(); ++i) {
                const Jet level(run.strikes[i], 1.0);
                auto tail = expected(law, payoffs::digital_put, level);
                if (tail.value > 0.5) tail = expected(law, payoffs::digital_call, level);
                density[i] = std::abs(tail.value.first);
                error[i] = tail.value > 0.0 ? density_loss * density[i] * (tail.error / tail.value.value)
                                            : tail.error;
            }
        });
    }

    // How many more of its digits a tail may lose when it is differentiated.
    static constexpr double density_loss = 16.0;

    template <class T, class Use>
    void with_law(const Inputs<T>& in, Use use) const {
        T c[4];
        coefficients_(in.data(), +c);
        // With no volatility the formulas divide zero by zero. One far below rounding gives their limits.
        constexpr double least_volatility = 1e-25;
        const T sigma = c[0] == 0.0 ? c[0] + least_volatility : math::abs(c[0]),
                forward = in.forward(setup().spec().growth);
        switch (family_) {
            case Family::merton:
                return use(
                    MertonLaw<T>{forward, sigma * sigma * in.expiry, c[1] * in.expiry, c[2], c[3] * c[3]});
            case Family::cev: {
                const T power = 1.0 - c[1];
                const T local = sigma * math::exp(-power * math::log(in.spot()));
                return use(CevLaw<T>{forward, local * math::sqrt(clock(in, 2.0 * power)), power});
            }
            case Family::quadratic:
                return use(QuadraticLaw<T>{forward, sigma * math::sqrt(in.expiry), c[1], c[2]});
            case Family::normal:
                return use(NormalLaw<T>{forward, sigma * math::sqrt(in.expiry)});
            case Family::square_root:
                return use(SquareRootLaw<T>(in.spot(), in.expiry, c[0], c[1], c[2]));
        }
    }

    /// The time on which a CEV price, less its growth G(t), runs: the integral of exp(-speed G(t)) up to the
    /// expiry. G is linear between the curves' knots, so this is exact for curves too.
    template <class T>
    T clock(const Inputs<T>& in, const T& speed) const {
        if (setup().spec().growth != Growth::carry) return in.expiry;
        const Market& market = setup().market();
        const double expiry = value_of(in.expiry);
        // For a rho the whole curve moves. For theta only the zero rate does, and the curve stays.
        T shift = 0.0;
        if constexpr (std::is_same_v<T, Jet>)
            shift.first = in.expiry.first == 0.0 ? in.rate().first - in.dividend().first : 0.0;
        const auto after = [](const Curve& curve, double time) {
            const auto next = std::upper_bound(curve.knots().begin(), curve.knots().end(), time);
            return next == curve.knots().end() ? math::infinity : *next;
        };
        T sum = 0.0, growth = 0.0;
        for (double start = 0.0;;) {
            const double knot = std::min(after(market.rate, start), after(market.dividend, start));
            const T length = (knot > expiry ? in.expiry : T(knot)) - start;
            const T rise =
                (market.rate.forward_rate(start) - market.dividend.forward_rate(start) + shift) * length;
            sum += math::exp(-speed * growth) * length * scalar::exprel(-speed * rise);
            if (knot > expiry) return sum;
            growth += rise;
            start = knot;
        }
    }

    const Formula& coefficients_;
    Family family_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings&) {
    return std::make_unique<ExactEngine<Lazy>>(setup);
}

}  // namespace charlier::methods::exact::inline CHARLIER_ISA
