// An option's life as a backward solver sees it: periods of constant rates, with an event at the end of each.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "charlier/contract/payoff.hpp"
#include "charlier/model/cash_dividends.hpp"
#include "charlier/model/market.hpp"
#include "charlier/numerics/sampled.hpp"

namespace charlier::contract {

inline void check_exercise_times(std::span<const double> times) {
    for (std::size_t i = 0; i < times.size(); ++i) {
        const bool in_range = times[i] >= 0.0 && std::isfinite(times[i]);
        if (in_range && (i == 0 || times[i] > times[i - 1])) continue;
        throw InputError(std::string("Bermudan: times must be ") +
                         (in_range ? "in increasing order" : "finite and at least 0") + ", got " +
                         to_text(times[i]) + (in_range ? " after " + to_text(times[i - 1]) : "") +
                         " at position " + std::to_string(i));
    }
}

/// When the holder may exercise, besides at the expiry.
struct Rights {
    bool american = false;
    std::span<const double> times = {};  ///< rising; those from the expiry on are ignored

    bool any_before(double expiry) const { return american || (!times.empty() && times.front() < expiry); }
};

/// At its end the holder may exercise, if `exercise` says so, and then the spot falls by `cash`. The length
/// is zero where two events coincide in the other order.
struct Period {
    double start, length, rate, dividend;
    double cash = 0.0;
    bool exercise = false;

    bool operator==(const Period&) const = default;

    double end() const { return start + length; }
    double growth() const { return std::exp((rate - dividend) * length); }
    double discount() const { return std::exp(-rate * length); }
};

/// The spots at which the holder exercises. With none, `lower` is above `upper`.
struct ExerciseRegion {
    double lower = HUGE_VAL, upper = 0.0;

    bool empty() const { return lower > upper; }
};

/// The last period ends with the payoff, and has no event.
struct Schedule {
    Payoff payoff;
    bool american;
    std::vector<Period> periods;
    bool signed_levels = false;  ///< the spot and the strike may be negative

    bool operator==(const Schedule&) const = default;

    double length() const { return periods.back().end() - periods.front().start; }

    /// The length of the last period that has any.
    double last_length() const {
        const auto last = std::find_if(periods.rbegin(), periods.rend(),
                                       [](const Period& period) { return period.length > 0.0; });
        return last == periods.rend() ? 0.0 : last->length;
    }

    /// Moves the expiry, with any dividend that is paid then.
    void lengthen(double time) {
        auto period = periods.rbegin();
        for (; period->length == 0.0 && period + 1 != periods.rend(); ++period) period->start += time;
        period->length += time;
    }

    void raise(double rate, double dividend) {
        for (Period& period : periods) period.rate += rate, period.dividend += dividend;
    }

    /// Whether holding the payoff can earn more than holding the option: the interest on the strike may
    /// outweigh the yield on the spot.
    bool earns_by_exercise(const Period& period) const {
        const double earned = payoff.below ? period.rate : period.dividend;
        const double forgone = payoff.below ? period.dividend : period.rate;
        return earned > 0.0 || forgone < earned || (signed_levels && forgone != earned);
    }
    bool exercises_within(const Period& period) const { return american && earns_by_exercise(period); }
    bool exercises_within_any() const {
        return std::ranges::any_of(periods,
                                   [this](const Period& period) { return exercises_within(period); });
    }
    /// Whether exercise at the end of period `i` can beat exercise just after. Where it cannot, the values
    /// touch the payoff, and rounding would decide whether they seem to cross it.
    bool exercises_at_end(std::size_t i) const {
        if (!periods[i].exercise) return false;
        const Period& next = periods[i + 1];
        return !(next.length > 0.0 && exercises_within(next) && (payoff.below || periods[i].cash == 0.0));
    }
    bool pays_cash() const {
        return std::ranges::any_of(periods, [](const Period& period) { return period.cash > 0.0; });
    }

    /// The limit of the exercise region at the expiry: in the money, and for an American option earning by
    /// it.
    ExerciseRegion last_region(double strike) const {
        const Period& last = periods.back();
        ExerciseRegion region = payoff.below ? ExerciseRegion{0.0, strike} : ExerciseRegion{strike, HUGE_VAL};
        if (!american || pays_cash()) return region;
        if (!exercises_within(last)) return {};
        if (last.dividend == 0.0) return region;
        const double even = strike * last.rate / last.dividend;
        if (payoff.below == (last.dividend > 0.0)) return {region.lower, std::min(region.upper, even)};
        return {std::max(region.lower, even), region.upper};
    }

