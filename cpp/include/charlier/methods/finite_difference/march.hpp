// Carries the probability of each node from today to the expiry.
//
// A step is implicit Euler, split by Douglas's rule in two factors. It damps a point mass at once and its
// error is a power series in the step, so marches of n, 2n, 3n, ... steps extrapolate to high order.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/finite_difference/axis.hpp"
#include "charlier/methods/finite_difference/banded.hpp"
#include "charlier/methods/finite_difference/frame.hpp"
#include "charlier/methods/interrupt.hpp"
#include "charlier/numerics/exponential_series.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// A stretch of time, and the steps that the coarsest march takes in it.
struct Period {
    double from, to;
    std::size_t steps;
};

struct Grid {
    std::array<Axis, 2> axes;
    std::vector<Period> periods;
    /// Today's state, about which a nearby one is interpolated.
    Pair start{};
    /// How many marches are extrapolated, which is the order in time.
    std::size_t marches = 1;
    /// The law is wanted at the ends of so many of the last periods.
    std::size_t outputs = 1;

    /// The index of a period among those, or `outputs` if it is earlier.
    std::size_t output_of(const Period& period) const {
        const auto left = static_cast<std::size_t>(&periods.back() - &period);
        return left < outputs ? outputs - 1 - left : outputs;
    }
};

/// The probability of each node at the expiry, a line of the first axis for each node of the second.
struct Masses {
    explicit Masses(std::size_t count = 0) : best(count), rough(count) {}

    /// Adds a line of the march of k n steps, with its weight in the limit of small steps.
    void add(std::size_t k, std::size_t marches, const double* from, std::size_t stride, std::size_t offset,
             std::size_t count) {
        const auto own = static_cast<double>(k);
        double weight = 1.0;
        for (std::size_t other = 1; other <= marches; ++other) {
            if (other != k) weight *= own / (own - static_cast<double>(other));
        }
        const double rough_weight = weight * (own - 1) / own;
        for (std::size_t i = 0; i < count; ++i) {
            best[offset + i] += weight * from[i * stride];
            rough[offset + i] += rough_weight * from[i * stride];
        }
    }

    /// Extrapolated from all the marches, and from all but the coarsest.
    std::vector<double> best, rough;
};

/// The rule at an end node. It lets probability go if the drift points inward, and absorbs otherwise. A
/// boundary of the domain also absorbs if the noise does not die out there, unless the drift is infinite.
inline void apply_boundary(const Axis& axis, std::size_t side, double& drift, double& variance) {
    // Makes an infinite drift reflect at once without overflow.
    constexpr double max_drift = 1e60;
    const bool inward = side ? drift < 0 : drift > 0;
    const bool noisy = axis.natural[side] && variance > 0 && std::isfinite(drift);
    drift = inward && !noisy ? std::clamp(drift, -max_drift, max_drift) : 0.0;
    variance = 0.0;
}

/// One factor, at a time that is the same in every lane or one in each.
inline void factorise_line(const Diffusion& model, const Frame& frame, const Axis& axis, Lane time, Lane step,
                           Points& points, ImplicitStep<>& implicit) {
    const std::size_t size = axis.size();
    for (std::size_t i = 0; i < size; ++i) {
        math::store(points.time() + i * lane_width, time);
        math::store(points.state(0) + i * lane_width, math::broadcast(axis.nodes[i]));
        if (model.stepped)
            math::store(points.width(0) + i * lane_width, math::broadcast(cell_width(axis.nodes, i)));
    }
    frame.evaluate(model, points);
    for (std::size_t side = 0; side < 2; ++side) {
        for (std::size_t k = 0; k < lane_width; ++k) {
            const std::size_t at = side * (size - 1) * lane_width + k;
            apply_boundary(axis, side, points.drift(0)[at], points.variance(0)[at]);
        }
    }
    implicit.factorise(axis, step, points.drift(0), points.variance(0), lane_width,
                       model.killed ? points.killing() : nullptr);
}

