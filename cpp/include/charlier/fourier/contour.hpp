// The inversion integral along one vertical line, by adaptive Filon quadrature:
//     I(k) = (1 / pi) integral over u > 0 of Re[exp(K(p) - pk) w(p)],    p = shift + iu.
//
// On each panel exp(K) w, less its linear phase, is replaced by a Legendre series, which is integrated
// against exp(-iuk) exactly. So the panels and their errors do not depend on the strike, and since they widen
// geometrically, a transform that decays like a power, or not at all, costs only a few dozen of them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <span>
#include <utility>
#include <vector>

#include "charlier/fourier/legendre.hpp"
#include "charlier/fourier/transform.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace fourier {

/// The payoff's transform w(p): one over the product of (p - pole) for its first `count` poles.
struct Poles {
    int count;
    double at[2];

    Complex weight(Complex p) const {
        Complex product = constant(1.0);
        for (int i = 0; i < count; ++i) product = product * (-at[i] + p);
        return reciprocal(product);
    }
};

/// A vertical line inside the strip where the moments are finite.
struct Line {
    double shift;
    /// K(shift), or near it. It is taken out of the integrand, which then neither overflows nor underflows.
    double level;
    /// The length of the first panel: a few times the distance to the nearest singularity.
    double width;
};

class Contour {
  public:
    /// Resolves the integrand, and its product with each of `sensitivities` factors, to `tolerance` times the
    /// integral of its modulus. Panels may stop at `horizon` if the phase has become linear by then; that
    /// leaves a large error only for a k next to the phase's slope.
    Contour(Transform& transform, Line line, Poles poles, std::size_t sensitivities, double tolerance,
            double horizon = math::infinity)
        : transform_(&transform),
          line_(line),
          poles_(poles),
          tolerance_(tolerance),
          factors_(sensitivities),
          masses_(2 * (sensitivities + 1)) {
        panels_.reserve(usual_panels);
        series_.reserve(usual_panels * (sensitivities + 1));
        cover(horizon);
        mark_exits();
        transform_ = nullptr;
    }

    const Line& line() const { return line_; }

    /// I(k) exp(shift k - level) and then each sensitivity, in `out`. Returns a bound on the error of the
    /// first, when k is uncertain by `k_error` beyond its own rounding.
    Lane integrate(Lane k, double k_error, std::span<Lane> out) const {
        std::fill(out.begin(), out.end(), Lane{});
        Lane error{}, bessel[block_size], neumann[block_size];
        Mask open = k == k;
        const Block* series = series_.data();
        for (const Panel& panel : panels_) {
            const Lane theta = (k - panel.slope) * panel.radius;
            const Complex phase = turn(math::select(open, theta, 0.0));
            const Complex centre = turn(math::select(open, -panel.centre * k, 0.0));
            const Mask leaves = open && (k < panel.exit_below || k > panel.exit_above);
            const bool any_leaves = math::any(leaves);
            spherical_bessel(theta, phase, bessel);
            if (any_leaves) recur_upward(theta, phase.im / theta, -phase.re / theta, neumann);
            for (std::size_t j = 0; j < out.size(); ++j) {
                Complex sum = combine(series[j], bessel);
                if (any_leaves) {
                    // The integral from the panel's start to infinity has (j_n + i y_n) / 2 in place of j_n.
                    const Complex other = combine(series[j], neumann);
                    sum = select(leaves, 0.5 * Complex{sum.re - other.im, sum.im + other.re}, sum);
                }
                out[j] += math::select(open, (sum * centre).re, 0.0);
            }
            series += out.size();
            // Rounding differs from panel to panel. An error that they share cancels where they are out of
            // step.
            const Lane in_step = math::min(2.0 / math::abs(theta), 1.0);
            const Lane drift =
                (epsilon * math::abs(k) + k_error * in_step) * in_step * (panel.centre * panel.mass);
            error += math::select(open, panel.error + drift, 0.0);
            open = open && !leaves;
            if (!math::any(open)) break;
        }
        return error + math::select(open, beyond_, 0.0);
    }

  private:
    struct Panel {
        double centre, radius;
        /// The phase's mean slope, which is the k that the integrand is in step with.
        double slope = 0.0;
        /// The integral of the modulus, and of the interpolation error.
        double mass = 0.0, error = 0.0;
        /// The integral of the modulus from here on, and the uncertainty of K.
        double tail = 0.0, noise = 0.0;
        /// Whether the series follows each integrand closely, and not just because both are negligible.
        bool smooth = true;
        /// Whether every integrand is negligible from here on, unless it revives.
        bool spent = true;
        /// For a k outside these, this panel's series can stand for the rest of the line.
        double exit_below = -math::infinity, exit_above = math::infinity;
    };

