// The Greeks of a Gaussian series for one model and market, at any expiry and any number of strikes.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/greeks.hpp"
#include "charlier/methods/once.hpp"
#include "charlier/methods/series/slopes.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

/// Rows of weights, each to be summed against the modes of many strikes.
class WeightRows {
  public:
    /// Two for each Greek, in whole tiles.
    static constexpr std::size_t tile = 4, capacity = (2 * max_greeks + tile - 1) / tile * tile;

    std::size_t count() const { return count_; }

    void add(const Modes<double>& weights) {
        const std::size_t size = size_ = weights.size();
        double* const row = rows_[count_++];
        for (std::size_t j = 0; j < size; j += lane_width) math::store(row + j, weights.at(j));
    }

    /// Fills the last tile with rows of zeros. Call it after the last `add`.
    void close() {
        for (std::size_t row = count_; row % tile != 0; ++row) std::fill_n(rows_[row], size_, 0.0);
    }

    /// Sets `out[row][v]`. A tile of rows shares its loads with two vectors.
    CHARLIER_OUTLINE void multiply(const Worth* worth, std::size_t vectors, Lane (*out)[Worth::block]) const {
        static_assert(Worth::block % 2 == 0);
        for (std::size_t v = 0; v < vectors; v += 2) {
            const Lane *const left = worth[v].modes, *const right = worth[std::min(v + 1, vectors - 1)].modes;
            for (std::size_t first = 0; first < count_; first += tile) {
                const auto* const rows = rows_ + first;
                Lane on_left[tile], on_right[tile];
                CHARLIER_UNROLL
                for (std::size_t n = 0; n < tile; ++n) on_left[n] = on_right[n] = Lane{};
                for (std::size_t j = size_; j > 0; --j) {
                    CHARLIER_UNROLL
                    for (std::size_t n = 0; n < tile; ++n) {
                        on_left[n] = math::fma(rows[n][j - 1], left[j - 1], on_left[n]);
                        on_right[n] = math::fma(rows[n][j - 1], right[j - 1], on_right[n]);
                    }
                }
                CHARLIER_UNROLL
                for (std::size_t n = 0; n < tile; ++n)
                    out[first + n][v] = on_left[n], out[first + n][v + 1] = on_right[n];
            }
        }
    }

  private:
    alignas(Lane) double rows_[capacity][max_modes];
    std::size_t count_ = 0, size_ = 0;
};

/// Keeps the series' weights, and their derivatives along each input, by power of sqrt(T). Each table is
/// built when a Greek first needs it, and nothing is allocated after that. The rates must be flat.
template <class Law>
class GreekTables {
  public:
    /// The setup must outlive this.
    GreekTables(const Setup& setup, const Recipe& recipe, int order, bool exact_mean)
        : setup_(setup),
          recipe_(recipe),
          order_(order),
          exact_mean_(exact_mean),
          size_(modes_of(order) + 4),
          stride_((size_ + lane_width - 1) / lane_width * lane_width),
          rows_(row_of(static_cast<std::size_t>(Law::logarithmic ? 4 * order : order)) + 1) {}

