// What is read from a backward solver's values today: a price between the nodes, and the exercise boundary.
//
// A `Values` has `size()`, and `spot(i)` and `value(i)` for each node. The spots rise.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <type_traits>

#include "charlier/contract/schedule.hpp"

namespace charlier::contract {

/// A value this near the payoff, as a share of the strike and the spot, is the payoff.
inline constexpr double exercised_within = 1e-13;

/// The value less the payoff, which here is negative out of the money.
double time_value(const auto& values, std::size_t i, Payoff payoff, double strike) {
    const double spot = values.spot(i), gap = values.value(i) - payoff.side() * (spot - strike);
    return std::abs(gap) <= exercised_within * (strike + std::abs(spot)) ? 0.0 : gap;
}

/// At a spot from node `cell` to the next. Gamma jumps at the boundary, so no node beyond it is used.
Reading read_today(const auto& values, std::size_t cell, const Schedule& schedule, double strike,
                   double spot) {
    constexpr std::size_t stencil = 6;
    const bool constrained = schedule.exercises_within(schedule.periods.front());
    const auto exercised = [&](std::size_t i) {
        return constrained && time_value(values, i, schedule.payoff, strike) <= 0.0;
    };
    const Reading payoff = schedule.paid(spot, strike);
    cell = std::min(cell, values.size() - 2);
    if (exercised(cell) && exercised(cell + 1)) return payoff;
    std::size_t first = cell + exercised(cell), last = cell + !exercised(cell + 1);
    while (last - first + 1 < stencil) {
        const bool down = first > 0 && !exercised(first - 1),
                   up = last + 1 < values.size() && !exercised(last + 1);
        if (!down && !up) break;
        down && (!up || first + last > 2 * cell) ? --first : ++last;
    }
    double spots[stencil] = {}, known[stencil] = {};
    for (std::size_t i = first; i <= last; ++i)
        spots[i - first] = values.spot(i), known[i - first] = values.value(i);
    const Reading held = interpolate(spots, known, last - first + 1, spot);
    // Past the boundary the polynomial turns back up from the payoff.
    const bool past = (exercised(cell) && held.delta <= payoff.delta) ||
                      (exercised(cell + 1) && held.delta >= payoff.delta);
    return schedule.american && payoff.value > 0.0 && (held.value <= payoff.value || past) ? payoff : held;
}

/// What a solver that only knows whether each node is exercised may be out by, at a spot next to its
/// boundary.
double boundary_error(const auto& values, std::size_t cell, const Schedule& schedule, double strike) {
    // The time value is a parabola from the boundary, which may be half a cell out: an eighth of its second
    // difference.
    constexpr double share = 1.0 / 8;
    if (cell < 2 || cell + 4 > values.size() || !schedule.exercises_within(schedule.periods.front()))
        return 0.0;
    double gaps[6], bend = 0.0;
    for (std::size_t k = 0; k < 6; ++k)
        gaps[k] = std::max(time_value(values, cell - 2 + k, schedule.payoff, strike), 0.0);
    const auto [least, most] = std::minmax({gaps[1], gaps[2], gaps[3], gaps[4]});
    for (std::size_t k = 1; least == 0.0 && most > 0.0 && k < 5; ++k)
        bend = std::max(bend, std::abs(gaps[k - 1] - 2 * gaps[k] + gaps[k + 1]));
    return share * bend;
}

/// The nodes of a range of spots, which are taken before the spot falls by `cash`. Those beyond it feel the
/// grid's ends.
template <class Values>
class Window {
  public:
    Window(const Values& values, double cash, double lowest, double highest) : values_(values), cash_(cash) {
        while (first_ < values.size() && spot(0) < lowest) ++first_;
        while (first_ + size_ < values.size() && spot(size_) <= highest) ++size_;
    }

    std::size_t size() const { return size_; }
    double spot(std::size_t i) const { return values_.spot(first_ + i) + cash_; }
    double value(std::size_t i) const { return values_.value(first_ + i); }

