// American options with flat rates, no dates and one boundary, by the integral equation.
//
// A call is the put with the spot and the strike exchanged, and the two rates too (McDonald and Schroder
// 1998).
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>

#include "charlier/black/american/premium.hpp"
#include "charlier/black/american/terms.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

/// No batch of puts is longer, so that its scratch fits on the stack.
inline constexpr std::size_t max_puts = 256;

/// An option as a put with a strike of 1 and a life of 1. Its price is `unit` times that put's.
struct Put {
    /// With this much settling the boundary is the perpetual one to 1e-11.
    static constexpr double settled = 25.0;

    Put() = default;
    explicit Put(const Option& option) {
        const bool put = option.payoff.below;
        unit = put ? option.strike : option.spot;
        spot = (put ? option.spot : option.strike) / unit;
        dynamics = {option.vol * std::sqrt(option.expiry),
                    (put ? option.rate : option.dividend) * option.expiry,
                    (put ? option.dividend : option.rate) * option.expiry};
        // A spot that drifts away is exercised soon or never, so a shorter life has the same price.
        if (dynamics.log_drift() > 0.0) shorten();
    }

    /// To the time in which the boundary settles.
    void shorten() {
        const double settling = dynamics.settling();
        if (!(settling > settled)) return;
        const double share = settled / settling;
        dynamics = {dynamics.vol * std::sqrt(share), dynamics.rate * share, dynamics.dividend * share};
    }

    /// Whether the equation applies, and its integrands are smooth enough for the finest rule.
    bool suits_equation() const {
        constexpr double most_settling = 100.0, least_rate = 1e-100, most_moneyness = 1e50;
        const bool one_boundary =
            dynamics.rate > least_rate || (dynamics.rate == 0.0 && dynamics.dividend < -least_rate);
        return one_boundary && dynamics.vol > negligible_vol && dynamics.settling() < most_settling &&
               spot < most_moneyness && spot > 0.0;
    }

    /// A total vol that moves no price by 1e-9 of the spot.
    static constexpr double negligible_vol = 1e-9;

    Dynamics<double> dynamics;
    double spot, unit;
    double allowed;  ///< the error that will do
    Priced result;
    std::size_t level;  ///< of the rules that gave it
};

/// A vector from `count` values. Spare lanes repeat the last.
CHARLIER_INLINE Lane gather_lanes(std::size_t count, auto value) {
    double each[lane_width];
    for (std::size_t lane = 0; lane < lane_width; ++lane) each[lane] = value(std::min(lane, count - 1));
    return math::load(each);
}

inline Dynamics<Lane> gather_dynamics(std::size_t count, auto dynamics) {
    return {gather_lanes(count, [&](std::size_t i) { return dynamics(i).vol; }),
            gather_lanes(count, [&](std::size_t i) { return dynamics(i).rate; }),
            gather_lanes(count, [&](std::size_t i) { return dynamics(i).dividend; })};
}

/// Prices puts that suit the equation, each with the first rules that meet its `allowed`. Those with the same
/// dynamics share a boundary, which changes no bit of a result.
class PutBatch {
  public:
    PutBatch(std::span<Put> puts, double tolerance) : puts_(puts) {
        std::size_t waiting = puts.size();
        for (std::size_t i = 0; i < waiting; ++i)
            waiting_[i] = static_cast<Index>(i), puts[i].result = {math::not_a_number, math::infinity};
        // A finer rule is worth a more exact solution of its equations.
        constexpr double tightening = 0.01;
        for (std::size_t level = 0; level < resolution_count && waiting > 0;
             ++level, tolerance *= tightening) {
            const std::size_t groups = group(waiting);
            for (std::size_t first = 0; first < groups; first += lane_width)
                price(level, tolerance, {groups_ + first, std::min(lane_width, groups - first)});
            const auto met = [&](Index i) { return puts[i].result.error <= puts[i].allowed; };
            waiting = static_cast<std::size_t>(std::remove_if(waiting_, waiting_ + waiting, met) - waiting_);
        }
    }

  private:
    using Index = std::uint16_t;
    struct Group {
        Index first, size;  ///< `next_` leads from one member to another
    };

    /// A collision in the table only costs a boundary.
    std::size_t group(std::size_t waiting) {
        constexpr int table_bits = 9;
        constexpr std::uint64_t mixer = 0x9E3779B97F4A7C15;  // 2^64 over the golden ratio
        Index table[1 << table_bits] = {};
        std::size_t count = 0;
        for (const Index i : std::span(waiting_, waiting)) {
            const Dynamics<double>& own = puts_[i].dynamics;
            Index& slot =
                table[(std::bit_cast<std::uint64_t>(own.vol + 3 * own.rate + 7 * own.dividend) * mixer) >>
                      (64 - table_bits)];
            if (slot >= count || puts_[groups_[slot].first].dynamics != own)
                groups_[slot = static_cast<Index>(count++)] = {i, 0};
            next_[i] = groups_[slot].first, groups_[slot].first = i, ++groups_[slot].size;
        }
        return count;
    }

