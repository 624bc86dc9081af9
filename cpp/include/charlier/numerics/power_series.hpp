// Truncated power series in one variable over `double`, `Jet` or `Wide`. Nothing here allocates.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <numbers>
#include <type_traits>

#include "charlier/numerics/operations.hpp"
#include "charlier/numerics/polynomial.hpp"
#include "charlier/numerics/wide.hpp"

namespace charlier::numerics::inline CHARLIER_ISA {

/// Enough for the panels of the highest order.
inline constexpr std::size_t max_length = 144;

/// 1 / n, to the digits of a `Real`. The division need not wait for the recurrence that uses it.
template <class Real>
auto inverse(std::size_t n) {
    using Number = std::conditional_t<std::is_same_v<Real, Wide>, Wide, double>;
    return Number(1.0) / static_cast<double>(n);
}

template <class Real>
using SeriesTerms = Polynomial<Real, max_length>;

// A product is summed a lane of coefficients at a time, from a copy of one factor with zeros on both sides.

inline void multiply_in_lanes(const SeriesTerms<double>& a, const SeriesTerms<double>& b,
                              SeriesTerms<double>& result) {
    constexpr std::size_t stride = 2 * lane_width;
    static_assert(max_length % stride == 0);
    double padded[max_length + 2 * stride];
    std::fill_n(padded, result.size() + 2 * stride, 0.0);
    std::copy_n(b.data(), b.size(), padded + stride);
    for (std::size_t first = 0; first < result.size(); first += stride) {
        Lane lower{}, upper{};
        for (std::size_t i = 0; i < std::min(a.size(), first + stride); ++i) {
            const double* from = padded + (stride + first - i);
            lower = math::fma(a[i], math::load(from), lower);
            upper = math::fma(a[i], math::load(from + lane_width), upper);
        }
        math::store(&result[first], lower);
        math::store(&result[first + lane_width], upper);
    }
}

inline void multiply_in_lanes(const SeriesTerms<Wide>& a, const SeriesTerms<Wide>& b,
                              SeriesTerms<Wide>& result) {
    double highs[max_length + 2 * lane_width] = {}, lows[max_length + 2 * lane_width] = {};
    for (std::size_t j = 0; j < b.size(); ++j) {
        highs[lane_width + j] = b[j].high;
        lows[lane_width + j] = b[j].low;
    }
    for (std::size_t first = 0; first < result.size(); first += lane_width) {
        Lane sum{}, lost{};
        for (std::size_t i = 0; i < std::min(a.size(), first + lane_width); ++i) {
            const Lane factor = math::broadcast(a[i].high),
                       high = math::load(highs + (lane_width + first - i));
            const Lane product = factor * high, next = sum + product;
            const Lane cross =
                math::fma(factor, math::load(lows + (lane_width + first - i)), a[i].low * high);
            lost += sum_error(sum, product, next) + (math::product_error(factor, high, product) + cross);
            sum = next;
        }
        double sums[lane_width], losses[lane_width];
        math::store(sums, sum);
        math::store(losses, lost);
        for (std::size_t n = 0; n < lane_width; ++n) result[first + n] = Wide(sums[n]) + losses[n];
    }
}

/// A polynomial that is cut off after `length()` terms. An operation keeps the larger length of its operands.
template <class Real>
class PowerSeries : public SeriesTerms<Real> {
    using Series = PowerSeries;

  public:
    PowerSeries() {}
    explicit PowerSeries(const Real& constant) : SeriesTerms<Real>(1) { (*this)[0] = constant; }
    CHARLIER_OUTLINE PowerSeries(const PowerSeries& other) = default;
    CHARLIER_OUTLINE PowerSeries& operator=(const PowerSeries& other) = default;

    CHARLIER_OUTLINE static Series zeros(std::size_t size, std::size_t length) {
        PowerSeries result;
        result.resize(std::min(size, length));
        result.length_ = length;
        return result;
    }

