// Xiu's D for normal jumps in log S, in closed form, where no coefficient depends on S.
//
// D_k is the coefficient of T^k in the price of the paths that jump (eqs. 20 and 21). After j jumps the
// generator's powers leave a sum of derivatives of one normal density, held as a polynomial in p = -d/d(log
// S).
#pragma once

#include <cmath>
#include <cstddef>
#include <functional>
#include <span>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/methods/hermite/coefficients.hpp"
#include "charlier/numerics/power_series.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

template <class Real>
class NormalJumps final : public JumpTerms<Real> {
  public:
    NormalJumps(Coefficients<Real> model, std::size_t count)
        : spot_(model.spot()),
          mean_(model.law(0)),
          deviation_(model.law(1)),
          count_(count),
          table_(count * count * 2 * count) {
        using Series = PowerSeries<Real>;
        const std::size_t length = 2 * count, widest = model.widest(count);
        model.expand(0.0, 1.0, length);
        const Series p = Series::line(Real(0.0), Real(1.0), length);
        const auto flow = [&](const Series& f) { return p * f; };
        // Row j holds the moments of the second factor over the paths with j jumps.
        WorkVector<Series> now(count * widest), next(count * widest);
        now[0] = Series(Real(1.0));
        for (std::size_t k = 1; k < count; ++k) {
            const auto row = [&](std::size_t j) {
                return std::span<const Series>(now).subspan(j * widest, widest);
            };
            for (std::size_t j = 0; j <= k; ++j) {
                for (std::size_t i = 0; i < model.moments(k, count); ++i) {
                    Series change = model.between_jumps(row(j), i, std::multiplies{}, flow);
                    if (j) change += model.arrivals(row(j - 1), i, std::multiplies{});
                    next[j * widest + i] = change.times(1 / static_cast<double>(k));
                }
                for (std::size_t l = 0; l < length; ++l)
                    table_[(k * count + j) * length + l] = next[j * widest].at(l);
            }
            now.swap(next);
        }
    }

    void add(const Weights<Real>& weights, Payoff payoff, Block<Real>& block) const override {
        for (std::size_t j = 1; j < weights.count; ++j) add(j, weights, payoff, block);
    }

  private:
    using Value = Pack<Real>;

    void add(std::size_t j, const Weights<Real>& weights, Payoff payoff, Block<Real>& block) const {
        using std::exp;
        const auto jumps = static_cast<double>(j);
        const Real mean = jumps * mean_, deviation = std::sqrt(jumps) * deviation_, scale = 1.0 / deviation;
        const std::size_t size = 2 * (weights.count - 1 - j) + 1;
        // tails[l] sums the polynomial's coefficients from p^l on, as integrating against S does.
        Real powers[2 * max_terms + 2], tails[2 * max_terms + 2], tail(0.0);
        for (std::size_t l = size; l-- > 0;) {
            Real sum(0.0);
            for (std::size_t k = j; k < weights.count; ++k)
                sum += weights.values[k] * table_[(k * count_ + j) * 2 * count_ + l];
            powers[l] = sum;
            tails[l] = tail += sum;
        }
        const Shape shape = payoff.shape;
        const std::size_t skipped = shape == Shape::density ? 0 : shape == Shape::vanilla ? 2 : 1;
        const std::size_t terms = size > skipped ? size - skipped : 0;
        const Real* source = (shape == Shape::density || shape == Shape::digital ? powers : tails) + skipped;
        Polynomial<Real> hermite(std::max<std::size_t>(terms, 1));
        Real factor = mirror(payoff) * scale;
        for (std::size_t r = 0; r < terms; ++r, factor = factor * scale)
            hermite.add_hermite(r, source[r] * factor);

        const double side = payoff.side();
        const Real forward = spot_ * exp(Xiu::normal_jump_growth(mean, deviation));
        for (std::size_t i = 0; i < block.count; ++i) {
            const Value& strike = block.strike[i];
            const Value z = (block.position[i] - mean) * scale, density = math::normal_pdf(z);
            Value sum = math::select(value_of(density) > 0.0, hermite(z) * density, spread(Real(0.0)));
            if (shape == Shape::density) sum = sum / strike;
            if (shape == Shape::digital)
                sum = math::fma(math::normal_cdf(z * -side, density), powers[0], sum);
            if (shape == Shape::vanilla)
                sum = math::fma(math::normal_cdf(z * -side, density), -side * powers[0], sum);
            if (shape == Shape::asset || shape == Shape::vanilla) {
                const Value share =
                    math::normal_cdf((deviation - z) * side, density * strike * (1.0 / forward));
                sum = math::fma(share, (shape == Shape::vanilla ? side : 1.0) * tails[0] * forward,
                                sum * strike);
            }
            block.d[i] = block.d[i] + sum;
        }
    }

    Real spot_, mean_, deviation_;
    std::size_t count_;
    /// By k, then number of jumps, then power of p.
    WorkVector<Real> table_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
