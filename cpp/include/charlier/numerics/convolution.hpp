// Circular convolution of real values by the fast Fourier transform.
//
// The spectrum is left in the order that the butterflies give it, since it is only multiplied and transformed
// back. Once the blocks are as many as a vector has lanes, each takes a lane, so that every stage works on
// whole vectors.
#pragma once

#include <algorithm>
#include <cstddef>
#include <numbers>
#include <vector>

#include "charlier/numerics/arrays.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

class Convolution {
  public:
    /// `size` is a power of two, and at least 64.
    explicit Convolution(std::size_t size)
        : size_(size), cosine_(size), sine_(size), re_(size), im_(size), spare_(size) {
        const std::size_t half = size / 2;
        for (std::size_t k = 0; k < half; k += lane_width) {
            Lane sine, cosine;
            math::sincos(ramp(static_cast<double>(k), 1.0) * (-std::numbers::pi / static_cast<double>(half)),
                         sine, cosine);
            math::store(&cosine_[half + k], cosine), math::store(&sine_[half + k], sine);
        }
        for (std::size_t i = half; i-- > 1;) cosine_[i] = cosine_[2 * i], sine_[i] = sine_[2 * i];
    }

    /// The wave exp(2 pi i k n / size) whose multiplier stands at `place`. It is from -size / 2 up.
    double wave_number(std::size_t place) const {
        std::size_t bits = place % lane_width * (size_ / lane_width) + place / lane_width, k = 0;
        for (std::size_t left = size_; left > 1; left /= 2, bits /= 2) k = 2 * k + bits % 2;
        return static_cast<double>(k) - (2 * k >= size_ ? static_cast<double>(size_) : 0.0);
    }

    /// Multiplies each wave in `values` by its factor.
    void apply(double* values, const double* factor_re, const double* factor_im) {
        const std::size_t block = size_ / lane_width;
        std::copy_n(values, size_, re_.data()), std::fill(im_.begin(), im_.end(), 0.0);
        for (std::size_t span = size_ / 2; span >= block; span /= 2) stage<false, false>(span);
        transpose(re_, block, lane_width), transpose(im_, block, lane_width);
        for (std::size_t span = size_ / 2; span >= lane_width; span /= 2) stage<false, true>(span);
        const double scale = 1.0 / static_cast<double>(size_);
        for (std::size_t i = 0; i < size_; i += lane_width) {
            const Lane a = math::load(&re_[i]) * scale, b = math::load(&im_[i]) * scale;
            const Lane c = math::load(factor_re + i), d = math::load(factor_im + i);
            math::store(&re_[i], a * c - b * d), math::store(&im_[i], a * d + b * c);
        }
        for (std::size_t span = lane_width; span < size_; span *= 2) stage<true, true>(span);
        transpose(re_, lane_width, block), transpose(im_, lane_width, block);
        for (std::size_t span = block; span < size_; span *= 2) stage<true, false>(span);
        std::copy_n(re_.data(), size_, values);
    }

  private:
    /// Butterflies between values `span` apart. `in_lanes` says that each lane holds a block of its own.
    template <bool inverse, bool in_lanes>
    void stage(std::size_t span) {
        double *const re = re_.data(), *const im = im_.data();
        const double *const cosine = cosine_.data(), *const sine = sine_.data();
        for (std::size_t start = 0, size = size_; start < size; start += 2 * span) {
            for (std::size_t k = 0; k < span; k += lane_width) {
                const Lane c = in_lanes ? math::broadcast(cosine[(span + k) / lane_width])
                                        : math::load(cosine + span + k);
                const Lane s =
                    in_lanes ? math::broadcast(sine[(span + k) / lane_width]) : math::load(sine + span + k);
                const std::size_t i = start + k, j = i + span;
                const Lane a = math::load(re + i), b = math::load(im + i), x = math::load(re + j),
                           y = math::load(im + j);
                if constexpr (inverse) {
                    const Lane u = math::fma(x, c, y * s), v = math::fma(y, c, -(x * s));
                    math::store(re + i, a + u), math::store(im + i, b + v), math::store(re + j, a - u),
                        math::store(im + j, b - v);
                } else {
                    const Lane u = a - x, v = b - y;
                    math::store(re + i, a + x), math::store(im + i, b + y);
                    math::store(re + j, math::fma(u, c, -(v * s))),
                        math::store(im + j, math::fma(u, s, v * c));
                }
            }
        }
    }

    /// From rows of `columns` values.
    void transpose(std::vector<double>& values, std::size_t columns, std::size_t rows) {
        const bool wide = columns > rows;
        for (std::size_t k = 0, length = std::max(columns, rows); k < length; ++k) {
            CHARLIER_UNROLL
            for (std::size_t lane = 0; lane < lane_width; ++lane) {
                const std::size_t spread = lane * length + k, packed = k * lane_width + lane;
                spare_[wide ? packed : spread] = values[wide ? spread : packed];
            }
        }
        values.swap(spare_);
    }

    std::size_t size_;
    std::vector<double> cosine_, sine_;  // of -pi k / span, at span + k
    std::vector<double> re_, im_, spare_;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
