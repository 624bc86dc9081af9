// Black-Scholes on a trinomial lattice, for cash dividends, exercise dates, rate curves and two boundaries.
//
// Each period has its own even grid in the logarithm of the spot, which moves with the drift. A step's
// variance is a third of a cell squared, which makes it fourth order.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/contract/even_grid.hpp"
#include "charlier/numerics/arrays.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

/// `total_vol` is over the whole life.
inline std::vector<Piece> plan_lattice(const Schedule& schedule, double total_vol) {
    constexpr double usual_steps = 40.0, steps_per_variance = 12.0;  // The second keeps a cell below 0.5.
    return pieces_of(schedule, std::max(usual_steps, steps_per_variance * total_vol * total_vol), 1);
}

/// Keeps its memory from one option to the next. The schedule's first period has a positive length.
class Lattice {
  public:
    /// Finds today's values for the spots from `lowest` to `highest`, before any exercise today that is not
    /// American.
    void solve(const Schedule& schedule, const std::vector<Piece>& plan, double vol, double strike,
               double lowest, double highest, int level) {
        lay_out(schedule, plan, vol, strike, lowest, highest, level);
        for (std::size_t p = plan.size(); p-- > 0;) {
            const Period& period = schedule.periods[plan[p].period];
            Grid& grid = grids_[p];
            spots_.resize(grid.size);
            for (std::size_t i = 0; i < grid.size; i += lane_width)
                math::store(&spots_[i],
                            math::exp(math::fma(ramp(static_cast<double>(i), 1.0), grid.cell, grid.first)));
            if (p + 1 == plan.size()) {
                pay(schedule, grid, strike);
            } else {
                carry_back(grids_[p + 1], grid, plan[p].closes ? period.cash : 0.0);
                if (plan[p].closes && schedule.exercises_at_end(plan[p].period))
                    exercise(schedule, grid, strike);
            }
            march(schedule, period, grid, vol, strike);
        }
    }

    std::size_t size() const { return grids_.front().size; }
    double spot(std::size_t i) const { return spots_[i] * growth_; }
    double value(std::size_t i) const { return values_[i]; }
    /// The number of steps at nodes.
    double work() const { return work_; }
    /// What exercise may be worth, as a share of the strike, in a layer at the boundary that is thinner than
    /// a cell.
    double unresolved() const { return unresolved_; }
    /// Where a spot lies among the nodes.
    double position(double spot) const {
        return (std::log(spot) - grids_.front().first) / grids_.front().cell;
    }

  private:
    // The grids reach this many deviations, beyond which lies a probability of 1e-7.
    static constexpr double reach = 5.2;
    // At level 0 no grid has more cells than this, and no cell is a smaller share of the total vol.
    static constexpr double most_cells = 1200.0, least_cell = 1e-3;
    static constexpr std::size_t stencil = 6, margin = 4;

    /// Node 0 starts a vector, and there is room for one more at each end, which stands for all beyond the
    /// grid.
    class Nodes {
      public:
        void resize(std::size_t size) { lanes_.resize(std::max(lanes_.size(), size / lane_width + 4)); }
        double* data() { return reinterpret_cast<double*>(lanes_.data() + 1); }
        double& operator[](std::size_t i) { return data()[i]; }
        double operator[](std::size_t i) const {
            return reinterpret_cast<const double*>(lanes_.data() + 1)[i];
        }
        void swap(Nodes& other) { lanes_.swap(other.lanes_); }

      private:
        struct Aligned {
            alignas(sizeof(Lane)) double values[lane_width];
        };
        std::vector<Aligned> lanes_;
    };

    struct Grid {
        double first, cell;  ///< logarithms of the spot: at the piece's end, and after its march at its start
        std::size_t size, steps;
        double length;
    };

