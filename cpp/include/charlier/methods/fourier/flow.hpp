// Riccati equations that have no closed form, at a block of points.
//
// The points share their steps, so the error is smooth across a panel. The equations run back from the
// expiry, and no step crosses a break in their coefficients. Those that do not depend on time go by their
// Taylor series, and the rest by extrapolation.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "charlier/methods/fourier/flow_series.hpp"
#include "charlier/methods/interrupt.hpp"
#include "charlier/model/breaks.hpp"
#include "charlier/numerics/ode.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class Flow {
  public:
    Flow(const Recipe& recipe, std::string_view name, const Inputs<double>& inputs, const Breaks& breaks)
        : rates_(recipe, name, inputs),
          size_(rates_.extra_count()),
          accuracy_{0.0, 0.0, recipe.formula("flow").output_count},
          breaks_(breaks),
          timed_(rates_.uses_time()),
          starts_tangent_(size_ > judged() && recipe.flag("starts_tangent")) {
        if (!timed_ && FlowSeries::suits(rates_)) series_.emplace(rates_);
        storage_.resize((series_ ? 1 : Integrator::rows(high_order_columns)) * size_);
    }
    Flow(const Flow&) = delete;

    bool timed() const { return timed_; }
    std::size_t size() const { return size_; }
    /// The components before the derivatives.
    std::size_t judged() const { return accuracy_.strict; }
    std::span<Block> state() { return {storage_.data(), size_}; }

    /// Starts from zeros, with `start` as the first loading. Each step keeps to `tolerance` as a share of the
    /// component's size plus `floor`. The points must outlive the solve.
    void begin(const Block& points, const Block& start, double tolerance, double floor) {
        accuracy_.tolerance = tolerance, accuracy_.floor = floor, points_ = &points;
        if (series_) series_->forget();
        rates_.set_points(points);
        std::fill_n(storage_.begin(), size_, Block{});
        storage_[1] = start;
    }

    /// Straight after `begin`, starts from this state instead.
    void resume(std::span<const Block> from) { std::copy(from.begin(), from.end(), storage_.begin()); }

    /// False if the state explodes or is too stiff. Later calls will go `further` in all.
    bool advance(double length, double further = 0.0) {
        InterruptScope::check();
        if (series_) return series_->advance(state(), length, further, accuracy_);
        // Most blocks need one step, and far out on a contour the first is far too long.
        const StepControl control{
            .columns = accuracy_.tolerance < high_order_tolerance ? high_order_columns : low_order_columns,
            .first_step = 1.0,
            .max_shrink = 0.05,
            .min_step = 1e-9,
            .smoothed = false};
        return Integrator(*this, storage_, size_, control).advance(length);
    }

    /// From the start, across every break, to the expiry.
    bool advance_to_expiry() {
        if (starts_tangent_) {  // The last tangent is that in the expiry, which adds an instant at the start.
            piece_ = breaks_.pieces() - 1;
            for (std::size_t n = 0; n < size_; ++n) input(n) = storage_[n];
            evaluate(0.0);
            for (std::size_t n = 0; n < judged(); ++n) storage_[size_ - judged() + n] = rate(n);
        }
        for (piece_ = breaks_.pieces(); piece_-- > 0;) {
            if (!breaks_.complete() || !advance(breaks_.points()[piece_ + 1] - breaks_.points()[piece_]))
                return false;
        }
        return true;
    }

    /// For equations that do not depend on time. The rates are multiplied by `factor`.
    void append_state_and_rates(std::vector<Block>& to, double factor) {
        for (std::size_t n = 0; n < size_; ++n) to.push_back(input(n) = storage_[n]);
        evaluate(0.0);
        for (std::size_t n = 0; n < size_; ++n)
            to.emplace_back().fill([&](std::size_t i) { return factor * rate(n)[i]; });
    }

  private:
    using Integrator = Extrapolation<Block, Flow>;
    friend Integrator;

    // Order 12 pays for its longer steps only at tight tolerances; order 8 serves the rest.
    static constexpr double high_order_tolerance = 1e-10;
    static constexpr std::size_t low_order_columns = 4, high_order_columns = 6;

    Block& input(std::size_t n) { return rates_.extra(n); }
    const Block& rate(std::size_t n) const { return rates_.output(n); }

    void evaluate(double elapsed) {
        if (timed_) {
            rates_.set_time(breaks_.inside(piece_, breaks_.points()[piece_ + 1] - elapsed));
            rates_.set_points(*points_);
        }
        rates_.finish();
    }

    double excess(std::span<const Block> state, std::span<const Block> best,
                  std::span<const Block> second) const {
        Lane worst{};
        for (std::size_t n = 0; n < size_; ++n) {
            const double allowed = accuracy_.share(n);
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                // A step that cancels most of the state is judged by what is left.
                const Lane scale =
                    accuracy_.floor + math::min(complex::size(state[n][i]) + complex::size(best[n][i]),
                                                4.0 * complex::size(state[n][i] + best[n][i]));
                const Lane miss = complex::size(best[n][i] - second[n][i]) / (allowed * scale);
                worst = math::max(worst, math::select(miss == miss, miss, math::infinity));
            }
        }
        return largest(worst);
    }

    ComplexFormula rates_;
    std::size_t size_, piece_ = 0;
    FlowAccuracy accuracy_;
    const Breaks& breaks_;
    bool timed_, starts_tangent_;
    std::optional<FlowSeries> series_;
    std::vector<Block> storage_;
    const Block* points_ = nullptr;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
