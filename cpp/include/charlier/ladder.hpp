// The engine behind `Auto`: for each option, the cheapest method whose own estimate meets the tolerance.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <memory>
#include <mutex>
#include <numeric>
#include <vector>

#include "charlier/batch.hpp"
#include "charlier/bounds.hpp"
#include "charlier/engine.hpp"
#include "charlier/model_vols.hpp"

namespace charlier {

/// The engines that `Auto` may use, indexed by `MethodId`; null for one that it may not.
using Factories = std::array<EngineFactory, std::size(method_names)>;

inline namespace CHARLIER_ISA {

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
        const auto add = [&](MethodId method, Settings options, bool vols_only = false) {
            if (!has(method)) return;
            Rung& rung = rungs_[count_++];
            rung.factory = factories[static_cast<std::size_t>(method)];
            rung.settings = options;
            rung.vols_only = vols_only;
        };
        const auto add_series = [&](MethodId method) {
            if (has(method)) add(method, {.order = spec.find(method)->order, .exact_forward = true});
        };
        // Black-Scholes is cheaper than its own series, and a transform about as cheap as the adjoint series.
        if (!(spec.scale_free && has(MethodId::exact))) add_series(MethodId::small_time);
        if (!has(MethodId::fourier) && setup.lowest() >= 0.0) add_series(MethodId::adjoint);
        add(MethodId::exact, {});
        add(MethodId::fourier, {.tolerance = tolerance});
        add(MethodId::fourier, {.tolerance = std::min(tolerance, finest_transform)}, true);
        add(MethodId::finite_difference, {.tolerance = tolerance});
        if (!has(MethodId::fourier) && !has(MethodId::finite_difference)) {
            add(MethodId::monte_carlo, {.paths = fallback_paths, .standard_errors = fallback_confidence});
        }
        if (count_ == 0) throw InputError("no method applies to " + std::string(spec.name));
        engine(0);
    }

    void evaluate(const Run& run, double* price, double* error) const override {
        std::uint8_t rung[max_run];
        prices(run, price, error, rung);
    }

    void evaluate_labelled(const Run& run, double* price, double* error, MethodId* method) const override {
        std::uint8_t rung[max_run];
        prices(run, price, error, rung);
        for (std::size_t i = 0; i < run.size(); ++i) method[i] = engine(rung[i]).traits().method;
    }

