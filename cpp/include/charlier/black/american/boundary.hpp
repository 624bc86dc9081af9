// The exercise boundary of a Black-Scholes put with a strike of 1, for another option in each lane.
//
// At the boundary B the put's delta is -1. With t left, and d the d1 from B(t) to B(t - s) over a time s,
// that reads
//     exp(-q t) N(d1 to the strike) + q int exp(-q s) N(d) ds = int (r / B(t - s) - q) exp(-q s) phi(d) /
//     (vol sqrt(s)) ds
// (Kim 1990). Newton's method solves it at all the nodes together. The rate is positive, or zero with a
// negative dividend, so that there is one boundary.
#pragma once

#include <cstddef>

#include "charlier/black/american/rules.hpp"
#include "charlier/numerics/together.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

/// All that the boundary depends on. The rates and the vol are over the whole life, which then has length 1.
template <class T>
struct Dynamics {
    T vol, rate, dividend;

    bool operator==(const Dynamics&) const = default;

    /// The drift of the logarithm of the spot.
    T log_drift() const { return rate - dividend - 0.5 * vol * vol; }

    /// The boundary nears the perpetual one as exp of minus this.
    T settling() const { return rate + 0.5 * (log_drift() / vol) * (log_drift() / vol); }
};

class Boundary {
  public:
    /// Stops in each lane once the next step would move a price by less than `precision`.
    Boundary(const Rules& nodes, const Dynamics<Lane>& of, Lane precision) : rules(nodes), dynamics(of) {
        const Lane r = of.rate, q = of.dividend;
        log_start = math::log(math::select(q > r, r / q, 1.0));
        guess();
        solve(precision);
    }

    /// log B today.
    Lane log_today() const { return log_start - depth[rules.size() - 1]; }

    /// The size of what the polynomial leaves out of the depth.
    Lane roughness() const {
        return math::abs(weighted(rules.tail[0].data())) + math::abs(weighted(rules.tail[1].data()));
    }

