// What double-exponential jumps add to B, C and D (Xiu's appendix A.4), with constant coefficients.
//
// With w = log(K / S), j jumps give a price that is a sum of residues of F(p) M(p)^j I(p). F is the payoff's
// transform and M the jump's, both rational, and with psi(p) = sigma^2 p^2 / 2 + b p - lambda and q = p + b /
// sigma^2,
//
//     I(p) = exp(-p w + T psi) Phi(z + q sigma sqrt T)
//          = exp(-p w + T psi) Phi(z) + sigma sqrt T phi(z) exp(b w / sigma^2 - kappa T)
//            * q * integral over 0 < t < 1 of exp(-q t w + t (2 - t) sigma^2 q^2 T / 2),
//
// where z = -w / (sigma sqrt T) and kappa = lambda + b^2 / (2 sigma^2). The second form expands in T at fixed
// z, and has no singularity at the money. Poles to the left of the contour go with Phi(z), and those to the
// right with Phi(z) - 1.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/methods/hermite/coefficients.hpp"
#include "charlier/numerics/power_series.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

template <class Real>
class ExponentialJumps final : public JumpTerms<Real> {
  public:
    ExponentialJumps(Coefficients<Real> model, std::size_t count) : count_(count) {
        model.expand(0.0, 1.0, 2);
        sigma_ = model.volatility().at(0);
        if (value_of(sigma_) < 0) sigma_ = -sigma_;
        drift_ = model.drift()[0].at(0);
        intensity_ = model.intensity()[0].at(0), jump_intensity_ = model.jump_intensity()[0].at(0);
        tilt_ = Xiu::jump_tilt(sigma_, drift_);
        const Real up = model.law(0), eta_up = model.law(1), eta_down = model.law(2);
        const std::array<Real, place_count> places = {Real(0.0), Real(1.0), eta_up, -eta_down};
        for (std::size_t place = 0; place < place_count; ++place) {
            // Each factor is a series in e = p - pole, times e if it has this pole.
            const Series e = Series::line(Real(0.0), Real(1.0), count + 1), one(Real(1.0));
            const Series p = Series(places[place]) + e;
            const auto over = [&](std::size_t other) {
                return other == place ? one : reciprocal(p - Series(places[other]));
            };
            const Series jump = Xiu::exponential_jump_transform(
                up, eta_up, eta_down, over(up_pole) * (place == down_pole ? e : one),
                over(down_pole) * (place == up_pole ? e : one));
            const Series transforms[shape_count] = {one, over(cash_pole), over(asset_pole),
                                                    over(cash_pole) * over(asset_pole)};
            for (std::size_t shape = 0; shape < shape_count; ++shape) {
                const bool own =
                    shape == Shape::vanilla || shape == (place == cash_pole ? Shape::digital : Shape::asset);
                if (own || place >= up_pole)
                    poles_[shape].push_back(residues(place, p, transforms[shape], jump));
            }
        }
    }

    void add(const Weights<Real>& weights, Payoff payoff, Block<Real>& block) const override {
        if (weights.count < 2) return;
        // The weights with the series of exp(-kappa T) folded in.
        const Real kappa = Xiu::jump_damping(sigma_, drift_, intensity_);
        Real damped[max_terms] = {};
        for (std::size_t k = 0; k < weights.count; ++k) {
            Real term(1.0);
            for (std::size_t i = 0; k + i < weights.count; term = term * -kappa / static_cast<double>(++i)) {
                damped[k] += weights.values[k + i] * term;
            }
        }
        for (const Pole& pole : poles_[payoff.shape]) add(pole, weights, damped, payoff, block);
    }

  private:
    using Series = PowerSeries<Real>;
    using Value = Pack<Real>;
    enum Place : std::size_t { cash_pole, asset_pole, up_pole, down_pole, place_count };

    /// Polynomials in w. `regular` is indexed by k, and `gaussian` by jumps and then power of t (2 - t).
    struct Pole {
        std::size_t place;
        Real location;
        WorkVector<Real> regular, gaussian;
    };

    Pole residues(std::size_t place, const Series& p, Series product, const Series& jump) const {
        Pole pole{place, p[0], WorkVector<Real>(count_ * count_), WorkVector<Real>(count_ * count_ * count_)};
        const Series q = p + Series(tilt_), spreading = Xiu::jump_spreading(q, sigma_);
        const Series psi = Xiu::jump_exponent(p, sigma_, drift_, Series(intensity_));
        for (std::size_t j = 1; j < count_; ++j) {
            product = (product * jump).times(jump_intensity_ / static_cast<double>(j));
            const std::size_t order = place >= up_pole ? j : 1;
            Series regular = product, gaussian = product * q;
            for (std::size_t i = 0; i + j < count_; ++i) {
                double factor = 1;  // of the series of exp(-e w)
                for (std::size_t l = 0; l < order; factor /= -static_cast<double>(++l)) {
                    pole.regular[(i + j) * count_ + l] += regular.at(order - 1 - l) * factor;
                    pole.gaussian[(j * count_ + i) * count_ + l] = gaussian.at(order - 1 - l) * factor;
                }
                regular = (regular * psi).times(1 / static_cast<double>(i + 1));
                gaussian = (gaussian * spreading).times(1 / static_cast<double>(i + 1));
            }
        }
        return pole;
    }

