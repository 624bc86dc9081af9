// Prices any array of options with one engine, and reports every result that cannot be trusted.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>

#include "charlier/batch/options.hpp"
#include "charlier/batch/runs.hpp"
#include "charlier/contract/bounds.hpp"
#include "charlier/methods/caveats.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/vols.hpp"

namespace charlier::batch::inline CHARLIER_ISA {

class BatchVisitor {
  public:
    BatchVisitor(const Engine& engine, Quantity quantity, const Options& options, const Results& results,
                 Interrupt interrupt, Report& report)
        : engine_(engine),
          quantity_(quantity),
          options_(options),
          results_(results),
          interrupt_(interrupt),
          report_(report) {}

    bool stopped() const { return interrupt_(); }

    void run(const Run& run, Places places) {
        if (run.features() != 0 && !engine_.takes(run)) refuse(run);
        if (quantity_ != Quantity::gradient) note_caveats(run.payoff, run.strikes, run.expiry);
        if (quantity_ == Quantity::caveats) return;
        if (quantity_ == Quantity::price) return prices(run, places);
        if (is_vol(quantity_)) return vols(run, places);
        planes(run, places);
    }

    void mixed(Payoff payoff, std::span<const double> strikes, std::span<const double> expiries,
               Places places) {
        double price[max_run], error[max_run], forward[max_run], discount[max_run];
        const double longest = *std::max_element(expiries.begin(), expiries.end());
        const bool any = matters(engine_, Caveat::assumed_floor, longest) ||
                         matters(engine_, Caveat::bubble, longest) ||
                         matters(engine_, Caveat::undiscounted_growth, longest);
        for (std::size_t i = 0; any && i < strikes.size(); ++i)
            note_caveats(payoff, strikes.subspan(i, 1), expiries[i]);
        engine_.evaluate_mixed({payoff, strikes, expiries, price, error, forward, discount});
        check({expiries[0], payoff}, strikes, {expiries.data()}, price, error, {forward}, {discount});
        scatter(+price, strikes.size(), results_.value, places);
        scatter(+error, strikes.size(), results_.error, places);
        for (std::size_t i = 0; i < strikes.size(); ++i)
            put(results_.method, places[i], engine_.traits().method);
    }

    /// An option that is missing, invalid, expired or struck at zero.
    void edge(std::size_t index) {
        const Claim claim = options_.claim(index);
        const double strike = options_.strike[index], expiry = claim.expiry;
        const bool missing = std::isnan(strike) || std::isnan(expiry);
        const bool below = strike < 0.0 && engine_.setup().lowest() >= 0.0;
        const bool invalid = std::isinf(strike) || std::isinf(expiry) || expiry < 0.0 || below;
        if (claim.payoff.is_density() && !missing && expiry >= 0.0 && std::isfinite(expiry)) {
            return fill(index,
                        expiry == 0.0 && strike == engine_.setup().market().spot ? math::infinity : 0.0, 0.0);
        }
        if (invalid) report_.invalid.add(strike, expiry, 0.0);
        if (missing || invalid) return fill(index, math::not_a_number, math::not_a_number);
        if (is_vol(quantity_)) {
            report_.no_vol.add(strike, expiry, 0.0);
            return fill(index, math::not_a_number, math::not_a_number);
        }
        expiry == 0.0 ? expired(index, strike, claim) : struck_at_zero(index, claim);
    }

  private:
    // Stands in for a zero strike, as a share of the spot, where the limit is the engine's to find.
    static constexpr double tiny_strike = 1e-30;

    bool is_beyond_european(const Claim& claim) const {
        return claim.features() != 0 || !engine_.setup().market().cash_dividends.empty();
    }
    double leeway(const Claim& claim) const {
        return is_beyond_european(claim) ? engine_.leeway(claim) : 1.0;
    }

    [[noreturn]] void refuse(const Claim& claim) const {
        throw InputError(std::string(name_of(engine_.traits().method)) + " cannot price " +
                         std::string(feature_names[std::countr_zero(claim.features())]) + " under " +
                         std::string(engine_.setup().spec().name));
    }

