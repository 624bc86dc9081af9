// Li's series and Pagliarani and Pascucci's for the paths that survive.
//
// Killing adds a term with no derivative to the generator, and so weights of He_0 to the law. That breaks the
// parity on which the usual engines save work, so here each mode is priced as it stands.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>
#include <vector>

#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/modes.hpp"

namespace charlier::methods::killing::inline CHARLIER_ISA {

/// The series for one model and market.
template <class Law>
class KilledExpansion {
  public:
    static constexpr MethodId method = Law::logarithmic ? MethodId::adjoint : MethodId::small_time;

    KilledExpansion(const Setup& setup, int order)
        : inputs_(setup.inputs(0.0)), count_(series::modes_of(order)) {
        const Recipe& recipe = setup.spec().recipe(method);
        inputs_.extra(0) = 0.0, inputs_.extra(1) = inputs_.spot();
        const auto values = series::coefficients(recipe, inputs_.data());
        volatility_ = Law::logarithmic ? std::sqrt(values[0]) : values[0];
        if (Law::logarithmic) recipe.formula("base")(inputs_.data(), base_);
        const auto take = [&](int k, int n, int j, double weight) {
            if (Law::logarithmic) weight /= std::pow(volatility_, j);
            if (weight != 0.0) weights_.push_back({k, 2 * n - j, static_cast<std::size_t>(j), weight});
        };
        series::expand(recipe, values.data() + (Law::logarithmic ? 3 : 1), order, !Law::logarithmic, take, 0);
    }

    /// The sum of the terms from `first` to `last`.
    void sum(int first, int last, const Run& run, double* out) const {
        const series::Modes<double> modes = modes_of(first, last, run.expiry);
        const series::Frame<double> at = frame(run);
        for (std::size_t i = 0; i < run.size(); i += lane_width) {
            const Lane strike = math::load_partial(&run.strikes[i], run.size() - i, run.strikes[i]);
            series::Worth worth;
            Law::worth([&](std::size_t) -> const auto& { return at; }, &strike, 1, count_, &worth);
            math::store_partial(out + i, worth.factor * modes.dot(worth.modes), run.size() - i);
        }
    }

    /// Those terms' share of the means of 1 and of the underlying.
    std::pair<double, double> totals(int first, int last, double expiry) const {
        const series::Modes<double> modes = modes_of(first, last, expiry);
        const series::Frame<double> at = frame({expiry, payoffs::call});
        return {modes[0], Law::logarithmic ? at.forward * horner(&modes[0], count_, at.width)
                                           : at.spot * modes[0] + at.width * modes[1]};
    }

    /// The strike that lies z deviations from the centre of the leading law.
    double strike_at(double z, double expiry) const {
        const series::Frame<double> at = frame({expiry, payoffs::call});
        return Law::logarithmic ? at.forward * std::exp(z * at.width) : at.spot + z * at.width;
    }

  private:
    /// Of He_mode in term `order`. It grows as T^(half_power / 2).
    struct Weight {
        int order, half_power;
        std::size_t mode;
        double value;
    };

    series::Modes<double> modes_of(int first, int last, double expiry) const {
        series::Modes<double> modes;
        modes.clear(count_);
        double powers[4 * series::max_order + 1] = {std::exp(-base_[1] * expiry)};
        for (std::size_t n = 1; n < std::size(powers); ++n) powers[n] = powers[n - 1] * std::sqrt(expiry);
        modes[0] = first == 0 ? powers[0] : 0.0;
        for (const Weight& weight : weights_) {
            if (weight.order >= first && weight.order <= last)
                modes[weight.mode] += weight.value * powers[weight.half_power];
        }
        return modes;
    }

    series::Frame<double> frame(const Claim& claim) const {
        return {claim.payoff, inputs_.spot(), inputs_.spot() * std::exp(base_[0] * claim.expiry),
                volatility_ * std::sqrt(claim.expiry), std::exp(-inputs_.rate() * claim.expiry)};
    }

    Inputs<double> inputs_;
    std::size_t count_;
    double volatility_;
    /// Today's rates of growth and of killing, which the lognormal law takes whole.
    double base_[2] = {};
    std::vector<Weight> weights_;
};

template <class Law>
class KilledSeries final : public Engine {
  public:
    KilledSeries(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = Expansion::method, .terms = settings.order + 1, .estimates_greeks = true}),
          order_(settings.order),
          judged_(std::max(order_, 2)),
          boundary_(setup.spec().recipe(Expansion::method, order_), this->setup()),
          expansion_(setup, judged_) {
        if (settings.steps > 1)
            throw InputError("adjoint: steps must be 1 with a discount_rate or a default_intensity");
    }

