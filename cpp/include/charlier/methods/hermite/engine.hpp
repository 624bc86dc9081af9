// Xiu's series (Xiu 2014, eq. 15): Phi * sum of B_k T^k + sqrt(T) phi * sum of C_k T^k + sum of D_k T^k.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <span>

#include "charlier/methods/cache.hpp"
#include "charlier/methods/flat_rates.hpp"
#include "charlier/methods/greeks.hpp"
#include "charlier/methods/hermite/closed_form.hpp"
#include "charlier/methods/hermite/expansion.hpp"
#include "charlier/methods/series/boundary.hpp"
#include "charlier/methods/series/gaussian.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// What `terms` gives: a row an order, or the B, C and D parts of each order and then the argument of Phi.
enum class HermiteTerms { whole, split };

template <class Lazy = void>
class HermiteEngine final : public Engine {
  public:
    HermiteEngine(const Setup& setup, const Settings& settings, HermiteTerms layout = HermiteTerms::whole)
        : Engine(setup, {.method = MethodId::hermite,
                         .terms = layout == HermiteTerms::split ? 3 * settings.order + 4 : settings.order + 1,
                         .estimates_greeks = true}),
          split_(layout == HermiteTerms::split),
          recipe_(setup.spec().recipe(MethodId::hermite, settings.order)),
          order_(static_cast<std::size_t>(settings.order)),
          inputs_(setup.inputs(0.0)),
          expansion_(recipe_, inputs_, order_ + 1 + spare_terms),
          wide_panels_({recipe_, inputs_}, order_ + 1 + spare_terms),
          long_expiry_(longest_in_doubles()),
          boundary_(recipe_, this->setup()),
          volatility_(std::abs(expansion_.model().volatility().at(0))),
          closed_form_(recipe_, inputs_, order_, expansion_.model().jump_law() != JumpLaw::none) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        const Weights summed = weights(run, 0, order_);
        const Weights omitted[] = {weights(run, order_ + 1, order_ + 1),
                                   weights(run, order_ + 2, order_ + 2)};
        const double root = std::sqrt(run.expiry);
        const double reach = std::max(outermost_probe * volatility_ * root,
                                      std::min(near, expansion_.panels().centre().step / 4));

