// Polynomials of bounded degree over doubles, lanes, jets or wide numbers. Nothing here allocates.
#pragma once

#include <algorithm>
#include <cstddef>

#include "charlier/generated/hermite_polynomials.hpp"
#include "charlier/numerics/jet_math.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// c[0] + c[1] x + ... at `Count` points, which share each coefficient's load. The even and the odd powers
/// are two chains of multiply-adds, which the processor overlaps.
template <std::size_t Count, class C, class V>
CHARLIER_INLINE void polynomial_together(const C* c, std::size_t size, const V* x, V* out) {
    std::size_t top = (size - 1) / 2 * 2;
    const C highest_odd = size % 2 == 0 ? c[top + 1] : C{};
    V square[Count], even[Count], odd[Count];
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n)
        square[n] = x[n] * x[n], even[n] = as<V>(c[top]), odd[n] = as<V>(highest_odd);
#pragma GCC unroll 3  // so that the grid's eight coefficients need no loop
    for (; top > 0; top -= 2) {
        CHARLIER_UNROLL
        for (std::size_t n = 0; n < Count; ++n) {
            even[n] = math::fma(even[n], square[n], c[top - 2]);
            odd[n] = math::fma(odd[n], square[n], c[top - 1]);
        }
    }
    CHARLIER_UNROLL
    for (std::size_t n = 0; n < Count; ++n) out[n] = math::fma(odd[n], x[n], even[n]);
}

/// The same at one point. There is at least one coefficient.
template <class C, class V>
CHARLIER_INLINE V polynomial_at(const C* c, std::size_t size, V x) {
    polynomial_together<1>(c, size, &x, &x);
    return x;
}

/// The same at `count` points, as many at a time as the registers hold.
template <class C, class V>
CHARLIER_INLINE void polynomial_at_each(const C* c, std::size_t size, const V* x, std::size_t count, V* out) {
    constexpr std::size_t group = !math::Real<V> ? 1 : lane_width >= 4 ? 4 : 3;
    std::size_t i = 0;
    for (; i + group <= count; i += group) polynomial_together<group>(c, size, x + i, out + i);
    for (; group > 1 && i < count; ++i) out[i] = polynomial_at(c, size, x[i]);
}

/// Horner's rule, which asks nothing of a coefficient but sums and products.
template <class C, class X>
C horner(const C* c, std::size_t size, const X& x) {
    C sum(0.0);
    while (size-- > 0) sum = sum * x + c[size];
    return sum;
}

/// The most coefficients that a series of Li, of Pagliarani and Pascucci or of Jacquier and Lorig needs.
inline constexpr std::size_t max_coefficients = generated::hermite_count;

/// Holds `size()` coefficients, lowest power first. Only those are ever set or copied.
template <class C, std::size_t Capacity = max_coefficients>
class Polynomial {
  public:
    Polynomial() {}  // Not defaulted, so that a vector of them leaves the coefficients untouched.
    explicit Polynomial(std::size_t size) { resize(size); }
    Polynomial(const Polynomial& other) { *this = other; }
    Polynomial& operator=(const Polynomial& other) {
        std::copy_n(other.coefficients_, size_ = other.size_, coefficients_);
        return *this;
    }

    std::size_t size() const { return size_; }
    const C* data() const { return coefficients_; }
    C& operator[](std::size_t power) { return coefficients_[power]; }
    const C& operator[](std::size_t power) const { return coefficients_[power]; }
    /// The coefficient of any power.
    C at(std::size_t power) const { return power < size_ ? coefficients_[power] : C{}; }

    /// Drops the higher powers, or adds them with coefficient zero.
    void resize(std::size_t size) {
        size = std::min(size, Capacity);
        for (std::size_t i = size_; i < size; ++i) coefficients_[i] = C{};
        size_ = size;
    }
    /// The same, for a caller that sets every coefficient.
    void resize_for_overwrite(std::size_t size) { size_ = size; }

    template <class V>
    CHARLIER_INLINE V operator()(V x) const {
        return polynomial_at(coefficients_, size_, x);
    }

    /// Adds factor * x^shift * other, up to `limit` coefficients.
    template <class Factor>
    void add(const Factor& factor, const Polynomial& other, std::size_t shift = 0,
             std::size_t limit = Capacity) {
        const std::size_t end = std::min(other.size_ + shift, limit);
        resize(std::max(size_, end));
        for (std::size_t i = shift; i < end; ++i) coefficients_[i] += factor * other[i - shift];
    }

    /// Adds left * right, up to `limit` coefficients.
    void add_product(const Polynomial& left, const Polynomial& right, std::size_t limit = Capacity) {
        if (left.size_ == 0 || right.size_ == 0) return;
        const std::size_t end = std::min(left.size_ + right.size_ - 1, limit);
        resize(std::max(size_, end));
        for (std::size_t power = 0; power < end; ++power) {
            C sum = coefficients_[power];
            const std::size_t first = power < right.size_ ? 0 : power + 1 - right.size_;
            const std::size_t last = std::min(power, left.size_ - 1);
            for (std::size_t i = first; i <= last; ++i) sum += left[i] * right[power - i];
            coefficients_[power] = sum;
        }
    }

    /// Adds weight * He_n(x), as far as there are coefficients. Every Hermite polynomial comes through here.
    void add_hermite(std::size_t n, const C& weight) {
        const double* row = generated::hermite_coefficients + generated::hermite_start(n);
        for (std::size_t i = n % 2, end = std::min(n + 1, size_); i < end; i += 2)
            coefficients_[i] = math::fma(weight, *row++, coefficients_[i]);
    }

    friend Polynomial operator*(const Polynomial& left, const Polynomial& right) {
        Polynomial result;
        result.add_product(left, right);
        return result;
    }

    /// `result` may be this polynomial.
    CHARLIER_INLINE void differentiate(Polynomial& result) const {
        for (std::size_t i = 1; i < size_; ++i) result[i - 1] = static_cast<double>(i) * coefficients_[i];
        result.size_ = size_ - (size_ > 0);
    }

    /// x p - p', so that the result times the normal density is minus the derivative of p times that density.
    Polynomial raised() const {
        Polynomial result;
        result.size_ = size_ + 1;
        result[0] = C{};
        for (std::size_t i = 0; i < size_; ++i) result[i + 1] = coefficients_[i];
        for (std::size_t i = 1; i < size_; ++i) result[i - 1] -= coefficients_[i] * static_cast<double>(i);
        return result;
    }

  private:
    std::size_t size_ = 0;
    C coefficients_[Capacity];
};

/// p(x + offset).
template <class C>
Polynomial<C> shifted(Polynomial<C> p, double offset) {
    for (std::size_t done = 0; done + 1 < p.size(); ++done) {
        for (std::size_t i = p.size() - 1; i > done; --i) p[i - 1] += offset * p[i];
    }
    return p;
}

/// p(factor * x).
template <class C>
Polynomial<C> stretched(Polynomial<C> p, const C& factor) {
    C power = factor;
    for (std::size_t i = 1; i < p.size(); ++i, power = power * factor) p[i] = p[i] * power;
    return p;
}

/// The sum of weights[j] He_j(x), in at least one and at most `limit` powers of x.
template <class C>
Polynomial<C> from_hermite(const Polynomial<C>& weights, std::size_t limit = max_coefficients) {
    Polynomial<C> result(std::clamp<std::size_t>(weights.size(), 1, limit));
    for (std::size_t j = 0; j < weights.size(); ++j) result.add_hermite(j, weights[j]);
    return result;
}

}  // namespace charlier::numerics::inline CHARLIER_ISA
