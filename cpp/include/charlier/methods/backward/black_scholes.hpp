// A model whose vol is constant, priced by black/american.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/black/american/valuer.hpp"
#include "charlier/methods/backward/induction.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

class ConstantVol {
  public:
    static bool applies(const ModelSpec& spec) {
        const Recipe* const recipe = spec.find(MethodId::monte_carlo);
        return recipe != nullptr && recipe->flag("exact") && !recipe->flag("jumps");
    }

    /// `tol` is that of an American option with no dates.
    ConstantVol(const Setup& setup, const Claim& claim, const Rights& rights, double tol)
        : setup_(setup),
          claim_(claim),
          vol_(vol_at(setup.inputs(0.0))),
          valuer_({rights.american, setup.market().cash_dividends, rights.times, tol}) {}

    void price(std::span<const double> strikes, const Schedule& schedule, Estimate* prices,
               MethodId* methods) {
        using namespace black::american;
        const bool flat = setup_.market().is_flat();
        // A lattice takes long enough to look for an interrupt between a few.
        const std::size_t batch = flat && !valuer_.terms().has_dates(claim_.expiry) ? max_puts : lane_width;
        for (std::size_t start = 0; start < strikes.size(); start += batch) {
            Option options[max_puts];
            Priced results[max_puts];
            const std::size_t count = std::min(batch, strikes.size() - start);
            for (std::size_t i = 0; i < count; ++i) options[i] = option(strikes[start + i]);
            if (flat) valuer_.prices({options, count}, results);
            for (std::size_t i = 0; i < count; ++i) {
                if (!flat)
                    results[i] = lattice_.price(scheduled(schedule, options[i].strike),
                                                valuer_.allowed_error(options[i]));
                prices[start + i] = {results[i].price, results[i].error};
                methods[start + i] = flat && valuer_.suits_equation(options[i]) ? MethodId::integral_equation
                                                                                : MethodId::finite_difference;
            }
            InterruptScope::check();
        }
    }

    [[gnu::cold]] GreekEstimates greeks(double strike, const Schedule& schedule) {
        black::BlackGreeks coarse;
        double error;
        const black::BlackGreeks fine =
            setup_.market().is_flat()
                ? valuer_.greeks(option(strike), error, &coarse)
                : lattice_.greeks(scheduled(schedule, strike), valuer_.allowed_error(option(strike)), error,
                                  &coarse);
        const auto planes = [&](const black::BlackGreeks& all) {
            std::array<double, max_greeks> values{all.price,
                                                  all.delta,
                                                  all.gamma,
                                                  all.theta,
                                                  carries() ? all.rho : all.rho + all.dividend_rho,
                                                  carries() ? all.dividend_rho : 0.0};
            for (std::size_t n = 0; n < setup_.parameters().size(); ++n)
                values[market_greeks + n] = all.vega * vol_slope(n);
            return values;
        };
        const auto values = planes(fine), others = planes(coarse);
        GreekEstimates result;
        for (std::size_t plane = 0; plane < max_greeks; ++plane)
            result[plane] = {values[plane], std::abs(values[plane] - others[plane])};
        return result;
    }

    /// `later` is the schedule from `time` on.
    [[gnu::cold]] ExerciseRegion region(double strike, double time, const Schedule& later) {
        if (!setup_.market().is_flat()) return lattice_.region(scheduled(later, strike));
        const black::american::Option one = option(strike);
        ExerciseRegion found;
        valuer_.regions({&one, 1}, &time, &found);
        return found;
    }

    double deviation() const { return vol_ * std::sqrt(claim_.expiry); }

  private:
    bool carries() const { return setup_.spec().growth == Growth::carry; }

    [[gnu::cold]] double vol_at(Inputs<double> inputs) const {
        double coefficients[4];
        inputs.extra(0) = 0.0, inputs.extra(1) = 1.0;
        setup_.spec().common.formula("coefficients")(inputs.data(), +coefficients);
        return std::abs(coefficients[1]);
    }

    double vol_slope(std::size_t parameter) const {
        constexpr double bump = 0x1p-24;
        Inputs<double> moved = setup_.inputs(0.0);
        const double own = moved.values[parameter];
        moved.values[parameter] += bump * (own == 0.0 ? 1.0 : std::abs(own));
        return (vol_at(moved) - vol_) / (moved.values[parameter] - own);
    }

    black::american::Option option(double strike) const {
        const Market& market = setup_.market();
        const double rate = market.rate.zero_rate(0.0);
        return {vol_,          market.spot, strike,
                claim_.expiry, rate,        carries() ? market.dividend.zero_rate(0.0) : rate,
                claim_.payoff};
    }

    black::american::Scheduled scheduled(const Schedule& schedule, double strike) const {
        return {schedule, vol_, setup_.market().spot, strike};
    }

    const Setup& setup_;
    Claim claim_;
    double vol_;
    black::american::Valuer valuer_;
    black::american::OnLattice lattice_;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
