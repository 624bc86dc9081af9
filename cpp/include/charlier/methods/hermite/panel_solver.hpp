// Solves the equations of Xiu's theorem 2 and appendix A.5 in power series, one panel at a time.
//
// The paper states them in the spot. Their adjoints in the strike give the same coefficients, and one
// solution then serves every strike. With u and m as in panels.hpp, and Z the second factor's move, they come
// from
//
//     E[Z^i; u_T in du] = exp(m) phi(u / sqrt T) / sqrt T * sum over k of a_ik(u) T^k du.
//
// Integrating a payoff f against it gives u C_k = f exp(m) a_0k + C_(k-1)' - B_k, and B_k is the constant
// that keeps C_k finite at u = 0. The central panel divides by u by shifting a series, so no digits are lost
// near the money.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <functional>
#include <span>
#include <type_traits>
#include <utility>

#include "charlier/methods/hermite/coefficients.hpp"
#include "charlier/methods/hermite/panels.hpp"
#include "charlier/numerics/workspace.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// Works in `Work` and stores `Real`s. `Wide` work is for expiries so long that the terms magnify rounding.
template <class Real, class Work>
class PanelSolver final : public Panels<Real> {
  public:
    /// `count` is the number of terms, from B_0 and C_0 on.
    PanelSolver(Coefficients<Work> model, std::size_t count)
        : model_(std::move(model)),
          count_(count),
          kept_(28 + 4 * count),
          length_(kept_ + 2 * count),
          amplitudes_(model_.two_factors() ? count * count : count),
          tables_(count * shape_count),
          storage_((1 + 2 * this->max_outer) * panel_size()) {
        for (Edge& edge : edges_) edge.amplitudes.resize(amplitudes_.size());
    }

  private:
    using Series = PowerSeries<Work>;
    static constexpr bool wide = std::is_same_v<Work, Wide>;
    // A series has converged when `tail` coefficients in a row are this small beside its largest.
    static constexpr double tolerance = 1e-15;
    static constexpr std::size_t tail = 4;
    // A series that holds exp(m) has a rounding error of exp(change in m) units in the last place.
    static constexpr double max_exponent = 9.0;
    // Outer series have poles of high order at u = 0; a step may add this share to the distance from them.
    static constexpr double max_stride = wide ? 0.5 : 0.25;
    // A step that fails is cut by the first factor, again and again, down to the second.
    static constexpr double shrink = 0.85, least_share = 1.0 / 16;

    /// The values at the outer edge of a chain's last panel, from which the next one starts.
    struct Edge {
        double position, step;
        bool split;
        Work distance, exponent;
        WorkVector<Work> amplitudes;
    };

    std::size_t panel_size() const { return (2 + count_ * shape_count) * kept_; }
    std::size_t moments(std::size_t k) const { return model_.two_factors() ? 2 * k + 1 : 1; }
    std::size_t slot(std::size_t i, std::size_t k) const { return model_.two_factors() ? k * k + i : k; }
    Series by_distance(const Series& f) const { return slope_ * derivative(f); }
    auto d() const {
        return [this](const Series& f) { return by_distance(f); };
    }

    bool solve(std::size_t chain, std::size_t index, Panel<Real>& panel) const override {
        constexpr int max_attempts = 16;
        Edge* from = chain == this->centre_chain ? nullptr : &edges_[chain];
        const double origin = from ? from->position : 0.0;
        // A higher order cancels more where the central panel ends, so it asks for a longer one.
        double step = from ? from->step : 1 + 0.5 * static_cast<double>(count_), share = 0;
        for (int attempt = 0; attempt < max_attempts && share < 1; ++attempt) {
            step = coarse(attempt ? step * share : step);
            standardise(from, origin, step);
            share = largest_share([&](double t) { return basis_holds(from, t); });
        }
        if (share < 1 || !(value_of(slope_[0]) * step > 0)) return false;
        solve_amplitudes(from, step);
        integrate_payoffs(from);
        const auto converges = [&](double t) { return needed_size(from, t, tolerance) + tail <= kept_; };
        share = largest_share(converges);
        if (share <= least_share && !converges(share)) return false;
        // Half the step takes the values at the edge from a double's digits to a Wide's.
        const bool split = from && from->split, halved = wide && !split;
        share = coarse(halved ? share / 2 : share);

        // A derivative's series can be longer than its value's, so Jets keep every coefficient.
        const std::size_t size = std::is_same_v<Real, Jet> ? kept_ : needed_size(from, share, tolerance / 10);
        Real* data = &storage_[(from ? 1 + chain * this->max_outer + index : 0) * panel_size()];
        panel = {origin, step * share, split, std::max<std::size_t>(size + size % 2, 2), kept_, data};
        set_powers(share);
        keep(distance_, data);
        keep(exponent_, data);
        for (const Series& table : tables_) keep(table, data);
        const double growth = halved ? 4.0 : 2.0;
        if (!from) advance(edges_[0], panel, -share, growth);
        advance(from ? *from : edges_[1], panel, share, growth);
        return true;
    }