    bool implied_vols(const Run& run, double* vol, double* error) const override {
        std::uint8_t rung[max_run];
        climb(run, vol_tolerance_ratio * traits().tolerance, true, vol, error, rung,
              [](const Engine& method, const Run& part, double* value, double* off) {
                  vols_from_prices(method, part, value, off, nullptr);
              });
        return true;
    }

    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        const double unused = setup().market().spot;
        Estimate result;
        std::uint8_t rung;
        climb({expiry, Kind::call, {&unused, 1}}, allowed_error(Kind::call), false, &result.value,
              &result.error, &rung, [](const Engine& method, const Run& part, double* value, double* off) {
                  const Estimate mean = method.forward(part.expiry);
                  *value = mean.value;
                  *off = mean.error;
              });
        return result;
    }

    /// Each option's Greeks come from the method that gave its price.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        double price[max_run], error[max_run], strikes[max_run];
        std::uint8_t rung[max_run];
        prices(run, price, error, rung);
        std::vector<double*> wanted = {out.delta, out.gamma, out.theta, out.rho};
        for (std::size_t p = 0; out.parameters != nullptr && p < setup().parameters().size(); ++p) {
            wanted.push_back(out.parameters + p * out.stride);
        }
        std::vector<double> part((wanted.size() + 1) * run.size());
        for (std::size_t r = 0; r < count_; ++r) {
            std::size_t n = 0;
            for (std::size_t i = 0; i < run.size(); ++i) {
                if (rung[i] == r) strikes[n++] = run.strikes[i];
            }
            if (n == 0) continue;
            const auto plane = [&](std::size_t p) {
                return p < wanted.size() && wanted[p] != nullptr ? &part[(p + 1) * n] : nullptr;
            };
            engine(r).greeks({run.expiry, run.kind, {strikes, n}},
                             {part.data(), plane(0), plane(1), plane(2), plane(3), plane(4), n});
            for (std::size_t p = 0; p < wanted.size(); ++p) {
                for (std::size_t i = 0, j = 0; wanted[p] != nullptr && j < n; ++i) {
                    if (rung[i] == r) wanted[p][i] = plane(p)[j++];
                }
            }
        }
        if (out.price != nullptr) std::copy_n(price, run.size(), out.price);
    }

  private:
    // The vol of a far strike needs its price to nearly all the digits that a transform has.
    static constexpr double finest_transform = 1e-13;
    static constexpr std::uint64_t fallback_paths = 1 << 18;
    // Every other rung's error is meant as a bound, which this many standard errors are 9,999 times in
    // 10,000.
    static constexpr double fallback_confidence = 4.0;

    struct Rung {
        EngineFactory factory = nullptr;
        Settings settings;
        bool vols_only = false;
        mutable std::once_flag built;
        mutable std::unique_ptr<Engine> engine;
    };

    using Measure = void (*)(const Engine&, const Run&, double* value, double* error);

    /// Most pricers never need their upper rungs, so each is built on first use.
    const Engine& engine(std::size_t index) const {
        const Rung& rung = rungs_[index];
        std::call_once(rung.built, [&] { rung.engine = rung.factory(setup(), rung.settings); });
        return *rung.engine;
    }

    /// Passes the options that miss `allowed` up to the next rung. One that no rung satisfies keeps its best
    /// result.
    void climb(const Run& run, double allowed, bool for_vols, double* value, double* error,
               std::uint8_t* rung, Measure measure) const {
        measure(engine(0), run, value, error);
        std::fill_n(rung, run.size(), 0);
        for (std::size_t r = 1; r < count_ && !all_within(value, error, run.size(), allowed); ++r) {
            if (rungs_[r].vols_only && !for_vols) continue;
            double strikes[max_run], values[max_run], errors[max_run];
            std::uint16_t open[max_run];
            std::size_t n = 0;
            for (std::size_t i = 0; i < run.size(); ++i) {
                open[n] = static_cast<std::uint16_t>(i);
                strikes[n] = run.strikes[i];
                n += !(error[i] + (value[i] - value[i]) <= allowed);
            }
            measure(engine(r), {run.expiry, run.kind, {strikes, n}}, values, errors);
            for (std::size_t j = 0; j < n; ++j) {
                const std::size_t i = open[j];
                if (std::isfinite(value[i]) && (error[i] < errors[j] || !std::isfinite(values[j]))) continue;
                value[i] = values[j];
                error[i] = errors[j];
                rung[i] = static_cast<std::uint8_t>(r);
            }
        }
    }

    /// The true price is inside the no-arbitrage bounds, so moving a price onto them can only bring it
    /// nearer.
    void prices(const Run& run, double* price, double* error, std::uint8_t* rung) const {
        climb(run, allowed_error(run.kind), false, price, error, rung,
              [](const Engine& method, const Run& part, double* value, double* off) {
                  method.evaluate(part, value, off);
              });
        const Lane mean = math::broadcast(
            is_digital(run.kind) || run.kind == Kind::density ? 0.0 : forward(run.expiry).value);
        const Lane discount = math::broadcast(setup().market().discount(run.expiry));
        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const std::size_t left = run.size() - i;
            const auto bounds = price_bounds(setup(), run.kind,
                                             math::load_partial(&run.strikes[i], left, 1.0), mean, discount);
            const Lane value = math::load_partial(price + i, left, 0.0);
            const Lane raised = math::select(value < bounds.lower, bounds.lower, value);
            math::store_partial(price + i, math::select(raised > bounds.upper, bounds.upper, raised), left);
        }
    }

    std::array<Rung, 7> rungs_;
    std::size_t count_ = 0;
};

}  // namespace CHARLIER_ISA
}  // namespace charlier
