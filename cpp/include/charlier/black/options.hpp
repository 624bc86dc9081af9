// Whole options in Black's and Bachelier's models, one or a batch: every payoff, discounted, with its
// arguments checked.
#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <span>
#include <string>
#include <type_traits>

#include "charlier/black/contracts.hpp"
#include "charlier/black/inverse.hpp"
#include "charlier/black/price.hpp"
#include "charlier/numerics/error.hpp"

namespace charlier::black::inline CHARLIER_ISA {

enum class Law { lognormal, normal };

// A price this near a positive intrinsic value, as a share of the larger of the discounted forward and
// strike, has no time value: a few roundings of those two account for the difference.
inline constexpr double intrinsic_rounding = 4 * epsilon;

/// One option, or one a lane. `given` is its vol or its price, and `kind` is a Kind's number.
template <math::Real T>
struct Option {
    T given, forward, strike, expiry, discount, kind;

    CHARLIER_INLINE auto is(Kind wanted) const { return kind == static_cast<double>(wanted); }
    CHARLIER_INLINE auto vanilla() const { return kind <= static_cast<double>(Kind::put); }

    /// 1 for the calls and -1 for the puts.
    CHARLIER_INLINE T side() const {
        return math::select(is(Kind::put) || is(Kind::digital_put) || is(Kind::asset_put), -1.0, 1.0);
    }

    CHARLIER_INLINE auto complete() const {
        return given == given && forward == forward && strike == strike && expiry == expiry &&
               discount == discount;
    }

    /// A quick test that spares the others: a vanilla whose numbers are all positive and finite.
    CHARLIER_INLINE auto ordinary() const {
        const T least = math::min(math::min(math::min(given, forward), math::min(strike, expiry)), discount);
        return least > 0.0 && ((given + forward) + (strike + expiry)) + discount < math::infinity &&
               vanilla();
    }

    /// Whether the contract has a number out of range. NaN is not.
    CHARLIER_INLINE auto invalid(Law law) const {
        const auto infinite = math::abs(forward) == math::infinity || math::abs(strike) == math::infinity ||
                              expiry == math::infinity || discount == math::infinity;
        const auto anywhere = infinite || expiry < 0.0 || discount <= 0.0;
        return law == Law::normal ? anywhere : anywhere || forward <= 0.0 || strike < 0.0;
    }

    CHARLIER_INLINE auto cannot_price(Law law) const {
        return invalid(law) || given < 0.0 || given == math::infinity || is(Kind::density);
    }
    CHARLIER_INLINE auto cannot_invert(Law law) const { return invalid(law) || !vanilla(); }
};

/// The undiscounted digital and asset payoffs. With no vol left they pay strictly in the money.
template <Law law, math::Real T>
inline T binary_price(const Option<T>& option, T s) {
    const T f = option.forward, k = option.strike, side = option.side();
    const auto asset = option.is(Kind::asset_call) || option.is(Kind::asset_put);
    T d, correction{};
    if constexpr (law == Law::lognormal) {
        const T capped = math::min(s, max_total_vol);
        d = math::fma(capped, math::select(asset, 0.5, -0.5),
                      math::copysign(standardise(moneyness(f, k).log, capped), f - k));
    } else {
        d = math::copysign(standardise(math::abs(f - k), s), f - k);
        correction = side * s * math::normal_pdf(d);
    }
    const T probability =
        math::select(s > 0.0, math::normal_cdf(side * d), math::select(side * (f - k) > 0.0, 1.0, 0.0));
    return math::select(asset, math::fma(f, probability, correction), probability);
}

/// From the total vol `s`, the undiscounted price of the out-of-the-money vanilla, and the option's `side()`.
template <Law law, math::Real T>
CHARLIER_INLINE T price(const Option<T>& option, T s, T time_value, T side) {
    T value = time_value + math::max(side * (option.forward - option.strike), 0.0);
    if (math::all(option.ordinary())) [[likely]] {
        return option.discount * value;
    }
    if (!math::all(option.vanilla()))
        value = math::select(option.vanilla(), value, binary_price<law>(option, s));
    return math::select(option.complete() && !option.cannot_price(law), option.discount * value,
                        math::not_a_number);
}

template <Law law, math::Real T>
CHARLIER_INLINE T price(const Option<T>& option) {
    const T f = option.forward, k = option.strike, s = option.given * math::sqrt(option.expiry);
    return price<law>(option, s,
                      law == Law::lognormal ? black_otm_price(f, k, s) : bachelier_otm_price(f, k, s),
                      option.side());
}

template <Law law, math::Real T>
using SearchFor = std::conditional_t<law == Law::lognormal, Search<LognormalRoot, T>, Search<NormalRoot, T>>;

/// Reduces a call or a put to the out-of-the-money option, and adds that to the search.
template <Law law, math::Real T>
CHARLIER_INLINE void pose(const Option<T>& option, SearchFor<law, T>& search) {
    const T f = option.forward, k = option.strike, discount = option.discount;
    const T intrinsic = math::max(math::select(option.is(Kind::call), f - k, k - f), 0.0);
    const T time_value = math::fma(-discount, intrinsic, option.given);
    const T rounding = math::select(
        intrinsic > 0.0, intrinsic_rounding * discount * math::max(math::abs(f), math::abs(k)), 0.0);
    const auto usable = option.complete() && !option.cannot_invert(law);
    const auto alive = usable && time_value > rounding && option.expiry > 0.0;
    const T otherwise = math::select(usable && math::abs(time_value) <= rounding, 0.0, math::not_a_number);
    if constexpr (law == Law::lognormal) {
        // The bound is rounded as a caller would round it, so that a price equal to it has no vol.
        const T gap = discount * math::select(option.is(Kind::call), f, k) - option.given;
        search.add({f, k, time_value, gap, discount * math::min(f, k)}, alive && gap > 0.0, otherwise);
    } else {
        search.add({f, k, time_value / discount}, alive && time_value < math::infinity, otherwise);
    }
}

/// The vol of search result `i`. A total vol of zero is a vol of zero, even at expiry.
template <class AnySearch, math::Real T>
CHARLIER_INLINE T vol_of(const AnySearch& search, std::size_t i, T expiry) {
    return search.total_vol(i) / math::sqrt(math::max(expiry, std::numeric_limits<double>::denorm_min()));
}

inline Option<double> option_of(double given, const Contract& contract) {
    return {given,           contract.forward,  contract.strike,
            contract.expiry, contract.discount, static_cast<double>(contract.kind)};
}

template <Law law>
inline double invert(const Option<double>& option) {
    SearchFor<law, double> search;
    pose<law>(option, search);
    search.run();
    return vol_of(search, 0, option.expiry);
}

/// Reads a batch lane by lane, and writes its results.
class Batch {
  public:
    Batch(const char* given_name, const OneOrMany<double>& given, const Contracts& contracts,
          std::span<double> out)
        : given_(given), contracts_(contracts), out_(out) {
        require(given_name, given);
        require("forward", contracts.forward);
        require("strike", contracts.strike);
        require("expiry", contracts.expiry);
        require("discount", contracts.discount);
        require("kind", contracts.kind);
    }

