// The Taylor coefficients of a model's cumulant function log E[(S / F)^p] at one expiry: the k-th cumulant of
// the log price over k!. charlier_codegen.methods.cumulant derives the formulas. T is `double` or `Jet`.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/generated/black_inversion.hpp"
#include "charlier/methods/cumulant/rough_factor.hpp"
#include "charlier/model/breaks.hpp"
#include "charlier/numerics/ode.hpp"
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
/// coefficients of A and of each B are integrated numerically.
template <class T>
class RiccatiCoefficients {
  public:
    RiccatiCoefficients(const Formula& formula, const Inputs<T>& inputs, const Breaks& breaks)
        : formula_(formula),
          time_slot_(inputs.size()),
          count_(formula.output_count),
          piece_(breaks.pieces() - 1),
          breaks_(breaks) {
        std::copy_n(inputs.data(), inputs.size(), arguments_.begin());
        // The steps are fixed in calendar time, so a later expiry only adds an instant at the start.
        evaluate(0.0);
        for (std::size_t i = 0; i < count_; ++i)
            storage_[i] = (inputs.expiry - value_of(inputs.expiry)) * rates_[i];
        for (piece_ = breaks.pieces(); piece_-- > 0;) {
            const double length = breaks.points()[piece_ + 1] - breaks.points()[piece_];
            if (breaks.complete() && Integrator(*this, storage_, count_, control).advance(length)) continue;
            storage_.fill(math::not_a_number);
            return;
        }
    }

    /// Row 0 is A, and row i + 1 the i-th B.
    const T& coefficient(std::size_t row, std::size_t power) const {
        return storage_[row * stored_powers + power];
    }

  private:
    using Integrator = Extrapolation<T, RiccatiCoefficients>;
    friend Integrator;

    static constexpr std::size_t most = max_factors * stored_powers;
    // These equations cannot explode, so no step is too short.
    static constexpr StepControl control{
        .columns = 6, .first_step = 0.25, .max_shrink = 0.2, .min_step = 0.0, .smoothed = true};
    static constexpr double tolerance = 1e-11;
    // A tenth of one day's standard deviation at a low vol.
    static constexpr double least_deviation = 1e-3;
    // Near underflow a number has too few digits to meet a relative tolerance.
    static constexpr double negligible = tiny / tolerance;

    T& input(std::size_t i) {
        return i < stored_powers ? unused_ : arguments_[time_slot_ + 1 + i - stored_powers];
    }
    const T& rate(std::size_t i) const { return rates_[i]; }

    void evaluate(double elapsed) {
        arguments_[time_slot_] = breaks_.inside(piece_, breaks_.points()[piece_ + 1] - elapsed);
        formula_(arguments_.data(), rates_.data());
    }

    /// A high coefficient starts as a high power of time, which no step resolves to a relative error. It is
    /// judged against the size at which it would begin to matter.
    double excess(std::span<const T> state, std::span<const T> best, std::span<const T> second) const {
        const auto size = [&](std::size_t i) { return std::abs(value_of(state[i]) + value_of(best[i])); };
        double worst = 0;
        for (std::size_t row = 0; row < count_; row += stored_powers) {
            double matters = size(row + 2);
            for (std::size_t i = row + 2; i < row + stored_powers; ++i, matters *= least_deviation) {
                const double error = std::abs(value_of(best[i]) - value_of(second[i]));
                if (!std::isfinite(error)) return math::infinity;
                if (error > negligible) worst = std::max(worst, error / (tolerance * (size(i) + matters)));
            }
        }
        return worst;
    }

    const Formula& formula_;
    std::size_t time_slot_, count_, piece_;
    const Breaks& breaks_;
    std::array<T, max_parameters + 4 + most> arguments_{};
    std::array<T, most> rates_;
    std::array<T, Integrator::rows(control.columns) * most> storage_;
    T unused_;  // No rate depends on A.
};

/// The first `size` coefficients at the inputs' expiry. Those of p^0 and p^1 are never used.
template <class T>
Polynomial<T> cumulants_of(const Setup& setup, const Recipe& recipe, Inputs<T> inputs, std::size_t size) {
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
        T orders[max_factors];
        const Formula* const rough = recipe.find("orders");
        if (rough != nullptr) (*rough)(inputs.data(), +orders);
        for (const T* order = orders; const int alpha_size : recipe.table("sizes")) {
            const T &start = next[0], &weight = next[1], &beta = next[2], &skew = next[3], &gamma = next[4];
            Polynomial<T> alpha(static_cast<std::size_t>(alpha_size));
            std::copy_n(next + factor_scalars, alpha.size(), &alpha[0]);
            const auto add = [&](const auto& factor) {
                result.add(start, factor.loading());
                result.add(weight, factor.integral());
            };
            rough != nullptr ? add(RoughFactor<T>(alpha, beta, skew, gamma, *order++, inputs.expiry, size))
                             : add(SquareRootFactor<T>(alpha, beta, skew, gamma, inputs.expiry, size));
            next += factor_scalars + stored_powers;
        }
    } else {
        const Formula& starts = recipe.formula("start");
        starts(inputs.data(), +values);
        const Breaks breaks = breaks_in_time(setup, value_of(inputs.expiry));
        const RiccatiCoefficients<T> solved(recipe.formula("rates"), inputs, breaks);
        for (std::size_t k = 0; k < size; ++k) {
            result[k] = solved.coefficient(0, k);
            for (std::size_t i = 0; i < starts.output_count; ++i)
                result[k] += values[i] * solved.coefficient(i + 1, k);
        }
    }
    return result;
}

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
