// Every kind of number gives each operation of a formula the same meaning.
#include <charlier/model/block_formula.hpp>
#include <charlier/numerics/complex.hpp>
#include <charlier/numerics/power_series.hpp>
#include <cmath>
#include <numbers>
#include <string>

#include "check.hpp"

namespace {

using namespace charlier::model;

void agree(double found, double expected, const char* what) {
    if (std::isnan(expected)) return check::that(std::isnan(found), what);
    check::near(found, expected, 1e-14 * (1 + std::abs(expected)), what);
}

/// `c` is only for `select`.
void compare(Op op, double a, double b, double c = 0.25) {
    check::subject =
        "operation " + std::to_string(static_cast<int>(op)) + " of " + to_text(a) + ", " + to_text(b);
    const double expected = operate(op, a, b, c);
    const Jet jet = operate(op, Jet(a, 1.0), Jet(b), Jet(c));
    agree(jet.value, expected, "a jet");
    agree(operate<Wide>(op, a, b, c).high, expected, "a wide number");

    double first[lane_width];
    math::store(first,
                operate(op, Lanes{math::broadcast(a)}, {math::broadcast(b)}, {math::broadcast(c)}).value);
    agree(first[0], expected, "a lane");
    if (std::isnan(expected)) return;

    if (op != Op::erfc) {
        using complex::constant;
        const complex::Complex z = operate(op, constant(a), constant(b), constant(c));
        math::store(first, z.re + math::abs(z.im));
        agree(first[0], expected, "a complex number");
    }
    if (op != Op::exprel && op != Op::exprel2 && op <= Op::select && a != 0) {
        using Series = PowerSeries<double>;
        const Series series = operate(op, Series::line(a, 1.0, 4), Series(b), Series(c));
        agree(series.at(0), expected, "a power series");
        agree(series.at(1), jet.first, "its slope");
        agree(2 * series.at(2), jet.second, "its curvature");
    }
}

}  // namespace

int main() {
    for (std::uint32_t code = 0; code <= static_cast<std::uint32_t>(Op::gamma_function); ++code) {
        for (const double a : {-0.7, 0.3, 1.9}) {
            for (const double b : {-3.0, 0.0001, 1.5, 2.0, 3.0}) compare(Op{code}, a, b);
        }
    }
    for (const double order : {-1.0, 0.0, 1.0, 5.0}) compare(Op::polygamma, 0.3, order);
    agree(scalar::polygamma(0.3, -1.0), std::lgamma(0.3), "log gamma");
    agree(scalar::polygamma(1.0, 0.0), -std::numbers::egamma, "digamma");
    agree(scalar::polygamma(0.5, 1.0), std::numbers::pi * std::numbers::pi / 2, "trigamma");

    compare(Op::pow, 0.0, 0.0);
    compare(Op::pow, 0.0, 2.0);
    check::near(operate<Op::pow>(-2.0, 3.0, 0.0), -8.0, 0.0, "a whole power of a negative base");
    check::that(std::isnan(operate<Op::pow>(-2.0, 0.5, 0.0)), "any other power of one");
    return check::status();
}
