// The masses on one grid at every expiry of a band, by interpolation between a few times.
#pragma once

#include <cmath>
#include <cstddef>
#include <numbers>
#include <utility>
#include <vector>

#include "charlier/methods/band.hpp"
#include "charlier/methods/finite_difference/march.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

class History {
  public:
    History() = default;
    /// `masses` are those at `times(stretch, their count)`.
    History(Band stretch, std::vector<Masses> masses) : band_(stretch), masses_(std::move(masses)) {}

    /// Chebyshev's points in the logarithm, rising. Each one more divides the error by about five.
    static std::vector<double> times(Band stretch, std::size_t count) {
        std::vector<double> result;
        for (std::size_t n = 0; n < count; ++n) result.push_back(stretch.time_at(place(n, count)));
        return result;
    }

    const Masses& first() const { return masses_.front(); }

    /// By the barycentric formula.
    std::vector<double> at(double expiry) const {
        const double x = band_.place(expiry);
        std::vector<double> weights;
        double sum = 0.0;
        for (std::size_t n = 0; n < masses_.size(); ++n) {
            const double distance = x - place(n, masses_.size());
            if (distance == 0.0) return masses_[n].best;
            sum += weights.emplace_back(alternating(n) / distance);
        }
        return combined([&](std::size_t n) { return weights[n] / sum; });
    }

    /// The interpolant's last Chebyshev term, which is larger than all that it leaves out.
    std::vector<double> last_term() const {
        return combined(
            [&](std::size_t n) { return alternating(n) / static_cast<double>(masses_.size() - 1); });
    }

  private:
    static double place(std::size_t n, std::size_t count) {
        return -std::cos(std::numbers::pi * static_cast<double>(n) / static_cast<double>(count - 1));
    }

    double alternating(std::size_t n) const {
        return (n % 2 == 0 ? 1.0 : -1.0) * (n == 0 || n + 1 == masses_.size() ? 0.5 : 1.0);
    }

    std::vector<double> combined(auto weight) const {
        std::vector<double> sum(first().best.size());
        for (std::size_t n = 0; n < masses_.size(); ++n) {
            const double factor = weight(n);
            for_each_vector(sum.size(), [&](std::size_t i, auto load) {
                math::store_partial(&sum[i],
                                    math::fma(factor, load(masses_[n].best.data()), load(sum.data())),
                                    sum.size() - i);
            });
        }
        return sum;
    }

    Band band_{};
    std::vector<Masses> masses_;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
