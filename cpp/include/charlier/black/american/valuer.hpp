// Sends each Black-Scholes option to the formula, the integral equation or the lattice.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/black/american/on_lattice.hpp"
#include "charlier/black/greeks.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

CHARLIER_OUTLINE inline double european_price(double vol, const Contract& contract) {
    return price<Law::lognormal>(option_of(vol, contract));
}

/// It keeps scratch, so each thread needs its own. The options are valid, and vanillas if they can be
/// exercised early.
class Valuer {
  public:
    explicit Valuer(const Terms& terms) : terms_(terms) {}

    const Terms& terms() const { return terms_; }

    double allowed_error(const Option& option) const {
        constexpr double digital_scale =
            10.0;  // A digital pays 1, and is as hard as a call on a spot of about this.
        return terms_.tol * (terms_.has_dates(option.expiry) ? backward_tolerance_ratio : 1.0) *
               (option.payoff.is_digital() ? digital_scale : option.spot);
    }

    /// Whether the price is Black's formula.
    bool is_european(const Option& option) const {
        const Schedule contract{option.payoff, terms_.american, {}};
        const bool exercises = option.expiry > 0.0 && terms_.rights().any_before(option.expiry) &&
                               contract.earns_by_exercise({0.0, option.expiry, option.rate, option.dividend});
        return !exercises && !pays_cash_by(terms_.cash_dividends, option.expiry);
    }

    bool suits_equation(const Option& option) const {
        return !terms_.has_dates(option.expiry) && Put(option).suits_equation();
    }

    static SpotContract contract_of(const Option& option) {
        const auto kind = std::ranges::find(payoff_by_kind, option.payoff) - payoff_by_kind;
        return {option.spot, option.strike,   option.expiry,
                option.rate, option.dividend, static_cast<Kind>(kind)};
    }

    Scheduled scheduled(const Option& option, double now = 0.0) const {
        return {schedule_of(option.payoff, option.expiry, terms_.rights(), option.rate, option.dividend,
                            terms_.cash_dividends, now),
                option.vol, option.spot, option.strike};
    }

    /// The price with no vol.
    double floor(const Option& option) {
        if (terms_.has_dates(option.expiry))
            return scheduled(option).schedule.without_vol(option.spot, option.strike).value;
        plain_.payoff = option.payoff, plain_.american = terms_.american;
        plain_.periods.assign(1, {0.0, option.expiry, option.rate, option.dividend});
        return plain_.without_vol(option.spot, option.strike).value;
    }

    /// At most `max_puts` options. `slack` multiplies the errors allowed.
    void prices(std::span<const Option> options, Priced* results, double slack = 1.0) {
        Put puts[max_puts];
        std::size_t places[max_puts], count = 0;
        for (std::size_t i = 0; i < options.size(); ++i) {
            const Option& option = options[i];
            if (is_european(option)) {
                const double formula = european_price(option.vol, contract_of(option).on_forward());
                results[i] = {std::max(formula, terms_.american ? exercise_value(option) : 0.0),
                              price_rounding * (option.spot + option.strike)};
            } else if (as_put(option, slack, puts[count])) {
                places[count++] = i;
            } else {
                results[i] = lattice_.price(scheduled(option), slack * allowed_error(option));
                if (!pays_cash_by(terms_.cash_dividends, option.expiry))
                    results[i].price = std::max(results[i].price,
                                                european_price(option.vol, contract_of(option).on_forward()));
            }
        }
        PutBatch({puts, count}, slack * terms_.tol);
        for (std::size_t n = 0; n < count; ++n) results[places[n]] = finish(options[places[n]], puts[n]);
    }

