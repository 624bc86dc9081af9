// The engine behind `Auto`: for each option, the cheapest method whose own estimate meets the tolerance.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <memory>
#include <optional>

#include "charlier/contract/bounds.hpp"
#include "charlier/methods/auto/judge.hpp"
#include "charlier/methods/auto/tails.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/methods/once.hpp"
#include "charlier/methods/vols.hpp"

namespace charlier::methods::automatic::inline CHARLIER_ISA {

/// The engines that `Auto` may use, indexed by `MethodId`; null for one that it may not.
using Factories = std::array<EngineFactory, std::size(method_names)>;

template <class Lazy = void>
class Ladder final : public Engine {
  public:
    Ladder(const Setup& setup, const Settings& settings, const Factories& factories)
        : Engine(setup,
                 {.method = MethodId::automatic, .tolerance = settings.tolerance, .costly_expiries = true}) {
        const ModelSpec& spec = setup.spec();
        const double tolerance = settings.tolerance;
        const auto has = [&](MethodId method) {
            return spec.find(method) != nullptr && factories[static_cast<std::size_t>(method)] != nullptr;
        };
        const auto add = [&](MethodId method, Settings options, Role role = Role::first) {
            if (!has(method)) return;
            Rung& rung = rungs_[count_];
            rung.factory = factories[static_cast<std::size_t>(method)];
            rung.settings = options;
            rung.role = role;
            rung.owner = count_++;
        };
        const auto add_series = [&](MethodId method) {
            if (has(method)) add(method, {.order = spec.find(method)->order, .exact_forward = true});
        };
        // Black-Scholes is cheaper than its own series, and a transform about as cheap as the adjoint series.
        // Nor does a series repay its tables over a few options, where there is a formula.
        const bool by_formula = has(MethodId::exact) && (spec.scale_free || settings.few_options);
        // A transform that is itself solved on a grid can fail, so the grids in two factors stay behind it.
        // It needs flat rates.
        const bool reduced = has(MethodId::fourier) && spec.transform_on_a_grid();
        const bool transforms =
            has(MethodId::fourier) && (!reduced || spec.flat_rates_exact || setup.market().is_flat());
        const bool converges = transforms && !reduced;
        if (!by_formula) add_series(MethodId::small_time);
        if (!by_formula && !transforms) add_series(MethodId::adjoint);
        const std::size_t series_count = count_;
        if (series_count > 0 && transforms) rungs_[0].longest = series_horizon(setup, tolerance);
        add(MethodId::exact, {});
        if (transforms) add(MethodId::fourier, {.tolerance = tolerance});
        // A rough model's last digits cost ten times the rest, and most vols need only the tails' first ones.
        if (converges && tolerance > reduced_tails && spec.find(MethodId::fourier)->flag("fractional"))
            add(MethodId::fourier, {.tolerance = reduced_tails});
        if (converges && tolerance > finest_transform)
            add(MethodId::fourier, {.tolerance = finest_transform});
        // A series sees the coefficients only near today's state, so do not trust it in the tails unless they
        // are polynomials or powers.
        if (has(MethodId::small_time) && !spec.killed() &&
            spec.find(MethodId::small_time)->find("remainder") == nullptr) {
            for (std::size_t owner = series_count; owner-- > 0; ++count_) {
                rungs_[count_].role = Role::tails;
                rungs_[count_].owner = owner;
            }
        }
        for (double finer = tolerance; transforms && reduced && finer > finest_reduced &&
                                       (finer == tolerance || finer > reduced_tails);)
            add(MethodId::fourier, {.tolerance = finer = std::max(finer / reduced_ratio, finest_reduced)},
                Role::finer_transform);
        if (spec.factors > 1 && !converges && rough_ratio * tolerance < max_tolerance) {
            add(MethodId::finite_difference, {.tolerance = rough_ratio * tolerance}, Role::rough_grid);
        }
        add(MethodId::finite_difference, {.tolerance = tolerance}, Role::grid);
        if (!converges && !has(MethodId::exact)) {
            double finer = tolerance;
            for (int n = spec.factors == 1 ? 3 : 1; n > 0 && finer > finest_grid; --n) {
                finer = std::max(finer / (spec.factors == 1 ? line_ratio : plane_ratio), finest_grid);
                add(MethodId::finite_difference, {.tolerance = finer}, Role::finer_grid);
            }
        }
        if (!has(MethodId::fourier) && !has(MethodId::finite_difference)) {
            add_series(MethodId::hermite);
        }
        const bool alone = !has(MethodId::fourier) && !has(MethodId::finite_difference);
        if (alone || spec.common.find("coefficients") != nullptr)
            add(MethodId::monte_carlo, {.paths = fallback_paths, .standard_errors = fallback_confidence},
                alone ? Role::first : Role::last_resort);
        if (first_rung({math::infinity, payoffs::call}) == count_)
            throw InputError("no method applies to " + std::string(spec.name));
    }

