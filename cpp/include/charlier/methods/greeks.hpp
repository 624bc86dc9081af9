// Greeks from an engine's prices: exactly, by jets, or by differences on the same grid or paths.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "charlier/methods/engine.hpp"

namespace charlier::methods {

/// Fills `out` from `prices(const Inputs<Jet>&, Jet* one_an_option)`, called once for each direction wanted.
template <class Prices>
void greeks_by_jets(const Setup& setup, const Run& run, const GreekOutputs& out, Prices&& prices) {
    Jet result[max_run];
    const Inputs<Jet> base = setup.inputs<Jet>(run.expiry);
    const auto along = [&](const Inputs<Jet>& moved, double* first, double* second) {
        if (first == nullptr && second == nullptr) return;
        prices(moved, +result);
        for (std::size_t i = 0; i < run.size(); ++i) {
            if (out.price != nullptr) out.price[i] = result[i].value;
            if (first != nullptr) first[i] = result[i].first;
            if (second != nullptr) second[i] = result[i].second;
        }
    };
    const auto moving = [&](std::size_t input) {
        Inputs<Jet> moved = base;
        moved.values[input].first = 1.0;
        return moved;
    };
    const std::size_t count = base.parameter_count;
    along(moving(count), out.delta, out.gamma);
    along(moving(count + 1), out.rho, nullptr);
    Inputs<Jet> sooner = base;
    sooner.expiry.first = -1.0;
    sooner.rate().first = -setup.market().rate.slope(run.expiry);
    sooner.dividend().first = -setup.market().dividend.slope(run.expiry);
    along(sooner, out.theta, nullptr);
    for (std::size_t i = 0; out.parameters != nullptr && i < count; ++i) {
        along(moving(i), out.parameters + i * out.stride, nullptr);
    }
}

struct Bumps {
    /// For the expiry, the rate times the expiry, and the parameters.
    double relative;
    /// Whether those move both ways, as the spot does.
    bool central;
    /// How far the forward may move.
    double level;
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
    const Market& market = setup.market();
    const std::size_t size = run.size();
    std::vector<double> up(size), down(size);
    // `moved(step)` is the setup and the expiry at that step, and throws if there is no such model.
    const auto slope = [&](double* into, double step, bool central, auto&& moved) {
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
        const double above = attempt(step, up), below = central || above == 0 ? attempt(-step, down) : 0.0;
        for (std::size_t i = 0; i < size; ++i) into[i] = (up[i] - down[i]) / (above - below);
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
    slope(out.delta != nullptr ? out.delta : out.gamma, spot_step, true,
          [&](double step) { return in_market({market.spot + step, market.rate, market.dividend}); });
    for (std::size_t i = 0; out.gamma != nullptr && i < size; ++i) {
        out.gamma[i] = (up[i] - 2 * price[i] + down[i]) / (spot_step * spot_step);
    }
    slope(out.theta, -bumps.relative * run.expiry, bumps.central,
          [&](double step) { return std::pair{setup, run.expiry - step}; });
    slope(out.rho, std::min(bumps.relative, bumps.level / setup.scale() + least_step) / run.expiry,
          bumps.central,
          [&](double step) { return in_market({market.spot, shifted(market.rate, step), market.dividend}); });
    for (std::size_t p = 0; out.parameters != nullptr && p < setup.parameters().size(); ++p) {
        std::vector<double> values(setup.parameters().begin(), setup.parameters().end());
        const double step = bumps.relative * std::max(std::abs(values[p]), least_parameter);
        slope(out.parameters + p * out.stride, step, bumps.central, [&](double offset) {
            values[p] = setup.parameters()[p] + offset;
            return std::pair{Setup(setup.spec(), values, market), run.expiry};
        });
    }
}

}  // namespace charlier::methods
