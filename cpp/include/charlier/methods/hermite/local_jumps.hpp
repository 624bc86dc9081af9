// Xiu's D for normal jumps in log S, where the drift, the volatility or the intensity depends on S.
//
// The integrals of eq. 21 then have no closed form. The density of the paths that jump is smooth, so its
// Taylor coefficients in T are kept as power series about the nodes of an even grid. The generator acts on
// each series, and a jump is a trapezoidal sum against the series of the normal density, which is exact to
// rounding on this grid.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <functional>
#include <type_traits>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/methods/hermite/coefficients.hpp"
#include "charlier/numerics/power_series.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// Nodes at whole multiples of `step`, from `first` of them on.
struct JumpGrid {
    /// Past this the grid takes more than a second or two to fill.
    static constexpr double max_nodes = 4000;

    JumpGrid(double mean, double deviation, std::size_t count) : step(std::min(deviation / 3, 0.2)) {
        const auto jumps = static_cast<double>(count - 1);
        // Twelve deviations, and the shift that weighting by S gives a normal density.
        const double reach = 12 * std::sqrt(jumps) * deviation + jumps * deviation * deviation;
        first = std::floor((std::min(jumps * mean, 0.0) - reach) / step);
        nodes = std::ceil((std::max(jumps * mean, 0.0) + reach) / step) - first + 1;
    }

    double step, first, nodes;
};

template <class Real>
class LocalJumps final : public JumpTerms<Real> {
  public:
    LocalJumps(Coefficients<Real> model, std::size_t count, const JumpGrid& grid)
        : grid_(grid),
          nodes_(static_cast<std::size_t>(grid.nodes)),
          length_(kept + 2 * count),
          spot_(value_of(model.spot())),
          cells_(nodes_ * count),
          errors_(count) {
        const std::size_t widest = model.widest(count);
        const WorkVector<Series> kernel = jump_density(model.law(0), model.law(1));
        WorkVector<Series> masses(widest), moved(widest), arriving(widest), here(widest);
        WorkVector<Real> field(nodes_ * widest * length_), arrived(nodes_ * widest);
        masses[0] = Series(Real(1.0));
        const auto flow = [&](const Series& f) { return derivative(f).times(-1 / grid_.step); };
        const Series shift = Series::line(Real(0.0), Real(1 / grid_.step), length_);
        const auto shifted = [&](const Series& f) { return shift * f; };

        for (std::size_t k = 1; k < count; ++k) {
            const std::size_t moments = model.moments(k, count);
            const double share = 1 / static_cast<double>(k);
            model.expand(0.0, grid_.step, length_);
            for (std::size_t i = 0; i < moments; ++i) {
                arriving[i] = model.arrivals(masses, i, weigh_mass);
                moved[i] = model.between_jumps(masses, i, weigh_mass, shifted).times(share);
            }
            masses.swap(moved);
            for (std::size_t node = 0; node < nodes_; ++node) {
                model.expand(position(node), grid_.step, length_);
                for (std::size_t i = 0; i < widest; ++i)
                    here[i] = read(&field[(node * widest + i) * length_]);
                for (std::size_t i = 0; i < moments; ++i) {
                    arrived[node * widest + i] =
                        model.arrivals(here, i, std::multiplies{}).at(0) * grid_.step;
                    Series change = model.between_jumps(here, i, std::multiplies{}, flow);
                    Series slope = kernel[node];
                    for (std::size_t l = 0; l < arriving[i].size();
                         ++l, slope = derivative(slope).times(-1.0)) {
                        change.add(arriving[i][l], slope);
                    }
                    for (std::size_t j = 0; j < length_; ++j)
                        field[(node * widest + i) * length_ + j] = change.at(j);
                }
            }
            for (std::size_t node = 0; node < nodes_; ++node) {
                for (std::size_t i = 0; i < moments; ++i) {
                    Real* series = &field[(node * widest + i) * length_];
                    convolve(kernel, node, &arrived[i], widest, series);
                    for (std::size_t j = 0; j < length_; ++j) series[j] = series[j] * share;
                }
                tabulate(k, node, read(&field[node * widest * length_]), model.spot());
            }
            accumulate(k);
        }
    }

    void add(const Weights<Real>& weights, Payoff payoff, Block<Real>& block) const override {
        double error = 0;
        for (std::size_t k = 1; k < weights.count; ++k)
            error += std::abs(value_of(weights.values[k])) * errors_[k];
        error *= payoff.is_density() ? 1 / (spot_ * grid_.step) : payoff.is_digital() ? 1.0 : spot_;
        for (std::size_t i = 0; i < block.count; ++i) {
            block.error[i] = block.error[i] + error;
            if constexpr (std::is_same_v<Real, double>) {
                double strikes[lane_width], values[lane_width];
                math::store(strikes, block.strike[i]);
                math::store(values, block.position[i]);
                for (std::size_t n = 0; n < lane_width; ++n)
                    values[n] = sum(weights, payoff, strikes[n], values[n]);
                block.d[i] += math::load(values);
            } else {
                block.d[i] += sum(weights, payoff, block.strike[i], block.position[i]);
            }
        }
    }

  private:
    using Series = PowerSeries<Real>;
    // Terms that a normal density's series needs over half a step, which is a sixth of a deviation.
    static constexpr std::size_t kept = 18;