    /// Where the price is right for the model as declared, but that may not be the model that was meant.
    CHARLIER_INLINE void note_caveats(Payoff payoff, std::span<const double> strikes, double expiry) {
        if (matters(engine_, Caveat::assumed_floor, expiry))
            note(Caveat::assumed_floor, report_.assumed_floor, strikes, expiry);
        if (matters(engine_, Caveat::undiscounted_growth, expiry))
            note(Caveat::undiscounted_growth, report_.undiscounted_growth, strikes, expiry);
        // Puts, digitals and vols have no part in a bubble.
        if (!is_vol(quantity_) && payoff.pays_underlying() && !payoff.below &&
            matters(engine_, Caveat::bubble, expiry))
            note(Caveat::bubble, report_.bubble, strikes, expiry);
    }

    CHARLIER_OUTLINE void note(Caveat caveat, Finding& finding, std::span<const double> strikes,
                               double expiry) const {
        if (finding.count == 0) {
            const Setup& setup = engine_.setup();
            const Reach reach = reach_of(setup, caveat, expiry);
            const double worth = caveat == Caveat::bubble
                                     ? setup.market().discount(expiry) * setup.traded_forward(expiry)
                                     : 1.0;
            finding = {0, strikes[0], expiry, worth * reach.probability, reach.state};
        }
        finding.count += strikes.size();
    }

    template <class T>
    void put(T* array, std::size_t index, T value) const {
        if (array != nullptr) array[static_cast<std::ptrdiff_t>(index) * results_.stride] = value;
    }

    template <class T>
    void scatter(const T* values, std::size_t count, T* array, Places places) const {
        if (array == nullptr) return;
        if (count > 1 && places.offsets == nullptr && results_.stride == 1)
            return void(std::copy_n(values, count, array + places.start));
        for (std::size_t i = 0; i < count; ++i) put(array, places[i], values[i]);
    }

    void fill(std::size_t index, double first, double rest) const {
        results_.fill(engine_, quantity_, static_cast<std::ptrdiff_t>(index) * results_.stride, first, rest);
    }

    /// A dividend today is paid first, unless an American holder is quicker.
    void expired(std::size_t index, double strike, const Claim& claim) {
        const Payoff payoff = claim.payoff;
        double spot = engine_.setup().market().spot;
        for (const CashDividend& dividend : engine_.setup().market().cash_dividends) {
            if (dividend.time == 0.0 && (claim.exercise != Exercise::american || payoff.below))
                spot = std::max(spot - dividend.amount, 0.0);
        }
        fill(index, exercise_value(payoff, spot, strike), 0.0);
        if (quantity_ == Quantity::greeks && payoff.side() * (spot - strike) > 0.0)
            put(results_.value + greek::delta * results_.plane, index, payoff.units());
    }

    void struck_at_zero(std::size_t index, const Claim& claim) {
        const Payoff payoff = claim.payoff;
        const double expiry = claim.expiry;
        const Setup& setup = engine_.setup();
        const bool differentiated = quantity_ == Quantity::greeks || quantity_ == Quantity::gradient;
        // Only a converged engine knows the mass absorbed at zero, and a price that only ever scales has
        // none.
        const bool absorbed = payoff.is_digital() && engine_.traits().terms == 0 && !setup.spec().scale_free;
        const double strike = tiny_strike * setup.scale();
        const Run limit{claim, {&strike, 1}};
        if (is_beyond_european(claim) || absorbed || setup.spec().killed() ||
            (differentiated && !setup.spec().traded()))
            return run(limit, Places{index});
        if (payoff.below) return fill(index, 0.0, 0.0);
        const double zero = 0.0;
        if (quantity_ != Quantity::gradient) note_caveats(payoff, {&zero, 1}, expiry);
        if (differentiated) {
            double values[max_greeks];
            greeks_by_jets(
                setup, limit, greek_outputs(values, 1), [&](const Inputs<Jet>& in, Jet* price, Jet*) {
                    *price =
                        in.discount() * (payoff.is_digital() ? Jet(1.0) : in.forward(setup.spec().growth));
                });
            return scatter_planes(values, 1, Places{index});
        }
        const Estimate paid = payoff.is_digital()     ? Estimate{1.0, 0.0}
                              : setup.spec().traded() ? Estimate{setup.traded_forward(expiry), 0.0}
                                                      : engine_.forward(expiry);
        const double discount = setup.market().discount(expiry);
        fill(index, discount * paid.value, 0.0);
        put(results_.error, index, discount * paid.error);
        if (!(discount * paid.error <= engine_.allowed_error(payoff)))
            report_.inaccurate.add(0.0, expiry, paid.error);
    }

