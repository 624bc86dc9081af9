// Riccati equations with no closed form and no dependence on time, solved once for all expiries.
//
// A band keeps the state and its rate of change at a few times, and starts where the band before it ended.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <memory>
#include <numbers>
#include <span>
#include <vector>

#include "charlier/methods/band.hpp"
#include "charlier/methods/cache.hpp"
#include "charlier/methods/fourier/flow.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// The Hermite polynomial through a band's times, at one expiry.
class BandInterpolation {
  public:
    /// At Chebyshev's points in the logarithm, these give about ten digits of a sum of decaying
    /// exponentials.
    static constexpr std::size_t times = 8;

    static double place(std::size_t n) {
        static const auto places = [] {
            std::array<double, times> all;
            for (std::size_t k = 0; k < times; ++k)
                all[k] = -std::cos(std::numbers::pi * static_cast<double>(k) / (times - 1));
            return all;
        }();
        return places[n];
    }

    explicit BandInterpolation(double expiry) : band(Band::of(expiry)) {
        // The product of the distances to all the points but one, each counted twice, is below this.
        constexpr double last_basis = 2.5e-4;
        const double x = band.place(expiry);
        for (std::size_t n = 0; n < times; ++n) {
            double above = 1.0, below = 1.0, slope = 0.0;
            for (std::size_t k = 0; k < times; ++k) {
                if (k != n)
                    above *= x - place(k), below *= place(n) - place(k), slope += 1.0 / (place(n) - place(k));
            }
            const double square = above * above / (below * below), leading = last_basis / (below * below);
            value_[n] = {square * (1.0 - 2.0 * slope * (x - place(n))), square * (x - place(n))};
            last_term_[n] = {-2.0 * slope * leading, leading};
        }
    }

    /// From each time's state and then its derivative in the place. False if the polynomial's last term is
    /// too large for the accuracy.
    bool operator()(std::span<const Block> kept, std::span<Block> state, const FlowAccuracy& accuracy) const {
        const std::size_t count = state.size();
        Mask good = Lane{} == Lane{};
        for (std::size_t c = 0; c < count; ++c) {
            BlockSum sum, last;
            for (std::size_t n = 0; n < 2 * times; ++n) {
                const Block& known = kept[n * count + c];
                sum.update([&](std::size_t i, Complex so_far) {
                    return fma(value_[n / 2][n % 2], known[i], so_far);
                });
                last.update([&](std::size_t i, Complex so_far) {
                    return fma(last_term_[n / 2][n % 2], known[i], so_far);
                });
            }
            state[c].assign([&](std::size_t i) {
                good = good && size(last(i)) <= accuracy.share(c) * (accuracy.floor + size(sum(i)));
                return sum(i);
            });
        }
        return math::all(good);
    }

    /// The last of the band's times that is not after the expiry.
    std::size_t time_before(double expiry) const {
        std::size_t n = times - 1;
        while (n > 0 && band.time_at(place(n)) > expiry) --n;
        return n;
    }

    Band band;

  private:
    std::array<double, 2> value_[times], last_term_[times];
};

/// An engine's solutions. Safe to share between threads.
class FlowBands {
  public:
    struct Key {
        /// A block is known by its first point and the frequency of its last.
        double shift, lowest, highest, tolerance;
        bool differentiated;
        Band band;

        bool operator==(const Key&) const = default;
    };

    /// Empty if the equations explode or are too stiff before the band ends.
    std::shared_ptr<const std::vector<Block>> solution(const Key& key, Flow& flow, const Block& points,
                                                       const Block& start, double floor) const {
        return kept_.get(key, [&] {
            std::vector<Block> kept;
            Key earlier = key;
            earlier.band.to = key.band.from();
            const bool continues = key.band.to > shortest_continued;
            const auto before = continues ? solution(earlier, flow, points, start, floor) : nullptr;
            flow.begin(points, start, key.tolerance,
                       floor * (continues ? 1.0 : key.band.from() / shortest_continued));
            if (continues && before->empty()) return kept;
            if (continues) flow.resume(std::span(*before).last(2 * flow.size()).first(flow.size()));
            kept.reserve(2 * BandInterpolation::times * flow.size());
            for (double reached = continues ? key.band.from() : 0.0;
                 kept.size() < 2 * BandInterpolation::times * flow.size();) {
                const double time =
                    key.band.time_at(BandInterpolation::place(kept.size() / (2 * flow.size())));
                if (time > reached && !flow.advance(time - reached, key.band.to - time))
                    return std::vector<Block>{};
                reached = time;
                flow.append_state_and_rates(kept, time * std::log(Band::ratio) / 2.0);
            }
            return kept;
        });
    }

  private:
    // Shorter bands are reached from zero in one step or two.
    static constexpr double shortest_continued = 0.125;

    // A dozen panels in each of five bands, for a few tolerances and payoffs.
    Cache<Key, std::vector<Block>> kept_{384};
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
