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

#include "charlier/methods/fourier/branch_cut.hpp"
#include "charlier/methods/fourier/panel.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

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
          integrals_(sensitivities + 1) {
        panels_.reserve(usual_panels);
        series_.reserve(usual_panels * (sensitivities + 1));
        const double accuracy = transform.accuracy;
        // Two halves of a line that do not meet on the real axis have a cut between them.
        if (transform.may_jump)
            cut_ = find_jump(transform, line.shift, -cut_probe * line.width, cut_probe * line.width);
        cover(horizon);
        if (!std::isnan(cut_)) beyond_ = math::infinity;
        transform.accuracy = accuracy;
        mark_exits();
        expand_panels();
        transform_ = nullptr;
    }

    const Line& line() const { return line_; }

    /// The u at which K crosses a branch cut, or NaN. Nothing is known of such a contour's integral.
    double cut() const { return cut_; }

    /// I(k) exp(shift k - level) and then each sensitivity, in `out`. Returns a bound on the error of the
    /// first, when k is uncertain by `k_error` beyond its own rounding. A sensitivity that diverges is NaN.
    Lane integrate(Lane k, double k_error, std::span<Lane> out) const {
        std::fill(out.begin(), out.end(), Lane{});
        Lane error{}, bessel[block_size], neumann[block_size];
        Mask open = k == k;
        std::size_t first = 0;
        for (const Panel& panel : panels_) {
            const Lane theta = (k - panel.slope) * panel.radius;
            const Complex centre = turn(math::select(open, -panel.centre * k, 0.0));
            const Mask leaves = open && (k < panel.exit_below || k > panel.exit_above);
            const Mask near = math::abs(theta) < (expansions_.empty() ? 0.0 : expansion_radius);
            const bool any_leaves = math::any(leaves), any_near = math::any(near), all_near = math::all(near);
            if (!all_near) {
                const Complex phase = turn(math::select(open, theta, 0.0));
                spherical_bessel(theta, phase, bessel);
                if (any_leaves) recur_upward(theta, phase.im / theta, -phase.re / theta, neumann);
            }
            for (std::size_t j = 0; j < out.size(); ++j) {
                Complex sum = all_near ? Complex{} : combine(series_[first + j], bessel);
                if (any_near) sum = select(near, power_sum(expansions_[first + j], theta), sum);
                if (any_leaves) {
                    // The integral from the panel's start to infinity has (j_n + i y_n) / 2 in place of j_n.
                    const Complex other = combine(series_[first + j], neumann);
                    sum = select(leaves, 0.5 * Complex{sum.re - other.im, sum.im + other.re}, sum);
                }
                out[j] += math::select(open, (sum * centre).re, 0.0);
            }
            first += out.size();
            // Each panel rounds k its own way, but an error they share cancels where they are out of step.
            const Lane in_step = math::min(2.0 / math::abs(theta), 1.0);
            const Lane drift =
                (epsilon * math::abs(k) + k_error * in_step) * in_step * (panel.centre * panel.mass);
            error += math::select(open, panel.error + drift, 0.0);
            open = open && !leaves;
            if (!math::any(open)) break;
        }
        for (std::size_t j = 1; j < out.size(); ++j) {
            // A grid's line ends where the price's tolerance lets it, which may leave a few digits of a
            // slope.
            const bool unknown =
                integrals_[j].tail >
                (line_.unit > 0.0 ? unconverged_on_a_grid : unconverged) * integrals_[j].mass;
            if (unknown) out[j] = math::select(open, math::not_a_number, out[j]);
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
        /// The uncertainty of K.
        double noise = 0.0;
        /// The integral of the error of a transform that is solved on a grid or a mesh.
        double solver_error = 0.0;
        /// Whether the series follows each integrand closely, and not just because both are negligible.
        bool smooth = true;
        /// Whether every integrand is negligible from here on, unless it revives.
        bool spent = true;
        /// For a k outside these, this panel's series can stand for the rest of the line.
        double exit_below = -math::infinity, exit_above = math::infinity;
    };

    /// One integrand on one panel.
    struct Fit {
        /// The integrals of its modulus and of the modulus times 1 + |K|.
        double mass, noise;
        /// The size of the last coefficients, what the tolerance allows, and the mass beyond the panel.
        double rest, allowed, tail;
        bool smooth, accepted;
    };

    /// One integrand over the panels so far, and on the panel in hand.
    struct Integral {
        double mass = 0.0, tail = math::infinity;
        Fit pending{};
    };

    // With a singularity at u = 0, 24 terms reach 1e-14 on a panel whose ends are in this ratio.
    static constexpr double panel_ratio = 3.0;
    static constexpr int max_rounds = 40;
    static constexpr int max_bisections = 24, max_sensitivity_bisections = 5;
    static constexpr std::size_t usual_panels = 12;
    static constexpr int max_evaluations = 4000, max_costly_evaluations = 160;
    // Rounds of panels that look for a revival once the integrand has died out.
    static constexpr int lookahead = 5, costly_lookahead = 3;
    // The share of the tolerance that one panel, or the line beyond the last, may use.
    static constexpr double panel_share = 0.125;
    // And the share of a grid's allowance that interpolating its values may add.
    static constexpr double grid_share = 0.25;
    // Any stretch about the real axis would do, if it is short enough to be smooth.
    static constexpr double cut_probe = 1e-3;
    // Once K is this uncertain, further panels say nothing.
    static constexpr double max_noise = 1e-3;
    // Keeps the equations' error on all the far panels together below that on the near ones.
    static constexpr double loosening = 0.02, loosest_accuracy = 1e-6;
    // A series is smooth, and a floor under its coefficients is rounding, below this share of the integrand.
    static constexpr double smooth_share = 1e-8;
    // A sensitivity may be rounding alone below this share of the price's integrand, and is not known while
    // this other share of its own lies beyond the panels.
    static constexpr double vanishing = 1e-10, unconverged = 1e-4, unconverged_on_a_grid = 0.02;
    // The phase across half a panel from which its series' boundary terms give the whole tail to rounding.
    static constexpr double exit_phase = 32.0;
    // Below this phase across half a panel, a block of Taylor terms gives its integral to this share of its
    // mass. That is nothing beside a tolerance from the last on.
    static constexpr double expansion_radius = 3.0, expansion_error = 6e-13, expansion_tolerance = 1e-9;
    // What rounding leaves in four late coefficients, as a share of the integral of |values| (1 + |K|).
    static constexpr double rounding_floor = 16 * epsilon;

    /// Adds rounds of panels until the rest of the line is negligible, and bounds that rest.
    void cover(double horizon) {
        const int patience = !transform_->may_revive ? 0 : transform_->costly ? costly_lookahead : lookahead;
        budget_ = transform_->costly ? max_costly_evaluations : max_evaluations;
        double start = 0.0, end = line_.width, mass_before = 0.0;
        const double finest = transform_->accuracy;
        std::size_t needed = 0;
        for (int round = 0, quiet = 0; round < max_rounds && quiet <= patience; ++round) {
            const double earlier_mass = std::exchange(mass_before, integrals_[0].mass);
            if (!resolve(start, end, 0)) {
                // Equations grow stiff far out, so a search for revivals may well end here. Otherwise the
                // last bound may have been taken in a trough, and the latest rounds' mass is the safer one.
                if (quiet == 0 || !transform_->costly) beyond_ += 2.0 * (integrals_[0].mass - earlier_mass);
                complete_ = false;
                break;
            }
            const Panel& last = panels_.back();
            const double added = integrals_[0].mass - mass_before;
            if (quiet > 0 && last.spent &&
                added <= panel_share * tolerance_ * integrals_[0].mass + last.solver_error) {
                beyond_ += 2.0 * added;
                ++quiet;
            } else {
                needed = panels_.size();
                beyond_ = integrals_[0].tail;
                quiet = last.spent ? 1 : 0;
            }
            if (last.noise > max_noise || (end > horizon && settled())) break;
            // Equations need be solved only as well as the integrand is large.
            if (transform_->costly && !transform_->may_revive) {
                transform_->accuracy =
                    std::max(finest, std::min(finest * loosening / latest_share(), loosest_accuracy));
            }
            start = std::exchange(end, panel_ratio * end);
        }
        panels_.resize(needed);
    }

    /// The largest share of any integrand's mass that is in the last panel.
    double latest_share() const {
        double share = 0.0;
        for (const Integral& integral : integrals_)
            share = std::max(share, integral.pending.mass / integral.mass);
        return share;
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
        if (bisections > max_bisections || !std::isnan(cut_) || budget_-- <= 0) return false;
        Panel panel{.centre = 0.5 * (start + end), .radius = 0.5 * (end - start)};
        Block points, cumulant;
        const Block integrand = sample(panel, points, cumulant);
        const std::size_t count = integrals_.size(), first = panels_.size() * count;
        series_.resize(first + count);
        const Fit price = fit(integrand, points, cumulant, panel.radius, 0, series_[first]);
        if (!std::isfinite(price.mass)) return false;
        if (transform_->may_jump && !price.smooth && price.mass > price.allowed)
            cut_ = find_jump(*transform_, line_.shift, start, end);
        const double hidden = price.smooth ? 0.0 : hidden_peak(cumulant, points, panel.radius);
        bool accepted = price.accepted && hidden <= price.allowed;
        panel.mass = price.mass;
        panel.error = interpolation_error(series_[first], price.mass) + hidden +
                      transform_->accuracy * price.noise + panel.solver_error;
        panel.noise = price.mass > 0.0 ? epsilon * price.noise / price.mass : 0.0;
        panel.smooth = price.smooth;
        panel.spent = price.tail <= price.allowed || transform_->effort.faded;
        integrals_[0].pending = price;
        for (std::size_t j = 1; j < count && accepted; ++j) {
            Block values;
            values.fill([&](std::size_t i) { return integrand[i] * factors_[j - 1][i]; });
            Fit& slope = integrals_[j].pending =
                fit(values, points, cumulant, panel.radius, j, series_[first + j]);
            // A derivative that is identically zero comes out as rounding alone, which no panel can follow.
            const bool vanishes =
                price.smooth && slope.rest > converging * slope.mass && slope.mass < vanishing * price.noise;
            if (vanishes) slope.tail = 0.0;
            if (vanishes || !std::isfinite(slope.mass)) continue;
            accepted = slope.accepted || (price.smooth && bisections >= max_sensitivity_bisections);
            panel.smooth = panel.smooth && slope.smooth;
            panel.spent = panel.spent && (slope.tail <= slope.allowed || transform_->effort.faded);
        }
        if (!accepted) {
            return resolve(start, panel.centre, bisections + 1) && resolve(panel.centre, end, bisections + 1);
        }
        for (std::size_t j = 0; j < count; ++j) {
            integrals_[j].mass += integrals_[j].pending.mass;
            integrals_[j].tail = integrals_[j].pending.tail;
            fold_constants(series_[first + j]);
        }
        panels_.push_back(panel);
        return true;
    }

    /// Writes the series of integrand number `j`, and judges it.
    Fit fit(const Block& values, const Block& points, const Block& cumulant, double radius, std::size_t j,
            Block& series) const {
        series = Legendre::table().coefficients(values);
        const auto [mass, noise] = measure(values, cumulant);
        const double rest = coefficient_size(series),
                     allowed =
                         panel_share * tolerance_ * (integrals_[j].mass + mass) +
                         (j == 0 && transform_->on_a_grid
                              ? grid_share * std::max(transform_->effort.allowed, transform_->effort.error)
                              : 0.0);
        const bool rounded = rest <= rounding_floor * noise, smooth = rounded || rest <= smooth_share * mass;
        const bool levelled = smooth && 4.0 * rest > coefficient_size(series, block_size - 8);
        return {mass,
                noise,
                rest,
                allowed,
                tail_beyond(values, points, radius, transform_->effort.faded),
                smooth,
                rest <= allowed || rounded || levelled};
    }

    /// The integrand at a panel's nodes, less the linear phase that this finds.
    Block sample(Panel& panel, Block& points, Block& cumulant) {
        const auto offset = [&](std::size_t i) {
            return panel.radius * math::load(Legendre::table().nodes + i);
        };
        points.fill(
            [&](std::size_t i) { return Complex{math::broadcast(line_.shift), panel.centre + offset(i)}; });
        if (transform_->on_a_grid) set_effort(panel, points);
        transform_->evaluate(points, cumulant, factors_);
        panel.solver_error = transform_->effort.error;
        constexpr std::size_t last = block_size - 1;
        panel.slope = (cumulant.im[last] - cumulant.im[0]) / (points.im[last] - points.im[0]);
        Block integrand;
        integrand.fill([&](std::size_t i) {
            const Complex exponent =
                cumulant[i] - Complex{math::broadcast(line_.level), panel.slope * offset(i)};
            return panel.radius / std::numbers::pi * exp(exponent) * poles_.weight(points[i]);
        });
        for (std::size_t i = 0; transform_->measured_error != nullptr && i < block_size; i += lane_width) {
            panel.solver_error += total(math::load(Legendre::table().weights + i) * size(integrand[i]) *
                                        (*transform_->measured_error)[i].re);
        }
        return integrand;
    }

    void set_effort(const Panel& panel, const Block& points) {
        Effort& effort = transform_->effort;
        Lane sum{};
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane weight = panel.radius / std::numbers::pi * math::load(Legendre::table().weights + i) *
                                math::sqrt(norm(poles_.weight(points[i])));
            math::store(effort.weights + i, weight), sum += weight;
        }
        if (line_.unit == 0.0) line_.unit = total(sum);
        effort.level = line_.level, effort.allowed = tolerance_ * line_.unit;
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

    /// Most strikes are nearly in step with most panels, and a Taylor series costs them less than Bessel
    /// functions do.
    void expand_panels() {
        if (tolerance_ < expansion_tolerance) return;
        expansions_.reserve(panels_.size() * integrals_.size());
        for (std::size_t n = 0; n < panels_.size() * integrals_.size(); ++n)
            expansions_.push_back(Legendre::table().bessel_sum_series(series_[n]));
        for (Panel& panel : panels_) panel.error += expansion_error * panel.mass;
    }

    Transform* transform_;  // only while the panels are being chosen
    Line line_;
    Poles poles_;
    double tolerance_;
    std::vector<Block> factors_, series_, expansions_;
    std::vector<Integral> integrals_;
    std::vector<Panel> panels_;
    int budget_ = 0;
    double beyond_ = math::infinity, cut_ = math::not_a_number;
    bool complete_ = true;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
