// What every pricing method provides. batch/ turns any arrays of options into calls on it.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <utility>

#include "charlier/contract/claim.hpp"
#include "charlier/methods/interrupt.hpp"
#include "charlier/methods/settings.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/scratch.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods {

/// No run is longer, so an engine can keep a run's scratch on the stack.
inline constexpr std::size_t max_run = 1024;

/// Options that differ only in their strike. The expiry is positive and finite. The strikes are finite, in
/// any order, and positive unless the underlying can be negative; they may be tiny, huge, or outside the
/// underlying's range.
struct Run : Claim {
    std::span<const double> strikes;

    std::size_t size() const { return strikes.size(); }

    /// The same claim at other strikes.
    Run at(std::span<const double> others) const { return {*this, others}; }
};

struct Estimate {
    double value, error;
};

/// What sets the no-arbitrage bounds at one expiry.
struct Anchors {
    double forward, discount;
};

/// The means of 1 and of the underlying, over the paths that survive and with their weights. The market's
/// discount factor is not in them.
struct Totals {
    Estimate mass, underlying;
};

/// The planes of a table of Greeks. The parameters' follow these.
namespace greek {
enum : std::size_t { price, delta, gamma, theta, rho, dividend_rho, first_parameter };
}

inline constexpr std::size_t market_greeks = greek::first_parameter,
                             max_greeks = market_greeks + max_parameters;

/// The index among a formula's inputs of the one that a Greek moves. Theta has none.
constexpr std::size_t input_of(std::size_t plane, std::size_t parameters) {
    return plane >= market_greeks ? plane - market_greeks
                                  : parameters + (plane <= greek::gamma ? 0 : plane - greek::theta);
}

/// The Greek of an option that is least accurate, and its error as a share of its largest size over the
/// strikes.
struct WorstGreek {
    double share;
    std::size_t plane;
};

/// One value an option in each array; a null pointer is not wanted. Parameter i starts at `parameters + i *
/// stride`. Theta is minus the derivative in the expiry, and the two rhos move a whole curve.
struct GreekOutputs {
    double *price = nullptr, *delta = nullptr, *gamma = nullptr, *theta = nullptr, *rho = nullptr,
           *dividend_rho = nullptr, *parameters = nullptr;
    std::size_t stride = 0;
    /// For an engine that `estimates_greeks`: it raises `errors[plane]` to that Greek's largest error over
    /// the first `probes` strikes.
    double* errors = nullptr;
    std::size_t probes = 0;
    /// Asks `Auto` to hold the Greeks to its tolerance, and to say how near each option came.
    WorstGreek* worst = nullptr;
    /// With `worst`: the errors of the prices.
    double* price_error = nullptr;

    /// Every Greek, in planes of `size` values.
    static GreekOutputs all(double* values, std::size_t size) {
        const auto at = [=](std::size_t plane) { return values + plane * size; };
        return {at(greek::price), at(greek::delta),        at(greek::gamma),           at(greek::theta),
                at(greek::rho),   at(greek::dividend_rho), at(greek::first_parameter), size};
    }

    double* plane(std::size_t index) const {
        if (index < market_greeks) return std::array{price, delta, gamma, theta, rho, dividend_rho}[index];
        return parameters == nullptr ? nullptr : parameters + (index - market_greeks) * stride;
    }

    void raise_error(std::size_t index, double error) const {
        if (!(error <= errors[index]))
            errors[index] = std::isnan(error) ? std::numeric_limits<double>::infinity() : error;
    }
};

/// Holds the Greeks of a usual run without allocating.
using GreekScratch = Scratch<double, 1024>;

/// European options of one payoff, each with its own expiry, and what to fill in for each.
struct MixedRun {
    Payoff payoff;
    std::span<const double> strikes, expiries;
    double *price, *error, *forward, *discount;
};

/// Black's vols, or Bachelier's in units of price.
enum class VolKind : std::uint8_t { black, normal };

/// What a factory throws if its method does not apply to the model at these parameters. `Auto` moves on.
struct Refusal : InputError {
    using InputError::InputError;
};

/// A named series is reported as inaccurate when its own estimate is above this share of the spot.
inline constexpr double series_tolerance = 1e-3;
/// Its price is taken to sit on a bound that it passes by no more than this share.
inline constexpr double bound_allowance = 1e-10;

/// The largest error that meets a tolerance, where the spot has the size `scale`. A digital pays 1 whatever
/// the spot, and a density falls as the spot grows, so neither takes a plain share of it.
template <class V>
CHARLIER_INLINE V allowed_error(Payoff payoff, double tolerance, V scale) {
    // A digital is held to a call's error on a spot of at most 100. A density is two derivatives from a
    // call, each of which may cost a factor of 30: a standard deviation of 3% of the spot.
    constexpr double max_digital_scale = 100.0, density_ratio = 1e3;
    if (payoff.is_density()) return tolerance * density_ratio / scale;
    return tolerance *
           (payoff.is_digital() ? (scale < max_digital_scale ? scale : V{} + max_digital_scale) : scale);
}

