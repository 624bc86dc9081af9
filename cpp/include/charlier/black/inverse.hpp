// The inverses of price.hpp: total vol from the price of the out-of-the-money option.
//
// A closed-form guess is within 3%. Householder's fourth-order step on the logarithm of the price, taken once
// with a coarse Mills ratio and once with the fine one, brings that to rounding. Every lane does the same
// work.
#pragma once

#include <cstddef>
#include <numbers>
#include <span>

#include "charlier/black/price.hpp"

namespace charlier::black::inline CHARLIER_ISA {

// A relative step this small leaves an error of its fourth power, which is below rounding.
inline constexpr double converged_step = 2e-5;
// One fine step is the rule. A lane that is still moving after this many gives NaN.
inline constexpr int max_fine_steps = 8;
// Above this normalised price the gap to the upper bound is matched instead. On either side of it the root
// has its Mills arguments above `min_mills_argument`.
inline constexpr double high_price = 0.345;
// A smaller normalised price is carried as this one and a logarithm, so that nothing underflows.
inline constexpr double min_target = 1e-200;
// Each stage runs over this many lanes before the next starts. A search is one long chain of dependent
// operations, and the processor overlaps neighbouring chains only in short loops.
inline constexpr std::size_t block_lanes = 8;

/// A positive number that may be too small for a double: value * exp(-deficit).
template <math::Real T>
struct Scaled {
    T value, deficit;

    CHARLIER_INLINE static Scaled ratio(T price, T unit) {
        const T ratio = price / unit;
        const auto tiny = ratio < min_target && price > 0.0;
        if (!math::any(tiny)) [[likely]] {
            return {ratio, T{}};
        }
        const T deficit = (math::log(min_target) + math::log(unit)) - math::log(price);
        return {math::select(tiny, min_target, ratio), math::select(tiny, deficit, 0.0)};
    }

    CHARLIER_INLINE T log() const { return math::log_of_normal(value) - deficit; }
};

/// A probability p, in the two forms that keep its accuracy at the centre and in the tails.
template <math::Real T>
struct Probability {
    T centred;       ///< 1 - 2p
    Scaled<T> tail;  ///< 4p (1 - p)
};

/// The d with Phi(-d) = p to four digits, from 1 - 2p and the logarithm of 4p (1 - p).
template <math::Real T>
CHARLIER_INLINE T rough_quantile(T centred, T log_tail) {
    constexpr double linear_below = 0.01;  // where the logarithm cancels and the first Taylor term will do
    const T w = math::abs(log_tail);
    const T square = w * math::polynomial(w, generated::approximations::quantile_numerator) /
                     math::polynomial(w, generated::approximations::quantile_denominator);
    return math::select(math::abs(centred) < linear_below, centred * (math::sqrt_two_pi / 2),
                        math::copysign(math::sqrt(square), centred));
}

/// The guesses start from d with Phi(-d) = c (c + e^x) / (2c + e^x - 1), for a normalised price c. That is
/// exact at the money and as x grows, but overstates x / s by pi / 2 near the money at small s. This factor
/// on x makes up for it; its two rates of decay are fitted to the largest error.
template <math::Real T>
CHARLIER_INLINE T stretch(T d, T x) {
    return 1.0 + (std::numbers::pi / 2 - 1) / math::fma(0.13 * d, d, math::fma(x, 0.35, 1.0));
}

/// The price at a trial total vol s. With z = x / s and t = s / 2, its vega is phi(z - t).
template <math::Real T>
struct Trial {
    T z, t;
    T slope;         ///< of log(price) in log(s)
    Scaled<T> miss;  ///< target / price

    Trial() = default;
    CHARLIER_INLINE Trial(T z_now, T t_now, T inverse_s, T slope_now, const Scaled<T>& target)
        : z(z_now),
          t(t_now),
          slope(slope_now),
          miss{(math::abs(slope) * inverse_s) * (math::sqrt_two_pi * target.value),
               math::fma(-0.5 * (z - t), z - t, target.deficit)} {}

