// Prices options that have their own inputs through engines, one for each distinct set of inputs.
//
// A model that only scales with its spot needs no engine for a new spot: the strike is scaled in its place.
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstddef>
#include <memory>

#include "charlier/batch/driver.hpp"

namespace charlier::batch::inline CHARLIER_ISA {

/// So many options with the same inputs repay building a series for them.
inline constexpr std::size_t worth_an_engine = 32;

inline bool scales_with_spot(const Setup& setup) {
    return setup.spec().scale_free && setup.market().cash_dividends.empty();
}

/// A `Build` for any owner, so that a program compiles one book for all its models and methods.
struct BuildFor {
    const void* owner;
    std::unique_ptr<Engine> (*build)(const void* owner, const Setup&, bool few_options);

    auto operator()(const Setup& setup, bool few_options) const { return build(owner, setup, few_options); }
};

/// `build(const Setup&, bool few_options)` makes an engine like `own`.
template <class Build>
class SharedEngines {
  public:
    SharedEngines(const Engine& own, Build build, Quantity quantity, const Results& results,
                  Interrupt interrupt)
        : own_(own),
          build_(build),
          quantity_(quantity),
          results_(results),
          interrupt_(interrupt),
          count_(own.setup().parameters().size()) {}

    /// The model and market of one option. Throws `InvalidInput`.
    Setup setup_of(const double* values, std::size_t position) const {
        const Market& market = own_.setup().market();
        const auto curve = [](double given, const Curve& own) {
            return std::isnan(given) ? own : Curve(given);
        };
        return refusing(position, [&] {
            return Setup(own_.setup().spec(), {values, count_},
                         {values[count_], curve(values[count_ + 1], market.rate),
                          curve(values[count_ + 2], market.dividend), market.cash_dividends});
        });
    }

    /// The inputs of option i, with NaN for a rate or a dividend that is the engine's own.
    void read(const OwnInputs& inputs, std::size_t i, double* values) const {
        for (std::size_t n = 0; n < count_ + 3; ++n) {
            values[n] = inputs[n].data != nullptr ? inputs[n][i]
                        : n < count_              ? own_.setup().parameters()[n]
                        : n == count_             ? own_.setup().market().spot
                                                  : math::not_a_number;
        }
    }

    /// Options that all have the inputs of the first.
    void price_alike(const Options& options, const OwnInputs& inputs, std::ptrdiff_t first,
                     std::ptrdiff_t step) {
        double values[max_parameters + 3];
        read(inputs, 0, values);
        report_.merge(run_batch(engine_for(values, options.size, static_cast<std::size_t>(first)), quantity_,
                                options, results_.from(first, step), interrupt_));
    }

    /// Keeps option i until `flush`, so that it can share an engine with others.
    void defer(const Options& options, const OwnInputs& inputs, std::size_t i, std::ptrdiff_t place) {
        keys_.resize(keys_.size() + count_ + 3);
        double* const key = &keys_[keys_.size() - count_ - 3];
        read(inputs, i, key);
        const double spot = key[count_];
        key[count_] = anchor(spot, options.claim(i).payoff);
        waiting_.push_back(
            {options.strike[i], options.expiry[i], spot, place, options.kind[i], keys_.size() - count_ - 3});
        exercise_ = options.exercise, exercise_times_ = options.exercise_times;
        if (waiting_.size() == max_waiting) flush();
    }

    const Report& flush() {
        const auto order = [&](const Waiting& a, const Waiting& b) {
            return compare(&keys_[a.key], &keys_[b.key]);
        };
        const auto before = [&](const Waiting& a, const Waiting& b) {
            const int sign = order(a, b);
            return sign != 0 ? sign < 0 : std::pair(bits(a.expiry), a.key) < std::pair(bits(b.expiry), b.key);
        };
        if (!std::is_sorted(waiting_.begin(), waiting_.end(), before))
            std::sort(waiting_.begin(), waiting_.end(), before);
        for (std::size_t start = 0, end; start < waiting_.size() && !interrupt_(); start = end) {
            const std::size_t limit = std::min(start + max_run, waiting_.size());
            for (end = start + 1; end < limit && order(waiting_[start], waiting_[end]) == 0;) ++end;
            price_together({&waiting_[start], end - start});
        }
        waiting_.resize(0), keys_.resize(0);
        return report_;
    }

  private:
    // Bounds the memory, at a few megabytes.
    static constexpr std::size_t max_waiting = 1 << 14;

    struct Waiting {
        double strike, expiry, spot;
        std::ptrdiff_t place;
        Kind kind;
        std::size_t key;
    };

    static auto refusing(std::size_t position, auto make) {
        try {
            return make();
        } catch (const InputError& error) {
            throw InvalidInput(error.what(), position);
        }
    }

    static std::uint64_t bits(double x) { return std::bit_cast<std::uint64_t>(x); }

    /// Any strict order will do, so long as NaN equals itself.
    int compare(const double* a, const double* b) const {
        for (std::size_t n = 0; n < count_ + 3; ++n) {
            if (bits(a[n]) != bits(b[n])) return bits(a[n]) < bits(b[n]) ? -1 : 1;
        }
        return 0;
    }

