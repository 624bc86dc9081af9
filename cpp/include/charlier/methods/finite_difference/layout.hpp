// Where the grids of one expiry put their nodes and their time steps.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/march.hpp"
#include "charlier/methods/finite_difference/survey.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

class Layout {
  public:
    /// The grids leave out tails whose probability is below about exp(-tail_exponent). The larger `depth`,
    /// the nearer to a boundary the first axis resolves.
    Layout(const Diffusion& model, double expiry, double tail_exponent, double depth)
        : factors_(model.factors), expiry_(expiry), tail_exponent_(tail_exponent), depth_(depth) {
        frame.path = Path(model, expiry, rough_path_tolerance);
        std::array<bool, 2> outruns = place_axes(model);
        if (outruns[0] || outruns[1]) {
            // The first state's drift is measured with the second at one place, so the second must not move.
            outruns[1] = outruns[1] || (factors_ == 2 && can_follow(model, 1));
            Path precise(model, expiry, path_tolerance);
            if (precise.complete()) {
                frame = {std::move(precise), outruns};
                place_axes(model);
            }
        }
        for (std::size_t a = 0; a < factors_; ++a) start_[a] = frame.start(model, a);
        place_periods(model);
        nearly_steady_ = factors_ == 1 && breaks_.size() == 2 && !model.timed && !frame.moves();
    }

    /// Makes the grids serve every expiry from `times[0]` on, and give the law at those times, of which the
    /// last is the expiry. False, with nothing changed, unless the solution is smooth in time and the frame
    /// stands still.
    bool span_band(const Diffusion& model, std::vector<double> times) {
        if (frame.moves() || breaks_.size() != 2 || model.timed) return false;
        // A law that still spreads as the root of time is half as wide at the band's start. One that has
        // settled is not.
        for (std::size_t a = 0; a < factors_; ++a) spacings[a].width *= narrowing_[a];
        outputs_ = times.size();
        breaks_.pop_back();
        breaks_.insert(breaks_.end(), times.begin(), times.end());
        return true;
    }

    /// The frame for a model that differs slightly from the one laid out.
    Frame frame_for(const Diffusion& model, double expiry) const {
        if (!frame.moves()) return frame;
        return {Path(model, expiry, path_tolerance), frame.follows};
    }

    /// One of this layout's grids for such a model, whose boundaries may have moved.
    Grid grid_for(const Diffusion& model, double expiry, Grid grid) const {
        // A kink moves with the parameter that places it, and the periods move with the kinks.
        for (std::size_t k = 0; k < grid.periods.size(); ++k) {
            const auto known = std::find(model_breaks_.begin(), model_breaks_.end(), grid.periods[k].to);
            if (known != model_breaks_.end() && model.breaks.size() == model_breaks_.size())
                grid.periods[k].to = model.breaks[static_cast<std::size_t>(known - model_breaks_.begin())];
            if (k > 0) grid.periods[k].from = grid.periods[k - 1].to;
        }
        grid.periods.back().to = expiry;
        for (std::size_t a = 0; a < factors_; ++a) {
            Spacing spacing = spacings[a];
            const Chart old = spacing.chart;
            if (frame.follows[a] || (old.lower == model.lower[a] && old.upper == model.upper[a])) continue;
            spacing.chart.lower = model.lower[a], spacing.chart.upper = model.upper[a];
            for (std::size_t side = 0; side < 2; ++side) {
                spacing.ends[side] = spacings[a].natural(side)
                                         ? (side ? model.upper[a] : model.lower[a])
                                         : spacing.chart.coordinate(old.position(spacing.ends[side]));
            }
            grid.axes[a] = Axis(spacing, grid.axes[a].size());
        }
        return grid;
    }

