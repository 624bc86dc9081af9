// A contract on a grid that is even in the logarithm of the spot: its steps in time, and its payoff.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/contract/schedule.hpp"

namespace charlier::contract {

/// A period, or a part of one, and how many steps it takes at level 0. Each level doubles them.
struct Piece {
    std::size_t period;
    double share;  ///< of the period's length
    bool closes;   ///< it ends with the period's event
    std::size_t steps;
};

/// Cuts the periods so that no grid meets a kink that is too sharp for it. `total_vol` is over the whole
/// life.
inline std::vector<Piece> pieces_of(const Schedule& schedule, double usual_steps, int nearings) {
    constexpr std::size_t fewest_steps = 4;
    // A step is at most twice the time since the last kink, which is counted as no less than this share of
    // the life.
    constexpr double widening = 2.0, shortest_share = 2e-5;
    // Near today the grid is made finer `nearings` times over by this factor in time, for a spot that is
    // close to the boundary.
    constexpr double nearing = 16.0;
    const double life = schedule.length();
    const double usual = life / usual_steps;
    std::vector<Piece> plan;
    double smoothed = life;
    for (std::size_t i = schedule.periods.size(); i-- > 0;) {
        const Period& period = schedule.periods[i];
        double left = period.length;
        bool closes = true;
        const auto add = [&](double length) {
            const auto steps = std::max(static_cast<std::size_t>(std::ceil(length / usual)), fewest_steps);
            plan.push_back(
                {i, period.length > 0.0 ? length / period.length : 1.0, closes, length > 0.0 ? steps : 0});
            left -= length, closes = false;
        };
        double since_kink = 0.0;
        for (double longest = widening * smoothed; longest < usual && left > 2 * fewest_steps * longest;
             longest = widening * since_kink) {
            since_kink += fewest_steps * longest;
            add(fewest_steps * longest);
        }
        if (i == 0 && schedule.exercises_within(period)) {
            double rest = std::min(left, nearing * usual);
            for (int n = 0; n < nearings && (rest /= nearing) > shortest_share * life; ++n) add(left - rest);
        }
        add(left);
        smoothed = std::max(period.length, shortest_share * life);
    }
    std::reverse(plan.begin(), plan.end());
    return plan;
}

/// After a dividend that could take all, values are straight below this spot, and the grid need go no lower.
inline double straight_below(double cash, double strike) {
    constexpr double share = 1e-3;
    return share * std::clamp(strike, share * cash, cash);
}

/// The strike is `position` cells from the first node. `spots` may be `values`.
inline void lay_payoff(Payoff payoff, double strike, double position, double cell, const double* spots,
                       double* values, std::size_t size) {
    const double cash = payoff.cash(strike), units = payoff.units(), side = payoff.side(),
                 slope = side * units * strike * cell;
    for (std::size_t i = 0; i < size; ++i)
        values[i] = (static_cast<double>(i) > position) != payoff.below ? cash + units * spots[i] : 0.0;
    correct_kink({values}, size, {position, side * (cash + units * strike), slope, slope * cell});
}

}  // namespace charlier::contract
