// Li's series from its printed closed form, with another model and market in each lane.
#pragma once

#include <algorithm>
#include <cstddef>

#include "charlier/contract/bounds.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/methods/rows.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/small_time/last_terms.hpp"
#include "charlier/numerics/lanes.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

/// The range of every underlying that has a closed form.
struct PositiveLevels {
    static constexpr double lowest() { return 0.0; }
    static constexpr double highest() { return math::infinity; }
};

/// `Form` is one order of a struct of generated/closed_forms/, which describes the outputs of its function.
template <class Form>
void price_rows(const Rows& rows, const RowSettings& settings) {
    static_assert(Form::inputs <= ClosedForm::max_inputs);
    constexpr std::size_t spot = Form::inputs - 3;
    const int judged = std::max(settings.order, 2);
    const Payoff payoff = rows.payoff;
    SmallTimeTable<Lane> table(Form::order);
    // Most of the work depends on the power alone, which a book seldom varies.
    Lanes in[Form::inputs + Form::factors], known_power = math::not_a_number;
    for (std::size_t i = 0; i < rows.size; i += lane_width) {
        Lanes power, out[Form::outputs];
        for (std::size_t n = 0; n < Form::inputs; ++n) in[n].value = math::load(rows.inputs[n] + i);
        Form::power(+in, &power);
        if (!math::all(power.value == known_power.value))
            Form::in_power(&(known_power = power), in + Form::inputs);
        Form::small_time(+in, +out);
        const Lanes *const ends = out, *next = out + Form::boundary_outputs;
        table.spot = in[spot].value;
        table.deviation = next++->value;
        CHARLIER_UNROLL
        for (int k = 1; k <= Form::order; ++k) {
            table.mean[k] = next++->value;
            CHARLIER_UNROLL
            for (int n = k % 2; n <= 3 * k - 2; n += 2)
                table.call[k][static_cast<std::size_t>(n)] = next++->value;
        }

        const Lane strike = math::load(rows.strike + i), expiry = math::load(rows.expiry + i),
                   root = math::sqrt(expiry);
        const Lane rate = in[spot + 1].value, discount = math::exp(-rate * expiry);
        const Lane forward =
            settings.automatic ? table.spot * math::exp((rate - in[spot + 2].value) * expiry) : table.spot;
        const SmallTimeSlice<Lane> slice(table, {0, settings.order}, payoff, expiry, discount,
                                         settings.automatic ? &forward : nullptr);
        const Lane price = price_strike(slice, strike);
        const auto error_from_end = [&](std::size_t end, Lane cost) {
            const auto reachable = ends[end].value > 0.0;
            if (!math::any(reachable)) return Lane{};
            return end_error(math::select(reachable, 1.0 / ends[end].value, math::infinity),
                             math::max(ends[end + 1].value, 0.0), cost, root);
        };
        const Lane lower = error_from_end(0, Lane{}), upper = error_from_end(2, ends[5].value);
        const Lane error = LastTerms<Lane>(table, judged, payoff.strike_derivatives())
                               .error(payoff, root, discount, lower + upper, table.spot)(strike);

        const Bounds<Lane> bounds =
            european_bounds(PositiveLevels{}, payoff, strike, slice.forward(), discount);
        const Lane allowed = allowed_error(payoff, settings.tolerance, table.spot);
        const Lane slack = settings.automatic ? allowed : allowed * (bound_allowance / series_tolerance);
        // A price that can reach infinity has a bubble, of which an engine's report tells.
        const auto settled =
            error <= allowed && price == price && excess(price, bounds) <= slack && upper == 0.0;
        const Lane kept =
            settings.automatic ? math::min(math::max(price, bounds.lower), bounds.upper) : price;
        math::store(rows.price + i, math::select(settled, kept, math::not_a_number));
        math::store(rows.error + i, error);
    }
}

template <class Model>
void price_rows_to_order(const Rows& rows, const RowSettings& settings) {
    using Usual = typename Model::Usual;
    (settings.order <= Usual::order ? price_rows<Usual> : price_rows<typename Model::Highest>)(rows,
                                                                                               settings);
}

template <class Model>
inline constexpr ClosedForm closed_form{price_rows_to_order<Model>, Model::Highest::order};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
