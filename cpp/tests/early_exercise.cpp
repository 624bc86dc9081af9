// Early exercise and cash dividends, with and without a Pricer, against published values.
#include <array>
#include <charlier/american.hpp>
#include <charlier/early_exercise.hpp>
#include <charlier/finite_difference.hpp>
#include <charlier/generated/models/cev.hpp>
#include <charlier/generated/models/heston.hpp>
#include <charlier/generated/models/merton.hpp>
#include <charlier/pricer.hpp>

#include "check.hpp"

int main() {
    using namespace charlier;

    check::subject = "the first put of Longstaff and Schwartz (2001), table 1";
    const SpotContract put{.spot = 36, .strike = 40, .expiry = 1, .rate = 0.06, .kind = Kind::put};
    const auto [price, error] = black_estimate(0.2, put, {});
    check::near(price, 4.48667, 1e-5, "the price");
    check::that(error > 0 && error < 36e-6, "its error");
    check::near(implied_vol(price, put, {}), 0.2, 1e-6, "the vol");
    check::near(black_greeks(0.2, put, Terms{}).delta, -0.6968, 1e-4, "delta");
    check::that(exercise_region(0.2, put, {}).upper < exercise_region(0.2, put, {}, 0.5).upper,
                "the boundary rises");

    check::subject = "Vellekoop and Nieuwenhuis (2006)";
    const CashDividend dividends[] = {{.time = 0.5, .amount = 7}};
    const double call = black_price(0.3, {.spot = 100, .strike = 100, .expiry = 1, .rate = 0.05},
                                    {.cash_dividends = dividends});
    check::near(call, 11.33, 6e-3, "the lattice");
    const Market paying{.spot = 100, .rate = 0.05, .cash_dividends = {dividends[0]}};
    const Pricer lognormal{CEV{.sigma = 0.3, .beta = 1}, paying, EarlyExercise<FiniteDifference>{}};
    check::near(lognormal.price(100, 1, Kind::call, Exercise::american), call, 1e-3, "the grid");
    check::that(lognormal.price(100, 1, Kind::call, Exercise::bermudan, {0.25}) < call,
                "a Bermudan call misses the dividend");
    check::near(lognormal.exercise_region(100, 1, 0.75).upper,
                exercise_region(0.3, {1, 100, 0.25, 0.05, 0, Kind::put}, {}).upper, 0.05, "the boundary");
    check::refuses([&] { Pricer(CEV{.sigma = 0.3, .beta = 1}, paying, FiniteDifference{}); },
                   "need the method EarlyExercise");

    check::subject = "Ikonen and Toivanen (2009)";
    const Pricer heston{Heston{.v0 = 0.0625, .kappa = 5, .theta = 0.16, .xi = 0.9, .rho = 0.1},
                        {.spot = 10, .rate = 0.1},
                        EarlyExercise<FiniteDifference>{{.tol = 1e-4}}};
    const std::array spots{10.0, 11.0};
    std::array<double, 2> prices;
    check::that(heston
                    .price({.strike = 10.0,
                            .expiry = 0.25,
                            .kind = Kind::put,
                            .spot = spots,
                            .exercise = Exercise::american},
                           prices)
                    .clean(),
                "no finding");
    check::near(prices[0], 0.520038, 1e-3, "at the money");
    check::near(prices[1], 0.213681, 1e-3, "out of the money");

    check::subject = "Surkov (2009)";
    const std::array parameters{0.15, 0.1, -0.9, 0.45};
    const model::Setup merton(Merton::spec(), parameters, {.spot = 100, .rate = 0.05});
    const methods::backward::BandCache cache;
    const auto schedule =
        contract::schedule_of(contract::payoffs::put, 0.25, {.american = true}, 0.05, 0.0, {});
    methods::Estimate by_transform;
    methods::backward::Induction(merton, schedule, 100, /*levy=*/true, cache)
        .price(std::array{100.0}, 1e-3, &by_transform, nullptr);
    check::near(by_transform.value, 3.2412435, 1e-3, "the transform");
    return check::status();
}
