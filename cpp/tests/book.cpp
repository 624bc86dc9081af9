// Options with their own inputs, against a Pricer built for each; and Black's Greeks against a Pricer's.
#include <cmath>
#include <random>
#include <vector>

#include "charlier/exact.hpp"
#include "charlier/generated/models/black_scholes.hpp"
#include "charlier/generated/models/cev.hpp"
#include "charlier/pricer.hpp"
#include "charlier/small_time.hpp"
#include "charlier/volatility.hpp"
#include "check.hpp"

using namespace charlier;

namespace {

void a_book_of_cev() {
    check::subject = "book";
    constexpr std::size_t size = 37;
    std::mt19937_64 random(1);
    const auto draws = [&](double low, double high) {
        std::vector<double> values(size);
        for (double& value : values) value = std::uniform_real_distribution(low, high)(random);
        return values;
    };
    const auto strike = draws(80, 120), expiry = draws(0.02, 1), spot = draws(90, 110), sigma = draws(1, 3);
    const Pricer<CEV, SmallTime<>> pricer({.sigma = 2, .beta = 0.5}, {.spot = 100, .rate = 0.03});
    const OptionBook book{.strike = strike,
                          .expiry = expiry,
                          .kind = Kind::put,
                          .spot = spot,
                          .parameters = {{"sigma", sigma}}};
    std::vector<double> prices(size), errors(size), vols(size), planes(8 * size);
    check::that(pricer.price(book, prices, errors).clean(), "prices are clean");
    check::that(pricer.implied_vol(book, vols).clean() && pricer.greeks(book, planes).clean(),
                "the rest is clean");
    for (std::size_t i = 0; i < size; ++i) {
        const Pricer<CEV, SmallTime<>> own({.sigma = sigma[i], .beta = 0.5}, {.spot = spot[i], .rate = 0.03});
        const Evaluation expected = own.evaluate(strike[i], expiry[i], Kind::put);
        check::near(prices[i], expected.price, 1e-12, "price");
        check::near(errors[i], expected.error, 1e-6 * expected.error, "error");
        check::near(vols[i], own.implied_vol(strike[i], expiry[i]), 1e-12, "vol");
        check::near(planes[2 * size + i], own.greeks(strike[i], expiry[i], Kind::put).gamma, 1e-14, "gamma");
    }
    std::vector<double> bad = sigma;
    bad[7] = -1;
    check::refuses(
        [&] { pricer.price({.strike = strike, .expiry = 1.0, .parameters = {{"sigma", bad}}}, prices); },
        "position 7");
    check::refuses(
        [&] { pricer.price({.strike = strike, .expiry = 1.0, .parameters = {{"vol", bad}}}, prices); },
        "sigma, beta");
    check::refuses([&] { pricer.price(book, std::span(prices).first(3)); }, "one for each of 3");
}

void black_scholes_greeks() {
    check::subject = "black_greeks";
    const Pricer<BlackScholes, Exact> pricer({.sigma = 0.3}, {.spot = 100, .rate = 0.04, .dividend = 0.01});
    for (const Kind kind : {Kind::call, Kind::digital_put, Kind::asset_call}) {
        const SpotContract contract{
            .spot = 100, .strike = 105, .expiry = 0.7, .rate = 0.04, .dividend = 0.01, .kind = kind};
        const BlackGreeks ours = black_greeks(0.3, contract);
        const auto expected = pricer.greeks(105, 0.7, kind);
        check::near(ours.price, black_price(0.3, contract.on_forward()), 1e-12, "price");
        check::near(ours.gamma, expected.gamma, 1e-12, "gamma");
        check::near(ours.theta, expected.theta, 1e-11, "theta");
        check::near(ours.vega, expected.parameters[0], 1e-11, "vega");
        check::near(ours.dividend_rho, expected.dividend_rho, 1e-11, "dividend rho");
    }
    check::near(bachelier_greeks(0.01, Contract{.forward = -0.01, .strike = -0.01, .expiry = 1}).delta, 0.5,
                1e-15, "normal delta");
}

}  // namespace

int main() {
    a_book_of_cev();
    black_scholes_greeks();
    return check::status();
}
