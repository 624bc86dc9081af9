// The price of an American put with a strike of 1, from its boundary B.
//
// It is the European price, plus the interest that exercise earns while the spot is below the boundary:
//     int r exp(-r s) N(-d2) - q S exp(-q s) N(-d1) ds,   with d1 and d2 from the spot S to B at the time s.
#pragma once

#include <cstddef>

#include "charlier/black/american/boundary.hpp"
#include "charlier/black/price.hpp"

namespace charlier::black::american::inline CHARLIER_ISA {

/// The part of the integral that no spot changes, so that strikes share it.
class Premium {
  public:
    struct Value {
        Lane price, error;
    };
    struct Slopes {
        Lane price, delta, gamma;
    };

    Premium(const Boundary& boundary, const Quadrature& rule) : rule_(rule) {
        const auto& [vol, r, q] = boundary.dynamics;
        const Lane per_vol = 1.0 / vol, lean = (r - q + 0.5 * vol * vol) * per_vol;
        for (std::size_t j = 0; j < rule.size(); j += node_group) {
            Lane depth[node_group], discount[node_group], kept[node_group];
            boundary.interpolate(rule, j, depth);
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g) {
                const double root = rule.root[j + g], time = root * root;
                depth[g] -= boundary.log_start;
                nodes_[j + g].offset = math::fma(depth[g] * per_vol, rule.per_root[j + g], lean * root);
                discount[g] = r * -time, kept[g] = q * -time, depth[g] += kept[g] - discount[g];
            }
            math::exp_of_each<node_group>(discount), math::exp_of_each<node_group>(kept);
            math::exp_of_each<node_group>(depth);
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g) {
                Node& node = nodes_[j + g];
                node.interest = r * discount[g] * rule.weight[j + g],
                node.yield = q * kept[g] * rule.weight[j + g];
                node.density_ratio = depth[g];
            }
        }
        Lane factors[] = {-r, r - q, boundary.log_today()};
        math::exp_of_each<3>(factors);
        const Resolution& resolution = boundary.rules.resolution;
        whole_ = {vol, per_vol, factors[0], factors[1], factors[2], boundary.log_today()};
        // The boundary was found from the delta, so the value there is an independent check on it.
        const Sums at_boundary = integrate<false>(whole_.today, whole_.log_today);
        const Lane mismatch = math::abs(european(whole_.today) + at_boundary.value - (1.0 - whole_.today));
        whole_.error = mismatch_factor * mismatch,
        whole_.roughness =
            boundary.roughness() * math::select(q > turning_yield * r,
                                                math::max(turning_roughness, resolution.roughness),
                                                resolution.roughness);
        whole_.floor =
            resolution.floor * math::min(floor_per_rate * (r + math::max(-q, 0.0)), 1.0) + price_rounding;
        whole_.reach = 1.0 / math::max(at_boundary.by_depth, tiny);
    }

    /// That of one lane of `other`, in every lane.
    Premium(const Premium& other, std::size_t lane) : rule_(other.rule_) {
        const auto spread = [lane](Lane all) {
            double each[lane_width];
            math::store(each, all);
            return math::broadcast(each[lane]);
        };
        for (std::size_t j = 0; j < rule_.size(); ++j) {
            const Node& node = other.nodes_[j];
            nodes_[j] = {spread(node.offset), spread(node.interest), spread(node.yield),
                         spread(node.density_ratio)};
        }
        const Whole& all = other.whole_;
        whole_ = {spread(all.vol),   spread(all.per_vol),   spread(all.discount), spread(all.growth),
                  spread(all.today), spread(all.log_today), spread(all.error),    spread(all.roughness),
                  spread(all.floor), spread(all.reach)};
    }

    /// The price is NaN where the boundary is. It is exactly the payoff on and below the boundary.
    Value value(Lane spot) const {
        const Lane log_spot = math::log(spot), payoff = 1.0 - spot;
        const Sums sums = integrate<false>(spot, log_spot);
        const Lane held = european(spot) + math::max(sums.value, 0.0);
        const Lane reach = math::min(reach_factor * sums.by_depth * whole_.reach, 1.0);
        const Lane error = whole_.error * reach + whole_.roughness * sums.by_depth +
                           unseen_factor * sums.unseen + whole_.floor;
        const Mask surely_exercised = log_spot < whole_.log_today - exercise_margin * whole_.vol &&
                                      whole_.error < sound_error * whole_.vol;
        return {math::select(log_spot <= whole_.log_today, payoff, math::max(held, payoff)),
                math::select(surely_exercised, price_rounding, error)};
    }

    /// For a spot above the boundary.
    Slopes slopes(Lane spot) const {
        const Lane log_spot = math::log(spot), kept = whole_.discount * whole_.growth;
        const Sums sums = integrate<true>(spot, log_spot);
        const Lane d = math::fma(log_spot + math::log(whole_.growth), whole_.per_vol, 0.5 * whole_.vol);
        const Lane density = math::normal_pdf(d);
        return {european(spot) + sums.value, sums.delta - kept * math::normal_cdf(-d, density),
                math::fma(kept * density, whole_.per_vol, sums.gamma) / spot};
    }

  private:
    // The estimate's factors. Over 44,000 random options it was below the error for one in a thousand, by a
    // factor of at most 4.
    static constexpr double mismatch_factor = 2.0, unseen_factor = 0.3, reach_factor = 4.0,
                            floor_per_rate = 1e4;
    // With a dividend above this share of the rate the boundary has a sharp turn, and its roughness matters
    // more.
    static constexpr double turning_yield = 0.75, turning_roughness = 0.04;
    // In total vols: a boundary whose error is below the second is nearer to the true one than the first.
    static constexpr double exercise_margin = 0.25, sound_error = 1e-4;

    struct Node {
        Lane offset;           ///< d1 for a spot of 1
        Lane interest, yield;  ///< the factors on the two probabilities
        Lane density_ratio;    ///< phi(d2) / phi(d1) for a spot of 1
    };
    struct Whole {
        Lane vol, per_vol, discount, growth, today, log_today, error = {}, roughness = {}, floor = {},
                                                               reach = {};
    };
    struct Sums {
        Lane value, by_depth, unseen, delta, gamma;
    };

    CHARLIER_OUTLINE Lane european(Lane spot) const {
        const Lane forward = spot * whole_.growth;
        return whole_.discount * (black_otm_price(forward, 1.0, whole_.vol) + math::max(1.0 - forward, 0.0));
    }

    template <bool with_slopes>
    CHARLIER_OUTLINE Sums integrate(Lane spot, Lane log_spot) const {
        const Lane distance = log_spot * whole_.per_vol;
        const bool yields = math::any(nodes_[0].yield != 0.0);
        Sums sums{};
        Lane unseen[2] = {};
        for (std::size_t j = 0; j < rule_.size(); j += node_group) {
            const Node* const node = nodes_ + j;
            Lane low[node_group], high[node_group], density[node_group], lower_density[node_group];
            Lane cash[node_group], asset[node_group] = {};
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g) {
                density[g] = high[g] = -math::fma(distance, rule_.per_root[j + g], node[g].offset);
                low[g] = math::fma(whole_.vol, rule_.root[j + g], high[g]);
            }
            math::normal_pdf_of_each<node_group>(density);
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g)
                lower_density[g] = density[g] * spot * node[g].density_ratio;
            math::normal_cdf_of_each<node_group>(low, lower_density, cash);
            if (yields) math::normal_cdf_of_each<node_group>(high, density, asset);
            CHARLIER_UNROLL
            for (std::size_t g = 0; g < node_group; ++g) {
                const Lane yielded = node[g].yield * asset[g],
                           term = node[g].interest * cash[g] - yielded * spot;
                const Lane per_deviation = whole_.per_vol * rule_.per_root[j + g];
                const Lane earned = node[g].interest * node[g].density_ratio - node[g].yield;
                const Lane crossing = earned * density[g] * per_deviation;
                sums.value += term, sums.by_depth += math::abs(crossing);
                for (std::size_t order = 0; order < 2; ++order)
                    unseen[order] = math::fma(term, rule_.unseen[2 * (j + g) + order], unseen[order]);
                if constexpr (with_slopes) {
                    sums.delta -= yielded + crossing;
                    sums.gamma += (node[g].yield * density[g] - crossing * high[g]) * per_deviation;
                }
            }
        }
        sums.by_depth *= spot, sums.unseen = math::abs(unseen[0]) + math::abs(unseen[1]);
        return sums;
    }

    const Quadrature& rule_;
    Whole whole_;
    Node nodes_[max_premium_nodes];
};

}  // namespace charlier::black::american::inline CHARLIER_ISA
