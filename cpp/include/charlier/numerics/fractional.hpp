// Fractional integrals on [0, 1] as matrices, for solving y = I^order f(y) by collocation.
//
// A solution is a power series in s^order near zero, and one in s^-order once it has settled. So the panels
// widen geometrically, and each holds a polynomial in s^order at Radau's nodes. At order 1 this is Radau IIA.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/numerics/arrays.hpp"
#include "charlier/numerics/gauss.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

class FractionalScheme {
  public:
    /// Each level is ten to a thousand times more accurate than the one before.
    static constexpr std::size_t levels = 5, max_panel_nodes = 11, max_nodes = 144;

    struct Panel {
        double from, to;
        std::size_t first, count;
    };

    /// `order` lies in (1/2, 1], or just outside.
    CHARLIER_OUTLINE FractionalScheme(double order, std::size_t level) : order_(order) {
        lay_out(mesh(level));
        const std::size_t count = size();
        weights_.resize((count + 2) * count);
        const Kernel own(order);
        for (const Panel& panel : panels_) {
            for (std::size_t i = panel.first; i < panel.first + panel.count; ++i) {
                const bool last = i + 1 == panel.first + panel.count;
                integrate(own, last ? panel.to : std::pow(nodes_[i], 1 / order), &weights_[i * count]);
            }
        }
        integrate(Kernel(1 - order), 1.0, &weights_[count * count]);
        integrate(Kernel(1.0), 1.0, &weights_[(count + 1) * count]);
    }

    /// The derivative of every weight in the order, nodes moving with it.
    static FractionalScheme slope(double order, std::size_t level) {
        constexpr double step = 2e-5;  // which balances a central difference's error with its rounding
        FractionalScheme above(order + step, level);
        const FractionalScheme below(order - step, level);
        for (std::size_t n = 0; n < above.weights_.size(); ++n)
            above.weights_[n] = (above.weights_[n] - below.weights_[n]) / (2 * step);
        return above;
    }

    double order() const { return order_; }
    std::size_t size() const { return nodes_.size(); }
    /// From zero on.
    std::span<const Panel> panels() const { return panels_; }

    /// The weights, by node, of the integral of the scheme's order up to node i.
    const double* row(std::size_t i) const { return &weights_[i * size()]; }
    /// Those of the integrals over all of [0, 1]: of order 1 - order, and the ordinary one.
    const double* complement() const { return row(size()); }
    const double* whole() const { return row(size() + 1); }

  private:
    /// A panel's end over its start, and its nodes.
    struct Shape {
        double ratio;
        std::size_t nodes;
    };

    /// From 1 back to 0. Early panels weigh less in the result, so they are wider and have fewer nodes. For
    /// rough Heston's prices the five err by at most about 1e-5, 3e-7, 1e-8, 1e-11 and 1e-15 of the spot.
    static std::vector<Shape> mesh(std::size_t level) {
        // clang-format off
        switch (level) {
            case 0: return {{3, 5}, {6, 4}, {10, 3}, {16, 2}, {0, 1}};
            case 1: return {{3, 6}, {4, 5}, {6, 4}, {10, 4}, {16, 3}, {0, 2}};
            case 2: return {{2, 6}, {3, 6}, {3, 6}, {4, 6}, {6, 5}, {8, 4}, {12, 4}, {16, 3}, {0, 2}};
            case 3: return {{2, 9}, {2, 8}, {3, 9}, {3, 8}, {3, 8}, {4, 8}, {4, 8}, {6, 7}, {8, 6}, {12, 5},
                            {16, 4}, {0, 3}};
            default: return {{2, 11}, {2, 11}, {2, 10}, {2, 10}, {3, 11}, {3, 10}, {3, 10}, {3, 10}, {4, 9},
                             {4, 9}, {4, 9}, {6, 7}, {8, 6}, {12, 5}, {16, 4}, {0, 3}};
        }
        // clang-format on
    }

    // Gauss's rule on this many points reaches rounding where no singularity is nearer than a third of the
    // interval, which is what a ratio of 4 leaves.
    static constexpr std::size_t points = 16;
    static constexpr double grading = 4.0;
    // Toward zero the grading stops at this share of the first panel.
    static constexpr double least_share = 1e-3;

    /// On [0, 1].
    struct Rule {
        double nodes[points], weights[points], legendre[points][points];
        /// By count: Radau's nodes, which end at 1.
        double radau[max_panel_nodes + 1][max_panel_nodes];

        static const Rule& table() {
            static const Rule rule;
            return rule;
        }

      private:
        CHARLIER_OUTLINE Rule() {
            long double p[points + 1];
            for (std::size_t q = 0; q < points; ++q) {
                const auto [x, weight] = gauss_node(q, points, p);
                nodes[q] = static_cast<double>((x + 1) / 2), weights[q] = static_cast<double>(weight / 2);
                std::copy_n(p, points, legendre[q]);
            }
            for (std::size_t count = 1; count <= max_panel_nodes; ++count) {
                for (std::size_t i = 0; i < count; ++i) radau[count][i] = (radau_node(i, count) + 1) / 2;
            }
        }
    };

