// Work that an engine does on first use, from whichever thread comes first.
#pragma once

#include <atomic>
#include <mutex>

#include "charlier/numerics/config.hpp"

namespace charlier::methods {

/// As `std::call_once`, which makes a system call even with one thread, and so costs more than a closed
/// form's price.
class Once {
  public:
    void operator()(auto work) {
        if (done_.load(std::memory_order_acquire)) return;
        const std::lock_guard lock(mutex_);
        if (!done_.load(std::memory_order_relaxed)) work();
        done_.store(true, std::memory_order_release);
    }

  private:
    std::atomic<bool> done_ = false;
    std::mutex mutex_;
};

}  // namespace charlier::methods
