// Finds every kink and bump of a formula along one of its inputs, from the expression and not from samples.
//
// Every method that steps through time, or samples a coefficient, takes its break points from here.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "charlier/model/setup.hpp"
#include "charlier/numerics/enclosure.hpp"
#include "charlier/numerics/limits.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::model {

/// Cuts an interval into pieces on each of which the formula is smooth, and varies on no shorter scale than
/// the piece. A kink is placed to rounding. The formula must not be a compiled one.
class Breaks {
  public:
    /// No break: a formula that does not depend on the input.
    Breaks(double from, double to) : points_{from, to} {}

    Breaks(const Formula& formula, const double* inputs, std::size_t input, double from, double to)
        : points_{from}, margin_(rounding * std::max(std::abs(from), std::abs(to))) {
        Search search{formula, {inputs, inputs + formula.input_count}, input, from};
        search.outputs.resize(formula.output_count), search.registers.resize(formula.registers());
        cut(search, from, to);
        if (!complete_) points_.resize(1);
        if (points_.size() > 1 && to - points_.back() < 4 * margin_) points_.pop_back();
        points_.push_back(to);
    }

    /// False if there are too many pieces to follow. Nothing that is computed from these points can then be
    /// trusted.
    bool complete() const { return complete_; }

    /// The ends of the pieces, rising.
    std::span<const double> points() const { return points_; }
    std::size_t pieces() const { return points_.size() - 1; }

    /// `x` moved just inside a piece, so that a jump at either end is read from that piece's side.
    double inside(std::size_t piece, double x) const {
        return std::min(std::max(x, points_[piece] + margin_), points_[piece + 1] - margin_);
    }

    /// The points, less those that end a piece shorter than `share` of the whole.
    template <template <class> class Allocator = std::allocator>
    std::vector<double, Allocator<double>> thinned(double share) const {
        const double shortest = share * (points_.back() - points_.front());
        std::vector<double, Allocator<double>> kept{points_.front()};
        for (const double x : points_) {
            if (x - kept.back() > shortest && points_.back() - x > shortest) kept.push_back(x);
        }
        kept.push_back(points_.back());
        return kept;
    }

    struct Sample {
        double at, weight;
    };

    /// A midpoint rule for the mean over the interval, with cells of at most 1 / `cells` of it and none
    /// across a break.
    template <template <class> class Allocator = std::allocator>
    std::vector<Sample, Allocator<Sample>> samples(std::size_t cells) const {
        const auto ends = thinned<Allocator>(negligible_share);
        std::vector<Sample, Allocator<Sample>> result;
        for (std::size_t k = 0; k + 1 < ends.size(); ++k) {
            const double length = ends[k + 1] - ends[k], share = length / (ends.back() - ends.front());
            const double count = std::ceil(share * static_cast<double>(cells));
            for (double n = 0.5; n < count; ++n)
                result.push_back({ends[k] + n * length / count, share / count});
        }
        return result;
    }

    /// A jump that is misplaced by this share of an option's life moves its price by less than a grid
    /// resolves.
    static constexpr double negligible_share = 1e-8;
    /// A daily pattern for five years has fewer pieces than this.
    static constexpr std::size_t max_pieces = 8192;

  private:
    // A kink cannot be placed closer than a few units in the last place.
    static constexpr double rounding = 4 * epsilon;
    // An output that moves by less than this share of itself is constant.
    static constexpr double flat_share = 1e-13;
    // A kink takes about 150 looks, so this ends only a search that is getting nowhere.
    static constexpr std::size_t max_looks = 256 * max_pieces;

    struct Look {
        bool resolved = true, flat = true;
    };

    struct Search {
        const Formula& formula;
        WorkVector<Enclosure> inputs;
        std::size_t input;
        /// Where the piece in hand starts, and whether it is constant so far.
        double start;
        bool flat = false;
        std::size_t looks = 0;
        WorkVector<Enclosure> outputs = {}, registers = {}, kept = {};

        /// Whether the outputs are those that were last kept.
        bool keep_outputs() {
            const bool same =
                std::equal(outputs.begin(), outputs.end(), kept.begin(), kept.end(),
                           [](const Enclosure& a, const Enclosure& b) {
                               return !(std::abs(a.centre - b.centre) > 4 * flat_share * std::abs(a.centre));
                           });
            kept = outputs;
            return same;
        }

