// Prices, Greeks and exercise regions from lattices that are refined until they agree.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/black/american/lattice.hpp"
#include "charlier/black/american/puts.hpp"
#include "charlier/contract/today.hpp"
#include "charlier/numerics/richardson.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

/// An option on a schedule, which holds its payoff and its rates.
struct Scheduled {
    Schedule schedule;
    double vol, spot, strike;
};

class OnLattice {
  public:
    Priced price(const Scheduled& option, double allowed) {
        double error = 0.0;
        const Reading today =
            option.schedule.from_today(option.spot, option.strike, [&](const Schedule& rest, double spot) {
                const Refined refined = refine(rest, option.vol, spot, option.strike, allowed);
                error = refined.error;
                return Reading{refined.price};
            });
        return {today.value, error + price_rounding * today.value};
    }

    /// `coarser`, if given, receives the same from the level before, as a measure of their errors.
    [[gnu::cold]] BlackGreeks greeks(const Scheduled& option, double allowed, double& error,
                                     BlackGreeks* coarser = nullptr) {
        BlackGreeks held{.price = -1.0};
        error = 0.0;
        const Reading today =
            option.schedule.from_today(option.spot, option.strike, [&](const Schedule& rest, double spot) {
                const Refined refined = refine(rest, option.vol, spot, option.strike, allowed);
                error = refined.error;
                if (refined.level < 0) return Reading{refined.price};
                const Scheduled later{rest, option.vol, spot, option.strike};
                held = differences(later, refined.level + 1), held.price = refined.price;
                if (coarser != nullptr) *coarser = differences(later, refined.level);
                return Reading{refined.price};
            });
        if (held.price == today.value) return held;
        held = std::isnan(today.value) ? unknown : without_vol(option);
        if (coarser != nullptr) *coarser = held;
        return held;
    }

    /// At the schedule's start. The spot is not read.
    [[gnu::cold]] ExerciseRegion region(const Scheduled& option) {
        constexpr int coarse_level = 2, fine_level = 6;
        // With no vol there is no lattice, and this much moves a boundary by about as little.
        constexpr double least_total_vol = 1e-5;
        const double root = std::sqrt(option.schedule.length()),
                     vol = std::max(option.vol, least_total_vol / root);
        if (!(vol * root < most_total_vol)) return {math::not_a_number, math::not_a_number};
        return find_region(
            option.schedule, option.strike, {vol * root},
            [&](const Schedule& rest, double lowest, double highest, bool fine) -> const Lattice& {
                plan_ = plan_lattice(rest, vol * root);
                lattice_.solve(rest, plan_, vol, option.strike, lowest, highest,
                               fine ? fine_level - (plan_.size() > 64) : coarse_level);
                return lattice_;
            });
    }

    /// Beyond this a grid's spots would leave the range of doubles.
    static constexpr double most_total_vol = 20.0;

  private:
    static constexpr double nan = math::not_a_number;
    static constexpr BlackGreeks unknown{nan, nan, nan, nan, nan, nan, nan, nan, nan, nan};
    // A level has nearly three times the work of the last. None follows one with this many steps at nodes:
    // 0.1 s.
    static constexpr double most_work = 1e8;
    static constexpr int last_level = 14;

    struct Refined {
        double price, error;
        int level;  ///< negative if no lattice was used
    };

    /// The error left in a level, over its change from the last. The steps' error is of the second order;
    /// that of the boundary's first moves was measured as of order 1.15.
    static double weight_of(const Schedule& schedule) {
        return schedule.exercises_within_any() ? 0.8 : 1.0 / 3;
    }

    Reading read(const Schedule& schedule, double vol, double spot, double strike, int level) {
        lattice_.solve(schedule, plan_, vol, strike, spot, spot, level);
        return read_today(lattice_, static_cast<std::size_t>(std::max(lattice_.position(spot), 0.0)),
                          schedule, strike, spot);
    }