/// One factor whose coefficients are steady, at any time of one band, by numerics/exponential_series.hpp.
class LineSeries {
  public:
    LineSeries(const Diffusion& model, const Frame& frame, const Grid& grid, std::size_t terms_wanted)
        : size(grid.axes[0].size()),
          pitch(whole_lanes(size)),
          count(std::min(terms_wanted, ExponentialSeries::max_terms)),
          step(ExponentialSeries::step(grid.periods.back().to, count)) {
        const Axis& axis = grid.axes[0];
        Points points(pitch);
        std::fill(std::ranges::copy(axis.nodes, points.state(0)).out, points.state(0) + pitch, axis.nodes[1]);
        frame.evaluate(model, points);
        for (const std::size_t end : {std::size_t{0}, size - 1})
            apply_boundary(axis, end > 0, points.drift(0)[end], points.variance(0)[end]);
        implicit_.factorise(axis, step, points.drift(0), points.variance(0), 1);
    }

    /// Today's masses, and then each term less those, so that no probability is lost with the terms that are
    /// left out. `solve(k, from, to)` applies the resolvent to term k.
    Array terms(std::span<const double> today, auto solve) const {
        Array result(count * pitch);
        std::ranges::copy(today, result.begin());
        for (std::size_t k = 0; k + 1 < count; ++k) {
            double* const next = &result[(k + 1) * pitch];
            solve(k, next - pitch, next);
            for (std::size_t i = 0; i < pitch; i += lane_width) {
                const Lane moved = 2.0 * math::load(next + i) - math::load(next - pitch + i);
                math::store(next + i, k == 0 ? moved : 2.0 * moved - math::load(next - 2 * pitch + i));
            }
        }
        for (std::size_t at = pitch; at < result.size(); at += pitch) {
            for (std::size_t i = 0; i < pitch; i += lane_width)
                math::store(&result[at + i], math::load(&result[at + i]) - math::load(&result[i]));
        }
        return result;
    }

    Array terms(std::span<const double> today) const {
        return terms(today, [&](std::size_t, const double* from, double* to) { resolve(from, to); });
    }

    /// Solves with 1 - step A'. `to` may be `from`.
    void resolve(const double* from, double* to) const { implicit_.advance(from, to, 1); }

    /// Of an even number of terms, with so much of `today`.
    std::vector<double> sum(const Array& all, const ExponentialSeries& weights, std::size_t used,
                            double today = 1.0) const {
        std::vector<double> result(size);
        for (std::size_t i = 0; i < size; i += lane_width) {
            Lane even = today * math::load(&all[i]), odd = weights[1] * math::load(&all[pitch + i]);
            for (std::size_t k = 2; k < used; k += 2) {
                even = math::fma(weights[k], math::load(&all[k * pitch + i]), even);
                odd = math::fma(weights[k + 1], math::load(&all[(k + 1) * pitch + i]), odd);
            }
            math::store_partial(&result[i], even + odd, size - i);
        }
        return result;
    }

    std::size_t size, pitch, count;
    double step;

  private:
    ImplicitStep<double> implicit_;
};

/// By that series, at the grid's outputs.
inline std::vector<Masses> expand_line(const Diffusion& model, const Frame& frame, const Grid& grid) {
    // Refining the steps adds terms, in pairs. The least give about nine digits.
    constexpr std::size_t least_terms = 20, terms_a_step = 2, terms_a_digit = 4;
    const LineSeries series(model, frame, grid, least_terms + terms_a_step * grid.periods[0].steps);
    const Array terms = series.terms(grid.axes[0].interpolation(frame.start(model, 0), grid.start[0]));
    std::vector<Masses> result(grid.outputs);
    for (const Period& period : std::span(grid.periods).last(grid.outputs)) {
        const ExponentialSeries weights(period.to / series.step, series.count);
        Masses& masses = result[grid.output_of(period)];
        masses.best = series.sum(terms, weights, series.count);
        // Only the band's two ends are judged against a rough result.
        if (&masses == &result.front() || &masses == &result.back())
            masses.rough = series.sum(terms, weights, series.count - terms_a_digit);
    }
    return result;
}

