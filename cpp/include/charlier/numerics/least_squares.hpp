// Levenberg-Marquardt for a handful of parameters.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/numerics/cholesky.hpp"
#include "charlier/numerics/jet.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// Marquardt's starting value, relative to the diagonal of J'J.
inline constexpr double first_damping = 1e-3;

template <std::size_t Size>
struct Search {
    Vector<Size> point{};
    double cost = HUGE_VAL;  // the sum of squared residuals
    double damping = first_damping;
};

/// A search takes up to `steps` steps, and stops when one gains less than the share `tolerance` of the cost.
struct Effort {
    int steps;
    double tolerance;
};

// Minimises a sum of squares. `problem.residuals(point, emit)` calls emit(row, residual) for the rows that
// are not zero, with a point of doubles or of Duals; `rows` has room for every row.
template <std::size_t Size, class Problem>
class LeastSquares {
  public:
    LeastSquares(const Problem& problem, std::span<Dual<Size>> rows) : problem_(problem), rows_(rows) {}

    // Moves the first `size` parameters.
    void descend(Search<Size>& search, Effort effort, std::size_t size = Size) const {
        for (int step = 0; step < effort.steps; ++step) {
            const Linearised here = linearise(search.point);
            search.cost = std::isnan(here.cost) ? HUGE_VAL : here.cost;
            while (!improve(search, here, size)) {
                if (search.damping > most_damping) return;
                search.damping *= damping_ratio;
            }
            search.damping = std::max(search.damping / damping_ratio, least_damping);
            if (here.cost - search.cost <= effort.tolerance * search.cost) return;
        }
    }

  private:
    // Relative to the diagonal of J'J: below the first it is rounding, above the second no step is left.
    static constexpr double least_damping = 1e-15, most_damping = 1e6;
    // Half of Marquardt's 10, since the fits lie in narrow valleys. A chord step must cut the cost to this
    // share.
    static constexpr double damping_ratio = 5, chord_gain = 0.9;

    struct Linearised {
        double cost = 0;
        Vector<Size> gradient{};   // J'r
        Matrix<Size> curvature{};  // J'J
    };

    Linearised linearise(const Vector<Size>& point) const {
        std::array<Dual<Size>, Size> variables;
        for (std::size_t i = 0; i < Size; ++i) {
            variables[i] = point[i];
            variables[i].first[i] = 1;
        }
        std::ranges::fill(rows_, Dual<Size>(0.0));
        Linearised result;
        problem_.residuals(variables, [&](std::size_t row, const Dual<Size>& residual) {
            rows_[row] = residual;
            result.cost += residual.value * residual.value;
            for (std::size_t i = 0; i < Size; ++i) {
                result.gradient[i] += residual.value * residual.first[i];
                for (std::size_t j = 0; j < Size; ++j)
                    result.curvature[i][j] += residual.first[i] * residual.first[j];
            }
        });
        return result;
    }

    // One damped step. The fits here lie in long curved valleys, which a straight step leaves, so it is
    // followed by chord steps that reuse the Jacobian and bring it back to the floor.
    bool improve(Search<Size>& search, const Linearised& here, std::size_t size) const {
        constexpr int chord_steps = 3;
        constexpr double idle_curvature = 1e-30;  // for a parameter that nothing depends on
        Matrix<Size> damped = here.curvature;
        for (std::size_t i = 0; i < size; ++i) damped[i][i] += search.damping * damped[i][i] + idle_curvature;
        const Cholesky<Size> normal_equations(damped, size);
        const Vector<Size> origin = search.point;
        Vector<Size> trial = origin, pull = here.gradient;
        double previous = HUGE_VAL;
        bool improved = false;
        for (int step = 0; step <= chord_steps && normal_equations.solve(pull); ++step) {
            for (std::size_t i = 0; i < size; ++i) trial[i] -= pull[i];
            double cost = 0;
            for (std::size_t i = 0; i < Size; ++i) {
                pull[i] = search.damping * here.curvature[i][i] * (trial[i] - origin[i]);
            }
            problem_.residuals(trial, [&](std::size_t row, double residual) {
                cost += residual * residual;
                for (std::size_t i = 0; i < Size; ++i) pull[i] += residual * rows_[row].first[i];
            });
            if (cost < search.cost) {
                search.point = trial;
                search.cost = cost;
                improved = true;
            }
            if (!(cost < chord_gain * previous)) break;
            previous = cost;
        }
        return improved;
    }

    const Problem& problem_;
    std::span<Dual<Size>> rows_;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