    Refined refine(const Schedule& schedule, double vol, double spot, double strike, double allowed) {
        const double total_vol = vol * std::sqrt(schedule.length());
        if (total_vol <= Put::negligible_vol)
            return {schedule.without_vol(spot, strike).value, total_vol * spot, -1};
        double drift = 0.0;
        for (const Period& period : schedule.periods)
            drift += (std::abs(period.rate) + std::abs(period.dividend)) * period.length;
        constexpr double most_drift = 100.0;
        if (!(total_vol < most_total_vol && drift < most_drift)) return {nan, math::infinity, -1};
        plan_ = plan_lattice(schedule, total_vol);
        constexpr double caution = 0.4, cut_off = 1e-9;  // The second is for what lies beyond the grids.
        Richardson values(caution);
        const double weight = weight_of(schedule);
        const Reading payoff = schedule.american ? schedule.paid(spot, strike) : Reading{};
        for (int level = 0;; ++level) {
            const double value = read(schedule, vol, spot, strike, level).value;
            values.add(value, weight);
            const double error =
                values.error() + lattice_.unresolved() * strike +
                cut_off * std::min(total_vol, 1.0) * (schedule.payoff.is_digital() ? 1.0 : spot);
            if (error > allowed && level < last_level && (lattice_.work() < most_work || level < 2)) continue;
            return {value == payoff.value ? value : std::max(values.limit(), payoff.value), error, level};
        }
    }

    /// Every bump keeps the plan, so that the lattice changes smoothly.
    [[gnu::cold]] BlackGreeks differences(const Scheduled& base, int level) {
        // As shares of the vol and of the last period, and in total vols. Volga needs a bump well above the
        // lattice's noise.
        constexpr double vol_bump = 0.02, time_bump = 0.01, rate_bump = 1e-4;
        const double weight = weight_of(base.schedule), life = base.schedule.length();
        const auto at = [&](const Scheduled& option) {
            const Reading coarse = read(option.schedule, option.vol, option.spot, option.strike, level - 1);
            const Reading fine = read(option.schedule, option.vol, option.spot, option.strike, level);
            // Where only one of them is exercised, their difference is no guide.
            if (fine.gamma == 0.0 || coarse.gamma == 0.0) return fine;
            return Reading{fine.value + weight * (fine.value - coarse.value),
                           fine.delta + weight * (fine.delta - coarse.delta),
                           fine.gamma + weight * (fine.gamma - coarse.gamma)};
        };
        return central(base, at, vol_bump, time_bump,
                       rate_bump * std::min(base.vol * std::sqrt(life), 1.0) / life);
    }

    [[gnu::cold]] static BlackGreeks without_vol(const Scheduled& base) {
        constexpr double bump = 1e-6;
        const Reading today = base.schedule.without_vol(base.spot, base.strike);
        if (base.schedule.length() == 0.0) return {.price = today.value, .delta = today.delta};
        return central(
            base,
            [](const Scheduled& option) { return option.schedule.without_vol(option.spot, option.strike); },
            0.0, bump, bump);
    }

    [[gnu::cold]] static BlackGreeks central(const Scheduled& base, auto at, double vol_bump,
                                             double time_bump, double rate_step) {
        const Reading middle = at(base);
        BlackGreeks greeks{.price = middle.value, .delta = middle.delta, .gamma = middle.gamma};
        const Reading payoff = base.schedule.paid(base.spot, base.strike);
        if (base.schedule.american && payoff.value > 0.0 && middle.value == payoff.value) return greeks;
        double bend = 0.0;
        const auto slopes = [&](double step, auto bump) {
            Scheduled up = base, down = base;
            bump(up, step), bump(down, -step);
            const Reading high = at(up), low = at(down);
            bend = (high.value - 2 * middle.value + low.value) / (step * step);
            return Reading{(high.value - low.value) / (2 * step), (high.delta - low.delta) / (2 * step)};
        };
        if (vol_bump > 0.0) {
            const Reading by_vol =
                slopes(vol_bump * base.vol, [](Scheduled& option, double step) { option.vol += step; });
            greeks.vega = by_vol.value, greeks.vanna = by_vol.delta, greeks.volga = bend;
        }
        const Reading by_time =
            slopes(time_bump * base.schedule.last_length(),
                   [](Scheduled& option, double step) { option.schedule.lengthen(step); });
        greeks.theta = 0.0 - by_time.value, greeks.charm = 0.0 - by_time.delta;
        greeks.rho =
            slopes(rate_step, [](Scheduled& option, double step) { option.schedule.raise(step, 0.0); }).value;
        greeks.dividend_rho =
            slopes(rate_step, [](Scheduled& option, double step) { option.schedule.raise(0.0, step); }).value;
        return greeks;
    }

    Lattice lattice_;
    std::vector<Piece> plan_;
};

}  // namespace charlier::black::american::inline CHARLIER_ISA