    /// The grid whose cells are 1 / fineness of the coarsest that are of any use, with about `steps` steps
    /// in its coarsest march.
    Grid grid(const Pair& fineness, double steps) const {
        Grid result{.axes = {},
                    .periods = {},
                    .start = start_,
                    .marches = marches[factors_ - 1],
                    .outputs = outputs_};
        for (std::size_t a = 0; a < factors_; ++a) {
            const double cells = spacings[a].length() * fineness[a] * cells_per_unit[a];
            const std::size_t count =
                static_cast<std::size_t>(cells > 0 ? std::min(cells, max_cells) : 0.0) + 1;
            const auto least = static_cast<std::size_t>(least_nodes * fineness[a]);
            result.axes[a] = Axis(spacings[a], a == 1 && idle ? idle_nodes : std::max(count, least));
        }
        if (nearly_steady_ && steps <= 2 && outputs_ == 1) {
            result.marches += static_cast<std::size_t>(steps);
            steps = 1;
        }
        for (std::size_t k = 0; k + 1 < breaks_.size(); ++k) {
            // Short periods are short for a reason, and must be refined with the rest. Together they may
            // multiply the steps by this much, which one factor can better afford.
            const double max_growth = factors_ == 1 ? 8.0 : 2.0;
            const double least = std::min(1.0, max_growth / static_cast<double>(breaks_.size()));
            // In a band, a step may be longer the later it comes.
            const double share = outputs_ > 1 ? 1.0 - breaks_[k] / breaks_[k + 1]
                                              : std::max((breaks_[k + 1] - breaks_[k]) / expiry_, least);
            result.periods.push_back(
                {breaks_[k], breaks_[k + 1], static_cast<std::size_t>(std::ceil(steps * share))});
        }
        return result;
    }

    /// Moves an end outward, for a tail that has turned out longer than the survey found.
    void widen(std::size_t axis, std::size_t side) {
        Spacing& spacing = spacings[axis];
        const Chart& chart = spacing.chart;
        constexpr double widening = 1.5;  // more than doubles a normal tail's exponent
        const double offset = widening * (chart.position(spacing.ends[side]) - spacing.centre);
        const double end = std::clamp(chart.coordinate(spacing.centre + offset), chart.lower, chart.upper);
        if (side ? end < limits_[axis][1] : end > limits_[axis][0])
            spacing.ends[side] = end;
        else
            spacing.ends[side] = limits_[axis][side];
    }

    Frame frame;
    std::array<Spacing, 2> spacings;
    /// The second coordinate has no noise and stays where it starts.
    bool idle = false;

  private:
    static constexpr double rough_path_tolerance = 1e-3, path_tolerance = 1e-9;
    // By the number of factors. Splitting leaves errors that no higher order would remove.
    static constexpr std::size_t marches[] = {6, 4};
    // By axis: the cells in a unit of the stretched coordinate on the coarsest grid, and the range of a
    // cushion as a share of the way to its boundary. A payoff has its kink in the first coordinate and is
    // smooth in the second.
    static constexpr Pair cells_per_unit = {3.0, 2.5}, least_cushion = {3e-7, 0.01},
                          most_cushion = {0.3, 1.0};
    // An odd number, so that an idle coordinate starts on a node, with a whole stencil on each side.
    static constexpr std::size_t idle_nodes = band + 2;
    // The coarsest axis holds one interpolation window and its two ends. No budget could pay for the finest.
    static constexpr double least_nodes = band + 3, max_cells = 1e5;
    // A fixed grid carries a density this many standard deviations with ease.
    static constexpr double max_travel = 4.0;

    /// The action of a normal law this many standard deviations out.
    static constexpr double action_at(double deviations) { return deviations * deviations / 2; }

    bool can_follow(const Diffusion& model, std::size_t axis) const {
        if (axis == 0 && model.traded) return false;
        const double lower = model.lower[axis], upper = model.upper[axis];
        if (std::isfinite(lower) && std::isfinite(upper)) return false;
        constexpr double least_unit = 1e-100;  // A variance is divided by its square.
        return std::all_of(frame.path.knots().begin(), frame.path.knots().end(), [&](const Path::Knot& knot) {
            return knot.state[axis] - lower > least_unit && upper - knot.state[axis] > least_unit;
        });
    }

