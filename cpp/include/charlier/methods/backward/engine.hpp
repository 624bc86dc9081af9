// Adds early exercise and cash dividends to another engine, which keeps every claim that has neither.
//
// A constant vol goes to black/american, a Levy model to the transform, and any other equation to the grid.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "charlier/methods/backward/black_scholes.hpp"
#include "charlier/methods/backward/interface.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// The same with no cash dividends, for the engine that prices the European claims.
inline Setup without_cash(const Setup& setup) {
    const Market& market = setup.market();
    return {setup.spec(), setup.parameters(), {market.spot, market.rate, market.dividend}};
}

template <class Lazy = void>
class Router final : public ExercisingEngine {
  public:
    [[gnu::cold]] Router(const Setup& setup, std::unique_ptr<Engine> european)
        : ExercisingEngine(setup, {.method = european->traits().method,
                                   .tolerance = european->traits().tolerance,
                                   .costly_expiries = true,
                                   .features = early_exercise}),
          european_(std::move(european)) {
        const auto& cash = setup.market().cash_dividends;
        check_cash_dividends(cash);
        if (!pays_cash_by(cash, math::infinity)) return;
        check_model("cash dividends");
        const Recipe* const equation = setup.spec().find(MethodId::monte_carlo);
        const bool is_first_state =
            equation == nullptr || equation->formulas.empty() || equation->flag("traded");
        if (setup.lowest() != 0.0 || !is_first_state)
            refuse("cash dividends",
                   "they need an underlying that is the model's first state, and can fall to zero and no "
                   "further");
    }

    void borrow_from(const Engine& other) override {
        european_->borrow_from(*static_cast<const Router&>(other).european_);
    }

    double leeway(const Claim& claim) const override {
        if (traits().method != MethodId::automatic ||
            !(rights_of(claim).any_before(claim.expiry) || pays_cash(claim.expiry)))
            return 1.0;
        const bool plain = ConstantVol::applies(setup().spec()) && claim.exercise == Exercise::american &&
                           !pays_cash(claim.expiry);
        return plain ? 1.0 : black::american::backward_tolerance_ratio;
    }

    void evaluate(const Run& run, double* price, double* error) const override {
        MethodId method[max_run];
        evaluate_labelled(run, price, error, method);
    }

    void evaluate_labelled(const Run& run, double* price, double* error, MethodId* method) const override {
        const std::optional<Schedule> schedule = schedule_for(run);
        if (!schedule) return european_->evaluate_labelled(as_european(run), price, error, method);
        solve(run, *schedule, tightening_for(run), price, error, method, nullptr);
    }

    [[gnu::cold]] void greeks(const Run& run, const GreekOutputs& out) const override {
        const std::optional<Schedule> schedule = schedule_for(run);
        if (!schedule) return european_->greeks(as_european(run), out);
        double price[max_run], error[max_run];
        MethodId method[max_run];
        std::vector<GreekEstimates> found(run.size());
        const double deviation =
            solve(run, *schedule, tightening_for(run), price, error, method, found.data());
        for (std::size_t i = 0; i < run.size(); ++i) {
            found[i][greek::price].value = price[i];
            if (out.price_error != nullptr) out.price_error[i] = error[i];
            if (out.worst != nullptr) out.worst[i] = worst_of(run, found[i], deviation);
            for (std::size_t plane = 0; plane < plane_count(); ++plane) {
                if (out.plane(plane) != nullptr) out.plane(plane)[i] = found[i][plane].value;
            }
        }
    }

    /// With cash dividends it is a little above the spot's forward less theirs, if they could take the spot
    /// to zero.
    [[gnu::cold]] Estimate forward(double expiry) const override {
        if (!pays_cash(expiry)) return european_->forward(expiry);
        return *forwards_.get(expiry, [&] {
            const double strike = tiny_strike * setup().scale(), discount = setup().market().discount(expiry);
            const Run whole{{expiry, payoffs::call}, {&strike, 1}};
            Estimate mean;
            MethodId method;
            solve(whole, *schedule_for(whole), discount / leeway(whole), &mean.value, &mean.error, &method,
                  nullptr);
            return Estimate{mean.value / discount, mean.error / discount};
        });
    }

    bool implied_vols(const Run& run, VolKind kind, double* vol, double* error,
                      double* price_error) const override {
        return !pays_cash(run.expiry) && european_->implied_vols(run, kind, vol, error, price_error);
    }

