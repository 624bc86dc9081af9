// Least-squares SVI, constrained to be free of butterfly arbitrage.
//
// The fit runs in units of a typical total vol, on the parameters (c, r, l, m, log sigma) of
//     variance = c^2 + (r sqrt(R + x) - l sqrt(R - x))^2 / 2,   x = k - m,   R = sqrt(x^2 + sigma^2),
// which is raw SVI with wing slopes r^2 and l^2, and is admissible for any real values. The constraint is a
// penalty, stiffened until the exact test of svi.hpp passes.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/methods/cumulant/svi.hpp"
#include "charlier/numerics/error.hpp"
#include "charlier/numerics/jet.hpp"
#include "charlier/numerics/least_squares.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

// Log-moneyness and vol * sqrt(expiry), both over the scale. The squares of the weights sum to 1.
struct ScaledQuote {
    double strike, vol, weight;
};

/// These keep the fit finite and unique: a parabola needs infinite parameters, and a flat smile has no
/// vertex.
struct Restraint {
    double ridge = 1e-6;           ///< pulls all but c towards zero, and moves the vols by about this share
    double least_variance = 1e-6;  ///< over the square of the scale
};

class SviFit {
  public:
    using Row = Dual<5>;
    // The density is watched at k = m + sigma sinh(u), for this many u.
    static constexpr std::size_t watched = 161;
    static constexpr std::size_t extra_rows = watched + 4;

    struct Penalty {
        double weight, margin;  // the residual is weight * (margin - density ratio), where that is positive
    };

    struct Result {
        Restraint restraint;
        Penalty penalty;
        Vector<5> point;
        bool is_minimum;
    };

    // The quotes must outlive the fit. `rows` is working space for quotes.size() + extra_rows.
    SviFit(std::span<const ScaledQuote> quotes, double scale, std::span<Row> rows, Restraint restraint = {})
        : quotes_(quotes), scale_(scale), restraint_(restraint) {
        if (quotes.empty() || rows.size() < quotes.size() + extra_rows) {
            throw InputError("SviFit: there must be quotes, and a row for each");
        }
        search_with(rows);
        // Quotes that are all arbitrage can defeat the search, and are then better served by their mean.
        double mean = 0;
        for (const ScaledQuote& quote : quotes) mean += quote.weight * quote.weight * quote.vol;
        const Vector<5> flat{std::sqrt(std::max(mean * mean - restraint.least_variance, 0.0)), 0, 0, 0, 0};
        if (!(misfit(point_) <= misfit(flat) + restraint_.ridge * restraint_.ridge)) {
            point_ = flat;
            is_minimum_ = false;
        }
    }

    /// Resumes a fit to the same quotes.
    SviFit(std::span<const ScaledQuote> quotes, double scale, const Result& result)
        : quotes_(quotes),
          scale_(scale),
          restraint_(result.restraint),
          penalty_(result.penalty),
          point_(result.point),
          is_minimum_(result.is_minimum) {}

    Result result() const { return {restraint_, penalty_, point_, is_minimum_}; }

    Svi<> svi() const { return raw(point_, scale_); }

    // The smile with its derivative along a change of the scaled vols and of the scale, by the implicit
    // function theorem. NaN where the fit is not an isolated minimum.
    Svi<Dual<1>> moved(std::span<const double> vol_changes, double scale_change) const {
        const Second cost = expand(point_, vol_changes, scale_change);
        Vector<5> change;
        for (std::size_t i = 0; i < 5; ++i) change[i] = -cost.first[i].first[5];
        if (!is_minimum_ || !Cholesky(hessian(cost, 0)).solve(change)) change.fill(std::nan(""));
        std::array<Dual<1>, 5> point;
        for (std::size_t i = 0; i < 5; ++i) {
            point[i] = point_[i];
            point[i].first[0] = change[i];
        }
        Dual<1> scale = scale_;
        scale.first[0] = scale_change;
        return raw(point, scale);
    }

    template <class Scalar, class Emit>
    void residuals(const std::array<Scalar, 5>& point, Emit emit) const {
        residuals(point, Scalar(scale_), [&](std::size_t i) { return Scalar(quotes_[i].vol); }, emit);
    }

  private:
    // Second derivatives in the five parameters and in one change of the data.
    using Second = Dual<6, Dual<6>>;

    // Ever stiffer, and then with ever more margin for what falls between the watched points.
    static constexpr std::array<Penalty, 7> penalties{
        {{0.03, 1e-3}, {0.3, 1e-3}, {3, 1e-3}, {30, 5e-4}, {30, 3e-3}, {30, 2e-2}, {100, 0.1}}};
    // Enough to rank the starts, without and with a penalty, and then to finish the best.
    static constexpr Effort unconstrained{40, 1e-5}, constrained{25, 1e-4}, thorough{400, 1e-9};
    // Starting values of sigma, over half the range of the quotes.
    static constexpr std::array<double, 3> widths{0.08, 0.3, 1.2};