    void prices(const Run& run, Places places) {
        double own_price[max_run], own_error[max_run];
        const bool direct = places.offsets == nullptr && results_.stride == 1;
        double* const price = direct ? results_.value + places.start : own_price;
        double* const error = direct && results_.error != nullptr ? results_.error + places.start : own_error;
        MethodId method[max_run];
        evaluate_checked(run, price, error, results_.method != nullptr ? method : nullptr);
        scatter(+method, run.size(), results_.method, places);
        if (direct) return;
        scatter(price, run.size(), results_.value, places);
        scatter(error, run.size(), results_.error, places);
    }

    void vols(const Run& run, Places places) {
        double vol[max_run], error[max_run], price_error[max_run];
        const Engine::Traits& traits = engine_.traits();
        const VolKind kind = quantity_ == Quantity::implied_vol ? VolKind::black : VolKind::normal;
        const bool direct = engine_.implied_vols(run, kind, vol, error, price_error);
        if (!direct) vols_from_prices(engine_, run, kind, vol, error, price_error);
        // A named series is held to its error in price, and every other method to its error in vol.
        const bool in_price = traits.terms > 0;
        if (direct && in_price) {
            double price[max_run];
            engine_.evaluate({{run.expiry, payoffs::call}, run.strikes}, price, price_error);
        }
        const double* const judged = in_price ? price_error : error;
        const double allowed = in_price ? engine_.allowed_error(payoffs::call)
                                        : vol_tolerance_ratio * leeway(run) *
                                              (traits.method == MethodId::automatic
                                                   ? traits.tolerance
                                                   : std::max(traits.tolerance, Settings{}.tolerance));
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (std::isnan(vol[i])) {
                report_.no_vol.add(run.strikes[i], run.expiry, 0.0);
            } else if (!(judged[i] <= allowed)) {
                report_.inaccurate.add(run.strikes[i], run.expiry, judged[i]);
            }
        }
        scatter(+vol, run.size(), results_.value, places);
        scatter(+error, run.size(), results_.error, places);
    }

    GreekOutputs greek_outputs(double* values, std::size_t n) const {
        if (quantity_ == Quantity::gradient) return {.price = values, .parameters = values + n, .stride = n};
        return GreekOutputs::all(values, n);
    }

    void scatter_planes(const double* values, std::size_t count, Places places) const {
        for (std::size_t p = 0, planes = plane_count(engine_, quantity_); p < planes; ++p) {
            scatter(values + p * count, count, results_.value + p * results_.plane, places);
        }
    }

    void planes(const Run& run, Places places) {
        GreekScratch values(plane_count(engine_, quantity_) * run.size());
        if (quantity_ == Quantity::greeks && engine_.traits().method == MethodId::automatic) {
            judged_greeks(run, greek_outputs(values.data(), run.size()));
            return scatter_planes(values.data(), run.size(), places);
        }
        const std::size_t already_inaccurate = report_.inaccurate.count;
        double price[max_run], error[max_run];
        if (quantity_ != Quantity::gradient) evaluate_checked(run, price, error, nullptr);
        if (quantity_ == Quantity::terms) {
            engine_.terms(run, values.data(), run.size());
        } else {
            engine_.greeks(run, greek_outputs(values.data(), run.size()));
            if (quantity_ == Quantity::greeks) std::copy_n(price, run.size(), values.data());
        }
        // A price may be good where a derivative of it could not be found.
        for (std::size_t i = 0; report_.inaccurate.count == already_inaccurate && i < values.size(); ++i) {
            if (std::isfinite(values[i])) continue;
            report_.inaccurate.add(run.strikes[i % run.size()], run.expiry, math::infinity);
            if (quantity_ == Quantity::greeks)
                report_.greeks.add(run.strikes[i % run.size()], run.expiry, math::not_a_number,
                                   i / run.size());
        }
        scatter_planes(values.data(), run.size(), places);
    }