    bool takes(const Claim& claim) const override { return first_rung(claim) < count_; }

    void evaluate(const Run& run, double* price, double* error) const override {
        std::uint8_t rung[max_run];
        prices(run, price, error, rung);
    }

    void evaluate_labelled(const Run& run, double* price, double* error, MethodId* method) const override {
        std::uint8_t rung[max_run];
        prices(run, price, error, rung);
        for (std::size_t i = 0; i < run.size(); ++i) method[i] = engine(rung[i])->traits().method;
    }

    void borrow_from(const Engine& other) override {
        lender_ = static_cast<const Ladder*>(&other);
        for (std::size_t r = 0; r < count_; ++r) lend_to(r);
    }

    bool implied_vols(const Run& run, VolKind kind, double* vol, double* error,
                      double* price_error) const override {
        std::uint8_t rung[max_run];
        climb(
            run, vol_tolerance_ratio * traits().tolerance, {vol, error, price_error, kind}, rung,
            [](const Engine& method, const Run& part, VolKind wanted, double* value, double* off,
               double* price_off) {
                std::fill_n(price_off, part.size(), 0.0);
                if (!method.implied_vols(part, wanted, value, off, price_off))
                    vols_from_prices(method, part, wanted, value, off, price_off);
            },
            tail_vols);
        return true;
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        return best<&Engine::forward>(expiry, allowed_error(payoffs::call));
    }

    /// A transform has many more digits of it at no cost.
    Estimate discount(double expiry) const override {
        if (!setup().spec().discounts) return Engine::discount(expiry);
        const bool cheap = setup().spec().find(MethodId::fourier) != nullptr;
        return best<&Engine::discount>(expiry, traits().tolerance * (cheap ? bond_share : 1.0));
    }

    /// An option's Greeks come from the method that gave its price. If `out.worst` asks for it, those that
    /// miss the tolerance climb on from there.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        double price[max_run], error[max_run], strikes[max_run];
        std::uint8_t rung[max_run];
        std::uint16_t open[max_run];
        prices(run, price, error, rung);
        GreekScratch values((market_greeks + setup().parameters().size()) * run.size());
        WorstGreek worst[max_run];
        const double allowed = allowed_error(run.payoff);
        std::optional<GreekJudge> judge;
        for (std::size_t r = 0; r < count_; ++r) {
            std::size_t n = 0;
            for (std::size_t i = 0; i < run.size(); ++i) {
                open[n] = static_cast<std::uint16_t>(i);
                strikes[n] = run.strikes[i];
                n += rung[i] == r || (out.worst != nullptr && rung[i] < r && error[i] <= allowed &&
                                      may_mend(r, out.worst[i].share));
            }
            if (n == 0 || !serves(r, run)) continue;
            const bool prices_here = std::find(rung, rung + run.size(), r) != rung + run.size();
            if (!prices_here && rungs_[r].role == Role::finer_grid && !met_its_tolerance(*engine(r - 1), run))
                continue;
            GreekOutputs part = GreekOutputs::all(values.data(), n);
            if (out.worst == nullptr && out.delta == nullptr)
                part = {.price = part.price, .parameters = part.parameters, .stride = n};
            std::fill_n(part.worst = worst, n, WorstGreek{});
            if (out.worst != nullptr && engine(r)->traits().estimates_greeks) {
                if (!judge) judge.emplace(judge_for(run.expiry));
                judge->evaluate(*engine(r), run.at({strikes, n}), part);
            } else {
                engine(r)->greeks(run.at({strikes, n}), part);
            }
            keep_better(part, {open, n}, [&](std::size_t i) { return rung[i] == r; }, out);
            if (n == run.size() && std::all_of(rung, rung + n, [&](std::size_t own) { return own <= r; }) &&
                std::all_of(worst, worst + n,
                            [&](const WorstGreek& found) { return found.share <= greek_tolerance(); }))
                break;
        }
        if (out.price != nullptr) std::copy_n(price, run.size(), out.price);
        if (out.price_error != nullptr) std::copy_n(error, run.size(), out.price_error);
    }