    /// The integrals of t^i exp(min(x, 0) - x t) over 0 < t < 1. Recurrence is stable upwards while i < |x|,
    /// and downwards above that, where it forgets its start long before it reaches the values wanted.
    static void moments(const Value& x, std::size_t size, Value* result) {
        const Value zero = spread(Real(0.0));
        const auto positive = value_of(x) > 0.0;
        const auto reach = math::abs(value_of(x));
        const Value decay = math::exp(math::select(positive, -x, x)), inverse = 1.0 / x;
        const Value start = math::select(positive, zero + 1.0, decay),
                    end = math::select(positive, decay, zero + 1.0);
        result[0] = (start - end) * inverse;
        for (std::size_t i = 1; i < size; ++i)
            result[i] = (static_cast<double>(i) * result[i - 1] - end) * inverse;
        if (!math::any(reach < static_cast<double>(size))) return;
        Value value = zero;
        for (std::size_t i = 2 * size + 30; i > 0; --i) {
            const double share = 1 / static_cast<double>(i);
            value = math::fma(x * share, value, end * share);
            if (i <= size) result[i - 1] = math::select(reach < static_cast<double>(i), value, result[i - 1]);
        }
    }

    void add(const Pole& pole, const Weights<Real>& weights, const Real* damped, Payoff payoff,
             Block<Real>& block) const {
        using std::sqrt;
        const std::size_t order = weights.count - 1, powers = pole.place >= up_pole ? order : 1,
                          size = 2 * order - 1;
        Real regular[max_terms] = {}, gaussian[max_terms][2 * max_terms];
        for (std::size_t l = 0; l < powers; ++l) {
            for (std::size_t k = 1; k <= order; ++k)
                regular[l] += weights.values[k] * pole.regular[k * count_ + l];
            std::fill_n(gaussian[l], size, Real(0.0));
            for (std::size_t i = 0; i + l < order; ++i) {
                Real sum(0.0);
                for (std::size_t j = l + 1; i + j <= order; ++j)
                    sum += damped[i + j] * pole.gaussian[(j * count_ + i) * count_ + l];
                auto binomial = static_cast<double>(std::size_t{1} << i);  // the coefficients of (2 - t)^i
                for (std::size_t r = 0; r <= i; ++r) {
                    gaussian[l][l + i + r] += binomial * sum;
                    binomial *= -0.5 * static_cast<double>(i - r) / static_cast<double>(r + 1);
                }
            }
        }
        const bool left = pole.place >= up_pole ? pole.place == down_pole : !payoff.below;
        const double side = left ? 1.0 : -1.0;
        const Real deviation = sigma_ * sqrt(weights.expiry);
        const Value zero = spread(Real(0.0));
        for (std::size_t n = 0; n < block.count; ++n) {
            // Past this logarithm, strike / spot is zero or infinite.
            const Value w = math::clamp(block.position[n], -underflow_exponent, underflow_exponent);
            const Value z = w * (-side / deviation), x = w * (pole.location + tilt_);
            Value integrals[2 * max_terms], outside = zero, inside = zero;
            moments(x, size, integrals);
            for (std::size_t l = powers; l-- > 0;) {
                Value sum = zero;
                for (std::size_t q = l; q + l < size; ++q) sum = math::fma(integrals[q], gaussian[l][q], sum);
                inside = math::fma(inside, w, sum);
                outside = math::fma(outside, w, regular[l]);
            }
            // Exponents are summed before they are raised: alone, each factor can overflow.
            const Value growth = w * -pole.location, square = -0.5 * z * z;
            const Value bell = math::exp(square + growth) * math::inverse_sqrt_two_pi;
            const auto likely = value_of(z) >= 0.0;
            const Value tail = bell * math::mills_ratio_of_abs(z);
            outside = outside * math::select(likely, math::exp(growth) - tail, tail) * side;
            inside = inside * deviation *
                     math::select(value_of(x) > 0.0,
                                  math::exp(square + w * tilt_) * math::inverse_sqrt_two_pi, bell);
            const Value& strike = block.strike[n];
            const Value unit = (payoff.is_density()   ? 1.0 / strike
                                : payoff.is_digital() ? zero + 1.0
                                                      : strike) *
                               mirror(payoff);
            Value& part = left != payoff.below ? block.b[n] : block.d[n];
            part = math::fma(unit, outside, part);
            block.c[n] = math::fma(unit, inside, block.c[n]);
        }
    }

    std::size_t count_;
    Real sigma_, drift_, intensity_, jump_intensity_, tilt_;
    std::array<WorkVector<Pole>, shape_count> poles_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
