// The Greeks of Black's and Bachelier's models, on a spot or on a forward.
//
// The generator prints each payoff's derivatives in the forward and in the total vol. The chain rule is here.
#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <span>
#include <type_traits>

#include "charlier/black/options.hpp"
#include "charlier/generated/black_partials.hpp"
#include "charlier/numerics/lanes.hpp"
#include "charlier/numerics/together.hpp"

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

/// What a vanilla's price and every payoff's derivatives are made of. It is filled in stage by stage.
struct Terms {
    Lane root, s;      ///< the square root of the expiry, and the total vol
    Lane z;            ///< the distance of the strike from the forward, in total vols
    Lane d, density;   ///< Black's d1 or Bachelier's d, and the normal density there
    Lane probability;  ///< N(side * d)
    Lane time_value;
    Lane side, ratio, per_s,
        s_speed;  ///< 1 or -1, strike / forward, 1 / s, and the derivative of s in the expiry
    /// The two points of the Mills ratios, and the secants of their polynomials.
    Lane near, far;
    Secant<Lane> above, below;

    /// For Black's model `d` is at first that of `normalised_price`.
    template <Law law>
    CHARLIER_INLINE void find_distance(Lane distance) {
        const Lane capped = law == Law::lognormal ? math::min(s, max_total_vol) : s;
        z = standardise(distance, capped);
        d = law == Law::lognormal ? math::fma(capped, -0.5, z) : z;
        near = math::select(d < min_mills_argument, -d, d), far = math::fma(capped, 0.5, z);
    }

    /// These divisions need nothing from the Mills ratios, and are done while those keep the multipliers
    /// busy.
    CHARLIER_INLINE void find_quotients(const Option<Lane>& option) {
        ratio = option.strike / option.forward, per_s = 1.0 / s;
        s_speed = math::select(option.expiry > 0.0, 0.5 * option.given / root, 0.0);
    }

    /// As `normalised_price`, whose two Mills ratios also give the probability.
    template <Law law>
    CHARLIER_INLINE void find_values(const Option<Lane>& option, Lane at_d) {
        const Lane f = option.forward, k = option.strike;
        if constexpr (law == Law::lognormal) {
            const MillsPair<Lane> mills = mills_pair(near, far, above, below);
            const Mask high = d < min_mills_argument, outside = f < k;
            const Lane gap = math::select(high, mills.sum, math::min(s, max_total_vol) * mills.fall);
            const Lane part = at_d * (gap / mills.denominator);
            time_value = math::min(k, f) * math::select(high, 1.0 - part, part);
            density = at_d * math::min(ratio, 1.0);
            const Lane tail = density * (math::select(outside, mills.at_a, mills.at_b) / mills.denominator);
            // The tail is the call's probability where the call is out of the money at a modest vol.
            probability = math::select(math::select(outside && !high, side, -side) > 0.0, tail, 1.0 - tail);
            d = math::select(outside, -d, far);
        } else {
            density = at_d, d = math::copysign(z, f - k);
            time_value = density * (s / normal_elasticity<FineMills>(z));
            probability = math::normal_cdf(side * d, density);
        }
    }
};

template <Law law>
CHARLIER_INLINE Partials partials(const Option<Lane>& option, const Terms& terms) {
    using Printed =
        std::conditional_t<law == Law::lognormal, generated::LognormalPartials, generated::NormalPartials>;
    const Lane f = option.forward, side = terms.side;
    Lane k = option.strike, s = terms.s, per_s = terms.per_s, d = terms.d, density = terms.density,
         probability = terms.probability;
    if (const Mask live = s > 0.0 && density > 0.0; !math::all(live)) [[unlikely]] {
        probability = math::select(s > 0.0, probability, math::select(side * (f - k) > 0.0, 1.0, 0.0));
        k = math::select(live, k, 1.0), s = math::select(live, s, 1.0),
        per_s = math::select(live, per_s, 1.0);
        d = math::select(live, d, 0.0), density = math::select(live, density, 0.0);
    }
    const Lanes in[] = {f, k, per_s, s, d, density, probability, side};
    Lanes out[5], other[5];
    Printed::vanilla(+in, +out);
    const auto blend = [&](auto chosen) {
        for (std::size_t n = 0; n < 5; ++n) out[n].value = math::select(chosen, other[n].value, out[n].value);
    };
    if (!math::all(option.vanilla())) [[unlikely]] {
        Printed::digital(+in, +other), blend(!option.vanilla());
        Printed::asset(+in, +other), blend(option.is(Kind::asset_call) || option.is(Kind::asset_put));
    }
    return {out[0].value, out[1].value, out[2].value, out[3].value, out[4].value};
}

