// What the backward solvers have in common. Each takes a payoff from the expiry back to today, ever more
// finely.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/contract/today.hpp"
#include "charlier/methods/engine.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// Today's values against the spot, with any second state at today's level.
struct Today {
    std::vector<double> spots;
    std::vector<double> values;  ///< one strike after another; NaN if the solve failed
    double work = 0.0;           ///< as a share of the most that one level may take
    double weight = 0.0;         ///< the error left in this level, over its change from the level before
    double caution = 0.3;        ///< the share of that change which extrapolation is taken to leave

    /// Those of one strike.
    struct Curve {
        const Today& all;
        std::size_t strike;

        std::size_t size() const { return all.spots.size(); }
        double spot(std::size_t i) const { return all.spots[i]; }
        double value(std::size_t i) const { return all.values[strike * size() + i]; }
    };

    std::size_t cell_of(double spot) const {
        return static_cast<std::size_t>(std::upper_bound(spots.begin() + 1, spots.end() - 1, spot) -
                                        spots.begin()) -
               1;
    }
};

/// The spots that a solve must serve, and where it should be finest.
struct Focus {
    double lowest, highest, centre;
};

/// Its nodes and its numbers of steps are fixed when it is built, so that its results change smoothly with a
/// model or a schedule near the one that it was built for.
class Solver {
  public:
    virtual ~Solver() = default;

    virtual Today solve(const Setup& setup, const Schedule& schedule, std::span<const double> strikes,
                        int level) const = 0;
};

/// The growth of the spot's forward to the end of each period, before and after its dividend. Dividends that
/// could take all leave a little.
struct Grown {
    double before, after;
};

inline std::vector<Grown> growth_of(const Schedule& schedule, double spot) {
    constexpr double least_share = 0.1;
    std::vector<Grown> path;
    double growth = 1.0, undivided = 1.0;
    for (const Period& period : schedule.periods) {
        growth *= period.growth(), undivided *= period.growth();
        path.push_back({growth, period.cash > 0.0
                                    ? std::max(growth - period.cash / spot, least_share * undivided)
                                    : growth});
        growth = path.back().after;
    }
    return path;
}

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