    void greeks(const Run& run, const GreekOutputs& out) const {
        const Inputs<double> in = setup_.inputs(run.expiry);
        const Growth growth = setup_.spec().growth;
        const double root = std::sqrt(run.expiry);
        Source source(*this, root);
        const Horizon<double> at{
            {run.payoff, in.spot(), in.forward(growth), source.values.volatility.value * root, in.discount()},
            run.expiry,
            in.rate(),
            growth == Growth::carry ? in.rate() - in.dividend() : 0.0,
            growth == Growth::carry,
            exact_mean_,
            in.parameter_count};
        Parts<Law, double> price(out.probes > 0 ? 1 + Law::last_parts : 1);
        price_weights(source, at, price);
        // Row r of `whole` is plane `planes[r]`. Each after the first has its last terms in `last`.
        WeightRows whole, last;
        std::size_t planes[max_greeks];
        planes[0] = greek::price;
        whole.add(price[0]);
        greek_weights(
            source, at, price, [&](std::size_t plane) { return out.plane(plane) != nullptr; },
            [&](std::size_t plane, const Parts<Law, double>& greek) {
                planes[whole.count()] = plane;
                whole.add(greek[0]);
                for (std::size_t n = 1; n < greek.count; ++n) last.add(greek[n]);
            });
        whole.close(), last.close();
        for (std::size_t start = 0; start < run.size(); start += Worth::block * lane_width) {
            const std::size_t size = std::min(Worth::block * lane_width, run.size() - start),
                              vectors = (size + lane_width - 1) / lane_width;
            Lane strikes[Worth::block], sums[WeightRows::capacity][Worth::block];
            Worth worth[Worth::block];
            for_each_vector(
                size, [&](std::size_t i, auto load) { strikes[i / lane_width] = load(&run.strikes[start]); });
            Law::worth([&](std::size_t) -> const Frame<double>& { return at; }, strikes, vectors, size_,
                       worth);
            whole.multiply(worth, vectors, sums);
            for (std::size_t row = out.price == nullptr; row < whole.count(); ++row) {
                double* const into = out.plane(planes[row]) + start;
                const double share = discounting(at, planes[row]);
                for (std::size_t i = 0, v = 0; i < size; i += lane_width, ++v) {
                    const Lane value = worth[v].factor * math::fma(share, sums[0][v], sums[row][v]);
                    i + lane_width <= size ? math::store(into + i, value)
                                           : math::store_partial(into + i, value, size - i);
                }
            }
            if (start >= out.probes) continue;
            const std::size_t probes = std::min(size, out.probes - start);
            last.multiply(worth, (probes + lane_width - 1) / lane_width, sums);
            for (std::size_t row = 1; row < whole.count(); ++row)
                out.raise_error(planes[row], largest_size(sums + (row - 1) * Law::last_parts, worth, probes));
        }
    }

  private:
    static constexpr std::size_t part_count = 1 + Law::last_parts;

    /// Of one Greek's last terms together, over the first `probes` strikes. Infinite if one is NaN.
    static double largest_size(const Lane (*terms)[Worth::block], const Worth* worth, std::size_t probes) {
        Lane worst{};
        for (std::size_t i = 0, v = 0; i < probes; i += lane_width, ++v) {
            Lane sum{};
            for (std::size_t n = 0; n < Law::last_parts; ++n) sum += math::abs(worth[v].factor * terms[n][v]);
            const Mask probed = ramp(static_cast<double>(i), 1.0) < static_cast<double>(probes);
            worst =
                math::max(worst, math::select(probed, math::select(sum == sum, sum, math::infinity), 0.0));
        }
        return largest(worst);
    }

    /// An odd mode has only odd powers of sqrt(T), and an even one only even powers. So two powers share a
    /// row.
    static constexpr std::size_t row_of(std::size_t power) { return (power + 1) / 2; }

    struct Table {
        Jet volatility;
        /// By derivative, part, `row_of` the power of sqrt(T), and mode.
        WorkVector<double> weights;
    };

    struct Kept {
        Once build;
        Table table;
    };

    struct Source {
        const GreekTables& owner;
        const Table& values;
        const Table* moved = nullptr;
        /// Each mode's power of sqrt(T), and its derivative in log sqrt(T), by row. A single lane needs one
        /// for each parity.
        static constexpr std::size_t parities = lane_width == 1 ? 2 : 1;
        Lane root_powers[2][parities][2 * max_order + 1];

        Source(const GreekTables& tables, double root)
            : owner(tables), values(tables.table(max_parameters + 3)) {
            constexpr double alternating[] = {0, 1, 0, 1, 0, 1, 0, 1};
            for (std::size_t parity = 0; parity < parities; ++parity) {
                const Lane odd = math::load(alternating + parity);
                Lane power = math::select(odd > 0.0, root, root * root), exponent = 2.0 - odd;
                root_powers[0][parity][0] = 1.0 - odd, root_powers[1][parity][0] = Lane{};
                for (std::size_t row = 1; row < owner.rows_; ++row, power *= root * root, exponent += 2.0)
                    root_powers[0][parity][row] = power, root_powers[1][parity][row] = exponent * power;
            }
        }