    void price(std::size_t level, double precision, std::span<Group> groups) {
        const Rules& rules = Rules::at(level);
        const auto dynamics = [&](std::size_t lane) -> const auto& {
            return puts_[groups[lane].first].dynamics;
        };
        const Premium premium(
            Boundary(rules, gather_dynamics(groups.size(), dynamics), math::broadcast(precision)),
            rules.premium);
        std::size_t side_by_side = 0, in_turn = 0;  // how many passes each way would take
        for (const Group& each : groups) {
            side_by_side = std::max<std::size_t>(side_by_side, each.size);
            in_turn += (each.size + lane_width - 1) / lane_width;
        }
        Index members[lane_width];
        if (side_by_side <= in_turn) {
            for (std::size_t pass = 0; pass < side_by_side; ++pass) {
                for (std::size_t lane = 0; lane < groups.size(); ++lane) members[lane] = take(groups[lane]);
                evaluate(premium, level, {members, groups.size()});
            }
            return;
        }
        for (std::size_t lane = 0; lane < groups.size(); ++lane) {
            const Premium shared(premium, lane);
            while (groups[lane].size > 0) {
                std::size_t count = 0;
                while (count < lane_width && groups[lane].size > 0) members[count++] = take(groups[lane]);
                evaluate(shared, level, {members, count});
            }
        }
    }

    /// A group that has run out repeats its last member.
    Index take(Group& from) const {
        const Index member = from.first;
        from.first = next_[member], from.size -= from.size > 0;
        return member;
    }

    void evaluate(const Premium& premium, std::size_t level, std::span<const Index> members) {
        const Premium::Value value = premium.value(
            gather_lanes(members.size(), [&](std::size_t i) { return puts_[members[i]].spot; }));
        double prices[lane_width], errors[lane_width];
        math::store(prices, value.price), math::store(errors, value.error);
        for (std::size_t lane = 0; lane < members.size(); ++lane) {
            Put& put = puts_[members[lane]];
            if (errors[lane] < put.result.error && std::isfinite(prices[lane]))
                put.result = {prices[lane], errors[lane]}, put.level = level;
        }
    }

    std::span<Put> puts_;
    Index waiting_[max_puts], next_[max_puts];
    Group groups_[max_puts];
};

/// The Greeks of an option whose price has been found as `put`. Delta and gamma are integrals of their own.
/// The rest are differences between neighbouring options, which take the lanes of a vector.
inline BlackGreeks greeks_by_equation(const Option& option, const Put& put, std::size_t level) {
    // The bumps are shares of the vol and of the life, and amounts of the rates over the life. They lead away
    // from the rates that have two boundaries.
    constexpr double vol_bump = 1e-4, time_bump = 1e-6, rate_bump = 1e-7, precision = 1e-17;
    // No bump moves the boundary by this many total vols, so a nearer spot is moved out to there.
    constexpr double least_distance = 1e-3;
    enum : std::size_t { base, higher_vol, lower_vol, longer, more_rate, less_dividend, count };
    const auto [vol, rate, dividend] = put.dynamics;
    const double step = rate_bump * std::min(vol, 1.0), stretch = 1 + time_bump;
    const Dynamics<double> bumped[count] = {put.dynamics,
                                            {vol * (1 + vol_bump), rate, dividend},
                                            {vol * (1 - vol_bump), rate, dividend},
                                            {vol * std::sqrt(stretch), rate * stretch, dividend * stretch},
                                            {vol, rate + step, dividend},
                                            {vol, rate, dividend - step}};
    const Rules& rules = Rules::at(level);
    const bool is_put = option.payoff.below;
    double price[count + lane_width], slope[count + lane_width], bend[count + lane_width],
        today[count + lane_width], spot = put.spot;
    for (std::size_t first = 0; first < count; first += lane_width) {
        const auto dynamics = [&](std::size_t lane) -> const auto& { return bumped[first + lane]; };
        const Boundary boundary(rules, gather_dynamics(count - first, dynamics), math::broadcast(precision));
        math::store(today + first, math::exp(boundary.log_today()));
        if (put.spot <= today[base] || put.result.price == 1 - put.spot)
            return {.price = option.payoff.side() * (option.spot - option.strike),
                    .delta = option.payoff.side()};
        spot = std::max(put.spot, today[base] * (1 + least_distance * vol));
        const Premium::Slopes slopes = Premium(boundary, rules.graded).slopes(math::broadcast(spot));
        math::store(price + first, slopes.price), math::store(slope + first, slopes.delta),
            math::store(bend + first, slopes.gamma);
    }
    // The first derivatives of the price vanish at the boundary, in proportion to the distance from it.
    const double nearness = (put.spot - today[base]) / (spot - today[base]), unit = put.unit * nearness;
    const auto delta = [&](std::size_t i) { return is_put ? slope[i] : price[i] - spot * slope[i]; };
    const double side = option.payoff.side(), life = std::pow(vol / option.vol, 2);
    const double by_rate = unit * life * (price[more_rate] - price[base]) / step;
    const double by_dividend = unit * life * (price[base] - price[less_dividend]) / step;
    const double vol_step = vol_bump * option.vol, time_step = time_bump * option.expiry;
    return {
        .price = put.unit * put.result.price,
        .delta = nearness == 1.0 ? delta(base) : side + nearness * (delta(base) - side),
        .gamma = bend[base] * (is_put ? 1.0 : spot * spot) / put.unit,
        .vega = unit * (price[higher_vol] - price[lower_vol]) / (2 * vol_step),
        .theta = unit * (price[base] - price[longer]) / time_step,
        .rho = is_put ? by_rate : by_dividend,
        .dividend_rho = is_put ? by_dividend : by_rate,
        .vanna = (delta(higher_vol) - delta(lower_vol)) / (2 * vol_step),
        .volga = put.unit * (price[higher_vol] - 2 * price[base] + price[lower_vol]) / (vol_step * vol_step),
        .charm = (delta(base) - delta(longer)) / time_step};
}

}  // namespace charlier::black::american::inline CHARLIER_ISA