    /// The payoff, and its slope.
    Reading paid(double spot, double strike) const {
        if (!(payoff.side() * (spot - strike) > 0.0)) return {};
        return {payoff.cash(strike) + payoff.units() * spot, payoff.units()};
    }

    /// The value at the start of period `first` if the spot has no vol, or is zero.
    Reading without_vol(double spot, double strike, std::size_t first = 0) const {
        Reading best;
        double discount = 1.0, exposure = spot > 0.0 ? 1.0 : 0.0;  // the spot's derivative in today's
        const auto offer = [&](double growth, double further_discount) {
            const Reading pays = paid(spot * growth, strike);
            const double factor = discount * further_discount;
            if (pays.value * factor > best.value)
                best = {pays.value * factor, pays.delta * factor * exposure * growth};
        };
        for (std::size_t i = first; i < periods.size(); ++i) {
            const Period& period = periods[i];
            if (american) {
                const double drift = period.rate - period.dividend;
                // At this time the interest on the strike equals the yield on the spot.
                const double turn = std::log(period.rate * strike / (period.dividend * spot)) / drift;
                offer(1.0, 1.0);
                if (turn > 0.0 && turn < period.length)
                    offer(std::exp(drift * turn), std::exp(-period.rate * turn));
            }
            const double growth = period.growth();
            spot *= growth, exposure *= growth, discount *= period.discount();
            if (period.exercise || i + 1 == periods.size()) offer(1.0, 1.0);
            spot = std::max(spot - period.cash, 0.0), exposure *= spot > 0.0;
        }
        return best;
    }

    Schedule from(std::size_t first) const {
        return {payoff,
                american,
                {periods.begin() + static_cast<std::ptrdiff_t>(first), periods.end()},
                signed_levels};
    }

    /// Takes today's events, which are periods of no length, and leaves the rest to `later(schedule, spot)`.
    template <class Later>
    Reading from_today(double spot, double strike, Later&& later) const {
        if (periods.front().length > 0.0) return later(*this, spot);
        Reading best;
        bool worthless = false;
        std::size_t first = 0;
        for (; first < periods.size() && periods[first].length == 0.0; ++first) {
            const Reading now = paid(spot, strike);
            if ((periods[first].exercise || first + 1 == periods.size()) && now.value > best.value)
                best = {now.value, worthless ? 0.0 : now.delta};
            if (periods[first].cash > 0.0)
                spot = std::max(spot - periods[first].cash, 0.0), worthless = spot == 0.0;
        }
        if (first == periods.size()) return best;
        const Schedule rest = from(first);
        const Reading held = worthless ? rest.without_vol(0.0, strike) : later(rest, spot);
        return best.value > held.value ? best : held;
    }
};

/// The life from `now` to `expiry`. An American option may be exercised just before a dividend; the expiry
/// and a Bermudan date see the spot after it.
inline Schedule schedule_of(Payoff payoff, double expiry, const Rights& rights, const Curve& rate,
                            const Curve& dividend, std::span<const CashDividend> cash, double now = 0.0) {
    struct Event {
        double time, cash;
        bool exercise;
    };
    std::vector<Event> events;
    for (const CashDividend& each : cash) {
        if (each.amount > 0.0 && each.time >= now && each.time <= expiry)
            events.push_back({each.time, each.amount, rights.american});
    }
    for (const double time : rights.times) {
        if (time >= now && time < expiry) events.push_back({time, 0.0, true});
    }
    for (const Curve* curve : {&rate, &dividend}) {
        for (const double time : curve->knots()) {
            if (time > now && time < expiry) events.push_back({time, 0.0, rights.american});
        }
    }
    std::sort(events.begin(), events.end(), [](const Event& a, const Event& b) {
        return std::tuple(a.time, -a.cash, !a.exercise) < std::tuple(b.time, -b.cash, !b.exercise);
    });
    events.push_back({expiry, 0.0, false});
    Schedule schedule{payoff, rights.american, {}};
    schedule.periods.reserve(events.size());
    for (const Event& event : events) {
        // Events of one time share a period, unless exercise follows a dividend.
        if (event.time == now && !schedule.periods.empty() && &event != &events.back()) {
            Period& same = schedule.periods.back();
            if (rights.american || !event.exercise || same.cash == 0.0) {
                same.cash += event.cash, same.exercise |= event.exercise;
                continue;
            }
        }
        schedule.periods.push_back({now, event.time - now, rate.forward_rate(now), dividend.forward_rate(now),
                                    event.cash, event.exercise});
        now = event.time;
    }
    return schedule;
}

}  // namespace charlier::contract
