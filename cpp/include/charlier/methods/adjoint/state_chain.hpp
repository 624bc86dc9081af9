// Splits an expiry for the adjoint series: the reproduction property (Pagliarani and Pascucci, eq. 2.13) by
// the trapezoid rule, with the expansion taken afresh at each intermediate state.
//
// Near an absorbing boundary the volatility of the log price is unbounded, so no step is short enough for
// every state. A state where the step is too long takes two half steps instead, down to a shortest step. Mass
// that is too near zero even for that one is split, keeping its mean, between zero and the nearest state that
// is not.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "charlier/methods/adjoint/table.hpp"
#include "charlier/model/breaks.hpp"

namespace charlier::methods::adjoint::inline CHARLIER_ISA {

/// The law at expiry, as a mixture of one-step expansions and of mass at zero.
template <class Real>
struct Mixture {
    struct Part {
        Real weight, forward, width;
        HermiteWeights<Real> corrections;
    };

    std::vector<Part> parts;
    Real absorbed = 1.0;
    Real escaped = 0.0;  ///< the mean that a strict local martingale has lost to infinity, which calls keep

    void prices(Payoff payoff, std::span<const double> strikes, const Real& discount, Real* out) const {
        for (std::size_t i = 0; i < strikes.size(); ++i) {
            out[i] =
                discount * (payoff.below ? absorbed * payoff.cash(strikes[i]) : escaped * payoff.units());
        }
        std::vector<double> buffer(strikes.size());
        for (const Part& part : parts) {
            const AdjointSlice<Real> slice(part.corrections, 1.0, payoff, part.forward, part.width, discount);
            if constexpr (std::is_same_v<Real, double>) {
                price_strikes(slice, strikes, buffer.data());
                for (std::size_t i = 0; i < strikes.size(); ++i) out[i] += part.weight * buffer[i];
            } else {
                for (std::size_t i = 0; i < strikes.size(); ++i)
                    out[i] += part.weight * price_strike(slice, Real(strikes[i]));
            }
        }
    }
};

template <class Real>
class StateChain {
  public:
    StateChain(const Recipe& recipe, const Inputs<Real>& inputs, Growth growth, int steps)
        : recipe_(recipe),
          inputs_(inputs),
          growth_(growth == Growth::carry ? inputs.rate() - inputs.dividend() : Real(0.0)),
          steps_(steps),
          easy_strain_(first_easy_strain / std::sqrt(std::sqrt(steps))),
          timed_(recipe.flag("timed")) {
        // Tables are reused from step to step unless the volatility depends on time.
        for (int count = steps; count < std::max(4 * steps, timed_ ? finest_timed_steps : finest_steps);
             count *= 2)
            ++finest_;
        lay_grid();
    }

    /// Every few states within the bulk of the law, from which to judge the error.
    std::vector<double> sample_levels() const {
        std::vector<double> levels;
        const std::size_t stride = 1 + nodes_.size() / 64;
        for (std::size_t i = start_ % stride; i < nodes_.size(); i += stride) {
            if (nodes_[i].central) levels.push_back(value_of(nodes_[i].level));
        }
        return levels;
    }

    /// Whether the grid covers the law. If not, nothing is known of the result.
    bool complete() const { return complete_; }

    /// The level below which states are absorbed or lifted, or 0 if none is.
    double absorbing_level() const { return lowest_good_ > 0 ? value_of(nodes_[lowest_good_].level) : 0.0; }

    /// How far the total variance may be off, as a share of itself, for what happens in less than a step or
    /// between two states. Each step expands the volatility at its start, and does not see that.
    double unseen_variance(const Setup& setup) const {
        const double expiry = value_of(inputs_.expiry), step = value_of(length(0));
        const Breaks in_time = breaks_in_time(setup, expiry);
        double worst = in_time.complete() ? 0.0 : math::infinity;
        const auto variance = [&](double position, double time) {
            return value_of(local_at(position, time / expiry).variance);
        };
        for (const double level : in_time.pieces() > 1 ? sample_levels() : std::vector<double>{}) {
            const double position = std::log(level / value_of(inputs_.spot()));
            double total = 0.0, unseen = 0.0;
            for (const auto& [time, weight] : in_time.samples(1)) {
                total += weight * variance(position, time);
                if (weight * expiry < step)
                    unseen += weight * std::abs(variance(position, time) -
                                                variance(position, step * std::floor(time / step)));
            }
            worst = std::max(worst, unseen / total);
        }
        if (!setup.spec().common.flag("featured")) return worst;
        const std::vector<double> bulk = sample_levels();
        std::vector<double> levels;
        for (const Node& node : nodes_) levels.push_back(value_of(node.level));
        const auto crossing = [&](std::size_t cell) {
            return levels[cell + 1] >= bulk.front() && levels[cell] <= bulk.back() ? 1.0 : 0.0;
        };
        return worst + hidden_between(setup, expiry, 0, levels, crossing) / (bulk.back() - bulk.front()) * 2 *
                           central_reach;
    }

