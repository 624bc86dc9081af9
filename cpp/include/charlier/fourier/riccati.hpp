// Scalar Riccati equations with constant coefficients, solved in closed form.
//
// Nothing is divided by the quadratic coefficient, so Heston's function survives xi = 0.
#pragma once

#include "charlier/fourier/complex.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace fourier {

/// B(T) and the integral of B from 0 to T, or their derivatives in one direction.
struct Loading {
    Complex value, integral;
};

/// log(1 + z) / z.
inline Complex log_ratio(Complex z) {
    constexpr double unresolved = 1e-17;  // Below this the ratio is 1 to the last bit.
    return select(size(z) < unresolved, constant(1.0), log1p(z) * reciprocal(z));
}

/// The derivative of `log_ratio`, given its value and 1 / (1 + z).
inline Complex log_ratio_slope(Complex z, Complex ratio, Complex inverse) {
    constexpr double series_radius = 1e-3;  // Here the difference has lost 3 digits, and 5 terms keep 15.
    Complex series = constant(-5.0 / 6);
    for (const double term : {4.0 / 5, -3.0 / 4, 2.0 / 3, -1.0 / 2}) series = term + series * z;
    return select(size(z) < series_radius, series, (inverse - ratio) * reciprocal(z));
}

/// B' = a + b B + c B^2 with B(0) = 0: the loading of a variance or an intensity on a log price.
///
/// With d^2 = b^2 - 4ac, the attracting root r, E = (1 - exp(-dT)) / d and z = c r E,
///     B = a E / (1 + z),    integral of B = r (T - E log(1 + z) / z).
/// As exp(-dT) decays, 1 + z does not wind round zero and the principal logarithm is the right one.
class ForcedRiccati {
  public:
    /// The discriminant is passed in because its leading terms cancel at a correlation of 1 or -1.
    CHARLIER_INLINE ForcedRiccati(Complex a, Complex b, Complex c, Complex discriminant, double expiry)
        : a_(a), b_(b), c_(c), expiry_(expiry) {
        const Complex d = select(norm(c) == 0.0, -b, sqrt(discriminant));
        inverse_d_ = reciprocal(d);
        // Of the two ways to write the root, take the one in which d and b do not cancel.
        const Mask opposed = norm(d - b) >= norm(d + b);
        root_ = select(opposed, 2.0 * a, -0.5 * (b + d)) * reciprocal(select(opposed, d - b, c));
        decay_ = expm1(-expiry * d);
        span_ = -(decay_ * inverse_d_);
        z_ = c * root_ * span_;
        inverse_ = reciprocal(1.0 + z_);
        ratio_ = log_ratio(z_);
        solution_ = {a * span_ * inverse_, root_ * (expiry - span_ * ratio_)};
        slow_ = math::max(size(b), size(d)) * expiry < series_radius;
        if (math::any(slow_)) use_series();
    }

    const Loading& solution() const { return solution_; }

    /// The derivatives of `value_weight` B + `integral_weight` (integral of B) in a, b and c.
    void differentiate(Complex value_weight, Complex integral_weight, Complex& by_a, Complex& by_b,
                       Complex& by_c) const {
        const Complex scaled = value_weight * inverse_, rooted = integral_weight * root_;
        const Complex by_z =
            -(scaled * solution_.value + rooted * span_ * log_ratio_slope(z_, ratio_, inverse_));
        const Complex by_span = scaled * a_ - rooted * ratio_ + by_z * c_ * root_;
        const Complex by_root = integral_weight * (expiry_ - span_ * ratio_) + by_z * c_ * span_;
        // The root moves by (da + r db + r^2 dc) / d, and d by (b db - 2 c da - 2 a dc) / d.
        const Complex through_root = by_root * inverse_d_;
        const Complex through_d = by_span * (expiry_ * (1.0 + decay_) - span_) * inverse_d_ * inverse_d_;
        by_a = scaled * span_ + through_root - 2.0 * (through_d * c_);
        by_b = through_root * root_ + through_d * b_;
        by_c = (by_z * span_ + through_root * root_) * root_ - 2.0 * (through_d * a_);
        if (!math::any(slow_)) return;

        const Complex x = expiry_ * b_, y = expiry_ * expiry_ * (a_ * c_);
        const Complex terms[] = {constant(1.0), x, x * x + 2.0 * y, x * (x * x + 8.0 * y), last_term(x, y)};
        const Complex by_x[] = {
            {}, constant(1.0), 2.0 * x, 3.0 * (x * x) + 8.0 * y, x * (4.0 * (x * x) + 44.0 * y)};
        const Complex by_y[] = {{}, {}, constant(2.0), 8.0 * x, 22.0 * (x * x) + 32.0 * y};
        const auto weigh = [&](const Complex(&series)[series_terms]) {
            const Loading sum = sum_series(series);
            return value_weight * sum.value + integral_weight * sum.integral;
        };
        const Complex along_y = expiry_ * expiry_ * (a_ * weigh(by_y));
        by_a = select(slow_, weigh(terms) + along_y * c_, by_a);
        by_b = select(slow_, expiry_ * (a_ * weigh(by_x)), by_b);
        by_c = select(slow_, along_y * a_, by_c);
    }

  private:
    // The root runs off to infinity as b and d vanish together. While both are below this share of 1 / T,
    // five terms of the Taylor series in x = bT and y = acT^2 are exact to rounding instead.
    static constexpr double series_radius = 1e-3;
    static constexpr int series_terms = 5;

    static Complex last_term(Complex x, Complex y) { return x * x * (x * x + 22.0 * y) + 16.0 * (y * y); }

    /// T sum(term[n] / (n + 1)!) and T^2 sum(term[n] / (n + 2)!).
    Loading sum_series(const Complex (&terms)[series_terms]) const {
        Loading sum;
        double weight = expiry_;
        for (int n = 0; n < series_terms; ++n) {
            sum.value = multiply_add(weight, terms[n], sum.value);
            weight /= n + 2;
            sum.integral = multiply_add(weight * expiry_, terms[n], sum.integral);
        }
        return sum;
    }

    void use_series() {
        const Complex x = expiry_ * b_, y = expiry_ * expiry_ * (a_ * c_);
        const Loading sum =
            sum_series({constant(1.0), x, x * x + 2.0 * y, x * (x * x + 8.0 * y), last_term(x, y)});
        solution_ = {select(slow_, a_ * sum.value, solution_.value),
                     select(slow_, a_ * sum.integral, solution_.integral)};
    }

    Complex a_, b_, c_, inverse_d_, root_, decay_, span_, z_, inverse_, ratio_;
    Loading solution_;
    Mask slow_;
    double expiry_;
};

}  // namespace fourier
}  // namespace CHARLIER_ISA
}  // namespace charlier