    template <class Scalar>
    Svi<Scalar> raw(const std::array<Scalar, 5>& point, const Scalar& scale) const {
        using std::exp;
        const auto& [c, r, l, m, log_sigma] = point;
        const Scalar sigma = exp(log_sigma);
        const Scalar slopes = r * r + l * l + 1e-100;
        return {scale * scale * (c * c + restraint_.least_variance - r * l * sigma), 0.5 * (scale * slopes),
                (r * r - l * l) / slopes, scale * m, scale * sigma};
    }

    template <class Scalar, class Target, class Emit>
    void residuals(const std::array<Scalar, 5>& point, const Scalar& scale, Target target, Emit emit) const {
        using std::exp, std::sqrt;
        const auto& [c, r, l, m, log_sigma] = point;
        const Scalar sigma = exp(log_sigma);
        const Scalar level = c * c + restraint_.least_variance - r * l * sigma;
        const Scalar mean = 0.5 * (r * r + l * l), tilt = 0.5 * (r * r - l * l), width = sigma * sigma;
        std::size_t row = 0;
        for (const ScaledQuote& quote : quotes_) {
            const Scalar x = quote.strike - m;
            emit(row, quote.weight * (sqrt(level + tilt * x + mean * sqrt(x * x + width)) - target(row)));
            ++row;
        }
        for (std::size_t i = 1; i < 5; ++i) emit(row++, restraint_.ridge * point[i]);
        if (penalty_.weight == 0) return;

        const auto shortfall = [&](const auto& p, const auto& unit, const Node& node) {
            const auto& [a, b, skew, vertex, spread] = p;
            const auto variance = unit * unit * (a + spread * (node.sinh * skew + node.cosh * b));
            const auto slope = unit * (skew + node.tanh * b);
            const auto curvature = node.sech_cubed * (b / spread);
            return penalty_.margin -
                   density_ratio(unit * (vertex + node.sinh * spread), {variance, slope, curvature});
        };
        const std::array<Scalar, 5> shape{level, mean, tilt, m, sigma};
        const std::array values{value_of(level), value_of(mean), value_of(tilt), value_of(m),
                                value_of(sigma)};
        for (const Node& node : nodes()) {
            if (shortfall(values, value_of(scale), node) > 0)
                emit(row, penalty_.weight * shortfall(shape, scale, node));
            ++row;
        }
    }

    struct Node {
        double sinh, cosh, tanh, sech_cubed;
    };

    // Close together round the vertex, and out to where only the wing slopes matter.
    static const std::array<Node, watched>& nodes() {
        static const auto table = [] {
            std::array<Node, watched> result;
            for (std::size_t i = 0; i < watched; ++i) {
                const double position = 2 * static_cast<double>(i) / (watched - 1) - 1;
                const double u = 5 * position + 11 * std::pow(position, 7);
                result[i] = {std::sinh(u), std::cosh(u), std::tanh(u), std::pow(std::cosh(u), -3)};
            }
            return result;
        }();
        return table;
    }

    // The sum of squares without the ridge and the penalty.
    double misfit(const Vector<5>& point) const {
        double sum = 0;
        residuals(point, [&](std::size_t row, double residual) {
            sum += row < quotes_.size() ? residual * residual : 0;
        });
        return sum;
    }

    void search_with(std::span<Row> rows) {
        const LeastSquares<5, SviFit> solver(*this, rows);
        std::array<Search<5>, widths.size()> searches;
        for (std::size_t i = 0; i < widths.size(); ++i) {
            searches[i].point = start(widths[i]);
            solver.descend(searches[i], unconstrained);
        }
        if (finish(solver, searches)) return;
        for (const Penalty& penalty : penalties) {
            // A fit that ignored the constraint may have run far from any that meets it.
            if (penalty_.weight == 0) {
                for (std::size_t i = 0; i < widths.size(); i += 2) searches[i].point = start(widths[i]);
            }
            penalty_ = penalty;
            for (Search<5>& search : searches) {
                search.damping = first_damping;
                solver.descend(search, constrained);
            }
            if (finish(solver, searches)) return;
        }
        flatten();
    }