        Look look(double from, double to) {
            ++looks;
            inputs[input] = Enclosure::line(from, to);
            formula.interpret(inputs.data(), outputs.data(), registers.data());
            Look result;
            for (const Enclosure& output : outputs) {
                result.resolved = result.resolved && output.resolved;
                result.flat = result.flat && !(output.reach() > flat_share * std::abs(output.centre));
            }
            return result;
        }
    };

    /// Halves the interval until each part is resolved, and joins the parts again as far as they stay so.
    void cut(Search& search, double from, double to) {
        complete_ = complete_ && search.looks < max_looks && points_.size() < max_pieces;
        if (!complete_) return;
        const Look part = search.look(from, to);
        const double middle = (from + to) / 2;
        if (part.resolved) {
            // Two constant parts may differ, where a jump falls exactly between them.
            const bool unchanged = search.keep_outputs();
            const bool joins = from == search.start || (search.flat && part.flat && unchanged) ||
                               search.look(search.start, to).resolved;

            search.flat = part.flat && (!joins || from == search.start || search.flat);
            if (!joins) add(search.start = from);
        } else if (to - from > margin_) {
            cut(search, from, middle);
            cut(search, middle, to);
        } else {
            add(middle);
            search.start = to;
        }
    }

    void add(double x) {
        if (x - points_.back() >= 4 * margin_) points_.push_back(x);
    }

    WorkVector<double> points_;
    double margin_ = 0.0;
    bool complete_ = true;
};

/// The inputs of the model's formula "coefficients", at time zero and today's states.
inline Inputs<double> coefficients_today(const Setup& setup, double expiry) {
    Inputs<double> inputs = setup.inputs(expiry);
    inputs.extra(0) = 0.0;
    setup.spec().common.formula("state")(inputs.data(), &inputs.extra(1));
    return inputs;
}

/// The breaks of a model's coefficients from today to the expiry.
inline Breaks breaks_in_time(const Setup& setup, double expiry) {
    // A header that version 0.1.0 exported has the coefficients only in its recipe for simulation.
    const Recipe* recipe = &setup.spec().common;
    if (recipe->find("coefficients") == nullptr) recipe = setup.spec().find(MethodId::monte_carlo);
    if (recipe == nullptr || !recipe->flag("reads_time")) return {0.0, expiry};
    const Inputs<double> inputs = coefficients_today(setup, expiry);
    return {recipe->formula("coefficients"), inputs.data(), inputs.size(), 0.0, expiry};
}

/// What a grid in one state cannot see: the sum, over the pieces that lie between two of its `nodes`, of
/// their length, times the share by which a coefficient there is off the line between the nodes, times
/// `weight(cell)`. The model must have the flag "featured".
template <class Weight>
double hidden_between(const Setup& setup, double expiry, std::size_t state, std::span<const double> nodes,
                      Weight weight) {
    const Formula& formula = setup.spec().common.formula("coefficients");
    Inputs<double> inputs = coefficients_today(setup, expiry);
    inputs.extra(0) = expiry / 2;
    std::vector<double> values(3 * formula.output_count);
    double total = 0.0;
    // An end cell is left out: a power of the state has pieces without end there, and they are no surprise.
    for (std::size_t cell = 1; cell + 2 < nodes.size(); ++cell) {
        const double from = nodes[cell], to = nodes[cell + 1];
        if (!(from < to && weight(cell) > 0.0)) continue;
        const Breaks breaks(formula, inputs.data(), inputs.size() + 1 + state, from, to);
        if (!breaks.complete()) return std::numeric_limits<double>::infinity();
        if (breaks.pieces() < 3) continue;
        double *const left = values.data(), *const right = left + formula.output_count,
                      *const own = right + formula.output_count;
        const auto evaluate = [&](double level, double* into) {
            inputs.extra(1 + state) = level;
            formula(inputs.data(), into);
        };
        evaluate(from, left), evaluate(to, right);
        for (const auto& [level, share] : breaks.samples(1)) {
            evaluate(level, own);
            for (std::size_t j = 0; j < formula.output_count; ++j) {
                const double line = left[j] + (right[j] - left[j]) * (level - from) / (to - from);
                const double size = std::max({std::abs(left[j]), std::abs(right[j]), std::abs(own[j]), tiny});
                total += weight(cell) * share * (to - from) * std::abs(own[j] - line) / size;
            }
        }
    }
    return total;
}

}  // namespace charlier::model
