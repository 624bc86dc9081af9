// Compiled twice into one program, with and without CHARLIER_SCALAR. If the two shared a namespace, the
// linker would keep one width's inline functions for both.
#include <array>
#include <charlier/volatility.hpp>

#include "check.hpp"

namespace {

void round_trip() {
    check::subject = "lanes of " + std::to_string(charlier::lane_width);
    const std::array strikes{80.0, 90.0, 100.0, 110.0, 120.0};
    std::array<double, 5> prices{}, vols{};
    charlier::black_price(0.3, {.forward = 100, .strike = strikes, .expiry = 1}, prices);
    charlier::implied_vol(prices, {.forward = 100, .strike = strikes, .expiry = 1}, vols);
    for (const double vol : vols) check::near(vol, 0.3, 1e-13, "the vol");
}

}  // namespace

/// Gives the address of an inline function of the library.
const void* with_doubles();

#ifdef CHARLIER_SCALAR
const void* with_doubles() {
    round_trip();
    return reinterpret_cast<const void*>(&charlier::implied_total_vols);
}
#else
int main() {
    round_trip();
    check::that(with_doubles() != reinterpret_cast<const void*>(&charlier::implied_total_vols),
                "each width has its own code");
    return check::status();
}
#endif
