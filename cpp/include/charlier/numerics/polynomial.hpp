// Polynomials of bounded degree over double, Jet or Dual. Nothing here allocates.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

// The series at (n, m) passes through degree n m - 2, which is at most 58.
inline constexpr std::size_t max_coefficients = 60;

template <class Scalar>
class Polynomial {
  public:
    Polynomial() {}
    explicit Polynomial(std::size_t size) { resize(size); }
    Polynomial(const Polynomial& other) { *this = other; }
    Polynomial& operator=(const Polynomial& other) {
        size_ = other.size_;
        std::copy_n(other.coefficients_.begin(), size_, coefficients_.begin());
        return *this;
    }

    // The number of coefficients, lowest power first.
    std::size_t size() const { return size_; }
    Scalar& operator[](std::size_t power) { return coefficients_[power]; }
    const Scalar& operator[](std::size_t power) const { return coefficients_[power]; }

    // Drops the higher powers, or adds them with coefficient zero.
    void resize(std::size_t size) {
        size = std::min(size, max_coefficients);
        for (std::size_t i = size_; i < size; ++i) coefficients_[i] = Scalar(0.0);
        size_ = size;
    }

    Scalar operator()(const Scalar& x) const {
        Scalar sum(0.0);
        for (std::size_t i = size_; i-- > 0;) sum = sum * x + coefficients_[i];
        return sum;
    }

    Polynomial derivative() const {
        Polynomial result(size_ > 0 ? size_ - 1 : 0);
        for (std::size_t i = 1; i < size_; ++i) result[i - 1] = static_cast<double>(i) * coefficients_[i];
        return result;
    }

    // Adds factor * x^shift * other, up to `limit` coefficients.
    template <class Factor>
    void add(Factor factor, const Polynomial& other, std::size_t shift = 0,
             std::size_t limit = max_coefficients) {
        const std::size_t end = std::min(other.size_ + shift, limit);
        resize(std::max(size_, end));
        for (std::size_t i = shift; i < end; ++i) coefficients_[i] += factor * other[i - shift];
    }

    // Adds left * right, up to `limit` coefficients.
    void add_product(const Polynomial& left, const Polynomial& right, std::size_t limit = max_coefficients) {
        if (left.size_ == 0 || right.size_ == 0) return;
        const std::size_t end = std::min(left.size_ + right.size_ - 1, limit);
        resize(std::max(size_, end));
        for (std::size_t power = 0; power < end; ++power) {
            Scalar sum = coefficients_[power];
            const std::size_t first = power < right.size_ ? 0 : power + 1 - right.size_;
            const std::size_t last = std::min(power, left.size_ - 1);
            for (std::size_t i = first; i <= last; ++i) sum += left[i] * right[power - i];
            coefficients_[power] = sum;
        }
    }

    friend Polynomial operator*(const Polynomial& left, const Polynomial& right) {
        Polynomial result;
        result.add_product(left, right);
        return result;
    }

  private:
    std::size_t size_ = 0;
    std::array<Scalar, max_coefficients> coefficients_;
};

// p(x + offset).
template <class Scalar>
Polynomial<Scalar> shifted(Polynomial<Scalar> p, double offset) {
    for (std::size_t done = 0; done + 1 < p.size(); ++done) {
        for (std::size_t i = p.size() - 1; i > done; --i) p[i - 1] += offset * p[i];
    }
    return p;
}

// p(factor * x).
template <class Scalar>
Polynomial<Scalar> stretched(Polynomial<Scalar> p, const Scalar& factor) {
    Scalar power = factor;
    for (std::size_t i = 1; i < p.size(); ++i, power = power * factor) p[i] = p[i] * power;
    return p;
}

// The first `limit` coefficients of the sum of p[j] He_j(x).
template <class Scalar>
Polynomial<Scalar> from_hermite(const Polynomial<Scalar>& p, std::size_t limit) {
    // He_j(x) is the sum over i of (-1)^i (2i - 1)!! binomial(j, 2i) x^(j - 2i); ratio[i] is 1 / (2i).
    static constexpr auto ratio = [] {
        std::array<double, max_coefficients / 2 + 2> table{};
        for (std::size_t i = 1; i < table.size(); ++i) table[i] = 0.5 / static_cast<double>(i);
        return table;
    }();
    Polynomial<Scalar> result(std::min(p.size(), limit));
    for (std::size_t power = 0; power < result.size(); ++power) {
        Scalar sum = p[power];
        double weight = 1;
        for (std::size_t j = power + 2, i = 1; j < p.size(); j += 2, ++i) {
            weight *= -static_cast<double>(static_cast<int>(j * (j - 1))) * ratio[i];
            sum += weight * p[j];
        }
        result[power] = sum;
    }
    return result;
}

}  // namespace charlier::numerics::inline CHARLIER_ISA
