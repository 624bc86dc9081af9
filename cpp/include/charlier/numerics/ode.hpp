// Integrates differential equations by Gragg-Bulirsch-Stoer extrapolation. The Riccati equations of `Fourier`
// and of `Cumulant` both come here when they have no closed form.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/numerics/jet_math.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

struct StepControl {
    /// How many midpoint rules are extrapolated; the order is twice this.
    std::size_t columns;
    /// The first step as a share of the whole time, and the most that one failure may shrink a step.
    double first_step, max_shrink;
    /// A step below this share of the time gone by is taken to be closing in on an explosion.
    double min_step;
    /// Whether to add Gragg's smoothing step, which costs one more evaluation and sees the end of each step.
    bool smoothed;
};

/// A `Cell` is one unknown: a number, or a block of them that share their steps. The `Equations` provide
///   input(n)                      where unknown n is written,
///   evaluate(elapsed)             which then works out
///   rate(n)                       its derivative, and
///   excess(state, best, second)   the gap between two estimates of a step's change, over what is allowed.
template <class Cell, class Equations>
class Extrapolation {
  public:
    /// The rows of storage that `columns` columns need, each with a cell for every unknown.
    static constexpr std::size_t rows(std::size_t columns) { return first_column + columns; }

    /// The first row of `storage` holds the state, from the start on.
    Extrapolation(Equations& equations, std::span<Cell> storage, std::size_t size, const StepControl& control)
        : equations_(equations), storage_(storage), size_(size), control_(control) {}

    /// False if the solution explodes or is too stiff.
    bool advance(double time) {
        const Row state = row(state_row), best = row(first_column + control_.columns - 1),
                  second = row(first_column + control_.columns - 2);
        double elapsed = 0.0, step = control_.first_step * time;
        for (int attempt = 0; attempt < max_steps && step > control_.min_step * elapsed; ++attempt) {
            const bool last = last_stretch * step >= time - elapsed;
            if (last) step = time - elapsed;
            try_step(elapsed, step);
            const double excess = equations_.excess(state, best, second);
            if (excess <= 1.0) {
                for (std::size_t n = 0; n < size_; ++n) set(state[n], sum, state[n], best[n]);
                if (last) return true;
                elapsed += step;
            }
            const double ideal = std::pow(excess, -1.0 / (2.0 * static_cast<double>(control_.columns) - 1.0));
            step *= std::clamp(safety * ideal, control_.max_shrink, max_stretch);
            if (step < smallest_step * time) break;
        }
        return false;
    }

  private:
    using Row = std::span<Cell>;

    // An explicit step cannot be much longer than a mean-reversion time. This allows for 10,000 of those.
    static constexpr int max_steps = 4000;
    // Aim a little short of the step that would just pass, grow it warily, and leave no sliver at the end.
    static constexpr double safety = 0.8, max_stretch = 4.0, last_stretch = 1.05;
    // At frequency u a transform starts with a layer about 1 / u thick, and contours reach u = 1e19.
    static constexpr double smallest_step = 1e-25;
    enum : std::size_t { state_row, slope_row, behind_row, ahead_row, first_column };

    static constexpr auto sum = [](const auto& a, const auto& b) { return a + b; };

    /// out = function(in...), lane by lane for blocks.
    template <class Function, class... In>
    CHARLIER_INLINE static void set(Cell& out, Function function, const In&... in) {
        if constexpr (requires { out[0]; })
            out.fill([&](std::size_t i) { return function(in[i]...); });
        else
            out = function(in...);
    }

    Row row(std::size_t index) const { return storage_.subspan(index * size_, size_); }

    /// Leaves the change over one step in the last column.
    void try_step(double elapsed, double step) {
        for (std::size_t n = 0; n < size_; ++n) equations_.input(n) = row(state_row)[n];
        equations_.evaluate(elapsed);
        for (std::size_t n = 0; n < size_; ++n) row(slope_row)[n] = equations_.rate(n);
        for (std::size_t column = 0; column < control_.columns; ++column)
            extrapolate(column, midpoint(elapsed, step, 2 * column + 2));
    }

    /// The change over `step` by the explicit midpoint rule, whose error is a series in the squared substep.
    Row midpoint(double elapsed, double step, std::size_t substeps) {
        using math::fma;
        const double h = step / static_cast<double>(substeps);
        const Row state = row(state_row), slope = row(slope_row);
        Row behind = row(behind_row), ahead = row(ahead_row);
        for (std::size_t n = 0; n < size_; ++n) {
            set(behind[n], [](auto x) { return decltype(x){}; }, slope[n]);
            set(ahead[n], [h](auto rate) { return h * rate; }, slope[n]);
        }
        for (std::size_t m = 1; m < substeps + control_.smoothed; ++m) {
            for (std::size_t n = 0; n < size_; ++n) set(equations_.input(n), sum, state[n], ahead[n]);
            equations_.evaluate(elapsed + static_cast<double>(m) * h);
            const auto leap = [h](auto rate, auto before) { return fma(2.0 * h, rate, before); };
            const auto smooth = [h](auto rate, auto before, auto now) {
                return 0.5 * fma(h, rate, before + now);
            };
            for (std::size_t n = 0; n < size_; ++n) {
                m < substeps ? set(behind[n], leap, equations_.rate(n), behind[n])
                             : set(behind[n], smooth, equations_.rate(n), behind[n], ahead[n]);
            }
            std::swap(behind, ahead);
        }
        return ahead;
    }

    /// Adds a row to Neville's table, which is kept one row at a time.
    void extrapolate(std::size_t column, Row newest) {
        using math::fma;
        for (std::size_t k = 0; k < column; ++k) {
            const double ratio = static_cast<double>(column + 1) / static_cast<double>(column - k);
            const double weight = 1.0 / (ratio * ratio - 1.0);
            const Row older = row(first_column + k);
            for (std::size_t n = 0; n < size_; ++n) {
                const Cell value = newest[n];
                set(
                    newest[n], [weight](auto now, auto before) { return fma(weight, now - before, now); },
                    value, older[n]);
                older[n] = value;
            }
        }
        std::copy(newest.begin(), newest.end(), row(first_column + column).begin());
    }

    Equations& equations_;
    Row storage_;
    std::size_t size_;
    StepControl control_;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
