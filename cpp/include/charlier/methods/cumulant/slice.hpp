// The cumulant series at one expiry: its smile, smoothed or not, and the estimate of its error.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/methods/cumulant/series.hpp"
#include "charlier/methods/cumulant/svi_fit.hpp"
#include "charlier/methods/series/gaussian.hpp"
#include "charlier/methods/settings.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

/// The highest cumulant looked at when the series takes `cumulants`. It is even, because odd ones can vanish.
constexpr std::size_t lookahead(std::size_t cumulants) { return (cumulants + 1) / 2 * 2 + 2; }

/// The base vol times sqrt(expiry), when the user names none.
///
/// Near a normal law the standard deviation is best. Heavier tails make the terms oscillate and grow unless
/// the base is wider, while too wide a base only slows convergence. So this is a smooth maximum of the
/// standard deviation and a multiple of the length that the highest cumulant sets. The multiple follows the
/// best one measured over random Heston, Bates, Merton, Kou and variance gamma models.
template <class T>
T chosen_deviation(const Polynomial<T>& c, std::size_t order, std::size_t cumulants) {
    using std::abs, std::pow, std::sqrt;
    const std::size_t highest = lookahead(cumulants);
    constexpr double width_per_term = 0.72;
    const double square = width_per_term * static_cast<double>(std::max<std::size_t>(order, 3) *
                                                               std::min<std::size_t>(cumulants, 6));
    const T variance = 2.0 * c[2], ratio = square / variance;
    T tails = abs(c[highest]);
    for (std::size_t k = 0; k < highest; k += 2) tails = tails * ratio;
    return sqrt(variance) * pow(1.0 + tails, T(1 / static_cast<double>(highest)));
}

/// Total vol against log-moneyness, with `double` or `Jet` coefficients.
template <class C>
struct Shape {
    C per_deviation;
    Polynomial<C> vol;  ///< in log-moneyness * per_deviation
    bool smoothed = false;
    Svi<C> svi{};

    /// The total vol, NaN where it is not positive, and as many of its derivatives as are asked for.
    template <class V>
    CHARLIER_INLINE Local<V> at(V log_moneyness, int derivatives) const {
        Local<V> result{};
        if (smoothed) {
            const Svi<V> wide{as<V>(svi.a), as<V>(svi.b), as<V>(svi.rho), as<V>(svi.m), as<V>(svi.sigma)};
            const Local<V> variance = wide.variance(log_moneyness);
            result.value = math::sqrt(variance.value);
            result.slope = 0.5 * variance.slope / result.value;
            result.curvature = (0.5 * variance.curvature - result.slope * result.slope) / result.value;
        } else if (derivatives == 0) {
            result.value = vol(log_moneyness * per_deviation);
        } else {
            const V z = log_moneyness * per_deviation;
            for (std::size_t i = vol.size(); i-- > 0;) {
                result.curvature = math::fma(result.curvature, z, result.slope);
                result.slope = math::fma(result.slope, z, result.value);
                result.value = math::fma(result.value, z, as<V>(vol[i]));
            }
            result.slope = result.slope * per_deviation;
            result.curvature = result.curvature * (2.0 * per_deviation * per_deviation);
        }
        result.value = math::select(result.value > 0.0 && result.value < math::infinity, result.value,
                                    as<V>(math::not_a_number));
        return result;
    }
};

/// Equation (13) for the coefficients `c` of a cumulant function.
template <class C>
struct Expansion {
    std::size_t order, cumulants;
    C standard_deviation, deviation;
    VolTerms<C> terms;  ///< at least to the first order
    Shape<C> shape;

    Expansion(const Polynomial<C>& c, const C& expiry, const Settings& settings)
        : order(static_cast<std::size_t>(settings.order)),
          cumulants(static_cast<std::size_t>(settings.cumulants)),
          standard_deviation(math::sqrt(2.0 * c[2])),
          deviation(settings.base_vol > 0 ? settings.base_vol * math::sqrt(expiry)
                                          : chosen_deviation(c, order, cumulants)),
          terms(vol_terms(martingale_quotient(c, cumulants), deviation, std::max<std::size_t>(order, 1))),
          shape(through(order)) {}

    Shape<C> through(std::size_t last) const { return {1.0 / deviation, total_vol(terms, deviation, last)}; }
};

/// Section 4.1: arbitrage-free SVI through the series, on an interval about the forward.
class Smoothing {
  public:
    explicit Smoothing(const Expansion<double>& series) : scale_(series.standard_deviation) {
        // The paper's figures span about three standard deviations. The interval is narrowed if it must be.
        for (const double reach : {3.0, 2.5, 2.0, 1.5, 1.0, 0.5}) {
            reach_ = reach;
            bool positive = true;
            for (std::size_t i = 0; i < points; ++i) {
                const double vol = series.shape.at(place(i) * scale_, 0).value / scale_;
                quotes_[i] = {place(i), vol, 1 / std::sqrt(static_cast<double>(points))};
                positive = positive && vol > 0;
            }
            if (!positive) continue;
            std::array<SviFit::Row, points + SviFit::extra_rows> rows;
            fit_ = SviFit(quotes_, scale_, rows, restraint).result();
            fitted_ = true;
            return;
        }
    }

    /// The largest log-moneyness that was fitted.
    double reach() const { return reach_ * scale_; }

    Svi<> svi() const {
        const double none = math::not_a_number;
        return fitted_ ? SviFit(quotes_, scale_, fit_).svi() : Svi<>{none, none, none, none, none};
    }

