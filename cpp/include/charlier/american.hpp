// Black-Scholes with American or Bermudan exercise, or cash dividends: prices, Greeks, implied vols and the
// boundary.
//
// They are the functions of volatility.hpp on a spot, with `Terms` after the contracts. A batch counts the
// results that miss their tolerance in `Faults::inaccurate`. Invalid terms throw `InputError`.
#pragma once

#include <array>
#include <bit>
#include <span>

#include "charlier/black/american/batch.hpp"
#include "charlier/volatility.hpp"

namespace charlier {
using black::american::Terms, contract::ExerciseRegion, model::CashDividend;
}

namespace charlier::inline CHARLIER_ISA {

inline Faults black_price(const OneOrMany<double>& vol, const SpotContracts& contracts, const Terms& terms,
                          std::span<double> prices) {
    return black::american::run(black::american::Task::price, vol, contracts, 0.0, terms, prices, 0);
}

/// A price that is the exercise value has no vol, since a whole range of vols gives it.
inline Faults implied_vol(const OneOrMany<double>& price, const SpotContracts& contracts, const Terms& terms,
                          std::span<double> vols) {
    return black::american::run(black::american::Task::vol, price, contracts, 0.0, terms, vols, 0);
}

/// `planes` holds every option's price, then every delta, and so on in the order of `BlackGreeks`.
inline Faults black_greeks(const OneOrMany<double>& vol, const SpotContracts& contracts, const Terms& terms,
                           std::span<double> planes) {
    const std::size_t size = black::options_in(planes);
    return black::american::run(black::american::Task::greeks, vol, contracts, 0.0, terms, planes.first(size),
                                size);
}

/// One price, and its estimated error.
inline black::american::Priced black_estimate(double vol, const SpotContract& contract, const Terms& terms) {
    std::array<double, 2> both;
    black::american::run(black::american::Task::estimate, vol, black::many(contract), 0.0, terms,
                         {both.data(), 1}, 1);
    return {both[0], both[1]};
}

/// These three give NaN for a result that misses its tolerance.
inline double black_price(double vol, const SpotContract& contract, const Terms& terms) {
    double price;
    return black_price(vol, black::many(contract), terms, {&price, 1}).clean() ? price : math::not_a_number;
}

inline double implied_vol(double price, const SpotContract& contract, const Terms& terms) {
    double vol;
    return implied_vol(price, black::many(contract), terms, {&vol, 1}).clean() ? vol : math::not_a_number;
}

inline BlackGreeks black_greeks(double vol, const SpotContract& contract, const Terms& terms) {
    std::array<double, black_greek_count> values;
    if (!black_greeks(vol, black::many(contract), terms, values).clean()) values.fill(math::not_a_number);
    return std::bit_cast<BlackGreeks>(values);
}

/// The spots at which the option is exercised at `time`, which is from 0 to its expiry. The contract's spot
/// is not read.
inline ExerciseRegion exercise_region(double vol, SpotContract contract, const Terms& terms,
                                      double time = 0.0) {
    std::array<double, 2> ends;
    contract.spot = 1.0;
    black::american::run(black::american::Task::region, vol, black::many(contract), time, terms,
                         {ends.data(), 1}, 1);
    return {ends[0], ends[1]};
}

}  // namespace charlier::inline CHARLIER_ISA
