// The Greeks of a Gaussian series for one model and market, at any expiry and any number of strikes.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>
#include <vector>

#include "charlier/methods/greeks.hpp"
#include "charlier/methods/once.hpp"
#include "charlier/methods/series/slopes.hpp"

namespace charlier::methods::series::inline CHARLIER_ISA {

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
          rows_(static_cast<std::size_t>(Law::logarithmic ? 4 * order : order) + 1) {}

    void greeks(const Run& run, const GreekOutputs& out) const {
        const Inputs<double> in = setup_.inputs(run.expiry);
        const Growth growth = setup_.spec().growth;
        Source source{*this, std::sqrt(run.expiry), table(max_parameters + 3), nullptr};
        const Horizon<double> at{{run.payoff, in.spot(), in.forward(growth),
                                  source.values.volatility.value * source.root, in.discount()},
                                 run.expiry,
                                 in.rate(),
                                 growth == Growth::carry ? in.rate() - in.dividend() : 0.0,
                                 growth == Growth::carry,
                                 exact_mean_,
                                 in.parameter_count};
        Parts<Law, double> price(out.probes > 0 ? 1 + Law::last_parts : 1);
        price_weights(source, at, price);
        for (std::size_t start = 0; start < run.size(); start += block * lane_width) {
            const std::size_t size = std::min(block * lane_width, run.size() - start);
            Lane worth[block][max_modes + 2], factor[block], value[block];
            for_each_vector(size, [&](std::size_t i, auto load) {
                const std::size_t v = i / lane_width;
                factor[v] = math::broadcast(Law::worth(at, load(&run.strikes[start]), size_, worth[v]));
                value[v] = price[0].dot(worth[v]);
                if (out.price != nullptr)
                    math::store_partial(out.price + start + i, factor[v] * value[v], size - i);
            });
            const auto take = [&](std::size_t plane, const Parts<Law, double>& greek) {
                double* const into = out.plane(plane) + start;
                for (std::size_t i = 0, v = 0; i < size; i += lane_width, ++v) {
                    const Lane sum = math::fma(discounting(at, plane), value[v], greek[0].dot(worth[v]));
                    math::store_partial(into + i, factor[v] * sum, size - i);
                }
                if (start >= out.probes) return;
                Lane worst{};
                for (std::size_t i = 0, v = 0; i < std::min(size, out.probes - start); i += lane_width, ++v) {
                    Lane sum{};
                    for (std::size_t n = 1; n < greek.count; ++n)
                        sum += math::abs(factor[v] * greek[n].dot(worth[v]));
                    const Mask probed =
                        ramp(static_cast<double>(start + i), 1.0) < static_cast<double>(out.probes);
                    worst = math::max(
                        worst, math::select(probed, math::select(sum == sum, sum, math::infinity), 0.0));
                }
                out.raise_error(plane, largest(worst));
            };
            greek_weights(
                source, at, price, [&](std::size_t plane) { return out.plane(plane) != nullptr; }, take);
        }
    }

  private:
    // So many vectors of strikes keep their modes in the first cache.
    static constexpr std::size_t block = 64 / lane_width;
    static constexpr std::size_t part_count = 1 + Law::last_parts;

    struct Table {
        Jet volatility;
        /// By derivative, part, power of sqrt(T) and mode.
        std::vector<double> weights;
    };

    struct Kept {
        Once build;
        std::unique_ptr<const Table> table;
    };

    struct Source {
        const GreekTables& owner;
        double root;
        const Table& values;
        const Table* moved;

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
            double powers[4 * max_order + 1], power = 1.0;
            for (std::size_t row = 0; row < rows; ++row, power *= root)
                powers[row] = derivative == Derivative::in_time ? static_cast<double>(row) * power : power;
            for (std::size_t n = 0; n < parts.count; ++n) {
                const double* const from =
                    &(still ? values : *moved)
                         .weights[owner.place(derivative == Derivative::second, n, 0, 0)];
                // In Li's series term k is row k, and has modes up to 3k.
                const std::size_t lowest = Law::logarithmic || n == 0 || rows < 2 ? 0 : rows - 2;
                parts[n].fill(owner.size_, [&](std::size_t j, Lane) {
                    Lane sum{};
                    for (std::size_t row = std::max(lowest, Law::logarithmic ? 0 : j / 3); row < rows; ++row)
                        sum = math::fma(powers[row], math::load(from + row * stride + j), sum);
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
        kept.build([&] { kept.table = std::make_unique<const Table>(build(input)); });
        return *kept.table;
    }

    CHARLIER_OUTLINE Table build(std::size_t input) const {
        Inputs<Jet> in = setup_.inputs<Jet>(0.0);
        const bool moves = input < in.size(), curved = input == in.parameter_count;
        if (moves) in.values[input].first = 1.0;
        in.extra(0) = 0.0, in.extra(1) = in.spot();
        const std::vector<Jet> values = coefficients(recipe_, in.data());
        Table result{Law::logarithmic ? sqrt(values[0]) : values[0],
                     std::vector<double>(place(1 + curved, 0, 0, 0))};
        Jet scales[max_degree + 1] = {1.0};
        for (int j = 1; j <= 3 * order_; ++j)
            scales[j] = Law::logarithmic ? scales[j - 1] / result.volatility : 1.0;
        const auto take = [&](int k, int n, int j, const Jet& coefficient) {
            if (j > 3 * k) return;
            const Jet weight = coefficient * scales[j];
            const auto add = [&](std::size_t part) {
                const auto row = static_cast<std::size_t>(2 * n - j), mode = static_cast<std::size_t>(j);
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
