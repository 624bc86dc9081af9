// Prints how often Hermite pricers allocate while they price, at expiries and strikes that reach every kind
// of panel.
#include <array>
#include <cstdio>
#include <cstdlib>
#include <new>

#include "charlier/generated/models/hawkes.hpp"
#include "charlier/generated/models/kou.hpp"
#include "charlier/generated/models/square_root.hpp"
#include "charlier/hermite.hpp"
#include "charlier/pricer.hpp"

namespace {

long allocations = 0;

template <class Model>
long count(const Model& model, double spot) {
    const charlier::Pricer pricer{model, charlier::Market{.spot = spot, .rate = 0.03},
                                  charlier::Hermite<3>{}};
    const std::array strikes{0.1 * spot, 0.8 * spot, spot, 1.3 * spot, 20 * spot};
    std::array<double, strikes.size()> prices{};
    const long before = allocations;
    for (const double expiry : {0.01, 0.5, 10.0}) pricer.price(strikes, expiry, prices);
    return allocations - before;
}

}  // namespace

void* operator new(std::size_t size) {
    ++allocations;
    return std::malloc(size);
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }

int main() {
    const long pricing =
        count(charlier::SquareRoot{.kappa = 4, .theta = 0.2, .sigma = 0.2}, 0.25) +
        count(charlier::Kou{.sigma = 0.2, .intensity = 1, .p_up = 0.4, .eta_up = 5, .eta_down = 3}, 100) +
        count(charlier::Hawkes{.sigma = 0.2,
                               .intensity0 = 1,
                               .decay = 15,
                               .base_intensity = 0.8,
                               .excitation = 10,
                               .jump_mean = -0.03,
                               .jump_std = 0.15},
              100);
    std::printf("%ld %ld\n", pricing, allocations);
}
