// The laws at expiry that have closed forms, for parameters in `double` or `Jet`.
//
// Each gives `probability(K, upper)`, the probability of ending above K if `upper` and otherwise below, and
// `share(K, upper)`, the mean of the underlying over the same event. Every payoff is made of the two, and
// each is found directly on its small side. A law with `lanes` takes a `Lane` of strikes when its parameters
// are doubles.
#pragma once

#include <cmath>

#include "charlier/methods/exact/chi_square.hpp"
#include "charlier/model/formula.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::exact::inline CHARLIER_ISA {

template <class K>
using TailOf = Tail<K, decltype(value_of(K{}))>;

template <class K, class Error, class T>
Tail<K, Error> operator*(const T& factor, const Tail<K, Error>& tail) {
    const auto size = math::abs(value_of(factor));
    return {factor * tail.value, size * (tail.error + epsilon * math::abs(value_of(tail.value))),
            size * tail.steepness};
}

template <class K, class Error>
Tail<K, Error> operator+(const Tail<K, Error>& a, const Tail<K, Error>& b) {
    return {a.value + b.value, a.error + b.error, a.steepness + b.steepness};
}

/// The probability that a normal variable with this mean and deviation is above k, or below. `rounding`
/// bounds the sizes of the terms that made up the mean.
template <class K, class T>
TailOf<K> normal_tail(const K& k, const T& mean, const T& deviation, double rounding, bool upper) {
    const K unclipped = (upper ? mean - k : k - mean) / deviation;
    const K z = math::min(math::max(unclipped, -max_standardised_strike), max_standardised_strike),
            value = math::normal_cdf(z);
    const auto density = math::normal_pdf(value_of(z)), steepness = density / value_of(deviation);
    return {value,
            epsilon * (2.0 * (value_of(value) + density * math::abs(value_of(z))) + steepness * rounding),
            steepness};
}

/// log(strike / forward), kept finite.
template <class K, class T>
K log_moneyness(const K& strike, const T& forward) {
    return math::log(math::clamp(strike / forward, tiny, huge));
}

/// Bachelier's model.
template <class T>
struct NormalLaw {
    static constexpr bool lanes = true;
    T forward, deviation;

    template <class K>
    TailOf<K> probability(const K& strike, bool upper) const {
        return normal_tail(strike, forward, deviation, 0.0, upper);
    }

    template <class K>
    TailOf<K> share(const K& strike, bool upper) const {
        const K z = math::clamp((strike - forward) / deviation, -max_standardised_strike,
                                max_standardised_strike),
                spread = (upper ? deviation : -deviation) * math::normal_pdf(z);
        const auto size = math::abs(value_of(spread)), square = value_of(z) * value_of(z);
        return forward * probability(strike, upper) +
               TailOf<K>{spread, epsilon * (2.0 + square) * size, math::abs(value_of(z)) * size};
    }
};

/// A Poisson mixture of lognormals. With no jumps it is Black-Scholes.
template <class T>
struct MertonLaw {
    static constexpr bool lanes = true;
    T forward, variance, jumps, jump_mean, jump_variance;

    template <class K>
    TailOf<K> probability(const K& strike, bool upper) const {
        return mixture(log_moneyness(strike, forward), jumps, -0.5, upper);
    }

    /// Weighted by the underlying, jumps come more often, and every normal moves up by its variance.
    template <class K>
    TailOf<K> share(const K& strike, bool upper) const {
        return forward * mixture(log_moneyness(strike, forward), jumps * math::exp(log_growth()), 0.5, upper);
    }

  private:
    // The sum takes some 20 sqrt(jumps) terms, and 80 in the far tails.
    static constexpr double max_jumps = 1e7;
    // A term below this share of a sum leaves its bits as they are, so other lanes cannot change a result.
    static constexpr double negligible = epsilon / 8;

    T log_growth() const { return jump_mean + 0.5 * jump_variance; }

    /// Sums outwards from the likeliest number of jumps, whose weight is taken as 1 and normalised at the
    /// end, since exp(-jumps) may underflow.
    template <class K>
    TailOf<K> mixture(const K& k, const T& expected, double tilt, bool upper) const {
        if (!(expected <= max_jumps))
            return {k * math::not_a_number, value_of(k) * math::not_a_number, value_of(k)};
        const T compensator = jumps * math::expm1(log_growth()), growth = log_growth();
        const double likeliest = std::floor(value_of(expected));
        TailOf<K> sum{};
        T total = 0.0;
        const auto add = [&](double count, const T& weight) {
            const T spread = variance + count * jump_variance;
            const double rounding =
                2.0 * (std::abs(value_of(compensator)) + count * std::abs(value_of(growth))) +
                value_of(spread);
            sum = sum + weight * normal_tail(k, count * growth - compensator + tilt * spread,
                                             math::sqrt(spread), rounding, upper);
            total += weight;
            return math::any(value_of(weight) > negligible * value_of(sum.value));
        };
        T weight = 1.0;
        for (double count = likeliest; add(count, weight); weight = weight * expected / ++count) {
        }
        weight = 1.0;
        for (double count = likeliest; count > 0.0; --count) {
            weight = weight * count / expected;
            if (!add(count - 1.0, weight)) break;
        }
        sum.error += epsilon * 4.0 * std::sqrt(value_of(expected)) * value_of(sum.value);
        return (1.0 / total) * sum;
    }
};