/// A method applied to a model and a market. Calls are safe from several threads, end in bounded time, and
/// give a result that depends on the option alone. An error is absolute, and infinite or NaN where nothing is
/// known.
///
/// Each derived engine, and its factory, is a template on an unused `Lazy`. A compiler optimises the virtual
/// functions of every plain class that it sees, so without that a program would pay for all the methods.
class Engine : public InWorkspace {
  public:
    struct Traits {
        MethodId method;
        double tolerance = series_tolerance;  ///< an error above this share of the spot is reported
        int terms = 0;                        ///< how many terms a series has
        bool costly_expiries = false;         ///< a batch should be sorted so that each expiry comes once
        bool mixes_expiries = false;          ///< `evaluate_mixed` is implemented
        bool estimates_greeks = false;  ///< its Greeks are not exact, and it fills `GreekOutputs::errors`
        Features features = 0;          ///< what it prices beyond a payoff at the expiry
    };

    Engine(Setup setup, Traits traits) : setup_(std::move(setup)), traits_(traits) {}
    Engine(const Engine&) = delete;
    Engine& operator=(const Engine&) = delete;
    virtual ~Engine() = default;

    const Setup& setup() const { return setup_; }
    const Traits& traits() const { return traits_; }

    /// An engine is given only claims that it takes.
    virtual bool takes(const Claim& claim) const { return (claim.features() & ~traits_.features) == 0; }

    /// Discounted prices and their errors.
    virtual void evaluate(const Run& run, double* price, double* error) const = 0;

    virtual void greeks(const Run& run, const GreekOutputs& out) const = 0;

    /// The mean of the underlying. An engine for models that are not traded overrides this.
    virtual Estimate forward(double expiry) const { return {setup_.traded_forward(expiry), 0.0}; }

    /// The price of 1 at the expiry. An engine for models with a discount rate of their own overrides this.
    virtual Estimate discount(double expiry) const { return {setup_.market().discount(expiry), 0.0}; }

    /// For methods/killing/, from an engine that knows them better than two prices on either side show.
    virtual std::optional<Totals> totals(double /*expiry*/) const { return std::nullopt; }

    /// Term k of a series starts at `out + k * stride`.
    virtual void terms(const Run&, double* /*out*/, std::size_t /*stride*/) const {}

    /// Vols and their errors. False unless the method has a better way than inverting its prices. If
    /// they still come from prices, it writes those prices' errors too.
    virtual bool implied_vols(const Run&, VolKind, double* /*vol*/, double* /*error*/,
                              double* /*price_error*/) const {
        return false;
    }

    /// As `evaluate`, with the same results to the bit, and the method that gave each price.
    virtual void evaluate_labelled(const Run& run, double* price, double* error, MethodId* method) const {
        evaluate(run, price, error);
        std::fill_n(method, run.size(), traits_.method);
    }

    /// As `evaluate`, with the forward and the discount factor, which an engine may have at hand.
    virtual Anchors evaluate_anchored(const Run& run, double* price, double* error) const {
        evaluate(run, price, error);
        return {forward(run.expiry).value, discount(run.expiry).value};
    }

    /// As `evaluate`, with the same results to the bit, across vector lanes that each have their own expiry.
    virtual void evaluate_mixed(const MixedRun&) const {}

    /// Called before any other use, with an engine of the same method and model at other inputs, which
    /// outlives this one. Whatever that has solved and still holds at these inputs need not be solved again.
    virtual void borrow_from(const Engine& /*other*/) {}

    /// How many times its tolerance it allows a claim with early exercise or cash dividends.
    virtual double leeway(const Claim&) const { return 1.0; }

    /// The largest error that meets the tolerance.
    double allowed_error(Payoff payoff) const {
        return methods::allowed_error(payoff, traits_.tolerance, setup_.scale());
    }

    /// What caveats.hpp has found out so far: by caveat, the marks in time up to which it does not matter,
    /// and from which it does.
    mutable std::atomic<double> harmless_until[3] = {},
                                harmful_from[2] = {std::numeric_limits<double>::infinity(),
                                                   std::numeric_limits<double>::infinity()};

  private:
    Setup setup_;
    Traits traits_;
};

using EngineFactory = std::unique_ptr<Engine> (*)(const Setup&, const Settings&);

/// The factory of an engine that needs nothing but its constructor.
template <class Derived>
std::unique_ptr<Engine> construct(const Setup& setup, const Settings& settings) {
    return std::make_unique<Derived>(setup, settings);
}

}  // namespace charlier::methods
