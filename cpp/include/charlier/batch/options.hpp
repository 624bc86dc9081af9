// The arguments and the outcome of a batch. They hold no vector code, so every instruction set shares them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "charlier/contract/kind.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/numerics/column.hpp"

namespace charlier::batch {

/// A batch, column by column. Only this knows which columns make up a claim.
struct Options {
    std::size_t size = 0;
    Column<const double> strike = {}, expiry = {};
    Column<const Kind> kind = {};
    Exercise exercise = Exercise::european;
    const std::vector<double>* exercise_times = nullptr;

    Claim claim(std::size_t i) const {
        return {expiry[i], payoff_of(kind[i]), exercise,
                exercise == Exercise::bermudan ? exercise_times : nullptr};
    }

    /// Whether two options have the same claim, apart from its expiry.
    bool alike(std::size_t i, std::size_t j) const { return kind[i] == kind[j]; }
    bool one_claim() const { return expiry.stride == 0 && kind.stride == 0; }
};

/// Inputs that replace an engine's own: the parameters, the spot, the rate and the dividend. Null keeps its
/// own.
using OwnInputs = std::array<Column<const double>, max_parameters + 3>;

/// An input that no Pricer would take, and the place of its option among the results.
struct InvalidInput : InputError {
    InvalidInput(const std::string& cause, std::size_t place)
        : InputError(cause + " at position " + std::to_string(place)),
          cause_length(cause.size()),
          position(place) {}

    std::size_t cause_length, position;
};

/// `terms` has a plane for each order. `greeks` has those of `Greek`, then one a parameter.
/// `gradient` has the price, then one a parameter, and is not checked for accuracy.
/// `caveats` prices nothing, and only reports those of the model.
enum class Quantity : std::uint8_t {
    price,
    implied_vol,
    terms,
    greeks,
    gradient,
    caveats,
    implied_normal_vol
};

constexpr bool is_vol(Quantity quantity) {
    return quantity == Quantity::implied_vol || quantity == Quantity::implied_normal_vol;
}

inline std::size_t plane_count(const Engine& engine, Quantity quantity) {
    const std::size_t parameters = engine.setup().parameters().size();
    if (quantity == Quantity::terms) return static_cast<std::size_t>(engine.traits().terms);
    if (quantity == Quantity::greeks) return market_greeks + parameters;
    return quantity == Quantity::gradient ? 1 + parameters : 1;
}

/// Option i of plane p is `value[p * plane + i * stride]`. `error` and `method` are for prices, and may be
/// null.
struct Results {
    double* value;
    double* error = nullptr;
    MethodId* method = nullptr;
    std::ptrdiff_t stride = 1;
    std::size_t plane = 0;

    /// Those of the options that lie `step` apart from `first` on.
    Results from(std::ptrdiff_t first, std::ptrdiff_t step) const {
        return {value + first, error != nullptr ? error + first : nullptr,
                method != nullptr ? method + first : nullptr, step, plane};
    }

    /// For an option that no method prices: `first` in the first plane, and `rest` in the others and as the
    /// error.
    void fill(const Engine& engine, Quantity quantity, std::ptrdiff_t place, double first,
              double rest) const {
        for (std::size_t p = 0; p < plane_count(engine, quantity); ++p)
            (value + p * plane)[place] = p == 0 ? first : rest;
        if (error != nullptr) error[place] = rest;
        const MethodId own = engine.traits().method;
        if (method != nullptr) method[place] = own == MethodId::automatic ? MethodId::exact : own;
    }
};

/// The options that share one fault, and the first of them.
struct Finding {
    std::size_t count = 0;
    double strike = 0.0, expiry = 0.0, value = 0.0;
    std::size_t which = 0;  ///< the plane of a Greek, or the index of a state

    void add(double at_strike, double at_expiry, double with_value, std::size_t of = 0) {
        if (count++ == 0) *this = {1, at_strike, at_expiry, with_value, of};
    }
    void merge(const Finding& later) {
        if (count == 0)
            *this = later;
        else
            count += later.count;
    }
};

struct Report {
    Finding invalid;        ///< a negative or infinite strike or expiry; the result is NaN
    Finding inaccurate;     ///< the estimated error, which is `value`, misses the method's tolerance
    Finding out_of_bounds;  ///< the price, which is `value`, allows arbitrage
    Finding no_vol;         ///< the price has no implied vol
    Finding no_value;       ///< among the inaccurate: no method found a price, and the result is NaN
    Finding greeks;  ///< a Greek's error, which is `value` times its largest size, misses `Auto`'s tolerance
    Finding assumed_floor;  ///< a state is absorbed at a zero that its model never declared, with probability
                            ///< `value`
    Finding bubble;  ///< the underlying is a strict local martingale, and `value` of the price is its bubble
    Finding undiscounted_growth;  ///< a state sets the growth as an interest rate would, and `rate` discounts

    /// Every finding, by the name that Python knows it by.
    static constexpr std::pair<const char*, Finding Report::*> findings[] = {
        {"invalid", &Report::invalid},
        {"inaccurate", &Report::inaccurate},
        {"out_of_bounds", &Report::out_of_bounds},
        {"no_vol", &Report::no_vol},
        {"no_value", &Report::no_value},
        {"greeks", &Report::greeks},
        {"assumed_floor", &Report::assumed_floor},
        {"bubble", &Report::bubble},
        {"undiscounted_growth", &Report::undiscounted_growth}};

    bool clean() const {
        std::size_t count = 0;
        CHARLIER_UNROLL
        for (const auto& [name, finding] : findings) count += (this->*finding).count;
        return count == 0;
    }
    void merge(const Report& later) {
        if (later.clean()) return;
        for (const auto& [name, finding] : findings) (this->*finding).merge(later.*finding);
    }
};

}  // namespace charlier::batch
