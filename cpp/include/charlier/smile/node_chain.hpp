// A martingale that jumps between neighbouring nodes, with a given volatility at each.
//
// Its option prices follow implicit steps of Dupire's equation (Andreasen and Huge 2011). The matrix of a
// step has a positive inverse, so whatever the vols are, probabilities stay positive and prices rise with
// time.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/smile/strike_spline.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

/// The chain at one time, by node. The end nodes absorb, and hold zeros.
struct NodeLaw {
    /// The price of the out-of-the-money option, over the discounted forward.
    std::vector<double> time_value;
    std::vector<double> probability;

    /// The two nodes around the forward share all the probability.
    static NodeLaw today(const StrikeSpline& spline) {
        const std::span<const double> x = spline.nodes();
        NodeLaw law{std::vector<double>(x.size()), std::vector<double>(x.size())};
        const auto above = static_cast<std::size_t>(std::upper_bound(x.begin(), x.end(), 1.0) - x.begin());
        law.probability[above] = (1.0 - x[above - 1]) / (x[above] - x[above - 1]);
        law.probability[above - 1] = 1.0 - law.probability[above];
        return law;
    }
};

/// The steps from one expiry to the next. Too few would give the law fatter tails than a diffusion's, by the
/// square of the period's share of the time so far, over their number. The rule is part of a saved surface.
inline std::size_t steps_between(double from, double to) {
    constexpr double most = 128.0, least = 4.0;
    const double share = 1.0 - from / to;
    return static_cast<std::size_t>(std::max(std::ceil(most * share * std::sqrt(share)), least));
}

/// Equal implicit steps at fixed vols.
class NodeChain {
  public:
    NodeChain(const StrikeSpline& spline, std::span<const double> vols, double duration, std::size_t steps)
        : rows_(spline.size()), step_(duration / static_cast<double>(steps)), steps_(steps) {
        // A pivot is built from what its row has beyond its neighbours, so that nothing is subtracted
        // (Grassmann, Taksar and Heyman 1985). Rows near the money are too stiff for the usual way.
        double kept = 1.0;
        for (std::size_t j = 1; j + 1 < rows_.size(); ++j) {
            const double below = spline.gap(j), above = spline.gap(j + 1);
            const double deviation = vols[j] * spline.nodes()[j];
            const double speed = deviation * deviation / (below + above);
            const double down = step_ * speed / below, up = step_ * speed / above;
            const double surplus = 1.0 + down * kept, inverse_pivot = 1.0 / (surplus + up);
            rows_[j] = {speed, inverse_pivot, down * inverse_pivot, up * inverse_pivot};
            kept = surplus * inverse_pivot;
        }
    }

    /// Takes the law to the end of the steps. `after_step` sees how fast the time values rose in each.
    void advance(NodeLaw& law, auto after_step) const {
        std::vector<double> rise = rise_at(law);
        for (std::size_t n = 0; n < steps_; ++n) {
            solve(rise.data());
            for (std::size_t j = 0; j < rise.size(); ++j) law.time_value[j] += step_ * rise[j];
            after_step(rise);
        }
        for (std::size_t j = 1; j + 1 < rise.size(); ++j) law.probability[j] = rise[j] / rows_[j].speed;
    }

    void advance(NodeLaw& law) const {
        advance(law, [](const std::vector<double>&) {});
    }

    /// The derivative of an advanced law's time values in the duration, at the same number of steps.
    std::vector<double> time_derivative(const NodeLaw& law) const {
        std::vector<double> rise = rise_at(law);
        solve(rise.data());
        return rise;
    }

    /// `advance`, with the derivatives of the time values in some parameters. `moves` has the derivatives of
    /// the log vols. Both have a row for each node, whose length is a multiple of the lane width.
    void advance(NodeLaw& law, std::span<const double> moves, std::span<double> slopes) const {
        const std::size_t columns = moves.size() / rows_.size(), last = rows_.size() - 1;
        std::fill(slopes.begin(), slopes.end(), 0.0);
        advance(law, [&, columns, last](const std::vector<double>& rise) {
            for (std::size_t j = 1; j < last; ++j) {
                const Row row = rows_[j];
                const double source = 2 * step_ * rise[j], *move = &moves[j * columns];
                double* const own = &slopes[j * columns];
                for (std::size_t i = 0; i < columns; i += lane_width) {
                    const Lane sum = math::fma(source, math::load(move + i), math::load(own + i));
                    const Lane below = row.down * math::load(own - columns + i);
                    math::store(own + i, flushed(math::fma(row.inverse_pivot, sum, below)));
                }
            }
            for (std::size_t j = last - 1; j > 0; --j) {
                const double up = rows_[j].up;
                double* const own = &slopes[j * columns];
                for (std::size_t i = 0; i < columns; i += lane_width) {
                    const Lane sum = math::fma(up, math::load(own + columns + i), math::load(own + i));
                    math::store(own + i, flushed(sum));
                }
            }
        });
    }

  private:
    struct Row {
        /// A node's time value rises at this multiple of its probability.
        double speed = 0.0;
        double inverse_pivot = 0.0, down = 0.0, up = 0.0;
    };

    /// Far below the least price that counts. Arithmetic on subnormal numbers is a hundred times slower.
    CHARLIER_INLINE static Lane flushed(Lane x) { return math::select(math::abs(x) < 1e-250, 0.0, x); }

    std::vector<double> rise_at(const NodeLaw& law) const {
        std::vector<double> rise(rows_.size());
        for (std::size_t j = 0; j < rise.size(); ++j) rise[j] = rows_[j].speed * law.probability[j];
        return rise;
    }

    void solve(double* values) const {
        const std::size_t last = rows_.size() - 1;
        double carried = 0.0;
        for (std::size_t j = 1; j < last; ++j)
            values[j] = carried = math::fma(rows_[j].down, carried, rows_[j].inverse_pivot * values[j]);
        for (std::size_t j = last - 2; j > 0; --j)
            values[j] = carried = math::fma(rows_[j].up, carried, values[j]);
    }

    std::vector<Row> rows_;
    double step_;
    std::size_t steps_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