    Mixture<Real> solve(int order) {
        order_ = order;
        tables_.assign(nodes_.size(), std::nullopt);
        rows_.assign(nodes_.size() * static_cast<std::size_t>(finest_ + 1), std::nullopt);
        Masses mass(nodes_.size(), Real(0.0));
        mass[start_] = 1.0;
        for (int step = 0; step + 1 < steps_; ++step)
            mass = advance(std::move(mass), 0, length(0) * static_cast<double>(step));
        Mixture<Real> mixture;
        Real time = length(0) * static_cast<double>(steps_ - 1);
        for (int depth = 0; !mass.empty(); ++depth) {
            Masses halved = set_aside(mass, depth);
            for (std::size_t i = 0; i < nodes_.size(); ++i) {
                if (negligible(mass[i])) continue;
                mixture.parts.push_back(expansion(i, depth, time));
                mixture.parts.back().weight = mass[i];
                mixture.absorbed -= mass[i];
                mixture.escaped -= mass[i] * mixture.parts.back().forward;
            }
            mass = halved.empty() ? Masses{} : advance(std::move(halved), depth + 1, time);
            time += length(depth + 1);
        }
        mixture.escaped += inputs_.spot() * math::exp(growth_ * inputs_.expiry);
        return mixture;
    }

  private:
    using Masses = std::vector<Real>;

    // The shortest step is the expiry over this. What is lost at zero falls as the square of that step.
    static constexpr int finest_steps = 2048, finest_timed_steps = 256;
    // With one step, mass starts to take half steps at this strain, and all of it does at twice that. The
    // limit falls as the fourth root of the steps, or the states near a boundary would hold the error at one
    // level.
    static constexpr double first_easy_strain = 0.55;
    // Past this strain the shortest step is not taken.
    static constexpr double hard_strain = 1.0;
    // The grid ends this many standard deviations of the whole expiry away, or where even the shortest step
    // is this strained; a kernel ends at as many of its own.
    static constexpr double reach = 9.0, central_reach = 4.5, max_strain = 30.0;
    // States to one standard deviation of a step, and to the move that strains a step easily.
    static constexpr double per_width = 2.0, per_feature = 3.0;
    static constexpr std::size_t max_states_a_side = 2000;
    // A quiet time may refine the grid eightfold and no more. The mass is that beyond `reach` deviations.
    static constexpr double max_variance_ratio = 64.0, negligible_mass = 1e-18;

    struct Local {
        Real variance, bend;  ///< of the log price, and 1 / the distance in log price over which that changes
    };

    struct Node {
        Real level;
        double position, spacing;
        Local local;
        bool central;
    };

    struct Row {
        std::size_t first;
        Masses weights;
    };

    static bool negligible(const Real& mass) { return std::abs(value_of(mass)) < negligible_mass; }

    Real length(int depth) const { return inputs_.expiry * std::ldexp(1.0 / steps_, -depth); }

    Local local_at(double position, double share_of_expiry) const {
        const Real level = inputs_.spot() * std::exp(position);
        const auto values =
            coefficients(recipe_, starting_at(inputs_, inputs_.expiry * share_of_expiry, level).data());
        const Real slope = values[1] / values[0], curvature = 2.0 * values[2] / values[0];
        return {values[0],
                math::sqrt(math::sqrt(slope * slope * slope * slope + curvature * curvature + 1e-12))};
    }