    /// The fit with its first derivatives. Only the spot needs second ones, and it does not move the smile.
    Svi<Jet> svi(const Expansion<Jet>& series) const {
        const Jet scale = series.standard_deviation;
        std::array<double, points> changes;
        for (std::size_t i = 0; i < points; ++i)
            changes[i] = (series.shape.at(place(i) * scale, 0).value / scale).first;
        const Svi<> fixed = svi();
        const bool still =
            scale.first == 0 && std::ranges::all_of(changes, [](double change) { return change == 0; });
        if (!fitted_ || still) return {fixed.a, fixed.b, fixed.rho, fixed.m, fixed.sigma};
        const auto [a, b, rho, m, sigma] = SviFit(quotes_, scale_, fit_).moved(changes, scale.first);
        const auto jet = [](const Dual<1>& x) { return Jet(x.value, x.first[0]); };
        return {jet(a), jet(b), jet(rho), jet(m), jet(sigma)};
    }

  private:
    static constexpr std::size_t points = 33;
    // A series is often straight or concave, which SVI only approaches. This keeps the fit at a true minimum,
    // away from zero variance, so that prices are smooth in the parameters.
    static constexpr Restraint restraint{.ridge = 1e-4, .least_variance = 0.06};

    double place(std::size_t i) const { return reach_ * (2 * static_cast<double>(i) / (points - 1) - 1); }

    double scale_, reach_ = 0;
    std::array<ScaledQuote, points> quotes_;
    SviFit::Result fit_;
    bool fitted_ = false;
};

/// What the series leaves out, judged by its last term and by the first-order effect of the next cumulants.
///
/// Either can pass through zero at a strike where the error does not, so their largest effect on a price over
/// a fixed grid sets a floor for the whole expiry. Their size at the strike itself is added to it, and takes
/// over in the wings, where a polynomial runs away.
class ErrorEstimate {
  public:
    /// `derivatives` is 0 for calls and puts, 1 for digitals and 2 for the density.
    ErrorEstimate(const Expansion<double>& series, const Polynomial<double>& c, int derivatives)
        : per_deviation_(series.shape.per_deviation) {
        const double deviation = series.deviation;
        last_.add(last_term_weight * deviation, series.terms[std::max<std::size_t>(series.order, 1)]);
        Polynomial<double> beyond = c;
        std::fill_n(&beyond[0], series.cumulants + 1, 0.0);
        const auto quotient = stretched(martingale_quotient(beyond, c.size() - 1), per_deviation_);
        omitted_.add(omitted_weight * per_deviation_, from_hermite(quotient));

        // The terms shrink like powers of 1 - (vol / base vol)^2, so their sum is this many times the last.
        const double at_the_money = series.shape.vol[0];
        width_ = std::min({deviation, series.standard_deviation, at_the_money});
        const double spread = deviation / width_;
        Polynomial<double> last = last_, omitted = omitted_;
        floor_[0] = spread * spread * (largest(last) + largest(omitted));
        // An error near the size of the vol itself is no longer a correction.
        if (!(width_ > 0 && floor_[0] < max_relative_error * at_the_money)) floor_[0] = math::infinity;
        for (int j = 1; j <= derivatives; ++j) {
            last = last.raised();
            omitted = omitted.raised();
            floor_[j] =
                spread * spread * (largest(last) + largest(omitted)) / std::pow(width_, j) + floor_[j - 1];
        }
    }

    /// Counts the gap between the series and its smoothing, out to `reach` in log-moneyness.
    void add_smoothing(const Shape<double>& series, const Shape<double>& smoothed, double reach) {
        Lane gap{}, weighted{};
        for (std::size_t i = 0; i < grid_points; i += lane_width) {
            const Lane k = reach * grid(i);
            const Lane apart = math::abs(smoothed.at(k, 0).value - series.at(k, 0).value);
            gap = math::max(apart, gap);
            weighted = math::max(apart * math::normal_pdf(k * per_deviation_), weighted);
        }
        misfit_ = numerics::largest(gap);
        reach_ = reach;
        double size = numerics::largest(weighted);
        for (double& floor : floor_) {
            floor += size;
            size *= misfit_waves / width_;
        }
    }

    /// The floor for the price over sqrt(forward * strike), or for its derivatives in log-moneyness.
    double floor(int derivatives) const { return floor_[derivatives]; }

    /// The error in the total vol at one log-moneyness. A smoothed smile does not run away.
    CHARLIER_INLINE Lane local(Lane log_moneyness) const {
        const Lane z = math::max(math::min(log_moneyness, reach_), -reach_) * per_deviation_;
        const Lane size = math::abs(last_(z)) + math::abs(omitted_(z));
        return reach_ == math::infinity
                   ? size
                   : (size + misfit_) * math::max(math::abs(log_moneyness) / reach_, 1.0);
    }

  private:
    // With these the estimate covers the true error for 99% of random options: see bench/cumulant.py.
    static constexpr double last_term_weight = 1.25, omitted_weight = 2.0;
    static constexpr double max_relative_error = 0.25;
    // The gap between SVI and a smile swings by about this many radians in a standard deviation.
    static constexpr double misfit_waves = 4.0;
    static constexpr std::size_t grid_points = 32;
    static constexpr double grid_reach = 5.25;

    /// Lanes of an even grid over [-1, 1].
    static Lane grid(std::size_t first) {
        return ramp(static_cast<double>(first), 1.0) * (2.0 / (grid_points - 1)) - 1.0;
    }

    /// The largest size of p(z) times the normal density.
    static double largest(const Polynomial<double>& p) {
        Lane size{};
        for (std::size_t i = 0; i < grid_points; i += lane_width) {
            const Lane z = grid_reach * grid(i);
            size = math::max(math::abs(p(z)) * math::normal_pdf(z), size);
        }
        return numerics::largest(size);
    }

    Polynomial<double> last_, omitted_;
    double per_deviation_, width_;
    double floor_[3] = {};
    double reach_ = math::infinity, misfit_ = 0;
};

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
