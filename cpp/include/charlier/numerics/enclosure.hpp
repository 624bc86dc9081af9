// The values that an expression takes while one of its inputs crosses an interval, and whether it is plain
// there.
//
// Samples can step over a spike, but no function can make one unless its own argument moves by more than the
// function's natural scale: exp by a few units, a logarithm by a factor, a kink across zero. So each
// operation bounds its result, and checks that its argument stays within that scale.
#pragma once

#include <algorithm>
#include <cmath>

#include "charlier/numerics/operations.hpp"

namespace charlier::numerics {

/// centre + slope * x, give or take `radius`, for x in [-1, 1]. Straight lines are exact, so they cancel.
struct Enclosure {
    double centre, slope = 0.0, radius = 0.0;
    /// No operation so far has had a kink or moved beyond its scale, so a few samples show the whole shape.
    bool resolved = true;

    Enclosure(double constant = 0.0) : centre(constant) {}  // NOLINT: constants convert
    Enclosure(double middle, double rise, double rest, bool plain)
        : centre(middle), slope(rise), radius(rest), resolved(plain) {}

    static Enclosure line(double from, double to) { return {(from + to) / 2, (to - from) / 2, 0.0, true}; }

    double reach() const { return std::abs(slope) + radius; }
    double low() const { return centre - reach(); }
    double high() const { return centre + reach(); }

    friend Enclosure operator-(const Enclosure& a) { return {-a.centre, -a.slope, a.radius, a.resolved}; }
    friend Enclosure operator+(const Enclosure& a, const Enclosure& b) {
        return {a.centre + b.centre, a.slope + b.slope, a.radius + b.radius, a.resolved && b.resolved};
    }
    friend Enclosure operator-(const Enclosure& a, const Enclosure& b) { return a + -b; }
    friend Enclosure operator*(const Enclosure& a, const Enclosure& b) {
        if (a.reach() + b.reach() == 0.0) return {a.centre * b.centre, 0.0, 0.0, a.resolved && b.resolved};
        return {a.centre * b.centre, a.centre * b.slope + a.slope * b.centre,
                std::abs(a.centre) * b.radius + std::abs(b.centre) * a.radius + a.reach() * b.reach(),
                a.resolved && b.resolved};
    }
    friend Enclosure operator/(const Enclosure& a, const Enclosure& b) {
        return a * b.through([](double x) { return 1 / x; }, b.clear_of_zero());
    }

    friend Enclosure sqrt(const Enclosure& a) { return a.through<Op::sqrt>(a.clear_of_zero()); }
    friend Enclosure log(const Enclosure& a) { return a.through<Op::log>(a.clear_of_zero()); }
    friend Enclosure log1p(const Enclosure& a) { return log(a + 1.0); }
    friend Enclosure exp(const Enclosure& a) { return a.through<Op::exp>(a.suits_exp()); }
    friend Enclosure expm1(const Enclosure& a) { return exp(a) - 1.0; }
    friend Enclosure sin(const Enclosure& a) { return a.through<Op::sin>(a.reach() <= quarter_turn); }
    friend Enclosure cos(const Enclosure& a) { return a.through<Op::cos>(a.reach() <= quarter_turn); }
    friend Enclosure tanh(const Enclosure& a) {
        return a.through<Op::tanh>(a.suits_step(saturated_exponent / 2));
    }
    friend Enclosure erfc(const Enclosure& a) {
        return a.through<Op::erfc>(a.suits_step(std::sqrt(saturated_exponent)));
    }
    friend Enclosure atan(const Enclosure& a) {
        return a.through<Op::atan>(a.reach() <= 1.0 || a.clear_of_zero());
    }

    /// They have poles at zero and the negative integers. To the right, gamma grows about as exp(x log x).
    friend Enclosure gamma_function(const Enclosure& a) {
        return a.through<Op::gamma_function>(a.clear_of_poles() &&
                                             (a.low() < 1.0 || (a * log(a)).suits_exp()));
    }
    friend Enclosure polygamma(const Enclosure& a, const Enclosure& order) {
        return a.through([&](double x) { return scalar::polygamma(x, order.centre); }, a.clear_of_poles());
    }

    friend Enclosure pow(const Enclosure& a, const Enclosure& b) {
        if (b.reach() != 0.0) return exp(b * log(a));
        const bool polynomial = b.centre >= 0.0 && b.centre == std::round(b.centre);
        const bool plain =
            polynomial || (a.clear_of_zero() && (b * log(a.centre < 0.0 ? -a : a)).suits_exp());
        return a.through([&](double x) { return std::pow(x, b.centre); }, plain && b.resolved);
    }

    friend Enclosure select(const Enclosure& test, const Enclosure& positive, const Enclosure& otherwise) {
        Enclosure chosen = test.centre > 0.0 ? positive : otherwise;
        chosen.resolved = chosen.resolved && test.resolved && !(test.low() < 0.0 && test.high() > 0.0);
        return chosen;
    }

    /// exprel and exprel2, which rise with their arguments and vary no faster than exp.
    static Enclosure from_doubles(auto function, const Enclosure& a, const Enclosure& b, const Enclosure&) {
        const double least = function(a.low(), b.low(), 0.0), most = function(a.high(), b.high(), 0.0);
        return {(least + most) / 2, 0.0, (most - least) / 2,
                a.resolved && b.resolved && a.suits_exp() && b.suits_exp()};
    }

  private:
    static constexpr double quarter_turn = 1.6;
    // exp of minus this is lost beside 1.
    static constexpr double saturated_exponent = 40.0;

    /// Its ends are within a factor of eight of each other.
    bool clear_of_zero() const { return !(9 * reach() > 7 * std::abs(centre)); }
    bool clear_of_poles() const { return (*this - std::min(std::round(centre), 0.0)).clear_of_zero(); }
    /// Far from zero an exponential is tiny or dominates, and either way hides nothing, so its scale widens
    /// there.
    bool suits_exp() const { return !(reach() > 2.0 + std::abs(centre) / 5) || high() < -saturated_exponent; }
    /// The same for a smooth step, which is flat beyond `saturated`.
    bool suits_step(double saturated) const {
        return !(reach() > 1.0 + std::abs(centre) / 5) || std::abs(centre) - reach() > saturated;
    }

    template <Op op>
    Enclosure through(bool within_scale) const {
        return through([](double x) { return operate<op>(x); }, within_scale);
    }

    /// Within its scale a function is bounded by five samples: about its chord if it is nearly straight, and
    /// by their range if not.
    template <class Function>
    Enclosure through(Function function, bool within_scale) const {
        const double middle = function(centre), half = reach();
        if (half == 0.0 || !within_scale) return {middle, 0.0, 0.0, resolved && half == 0.0};
        const double left = function(low()), right = function(high()), rise = (right - left) / 2;
        double least = std::min(left, right), most = std::max(left, right), bend = 0.0;
        for (const double x : {-0.5, 0.0, 0.5}) {
            const double value = x == 0.0 ? middle : function(centre + x * half);
            least = std::min(least, value), most = std::max(most, value);
            bend = std::max(bend, std::abs(value - middle - rise * x));
        }
        bend = std::max(bend, std::abs(left + rise - middle));
        if (!std::isfinite(left + right)) return {middle, 0.0, 0.0, resolved};
        if (4 * bend > most - least) return {(least + most) / 2, 0.0, (most - least) / 2, resolved};
        return {middle, rise * slope / half, std::abs(rise) * radius / half + bend, resolved};
    }
};

}  // namespace charlier::numerics
