// Scalar Riccati equations with constant coefficients, solved in closed form.
//
// Nothing is divided by the quadratic coefficient, so Heston's function survives xi = 0.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "charlier/numerics/complex.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

using namespace complex;

/// B(T) and the integral of B from 0 to T.
struct Loading {
    Complex value, integral;
};

/// B' = a + b B + c B^2 with B(0) = 0: the loading of a variance or an intensity on a log price.
///
/// With d^2 = b^2 - 4ac, the attracting root r, the span E = (1 - exp(-dT)) / d and z = c r E,
///     B = a E / (1 + z),    integral of B = r (T - E log(1 + z) / z).
/// As exp(-dT) decays, 1 + z does not wind round zero, so the principal logarithm is the right one.
class ForcedRiccati {
  public:
    /// The discriminant is passed in because its leading terms cancel at a correlation of 1 or -1.
    ForcedRiccati(const Block& a, const Block& b, const Block& c, const Block& discriminant, double expiry)
        : a_(a), b_(b), c_(c), expiry_(expiry) {
        // Each step waits on the one before, so a step is taken for the whole block, whose lanes overlap.
        d_.fill([&](std::size_t i) { return select(norm(c[i]) == 0.0, -b[i], sqrt(discriminant[i])); });
        decay_.fill([&](std::size_t i) { return expm1(-expiry * d_[i]); });
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            // Of the two ways to write the root, take the one in which d and b do not cancel.
            const Complex difference = d_[i] - b[i], sum = d_[i] + b[i];
            const Mask opposed = norm(difference) >= norm(sum);
            root_.set(
                i, select(opposed, 2.0 * a[i], -0.5 * sum) * reciprocal(select(opposed, difference, c[i])));
            span_.set(i, -(decay_[i] * reciprocal(d_[i])));
            z_.set(i, c[i] * root_[i] * span_[i]);
        }
        ratio_.fill([&](std::size_t i) { return log1p(z_[i]); });
        ratio_.fill([&](std::size_t i) {
            return select(size(z_[i]) < unresolved, constant(1.0), ratio_[i] * reciprocal(z_[i]));
        });
    }

    /// For an equation that was shifted to start at zero, of which the argument above says nothing: whether
    /// 1 + z has left the right half-plane.
    bool may_have_wound() const {
        return std::any_of(z_.re, z_.re + block_size, [](double x) { return x < -1.0; });
    }

    /// For the lane that starts at point `i`.
    CHARLIER_INLINE Loading solution(std::size_t i) const {
        const Loading closed{a_[i] * span_[i] * reciprocal(1.0 + z_[i]),
                             root_[i] * (expiry_ - span_[i] * ratio_[i])};
        if (!math::any(slow(i))) return closed;
        const Loading sum = sum_series(series_at(i).terms);
        return {select(slow(i), a_[i] * sum.value, closed.value),
                select(slow(i), a_[i] * sum.integral, closed.integral)};
    }

    /// The derivatives of `weight.value` B + `weight.integral` (integral of B) in a, b and c.
    std::array<Complex, 3> derivatives(std::size_t i, const Loading& weight) const {
        const Complex a = a_[i], b = b_[i], c = c_[i], root = root_[i], span = span_[i], ratio = ratio_[i];
        const Complex inverse = reciprocal(1.0 + z_[i]), inverse_d = reciprocal(d_[i]);
        const Complex scaled = weight.value * inverse, rooted = weight.integral * root;
        const Complex by_z = -(span * (scaled * a * inverse + rooted * ratio_slope(z_[i], ratio, inverse)));
        const Complex by_span = scaled * a - rooted * ratio + by_z * c * root;
        const Complex by_root = weight.integral * (expiry_ - span * ratio) + by_z * c * span;
        // The root moves by (da + r db + r^2 dc) / d, and d by (b db - 2 c da - 2 a dc) / d.
        const Complex through_root = by_root * inverse_d;
        const Complex through_d = by_span * (expiry_ * (1.0 + decay_[i]) - span) * inverse_d * inverse_d;
        const Complex by_a = scaled * span + through_root - 2.0 * (through_d * c);
        const Complex by_b = through_root * root + through_d * b;
        const Complex by_c = (by_z * span + through_root * root) * root - 2.0 * (through_d * a);
        if (!math::any(slow(i))) return {by_a, by_b, by_c};

        const auto weigh = [&](const Terms& terms) {
            const Loading sum = sum_series(terms);
            return weight.value * sum.value + weight.integral * sum.integral;
        };
        const Series series = series_at(i);
        const Complex along_y = expiry_ * expiry_ * (a * weigh(series.by_y));
        return {select(slow(i), weigh(series.terms) + along_y * c, by_a),
                select(slow(i), expiry_ * (a * weigh(series.by_x)), by_b),
                select(slow(i), along_y * a, by_c)};
    }

  private:
    // Below this log(1 + z) / z is 1 to the last bit.
    static constexpr double unresolved = 1e-17;
    // Below this a closed form has lost three digits, and five terms of a Taylor series keep fifteen.
    static constexpr double series_radius = 1e-3;

    using Terms = std::array<Complex, 5>;

    /// B / a is the sum of terms[n] T / (n + 1)!. They are polynomials in x = bT and y = acT^2.
    struct Series {
        Terms terms, by_x, by_y;
    };

    /// The root runs off to infinity as b and d vanish together. There the series takes over.
    Mask slow(std::size_t i) const { return math::max(size(b_[i]), size(d_[i])) * expiry_ < series_radius; }

    Series series_at(std::size_t i) const {
        const Complex x = expiry_ * b_[i], y = expiry_ * expiry_ * (a_[i] * c_[i]), xx = x * x,
                      one = constant(1.0);
        return {.terms = {one, x, xx + 2.0 * y, x * (xx + 8.0 * y), xx * (xx + 22.0 * y) + 16.0 * (y * y)},
                .by_x = {Complex{}, one, 2.0 * x, 3.0 * xx + 8.0 * y, x * (4.0 * xx + 44.0 * y)},
                .by_y = {Complex{}, Complex{}, 2.0 * one, 8.0 * x, 22.0 * xx + 32.0 * y}};
    }

    Loading sum_series(const Terms& terms) const {
        Loading sum;
        double weight = expiry_, order = 1.0;
        for (const Complex& term : terms) {
            sum.value = fma(weight, term, sum.value);
            weight /= ++order;
            sum.integral = fma(weight * expiry_, term, sum.integral);
        }
        return sum;
    }

    /// The derivative of `ratio` = log(1 + z) / z, given `inverse` = 1 / (1 + z).
    static Complex ratio_slope(Complex z, Complex ratio, Complex inverse) {
        Complex series = constant(-5.0 / 6);
        for (const double term : {4.0 / 5, -3.0 / 4, 2.0 / 3, -1.0 / 2}) series = term + series * z;
        return select(size(z) < series_radius, series, (inverse - ratio) * reciprocal(z));
    }

    const Block &a_, &b_, &c_;
    double expiry_;
    Block d_, decay_, root_, span_, z_, ratio_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