    /// How far, in units over which the variance changes, the state moves in one step.
    Real strain(const Local& local, int depth) const {
        const Real step = length(depth);
        return local.bend * (math::sqrt(local.variance * step) +
                             math::sqrt(growth_ * growth_ + 0.25 * local.variance * local.variance) * step);
    }

    /// The least and the greatest variance over the option's life, from a few times.
    std::pair<double, Local> extremes(double position) const {
        Local most = local_at(position, 0.5);
        double least = value_of(most.variance);
        for (int i = 0; timed_ && i <= 4; ++i) {
            const Local local = local_at(position, 0.25 * i);
            least = std::min(least, value_of(local.variance));
            if (local.variance > most.variance) most = local;
        }
        return {std::max(least, value_of(most.variance) / max_variance_ratio), most};
    }

    double spacing(double position) const {
        const auto [least, most] = extremes(position);
        return 1.0 / (per_width / std::sqrt(least * value_of(length(0))) +
                      per_feature / easy_strain_ * value_of(most.bend));
    }

    /// Equal steps in a coordinate that is smooth in the log price, which keeps the trapezoid rule exact.
    void lay_grid() {
        const double expiry = value_of(inputs_.expiry);
        for (const double side : {-1.0, 1.0}) {
            double position = 0.0, deviations = 0.0;
            double drift = std::max(side * value_of(growth_) * expiry, 0.0);
            for (std::size_t count = 0;; ++count) {
                const Local local = extremes(position).second;
                const double gap = spacing(position), width = std::sqrt(value_of(local.variance) * expiry);
                if (!(gap > 0.0 && std::isfinite(width)) || count == max_states_a_side) {
                    complete_ = false;
                    break;
                }
                if (side < 0.0 || count > 0) {
                    nodes_.push_back({inputs_.spot() * std::exp(position), position, gap, local,
                                      deviations < central_reach});
                }
                if (count >= 2 && (deviations > reach + std::min(0.5 * width, reach) ||
                                   strain(local, finest_) > max_strain))
                    break;
                drift -= gap;
                if (drift <= 0.0) deviations += gap / width;
                const double second = spacing(position + 0.5 * side * gap),
                             third = spacing(position + 0.5 * side * second);
                position += side * (gap + 2.0 * (second + third) + spacing(position + side * third)) / 6.0;
            }
            if (side < 0.0) {
                if (nodes_.empty()) nodes_.push_back({inputs_.spot(), 0.0, 1.0, {}, true});
                std::reverse(nodes_.begin(), nodes_.end());
                start_ = nodes_.size() - 1;
            }
        }
        const auto good = [&](std::size_t i) { return strain(nodes_[i].local, finest_) <= hard_strain; };
        for (lowest_good_ = 0; lowest_good_ < start_ && !good(lowest_good_);) ++lowest_good_;
        for (highest_good_ = nodes_.size() - 1; highest_good_ > start_ && !good(highest_good_);)
            --highest_good_;
    }

    /// Takes out of `mass` what must go in two half steps; empty if there is none.
    Masses set_aside(Masses& mass, int depth) const {
        Masses halved;
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            if (negligible(mass[i])) continue;
            if (depth == finest_) {
                if (i < lowest_good_)
                    mass[lowest_good_] +=
                        std::exchange(mass[i], 0.0) * nodes_[i].level / nodes_[lowest_good_].level;
                if (i > highest_good_) mass[highest_good_] += std::exchange(mass[i], 0.0);
                continue;
            }
            const Real x = strain(nodes_[i].local, depth) * (1.0 / easy_strain_) - 1.0;
            if (!(x > 0.0)) continue;
            halved.resize(nodes_.size(), Real(0.0));
            halved[i] = x < 1.0 ? mass[i] * smooth_step(x) : mass[i];
            mass[i] -= halved[i];
        }
        return halved;
    }

    /// From 0 to 1, with every derivative zero at both ends.
    static Real smooth_step(const Real& x) {
        const Real rising = math::exp(-1.0 / x);
        return rising / (rising + math::exp(-1.0 / (1.0 - x)));
    }