    // With a singularity at u = 0, 24 terms reach 1e-14 on a panel whose ends are in this ratio.
    static constexpr double panel_ratio = 3.0;
    static constexpr int max_rounds = 40;
    static constexpr int max_bisections = 24;
    static constexpr std::size_t usual_panels = 12;
    static constexpr int max_evaluations = 4000, max_costly_evaluations = 160;
    // Rounds of panels that look for a revival once the integrand has died out.
    static constexpr int lookahead = 5, costly_lookahead = 3;
    // The share of the tolerance that one panel, or the line beyond the last, may use.
    static constexpr double panel_share = 0.125;
    // Once K is this uncertain, further panels say nothing.
    static constexpr double max_noise = 1e-3;
    // A series is smooth, and a floor under its coefficients is rounding, below this share of the integrand.
    static constexpr double smooth_share = 1e-8;
    // The phase across half a panel from which its series' boundary terms give the whole tail to rounding.
    static constexpr double exit_phase = 32.0;
    // What rounding leaves in four late coefficients, as a share of the integral of |values| (1 + |K|).
    static constexpr double rounding_floor = 16 * epsilon;

    /// Adds rounds of panels until the rest of the line is negligible, and bounds that rest.
    void cover(double horizon) {
        const int patience = !transform_->may_revive ? 0 : transform_->costly ? costly_lookahead : lookahead;
        budget_ = transform_->costly ? max_costly_evaluations : max_evaluations;
        double start = 0.0, end = line_.width, mass_before = 0.0;
        std::size_t needed = 0;
        for (int round = 0, quiet = 0; round < max_rounds && quiet <= patience; ++round) {
            const double earlier_mass = std::exchange(mass_before, masses_[0]);
            if (!resolve(start, end, 0)) {
                // Equations grow stiff far out, so a search for revivals may well end here. Otherwise the
                // last bound may have been taken in a trough, and the latest rounds' mass is the safer one.
                if (quiet == 0 || !transform_->costly) beyond_ += 2.0 * (masses_[0] - earlier_mass);
                complete_ = false;
                break;
            }
            const Panel& last = panels_.back();
            const double added = masses_[0] - mass_before;
            if (quiet > 0 && last.spent && added <= panel_share * tolerance_ * masses_[0]) {
                beyond_ += 2.0 * added;
                ++quiet;
            } else {
                needed = panels_.size();
                beyond_ = last.tail;
                quiet = last.spent ? 1 : 0;
            }
            if (last.noise > max_noise || (end > horizon && settled())) break;
            start = std::exchange(end, panel_ratio * end);
        }
        panels_.resize(needed);
    }

    /// Whether the last three panels have the same slope, each to within a radian.
    bool settled() const {
        const Panel& last = panels_.back();
        return panels_.size() > 3 && std::all_of(panels_.end() - 3, panels_.end(), [&](const Panel& panel) {
                   return panel.smooth && std::abs(panel.slope - last.slope) * panel.radius < 1.0;
               });
    }

    /// Covers [start, end] with as many panels as it needs. False if it cannot be done.
    bool resolve(double start, double end, int bisections) {
        if (bisections > max_bisections || budget_-- <= 0) return false;
        Panel panel{.centre = 0.5 * (start + end), .radius = 0.5 * (end - start)};
        Block points, cumulant;
        const Block integrand = sample(panel, points, cumulant);
        const std::size_t count = masses_.size() / 2;
        series_.resize(panels_.size() * count);
        for (std::size_t j = 0; j < count; ++j) {
            Block values = integrand;
            if (j > 0) values.fill([&](std::size_t i) { return integrand[i] * factors_[j - 1][i]; });
            const auto [mass, noise] = measure(values, cumulant);
            if (!std::isfinite(mass)) return false;
            const Block& series = series_.emplace_back(Legendre::table().coefficients(values));
            const double rest = coefficient_size(series),
                         allowed = panel_share * tolerance_ * (masses_[j] + mass);
            const bool rounded = rest <= rounding_floor * noise,
                       smooth = rounded || rest <= smooth_share * mass;
            const bool levelled = smooth && 4.0 * rest > coefficient_size(series, block_size - 8);
            const double hidden = smooth || j > 0 ? 0.0 : hidden_peak(cumulant, points, panel.radius);
            if (!(rest + hidden <= allowed || rounded || levelled)) {
                return resolve(start, panel.centre, bisections + 1) &&
                       resolve(panel.centre, end, bisections + 1);
            }
            const double tail = tail_beyond(values, points, panel.radius);
            masses_[count + j] = mass;
            panel.smooth = panel.smooth && smooth;
            panel.spent = panel.spent && tail <= allowed;
            if (j > 0) continue;
            panel.mass = mass;
            panel.error = interpolation_error(series, mass) + hidden + transform_->accuracy * noise;
            panel.tail = tail;
            panel.noise = mass > 0.0 ? epsilon * noise / mass : 0.0;
        }
        for (std::size_t j = 0; j < count; ++j) {
            masses_[j] += masses_[count + j];
            fold_constants(series_[panels_.size() * count + j]);
        }
        panels_.push_back(panel);
        return true;
    }

