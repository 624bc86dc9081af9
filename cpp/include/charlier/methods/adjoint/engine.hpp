// Pagliarani and Pascucci's expansion about Black-Scholes (2011, proposition 3.1).
#pragma once

#include <algorithm>
#include <memory>

#include "charlier/methods/adjoint/last_terms.hpp"
#include "charlier/methods/adjoint/split.hpp"
#include "charlier/methods/adjoint/table.hpp"
#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/greek_tables.hpp"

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
          boundary_(recipe_, this->setup()),
          greeks_(this->setup(), recipe_, order_, false) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const double mean = setup().traded_forward(run.expiry),
                     discount = setup().market().discount(run.expiry);
        const double width = table_.vol * std::sqrt(run.expiry);
        const AdjointSlice slice(table_.total(run.expiry), 1.0, run.payoff, mean, width, discount);
        series::price_strikes(slice, run.strikes, price);
        map_lanes(run.strikes, error,
                  LastTerms(table_.term(judged_, run.expiry), table_.term(judged_ - 1, run.expiry),
                            run.payoff, mean, width, discount, boundary_.error(std::sqrt(run.expiry))));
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

    void greeks(const Run& run, const GreekOutputs& out) const override { greeks_.greeks(run, out); }

  private:
    const Recipe& recipe_;
    int order_;
    int judged_;  // orders 0 and 1 have no two corrections to judge by, so they borrow order 2's
    AdjointTable<double> table_;
    series::Boundary boundary_;
    GreekTables<LognormalLaw> greeks_;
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