    /// Householder's step, relative to s. The higher derivatives of log(price) follow from the first.
    CHARLIER_INLINE T step(T log_miss) const {
        using math::fma;
        const T z_squared = z * z, t_squared = t * t;
        const T second = (z_squared - t_squared) - slope;  // each over the first derivative
        const T third = fma(second, second - slope, fma(z_squared, -3.0, -t_squared));
        const T bent = log_miss * second;
        const T below = fma(slope, slope + bent, (log_miss * log_miss) * (third * (1.0 / 6)));
        return log_miss * fma(bent, 0.5, slope) / below;
    }
};

/// The search for one Black vol, or one a lane.
template <math::Real T>
class LognormalRoot {
  public:
    LognormalRoot() = default;

    /// `price` is the out-of-the-money price, `gap` its distance to its upper bound, and `bound` their sum.
    CHARLIER_INLINE LognormalRoot(T forward, T strike, T price, T gap, T bound)
        : moneyness_(moneyness(forward, strike)),
          sign_(math::select(price > high_price * bound, -1.0, 1.0)),
          target_(Scaled<T>::ratio(math::select(sign_ < 0.0, gap, price), bound)) {}

    CHARLIER_INLINE Probability<T> probability() const {
        constexpr double max_excess =
            1e100;  // The formula has reached its limit, and its products stay finite.
        const T c = math::select(sign_ < 0.0, 1.0 - target_.value, target_.value);
        const T gap = math::select(sign_ < 0.0, target_.value, 1.0 - target_.value);
        const T m = math::min(moneyness_.excess, max_excess), inverse = 1.0 / math::fma(c, 2.0, m);
        const T p = c * ((c + m + 1.0) * inverse), complement = gap * ((c + m) * inverse);
        return {.centred = math::fma(m * inverse, gap - c, -2.0 * c * (c * inverse)),
                .tail = {4.0 * p * complement, target_.deficit}};
    }

    /// Solves d = x / s - s / 2 for s, by the form of the root that does not cancel.
    CHARLIER_INLINE T guess(const Probability<T>& /*unused*/, T d) const {
        const T x = moneyness_.log, twice_x = 2.0 * x * stretch(d, x);
        const T sum = math::max(math::sqrt(math::fma(d, d, twice_x)), math::abs(d)) + math::abs(d);
        const T s = math::select(d > 0.0, twice_x / sum, sum);
        const auto linear = target_.deficit > 0.0 && x == 0.0;  // The price is s / sqrt(2 pi).
        return math::any(linear) ? math::select(linear, s * math::exp(-target_.deficit), s) : s;
    }

    template <class Fit>
    CHARLIER_INLINE Trial<T> trial(T s) const {
        const T inverse_s = 1.0 / s, z = moneyness_.log * inverse_s, t = 0.5 * s;
        const MillsPair<T> mills = mills_pair<Fit>(sign_ * (z - t), z + t);
        const T slope = mills.denominator / math::select(sign_ < 0.0, mills.sum * -inverse_s, mills.fall);
        return {z, t, inverse_s, slope, target_};
    }

    CHARLIER_INLINE T total_vol(T s) const { return s; }

  private:
    Moneyness<T> moneyness_;
    T sign_;  // 1 where the target is the price, -1 where it is the gap
    Scaled<T> target_;
};

/// The search for one Bachelier vol, or one a lane: the limit of Black's as x and s shrink together.
template <math::Real T>
class NormalRoot {
  public:
    NormalRoot() = default;

    CHARLIER_INLINE NormalRoot(T forward, T strike, T price)
        : unit_(math::max(math::abs(forward - strike), price)),
          distance_(math::abs(forward - strike) / unit_),
          target_(Scaled<T>::ratio(price, unit_)) {}

    CHARLIER_INLINE Probability<T> probability() const {
        const T inverse = 1.0 / math::fma(target_.value, 2.0, distance_), p = target_.value * inverse;
        // The floor keeps the quantile away from zero at the money, where only its slope matters.
        return {.centred = math::max(distance_ * inverse, min_target),
                .tail = {4.0 * p * (1.0 - p), target_.deficit}};
    }

    CHARLIER_INLINE T guess(const Probability<T>& p, T d) const {
        return math::fma(target_.value, 2.0, distance_) * stretch(d, T{}) * (p.centred / d);
    }

    template <class Fit>
    CHARLIER_INLINE Trial<T> trial(T s) const {
        const T inverse_s = 1.0 / s, z = distance_ * inverse_s;
        return {z, T{}, inverse_s, normal_elasticity<Fit>(z), target_};
    }

    CHARLIER_INLINE T total_vol(T s) const { return s * unit_; }

