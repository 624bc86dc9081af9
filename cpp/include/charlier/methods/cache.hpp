// Keeps the work that an engine did for its most recent expiries.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

namespace charlier::methods {

/// Safe to share between threads. Two threads that miss together both solve, and get equal results.
template <class Solution>
class ExpiryCache {
  public:
    explicit ExpiryCache(std::size_t capacity = 128) : capacity_(capacity) {}

    /// `solve()` returns the `Solution` for this expiry.
    template <class Solve>
    std::shared_ptr<const Solution> get(double expiry, Solve&& solve) const {
        {
            const std::lock_guard lock(mutex_);
            for (const auto& [known, solution] : entries_) {
                if (known == expiry) return solution;
            }
        }
        auto solution = std::make_shared<const Solution>(solve());
        const std::lock_guard lock(mutex_);
        if (entries_.size() < capacity_) {
            entries_.emplace_back(expiry, solution);
        } else {
            entries_[oldest_++ % capacity_] = {expiry, solution};
        }
        return solution;
    }

  private:
    std::size_t capacity_;
    mutable std::mutex mutex_;
    mutable std::vector<std::pair<double, std::shared_ptr<const Solution>>> entries_;
    mutable std::size_t oldest_ = 0;
};

}  // namespace charlier::methods
