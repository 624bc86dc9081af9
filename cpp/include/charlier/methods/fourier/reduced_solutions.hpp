// The solutions of one model's reduced equation, kept by band of expiries, block of points and level of
// refinement.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>
#include <numeric>
#include <optional>
#include <utility>

#include "charlier/methods/band.hpp"
#include "charlier/methods/cache.hpp"
#include "charlier/methods/fourier/complex_formula.hpp"
#include "charlier/methods/fourier/reduced_solver.hpp"
#include "charlier/methods/interrupt.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// What a solution is for.
struct Request {
    /// A block is known by its first point and the frequency of its last.
    double shift, lowest, highest;
    /// Each level has half as many cells again as the last, a longer grid and more terms.
    int level;
    /// In today's state, and in so many of the inputs that the equation reads.
    bool differentiated;
    std::size_t inputs = 0;
    /// For a line far from the poles: the paths that are left out have probability exp(-depth), and the
    /// cumulant function at `shift` is about that of a normal law with this rate of `variance`. The depth is
    /// zero on the central line.
    double depth = 0.0, variance = 0.0;

    bool operator==(const Request&) const = default;
};

struct ReducedSolution {
    /// The planes are nodes, or else the value at one state and, if differentiated, its two derivatives in y.
    Terms terms;
    Spacing spacing;
    /// The g of the series, the time from which it runs, and the rate that was taken out.
    double step, start;
    Block rate;
    /// If a phase was taken out: the frequencies, and G at the nodes about today.
    struct Turned {
        std::array<double, block_size> frequencies;
        Stencil angles;
    };
    std::optional<Turned> turned = {};

    /// From nodes to one state, `offset` from the grid's own today.
    CHARLIER_OUTLINE ReducedSolution at(double offset, bool differentiated) const {
        const Jet place = spacing.place(Jet(offset, 1.0));
        auto weights =
            taylor_weights<3, stencil_size>(place.value - static_cast<double>(spacing.first_near()));
        for (std::size_t n = 0; n < stencil_size; ++n) {
            weights[2][n] = 2.0 * weights[2][n] * place.first * place.first + weights[1][n] * place.second;
            weights[1][n] *= place.first;
        }
        // The fields' own derivatives in the state are not needed, so each has only its first plane set.
        ReducedSolution result{
            Terms(terms.fields(), differentiated ? 3 : 1, terms.count()), spacing, step, start, rate, turned};
        for (std::size_t field = 0; field < terms.fields(); ++field) {
            for (std::size_t plane = 0; plane < (field == 0 ? result.terms.planes() : 1); ++plane) {
                const Block* const from = terms.row(field, 0);
                for (std::size_t k = 0; k < terms.count(); ++k) {
                    result.terms.row(field, plane)[k].fill([&](std::size_t i) {
                        Complex sum;
                        CHARLIER_UNROLL
                        for (std::size_t n = 0; n < stencil_size; ++n)
                            sum = fma(weights[plane][n], from[n * terms.count() + k][i], sum);
                        return sum;
                    });
                }
            }
        }
        if (turned) result.restore_phase(weights);
        return result;
    }

  private:
    /// Multiplies by exp(-iuG), given the `weights` of G and its derivatives at the state.
    [[gnu::cold]] void restore_phase(const std::array<Stencil, 3>& weights) {
        double angle[3];
        for (std::size_t d = 0; d < 3; ++d)
            angle[d] = std::inner_product(weights[d].begin(), weights[d].end(), turned->angles.begin(), 0.0);
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane u = math::load(&turned->frequencies[i]), turning = angle[1] * u;
            const Complex factor = turn(-angle[0] * u);
            for (std::size_t k = 0; k < terms.count(); ++k) {
                const auto term = [&](std::size_t field, std::size_t plane) -> Block& {
                    return terms.row(field, plane)[k];
                };
                const Complex value = 1.0 + term(0, 0)[i];
                term(0, 0).set(i, -1.0 + factor * value);
                for (std::size_t field = 1; field < terms.fields(); ++field)
                    term(field, 0).set(i, factor * term(field, 0)[i]);
                if (terms.planes() == 1) continue;
                const Complex slope = term(0, 1)[i];
                term(0, 1).set(i, factor * (slope - turning * times_i(value)));
                term(0, 2).set(i, factor * (term(0, 2)[i] - 2.0 * turning * times_i(slope) -
                                            Complex{turning * turning, angle[2] * u} * value));
            }
        }
    }
};