    [[gnu::cold]] ExerciseRegion region(const Claim& claim, double strike, double time) const override {
        if (!(time >= 0.0 && time <= claim.expiry))
            throw InputError("times must be from 0 to the expiry " + to_text(claim.expiry) + ", got " +
                             to_text(time));
        check_claim(claim);
        const Schedule later = schedule_from(claim, time);
        if (time == claim.expiry) return later.last_region(strike);
        if (ConstantVol::applies(setup().spec()))
            return ConstantVol(setup(), claim, rights_of(claim), traits().tolerance)
                .region(strike, time, later);
        std::size_t first = 0;
        while (later.periods[first].length == 0.0) ++first;
        return Induction(setup(), later.from(first), setup().market().spot, is_levy(claim), bands_)
            .region(later, strike);
    }

  private:
    // Stands in for a strike of zero, as a share of the spot.
    static constexpr double tiny_strike = 1e-30;

    /// A vol away from the money needs more of its price's digits, which a European claim in one factor has
    /// cheaply.
    double tightening_for(const Claim& claim) const {
        return claim.exercise == Exercise::european && setup().spec().factors == 1 ? 1 / leeway(claim) : 1.0;
    }

    std::size_t plane_count() const { return market_greeks + setup().parameters().size(); }
    bool pays_cash(double expiry) const { return pays_cash_by(setup().market().cash_dividends, expiry); }
    static Run as_european(const Run& run) { return {{run.expiry, run.payoff}, run.strikes}; }

    static Rights rights_of(const Claim& claim) {
        if (claim.exercise != Exercise::bermudan || claim.exercise_times == nullptr)
            return {claim.exercise == Exercise::american};
        return {false, *claim.exercise_times};
    }

    [[noreturn]] void refuse(const char* what, const std::string& reason) const {
        throw InputError(std::string(what) + " cannot be priced under " + std::string(setup().spec().name) +
                         ": " + reason);
    }

    [[gnu::cold]] void check_model(const char* what) const {
        const ModelSpec& spec = setup().spec();
        if (spec.killed()) refuse(what, "the backward solvers take no discount_rate or default_intensity");
        if (!spec.traded()) refuse(what, "its underlying is not a traded price");
        if (spec.factors > 2)
            refuse(what, "it has " + std::to_string(spec.factors) + " factors, and a grid takes at most 2");
    }

    [[gnu::cold]] void check_claim(const Claim& claim) const {
        if (claim.exercise == Exercise::european) return;
        check_model("early exercise");
        check_exercise_times(rights_of(claim).times);
        if (!claim.payoff.is_vanilla()) throw InputError("kind must be call or put for early exercise");
    }

    /// Refuses a model that has no solver.
    [[gnu::cold]] bool is_levy(const Claim& claim) const {
        const bool has_equation = setup().spec().common.find("coefficients") != nullptr;
        if ((!has_equation || traits().method == MethodId::automatic) &&
            Exponent::is_levy(setup(), claim.expiry))
            return true;
        if (!has_equation)
            refuse(
                claim.exercise == Exercise::european ? "cash dividends" : "early exercise",
                "it has no equation that today's state determines, and its cumulant function is not a Levy "
                "process's, in proportion to t. So it gives the law from today, but not from a later date");
        return false;
    }

    [[gnu::cold]] Schedule schedule_from(const Claim& claim, double now) const {
        const Market& market = setup().market();
        const Curve& yield = setup().spec().growth == Growth::carry ? market.dividend : market.rate;
        Schedule schedule = schedule_of(claim.payoff, claim.expiry, rights_of(claim), market.rate, yield,
                                        market.cash_dividends, now);
        schedule.signed_levels = setup().lowest() < 0.0;
        return schedule;
    }

    /// None for a claim that is worth what the European one is.
    std::optional<Schedule> schedule_for(const Claim& claim) const {
        if (claim.exercise == Exercise::european && !pays_cash(claim.expiry)) return std::nullopt;
        check_claim(claim);
        if (claim.payoff.is_density())
            refuse("a density with cash dividends", "take differences of digitals in the strike");
        Schedule schedule = schedule_from(claim, 0.0);
        const auto may_pay = [&](const Period& period) { return schedule.earns_by_exercise(period); };
        const bool exercises =
            rights_of(claim).any_before(claim.expiry) && std::ranges::any_of(schedule.periods, may_pay);
        return exercises || schedule.pays_cash() ? std::optional(std::move(schedule)) : std::nullopt;
    }