        double along(std::size_t input) {
            moved = &owner.table(input);
            return moved->volatility.first / moved->volatility.value;
        }

        double curvature() const {
            const Jet& vol = moved->volatility;
            return (vol.second - vol.first * vol.first / vol.value) / vol.value;
        }

        CHARLIER_OUTLINE void sum(Derivative derivative, Parts<Law, double>& parts) const {
            const bool still = derivative == Derivative::none || derivative == Derivative::in_time;
            const std::size_t stride = owner.stride_, rows = owner.rows_;
            const auto& powers = root_powers[derivative == Derivative::in_time];
            for (std::size_t n = 0; n < parts.count; ++n) {
                const double* const from =
                    &(still ? values : *moved)
                         .weights[owner.place(derivative == Derivative::second, n, 0, 0)];
                // In Li's series term k has the power k, and modes up to 3k.
                const std::size_t lowest =
                    Law::logarithmic || n == 0 ? 0 : static_cast<std::size_t>(owner.order_) / 2;
                const double* const top = from + (rows - 1) * stride;
                const auto from_top = [&](std::size_t j, Lane) {
                    return powers[j % parities][rows - 1] * math::load(top + j);
                };
                if (lowest + 1 == rows) {
                    parts[n].fill(owner.size_, from_top);
                    continue;
                }
                parts[n].fill(owner.size_, [&](std::size_t j, Lane index) {
                    Lane sum = from_top(j, index);
                    const double* weights = top + j;
                    const Lane* const first =
                        powers[j % parities] + std::max(lowest, Law::logarithmic ? 0 : row_of(j / 3));
                    for (const Lane* power = powers[j % parities] + rows - 1; power > first;)
                        sum = math::fma(*--power, math::load(weights -= stride), sum);
                    return sum;
                });
            }
        }
    };

    std::size_t place(std::size_t derivative, std::size_t part, std::size_t row, std::size_t mode) const {
        return ((derivative * part_count + part) * rows_ + row) * stride_ + mode;
    }

    /// Past the last input, the weights themselves.
    const Table& table(std::size_t input) const {
        Kept& kept = kept_[input];
        kept.build([&] { kept.table = build(input); });
        return kept.table;
    }

    CHARLIER_OUTLINE Table build(std::size_t input) const {
        Inputs<Jet> in = setup_.inputs<Jet>(0.0);
        const bool moves = input < in.size(), curved = input == in.parameter_count;
        if (moves) in.values[input].first = 1.0;
        in.extra(0) = 0.0, in.extra(1) = in.spot();
        const WorkVector<Jet> values = coefficients(recipe_, in.data());
        Table result{Law::logarithmic ? sqrt(values[0]) : values[0],
                     WorkVector<double>(place(1 + curved, 0, 0, 0))};
        Jet scales[max_degree + 1] = {1.0};
        for (int j = 1; j <= 3 * order_; ++j)
            scales[j] = Law::logarithmic ? scales[j - 1] / result.volatility : 1.0;
        const auto take = [&](int k, int n, int j, const Jet& coefficient) {
            if (j > 3 * k) return;
            const Jet weight = coefficient * scales[j];
            const auto add = [&](std::size_t part) {
                const auto row = row_of(static_cast<std::size_t>(2 * n - j)),
                           mode = static_cast<std::size_t>(j);
                result.weights[place(0, part, row, mode)] += moves ? weight.first : weight.value;
                if (curved) result.weights[place(1, part, row, mode)] += weight.second;
            };
            add(0);
            if (k + 2 > order_) add(1 + static_cast<std::size_t>(order_ - k) % Law::last_parts);
        };
        expand(recipe_, values.data() + (Law::logarithmic ? 3 : 1), order_, !Law::logarithmic, take);
        return result;
    }

    const Setup& setup_;
    const Recipe& recipe_;
    int order_;
    bool exact_mean_;
    std::size_t size_, stride_, rows_;
    mutable std::array<Kept, max_parameters + 4> kept_;
};

}  // namespace charlier::methods::series::inline CHARLIER_ISA
