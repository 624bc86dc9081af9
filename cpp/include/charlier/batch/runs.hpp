// Cuts a batch in any order into the runs that an engine takes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "charlier/batch/options.hpp"
#include "charlier/methods/engine.hpp"
#include "charlier/numerics/arrays.hpp"

namespace charlier::batch::inline CHARLIER_ISA {

/// Where the options of a run sit in their batch: at `start + offsets[i]`, or in a row from `start`.
struct Places {
    std::size_t start;
    const std::uint32_t* offsets = nullptr;

    std::size_t operator[](std::size_t i) const { return start + (offsets != nullptr ? offsets[i] : i); }
};

/// Sorts the options at `start + offsets[i]` into groups that differ only in strike and expiry, and visits
/// each.
void for_each_alike(const Options& options, std::size_t start, std::span<std::uint32_t> offsets, auto visit) {
    while (!offsets.empty()) {
        const std::size_t leader = start + offsets[0];
        const auto end = std::partition(offsets.begin(), offsets.end(),
                                        [&](std::uint32_t i) { return options.alike(start + i, leader); });
        visit(std::span(offsets.begin(), end));
        offsets = {end, offsets.end()};
    }
}

/// Hands each option of a batch to exactly one of `visitor.run(Run, Places)`, `visitor.mixed(payoff, strikes,
/// expiries, Places)` and `visitor.edge(index)`. The last takes what an engine may not be given: NaN, zero,
/// negative and infinite arguments. `visitor.stopped()` ends the walk early.
template <class Visitor>
class RunCutter {
  public:
    RunCutter(const Engine& engine, const Options& options, bool mix, Visitor& visitor)
        : options_(options),
          visitor_(visitor),
          signed_(engine.setup().lowest() < 0.0),
          costly_(engine.traits().costly_expiries),
          mix_(mix && engine.traits().mixes_expiries && options.size > 0 &&
               options.claim(0).features() == 0) {}

    void walk() {
        if (options_.size == 1 && regular(0) && !(costly_ && visitor_.stopped())) {
            return visitor_.run(Run{options_.claim(0), {options_.strike.data, 1}}, Places{0});
        }
        for (std::size_t start = 0; start < options_.size;) {
            if ((start > 0 || costly_) && visitor_.stopped()) return;
            const std::size_t left = options_.size - start;
            std::size_t size = uniform_length(start, std::min(left, max_run));
            if (size < std::min(left, worthwhile_run) || !in_place(start, size)) {
                size = std::min(left, costly_ ? sorted_together : max_run);
                regroup(start, size);
            }
            start += size;
        }
    }

  private:
    // A shorter run spends more on its expiry than on its strikes, so it is better joined to others like it.
    static constexpr std::size_t worthwhile_run = 16;
    // Bounds the memory that sorting takes.
    static constexpr std::size_t sorted_together = std::size_t{1} << 16;

    std::size_t uniform_length(std::size_t start, std::size_t limit) const {
        if (options_.one_claim()) return limit;
        std::size_t size = 1;
        while (size < limit && same_claim(start, start + size)) ++size;
        return size;
    }

    bool same_claim(std::size_t i, std::size_t j) const {
        return options_.expiry[i] == options_.expiry[j] && options_.alike(i, j);
    }

    bool regular(std::size_t i) const {
        const double strike = options_.strike[i], expiry = options_.expiry[i];
        return std::isfinite(strike) && std::isfinite(expiry) && expiry > 0.0 && (signed_ || strike > 0.0);
    }

    bool in_place(std::size_t start, std::size_t size) {
        const double* strikes = &options_.strike[start];
        if (options_.strike.stride != 1) {
            for (std::size_t i = 0; i < size; ++i) strikes_[i] = options_.strike[start + i];
            strikes = strikes_;
        }
        if (!regular(start) || !all_positive(strikes, size)) return false;
        visitor_.run(Run{options_.claim(start), {strikes, size}}, Places{start});
        return true;
    }

    void regroup(std::size_t start, std::size_t size) {
        std::uint32_t few[max_run];
        std::vector<std::uint32_t> many(size > max_run ? size : 0);
        std::uint32_t* const offsets = size > max_run ? many.data() : few;
        std::size_t count = 0, changes = 0;
        for (std::size_t i = 0; i < size; ++i) {
            if (!regular(start + i)) {
                visitor_.edge(start + i);
                continue;
            }
            changes += i > 0 && options_.expiry[start + i] != options_.expiry[start + i - 1];
            offsets[count++] = static_cast<std::uint32_t>(i);
        }
        const bool mixed = mix_ && changes * worthwhile_run > count;
        for_each_alike(options_, start, {offsets, count}, [&](std::span<std::uint32_t> group) {
            mixed ? as_mixed(start, group) : by_expiry(start, group);
        });
    }

    void as_mixed(std::size_t start, std::span<const std::uint32_t> offsets) {
        double expiries[max_run];
        for (std::size_t i = 0; i < offsets.size(); ++i) {
            strikes_[i] = options_.strike[start + offsets[i]];
            expiries[i] = options_.expiry[start + offsets[i]];
        }
        visitor_.mixed(options_.claim(start + offsets[0]).payoff, {strikes_, offsets.size()},
                       {expiries, offsets.size()}, Places{start, offsets.data()});
    }

    void by_expiry(std::size_t start, std::span<std::uint32_t> offsets) {
        const auto expiry_of = [&](std::uint32_t i) { return options_.expiry[start + i]; };
        const auto earlier = [&](std::uint32_t i, std::uint32_t j) { return expiry_of(i) < expiry_of(j); };
        if (!std::is_sorted(offsets.begin(), offsets.end(), earlier))
            std::sort(offsets.begin(), offsets.end(), earlier);
        while (!offsets.empty() && !visitor_.stopped()) {
            const double expiry = expiry_of(offsets[0]);
            std::size_t size = 0;
            for (; size < std::min(offsets.size(), max_run) && expiry_of(offsets[size]) == expiry; ++size) {
                strikes_[size] = options_.strike[start + offsets[size]];
            }
            visitor_.run(Run{options_.claim(start + offsets[0]), {strikes_, size}},
                         Places{start, offsets.data()});
            offsets = offsets.subspan(size);
        }
    }

    const Options& options_;
    Visitor& visitor_;
    bool signed_, costly_, mix_;
    double strikes_[max_run];
};

}  // namespace charlier::batch::inline CHARLIER_ISA