    /// `Auto` holds each Greek to a tolerance of its own, and has the prices at hand.
    void judged_greeks(const Run& run, GreekOutputs out) {
        WorstGreek worst[max_run];
        double error[max_run];
        out.worst = worst, out.price_error = error;
        engine_.greeks(run, out);
        check(run, run.strikes, {&run.expiry, 0}, out.price, error, {}, {});
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (!(worst[i].share <= greek_tolerance_ratio * engine_.traits().tolerance * leeway(run)))
                report_.greeks.add(run.strikes[i], run.expiry, worst[i].share, worst[i].plane);
        }
    }

    void evaluate_checked(const Run& run, double* price, double* error, MethodId* method) {
        Anchors anchors{};
        if (engine_.traits().terms > 0) {
            anchors = engine_.evaluate_anchored(run, price, error);
            if (method != nullptr) std::fill_n(method, run.size(), engine_.traits().method);
        } else {
            method != nullptr ? engine_.evaluate_labelled(run, price, error, method)
                              : engine_.evaluate(run, price, error);
        }
        check(run, run.strikes, {&run.expiry, 0}, price, error, {&anchors.forward, 0},
              {&anchors.discount, 0});
    }

    /// Notes the errors that miss the tolerance and, for a series, the prices that allow arbitrage.
    void check(const Claim& claim, std::span<const double> strikes, Column<const double> expiry,
               const double* price, const double* error, Column<const double> forward,
               Column<const double> discount) {
        const double allowed = engine_.allowed_error(claim.payoff) * leeway(claim),
                     slack = allowed * (bound_allowance / series_tolerance);
        const bool bounded = engine_.traits().terms > 0;
        const Setup& setup = engine_.setup();
        if (strikes.size() > 1 && all_within(price, error, strikes.size(), allowed) &&
            (!bounded || all_inside(setup, claim, strikes, price, forward, discount, slack))) {
            return;
        }
        for (std::size_t i = 0; i < strikes.size(); ++i) {
            if (!(error[i] <= allowed) || !std::isfinite(price[i])) {
                report_.inaccurate.add(strikes[i], expiry[i],
                                       std::isfinite(price[i]) ? error[i] : math::infinity);
                if (std::isnan(price[i])) report_.no_value.add(strikes[i], expiry[i], 0.0);
            } else if (bounded && excess(price[i], price_bounds(setup, claim, strikes[i], forward[i],
                                                                discount[i])) > slack) {
                report_.out_of_bounds.add(strikes[i], expiry[i], price[i]);
            }
        }
    }

    const Engine& engine_;
    Quantity quantity_;
    const Options& options_;
    const Results& results_;
    Interrupt interrupt_;
    Report& report_;
};

/// With a series under flat rates, prices and vols are worked out without allocating or throwing.
inline Report run_batch(const Engine& engine, Quantity quantity, const Options& options,
                        const Results& results, Interrupt interrupt = {}) {
    Report report;
    BatchVisitor visitor(engine, quantity, options, results, interrupt, report);
    std::optional<InterruptScope> scope;
    if (engine.traits().costly_expiries) scope.emplace(interrupt);
    try {
        RunCutter<BatchVisitor>(engine, options, quantity == Quantity::price, visitor).walk();
    } catch (const Interrupted&) {  // The caller knows that it asked for this.
    }
    return report;
}

/// The same strikes at each of so many expiries, a row an expiry. The strikes are looked at once.
inline Report run_surface(const Engine& engine, Quantity quantity, const Options& options, std::size_t rows,
                          const Results& results, Interrupt interrupt = {}) {
    const bool regular = options.size <= max_run && options.strike.stride == 1 && options.kind.stride == 0 &&
                         !engine.traits().costly_expiries && all_positive(options.strike.data, options.size);
    Report report;
    BatchVisitor visitor(engine, quantity, options, results, interrupt, report);
    for (std::size_t row = 0; row < rows; ++row) {
        const double& expiry = options.expiry[row];
        if (regular && expiry > 0.0 && expiry < math::infinity) {
            visitor.run(Run{options.claim(row), {options.strike.data, options.size}},
                        Places{row * options.size});
            continue;
        }
        Options own = options;
        own.expiry = {&expiry, 0};
        const auto first = static_cast<std::ptrdiff_t>(row * options.size) * results.stride;
        report.merge(run_batch(engine, quantity, own, results.from(first, results.stride), interrupt));
    }
    return report;
}

}  // namespace charlier::batch::inline CHARLIER_ISA
