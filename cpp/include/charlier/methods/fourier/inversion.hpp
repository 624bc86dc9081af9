// One expiry's prices from its cumulant function.
//
// Let I[w] be the integral of contour.hpp on the line Re p = a, and [.] be 1 or 0. Undiscounted prices are
//                  log price, k = log(K / F)                       level, k = K, mean F
//   call           K I[1 / (p (p - 1))] + [a < 1] F - [a < 0] K    I[1 / p^2] + [a < 0] (F - K)
//   digital call   I[1 / p] + [a < 0]                              the same
//   asset call     K I[1 / (p - 1)] + [a < 1] F                    call + K digital
//   density        I[1] / K                                        I[1]
// All strikes share one central line. A strike that it does not serve well enough moves to a line near its
// saddle point, where the integrand is about as small as the price.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/fourier/contour.hpp"
#include "charlier/methods/fourier/market_transform.hpp"
#include "charlier/methods/fourier/strip.hpp"
#include "charlier/methods/fourier/trapezoid.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

inline constexpr std::size_t max_planes = 1 + max_sensitivities;

/// Where discounted results go: the prices, then each sensitivity `stride` further on, and the prices'
/// errors. The sensitivities hold the discount factor still.
struct Planes {
    double* values;
    std::size_t stride;
    double* error;
};

class Inversion {
  public:
    /// `tolerance` is a share of the spot. Strikes, and the mean, are measured from the transform's floor.
    Inversion(const Setup& setup, MarketTransform& transform, std::size_t sensitivities, double tolerance)
        : setup_(setup),
          transform_(transform),
          sensitivities_(sensitivities),
          discount_(transform_.inputs().discount()) {
        std::fill_n(masses_, sensitivities + 1, 0.0);
        masses_[0] = 1.0;
        setup.spec().loses_mass                            ? centre_killed_law()
        : transform_.logarithmic() || transform_.on_a_grid ? centre_on_forward()
                                                           : centre_on_mean();
        if (!setup.spec().loses_mass) origin_ = middle_ = means_[0];
        tolerance_ = tolerance * std::min(1.0, setup.scale() / (discount_ * reach_));
    }

    bool logarithmic() const { return transform_.logarithmic(); }
    bool costly() const { return transform_.costly; }
    const MarketTransform& transform() const { return transform_; }
    std::size_t sensitivities() const { return sensitivities_; }
    double discount() const { return discount_; }
    Estimate mean() const { return {means_[0], mean_error_}; }

    /// The mean, then its sensitivities.
    const double* means() const { return means_; }

    /// The same for the law's mass, which is 1 unless paths are killed. The mean is then not divided by it.
    const double* masses() const { return masses_; }
    double mass_error() const { return mass_error_; }