    void lay_out(const Schedule& schedule, const std::vector<Piece>& plan, double vol, double strike,
                 double lowest, double highest, int level) {
        const double fineness = std::sqrt(static_cast<double>(1 << level)),
                     total_vol = vol * std::sqrt(schedule.length());
        double low = std::log(lowest), high = std::log(highest), time = 0.0;
        grids_.clear(), work_ = unresolved_ = 0.0;
        for (const Piece& piece : plan) {
            const Period& period = schedule.periods[piece.period];
            const double length = piece.share * period.length, variance = vol * vol * length;
            const double spread = reach * vol * (std::sqrt(time + length) - std::sqrt(time));
            const double drift = (period.rate - period.dividend) * length - variance / 2;
            // A call's value comes from paths that are higher by the variance.
            low += drift - spread, high += drift + spread + (schedule.payoff.below ? 0.0 : variance),
                time += length;
            const std::size_t steps = piece.steps << level;
            const double natural = steps == 0 ? 0.0 : std::sqrt(3 * variance / static_cast<double>(steps));
            const double cell =
                std::max(natural, std::max((high - low) / most_cells, least_cell * total_vol) / fineness);
            // A node lies on the strike, which keeps the error regular from level to level.
            const double anchor = strike > 0.0 ? std::clamp(std::log(strike), low, high) : low;
            const double below = std::ceil((anchor - low) / cell) + margin,
                         above = std::ceil((high - anchor) / cell) + margin;
            grids_.push_back(
                {anchor - below * cell, cell, static_cast<std::size_t>(below + above) + 1, steps, length});
            work_ += (below + above) * static_cast<double>(steps);
            // Against a drift that leads away, the time value rises from the boundary within this distance.
            const double away = -schedule.payoff.side() * (period.rate - period.dividend),
                         layer = vol * vol / (2 * away);
            if (steps > 0 && schedule.exercises_within(period) && away > 0.0 && cell > layer)
                unresolved_ =
                    std::max(unresolved_, std::min(layer, away * length / static_cast<double>(steps)));
            if (piece.closes && period.cash > 0.0) {
                const double floor = straight_below(period.cash, strike);
                low = std::log(std::max(std::exp(low) - period.cash, floor));
                high = std::log(std::max(std::exp(high) - period.cash, floor));
            }
        }
    }

    Column<double> nodes() { return {values_.data()}; }

    void pay(const Schedule& schedule, const Grid& grid, double strike) {
        double position = (std::log(strike) - grid.first) / grid.cell;
        if (std::abs(position - std::round(position)) < 1e-6) position = std::round(position);
        values_.resize(grid.size);
        lay_payoff(schedule.payoff, strike, position, grid.cell, spots_.data(), values_.data(), grid.size);
        at_zero_ = schedule.paid(0.0, strike).value;
    }

    void exercise(const Schedule& schedule, const Grid& grid, double strike) {
        const double side = schedule.payoff.side();
        take_maximum(nodes(), grid.size, [&](std::size_t i) { return side * (spots_[i] - strike); });
        at_zero_ = std::max(at_zero_, -side * strike);
    }

    /// From the start of the `later` piece to the end of the one before, across a dividend.
    void carry_back(const Grid& later, const Grid& grid, double cash) {
        const double* const known = values_.data();
        const double bottom = std::exp(later.first), slope = (known[0] - at_zero_) / bottom;
        const auto last = static_cast<double>(later.size - 1);
        spare_.resize(grid.size);
        for (std::size_t i = 0; i < grid.size; i += lane_width) {
            const Lane spot = math::load(&spots_[i]) - cash;
            const Lane logarithm = cash > 0.0
                                       ? math::log_of_normal(math::max(spot, bottom))
                                       : math::fma(ramp(static_cast<double>(i), 1.0), grid.cell, grid.first);
            const Lane position =
                math::min(math::max((logarithm - later.first) * (1 / later.cell), 0.0), last);
            const Lane shifted =
                math::min(math::max(position - (stencil - 1) / 2.0, 0.0), last - (stencil - 1)) +
                math::detail::round_shift;
            const Lane t = position - (shifted - math::detail::round_shift);
            double starts[lane_width], gathered[stencil][lane_width];
            math::store(starts, shifted - math::detail::round_shift);
            for (std::size_t lane = 0; lane < lane_width; ++lane) {
                const double* const from = known + static_cast<std::ptrdiff_t>(starts[lane]);
                CHARLIER_UNROLL
                for (std::size_t k = 0; k < stencil; ++k) gathered[k][lane] = from[k];
            }
            // Newton's forward differences.
            Lane differences[stencil];
            CHARLIER_UNROLL
            for (std::size_t k = 0; k < stencil; ++k) differences[k] = math::load(gathered[k]);
            CHARLIER_UNROLL
            for (std::size_t order = 1; order < stencil; ++order) {
                CHARLIER_UNROLL
                for (std::size_t k = stencil - 1; k >= order; --k) differences[k] -= differences[k - 1];
            }
            Lane sum = differences[stencil - 1];
            CHARLIER_UNROLL
            for (std::size_t k = stencil - 1; k > 0; --k)
                sum = math::fma(sum, (t - static_cast<double>(k - 1)) * (1.0 / static_cast<double>(k)),
                                differences[k - 1]);
            math::store(&spare_[i],
                        math::select(spot < bottom, math::fma(math::max(spot, 0.0), slope, at_zero_), sum));
        }
        values_.swap(spare_);
        if (cash > 0.0 && spots_[0] < cash) {
            const double gained = slope * cash * grid.cell;
            correct_kink(nodes(), grid.size,
                         {(std::log(cash) - grid.first) / grid.cell, 0.0, gained, gained * grid.cell});
        }
    }

