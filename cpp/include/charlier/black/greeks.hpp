// The Greeks of Black's and Bachelier's models, on a spot or on a forward.
//
// The generator prints each payoff's derivatives in the forward and in the total vol. The chain rule is here.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <span>

#include "charlier/black/options.hpp"
#include "charlier/generated/black_partials.hpp"
#include "charlier/numerics/lanes.hpp"

namespace charlier::black::inline CHARLIER_ISA {

/// How the forward follows the quoted level. On a forward nothing grows, and the rate only discounts.
struct Carry {
    Lane rate, drift, growth;
    bool on_spot;
};

/// The undiscounted value's derivatives in the forward f and the total vol s. With no vol left only the first
/// remains.
struct Partials {
    Lane f, ff, s, fs, ss;
};

template <Law law>
CHARLIER_INLINE Partials partials(const Option<Lane>& option, Lane s) {
    using Printed =
        std::conditional_t<law == Law::lognormal, generated::LognormalPartials, generated::NormalPartials>;
    const Lane f = option.forward, k = option.strike, side = option.side();
    Lane d;
    if constexpr (law == Law::lognormal) {
        d = math::fma(math::min(s, max_total_vol), 0.5,
                      math::copysign(standardise(moneyness(f, k).log, s), f - k));
    } else {
        d = math::copysign(standardise(math::abs(f - k), s), f - k);
    }
    const Lane density = math::normal_pdf(d);
    const Lane probability = math::select(s > 0.0, math::normal_cdf(side * d, density),
                                          math::select(side * (f - k) > 0.0, 1.0, 0.0));
    const auto live = s > 0.0 && density > 0.0;
    const Lanes in[] = {f,
                        math::select(live, k, 1.0),
                        math::select(live, 1.0 / s, 1.0),
                        math::select(live, s, 1.0),
                        math::select(live, d, 0.0),
                        math::select(live, density, 0.0),
                        probability,
                        side};
    Lanes out[5], other[5];
    Printed::vanilla(+in, +out);
    const auto blend = [&](auto chosen) {
        for (std::size_t n = 0; n < 5; ++n) out[n].value = math::select(chosen, other[n].value, out[n].value);
    };
    if (!math::all(option.vanilla())) {
        Printed::digital(+in, +other), blend(!option.vanilla());
        Printed::asset(+in, +other), blend(option.is(Kind::asset_call) || option.is(Kind::asset_put));
    }
    return {out[0].value, out[1].value, out[2].value, out[3].value, out[4].value};
}

/// At expiry there is the payoff and its slope, and nothing else.
template <Law law>
CHARLIER_INLINE BasicGreeks<Lane> greeks(const Option<Lane>& option, const Carry& carry) {
    const Lane time = option.expiry, root = math::sqrt(time), value = price<law>(option);
    const Partials u = partials<law>(option, option.given * root);
    // NaN wherever the price is.
    const Lane discount = option.discount + (value - value), held = discount * carry.growth;
    const Lane running = math::select(time > 0.0, 1.0, 0.0), f_speed = option.forward * carry.drift;
    const Lane s_speed = math::select(time > 0.0, 0.5 * option.given / root, 0.0);
    const Lane delta = held * u.f,
               through_forward = (carry.on_spot ? 1.0 : 0.0) * discount * u.f * option.forward * time;
    return {
        .price = value,
        .delta = delta,
        .gamma = held * carry.growth * u.ff,
        .vega = discount * u.s * root,
        .theta = running * (carry.rate * value - discount * (u.f * f_speed + u.s * s_speed)),
        .rho = through_forward - time * value,
        .dividend_rho = 0.0 - through_forward,
        .vanna = held * u.fs * root,
        .volga = discount * u.ss * time,
        .charm = running * ((carry.rate - carry.drift) * delta - held * (u.ff * f_speed + u.fs * s_speed))};
}

/// Writes Greek g of option i to `out[g * plane + i]`.
class GreekBatch : Batch {
  public:
    /// With `spot`, the contracts' forwards are its spots.
    GreekBatch(const OneOrMany<double>& vol, const Contracts& contracts, const SpotContracts* spot,
               std::span<double> out, std::size_t plane)
        : Batch("vol", vol, contracts, out), spot_(spot), plane_(plane) {
        if (spot != nullptr) require("rate", spot->rate), require("dividend", spot->dividend);
    }

    template <Law law>
    [[gnu::flatten]] Faults run() {
        for (std::size_t i = 0; i < out_.size(); i += lane_width) {
            Option<Lane> option = read(i);
            const Carry carry = carry_of(option, i);
            const BasicGreeks<Lane> all = greeks<law>(option, carry);
            if (math::any(all.price != all.price)) [[unlikely]] {
                note(faults_.invalid,
                     option.cannot_price(law) || math::abs(carry.drift) == math::infinity ||
                         math::abs(read(contracts_.forward, i)) == math::infinity,
                     i);
            }
            double* into = out_.data() + i;
            CHARLIER_UNROLL
            for (const Lane plane : {all.price, all.delta, all.gamma, all.vega, all.theta, all.rho,
                                     all.dividend_rho, all.vanna, all.volga, all.charm}) {
                math::store_partial(into, plane, out_.size() - i);
                into += plane_;
            }
        }
        return faults_;
    }

  private:
    /// Turns an option on a spot into one on its forward.
    CHARLIER_INLINE Carry carry_of(Option<Lane>& option, std::size_t i) const {
        if (spot_ == nullptr) {
            const Lane rate =
                math::select(option.expiry > 0.0, -math::log(option.discount) / option.expiry, 0.0);
            return {rate, Lane{}, math::broadcast(1.0), false};
        }
        const Lane rate = read(spot_->rate, i), drift = rate - read(spot_->dividend, i),
                   growth = math::exp(drift * option.expiry);
        option.forward *= growth;
        option.discount = math::exp(-rate * option.expiry);
        return {rate, drift, growth, true};
    }

    const SpotContracts* spot_;
    std::size_t plane_;
};

template <Law law>
Faults greeks_of(const OneOrMany<double>& vol, const Contracts& contracts, std::span<double> out,
                 std::size_t plane) {
    return GreekBatch(vol, contracts, nullptr, out, plane).run<law>();
}

template <Law law>
Faults greeks_of(const OneOrMany<double>& vol, const SpotContracts& contracts, std::span<double> out,
                 std::size_t plane) {
    const Contracts on_spots{contracts.spot, contracts.strike, contracts.expiry, 1.0, contracts.kind};
    return GreekBatch(vol, on_spots, &contracts, out, plane).run<law>();
}

template <Law law>
Faults greeks_in_planes(const OneOrMany<double>& vol, const auto& contracts, std::span<double> planes) {
    const std::size_t size = planes.size() / black_greek_count;
    if (size * black_greek_count != planes.size())
        throw InputError("the output must have ten elements an option");
    return greeks_of<law>(vol, contracts, planes.first(size), size);
}

inline Contracts many(const Contract& one) {
    return {one.forward, one.strike, one.expiry, one.discount, one.kind};
}
inline SpotContracts many(const SpotContract& one) {
    return {one.spot, one.strike, one.expiry, one.rate, one.dividend, one.kind};
}

template <Law law>
BlackGreeks greeks_of_one(double vol, const auto& contract) {
    std::array<double, black_greek_count> values;
    greeks_in_planes<law>(vol, many(contract), values);
    return std::bit_cast<BlackGreeks>(values);
}

}  // namespace charlier::black::inline CHARLIER_ISA