/// One factor. The marches run side by side in the lanes, and one that has finished takes steps of zero.
inline std::vector<Masses> march_line(const Diffusion& model, const Frame& frame, const Grid& grid) {
    const Axis& axis = grid.axes[0];
    const std::size_t size = axis.size();
    const std::vector<double> initial = axis.interpolation(frame.start(model, 0), grid.start[0]);
    const bool steady = frame.steady(model);
    std::vector<Masses> result(grid.outputs, Masses(size));
    Array mass(size * lane_width), moved(mass.size());
    Points points(mass.size());
    ImplicitStep<> implicit;
    for (std::size_t done = 0; done < grid.marches; done += lane_width) {
        const std::size_t used = std::min(lane_width, grid.marches - done);
        double counts[lane_width];
        for (std::size_t k = 0; k < lane_width; ++k)
            counts[k] = static_cast<double>(done + 1 + std::min(k, used - 1));
        for (std::size_t i = 0; i < size; ++i)
            math::store(&mass[i * lane_width], math::broadcast(initial[i]));
        for (const Period& period : grid.periods) {
            const Lane steps = math::load(counts) * static_cast<double>(period.steps);
            const Lane step = (period.to - period.from) / steps;
            for (std::size_t n = 0; n < (done + used) * period.steps; ++n) {
                InterruptScope::check();
                const Lane middle = math::broadcast(static_cast<double>(n) + 0.5);
                if (n == 0 || !steady) {
                    const Lane time = period.from + step * math::min(middle, steps - 0.5);
                    factorise_line(model, frame, axis, time, step, points, implicit);
                }
                implicit.advance(mass.data(), moved.data(), lane_width);
                const Mask running = middle < steps;
                for (std::size_t i = 0; i < mass.size(); i += lane_width) {
                    math::store(&mass[i], math::select(running, math::load(&moved[i]), math::load(&mass[i])));
                }
            }
            for (std::size_t k = 0; k < used && grid.output_of(period) < grid.outputs; ++k)
                result[grid.output_of(period)].add(done + 1 + k, grid.marches, &mass[k], lane_width, 0, size);
        }
    }
    return result;
}

/// Two factors. With A0 and A1 the generator along each axis and M the mixed term, a step of h is
///     q = (1 - h A1')^-1 p,    r = (1 - h A0')^-1 q,    p += r - q + h (A1' + M') r,
/// the transpose of Douglas's scheme for the backward equation. It barely damps ripples that run along both
/// axes. Summing over the second axis removes them, but an underlying that depends on both states sees them;
/// for such a model the first and last steps are p = r + h M' r, which damps everything.
class PlaneMarch {
  public:
    PlaneMarch(const Diffusion& model, const Frame& frame, const Grid& grid)
        : model_(model),
          frame_(frame),
          grid_(grid),
          columns_(grid.axes[0].size()),
          rows_(grid.axes[1].size()),
          pitch_(pitch_for(columns_)),
          turned_pitch_(pitch_for(rows_)),
          points_(pitch_ * turned_pitch_),
          mass_(points_.size()),
          half_(points_.size()),
          whole_(points_.size()),
          turned_(points_.size()),
          turned_drift_(points_.size()),
          turned_killing_(model.killed ? points_.size() : 0),
          mixed_(pitch_ + 2 * lane_width + 2 * radius),
          gradient_(band * pitch_),
          flux_((rows_ + 2 * radius) * pitch_),
          spread_(flux_.size()),
          along_first_(turned_pitch_ / lane_width),
          along_second_(model.second_is_free ? 1 : pitch_ / lane_width) {
        for (std::size_t i = 0; i < columns_; ++i) {
            for (std::size_t k = 0; k < band; ++k) {
                if (i + k >= radius && i + k - radius < columns_) {
                    gradient_[k * pitch_ + i] = grid.axes[0].first[i + k - radius][band - 1 - k];
                }
            }
        }
    }

