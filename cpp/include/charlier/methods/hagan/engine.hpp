// The SABR formula of Hagan, Kumar, Lesniewski and Woodward (2002). charlier_codegen.methods.hagan describes
// the recipe.
//
// Its error is an estimate of its distance from the model, and is judged as a series' is.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>

#include "charlier/black/price.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/jet_math.hpp"
#include "charlier/numerics/lanes.hpp"

namespace charlier::methods::hagan::inline CHARLIER_ISA {

template <class Lazy = void>
class HaganEngine final : public Engine {
  public:
    HaganEngine(const Setup& setup, const Settings&)
        : Engine(setup, {.method = MethodId::hagan, .terms = 1}),
          recipe_(setup.spec().recipe(MethodId::hagan)),
          vol_(recipe_.formula("vol")),
          slope_(recipe_.formula("slope")),
          floor_(floor_of(setup.inputs(0.0))),
          normal_(std::isinf(floor_)) {
        if (vol_.registers() > max_registers)
            throw Refusal("hagan: the model's parameters are too long as formulas");
        recipe_.formula("power")(setup.inputs(0.0).data(), &power_);
    }

    void evaluate(const Run& run, double* price, double* error) const override {
        const Inputs<double> in = setup().inputs(run.expiry);
        const double forward = in.forward(setup().spec().growth), root = std::sqrt(run.expiry),
                     discount = run.payoff.discounting(in.discount()), carried = carry_error(run.expiry);
        for_each_vector(run.size(), [&](std::size_t i, auto load) {
            const Lane strike = load(run.strikes.data());
            const auto [vol, off] = vols(in, forward, strike, carried);
            const Lane total = vol * root, inside = math::max(run.payoff.side() * (forward - strike), 0.0);
            const auto outside = [&](Lane deviation) {
                return normal_ ? black::bachelier_otm_price(forward, strike, deviation)
                               : black::black_otm_price(forward - floor_, strike - floor_, deviation);
            };
            const Lane value = outside(total);
            // Where the vol is so large that the price has stopped rising, only a smaller one shows the
            // error.
            Lane missed = math::max(outside(total + off * root) - value,
                                    value - outside(math::max(total - off * root, 0.0)));
            // Each derivative in the strike divides an error by about a standard deviation.
            const Lane width = normal_ ? total : total * (strike - floor_);
            for (int n = 0; n < run.payoff.strike_derivatives(); ++n)
                missed = strike_leverage * missed / width;
            if (run.payoff.is_asset()) missed *= math::abs(strike) + width;
            const Mask above = strike > floor_;
            math::store_partial(price + i, discount * math::select(above, inside + value, inside),
                                run.size() - i);
            math::store_partial(error + i, discount * math::select(above, missed, 0.0), run.size() - i);
        });
        if (run.payoff.is_vanilla()) return;
        const Inputs<Jet> still = setup().template inputs<Jet>(run.expiry);
        for (std::size_t i = 0; i < run.size(); ++i) {
            price[i] = run.payoff.is_density()
                           ? worth(still, payoffs::digital_put, Jet(run.strikes[i], 1.0)).first
                           : discount * worth(still, run.payoff, run.strikes[i]).value;
        }
    }

    void terms(const Run& run, double* out, std::size_t) const override {
        double error[max_run];
        evaluate(run, out, error);
    }

    /// A shifted model's formula gives vols of the shifted forward, so its Black vols come from its prices.
    bool implied_vols(const Run& run, VolKind kind, double* vol, double* error, double*) const override {
        if (kind == VolKind::normal ? !normal_ : floor_ != 0.0) return false;
        const Inputs<double> in = setup().inputs(run.expiry);
        const double forward = in.forward(setup().spec().growth), carried = carry_error(run.expiry);
        for_each_vector(run.size(), [&](std::size_t i, auto load) {
            const auto [value, off] = vols(in, forward, load(run.strikes.data()), carried);
            math::store_partial(vol + i, value, run.size() - i);
            math::store_partial(error + i, off, run.size() - i);
        });
        return true;
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        greeks_by_jets(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet*) {
            const Jet discount = in.discount();
            for (const double strike : run.strikes) *price++ = discount * worth(in, run.payoff, strike);
        });
    }