    /// Each of the last two terms counts at its largest near the money, or at the strike itself if that is
    /// more.
    void evaluate(const Run& run, double* price, double* error) const override {
        expansion_.sum(0, order_, run, price);
        const Probes probes = probes_at(run.expiry);
        const double width = probes[probe_count / 2 + 1] - probes[probe_count / 2];
        const double unseen = (boundary_.error(std::sqrt(run.expiry)) + price_rounding) / probe_step;
        for (std::size_t i = 0; i < run.size(); ++i) {
            error[i] = price_rounding * std::abs(price[i]) + unseen * (run.payoff.is_vanilla()   ? width
                                                                       : run.payoff.is_density() ? 1 / width
                                                                       : run.payoff.is_asset()
                                                                           ? width + std::abs(run.strikes[i])
                                                                           : 1.0);
        }
        for (const int k : {judged_ - 1, judged_}) {
            double near[probe_count], own[max_run], most = 0.0;
            expansion_.sum(k, k, run.at(probes), near), expansion_.sum(k, k, run, own);
            for (const double value : near)
                most = std::isnan(value) ? math::infinity : std::max(most, std::abs(value));
            for (std::size_t i = 0; i < run.size(); ++i) error[i] += std::max(most, std::abs(own[i]));
        }
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        for (int k = 0; k <= order_; ++k, out += stride) expansion_.sum(k, k, run, out);
    }

    /// What no term sees counts as it does for a digital.
    std::optional<Totals> totals(double expiry) const override {
        const auto [mass, mean] = expansion_.totals(0, order_, expiry);
        const double unseen = boundary_.error(std::sqrt(expiry)) + price_rounding;
        Totals found{{mass, unseen}, {mean, unseen * (std::abs(mean) + setup().scale())}};
        for (const int k : {judged_ - 1, judged_}) {
            const auto [of_mass, of_mean] = expansion_.totals(k, k, expiry);
            found.mass.error += std::abs(of_mass), found.underlying.error += std::abs(of_mean);
        }
        return found;
    }

    /// Central differences of the closed form. Their errors are the same differences of its last two terms.
    void greeks(const Run& run, const GreekOutputs& out) const override {
        differences(0, order_, run, out);
        const std::size_t planes = market_greeks + setup().parameters().size();
        std::vector<double> last(planes * out.probes), before(last);
        if (out.probes == 0) return;
        const Run probes = run.at(run.strikes.first(out.probes));
        differences(judged_, judged_, probes, GreekOutputs::all(last.data(), out.probes));
        differences(judged_ - 1, judged_ - 1, probes, GreekOutputs::all(before.data(), out.probes));
        for (std::size_t n = out.probes; n < last.size(); ++n)
            out.raise_error(n / out.probes, std::abs(last[n]) + std::abs(before[n]));
    }

  private:
    using Expansion = KilledExpansion<Law>;

    // The probes reach 4.5 deviations to either side.
    static constexpr std::size_t probe_count = 31;
    static constexpr double probe_step = 0.3;
    // These steps leave about eight digits of a first difference, and six of a second.
    static constexpr double relative_bump = 1e-5, level_bump = 1e-3;

    using Probes = std::array<double, probe_count>;

    Probes probes_at(double expiry) const {
        Probes strikes;
        for (std::size_t i = 0; i < probe_count; ++i)
            strikes[i] =
                expansion_.strike_at(probe_step * (static_cast<double>(i) - probe_count / 2), expiry);
        return strikes;
    }

    void differences(int first, int last, const Run& run, const GreekOutputs& out) const {
        double price[max_run];
        expansion_.sum(first, last, run, price);
        const double width = expansion_.strike_at(0.0, run.expiry) - expansion_.strike_at(-1.0, run.expiry);
        greeks_by_bumps(
            setup(), run, price, {relative_bump, true, level_bump * width}, out,
            [&](const Setup& moved, double expiry, double* into) {
                Expansion(moved, judged_).sum(first, last, {{expiry, run.payoff}, run.strikes}, into);
            });
    }

    int order_;
    int judged_;  // orders 0 and 1 have no two corrections to judge by, so they borrow order 2's
    series::Boundary boundary_;
    Expansion expansion_;
};

template <class Law>
std::unique_ptr<Engine> make_series(const Setup& setup, const Settings& settings) {
    return with_flat_rates(construct<KilledSeries<Law>>, setup, settings);
}

}  // namespace charlier::methods::killing::inline CHARLIER_ISA