    static Series line(const Real& constant, const Real& slope, std::size_t length) {
        PowerSeries result = zeros(2, length);
        result[0] = constant;
        result[1] = slope;
        return result;
    }

    /// The code generator refuses a function of the state that is missing here.
    static Series from_doubles(auto&&...) { return PowerSeries(Real(math::not_a_number)); }

    std::size_t length() const { return length_; }

    /// The sum of the first `terms` terms at x.
    CHARLIER_OUTLINE Real sum(double x, std::size_t terms) const {
        return horner(this->data(), std::min(this->size(), terms), x);
    }

    /// Adds factor * other.
    template <class Factor>
    CHARLIER_OUTLINE Series& add(const Factor& factor, const Series& other) {
        SeriesTerms<Real>::add(factor, other);
        length_ = std::max(length_, other.length_);
        return *this;
    }
    PowerSeries& operator+=(const Series& other) { return add(1.0, other); }
    PowerSeries& operator-=(const Series& other) { return add(-1.0, other); }
    friend Series operator+(Series left, const Series& right) { return left += right; }
    friend Series operator-(Series left, const Series& right) { return left -= right; }
    friend Series operator-(const Series& f) { return f.times(-1.0); }
    friend Series operator*(const Real& factor, const Series& f) { return f.times(factor); }
    friend Series operator*(const Series& f, const Real& factor) { return f.times(factor); }

    template <class Factor>
    CHARLIER_OUTLINE Series times(const Factor& factor) const {
        PowerSeries result = *this;
        for (std::size_t j = 0; j < result.size(); ++j) result[j] = factor * result[j];
        return result;
    }

    CHARLIER_OUTLINE friend Series operator*(const Series& left, const Series& right) {
        const std::size_t size = left.size() && right.size() ? left.size() + right.size() - 1 : 0;
        auto result = zeros(size, std::max(left.length(), right.length()));
        const bool ordered = left.size() <= right.size();
        const Series &a = ordered ? left : right, &b = ordered ? right : left;
        if constexpr (!std::is_same_v<Real, Jet>) {
            if (a.size() > 2) {
                multiply_in_lanes(a, b, result);
                return result;
            }
        }
        for (std::size_t i = 0; i < std::min(a.size(), result.size()); ++i) {
            for (std::size_t j = 0; j < std::min(b.size(), result.size() - i); ++j)
                result[i + j] += a[i] * b[j];
        }
        return result;
    }

    CHARLIER_OUTLINE friend Series derivative(const Series& f) {
        Series result = zeros(0, f.length());
        f.differentiate(result);
        return result;
    }

    CHARLIER_OUTLINE friend Series integral(const Series& f, const Real& constant) {
        auto result = zeros(f.size() + 1, std::max<std::size_t>(f.length(), 2));
        result[0] = constant;
        for (std::size_t j = 1; j < result.size(); ++j) result[j] = f[j - 1] * inverse<Real>(j);
        return result;
    }

    /// (f(x) - f(0)) / x.
    CHARLIER_OUTLINE friend Series lowered(const Series& f) {
        auto result = zeros(f.size() ? f.size() - 1 : 0, f.length());
        for (std::size_t j = 0; j < result.size(); ++j) result[j] = f[j + 1];
        return result;
    }

    /// The sum of a[i] * b[j - i] over i from `first` to j, where b is known up to b[j - first].
    CHARLIER_OUTLINE friend Real convolution(const Series& a, const Series& b, std::size_t j,
                                             std::size_t first) {
        // Four sums hide the latency of addition. The newest b comes last, so that calls overlap.
        Real s0(0.0), s1(0.0), s2(0.0), s3(0.0);
        std::size_t i = std::min(j + 1, a.size());
        for (; i >= first + 4; i -= 4) {
            s0 += a[i - 1] * b[j - i + 1];
            s1 += a[i - 2] * b[j - i + 2];
            s2 += a[i - 3] * b[j - i + 3];
            s3 += a[i - 4] * b[j - i + 4];
        }
        for (; i > first; --i) s3 += a[i - 1] * b[j - i + 1];
        return ((s0 + s1) + s2) + s3;
    }

