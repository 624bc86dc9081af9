// The Taylor coefficients of a model's cumulant function log E[(S / F)^p] at one expiry: the k-th cumulant of
// the log price over k!. charlier_codegen.cumulant derives the formulas. T is `double` or `Jet`.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/generated/black_inversion.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/config.hpp"
#include "charlier/numerics/polynomial.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

inline constexpr std::size_t stored_powers = generated::cumulant_coefficients;

/// The Riccati equation B' = alpha + (beta + skew p) B + gamma B^2 of one square-root factor, solved in
/// closed form as series in p.
///
/// The textbook solution divides by gamma and by a root that vanishes with beta, and its series cancels
/// ruinously when either is small. This one divides by neither. It sums the exponential series over a short
/// time, and then composes the flow, a Moebius map, with itself to double the time.
template <class T>
class SquareRootFactor {
  public:
    SquareRootFactor(const Polynomial<T>& alpha, const T& beta, const T& skew, const T& gamma, T expiry,
                     std::size_t size)
        : alpha_(alpha), gamma_(gamma), size_(size), integral_(size) {
        int doublings = 0;
        for (; std::abs(value_of(beta * expiry)) > 1 && doublings < most_doublings; ++doublings)
            expiry = 0.5 * expiry;

        // y'' = (beta + skew p) y' - alpha gamma y from y = 0 and y' = 1, and its integral.
        Polynomial<T> solution(size), area(size), terms[2] = {Polynomial<T>(size), Polynomial<T>(size)};
        const T drift = beta * expiry, tilt = skew * expiry, spring = -(gamma * expiry * expiry);
        terms[1][0] = expiry;
        // The coefficient of p^k starts at the power 2 k + 1 of time at the latest.
        for (std::size_t n = 1; n < 2 * size + converged_terms; ++n) {
            const Polynomial<T>& last = terms[n % 2];
            Polynomial<T>& next = terms[(n + 1) % 2];  // holds the term before the last
            const double step = 1 / static_cast<double>(n + 1);
            const T pull = spring * (1 / static_cast<double>(n));
            for (std::size_t k = size; k-- > 0;) {
                T pulled(0.0);
                for (std::size_t i = 1; i <= k && i < alpha.size(); ++i) pulled += alpha[i] * next[k - i];
                next[k] = step * (drift * last[k] + (k > 0 ? tilt * last[k - 1] : T(0.0)) + pull * pulled);
                solution[k] += last[k];
                area[k] += step * last[k];
            }
        }
        Polynomial<T> load;
        load.add(expiry, times(alpha, area));
        const Polynomial<T> inverse = advance(load);
        response_ = times(solution, inverse);
        if (doublings == 0) return;

        // How much of a change in B's start is left at the end.
        using std::exp;
        Polynomial<T> growth(size);
        growth[0] = exp(drift);
        for (std::size_t k = 1; k < size; ++k)
            growth[k] = growth[k - 1] * tilt * (1 / static_cast<double>(k));
        Polynomial<T> memory = times(growth, times(inverse, inverse));
        for (; doublings > 0; --doublings) {
            integral_.add(1.0, Polynomial<T>(integral_));
            memory = times(memory, advance(times(alpha, times(response_, response_))));
            response_.add(1.0, times(response_, memory));
            memory = times(memory, memory);
        }
    }

    /// B at the expiry.
    Polynomial<T> loading() const { return times(alpha_, response_); }
    /// The integral of B up to the expiry.
    const Polynomial<T>& integral() const { return integral_; }

  private:
    // With |beta * time| at most 1, this many terms of the exponential series reach rounding.
    static constexpr std::size_t converged_terms = 16;
    static constexpr int most_doublings = 1100;  // enough for any finite product

    Polynomial<T> times(const Polynomial<T>& left, const Polynomial<T>& right) const {
        Polynomial<T> result(size_);
        result.add_product(left, right, size_);
        return result;
    }

    /// Adds -log(1 - gamma x) / gamma to the integral, and returns 1 / (1 - gamma x). x vanishes at p = 0.
    Polynomial<T> advance(const Polynomial<T>& x) {
        Polynomial<T> inverse(size_);
        inverse[0] = 1.0;
        for (std::size_t k = 1; k < size_; ++k) {
            T sum(0.0), weighted(0.0);
            for (std::size_t i = k; i >= 1; --i) {
                const T product = x[i] * inverse[k - i];
                sum += product;
                weighted += static_cast<double>(i) * product;
            }
            inverse[k] = gamma_ * sum;
            integral_[k] += (1 / static_cast<double>(k)) * weighted;
        }
        return inverse;
    }

    Polynomial<T> alpha_;
    T gamma_;
    std::size_t size_;
    Polynomial<T> integral_;
    Polynomial<T> response_;  // B / alpha
};

/// Any other affine model: coupled factors, self-exciting jumps, or coefficients that depend on time. The
/// coefficients of A and each B are integrated by Gragg's midpoint rule with Richardson extrapolation.
template <class T>
class RiccatiIntegration {
  public:
    RiccatiIntegration(const Formula& rates, const Inputs<T>& inputs)
        : rates_(rates), time_slot_(inputs.size()), count_(rates.output_count) {
        std::copy_n(inputs.data(), inputs.size(), arguments_.begin());
        double time = value_of(inputs.expiry), step = time / 4;
        // The steps are fixed in calendar time, so a later expiry only adds an instant at the start.
        const State first = slope(time, state_);
        for (std::size_t i = 0; i < count_; ++i) state_[i] = (inputs.expiry - time) * first[i];
        for (int attempt = 0; time > 0; ++attempt) {
            if (attempt == most_steps) {
                state_.fill(std::nan(""));
                return;
            }
            step = std::min(step, time);
            const double excess = try_step(time, step);
            if (excess <= 1) time -= step;
            step *= std::isfinite(excess)
                        ? std::clamp(0.8 * std::pow(excess, -1.0 / (2 * levels - 1)), 0.2, 4.0)
                        : 0.2;
        }
    }

