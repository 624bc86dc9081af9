// Li's small-time series (Li 2014, eq. 40).
#pragma once

#include <algorithm>

#include <memory>

#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/greek_tables.hpp"
#include "charlier/methods/small_time/last_terms.hpp"
#include "charlier/methods/small_time/table.hpp"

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
          boundary_(recipe_, this->setup()),
          greeks_(this->setup(), recipe_, order_, exact_forward_) {
        for (std::size_t derivatives = 0; derivatives < 3; ++derivatives) {
            for (std::size_t back = 0; back < 2; ++back)
                sizes_[derivatives][back] =
                    term_size(table_.last, (static_cast<std::size_t>(judged_) - back) % 2, derivatives);
        }
    }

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
            if (size.per_strike == 0.0) {
                map_lanes(run.strikes, error, [fixed = math::broadcast(size.fixed)](Lane) { return fixed; });
            } else {
                map_lanes(run.strikes, error, size);
            }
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

    void greeks(const Run& run, const GreekOutputs& out) const override { greeks_.greeks(run, out); }

  private:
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
        const C root = math::sqrt(expiry), unseen = boundary_.error(root);
        C power = root;
        for (int k = 2; k < judged_; ++k) power *= root;
        const auto size = [&](int n) { return power * (sizes_[n][1] + sizes_[n][0] * root) + unseen; };
        return error_from(payoff, size, table_.deviation * root, discount, setup().scale());
    }

    const Recipe& recipe_;
    int order_;
    int judged_;  // orders 0 and 1 have no two corrections to judge by, so they borrow order 2's
    bool exact_forward_;
    Inputs<double> inputs_;
    SmallTimeTable table_;
    /// By derivatives in the strike: the sizes of the last term and of the one before, at an expiry of 1.
    double sizes_[3][2];
    series::Boundary boundary_;
    GreekTables<NormalLaw> greeks_;
};

template <class Lazy = void>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return with_flat_rates(construct<SmallTimeEngine<Lazy>>, setup, settings);
}

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
