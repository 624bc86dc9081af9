// Cholesky's factorisation of a small symmetric matrix.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "charlier/numerics/config.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

template <std::size_t Size>
using Vector = std::array<double, Size>;
template <std::size_t Size>
using Matrix = std::array<Vector<Size>, Size>;

template <std::size_t Size>
class Cholesky {
  public:
    /// Reads the lower triangle of the first `size` rows. A pivot that is not above `least_pivot` leaves
    /// zeros below it, which is right for a matrix that is singular, as of two perfectly correlated factors.
    explicit Cholesky(const Matrix<Size>& matrix, std::size_t size = Size, double least_pivot = 0.0)
        : lower(matrix), size_(size) {
        for (std::size_t i = 0; i < size; ++i) {
            for (std::size_t j = 0; j <= i; ++j) {
                for (std::size_t k = 0; k < j; ++k) lower[i][j] -= lower[i][k] * lower[j][k];
                lower[i][j] =
                    j < i ? lower[i][j] * inverse_pivots_[j] : std::sqrt(std::max(lower[i][i], 0.0));
            }
            definite_ = definite_ && lower[i][i] > least_pivot;
            inverse_pivots_[i] = lower[i][i] > least_pivot ? 1 / lower[i][i] : 0.0;
        }
    }

    /// Solves matrix * x = right in place. False if the matrix is not positive definite.
    bool solve(Vector<Size>& right) const {
        for (std::size_t i = 0; i < size_; ++i) {
            for (std::size_t k = 0; k < i; ++k) right[i] -= lower[i][k] * right[k];
            right[i] *= inverse_pivots_[i];
        }
        for (std::size_t i = size_; i-- > 0;) {
            for (std::size_t k = i + 1; k < size_; ++k) right[i] -= lower[k][i] * right[k];
            right[i] *= inverse_pivots_[i];
        }
        return definite_;
    }

    /// The factor is the lower triangle of this.
    Matrix<Size> lower;

  private:
    std::size_t size_;
    Vector<Size> inverse_pivots_{};
    bool definite_ = true;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
