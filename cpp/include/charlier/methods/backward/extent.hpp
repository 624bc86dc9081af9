// How far a model's states can go, from its paths under the hardest push that their noise is likely to give.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <vector>

#include "charlier/methods/backward/equation.hpp"
#include "charlier/methods/backward/solver.hpp"

namespace charlier::methods::backward::inline CHARLIER_ISA {

/// The first state is divided by its growth if the grid is `moving`.
class Extent {
  public:
    [[gnu::cold]] Extent(const Setup& setup, const Schedule& schedule, const Focus& focus) {
        Equation equation(setup);
        follow(equation, schedule, focus);
        const bool scalable = equation.plain && (equation.lower[0] == 0.0 || std::isinf(equation.lower[0])) &&
                              std::isinf(equation.upper[0]);
        // A moving grid has no drift to resolve, but unless the model only scales its coefficients change at
        // every step.
        const double drift = std::abs(growth_.back().after - 1) * std::abs(focus.centre);
        moving = scalable && (setup.spec().scale_free || equation.factors == 1 || drift > deviation);
        if (moving) low[0] = framed_[0], high[0] = framed_[1];
        if (equation.jumps) add_jumps(equation);
    }

    std::array<double, 2> low{math::infinity, math::infinity}, high{-math::infinity, -math::infinity};
    double deviation = 0.0;       ///< of the first state over the life, from the centre of the focus
    double typical_second = 0.0;  ///< the mean of the second state over the life
    double most_intensity = 0.0;  ///< of jumps, on the path with no push
    bool moving = false;

  private:
    // In deviations, and as the exponent of the same probability. A value feels a cut only through paths that
    // come back.
    static constexpr double push = 5.0, exponent = 14.0;
    static constexpr std::size_t steps = 128;
    // Under a strong negative correlation few directions raise both a price and its vol, and those go
    // furthest.
    static constexpr std::size_t plane_directions = 36;
    // The shares of the life from which and to which a push lasts. A state that reverts goes furthest under a
    // short one.
    static constexpr std::array<double, 2> spells[] = {
        {0.0, 1.0}, {0.0, 0.125}, {0.875, 1.0}, {1 - 1.0 / 64, 1.0}};
    // No grid needs a state this many times its usual size.
    static constexpr double farthest = 1e8;

    /// Path 0 has no push.
    [[gnu::cold]] void follow(Equation& equation, const Schedule& schedule, const Focus& focus) {
        const std::size_t directions = equation.factors == 1 ? 2 : plane_directions,
                          count = 1 + 2 * directions * std::size(spells);
        const double life = schedule.length(), origin = schedule.periods.front().start;
        const double middle = equation.first_state(focus.centre);
        std::vector<std::array<double, 2>> noise(count);
        equation.resize(count);
        for (std::size_t p = 0; p < count; ++p) {
            const double angle = 2 * std::numbers::pi * static_cast<double>(p / 2 % directions) /
                                 static_cast<double>(directions);
            noise[p] = {std::cos(angle), std::cos(angle - std::acos(equation.correlation))};
            equation.state(0)[p] =
                p == 0 ? middle : equation.first_state(p % 2 ? focus.lowest : focus.highest);
            equation.state(1)[p] = equation.start[1];
        }
        growth_ = growth_of(schedule, focus.centre);
        double growth = 1.0, variance = 0.0;
        note(equation, count, growth);
        for (std::size_t i = 0; i < schedule.periods.size(); ++i) {
            const Period& period = schedule.periods[i];
            const double parts = std::ceil(period.length / life * steps), step = period.length / parts;
            for (double n = 0; n < parts; ++n) {
                const double time = period.start + (n + 0.5) * step, share = (time - origin) / life;
                equation.evaluate(period.rate, period.dividend, time);
                const double first = equation.state(0)[0], intensity = equation.intensity()[0];
                const double own =
                    std::pow(equation.volatility(0)[0], 2) +
                    intensity * first * first * (equation.jumps ? equation.law.mean_square() : 0.0);
                if (std::isfinite(own)) variance += step * own / (growth * growth);
                most_intensity = std::max(most_intensity, intensity);
                typical_second += equation.state(1)[0] * step / life;
                for (std::size_t p = 0; p < count; ++p) {
                    const auto [from, to] = spells[p == 0 ? 0 : (p - 1) / (2 * directions)];
                    const double force =
                        p > 0 && share > from && share < to ? push / std::sqrt((to - from) * life) : 0.0;
                    for (std::size_t a = 0; a < equation.factors; ++a)
                        advance(equation, a, p, force * noise[p][a], step);
                }
                expected_jumps_ +=
                    step * *std::max_element(equation.intensity(), equation.intensity() + count);
                note(equation, count, growth *= std::exp((period.rate - period.dividend) * step));
            }
            for (std::size_t p = 0; p < count && period.cash > 0.0; ++p)
                equation.state(0)[p] = std::max(equation.state(0)[p] - period.cash, 0.0);
            note(equation, count, growth = growth_[i].after);
        }
        deviation = std::sqrt(variance);
    }

