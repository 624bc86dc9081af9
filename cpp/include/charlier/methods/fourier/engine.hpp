// Prices by inverting the characteristic function, for affine models and declared cumulant functions.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <iterator>
#include <memory>
#include <vector>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/fourier/inversion.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

template <class Lazy = void>
class FourierEngine final : public Engine {
  public:
    FourierEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::fourier,
                         .tolerance = checked_tolerance(settings.tolerance),
                         .costly_expiries = true}),
          recipe_(setup.spec().recipe(MethodId::fourier)) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        invert(run, 0, traits().tolerance, {price, 0, error});
        // With no integral, only the residues are left: the forward, or the strike.
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (std::isinf(error[i])) price[i] = math::not_a_number;
        }
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        return Inversion(setup(), recipe_, expiry, 0, min_tolerance).mean();
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        const std::size_t n = run.size(), parameters = setup().parameters().size();
        const bool market = out.delta != nullptr || out.gamma != nullptr || out.theta != nullptr ||
                            out.rho != nullptr || out.dividend_rho != nullptr;
        const std::size_t count = parameters + (market ? market_sensitivities : std::size_t{0});
        GreekScratch values((count + 2) * n);
        const auto plane = [&](std::size_t j) { return &values[(j + 1) * n]; };
        const double* const price = values.data();
        invert(run, count, market ? std::min(traits().tolerance, greek_tolerance) : traits().tolerance,
               {values.data(), n, plane(count)});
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

  private:
    // Derivatives in the spot and the expiry magnify what a loose rule leaves out, so they get a tight one.
    static constexpr double greek_tolerance = 1e-9;
    // An asset option on a level has two parts and the mean to share its tolerance.
    static constexpr double part_share = 0.4;
    // From this tolerance down, a price below `small_price` of the spot is also held to a relative error.
    static constexpr double tail_tolerance = 1e-8, small_price = 1e-5;

    void invert(const Run& run, std::size_t sensitivities, double tolerance, const Planes& out) const {
        Inversion inversion(setup(), recipe_, run.expiry, sensitivities, tolerance);
        // Greeks that a looser method asks for need only keep the first digits of a tail.
        const double relative = tolerance > tail_tolerance            ? math::infinity
                                : traits().tolerance > tail_tolerance ? 0.1
                                                                      : tolerance / small_price;
        if (run.payoff.is_asset() && !inversion.logarithmic()) {
            for (const bool upper : {false, true}) assets_of_level(inversion, run, upper, relative, out);
            return;
        }
        start(inversion, run, out);
        const double allowed = allowed_error(run.payoff);
        if (std::isfinite(relative) || !all_within(out.values, out.error, run.size(), allowed))
            inversion.refine(run, out, [=](double) { return allowed; }, relative);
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
        const auto on_side = [&](double strike) { return (strike > inversion.mean().value) == upper; };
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
            start(inversion, part, into);
            inversion.refine(part, into, allowed, relative);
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
                    upper == run.payoff.below ? paid * inversion.means()[j] - outside : outside;
            }
            out.error[i] = std::abs(strikes[m]) * digital[planes * n + m] + vanilla[planes * n + m] +
                           paid * inversion.mean().error;
            ++m;
        }
    }

    const Recipe& recipe_;
    Cache<Claim, Contour> contours_{shape_count * usual_expiries};
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    const EngineFactory build = construct<FourierEngine<Lazy>>;
    return setup.spec().flat_rates_exact ? build(setup, settings) : with_flat_rates(build, setup, settings);
}

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