    /// The greater of `held` and `payoff`, rounded off so that the boundary may lie anywhere between two
    /// nodes.
    ///
    /// Exercise earns `gain` in a step. At x cells from the boundary the time value is then 3 gain x^2, and a
    /// step keeps that so, except at the first node, whose neighbour is not on the parabola: it gives gain (5
    /// x^2 + 2 x - 1) / 2.
    CHARLIER_INLINE static Lane at_least(Lane held, Lane payoff, Lane gain) {
        const Lane excess = held - payoff;
        const Mask first = math::abs(math::fma(gain, -1.25, excess)) < 1.75 * gain;
        if (!math::any(first)) [[likely]] {
            return math::max(held, payoff);
        }
        const Lane root = math::sqrt(math::max(gain * math::fma(excess, 10.0, 6.0 * gain), 0.0));
        return math::select(first, payoff + math::fma(excess, 1.2, math::fma(gain, 0.84, -0.24 * root)),
                            math::max(held, payoff));
    }

    void march(const Schedule& schedule, const Period& period, Grid& grid, double vol, double strike) {
        growth_ = 1.0;
        if (grid.steps == 0) return;
        const double step = grid.length / static_cast<double>(grid.steps), variance = vol * vol * step;
        const double drift = (period.rate - period.dividend) * step - variance / 2;
        const double discount = std::exp(-period.rate * step), shrink = std::exp(-drift),
                     half = std::sinh(grid.cell / 2);
        // With this probability of a move each way the forward is exact.
        const double outer = discount * std::expm1(variance / 2) / (4 * half * half),
                     inner = discount - 2 * outer;
        const bool constrained = schedule.exercises_within(period);
        const double side = schedule.payoff.side(), cash = constrained ? -side * strike : -huge;
        const std::size_t size = grid.size;
        spare_.resize(size);
        double *from = values_.data(), *to = spare_.data(), bottom = from[0], top = from[size - 1],
               growth = 1.0;
        const double* const spots = spots_.data();
        std::fill_n(from + size, lane_width + 1, top), std::fill_n(to + size, lane_width + 1, top);
        from[-1] = bottom;
        for (std::size_t n = 0; n < grid.steps; ++n, std::swap(from, to)) {
            growth *= shrink;
            const double units = side * growth;
            to[-1] = bottom = std::max(bottom * discount, cash + units * spots[0]);
            const double lost = side * growth * period.dividend * step,
                         earned = -side * strike * period.rate * step;
            for (std::size_t i = 0; i < size; i += lane_width) {
                const Lane held = math::fma(math::load(from + i - 1) + math::load(from + i + 1), outer,
                                            math::load(from + i) * inner);
                const Lane spot = math::load(spots + i);
                math::store(to + i, constrained ? at_least(held, math::fma(spot, units, cash),
                                                           math::fma(spot, lost, earned))
                                                : held);
            }
            to[size] = top = std::max(top * discount, cash + units * spots[size - 1]);
        }
        if (from != values_.data()) values_.swap(spare_);
        at_zero_ = std::max(at_zero_ * std::exp(-period.rate * grid.length),
                            schedule.american ? -side * strike : 0.0);
        grid.first -= drift * static_cast<double>(grid.steps), growth_ = growth;
    }

    std::vector<Grid> grids_;
    Nodes spots_, values_, spare_;
    double at_zero_ = 0.0, growth_ = 1.0, work_ = 0.0, unresolved_ = 0.0;
};

}  // namespace charlier::black::american::inline CHARLIER_ISA
