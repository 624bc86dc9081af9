// How a caller abandons a batch: between runs, and in the middle of a long solve.
#pragma once

#include <utility>

#include "charlier/numerics/config.hpp"

namespace charlier::methods {

/// Says whether to abandon the batch.
struct Interrupt {
    bool (*requested)(void* context) = nullptr;
    void* context = nullptr;

    bool operator()() const { return requested != nullptr && requested(context); }
};

/// Unwinds a solve as far as the batch driver. Nothing that was half solved is kept.
struct Interrupted {};

/// While one of these lives, the solves on its thread answer to its interrupt.
class InterruptScope {
  public:
    explicit InterruptScope(Interrupt interrupt) : outer_(std::exchange(current(), interrupt)) {}
    InterruptScope(const InterruptScope&) = delete;
    ~InterruptScope() { current() = outer_; }

    /// A solve calls this every millisecond or so.
    static void check() {
        if (current()()) throw Interrupted{};
    }

  private:
    static Interrupt& current() {
        static thread_local Interrupt interrupt;
        return interrupt;
    }

    Interrupt outer_;
};

}  // namespace charlier::methods
