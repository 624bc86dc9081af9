// Tails of the noncentral chi-square law to full relative accuracy, in bounded time, for `double` and `Jet`.
//
// Q(mu, x, y) is the probability that a gamma variable of shape mu + N exceeds y, where N is Poisson with
// mean x, and P = 1 - Q. (Twice that variable is noncentral chi-square, with 2 mu degrees of freedom and
// noncentrality 2x.)
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>
#include <type_traits>

#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::exact::inline CHARLIER_ISA {

/// A probability or a partial mean, and a bound on its error.
template <class T, class Error = double>
struct Tail {
    T value;
    Error error;
    /// About how far the value moves, at most, for each unit of relative error in the strike.
    Error steepness;
};

template <class T>
struct ChiSquare {
    T mu, x, y;
    /// y - x, which the caller can find without cancellation when both are huge.
    T gap;

    /// Q if `upper`, otherwise P.
    Tail<T> tail(bool upper) const {
        const T radius = math::sqrt(mu * mu + 4.0 * x * y);
        const Side found = radius < series_radius ? by_series() : by_circle(radius);
        const double size = value_of(found.value);
        if (found.upper == upper) return {found.value, found.relative_error * size, found.steepness * size};
        return {1.0 - found.value, found.relative_error * size + epsilon, found.steepness * size};
    }

  private:
    // The radius sqrt(mu^2 + 4xy) from which the integrand has died out well before it has gone round the
    // circle. Below it the series need about a hundred terms at most.
    static constexpr double series_radius = 30.0;
    static constexpr int max_terms = 400;
    // The midpoint rule's step, in widths of the integrand's peak, and its nodes: both leave less than 1e-20.
    static constexpr double node_spacing = 0.5;
    static constexpr std::size_t node_count = 24;
    // Below this y the continued fraction is slow, and Q is not small.
    static constexpr double fraction_from = 1.5;

    /// The smaller tail, with its error and steepness as shares of it.
    struct Side {
        bool upper;
        T value;
        double relative_error, steepness;
    };

    /// Q is the integral of exp(x / s + y s - x - y) s^-mu / (1 - s) round a circle with |s| < 1, divided by
    /// 2 pi i, and -P is the same with |s| > 1. On the circle s = r exp(i angle) through the saddle point r
    /// the exponent is
    ///     peak - radius (1 - cos angle) + i mu (sin angle - angle).
    /// The midpoint rule sums that. The pole at s = 1 may be very near, but its cost to the rule is known.
    Side by_circle(const T& radius) const {
        const T inverse_root = 2.0 * y / (mu + radius);
        // w = 1 / r - 1, from the saddle's quadratic equation about r = 1.
        const T w = 2.0 * (gap - mu) / (2.0 * x + mu + radius);
        const T log_root = -(math::abs(w) < 0.5 ? math::log1p(w) : math::log(inverse_root));
        const T peak = -(x * w * w) - mu * (w + log_root);
        const bool upper = w > 0.0;
        if (peak < -underflow_exponent) return {upper, T(0.0), 0.0, 0.0};
        const double width = 1.0 / std::sqrt(value_of(radius)), step = node_spacing * width,
                     side = upper ? 1.0 : -1.0;
        T value =
            side * step / std::numbers::pi * math::exp(peak) * circle_sum(radius, w, inverse_root, step);
        // A pole further out than the rule's own frequency reaches costs it nothing.
        const double frequency = 2.0 * std::numbers::pi / step;
        if (math::abs(gap - mu) < frequency) {
            const T pole = math::exp(side * frequency * log_root);
            value += pole / (1.0 + pole);
        }
        const double shape = value_of(mu), distance = std::abs(value_of(w));
        return {upper, value, epsilon * (8.0 - 8.0 * value_of(peak) + shape * (2.0 * distance + width)),
                1.0 / width + distance * (value_of(x) + value_of(y / inverse_root))};
    }

    T circle_sum(const T& radius, const T& w, const T& inverse_root, double step) const {
        // Lanes run over the nodes for a `double`.
        constexpr bool vector = std::is_same_v<T, double>;
        using Angle = std::conditional_t<vector, Lane, double>;
        T terms[node_count];
        for (std::size_t i = 0; i < node_count; i += vector ? lane_width : 1) {
            const Angle angle = step * ramp<Angle>(static_cast<double>(i) + 0.5, 1.0);
            Angle half_sine, half_cosine;
            math::sincos(0.5 * angle, half_sine, half_cosine);
            const Angle sine = 2.0 * half_sine * half_cosine, versine = 2.0 * half_sine * half_sine;
            // 1 / s - 1, which divides the integrand.
            const auto re = w - inverse_root * versine, im = -(inverse_root * sine);
            const auto phase = mu * (sine - angle),
                       weight = math::exp(-(radius * versine)) / (re * re + im * im);
            if constexpr (vector) {
                Lane phase_sine, phase_cosine;
                math::sincos(phase, phase_sine, phase_cosine);
                math::store(terms + i, weight * (re * phase_cosine + im * phase_sine));
            } else {
                terms[i] = weight * (re * cos(phase) + im * sin(phase));
            }
        }
        T sum = 0.0;
        for (std::size_t i = node_count; i-- > 0;) sum += terms[i];
        return sum;
    }

    /// With t_m = y^(mu + m) exp(-y) / Gamma(mu + m + 1), both sums have positive terms:
    ///     P = sum of t_m Pr(N <= m),    Q = sum of Pr(N = n) (Q(mu, 0, y) + t_0 + ... + t_(n-1)).
    Side by_series() const {
        const bool upper = gap > mu && y > fraction_from;
        const T log_y = math::log(y);
        T gamma_term = math::exp(mu * log_y - y - log_gamma(mu + 1.0)), poisson = math::exp(-x);
        T partial = upper ? mu * gamma_term * gamma_fraction() : poisson, sum = 0.0;
        for (int n = 1; n <= max_terms; ++n) {
            const T term = partial * (upper ? poisson : gamma_term);
            sum += term;
            if (n > 2 && term <= 0.25 * epsilon * sum) break;
            poisson = poisson * x * (1.0 / n);
            partial += upper ? gamma_term : poisson;
            gamma_term = gamma_term * y / (mu + static_cast<double>(n));
        }
        const double steepness = value_of(1.0 + mu + x + y);
        return {upper, sum, epsilon * (64.0 + 4.0 * steepness + 2.0 * std::abs(value_of(mu * log_y))),
                steepness};
    }

    /// Legendre's continued fraction for Gamma(mu, y) over y^mu exp(-y).
    T gamma_fraction() const {
        T rest = 0.0;
        for (double n = std::floor(30.0 + 100.0 / value_of(y)); n > 0.0; --n) {
            rest = n * (n - mu) / (y + (2.0 * n + 1.0) - mu - rest);
        }
        return 1.0 / (y + 1.0 - mu - rest);
    }

    /// Stirling's series, after shifting the argument to where it reaches rounding.
    static T log_gamma(T z) {
        constexpr double shifted_from = 10.0;
        constexpr double coefficients[] = {1.0 / 156,  -691.0 / 360360, 1.0 / 1188, -1.0 / 1680,
                                           1.0 / 1260, -1.0 / 360,      1.0 / 12};
        T product = 1.0, series = 0.0;
        for (; z < shifted_from; z += 1.0) product *= z;
        const T inverse = 1.0 / z;
        for (const double coefficient : coefficients) series = series * inverse * inverse + coefficient;
        return (z - 0.5) * math::log(z) - z + series * inverse + math::log(math::sqrt_two_pi / product);
    }
};

}  // namespace charlier::methods::exact::inline CHARLIER_ISA