    /// The depth at a group of a rule's nodes.
    CHARLIER_INLINE void interpolate(const Quadrature& rule, std::size_t first,
                                     Lane (&out)[node_group]) const {
        const std::size_t n = rules.size();
        const double* const basis = rule.basis.data() + first * n;
        CHARLIER_UNROLL
        for (std::size_t g = 0; g < node_group; ++g) out[g] = Lane{};
        for (std::size_t k = 0; k < n; ++k) {
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g)
                out[g] = math::fma(depth[k], basis[g * n + k], out[g]);
        }
    }

    const Rules& rules;
    Dynamics<Lane> dynamics;
    /// log B just before the expiry, and by node how far below that it lies. NaN where Newton's method
    /// failed.
    Lane log_start, depth[finest.boundary_nodes];

  private:
    static constexpr std::size_t most = finest.boundary_nodes, most_terms = finest.equation_nodes;
    // Two steps are the rule, and five are enough wherever the method converges at all.
    static constexpr int max_steps = 12;
    // A step changes the depth by at most these shares of it.
    static constexpr double largest_fall = -0.6, largest_rise = 1.0;
    // Rounding leaves steps of about this share, and a larger one is never the last.
    static constexpr double rounding_step = 1e-9, largest_last_step = 0.1;

    Lane weighted(const double* weights) const {
        Lane sum{};
        for (std::size_t k = 0; k < rules.size(); ++k) sum = math::fma(depth[k], weights[k], sum);
        return sum;
    }

    /// The leading terms near the expiry (Evans, Kuske and Keller 2002), joined smoothly and held short of
    /// the perpetual boundary. The constants are fitted, and leave nine depths in ten within 5%.
    void guess() {
        constexpr double below_the_yield =
            0.64;  // the depth in deviations, where the dividend is above the rate
        constexpr double yield_share = 0.73, odds_floor = 5.25, odds_factor = 0.156, start_factor = 1.144,
                         softness = 0.25, rise = 0.4535;
        const auto& [vol, r, q] = dynamics;
        const Lane drift = dynamics.log_drift(), variance = vol * vol;
        const Lane root = math::sqrt(math::fma(drift, drift, 2.0 * r * variance));
        const Lane inverse_power =
            math::select(drift > 0.0, variance / (drift + root), (root - drift) / (2.0 * r));
        const Lane per_perpetual = 1.0 / (log_start + math::log(1.0 + inverse_power));
        for (std::size_t i = 0; i < rules.size(); ++i) {
            const Lane deviation = vol * std::sqrt(rules.left[i]);
            const Lane gain =
                math::fma(yield_share * math::max(math::min(r, q), 0.0), deviation, math::max(r - q, 0.0));
            const Lane odds = deviation / (rules.left[i] * gain);
            const Lane deviations =
                math::sqrt(math::log_of_normal(math::fma(odds * odds, odds_factor, odds_floor)));
            const Lane beyond = math::fma(deviation, deviations - below_the_yield, start_factor * log_start);
            const Lane early =
                math::fma(beyond + math::sqrt(math::fma(beyond, beyond, softness * deviation * deviation)),
                          rise, below_the_yield * deviation);
            const Lane share = early * per_perpetual;
            depth[i] = early / math::sqrt(math::fma(share, share, 1.0));
        }
    }

    void solve(Lane precision) {
        const std::size_t n = rules.size(), terms = rules.equations[0].size();
        Lane weights[most * most_terms];  // each with exp(-q s)
        for (std::size_t i = 0; i < n; ++i) {
            const Quadrature& rule = rules.equations[i];
            for (std::size_t j = 0; j < terms; j += node_group) {
                Lane kept[node_group];
                CHARLIER_UNROLL
                for (std::size_t g = 0; g < node_group; ++g)
                    kept[g] = dynamics.dividend * (-rules.left[i] * rule.root[j + g] * rule.root[j + g]);
                math::exp_of_each<node_group>(kept);
                CHARLIER_UNROLL
                for (std::size_t g = 0; g < node_group; ++g)
                    weights[i * terms + j + g] =
                        kept[g] * (j + g + 1 == terms ? 1.0 : rules.left[i] * rule.weight[j + g]);
            }
        }
        const Lane stake = dynamics.rate + math::abs(dynamics.dividend);
        Mask moving = precision > 0.0;
        for (int step = 0; step < max_steps && math::any(moving); ++step) {
            Lane system[most * (most + 1)], worst{}, effect{};
            for (std::size_t i = 0; i < n; ++i) linearise(i, weights + i * terms, system + i * (n + 1));
            eliminate(system, n);
            for (std::size_t i = 0; i < n; ++i) {
                const Lane share = system[i * (n + 1) + n] / depth[i];
                depth[i] *=
                    1.0 + math::select(moving, math::min(math::max(share, largest_fall), largest_rise), 0.0);
                worst = math::max(worst, math::abs(share)),
                effect = math::max(effect, share * share * rules.left[i]);
            }
            moving =
                moving && worst > rounding_step && (worst > largest_last_step || stake * effect > precision);
        }
        depth[n - 1] = math::select(moving, math::not_a_number, depth[n - 1]);
    }

    /// Row `i` of Newton's system for the logarithm of the ratio of the equation's sides, with the right-hand
    /// side last.
    void linearise(std::size_t i, const Lane* weights, Lane* row) const {
        const Quadrature& rule = rules.equations[i];
        const std::size_t n = rules.size(), terms = rule.size();
        const auto& [vol, r, q] = dynamics;
        const double root = std::sqrt(rules.left[i]);
        const Lane per_deviation = 1.0 / (vol * root),
                   lean = (r - q + 0.5 * vol * vol) * (rules.left[i] * per_deviation);
        const Lane at_start = math::max(r, q);  // r / B just before the expiry
        Lane d[most_terms], density[most_terms], interest[most_terms], per_vol[most_terms],
            probability[most_terms];
        for (std::size_t j = 0; j < terms; j += node_group) {
            Lane later[node_group];
            interpolate(rule, j, later);
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g) {
                per_vol[j + g] = per_deviation * rule.per_root[j + g];
                const Lane distance = (j + g + 1 == terms ? log_start : later[g]) - depth[i];
                density[j + g] = d[j + g] = math::fma(distance, per_vol[j + g], lean * rule.root[j + g]);
                interest[j + g] = later[g];
            }
            math::exp_of_each<node_group>(interest + j);
            math::normal_pdf_of_each<node_group>(density + j);
        }
        // With no dividend only the term of the expiry needs a probability.
        const bool yields = math::any(q != 0.0);
        for (std::size_t j = yields ? 0 : terms - node_group; j < terms; j += node_group)
            math::normal_cdf_of_each<node_group>(d + j, density + j, probability + j);
        Lane yielded{}, pasted{}, by_own_depth{};
        const std::size_t last = terms - 1;
        for (std::size_t j = 0; j < last; ++j) {
            const Lane kernel = weights[j] * density[j] * per_vol[j], earned = at_start * interest[j];
            const Lane term = (earned - q) * kernel;
            if (yields) yielded = math::fma(weights[j], probability[j], yielded);
            pasted += term;
            density[j] = kernel, d[j] *= term * per_vol[j], interest[j] = earned * kernel;
        }
        // A negative dividend's term changes sides, so that each side is a sum of positive terms.
        const Lane left = math::fma(math::max(q, 0.0), yielded, weights[last] * probability[last]);
        const Lane right = math::fma(math::max(-q, 0.0), yielded, pasted);
        const Lane per_left = 1.0 / left, per_right = 1.0 / right;
        const Lane by_yield = q * math::select(q > 0.0, per_left, per_right);
        for (std::size_t j = 0; j < last; ++j) {
            const Lane by_distance = math::fma(density[j], by_yield, d[j] * per_right);
            by_own_depth += by_distance, d[j] = math::fma(-interest[j], per_right, by_distance);
        }
        for (std::size_t k = 0; k < n; k += 2) {
            Lane even{}, odd{};
            for (std::size_t j = 0; j < last; ++j)
                even = math::fma(d[j], rule.basis[j * n + k], even),
                odd = math::fma(d[j], rule.basis[j * n + k + 1], odd);
            row[k] = even, row[k + 1] = odd;
        }
        row[i] -= math::fma(weights[last] * density[last], per_vol[last] * per_left, by_own_depth);
        row[n] = math::log(right * per_left);
    }

    /// Leaves the solution in the last column. The system is near triangular with a heavy diagonal, and needs
    /// no pivots.
    static void eliminate(Lane* system, std::size_t n) {
        for (std::size_t i = 0; i < n; ++i) {
            Lane* const pivot = system + i * (n + 1);
            const Lane inverse = 1.0 / pivot[i];
            for (std::size_t k = i + 1; k <= n; ++k) pivot[k] *= inverse;
            for (Lane* row = system; row < system + n * (n + 1); row += n + 1) {
                const Lane factor = -row[i];
                for (std::size_t k = i + 1; k <= n && row != pivot; ++k)
                    row[k] = math::fma(factor, pivot[k], row[k]);
            }
        }
    }
};

}  // namespace charlier::black::american::inline CHARLIER_ISA
