// Li's small-time series (Li 2014, eq. 40).
#pragma once

#include <algorithm>
#include <array>
#include <memory>

#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/once.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/small_time/last_terms.hpp"
#include "charlier/methods/small_time/slopes.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

template <class Lazy = void>
class SmallTimeEngine final : public Engine {
  public:
    SmallTimeEngine(const Setup& setup, const Settings& settings)
        : Engine(setup, {.method = MethodId::small_time,
                         .terms = settings.order + 1,
                         .mixes_expiries = true,
                         .estimates_greeks = true}),
          recipe_(setup.spec().recipe(MethodId::small_time, settings.order)),
          order_(settings.order),
          judged_(std::max(order_, 2)),
          exact_forward_(settings.exact_forward && setup.spec().traded()),
          inputs_(setup.inputs(0.0)),
          table_(recipe_, inputs_, judged_),
          last_terms_(table_, judged_),
          boundary_(recipe_, this->setup()) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        evaluate_anchored(run, price, error);
    }

    Anchors evaluate_anchored(const Run& run, double* price, double* error) const override {
        const double discount = discount_at(run.expiry);
        const auto slice = slice_at(run.payoff, run.expiry, discount);
        const Error<double> size = error_at(run.payoff, run.expiry, discount);
        if (run.size() == 1) {
            *price = series::price_strike(slice, run.strikes[0]);
            *error = size(run.strikes[0]);
        } else {
            series::price_strikes(slice, run.strikes, price);
            map_lanes(run.strikes, error, size);
        }
        return {slice.forward(), discount};
    }

    void evaluate_mixed(const MixedRun& run) const override {
        for (std::size_t i = 0; i < run.strikes.size(); i += lane_width) {
            const std::size_t count = std::min(lane_width, run.strikes.size() - i);
            const Lane strike = math::load_partial(&run.strikes[i], count, run.strikes[i]);
            const Lane expiry = math::load_partial(&run.expiries[i], count, run.expiries[i]);
            const Lane discount = discount_at(expiry);
            const auto slice = slice_at(run.payoff, expiry, discount);
            math::store_partial(run.price + i, series::price_strike(slice, strike), count);
            math::store_partial(run.error + i, error_at(run.payoff, expiry, discount)(strike), count);
            math::store_partial(run.forward + i, slice.forward(), count);
            math::store_partial(run.discount + i, discount, count);
        }
    }

    Estimate forward(double expiry) const override {
        if (exact_forward_) return Engine::forward(expiry);
        const double root = std::sqrt(expiry);
        double mean = 0.0;
        for (int k = order_; k >= 0; --k) mean = mean * root + table_.mean[k];
        return {table_.spot + table_.deviation * root * mean, error_at(payoffs::call, expiry, 1.0).fixed};
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        for (int k = 0; k <= order_; ++k, out += stride) {
            const SmallTimeSlice<double> term(table_, {k, k}, run.payoff, run.expiry, discount_at(run.expiry),
                                              nullptr);
            series::price_strikes(term, run.strikes, out);
        }
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        const std::size_t planes = market_greeks + setup().parameters().size();
        for (std::size_t start = 0; start < run.size(); start += Slopes::block) {
            Slopes whole, last[2];
            double errors[2][2][Slopes::block];
            const std::span<const double> strikes =
                run.strikes.subspan(start, std::min(Slopes::block, run.size() - start));
            const auto into = [&](std::size_t plane) {
                return out.plane(plane) != nullptr ? out.plane(plane) + start : nullptr;
            };
            for (std::size_t plane = greek::delta; plane < planes; ++plane) {
                const bool curved = plane == greek::delta && out.gamma != nullptr;
                if (plane == greek::gamma || (out.plane(plane) == nullptr && !curved)) continue;
                const Inputs<Jet> in = inputs_along(setup(), run.expiry, plane);
                const auto under_curves =
                    setup().market().is_flat()
                        ? nullptr
                        : std::make_unique<const SmallTimeTable<Jet>>(recipe_, in, order_);
                const SmallTimeTable<Jet>& table = under_curves ? *under_curves : table_along(plane, in);
                const Jet mean = exact_forward_ ? in.forward(setup().spec().growth) : Jet(0.0),
                          discount = in.discount();
                const SmallTimeSlice<Jet> slice(table, {0, order_}, run.payoff, in.expiry, discount,
                                                exact_forward_ ? &mean : nullptr);
                if (whole.empty()) whole.start(slice, strikes), whole.prices(slice, into(greek::price));
                whole.first(slice, into(plane));
                if (curved) whole.second(slice, into(greek::gamma));
                if (start > 0 || out.probes == 0) continue;
                for (int back = 0; back < 2; ++back) {
                    const int k = std::max(order_ - back, 0);
                    const SmallTimeSlice<Jet> term(table, {k, k}, run.payoff, in.expiry, discount, nullptr);
                    if (last[back].empty()) last[back].start(term, strikes.first(out.probes));
                    last[back].first(term, errors[0][back]);
                    if (curved) last[back].second(term, errors[1][back]);
                }
                for (std::size_t n = 0; n <= std::size_t{curved}; ++n) {
                    for (std::size_t i = 0; i < out.probes; ++i)
                        out.raise_error(plane + n, std::abs(errors[n][0][i]) + std::abs(errors[n][1][i]));
                }
            }
        }
    }

  private:
    struct Differentiated {
        Once build;
        std::unique_ptr<const SmallTimeTable<Jet>> table;
    };

    /// Under flat rates a table serves every expiry, and is built when a Greek first needs it.
    const SmallTimeTable<Jet>& table_along(std::size_t plane, const Inputs<Jet>& inputs) const {
        Differentiated& kept = differentiated_[plane];
        kept.build(
            [&] { kept.table = std::make_unique<const SmallTimeTable<Jet>>(recipe_, inputs, order_); });
        return *kept.table;
    }

    template <class C>
    C discount_at(C expiry) const {
        return inputs_.rate() == 0.0 ? as<C>(1.0) : math::exp(-inputs_.rate() * expiry);
    }

    template <class C>
    SmallTimeSlice<C> slice_at(Payoff payoff, C expiry, C discount) const {
        C mean = as<C>(table_.spot);
        if (exact_forward_ && setup().spec().growth == Growth::carry) {
            mean = mean * math::exp((inputs_.rate() - inputs_.dividend()) * expiry);
        }
        return {table_, {0, order_}, payoff, expiry, discount, exact_forward_ ? &mean : nullptr};
    }

    template <class C>
    Error<C> error_at(Payoff payoff, C expiry, C discount) const {
        const C root = math::sqrt(expiry);
        return last_terms_.error(payoff, root, discount, boundary_.error(root), setup().scale());
    }

    const Recipe& recipe_;
    int order_;
    int judged_;  // orders 0 and 1 have no two corrections to judge by, so they borrow order 2's
    bool exact_forward_;
    Inputs<double> inputs_;
    SmallTimeTable<double> table_;
    LastTerms<double> last_terms_;
    series::Boundary boundary_;
    mutable std::array<Differentiated, max_greeks> differentiated_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return with_flat_rates(construct<SmallTimeEngine<Lazy>>, setup, settings);
}

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
