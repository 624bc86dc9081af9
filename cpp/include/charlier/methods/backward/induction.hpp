// Prices, Greeks and exercise regions of one claim, from a solver that is refined until each strike settles.
//
// A model that only scales with its spot, and pays no cash, prices a whole band of strikes with one solve.
// Otherwise each strike has its own. Either way the nodes do not depend on the rest of the batch, and so
// neither does a result.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "charlier/methods/backward/grid.hpp"
#include "charlier/methods/backward/levy.hpp"
#include "charlier/methods/cache.hpp"
#include "charlier/numerics/richardson.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// One level of one band of strikes.
struct BandKey {
    Schedule schedule;
    double band;
    int level;

    bool operator==(const BandKey&) const = default;
};
using BandCache = Cache<BandKey, Today>;

/// A Greek, and its error.
using GreekEstimates = std::array<Estimate, max_greeks>;

class Induction {
  public:
    /// The schedule's first period has a positive length, and starts from `spot`.
    [[gnu::cold]] Induction(const Setup& setup, Schedule schedule, double spot, bool levy,
                            const BandCache& cache)
        : setup_(setup),
          schedule_(std::move(schedule)),
          spot_(spot),
          levy_(levy),
          scales_(setup.spec().scale_free && !schedule_.pays_cash() && setup.lowest() == 0.0),
          cache_(cache) {
        constexpr double least_deviation = 1e-6;
        const double size = spot == 0.0 ? 1.0 : std::abs(spot);
        const double found =
            levy ? Exponent(setup).deviation() * std::sqrt(schedule_.length()) : relative_deviation(size);
        deviation = found > least_deviation ? found : least_deviation;
    }

    /// Of the spot over the life, as a share of it.
    double deviation;

    /// `greeks` is null, or has a place for each strike.
    [[gnu::cold]] void price(std::span<const double> strikes, double allowed, Estimate* prices,
                             GreekEstimates* greeks) const {
        std::vector<std::size_t> waiting(strikes.size());
        for (std::size_t i = 0; i < strikes.size(); ++i) waiting[i] = i;
        while (!waiting.empty()) {
            Group group = take_group(strikes, waiting);
            std::vector<int> levels;
            for (const Member& member : group.members)
                levels.push_back(settle(group, member, allowed, prices[member.place]));
            if (greeks == nullptr) continue;
            // Near the boundary a Greek needs a finer grid than its price, and gets one where that is cheap.
            for (int& level : levels) {
                for (int more = 0; more < greek_levels && solution(group, level).work < cheap_work; ++more)
                    ++level;
            }
            differentiate(group, levels, greeks);
        }
    }

    [[gnu::cold]] ExerciseRegion region(const Schedule& whole, double strike) const {
        const int coarse_level = levy_ ? 1 : 3, fine_level = levy_ ? 4 : setup_.spec().factors == 1 ? 9 : 5;
        Today today;
        return find_region(
            whole, strike,
            {deviation, setup_.lowest(), setup_.highest(), spot_ == 0.0 ? 1.0 : std::abs(spot_)},
            [&](const Schedule& rest, double lowest, double highest, bool fine) {
                const double centre = fine ? (lowest + highest) / 2 : std::clamp(strike, lowest, highest);
                const auto solver = solver_for(rest, {lowest, highest, centre}, centre, strike);
                today = solver->solve(setup_, rest, {&strike, 1}, coarse_level);
                for (int level = coarse_level + 1; fine && level <= fine_level && today.work < last_work;
                     ++level)
                    today = solver->solve(setup_, rest, {&strike, 1}, level);
                return Today::Curve{today, 0};
            });
    }

  private:
    // A band of strikes is this many deviations wide.
    static constexpr double band_width = 6.0;
    // No level follows one with this share of the most work, and no result rests on fewer levels than this.
    static constexpr double last_work = 0.5;
    static constexpr int fewest_levels = 4, most_levels = 24;
    static constexpr int greek_levels = 2;
    static constexpr double cheap_work = 0.02;

    /// An option's value is `scale` times that of the solve's strike number `curve`, at `spot`.
    struct Member {
        std::size_t place, curve;
        double spot, scale;
    };

    struct Group {
        std::vector<Member> members;
        std::vector<double> strikes;
        Focus focus;
        double band = 0.0;
        std::unique_ptr<Solver> solver = nullptr;
        std::vector<std::shared_ptr<const Today>> levels = {};
    };

    [[gnu::cold]] double relative_deviation(double size) const {
        const Equation equation(setup_);
        const double move = Extent(setup_, schedule_, {spot_, spot_, spot_}).deviation,
                     first = equation.first_state(spot_);
        return std::abs(equation.underlying(first + move, equation.start[1]) - spot_) / size;
    }

    [[gnu::cold]] std::unique_ptr<Solver> solver_for(const Schedule& schedule, const Focus& focus,
                                                     double spot, double strike) const {
        if (levy_) return std::make_unique<LevySolver>(setup_, schedule, focus, strike);
        return std::make_unique<GridSolver>(setup_, schedule, focus, spot);
    }

