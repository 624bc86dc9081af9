// The fractional Riccati equation of one rough factor, solved as series in p. T is `double` or `Jet`.
#pragma once

#include <cmath>
#include <cstddef>
#include <optional>
#include <type_traits>
#include <vector>

#include "charlier/numerics/fractional.hpp"
#include "charlier/numerics/polynomial.hpp"

namespace charlier::methods::cumulant::inline CHARLIER_ISA {

/// h = I^order (alpha + (beta + skew p) h + gamma h^2). The coefficient of each power of p solves a linear
/// equation, driven by those of the lower powers.
template <class T>
class RoughFactor {
  public:
    CHARLIER_OUTLINE RoughFactor(const Polynomial<T>& alpha, const T& beta, const T& skew, const T& gamma,
                                 const T& order, const T& expiry, std::size_t size)
        : scheme_(value_of(order), level), order_(order), loading_(size), integral_(size) {
        using std::pow;
        if constexpr (std::is_same_v<T, Jet>) {
            if (order.first != 0.0) slope_ = FractionalScheme::slope(order.value, level);
        }
        const T scale = pow(expiry, order), decay = scale * beta;
        const std::size_t nodes = scheme_.size();
        std::vector<T> h(size * nodes, T(0.0)), rates(h);
        for (const FractionalScheme::Panel& panel : scheme_.panels()) {
            const std::size_t first = panel.first, end = first + panel.count;
            PanelSystem<T> system(panel.count, T(1.0), [&](std::size_t i, std::size_t j) {
                return T(i == j ? 1.0 : 0.0) - decay * weight(first + i, first + j);
            });
            for (std::size_t k = 1; k < size; ++k) {
                T *const own = &h[k * nodes], *const rate = &rates[k * nodes];
                for (std::size_t i = first; i < end; ++i) {
                    T square(0.0);
                    for (std::size_t n = 1; n < k; ++n) square += h[n * nodes + i] * h[(k - n) * nodes + i];
                    rate[i] = scale * (alpha.at(k) + skew * h[(k - 1) * nodes + i] + gamma * square);
                }
                for (std::size_t i = first; i < end; ++i) own[i] = sum(i, rate, end);
                system.solve(own + first);
                for (std::size_t i = first; i < end; ++i) rate[i] += decay * own[i];
            }
        }
        for (std::size_t k = 1; k < size; ++k) {
            loading_[k] = expiry / scale * sum(nodes, &h[k * nodes], nodes);
            integral_[k] = expiry * sum(nodes + 1, &h[k * nodes], nodes);
        }
    }

    /// What today's state multiplies, and the integral of h up to the expiry.
    const Polynomial<T>& loading() const { return loading_; }
    const Polynomial<T>& integral() const { return integral_; }

  private:
    // Eight digits of the low cumulants, far more than the series has.
    static constexpr std::size_t level = 2;

    T weight(std::size_t row, std::size_t node) const {
        const double value = scheme_.row(row)[node];
        return slope_ ? value + slope_->row(row)[node] * (order_ - scheme_.order()) : T(value);
    }

    T sum(std::size_t row, const T* values, std::size_t count) const {
        T total(0.0);
        for (std::size_t node = 0; node < count; ++node) total += weight(row, node) * values[node];
        return total;
    }

    FractionalScheme scheme_;
    std::optional<FractionalScheme> slope_;
    T order_;
    Polynomial<T> loading_, integral_;
};

}  // namespace charlier::methods::cumulant::inline CHARLIER_ISA