    // With the vertex and its width fixed the variance is linear in the other three. Takes the best vertex.
    Vector<5> start(double relative_width) const {
        const auto [lowest, highest] = std::ranges::minmax(quotes_, {}, &ScaledQuote::strike);
        const double range = highest.strike - lowest.strike, sigma = relative_width * range / 2;
        const double floor = std::pow(std::ranges::min(quotes_, {}, &ScaledQuote::vol).vol, 2);
        Vector<5> best{1, 0, 0, 0, 0};
        double least_cost = HUGE_VAL;
        for (int place = -1; place <= 9; ++place) {
            const double m = lowest.strike + range * place / 8;
            Matrix<3> normal{};
            Vector<3> fit{};
            for (const ScaledQuote& quote : quotes_) {
                const double x = quote.strike - m, radius = std::sqrt(x * x + sigma * sigma);
                const Vector<3> basis{1, (radius + x) / 2, (radius - x) / 2};
                const double weight = quote.weight * quote.weight;
                for (std::size_t i = 0; i < 3; ++i) {
                    fit[i] += weight * basis[i];
                    for (std::size_t j = 0; j <= i; ++j)
                        normal[i][j] += weight * basis[i] * basis[j] / (quote.vol * quote.vol);
                }
            }
            if (!Cholesky(normal).solve(fit)) continue;
            // A parameter that starts at zero would stay there.
            constexpr double slope_share = 0.01, level_share = 0.05;
            const double least_slope = slope_share * std::max(std::abs(fit[1]), std::abs(fit[2]));
            const double r = std::sqrt(std::max(fit[1], least_slope)),
                         l = std::sqrt(std::max(fit[2], least_slope));
            const Vector<5> point{
                std::sqrt(std::max(fit[0] + r * l * sigma - restraint_.least_variance, level_share * floor)),
                r, l, m, std::log(sigma)};
            const double cost = misfit(point);
            if (cost < least_cost) {
                least_cost = cost;
                best = point;
            }
        }
        return best;
    }

    // Takes the best search to its minimum, and says whether that is free of arbitrage.
    bool finish(const LeastSquares<5, SviFit>& solver, std::span<Search<5>> searches) {
        Search<5>& best = *std::ranges::min_element(searches, {}, &Search<5>::cost);
        solver.descend(best, thorough);
        point_ = best.point;
        if (!is_arbitrage_free(svi())) return false;
        polish();
        return is_arbitrage_free(svi());
    }

    Second expand(const Vector<5>& at, std::span<const double> vol_changes = {},
                  double scale_change = 0) const {
        const auto variable = [](double value, std::size_t direction, double change) {
            Second x = value;
            x.value.first[direction] = change;
            x.first[direction] = change;
            return x;
        };
        std::array<Second, 5> point;
        for (std::size_t i = 0; i < 5; ++i) point[i] = variable(at[i], i, 1);
        Second cost = 0.0;
        residuals(
            point, variable(scale_, 5, scale_change),
            [&](std::size_t i) {
                return variable(quotes_[i].vol, 5, vol_changes.empty() ? 0 : vol_changes[i]);
            },
            [&](std::size_t, const Second& residual) { cost += residual * residual; });
        return cost;
    }

    static Matrix<5> hessian(const Second& cost, double damping) {
        Matrix<5> result;
        for (std::size_t i = 0; i < 5; ++i) {
            std::copy_n(cost.first[i].first.begin(), 5, result[i].begin());
            result[i][i] += damping;
        }
        return result;
    }

    // Newton's method. Gauss-Newton crawls where a slope or the least variance is at its bound, and Greeks
    // need the minimum to rounding.
    void polish() {
        constexpr double settled = 1e-9, rounding = 1e-11;
        double damping = 0;
        Second cost = expand(point_);
        for (int step = 0; step < 300; ++step) {
            Vector<5> trial;
            std::copy_n(cost.value.first.begin(), 5, trial.begin());
            bool accepted = Cholesky(hessian(cost, damping)).solve(trial);
            if (accepted) {
                double length = 0, trial_cost = 0;
                for (std::size_t i = 0; i < 5; ++i) {
                    length = std::max(length, std::abs(trial[i]));
                    trial[i] = point_[i] - trial[i];
                }
                residuals(trial, [&](std::size_t, double residual) { trial_cost += residual * residual; });
                accepted = trial_cost <= value_of(cost) * (1 + rounding);
                if (accepted) point_ = trial;
                if (length < settled) return;
            }
            if (accepted) cost = expand(point_);
            damping = accepted ? (damping < 1e-11 ? 0 : damping / 10) : std::max(10 * damping, 1e-12);
        }
    }

    // The last resort: a flat smile has no arbitrage, so shrinking the wings must end in one that has none.
    void flatten() {
        is_minimum_ = false;
        const double at_the_money = std::sqrt(svi().variance(0).value) / scale_;
        for (int step = 0; step < 100; ++step) {
            constexpr double kept = 0.9;
            point_[0] = std::sqrt(kept * point_[0] * point_[0] + (1 - kept) * at_the_money * at_the_money);
            point_[1] *= std::sqrt(kept);
            point_[2] *= std::sqrt(kept);
            if (is_arbitrage_free(svi())) return;
        }
        point_ = {1, 0, 0, 0, 0};
    }

    std::span<const ScaledQuote> quotes_;
    double scale_;
    Restraint restraint_;
    Penalty penalty_{0, 0};
    Vector<5> point_{};
    bool is_minimum_ = true;
};

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
