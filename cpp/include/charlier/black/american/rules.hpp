// The nodes on which a put's exercise boundary is solved for and integrated over. They are the same for every
// option.
//
// With x a root of the share of the life that is left, the boundary's depth is a polynomial in x that is zero
// at x = 0. Andersen, Lake and Offengenden (2016) interpolate its square in the square root instead, but
// Newton's method does not always converge on that.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>
#include <vector>

#include "charlier/numerics/gauss.hpp"

namespace charlier::black::american {

/// Integrals are summed this many nodes at a time, so every rule has a multiple of it.
inline constexpr std::size_t node_group = 3;

/// The boundary has an even number of nodes.
struct Resolution {
    std::size_t boundary_nodes, equation_nodes, premium_nodes;
    double power;  ///< of x, in the share of the life that is left
    /// For the error estimate, as measured: the share of the depth's last coefficients that reaches a price,
    /// and a floor.
    double roughness, floor;
};

/// The first is good to about 1e-8 of the strike for a typical option, and each of the others gains a digit
/// or two. A high power suits the logarithm in the boundary near the expiry, but with many nodes Newton's
/// method then fails.
inline constexpr Resolution resolutions[] = {{6, 6, 21, 3.0, 0.004, 5e-8},
                                             {10, 12, 33, 2.5, 0.015, 1e-8},
                                             {18, 18, 57, 2.0, 0.2, 5e-10},
                                             {32, 33, 96, 2.0, 0.2, 2e-11}};
inline constexpr std::size_t resolution_count = std::size(resolutions);
inline constexpr Resolution finest = resolutions[resolution_count - 1];

/// Gamma's integrand has a bump at the time that the spot needs to reach the boundary, however short. The
/// Greeks' rule has panels that shrink toward today, down to 5e-8 of the life.
inline constexpr std::size_t graded_panels = 5, graded_panel_nodes = 6;
inline constexpr std::size_t max_premium_nodes = finest.premium_nodes + graded_panels * graded_panel_nodes;

/// An integral over the time s from today, with s and the weights as shares of the life.
struct Quadrature {
    std::vector<double> root, per_root;  ///< the square root of s, and its inverse
    std::vector<double> weight;
    std::vector<double> basis;  ///< by node: the weights that interpolate the depth there
    std::vector<double>
        unseen;  ///< by node: two sets of weights that give zero on all that the rule resolves

    std::size_t size() const { return root.size(); }
};

class Rules {
  public:
    static const Rules& at(std::size_t level) {
        // Each is built on first use: most programs need the first alone.
        switch (level) {
            case 0:
                return instance<0>();
            case 1:
                return instance<1>();
            case 2:
                return instance<2>();
            default:
                return instance<3>();
        }
    }

    std::size_t size() const { return left.size(); }

    const Resolution& resolution;
    /// By boundary node: x, and the share of the life that is left. The last is today.
    std::vector<double> x, left;
    /// By boundary node: the integral to the expiry. Its last entry is no node but the expiry itself.
    std::vector<Quadrature> equations;
    Quadrature premium, graded;
    /// The weights that give the depth's last two Chebyshev coefficients.
    std::vector<double> tail[2];

  private:
    static_assert(resolution_count == 4);
    static constexpr double pi = std::numbers::pi;

    template <std::size_t level>
    static const Rules& instance() {
        static const Rules rules(resolutions[level]);
        return rules;
    }

    [[gnu::cold]] explicit Rules(const Resolution& sizes) : resolution(sizes) {
        const std::size_t n = sizes.boundary_nodes;
        // Chebyshev's points, less the first: so near the expiry the boundary has no effect on a price.
        for (std::size_t i = 0; i < n; ++i) {
            x.push_back((1 - std::cos(pi * static_cast<double>(i + 2) / static_cast<double>(n + 1))) / 2);
            left.push_back(std::pow(x[i], resolution.power));
        }
        equations.resize(n);
        for (std::size_t i = 0; i < n; ++i) {
            // The integrand has a square root at each end, which a sine removes.
            gauss(sizes.equation_nodes - 1, 0.0, pi / 2,
                  [&](double angle, double weight, const long double*) {
                      add(equations[i], x[i], std::sin(angle), weight * std::sin(2 * angle));
                  });
            add(equations[i], x[i], 1.0, 0.0);
        }
        const auto cubic = [&](Quadrature& rule, double y, double weight) {
            const double root = y * y * (3 - 2 * y);
            add(rule, 1.0, root, weight * 12 * root * y * (1 - y));
        };
        gauss(sizes.premium_nodes, 0.0, 1.0, [&](double y, double weight, const long double* legendre) {
            cubic(premium, y, weight);
            for (const std::size_t degree : {sizes.premium_nodes - 1, sizes.premium_nodes - 2})
                premium.unseen.push_back(static_cast<double>(legendre[degree]));
        });
        constexpr double first_break = 1.0 / 3, panel_ratio = 2.5;
        const auto add_graded = [&](double y, double weight, const long double*) {
            cubic(graded, y, weight);
        };
        gauss(sizes.premium_nodes, first_break, 1.0, add_graded);
        double end = first_break;
        for (std::size_t panel = 1; panel <= graded_panels; ++panel, end /= panel_ratio)
            gauss(graded_panel_nodes, panel == graded_panels ? 0.0 : end / panel_ratio, end, add_graded);
        graded.unseen.resize(2 * graded.size());
        for (std::size_t order = 0; order < 2; ++order) tail[order] = chebyshev_weights(n - order);
    }

    static void gauss(std::size_t count, double from, double to, auto visit) {
        for (std::size_t i = 0; i < count; ++i) {
            long double legendre[finest.premium_nodes + 1];
            const auto [position, weight] = gauss_node(i, count, legendre);
            visit(from + (to - from) * static_cast<double>(position + 1) / 2,
                  (to - from) * static_cast<double>(weight) / 2, legendre);
        }
    }

    double lagrange(std::size_t k, double at) const {
        double product = at / x[k];
        for (std::size_t m = 0; m < x.size(); ++m) product *= m == k ? 1.0 : (at - x[m]) / (x[k] - x[m]);
        return product;
    }

    void add(Quadrature& rule, double from, double root, double weight) const {
        rule.root.push_back(root), rule.per_root.push_back(1 / root), rule.weight.push_back(weight);
        const double at = from * std::pow((1 - root) * (1 + root), 1 / resolution.power);
        for (std::size_t k = 0; k < x.size(); ++k) rule.basis.push_back(lagrange(k, at));
    }

    std::vector<double> chebyshev_weights(std::size_t degree) const {
        const std::size_t points = x.size() + 1;
        std::vector<double> weights(x.size());
        for (std::size_t j = 0; j < points; ++j) {
            const double angle = pi * (static_cast<double>(j) + 0.5) / static_cast<double>(points);
            const double factor =
                2 * std::cos(static_cast<double>(degree) * angle) / static_cast<double>(points);
            for (std::size_t k = 0; k < x.size(); ++k)
                weights[k] += factor * lagrange(k, (1 + std::cos(angle)) / 2);
        }
        return weights;
    }
};

}  // namespace charlier::black::american
