// Any diffusion in one or two factors, by solving its forward equation once an expiry.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/finite_difference/refinement.hpp"
#include "charlier/methods/greeks.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

template <class Lazy = void>
class FiniteDifferenceEngine final : public Engine {
  public:
    FiniteDifferenceEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::finite_difference,
                         .tolerance = checked_tolerance(settings.tolerance),
                         .costly_expiries = true,
                         .estimates_greeks = true}),
          on_martingale_grid_(setup.spec().recipe(MethodId::finite_difference).flag("traded")) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        Choices choices;
        choose(run, price, error, choices);
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        const auto solved = solve({expiry, payoffs::call}, 0);
        return {solved->solution().mean, solved->mean_error()};
    }

    /// Differences of prices on the grids that gave them, where a price is smooth in its inputs. Their errors
    /// come from the same on a coarser grid.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        double price[max_run], error[max_run];
        Choices choices;
        choose(run, price, error, choices);
        const Solution& solution = choices.solved[0]->solution();
        const double spread = side_value(solution.law.split(solution.mean), Shape::vanilla, 0, solution.mean);
        // Where no price has a correct digit, neither would a difference.
        const bool known = std::any_of(error, error + run.size(), [&](double off) {
            return off * traits().tolerance < allowed_error(run.payoff);
        });
        // One factor is cheap enough to solve twice. A fit with nearly dependent parameters needs the digits.
        const bool central =
            setup().spec().factors == 1 || (out.probes > 0 && traits().tolerance < one_sided_tolerance);
        const Bumps bumps{.relative = central ? central_bump : relative_bump,
                          .central = central,
                          .level = level_bump * spread,
                          .least_change = least_change * allowed_error(run.payoff) / traits().tolerance};
        const auto differences = [&](const Run& part, const double* base, const GreekOutputs& into,
                                     bool coarse) {
            greeks_by_bumps(setup(), part, base, bumps, into,
                            [&](const Setup& moved, double expiry, double* prices) {
                                if (known) return reprice(part, choices, coarse, moved, expiry, prices);
                                std::fill_n(prices, part.size(), math::not_a_number);
                            });
        };
        differences(run, price, out, false);
        if (out.probes == 0) return;

        const Run probes = run.at(run.strikes.first(out.probes));
        const std::size_t planes = market_greeks + setup().parameters().size();
        std::vector<double> values(planes * out.probes);
        GreekOutputs coarse = GreekOutputs::all(values.data(), out.probes);
        coarse.probes = out.probes;
        reprice(probes, choices, true, setup(), run.expiry, price);
        differences(probes, price, coarse, true);
        const double share =
            setup().spec().recipe(MethodId::finite_difference).flag("smooth") ? share_of_change : 1.0;
        for (std::size_t plane = greek::delta; plane < planes; ++plane) {
            for (std::size_t i = 0; i < out.probes; ++i)
                out.raise_error(plane, share * std::abs(out.plane(plane)[i] - coarse.plane(plane)[i]));
        }
    }

  private:
    // Most strikes are near the forward. Far ones may need finer grids, which are solved only when asked for.
    static constexpr std::array spans = {3.0, 100.0, 1e6};
    // An expiry's grids together then stay within twice the budget.
    static constexpr double far_effort = 0.4;
    // A one-sided difference over this step errs by about as much, and by 1e-13 over the step from rounding.
    static constexpr double relative_bump = 1e-5;
    // Below this tolerance that is too much, and differences are central.
    static constexpr double one_sided_tolerance = 1e-7;
    // A change in price of this share of the spot has five digits above the rounding of a grid.
    static constexpr double least_change = 1e-8;
    // At the scheme's order a grid's error is an eighth of its change from the last. This allows for three
    // times that.
    static constexpr double share_of_change = 0.4;
    // A central difference errs by the square of its step, so the step can be longer and round less.
    static constexpr double central_bump = 1e-4;
    // As a share of the option at the money. A second difference needs a longer step.
    static constexpr double level_bump = 2e-3;

    /// The grids of each span, and the span that priced each strike.
    struct Choices {
        std::array<std::shared_ptr<const Refinement>, spans.size()> solved;
        std::uint8_t span[max_run];
    };

    std::shared_ptr<const Refinement> solve(const Claim& claim, std::size_t span) const {
        return solved_.get({claim.either_side(), span}, [&] {
            // The forward comes from the same grids, and is not discounted.
            const double discount = claim.payoff.discounting(setup().market().discount(claim.expiry));
            const double tolerance =
                allowed_error(claim.payoff) / (setup().spec().traded() ? discount : std::max(discount, 1.0));
            return Refinement(Diffusion(setup(), claim.expiry), claim.expiry,
                              {claim.payoff.shape, tolerance, setup().scale(), setup().lowest(), spans[span],
                               span == 0 ? 1.0 : far_effort});
        });
    }

    /// Reads the out-of-the-money side from one law, and finds the other by parity.
    struct Reader {
        Payoff payoff;
        double discount, forward;
        /// A strict local martingale loses mean to infinity, and the call is defined to include it.
        double lost_mean;

        double operator()(double strike, Split split) const {
            const bool above = strike > forward;
            split.mean[1] += lost_mean;
            const double value = side_value(split, payoff.shape, above, strike);
            const bool direct = payoff.is_density() || above != payoff.below;
            return discount * (direct ? value : payoff.from_other_side(value, forward, strike));
        }
    };

    Reader reader(const Solution& solution, Payoff payoff, const Setup& setup, double expiry) const {
        const double forward = setup.spec().traded() ? setup.traded_forward(expiry) : solution.mean;
        return {payoff, payoff.discounting(setup.market().discount(expiry)), forward,
                on_martingale_grid_ ? 0.0 : forward - solution.mean};
    }

    void choose(const Run& run, double* price, double* error, Choices& choices) const {
        const double allowed = allowed_error(run.payoff);
        for (std::size_t span = 0; span < spans.size(); ++span) {
            const auto wanted = [&](std::size_t i) {
                if (span == 0) return true;
                const Refinement& last = *choices.solved[choices.span[i]];
                const Goal wider{Shape::vanilla, 0.0, setup().scale(), setup().lowest(), spans[span]};
                return error[i] > allowed && last.met() && !last.covers(run.strikes[i]) &&
                       wider.covers(run.strikes[i], last.solution().mean);
            };
            std::size_t i = 0;
            while (i < run.size() && !wanted(i)) ++i;
            if (i == run.size()) continue;
            const Refinement& solved = *(choices.solved[span] = solve(run, span));
            const Reader read = reader(solved.solution(), run.payoff, setup(), run.expiry);
            for (; i < run.size(); ++i) {
                if (!wanted(i)) continue;
                const double strike = run.strikes[i];
                const Split split = solved.solution().law.split(strike);
                price[i] = read(strike, split);
                error[i] = read.discount * solved.error(strike, split) + price_rounding * std::abs(price[i]);
                if (std::isnan(error[i])) error[i] = math::infinity;
                choices.span[i] = static_cast<std::uint8_t>(span);
            }
        }
    }

    void reprice(const Run& run, const Choices& choices, bool coarse, const Setup& moved, double expiry,
                 double* price) const {
        const Diffusion model(moved, expiry);
        for (std::size_t span = 0; span < spans.size(); ++span) {
            if (std::find(choices.span, choices.span + run.size(), span) == choices.span + run.size())
                continue;
            const Refinement& solved = *choices.solved[span];
            const Layout& layout = solved.layout();
            const Solution solution(
                model, layout.frame_for(model, expiry),
                layout.grid_for(model, expiry, coarse ? solved.coarser_grid() : solved.grid()));
            const Reader read = reader(solution, run.payoff, moved, expiry);
            for (std::size_t i = 0; i < run.size(); ++i) {
                if (choices.span[i] == span)
                    price[i] = read(run.strikes[i], solution.law.split(run.strikes[i]));
            }
        }
    }

    /// The grid keeps the forward exactly.
    bool on_martingale_grid_;
    Cache<std::pair<Claim, std::size_t>, Refinement> solved_{shape_count *
                                                             usual_expiries};  // by claim and span
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return std::make_unique<FiniteDifferenceEngine<Lazy>>(setup, settings);
}

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
