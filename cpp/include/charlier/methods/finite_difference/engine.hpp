// Any diffusion in one or two factors, by solving its forward equation once for a band of expiries, or else
// once an expiry.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/finite_difference/refinement.hpp"
#include "charlier/methods/finite_difference/slopes.hpp"
#include "charlier/methods/vols.hpp"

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
        const auto banded = solve_band(run);
        if (banded == nullptr) return evaluate_alone(run, price, error);
        const Solution solution = solution_at(*banded, run.expiry);
        const Reader read = reader(solution, run.payoff, setup(), run.expiry);
        banded->grid_errors(run.strikes, error);
        solution.law.split(run.strikes, [&](std::size_t i, const Split& split) {
            read_strike(*banded, split, read, run.strikes[i], price[i], error[i]);
        });
        redo(run, price, error, allowed_error(run.payoff),
             [&](const Run& part, double* value, double* off) { evaluate_alone(part, value, off); });
    }

    /// A band's error does not fall with the price, so a far strike's vol needs a grid for its own expiry.
    bool implied_vols(const Run& run, VolKind kind, double* vol, double* error,
                      double* price_error) const override {
        if (solve_band({run.expiry, payoffs::call}) == nullptr) return false;
        vols_from_prices(*this, run, kind, vol, error, price_error);
        redo(run, vol, error, vol_tolerance_ratio * std::min(traits().tolerance, Settings{}.tolerance),
             [&](const Run& part, double* value, double* off) {
                 const auto alone = [&](const Run& side, double* price, double* miss) {
                     evaluate_alone(side, price, miss);
                 };
                 vols_from(alone, *this, part, kind, value, off, nullptr);
             });
        return true;
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        if (const auto banded = solve_band({expiry, payoffs::call}))
            return {banded->mean_at(expiry), banded->mean_error()};
        const auto solved = solve({expiry, payoffs::call}, 0);
        return {solved->solution().mean, solved->mean_error()};
    }

    std::optional<Totals> totals(double expiry) const override {
        const auto solved = solve({expiry, payoffs::call}, 0);
        const Solution& solution = solved->solution();
        const double error = solution.mass * solved->mean_error();
        return Totals{{solution.mass, error / (setup().scale() + std::abs(solution.mean))},
                      {solution.mass * solution.mean, error}};
    }

    /// The derivatives of the prices on the grids that gave them, where a price is smooth in its inputs.
    /// Their errors come from the same on a coarser grid.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        const auto fine = slopes(run, false),
                   rough = fine != nullptr && out.probes > 0 ? slopes(run, true) : fine;
        if (rough == nullptr) return greeks_by_differences(run, out);
        const std::size_t size = run.size(), planes = market_greeks + setup().parameters().size();
        GreekScratch values(planes * size);
        GreekOutputs exact = GreekOutputs::all(values.data(), size);
        fine->greeks(run, exact);
        // They are the derivatives of a price that is found another way in time, and must come out the same.
        double price[max_run], error[max_run];
        evaluate(run, price, error);
        const double noise = series_rounding * allowed_error(run.payoff) / traits().tolerance;
        bool agrees[max_run];
        for (std::size_t i = 0; i < size; ++i)
            agrees[i] = std::abs(exact.price[i] - price[i]) <= 2 * error[i] + noise;
        if (std::find(agrees, agrees + size, false) != agrees + size) greeks_by_differences(run, out);
        for (std::size_t plane = 0; plane < planes; ++plane) {
            const double* const from = plane == greek::price ? price : exact.plane(plane);
            double* const into = out.plane(plane);
            for (std::size_t i = 0; into != nullptr && i < size; ++i) {
                if (agrees[i]) into[i] = from[i];
            }
        }
        compare_greeks(run, out,
                       [&](const Run& probes, const GreekOutputs& coarse) { rough->greeks(probes, coarse); });
    }

  private:
    // Most strikes are near the forward. Far ones may need finer grids, which are solved only when asked for.
    static constexpr std::array spans = {3.0, 100.0, 1e6};
    // A negative rate of killing raises the mass, and every error with it.
    static constexpr double killed_share = 0.7;
    // An expiry's grids together then stay within twice the budget.
    static constexpr double far_effort = 0.4;
    // A band is tried with this share of the budget. Interpolation in time cannot reach a finer tolerance
    // than the first, and beyond the second one expiry costs too little to share.
    static constexpr double band_effort = 0.1, finest_band = 1e-7, roughest_band = 2e-5;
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
    // What a series in time leaves of rounding, as a share of the spot.
    static constexpr double series_rounding = 1e-11;
    // As a share of the option at the money. A second difference needs a longer step.
    static constexpr double level_bump = 2e-3;

    /// The grids of each span, and the span that priced each strike.
    struct Choices {
        std::array<std::shared_ptr<const Refinement>, spans.size()> solved;
        std::uint8_t span[max_run];
    };

    void greeks_by_differences(const Run& run, const GreekOutputs& out) const {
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
        compare_greeks(run, out, [&](const Run& probes, const GreekOutputs& coarse) {
            reprice(probes, choices, true, setup(), run.expiry, price);
            differences(probes, price, coarse, true);
        });
    }

    /// Raises the errors in `out` by the Greeks that `on_coarser_grid(probes, outputs)` finds.
    void compare_greeks(const Run& run, const GreekOutputs& out, auto on_coarser_grid) const {
        if (out.probes == 0) return;
        const std::size_t planes = market_greeks + setup().parameters().size();
        std::vector<double> values(planes * out.probes);
        GreekOutputs coarse = GreekOutputs::all(values.data(), out.probes);
        coarse.probes = out.probes;
        on_coarser_grid(run.at(run.strikes.first(out.probes)), coarse);
        const double share =
            setup().spec().recipe(MethodId::finite_difference).flag("smooth") ? share_of_change : 1.0;
        for (std::size_t plane = greek::delta; plane < planes; ++plane) {
            for (std::size_t i = 0; i < out.probes; ++i)
                out.raise_error(plane, share * std::abs(out.plane(plane)[i] - coarse.plane(plane)[i]));
        }
    }

    /// On the grid of the claim's band, or else of its expiry. Null unless slopes.hpp applies.
    std::shared_ptr<const LineSlopes> slopes(Claim claim, bool coarse) const {
        if (claim.payoff.is_density() || setup().spec().factors > 1 || setup().spec().traded())
            return nullptr;
        const auto banded = solve_band(claim), solved = banded != nullptr ? banded : solve(claim, 0);
        if (banded != nullptr) claim.expiry = Band::of(claim.expiry).to;
        return *slopes_.get({claim.either_side(), coarse}, [&]() -> std::shared_ptr<const LineSlopes> {
            const Diffusion model(setup(), claim.expiry);
            if (!LineSlopes::suit(model, solved->layout().frame)) return nullptr;
            const auto found = std::make_shared<const LineSlopes>(
                model, solved->layout().frame, coarse ? solved->coarser_grid() : solved->grid(), coarse);
            return found->exist() ? found : nullptr;
        });
    }

    Refinement refine(const Claim& claim, double span, double effort, bool banded) const {
        // The forward comes from the same grids, and is not discounted.
        const Market& market = setup().market();
        const double discount = claim.payoff.discounting(std::max(
            market.discount(claim.expiry), banded ? market.discount(Band{claim.expiry}.from()) : 0.0));
        const double tolerance = (setup().spec().loses_mass ? killed_share : 1.0) *
                                 allowed_error(claim.payoff) /
                                 (setup().spec().traded() ? discount : std::max(discount, 1.0));
        return {Diffusion(setup(), claim.expiry),
                claim.expiry,
                {claim.payoff.shape, tolerance, setup().scale(), setup().lowest(), span, effort},
                banded};
    }

    std::shared_ptr<const Refinement> solve(const Claim& claim, std::size_t span) const {
        return solved_.get({claim.either_side(), span},
                           [&] { return refine(claim, spans[span], span == 0 ? 1.0 : far_effort, false); });
    }

    /// Null unless one set of grids meets the tolerance across the claim's band.
    std::shared_ptr<const Refinement> solve_band(Claim claim) const {
        if (traits().tolerance < finest_band || traits().tolerance > roughest_band ||
            setup().spec().common.flag("reads_time") || setup().spec().loses_mass ||
            setup().spec().common.flag("stepped"))
            return nullptr;
        claim.expiry = Band::of(claim.expiry).to;
        const auto solved =
            bands_.get(claim.either_side(), [&] { return refine(claim, spans[0], band_effort, true); });
        return solved->met() ? solved : nullptr;
    }

    Solution solution_at(const Refinement& banded, double expiry) const {
        const double longest = Band::of(expiry).to;
        return banded.solution_at(
            expiry,
            on_martingale_grid_ && setup().spec().growth == Growth::carry && setup().market().spot != 0.0
                ? setup().traded_forward(expiry) / setup().traded_forward(longest)
                : 1.0);
    }

    void evaluate_alone(const Run& run, double* price, double* error) const {
        Choices choices;
        choose(run, price, error, choices);
    }

    /// Finds again, with `again(run, values, errors)`, the results whose error is above `allowed`.
    static void redo(const Run& run, double* value, double* error, double allowed, auto again) {
        double strikes[max_run], values[max_run], errors[max_run];
        std::size_t count = 0;
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (!(error[i] <= allowed)) strikes[count++] = run.strikes[i];
        }
        if (count > 0) again(run.at({strikes, count}), +values, +errors);
        for (std::size_t i = 0, j = 0; j < count; ++i) {
            if (!(error[i] <= allowed)) value[i] = values[j], error[i] = errors[j++];
        }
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
        return {payoff, solution.mass * payoff.discounting(setup.market().discount(expiry)), forward,
                on_martingale_grid_ ? 0.0 : forward - solution.mean};
    }

    /// `error` comes in as that of the grid.
    static void read_strike(const Refinement& solved, const Split& split, const Reader& read, double strike,
                            double& price, double& error) {
        price = read(strike, split);
        error = read.discount * solved.error(strike, split, error) + price_rounding * std::abs(price);
        if (std::isnan(error)) error = math::infinity;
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
            double grid_error[max_run];
            solved.grid_errors(run.strikes, grid_error);
            solved.solution().law.split(run.strikes, [&](std::size_t n, const Split& split) {
                if (!wanted(n)) return;
                read_strike(solved, split, read, run.strikes[n], price[n], error[n] = grid_error[n]);
                choices.span[n] = static_cast<std::uint8_t>(span);
            });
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
            solution.law.split(run.strikes, [&](std::size_t i, const Split& split) {
                if (choices.span[i] == span) price[i] = read(run.strikes[i], split);
            });
        }
    }

    /// The grid keeps the forward exactly.
    bool on_martingale_grid_;
    Cache<std::pair<Claim, std::size_t>, Refinement> solved_{shape_count *
                                                             usual_expiries};  // by claim and span
    Cache<Claim, Refinement> bands_{16};
    /// By claim, and whether they are those of the coarser grid.
    Cache<std::pair<Claim, bool>, std::shared_ptr<const LineSlopes>> slopes_{16};
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return std::make_unique<FiniteDifferenceEngine<Lazy>>(setup, settings);
}

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
