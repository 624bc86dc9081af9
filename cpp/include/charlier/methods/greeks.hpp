// Greeks from an engine's prices: exactly, by jets, or by differences on the same grid or paths.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "charlier/methods/engine.hpp"
#include "charlier/numerics/scratch.hpp"

namespace charlier::methods {

/// The inputs at an expiry, as jets along one Greek. Gamma goes with delta.
inline Inputs<Jet> inputs_along(const Setup& setup, double expiry, std::size_t plane) {
    Inputs<Jet> moved = setup.inputs<Jet>(expiry);
    if (plane == greek::theta) {
        moved.expiry.first = -1.0;
        moved.rate().first = -setup.market().rate.slope(expiry);
        moved.dividend().first = -setup.market().dividend.slope(expiry);
    } else {
        moved.values[input_of(plane, moved.parameter_count)].first = 1.0;
    }
    return moved;
}

/// Fills `out` from `prices(const Inputs<Jet>&, Jet* one_an_option, Jet* last_terms)`, called once for each
/// direction wanted. A series puts its last term at each probe in `last_terms`, and the term before after
/// those; their derivatives are the errors.
template <class Prices>
void greeks_by_jets(const Setup& setup, const Run& run, const GreekOutputs& out, Prices&& prices) {
    Jet result[max_run];
    Scratch<Jet, 32> last_terms(2 * out.probes);
    std::fill(last_terms.begin(), last_terms.end(), 0.0);
    const auto take = [&](std::size_t plane, double Jet::* part) {
        double* const into = out.plane(plane);
        for (std::size_t i = 0; into != nullptr && i < run.size(); ++i) into[i] = result[i].*part;
        for (std::size_t i = 0; plane != greek::price && i < out.probes; ++i)
            out.raise_error(plane,
                            std::abs(last_terms[i].*part) + std::abs(last_terms[out.probes + i].*part));
    };
    for (std::size_t plane = greek::delta; plane < market_greeks + setup.parameters().size(); ++plane) {
        const bool spot = plane == greek::delta;
        if (plane == greek::gamma || (out.plane(plane) == nullptr && !(spot && out.gamma != nullptr)))
            continue;
        prices(inputs_along(setup, run.expiry, plane), +result, last_terms.data());
        take(greek::price, &Jet::value);
        take(plane, &Jet::first);
        if (spot) take(greek::gamma, &Jet::second);
    }
}

/// The same for a method that sees the market only through the forward and the discount factor, if the model
/// does. Both rhos then follow from delta.
template <class Prices>
void greeks_on_the_forward(const Setup& setup, const Run& run, const GreekOutputs& out, Prices&& prices) {
    GreekOutputs rest = out;
    const bool derived = setup.spec().scale_free && setup.spec().growth == Growth::carry &&
                         out.price != nullptr && out.delta != nullptr && out.rho != nullptr &&
                         out.dividend_rho != nullptr;
    if (derived) rest.rho = rest.dividend_rho = nullptr;
    greeks_by_jets(setup, run, rest, prices);
    for (std::size_t i = 0; derived && i < run.size(); ++i) {
        out.dividend_rho[i] = -run.expiry * setup.market().spot * out.delta[i];
        out.rho[i] = -out.dividend_rho[i] - (run.payoff.is_density() ? 0.0 : run.expiry * out.price[i]);
    }
}

struct Bumps {
    /// For the expiry, the rate times the expiry, and the parameters.
    double relative;
    /// Whether those move both ways, as the spot does.
    bool central;
    /// How far the forward may move.
    double level;
    /// A difference of prices below this has too few digits, and is taken again over a longer step.
    double least_change = 0.0;
};

inline Curve shifted(const Curve& curve, double step) {
    if (curve.is_flat()) return curve.zero_rate(0.0) + step;
    std::vector<double> expiries(curve.knots().begin(), curve.knots().end()), rates;
    for (const double expiry : expiries) rates.push_back(curve.zero_rate(expiry) + step);
    return {std::move(expiries), std::move(rates)};
}

/// Fills `out`, given the prices and `reprice(const Setup&, double expiry, double* prices)`.
template <class Reprice>
void greeks_by_bumps(const Setup& setup, const Run& run, const double* price, const Bumps& bumps,
                     const GreekOutputs& out, Reprice&& reprice) {
    // A parameter near zero moves as if it were this large.
    constexpr double least_parameter = 0.01;
    // Rounding leaves six digits of the least step. The spot may always move this share toward a boundary.
    constexpr double least_step = 1e-10, safe_share = 1e-3;
    // A parabola over this share of a parameter errs by about its square.
    constexpr double long_share = 1e-2;
    const Market& market = setup.market();
    const std::size_t size = run.size();
    std::vector<double> up(size), down(size);
    // `moved(step)` is the setup and the expiry at that step, and throws if there is no such model.
    const auto slope = [&](double* into, double step, double long_step, bool central, auto&& moved) {
        if (into == nullptr) return;
        const auto attempt = [&](double offset, std::vector<double>& prices) {
            try {
                const auto [nearby, expiry] = moved(offset);
                reprice(nearby, expiry, prices.data());
                return offset;
            } catch (const InputError&) {
                return 0.0;
            }
        };
        up.assign(price, price + size);
        down = up;
        double above = attempt(step, up), below = central || above == 0 ? attempt(-step, down) : 0.0,
               change = 0.0;
        for (std::size_t i = 0; i < size; ++i) into[i] = (up[i] - down[i]) / (above - below);
        for (std::size_t i = 0; i < out.probes; ++i) change = std::max(change, std::abs(up[i] - down[i]));
        if (!(change > 0.0 && change < bumps.least_change && std::abs(long_step) > std::abs(step))) return;
        // The slope of a parabola through today's price, with both points on one side at the end of a range.
        above = attempt(long_step, up), below = attempt(-long_step, down);
        if (above == 0) above = attempt(-2 * long_step, up);
        if (below == 0) below = attempt(2 * long_step, down);
        for (std::size_t i = 0; above * below != 0 && i < size; ++i) {
            into[i] =
                ((up[i] - price[i]) * below / above - (down[i] - price[i]) * above / below) / (below - above);
        }
    };
    const auto in_market = [&](Market other) {
        return std::pair{Setup(setup.spec(), setup.parameters(), std::move(other)), run.expiry};
    };

    if (out.price != nullptr) std::copy_n(price, size, out.price);
    double range[4];
    setup.spec().common.formula("range")(setup.inputs(0.0).data(), +range);
    const double growth =
        setup.spec().traded() && market.spot != 0 ? setup.traded_forward(run.expiry) / market.spot : 1.0;
    const double room = std::min(market.spot - range[0], range[1] - market.spot);
    const double spot_step = std::min(std::max(bumps.level / growth, least_step * setup.scale()),
                                      std::max(bumps.relative, safe_share) * room);
    const auto move_spot = [&](double step) {
        slope(out.delta != nullptr ? out.delta : out.gamma, step, 0.0, true,
              [&](double by) { return in_market({market.spot + by, market.rate, market.dividend}); });
        for (std::size_t i = 0; out.gamma != nullptr && i < size; ++i)
            out.gamma[i] = (up[i] - 2 * price[i] + down[i]) / (step * step);
    };
    move_spot(spot_step);
    // A law that has all but forgotten the spot bends too little over that step. The longer one still moves
    // no price by more than a small share of the law's width.
    constexpr double bend_share = 0.1, longest_move = 25.0;
    double bend = 0.0, move = 0.0;
    for (std::size_t i = 0; out.gamma != nullptr && i < out.probes; ++i) {
        bend = std::max(bend, std::abs(up[i] - 2 * price[i] + down[i]));
        move = std::max(move, std::abs(up[i] - down[i]));
    }
    if (bend > 0.0 && bend < bend_share * bumps.least_change) {
        const double longer = std::min({spot_step * std::sqrt(bumps.least_change / bend),
                                        spot_step * longest_move * bumps.level / move,
                                        long_share * std::min(room, setup.scale())});
        if (longer > 2 * spot_step) move_spot(longer);
    }
    slope(out.theta, -bumps.relative * run.expiry, -long_share * run.expiry, bumps.central,
          [&](double step) { return std::pair{setup, run.expiry - step}; });
    const double rate_step = std::min(bumps.relative, bumps.level / setup.scale() + least_step) / run.expiry;
    slope(out.rho, rate_step, 0.0, bumps.central,
          [&](double step) { return in_market({market.spot, shifted(market.rate, step), market.dividend}); });
    slope(out.dividend_rho, rate_step, 0.0, bumps.central,
          [&](double step) { return in_market({market.spot, market.rate, shifted(market.dividend, step)}); });
    for (std::size_t p = 0; out.parameters != nullptr && p < setup.parameters().size(); ++p) {
        std::vector<double> values(setup.parameters().begin(), setup.parameters().end());
        const double step = bumps.relative * std::max(std::abs(values[p]), least_parameter);
        slope(out.parameters + p * out.stride, step, step * (long_share / bumps.relative), bumps.central,
              [&](double offset) {
                  values[p] = setup.parameters()[p] + offset;
                  return std::pair{Setup(setup.spec(), values, market), run.expiry};
              });
    }
}

}  // namespace charlier::methods