    /// Row 0 is A, and row i + 1 the i-th B.
    const T& coefficient(std::size_t row, std::size_t power) const {
        return state_[row * stored_powers + power];
    }

  private:
    using State = std::array<T, max_factors * stored_powers>;
    static constexpr std::size_t levels = 6;
    static constexpr double tolerance = 1e-11;
    // An explicit step cannot be much longer than a mean-reversion time. This allows for 10,000 of those.
    static constexpr int most_steps = 4000;

    State slope(double time, const State& state) {
        arguments_[time_slot_] = time;
        std::copy_n(&state[stored_powers], count_ - stored_powers, &arguments_[time_slot_ + 1]);
        State result{};
        rates_(arguments_.data(), result.data());
        return result;
    }

    State midpoint(double time, double step, std::size_t pieces, const State& first_slope) {
        const double piece = step / static_cast<double>(pieces);
        State before = state_, now = state_;
        for (std::size_t i = 0; i < count_; ++i) now[i] += piece * first_slope[i];
        for (std::size_t n = 1; n <= pieces; ++n) {
            const State rate = slope(std::max(time - piece * static_cast<double>(n), 0.0), now);
            for (std::size_t i = 0; i < count_; ++i) {
                const T next = n < pieces ? before[i] + 2 * piece * rate[i]
                                          : 0.5 * (before[i] + now[i] + piece * rate[i]);
                before[i] = now[i];
                now[i] = next;
            }
        }
        return now;
    }

    /// The step's error over the tolerance. The step is taken if that is at most 1.
    double try_step(double time, double step) {
        const State first_slope = slope(time, state_);
        std::array<State, levels> table;
        for (std::size_t level = 0; level < levels; ++level) {
            table[level] = midpoint(time, step, 2 * (level + 1), first_slope);
            for (std::size_t j = level; j-- > 0;) {
                const double ratio = static_cast<double>(level + 1) / static_cast<double>(j + 1);
                const double weight = 1 / (ratio * ratio - 1);
                for (std::size_t i = 0; i < count_; ++i)
                    table[j][i] = table[j + 1][i] + weight * (table[j + 1][i] - table[j][i]);
            }
        }
        // A high coefficient starts as a high power of time, which no step resolves to a relative error. It
        // is judged against the size at which it would begin to matter.
        double excess = 0;
        for (std::size_t row = 0; row < count_; row += stored_powers) {
            const double variance = std::abs(value_of(table[0][row + 2]));
            double matters = variance;
            for (std::size_t i = row + 2; i < row + stored_powers; ++i, matters *= least_deviation) {
                const double error = std::abs(value_of(table[0][i] - table[1][i]));
                if (!std::isfinite(error)) return HUGE_VAL;
                if (error > negligible)
                    excess =
                        std::max(excess, error / (tolerance * (std::abs(value_of(table[0][i])) + matters)));
            }
        }
        if (excess <= 1) state_ = table[0];
        return excess;
    }

    // A tenth of one day's standard deviation at a low vol.
    static constexpr double least_deviation = 1e-3;
    // Near underflow a number has too few digits to meet a relative tolerance.
    static constexpr double negligible = 1e-290;

    const Formula& rates_;
    std::size_t time_slot_, count_;
    std::array<T, max_parameters + 4 + max_factors * stored_powers> arguments_;
    State state_{};
};

/// The first `size` coefficients at the inputs' expiry. Those of p^0 and p^1 are never used.
template <class T>
Polynomial<T> cumulants_of(const Recipe& recipe, Inputs<T> inputs, std::size_t size) {
    constexpr std::size_t factor_scalars = 5;
    T values[max_factors * (factor_scalars + stored_powers)];
    Polynomial<T> result(size);
    if (const Formula* declared = recipe.find("cumulants")) {
        inputs.extra(0) = inputs.expiry;
        (*declared)(inputs.data(), +values);
        std::copy_n(values, size, &result[0]);
    } else if (const Formula* square_root = recipe.find("square_root")) {
        (*square_root)(inputs.data(), +values);
        for (std::size_t k = 0; k < size; ++k) result[k] = inputs.expiry * values[k];
        const T* next = values + stored_powers;
        for (const int alpha_size : recipe.table("sizes")) {
            const T &start = next[0], &weight = next[1], &beta = next[2], &skew = next[3], &gamma = next[4];
            Polynomial<T> alpha(static_cast<std::size_t>(alpha_size));
            std::copy_n(next + factor_scalars, alpha.size(), &alpha[0]);
            const SquareRootFactor<T> factor(alpha, beta, skew, gamma, inputs.expiry, size);
            result.add(start, factor.loading());
            result.add(weight, factor.integral());
            next += factor_scalars + stored_powers;
        }
    } else {
        const Formula& starts = recipe.formula("start");
        starts(inputs.data(), +values);
        const RiccatiIntegration<T> solved(recipe.formula("rates"), inputs);
        for (std::size_t k = 0; k < size; ++k) {
            result[k] = solved.coefficient(0, k);
            for (std::size_t i = 0; i < starts.output_count; ++i)
                result[k] += values[i] * solved.coefficient(i + 1, k);
        }
    }
    return result;
}

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
