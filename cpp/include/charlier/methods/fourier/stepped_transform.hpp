// The cumulant function of an affine model whose coefficients are constant between knots, at one expiry.
//
// The equations run back from the expiry, in closed form on each piece. With B0 the loading where a piece
// begins, B - B0 starts at zero and solves a Riccati equation with the same discriminant.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "charlier/methods/fourier/factor_transform.hpp"

namespace charlier::methods::fourier::inline CHARLIER_ISA {

class SteppedTransform final : public MarketTransform {
  public:
    SteppedTransform(const Setup& setup, const Recipe& recipe, double expiry)
        : MarketTransform(setup, recipe, expiry) {
        const Formula& formula = recipe.formula("knots");
        std::vector<double> ends(formula.output_count);
        formula(inputs_.data(), ends.data());
        std::erase_if(ends, [&](double time) { return !(time > 0.0 && time < expiry); });
        ends.push_back(0.0);
        std::sort(ends.rbegin(), ends.rend());
        pieces_.reserve(ends.size());
        for (double later = expiry; const double start : ends) {
            Inputs<double> within = inputs_;
            within.expiry = (start + later) / 2;
            if (start < later)
                pieces_.push_back({later - start, within.expiry, {recipe, "exponent", within}});
            later = start;
        }
    }

    void evaluate(const Block& points, Block& cumulant, std::span<Block> factors) override {
        cumulant = Block{};
        for (Piece& piece : pieces_) {
            piece.exponent.set_points(points);
            cumulant.fill(
                [&](std::size_t i) { return fma(piece.length, piece.exponent.output(0)[i], cumulant[i]); });
        }
        const bool differentiated = !factors.empty();
        if (differentiated) prepare_gradients();
        Block by_expiry = pieces_.front().exponent.output(0);
        for (std::size_t n = 0; n < FactorTerms::count(pieces_.front().exponent); ++n) {
            Block loading{};
            steps_.clear();
            for (Piece& piece : pieces_) advance(piece, n, piece.length, loading, cumulant, differentiated);
            const FactorTerms today(pieces_.back().exponent, n);
            cumulant.fill([&](std::size_t i) { return fma(today.start[i], loading[i], cumulant[i]); });
            if (differentiated) differentiate(n, loading, by_expiry);
        }
        if (differentiated) sum_gradients(points, by_expiry, factors);
    }

  private:
    struct Piece {
        double length, middle;
        ComplexFormula exponent;
        std::optional<ComplexFormula> gradient = {};
    };

    /// A piece, or a part of one: the loading where it begins, and the shifted a and b.
    struct Step {
        Block start, a, b;
        Piece* piece;
        double length;
    };

    // A piece is halved until its logarithm is surely on the principal branch, but not below this share.
    static constexpr double least_share = 1.0 / 64;

    static ForcedRiccati equation_of(const Step& step, const FactorTerms& terms) {
        return {step.a, step.b, terms.c, terms.discriminant, step.length};
    }

    void advance(Piece& piece, std::size_t n, double length, Block& loading, Block& cumulant, bool kept) {
        const FactorTerms terms(piece.exponent, n);
        Step step{loading, {}, {}, &piece, length};
        step.a.fill([&](std::size_t i) {
            return fma(fma(terms.c[i], loading[i], terms.b[i]), loading[i], terms.a[i]);
        });
        step.b.fill([&](std::size_t i) { return fma(2.0 * terms.c[i], loading[i], terms.b[i]); });
        const ForcedRiccati equation = equation_of(step, terms);
        if (length > least_share * piece.length && equation.may_have_wound()) {
            for (int half = 0; half < 2; ++half) advance(piece, n, length / 2, loading, cumulant, kept);
            return;
        }
        for (std::size_t i = 0; i < block_size; i += lane_width) {
            const Loading change = equation.solution(i);
            cumulant.set(i, fma(terms.drift[i], fma(length, loading[i], change.integral), cumulant[i]));
            loading.set(i, loading[i] + change.value);
        }
        if (kept) steps_.push_back(step);
    }

    void prepare_gradients() {
        for (Piece& piece : pieces_) {
            Inputs<double> within = inputs_;
            within.expiry = piece.middle;
            if (!piece.gradient) piece.gradient.emplace(recipe_, "gradient", within);
            const std::size_t last = piece.gradient->extra_count() - 1;
            for (std::size_t j = 0; j < last; ++j) piece.gradient->extra(j) = Block{};
            piece.gradient->extra(last).fill([&](std::size_t) { return constant(piece.length); });
        }
    }

    /// Goes through factor n's steps again from today, carrying what K gains from a unit more of the loading.
    void differentiate(std::size_t n, const Block& loading, Block& by_expiry) {
        Block gain = FactorTerms(pieces_.back().exponent, n).start;
        pieces_.back().gradient->extra(FactorTerms::seeds * n) = loading;
        for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
            const FactorTerms terms(step->piece->exponent, n);
            const ForcedRiccati equation = equation_of(*step, terms);
            for (std::size_t i = 0; i < block_size; i += lane_width) {
                const auto [by_a, by_b, by_c] = equation.derivatives(i, {gain[i], terms.drift[i]});
                const Complex start = step->start[i],
                              integral = fma(step->length, start, equation.solution(i).integral);
                std::size_t seed = FactorTerms::seeds * n;
                for (const Complex& more : {integral, by_a, fma(by_a, start, by_b),
                                            fma(fma(by_a, start, 2.0 * by_b), start, by_c)}) {
                    Block& sum = step->piece->gradient->extra(++seed);
                    sum.set(i, sum[i] + more);
                }
                gain.set(i, gain[i] + step->length * terms.drift[i] + by_a * step->b[i] +
                                2.0 * (by_b * terms.c[i]));
            }
        }
        // A later expiry adds an instant at the start, in which the loading grows at the rate a.
        const FactorTerms last(pieces_.front().exponent, n);
        by_expiry.fill([&](std::size_t i) { return fma(gain[i], last.a[i], by_expiry[i]); });
    }

    void sum_gradients(const Block& points, const Block& by_expiry, std::span<Block> factors) {
        Block sums[max_sensitivities] = {};
        for (Piece& piece : pieces_) {
            piece.gradient->set_points(points);
            piece.gradient->finish();
            for (std::size_t j = 0; j < piece.gradient->output_count(); ++j)
                sums[j].fill([&](std::size_t i) { return sums[j][i] + piece.gradient->output(j)[i]; });
        }
        sums[inputs_.size()] = by_expiry;
        set_factors(points, factors, [&](std::size_t j) -> const Block& { return sums[j]; });
    }

    /// From the expiry back to today.
    std::vector<Piece> pieces_;
    std::vector<Step> steps_;
};

}  // namespace charlier::methods::fourier::inline CHARLIER_ISA
