// Memory that is set aside beforehand, for tables that are built while a price is waiting.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <new>
#include <utility>
#include <vector>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics {

/// While a thread has one in `Use`, `take` draws on it; otherwise, and once it is full, on the heap. Threads
/// may share one. It must outlive what was taken from it. The system supplies only the pages that are
/// touched.
class Workspace {
  public:
    explicit Workspace(std::size_t bytes)
        : memory_(std::make_unique_for_overwrite<std::byte[]>(bytes)),
          limit_(memory_.get() + bytes),
          head_{this, nullptr, nullptr, memory_.get()} {}

    class Use {
      public:
        /// Null stands for the heap.
        explicit Use(Workspace* workspace) : before_(std::exchange(current_, workspace)) {}
        Use(const Use&) = delete;
        Use& operator=(const Use&) = delete;
        ~Use() { current_ = before_; }

      private:
        Workspace* before_;
    };

    /// Aligned for any vector.
    [[gnu::noinline]] static void* take(std::size_t bytes) {
        taken_ += bytes;
        if (void* const found = current_ != nullptr ? current_->first_gap(bytes) : nullptr) return found;
        auto* const memory = static_cast<std::byte*>(::operator new(bytes + sizeof(Block) + alignment));
        return place(memory + overhead(memory), {nullptr, nullptr, nullptr, memory}) + 1;
    }

    [[gnu::noinline]] static void give_back(void* memory) noexcept {
        const Block& block = *(static_cast<Block*>(memory) - 1);
        if (block.owner == nullptr) return ::operator delete(block.edge);
        const std::lock_guard lock(block.owner->mutex_);
        block.before->after = block.after;
        if (block.after != nullptr) block.after->before = block.before;
    }

    /// The bytes that this thread has ever taken.
    static std::size_t taken() { return taken_; }

  private:
    static constexpr std::size_t alignment = 64;

    /// Stands just before the memory that it describes. A workspace lists its blocks by address.
    struct Block {
        Workspace* owner;
        Block *before, *after;
        std::byte* edge;  ///< in a workspace its end, and on the heap its start
    };

    /// From free memory to the first aligned address that has room for a `Block` before it.
    static std::size_t overhead(const std::byte* from) {
        return sizeof(Block) + (0 - reinterpret_cast<std::uintptr_t>(from) - sizeof(Block)) % alignment;
    }

    static Block* place(std::byte* memory, const Block& block) {
        return ::new (memory - sizeof(Block)) Block(block);
    }

    void* first_gap(std::size_t bytes) {
        const std::lock_guard lock(mutex_);
        for (Block* last = &head_; last != nullptr; last = last->after) {
            Block* const next = last->after;
            const std::byte* const end = next != nullptr ? reinterpret_cast<std::byte*>(next) : limit_;
            if (static_cast<std::size_t>(end - last->edge) < overhead(last->edge) + bytes) continue;
            std::byte* const memory = last->edge + overhead(last->edge);
            last->after = place(memory, {this, last, next, memory + bytes});
            if (next != nullptr) next->before = last->after;
            return memory;
        }
        return nullptr;
    }

    static inline thread_local Workspace* current_ = nullptr;
    static inline thread_local std::size_t taken_ = 0;

    std::unique_ptr<std::byte[]> memory_;
    std::byte* limit_;
    Block head_;
    std::mutex mutex_;
};

/// A base for classes whose `new` draws on the workspace.
struct InWorkspace {
    static void* operator new(std::size_t bytes) { return Workspace::take(bytes); }
    static void operator delete(void* memory) noexcept { Workspace::give_back(memory); }
};

template <class T>
struct WorkAllocator {
    using value_type = T;

    WorkAllocator() = default;
    template <class Other>
    WorkAllocator(const WorkAllocator<Other>&) {}  // NOLINT: allocators convert

    T* allocate(std::size_t count) { return static_cast<T*>(Workspace::take(count * sizeof(T))); }
    void deallocate(T* memory, std::size_t) noexcept { Workspace::give_back(memory); }
    friend bool operator==(WorkAllocator, WorkAllocator) { return true; }
};

template <class T>
using WorkVector = std::vector<T, WorkAllocator<T>>;

/// Numbers that are left uninitialised, so that the unused ones cost nothing.
template <class T>
class WorkArray {
  public:
    explicit WorkArray(std::size_t count) : data_(WorkAllocator<T>().allocate(count)) {}
    WorkArray(const WorkArray&) = delete;
    WorkArray& operator=(const WorkArray&) = delete;
    ~WorkArray() { Workspace::give_back(data_); }

    T& operator[](std::size_t i) const { return data_[i]; }

  private:
    T* data_;
};

}  // namespace charlier::numerics
