// A declared equation with its parameters, and how each state is to be stepped.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <string_view>
#include <vector>

#include "charlier/methods/monte_carlo/random.hpp"
#include "charlier/model/setup.hpp"
#include "charlier/numerics/cholesky.hpp"
#include "charlier/numerics/special_functions.hpp"

namespace charlier::methods::monte_carlo::inline CHARLIER_ISA {

/// What a step does to a state that it takes past a boundary.
enum class Wall {
    none,      ///< there is no boundary
    truncate,  ///< the state stays outside, with the coefficients of the boundary, until the drift brings it
               ///< back
    reflect,
    absorb,
};

struct Factor {
    double start, lower, upper;
    /// The mean of what a jump adds.
    double excitation;
    std::array<Wall, 2> walls{};
    /// How far inside the lower boundary the coefficients are read, if one is infinite on it.
    double inset = 0.0;
    /// The noise vanishes with the distance from the lower boundary, and multiplies that distance.
    bool multiplied = false;
    /// The relative volatility grows without bound.
    bool explosive = false;
};

// The root of a rounding error: a smaller pivot is that of a singular matrix.
inline constexpr double least_pivot = 1e-7;

/// The recipe is described in charlier_codegen.methods.monte_carlo.
struct Equation {
    explicit Equation(const Setup& setup)
        : recipe(setup.spec().recipe(MethodId::monte_carlo)),
          inputs(setup.inputs(0.0)),
          factors(static_cast<std::size_t>(setup.spec().factors)) {
        const Formula& formula = recipe.formula("constants");
        std::vector<double> constants(formula.output_count);
        formula(inputs.data(), constants.data());
        const double* next = constants.data();
        for (Factor& factor : factors) {
            factor = {.start = next[0], .lower = next[1], .upper = next[2], .excitation = next[3]};
            next += 4;
        }
        for (std::size_t a = 0; a < factors.size(); ++a, next += factors.size())
            std::copy_n(next, a + 1, root[a].begin());
        root = Cholesky(root, factors.size(), least_pivot).lower;
        // The stepper then mixes independent noises itself.
        for (std::size_t a = 0; has("correlation_varies") && a < factors.size(); ++a)
            root[a] = {}, root[a][a] = 1.0;
        jump_law.assign(next, next + (has("jumps") ? 3 : 0));
        for (std::size_t a = 0; a < factors.size(); ++a) classify(a);
    }

    bool has(std::string_view trait) const { return recipe.flag(trait); }

    /// The logarithm of the factor by which a jump multiplies the first state. It uses two counters.
    double jump_size(std::uint64_t key, std::uint64_t counter) const {
        if (has_normal_jumps) {
            double normal, unused;
            normal_pair(key, counter, normal, unused);
            return jump_law[0] + jump_law[1] * normal;
        }
        const double exponential = -math::log_of_normal(uniform<double>(key, counter));
        return uniform<double>(key, counter + 1) < jump_law[0] ? exponential / jump_law[1]
                                                               : -exponential / jump_law[2];
    }

    const Recipe& recipe;
    Inputs<double> inputs;
    std::vector<Factor> factors;
    /// The lower triangle that turns independent normals into correlated ones.
    Matrix<max_factors> root{};
    std::vector<double> jump_law;
    bool has_normal_jumps = has("normal_jumps");
    /// The fastest mean reversion today.
    double stiffness = 0.0;

  private:
    struct Local {
        double drift, volatility, slope;
        bool finite;  ///< of every state's volatility
    };

    /// One state's coefficients at `x`. The time and the other states are a little off today's, where a
    /// coefficient might vanish by accident.
    Local probe(std::size_t axis, double x) const {
        constexpr double offset = 0.0123;
        Inputs<double> point = inputs;
        point.extra(0) = offset;
        for (std::size_t a = 0; a < factors.size(); ++a) {
            const Factor& other = factors[a];
            point.extra(1 + a) = a == axis ? x
                                           : other.start + offset * std::min(other.upper - other.start,
                                                                             std::abs(other.start) + offset);
        }
        double out[max_equation_outputs];
        recipe.formula("coefficients")(point.data(), +out);
        double sum = 0.0;
        for (std::size_t a = 0; a < factors.size(); ++a) sum += out[3 * a + 1];
        return {out[3 * axis], std::abs(out[3 * axis + 1]), out[3 * axis + 2], std::isfinite(sum)};
    }

    void classify(std::size_t axis) {
        Factor& factor = factors[axis];
        const double slope = probe(axis, factor.start).slope;
        if (std::isfinite(slope)) stiffness = std::max(stiffness, -slope);
        if (std::isfinite(factor.lower)) {
            // The relative volatility is read very near the boundary and very far from it. A power of the
            // state changes it by far more than these ratios over such distances, and a bounded factor by
            // less.
            constexpr double near = 1e-8, far = 1e4, near_ratio = 4.0, far_ratio = 1.5, nominal_room = 0.01;
            const double room = factor.start > factor.lower ? factor.start - factor.lower : nominal_room;
            const auto relative = [&](double share) {
                return probe(axis, factor.lower + share * room).volatility / (share * room);
            };
            factor.multiplied = !std::isfinite(factor.upper) && relative(near) <= near_ratio * relative(1.0);
            factor.explosive =
                !std::isfinite(factor.upper) && !(relative(far * far) <= far_ratio * relative(far));
        }
        for (std::size_t side = 0; side < 2; ++side) {
            const double end = side ? factor.upper : factor.lower;
            if (!std::isfinite(end)) continue;
            // As on a grid: a boundary absorbs unless the drift points inward and the noise dies out.
            const Local local = probe(axis, end);
            const bool inward = (side ? local.drift < 0 : local.drift > 0) && !(axis == 0 && has("traded"));
            factor.walls[side] = inward && std::isinf(local.drift)   ? Wall::reflect
                                 : inward && !(local.volatility > 0) ? Wall::truncate
                                                                     : Wall::absorb;
            // Only a step that overshoots gets there, and one step at this distance does little harm.
            constexpr double inset_share = 1e-2;
            if (side == 0 && factor.walls[0] == Wall::truncate && !local.finite)
                factor.inset = inset_share * (factor.start - end);
        }
    }
};

}  // namespace charlier::methods::monte_carlo::inline CHARLIER_ISA
