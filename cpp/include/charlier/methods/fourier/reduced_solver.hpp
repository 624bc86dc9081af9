// Solves a reduced equation at a block of points p, for every expiry of a band at once.
//
// The result is the terms of numerics/exponential_series.hpp, less 1, with their derivatives in the
// equation's inputs.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "charlier/methods/fourier/reduced_phase.hpp"
#include "charlier/methods/interrupt.hpp"
#include "charlier/numerics/complex.hpp"
#include "charlier/numerics/exponential_series.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

/// Blocks by field, plane and term. Field 0 is the solution, and the others are its derivatives in the
/// inputs.
class Terms {
  public:
    Terms(std::size_t fields, std::size_t planes, std::size_t count)
        : fields_(fields),
          planes_(planes),
          count_(count),
          blocks_(std::make_unique_for_overwrite<Block[]>(fields * planes * count)) {}

    std::size_t fields() const { return fields_; }
    std::size_t planes() const { return planes_; }
    std::size_t count() const { return count_; }
    Block* row(std::size_t field, std::size_t plane) const {
        return &blocks_[(field * planes_ + plane) * count_];
    }

  private:
    std::size_t fields_, planes_, count_;
    std::unique_ptr<Block[]> blocks_;
};

/// What multiplies the coefficients of the equation at a block of points.
struct Frequencies {
    Block p;
    /// Of the price's variance, and of the intensity.
    Block diffusion, jumps;
    /// A rate that is taken out of the equation: the solution is exp(rate T) times the one found.
    Block rate;
    /// The derivative of `jumps` in each input that is read; empty if nothing jumps.
    std::vector<Block> jump_slopes;
};

/// Whole steps that come before the series, each of `length` g, after which the solution is multiplied by
/// `lift`.
struct Lead {
    std::size_t steps = 0;
    double length = 0.0;
    Block lift{};
};

class ReducedSolver {
  public:
    /// Differentiates in the first `inputs` of those that the equation reads. With `kills`, paths are dropped
    /// at an end where the price is more volatile than today. With a `phase`, the solution is that of
    /// reduced_phase.hpp.
    ReducedSolver(const ReducedEquation& equation, const ReducedGrid& grid, std::size_t terms, double step,
                  std::size_t inputs, bool kills, const ReducedPhase* phase = nullptr)
        : grid_(grid),
          phase_(phase),
          size_(grid.size()),
          pitch_(size_ + 2 * radius),
          terms_(terms),
          step_(step),
          slopes_(inputs > 0 ? equation.sample(grid.offsets, true) : std::vector<double>{}),
          fields_(1 + inputs),
          factors_(pitch_),
          vectors_((first_field + 2 * fields_) * pitch_) {
        for (const std::size_t side : {0, 1})
            kills_[side] = kills && grid.coefficients()(Coefficients::price_variance, side * (size_ - 1)) >
                                        equation.today(Coefficients::price_variance);
    }

    /// A plane for each of the nodes about today. Only an undifferentiated solution may have a `lead`.
    Terms solve(const Frequencies& at, const Lead& lead = {}) {
        Terms result(fields_, stencil_size, terms_);
        for (std::size_t lane = 0; lane < block_size; lane += lane_width) {
            factorise(at, lane);
            std::fill(vectors_.begin() + static_cast<std::ptrdiff_t>(first_field * pitch_), vectors_.end(),
                      Complex{});
            for (std::size_t i = 0; phase_ != nullptr && i < size_; ++i)
                restart(i, phase_->start(i, at.p[lane].im));
            for (std::size_t n = 0; n < lead.steps; ++n) take_step(lead, lane);
            for (std::size_t k = 0; k < terms_; ++k) {
                for (std::size_t field = 0; field < fields_; ++field) {
                    const Complex* const near =
                        vector(first_field + 2 * field + k % 2) + grid_.spacing.first_near();
                    for (std::size_t n = 0; n < stencil_size; ++n) result.row(field, n)[k].set(lane, near[n]);
                    if (k + 1 == terms_) continue;
                    if (field == 1) differentiate(at.p[lane].im);
                    if (field > 0) force(at, lane, field);
                    advance(field, k);
                }
            }
        }
        return result;
    }

