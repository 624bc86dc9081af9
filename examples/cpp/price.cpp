// Prices one option and a strip of them under CEV, with a Greek and an implied vol.
#include <array>
#include <charlier/generated/models/cev.hpp>
#include <charlier/pricer.hpp>
#include <charlier/small_time.hpp>
#include <cstdio>

int main() {
    const charlier::CEV model{.sigma = 2.5, .beta = 0.5};
    const charlier::Pricer pricer{model, charlier::Market{.spot = 100, .rate = 0.03},
                                  charlier::SmallTime<8>{}};

    std::printf("call %.6f\n", pricer.price(100.0, 1.0));
    std::printf("delta %.6f\n", pricer.greeks(100.0, 1.0).delta);
    std::printf("vol %.6f\n", pricer.implied_vol(100.0, 1.0));

    const std::array strikes{90.0, 100.0, 110.0};
    std::array<double, 3> puts{};
    const charlier::Report report = pricer.price(strikes, 0.5, puts, charlier::Kind::put);
    std::printf("puts %.6f %.6f %.6f\n", puts[0], puts[1], puts[2]);
    return report.clean() ? 0 : 1;
}
