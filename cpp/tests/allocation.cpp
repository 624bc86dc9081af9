// Once a pricer is built, a series allocates nothing, even for bad arguments. Throwing would allocate its
// message.
#include <array>
#include <charlier/adjoint.hpp>
#include <charlier/cumulant.hpp>
#include <charlier/generated/models/cev.hpp>
#include <charlier/generated/models/heston.hpp>
#include <charlier/generated/models/merton.hpp>
#include <charlier/generated/models/sabr.hpp>
#include <charlier/hermite.hpp>
#include <charlier/pricer.hpp>
#include <charlier/small_time.hpp>
#include <charlier/volatility.hpp>
#include <cstdlib>
#include <new>
#include <optional>
#include <utility>

#include "check.hpp"

namespace {

std::size_t allocations = 0;

// Windows has no std::aligned_alloc.
#ifdef _WIN32
void* obtain(std::size_t alignment, std::size_t size) { return _aligned_malloc(size, alignment); }
void release(void* memory) { _aligned_free(memory); }
#else
void* obtain(std::size_t alignment, std::size_t size) { return std::aligned_alloc(alignment, size); }
void release(void* memory) { std::free(memory); }
#endif

void* counted(std::size_t size, std::size_t alignment) {
    ++allocations;
    void* const memory = obtain(alignment, (size / alignment + 1) * alignment);
    if (memory == nullptr) throw std::bad_alloc();
    return memory;
}

}  // namespace

// The array and nothrow forms call these.
void* operator new(std::size_t size) { return counted(size, alignof(std::max_align_t)); }
void* operator new(std::size_t size, std::align_val_t alignment) {
    return counted(size, static_cast<std::size_t>(alignment));
}
void operator delete(void* memory) noexcept { release(memory); }
void operator delete(void* memory, std::size_t) noexcept { release(memory); }
void operator delete(void* memory, std::align_val_t) noexcept { release(memory); }
void operator delete(void* memory, std::size_t, std::align_val_t) noexcept { release(memory); }