    /// Places the second axis and then the first. Says for each whether its drift outruns its noise.
    std::array<bool, 2> place_axes(const Diffusion& model) {
        std::array<bool, 2> outruns{};
        OtherStates other_states;
        other_states.usual = other_states.rare = {factors_ == 2 ? course(model, 0).typical : 0.0};
        for (std::size_t a = factors_; a-- > 0;)
            outruns[a] = place_axis(model, a, other_states) && can_follow(model, a);
        return outruns;
    }

    /// The least, the greatest and a typical coordinate of the path.
    struct Course {
        std::array<double, 2> extremes;
        double typical;
    };

    /// The values of the other coordinate at which to survey one: the usual, and the rare at either end.
    struct OtherStates {
        std::vector<double> usual, rare;
    };

    Course course(const Diffusion& model, std::size_t axis) const {
        const double start = frame.start(model, axis);
        Course result{{start, start}, start};
        if (frame.follows[axis]) return result;
        for (const Path::Knot& knot : frame.path.knots()) {
            result.extremes = {std::min(result.extremes[0], knot.state[axis]),
                               std::max(result.extremes[1], knot.state[axis])};
        }
        // The first state matters where it ends, and the second on the way.
        constexpr double inset = 0.02;  // keeps the centre off a boundary at which the path ends
        const double margin = inset * (result.extremes[1] - result.extremes[0]);
        result.typical = std::clamp(frame.path.at(axis ? expiry_ / 2 : expiry_)[axis],
                                    result.extremes[0] + margin, result.extremes[1] - margin);
        return result;
    }

    bool place_axis(const Diffusion& model, std::size_t axis, OtherStates& other_states) {
        using Stop = Survey::Stop;
        const Course path = course(model, axis);
        const bool traded = axis == 0 && model.traded;
        Chart chart{model.lower[axis], model.upper[axis]};
        if (frame.follows[axis] && frame.start(model, axis) == 1) chart = {0.0, math::infinity};
        const std::array<double, 2> boundaries{chart.lower, chart.upper};
        std::array<double, 2> room{path.typical - chart.lower, chart.upper - path.typical};
        for (std::size_t side = 0; side < 2; ++side) {
            constexpr double nominal_room = 1e-3;  // for a path stuck on the boundary, which sets no scale
            if (room[side] == 0) room[side] = std::min(nominal_room, room[1 - side]);
            if (std::isfinite(room[side])) chart.cushion[side] = least_cushion[0] / depth_ * room[side];
        }
        Spacing& spacing = spacings[axis] = {.chart = chart};
        OtherStates next{{path.typical}, {path.typical}};
        double unsettled = 0.0;
        std::array<double, 2> near{};
        if (axis == 1) idle = path.extremes[0] == path.extremes[1];
        for (std::size_t side = 0; side < 2; ++side) {
            const auto survey = [&](double from, const std::vector<double>& others) {
                return Survey(model, frame, chart, axis, side, from, others, expiry_);
            };
            const Survey body = survey(path.typical, other_states.usual);
            const bool same = path.extremes[side] == path.typical && other_states.rare == other_states.usual;
            const Survey tail = same ? body : survey(path.extremes[side], other_states.rare);
            near[side] = body.first([&](const Stop& stop) {
                                 return traded ? stop.deviations >= 1 : stop.action >= action_at(1);
                             })
                             .coordinate;
            unsettled = std::max(unsettled, body.stops[0].deviation);
            // A call's payoff grows along the upper tail, so the probability must fall faster.
            const double weight =
                axis == 0 && side == 1 && std::isfinite(chart.lower) && !std::isfinite(chart.upper);
            const auto beyond = [&](const Stop& stop) {
                return stop.action - weight * stop.distance >= tail_exponent_;
            };
            const Stop& end = tail.first(beyond);
            const bool bounded = std::isfinite(boundaries[side]);
            spacing.ends[side] = tail.arrives && !beyond(end) ? boundaries[side] : end.coordinate;
            limits_[axis][side] = tail.arrives || (bounded && tail.went_far()) ? boundaries[side]
                                                                               : tail.stops.back().coordinate;
            if (axis == 1)
                idle = idle && tail.stops.size() > 1 && (tail.stops[1].action >= 2 * tail_exponent_);
            if (bounded) {
                // Nearer the boundary than this, the state changes by its own size many times over, and more
                // nodes would only follow noise. The first axis carries the strikes, so it goes deeper, and
                // deepest with one factor, where nodes are cheap. The cushion stays clear of today's state.
                constexpr double second_axis = 2.0, first_of_two = 30.0, first_alone = 3000.0,
                                 clearance = 1.2;
                const double restless =
                    axis ? second_axis : depth_ * (factors_ == 2 ? first_of_two : first_alone);
                const double least_deviation = std::max(restless, clearance * body.stops[0].deviation);
                const auto distance = [&](const Stop& stop) {
                    return std::abs(stop.coordinate - boundaries[side]);
                };
                const double busy =
                    distance(body.first([&](const Stop& stop) { return stop.deviation >= least_deviation; }));
                // Nearer than this it never comes.
                const double empty =
                    distance(tail.first([&](const Stop& stop) { return stop.action >= 2 * tail_exponent_; }));
                spacing.chart.cushion[side] = std::clamp(
                    std::max(busy, empty), least_cushion[axis] / (axis ? 1.0 : depth_) * room[side],
                    most_cushion[axis] * room[side]);
            }
            next.rare.push_back(
                tail.first([](const Stop& stop) { return stop.action >= action_at(4); }).coordinate);
            if (!model.traded) next.usual.push_back(near[side]);
        }
        other_states = std::move(next);
        const auto position = [&](double x) { return spacing.chart.position(x); };
        spacing.centre = position(path.typical);
        const double below = spacing.centre - position(near[0]), above = position(near[1]) - spacing.centre;
        const double deviation = below > 0 && above > 0 ? std::min(below, above) : std::max(below, above);
        const double travel = position(path.extremes[1]) - position(path.extremes[0]);
        constexpr Pair widths = {1.0,
                                 1.3};  // Prices are smooth in the second state, so its nodes spread out.
        spacing.width = std::max(widths[axis] * deviation, travel / 2);
        narrowing_[axis] = std::clamp(0.5 * unsettled / deviation, 0.6, 1.0);
        return travel > max_travel * deviation;
    }