    std::vector<Masses> run() {
        const std::vector<double> across =
            grid_.axes[0].interpolation(frame_.start(model_, 0), grid_.start[0]);
        const std::vector<double> down = grid_.axes[1].interpolation(frame_.start(model_, 1), grid_.start[1]);
        const bool steady = frame_.steady(model_);
        std::vector<Masses> result(grid_.outputs, Masses(rows_ * columns_));
        if (steady) evaluate(0.0);
        for (std::size_t k = 1; k <= grid_.marches; ++k) {
            for (std::size_t j = 0; j < rows_; ++j) {
                for (std::size_t i = 0; i < columns_; ++i) mass_[j * pitch_ + i] = down[j] * across[i];
            }
            for (const Period& period : grid_.periods) {
                const double step = (period.to - period.from) / static_cast<double>(k * period.steps);
                const std::size_t output = grid_.output_of(period);
                for (std::size_t n = 0; n < k * period.steps; ++n) {
                    InterruptScope::check();
                    if (!steady) evaluate(period.from + step * (static_cast<double>(n) + 0.5));
                    if (!steady || n == 0) factorise(step);
                    const bool first = n == 0 && &period == &grid_.periods.front();
                    const bool last = n + 1 == k * period.steps && output < grid_.outputs;
                    advance(step, model_.blended && (first || last));
                }
                for (std::size_t j = 0; j < rows_ && output < grid_.outputs; ++j)
                    result[output].add(k, grid_.marches, &mass_[j * pitch_], 1, j * columns_, columns_);
            }
        }
        return result;
    }

  private:
    /// A multiple of 64 would put a whole column into a few sets of the cache.
    static std::size_t pitch_for(std::size_t count) {
        return whole_lanes(count) + (whole_lanes(count) % 64 == 0 ? lane_width : 0);
    }

    void evaluate(double time) {
        const Axis &first = grid_.axes[0], &second = grid_.axes[1];
        std::fill_n(points_.time(), points_.size(), time);
        for (std::size_t j = 0; j < turned_pitch_; ++j) {
            double* line = points_.state(0) + j * pitch_;
            std::fill(std::copy(first.nodes.begin(), first.nodes.end(), line), line + pitch_, first.nodes[1]);
            std::fill_n(points_.state(1) + j * pitch_, pitch_, second.nodes[j < rows_ ? j : 1]);
            if (!model_.stepped) continue;
            for (std::size_t i = 0; i < columns_; ++i)
                points_.width(0)[j * pitch_ + i] = cell_width(first.nodes, i);
            std::fill_n(points_.width(1) + j * pitch_, pitch_, cell_width(second.nodes, j));
        }
        frame_.evaluate(model_, points_);
        // A state's coefficients may be infinite on the other state's boundary, as in the 4/2 model. The next
        // line stands in.
        const auto mend = [&](std::size_t axis, std::size_t at, std::size_t next) {
            for (double* values : {points_.drift(axis), points_.variance(axis)}) {
                if (!std::isfinite(values[at])) values[at] = values[next];
            }
            if (std::isnan(points_.killing()[at])) points_.killing()[at] = points_.killing()[next];
        };
        for (std::size_t i = 0; i < pitch_; ++i)
            mend(0, i, pitch_ + i), mend(0, (rows_ - 1) * pitch_ + i, (rows_ - 2) * pitch_ + i);
        for (std::size_t at = 0; at < rows_ * pitch_; at += pitch_)
            mend(1, at, at + 1), mend(1, at + columns_ - 1, at + columns_ - 2);
        for (std::size_t side = 0; side < 2; ++side) {
            for (std::size_t j = 0; j < rows_; ++j) {
                const std::size_t at = j * pitch_ + side * (columns_ - 1);
                apply_boundary(first, side, points_.drift(0)[at], points_.variance(0)[at]);
                points_.covariance()[at] = 0.0;
            }
            for (std::size_t i = 0; i < pitch_; ++i) {
                const std::size_t at = side * (rows_ - 1) * pitch_ + i;
                apply_boundary(second, side, points_.drift(1)[at], points_.variance(1)[at]);
                points_.covariance()[at] = 0.0;
            }
        }
    }

    void factorise(double step) {
        transpose(points_.drift(0), turned_drift_.data(), turned_pitch_, pitch_);
        transpose(points_.variance(0), turned_.data(), turned_pitch_, pitch_);
        if (model_.killed) transpose(points_.killing(), turned_killing_.data(), turned_pitch_, pitch_);
        for (std::size_t b = 0; b < along_first_.size(); ++b) {
            along_first_[b].factorise(grid_.axes[0], math::broadcast(step), &turned_drift_[b * lane_width],
                                      &turned_[b * lane_width], turned_pitch_,
                                      model_.killed ? &turned_killing_[b * lane_width] : nullptr);
        }
        for (std::size_t b = 0; b < along_second_.size(); ++b) {
            along_second_[b].factorise(grid_.axes[1], math::broadcast(step),
                                       points_.drift(1) + b * lane_width,
                                       points_.variance(1) + b * lane_width, pitch_);
        }
    }

