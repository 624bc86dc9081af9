// Coordinates that move with the state, so that the grid need not carry a narrow density a long way.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/diffusion.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

using Pair = std::array<double, 2>;

/// The path of the states without noise, as a piecewise cubic.
class Path {
  public:
    struct Knot {
        double time;
        Pair state, slope;
    };

    Path() = default;

    /// Integrates the drift by Ralston's third-order rule, corrected by Simpson's; the correction sets the
    /// step. A traded asset stays at its start.
    Path(const Diffusion& model, double expiry, double tolerance) {
        Points point(1);
        const auto knot_at = [&](double time, Pair state) {
            Knot knot{time, state, {}};
            *point.time() = time;
            for (std::size_t a = 0; a < model.factors; ++a) {
                *point.state(a) = knot.state[a] = std::clamp(state[a], model.lower[a], model.upper[a]);
            }
            if (model.traded) *point.state(0) *= std::exp(model.growth(time));
            model.evaluate(point);
            for (std::size_t a = model.traded; a < model.factors; ++a) {
                const double drift = *point.drift(a);
                const bool stuck = knot.state[a] == (drift < 0 ? model.lower[a] : model.upper[a]);
                knot.slope[a] = stuck ? 0.0 : drift;
            }
            return knot;
        };
        knots_.push_back(knot_at(0.0, model.start));
        Pair inside = model.start;  // A path that starts on a boundary could not serve as a unit.
        for (std::size_t a = 0; a < model.factors; ++a) {
            if (inside[a] == model.lower[a] || inside[a] == model.upper[a]) {
                inside[a] += head_start * expiry * knots_[0].slope[a];
            }
        }
        if (inside != model.start) knots_[0] = knot_at(0.0, inside);
        double step = model.traded && model.factors == 1 ? expiry : first_step * expiry;
        auto stop = model.breaks.begin() + 1;
        for (std::size_t attempt = 0; attempt < max_attempts + model.breaks.size() && !complete_; ++attempt) {
            const Knot from = knots_.back();
            const double wanted = step;
            const bool stops = step >= *stop - from.time;
            if (stops) step = *stop - from.time;
            const auto ahead = [&](double share, auto&& slope) {
                return knot_at(from.time + share * step,
                               {from.state[0] + step * slope(0), from.state[1] + step * slope(1)});
            };
            const Knot half = ahead(0.5, [&](std::size_t a) { return 0.5 * from.slope[a]; });
            const Knot late = ahead(0.75, [&](std::size_t a) { return 0.75 * half.slope[a]; });
            const Knot to = ahead(1.0, [&](std::size_t a) {
                return (2 * from.slope[a] + 3 * half.slope[a] + 4 * late.slope[a]) / 9;
            });
            const Knot middle = ahead(0.5, [&](std::size_t a) {
                return (to.state[a] - from.state[a]) / (2 * step) + (from.slope[a] - to.slope[a]) / 8;
            });
            const Knot simpson = ahead(
                1.0, [&](std::size_t a) { return (from.slope[a] + 4 * middle.slope[a] + to.slope[a]) / 6; });
            double excess = 0.0;
            for (std::size_t a = 0; a < model.factors; ++a) {
                const double error = std::abs(simpson.state[a] - to.state[a]);
                const double size = std::max(std::abs(from.state[a]), std::abs(to.state[a])) +
                                    size_floor * step * std::abs(knots_[0].slope[a]);
                if (!std::isfinite(error + size + simpson.slope[a])) excess = failed;
                if (error > 0) excess = std::max(excess, error / (tolerance * size));
            }
            if (excess <= 1) {
                knots_.push_back(simpson);
                complete_ = stops && ++stop == model.breaks.end();
                if (stops) step = wanted / max_stretch;
            }
            step *= std::clamp(safety / std::sqrt(std::sqrt(excess + 1e-9)), max_shrink, max_stretch);
        }
    }

    /// False if the drift explodes or is too stiff to follow to the expiry.
    bool complete() const { return complete_; }
    const std::vector<Knot>& knots() const { return knots_; }

    Pair at(double time) const {
        if (knots_.size() == 1 || (!complete_ && time > knots_.back().time)) return knots_.back().state;
        const auto to = std::partition_point(knots_.begin() + 1, knots_.end() - 1,
                                             [&](const Knot& knot) { return knot.time < time; });
        const Knot& from = to[-1];
        const double step = to->time - from.time, s = (time - from.time) / step;
        Pair result;
        for (std::size_t a = 0; a < 2; ++a) {
            const double chord = (to->state[a] - from.state[a]) / step;
            const double square = 3 * chord - 2 * from.slope[a] - to->slope[a];
            const double cube = from.slope[a] + to->slope[a] - 2 * chord;
            result[a] = from.state[a] + step * s * (from.slope[a] + s * (square + s * cube));
        }
        return result;
    }