  private:
    /// `solved` is (1 - g L)^-1 times the solution's latest term, less 1. Each field has its last two terms.
    enum Vector : std::size_t { potential, forcing, partial, solved, slope, bend, first_field };

    /// A row of L, the inverse of D, and a row of U, for 1 - g L.
    struct Row {
        Complex at[stencil_size];
    };

    /// Zeros pad both ends.
    Complex* vector(std::size_t which) { return &vectors_[which * pitch_ + radius]; }

    CHARLIER_OUTLINE void factorise(const Frequencies& at, std::size_t lane) {
        constexpr double killing = 1e8;
        const Coefficients coefficients = grid_.coefficients();
        const Complex p = at.p[lane], diffusion = at.diffusion[lane], jumps = at.jumps[lane],
                      rate = at.rate[lane];
        Row* row = &factors_[radius];
        for (std::size_t i = 0; i < size_; ++i, ++row) {
            const ReducedGrid::Node& node = grid_.nodes[i];
            Complex growth = step_ * fma(coefficients(Coefficients::price_variance, i), diffusion,
                                         fma(coefficients(Coefficients::intensity, i), jumps, -rate));
            Complex pull = -step_ * coefficients(Coefficients::covariance, i) * p;
            if (phase_ != nullptr) {
                // Each derivative becomes itself less iuG'.
                const double variance = step_ * coefficients(Coefficients::variance, i);
                const Lane turning = phase_->slope[i] * p.im;
                growth = growth + turning * times_i(-step_ * coefficients(Coefficients::drift, i) + pull) -
                         0.5 * variance * Complex{turning * turning, phase_->bend[i] * p.im};
                pull.im += variance * turning;
            }
            if ((i == 0 && kills_[0]) || (i + 1 == size_ && kills_[1])) growth = constant(-killing);
            vector(potential)[i] = growth;
            Complex entry[stencil_size];
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < stencil_size; ++k)
                entry[k] = -step_ * node.own[k] + node.first[k] * pull;
            entry[radius] = entry[radius] + (1.0 - growth);
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < radius; ++k) {
                const Row& pivot = *(row - radius + k);
                CHARLIER_UNROLL
                for (std::size_t d = 1; d <= radius; ++d)
                    entry[k + d] = fma(entry[k], pivot.at[radius + d], entry[k + d]);
                row->at[k] = -(entry[k] * pivot.at[radius]);
            }
            // The factors are kept with their signs changed, so that a substitution only adds.
            row->at[radius] = reciprocal(entry[radius]);
            CHARLIER_UNROLL
            for (std::size_t k = radius + 1; k < stencil_size; ++k)
                row->at[k] = -(entry[k] * row->at[radius]);
        }
    }

    /// Sums the series at every node, and starts it again from there.
    void take_step(const Lead& lead, std::size_t lane) {
        InterruptScope::check();
        const ExponentialSeries weights(lead.length, terms_);
        Complex* const sum = vector(forcing);
        std::fill_n(sum, size_, constant(1.0));
        for (std::size_t k = 0; k < terms_; ++k) {
            const Complex* const term = vector(first_field + k % 2);
            for (std::size_t i = 0; i < size_; ++i) sum[i] = fma(weights[k], term[i], sum[i]);
            if (k + 1 < terms_) advance(0, k);
        }
        for (std::size_t i = 0; i < size_; ++i) restart(i, lead.lift[lane] * sum[i]);
    }

    /// Makes this the value at a node from which the series starts.
    void restart(std::size_t node, Complex value) {
        vector(first_field + 1)[node] = -(vector(first_field)[node] = -1.0 + value);
    }

    /// Chebyshev's recurrence, from term k of a field to the next, which replaces the one before.
    CHARLIER_OUTLINE void advance(std::size_t field, std::size_t k) {
        const Complex *const now = vector(first_field + 2 * field + k % 2), *const extra =
                                                                                vector(field == 0 ? potential
                                                                                                  : forcing);
        Complex *const other = vector(first_field + 2 * field + 1 - k % 2), *const forward = vector(partial),
                       *const kept = vector(field == 0 ? solved : partial);
        const Row* const rows = &factors_[radius];
        const std::size_t size = size_;
        Complex near, middle, far;
        for (std::size_t i = 0; i < size; ++i) {
            const Row& row = rows[i];
            const Complex value =
                fma(row.at[2], near, fma(row.at[1], middle, fma(row.at[0], far, now[i] + extra[i])));
            forward[i] = value * row.at[radius];
            far = middle, middle = near, near = value;
        }
        near = middle = far = Complex{};
        const double weight = k == 0 ? 2.0 : 4.0;
        for (std::size_t i = size; i-- > 0;) {
            const Row& row = rows[i];
            const Complex value =
                fma(row.at[4], near, fma(row.at[5], middle, fma(row.at[6], far, forward[i])));
            kept[i] = value;
            other[i] = fma(weight, value, fma(-2.0, now[i], -other[i]));
            far = middle, middle = near, near = value;
        }
    }

    CHARLIER_OUTLINE void differentiate(Lane frequency) {
        const Complex* const values = vector(solved) - radius;
        for (std::size_t i = 0; i < size_; ++i) {
            Complex first, second;
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < stencil_size; ++k)
                first = fma(grid_.nodes[i].first[k], values[i + k], first),
                second = fma(grid_.nodes[i].second[k], values[i + k], second);
            if (phase_ != nullptr) {
                const Complex value = 1.0 + values[i + radius];
                const Lane turning = phase_->slope[i] * frequency;
                second = second - turning * times_i(first) -
                         0.5 * (Complex{turning * turning, phase_->bend[i] * frequency} * value);
                first = first - turning * times_i(value);
            }
            vector(slope)[i] = first, vector(bend)[i] = second;
        }
    }

    /// g times the derivative of L in one input, applied to the solution.
    CHARLIER_OUTLINE void force(const Frequencies& at, std::size_t lane, std::size_t field) {
        const Coefficients change{&slopes_[(field - 1) * Coefficients::parts * size_], size_};
        const Complex p = step_ * at.p[lane], diffusion = step_ * at.diffusion[lane],
                      jumps = step_ * at.jumps[lane];
        const bool jumping = !at.jump_slopes.empty();
        const Complex jump_slope = jumping ? step_ * at.jump_slopes[field - 1][lane] : Complex{};
        const Complex *const values = vector(solved), *const first = vector(slope),
                             *const second = vector(bend);
        Complex* const into = vector(forcing);
        for (std::size_t i = 0; i < size_; ++i) {
            Complex growth = change(Coefficients::price_variance, i) * diffusion;
            if (jumping)
                growth = fma(change(Coefficients::intensity, i), jumps,
                             fma(grid_.coefficients()(Coefficients::intensity, i), jump_slope, growth));
            const Complex pull =
                step_ * change(Coefficients::drift, i) + change(Coefficients::covariance, i) * p;
            into[i] = fma(growth, 1.0 + values[i],
                          fma(pull, first[i], step_ * change(Coefficients::variance, i) * second[i]));
        }
    }

    const ReducedGrid& grid_;
    const ReducedPhase* phase_;
    std::size_t size_, pitch_, terms_;
    double step_;
    std::vector<double> slopes_;
    std::size_t fields_;
    std::vector<Row> factors_;
    std::vector<Complex> vectors_;
    bool kills_[2];
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