    template <Law law>
    Faults prices() {
        for (std::size_t i = 0; i < out_.size(); i += lane_width) {
            const Option<Lane> option = read(i);
            const Lane value = price<law>(option);
            if (math::any(value != value)) [[unlikely]] {
                note(faults_.invalid, option.cannot_price(law), i);
            }
            math::store_partial(out_.data() + i, value, out_.size() - i);
        }
        return faults_;
    }

    template <Law law>
    Faults vols() {
        for (std::size_t start = 0; start < out_.size(); start += block_lanes * lane_width) {
            SearchFor<law, Lane> search;
            for (std::size_t i = start; i < out_.size() && !search.full(); i += lane_width)
                pose<law>(read(i), search);
            search.run();
            for (std::size_t lane = 0, i = start; lane < search.size(); ++lane, i += lane_width) {
                const Lane vol = vol_of(search, lane, read(contracts_.expiry, i));
                if (math::any(vol != vol)) [[unlikely]] {
                    const Option<Lane> option = read(i);
                    note(faults_.invalid, option.cannot_invert(law), i);
                    note(faults_.no_vol, vol != vol && option.complete() && !option.cannot_invert(law), i);
                }
                math::store_partial(out_.data() + i, vol, out_.size() - i);
            }
        }
        return faults_;
    }

  protected:
    template <class T>
    void require(const char* name, const OneOrMany<T>& values) const {
        if (values.fits(out_.size())) return;
        throw InputError(std::string(name) + " must be one value, or as many as the output's " +
                         std::to_string(out_.size()));
    }

    /// Lanes past the end repeat the last option.
    template <class T>
    CHARLIER_INLINE Lane read(const OneOrMany<T>& values, std::size_t start) const {
        const T* const data = values.data();
        if (values.stride() == 0) return math::broadcast(static_cast<double>(*data));
        if constexpr (std::is_same_v<T, double>) {
            if (values.stride() == 1 && start + lane_width <= out_.size()) return math::load(data + start);
        }
        return gather(data, values.stride(), start);
    }

    template <class T>
    Lane gather(const T* data, std::ptrdiff_t stride, std::size_t start) const {
        double lanes[lane_width];
        CHARLIER_UNROLL
        for (std::size_t i = 0; i < lane_width; ++i) {
            lanes[i] = static_cast<double>(
                data[static_cast<std::ptrdiff_t>(std::min(start + i, out_.size() - 1)) * stride]);
        }
        return math::load(lanes);
    }

    CHARLIER_INLINE Option<Lane> read(std::size_t start) const {
        return {read(given_, start),
                read(contracts_.forward, start),
                read(contracts_.strike, start),
                read(contracts_.expiry, start),
                read(contracts_.discount, start),
                read(contracts_.kind, start)};
    }

    void note(Tally& tally, Mask faulty, std::size_t start) const {
        double flags[lane_width];
        math::store(flags, math::select(faulty, 1.0, 0.0));
        for (std::size_t i = 0; i < std::min(lane_width, out_.size() - start); ++i) {
            if (flags[i] != 0.0) tally.merge({1, i}, start);
        }
    }

    const OneOrMany<double>& given_;
    const Contracts& contracts_;
    std::span<double> out_;
    Faults faults_;
};

}  // namespace charlier::black::inline CHARLIER_ISA
