// Every built-in model with every method that applies to it, from the headers alone.
#include <array>
#include <charlier/charlier.hpp>
#include <cmath>
#include <string>
#include <thread>
#include <tuple>
#include <vector>

#include "check.hpp"

namespace {

using namespace charlier;

// Short enough for every series to be accurate.
constexpr double expiry = 0.02;
constexpr double rate = 0.03;
// One whole AVX-512 lane and a part of one.
constexpr std::size_t strike_count = 11;
using Numbers = std::array<double, strike_count>;

/// A method with its settings, and how near it must come to `Auto`, as a share of the spot.
template <class Method>
struct Trial {
    Method method;
    double tolerance;
};
template <class Method>
Trial(Method, double) -> Trial<Method>;

constexpr std::tuple trials{
    Trial{Auto{.tol = 1e-4}, 1e-4},
    Trial{SmallTime<6>{}, 1e-5},
    Trial{Adjoint<4>{}, 1e-5},
    Trial{Hermite<3>{}, 1e-5},
    Trial{Cumulant<3, 8>{}, 5e-3},
    Trial{Exact{}, 2e-6},
    Trial{Fourier{}, 2e-6},
    Trial{FiniteDifference{.tol = 1e-4}, 1e-4},
    Trial{MonteCarlo{.paths = 4000, .seed = 1}, 3e-3},
};

Numbers strikes_around(double spot) {
    Numbers strikes;
    for (std::size_t i = 0; i < strike_count; ++i)
        strikes[i] = spot * (0.97 + 0.006 * static_cast<double>(i));
    return strikes;
}

template <class Model, class Method>
void test_method(const Model& model, double spot, const Trial<Method>& trial, const Numbers& expected) {
    if constexpr (Model::supports(Method::id)) {
        check::subject = std::string(Model::spec().name) + " by " + std::string(name_of(Method::id));
        const Pricer pricer{model, Market{.spot = spot, .rate = rate}, trial.method};
        const Numbers strikes = strikes_around(spot);
        Numbers calls;
        pricer.price(strikes, expiry, calls);
        for (std::size_t i = 0; i < strike_count; ++i) {
            check::near(calls[i], expected[i], trial.tolerance * spot, "the price");
        }
        const double strike = strikes.back(), call = calls.back(), discount = std::exp(-rate * expiry);
        check::near(pricer.price(strike, expiry), call, 1e-13 * spot, "one option as in a batch");
        check::near(call - pricer.price(strike, expiry, Kind::put),
                    discount * (pricer.forward(expiry) - strike), trial.tolerance * spot, "put-call parity");
        check::that(std::isnan(pricer.price(strike, -1.0)), "a negative expiry gives NaN");
    }
}

template <class Model>
void test_model(const Model& model, double spot) {
    const auto pricer_at = [&](double level) { return Pricer{model, Market{.spot = level, .rate = rate}}; };
    const auto pricer = pricer_at(spot);
    const Numbers strikes = strikes_around(spot);
    Numbers calls;
    check::subject = Model::spec().name;
    check::that(pricer.price(strikes, expiry, calls).clean(), "Auto reaches its tolerance");

    const double strike = 1.02 * spot, step = 2e-4 * spot;
    const double slope =
        (pricer_at(spot + step).price(strike, expiry) - pricer_at(spot - step).price(strike, expiry)) /
        (2 * step);
    check::near(pricer.greeks(strike, expiry).delta, slope, 1e-3, "delta");
    const auto greeks = pricer.greeks(strike, expiry);
    const auto& [value, delta, gamma, theta, rho, parameters] = greeks;  // as version 0.1.0 allowed
    check::that(greeks.trusted && delta == greeks.delta && parameters == greeks.parameters,
                "Greeks unpack into six");
    check::that(value == greeks.price && gamma == greeks.gamma && theta == greeks.theta && rho == greeks.rho,
                "in order");
    const Contract contract{pricer.forward(expiry), strike, expiry, std::exp(-rate * expiry)};
    check::near(black_price(pricer.implied_vol(strike, expiry), contract), pricer.price(strike, expiry),
                2e-6 * spot, "implied vol");

    std::apply([&](const auto&... trial) { (test_method(model, spot, trial, calls), ...); }, trials);
}

template <class Model>
struct Case {
    Model model;
    double spot;
};
template <class Model>
Case(Model, double) -> Case<Model>;

constexpr Heston heston{.v0 = 0.04, .kappa = 1.5, .theta = 0.04, .xi = 0.5, .rho = -0.6};

constexpr std::tuple cases{
    Case{BlackScholes{.sigma = 0.2}, 100},
    Case{CEV{.sigma = 2, .beta = 0.5}, 100},
    Case{QuadraticVolatility{.sigma = 0.4, .lower = 20, .upper = 250}, 100},
    Case{QuadraticVariance{.sigma = 0.2, .center = 1}, 1},
    Case{heston, 100},
    Case{GarchDiffusion{.v0 = 0.04, .kappa = 1.5, .theta = 0.04, .xi = 1, .rho = -0.6}, 100},
    Case{SABR{.alpha = 2, .beta = 0.5, .nu = 0.4, .rho = -0.3}, 100},
    Case{Bachelier{.sigma = 20}, 100},
    Case{NormalSABR{.alpha = 20, .nu = 0.4, .rho = -0.3}, 100},
    Case{ShiftedSABR{.alpha = 1.8, .beta = 0.5, .nu = 0.4, .rho = -0.3, .shift = 25}, 100},
    Case{Merton{.sigma = 0.2, .intensity = 0.2, .jump_mean = -0.01, .jump_std = 0.02}, 100},
    Case{Kou{.sigma = 0.2, .intensity = 0.05, .p_up = 0.3, .eta_up = 25, .eta_down = 20}, 100},
    Case{Hawkes{.sigma = 0.2,
                .intensity0 = 0.2,
                .decay = 5,
                .base_intensity = 0.1,
                .excitation = 1,
                .jump_mean = -0.01,
                .jump_std = 0.02},
         100},
    Case{VarianceGamma{.sigma = 0.2, .nu = 0.002, .theta = -0.15}, 100},
    Case{CGMY{.c = 20, .g = 100, .m = 120, .y = 0.7}, 100},
    Case{NIG{.alpha = 150, .beta = -5, .delta = 6}, 100},
    Case{RoughHeston{.v0 = 0.04, .kappa = 0.3, .theta = 0.04, .xi = 0.03, .rho = -0.6, .hurst = 0.1}, 100},
    Case{Bates{.v0 = 0.04,
               .kappa = 1.5,
               .theta = 0.04,
               .xi = 0.5,
               .rho = -0.6,
               .intensity = 0.2,
               .jump_mean = -0.01,
               .jump_std = 0.02},
         100},
    Case{SquareRoot{.kappa = 3, .theta = 0.2, .sigma = 0.3}, 0.2},
    Case{DoubleMeanReverting{.kappa = 3,
                             .sigma = 0.3,
                             .level0 = 0.22,
                             .level_kappa = 1,
                             .level_theta = 0.25,
                             .level_sigma = 0.2},
         0.2},
    Case{NonlinearMeanReverting{.a = 500, .b = 5, .c = 0.05, .d = -0.05, .sigma = 0.05, .gamma = 1.5}, 20},
    Case{GarchVix{.kappa = 3, .theta = 0.04, .xi = 1}, 0.2},
    Case{DoubleLognormalVix{.kappa = 3,
                            .xi = 1,
                            .level0 = 0.03,
                            .level_kappa = 0.3,
                            .level_theta = 0.05,
                            .level_xi = 0.45,
                            .rho = 0.5},
         0.2},
};

void test_published_values() {
    check::subject = "Li 2014, table 1";
    const CEV model{.sigma = 0.25, .beta = 1};
    const Market market{.spot = 100, .rate = 0.03};
    check::near(Pricer{model, market, SmallTime<4>{}}.price(80, 1), 24.14693216, 1e-8, "order 4");
    check::near(Pricer{model, market, SmallTime<8>{}}.price(80, 1), 24.14718963, 1e-8, "order 8");
}

void test_refusals() {
    check::subject = "refusals";
    check::refuses([] { Pricer{CEV{.sigma = -1, .beta = 0.5}, Market{.spot = 100}, SmallTime<>{}}; },
                   "sigma");
    check::refuses([] { Pricer{CEV{.sigma = 2}, Market{.spot = 100}, SmallTime<>{}}; }, "beta");
    check::refuses([] { Pricer{heston, Market{.spot = -100}}; }, "spot");
    Numbers too_many{};
    check::refuses([&] { Pricer{heston, Market{.spot = 100}}.price(std::array{100.0}, 1, too_many); },
                   "output");
}

void test_threads() {
    check::subject = "one pricer in four threads";
    const Pricer shared{heston, Market{.spot = 100}};
    const Numbers strikes = strikes_around(100);
    std::vector<Numbers> prices(4);
    std::vector<std::thread> threads;
    for (Numbers& own : prices) threads.emplace_back([&] { shared.price(strikes, 2.0, own); });
    for (std::thread& thread : threads) thread.join();
    Numbers alone;
    Pricer{heston, Market{.spot = 100}}.price(strikes, 2.0, alone);
    for (const Numbers& own : prices) check::that(own == alone, "the same prices");
}

}  // namespace

int main() {
    // This does not compile if a built-in model has no case.
    generated::for_each_model([]<class Model>(const Model& /*unset*/) {
        const auto& [model, spot] = std::get<Case<Model>>(cases);
        test_model(model, spot);
    });
    test_published_values();
    test_refusals();
    test_threads();
    return check::status();
}
