// Gatheral's raw SVI smile (Jacquier and Lorig 2015, section 4.1), and the test for butterfly arbitrage.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <initializer_list>

#include "charlier/generated/series/jacquier_lorig.hpp"
#include "charlier/numerics/jet_math.hpp"
#include "charlier/numerics/polynomial.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

// A function of the log-moneyness at one point, with its first two derivatives.
template <class Scalar>
struct Local {
    Scalar value, slope, curvature;
};

// The Breeden-Litzenberger density of a smile over that of Black's model with the same total variance at this
// log-moneyness. A smile is free of butterfly arbitrage where it is not negative.
template <class Scalar>
Scalar density_ratio(const Scalar& log_moneyness, const Local<Scalar>& variance) {
    const Scalar relative_slope = variance.slope / variance.value;
    const Scalar shear = 1.0 - 0.5 * (log_moneyness * relative_slope);
    return shear * shear - 0.25 * (variance.slope * (relative_slope + 0.25 * variance.slope)) +
           0.5 * variance.curvature;
}

// Equation (20): total variance a + b (rho (k - m) + sqrt((k - m)^2 + sigma^2)) at log-moneyness k.
template <class Scalar = double>
struct Svi {
    Scalar a, b, rho, m, sigma;

    Local<Scalar> variance(const Scalar& log_moneyness) const {
        const Scalar x = log_moneyness - m;
        const Scalar radius = math::sqrt(x * x + sigma * sigma);
        const Scalar inverse = 1.0 / radius;
        using Paper = generated::JacquierLorig;
        return {Paper::svi_variance(a, b, rho, x, radius), Paper::svi_slope(b, rho, x, inverse),
                Paper::svi_curvature(b, sigma * inverse, inverse)};
    }
};

// Calls visit(x) at each point of [low, high] where p turns; low is positive. Between two turning points a
// polynomial is monotone, so the roots of each derivative bracket those of the one before and none is missed.
template <class Visit>
void visit_turns(const Polynomial<double>& p, double low, double high, Visit visit) {
    std::array<double, max_coefficients> roots{}, next{};
    std::size_t count = 0;
    for (std::size_t level = p.size(); level-- > 1;) {
        Polynomial<double> derivative = p;
        for (std::size_t i = 0; i < level; ++i) derivative.differentiate(derivative);
        std::size_t found = 0;
        for (std::size_t i = 0; i <= count; ++i) {
            double left = i == 0 ? low : roots[i - 1], right = i == count ? high : roots[i];
            const bool rising = derivative(left) < 0;
            if (rising == (derivative(right) < 0)) continue;
            for (int halving = 0; halving < 48; ++halving) {
                const double middle = std::sqrt(left * right);
                ((derivative(middle) < 0) == rising ? left : right) = middle;
            }
            next[found++] = left;
            if (level == 1) visit(left);
        }
        roots = next;
        count = found;
    }
}

// True if the density is nowhere negative and call prices vanish at infinite strikes. No grid is involved:
// with k = m + sigma (y - 1/y) / 2 the density has the sign of a polynomial of degree 10 in y > 0.
inline bool is_arbitrage_free(const Svi<>& svi) {
    const auto [a, b, rho, m, sigma] = svi;
    if (!(b >= 0 && std::abs(rho) <= 1 && sigma > 0 && std::isfinite(a + m + sigma))) return false;
    if (!(a + b * sigma * std::sqrt(1 - rho * rho) > 0)) return false;
    const double right = b * (1 + rho), left = b * (1 - rho);
    if (!(right < 2 && left <= 2)) return false;  // Lee's moment formula

    const auto in_y = [](std::initializer_list<double> coefficients) {
        Polynomial<double> p(coefficients.size());
        std::ranges::copy(coefficients, &p[0]);
        return p;
    };
    const auto variance = in_y({sigma * left / 2, a, sigma * right / 2});  // times y
    const auto strike = in_y({-sigma / 2, m, sigma / 2});                  // times y
    const auto circle = in_y({1, 0, 1});
    const auto slope = in_y({-left, 0, right});  // times the circle
    Polynomial<double> shear = variance * circle;
    shear.add(-0.5, strike * slope);
    Polynomial<double> bracket = shear * shear;
    bracket.add(-0.25, slope * slope * variance, 1);
    bracket.add(-0.0625, slope * slope * variance * variance);
    Polynomial<double> numerator = bracket * circle;
    numerator.add(4 * b / sigma, variance * variance, 3);

    // Past this many widths from the vertex the smile is its asymptote to rounding.
    constexpr double farthest = 1e14;
    bool negative = numerator(1 / farthest) < 0 || numerator(farthest) < 0;
    visit_turns(numerator, 1 / farthest, farthest, [&](double y) { negative |= numerator(y) < 0; });
    return !negative;
}

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
