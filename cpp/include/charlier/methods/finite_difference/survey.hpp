// How far a coordinate can travel by the expiry, from the coefficients alone.
//
// The probability of reaching a point within time T is about exp(-action), where (Freidlin and Wentzell)
//     action = max over E >= 0 of  integral of (sqrt(b^2 + 2 E a) - b) / a dy  -  E T,
// a being the variance and b the outward drift less the part that a change to unit volatility adds.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>
#include <vector>

#include "charlier/methods/finite_difference/axis.hpp"
#include "charlier/methods/finite_difference/frame.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// A walk away from a coordinate, in steps that grow. Distances are in the position of `chart`.
class Survey {
  public:
    struct Stop {
        double coordinate, distance;
        /// The standard deviation of the position over the whole expiry, at this stop's volatility.
        double deviation;
        double action;
        /// The distance in standard deviations, with no regard to the drift.
        double deviations;
    };

    /// The walk takes, at each stop, the most outgoing coefficients among `others` of the other coordinate.
    Survey(const Diffusion& model, const Frame& frame, const Chart& chart, std::size_t axis, std::size_t side,
           double from, std::span<const double> others, double expiry) {
        const double direction = side ? 1.0 : -1.0, origin = chart.position(from);
        const auto coefficients = [&](std::span<const double> coordinates) {
            return sample(model, frame, chart, axis, direction, coordinates, others);
        };
        const Local here = coefficients({&from, 1})[0];
        const double guess = std::sqrt(here.variance * expiry) + std::max(here.drift, 0.0) * expiry;
        const bool open = !std::isfinite(chart.lower) && !std::isfinite(chart.upper);
        const double least = min_distance[axis] * (open && from != 0 ? std::abs(from) : 1.0);
        const double boundary = side ? chart.upper : chart.lower;
        const double limit = std::isfinite(boundary) ? std::abs(chart.position(boundary) - origin)
                             : open                  ? math::infinity
                                                     : max_logarithm;
        std::array<double, stop_count> distances{}, coordinates;
        double distance = std::max(least, first_share * (open ? guess : std::min(guess, 1.0)));
        for (std::size_t k = 1; k < stop_count; ++k, distance *= stride)
            distances[k] = std::min(distance, limit);
        for (std::size_t k = 0; k < stop_count; k += lane_width) {
            math::store(&coordinates[k], chart.coordinate(origin + direction * math::load(&distances[k])));
        }
        coordinates[0] = from;
        std::size_t count = 1;
        while (count < stop_count && distances[count] < limit) ++count;
        integrate(coefficients({coordinates.data(), count}), distances, coordinates, expiry);
        arrives = stops.size() == count && count < stop_count && std::isfinite(boundary);
    }

    /// The first stop after the start that satisfies `found`, or else the last.
    template <class Test>
    const Stop& first(Test found) const {
        return stops.size() == 1 ? stops[0] : *std::find_if(stops.begin() + 1, stops.end() - 1, found);
    }

    /// Whether the coefficients stayed finite on all but the last few stops.
    bool went_far() const { return stops.size() + 4 > stop_count; }

    std::vector<Stop> stops;
    /// The walk ended at a boundary of the domain.
    bool arrives = false;

  private:
    // From a fiftieth of a standard deviation to 2,000 of them.
    static constexpr std::size_t stop_count = 64;
    static constexpr double first_share = 0.02, stride = 1.2;
    // A coordinate with no noise still gets a grid, this wide relative to its size. Prices are smooth in the
    // second, whose grid leaves room for the nudges that give sensitivities.
    static constexpr Pair min_distance = {1e-8, 1e-4};
    // Strikes five standard deviations out at a total volatility of 500% still lie inside.
    static constexpr double max_logarithm = 45.0;
    // Coefficients beyond this would overflow in a product.
    static constexpr double max_coefficient = 1e100;
    // Where the noise vanishes these keep the action finite: the least variance, and the most that its
    // logarithm changes between stops.
    static constexpr double least_variance = 1e-24, max_bend = 50.0;
    static constexpr std::size_t time_samples = 8;
    static constexpr double energies[] = {0, 0.5, 2, 5, 10, 18, 32, 80};  // E T