/// At expiry there is the payoff and its slope, and nothing else.
CHARLIER_INLINE BasicGreeks<Lane> greeks(const Option<Lane>& option, const Carry& carry, const Terms& terms,
                                         Lane value, const Partials& u) {
    const Lane time = option.expiry, root = terms.root, s_speed = terms.s_speed;
    // NaN wherever the price is.
    const Lane discount = option.discount + (value - value), held = discount * carry.growth;
    const Lane running = math::select(time > 0.0, 1.0, 0.0), f_speed = option.forward * carry.drift;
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
        Option<Lane> option[block];
        Carry carry[block];
        Terms terms[block];
        Lane work[block] = {};
        for (std::size_t start = 0; start < out_.size(); start += block * lane_width) {
            const std::size_t count = std::min(block, (out_.size() - start + lane_width - 1) / lane_width);
            read_block(start, count, option, carry);
            // One kind for all has the same sides in every block.
            for (std::size_t v = 0; (start == 0 || contracts_.kind.stride() != 0) && v < count; ++v)
                terms[v].side = option[v].side();
            for (std::size_t v = 0; v < count; ++v) {
                const Lane f = option[v].forward, k = option[v].strike;
                work[v] = law == Law::lognormal ? excess_of(f, k) : math::abs(f - k);
            }
            for (std::size_t v = 0; v < count; ++v) {
                if constexpr (law == Law::lognormal)
                    work[v] = moneyness(option[v].forward, option[v].strike, work[v]).log;
            }
            for (std::size_t v = 0; v < count; ++v) {
                terms[v].root = math::sqrt(option[v].expiry), terms[v].s = option[v].given * terms[v].root;
                terms[v].find_distance<law>(work[v]), work[v] = terms[v].d;
            }
            for (std::size_t v = 0; v < count; v += group) {
                math::normal_pdf_of_each<group>(work + v);
                for (std::size_t n = v; n < std::min(v + group, count); ++n)
                    terms[n].find_quotients(option[n]);
            }
            for (std::size_t v = 0; v < count; ++v) {
                if constexpr (law == Law::lognormal)
                    terms[v].above = secant(terms[v].near, terms[v].far, FineMills::numerator);
                fetch_planes(start, v);
            }
            for (std::size_t v = 0; v < count; ++v) {
                if constexpr (law == Law::lognormal)
                    terms[v].below = secant(terms[v].near, terms[v].far, FineMills::denominator);
                fetch_planes(start, block + v);
            }
            for (std::size_t v = 0; v < count; ++v) terms[v].find_values<law>(option[v], work[v]);
            for (std::size_t v = 0, i = start; v < count; ++v, i += lane_width) {
                const Lane value = price<law>(option[v], terms[v].s, terms[v].time_value, terms[v].side);
                if (math::any(value != value)) [[unlikely]] {
                    const Lane size = math::abs(read(contracts_.forward, i)) + math::abs(carry[v].drift);
                    note(faults_.invalid,
                         option[v].cannot_price(law) || size == math::infinity ||
                             math::abs(carry[v].rate) == math::infinity,
                         i);
                }
                write(greeks(option[v], carry[v], terms[v], value, partials<law>(option[v], terms[v])), i);
            }
        }
        return faults_;
    }

  private:
    static constexpr std::size_t line = 8, block = 8 * line / lane_width, group = 4;

    /// Asks for one share, of `2 * block`, of the cache lines that the block from `start` will be written to.
    /// A processor does not follow this many streams by itself, and would wait at the stores for as long as
    /// the arithmetic takes.
    CHARLIER_INLINE void fetch_planes([[maybe_unused]] std::size_t start,
                                      [[maybe_unused]] std::size_t share) const {
#if CHARLIER_BUILTIN(__builtin_prefetch)
        constexpr std::size_t half = black_greek_count / 2;
        if (share % (line / lane_width) != 0) return;
        const double* const last =
            out_.data() + std::min(start + share % block * lane_width + line, out_.size()) - 1;
        CHARLIER_UNROLL
        for (std::size_t g = 0; g < half; ++g) __builtin_prefetch(last + (share / block * half + g) * plane_);
#endif
    }

    CHARLIER_INLINE void write(const BasicGreeks<Lane>& all, std::size_t i) const {
        double* const into = out_.data() + i;
        const std::size_t left = out_.size() - i, plane = plane_;
        const Lane planes[] = {all.price, all.delta,        all.gamma, all.vega,  all.theta,
                               all.rho,   all.dividend_rho, all.vanna, all.volga, all.charm};
        if (left >= lane_width) [[likely]] {
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < black_greek_count; ++g) math::store(into + g * plane, planes[g]);
        } else {
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < black_greek_count; ++g)
                math::store_partial(into + g * plane, planes[g], left);
        }
    }

    /// Reads `count` vectors, and turns options on a spot into options on its forward.
    CHARLIER_INLINE void read_block(std::size_t start, std::size_t count, Option<Lane>* option,
                                    Carry* carry) const {
        const auto column = [&](const auto& values, auto* rows, auto member) {
            if (values.stride() == 0) {
                const Lane same = read(values, 0);
                for (std::size_t v = 0; v < count; ++v) rows[v].*member = same;
                return;
            }
            std::size_t v = 0;
            if constexpr (std::is_same_v<decltype(values.data()), const double*>) {
                const double* const from = values.data() + start;
                const std::size_t whole =
                    values.stride() == 1 ? std::min(count, (out_.size() - start) / lane_width) : 0;
                for (; v < whole; ++v) rows[v].*member = math::load(from + v * lane_width);
            }
            for (; v < count; ++v) rows[v].*member = read(values, start + v * lane_width);
        };
        using One = Option<Lane>;
        column(given_, option, &One::given), column(contracts_.forward, option, &One::forward);
        column(contracts_.strike, option, &One::strike), column(contracts_.expiry, option, &One::expiry);
        if (start == 0 || contracts_.kind.stride() != 0) column(contracts_.kind, option, &One::kind);
        if (spot_ == nullptr) {
            column(contracts_.discount, option, &One::discount);
            for (std::size_t v = 0; v < count; ++v) {
                const Lane time = option[v].expiry;
                const Lane rate = math::select(time > 0.0, -math::log(option[v].discount) / time, 0.0);
                carry[v] = {rate, Lane{}, math::broadcast(1.0), false};
            }
            return;
        }
        column(spot_->rate, carry, &Carry::rate), column(spot_->dividend, carry, &Carry::drift);
        for (std::size_t v = 0; v < count; v += 2) {
            const std::size_t next = std::min(v + 1, count - 1);
            const Lane drift[] = {carry[v].rate - carry[v].drift, carry[next].rate - carry[next].drift};
            Lane factors[] = {drift[0] * option[v].expiry, -carry[v].rate * option[v].expiry,
                              drift[1] * option[next].expiry, -carry[next].rate * option[next].expiry};
            math::exp_of_each_small<4>(factors);
            const Lane forward[] = {option[v].forward * factors[0], option[next].forward * factors[2]};
            option[v].forward = forward[0], option[v].discount = factors[1];
            option[next].forward = forward[1], option[next].discount = factors[3];
            carry[v] = {carry[v].rate, drift[0], factors[0], true};
            carry[next] = {carry[next].rate, drift[1], factors[2], true};
        }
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

inline std::size_t options_in(std::span<const double> planes) {
    if (planes.size() % black_greek_count != 0)
        throw InputError("the output must have ten elements an option");
    return planes.size() / black_greek_count;
}

template <Law law>
Faults greeks_in_planes(const OneOrMany<double>& vol, const auto& contracts, std::span<double> planes) {
    const std::size_t size = options_in(planes);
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