/// dF = sigma F^beta dW, absorbed at zero. Above beta = 1 the mean of F falls short of the
/// forward; `share` counts the shortfall on the upper side, so that a call is the put plus parity.
template <class T>
struct CevLaw {
    static constexpr bool lanes = false;
    /// `deviation` is today's local volatility times the root of the time; `power` is 1 - beta.
    T forward, deviation, power;

    Tail<T> probability(const T& strike, bool upper) const { return tail(strike, upper, false); }
    Tail<T> share(const T& strike, bool upper) const { return forward * tail(strike, upper, true); }

  private:
    // Nearer to beta = 1 than this, the derivative in beta would lose its digits, while first order in 1 -
    // beta is exact to rounding.
    static constexpr double lognormal_power = 1e-8;
    // Caps that keep the chi-square arguments finite. The tails have reached 0 or 1 long before.
    static constexpr double max_exponent = 200.0, max_argument = 1e60;

    Tail<T> tail(const T& strike, bool upper, bool weighted) const {
        const T k = log_moneyness(strike, forward);
        if (math::abs(power) < lognormal_power) {
            const T spread = deviation * math::exp(-0.5 * power * k), variance = spread * spread;
            const double second_order =
                value_of(power * power * (math::abs(k) + variance) * (1.0 + k * k + variance));
            return normal_tail(k, 0.5 * (power + (weighted ? 1.0 : -1.0)) * variance, spread,
                               value_of(variance) + second_order / epsilon, upper);
        }
        const T order = 0.5 / math::abs(power),
                x = math::min(0.5 / (power * power * deviation * deviation), max_argument);
        const T exponent = math::min(2.0 * power * k, max_exponent);
        const T y = math::max(x * math::exp(exponent), tiny), gap = x * math::expm1(exponent);
        // Weighting by the underlying turns the law for beta into the one for 2 - beta, upside down.
        const bool rising = power > 0.0;
        Tail<T> result = rising == weighted ? ChiSquare<T>{order + 1.0, x, y, gap}.tail(upper == rising)
                                            : ChiSquare<T>{order, y, x, -gap}.tail(upper != rising);
        result.steepness /= value_of(order);
        result.error += 2.0 * epsilon * result.steepness * std::abs(value_of(k));
        return result;
    }
};

/// dX = sigma (u - X)(X - l) / (u - l) dW. The odds (X - l) / (u - X) are lognormal under either of two
/// measures, and the law of X is their mixture.
template <class T>
struct QuadraticLaw {
    static constexpr bool lanes = true;
    T forward, deviation, low, high;

    template <class K>
    TailOf<K> probability(const K& strike, bool upper) const {
        return blend(strike, upper, T(1.0), T(1.0));
    }

    template <class K>
    TailOf<K> share(const K& strike, bool upper) const {
        return blend(strike, upper, high, low);
    }

  private:
    template <class K>
    TailOf<K> blend(const K& strike, bool upper, const T& at_high, const T& at_low) const {
        const auto inside = strike > low && strike < high;
        const K safe = math::select(inside, strike, forward);
        const K odds = math::log((safe - low) * (high - forward) / ((high - safe) * (forward - low)));
        const K k = math::select(inside, odds, math::select(strike > low, math::infinity, -math::infinity));
        const T half = 0.5 * deviation * deviation;
        TailOf<K> result = (at_high * (forward - low) / (high - low)) *
                               normal_tail(k, half, deviation, value_of(half), upper) +
                           (at_low * (high - forward) / (high - low)) *
                               normal_tail(k, -half, deviation, value_of(half), upper);
        result.steepness *= 2.0;  // The odds carry more rounding than a ratio does.
        return result;
    }
};

/// dV = (inflow - kappa V) dt + sigma sqrt(V) dW, which ends as a scaled noncentral chi-square.
template <class T>
struct SquareRootLaw {
    static constexpr bool lanes = false;
    T forward, unit, mu, x;

    SquareRootLaw(const T& spot, const T& expiry, const T& kappa, const T& inflow, const T& sigma) {
        constexpr double narrowest = 1e-60;  // keeps mu and x finite, and no price can tell
        const T span = expiry * scalar::exprel(-kappa * expiry), left = spot * math::exp(-kappa * expiry);
        forward = left + inflow * span;
        unit = math::max(0.5 * sigma * sigma * span, narrowest * forward);
        mu = inflow < 0.0 ? T(math::not_a_number) : inflow * span / unit;  // An outflow has another law.
        x = left / unit;
    }

    Tail<T> probability(const T& strike, bool upper) const { return tail(strike, upper, 0.0); }

    Tail<T> share(const T& strike, bool upper) const {
        return (unit * mu) * tail(strike, upper, 1.0) + (unit * x) * tail(strike, upper, 2.0);
    }

  private:
    Tail<T> tail(const T& strike, bool upper, double more) const {
        constexpr double widest = 1e150;
        const T y = math::min(math::max(strike / unit, 1.0 / widest), widest);
        Tail<T> result = ChiSquare<T>{mu + more, x, y, y - x}.tail(upper);
        result.steepness *= 2.0;  // The mean carries more rounding than a forward does.
        return result;
    }
};

}  // namespace charlier::methods::exact::inline CHARLIER_ISA
