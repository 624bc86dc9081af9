// Working memory that is on the stack while it is small.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// A vector that allocates only beyond `Inline` elements. New elements are uninitialised.
template <class T, std::size_t Inline>
class Scratch {
    static_assert(std::is_trivially_copyable_v<T>);

  public:
    explicit Scratch(std::size_t size = 0) { resize(size); }
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;

    std::size_t size() const { return size_; }
    T* data() { return data_; }
    T* begin() { return data_; }
    T* end() { return data_ + size_; }
    T& operator[](std::size_t i) { return data_[i]; }

    void resize(std::size_t size) {
        if (size > capacity_) {
            auto larger = std::make_unique_for_overwrite<T[]>(capacity_ = std::max(size, 2 * capacity_));
            std::copy_n(data_, size_, larger.get());
            data_ = (heap_ = std::move(larger)).get();
        }
        size_ = size;
    }

    void push_back(const T& value) {
        resize(size_ + 1);
        data_[size_ - 1] = value;
    }

  private:
    T inline_[Inline];
    std::unique_ptr<T[]> heap_;
    T* data_ = inline_;
    std::size_t size_ = 0, capacity_ = Inline;
};

}  // namespace charlier::numerics
