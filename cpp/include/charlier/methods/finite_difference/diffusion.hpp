// What the grid needs to know about a model: its generator, point by point.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "charlier/methods/finite_difference/arrays.hpp"

namespace charlier::methods::finite_difference::inline CHARLIER_ISA {

/// Times and states, with room for the generator's coefficients there. State 1 is idle in one factor.
class Points {
  public:
    explicit Points(std::size_t count) : count_(count), values_(columns * count) {}

    std::size_t size() const { return count_; }
    double* time() { return column(0); }
    double* state(std::size_t axis) { return column(1 + axis); }
    double* drift(std::size_t axis) { return column(3 + axis); }
    double* variance(std::size_t axis) { return column(5 + axis); }
    double* covariance() { return column(7); }

  private:
    static constexpr std::size_t columns = 8;
    double* column(std::size_t index) { return values_.data() + index * count_; }

    std::size_t count_;
    Array values_;
};

/// A diffusion in one or two states.
class Diffusion {
  public:
    virtual ~Diffusion() = default;

    /// Fills in the drifts, the variances and the covariance.
    virtual void evaluate(Points& points) const = 0;
    /// The level of the underlying at each point.
    virtual void underlying(Points& points, double* levels) const = 0;
    /// The integral of rate - dividend up to `time`.
    virtual double growth(double time) const = 0;

    std::size_t factors = 1;
    std::array<double, 2> start{}, lower{}, upper{};
    /// Times at which a coefficient or the growth has a jump or a kink.
    std::vector<double> breaks;
    /// The first state is a traded asset, with a domain that scaling leaves unchanged.
    bool traded = false;
    /// The coefficients do not change with time, once a traded asset is divided by its growth.
    bool steady = true;
    /// A coefficient is an explicit function of time.
    bool timed = false;
    /// The second state's drift and variance do not depend on the first state.
    bool second_is_free = true;
    /// The underlying depends on the second state too.
    bool blended = false;
    /// No coefficient has a kink in the states.
    bool smooth = true;
};

}  // namespace charlier::methods::finite_difference::inline CHARLIER_ISA