    /// To `tightening` times the claim's tolerance. Gives the deviation of the spot over the life, as a share
    /// of it.
    double solve(const Run& run, const Schedule& schedule, double tightening, double* price, double* error,
                 MethodId* method, GreekEstimates* greeks) const {
        Estimate found[max_run];
        const double allowed = tightening * leeway(run) * allowed_error(run.payoff),
                     spot = setup().market().spot;
        double deviation = 0.0;
        if (ConstantVol::applies(setup().spec())) {
            const bool dated = pays_cash(run.expiry) || run.exercise == Exercise::bermudan;
            ConstantVol model(setup(), run, rights_of(run),
                              allowed / allowed_error(run.payoff) * traits().tolerance /
                                  (dated ? black::american::backward_tolerance_ratio : 1.0));
            model.price(run.strikes, schedule, found, method), deviation = model.deviation();
            for (std::size_t i = 0; greeks != nullptr && i < run.size(); ++i)
                greeks[i] = model.greeks(run.strikes[i], schedule), InterruptScope::check();
        } else {
            const bool levy = is_levy(run);
            std::fill_n(method, run.size(), levy ? MethodId::fourier : MethodId::finite_difference);
            std::fill_n(found, run.size(), Estimate{});
            schedule.from_today(spot, 0.0, [&](const Schedule& rest, double later_spot) {
                const Induction induction(setup(), rest, later_spot, levy, bands_);
                induction.price(run.strikes, allowed, found, greeks), deviation = induction.deviation;
                return Reading{};
            });
            for (std::size_t i = 0; i < run.size(); ++i)
                take_today(schedule, run.strikes[i], found[i], greeks == nullptr ? nullptr : greeks + i);
        }
        for (std::size_t i = 0; i < run.size(); ++i)
            price[i] = std::max(found[i].value, 0.0), error[i] = found[i].error;
        if (!schedule.pays_cash() && !(ConstantVol::applies(setup().spec()) && setup().market().is_flat()))
            hold_above_european(run, price, error);
        return deviation;
    }

    /// Exercise today, or a dividend today that takes all, leaves no use for the solver's value.
    [[gnu::cold]] void take_today(const Schedule& schedule, double strike, Estimate& held,
                                  GreekEstimates* greeks) const {
        const double spot = setup().market().spot;
        Reading best =
            schedule.from_today(spot, strike, [&](const Schedule&, double) { return Reading{held.value}; });
        const Reading payoff = schedule.paid(spot, strike);
        const bool exercised =
            schedule.american && payoff.value > 0.0 &&
            best.value <= payoff.value + exercised_within * (std::abs(spot) + std::abs(strike));
        if (exercised) best = payoff;
        if ((best.value == held.value && !exercised) || std::isnan(best.value)) return;
        held.value = best.value;
        if (greeks == nullptr) return;
        greeks->fill({best.value == payoff.value || best.value == 0.0 ? 0.0 : math::not_a_number, 0.0});
        (*greeks)[greek::delta] = {best.delta, 0.0};
    }

    /// The right to exercise is worth no less than nothing. A price that says otherwise is off by that much.
    void hold_above_european(const Run& run, double* price, double* error) const {
        double floor[max_run], floor_error[max_run];
        european_->evaluate(as_european(run), floor, floor_error);
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (!(floor[i] > price[i] && floor_error[i] <= allowed_error(run.payoff))) continue;
            error[i] = std::max(error[i], floor[i] - price[i]), price[i] = floor[i];
        }
    }

    /// Each error is a share of the Greek, or if that is larger of its usual size at the money.
    [[gnu::cold]] WorstGreek worst_of(const Claim& claim, const GreekEstimates& found,
                                      double deviation) const {
        constexpr double least_deviation = 1e-6, least_parameter = 0.01, parameter_share = 0.25;
        const double spot = setup().scale(), width = std::clamp(deviation, least_deviation, 1.0) * spot;
        const double steepness =
            claim.payoff.is_vanilla() ? 1.0 : (claim.payoff.is_digital() ? 1.0 : spot) / width;
        const double value = math::inverse_sqrt_two_pi * width * steepness;
        const double usual[] = {value,
                                steepness,
                                value / (width * width),
                                value / claim.expiry,
                                spot * steepness * claim.expiry,
                                spot * steepness * claim.expiry};
        WorstGreek worst{};
        for (std::size_t plane = greek::delta; plane < plane_count(); ++plane) {
            const double size =
                plane < market_greeks
                    ? usual[plane]
                    : parameter_share * value /
                          std::max(std::abs(setup().parameters()[plane - market_greeks]), least_parameter);
            const double share = found[plane].error / std::max(std::abs(found[plane].value), size);
            if (std::isnan(share + found[plane].value)) return {math::not_a_number, plane};
            if (share > worst.share) worst = {share, plane};
        }
        return worst;
    }

    std::unique_ptr<Engine> european_;
    BandCache bands_;
    Cache<double, Estimate> forwards_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
