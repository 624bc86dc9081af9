// A surface's local vol as a table, for engines that ask for it at millions of times and levels.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

#include "charlier/model/formula.hpp"
#include "charlier/smile/surface.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

/// The logarithm of the local vol is a cubic in time within each period, and a cubic spline across the knots.
class LocalVolTable final : public model::Lookup {
  public:
    explicit LocalVolTable(const Surface& surface)
        : spline_(surface.spline()), row_(spline_.knots().size() + 3), starts_{0.0, surface.onset()} {
        std::vector<double> ends = surface.data().expiries;
        ends.push_back(ends.back() + horizon);
        for (const double end : ends) {
            const double from = starts_.back();
            const double parts = std::ceil(std::log(end / from) / std::log(longest_period));
            for (double n = 1; n < parts; ++n) starts_.push_back(from * std::pow(end / from, n / parts));
            starts_.push_back(end);
        }
        for (std::size_t i = 0; i + 1 < starts_.size(); ++i) {
            const double from = starts_[i], length = starts_[i + 1] - from;
            const double forward = surface.forward(from);
            lines_.insert(lines_.end(), {from, 1 / length, std::log(forward),
                                         std::log(surface.forward(from + length) / forward) / length});
            // In the first hours the local vol narrows without limit, and its last shape stands for them.
            for (const double share : shares) add_row(surface.slice(i == 0 ? length : from + share * length));
        }
    }

    void operator()(std::size_t count, const double* time, const double* level, double* out) const override {
        for_each_vector(count, [&](std::size_t i, auto load) {
            math::store_partial(out + i, at(load(time), load(level)), count - i);
        });
    }

    bool is_smooth(double from, double to) const override {
        const auto next = std::upper_bound(starts_.begin(), starts_.end(), from);
        return next == starts_.end() || *next >= to;
    }

  private:
    // A period ends at most this factor later than it starts.
    static constexpr double longest_period = 2.0;
    // Years after the last expiry, beyond which the table no longer changes with time.
    static constexpr double horizon = 100.0;
    // Where in a period the local vol is read: Chebyshev's points.
    static constexpr std::array shares = {0.03806023374435663, 0.3086582838174551, 0.6913417161825449,
                                          0.9619397662556434};
    static constexpr std::size_t line_size = 4;

    /// The coefficients of cubic B-splines, one on each knot, that match the log vols to fourth order.
    void add_row(const SurfaceSlice& slice) {
        std::vector<double> logs(spline_.knots().begin(), spline_.knots().end());
        for (double& level : logs) level *= slice.forward();
        slice.local_vols(logs, logs.data());
        for (double& vol : logs) vol = std::log(vol);
        const auto at = [&](std::size_t place) {
            return logs[std::clamp(place, std::size_t{2}, row_ - 2) - 2];
        };
        for (std::size_t j = 0; j < row_; ++j) values_.push_back((8 * at(j + 1) - at(j) - at(j + 2)) / 6);
    }

    CHARLIER_OUTLINE Lane at(Lane time, Lane level) const {
        double each[lane_width];
        math::store(each, time);
        for (double& t : each) {
            const auto first = starts_.begin() + 1;
            t = static_cast<double>(std::lower_bound(first, starts_.end() - 1, t) - first);
        }
        const Lane period = math::load(each);
        const Places line(period * double{line_size});
        const Lane elapsed = time - line.read(&lines_[0]);
        const Lane share = math::min(math::max(elapsed * line.read(&lines_[1]), 0.0), 1.0);
        const Lane log_forward = math::fma(elapsed, line.read(&lines_[3]), line.read(&lines_[2]));
        const Lane place = spline_.position(math::log(math::max(level, 0.0)) - log_forward);
        const Lane knot = StrikeSpline::cell_of(place), u = place - knot, v = 1.0 - u;
        const std::array<Lane, 4> across = {v * v * v, 4.0 - 3.0 * u * u * (1.0 + v),
                                            4.0 - 3.0 * v * v * (1.0 + u), u * u * u};
        const Places first(math::fma(period, static_cast<double>(shares.size() * row_), knot));
        Lane sum{};
        CHARLIER_UNROLL
        for (std::size_t n = 0; n < shares.size(); ++n) {
            Lane weight = math::broadcast(1.0 / 6);  // of Lagrange's polynomial, with the B-splines' divisor
            CHARLIER_UNROLL
            for (std::size_t other = 0; other < shares.size(); ++other) {
                if (other != n) weight *= (share - shares[other]) * (1 / (shares[n] - shares[other]));
            }
            sum = math::fma(weight, StrikeSpline::combine(across, first, &values_[n * row_]), sum);
        }
        return math::exp(sum);
    }

    StrikeSpline spline_;
    std::size_t row_;
    /// Of each period, and then the end of the last.
    std::vector<double> starts_;
    /// By period: its start, one over its length, and the log forward at its start with the slope.
    std::vector<double> lines_;
    /// By period, then by share, then by knot.
    std::vector<double> values_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