  private:
    T unit_, distance_;
    Scaled<T> target_;
};

/// Up to `block_lanes` searches, run stage by stage.
template <template <class> class Root, math::Real T>
class Search {
  public:
    using Wanted = decltype(T{} < T{});

    std::size_t size() const { return size_; }
    bool full() const { return size_ == block_lanes; }

    /// Where `wanted` is false the root is ignored, and the result is `otherwise`.
    CHARLIER_INLINE void add(const Root<T>& root, Wanted wanted, T otherwise) {
        slots_[size_++] = {root, T{}, otherwise, wanted, wanted};
    }

    void run() {
        Probability<T> p[block_lanes];
        for (std::size_t i = 0; i < size_; ++i) p[i] = slots_[i].root.probability();
        for (std::size_t i = 0; i < size_; ++i) slots_[i].s = p[i].tail.log();
        for (std::size_t i = 0; i < size_; ++i) slots_[i].s = rough_quantile(p[i].centred, slots_[i].s);
        for (std::size_t i = 0; i < size_; ++i) slots_[i].s = slots_[i].root.guess(p[i], slots_[i].s);
        step<CoarseMills>();
        for (std::size_t i = 0; i < size_; ++i) slots_[i].moving = slots_[i].wanted;
        for (int steps = 0; steps < max_fine_steps && step<FineMills>();) ++steps;
    }

    CHARLIER_INLINE T total_vol(std::size_t i) const {
        const T found =
            math::select(slots_[i].moving, math::not_a_number, slots_[i].root.total_vol(slots_[i].s));
        return math::select(slots_[i].wanted, found, slots_[i].otherwise);
    }

  private:
    /// Says whether any lane is still moving. One that has stopped stays put, so that no result depends on
    /// its neighbours.
    template <class Fit>
    bool step() {
        const std::size_t size = size_;
        Trial<T> trials[block_lanes];
        T log_miss[block_lanes];
        bool any_moving = false;
        for (std::size_t i = 0; i < size; ++i) trials[i] = slots_[i].root.template trial<Fit>(slots_[i].s);
        for (std::size_t i = 0; i < size; ++i) log_miss[i] = trials[i].miss.log();
        for (std::size_t i = 0; i < size; ++i) {
            const T step = math::select(slots_[i].moving, trials[i].step(log_miss[i]), 0.0);
            slots_[i].s = math::fma(slots_[i].s, step, slots_[i].s);
            slots_[i].moving = math::abs(step) > converged_step;
            any_moving |= math::any(slots_[i].moving);
        }
        return any_moving;
    }

    // One array of these, not one for each member: with arrays of bool beside arrays of double, GCC 12 for
    // aarch64 takes a loop's addresses for null and drops the call.
    struct Slot {
        Root<T> root;
        T s, otherwise;
        Wanted wanted, moving;
    };

    Slot slots_[block_lanes];
    std::size_t size_ = 0;
};

/// Black total vols, vol * sqrt(expiry), of undiscounted prices: of the put below the forward, and of the
/// call at or above it. A zero price gives zero and a price with no vol gives NaN. Allocates nothing, and may
/// work in place.
inline void implied_total_vols(double forward, std::span<const double> strikes, const double* otm_prices,
                               double* total_vols) noexcept {
    const Lane f = math::broadcast(forward > 0.0 && forward < math::infinity ? forward : math::not_a_number);
    const std::size_t size = strikes.size();
    for (std::size_t start = 0; start < size; start += black::block_lanes * lane_width) {
        black::Search<black::LognormalRoot, Lane> search;
        for (std::size_t i = start; i < size && !search.full(); i += lane_width) {
            const Lane k = math::load_partial(strikes.data() + i, size - i, forward);
            const Lane price = math::load_partial(otm_prices + i, size - i, 0.1 * forward);
            const Lane bound = math::min(f, k);
            const Mask valid = f > 0.0 && k >= 0.0 && k < math::infinity;
            search.add({f, k, price, bound - price, bound}, valid && price > 0.0 && price < bound,
                       math::select(valid && price == 0.0, 0.0, math::not_a_number));
        }
        search.run();
        for (std::size_t lane = 0, i = start; lane < search.size(); ++lane, i += lane_width) {
            math::store_partial(total_vols + i, search.total_vol(lane), size - i);
        }
    }
}

}  // namespace charlier::black::inline CHARLIER_ISA
