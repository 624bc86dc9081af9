// Model-free calibration (Jacquier and Lorig 2015, section 4.4): the base vol and the a_k whose third-order
// series is nearest to some quotes.
//
// The series is a polynomial, so the quotes enter only through the triangular factor of their weighted
// Vandermonde matrix, and a step costs the same however many there are.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <span>

#include "charlier/methods/cumulant/series.hpp"
#include "charlier/numerics/error.hpp"
#include "charlier/numerics/jet.hpp"
#include "charlier/numerics/least_squares.hpp"

namespace charlier::smile::inline CHARLIER_ISA {

class SeriesFit {
  public:
    static constexpr std::size_t order = 3;
    static constexpr std::size_t most_cumulants = 8;

    // Log-moneyness and total vol are in units of `scale`, the total vol at the money, and `reach` is the
    // largest size of the first. `triangle` is R, by rows, in the QR factorisation of [1, k, ..., k^degree,
    // vol], where the degree is order * (cumulants - 2) and the squares of the rows' weights sum to 1.
    SeriesFit(std::span<const double> triangle, double scale, double reach, std::size_t cumulants)
        : triangle_(triangle), scale_(scale), cumulants_(cumulants) {
        const std::size_t columns = order * (cumulants - 2) + 2;
        if (cumulants < 2 || cumulants > most_cumulants || triangle.size() != columns * columns) {
            throw InputError("SeriesFit: the triangle does not suit the number of cumulants");
        }
        std::array<Dual<most_cumulants>, order*(most_cumulants - 2) + 3> rows;
        const LeastSquares<most_cumulants, SeriesFit> solver(*this, rows);
        // On index smiles the best base vol grows like this with the reach of the quotes. The cost has
        // several valleys about it, so each of a ladder of starts is followed most of the way down.
        const double likely = 0.85 + 0.36 * reach;
        for (const double multiple : {0.6, 0.75, 0.95, 1.2, 1.5, 1.9}) {
            const double ratio = multiple * likely;
            Search<most_cumulants> search;
            search.point[0] = ratio * ratio / 2;  // a flat smile at the base vol: every a_k is zero
            search.point[cumulants - 1] = std::log(ratio);
            // At a low base vol the high cumulants are ill-determined until the low ones are about right.
            if (multiple < 0.8) {
                search.point[0] = 0.5;
                solver.descend(search, {.steps = 4, .tolerance = rough},
                               std::min<std::size_t>(3, cumulants - 1));
            }
            solver.descend(search, {.steps = 6, .tolerance = rough}, cumulants - 1);
            solver.descend(search, {.steps = 25, .tolerance = ranking}, cumulants);
            if (score(search) < score(best_)) best_ = search;
        }
        // Quotes hundreds of deviations from the money defeat every such start, but not this one.
        Search<most_cumulants> flat;
        const double mean = triangle[columns - 1] / triangle[0];
        flat.point[0] = mean * mean / 2;
        flat.point[cumulants - 1] = std::log(mean);
        solver.descend(flat, {.steps = 1, .tolerance = 0}, cumulants - 1);
        if (flat.cost < best_.cost) best_ = flat;
        solver.descend(best_, {.steps = 60, .tolerance = finished}, cumulants);
    }

    bool succeeded() const { return std::isfinite(best_.cost); }

    // Base vol * sqrt(expiry).
    double deviation() const { return scale_ * std::exp(best_.point[cumulants_ - 1]); }

    // The a_k of equation (11), by k. The first two entries are unused.
    Polynomial<double> coefficients() const {
        Polynomial<double> tails = shifted(quotient(best_.point), -0.5), a(cumulants_ + 1);
        tails.resize(cumulants_);
        for (std::size_t k = 2; k <= cumulants_; ++k) a[k] = tails[k - 2] - tails[k - 1];
        a[2] -= deviation() * deviation() / 2;
        return a;
    }

    // The fitted total vol as a polynomial in log-moneyness, both in units of the scale.
    Polynomial<double> polynomial() const { return polynomial(best_.point); }

    template <class Scalar, class Emit>
    void residuals(const std::array<Scalar, most_cumulants>& point, Emit emit) const {
        const Polynomial<Scalar> vol = polynomial(point);
        const std::size_t size = vol.size();
        for (std::size_t row = 0; row <= size; ++row) {
            const double* entries = &triangle_[row * (size + 1)];
            Scalar residual(-entries[size]);
            for (std::size_t power = row; power < size; ++power) residual += entries[power] * vol[power];
            emit(row, residual);
        }
        const Scalar shortfall = least_variance - 2.0 * point[0];
        if (value_of(shortfall) > 0) emit(size + 1, variance_weight * shortfall);
    }

  private:
    // Gains in the cost at which to stop: to find a valley, to rank the valleys, and to finish the best.
    static constexpr double rough = 1e-2, ranking = 1e-4, finished = 1e-6;
    // Far from convergence the series can match a smile with a_k that no distribution has, even a negative
    // variance. A light penalty on a variance below this share of the one at the money settles near-ties in
    // favour of a_k that mean something.
    static constexpr double least_variance = 0.9;
    static constexpr double variance_weight = 3e-3;

    // For the same reason a base vol a little above the vol at the money, where the series converges, wins
    // over a slightly closer fit far from it. The handicap never outweighs a fit that is ten times closer.
    double score(const Search<most_cumulants>& search) const {
        constexpr double handicap = 3e-4;
        const double error = std::sqrt(search.cost), log_ratio = search.point[cumulants_ - 1];
        return error + std::min(handicap * std::max(log_ratio, -3 * log_ratio), 9 * error);
    }

    // The parameters are the model's own martingale quotient, in units of the scale, and then the logarithm
    // of the base vol. Unlike the a_k, these barely have to move when the base vol does.
    template <class Scalar>
    Polynomial<Scalar> quotient(const std::array<Scalar, most_cumulants>& point) const {
        Polynomial<Scalar> result(cumulants_ - 1);
        double unit = scale_ * scale_;
        for (std::size_t j = 0; j < result.size(); ++j, unit *= scale_) result[j] = unit * point[j];
        return result;
    }

    template <class Scalar>
    Polynomial<Scalar> polynomial(const std::array<Scalar, most_cumulants>& point) const {
        using std::exp;
        const Scalar ratio = exp(point[cumulants_ - 1]);
        const auto terms = methods::cumulant::vol_terms(quotient(point), scale_ * ratio, order);
        return stretched(methods::cumulant::total_vol(terms, ratio, order), 1.0 / ratio);
    }

    std::span<const double> triangle_;
    double scale_;
    std::size_t cumulants_;
    Search<most_cumulants> best_;
};

}  // namespace charlier::smile::inline CHARLIER_ISA
