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
CHARLIER_INLINE BasicGreeks<Lane> greeks(const Option<Lane>& option, const Carry& carry, Lane root,
                                         Lane value, const Partials& u) {
    const Lane time = option.expiry;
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

    /// Each stage is one long chain of dependent steps, so it runs over a block, where the processor overlaps
    /// them.
    template <Law law>
    [[gnu::flatten]] Faults run() {
        constexpr std::size_t block = 8;
        Option<Lane> option[block];
        Carry carry[block];
        Partials u[block];
        Lane root[block], value[block];
        for (std::size_t start = 0; start < out_.size(); start += block * lane_width) {
            const std::size_t count = std::min(block, (out_.size() - start + lane_width - 1) / lane_width);
            for (std::size_t v = 0; v < count; ++v) {
                option[v] = read(start + v * lane_width);
                carry[v] = carry_of(option[v], start + v * lane_width);
                root[v] = math::sqrt(option[v].expiry);
            }
            for (std::size_t v = 0; v < count; ++v) value[v] = price<law>(option[v]);
            for (std::size_t v = 0; v < count; ++v)
                u[v] = partials<law>(option[v], option[v].given * root[v]);
            for (std::size_t v = 0, i = start; v < count; ++v, i += lane_width) {
                if (math::any(value[v] != value[v])) [[unlikely]] {
                    const Lane size = math::abs(read(contracts_.forward, i)) + math::abs(carry[v].drift);
                    note(faults_.invalid,
                         option[v].cannot_price(law) || size == math::infinity ||
                             math::abs(carry[v].rate) == math::infinity,
                         i);
                }
                write(greeks(option[v], carry[v], root[v], value[v], u[v]), i);
            }
        }
        return faults_;
    }

  private:
    CHARLIER_INLINE void write(const BasicGreeks<Lane>& all, std::size_t i) const {
        double* const into = out_.data() + i;
        const std::size_t left = out_.size() - i, plane = plane_;
        const auto planes = std::bit_cast<std::array<Lanes, black_greek_count>>(all);
        CHARLIER_UNROLL
        for (std::size_t g = 0; g < black_greek_count; ++g)
            left >= lane_width ? math::store(into + g * plane, planes[g].value)
                               : math::store_partial(into + g * plane, planes[g].value, left);
    }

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
