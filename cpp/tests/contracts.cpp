// A method that prices a new kind of contract is one class. Nothing else changes for `Auto` to find it, and
// the other methods refuse that contract.
#include <algorithm>
#include <array>
#include <charlier/exact.hpp>
#include <charlier/generated/models/black_scholes.hpp>
#include <charlier/methods/auto/ladder.hpp>
#include <charlier/pricer.hpp>
#include <cmath>
#include <vector>

#include "check.hpp"

namespace {

using namespace charlier::batch;

/// Cox, Ross and Rubinstein's tree, for Black-Scholes with no dividend.
struct Tree final : Engine {
    Tree(const Setup& setup, const Settings&)
        : Engine(setup, {.method = MethodId::finite_difference, .features = early_exercise}) {}

    void evaluate(const Run& run, double* price, double* error) const override {
        constexpr int steps = 500;
        const double up = std::exp(setup().parameters()[0] * std::sqrt(run.expiry / steps));
        const double discount = setup().market().discount(run.expiry / steps);
        const double rise = (1 / discount - 1 / up) / (up - 1 / up);
        for (const double strike : run.strikes) {
            std::vector<double> values(steps + 2);
            for (int step = steps; step >= 0; --step) {
                double level = setup().market().spot * std::pow(up, -step);
                for (int i = 0; i <= step; ++i, level *= up * up) {
                    const bool may = step == steps || run.exercise == Exercise::american;
                    values[i] = std::max(discount * (rise * values[i + 1] + (1 - rise) * values[i]),
                                         may ? exercise_value(run.payoff, level, strike) : 0.0);
                }
            }
            *price++ = values[0];
            *error++ = 0.0;
        }
    }

    void greeks(const Run&, const GreekOutputs&) const override {}
};

struct Puts {
    std::array<double, 3> strikes{40, 40, 60}, expiries{1, 0, 1}, prices{};
    std::array<MethodId, 3> methods{};

    Puts(const Engine& engine, Exercise exercise) {
        const Kind put = Kind::put;
        run_batch(engine, Quantity::price, {3, {strikes.data()}, {expiries.data()}, {&put, 0}, exercise},
                  {.value = prices.data(), .method = methods.data()});
    }
};

}  // namespace

int main() {
    check::subject = "the first put of Longstaff and Schwartz (2001), table 1";
    const Setup setup(charlier::BlackScholes::spec(), std::array{0.2}, {.spot = 36, .rate = 0.06});
    automatic::Factories factories{};
    factories[static_cast<std::size_t>(MethodId::exact)] = exact::make<>;
    const automatic::Ladder<> without_tree(setup, {}, factories);
    factories[static_cast<std::size_t>(MethodId::finite_difference)] = construct<Tree>;
    const automatic::Ladder<> with_tree(setup, {}, factories);

    const Puts european(with_tree, Exercise::european), american(with_tree, Exercise::american);
    check::near(european.prices[0], 3.844, 1e-3, "European");
    check::that(european.methods[0] == MethodId::exact, "the cheaper method still prices what it takes");
    check::near(american.prices[0], 4.487, 1e-3, "American");  // The table's 4.478 has 50 exercise dates.
    check::that(american.methods[0] == MethodId::finite_difference, "Auto finds the method that takes it");
    check::near(american.prices[1], 4.0, 0.0, "expired");
    check::near(american.prices[2], 24.0, 1e-12, "exercised at once");

    check::refuses([&] { Puts(*exact::make(setup, {}), Exercise::american); },
                   "exact cannot price early exercise");
    check::refuses([&] { Puts(without_tree, Exercise::american); }, "auto cannot price early exercise");
    return check::status();
}