  private:
    // The built-in models need half of these.
    static constexpr std::size_t max_registers = 256;
    // The error in the vol is a bump a deviation or so wide, and changes sign across the money.
    static constexpr double strike_leverage = 2.0;

    struct Vols {
        Lane value, error;
    };

    template <class T>
    T floor_of(const Inputs<T>& in) const {
        T floor;
        recipe_.formula("floor")(in.data(), &floor);
        return floor;
    }

    /// The formula gives the forward the vol that the model gives the spot. Where the spot grows, it is at
    /// another level than the forward until the expiry, and this is the share of the vol that is so lost.
    double carry_error(double expiry) const {
        if (setup().spec().growth != Growth::carry) return 0.0;
        const Market& market = setup().market();
        const auto growth = [&](double time) {
            return (market.rate.zero_rate(time) - market.dividend.zero_rate(time)) * time;
        };
        // The root mean square of log(forward / spot) over the life. Its mean would do at the money, but a
        // far strike is reached by paths that move early.
        constexpr int times = 8;
        const double whole = growth(expiry);
        double square = 0.0;
        for (int n = 0; n < times; ++n) {
            const double left = whole - growth((n + 0.5) / times * expiry);
            square += left * left / times;
        }
        return std::expm1(power_ * std::sqrt(square));
    }

    /// NaN where the formula is not positive, as it can be at a long expiry.
    CHARLIER_OUTLINE Vols vols(const Inputs<double>& in, double forward, Lane strike, double carried) const {
        Lanes given[max_parameters + 6], out[2], registers[max_registers];
        Lanes* const extra = std::copy_n(in.data(), in.size(), given);
        extra[0] = forward, extra[1] = strike, extra[2] = in.expiry;
        vol_.interpret(+given, +out, +registers);
        return {math::select(out[0].value >= 0.0, out[0].value, math::not_a_number),
                out[1].value + carried * math::abs(out[0].value)};
    }

    /// Undiscounted. A digital is minus the derivative of a call in the strike, the skew included.
    Jet worth(Inputs<Jet> in, Payoff payoff, const Jet& strike) const {
        const Jet forward = in.forward(setup().spec().growth), root = sqrt(in.expiry), floor = floor_of(in);
        const double side = payoff.side();
        if (!(strike > floor)) return payoff.below ? 0.0 : payoff.cash(strike) + payoff.units() * forward;
        in.extra(0) = forward, in.extra(1) = strike, in.extra(2) = in.expiry;
        Jet vol[2], slope = 0.0;
        vol_(in.data(), +vol);
        if (!payoff.is_vanilla()) slope_(in.data(), &slope);
        const Jet total = vol[0] > 0.0 ? vol[0] * root : Jet(math::not_a_number);
        const Jet low = normal_ ? (forward - strike) / total
                                : log((forward - floor) / (strike - floor)) / total - 0.5 * total;
        const Jet probability = math::normal_cdf(side * low), density = math::normal_pdf(low);
        const Jet vanilla = normal_ ? side * (forward - strike) * probability + total * density
                                    : side * ((forward - floor) * math::normal_cdf(side * (low + total)) -
                                              (strike - floor) * probability);
        if (payoff.is_vanilla()) return vanilla;
        const Jet digital =
            probability - side * (normal_ ? density : (strike - floor) * density) * root * slope;
        return payoff.is_digital() ? digital : side * vanilla + strike * digital;
    }

    const Recipe& recipe_;
    const Formula &vol_, &slope_;
    double floor_, power_ = 0.0;
    bool normal_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return std::make_unique<HaganEngine<Lazy>>(setup, settings);
}

}  // namespace charlier::methods::hagan::inline CHARLIER_ISA
