// The inverses of charlier/black.hpp: total vol from the price of the out-of-the-money option.
//
// A closed-form guess is within 4%. Householder's fourth-order step on the logarithm of the price, taken once
// with a coarse Mills ratio and once with the fine one, brings that to rounding. Every lane does the same
// work.
#pragma once

#include <cstddef>
#include <numbers>
#include <span>

#include "charlier/black.hpp"

namespace charlier {
inline namespace CHARLIER_ISA {
namespace black {

// A relative step this small leaves an error of its fourth power, which is below rounding.
inline constexpr double converged_step = 2e-5;
// One fine step is the rule. A lane that is still moving after this many gives NaN.
inline constexpr int max_fine_steps = 8;
// Above this normalised price the gap to the upper bound is matched instead. On either side of it the root
// has its Mills arguments above `min_mills_argument`.
inline constexpr double high_price = 0.345;
// A smaller normalised price is carried as this one and a logarithm, so that nothing underflows.
inline constexpr double min_target = 1e-200;
// Each stage runs over this many quotes before the next starts. One stage is a long chain of dependent
// operations, and the processor can overlap it with its neighbours only while they are close in the code.
inline constexpr std::size_t block_size = 64;

/// A normalised price, value * exp(-deficit).
template <math::Real T>
struct Target {
    T value, deficit;

    CHARLIER_INLINE static Target of(T price, T unit) {
        const T ratio = price / unit;
        const auto tiny = ratio < min_target && price > 0.0;
        if (!math::any(tiny)) [[likely]] {
            return {ratio, T{}};
        }
        const T deficit = (math::log(min_target) + math::log(unit)) - math::log(price);
        return {math::select(tiny, min_target, ratio), math::select(tiny, deficit, 0.0)};
    }

    /// log(target / price), for a price whose logarithm has slope `elasticity` in log s and whose vega is
    /// phi(d).
    CHARLIER_INLINE T shortfall(T d, T elasticity, T inverse_s) const {
        const T ratio = (elasticity * inverse_s) * (math::sqrt_two_pi * value);
        return math::fma(0.5 * d, d, math::log_of_normal(ratio) - deficit);
    }
};

/// Householder's step for log(price), relative to s. The vega's logarithm is -(z^2 + t^2) / 2 plus a
/// constant, with z = x / s and t = s / 2, so the higher derivatives come from the first.
template <math::Real T>
CHARLIER_INLINE T householder_step(T shortfall, T slope, T z_squared, T t_squared) {
    using math::fma;
    const T second = (z_squared - t_squared) - slope;  // each over the first derivative
    const T third = fma(second, second - slope, fma(z_squared, -3.0, -t_squared));
    const T bent = shortfall * second;
    const T below = fma(slope, slope + bent, (shortfall * shortfall) * (third * (1.0 / 6)));
    return shortfall * fma(bent, 0.5, slope) / below;
}

/// The d with Phi(-d) = p to four digits, from 1 - 2p and from p (1 - p) = product * exp(-deficit).
template <math::Real T>
CHARLIER_INLINE T rough_quantile(T one_minus_twice, T product, T deficit) {
    constexpr double linear_below =
        0.01;  // where the logarithm has cancelled and the first Taylor term will do
    const T w = math::abs(deficit - math::log_of_normal(4.0 * product));
    const T square = w * math::polynomial(w, approximations::quantile_numerator) /
                     math::polynomial(w, approximations::quantile_denominator);
    return math::select(math::abs(one_minus_twice) < linear_below, one_minus_twice * (math::sqrt_two_pi / 2),
                        math::copysign(math::sqrt(square), one_minus_twice));
}

/// The guesses start from d with Phi(-d) = c (c + e^x) / (2c + e^x - 1), for a normalised price c. That is
/// exact at the money and as x grows, but overstates x / s by pi / 2 near the money at small s. This factor
/// on x makes up for it; its two rates of decay are fitted to the largest error.
template <math::Real T>
CHARLIER_INLINE T stretch(T d, T x) {
    return 1.0 + (std::numbers::pi / 2 - 1) / math::fma(0.13 * d, d, math::fma(x, 0.35, 1.0));
}

/// The search for one Black vol, or one a lane.
template <math::Real T>
class LognormalRoot {
  public:
    LognormalRoot() = default;

    /// `price` is the out-of-the-money price, `gap` its distance to its upper bound, and `bound` their sum.
    CHARLIER_INLINE LognormalRoot(T forward, T strike, T price, T gap, T bound)
        : moneyness_(moneyness(forward, strike)), sign_(math::select(price > high_price * bound, -1.0, 1.0)) {
        target_ = Target<T>::of(math::select(sign_ < 0.0, gap, price), bound);
    }

    CHARLIER_INLINE T guess() const {
        constexpr double max_excess =
            1e100;  // The formula has reached its limit, and its products stay finite.
        const T c = math::select(sign_ < 0.0, 1.0 - target_.value, target_.value);
        const T gap = math::select(sign_ < 0.0, target_.value, 1.0 - target_.value);
        const T m = math::min(moneyness_.excess, max_excess), x = moneyness_.log;
        const T inverse = 1.0 / math::fma(c, 2.0, m);
        const T p = c * ((c + m + 1.0) * inverse), complement = gap * ((c + m) * inverse);
        const T centred = math::fma(m * inverse, gap - c, -2.0 * c * (c * inverse));
        const T d = rough_quantile(centred, p * complement, math::select(x > 0.0, target_.deficit, 0.0));
        // s solves d = x / s - s / 2, by the form of the root that does not cancel.
        const T twice_x = 2.0 * x * stretch(d, x);
        const T sum = math::max(math::sqrt(math::fma(d, d, twice_x)), math::abs(d)) + math::abs(d);
        const T s = math::select(d > 0.0, twice_x / sum, sum);
        const auto linear = target_.deficit > 0.0 && x == 0.0;  // The price is s / sqrt(2 pi).
        return math::any(linear) ? math::select(linear, s * math::exp(-target_.deficit), s) : s;
    }

    template <class Fit>
    CHARLIER_INLINE T step(T s) const {
        const T inverse_s = 1.0 / s, z = moneyness_.log * inverse_s, t = 0.5 * s, d = z - t;
        const MillsPair<T> mills = mills_pair<Fit>(sign_ * d, z + t);
        const T elasticity = mills.denominator / math::select(sign_ < 0.0, mills.sum * inverse_s, mills.fall);
        return householder_step(target_.shortfall(d, elasticity, inverse_s), sign_ * elasticity, z * z,
                                t * t);
    }

    CHARLIER_INLINE T total_vol(T s) const { return s; }

  private:
    Moneyness<T> moneyness_;
    T sign_;  // 1 where the target is the price, -1 where it is the gap
    Target<T> target_;
};

/// The search for one Bachelier vol, or one a lane: the limit of Black's as x and s shrink together.
template <math::Real T>
class NormalRoot {
  public:
    NormalRoot() = default;

    CHARLIER_INLINE NormalRoot(T forward, T strike, T price)
        : unit_(math::max(math::abs(forward - strike), price)),
          distance_(math::abs(forward - strike) / unit_),
          target_(Target<T>::of(price, unit_)) {}

    CHARLIER_INLINE T guess() const {
        const T sum = math::fma(target_.value, 2.0, distance_), inverse = 1.0 / sum;
        const T p = target_.value * inverse;
        // Keeps the quantile away from zero at the money, where only its slope matters.
        const T centred = math::max(distance_ * inverse, min_target);
        const T d = rough_quantile(centred, p * (1.0 - p), target_.deficit);
        return sum * stretch(d, T{}) * (centred / d);
    }

    template <class Fit>
    CHARLIER_INLINE T step(T s) const {
        const T inverse_s = 1.0 / s, z = distance_ * inverse_s, elasticity = normal_elasticity<Fit>(z);
        return householder_step(target_.shortfall(z, elasticity, inverse_s), elasticity, z * z, T{});
    }

    CHARLIER_INLINE T total_vol(T s) const { return s * unit_; }

  private:
    T unit_, distance_;
    Target<T> target_;
};

/// Solves `count` roots, at most a block of them. Where `wanted` is false the result means nothing.
template <template <class> class Root, math::Real T, class Wanted>
inline void solve(const Root<T>* roots, const Wanted* wanted, T* total_vols, std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) total_vols[i] = roots[i].guess();
    for (std::size_t i = 0; i < count; ++i) {
        const T s = total_vols[i];
        total_vols[i] = math::fma(s, roots[i].template step<CoarseMills>(s), s);
    }
    for (std::size_t i = 0; i < count; ++i) {
        T s = total_vols[i];
        Wanted moving = wanted[i];
        for (int steps = 0; steps < max_fine_steps && math::any(moving); ++steps) {
            // A lane that has stopped stays put, so that no result depends on its neighbours.
            const T step = math::select(moving, roots[i].template step<FineMills>(s), 0.0);
            s = math::fma(s, step, s);
            moving = math::abs(step) > converged_step;
        }
        total_vols[i] = math::select(moving, math::not_a_number, roots[i].total_vol(s));
    }
}

}  // namespace black

/// Black total vols, vol * sqrt(expiry), of undiscounted prices: of the put below the forward, and of the
/// call at or above it. A zero price gives zero and a price with no vol gives NaN. Allocates nothing, and may
/// work in place.
inline void implied_total_vols(double forward, std::span<const double> strikes, const double* otm_prices,
                               double* total_vols) noexcept {
    constexpr std::size_t lanes = black::block_size / lane_width;
    const Lane f = math::broadcast(forward > 0.0 && forward < math::infinity ? forward : math::not_a_number);
    for (std::size_t start = 0; start < strikes.size(); start += black::block_size) {
        black::LognormalRoot<Lane> roots[lanes];
        Mask wanted[lanes];
        Lane otherwise[lanes], solved[lanes];
        std::size_t count = 0;
        for (std::size_t i = start; i < strikes.size() && count < lanes; i += lane_width, ++count) {
            const Lane k = math::load_partial(strikes.data() + i, strikes.size() - i, forward);
            const Lane price = math::load_partial(otm_prices + i, strikes.size() - i, 0.1 * forward);
            const Lane bound = math::min(f, k);
            const Mask valid = f > 0.0 && k >= 0.0 && k < math::infinity;
            wanted[count] = valid && price > 0.0 && price < bound;
            otherwise[count] = math::select(valid && price == 0.0, 0.0, math::not_a_number);
            roots[count] = {f, k, price, bound - price, bound};
        }
        black::solve(roots, wanted, solved, count);
        for (std::size_t lane = 0, i = start; lane < count; ++lane, i += lane_width) {
            math::store_partial(total_vols + i, math::select(wanted[lane], solved[lane], otherwise[lane]),
                                strikes.size() - i);
        }
    }
}

}  // namespace CHARLIER_ISA
}  // namespace charlier
