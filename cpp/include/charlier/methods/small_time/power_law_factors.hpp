// Li's printed terms for a volatility that is a power of the price, at one value of that power.
#pragma once

#include <cstddef>

#include "charlier/generated/series/power_law.hpp"
#include "charlier/numerics/lane.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

/// The outputs of a recipe's formula "power_law", which charlier_codegen.methods.common.power_law describes.
namespace power_law {
enum : std::size_t { vol, growth, power, nearness, approach, outputs };
}

class PowerLawFactors {
  public:
    using Printed = generated::PowerLawTerms;

    /// For the terms through `order`.
    CHARLIER_OUTLINE void set(double power, int order) { fill<false>(power, order); }

    /// The same for the terms' derivatives in the power.
    CHARLIER_OUTLINE void set_slopes(double power, int order) { fill<true>(power, order); }

    /// As `Printed::add`.
    template <class T>
    void add(int k, const T* products, T* weights, bool grows = true) const {
        Printed::add(k, factors_, products, grows, weights, Fused{});
    }

  private:
    struct Fused {
        template <class T>
        CHARLIER_INLINE T operator()(double factor, T product, T sum) const {
            return math::fma(factor, product, sum);
        }
    };

    // Horner's rule runs on so many vectors side by side.
    static constexpr std::size_t together = lane_width == 8 ? 5 : 10;
    static_assert(Printed::factors % (together * lane_width) == 0);

    template <bool Slopes>
    CHARLIER_INLINE void fill(double power, int order) {
        for (std::size_t i = 0; i < Printed::factors_through[order]; i += together * lane_width) {
            Lane sums[together] = {};
            for (int n = order; n >= int{Slopes}; --n) {
                CHARLIER_UNROLL
                for (std::size_t v = 0; v < together; ++v) {
                    const Lane coefficient = math::load(&Printed::in_power[n][i + v * lane_width]);
                    sums[v] = math::fma(sums[v], power,
                                        Slopes ? static_cast<double>(n) * coefficient : coefficient);
                }
            }
            CHARLIER_UNROLL
            for (std::size_t v = 0; v < together; ++v) math::store(factors_ + i + v * lane_width, sums[v]);
        }
    }

    double factors_[Printed::factors];
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
