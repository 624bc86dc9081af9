// A book: options that each have their own spot, rates or parameters.
//
// A printed series prices what it can across lanes, and engines price the rest.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>

#include "charlier/batch/shared_engines.hpp"
#include "charlier/methods/rows.hpp"

namespace charlier::batch::inline CHARLIER_ISA {

/// Takes a book in parts. With a printed series that settles every option, it allocates nothing.
template <class Build>
class Book {
  public:
    /// `build(const Setup&, bool few_options)` makes an engine like `own`. `printed` may be null.
    Book(const Engine& own, Build build, PriceRows printed, Quantity quantity, const Results& results,
         Interrupt interrupt = {})
        : own_(own),
          setup_(own.setup()),
          printed_(printed),
          quantity_(quantity),
          results_(results),
          interrupt_(interrupt),
          count_(setup_.parameters().size()),
          engines_(own, build, quantity, results, interrupt) {}

    /// Option i has its results at `first + i * step`. Throws `InvalidInput`, before it prices any of these.
    void add(const Options& options, const OwnInputs& inputs, std::ptrdiff_t first, std::ptrdiff_t step) {
        const Part part{options, inputs, first, step};
        if (options.size == 0) return;
        const bool complete = check(part);
        const bool alike =
            std::all_of(inputs.begin(), inputs.begin() + static_cast<std::ptrdiff_t>(count_ + 3),
                        [](const auto& column) { return column.data == nullptr || column.stride == 0; });
        const bool shared = alike && options.size >= worth_an_engine;
        if (shared && complete && !(scales_with_spot(setup_) && inputs[count_].data != nullptr))
            return engines_.price_alike(options, inputs, first, step);
        const bool in_lanes = !shared && suits_lanes(part);
        for (std::size_t start = 0; start < options.size && !(start > 0 && interrupt_());
             start += Rows::capacity) {
            const std::size_t count = std::min(Rows::capacity, options.size - start);
            if (in_lanes && printed_ != nullptr && complete && options.kind.stride == 0 &&
                all_live(options.strike, start, count) && all_live(options.expiry, start, count)) {
                price_in_lanes(part, Places{start}, count);
                continue;
            }
            std::uint32_t open[Rows::capacity];
            std::size_t size = 0;
            for (std::size_t i = start; i < start + count; ++i) {
                if (!complete && is_missing(inputs, i)) {
                    results_.fill(own_, quantity_, part.place(i), math::not_a_number, math::not_a_number);
                } else if (in_lanes && printed_ != nullptr && is_live(options.strike[i]) &&
                           is_live(options.expiry[i])) {
                    open[size++] = static_cast<std::uint32_t>(i - start);
                } else {
                    engines_.defer(options, inputs, i, part.place(i));
                }
            }
            for_each_alike(options, start, {open, size}, [&](std::span<std::uint32_t> group) {
                price_in_lanes(part, Places{start, group.data()}, group.size());
            });
        }
    }

    /// Prices what is still waiting.
    Report finish() { return engines_.flush(); }

  private:
    struct Part {
        const Options& options;
        const OwnInputs& inputs;
        std::ptrdiff_t first, step;

        std::ptrdiff_t place(std::size_t i) const { return first + static_cast<std::ptrdiff_t>(i) * step; }
    };

    static bool is_live(double x) { return x > 0.0 && x < math::infinity; }

    static bool all_live(Column<const double> column, std::size_t start, std::size_t count) {
        return column.stride == 0 ? is_live(column[0])
                                  : column.stride == 1 && all_positive(&column[start], count);
    }

    /// A model that only scales with its spot has a cheaper way to a new one, and `Auto` prefers its formula.
    bool suits_lanes(const Part& part) const {
        const auto given =
            std::ranges::count_if(part.inputs, [](const auto& column) { return column.data != nullptr; });
        const ModelSpec& spec = setup_.spec();
        const bool by_formula =
            own_.traits().method == MethodId::automatic && spec.find(MethodId::exact) != nullptr;
        if (spec.scale_free && (by_formula || given == (part.inputs[count_].data != nullptr))) return false;
        return (quantity_ == Quantity::price || quantity_ == Quantity::greeks) &&
               part.options.exercise == Exercise::european && setup_.market().cash_dividends.empty() &&
               (part.inputs[count_ + 1].data != nullptr || setup_.market().rate.is_flat()) &&
               (part.inputs[count_ + 2].data != nullptr || setup_.market().dividend.is_flat());
    }

