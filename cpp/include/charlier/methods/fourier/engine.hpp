// Prices by inverting the characteristic function, for affine models, those with one dimension less, and
// declared cumulant functions.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <memory>
#include <optional>
#include <vector>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/fourier/inversion.hpp"
#include "charlier/methods/fourier/model_transform.hpp"
#include "charlier/methods/fourier/reduced_transform.hpp"
#include "charlier/methods/fourier/rough_transform.hpp"
#include "charlier/methods/fourier/stepped_transform.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

template <class Lazy = void>
class FourierEngine final : public Engine {
  public:
    FourierEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::fourier,
                         .tolerance = checked_tolerance(settings.tolerance),
                         .costly_expiries = true,
                         .estimates_greeks = setup.spec().transform_on_a_grid()}),
          recipe_(setup.spec().recipe(MethodId::fourier)) {
        if (setup.spec().transform_on_a_grid()) reduced_.emplace(this->setup(), recipe_);
        if (recipe_.flag("fractional")) rough_ = std::make_unique<RoughSchemes>(setup, recipe_);
    }

    void borrow_from(const Engine& other) override {
        const auto* const lender = dynamic_cast<const FourierEngine*>(&other);
        if (reduced_ && lender != nullptr) reduced_->borrow_from(*lender->reduced_);
    }

    void evaluate(const Run& run, double* price, double* error) const override {
        invert(run, 0, traits().tolerance, {price, 0, error});
        // With no integral, only the residues are left: the forward, or the strike.
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (std::isinf(error[i])) price[i] = math::not_a_number;
        }
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        return totals(expiry)->underlying;
    }

    std::optional<Totals> totals(double expiry) const override {
        Totals found;
        with_transform(expiry, min_tolerance, false, false, [&](MarketTransform& transform) {
            const Inversion inversion(setup(), transform, 0, min_tolerance);
            found = {{inversion.masses()[0], inversion.mass_error()}, inversion.mean()};
        });
        return found;
    }

    /// A reduced equation's Greeks are the derivatives of its grid's prices, and their errors come from a
    /// coarser one.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        if (setup().spec().common.flag("moving_jumps")) return by_differences(run, out);
        find_greeks(run, out, false);
        if (out.probes == 0) return;
        const std::size_t planes = market_greeks + setup().parameters().size();
        GreekScratch values(planes * out.probes);
        const GreekOutputs coarse = GreekOutputs::all(values.data(), out.probes);
        find_greeks(run.at(run.strikes.first(out.probes)), coarse, true);
        for (std::size_t plane = greek::delta; plane < planes; ++plane) {
            for (std::size_t i = 0; i < out.probes; ++i)
                out.raise_error(plane, ReducedTransform::share_of_change *
                                           std::abs(out.plane(plane)[i] - coarse.plane(plane)[i]));
        }
    }

  private:
    /// For a model in which an input moves a jump of the coefficients, which no formula's derivative sees.
    CHARLIER_OUTLINE void by_differences(const Run& run, const GreekOutputs& out) const {
        constexpr double relative = 1e-4, level_share = 1e-3, tight = 1e-12;
        double price[max_run], error[max_run];
        const auto reprice = [&](const Setup& moved, double expiry, double* into) {
            FourierEngine(moved, {.tolerance = tight})
                .evaluate({{expiry, run.payoff}, run.strikes}, into, error);
        };
        reprice(setup(), run.expiry, price);
        greeks_by_bumps(
            setup(), run, price,
            {relative, true, level_share * setup().scale() * std::sqrt(std::min(run.expiry, 1.0))}, out,
            reprice);
    }

    void find_greeks(const Run& run, const GreekOutputs& out, bool coarser) const {
        const std::size_t n = run.size(), parameters = setup().parameters().size();
        const bool market = out.delta != nullptr || out.gamma != nullptr || out.theta != nullptr ||
                            out.rho != nullptr || out.dividend_rho != nullptr;
        const std::size_t count = parameters + (market ? market_sensitivities : std::size_t{0});
        GreekScratch values((count + 2) * n);
        const auto plane = [&](std::size_t j) { return &values[(j + 1) * n]; };
        const double* const price = values.data();
        invert(run, count,
               market && !reduced_ ? std::min(traits().tolerance, greek_tolerance) : traits().tolerance,
               {values.data(), n, plane(count)}, coarser);
        // Only prices carry an error, so where the integral has failed the Greeks must not look like numbers.
        const double failed =
            std::max(1.0, series_tolerance / traits().tolerance) * allowed_error(run.payoff);
        for (std::size_t i = 0; i < n; ++i) {
            const bool known = plane(count)[i] <= failed + series_tolerance * std::abs(price[i]);
            for (std::size_t j = 0; !known && j < count; ++j) plane(j)[i] = math::not_a_number;
        }
        for (std::size_t j = 0; out.parameters != nullptr && j < parameters; ++j) {
            std::copy_n(plane(j), n, out.parameters + j * out.stride);
        }
        if (out.price != nullptr) std::copy_n(price, n, out.price);
        if (!market) return;
        const double short_rate = setup().market().rate.forward_rate(run.expiry);
        for (std::size_t i = 0; i < n; ++i) {
            if (out.delta != nullptr) out.delta[i] = plane(parameters + by_spot)[i];
            if (out.gamma != nullptr) out.gamma[i] = plane(parameters + by_spot_twice)[i];
            if (out.rho != nullptr) out.rho[i] = plane(parameters + by_rate)[i] - run.expiry * price[i];
            if (out.dividend_rho != nullptr) out.dividend_rho[i] = plane(parameters + by_dividend)[i];
            if (out.theta != nullptr) out.theta[i] = short_rate * price[i] - plane(parameters + by_expiry)[i];
        }
    }

    // The share of the tolerance for Riccati equations, and for fractional ones, whose error is measured.
    static constexpr double flow_share = 0.01, mesh_share = 0.25;
    // Derivatives in the spot and the expiry magnify what a loose rule leaves out, so they get a tight one.
    static constexpr double greek_tolerance = 1e-9;
    // An asset option on a level has two parts and the mean to share its tolerance.
    static constexpr double part_share = 0.4;
    // From this tolerance down, a price below `small_price` of the spot is also held to a relative error.
    static constexpr double tail_tolerance = 1e-8, small_price = 1e-5;

    void invert(const Run& run, std::size_t sensitivities, double tolerance, const Planes& out,
                bool coarser = false) const {
        with_transform(run.expiry, tolerance, sensitivities > 0, coarser, [&](MarketTransform& transform) {
            invert(transform, run, sensitivities, tolerance, out);
        });
    }

    /// Calls `use` with the kind of transform that the model has.
    void with_transform(double expiry, double tolerance, bool differentiated, bool coarser, auto use) const {
        if (reduced_) {
            ReducedTransform transform(setup(), recipe_, *reduced_, expiry, coarser);
            if (differentiated) transform.prepare_sensitivities();
            use(transform);
        } else if (rough_) {
            RoughTransform transform(setup(), recipe_, *rough_, expiry, mesh_share * traits().tolerance);
            use(transform);
        } else if (stepped_) {
            SteppedTransform transform(setup(), recipe_, expiry);
            use(transform);
        } else {
            ModelTransform transform(setup(), recipe_, flows_, expiry,
                                     flow_share * tolerance * std::min(setup().scale(), 1.0));
            use(transform);
        }
    }

    void invert(MarketTransform& transform, const Run& run, std::size_t sensitivities, double tolerance,
                const Planes& out) const {
        Inversion inversion(setup(), transform, sensitivities, tolerance);
        // Greeks that a looser method asks for need only keep the first digits of a tail.
        const double relative = tolerance > tail_tolerance            ? math::infinity
                                : traits().tolerance > tail_tolerance ? 0.1
                                                                      : tolerance / small_price;
        if (run.payoff.is_asset() && (!inversion.logarithmic() || has_floor(transform))) {
            for (const bool upper : {false, true}) assets_of_level(inversion, run, upper, relative, out);
            return;
        }
        const double allowed = allowed_error(run.payoff);
        above_the_floor(inversion, run, out, [=](double) { return allowed; }, allowed, relative);
    }

    bool has_floor(const MarketTransform& transform) const {
        return transform.floor != 0.0 ||
               std::any_of(transform.floor_slopes, transform.floor_slopes + setup().parameters().size(),
                           [](double slope) { return slope != 0.0; });
    }

    /// Prices any payoff but an asset on a level or a shifted price. `least` is no more than any
    /// `allowed(strike)`.
    void above_the_floor(Inversion& inversion, const Run& run, const Planes& out, auto allowed, double least,
                         double relative) const {
        const MarketTransform& transform = inversion.transform();
        const bool shifted = has_floor(transform);
        const std::size_t size = run.size(), count = inversion.sensitivities();
        double heights[max_run];
        for (std::size_t i = 0; shifted && i < size; ++i)
            heights[i] =
                run.strikes[i] > transform.floor ? run.strikes[i] - transform.floor : inversion.mean().value;
        const Run own = shifted ? run.at({heights, size}) : run;
        start(inversion, own, out);
        if (std::isfinite(relative) || !all_within(out.values, out.error, size, least))
            inversion.refine(
                own, out, [&](double height) { return allowed(height + transform.floor); }, relative);
        if (!shifted) return;

        // Raising the floor lowers a strike's height, whose effect is the price of the next payoff.
        double next[max_run], unused[max_run];
        if (count > 0) {
            const Payoff payoff =
                run.payoff.is_vanilla() ? Payoff{Shape::digital, run.payoff.below} : payoffs::density;
            invert({{run.expiry, payoff}, run.strikes}, 0, traits().tolerance, {next, 0, unused});
        }
        const double factor = run.payoff.side() * (run.payoff.is_vanilla() ? 1.0 : inversion.discount());
        for (std::size_t i = 0; i < size; ++i) {
            const bool below = !(run.strikes[i] > transform.floor);
            // At or below the floor a call pays on every path, and a put on none.
            const double paid = run.payoff.below || run.payoff.is_density() ? 0.0 : inversion.discount();
            if (below) out.error[i] = 0.0;
            for (std::size_t j = 0; j <= count; ++j) {
                double& value = out.values[j * out.stride + i];
                if (below) {
                    value = paid * (run.payoff.units() * true_mean(inversion, j) +
                                    inversion.masses()[j] * run.payoff.cash(run.strikes[i]));
                } else if (j > 0 && j <= setup().parameters().size()) {
                    value += transform.floor_slopes[j - 1] * factor * next[i];
                }
            }
        }
    }

    /// The mean, or its sensitivity `j`, measured from zero.
    double true_mean(const Inversion& inversion, std::size_t j) const {
        const MarketTransform& transform = inversion.transform();
        return inversion.means()[j] + (j == 0                             ? transform.floor
                                       : j <= setup().parameters().size() ? transform.floor_slopes[j - 1]
                                                                          : 0.0);
    }

    /// Prices every strike on the central line.
    void start(Inversion& inversion, const Run& run, const Planes& out) const {
        // The rule gives Greeks about seven digits, which is enough only beside a loose tolerance.
        const bool suits =
            inversion.sensitivities() <= setup().parameters().size() || traits().tolerance > tail_tolerance;
        if (suits && inversion.by_trapezoid(run, out)) return;
        const auto solve = [&] { return inversion.central_contour(run.payoff); };
        if (!inversion.costly() || inversion.sensitivities() > 0)
            return inversion.by_contour(solve(), run, out);
        inversion.by_contour(*contours_.get(run.either_side(), solve), run, out);
    }

    /// Prices the strikes on one side of the mean. Out of the money, an asset option on a level is the
    /// strike's worth of digitals plus a call or less a put. In the money it is the mean less that.
    void assets_of_level(Inversion& inversion, const Run& run, bool upper, double relative,
                         const Planes& out) const {
        const auto on_side = [&](double strike) {
            return (strike * inversion.masses()[0] > true_mean(inversion, 0)) == upper;
        };
        std::vector<double> strikes;
        std::copy_if(run.strikes.begin(), run.strikes.end(), std::back_inserter(strikes), on_side);
        const std::size_t n = strikes.size(), planes = inversion.sensitivities() + 1;
        if (n == 0) return;
        const auto price = [&](Payoff payoff) {
            std::vector<double> values((planes + 1) * n);
            const Run part{{run.expiry, payoff}, strikes};
            const Planes into{values.data(), n, &values[planes * n]};
            const auto allowed = [&](double strike) {
                return part_share * allowed_error(run.payoff) /
                       (payoff.is_digital() ? std::abs(strike) : 1.0);
            };
            above_the_floor(inversion, part, into, allowed, 0.0, relative);
            return values;
        };
        const std::vector<double> vanilla = price(upper ? payoffs::call : payoffs::put);
        const std::vector<double> digital = price(upper ? payoffs::digital_call : payoffs::digital_put);
        const double paid = upper == run.payoff.below ? inversion.discount() : 0.0;
        for (std::size_t i = 0, m = 0; m < n; ++i) {
            if (!on_side(run.strikes[i])) continue;
            for (std::size_t j = 0; j < planes; ++j) {
                const double outside =
                    strikes[m] * digital[j * n + m] + (upper ? 1.0 : -1.0) * vanilla[j * n + m];
                out.values[j * out.stride + i] =
                    upper == run.payoff.below ? paid * true_mean(inversion, j) - outside : outside;
            }
            out.error[i] = std::abs(strikes[m]) * digital[planes * n + m] + vanilla[planes * n + m] +
                           paid * inversion.mean().error;
            ++m;
        }
    }

    const Recipe& recipe_;
    FlowBands flows_;
    std::optional<ReducedSolutions> reduced_;
    std::unique_ptr<const RoughSchemes> rough_;
    bool stepped_ = recipe_.flag("stepped");
    Cache<Claim, Contour> contours_{shape_count * usual_expiries};
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    const EngineFactory build = construct<FourierEngine<Lazy>>;
    return setup.spec().flat_rates_exact ? build(setup, settings) : with_flat_rates(build, setup, settings);
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