    [[gnu::cold]] Group take_group(std::span<const double> strikes, std::vector<std::size_t>& waiting) const {
        Group group{{}, {}, {spot_, spot_, spot_}};
        if (scales_) {
            const double width = band_width * deviation;
            const auto band_of = [&](std::size_t i) {
                return std::round(std::log(spot_ / strikes[i]) / width);
            };
            group.band = band_of(waiting[0]), group.strikes = {spot_};
            // An exercise boundary lies in the money, and needs fine cells more than the strike does.
            constexpr double lean = 0.7;
            const double centre =
                group.band * width +
                (schedule_.exercises_within_any() ? lean * schedule_.payoff.side() * deviation : 0.0);
            group.focus = {spot_ * std::exp((group.band - 0.5) * width),
                           spot_ * std::exp((group.band + 0.5) * width), spot_ * std::exp(centre)};
            std::erase_if(waiting, [&](std::size_t i) {
                if (band_of(i) != group.band) return false;
                const double ratio = strikes[i] / spot_;
                group.members.push_back({i, 0, spot_ / ratio, schedule_.payoff.is_digital() ? 1.0 : ratio});
                return true;
            });
            return group;
        }
        // A line takes a strike in each lane, and so cannot be finest at any one of them.
        const bool line = !levy_ && setup_.spec().factors == 1;
        while (!waiting.empty() && group.strikes.size() < (line ? lane_width : 1)) {
            group.members.push_back({waiting.back(), group.strikes.size(), spot_, 1.0});
            group.strikes.push_back(strikes[waiting.back()]), waiting.pop_back();
        }
        const double reach = deviation * std::abs(spot_) / (1 + deviation);
        if (!line)
            group.focus.centre = std::clamp((spot_ + group.strikes[0]) / 2, spot_ - reach, spot_ + reach);
        return group;
    }

    const Solver& solver_of(Group& group) const {
        if (!group.solver)
            group.solver =
                solver_for(schedule_, group.focus, scales_ ? group.focus.centre : spot_, group.strikes[0]);
        return *group.solver;
    }

    [[gnu::cold]] const Today& solution(Group& group, int level) const {
        while (std::ssize(group.levels) <= level) {
            const auto next = static_cast<int>(group.levels.size());
            const auto solve = [&] { return solver_of(group).solve(setup_, schedule_, group.strikes, next); };
            group.levels.push_back(scales_ ? cache_.get({schedule_, group.band, next}, solve)
                                           : std::make_shared<const Today>(solve()));
        }
        return *group.levels[static_cast<std::size_t>(level)];
    }

    [[gnu::cold]] Reading read(const Today& today, const Group& group, const Member& member,
                               double shift = 0.0) const {
        const double spot = member.spot + shift, stretch = member.spot / spot_;
        const Reading own = read_today(Today::Curve{today, member.curve}, today.cell_of(spot), schedule_,
                                       group.strikes[member.curve], spot);
        return scales_ ? Reading{own.value * member.scale, own.delta * member.scale * stretch,
                                 own.gamma * member.scale * stretch * stretch}
                       : own;
    }

    /// Gives the last level.
    [[gnu::cold]] int settle(Group& group, const Member& member, double allowed, Estimate& result) const {
        // No refinement shows what lies beyond a grid's ends. This share of the spot is the most that was
        // measured.
        constexpr double cut_off_share = 3e-8;
        const double cut_off = cut_off_share * (schedule_.payoff.is_digital() ? 1.0 : std::abs(spot_));
        Richardson values(solution(group, 0).caution);
        for (int level = 0;; ++level) {
            const Today& today = solution(group, level);
            const Reading reading = read(today, group, member);
            values.add(reading.value, today.weight);
            const double unplaced =
                boundary_error(Today::Curve{today, member.curve}, today.cell_of(member.spot), schedule_,
                               group.strikes[member.curve]);
            // Where only some levels exercise, their differences are no guide.
            const bool exercised = schedule_.american && reading.gamma == 0.0 && reading.delta != 0.0;
            result = {exercised ? reading.value : values.limit(),
                      values.error() + member.scale * unplaced + (exercised ? 0.0 : cut_off)};
            const bool spent = today.work >= last_work && (level >= 2 || today.work > 1 / last_work);
            if ((result.error <= allowed && level + 1 >= fewest_levels) || spent || level == most_levels)
                return level;
        }
    }

    /// Whether a coefficient or a second state depends on today's spot, and not only on the first state.
    [[gnu::cold]] bool reads_spot() const {
        if (levy_ || setup_.spec().scale_free) return false;
        const Setup moved = with_spot(1e-3 * deviation);
        Equation here(setup_), there(moved);
        if (here.start[1] != there.start[1]) return true;
        for (Equation* each : {&here, &there}) {
            each->resize(1), *each->state(0) = there.start[0], *each->state(1) = here.start[1];
            each->evaluate(schedule_.periods[0].rate, schedule_.periods[0].dividend, schedule_.length() / 2);
        }
        // With one point each, the outputs lie in a row.
        return !std::equal(here.drift(0), here.intensity() + 1, there.drift(0)) ||
               here.correlation_at(0) != there.correlation_at(0);
    }

