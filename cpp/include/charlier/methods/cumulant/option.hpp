// Each payoff from a smile: Black's price, and its derivatives in the strike along the smile.
#pragma once

#include <type_traits>

#include "charlier/black/price.hpp"
#include "charlier/contract/payoff.hpp"
#include "charlier/methods/cumulant/svi.hpp"
#include "charlier/methods/series/gaussian.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

/// Values are undiscounted. V is `Lane` or `Jet`.
template <class V>
struct Option {
    Payoff payoff;
    V forward, strike, log_moneyness;
    Local<V> vol;  ///< vol * sqrt(expiry)

    /// The put of this shape below the forward, and the call at or above it.
    CHARLIER_INLINE V outside() const {
        if constexpr (std::is_same_v<V, Lane>) {
            if (payoff.is_vanilla())
                return math::min(forward, strike) *
                       black::normalised_price(math::abs(log_moneyness), vol.value);
        }
        const V z = log_moneyness / vol.value, d2 = -z - 0.5 * vol.value, bell = math::normal_pdf(d2);
        if (payoff.is_density()) {
            const V shear = 1.0 - z * vol.slope, tilt = 0.5 * vol.value * vol.slope;
            return bell * (shear * shear - tilt * tilt + vol.value * vol.curvature) / vol.value / strike;
        }
        const V side = math::select(log_moneyness < 0.0, as<V>(-1.0), as<V>(1.0));
        const V skew = side * bell * vol.slope;
        if (payoff.is_digital()) return math::normal_cdf(side * d2) - skew;
        const V asset = forward * math::normal_cdf(side * (d2 + vol.value));
        return payoff.is_asset() ? asset - strike * skew
                                 : side * (asset - strike * math::normal_cdf(side * d2));
    }

    /// The option itself, from `outside()` by parity.
    CHARLIER_INLINE V value(V out) const {
        if (payoff.is_density()) return out;
        const V in = payoff.from_other_side(out, forward, strike);
        const auto below = log_moneyness < 0.0;
        return payoff.below ? math::select(below, out, in) : math::select(below, in, out);
    }
};

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
