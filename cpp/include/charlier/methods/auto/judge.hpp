// Holds the Greeks of one expiry to `Auto`'s tolerance.
//
// A price can converge while its derivative does not: with no vol of vol and the variance at its long-run
// level, every term of a series is small and its derivative in that variance diverges. So each Greek has its
// own error, which is compared with its largest size over fixed strikes. No verdict depends on the rest of
// the batch.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/engine.hpp"
#include "charlier/numerics/arrays.hpp"

namespace charlier::methods::automatic::inline CHARLIER_ISA {

class GreekJudge {
  public:
    /// The strikes that are added to every run.
    static constexpr std::size_t probe_count = 13;

    /// `at_the_money` is the undiscounted call at the forward, which gives the width of the law.
    GreekJudge(const Setup& setup, double forward, double at_the_money) : setup_(setup) {
        const double width = std::max(math::sqrt_two_pi * at_the_money, least_width * setup.scale());
        const double room = forward - setup.lowest();
        for (std::size_t i = 0; i < probe_count; i += lane_width) {
            const Lane move = probe_step * ramp(static_cast<double>(i) - probe_count / 2, 1.0);
            const Lane strike = std::isinf(room)
                                    ? forward + move * width
                                    : setup.lowest() + room * math::exp(move * std::min(width / room, 1.0));
            const Mask usable =
                math::abs(strike) < math::infinity && strike > (setup.lowest() < 0.0 ? -math::infinity : 0.0);
            math::store_partial(&probes_[i], math::select(usable, strike, setup.market().spot),
                                probe_count - i);
        }
    }

    /// Fills `out`, which wants every Greek, from an engine that estimates their errors.
    void evaluate(const Engine& engine, const Run& run, const GreekOutputs& out) const {
        const std::size_t planes = market_greeks + setup_.parameters().size();
        for (std::size_t done = 0; done < run.size(); done += max_run - probe_count) {
            const std::size_t count = std::min(max_run - probe_count, run.size() - done);
            double strikes[max_run];
            std::copy_n(&run.strikes[done], count, std::copy(probes_.begin(), probes_.end(), strikes));
            GreekScratch values(planes * (probe_count + count));
            double errors[max_greeks] = {};
            GreekOutputs own = GreekOutputs::all(values.data(), probe_count + count);
            own.errors = errors, own.probes = probe_count;
            engine.greeks(run.at({strikes, probe_count + count}), own);
            std::fill_n(out.worst + done, count, worst_of(engine, run, own));
            for (std::size_t plane = 0; plane < planes; ++plane)
                std::copy_n(own.plane(plane) + probe_count, count, out.plane(plane) + done);
        }
    }

  private:
    // The probes reach 4.5 standard deviations, as those of the series' prices do.
    static constexpr double probe_step = 0.75;
    // A law with no width still needs distinct probes.
    static constexpr double least_width = 1e-12;

    // A Greek may be zero at every strike. It counts as no smaller than this share of the price's unit for
    // each unit of its input, where its error moves a price by a hundredth of the tolerance.
    static constexpr double least_size = 1e-5;

    // Mean reversion can leave a delta or a gamma below this many tolerances of the same derivative in the
    // strike. It is then zero, to any precision that a price has.
    static constexpr double forgotten_ratio = 10.0;

    /// About the largest first or second derivative of the probes' prices in the strike.
    double in_strike(const double* price, std::size_t plane) const {
        const auto [least, most] = std::minmax_element(price, price + probe_count);
        const double range = probes_.back() - probes_.front();
        if (!(range > 0.0)) return 0.0;
        return (*most - *least) / range * (plane == greek::gamma ? probe_count / 2 / range : 1.0);
    }

    WorstGreek worst_of(const Engine& engine, const Claim& claim, const GreekOutputs& found) const {
        const double unit = engine.allowed_error(claim.payoff) / engine.traits().tolerance;
        const double unseen =
            engine.traits().terms > 0 ? greek_leverage * relative_price_error(engine, claim) : 0.0;
        WorstGreek worst{};
        for (std::size_t plane = greek::delta; plane < market_greeks + setup_.parameters().size(); ++plane) {
            double size = 0.0;
            for (std::size_t i = 0; i < probe_count; ++i)
                size = std::max(size, std::abs(found.plane(plane)[i]));
            if (plane <= greek::gamma && size + found.errors[plane] < forgotten_ratio *
                                                                          engine.traits().tolerance *
                                                                          in_strike(found.price, plane))
                continue;
            // The true size may be smaller than the one found, by the error.
            const double error = found.errors[plane],
                         known = std::max(size - error, least_size * unit / input_size(plane));
            const double share =
                std::isfinite(size + error + unseen) ? error / known + unseen : math::infinity;
            if (share > worst.share) worst = {share, plane};
        }
        return worst;
    }

    double relative_price_error(const Engine& engine, const Claim& claim) const {
        double price, error;
        engine.evaluate({claim, {&probes_[probe_count / 2], 1}}, &price, &error);
        return error / std::abs(price);
    }

    double input_size(std::size_t plane) const {
        if (plane >= market_greeks)
            return std::max(std::abs(setup_.parameters()[plane - market_greeks]), 1.0);
        return plane == greek::delta   ? setup_.scale()
               : plane == greek::gamma ? setup_.scale() * setup_.scale()
                                       : 1.0;
    }

    const Setup& setup_;
    std::array<double, probe_count> probes_;
};

}  // namespace charlier::methods::automatic::inline CHARLIER_ISA
