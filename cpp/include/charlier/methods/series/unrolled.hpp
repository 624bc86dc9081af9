// The weights of a lane of any models, from the printed recursion for their number of factors.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "charlier/methods/caveats.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/rows.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// A source for rows.hpp. `Printed` is a struct of generated/series/.
template <class Law, class Printed>
class UnrolledRows {
  public:
    int order = 0;
    std::size_t size = 0;

    UnrolledRows(const Rows& rows, const Recipe& recipe, const Formula& terms, double tolerance)
        : rows_(rows), recipe_(recipe), formula_(terms), tolerance_(tolerance) {}

    void survey(std::size_t first, std::size_t vectors, const Lane* roots, Surroundings* out) {
        block_start_ = first;
        for (std::size_t v = 0; v < vectors; ++v) out[v] = survey(v, roots[v]);
    }

    CHARLIER_OUTLINE void load(std::size_t v, Lane root) {
        turn_to(v);
        powers_[0] = math::broadcast(1.0);
        for (std::size_t n = 1; n < std::size(powers_); ++n) powers_[n] = powers_[n - 1] * root;
        std::copy_n(surveyed_[v], Printed::terms, terms_[0]);
        std::fill_n(entries_[0], Printed::entries, Lane{});
        entries_[0][0] = math::broadcast(1.0);
        Printed::add(order, terms_[0], entries_[0], entries_[0]);
    }

    CHARLIER_OUTLINE Lane along(std::size_t input) {
        double first[1 + Printed::terms][lane_width] = {}, second[1 + Printed::terms][lane_width] = {};
        for (std::size_t n = 0; n < count_; ++n) {
            Inputs<Jet> in = inputs<Jet>(n);
            in.values[input].first = 1.0;
            in.extra(1) = in.spot();
            Jet own[1 + Printed::terms];
            formula_(in.data(), +own);
            own[0] = log(own[0]);
            for (std::size_t t = 0; t <= Printed::terms; ++t)
                first[t][n] = own[t].first, second[t][n] = own[t].second;
        }
        for (std::size_t t = 0; t < Printed::terms; ++t)
            terms_[1][t] = math::load(first[1 + t]), terms_[2][t] = math::load(second[1 + t]);
        curvature_ = math::load(second[0]);
        std::fill_n(entries_[1], Printed::entries, Lane{});
        Printed::add(order, terms_[1], entries_[0], entries_[1]);
        Printed::add(order, terms_[0], entries_[1], entries_[1]);
        return math::load(first[0]);
    }

    CHARLIER_OUTLINE Lane curvature() {
        std::fill_n(entries_[2], Printed::entries, Lane{});
        Printed::add(order, terms_[1], entries_[1], entries_[2]);
        for (Lane& entry : entries_[2]) entry += entry;
        Printed::add(order, terms_[2], entries_[0], entries_[2]);
        Printed::add(order, terms_[0], entries_[2], entries_[2]);
        return curvature_;
    }

    CHARLIER_OUTLINE void sum(Derivative derivative, Parts<Law, Lane>& parts) const {
        const Lane* const entries =
            entries_[derivative == Derivative::second ? 2 : derivative == Derivative::first];
        const auto last = static_cast<std::size_t>(order);
        for (std::size_t n = 0; n < parts.count; ++n) parts[n].clear(size);
        for (const auto& weight : Printed::weights) {
            if (weight.order > last) break;
            const double factor =
                weight.factor *
                (derivative == Derivative::in_time ? static_cast<double>(weight.root_power) : 1.0);
            const Lane value = factor * powers_[weight.root_power] * entries[weight.place];
            parts[0][weight.hermite] += value;
            if (parts.count > 1 && weight.order + 2 > last)
                parts[1 + (last - weight.order) % Law::last_parts][weight.hermite] += value;
        }
    }

  private:
    void turn_to(std::size_t v) {
        first_ = block_start_ + v * lane_width, count_ = std::min(lane_width, rows_.size - first_);
    }

    /// Each model's own part is short, and is worked out a row at a time.
    CHARLIER_OUTLINE Surroundings survey(std::size_t v, Lane root) {
        turn_to(v);
        double roots[lane_width], unseen[lane_width] = {}, least[lane_width] = {}, greatest[lane_width] = {};
        double terms[1 + Printed::terms][lane_width] = {}, own[1 + Printed::terms];
        math::store(roots, root);
        for (std::size_t n = 0; n < count_; ++n) {
            const Inputs<double> in = inputs<double>(n);
            formula_(in.data(), +own);
            for (std::size_t t = 0; t <= Printed::terms; ++t) terms[t][n] = own[t];
            try {
                const Setup setup(rows_.spec, {in.data(), in.parameter_count},
                                  {in.spot(), in.rate(), in.dividend()});
                least[n] = setup.lowest(), greatest[n] = setup.highest();
                unseen[n] = needs_an_engine(setup, in.expiry) ? math::infinity
                                                              : Boundary(recipe_, setup).error(roots[n]);
            } catch (const InputError&) {  // An engine refuses the row again, with its position.
                unseen[n] = math::infinity;
            }
        }
        for (std::size_t t = 0; t < Printed::terms; ++t) surveyed_[v][t] = math::load(terms[1 + t]);
        return {math::load(terms[0]), math::load(unseen), math::load(least), math::load(greatest)};
    }

    template <class T>
    Inputs<T> inputs(std::size_t lane) const {
        Inputs<T> in;
        in.parameter_count = rows_.spec.parameters.size(), in.expiry = rows_.expiry[first_ + lane];
        for (std::size_t n = 0; n < in.size(); ++n) in.values[n] = rows_.inputs[n][first_ + lane];
        in.extra(0) = 0.0, in.extra(1) = in.spot();
        return in;
    }

    /// An engine's report tells of a caveat, and its factory refuses what the series does not apply to.
    bool needs_an_engine(const Setup& setup, double expiry) const {
        constexpr double margin = 0.1;  // An engine rounds the expiry up before it asks.
        const auto likely = [&](Caveat caveat) {
            return !(reach_of(setup, caveat, expiry, true).probability <= margin * tolerance_);
        };
        return (Law::logarithmic && setup.lowest() < 0.0) || likely(Caveat::assumed_floor) ||
               likely(Caveat::bubble);
    }

    const Rows& rows_;
    const Recipe& recipe_;
    const Formula& formula_;
    double tolerance_;
    std::size_t block_start_ = 0, first_ = 0, count_ = 0;
    Lane surveyed_[Worth::block][Printed::terms];
    /// The values, and their first and second derivatives.
    Lane terms_[3][Printed::terms], entries_[3][Printed::entries];
    Lane powers_[(Law::logarithmic ? 4 : 1) * Printed::order + 1], curvature_;
};

/// As `PriceRows`. The error of orders 0 and 1 needs terms beyond them, so those are left to engines.
template <class Law, class Judge, class Printed>
bool price_unrolled(const Rows& rows, const RowSettings& settings, const Recipe& recipe) {
    const int order = settings.automatic ? Printed::order : settings.order;
    const Formula* const terms = recipe.find("unrolled");
    if (terms == nullptr || order < 2 || order > Printed::order) return false;
    UnrolledRows<Law, Printed> source(rows, recipe, *terms, settings.tolerance);
    price_rows<Law, Judge>(source, rows, settings, order);
    return true;
}

}  // namespace charlier::methods::series::inline CHARLIER_ISA