    /// The integrand at a panel's nodes, less the linear phase that this finds.
    Block sample(Panel& panel, Block& points, Block& cumulant) {
        const auto offset = [&](std::size_t i) {
            return panel.radius * math::load(Legendre::table().nodes + i);
        };
        points.fill(
            [&](std::size_t i) { return Complex{math::broadcast(line_.shift), panel.centre + offset(i)}; });
        transform_->evaluate(points, cumulant, factors_);
        constexpr std::size_t last = block_size - 1;
        panel.slope = (cumulant.im[last] - cumulant.im[0]) / (points.im[last] - points.im[0]);
        Block integrand;
        integrand.fill([&](std::size_t i) {
            const Complex exponent =
                cumulant[i] - Complex{math::broadcast(line_.level), panel.slope * offset(i)};
            return panel.radius / std::numbers::pi * exp(exponent) * poles_.weight(points[i]);
        });
        return integrand;
    }

    /// The integrals of |values| and of |values| (1 + |K|).
    static std::pair<double, double> measure(const Block& values, const Block& cumulant) {
        Lane mass{}, noise{};
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane term = math::load(Legendre::table().weights + i) * size(values[i]);
            mass += term;
            noise += math::select(term == 0.0, 0.0, term * (1.0 + size(cumulant[i])));
        }
        return {total(mass), total(noise)};
    }

    /// The integral of the series' error. The coefficients left out count as half of the last four, and for
    /// less if those are falling fast. A series that does not converge at all may be off by its whole mass.
    static double interpolation_error(const Block& series, double mass) {
        constexpr double converging = 1e-2, least_share = 1.0 / 16;
        const double rest = coefficient_size(series), before = coefficient_size(series, block_size - 4);
        if (rest > converging * mass) return rest + mass;
        return 8.0 * rest < before ? rest * std::max(4.0 * rest / before, least_share) : 0.5 * rest;
    }

    /// The integral of the modulus beyond a panel, if it goes on falling like a power of u, and no faster
    /// than a call's payoff alone makes it.
    static double tail_beyond(const Block& values, const Block& points, double radius) {
        constexpr std::size_t middle = block_size / 2, last = block_size - 1;
        const double inner = std::hypot(values.re[middle], values.im[middle]);
        const double outer = std::hypot(values.re[last], values.im[last]);
        if (outer == 0.0) return 0.0;
        const double power = math::log(inner / outer) / math::log(points.im[last] / points.im[middle]);
        return power > 1.0 ? outer / radius * points.im[last] / std::min(power - 1.0, 1.0) : math::infinity;
    }

    /// A bound on the integral over peaks that lie between the nodes: where Re K has a local maximum, it may
    /// rise above that node by as much as the node stands above its neighbours.
    double hidden_peak(const Block& cumulant, const Block& points, double radius) const {
        double top = -math::infinity;
        for (std::size_t i = 1; i + 1 < block_size; ++i) {
            const double value = cumulant.re[i], left = cumulant.re[i - 1], right = cumulant.re[i + 1];
            if (value > left && value > right && value - std::min(left, right) > 1.0) {
                top = std::max(top, 2.0 * value - std::min(left, right));
            }
        }
        if (top == -math::infinity) return 0.0;
        return radius * std::exp(std::min(top - line_.level, 0.0)) / std::pow(points.im[0], poles_.count);
    }

    /// Multiplies the coefficient of P_n by 2 (-i)^n.
    static void fold_constants(Block& series) {
        for (std::size_t n = 0; n < block_size; ++n) {
            const double sign = n % 4 < 2 ? 2.0 : -2.0, re = sign * series.re[n], im = sign * series.im[n];
            series.re[n] = n % 2 == 0 ? re : im;
            series.im[n] = n % 2 == 0 ? im : -re;
        }
    }

    /// Where the integrand has not died out, finds for each panel the k that are far out of step with it and
    /// with all after it. For those the later panels cancel each other's boundary terms, and can be left out.
    void mark_exits() {
        if (!complete_) return;
        double below = math::infinity, above = -math::infinity;
        for (std::size_t i = panels_.size(); i-- > 1 && panels_[i].smooth;) {
            Panel& panel = panels_[i];
            panel.exit_below = below = std::min(below, panel.slope - exit_phase / panel.radius);
            panel.exit_above = above = std::max(above, panel.slope + exit_phase / panel.radius);
        }
    }

    static Complex combine(const Block& series, const Lane (&functions)[block_size]) {
        Complex even, odd;
        for (std::size_t n = 0; n < block_size; n += 2) {
            even = multiply_add(functions[n], constant(series.re[n], series.im[n]), even);
            odd = multiply_add(functions[n + 1], constant(series.re[n + 1], series.im[n + 1]), odd);
        }
        return even + odd;
    }

    Transform* transform_;  // only while the panels are being chosen
    Line line_;
    Poles poles_;
    double tolerance_;
    std::vector<Block> factors_, series_;
    std::vector<double> masses_;  // each integrand's so far, then each one's on the panel in hand
    std::vector<Panel> panels_;
    int budget_ = 0;
    double beyond_ = math::infinity;
    bool complete_ = true;
};

}  // namespace fourier
}  // namespace CHARLIER_ISA
}  // namespace charlier
