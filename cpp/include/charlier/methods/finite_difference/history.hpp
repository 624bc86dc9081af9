// The masses on one grid at every expiry of a band, by interpolation between a few times.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <numeric>
#include <utility>
#include <vector>

#include "charlier/methods/band.hpp"
#include "charlier/methods/finite_difference/solution.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

class History {
  public:
    History() = default;
    /// `masses` are those at `times(stretch, their count)`. Nodes that have the same one of the `levels` are
    /// kept as one.
    History(Band stretch, std::vector<Masses> masses, const std::vector<double>& levels) : band_(stretch) {
        masses_.reserve(masses.size()), places_.reserve(masses.size()), means_.reserve(masses.size());
        for (Masses& at_time : masses) {
            const std::vector<double>& kept = masses_.emplace_back(
                at_time.best.size() == levels.size() ? std::move(at_time.best)
                                                     : Solution::fold(at_time.best, levels.size()));
            Lane mean{};
            for (std::size_t i = 0; i < kept.size(); i += lane_width)
                mean = math::fma(math::load_partial(&kept[i], kept.size() - i, 0.0),
                                 math::load_partial(&levels[i], kept.size() - i, 0.0), mean);
            means_.push_back(total(mean));
            places_.push_back(place(places_.size(), masses.size()));
        }
    }

    /// Chebyshev's points in the logarithm, rising. Each one more divides the error by about five.
    static std::vector<double> times(Band stretch, std::size_t count) {
        std::vector<double> result;
        for (std::size_t n = 0; n < count; ++n) result.push_back(stretch.time_at(place(n, count)));
        return result;
    }

    std::vector<double> at(double expiry) const { return combined(weights_at(expiry)); }

    double mean_at(double expiry) const {
        return std::inner_product(means_.begin(), means_.end(), weights_at(expiry).begin(), 0.0);
    }

    /// The interpolant's last Chebyshev term, which is larger than all that it leaves out.
    std::vector<double> last_term() const {
        std::vector<double> weights(masses_.size());
        for (std::size_t n = 0; n < weights.size(); ++n)
            weights[n] = alternating(n) / static_cast<double>(weights.size() - 1);
        return combined(weights);
    }

  private:
    static double place(std::size_t n, std::size_t count) {
        return -std::cos(std::numbers::pi * static_cast<double>(n) / static_cast<double>(count - 1));
    }

    /// By the barycentric formula.
    std::vector<double> weights_at(double expiry) const {
        const double x = band_.place(expiry);
        std::vector<double> weights(places_.size());
        if (const auto hit = std::ranges::find(places_, x); hit != places_.end()) {
            weights[static_cast<std::size_t>(hit - places_.begin())] = 1.0;
            return weights;
        }
        double sum = 0.0;
        for (std::size_t n = 0; n < weights.size(); ++n)
            sum += weights[n] = alternating(n) / (x - places_[n]);
        for (double& weight : weights) weight /= sum;
        return weights;
    }

    double alternating(std::size_t n) const {
        return (n % 2 == 0 ? 1.0 : -1.0) * (n == 0 || n + 1 == masses_.size() ? 0.5 : 1.0);
    }

    std::vector<double> combined(const std::vector<double>& weights) const {
        std::vector<double> sum(masses_.front().size());
        for_each_vector(sum.size(), [&](std::size_t i, auto load) {
            Lane part{};
            for (std::size_t n = 0; n < masses_.size(); ++n)
                part = math::fma(weights[n], load(masses_[n].data()), part);
            math::store_partial(&sum[i], part, sum.size() - i);
        });
        return sum;
    }

    Band band_{};
    std::vector<std::vector<double>> masses_;
    std::vector<double> places_, means_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