    Masses advance(Masses mass, int depth, const Real& time) {
        Masses halved = set_aside(mass, depth);
        Masses result = halved.empty() ? Masses(nodes_.size(), Real(0.0))
                                       : advance(advance(std::move(halved), depth + 1, time), depth + 1,
                                                 time + length(depth + 1));
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            if (negligible(mass[i])) continue;
            std::optional<Row>& row = rows_[static_cast<std::size_t>(depth) * nodes_.size() + i];
            if (!row || timed_) row = transitions(i, expansion(i, depth, time));
            for (std::size_t j = 0; j < row->weights.size(); ++j)
                result[row->first + j] += mass[i] * row->weights[j];
        }
        return result;
    }

    typename Mixture<Real>::Part expansion(std::size_t i, int depth, const Real& time) {
        if (!tables_[i] || timed_)
            tables_[i].emplace(recipe_, starting_at(inputs_, time, nodes_[i].level), order_, order_);
        const Real step = length(depth);
        return {1.0, nodes_[i].level * math::exp(growth_ * step), tables_[i]->vol * math::sqrt(step),
                tables_[i]->total(step)};
    }

    /// Where state i's mass goes in one step. Mass and mean are kept exactly, unless some leaves the grid.
    Row transitions(std::size_t i, const typename Mixture<Real>::Part& step) const {
        const double width = value_of(step.width);
        const double centre = std::log(value_of(step.forward) / value_of(inputs_.spot()));
        const auto first_above = [&](double position) {
            return static_cast<std::size_t>(std::ranges::lower_bound(nodes_, position, {}, &Node::position) -
                                            nodes_.begin());
        };
        const double span = (reach + 0.5 * width) * width;
        if (width < 0.5 * nodes_[i].spacing && nodes_.size() >= 3)
            return three_points(first_above(centre - 0.5 * nodes_[i].spacing), step);
        Row row{first_above(centre - span), {}};
        const std::size_t end = first_above(centre + span);
        const AdjointSlice<Real> density(step.corrections, 1.0, payoffs::density, step.forward, step.width,
                                         Real(1.0));
        Masses bell;
        Real lost[2] = {1.0, 0.0}, moments[3] = {0.0, 0.0, 0.0};
        for (std::size_t j = row.first; j < end; ++j) {
            const Real excess = nodes_[j].level / step.forward - 1.0;
            row.weights.push_back(price_strike(density, nodes_[j].level) * nodes_[j].level *
                                  nodes_[j].spacing);
            bell.push_back(math::normal_pdf((nodes_[j].position - centre) / width));
            lost[0] -= row.weights.back();
            lost[1] -= row.weights.back() * excess;
            moments[0] += bell.back();
            moments[1] += bell.back() * excess;
            moments[2] += bell.back() * excess * excess;
        }
        if (row.first == 0 || end == nodes_.size() || end < row.first + 3) return row;
        const Real determinant = moments[0] * moments[2] - moments[1] * moments[1];
        const Real level = (lost[0] * moments[2] - lost[1] * moments[1]) / determinant;
        const Real tilt = (lost[1] * moments[0] - lost[0] * moments[1]) / determinant;
        for (std::size_t j = 0; j < bell.size(); ++j) {
            row.weights[j] += bell[j] * (level + tilt * (nodes_[row.first + j].level / step.forward - 1.0));
        }
        return row;
    }

    /// A step narrower than the grid goes to three neighbours, with its mean and variance.
    Row three_points(std::size_t middle, const typename Mixture<Real>::Part& step) const {
        Row row{std::clamp<std::size_t>(middle, 1, nodes_.size() - 2) - 1, {}};
        const auto excess = [&](std::size_t j) {
            return nodes_[row.first + j % 3].level / step.forward - 1.0;
        };
        for (std::size_t j = 0; j < 3; ++j) {
            const Real own = excess(j), a = excess(j + 1), b = excess(j + 2);
            row.weights.push_back((step.width * step.width + a * b) / ((own - a) * (own - b)));
        }
        return row;
    }

    const Recipe& recipe_;
    Inputs<Real> inputs_;
    Real growth_;
    int steps_;
    double easy_strain_;
    bool timed_;
    int finest_ = 0, order_ = 0;
    bool complete_ = true;
    std::vector<Node> nodes_;
    std::size_t start_ = 0, lowest_good_ = 0, highest_good_ = 0;
    std::vector<std::optional<AdjointTable<Real>>> tables_;
    std::vector<std::optional<Row>> rows_;
};

}  // namespace charlier::methods::adjoint::inline CHARLIER_ISA