    static Real narrow(const Work& x) {
        if constexpr (wide) {
            return x.high;
        } else {
            return x;
        }
    }

    void keep(const Series& f, Real*& to) const {
        for (std::size_t j = 0; j < kept_; ++j) *to++ = narrow(f.at(j)) * powers_[j];
    }

    void advance(Edge& edge, const Panel<Real>& panel, double end, double growth) const {
        const double step = end < 0 ? -panel.step : panel.step;
        edge.position = panel.origin + step;
        edge.distance = distance_.sum(end, kept_);
        edge.exponent = exponent_.sum(end, kept_);
        for (std::size_t i = 0; i < amplitudes_.size(); ++i)
            edge.amplitudes[i] = amplitudes_[i].sum(end, kept_);
        edge.step =
            step * std::min(growth, shrink * max_stride *
                                        std::abs(value_of(edge.distance * slope_.sum(end, kept_)) / end));
        // A split panel's parts cancel while exp(m) is near its Taylor polynomial, so Wide splits later.
        edge.split =
            !wide || panel.split || std::abs(value_of(edge.exponent)) > 3.0 * static_cast<double>(count_);
    }

    /// A step of few bits, so that steps sum to the next edge exactly.
    static double coarse(double step) {
        const double unit = std::exp2(std::floor(std::log2(std::abs(step))) - 5);
        return std::trunc(step / unit) * unit;
    }

    /// The change of variable to unit volatility (section 2.1): u, its drift, and the drift's integral m.
    void standardise(const Edge* from, double origin, double step) const {
        model_.expand(origin, step, length_);
        if (!from) sign_ = value_of(model_.volatility().at(0)) < 0 ? -1.0 : 1.0;
        slope_ = model_.volatility().times(Work(sign_) / step);
        spacing_ = reciprocal(slope_);
        distance_ = integral(spacing_, from ? from->distance : Work(0.0));
        drift_ = Xiu::unit_drift(model_.drift()[0].times(Work(1.0) / step), spacing_, derivative(slope_));
        exponent_ = integral(drift_ * spacing_, from ? from->exponent : Work(0.0));
    }

    /// The adjoint of eq. 19: k a_ik + u a_ik' is a sum over level k - 1 and the higher moments of level k.
    void solve_amplitudes(const Edge* from, double step) const {
        const Series transport = distance_ * slope_, scale = spacing_.times(Work(1.0) / step);
        const Series potential = Xiu::potential(drift_, d());
        amplitudes_[0] = Series(Work(1.0));
        for (std::size_t k = 1; k < count_; ++k) {
            const std::span<const Series> below(&amplitudes_[slot(0, k - 1)], moments(k - 1));
            const Series* level = &amplitudes_[slot(0, k)];
            for (std::size_t i = moments(k); i-- > 0;) {
                Series source = model_.second_factor(below, i, std::multiplies{});
                source -= mixture(model_.intensity(), below, i, std::multiplies{});
                if (i < below.size()) source += Xiu::amplitude_source(below[i], potential, d());
                for (std::size_t l = 1; l < model_.drift().size() && i + l < moments(k); ++l) {
                    const Series pull = model_.drift()[l] * scale;
                    source += Xiu::pull_within_order(pull * level[i + l], distance_);
                    if (i + l < below.size())
                        source += Xiu::pull_from_last_order(pull * below[i + l], drift_, d());
                }
                amplitudes_[slot(i, k)] =
                    transported(k, transport, source, from ? &from->amplitudes[slot(i, k)] : nullptr);
            }
        }
    }

    /// Solves k a + transport a' = source, from `start` or else for the a that is regular at u = 0.
    Series transported(std::size_t k, const Series& transport, const Series& source,
                       const Work* start) const {
        if (source.size() == 0) return {};
        Series a = Series::zeros(length_, length_), slope = a;
        if (start) {
            a[0] = *start;
            const Work scale = 1.0 / transport[0];
            for (std::size_t j = 0; j + 1 < length_; ++j) {
                slope[j] =
                    (source.at(j) - static_cast<double>(k) * a[j] - convolution(transport, slope, j, 1)) *
                    scale;
                a[j + 1] = slope[j] * inverse<Work>(j + 1);
            }
            return a;
        }
        for (std::size_t j = 0; j < length_; ++j) {
            a[j] = (source.at(j) - convolution(transport, slope, j, 2)) * inverse<Work>(k + j);
            if (j) slope[j - 1] = static_cast<double>(j) * a[j];
        }
        return a;
    }