/// The solutions for expiries up to `longest`. Safe to share between threads.
class Stretch {
  public:
    static constexpr int max_level = 8;

    /// `lender` has the same equation, at another state today. It may be null.
    Stretch(const Setup& setup, const Recipe& recipe, double longest,
            std::shared_ptr<const Stretch> lender = nullptr)
        : recipe_(recipe), longest_(longest), lender_(std::move(lender)) {
        // Two cells of the level that a tolerance of 1e-8 takes. Further off, the nodes about today would not
        // reach.
        constexpr double max_offset = 0.12;
        double today[2];
        recipe.formula("today")(setup.inputs(0.0).data(), +today);
        offset_ = lender_ != nullptr ? lender_->equation().offset(today[0]) : 0.0;
        if (lender_ != nullptr && !(std::abs(offset_) <= max_offset * lender_->equation().scale()))
            lender_ = nullptr, offset_ = 0.0;
        if (lender_ == nullptr) equation_.emplace(setup, recipe, longest);
    }

    const ReducedEquation& equation() const { return lender_ != nullptr ? lender_->equation() : *equation_; }

    /// The grid of a line far from the poles. Its ends say which paths are left out, so all levels share
    /// them.
    ReducedGrid far_grid(const Request& request) const {
        return grid(equation_->ends(request.depth, std::clamp(request.shift, 0.0, 1.0), 0.0, 0.0), request);
    }

    /// At today's state.
    std::shared_ptr<const ReducedSolution> solution(const Request& request, const Block& points) const {
        if (lender_ != nullptr && offset_ == 0.0) return lender_->solution(request, points);
        return here_.get(request, [&] {
            if (lender_ == nullptr) return solve(request, points).at(0.0, request.differentiated);
            const auto nodes = lender_->nearby_.get(request, [&] { return lender_->solve(request, points); });
            return nodes->at(offset_, request.differentiated);
        });
    }

  private:
    // The coarsest grid, and how each level changes it. Cells, depth and terms each divide their error by
    // about ten.
    static constexpr double first_fineness = 4.5, refinement = 1.5, first_depth = 10.5, deepening = 2.5;
    static constexpr std::size_t first_terms = 17, more_terms = 4;
    static_assert(first_terms + max_level * more_terms <= ExponentialSeries::max_terms);
    // A usual contour has 25 solutions. Each is 10 kB, or 70 kB with its nodes.
    static constexpr std::size_t capacity = 96;

    ReducedGrid grid(ReducedEquation::Ends ends, const Request& request) const {
        return {*equation_, ends, first_fineness * std::pow(refinement, request.level), request.depth > 0.0};
    }