    /// `coarser`, if given, receives less accurate ones, as a measure of their errors.
    BlackGreeks greeks(const Option& option, double& error, BlackGreeks* coarser = nullptr) {
        if (is_european(option)) {
            error = price_rounding * (option.spot + option.strike);
            const BlackGreeks exact = greeks_of_one<Law::lognormal>(option.vol, contract_of(option));
            return coarser == nullptr ? exact : *coarser = exact;
        }
        if (Put put; as_put(option, 1.0, put)) {
            PutBatch({&put, 1}, terms_.tol);
            if (put.result.error <= put.allowed) {
                // Near the boundary the Greeks are far more sensitive to it than the price.
                const std::size_t level = std::max<std::size_t>(put.level, 1);
                BlackGreeks found = greeks_by_equation(option, put, level);
                const Priced priced = finish(option, put);
                found.price = priced.price, error = priced.error;
                if (coarser != nullptr)
                    *coarser = greeks_by_equation(option, put, level == 1 ? 2 : level - 1);
                if (std::isfinite(found.volga + found.theta + found.rho + found.dividend_rho)) return found;
            }
        }
        return lattice_.greeks(scheduled(option), allowed_error(option), error, coarser);
    }

    /// Where each option is exercised at its own time, which is at most its expiry. The spots are not read.
    [[gnu::cold]] void regions(std::span<const Option> options, const double* times,
                               ExerciseRegion* results) {
        Dynamics<double> waiting[lane_width];
        std::size_t places[lane_width], count = 0;
        const auto solve = [&] {
            constexpr std::size_t level = 2;
            constexpr double precision = 1e-14;
            double today[lane_width];
            const Boundary boundary(
                Rules::at(level),
                gather_dynamics(count, [&](std::size_t i) -> const auto& { return waiting[i]; }),
                math::broadcast(precision));
            math::store(today, math::exp(boundary.log_today()));
            for (std::size_t lane = 0; lane < count; ++lane) {
                const Option& option = options[places[lane]];
                results[places[lane]] =
                    std::isnan(today[lane]) ? lattice_.region(scheduled(option, times[places[lane]]))
                    : option.payoff.below   ? ExerciseRegion{0.0, option.strike * today[lane]}
                                            : ExerciseRegion{option.strike / today[lane], math::infinity};
            }
            count = 0;
        };
        for (std::size_t i = 0; i < options.size(); ++i) {
            const Scheduled later = scheduled(options[i], times[i]);
            Option rest = options[i];
            rest.expiry -= times[i], rest.spot = rest.strike;
            Put put(rest);
            put.shorten();
            const bool plain = terms_.american && later.schedule.periods.size() == 1;
            if (rest.expiry == 0.0 || (plain && put.dynamics.vol <= Put::negligible_vol)) {
                results[i] = later.schedule.last_region(rest.strike);
            } else if (plain && put.suits_equation()) {
                waiting[count] = put.dynamics, places[count++] = i;
                if (count == lane_width) solve();
            } else {
                results[i] = lattice_.region(later);
            }
        }
        if (count > 0) solve();
    }

    static double exercise_value(const Option& option) {
        return std::max(option.payoff.side() * (option.spot - option.strike), 0.0);
    }

  private:
    bool as_put(const Option& option, double slack, Put& put) const {
        if (terms_.has_dates(option.expiry)) return false;
        put = Put(option);
        put.allowed = slack * terms_.tol * option.spot / put.unit;
        return put.suits_equation();
    }

    /// What the equation leaves unsettled goes to the lattice, unless it has only run out of digits.
    Priced finish(const Option& option, const Put& put) {
        constexpr double beyond_the_lattice = 1e-8;
        const bool exercised = put.result.price == 1 - put.spot;
        const Priced found{exercised ? exercise_value(option)
                                     : std::max(put.unit * put.result.price, exercise_value(option)),
                           put.unit * put.result.error};
        if (put.result.error <= std::max(put.allowed, beyond_the_lattice)) return found;
        const Priced other = lattice_.price(scheduled(option), put.unit * put.allowed);
        return other.error < found.error ? other : found;
    }

    Terms terms_;
    OnLattice lattice_;
    Schedule plain_ = {};  // kept so that `floor` need not allocate
};

}  // namespace charlier::black::american::inline CHARLIER_ISA