    void integrate_payoffs(const Edge* from) const {
        const bool split = from && from->split;
        const Series& level = model_.level();
        const Series over_distance = reciprocal(from ? distance_ : lowered(distance_));
        const Series over_volatility = reciprocal(by_distance(level));
        const Series factor = split ? Series(Work(1.0)) : exp(exponent_);
        for (std::size_t k = 0; k < count_; ++k) {
            Series* tables = &tables_[k * shape_count];
            const Series density = factor * amplitudes_[slot(0, k)];
            for (const Shape shape : {Shape::digital, Shape::asset}) {
                Series sum = shape == Shape::digital ? density : level * density;
                // A panel that is not split has exp(m) inside its tables.
                if (k)
                    sum += Xiu::payoff_source(tables_[(k - 1) * shape_count + shape],
                                              split ? drift_ : Series(), d());
                if (!from) this->constants_[k][shape] = narrow(b_[k][shape] = sum.at(0));
                if (!split) sum -= Series(b_[k][shape]);
                tables[shape] = (from ? sum : lowered(sum)) * over_distance;
            }
            tables[Shape::density] = density * over_volatility;
            // A vanilla's C_0 has no part with exp(m). Computing one would only magnify rounding.
            tables[Shape::vanilla] =
                split && k == 0 ? Series() : tables[Shape::asset] - level * tables[Shape::digital];
        }
    }

    /// The largest share of the step over which `holds`, or about `least_share` if there is none.
    template <class Test>
    static double largest_share(const Test& holds) {
        double share = 1;
        while (share > least_share && !holds(share)) share *= shrink;
        return share;
    }

    void set_powers(double share) const {
        powers_[0] = 1;
        for (std::size_t j = 1; j < kept_; ++j) powers_[j] = powers_[j - 1] * share;
    }

    double term(const Series& f, std::size_t j) const { return std::abs(value_of(f[j])) * powers_[j]; }

    /// Raises `scale` to f's largest term, and counts the coefficients up to the last that matters beside it.
    CHARLIER_OUTLINE std::size_t significant(const Series& f, double& scale, double relative) const {
        std::size_t size = std::min(f.size(), kept_);
        double sum = 0, largest = scale;
        for (std::size_t j = 0; j < size; ++j) {
            largest = std::max(largest, term(f, j));
            sum += term(f, j);
        }
        if (!std::isfinite(sum)) return kept_;
        scale = largest;
        while (size && term(f, size - 1) <= relative * scale) --size;
        return size;
    }

    std::size_t basis_size(double relative) const {
        double distance = 0, exponent = 1, slope = 0;
        return std::max({significant(distance_, distance, relative),
                         significant(exponent_, exponent, relative), significant(slope_, slope, relative)});
    }

    double change(const Series& f) const {
        double sum = 0;
        for (std::size_t j = 1; j < std::min(f.size(), kept_); ++j) sum += term(f, j);
        return sum;
    }

    bool basis_holds(const Edge* from, double share) const {
        set_powers(share);
        if (from && !(change(distance_) <= max_stride * std::abs(value_of(from->distance)))) return false;
        if (!(from && from->split) && !(change(exponent_) <= max_exponent)) return false;
        return basis_size(tolerance) + tail <= kept_;
    }

    /// Parts of size (2k - 1) C_(k-1) / u^2 cancel in C_k, so nothing below their rounding is needed.
    std::size_t needed_size(const Edge* from, double share, double relative) const {
        set_powers(share);
        const double reach =
            from ? std::abs(value_of(from->distance))
                 : std::max(value_of(distance_.sum(share, kept_)), -value_of(distance_.sum(-share, kept_)));
        const double level = std::abs(value_of(model_.level().at(0)));
        std::array<double, shape_count> parts = {0, 1 / reach, level / reach, level / reach};
        std::size_t size = basis_size(relative);
        for (std::size_t k = 0; k < count_; ++k) {
            for (std::size_t shape = 0; shape < shape_count; ++shape) {
                double scale = parts[shape] * (wide && !(from && from->split) ? tolerance : 1.0);
                size = std::max(size, significant(tables_[k * shape_count + shape], scale, relative));
                parts[shape] =
                    std::max(parts[shape], scale) * static_cast<double>(2 * k + 1) / (reach * reach);
            }
        }
        return size;
    }

    // Everything mutable is written only by `solve`, under the lock.
    mutable Coefficients<Work> model_;
    std::size_t count_, kept_, length_;
    mutable WorkVector<Series> amplitudes_, tables_;
    /// `slope_` is the derivative of the panel's variable in u, and `spacing_` its reciprocal.
    mutable Series slope_, spacing_, distance_, drift_, exponent_;
    mutable std::array<double, max_length> powers_;
    mutable double sign_ = 1;
    mutable std::array<std::array<Work, shape_count>, max_terms> b_;
    mutable std::array<Edge, 2> edges_;
    WorkArray<Real> storage_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
