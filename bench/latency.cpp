// Times single calls from C++, each between two readings of the clock.
// Prints a line for each kind of call: its name, the median and the 99.9th percentile in nanoseconds.
#include <algorithm>
#include <array>
#include <charlier/adjoint.hpp>
#include <charlier/cumulant.hpp>
#include <charlier/generated/models/cev.hpp>
#include <charlier/generated/models/heston.hpp>
#include <charlier/generated/models/sabr.hpp>
#include <charlier/hermite.hpp>
#include <charlier/pricer.hpp>
#include <charlier/small_time.hpp>
#include <charlier/volatility.hpp>
#include <chrono>
#include <cstdio>
#include <random>
#include <string>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

volatile double sink;

/// Every call has a new strike and a new expiry, so nothing that an earlier one worked out can help it.
template <class Call>
void measure(const char* name, Call call, std::size_t calls = 200'000) {
    std::mt19937_64 random(0);
    std::uniform_real_distribution<double> strikes(100, 120), expiries(0.02, 0.1);
    std::vector<double> times(calls);
    for (double& time : times) {
        const volatile double strike = strikes(random), expiry = expiries(random);
        const Clock::time_point start = Clock::now();
        sink = call(strike, expiry);
        time = std::chrono::duration<double, std::nano>(Clock::now() - start).count();
    }
    std::sort(times.begin(), times.end());
    std::printf("%s\t%.0f\t%.0f\n", name, times[calls / 2], times[calls - calls / 1000]);
}

}  // namespace

int main() {
    using namespace charlier;
    const Market market{.spot = 100, .rate = 0.03};
    const CEV model{.sigma = 2, .beta = 0.5};
    const Pricer cev{model, market, SmallTime<8>{}};
    const Pricer adjoint{model, market, Adjoint<4>{}};
    const Heston random_vol{.v0 = 0.04, .kappa = 1.5, .theta = 0.04, .xi = 0.5, .rho = -0.7};
    const Pricer heston{random_vol, market, SmallTime<8>{}};
    std::array<double, 50> strip, prices;
    for (std::size_t i = 0; i < strip.size(); ++i) strip[i] = 75.0 + static_cast<double>(i);

    measure("The clock alone, included below", [](double strike, double) { return strike; });
    measure("CEV, `SmallTime<8>`, one price",
            [&](double strike, double expiry) { return cev.price(strike, expiry); });
    measure("CEV, `Adjoint<4>`, one price",
            [&](double strike, double expiry) { return adjoint.price(strike, expiry); });
    measure("Heston, `SmallTime<8>`, one price",
            [&](double strike, double expiry) { return heston.price(strike, expiry); });
    measure("CEV, `SmallTime<8>`, 50 strikes", [&](double, double expiry) {
        cev.price(strip, expiry, prices);
        return prices.back();
    });
    measure("CEV, `SmallTime<8>`, one price at a new spot", [&](double strike, double expiry) {
        cev.price({.strike = strike, .expiry = expiry, .spot = 100 + expiry}, std::span(prices).first(1));
        return prices.front();
    });
    measure("CEV, `SmallTime<8>`, one option's Greeks",
            [&](double strike, double expiry) { return cev.greeks(strike, expiry).gamma; });
    const auto at_a_new_spot = [&](const char* name, const auto& pricer, std::size_t parameters,
                                   std::size_t calls) {
        const auto call = [&](double strike, double expiry) {
            pricer.greeks({.strike = strike, .expiry = expiry, .spot = 100 + expiry},
                          std::span(prices).first(6 + parameters));
            return prices[2];
        };
        measure((name + std::string(", one price and its Greeks at a new spot")).c_str(), call, calls);
    };
    at_a_new_spot("CEV, `SmallTime<8>`", cev, 2, 200'000);
    at_a_new_spot("Heston, `SmallTime<8>`", heston, 5, 200'000);
    at_a_new_spot("Heston, `Cumulant<3, 8>`", Pricer{random_vol, market, Cumulant<3, 8>{}}, 5, 10'000);
    // These two have no printed series, and build an engine at each spot.
    at_a_new_spot("SABR, `SmallTime<8>`",
                  Pricer{SABR{.alpha = 2, .beta = 0.5, .nu = 0.4, .rho = -0.3}, market, SmallTime<8>{}}, 4,
                  5'000);
    at_a_new_spot("CEV, `Hermite<3>`", Pricer{model, market, Hermite<3>{}}, 2, 5'000);
    measure("One implied vol",
            [](double strike, double expiry) { return implied_vol(1.5, {100, strike, expiry}); });
}