  private:
    // Follows mean reversion of up to about 10,000 time constants, in a few milliseconds.
    static constexpr std::size_t max_attempts = 10000;
    // As shares of the expiry: the first step, and a head start that is below every tolerance.
    static constexpr double first_step = 1.0 / 16, head_start = 1e-11;
    // A state that passes through zero is measured against this share of a step's travel.
    static constexpr double size_floor = 1e-6;
    // The usual control of a fourth-order error. A step that overflows counts as this far off.
    static constexpr double safety = 0.8, max_shrink = 0.1, max_stretch = 4.0, failed = 1e3;

    std::vector<Knot> knots_;
    bool complete_ = false;
};

/// How a coordinate gives its state at one time.
struct Motion {
    double shift = 0.0, scale = 1.0;

    double state(double coordinate) const { return shift + scale * coordinate; }
};

/// How each coordinate moves. A traded asset is divided by its growth. For a state that `follows` the path,
/// the coordinate is its distance from its one boundary in units of the path's, which keeps the boundary in
/// place; if it has none, its distance from the path.
struct Frame {
    Path path;
    std::array<bool, 2> follows{};

    Motion motion(const Diffusion& model, std::size_t axis, double time) const {
        if (axis == 0 && model.traded) return {.scale = std::exp(model.growth(time))};
        if (!follows[axis]) return {};
        const double state = path.at(time)[axis];
        if (start(model, axis) == 0) return {.shift = state};
        const double anchor = std::isfinite(model.lower[axis]) ? model.lower[axis] : model.upper[axis];
        return {.shift = anchor, .scale = state - anchor};
    }

    /// Today's coordinate.
    double start(const Diffusion& model, std::size_t axis) const {
        if (!follows[axis]) return model.start[axis];
        return std::isfinite(model.lower[axis]) || std::isfinite(model.upper[axis]) ? 1.0 : 0.0;
    }

    bool moves() const { return follows[0] || follows[1]; }
    bool steady(const Diffusion& model) const { return model.steady && !moves(); }

    /// The generator in the moving coordinates, which `points` holds in place of states and loses. The
    /// points are whole lanes, and all lanes have the times of the first.
    void evaluate(const Diffusion& model, Points& points) const {
        const std::size_t count = points.size();
        double shifts[2][lane_width], scales[2][lane_width];
        Points guides(moves() ? lane_width : 0);  // On the path, for its speed.
        for (std::size_t k = 0; k < lane_width; ++k) {
            const double time = points.time()[k];
            const Pair guide = moves() ? path.at(time) : Pair{};
            for (std::size_t a = 0; a < model.factors; ++a) {
                const Motion m = motion(model, a, time);
                shifts[a][k] = m.shift, scales[a][k] = m.scale;
                if (!moves()) continue;
                guides.time()[k] = time;
                guides.state(a)[k] = follows[a] ? guide[a] : m.state(guide[a]);
            }
        }
        for (std::size_t a = 0; a < model.factors; ++a) {
            const Lane shift = math::load(shifts[a]), scale = math::load(scales[a]);
            update(points.state(a), count, [&](Lane x, std::size_t) { return shift + scale * x; });
            if (model.stepped) update(points.width(a), count, [&](Lane x, std::size_t) { return scale * x; });
        }
        model.evaluate(points);
        if (moves()) model.evaluate(guides);
        if (model.traded) std::fill_n(points.drift(0), count, 0.0);
        for (std::size_t a = 0; a < model.factors; ++a) {
            if (!follows[a] && !(a == 0 && model.traded)) continue;
            const Lane shift = math::load(shifts[a]), inverse = 1.0 / math::load(scales[a]);
            if (follows[a]) {
                const Lane speed = math::load(guides.drift(a));
                const bool scaled = start(model, a) == 1;
                update(points.drift(a), count, [&](Lane drift, std::size_t i) {
                    if (!scaled) return drift - speed;
                    return (drift - speed * (math::load(points.state(a) + i) - shift) * inverse) * inverse;
                });
            }
            update(points.variance(a), count, [&](Lane x, std::size_t) { return x * inverse * inverse; });
            if (model.factors == 2)
                update(points.covariance(), count, [&](Lane x, std::size_t) { return x * inverse; });
        }
    }

  private:
    template <class Change>
    static void update(double* values, std::size_t count, Change change) {
        for (std::size_t i = 0; i < count; i += lane_width)
            math::store(values + i, change(math::load(values + i), i));
    }
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
