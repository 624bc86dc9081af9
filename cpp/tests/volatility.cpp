// The special functions against the C library, and Black and Bachelier prices against their textbook forms.
#include <charlier/volatility.hpp>
#include <cmath>
#include <limits>
#include <numbers>
#include <vector>

#include "check.hpp"

namespace {

using namespace charlier;

double cdf(double z) { return std::erfc(-z / std::numbers::sqrt2) / 2; }

template <class Ours, class Theirs>
void compare(const char* name, Ours ours, Theirs theirs, double low, double high) {
    constexpr double four_ulp_and_theirs = 5 * std::numeric_limits<double>::epsilon();
    constexpr int steps = 997;
    for (int i = 0; i <= steps; ++i) {
        const double x = low + (high - low) * i / steps;
        const auto expected = static_cast<double>(theirs(static_cast<long double>(x)));
        double from_lane = 0.0;
        math::store_partial(&from_lane, ours(math::load_partial(&x, 1, 1.0)), 1);
        check::near(from_lane, expected, four_ulp_and_theirs * std::abs(expected), name);
        check::near(ours(x), expected, four_ulp_and_theirs * std::abs(expected), name);
    }
}

void test_special_functions() {
    compare("exp", [](auto x) { return math::exp(x); }, [](auto x) { return std::exp(x); }, -700, 700);
    compare("log", [](auto x) { return math::log(x); }, [](auto x) { return std::log(x); }, 1e-310, 50);
    compare(
        "erfcx", [](auto x) { return math::erfcx(x); }, [](auto x) { return std::exp(x * x) * std::erfc(x); },
        -2, 2);
}

void test_one_option() {
    const Contract call{.forward = 100, .strike = 105, .expiry = 0.25, .discount = 0.98};
    const double d = std::log(100.0 / 105) / 0.1 + 0.05, price = 0.98 * (100 * cdf(d) - 105 * cdf(d - 0.1));
    check::near(black_price(0.2, call), price, 1e-13, "Black's price");
    check::near(implied_vol(price, call), 0.2, 1e-14, "Black's vol");
    check::that(std::isnan(implied_vol(99.0, call)), "no vol above the upper bound");

    const Contract put{.forward = -1, .strike = 1, .expiry = 4, .kind = Kind::put};
    const double normal = 2 * cdf(1) + 2 * std::exp(-0.5) / std::sqrt(2 * std::numbers::pi);
    check::near(bachelier_price(1.0, put), normal, 1e-15, "Bachelier's price");
    check::near(implied_normal_vol(normal, put), 1.0, 1e-14, "Bachelier's vol");
}

/// Every length around a lane and a block, in arrays of exactly that size for the address sanitizer to watch.
void test_batches() {
    for (std::size_t size = 0; size <= 70; ++size) {
        std::vector<double> strikes(size), prices(size), vols(size);
        std::vector<Kind> kinds(size);
        for (std::size_t i = 0; i < size; ++i) {
            strikes[i] = 70.0 + static_cast<double>(i);
            kinds[i] = strikes[i] < 100 ? Kind::put : Kind::call;
        }
        const Contracts contracts{.forward = 100, .strike = strikes, .expiry = 1, .kind = kinds};
        check::that(black_price(0.3, contracts, prices).clean(), "prices");
        check::that(implied_vol(prices, contracts, vols).clean(), "vols");
        implied_total_vols(100, strikes, prices.data(), prices.data());
        for (std::size_t i = 0; i < size; ++i) {
            check::near(vols[i], 0.3, 1e-14, "the round trip");
            check::near(prices[i], 0.3, 1e-14, "the round trip in place");
        }
    }
}

void test_faults() {
    const std::vector<double> prices{1, -1, math::not_a_number, 200, 1}, expiries{1, 1, 1, 1, -1};
    std::vector<double> vols(prices.size()), too_few(2);
    const Contracts contracts{.forward = 100, .strike = 100, .expiry = expiries};
    const Faults faults = implied_vol(prices, contracts, vols);
    check::that(faults.no_vol.count == 2 && faults.no_vol.first == 1, "prices with no vol");
    check::that(faults.invalid.count == 1 && faults.invalid.first == 4, "invalid options");
    check::refuses([&] { implied_vol(prices, contracts, too_few); }, "price must be one value");
}

}  // namespace

int main() {
    test_special_functions();
    test_one_option();
    test_batches();
    test_faults();
    return check::status();
}
