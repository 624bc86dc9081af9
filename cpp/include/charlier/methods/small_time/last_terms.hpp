// The error of Li's series, judged by its last two terms.
#pragma once

#include <cstddef>
#include <type_traits>

#include "charlier/methods/small_time/table.hpp"
#include "charlier/numerics/limits.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

template <class C>
struct Error {
    C fixed, per_strike;

    template <class V>
    CHARLIER_INLINE V operator()(V strike) const {
        return math::fma(per_strike, math::abs(strike), fixed);
    }
};

/// The largest size of each of the last two terms, as a call, a digital and a density, in standard units.
/// Real is `double`, or `Lane` with a model in each lane.
template <class Real>
class LastTerms {
  public:
    /// Serves the payoffs that are at most this many derivatives in the strike from a call.
    LastTerms(const SmallTimeTable<Real>& table, int order, int derivatives = 2)
        : order_(order), deviation_(table.deviation) {
        for (int back = 0; back < 2; ++back) {
            const int k = order - back;
            sizes_[0][back] = largest_of(table.call[k]) + math::abs(table.mean[k]);
            if (derivatives == 0) continue;
            Polynomial<Real> shape = table.call[k].raised();
            shape[0] += table.mean[k];
            sizes_[1][back] = largest_of(shape);
            if (derivatives > 1) sizes_[2][back] = largest_of(shape.raised());
        }
    }

    /// `unseen` is what no term shows, in standard deviations, and `scale` is the size of the spot.
    template <class C>
    Error<C> error(Payoff payoff, C root_expiry, C discount, C unseen, Real scale) const {
        const C width = deviation_ * root_expiry;
        C power = root_expiry;
        for (int k = 2; k < order_; ++k) power *= root_expiry;
        const auto size = [&](int derivative) {
            return power * (sizes_[derivative][1] + sizes_[derivative][0] * root_expiry) + unseen +
                   price_rounding;
        };
        if (payoff.is_density()) return {size(2) / width, C{}};
        if (payoff.is_digital()) return {discount * size(1), C{}};
        return {discount * (width * size(0) + price_rounding * scale),
                payoff.is_asset() ? discount * size(1) : C{}};
    }

  private:
    // Each term is even or odd in z, and is measured at this many z >= 0, this far apart.
    static constexpr std::size_t grid_points = 16;
    static constexpr double grid_step = 0.3;

    struct Grid {
        double z[grid_points], square[grid_points], density[grid_points];
    };

    static const Grid& grid() {
        static const Grid points = [] {
            Grid result;
            for (std::size_t i = 0; i < grid_points; ++i) {
                result.z[i] = grid_step * static_cast<double>(i);
                result.square[i] = result.z[i] * result.z[i];
                result.density[i] = math::normal_pdf(result.z[i]);
            }
            return result;
        }();
        return points;
    }

    /// One model has the points in its lanes, and a lane of models takes several points at a time.
    static Real largest_of(const Polynomial<Real>& shape) {
        constexpr bool one_model = std::is_same_v<Real, double>;
        constexpr std::size_t step = one_model ? lane_width : 1,
                              together = one_model ? grid_points / lane_width : 8;
        const Grid& points = grid();
        const auto read = [](const double* from) {
            return one_model ? math::load(from) : math::broadcast(*from);
        };
        const std::size_t top = shape.size() - 1;
        Lane size{}, poison{};
        for (std::size_t first = 0; first < grid_points; first += step * together) {
            Lane sum[together];
            CHARLIER_UNROLL
            for (Lane& each : sum) each = math::broadcast(shape[top]);
            for (std::size_t power = top; power >= 2; power -= 2) {
                CHARLIER_UNROLL
                for (std::size_t n = 0; n < together; ++n)
                    sum[n] = math::fma(sum[n], read(points.square + first + n * step), shape[power - 2]);
            }
            CHARLIER_UNROLL
            for (std::size_t n = 0; n < together; ++n) {
                Lane term = math::abs(sum[n]) * read(points.density + first + n * step);
                if (top % 2 == 1) term *= read(points.z + first + n * step);
                size = math::max(size, term), poison += term;
            }
        }
        size = math::select(poison == poison, size, math::infinity);
        if constexpr (one_model) {
            return largest(size);
        } else {
            return size;
        }
    }

    int order_;
    Real deviation_;
    Real sizes_[3][2] = {};
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
