// The arguments and the outcome of a batch. They hold no vector code, so every instruction set shares them.
#pragma once

#include <cstddef>
#include <cstdint>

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

    Claim claim(std::size_t i) const { return {expiry[i], payoff_of(kind[i]), exercise}; }

    /// Whether two options have the same claim, apart from its expiry.
    bool alike(std::size_t i, std::size_t j) const { return kind[i] == kind[j]; }
    bool one_claim() const { return expiry.stride == 0 && kind.stride == 0; }
};

/// `terms` has a plane for each order. `greeks` has price, delta, gamma, theta and rho, then one a parameter.
/// `gradient` has the price, then one a parameter, and is not checked for accuracy.
enum class Quantity : std::uint8_t { price, implied_vol, terms, greeks, gradient };

inline constexpr std::size_t market_greeks = 5;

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
};

/// The options that share one fault, and the first of them.
struct Finding {
    std::size_t count = 0;
    double strike = 0.0, expiry = 0.0, value = 0.0;

    void add(double at_strike, double at_expiry, double with_value) {
        if (count++ == 0) *this = {1, at_strike, at_expiry, with_value};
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

    bool clean() const { return invalid.count + inaccurate.count + out_of_bounds.count + no_vol.count == 0; }
    void merge(const Report& later) {
        invalid.merge(later.invalid);
        inaccurate.merge(later.inaccurate);
        out_of_bounds.merge(later.out_of_bounds);
        no_vol.merge(later.no_vol);
    }
};

/// Asked between runs whether to abandon the batch.
struct Interrupt {
    bool (*requested)(void* context) = nullptr;
    void* context = nullptr;

    bool operator()() const { return requested != nullptr && requested(context); }
};

}  // namespace charlier::batch
