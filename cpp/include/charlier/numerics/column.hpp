// A view of one value for each option.
#pragma once

#include <cstddef>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// Values `stride` elements apart. A stride of 0 repeats one value.
template <class T>
struct Column {
    T* data = nullptr;
    std::ptrdiff_t stride = 1;

    T& operator[](std::size_t i) const { return data[static_cast<std::ptrdiff_t>(i) * stride]; }
};

}  // namespace charlier::numerics
