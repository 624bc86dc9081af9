// The arguments and the outcome of volatility.hpp. They hold no vector code, so every instruction
// set shares them.
#pragma once

#include <cmath>
#include <concepts>
#include <cstddef>
#include <span>

#include "charlier/contract/kind.hpp"

namespace charlier::black {

/// An option on a forward. `discount` is the discount factor to the expiry.
struct Contract {
    double forward, strike, expiry;
    double discount = 1.0;
    Kind kind = Kind::call;
};

/// An option on an asset with a continuous rate and dividend yield.
struct SpotContract {
    double spot, strike, expiry;
    double rate = 0.0, dividend = 0.0;
    Kind kind = Kind::call;

    Contract on_forward() const {
        return {spot * std::exp((rate - dividend) * expiry), strike, expiry, std::exp(-rate * expiry), kind};
    }
};

/// Per unit and per year. Theta and charm are minus the derivatives of the price and of delta in the expiry.
template <class T>
struct BasicGreeks {
    T price = {}, delta = {}, gamma = {}, vega = {}, theta = {}, rho = {}, dividend_rho = {}, vanna = {},
      volga = {}, charm = {};
};
using BlackGreeks = BasicGreeks<double>;
inline constexpr std::size_t black_greek_count = sizeof(BlackGreeks) / sizeof(double);

/// One value for every option of a batch, or a view of one value each.
template <class T>
class OneOrMany {
  public:
    OneOrMany(T value) : value_(value) {}
    OneOrMany(const std::convertible_to<std::span<const T>> auto& values)
        : OneOrMany(std::span<const T>(values).data(), std::span<const T>(values).size(), 1) {}
    /// Values `stride` elements apart.
    OneOrMany(const T* data, std::size_t size, std::ptrdiff_t stride)
        : data_(data), size_(size), stride_(stride) {}

    const T* data() const { return data_ == nullptr ? &value_ : data_; }
    T operator[](std::size_t i) const { return data()[static_cast<std::ptrdiff_t>(i) * stride_]; }
    std::ptrdiff_t stride() const { return stride_; }
    bool fits(std::size_t size) const { return stride_ == 0 || size_ == size; }

  private:
    T value_ = {};
    const T* data_ = nullptr;
    std::size_t size_ = 0;
    std::ptrdiff_t stride_ = 0;
};

struct Contracts {
    OneOrMany<double> forward, strike, expiry;
    OneOrMany<double> discount = 1.0;
    OneOrMany<Kind> kind = Kind::call;
};

struct SpotContracts {
    OneOrMany<double> spot, strike, expiry;
    OneOrMany<double> rate = 0.0, dividend = 0.0;
    OneOrMany<Kind> kind = Kind::call;
};

/// How many options of a batch share a fault, and the index of the first.
struct Tally {
    std::size_t count = 0, first = 0;

    /// Takes in a later part of the batch, which starts at `offset`.
    void merge(const Tally& later, std::size_t offset) {
        if (count == 0 && later.count > 0) first = offset + later.first;
        count += later.count;
    }
};

/// Why results are NaN. An option with a NaN among its arguments is not a fault.
struct Faults {
    Tally invalid;  ///< an argument is out of range
    Tally no_vol;   ///< the price is outside its bounds
    Tally inaccurate =
        {};  ///< with early exercise or cash dividends: a result is kept, but misses its tolerance

    /// Takes in a later part of the batch, which starts at `offset`.
    void merge(const Faults& later, std::size_t offset) {
        invalid.merge(later.invalid, offset), no_vol.merge(later.no_vol, offset),
            inaccurate.merge(later.inaccurate, offset);
    }

    bool clean() const { return invalid.count + no_vol.count + inaccurate.count == 0; }
};

}  // namespace charlier::black
