// From vols to prices and back, over broadcast arrays or for one option.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>

#include "broadcast.hpp"
#include "kernels.hpp"
#include "module.hpp"
#include "workers.hpp"

namespace charlier::bindings {

namespace {

// Options between two looks for Ctrl-C: about a millisecond's work.
constexpr std::size_t piece_size = 32768;

using Grid = Broadcast<6>;

template <class T>
OneOrMany<T> values_of(const Grid::Row& row, std::size_t operand) {
    Column<const T> column;
    row.read(operand, column);
    return {column.data, row.size, column.stride};
}

/// Gives (results, invalid, no_vol); a fault is its count and the flat index of the first.
py::tuple convert(int number, const py::array& given, const py::array& forward, const py::array& strike,
                  const py::array& expiry, const py::array& discount, const py::array& kind) {
    const auto conversion = static_cast<Conversion>(number);
    const bool from_vol = conversion == Conversion::black_price || conversion == Conversion::bachelier_price;
    const Grid grid({{{from_vol ? "vol" : "price", given},
                      {"forward", forward},
                      {"strike", strike},
                      {"expiry", expiry},
                      {"discount", discount},
                      {"kind", kind}}});
    py::array_t<double> results(grid.shape());
    double* const out = results.mutable_data();
    Faults faults;
    const auto convert_row = [&](const Grid::Row& row) {
        const Contracts contracts{values_of<double>(row, 1), values_of<double>(row, 2),
                                  values_of<double>(row, 3), values_of<double>(row, 4),
                                  values_of<Kind>(row, 5)};
        const Faults found =
            kernels().convert(conversion, values_of<double>(row, 0), contracts, {out + row.output, row.size});
        faults.invalid.merge(found.invalid, static_cast<std::size_t>(row.output));
        faults.no_vol.merge(found.no_vol, static_cast<std::size_t>(row.output));
        return true;
    };
    run_parts(grid.size(), 1,
              [&](std::size_t /*part*/, std::size_t begin, std::size_t end, Interrupt interrupt) {
                  for (; begin < end && !interrupt(); begin += piece_size) {
                      grid.for_each_row(begin, std::min(begin + piece_size, end), convert_row);
                  }
              });
    const auto pair = [](const Tally& tally) { return py::make_tuple(tally.count, tally.first); };
    return py::make_tuple(results, pair(faults.invalid), pair(faults.no_vol));
}

double convert_one(int number, double given, double forward, double strike, double expiry, double discount,
                   int kind) {
    double result;
    kernels().convert(static_cast<Conversion>(number), given,
                      {forward, strike, expiry, discount, static_cast<Kind>(kind)}, {&result, 1});
    return result;
}

}  // namespace

void bind_volatility(py::module_& module) {
    module.def("convert", convert);
    module.def("convert_one", convert_one);
}

}  // namespace charlier::bindings