    /// Refuses what one column alone shows to be invalid. False if a value is NaN.
    bool check(const Part& part) const {
        bool complete = true;
        for (std::size_t n = 0; n < count_ + 3; ++n) {
            const Column<const double> column = part.inputs[n];
            if (column.data == nullptr) continue;
            const Parameter range = n < count_ ? setup_.spec().parameters[n]
                                    : n == count_
                                        ? Parameter{"spot", setup_.lowest(), setup_.highest(), true, true}
                                        : Parameter{n == count_ + 1 ? "rate" : "dividend", -math::infinity,
                                                    math::infinity, true, true};
            if (column.stride == 1 && all_between(column.data, part.options.size, range.lower, range.upper))
                continue;
            for (std::size_t i = 0; i < (column.stride == 0 ? 1 : part.options.size); ++i) {
                const double value = column[i];
                if ((value > range.lower && value < range.upper) || model::detail::allows(range, value))
                    continue;
                complete = complete && !std::isnan(value);
                if (!std::isnan(value)) examine(part, n, range, i);
            }
        }
        return complete;
    }

    CHARLIER_OUTLINE void examine(const Part& part, std::size_t n, const Parameter& range,
                                  std::size_t i) const {
        const auto position = static_cast<std::size_t>(part.place(i));
        if (n != count_)
            throw InvalidInput(model::detail::refusal(setup_.spec().name, range, part.inputs[n][i]),
                               position);
        // The option's own parameters may give its spot another range.
        double values[max_parameters + 3];
        engines_.read(part.inputs, i, values);
        for (std::size_t p = 0; p < count_; ++p) {
            if (std::isnan(values[p])) values[p] = setup_.parameters()[p];
        }
        engines_.setup_of(values, position);
    }

    bool is_missing(const OwnInputs& inputs, std::size_t i) const {
        return std::any_of(inputs.begin(), inputs.end(), [&](const auto& column) {
            return column.data != nullptr && std::isnan(column[i]);
        });
    }

    /// These options are of one kind.
    void price_in_lanes(const Part& part, Places places, std::size_t size) {
        const std::size_t padded = (size + Rows::padding - 1) / Rows::padding * Rows::padding;
        alignas(Lane) double columns[max_parameters + 5][Rows::capacity], values[max_greeks][Rows::capacity],
            error[Rows::capacity];
        std::size_t used = 0;
        const auto gather = [&](Column<const double> column) -> Column<const double> {
            if (column.stride == 0) return column;
            if (column.stride == 1 && places.offsets == nullptr && size == padded)
                return {&column[places.start]};
            double* const into = columns[used++];
            for (std::size_t j = 0; j < padded; ++j) into[j] = column[places[j < size ? j : 0]];
            return {into};
        };
        Rows rows{setup_.spec(),
                  size,
                  part.options.claim(places[0]).payoff,
                  {},
                  gather(part.options.strike),
                  gather(part.options.expiry),
                  values[0],
                  results_.error != nullptr ? error : nullptr,
                  quantity_ == Quantity::greeks};
        const Inputs<double> own = setup_.inputs(0.0);
        for (std::size_t n = 0; n < count_ + 3; ++n)
            rows.inputs[n] = part.inputs[n].data != nullptr ? gather(part.inputs[n])
                                                            : Column<const double>{&own.values[n], 0};
        const Engine::Traits& traits = own_.traits();
        const bool automatic = traits.method == MethodId::automatic;
        if (printed_ == nullptr || !printed_(rows, {traits.terms - 1, traits.tolerance, automatic})) {
            printed_ = nullptr;
            std::fill_n(values[0], size, math::not_a_number);
        }
        const std::size_t planes = plane_count(own_, quantity_);
        if (places.offsets == nullptr && part.step == 1 && results_.error == nullptr &&
            results_.method == nullptr) {
            for (std::size_t p = 0; p < planes; ++p)
                std::copy_n(values[p], size, results_.value + p * results_.plane + part.place(places.start));
            for (std::size_t i = 0; i < size; i += lane_width) {
                const Lane prices = math::load_partial(values[0] + i, size - i, 0.0);
                for (std::size_t j = i; math::any(prices != prices) && j < std::min(i + lane_width, size);
                     ++j) {
                    if (std::isnan(values[0][j]))
                        engines_.defer(part.options, part.inputs, places[j], part.place(places[j]));
                }
            }
            return;
        }
        for (std::size_t j = 0; j < size; ++j) {
            const std::ptrdiff_t place = part.place(places[j]);
            if (std::isnan(values[0][j])) {
                engines_.defer(part.options, part.inputs, places[j], place);
                continue;
            }
            for (std::size_t p = 0; p < planes; ++p)
                (results_.value + p * results_.plane)[place] = values[p][j];
            if (results_.error != nullptr) results_.error[place] = error[j];
            if (results_.method != nullptr)
                results_.method[place] = automatic ? MethodId::small_time : traits.method;
        }
    }

    const Engine& own_;
    const Setup& setup_;
    PriceRows printed_;
    Quantity quantity_;
    Results results_;
    Interrupt interrupt_;
    std::size_t count_;
    SharedEngines<Build> engines_;
};

}  // namespace charlier::batch::inline CHARLIER_ISA