    CHARLIER_OUTLINE ReducedSolution solve(const Request& request, const Block& points) const {
        InterruptScope::check();
        const std::size_t terms = first_terms + more_terms * static_cast<std::size_t>(request.level);
        const double linear = recipe_.flag("traits") ? -1.0 : 0.0;
        Frequencies at{points, {}, {}, {}, {}};
        at.diffusion.fill([&](std::size_t i) { return 0.5 * (points[i] * (linear + points[i])); });
        if (request.depth > 0.0) return solve_far(request, at, terms);

        const ReducedGrid nodes =
            grid(equation_->ends(first_depth + deepening * request.level, request.shift,
                                 0.5 * request.shift * (1.0 - request.shift), request.lowest),
                 request);
        if (recipe_.flag("reduced", 1)) {
            ComplexFormula jumps(recipe_, "exponent", equation_->inputs());
            jumps.set_points(points);
            at.jumps = jumps.output(0);
            for (std::size_t n = 1; n < jumps.output_count(); ++n) at.jump_slopes.push_back(jumps.output(n));
        }
        // The series converges fastest for a solution that neither turns nor grows, so the jumps that every
        // state has are taken out.
        const double least = std::ranges::min(nodes.along(Coefficients::intensity));
        at.rate.fill([&](std::size_t i) { return least * at.jumps[i]; });
        const double step = ExponentialSeries::step(longest_, terms);
        std::optional<ReducedPhase> phase;
        if (ReducedPhase::is_wanted(*equation_, request.highest)) phase.emplace(*equation_, nodes);
        ReducedSolution result{
            ReducedSolver(*equation_, nodes, terms, step, request.inputs, false, phase ? &*phase : nullptr)
                .solve(at),
            nodes.spacing, step, 0.0, at.rate};
        if (!phase) return result;
        result.turned.emplace(ReducedSolution::Turned{std::to_array(points.im), {}});
        std::copy_n(&phase->angle[nodes.spacing.first_near()], stencil_size, result.turned->angles.begin());
        return result;
    }

    /// Far from the poles the solution grows, which the series cannot follow. So the fastest growth on the
    /// grid is taken out, and put back after each of several steps, before the solution has shrunk into the
    /// series' error.
    ReducedSolution solve_far(const Request& request, Frequencies& at, std::size_t terms) const {
        constexpr double shrinking_per_step = 4.0;
        const ReducedGrid nodes = far_grid(request);
        const double most = std::ranges::max(nodes.along(Coefficients::price_variance));
        const auto growth = [&](double variance, auto shift) {
            return 0.5 * variance * shift * (shift - 1.0);
        };
        const double steps = std::max(
            std::ceil(growth(most - request.variance, request.shift) * longest_ / shrinking_per_step), 1.0);
        const double length = longest_ / steps, step = ExponentialSeries::step(2.0 * length, terms);
        Lead lead{static_cast<std::size_t>(steps) - 1, length / step, {}};
        Block mean_rate;
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Complex p = at.p[i];
            const Lane fastest = growth(most, p.re), usual = growth(request.variance, p.re),
                       turning = request.variance * (p.re - 0.5) * p.im;
            at.rate.set(i, {fastest, turning});
            lead.lift.set(i, {math::exp((fastest - usual) * length), Lane{}});
            mean_rate.set(i, {usual + (fastest - usual) / steps, turning});
        }
        return {ReducedSolver(*equation_, nodes, terms, step, 0, true).solve(at, lead), nodes.spacing, step,
                longest_ - length, mean_rate};
    }

    const Recipe& recipe_;
    double longest_, offset_;
    std::shared_ptr<const Stretch> lender_;
    std::optional<ReducedEquation> equation_;
    Cache<Request, ReducedSolution> here_{capacity}, nearby_{capacity};
};

/// An engine's stretches, one a band. Safe to share between threads.
class ReducedSolutions {
  public:
    /// The setup must outlive this.
    ReducedSolutions(const Setup& setup, const Recipe& recipe) : setup_(setup), recipe_(recipe) {}

    /// Takes solutions from another, which outlives this, if only today's state differs.
    void borrow_from(const ReducedSolutions& other) {
        const Inputs<double> own = setup_.inputs(0.0), theirs = other.setup_.inputs(0.0);
        for (std::size_t n = 0; n < own.size(); ++n) {
            if (recipe_.flag("reads", n) && own.values[n] != theirs.values[n]) return;
        }
        lender_ = &other;
    }

    std::shared_ptr<const Stretch> stretch(Band band) const {
        return *stretches_.get(band, [&] {
            return std::make_shared<const Stretch>(setup_, recipe_, band.to,
                                                   lender_ != nullptr ? lender_->stretch(band) : nullptr);
        });
    }

  private:
    const Setup& setup_;
    const Recipe& recipe_;
    const ReducedSolutions* lender_ = nullptr;
    // From an hour to thirty years.
    Cache<Band, std::shared_ptr<const Stretch>> stretches_{10};
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
