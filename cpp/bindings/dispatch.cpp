// Chooses an instruction set. The build defines CHARLIER_HAS_<set> for each one that it compiled.
#include <cstdlib>
#include <string>
#include <vector>

#include "kernels.hpp"

namespace charlier::bindings {

// clang-format off
namespace baseline { extern const Kernels table; }
namespace avx2 { extern const Kernels table; }
namespace avx512 { extern const Kernels table; }
// clang-format on

namespace {

struct Level {
    std::string_view name;
    const Kernels* table;
};

const Kernels* chosen = nullptr;

/// The compiled sets that this processor can run, the best last.
std::vector<Level> usable_levels() {
    std::vector<Level> levels;
#ifdef CHARLIER_HAS_baseline
    levels.push_back({"baseline", &baseline::table});
#endif
#ifdef CHARLIER_HAS_avx2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        levels.push_back({"avx2", &avx2::table});
#endif
#ifdef CHARLIER_HAS_avx512
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl")) {
        levels.push_back({"avx512", &avx512::table});
    }
#endif
    return levels;
}

}  // namespace

const Kernels& kernels() { return *chosen; }

std::string_view choose_kernels() {
    const char* const variable = std::getenv("CHARLIER_SIMD");
    const std::string_view forced = variable == nullptr ? "" : variable;
    const std::vector<Level> levels = usable_levels();
    std::string names;
    for (auto level = levels.rbegin(); level != levels.rend(); ++level) {
        if (forced.empty() || forced == level->name) {
            chosen = level->table;
            return level->name;
        }
        names += (names.empty() ? "" : ", ") + std::string(level->name);
    }
    throw InputError("CHARLIER_SIMD is '" + std::string(forced) + "'; on this processor it may be " + names);
}

}  // namespace charlier::bindings
