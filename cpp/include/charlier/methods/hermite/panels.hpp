// Xiu's B and C as functions of the strike, for paths with no jump: Taylor series on panels of the position.
//
// Here u = -C^(-1) is the strike's distance in units of volatility, and m is the integral of the drift of u.
// Far from the money exp(m) can vary far faster than the rest of C, so a panel may be split: it then holds
// only the part of C that has the factor exp(m), without that factor. The remainder is a known polynomial in
// 1 / u.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <mutex>

#include "charlier/methods/hermite/block.hpp"
#include "charlier/numerics/power_series.hpp"

namespace charlier::methods::hermite::inline CHARLIER_ISA {

/// Polynomials in (position - origin) / step, which runs over [-1, 1] in the centre and [0, 1] elsewhere.
template <class Real>
struct Panel {
    double origin, step;
    bool split;
    /// The coefficients that matter in each polynomial, and the distance between two polynomials.
    std::size_t size, stride;
    Real* data;

    const Real* distance() const { return data; }
    const Real* exponent() const { return data + stride; }
    const Real* table(Shape shape, std::size_t k) const {
        return data + (2 + k * shape_count + shape) * stride;
    }

    double at(const Real* polynomial, double x) const { return value_of(horner(polynomial, size, x)); }
};

/// A central panel, and a chain of panels below it (side 0) and above it (side 1). Each is solved on first
/// use, in memory set aside at the start, and does not depend on when that is. Safe to share between threads.
template <class Real>
class Panels {
  public:
    static constexpr std::size_t max_outer = 64;

    virtual ~Panels() = default;

    /// Call this first. It solves the central panel, and is false if there is no Taylor series at the spot.
    bool ready() const { return link(chains_[centre_chain], centre_chain, 0) != nullptr; }

    const Panel<Real>& centre() const { return chains_[centre_chain].panels[0]; }
    /// B_k for a payoff of cash or of the asset.
    const Real& constant(Shape shape, std::size_t k) const { return constants_[k][shape]; }
    /// Null past the chain's end.
    const Panel<Real>* outer(std::size_t side, std::size_t index) const {
        return link(chains_[side], side, index);
    }

  protected:
    static constexpr std::size_t centre_chain = 2;

    /// Called under a lock, for each chain's panels in turn. False ends the chain.
    virtual bool solve(std::size_t chain, std::size_t index, Panel<Real>& panel) const = 0;

    mutable std::array<std::array<Real, shape_count>, max_terms> constants_{};

  private:
    struct Chain {
        std::array<Panel<Real>, max_outer> panels;
        std::atomic<std::size_t> solved = 0;
        bool ended = false;
    };

    const Panel<Real>* link(Chain& chain, std::size_t which, std::size_t index) const {
        if (index >= chain.solved.load(std::memory_order_acquire)) {
            const std::scoped_lock lock(mutex_);
            for (std::size_t next = chain.solved; next <= index; chain.solved = ++next) {
                chain.ended = chain.ended || next == max_outer || !solve(which, next, chain.panels[next]);
                if (chain.ended) return nullptr;
            }
        }
        return &chain.panels[index];
    }

    mutable std::array<Chain, 3> chains_;
    mutable std::mutex mutex_;
};

}  // namespace charlier::methods::hermite::inline CHARLIER_ISA