namespace {

using namespace charlier;

// Longer than any run that the batch driver cuts.
constexpr std::size_t size = 3001;
std::array<double, size> strikes, expiries, values, errors;

template <class Model, class Method>
void test_series(const Model& model, const Method& method) {
    check::subject = std::string(Model::spec().name) + " by " + std::string(name_of(Method::id));
    const std::size_t at_start = allocations;
    const Pricer pricer{model, Market{.spot = 100, .rate = 0.03}, method};
    const std::size_t built = allocations;
    check::that(built > at_start, "allocations are being counted");
    for (const Kind kind :
         {Kind::call, Kind::put, Kind::digital_call, Kind::digital_put, Kind::asset_call, Kind::asset_put}) {
        pricer.price(105.0, 0.1, kind);
        pricer.price(strikes, 0.2, values, kind, errors);
    }
    pricer.price(strikes, expiries, values);
    pricer.implied_vol(strikes, 0.3, values);
    pricer.density(100.0, 0.4);
    check::that(allocations == built, "pricing allocates nothing");
}

template <class Model, class Method>
void test_a_moving_book(const Model& model, const Method& method, std::size_t many = 3) {
    check::subject =
        "a book of " + std::string(Model::spec().name) + " by " + std::string(name_of(Method::id));
    const Pricer pricer{model, Market{.spot = 100, .rate = 0.03}, method};
    const std::size_t planes = 6 + Model::spec().parameters.size();
    std::array<double, 300> spots;
    for (std::size_t i = 0; i < spots.size(); ++i) spots[i] = 85 + 0.1 * static_cast<double>(i);

    std::size_t before = allocations;
    pricer.price({.strike = 105.0, .expiry = 0.1, .spot = 100.02}, std::span(values).first(1));
    check::that(allocations == std::exchange(before, allocations), "a new spot allocates nothing");
    const auto own = pricer.greeks(105.0, 0.1);
    check::that(allocations == std::exchange(before, allocations), "nor do the first Greeks");
    pricer.greeks({.strike = 105.0, .expiry = 0.1, .spot = 100.02}, std::span(values).first(planes));
    check::that(allocations == std::exchange(before, allocations), "nor Greeks at a new spot");
    const double price = values[0], delta = values[1];
    pricer.price({.strike = 105.0, .expiry = 0.1, .spot = std::span<const double>(spots).first(many)},
                 std::span(values).first(many));
    check::that(allocations == before, "nor several spots");

    const auto moved = Pricer{model, Market{.spot = 100.02, .rate = 0.03}, method}.greeks(105.0, 0.1);
    check::that(std::abs(price - moved.price) < 1e-10 && std::abs(delta - moved.delta) < 1e-10,
                "a new spot gives what a Pricer at that spot gives");
    check::that(pricer.greeks(105.0, 0.1).gamma == own.gamma,
                "and leaves the Pricer's own tables as they were");
}

void test_the_workspace() {
    check::subject = "a workspace";
    numerics::Workspace workspace(4096);
    const numerics::Workspace::Use use(&workspace);
    const std::size_t before = allocations;
    auto first = std::make_optional<numerics::WorkVector<double>>(200, 1.0);
    const numerics::WorkVector<double> second(200, 2.0);
    const double* const vacated = first->data();
    first.reset();
    const numerics::WorkVector<double> third(200, 3.0);
    const bool reused = allocations == before && third.data() == vacated;
    const numerics::WorkVector<double> fourth(200, 4.0);
    const bool overflowed = allocations == before + 1;
    check::that(reused, "fills a gap again");
    check::that(overflowed, "turns to the heap when it is full");
    check::that(second.front() == 2.0 && third.back() == 3.0 && second.back() == 2.0,
                "keeps its blocks apart");
}

void test_implied_vols() {
    check::subject = "implied vols";
    const std::size_t before = allocations;
    const Contracts contracts{.forward = 100, .strike = strikes, .expiry = expiries};
    black_price(0.2, contracts, values);
    implied_vol(values, contracts, errors);
    black_greeks(0.2, SpotContract{.spot = 100, .strike = 105, .expiry = 0.5});
    check::that(allocations == before, "they allocate nothing");
}

}  // namespace

int main() {
    for (std::size_t i = 0; i < size; ++i) {
        strikes[i] = 70 + 0.02 * static_cast<double>(i);
        expiries[i] = 0.01 * static_cast<double>(i * 7 % 31);
    }
    strikes[1] = 0.0;
    strikes[2] = -1.0;
    strikes[3] = math::not_a_number;

    const CEV cev{.sigma = 2, .beta = 0.5};
    const Heston heston{.v0 = 0.04, .kappa = 1.5, .theta = 0.04, .xi = 0.5, .rho = -0.7};
    test_series(cev, SmallTime<8>{});
    test_series(cev, Adjoint<4>{});
    test_series(cev, Hermite<3>{});
    test_series(heston, SmallTime<8>{});
    test_series(heston, Adjoint<4>{});
    test_series(Merton{.sigma = 0.15, .intensity = 0.5, .jump_mean = -0.1, .jump_std = 0.15},
                Cumulant<3, 8>{});
    test_series(heston, Cumulant<3, 8>{});
    test_a_moving_book(cev, SmallTime<8>{}, 300);
    test_a_moving_book(cev, Adjoint<4>{}, 300);
    test_a_moving_book(cev, Hermite<3>{});
    test_a_moving_book(heston, SmallTime<8>{});
    test_a_moving_book(heston, Cumulant<3, 8>{});
    test_a_moving_book(SABR{.alpha = 2, .beta = 0.5, .nu = 0.4, .rho = -0.3}, SmallTime<8>{});
    test_the_workspace();

    test_implied_vols();
    return check::status();
}