    /// The outward drift and the variance of the position, and the logarithm of the coordinate's variance.
    struct Local {
        double drift = -math::infinity, variance = 0.0, log_variance = 0.0;
    };

    static std::vector<Local> sample(const Diffusion& model, const Frame& frame, const Chart& chart,
                                     std::size_t axis, double direction, std::span<const double> coordinates,
                                     std::span<const double> others) {
        std::vector<Breaks::Sample> samples = model.in_time.samples(frame.steady(model) ? 1 : time_samples);
        if (samples.size() > 1) samples.resize(whole_lanes(samples.size()), {samples[0].at, 0.0});
        const std::size_t times = samples.size();
        // The frame wants the same times in every lane, so a lane's worth of times is taken at once.
        const std::size_t places = coordinates.size() * others.size(), width = std::min(times, lane_width);
        Points points(whole_lanes(places * width));
        std::vector<Local> sums(places, {.drift = 0.0});
        for (std::size_t done = 0; done < times; done += width) {
            std::size_t at = 0;
            for (const double x : coordinates) {
                for (const double other : others) {
                    for (std::size_t n = done; n < done + width; ++n, ++at) {
                        points.time()[at] = samples[n].at;
                        points.state(axis)[at] = x;
                        points.state(1 - axis)[at] = other;
                    }
                }
            }
            for (; at < points.size(); ++at) points.time()[at] = points.time()[at - width];
            frame.evaluate(model, points);
            at = 0;
            for (Local& sum : sums) {
                for (std::size_t n = 0; n < width; ++n, ++at) {
                    sum.drift += samples[done + n].weight * direction * points.drift(axis)[at];
                    sum.variance += samples[done + n].weight * points.variance(axis)[at];
                }
            }
        }
        std::vector<Local> result(coordinates.size());
        for (std::size_t k = 0; k < result.size(); ++k) {
            Local& local = result[k];
            for (const Local& sum : std::span(sums).subspan(k * others.size(), others.size())) {
                if (!(sum.drift <= local.drift)) local.drift = sum.drift;
                if (!(sum.variance <= local.variance)) local.variance = sum.variance;
            }
            const double slope = chart.slope(coordinates[k]);
            local.log_variance = math::log(local.variance + tiny);
            local.drift *= slope;
            local.variance *= slope * slope;
        }
        return result;
    }

    void integrate(const std::vector<Local>& locals, std::span<const double> distances,
                   std::span<const double> coordinates, double expiry) {
        double actions[std::size(energies)];
        for (std::size_t e = 0; e < std::size(energies); ++e) actions[e] = -energies[e];
        stops.reserve(locals.size());
        stops.push_back({coordinates[0], 0.0, std::sqrt(locals[0].variance * expiry), 0.0, 0.0});
        for (std::size_t k = 1; k < locals.size(); ++k) {
            const Local &near = locals[k - 1], &far = locals[k];
            if (!(std::abs(far.drift) < max_coefficient && far.variance < max_coefficient)) break;
            const double length = distances[k] - distances[k - 1];
            const double variance =
                0.5 * (near.variance + far.variance) * expiry + least_variance * length * length;
            const double bend =
                std::clamp(far.log_variance - near.log_variance, -max_bend, max_bend) / length;
            const double drift = 0.5 * (near.drift + far.drift) * expiry - 0.25 * variance * bend;
            for (std::size_t e = 0; e < std::size(energies); e += lane_width) {
                const Lane twice = 2.0 * math::load(energies + e);
                const Lane root = math::sqrt(drift * drift + twice * variance);
                const Lane cost = drift > 0 ? twice / (root + drift) : (root - drift) / variance;
                math::store(actions + e, math::load(actions + e) + cost * length);
            }
            stops.push_back({coordinates[k], distances[k], std::sqrt(far.variance * expiry),
                             *std::max_element(std::begin(actions), std::end(actions)),
                             stops.back().deviations + length / std::sqrt(variance)});
        }
    }
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
