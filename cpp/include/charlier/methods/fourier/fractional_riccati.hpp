// The loading of a rough factor: the Riccati equation with a fractional derivative (El Euch and Rosenbaum
// 2019), for one vector of points.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/fourier/riccati.hpp"
#include "charlier/numerics/fractional.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// h = I^order (a + b h + c h^2) on [0, 1]. Another expiry only scales the three coefficients.
class FractionalRiccati {
  public:
    /// A lane in which h explodes, or Newton's method fails, gives NaN. That method stops after a step below
    /// `last_step` of h, which leaves an error of its square.
    CHARLIER_OUTLINE FractionalRiccati(const FractionalScheme& scheme, Complex a, Complex b, Complex c,
                                       double last_step)
        : scheme_(scheme), a_(a), b_(b), c_(c) {
        Mask solved = Lane{} == Lane{};
        for (const Panel& panel : scheme.panels()) solved = solve(panel, last_step, solved);
        if (!math::all(solved)) h_[0] = select(solved, h_[0], constant(math::not_a_number));
    }

    /// `value` is the integral of order 1 - order, which stands where an ordinary factor has h itself.
    Loading loading() const { return loading_by(scheme_); }

    /// The derivatives of `weight.value` times that value plus `weight.integral` times the integral: in a, b
    /// and c, and through the weights in the order, whose derivatives are `slope`. One adjoint solve gives
    /// all.
    CHARLIER_OUTLINE std::array<Complex, 4> derivatives(const Loading& weight,
                                                        const FractionalScheme& slope) const {
        const Loading moved = loading_by(slope);
        std::array<Complex, 4> sums{
            {{}, {}, {}, weight.value * moved.value + weight.integral * moved.integral}};
        // What the result gains from a unit more of h at a node, and from a unit more of the rate.
        Values by_level;
        Complex by_rate[FractionalScheme::max_panel_nodes];
        for (std::size_t p = scheme_.panels().size(); p-- > 0;) {
            const Panel& panel = scheme_.panels()[p];
            const std::size_t first = panel.first, end = first + panel.count;
            for (std::size_t i = first; i < end; ++i)
                by_level.values[i] =
                    fma(scheme_.complement()[i], weight.value, scheme_.whole()[i] * weight.integral);
            for (std::size_t j = 0; j < panel.count; ++j) {
                by_rate[j] = {};
                for (std::size_t i = first; i < scheme_.size(); ++i)
                    by_rate[j] = fma(scheme_.row(i)[first + j], by_level.values[i], by_rate[j]);
            }
            system(panel, true).solve(by_rate);
            for (std::size_t i = first; i < end; ++i) {
                const Complex gain = by_rate[i - first], with_level = gain * h_[i];
                by_level.values[i] = fma(rate_slope(i), gain, by_level.values[i]);
                sums[0] = sums[0] + gain, sums[1] = sums[1] + with_level,
                sums[2] = fma(with_level, h_[i], sums[2]);
                sums[3] = fma(by_level.values[i], dot(slope.row(i), rates_, 0, end), sums[3]);
            }
        }
        return sums;
    }

  private:
    using Panel = FractionalScheme::Panel;
    using Values = Uninitialised<Complex, FractionalScheme::max_nodes>;

    // From the last panel's value, three or four steps are usual.
    static constexpr int max_steps = 16;

    static Complex dot(const double* weights, const Complex* values, std::size_t from, std::size_t to) {
        Complex even, odd;
        for (; from + 1 < to; from += 2)
            even = fma(weights[from], values[from], even),
            odd = fma(weights[from + 1], values[from + 1], odd);
        return from < to ? fma(weights[from], values[from], even + odd) : even + odd;
    }

    Loading loading_by(const FractionalScheme& weights) const {
        return {dot(weights.complement(), h_, 0, scheme_.size()),
                dot(weights.whole(), h_, 0, scheme_.size())};
    }

    Complex rate(std::size_t i) const { return fma(fma(c_, h_[i], b_), h_[i], a_); }
    Complex rate_slope(std::size_t i) const { return fma(2.0 * c_, h_[i], b_); }

    CHARLIER_INLINE PanelSystem<Complex> system(const Panel& panel, bool transposed) const {
        Uninitialised<Complex, FractionalScheme::max_panel_nodes> slopes;
        for (std::size_t j = 0; j < panel.count; ++j) slopes.values[j] = rate_slope(panel.first + j);
        return {panel.count, constant(1.0), [&](std::size_t i, std::size_t j) {
                    const double weight =
                        scheme_.row(panel.first + (transposed ? j : i))[panel.first + (transposed ? i : j)];
                    return (i == j ? 1.0 : 0.0) - weight * slopes.values[j];
                }};
    }

    /// h at the first panel's node i if the rate were constant: the root that goes to zero with the time.
    Complex first_guess(const Panel& panel, std::size_t i) const {
        double weight = 0.0;
        for (std::size_t j = 0; j < panel.count; ++j) weight += scheme_.row(i)[j];
        const Complex linear = 1.0 - weight * b_;
        return (2 * weight) * a_ / (linear + sqrt(linear * linear - (4 * weight * weight) * (a_ * c_)));
    }

    /// Gives the lanes of `open` that converge.
    [[gnu::flatten]] Mask solve(const Panel& panel, double last_step, Mask open) {
        const std::size_t first = panel.first, end = first + panel.count;
        Uninitialised<Complex, FractionalScheme::max_panel_nodes> past, step;
        for (std::size_t i = first; i < end; ++i) {
            past.values[i - first] = dot(scheme_.row(i), rates_, 0, first);
            h_[i] = first == 0 ? first_guess(panel, i) : h_[first - 1];
            rates_[i] = rate(i);
        }
        Mask done = !open;
        for (int n = 0; n < max_steps && !math::all(done); ++n) {
            for (std::size_t i = first; i < end; ++i)
                step.values[i - first] =
                    past.values[i - first] + dot(scheme_.row(i), rates_, first, end) - h_[i];
            system(panel, false).solve(step.values);
            Lane longest{};
            for (std::size_t i = first; i < end; ++i) {
                // A lane that has converged stays as it is, so that it does not depend on its neighbours.
                h_[i] = select(done, h_[i], h_[i] + step.values[i - first]), rates_[i] = rate(i);
                longest = math::max(longest, size(step.values[i - first]));
            }
            done = done || longest <= last_step * size(h_[end - 1]);
        }
        return open && done;
    }

    const FractionalScheme& scheme_;
    Complex a_, b_, c_;
    Values levels_, rate_values_;
    Complex *const h_ = levels_.values, *const rates_ = rate_values_.values;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
