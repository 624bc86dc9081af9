// Exercise times and cash dividends, from the tuples that Python has checked.
#pragma once

#include <pybind11/pybind11.h>

#include <vector>

#include "charlier/model/cash_dividends.hpp"

namespace charlier::bindings {

inline std::vector<double> numbers_of(const pybind11::tuple& numbers) {
    std::vector<double> values;
    for (const pybind11::handle each : numbers) values.push_back(each.cast<double>());
    return values;
}

inline std::vector<model::CashDividend> cash_dividends_of(const pybind11::tuple& pairs) {
    std::vector<model::CashDividend> dividends;
    for (const pybind11::handle each : pairs) {
        const auto pair = each.cast<pybind11::tuple>();
        dividends.push_back({pair[0].cast<double>(), pair[1].cast<double>()});
    }
    return dividends;
}

}  // namespace charlier::bindings