  private:
    const Values& values_;
    double cash_;
    std::size_t first_ = 0, size_ = 0;
};

/// The exercised nodes nearest to the strike, with each end placed between the nodes; an end of the grid
/// gives an infinity. Where the values are `constrained` they meet the payoff at a tangent, and
/// otherwise they cross it.
ExerciseRegion region_today(const auto& values, Payoff payoff, double strike, bool constrained) {
    const auto size = static_cast<std::ptrdiff_t>(values.size());
    const auto gap = [&](std::ptrdiff_t i) {
        return time_value(values, static_cast<std::size_t>(i), payoff, strike);
    };
    const auto spot = [&](std::ptrdiff_t i) { return values.spot(static_cast<std::size_t>(i)); };
    const auto inside = [&](std::ptrdiff_t i) { return i >= 0 && i < size; };
    const auto exercised = [&](std::ptrdiff_t i) {
        return gap(i) <= 0.0 && payoff.side() * (spot(i) - strike) > 0.0;
    };
    // From the exercised node `last`, going by `step`.
    const auto edge = [&](std::ptrdiff_t last, std::ptrdiff_t step) {
        // The grid's own error fades within a few nodes of the boundary.
        const std::ptrdiff_t skipped = constrained ? 3 : -1, count = 4;
        if (!inside(last + step)) return step > 0 ? HUGE_VAL : -HUGE_VAL;
        const double near = spot(last), next = spot(last + step), middle = (near + next) / 2;
        double gaps[count], spots[count];
        for (std::ptrdiff_t k = 0; k < count; ++k) {
            const std::ptrdiff_t i = last + (skipped + k) * step;
            if (!inside(i)) return middle;
            gaps[k] = constrained ? std::sqrt(gap(i)) : gap(i), spots[k] = spot(i);
        }
        const double found = interpolate(gaps, spots, count, 0.0).value;
        return std::abs(found - middle) < 2 * std::abs(next - near) ? found : middle;
    };
    const std::ptrdiff_t outward = payoff.below ? -1 : 1;
    std::ptrdiff_t first = payoff.below ? size - 1 : 0;
    while (inside(first) && !exercised(first)) first += outward;
    if (!inside(first)) return {};
    std::ptrdiff_t last = first;
    while (inside(last + outward) && exercised(last + outward)) last += outward;
    const double near = edge(first, -outward), far = edge(last, outward);
    return {std::min(near, far), std::max(near, far)};
}

/// How the spot spreads over an option's life.
struct Spread {
    double deviation;  ///< as a share of `size`
    double lowest = 0.0, highest = HUGE_VAL, size = 1.0;

    /// A level moved by a share: of its height above the least level, or if there is none of `size`.
    double moved(double level, double share) const {
        constexpr double nearest = 1e-3;
        const double far =
            std::isinf(lowest) ? level + share * size : lowest + (level - lowest) * std::exp(share);
        return std::min(far, level + (1 - nearest) * (highest - level));
    }
};

/// The region at the start of a schedule of positive length; NaN if the solver fails. `solve(schedule,
/// lowest, highest, fine)` gives the values for a range of spots. A wide range finds the ends, and a narrow
/// one places each.
template <class Solve>
ExerciseRegion find_region(const Schedule& schedule, double strike, const Spread& spread, Solve&& solve) {
    const double deviation = spread.deviation;
    std::size_t first = 0;
    bool dated = false;
    double cash = 0.0;  // what is paid today, after the first chance to exercise
    for (; schedule.periods[first].length == 0.0; ++first) {
        dated |= schedule.periods[first].exercise;
        if (dated) cash += schedule.periods[first].cash;
    }
    const Schedule rest = schedule.from(first);
    const Period& period = rest.periods.front();
    const bool constrained = cash == 0.0 && schedule.exercises_within(period), put = schedule.payoff.below;
    if (!constrained && !dated) return {};
    if (put ? strike <= spread.lowest : strike >= spread.highest) return {};
    const double anchor = strike > spread.lowest && strike < spread.highest ? strike : spread.size;
    const auto within = [&](double lowest, double highest, bool fine) {
        constexpr double least_share = 1e-3;
        const auto fallen = [&](double level) {
            return cash > 0.0 ? std::max(level - cash, least_share * level) : level;
        };
        const auto& values = solve(rest, fallen(lowest), fallen(highest), fine);
        if (std::isnan(values.value(0))) return ExerciseRegion{values.value(0), values.value(0)};
        const Window<std::remove_cvref_t<decltype(values)>> window(values, cash, lowest, highest);
        return window.size() == 0 ? ExerciseRegion{}
                                  : region_today(window, schedule.payoff, strike, constrained);
    };
    // In logarithms. A boundary lies a few deviations from the strike, or from where the interest equals the
    // yield, but a cash dividend or a date can put it anywhere.
    constexpr double deviations = 8.0, anywhere = 10.0, narrow_deviations = 0.2, narrow_share = 0.01;
    const double ratio = period.rate / period.dividend,
                 yields = ratio > 0.0 && ratio < HUGE_VAL ? std::abs(std::log(ratio)) : 0.0;
    const double width =
        deviations * deviation + (schedule.periods.size() > 1 ? anywhere : std::min(yields, anywhere));
    const double margin = narrow_deviations * deviation + narrow_share * width;
    const bool spans = anchor != strike;
    ExerciseRegion region = within(spread.moved(anchor, put || spans ? -width : -margin),
                                   spread.moved(anchor, put && !spans ? margin : width), false);
    if (!(region.lower <= region.upper)) return region;
    for (const auto end : {&ExerciseRegion::lower, &ExerciseRegion::upper}) {
        if (std::isinf(region.*end)) continue;
        const ExerciseRegion near =
            within(spread.moved(region.*end, -margin), spread.moved(region.*end, margin), true);
        if (!near.empty() && std::isfinite(near.*end)) region.*end = near.*end;
    }
    region.lower = std::max(region.lower, spread.lowest);
    return region;
}

}  // namespace charlier::contract
