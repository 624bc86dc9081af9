// Pagliarani and Pascucci's expansion about Black-Scholes (2011, proposition 3.1).
#pragma once

#include <algorithm>
#include <memory>

#include "charlier/methods/adjoint/split.hpp"
#include "charlier/methods/adjoint/table.hpp"
#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/series/boundary.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

template <class Lazy = void>
class AdjointEngine final : public Engine {
  public:
    AdjointEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::adjoint, .terms = settings.order + 1, .estimates_greeks = true}),
          recipe_(setup.spec().recipe(MethodId::adjoint, settings.order)),
          order_(settings.order),
          judged_(std::max(order_, 2)),
          table_(recipe_, starting_at(setup.inputs(0.0), 0.0, setup.market().spot), judged_, order_),
          boundary_(recipe_, this->setup()) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const double mean = setup().traded_forward(run.expiry),
                     discount = setup().market().discount(run.expiry);
        const double width = table_.vol * std::sqrt(run.expiry);
        const AdjointSlice slice(table_.total(run.expiry), 1.0, run.payoff, mean, width, discount);
        series::price_strikes(slice, run.strikes, price);
        const double size = size_of_last_terms(run.payoff, run.expiry, width) + price_rounding;
        const double unseen = boundary_.error(std::sqrt(run.expiry));
        if (run.payoff.is_density()) {
            map_lanes(run.strikes, error, [&](Lane level) {
                return (size + unseen) / (width * math::max(level, mean * std::exp(-grid_reach * width)));
            });
        } else {
            const double scale = run.payoff.is_digital() ? 1.0 : mean;
            const Lane uniform =
                math::broadcast(discount * scale * (size + unseen * (run.payoff.is_vanilla() ? width : 1.0)));
            map_lanes(run.strikes, error, [=](Lane) { return uniform; });
        }
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        const double mean = setup().traded_forward(run.expiry),
                     discount = setup().market().discount(run.expiry);
        const double width = table_.vol * std::sqrt(run.expiry);
        for (int k = 0; k <= order_; ++k, out += stride) {
            const auto weights = k == 0 ? HermiteWeights<double>(1) : table_.term(k, run.expiry);
            const AdjointSlice term(weights, k == 0 ? 1.0 : 0.0, run.payoff, mean, width, discount);
            series::price_strikes(term, run.strikes, out);
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        greeks_by_jets(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet* last_terms) {
            const AdjointTable<Jet> table(recipe_, starting_at(in, 0.0, in.spot()), order_, order_);
            const Jet mean = in.forward(setup().spec().growth), width = table.vol * sqrt(in.expiry);
            const AdjointSlice slice(table.total(in.expiry), 1.0, run.payoff, mean, width, in.discount());
            for (const double strike : run.strikes) *price++ = series::price_strike(slice, Jet(strike));
            for (int k = order_; out.probes > 0 && k > std::max(order_ - 2, 0); --k) {
                const AdjointSlice term(table.term(k, in.expiry), 0.0, run.payoff, mean, width,
                                        in.discount());
                for (const double strike : run.strikes.first(out.probes))
                    *last_terms++ = series::price_strike(term, Jet(strike));
            }
        });
    }

  private:
    // The last two terms are measured at this many standardised strikes, out to this far on either side.
    static constexpr std::size_t grid_points = 32;
    static constexpr double grid_reach = 4.65;

    /// The largest sum of the last two terms' sizes, per unit of forward where the payoff scales with it.
    double size_of_last_terms(Payoff payoff, double expiry, double width) const {
        const auto last = from_hermite(payoff_weights(table_.term(judged_, expiry), payoff, width));
        const auto before = from_hermite(payoff_weights(table_.term(judged_ - 1, expiry), payoff, width));
        constexpr double step = 2.0 * grid_reach / (grid_points - 1);
        const double centre = payoff.pays_underlying() ? width : 0.0;  // strike * density peaks there
        double size = 0.0;
        for (std::size_t i = 0; i < grid_points; i += lane_width) {
            const Lane z = ramp(0.5 * centre - grid_reach + step * static_cast<double>(i), step);
            size = std::max(
                size, largest((math::abs(last(z)) + math::abs(before(z))) * math::normal_pdf(z - centre)));
        }
        return size;
    }

    const Recipe& recipe_;
    int order_;
    int judged_;  // orders 0 and 1 have no two corrections to judge by, so they borrow order 2's
    AdjointTable<double> table_;
    series::Boundary boundary_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    if (setup.lowest() < 0.0) {
        throw Refusal("adjoint does not apply to this " + std::string(setup.spec().name) +
                      ": its underlying can fall to " + to_text(setup.lowest()) +
                      ", so it is not a positive traded asset; small_time and auto do apply");
    }
    if (settings.steps < 1 || settings.steps > max_steps ||
        (settings.steps > 1 && setup.spec().factors > 1)) {
        throw InputError("adjoint: steps must lie in [1, " + std::to_string(max_steps) +
                         "] with one factor and be 1 with more; got " + std::to_string(settings.steps) +
                         " for " + std::string(setup.spec().name));
    }
    return with_flat_rates(
        settings.steps > 1 ? construct<SplitAdjointEngine<Lazy>> : construct<AdjointEngine<Lazy>>, setup,
        settings);
}

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
