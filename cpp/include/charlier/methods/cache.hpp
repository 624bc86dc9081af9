// Keeps the work that an engine did most recently.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <utility>

#include "charlier/numerics/workspace.hpp"

namespace charlier::methods {

/// A listed chain has about half this many expiries.
inline constexpr std::size_t usual_expiries = 128;

/// The key is an expiry, or a `Claim` where the work depends on the contract.
/// Safe to share between threads. Two threads that miss together both solve, and get equal results.
template <class Key, class Solution>
class Cache {
  public:
    explicit Cache(std::size_t capacity = usual_expiries) : capacity_(capacity) {}

    /// `solve()` returns the `Solution` for this key.
    template <class Solve>
    std::shared_ptr<const Solution> get(const Key& key, Solve&& solve) const {
        {
            const std::lock_guard lock(mutex_);
            for (const auto& [known, solution] : entries_) {
                if (known == key) return solution;
            }
        }
        std::shared_ptr<const Solution> solution =
            std::allocate_shared<Solution>(WorkAllocator<Solution>(), solve());
        const std::lock_guard lock(mutex_);
        if (entries_.size() < capacity_) {
            entries_.emplace_back(key, solution);
        } else {
            entries_[oldest_++ % capacity_] = {key, solution};
        }
        return solution;
    }

  private:
    std::size_t capacity_;
    mutable std::mutex mutex_;
    mutable WorkVector<std::pair<Key, std::shared_ptr<const Solution>>> entries_;
    mutable std::size_t oldest_ = 0;
};

}  // namespace charlier::methods
