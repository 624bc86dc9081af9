// The weights of finite differences and of interpolation, on evenly spaced nodes.
#pragma once

#include <array>
#include <cstddef>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// Row d, times the values at the nodes `first` to `last` of 0, 1, ..., Size - 1, is the coefficient of
/// (x - at)^d in the polynomial through them. The other nodes have no weight.
template <std::size_t Rows, std::size_t Size>
constexpr std::array<std::array<double, Size>, Rows> taylor_weights(double at, std::size_t first = 0,
                                                                    std::size_t last = Size - 1) {
    std::array<std::array<double, Size>, Rows> result{};
    for (std::size_t k = first; k <= last; ++k) {
        double product = 1.0;
        result[0][k] = 1.0;
        for (std::size_t other = first; other <= last; ++other) {
            if (other == k) continue;
            const double root = static_cast<double>(other) - at;
            for (std::size_t d = Rows; d-- > 0;)
                result[d][k] = (d > 0 ? result[d - 1][k] : 0.0) - root * result[d][k];
            product *= static_cast<double>(k) - static_cast<double>(other);
        }
        for (auto& row : result) row[k] /= product;
    }
    return result;
}

}  // namespace charlier::numerics