    [[gnu::cold]] static void advance(Equation& equation, std::size_t a, std::size_t p, double force,
                                      double step) {
        double& state = equation.state(a)[p];
        // The jumps that raise a second state act on it as a drift and a noise.
        const double raised = a == 1 ? equation.excitation * equation.intensity()[p] : 0.0;
        const double volatility =
            std::sqrt(std::pow(equation.volatility(a)[p], 2) + 2 * raised * equation.excitation);
        // The first state's drift holds the compensator of its jumps, which on average they undo.
        const double undone =
            a == 0 && equation.jumps ? equation.intensity()[p] * state * (equation.law.moment(1.0) - 1) : 0.0;
        const double reversion = std::min(equation.slope(a)[p], 0.0) * step;
        const double move = (equation.drift(a)[p] + undone + raised + volatility * force) * step *
                            scalar::exprel(std::isfinite(reversion) ? reversion : 0.0);
        if (!std::isfinite(move) || std::abs(state) > farthest * (1 + std::abs(equation.start[a])) *
                                                          (move * state > 0.0 ? 1.0 : math::infinity))
            return;
        // Toward an end of the domain the step is taken in the logarithm of the distance, with Ito's term
        // under a push.
        const double end = move < 0.0 ? equation.lower[a] : equation.upper[a], room = end - state;
        const double spread = force != 0.0 ? volatility * volatility * step / (2 * room * room) : 0.0;
        state = std::isinf(end) ? state + move
                : room == 0.0   ? end
                                : end - room * std::exp(-move / room - spread);
    }

    [[gnu::cold]] void note(Equation& equation, std::size_t count, double growth) {
        for (std::size_t a = 0; a < equation.factors; ++a) {
            const auto [least, most] = std::minmax_element(equation.state(a), equation.state(a) + count);
            low[a] = std::min(low[a], *least), high[a] = std::max(high[a], *most);
            if (a == 0)
                framed_ = {std::min(framed_[0], *least / growth), std::max(framed_[1], *most / growth)};
        }
    }

    [[gnu::cold]] void add_jumps(const Equation& equation) {
        const double compensator = expected_jumps_ * (equation.law.moment(1.0) - 1);
        const double fall =
            std::exp(-equation.law.reach(expected_jumps_, -1.0, exponent) - std::max(compensator, 0.0));
        const double rise = std::min(
            std::exp(equation.law.reach(expected_jumps_, 1.0, exponent) + std::max(-compensator, 0.0)),
            farthest);
        low[0] = std::max(low[0] * (low[0] > 0.0 ? fall : rise), equation.lower[0]);
        high[0] = std::min(high[0] * (high[0] > 0.0 ? rise : fall), equation.upper[0]);
        if (equation.factors == 2)
            high[1] = std::min(high[1] + exponent * equation.excitation, equation.upper[1]);
    }

    std::vector<Grown> growth_;
    std::array<double, 2> framed_{math::infinity, -math::infinity};
    double expected_jumps_ = 0.0;
};

}  // namespace charlier::methods::backward::inline CHARLIER_ISA