        const double fixed =
            safety * probe(omitted, run.payoff, root, reach) + unseen(root) * unit(run.payoff, root);
        // Probability misplaced near infinity costs the strike.
        const double per_strike = run.payoff.pays_underlying() ? explosion(root) : 0.0;
        for_blocks(run.strikes, [&](Block& block, std::size_t first) {
            Lane errors[Block::capacity], closed[Block::capacity];
            const bool any_closed = take_closed_forms(run, fixed, block, closed);
            sum(summed, run.payoff, block);
            write(run, first, price, block, [&](std::size_t i) {
                Lane value = total(block, i);
                if (any_closed) {
                    const Mask known = closed[i] == closed[i];
                    value = math::select(known, closed[i], value),
                    block.error[i] = math::select(known, fixed, block.error[i]);
                }
                errors[i] =
                    math::fma(math::abs(value), rounding,
                              math::fma(math::abs(block.strike[i]), per_strike, fixed + block.error[i]));
                return value;
            });
            // No probe speaks for a far strike, which has its own omitted terms measured.
            Lane furthest{};
            for (std::size_t i = 0; i < block.count; ++i)
                furthest = math::max(furthest, math::abs(block.position[i]));
            for (const Weights& term : omitted) {
                if (!math::any(furthest > reach)) break;
                sum(term, run.payoff, block);
                for (std::size_t i = 0; i < block.count; ++i) {
                    errors[i] += math::select(math::abs(block.position[i]) > reach,
                                              safety * math::abs(total(block, i)), 0.0);
                }
            }
            write(run, first, error, block, [&](std::size_t i) { return errors[i]; });
        });
    }

    /// The mean of an underlying that is not traded is its two asset-or-nothing prices, undiscounted.
    Estimate forward(double expiry) const override {
        if (setup().spec().traded()) return Engine::forward(expiry);
        const auto mean = [&](std::size_t first, std::size_t last) {
            double sums[lane_width];
            Lane both{};
            for_blocks({&inputs_.spot(), 1}, [&](Block& block, std::size_t) {
                for (const bool below : {false, true}) {
                    sum(weights_of(first, last, expiry, 0.0), {Shape::asset, below}, block);
                    both += total(block, 0);
                }
            });
            math::store(sums, both);
            return sums[0];
        };
        const double omitted =
            std::abs(mean(order_ + 1, order_ + 1)) + std::abs(mean(order_ + 2, order_ + 2));
        return {mean(0, order_), safety * omitted + unseen(std::sqrt(expiry)) * setup().scale()};
    }

    void terms(const Run& run, double* out, std::size_t stride) const override {
        for_blocks(run.strikes, [&](Block& block, std::size_t first) {
            double* to = out;
            const auto row = [&](const Lane* values) {
                write(run, first, to, block, [&](std::size_t i) { return values[i]; });
                to += stride;
            };
            for (std::size_t k = 0; k <= order_; ++k) {
                sum(weights(run, k, k), run.payoff, block);
                if (split_) {
                    for (const Lane* part : {block.b, block.c, block.d}) row(part);
                } else {
                    for (std::size_t i = 0; i < block.count; ++i) block.b[i] = total(block, i);
                    row(block.b);
                }
            }
            if (split_) row(block.z);
        });
    }

    void greeks(const Run& run, const GreekOutputs& out) const override {
        greeks_by_jets(setup(), run, out, [&](const Inputs<Jet>& in, Jet* price, Jet* last_terms) {
            const auto expansion = differentiated(in);
            const auto sum_terms = [&](std::size_t lowest, std::size_t highest,
                                       std::span<const double> strikes, Jet*& into) {
                const auto summed =
                    weights_of(lowest, highest, in.expiry, run.payoff.is_density() ? Jet(0.0) : in.rate());
                hermite::Block<Jet> block;
                for (std::size_t first = 0; first < strikes.size(); first += block.count) {
                    block.count = std::min(block.capacity, strikes.size() - first);
                    std::copy_n(&strikes[first], block.count, block.strike);
                    (*expansion)->place(block);
                    (*expansion)->sum((*expansion)->panels(), summed, run.payoff, block);
                    for (std::size_t i = 0; i < block.count; ++i)
                        *into++ = block.b[i] + block.c[i] + block.d[i];
                }
            };
            sum_terms(0, order_, run.strikes, price);
            for (std::size_t k = order_; out.probes > 0 && k > 0 && k + 2 > order_; --k)
                sum_terms(k, k, run.strikes.first(out.probes), last_terms);
        });
    }

  private:
    using Block = hermite::Block<double>;
    using Weights = hermite::Weights<double>;
    using Differentiated = std::unique_ptr<Expansion<Jet>>;

    // The error is this many times the next two terms' sizes. bench/hermite.py measures its coverage.
    static constexpr double safety = 2.0;
    static constexpr double rounding = 1e-13;
    // The probes reach this many deviations and, if the tables are smooth, this far in the position.
    static constexpr double outermost_probe = 4.0, near = 0.7;

    CHARLIER_INLINE static Lane total(const Block& block, std::size_t i) {
        return block.b[i] + block.c[i] + block.d[i];
    }

    /// Prices in closed form the strikes beyond the central panel whose last term is within the `error` that
    /// every strike has, and moves them to the money for the panels. `closed` is NaN for the others. False if
    /// there are none.
    bool take_closed_forms(const Run& run, double error, Block& block, Lane* closed) const {
        bool any = false;
        for (std::size_t i = 0; closed_form_.serves(run.payoff) && i < block.count; ++i) {
            closed[i] = math::broadcast(math::not_a_number);
            const Mask far = math::abs(block.position[i]) > expansion_.panels().centre().step;
            if (!math::any(far)) continue;
            const auto [value, last_term] = closed_form_.prices(run.payoff, block.strike[i], run.expiry);
            const Mask taken = far && value == value && safety * last_term <= error;
            closed[i] = math::select(taken, value, closed[i]),
            block.position[i] = math::select(taken, 0.0, block.position[i]);
            any = any || math::any(taken);
        }
        return any;
    }

    /// Rounding in tables solved in doubles reaches term n as about (2n - 1)!! (8 T / u^2)^n units in the
    /// last place, where u is the distance to the edge of the central panel. Past this expiry that would
    /// show.
    double longest_in_doubles() const {
        constexpr double growth = 8.0;
        double allowed = 1e4;
        for (std::size_t k = 1; k <= order_; ++k) allowed /= static_cast<double>(2 * k - 1);
        const Panel<double>& centre = expansion_.panels().centre();
        const double distance =
            std::min(centre.at(centre.distance(), 1.0), -centre.at(centre.distance(), -1.0));
        return distance * distance / growth * std::pow(allowed, 1 / static_cast<double>(order_));
    }

    void sum(const Weights& weighted, Payoff payoff, Block& block) const {
        const bool wide = weighted.expiry > long_expiry_ && wide_panels_.ready();
        expansion_.sum(wide ? static_cast<const Panels<double>&>(wide_panels_) : expansion_.panels(),
                       weighted, payoff, block);
    }

    Weights weights(const Run& run, std::size_t first, std::size_t last) const {
        return weights_of(first, last, run.expiry, run.payoff.is_density() ? 0.0 : inputs_.rate());
    }

    /// The probability that no term accounts for: that of reaching an end of the domain.
    double unseen(double root_expiry) const {
        return rounding + boundary_.error(root_expiry) + explosion(root_expiry);
    }

    /// Infinity is such an end, at a finite distance, if the volatility of a positive level goes on growing
    /// as it does at the spot.
    double explosion(double root_expiry) const {
        const PowerSeries<double>& volatility = expansion_.model().volatility();
        const double growth = volatility.at(1) * (volatility.at(0) < 0 ? -root_expiry : root_expiry);
        const bool explosive =
            growth > 0 && std::isfinite(setup().lowest()) && !std::isfinite(setup().highest());
        return explosive ? 2 * math::normal_cdf(-1 / growth) : 0.0;
    }

    /// What a unit of misplaced probability costs.
    double unit(Payoff payoff, double root_expiry) const {
        const double deviation = volatility_ * expansion_.model().width() * root_expiry;
        return payoff.is_density()   ? 1 / deviation
               : payoff.is_digital() ? 1.0
                                     : std::max(setup().scale(), deviation);
    }

    /// The sum of the omitted terms' largest sizes over fixed strikes, so that no error depends on the batch.
    double probe(std::span<const Weights> omitted, Payoff payoff, double root_expiry, double reach) const {
        constexpr std::size_t points = 8;
        const Coefficients<double>& model = expansion_.model();
        const double width = volatility_ * root_expiry;
        double positions[2 * points] = {-reach,      -2.6 * width, -1.5 * width, -0.5 * width,
                                        0.5 * width, 1.5 * width,  2.6 * width,  reach};
        Block block;
        block.count = (model.jump_law() == JumpLaw::none ? 1 : 2) * points / lane_width;
        if (model.jump_law() == JumpLaw::normal) {
            // D oscillates around the mean of one jump, and less around that of two.
            constexpr double jumps[points] = {1, 1, 1, 1, 1, 1, 2, 2};
            constexpr double deviations[points] = {-1.5, -0.8, -0.3, 0.0, 0.5, 1.1, -0.5, 0.9};
            for (std::size_t i = 0; i < points; ++i) {
                positions[points + i] = jumps[i] * model.law(0) + deviations[i] * model.law(1);
            }
        } else {
            // An exponential jump moves the terms' peak out by its rate times the variance.
            constexpr double deviations[points] = {-4.4, -3.3, -2.0, -1.0, 1.0, 2.0, 3.3, 4.4};
            for (std::size_t i = 0; i < points; ++i) positions[points + i] = deviations[i] * width;
        }
        for (std::size_t i = 0; i < block.count; ++i) {
            block.position[i] = math::load(positions + i * lane_width);
            block.strike[i] = model.level(block.position[i]);
        }
        double sizes = 0;
        for (const Weights& term : omitted) {
            sum(term, payoff, block);
            double size = 0;
            for (std::size_t i = 0; i < block.count; ++i)
                size = std::max(size, largest(math::abs(total(block, i)) + block.error[i]));
            sizes += size;
        }
        return sizes;
    }

    template <class Function>
    void for_blocks(std::span<const double> strikes, const Function& function) const {
        Block block;
        for (std::size_t first = 0; first < strikes.size(); first += Block::capacity * lane_width) {
            block.count = 0;
            for (std::size_t i = first; i < strikes.size() && block.count < Block::capacity;
                 i += lane_width) {
                block.strike[block.count++] = math::load_partial(&strikes[i], strikes.size() - i, strikes[i]);
            }
            expansion_.place(block);
            function(block, first);
        }
    }

    template <class Function>
    static void write(const Run& run, std::size_t first, double* out, const Block& block,
                      const Function& lane) {
        for (std::size_t i = 0; i < block.count; ++i, first += lane_width)
            math::store_partial(out + first, lane(i), run.size() - first);
    }

    /// The tables along one direction.  They serve every expiry.
    std::shared_ptr<const Differentiated> differentiated(const Inputs<Jet>& in) const {
        const auto build = [&] { return std::make_unique<Expansion<Jet>>(recipe_, in, order_ + 1); };

        const auto moving =
            std::find_if(in.data(), in.data() + in.size(), [](const Jet& x) { return x.first != 0; });
        return directions_.get(moving - in.data(), build);
    }

    bool split_;
    const Recipe& recipe_;
    std::size_t order_;
    Inputs<double> inputs_;
    Expansion<double> expansion_;
    PanelSolver<double, Wide> wide_panels_;
    double long_expiry_;
    series::Boundary boundary_;
    double volatility_;  // of the position, at the spot
    ClosedForm closed_form_;
    Cache<std::ptrdiff_t, Differentiated> directions_;
};

template <HermiteTerms Layout = HermiteTerms::whole>
std::unique_ptr<Engine> make(const Setup& setup, const Settings& settings) {
    return with_flat_rates(
        [](const Setup& flat, const Settings& same) -> std::unique_ptr<Engine> {
            return std::make_unique<HermiteEngine<>>(flat, same, Layout);
        },
        setup, settings);
}

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
