// A book: options that each have their own spot, rates or parameters.
//
// A printed closed form prices what it can across lanes, and engines price the rest.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string>

#include "charlier/batch/shared_engines.hpp"
#include "charlier/methods/rows.hpp"

namespace charlier::batch::inline CHARLIER_ISA {

/// Takes a book in parts. With a closed form that settles every option, it allocates nothing.
template <class Build>
class Book {
  public:
    /// `build(const Setup&, bool few_options)` makes an engine like `own`. `form` is the model's, if it has
    /// one.
    Book(const Engine& own, Build build, ClosedForm form, Quantity quantity, const Results& results,
         Interrupt interrupt = {})
        : own_(own),
          setup_(own.setup()),
          form_(form),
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
        if (shared && complete && !(setup_.spec().scale_free && inputs[count_].data != nullptr))
            return engines_.price_alike(options, inputs, first, step);
        const bool in_lanes = !shared && has_closed_form(part);
        for (std::size_t start = 0; start < options.size && !(start > 0 && interrupt_());
             start += Rows::capacity) {
            std::uint16_t open[Rows::capacity];
            std::size_t size = 0;
            for (std::size_t i = start; i < std::min(start + Rows::capacity, options.size); ++i) {
                if (!complete && is_missing(inputs, i)) {
                    leave_out(part.place(i));
                } else if (in_lanes && is_live(options.strike[i]) && is_live(options.expiry[i])) {
                    open[size++] = static_cast<std::uint16_t>(i - start);
                } else {
                    engines_.defer(options, inputs, i, part.place(i));
                }
            }
            for (std::uint16_t *from = open, *const end = open + size; from != end;) {
                const std::size_t leader = start + *from;
                std::uint16_t* const to =
                    options.kind.stride == 0 ? end : std::partition(from, end, [&](std::uint16_t i) {
                        return options.alike(start + i, leader);
                    });
                price_in_lanes(part, start, {from, to});
                from = to;
            }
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

    bool has_closed_form(const Part& part) const {
        const Engine::Traits& traits = own_.traits();
        const bool series = traits.method == MethodId::small_time ? traits.terms <= form_.order + 1
                                                                  : traits.method == MethodId::automatic;
        return form_.price != nullptr && series && quantity_ == Quantity::price &&
               part.options.exercise == Exercise::european &&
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

    void leave_out(std::ptrdiff_t place) const {
        const Results into = results_.from(place, 1);
        for (std::size_t p = 0; p < plane_count(own_, quantity_); ++p)
            into.value[p * into.plane] = math::not_a_number;
        const MethodId method = own_.traits().method;
        if (into.error != nullptr) *into.error = math::not_a_number;
        if (into.method != nullptr) *into.method = method == MethodId::automatic ? MethodId::exact : method;
    }

    /// The options at `start + offsets[j]`, which are of one kind.
    void price_in_lanes(const Part& part, std::size_t start, std::span<const std::uint16_t> offsets) {
        const std::size_t size = offsets.size(),
                          padded = (size + Rows::padding - 1) / Rows::padding * Rows::padding;
        double columns[ClosedForm::max_inputs + 2][Rows::capacity], price[Rows::capacity],
            error[Rows::capacity];
        std::size_t used = 0;
        const auto gather = [&](Column<const double> column) {
            double* const into = columns[used++];
            for (std::size_t j = 0; column.stride != 0 && j < size; ++j) into[j] = column[start + offsets[j]];
            std::fill(into + (column.stride != 0 ? size : 0), into + padded, column[start + offsets[0]]);
            return into;
        };
        Rows rows{size,
                  part.options.claim(start + offsets[0]).payoff,
                  {},
                  gather(part.options.strike),
                  gather(part.options.expiry),
                  price,
                  error};
        const Inputs<double> own = setup_.inputs(0.0);
        for (std::size_t n = 0; n < count_ + 3; ++n)
            rows.inputs[n] = gather(part.inputs[n].data != nullptr ? part.inputs[n]
                                                                   : Column<const double>{&own.values[n], 0});
        const Engine::Traits& traits = own_.traits();
        const bool automatic = traits.method == MethodId::automatic;
        form_.price(rows, {automatic ? form_.order : traits.terms - 1, traits.tolerance, automatic});
        for (std::size_t j = 0; j < size; ++j) {
            const std::size_t i = start + offsets[j];
            const std::ptrdiff_t place = part.place(i);
            if (std::isnan(price[j])) {
                engines_.defer(part.options, part.inputs, i, place);
                continue;
            }
            results_.value[place] = price[j];
            if (results_.error != nullptr) results_.error[place] = error[j];
            if (results_.method != nullptr) results_.method[place] = MethodId::small_time;
        }
    }

    const Engine& own_;
    const Setup& setup_;
    ClosedForm form_;
    Quantity quantity_;
    Results results_;
    Interrupt interrupt_;
    std::size_t count_;
    SharedEngines<Build> engines_;
};

}  // namespace charlier::batch::inline CHARLIER_ISA
