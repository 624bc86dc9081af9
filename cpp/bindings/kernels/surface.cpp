#include "charlier/smile/surface.hpp"

#include <optional>

#include "../open_surface.hpp"
#include "charlier/smile/local_vol_table.hpp"

namespace charlier::bindings::CHARLIER_ISA {
namespace {

class SurfaceKernel final : public OpenSurface {
  public:
    explicit SurfaceKernel(const smile::SurfaceData& data) : surface_(data) {}

    /// Points are taken in order of expiry, so that each slice is built once.
    void evaluate(SurfaceQuantity quantity, const SurfacePoints& points, double* out,
                  Interrupt interrupt) const override {
        const auto& [size, strike, expiry, kind] = points;
        std::optional<smile::SurfaceSlice> slice;
        if (size > 0 && expiry.stride == 0 && kind.stride == 0 && !std::isnan(expiry[0]))
            return run(quantity, expiry[0], kind[0], {strike, size}, out, slice);
        std::fill_n(out, size, math::not_a_number);
        std::vector<std::size_t> order;
        for (std::size_t i = 0; i < size; ++i) {
            if (!std::isnan(expiry[i])) order.push_back(i);
        }
        const auto key = [&](std::size_t i) { return std::pair(points.expiry[i], points.kind[i]); };
        const auto before = [&](std::size_t i, std::size_t j) { return key(i) < key(j); };
        if (!std::is_sorted(order.begin(), order.end(), before))
            std::sort(order.begin(), order.end(), before);
        std::vector<double> values;
        for (std::size_t start = 0; start < order.size() && !interrupt(); start += values.size()) {
            const std::size_t first = order[start];
            values.clear();
            for (std::size_t n = start; n < order.size() && key(order[n]) == key(first); ++n)
                values.push_back(strike[order[n]]);
            run(quantity, expiry[first], kind[first], values, values.data(), slice);
            for (std::size_t n = 0; n < values.size(); ++n) out[order[start + n]] = values[n];
        }
    }

    std::shared_ptr<const Lookup> local_vol_table() const override {
        return std::make_shared<smile::LocalVolTable>(surface_);
    }

  private:
    void run(SurfaceQuantity quantity, double expiry, Kind kind, std::span<const double> strikes, double* out,
             std::optional<smile::SurfaceSlice>& slice) const {
        using enum SurfaceQuantity;
        const auto fill = [&](double value) { std::fill_n(out, strikes.size(), value); };
        if (quantity == forward) return fill(surface_.forward(expiry));
        if (quantity == discount) return fill(surface_.discount(expiry));
        if (!slice || slice->expiry() != expiry) slice = surface_.slice(expiry);
        if (quantity == price) slice->prices(strikes, kind, out);
        if (quantity == implied_vol) slice->implied_vols(strikes, out);
        if (quantity == local_vol) slice->local_vols(strikes, out);
        if (quantity == variance_swap) fill(slice->variance_swap());
    }

    smile::Surface surface_;
};

class SplineKernel final : public OpenSpline {
  public:
    explicit SplineKernel(const smile::KnotGrid& grid) : spline_(grid) {}

    std::span<const double> nodes() const override { return spline_.nodes(); }

    void today(double* law) const override { write(smile::NodeLaw::today(spline_), law); }

    void weights(std::span<const double> moneyness, double* planes) const override {
        const std::size_t size = moneyness.size();
        for_each_vector(size, [&](std::size_t i, auto load) {
            const auto basis = spline_.basis(load(moneyness.data()));
            math::store_partial(planes + i, basis.cell, size - i);
            for (std::size_t n = 0; n < basis.value.size(); ++n)
                math::store_partial(planes + (n + 1) * size + i, basis.value[n], size - i);
        });
    }

    void advance(double* law, const double* vols, double from, double to, std::span<const double> moves,
                 double* slopes) const override {
        const std::size_t size = spline_.size();
        smile::NodeLaw moved{{law, law + size}, {law + size, law + 2 * size}};
        smile::NodeChain(spline_, {vols, size}, to - from, smile::steps_between(from, to))
            .advance(moved, moves, {slopes, moves.size()});
        write(moved, law);
    }

  private:
    static void write(const smile::NodeLaw& law, double* out) {
        std::ranges::copy(law.probability, std::ranges::copy(law.time_value, out).out);
    }

    smile::StrikeSpline spline_;
};

}  // namespace

std::unique_ptr<OpenSurface> open_surface(const smile::SurfaceData& data) {
    return std::make_unique<SurfaceKernel>(data);
}

std::unique_ptr<OpenSpline> open_spline(const smile::KnotGrid& grid) {
    return std::make_unique<SplineKernel>(grid);
}

}  // namespace charlier::bindings::CHARLIER_ISA
