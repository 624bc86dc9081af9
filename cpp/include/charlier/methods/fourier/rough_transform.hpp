// The cumulant function of an affine model with rough factors, and its derivatives, at one expiry.
//
// Each block of points is solved on two meshes, and on finer ones until the last two agree. Their difference
// is the error that the inversion counts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>

#include "charlier/methods/fourier/factor_transform.hpp"
#include "charlier/methods/fourier/fractional_riccati.hpp"
#include "charlier/methods/interrupt.hpp"
#include "charlier/methods/once.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

/// An engine's weights, which serve every expiry. Each is found on first use. Safe to share between threads.
class RoughSchemes {
  public:
    RoughSchemes(const Setup& setup, const Recipe& recipe) {
        recipe.formula("orders")(setup.inputs(0.0).data(), orders_);
    }

    const FractionalScheme& at(std::size_t factor, std::size_t level, bool slope = false) const {
        Kept& kept = kept_[factor][level][slope];
        kept.build([&] {
            kept.scheme = slope ? FractionalScheme::slope(orders_[factor], level)
                                : FractionalScheme(orders_[factor], level);
        });
        return *kept.scheme;
    }

  private:
    struct Kept {
        Once build;
        std::optional<FractionalScheme> scheme;
    };

    double orders_[max_factors];
    mutable Kept kept_[max_factors - 1][FractionalScheme::levels][2];
};

class RoughTransform final : public MarketTransform {
  public:
    /// `tolerance` is for exp K, as a share of its largest size on a line.
    RoughTransform(const Setup& setup, const Recipe& recipe, const RoughSchemes& schemes, double expiry,
                   double tolerance)
        : MarketTransform(setup, recipe, expiry),
          schemes_(schemes),
          exponent_(recipe, "exponent", inputs_),
          tolerance_(tolerance) {
        accuracy = rounding, measured_error = &error_;
    }

    void evaluate(const Block& points, Block& cumulant, std::span<Block> factors) override {
        InterruptScope::check();
        exponent_.set_points(points);
        // The search for a line needs a smooth K on the real axis, and no more digits than that.
        const bool on_the_axis = points.re[1] != points.re[0];
        std::size_t level = on_the_axis ? 1 : first_level();
        solve(level, cumulant, false);
        if (!factors.empty() && !gradient_) gradient_.emplace(recipe_, "gradient", inputs_);
        for (bool settled = false; !settled && ++level < FractionalScheme::levels;) {
            const Block coarse = cumulant;
            solve(level, cumulant, !factors.empty());
            settled = judge(points, coarse, cumulant) || on_the_axis;
        }
        // Meshes disagree so widely only where a moment has exploded.
        cumulant.fill([&](std::size_t i) {
            return select(error_[i].re <= wildest * (1.0 + size(cumulant[i])), cumulant[i],
                          constant(math::not_a_number));
        });
        if (factors.empty()) return;
        gradient_->set_points(points);
        gradient_->finish();
        set_factors(points, factors, [&](std::size_t j) -> const Block& { return gradient_->output(j); });
    }

  private:
    static constexpr double rounding = 1e-14, wildest = 0.05;
    // By level: Newton's last step, whose square is well below the mesh's error.
    static constexpr double last_steps[FractionalScheme::levels] = {1e-3, 3e-4, 2e-5, 5e-7, 2e-8};

    /// The coarser of the first two meshes: the one whose usual error meets the tolerance.
    std::size_t first_level() const {
        return tolerance_ > 1e-7 ? 0 : tolerance_ > 2e-9 ? 1 : tolerance_ > 1e-11 ? 2 : 3;
    }

    /// Whether the change from the last mesh is small enough. The rules weigh a point by 1 / |p| at most.
    bool judge(const Block& points, const Block& coarse, const Block& cumulant) {
        if (points.re[0] != shift_) shift_ = points.re[0], peak_ = -math::infinity;
        for (const double value : cumulant.re) peak_ = std::fmax(peak_, value);
        Mask good = Lane{} == Lane{};
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Lane change = size(cumulant[i] - coarse[i]), frequency = math::abs(points[i].im);
            error_.set(i, {change, Lane{}});
            const Lane weight =
                math::exp(cumulant[i].re - peak_) / (1.0 + frequency / (1 + std::abs(shift_)));
            good = good && weight * change <= tolerance_;
        }
        return math::all(good);
    }

    void solve(std::size_t level, Block& cumulant, bool differentiated) {
        const std::size_t count = FactorTerms::count(exponent_);
        const double expiry = inputs_.expiry;
        cumulant = exponent_.output(0);
        Block by_expiry{};
        for (std::size_t n = 0; n < count; ++n) {
            const FactorTerms terms(exponent_, n);
            const FractionalScheme& scheme = schemes_.at(n, level);
            const double order = scheme.order(), scale = std::pow(expiry, order);
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                const Complex a = scale * terms.a[i], b = scale * terms.b[i], c = scale * terms.c[i];
                const FractionalRiccati equation(scheme, a, b, c, last_steps[level]);
                const Loading unit = equation.loading(),
                              weight{expiry / scale * terms.start[i], expiry * terms.drift[i]};
                const Complex from_start = weight.value * unit.value,
                              whole = from_start + weight.integral * unit.integral;
                cumulant.set(i, cumulant[i] + whole);
                if (!differentiated) continue;
                const auto [by_a, by_b, by_c, by_weights] =
                    equation.derivatives(weight, schemes_.at(n, level, true));
                seed_factor(*gradient_, n, i, {expiry / scale * unit.value, expiry * unit.integral},
                            scale * by_a, scale * by_b, scale * by_c);
                const Complex by_log_scale = a * by_a + b * by_b + c * by_c - from_start;
                gradient_->extra(FactorTerms::seeds * count + n)
                    .set(i, by_weights + std::log(expiry) * by_log_scale);
                by_expiry.set(i, by_expiry[i] + (1 / expiry) * (whole + order * by_log_scale));
            }
        }
        if (differentiated) gradient_->extra((FactorTerms::seeds + 1) * count) = by_expiry;
    }

    const RoughSchemes& schemes_;
    ComplexFormula exponent_;
    std::optional<ComplexFormula> gradient_;
    double tolerance_;
    /// The line in hand, and the largest real part of K on it so far.
    double shift_ = math::not_a_number, peak_ = 0.0;
    Block error_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
