// A surface, and the spline and chain that its fitter needs, whatever their instruction set.
#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "charlier/batch/options.hpp"
#include "charlier/model/formula.hpp"
#include "charlier/smile/surface_data.hpp"

namespace charlier::bindings {

using namespace batch;

/// `price` includes the density, which is a kind. Those from `forward` on do not read the strike.
enum class SurfaceQuantity { price, implied_vol, local_vol, forward, discount, variance_swap };

/// The strikes are contiguous. An expiry is NaN, or finite and at least 0.
struct SurfacePoints {
    std::size_t size;
    const double* strike;
    Column<const double> expiry;
    Column<const Kind> kind;
};

struct OpenSurface {
    virtual ~OpenSurface() = default;
    virtual void evaluate(SurfaceQuantity, const SurfacePoints&, double* out, Interrupt) const = 0;
    virtual std::shared_ptr<const Lookup> local_vol_table() const = 0;
};

/// A law is its time values and then its probabilities, in one array.
struct OpenSpline {
    /// The rows of `moves` and `slopes` hold a multiple of this many numbers, which suits every lane width.
    static constexpr std::size_t column_unit = 8;

    virtual ~OpenSpline() = default;
    virtual std::span<const double> nodes() const = 0;
    virtual void today(double* law) const = 0;
    /// A plane for the first node that each point reads, and then one for the weight of each of its nodes.
    virtual void weights(std::span<const double> moneyness, double* planes) const = 0;
    virtual void advance(double* law, const double* vols, double from, double to,
                         std::span<const double> moves, double* slopes) const = 0;
};

}  // namespace charlier::bindings