    /// The spot of the engine that serves this one. A digital's tolerance falls with its spot, so one that is
    /// far below the engine's own takes a smaller anchor.
    double anchor(double spot, Payoff payoff) const {
        constexpr double nearly = 0.8, widest_ratio = 1e6;
        const double own = own_.setup().market().spot, ratio = spot / own;
        if (!scales_with_spot(own_.setup()) || !(ratio > 1 / widest_ratio && ratio < widest_ratio))
            return spot;
        const bool stricter = payoff.is_digital() &&
                              allowed_error(payoff, 1.0, spot) < nearly * allowed_error(payoff, 1.0, own);
        return stricter ? std::ldexp(own, std::ilogb(ratio)) : own;
    }

    const Engine& engine_for(const double* values, std::size_t size, std::size_t position) {
        double own[max_parameters + 3];
        read({}, 0, own);
        if (compare(values, own) == 0) return own_;
        if (latest_ == nullptr || compare(values, latest_values_) != 0) {
            const Setup setup = setup_of(values, position);
            latest_ = nullptr;  // so that the next engine can have its memory
            latest_ = refusing(
                position, [&] { return std::unique_ptr<Engine>(build_(setup, size < worth_an_engine)); });
            latest_->borrow_from(own_);
            std::copy_n(values, count_ + 3, latest_values_);
        }
        return *latest_;
    }

    /// How a plane grows with the spot and the strike together.
    double scaling(double ratio, Payoff payoff, std::size_t plane) const {
        if (is_vol(quantity_)) return quantity_ == Quantity::implied_vol ? 1.0 : ratio;
        double factor = payoff.pays_underlying() ? ratio : payoff.is_digital() ? 1.0 : 1 / ratio;
        for (std::size_t n = 0; quantity_ == Quantity::greeks && plane <= greek::gamma && n < plane; ++n)
            factor /= ratio;
        return factor;
    }

    void price_together(std::span<const Waiting> group) {
        const double* const key = &keys_[group[0].key];
        const double spot = key[count_];
        const std::size_t size = group.size(), planes = plane_count(own_, quantity_);
        double strikes[max_run], expiries[max_run], errors[max_run];
        Kind kinds[max_run];
        MethodId methods[max_run];
        for (std::size_t i = 0; i < size; ++i) {
            const double strike = group[i].strike, scaled = strike / group[i].spot * spot;
            strikes[i] = group[i].spot == spot || !std::isfinite(scaled) ? strike : scaled;
            expiries[i] = group[i].expiry, kinds[i] = group[i].kind;
        }
        values_.resize(planes * size);
        Report found = run_batch(engine_for(key, size, static_cast<std::size_t>(group[0].place)), quantity_,
                                 {size, {strikes}, {expiries}, {kinds}, exercise_, exercise_times_},
                                 {values_.data(), results_.error != nullptr ? errors : nullptr,
                                  results_.method != nullptr ? methods : nullptr, 1, size},
                                 interrupt_);
        const auto factor = [&](std::size_t i, std::size_t plane) {
            return group[i].spot == spot ? 1.0 : scaling(group[i].spot / spot, payoff_of(kinds[i]), plane);
        };
        for (std::size_t i = 0; i < size; ++i) {
            const Results into = results_.from(group[i].place, 1);
            for (std::size_t p = 0; p < planes; ++p)
                into.value[p * into.plane] = values_[p * size + i] * factor(i, p);
            // Scaling must not round a price below the payoff.
            if (exercise_ == Exercise::american && group[i].expiry >= 0.0 && group[i].spot != spot)
                *into.value = std::max(*into.value,
                                       exercise_value(payoff_of(kinds[i]), group[i].spot, group[i].strike));
            if (into.error != nullptr) *into.error = errors[i] * factor(i, 0);
            if (into.method != nullptr) *into.method = methods[i];
        }
        if (found.clean()) return;
        for (const auto& [name, member] : Report::findings) {
            Finding& finding = found.*member;
            const auto i =
                static_cast<std::size_t>(std::find(strikes, strikes + size, finding.strike) - strikes);
            if (finding.count == 0 || i == size) continue;
            finding.strike = group[i].strike;
            if (member != &Report::greeks && member != &Report::assumed_floor) finding.value *= factor(i, 0);
        }
        report_.merge(found);
    }

    const Engine& own_;
    Build build_;
    Quantity quantity_;
    Results results_;
    Interrupt interrupt_;
    std::size_t count_;
    // A book has one exercise for all its options.
    Exercise exercise_ = Exercise::european;
    const std::vector<double>* exercise_times_ = nullptr;
    // A few options at a new spot wait without allocating.
    Scratch<Waiting, 64> waiting_;
    Scratch<double, 64 * 12> keys_;
    GreekScratch values_;
    std::unique_ptr<Engine> latest_;
    double latest_values_[max_parameters + 3] = {};
    Report report_;
};

}  // namespace charlier::batch::inline CHARLIER_ISA