  private:
    // The vol of a far strike needs its price to nearly all the digits that a transform has.
    static constexpr double finest_transform = 1e-13;
    // A reduced equation's tolerances fall by this ratio, until far prices keep their first digits or
    // rounding ends it.
    static constexpr double reduced_ratio = 100.0, reduced_tails = 1e-8, finest_reduced = 1e-12;
    // A bond from a transform is held to this share of the tolerance.
    static constexpr double bond_share = 1e-3;
    static constexpr std::uint64_t fallback_paths = 1 << 18;
    // Other rungs' errors are meant as bounds. This many standard errors fail once in 10,000.
    static constexpr double fallback_confidence = 4.0;

    // That is about this share of the spot, so simulation can mend only a larger error.
    static constexpr double simulation_error = 5e-3;

    // Grids resolve nothing much below this share of a price or of the spot.
    static constexpr double finest_grid = 1e-11, grid_floor = 1e-12;
    // Each further grid has this many times less error: in one factor, and in two, where that costs seconds.
    static constexpr double line_ratio = 50.0, plane_ratio = 30.0;
    // Near the money a vol needs its price this many times less exactly than `Auto` promises prices.
    static constexpr double rough_ratio = 10.0;
    // Far strikes gain more from a finer grid than the money does, but no more than this.
    static constexpr double plane_reach = 300.0;

    enum class Role : std::uint8_t {
        first,            ///< tried for every option that is still open
        tails,            ///< for vols only: a series of a lower rung, summed in the logarithm
        finer_transform,  ///< for vols and Greeks, where the price itself meets the tolerance
        rough_grid,       ///< for vols only
        grid,             ///< left out where it cannot improve on the error so far
        finer_grid,       ///< the same, and only after a grid that met its own tolerance
        last_resort,      ///< simulation, where all else has failed
    };

    struct Rung {
        EngineFactory factory = nullptr;
        Settings settings;
        Role role = Role::first;
        std::size_t owner = 0;            ///< the rung that holds the engine
        double longest = math::infinity;  ///< it is not tried beyond this expiry
        mutable Once build;
        mutable std::unique_ptr<Engine> engine;
    };

    /// `price_error` is null where the value is itself a price.
    struct Outputs {
        double *value, *error, *price_error = nullptr;
        VolKind kind = VolKind::black;
    };

    using Measure = void (*)(const Engine&, const Run&, VolKind, double* value, double* error,
                             double* price_error);

    /// Beyond this expiry the volatility moves too far for a series to meet the tolerance, and trying one
    /// before a transform would only cost time.
    static double series_horizon(const Setup& setup, double tolerance) {
        // The vol of vol times sqrt(T) at which Heston's series of order 8 errs by about ten times this
        // tolerance.
        constexpr double widest_move = 0.33, at_tolerance = 1e-6;
        double boundary[6];
        setup.spec().recipe(MethodId::small_time).formula("boundary")(setup.inputs(0.0).data(), +boundary);
        const double root =
            widest_move * std::sqrt(std::sqrt(std::sqrt(tolerance / at_tolerance))) / boundary[4];
        return root > 0.0 ? root * root : math::infinity;
    }

    /// The forward or the discount factor, from the first rung that has it within `allowed`.
    template <Estimate (Engine::*quantity)(double) const>
    Estimate best(double expiry, double allowed) const {
        const double unused = setup().market().spot;
        Estimate result;
        std::uint8_t rung;
        climb({{expiry, payoffs::call}, {&unused, 1}}, allowed, {&result.value, &result.error}, &rung,
              [](const Engine& method, const Run& part, VolKind, double* value, double* off, double*) {
                  const Estimate found = (method.*quantity)(part.expiry);
                  *value = found.value;
                  *off = found.error;
              });
        return result;
    }

    double greek_tolerance() const { return greek_tolerance_ratio * traits().tolerance; }

    /// Null if the method refuses the model. Most upper rungs are never needed, so each is built on first
    /// use.
    const Engine* engine(std::size_t index) const {
        const Rung& rung = rungs_[rungs_[index].owner];
        rung.build([&] {
            try {
                rung.engine = rung.factory(setup(), rung.settings);
                lend_to(rungs_[index].owner);
            } catch (const Refusal&) {
            }
        });
        return rung.engine.get();
    }