    /// Prices calls or puts by the trapezoid rule. False, with nothing written, if the rule does not suit.
    bool by_trapezoid(const Run& run, const Planes& out) {
        if (!logarithmic() || costly() || transform_.may_jump || setup_.spec().loses_mass ||
            !run.payoff.is_vanilla() || tolerance_ < finest_trapezoid)
            return false;
        Trapezoid rule;
        // Errors grow as the root of the strike, so this serves strikes up to four times the forward.
        if (!rule.fit(transform_, 0.5 * tolerance_, sensitivities_)) return false;
        // A fit needs only rough derivatives, and asks for the parameters' alone.
        const std::size_t parameters = setup_.parameters().size();
        if (sensitivities_ > parameters && !rule.holds_sensitivities(parameters)) return false;
        const double forward = means_[0], paid = discount_ * forward, side = run.payoff.side();

        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const std::size_t left = run.size() - i;
            const Lane strike = math::load_partial(&run.strikes[i], left, forward), ratio = moneyness(strike);
            const Lane intrinsic = discount_ * math::max(side * (forward - strike), 0.0);
            Lane value, error;
            rule.price(ratio, value, error);
            math::store_partial(out.values + i, math::fma(paid, value, intrinsic), left);
            math::store_partial(out.error + i, math::fma(paid, error, 4 * epsilon * intrinsic), left);
            if (sensitivities_ == 0) continue;
            Lane slopes[max_sensitivities];
            const Lane held = rule.sensitivities(ratio, slopes) - (run.payoff.below ? 1.0 : 0.0);
            for (std::size_t j = 0; j < sensitivities_; ++j)
                math::store_partial(out.values + (j + 1) * out.stride + i,
                                    math::fma(paid, slopes[j], discount_ * means_[j + 1] * held), left);
        }
        return true;
    }

    /// The contour on the line that all strikes share, to a `share` of the tolerance.
    Contour central_contour(Payoff payoff, double share = 1.0) {
        const double paid = payoff.is_digital() ? std::min(setup_.scale(), 1.0) : 1.0;
        Line line = central_line();
        if (transform_.on_a_grid) {
            // A grid's work grows with every digit, so it is given all that the payoff allows.
            const double unit = allowed_error(payoff, 1.0, setup_.scale()) / paid;
            line.unit = !logarithmic()
                            ? (payoff.is_vanilla() ? reach_ : unit * std::min(reach_ / setup_.scale(), 1.0))
                        : payoff.is_density() ? unit * reach_
                        : payoff.is_digital() ? unit
                                              : 1.0;
            line.unit = std::min(line.unit, payoff.is_digital() ? max_digital_unit : math::infinity);
        }
        Contour contour = contour_on(line, payoff, share * contour_share * tolerance_ * paid);
        if (std::isnan(contour.cut())) return contour;
        throw InputError(std::string(setup_.spec().name) +
                         ": cumulant_function crosses a branch cut of a logarithm or a root near p = 0.5 + " +
                         to_text(std::round(std::abs(contour.cut()) * 1e3) / 1e3) +
                         "i at t = " + to_text(transform_.inputs().expiry) +
                         ", and is wrong beyond it. Write it so that no argument winds round zero, with "
                         "exp(-d t) in place of exp(d t), or give the equation");
    }

    void by_contour(const Contour& contour, const Run& run, const Planes& out) const {
        const Line& line = contour.line();
        const bool normal = transform_.normal_deviation > 0.0;
        const Residues residues = normal ? Residues{} : residues_of(run.payoff, line.shift);
        const double sign = run.payoff.below && !run.payoff.is_vanilla() ? -discount_ : discount_;
        const double k_error = logarithmic() ? epsilon : 0.0;
        Lane integrals[max_planes];
        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const std::size_t left = run.size() - i;
            const Lane strike = math::load_partial(&run.strikes[i], left, run.strikes[i]),
                       k = abscissa(strike);
            const Lane off = contour.integrate(k, k_error, {integrals, sensitivities_ + 1});
            Lane scale = math::exp(line.level - line.shift * k);
            if (logarithmic() && !run.payoff.is_digital())
                scale = run.payoff.is_density() ? scale / strike : scale * strike;
            const auto scaled = [&](Lane x) { return math::select(scale == 0.0, 0.0, scale * x); };
            const double factor = run.payoff.is_density() ? 1.0 : sign;
            const Lane fixed = residues.constant + residues.strike * strike;
            for (std::size_t j = 0; j <= sensitivities_; ++j) {
                const Lane residue = normal ? normal_part(run.payoff, strike, j)
                                            : residues.mean * means_[j] + masses_[j] * fixed;
                math::store_partial(out.values + j * out.stride + i,
                                    factor * scaled(integrals[j]) + discount_ * residue, left);
            }
            const Lane share = epsilon * (2.0 + std::abs(line.level)) +
                               std::abs(line.shift) * (k_error + epsilon * math::abs(k));

            const Lane error =
                scaled(off + share * math::abs(integrals[0])) +
                (line.left_out > 0.0 ? line.left_out * exposure(run.payoff, strike, line.shift) : Lane{}) +
                std::abs(residues.mean) * mean_error_ + (2 * epsilon + mass_error_) * math::abs(fixed);
            math::store_partial(out.error + i, std::abs(factor) * error, left);
        }
    }

    /// Prices again, each on the line that suits it best, the options whose error is above `allowed(strike)`
    /// or above `relative` times their price.
    template <class Allowed>
    void refine(const Run& run, const Planes& out, Allowed allowed, double relative) {
        const auto excess = [&](std::size_t i) {
            return out.error[i] / std::fmin(allowed(run.strikes[i]), relative * std::abs(out.values[i]));
        };
        if (transform_.on_a_grid) return refine_on_a_grid(run, out, excess);
        transform_.one_off = true;
        std::vector<Choice> choices;
        for (std::size_t i = 0; i < run.size(); ++i) {
            const double error = out.error[i];
            if (error <= allowed(run.strikes[i]) && !(error > relative * std::abs(out.values[i]))) continue;
            const double k = abscissa(run.strikes[i]);
            choices.push_back({best_line(lines_on(is_right(k), run.payoff), run.payoff, k), i});
        }
        reprice_by_line(
            choices,
            std::min(costly() ? 10.0 * transform_.accuracy : refined_tolerance, contour_share * tolerance_),
            run, out);
        transform_.one_off = false;
    }

  private:
    // The share of the tolerance for each of a contour's many panels.
    static constexpr double contour_share = 0.125;

    // A digital's error grows as its strike falls, so it does not take all that a large spot allows.
    static constexpr double max_digital_unit = 30.0;
    // Below this the trapezoid rule's closed-form term cancels too many digits.
    static constexpr double finest_trapezoid = 1e-12;
    static constexpr double refined_tolerance = 1e-13;
    // Equations are solved this many first panels out: enough but for strikes next to a level's floor.
    static constexpr double costly_horizon = 2e5;

    /// The multiples of the mean, of the strike and of 1 that the poles right of a line contribute.
    struct Residues {
        double mean = 0.0, strike = 0.0, constant = 0.0;
    };

    struct Choice {
        Line line;
        std::size_t index;
    };

    void centre_on_forward() {
        const double forward = transform_.inputs().forward(setup_.spec().growth);
        std::fill_n(means_, sensitivities_ + 1, 0.0);
        means_[0] = forward - transform_.floor;
        reach_ = logarithmic() ? means_[0] : transform_.normal_deviation;
        mean_error_ = 2 * epsilon * std::abs(means_[0]);
        for (std::size_t j = 0; j < std::min(sensitivities_, setup_.parameters().size()); ++j)
            means_[j + 1] = -transform_.floor_slopes[j];
        if (sensitivities_ <= setup_.parameters().size()) return;
        double* const market = means_ + 1 + setup_.parameters().size();
        market[by_spot] = setup_.spec().growth == Growth::carry ? forward / setup_.market().spot : 1.0;
        market[by_rate] = forward * transform_.growth_time();
        market[by_dividend] = -market[by_rate];
        market[by_expiry] = forward * transform_.growth_rate();
    }

    /// K(ih) = ih mean - h^2 variance / 2, and nothing in either part cancels however small h is.
    void centre_on_mean() {
        constexpr double h = 1e-30;
        Block points, cumulant;
        std::vector<Block> factors(sensitivities_);
        points.fill([](std::size_t) { return constant(0.0, h); });
        transform_.evaluate(points, cumulant, factors);
        means_[0] = cumulant.im[0] / h;
        for (std::size_t j = 0; j < sensitivities_; ++j) means_[j + 1] = factors[j].im[0] / h;
        reach_ =
            std::max({setup_.scale(), std::abs(means_[0]), std::sqrt(std::abs(2.0 * cumulant.re[0])) / h});
        mean_error_ = 2.0 * transform_.accuracy * reach_;
    }

    /// The mass is exp K(0). A price's mean is the spot times exp K(1), and a level's comes as above.
    CHARLIER_OUTLINE void centre_killed_law() {
        // The variance is lost beside K(0) at the first step, and is taken over the second.
        const double h = 1e-30, wide = 1e-2 / setup_.scale();
        Block points{}, cumulant;
        std::vector<Block> factors(sensitivities_);
        points.im[0] = logarithmic() ? 0.0 : h;
        (logarithmic() ? points.re : points.im)[1] = logarithmic() ? 1.0 : wide;
        const bool one_off = std::exchange(transform_.one_off, true);
        const double accuracy = transform_.accuracy;
        transform_.accuracy = std::min(accuracy, refined_tolerance);
        transform_.evaluate(points, cumulant, factors);
        // Past an explosion a closed form goes on, with an imaginary part.
        const bool finite = !logarithmic() || std::abs(cumulant.im[0]) + std::abs(cumulant.im[1]) < 1.0;
        const double mass = finite ? std::exp(cumulant.re[0]) : math::not_a_number;
        origin_ = setup_.market().spot;
        const double mean = logarithmic() ? origin_ * std::exp(cumulant.re[1]) : mass * cumulant.im[0] / h;
        masses_[0] = mass, means_[0] = mean, middle_ = mean / mass;
        for (std::size_t j = 0; j < sensitivities_; ++j) {
            masses_[j + 1] = mass * factors[j].re[0];
            means_[j + 1] = logarithmic() ? mean * factors[j].re[1]
                                          : mass * factors[j].im[0] / h + mean * factors[j].re[0];
        }
        const double deviation = std::sqrt(std::abs(2.0 * (cumulant.re[1] - cumulant.re[0]))) / wide;
        reach_ = logarithmic() ? std::max(mean, origin_)
                               : std::max({setup_.scale(), std::abs(middle_), deviation});
        const double share = 8.0 * transform_.accuracy * (1.0 + std::abs(cumulant.re[0]));
        mass_error_ = share * mass, mean_error_ = share * std::max(mass, 1.0) * reach_;
        transform_.one_off = one_off, transform_.accuracy = accuracy;
    }

    /// The undiscounted value, or sensitivity `j`, under the normal law that the transform leaves out.
    Lane normal_part(Payoff payoff, Lane strike, std::size_t j) const {
        const double deviation = transform_.normal_deviation, side = payoff.side();
        const std::size_t first = 1 + setup_.parameters().size();
        const int in_spot = j == 0 ? 0 : j == first + by_spot ? 1 : j == first + by_spot_twice ? 2 : -1;
        if (in_spot < 0) return Lane{};
        const Lane z =
            math::clamp((means_[0] - strike) / deviation, -max_standardised_strike, max_standardised_strike);
        const Lane density = math::normal_pdf(z), probability = math::normal_cdf(side * z, density);
        if (payoff.is_density()) return density / deviation / discount_;
        // A call, and its derivatives in the spot. A digital call is the first of them.
        const Lane derivatives[] = {side * (means_[0] - strike) * probability + deviation * density,
                                    side * probability, density / deviation,
                                    -z * density / (deviation * deviation)};
        return payoff.is_vanilla() ? derivatives[in_spot] : side * derivatives[in_spot + 1];
    }

    Contour contour_on(const Line& line, Payoff payoff, double tolerance) {
        const double horizon =
            costly() && !transform_.may_revive ? costly_horizon * line.width : math::infinity;
        return {transform_, line, poles(payoff), sensitivities_, std::max(tolerance, epsilon), horizon};
    }

    Line central_line() {
        if (logarithmic()) return {.shift = 0.5, .level = 0.0, .width = 1.0};
        if (transform_.on_a_grid) return {.shift = 0.0, .level = 0.0, .width = transform_.first_width()};
        // Near enough to the pole that exp(-shift k) stays small well above the mean, and left of it, where a
        // level with a floor has all its moments.
        constexpr int max_halvings = 12;
        // A longer first panel would be too near the double pole for the usual tolerance, and be split.
        constexpr double first_panel = 1.5;
        // Rounded up, so that most expiries have the same line, and share their equations' solutions.
        const double usual = 1.5 * setup_.scale();
        double shift = -0.25 / (costly() ? usual * std::exp2(std::ceil(std::log2(reach_ / usual))) : reach_);
        Block points, cumulant;
        for (int n = 0; !std::isfinite(setup_.lowest()) &&
                        !moments_exist(transform_, 0.0, 2.0 * shift, points, cumulant);
             ++n) {
            if (n == max_halvings) return {shift, math::not_a_number, -shift};
            shift /= 2.0;
        }
        return {.shift = shift, .level = shift * middle_, .width = -first_panel * shift};
    }

    Poles poles(Payoff payoff) const {
        const double upper = logarithmic() ? 1.0 : 0.0;
        if (payoff.is_density()) return {0, {}};
        return payoff.is_vanilla() ? Poles{2, {0.0, upper}} : Poles{1, {payoff.is_asset() ? upper : 0.0}};
    }

    Residues residues_of(Payoff payoff, double shift) const {
        const double put = payoff.below ? 1.0 : 0.0, side = 1.0 - 2.0 * put;
        const double lower = (shift < 0.0 ? 1.0 : 0.0) - put,
                     upper = (shift < (logarithmic() ? 1.0 : 0.0) ? 1.0 : 0.0) - put;
        if (payoff.is_vanilla()) return {.mean = upper, .strike = -lower};
        if (payoff.is_digital()) return {.constant = side * lower};
        return {.mean = payoff.is_asset() ? side * upper : 0.0};
    }

    template <math::Real T>
    T moneyness(T strike) const {
        return math::clamp(strike / origin_, tiny, huge);
    }

    template <math::Real T>
    T abscissa(T strike) const {
        return logarithmic() ? math::log(moneyness(strike)) : strike;
    }

    bool is_right(double k) const { return k > (logarithmic() ? std::log(middle_ / origin_) : middle_); }

    const std::vector<Line>& lines_on(bool right, Payoff payoff) {
        std::vector<Line>& lines = lines_[right];
        if (lines.empty()) {
            lines.push_back(central_line());
            const double stride = logarithmic() ? 1.0 : 1.0 / reach_;
            add_lines(transform_, logarithmic() ? 0.5 : 0.0, right ? stride : -stride, poles(payoff), lines);
        }
        return lines;
    }

    /// The logarithm of Chernoff's bound on the price, in strikes.
    double chernoff(const Line& line, Payoff payoff, double k) const {
        const Poles own = poles(payoff);
        double bound = line.level - line.shift * k;
        for (int j = 0; j < own.count; ++j) bound -= 0.5 * std::log(std::abs(line.shift - own.at[j]));
        return bound;
    }

    Line best_line(std::span<const Line> lines, Payoff payoff, double k) const {
        return std::ranges::min(lines, {}, [&](const Line& line) { return chernoff(line, payoff, k); });
    }

    /// `excess(i)` is option i's error over what it is allowed.
    void refine_on_a_grid(const Run& run, const Planes& out, auto excess) {
        // The central line is refined by this ratio, down to this share of the tolerance or to rounding.
        constexpr double ratio = 1.0 / 16, least_share = 1.0 / 4096, finest = 1e-13;
        for (double share = ratio; share >= least_share && share * tolerance_ >= finest; share *= ratio) {
            std::vector<Choice> far;
            for (std::size_t i = 0; i < run.size(); ++i) {
                // A price that is all error could need any share, and takes the least.
                const bool last = share * ratio < least_share || share * ratio * tolerance_ < finest;
                if (excess(i) > 1.0 && (last ? out.error[i] * least_share < setup_.scale() * tolerance_
                                             : excess(i) * share < 4.0))
                    far.push_back({{}, i});
            }
            if (!far.empty()) reprice(far, central_contour(run.payoff, share), run, out);
        }
        for (const bool right : {false, true}) {
            if (sensitivities_ == 0 && logarithmic()) follow_the_tail(right, run, out, excess);
        }
    }

    /// Leaves out ever fewer paths, for as long as they are what a price lacks.
    void follow_the_tail(bool right, const Run& run, const Planes& out, auto excess) {
        // The first depth is a little beyond what the central line resolves. A price is wanted to this many
        // digits.
        constexpr double first_depth = 32.0, deepening = 1.35, last_depth = 200.0, least_margin = 7.0;
        std::vector<std::size_t> open;
        for (std::size_t i = 0; i < run.size(); ++i) {
            const double bound =
                std::exp(least_margin * 2 - first_depth) * exposure(run.payoff, run.strikes[i], 1.0);
            if (is_right(abscissa(run.strikes[i])) == right && excess(i) > 1.0 && out.error[i] < bound)
                open.push_back(i);
        }
        for (double depth = first_depth; depth < last_depth && !open.empty(); depth *= deepening) {
            const std::vector<Line> lines = transform_.lines_without(depth, right);
            if (lines.empty()) return;
            const auto limited_by_depth = [&](std::size_t i, const Line& line) {
                return out.error[i] < 2.0 * line.left_out * exposure(run.payoff, run.strikes[i], line.shift);
            };
            std::vector<std::size_t> deeper;
            std::vector<Choice> choices;
            for (const std::size_t i : open) {
                const double k = abscissa(run.strikes[i]);
                const Line line = best_line(lines, run.payoff, k);
                if (chernoff(line, run.payoff, k) > least_margin - depth)
                    choices.push_back({line, i});
                else
                    deeper.push_back(i);
            }
            for (const double tolerance : {1e-5, 1e-8}) {
                reprice_by_line(choices, tolerance, run, out);
                std::erase_if(choices, [&](const Choice& choice) {
                    if (!(excess(choice.index) > 1.0)) return true;
                    if (!limited_by_depth(choice.index, choice.line)) return false;
                    return deeper.push_back(choice.index), true;
                });
            }
            open = std::move(deeper);
        }
    }

    /// What a unit of probability can be worth to an option whose line is at `shift`.
    template <math::Real T>
    T exposure(Payoff payoff, T strike, double shift) const {
        return payoff.is_density()   ? shift * shift / strike
               : payoff.is_digital() ? T{} + 1.0
                                     : math::max(strike, means_[0]);
    }

    void reprice_by_line(std::span<Choice> choices, double tolerance, const Run& run, const Planes& out) {
        std::ranges::sort(choices, {}, [](const Choice& choice) { return choice.line.shift; });
        for (auto first = choices.begin(); first != choices.end();) {
            const auto last = std::find_if(
                first, choices.end(), [&](const Choice& c) { return c.line.shift != first->line.shift; });
            reprice({first, last}, contour_on(first->line, run.payoff, tolerance), run, out);
            first = last;
        }
    }

    /// Prices options that share a line on it, and keeps the results that improve on the old and agree.
    void reprice(std::span<const Choice> choices, const Contour& contour, const Run& run, const Planes& out) {
        const std::size_t n = choices.size();
        std::vector<double> scratch((sensitivities_ + 3) * n);
        double *const strikes = scratch.data(), *const error = strikes + n, *const values = error + n;
        for (std::size_t i = 0; i < n; ++i) strikes[i] = run.strikes[choices[i].index];

        by_contour(contour, run.at({strikes, n}), {values, n, error});
        for (std::size_t i = 0; i < n; ++i) {
            const std::size_t at = choices[i].index;
            if (!std::isfinite(values[i] + error[i]) || error[i] >= out.error[at]) continue;
            const double gap = std::abs(values[i] - out.values[at]);
            constexpr double disagreement = 4.0;  // An estimate may be a little low, but not by this factor.
            if (gap > disagreement * out.error[at]) {
                out.error[at] = gap;
                continue;
            }
            // A pole that a parameter at zero has switched off, such as that of jumps with no intensity, is
            // still in the derivative by that parameter. A line beyond it misses its residue, and the central
            // one does not.

            constexpr double sensitivity_ratio = 1e3;
            for (std::size_t j = 0; j <= sensitivities_; ++j) {
                double& kept = out.values[j * out.stride + at];
                const bool of_parameter = j > 0 && j <= setup_.parameters().size();
                if (!(of_parameter && std::abs(values[j * n + i] - kept) > sensitivity_ratio * out.error[at]))
                    kept = values[j * n + i];
            }
            out.error[at] = error[i];
        }
    }

    const Setup& setup_;
    MarketTransform& transform_;
    std::size_t sensitivities_;
    double discount_, tolerance_ = 0.0;
    /// The mean of the underlying and its sensitivities, and how large the underlying is likely to be.
    double means_[max_planes], mean_error_ = 0.0, reach_ = 0.0;
    double masses_[max_planes], mass_error_ = 0.0;
    /// The level that a log price is measured from, and the mean over the mass.
    double origin_ = 0.0, middle_ = 0.0;
    /// Left and right of the mean; found on first use.
    std::vector<Line> lines_[2];
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
