// The Greeks of Li's series in lanes.
//
// Derivatives are taken of the polynomial, once an expiry. A strike's Greeks then share one exponential, one
// Mills ratio and the price's own polynomial, and each adds one polynomial more.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

#include "charlier/methods/engine.hpp"
#include "charlier/methods/small_time/table.hpp"

namespace charlier::methods::small_time::inline CHARLIER_ISA {

/// One part of each coefficient of a polynomial in jets.
inline Polynomial<double> part_of(const Polynomial<Jet>& shape, double Jet::* part) {
    Polynomial<double> result;
    result.resize_for_overwrite(shape.size());
    for (std::size_t i = 0; i < shape.size(); ++i) result[i] = shape[i].*part;
    return result;
}

/// Differentiates the prices of a block of strikes along one direction after another.
class Slopes {
  public:
    static constexpr std::size_t block = 128;

    bool empty() const { return size_ == 0; }

    /// Works out what every direction shares. Only the slice's values are read.
    void start(const SmallTimeSlice<Jet>& slice, std::span<const double> strikes) {
        size_ = strikes.size();
        const auto form = slice.form();
        const Polynomial<double> shape = part_of(slice.shape(), &Jet::value), raised = shape.raised(),
                                 twice = raised.raised();
        for_each_vector(size_, [&](std::size_t i, auto load) {
            Point& at = points_[i / lane_width];
            at.distance = load(strikes.data()) - form.spot.value;
            const Lane z = at.distance * form.inverse_width.value, linear = form.level.value - form.slope * z;
            at.z = clamp_standardised(z);
            at.density = density_at(at.z);
            const Lane small = at.density * ratio_at(at.z);
            at.tail = math::select(z < 0.0, form.whole - small, form.whole - 1.0 + small);
            at.value = math::fma(at.density, shape(at.z), linear * at.tail);
            at.in_z = -math::fma(at.density, raised(at.z) + linear, form.slope * at.tail);
            at.twice_in_z = at.density * (twice(at.z) + at.z * linear + 2.0 * form.slope);
        });
    }

    void prices(const SmallTimeSlice<Jet>& slice, double* out) const {
        const double factor = slice.form().factor.value;
        write(out, [&](const Point& at) { return factor * at.value; });
    }

    void first(const SmallTimeSlice<Jet>& slice, double* out) const {
        const auto form = slice.form();
        const Polynomial<double> moved = part_of(slice.shape(), &Jet::first);
        write(out, [&](const Point& at) {
            return form.factor.first * at.value + form.factor.value * change(form, moved, at);
        });
    }

    /// The direction must move the spot by one.
    void second(const SmallTimeSlice<Jet>& slice, double* out) const {
        const auto form = slice.form();
        const Polynomial<double> moved = part_of(slice.shape(), &Jet::first), raised = moved.raised(),
                                 bent = part_of(slice.shape(), &Jet::second);
        write(out, [&](const Point& at) {
            const Lane speed = z_speed(form, at),
                       turn = at.distance * form.inverse_width.second - 2.0 * form.inverse_width.first;
            const Lane inner = at.density * (bent(at.z) - 2.0 * speed * (raised(at.z) + form.level.first)) +
                               form.level.second * at.tail + speed * (speed * at.twice_in_z) + turn * at.in_z;
            return form.factor.second * at.value + 2.0 * form.factor.first * change(form, moved, at) +
                   form.factor.value * inner;
        });
    }

  private:
    using Form = SmallTimeSlice<Jet>::Form;

    /// `value` is the price over its factor, and the last two are its derivatives in z.
    struct Point {
        Lane distance, z, density, tail, value, in_z, twice_in_z;
    };

    static Lane z_speed(const Form& form, const Point& at) {
        return at.distance * form.inverse_width.first - form.spot.first * form.inverse_width.value;
    }

    static Lane change(const Form& form, const Polynomial<double>& moved, const Point& at) {
        return math::fma(at.density, moved(at.z),
                         math::fma(z_speed(form, at), at.in_z, form.level.first * at.tail));
    }

    void write(double* out, auto value) const {
        for (std::size_t i = 0; out != nullptr && i < size_; i += lane_width)
            math::store_partial(out + i, value(points_[i / lane_width]), size_ - i);
    }

    std::size_t size_ = 0;
    Point points_[block / lane_width];
};

}  // namespace charlier::methods::small_time::inline CHARLIER_ISA