    /// t^(order - 1) / Gamma(order), and a rule for integrating against it on [0, 1] that holds at order 0.
    struct Kernel {
        explicit Kernel(double of) : order(of), factor(of / std::tgamma(1 + of)), singular{} {
            const Rule& rule = Rule::table();
            double moment = 1 / std::tgamma(1 + order);  // of Legendre's polynomial k
            for (std::size_t k = 0; k < points; ++k) {
                const auto degree = static_cast<double>(k);
                for (std::size_t q = 0; q < points; ++q)
                    singular[q] += (2 * degree + 1) * moment * rule.weights[q] * rule.legendre[q][k];
                moment *= (order - degree - 1) / (order + degree + 1);
            }
        }

        double order, factor, singular[points];
    };

    void lay_out(const std::vector<Shape>& shapes) {
        double end = 1.0;
        for (const Shape& shape : shapes) {
            panels_.insert(panels_.begin(), {shape.ratio > 0 ? end / shape.ratio : 0.0, end, 0, shape.nodes});
            end = panels_.front().from;
        }
        for (Panel& panel : panels_) {
            panel.first = nodes_.size();
            const double low = std::pow(panel.from, order_), high = std::pow(panel.to, order_);
            for (std::size_t i = 0; i < panel.count; ++i)
                nodes_.push_back(low + (high - low) * Rule::table().radau[panel.count][i]);
            for (std::size_t i = panel.first; i < nodes_.size(); ++i) {
                double product = 1.0;
                for (std::size_t k = panel.first; k < nodes_.size(); ++k)
                    product *= k == i ? 1.0 : nodes_[i] - nodes_[k];
                scales_.push_back(1 / product);
            }
        }
    }

    void integrate(const Kernel& kernel, double time, double* row) const {
        for (const Panel& panel : panels_) {
            if (panel.from < time) add(kernel, time, panel, panel.from, std::min(panel.to, time), row);
        }
    }

    /// Adds the part of a panel from `low` to `high`, in pieces that keep clear of zero and of `time`.
    void add(const Kernel& kernel, double time, const Panel& panel, double low, double high,
             double* row) const {
        constexpr double slack = 1.01;  // so that rounding cannot split a piece again
        const bool by_zero = high > slack * grading * low && high > least_share * panel.to;
        if (by_zero || (high < time && time - low > slack * grading * (time - high))) {
            const double middle = by_zero ? high / grading : time - grading * (time - high);
            return add(kernel, time, panel, low, middle, row), add(kernel, time, panel, middle, high, row);
        }
        const Rule& rule = Rule::table();
        const double length = high - low,
                     scale = high < time ? length * kernel.factor : std::pow(length, kernel.order);
        Lane sums[max_panel_nodes] = {};
        for (std::size_t q = 0; q < points; q += lane_width) {
            const Lane back = length * math::load(rule.nodes + q),
                       x = math::exp(order_ * math::log(high - back));
            Lane weight = high < time ? math::load(rule.weights + q) *
                                            math::exp((kernel.order - 1) * math::log((time - high) + back))
                                      : math::load(kernel.singular + q);
            // Lagrange's polynomial i is the product of the distances before it and of those after.
            Lane after[max_panel_nodes];
            after[panel.count - 1] = math::broadcast(1.0);
            for (std::size_t i = panel.count - 1; i > 0; --i)
                after[i - 1] = after[i] * (x - nodes_[panel.first + i]);
            for (std::size_t i = 0; i < panel.count; ++i)
                sums[i] += weight * after[i], weight *= x - nodes_[panel.first + i];
        }
        for (std::size_t i = 0; i < panel.count; ++i)
            row[panel.first + i] += scale * scales_[panel.first + i] * total(sums[i]);
    }

    double order_;
    std::vector<Panel> panels_;
    /// The nodes as s^order, and what makes each one's Lagrange polynomial 1 there.
    std::vector<double> nodes_, scales_;
    std::vector<double> weights_;
};

/// Room for values whose constructor would clear them, at more than the cost of their use.
template <class T, std::size_t Count>
union Uninitialised {
    Uninitialised() {}
    T values[Count];
};

/// The factors of a panel's matrix, with no pivoting: 1 less a decaying rate times the weights keeps a strong
/// diagonal. T needs arithmetic.
template <class T>
class PanelSystem {
  public:
    /// `entry(i, j)` is the matrix, of `size` rows.
    CHARLIER_INLINE PanelSystem(std::size_t size, const T& one, auto entry) : size_(size) {
        for (std::size_t i = 0; i < size; ++i) {
            for (std::size_t j = 0; j < size; ++j) {
                T value = entry(i, j);
                for (std::size_t k = 0; k < std::min(i, j); ++k) value = value - at(i, k) * at(k, j);
                at(i, j) = j < i ? value * at(j, j) : j == i ? one / value : value;
            }
        }
    }

    /// Replaces a right-hand side by the solution.
    CHARLIER_INLINE void solve(T* values) {
        for (std::size_t i = 1; i < size_; ++i) {
            for (std::size_t k = 0; k < i; ++k) values[i] = values[i] - at(i, k) * values[k];
        }
        for (std::size_t i = size_; i-- > 0;) {
            for (std::size_t k = i + 1; k < size_; ++k) values[i] = values[i] - at(i, k) * values[k];
            values[i] = values[i] * at(i, i);
        }
    }

  private:
    T& at(std::size_t i, std::size_t j) { return factors_.values[i * size_ + j]; }

    std::size_t size_;
    Uninitialised<T, FractionalScheme::max_panel_nodes * FractionalScheme::max_panel_nodes> factors_;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