    void advance(double step, bool damped) {
        for (std::size_t i = 0; i < pitch_; i += lane_width) {
            along_second_[model_.second_is_free ? 0 : i / lane_width].advance(&mass_[i], &half_[i], pitch_);
        }
        transpose(half_.data(), turned_.data(), turned_pitch_, pitch_);
        for (std::size_t j = 0; j < turned_pitch_; j += lane_width) {
            along_first_[j / lane_width].advance(&turned_[j], &turned_[j], turned_pitch_);
        }
        transpose(turned_.data(), whole_.data(), pitch_, turned_pitch_);
        for (std::size_t j = 0; j < rows_; ++j) set_fluxes(j, damped ? 0.0 : 1.0);
        if (damped) mass_ = half_;
        for (std::size_t j = 0; j < rows_; ++j) add_fluxes(j, step);
    }

    /// Line j of what the second axis's two derivatives act on in (A1' + M') r.
    void set_fluxes(std::size_t j, double share) {
        const std::size_t pitch = pitch_, line = j * pitch;
        const double *r = &whole_[line], *covariance = points_.covariance() + line,
                     *gradient = gradient_.data();
        const double *drift = points_.drift(1) + line, *variance = points_.variance(1) + line;
        double *mixed = mixed_.data(), *flux = &flux_[line + radius * pitch],
               *spread = &spread_[line + radius * pitch];
        for (std::size_t i = 0; i < pitch; i += lane_width) {
            math::store(mixed + radius + i, math::load(covariance + i) * math::load(r + i));
        }
        for (std::size_t i = 0; i < pitch; i += lane_width) {
            const Lane own = share * math::load(r + i);
            Lane sum = math::load(drift + i) * own;
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < band; ++k) {
                sum = math::fma(math::load(gradient + k * pitch + i), math::load(mixed + i + k), sum);
            }
            math::store(flux + i, sum);
            math::store(spread + i, math::load(variance + i) * own);
        }
    }

    void add_fluxes(std::size_t j, double step) {
        const std::size_t pitch = pitch_, line = j * pitch;
        Stencil one{}, two{};
        for (std::size_t k = 0; k < band; ++k) {
            if (j + k < radius || j + k - radius >= rows_) continue;
            one[k] = step * grid_.axes[1].first[j + k - radius][band - 1 - k];
            two[k] = step * grid_.axes[1].second[j + k - radius][band - 1 - k];
        }
        const double *flux = &flux_[line], *spread = &spread_[line], *r = &whole_[line], *q = &half_[line];
        double* mass = &mass_[line];
        for (std::size_t i = 0; i < pitch; i += lane_width) {
            Lane carried = math::load(r + i) - math::load(q + i), diffused{};
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < band; ++k) {
                carried = math::fma(one[k], math::load(flux + k * pitch + i), carried);
                diffused = math::fma(two[k], math::load(spread + k * pitch + i), diffused);
            }
            math::store(mass + i, math::load(mass + i) + (carried + diffused));
        }
    }

    const Diffusion& model_;
    const Frame& frame_;
    const Grid& grid_;
    // Arrays hold lines of the first axis, `pitch_` apart; turned arrays hold lines of the second.
    std::size_t columns_, rows_, pitch_, turned_pitch_;
    Points points_;
    Array mass_, half_, whole_, turned_, turned_drift_, turned_killing_, mixed_, gradient_, flux_, spread_;
    std::vector<ImplicitStep<>> along_first_, along_second_;
};

/// The masses at each of the grid's outputs.
inline std::vector<Masses> march(const Diffusion& model, const Frame& frame, const Grid& grid) {
    if (model.factors == 2) return PlaneMarch(model, frame, grid).run();
    return grid.outputs > 1 && frame.steady(model) ? expand_line(model, frame, grid)
                                                   : march_line(model, frame, grid);
}

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