    /// Does nothing for a rung that is not yet built, and for a series, which has nothing to borrow.
    void lend_to(std::size_t r) const {
        const Rung& rung = rungs_[r];
        if (rung.engine != nullptr && rung.settings.order == 0 && lender_ != nullptr &&
            lender_->count_ == count_ && rung.factory == lender_->rungs_[r].factory &&
            lender_->engine(r) != nullptr)
            rung.engine->borrow_from(*lender_->engine(r));
    }

    bool for_vols_only(std::size_t r) const {
        return rungs_[r].role == Role::tails || rungs_[r].role == Role::rough_grid;
    }
    bool serves(std::size_t r, const Claim& claim) const {
        return claim.expiry <= rungs_[r].longest && engine(r) != nullptr && engine(r)->takes(claim);
    }

    std::size_t first_rung(const Claim& claim) const {
        std::size_t r = 0;
        while (r < count_ && (for_vols_only(r) || !serves(r, claim))) ++r;
        return r;
    }

    /// Passes the options that miss `allowed` up to the next rung. Each keeps its best result.
    void climb(const Run& run, double allowed, const Outputs& out, std::uint8_t* rung, Measure measure,
               Measure measure_tails = nullptr) const {
        const std::size_t first = first_rung(run);
        measure(*engine(first), run, out.kind, out.value, out.error, out.price_error);
        std::fill_n(rung, run.size(), static_cast<std::uint8_t>(first));
        bool exhausted = false;  // Finer grids would spend their budgets in vain.
        for (std::size_t r = first + 1; r < count_ && !all_within(out.value, out.error, run.size(), allowed);
             ++r) {
            const Role role = rungs_[r].role;
            if ((for_vols_only(r) && out.price_error == nullptr) || (exhausted && role == Role::finer_grid))
                continue;
            double strikes[max_run], values[max_run], errors[max_run], price_errors[max_run];
            std::uint16_t open[max_run];
            std::size_t n = 0;
            for (std::size_t i = 0; i < run.size(); ++i) {
                open[n] = static_cast<std::uint16_t>(i);
                strikes[n] = run.strikes[i];
                n += !(out.error[i] + (out.value[i] - out.value[i]) <= allowed) &&
                     (role < Role::finer_transform || worth_a_solve(role, run.payoff, allowed, out, i));
            }
            if (n == 0 || !serves(r, run)) continue;
            if (role == Role::finer_grid && (exhausted = !met_its_tolerance(*engine(r - 1), run))) continue;
            (role == Role::tails ? measure_tails : measure)(*engine(r), run.at({strikes, n}), out.kind,
                                                            values, errors, price_errors);
            for (std::size_t j = 0; j < n; ++j) {
                const std::size_t i = open[j];
                if (out.price_error != nullptr && role != Role::tails)
                    out.price_error[i] = std::fmin(out.price_error[i], price_errors[j]);
                if (std::isfinite(out.value[i]) && (out.error[i] < errors[j] || !std::isfinite(values[j])))
                    continue;
                out.value[i] = values[j];
                out.error[i] = errors[j];
                rung[i] = static_cast<std::uint8_t>(r);
            }
        }
    }

    /// Moves the Greeks in `part` to the options `open` of `out`, where they are the first found or the best
    /// so far.
    void keep_better(const GreekOutputs& part, std::span<const std::uint16_t> open, auto is_first,
                     const GreekOutputs& out) const {
        const std::size_t planes = market_greeks + setup().parameters().size();
        for (std::size_t p = greek::delta; out.worst != nullptr && p < planes; ++p) {
            const double* const values = part.plane(p);
            if (all_within(values, values, open.size(), math::infinity)) continue;
            for (std::size_t j = 0; j < open.size(); ++j) {
                if (!std::isfinite(values[j])) part.worst[j] = {math::not_a_number, p};
            }
        }
        std::uint16_t kept[max_run];
        std::size_t count = 0;
        for (std::size_t j = 0; j < open.size(); ++j) {
            const std::size_t i = open[j];
            if (!is_first(i) && !(part.worst[j].share < out.worst[i].share) &&
                !std::isnan(out.worst[i].share))
                continue;
            if (out.worst != nullptr) out.worst[i] = part.worst[j];
            kept[count++] = static_cast<std::uint16_t>(j);
        }
        for (std::size_t p = greek::delta; p < planes; ++p) {
            const double* const from = part.plane(p);
            double* const into = out.plane(p);
            if (into == nullptr) continue;
            if (count > 0 && open[kept[count - 1]] == count - 1) {
                std::copy_n(from, count, into);
            } else {
                for (std::size_t n = 0; n < count; ++n) into[open[kept[n]]] = from[kept[n]];
            }
        }
    }