    /// Zeros in the shape of a function of f: a constant if f is one.
    friend Series function_of(const Series& f) { return zeros(f.size() > 1 ? f.length() : 1, f.length()); }

    CHARLIER_OUTLINE friend Series reciprocal(const Series& f) {
        auto result = function_of(f);
        result[0] = 1.0 / f.at(0);
        for (std::size_t j = 1; j < result.size(); ++j) result[j] = -result[0] * convolution(f, result, j, 1);
        return result;
    }

    /// The series g with g(0) = `start` and g' = rate * g.
    CHARLIER_OUTLINE friend Series growth(const Real& start, const Series& rate) {
        auto result = zeros(rate.size() ? rate.length() : 1, rate.length());
        result[0] = start;
        for (std::size_t j = 1; j < result.size(); ++j) {
            result[j] = convolution(rate, result, j - 1, 0) * inverse<Real>(j);
        }
        return result;
    }

    // The functions of operations.hpp. Each solves its differential equation from the value at zero.

    friend Series operator/(const Series& f, const Series& g) { return f * reciprocal(g); }

    CHARLIER_OUTLINE friend Series exp(const Series& f) {
        return growth(operate<Op::exp>(f.at(0)), derivative(f));
    }
    friend Series log(const Series& f) { return integral(derivative(f) / f, operate<Op::log>(f.at(0))); }
    friend Series sqrt(const Series& f) {
        return growth(operate<Op::sqrt>(f.at(0)), (derivative(f) / f).times(0.5));
    }

    friend Series pow(const Series& f, const Series& g) {
        if (g.size() > 1) return exp(g * log(f));
        return growth(operate<Op::pow>(f.at(0), g.at(0), g.at(0)), derivative(f) / f * g);
    }
    friend Series expm1(const Series& f) { return integral(derivative(exp(f)), operate<Op::expm1>(f.at(0))); }
    friend Series log1p(const Series& f) {
        return integral(derivative(f) / (Series(Real(1.0)) + f), operate<Op::log1p>(f.at(0)));
    }
    friend Series atan(const Series& f) {
        return integral(derivative(f) / (Series(Real(1.0)) + f * f), operate<Op::atan>(f.at(0)));
    }
    friend Series erfc(const Series& f) {
        return integral((derivative(f) * exp(-(f * f))).times(-2 * std::numbers::inv_sqrtpi),
                        operate<Op::erfc>(f.at(0)));
    }

    friend Series tanh(const Series& f) {
        const double sign = value_of(f.at(0)) < 0 ? -1.0 : 1.0;  // so that the exponential is at most 1
        const auto logistic = reciprocal(Series(Real(1.0)) + exp(f.times(-2 * sign)));
        return integral(derivative(logistic).times(2 * sign), operate<Op::tanh>(f.at(0)));
    }

    friend std::array<Series, 2> sine_and_cosine(const Series& f) {
        const Series rate = derivative(f);
        Series sine = function_of(f), cosine = sine;
        sine[0] = operate<Op::sin>(f.at(0));
        cosine[0] = operate<Op::cos>(f.at(0));
        for (std::size_t j = 1; j < sine.size(); ++j) {
            sine[j] = convolution(rate, cosine, j - 1, 0) / static_cast<double>(j);
            cosine[j] = -convolution(rate, sine, j - 1, 0) / static_cast<double>(j);
        }
        return {sine, cosine};
    }

    friend Series sin(const Series& f) { return sine_and_cosine(f)[0]; }
    friend Series cos(const Series& f) { return sine_and_cosine(f)[1]; }

    friend Series select(const Series& test, const Series& f, const Series& g) {
        return value_of(test.at(0)) > 0 ? f : g;
    }

  private:
    std::size_t length_ = 1;
};

}  // namespace charlier::numerics::inline CHARLIER_ISA