    void place_periods(const Diffusion& model) {
        breaks_ = model_breaks_ = model.breaks;
        // A frame that makes half its journey early needs short steps at first.
        double early = expiry_;
        for (std::size_t a = 0; a < factors_; ++a) {
            if (!frame.follows[a]) continue;
            const std::vector<Path::Knot>& knots = frame.path.knots();
            double journey = 0.0;
            for (const Path::Knot& knot : knots)
                journey = std::max(journey, std::abs(knot.state[a] - knots[0].state[a]));
            for (const Path::Knot& knot : knots) {
                if (std::abs(knot.state[a] - knots[0].state[a]) > journey / 2)
                    early = std::min(early, knot.time);
            }
        }
        // Ten periods reach the fastest mean reversion that a path can follow.
        constexpr double period_ratio = 3.0, shortest = 1e-5;
        for (double time = expiry_ / period_ratio; time > std::max(early, shortest * expiry_);
             time /= period_ratio)
            breaks_.push_back(time);
        std::sort(breaks_.begin(), breaks_.end());
        breaks_.erase(std::unique(breaks_.begin(), breaks_.end()), breaks_.end());
    }

    std::size_t factors_;
    double expiry_, tail_exponent_, depth_;
    Pair start_{};
    /// How far the ends may be widened before the coefficients overflow.
    std::array<std::array<double, 2>, 2> limits_{};
    /// The ends of the periods, and those of them that the model asked for.
    std::vector<double> breaks_, model_breaks_;
    /// One factor whose coefficients barely change. Two more marches then gain as much as twice the steps.
    bool nearly_steady_ = false;
    std::size_t outputs_ = 1;
    Pair narrowing_{1.0, 1.0};
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