    /// Whether a rung could bring Greeks that are off by this share within the tolerance.
    bool may_mend(std::size_t r, double share) const {
        const double allowed = greek_tolerance();
        if (share <= allowed || for_vols_only(r) || rungs_[r].settings.paths > 0) return false;
        return rungs_[r].role != Role::finer_grid || setup().spec().factors == 1 ||
               share < plane_reach * allowed;
    }

    GreekJudge judge_for(double expiry) const {
        double mean = forward(expiry).value, price = math::not_a_number, error;
        if (std::isfinite(mean) && (mean > 0.0 || setup().lowest() < 0.0))
            evaluate({{expiry, payoffs::call}, {&mean, 1}}, &price, &error);
        return {setup(), mean, price / discount(expiry).value};
    }

    bool worth_a_solve(Role role, Payoff payoff, double allowed, const Outputs& out, std::size_t i) const {
        if (role == Role::finer_transform)
            return out.price_error != nullptr && out.price_error[i] <= allowed_error(payoff);
        if (role == Role::finer_grid && setup().spec().factors > 1 && !(out.error[i] < plane_reach * allowed))
            return false;
        const double unit = allowed_error(payoff) / traits().tolerance;
        if (role == Role::last_resort)
            return !((out.price_error != nullptr
                          ? out.price_error[i]
                          : out.error[i] + (out.value[i] - out.value[i])) < simulation_error * unit);
        if (out.price_error != nullptr) return !(out.price_error[i] < grid_floor * unit);
        return !(out.error[i] < grid_floor * std::max(unit, std::abs(out.value[i]))) ||
               !std::isfinite(out.value[i]);
    }

    /// A grid that has spent its budget would only spend it again for a tighter tolerance.
    static bool met_its_tolerance(const Engine& grid, const Run& run) {
        const double strike = grid.forward(run.expiry).value;
        double price, error = math::infinity;
        if (std::isfinite(strike)) grid.evaluate(run.at({&strike, 1}), &price, &error);
        return error <= grid.allowed_error(run.payoff);
    }

    /// The true price is inside the no-arbitrage bounds, so moving a price onto them can only bring it
    /// nearer, up to the error of the forward that sets them.
    void prices(const Run& run, double* price, double* error, std::uint8_t* rung) const {
        climb(run, allowed_error(run.payoff), {price, error}, rung,
              [](const Engine& method, const Run& part, VolKind, double* value, double* off, double*) {
                  method.evaluate(part, value, off);
              });
        const Estimate mean = run.payoff.pays_underlying() ? forward(run.expiry) : Estimate{};
        const double discount = this->discount(run.expiry).value, allowed = allowed_error(run.payoff);
        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const std::size_t left = run.size() - i;
            const auto bounds = price_bounds(setup(), run, math::load_partial(&run.strikes[i], left, 1.0),
                                             math::broadcast(mean.value), math::broadcast(discount));
            const Lane value = math::load_partial(price + i, left, 0.0);
            const Lane raised = math::select(value < bounds.lower, bounds.lower, value);
            const Lane inside = math::select(raised > bounds.upper, bounds.upper, raised);
            const Lane off = math::load_partial(error + i, left, 0.0);
            // A result outside its bounds, with an error as wide as they are, has diverged. A bound is no
            // answer then.
            const Lane gap = bounds.upper - bounds.lower;
            const Mask diverged = math::abs(inside - value) > allowed && !(off < gap) && gap > allowed;
            math::store_partial(price + i, math::select(diverged, math::not_a_number, inside), left);
            if (mean.error == 0.0) continue;
            const Lane risked =
                math::min(off + math::abs(inside - value), math::broadcast(discount * mean.error));
            math::store_partial(error + i, math::select(risked > off, risked, off), left);
        }
    }

    std::array<Rung, 12> rungs_;
    std::size_t count_ = 0;
    const Ladder* lender_ = nullptr;
};

}  // namespace charlier::methods::automatic::inline CHARLIER_ISA