    [[gnu::cold]] Setup with_spot(double share) const {
        Market market = setup_.market();
        market.spot += share * setup_.scale();
        return {setup_.spec(), setup_.parameters(), std::move(market)};
    }

    /// Up if the model allows it, and otherwise down. Null if neither.
    [[gnu::cold]] std::optional<Setup> with_parameter(std::size_t n, double& step) const {
        std::vector<double> parameters(setup_.parameters().begin(), setup_.parameters().end());
        for (int tries = 0; tries < 2; ++tries, step = -step) {
            parameters[n] = setup_.parameters()[n] + step;
            try {
                return Setup(setup_.spec(), parameters, setup_.market());
            } catch (const InputError&) {
            }
        }
        return std::nullopt;
    }

    /// Each Greek is found on its option's level and on the one before, whose difference is its
    /// error.
    [[gnu::cold]] void differentiate(Group& group, const std::vector<int>& levels,
                                     GreekEstimates* greeks) const {
        // The grid stays as it is, so a tiny bump gives the derivative of its own solution. The spot's is in
        // deviations.
        constexpr double bump = 1e-6, spot_bump = 0.05, least_parameter = 0.01;
        const auto fill = [&](std::size_t plane, auto measure) {
            for (std::size_t m = 0; m < levels.size(); ++m) {
                const Member& member = group.members[m];
                const int level = levels[m];
                const double fine = measure(member, level),
                             coarse = level > 0 ? measure(member, level - 1) : math::not_a_number;
                const double change = solution(group, level).weight * (fine - coarse);
                const bool exercised = read(solution(group, level), group, member).gamma == 0.0;
                greeks[member.place][plane] = {exercised ? fine : fine + change, std::abs(change)};
            }
        };
        const auto base = [&](const Member& member, int level) {
            return read(solution(group, level), group, member);
        };
        // The values under another model or schedule, each level solved once.
        const auto under = [&](const Setup& setup, const Schedule& schedule, double shift = 0.0) {
            return [&, shift, solved = std::vector<Today>(most_levels + greek_levels + 1)](
                       const Member& member, int level) mutable {
                Today& today = solved[static_cast<std::size_t>(level)];
                if (today.spots.empty())
                    today = solver_of(group).solve(setup, schedule, group.strikes, level);
                return read(today, group, member, shift).value;
            };
        };
        const auto slope = [&](std::size_t plane, const Setup& setup, const Schedule& schedule, double step) {
            auto bumped = under(setup, schedule);
            fill(plane, [&](const Member& member, int level) {
                const Reading middle = base(member, level);
                return middle.gamma == 0.0 && schedule_.american
                           ? 0.0
                           : (bumped(member, level) - middle.value) / step;
            });
        };
        if (reads_spot()) {
            const double share = spot_bump * std::min(deviation, 1.0), step = share * setup_.scale();
            const Setup higher = with_spot(share), lower = with_spot(-share);
            auto up = under(higher, schedule_, step), down = under(lower, schedule_, -step);
            fill(greek::delta, [&](const Member& member, int level) {
                return (up(member, level) - down(member, level)) / (2 * step);
            });
            fill(greek::gamma, [&](const Member& member, int level) {
                return (up(member, level) - 2 * base(member, level).value + down(member, level)) /
                       (step * step);
            });
        } else {
            fill(greek::delta, [&](const Member& member, int level) { return base(member, level).delta; });
            fill(greek::gamma, [&](const Member& member, int level) { return base(member, level).gamma; });
        }
        const bool carries = setup_.spec().growth == Growth::carry;
        const double rate_step = bump / schedule_.length(), time_step = bump * schedule_.last_length();
        Schedule longer = schedule_, more_rate = schedule_, more_dividend = schedule_;
        longer.lengthen(time_step), more_rate.raise(rate_step, carries ? 0.0 : rate_step),
            more_dividend.raise(0.0, rate_step);
        slope(greek::theta, setup_, longer, -time_step);
        slope(greek::rho, setup_, more_rate, rate_step);
        carries ? slope(greek::dividend_rho, setup_, more_dividend, rate_step)
                : fill(greek::dividend_rho, [](const Member&, int) { return 0.0; });
        for (std::size_t n = 0; n < setup_.parameters().size(); ++n) {
            double step = bump * std::max(std::abs(setup_.parameters()[n]), least_parameter);
            const std::optional<Setup> moved = with_parameter(n, step);
            moved ? slope(market_greeks + n, *moved, schedule_, step)
                  : fill(market_greeks + n, [](const Member&, int) { return math::not_a_number; });
        }
    }

    const Setup& setup_;
    Schedule schedule_;
    double spot_;
    bool levy_, scales_;
    const BandCache& cache_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