    /// One node and one k: the density, and for cash and the asset the integral from the node and on each
    /// side of it.
    struct Cell {
        Real series[Shape::vanilla][kept], below[Shape::vanilla], above[Shape::vanilla];
    };

    double position(std::size_t node) const { return (grid_.first + static_cast<double>(node)) * grid_.step; }

    Series read(const Real* from) const {
        Series result = Series::zeros(length_, length_);
        std::copy_n(from, length_, &result[0]);
        return result;
    }

    /// A smooth function times a sum of derivatives of a point mass, by Leibniz's rule.
    static Series weigh_mass(const Series& function, const Series& mass) {
        Series result = Series::zeros(mass.size(), mass.length());
        for (std::size_t l = 0; l < mass.size(); ++l) {
            double ways = 1;
            for (std::size_t j = 0; l + j < mass.size(); ways *= static_cast<double>(l + ++j)) {
                result[l] += ways * function.at(j) * mass[l + j];
            }
        }
        return result;
    }

    /// The series of a jump's density about each node.
    WorkVector<Series> jump_density(const Real& mean, const Real& deviation) const {
        WorkVector<Series> kernel(nodes_);
        for (std::size_t node = 0; node < nodes_; ++node) {
            const Series z =
                Series::line(position(node) - mean, Real(grid_.step), length_).times(1.0 / deviation);
            kernel[node] = exp((z * z).times(-0.5)).times(math::inverse_sqrt_two_pi / deviation);
        }
        return kernel;
    }

    void convolve(const WorkVector<Series>& kernel, std::size_t node, const Real* masses, std::size_t stride,
                  Real* to) const {
        constexpr double negligible = 1e-40;
        const std::size_t shifted = node + static_cast<std::size_t>(-grid_.first);
        for (std::size_t size = 0; size < nodes_ && size <= shifted; ++size) {
            if (shifted - size >= nodes_ || value_of(kernel[size][0]) < negligible) continue;
            const Real mass = masses[(shifted - size) * stride];
            for (std::size_t j = 0; j < length_; ++j) to[j] += mass * kernel[size][j];
        }
    }

    void tabulate(std::size_t k, std::size_t node, const Series& density, const Real& spot) {
        const Series level = exp(Series::line(Real(position(node)), Real(grid_.step), length_)).times(spot);
        const Series parts[Shape::vanilla] = {density, integral(density.times(grid_.step), Real(0.0)),
                                              integral((level * density).times(grid_.step), Real(0.0))};
        Cell& cell = cells_[k * nodes_ + node];
        for (std::size_t shape = 0; shape < Shape::vanilla; ++shape) {
            for (std::size_t j = 0; j < kept; ++j) cell.series[shape][j] = parts[shape].at(j);
            cell.below[shape] = -parts[shape].sum(-0.5, kept);
            cell.above[shape] = parts[shape].sum(0.5, kept);
        }
        // A series that has not converged, or mass at the grid's end, is error.
        const bool end = node == 0 || node + 1 == nodes_;
        const double missed =
            std::abs(value_of(density[kept - 1])) + std::abs(value_of(density[end ? 0 : kept]));
        errors_[k] += missed * grid_.step * std::max(1.0, value_of(level[0] / spot));
    }

    /// Turns each cell's two halves into sums from the far ends, so that a small tail keeps its digits.
    void accumulate(std::size_t k) {
        Cell* cells = &cells_[k * nodes_];
        for (const Shape shape : {Shape::digital, Shape::asset}) {
            WorkVector<Real> whole(nodes_);
            for (std::size_t n = 0; n < nodes_; ++n) whole[n] = cells[n].below[shape] + cells[n].above[shape];
            Real left(0.0), right(0.0);
            for (std::size_t n = 0, m = nodes_ - 1; n < nodes_; ++n, --m) {
                cells[n].below[shape] += left;
                cells[m].above[shape] += right;
                left += whole[n];
                right += whole[m];
            }
        }
    }

    Real sum(const Weights<Real>& weights, Payoff payoff, const Real& strike, const Real& position) const {
        const Real place = position / grid_.step - grid_.first;
        const double nearest = std::round(value_of(place));
        const double node = nearest > 0 ? std::min(nearest, grid_.nodes - 1) : 0.0;
        const Real x = node == nearest ? place - node : Real(nearest > node ? 0.5 : -0.5);
        const auto part = [&](Shape shape) {
            Real total(0.0);
            for (std::size_t k = 1; k < weights.count; ++k) {
                const Cell& cell = cells_[k * nodes_ + static_cast<std::size_t>(node)];
                Real value = horner(cell.series[shape], kept, x);
                if (shape != Shape::density)
                    value = payoff.below ? cell.below[shape] + value : cell.above[shape] - value;
                total += weights.values[k] * value;
            }
            return total;
        };
        if (payoff.is_density()) return node == nearest ? part(Shape::density) / strike : Real(0.0);
        if (payoff.shape != Shape::vanilla) return part(payoff.shape);
        return (part(Shape::asset) - strike * part(Shape::digital)) * payoff.side();
    }

    JumpGrid grid_;
    std::size_t nodes_, length_;
    double spot_;
    WorkVector<Cell> cells_;
    WorkVector<double> errors_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
