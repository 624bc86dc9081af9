// B-splines in strike / forward, which turn prices at nodes into smooth prices at every strike.
//
// Each coefficient belongs to a node, the mean of the knots inside its B-spline (Greville's abscissa). The
// B-splines are positive and reproduce straight lines. So convex coefficients give a convex price, a larger
// coefficient gives a larger price, and put-call parity holds: the spline adds no arbitrage of its own.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/numerics/arrays.hpp"
#include "charlier/smile/surface_data.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

/// A position in an array for each lane.
struct Places {
    std::size_t index[lane_width];

    /// From numbers that are at least zero, rounded down.
    CHARLIER_INLINE explicit Places(Lane position) {
        double each[lane_width];
        math::store(each, position);
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < lane_width; ++i) index[i] = static_cast<unsigned>(each[i]);
    }

    CHARLIER_INLINE Lane read(const double* values) const { return read(values, sequence); }

  private:
    static constexpr auto sequence = std::make_index_sequence<lane_width>();

    template <std::size_t... I>
    CHARLIER_INLINE Lane read(const double* values, std::index_sequence<I...>) const {
        return Lane{values[index[I]]...};
    }
};

class StrikeSpline {
  public:
    static constexpr std::size_t degree = KnotGrid::degree;

    /// The B-splines that are not zero at a point: of the price, and of its first and second derivatives.
    struct Basis {
        /// The first of them is number `cell`, `cell + 1` and `cell + 2` of its degree.
        Lane cell;
        Mask inside;
        std::array<Lane, degree + 1> value;
        std::array<Lane, degree> slope;
        std::array<Lane, degree - 1> curvature;
    };

    explicit StrikeSpline(const KnotGrid& grid) : grid_(grid) {
        grid.check();
        const auto cells = static_cast<double>(grid.cells);
        for (std::size_t i = 0; i <= grid.nodes() + degree; ++i) {
            const double place = std::clamp(static_cast<double>(i) - degree - cells, -cells, cells);
            knots_.push_back(std::exp(grid.width * std::sinh(grid.step * place)));
        }
        for (std::size_t j = 0; j < grid.nodes(); ++j) {
            double sum = 0.0;
            for (std::size_t i = 1; i <= degree; ++i) sum += knots_[j + i];
            nodes_.push_back(sum / degree);
        }
    }

    std::size_t size() const { return nodes_.size(); }
    std::span<const double> nodes() const { return nodes_; }
    /// The distinct knots.
    std::span<const double> knots() const { return {&knots_[degree], 2 * grid_.cells + 1}; }

    /// From node j - 1 to node j.
    double gap(std::size_t j) const { return (knots_[j + degree] - knots_[j]) / degree; }

    /// The area under the B-spline of the second derivative that carries node j's probability.
    double breadth(std::size_t j) const { return (knots_[j + degree] - knots_[j + 1]) / (degree - 1); }

    /// How many cells lie below log(strike / forward), with the fraction. NaN gives 0.
    Lane position(Lane log_moneyness) const {
        const Lane z = math::abs(log_moneyness) / grid_.width;
        const Lane asinh = math::copysign(math::log(z + math::sqrt(math::fma(z, z, 1.0))), log_moneyness);
        const auto cells = static_cast<double>(grid_.cells);
        return math::min(math::max(0.0, asinh / grid_.step + cells), 2 * cells);
    }

    /// A position rounded down. On a knot it is either of the two cells.
    static Lane cell_of(Lane position) {
        return (position - 0.5 + math::detail::round_shift) - math::detail::round_shift;
    }

    /// By the recursion of Cox and de Boor, which only adds positive terms: a tail keeps all its digits.
    CHARLIER_OUTLINE Basis basis(Lane moneyness) const {
        const Lane x = math::min(math::max(knots_.front(), moneyness), knots_.back());
        Basis result;
        result.inside = x == moneyness;
        result.cell = math::min(cell_of(position(math::log_of_normal(x))), 2.0 * grid_.cells - 1);
        const Places cell(result.cell);
        Lane left[degree], right[degree];
        std::array<Lane, degree + 1>& b = result.value;
        b[0] = math::broadcast(1.0);
        CHARLIER_UNROLL
        for (std::size_t order = 1; order <= degree; ++order) {
            left[order - 1] = math::max(x - cell.read(&knots_[degree + 1 - order]), 0.0);
            right[order - 1] = math::max(cell.read(&knots_[degree + order]) - x, 0.0);
            Lane carried{};
            CHARLIER_UNROLL
            for (std::size_t i = 0; i < order; ++i) {
                const Lane share = b[i] / (right[i] + left[order - 1 - i]);
                b[i] = math::fma(right[i], share, carried);
                carried = left[order - 1 - i] * share;
            }
            b[order] = carried;
            if (order == degree - 2) std::copy_n(b.begin(), degree - 1, result.curvature.begin());
            if (order == degree - 1) std::copy_n(b.begin(), degree, result.slope.begin());
        }
        return result;
    }

    /// The sum of B-splines times the coefficients from `first` on.
    template <std::size_t Count>
    CHARLIER_OUTLINE static Lane combine(const std::array<Lane, Count>& splines, const Places& first,
                                         const double* coefficients) {
        Lane sum{};
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < Count; ++i)
            sum = math::fma(splines[i], first.read(coefficients + i), sum);
        return sum;
    }

  private:
    KnotGrid grid_;
    std::vector<double> knots_, nodes_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
