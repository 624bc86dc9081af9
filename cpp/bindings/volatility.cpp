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

template <class T>
OneOrMany<T> values_of(const auto& row, std::size_t operand) {
    Column<const T> column;
    row.read(operand, column);
    return {column.data, row.size, column.stride};
}

/// Calls `visit(row)`, which gives the row's faults, without the GIL.
Faults walk(const auto& grid, auto visit) {
    Faults faults;
    run_parts(grid.size(), 1,
              [&](std::size_t /*part*/, std::size_t begin, std::size_t end, Interrupt interrupt) {
                  for (; begin < end && !interrupt(); begin += piece_size) {
                      grid.for_each_row(begin, std::min(begin + piece_size, end), [&](const auto& row) {
                          const Faults found = visit(row);
                          faults.invalid.merge(found.invalid, static_cast<std::size_t>(row.output));
                          faults.no_vol.merge(found.no_vol, static_cast<std::size_t>(row.output));
                          return true;
                      });
                  }
              });
    return faults;
}

py::tuple to_python(const Tally& tally) { return py::make_tuple(tally.count, tally.first); }

/// Gives (results, invalid, no_vol); a fault is its count and the flat index of the first.
py::tuple convert(int number, const py::array& given, const py::array& forward, const py::array& strike,
                  const py::array& expiry, const py::array& discount, const py::array& kind) {
    const auto conversion = static_cast<Conversion>(number);
    const bool from_vol = conversion == Conversion::black_price || conversion == Conversion::bachelier_price;
    const Broadcast<6> grid({{{from_vol ? "vol" : "price", given},
                              {"forward", forward},
                              {"strike", strike},
                              {"expiry", expiry},
                              {"discount", discount},
                              {"kind", kind}}});
    py::array_t<double> results(grid.shape());
    double* const out = results.mutable_data();
    const Faults faults = walk(grid, [&](const auto& row) {
        const Contracts contracts{values_of<double>(row, 1), values_of<double>(row, 2),
                                  values_of<double>(row, 3), values_of<double>(row, 4),
                                  values_of<Kind>(row, 5)};
        return kernels().convert(conversion, values_of<double>(row, 0), contracts,
                                 {out + row.output, row.size});
    });
    return py::make_tuple(results, to_python(faults.invalid), to_python(faults.no_vol));
}

/// Gives (planes, invalid). The arrays are the vol, spot, strike, expiry, rate, dividend and kind. On a
/// forward, that stands for the spot, the discount factor for the rate, and the dividend is not read.
py::tuple black_greeks(bool lognormal, bool on_spot, const py::tuple& arrays) {
    const Broadcast<7> grid({{{"vol", arrays[0]},
                              {on_spot ? "spot" : "forward", arrays[1]},
                              {"strike", arrays[2]},
                              {"expiry", arrays[3]},
                              {on_spot ? "rate" : "discount", arrays[4]},
                              {"dividend", arrays[5]},
                              {"kind", arrays[6]}}});
    std::vector<py::ssize_t> shape = grid.shape();
    shape.insert(shape.begin(), black_greek_count);
    py::array_t<double> planes(shape);
    double* const out = planes.mutable_data();
    const Faults faults = walk(grid, [&](const auto& row) {
        const auto at = [&](std::size_t operand) { return values_of<double>(row, operand); };
        const SpotContracts spot{at(1), at(2), at(3), at(4), at(5), values_of<Kind>(row, 6)};
        const Contracts forward{at(1), at(2), at(3), at(4), spot.kind};
        return kernels().black_greeks(at(0), {lognormal, on_spot ? &spot : nullptr, &forward},
                                      {out + row.output, row.size}, grid.size());
    });
    return py::make_tuple(planes, to_python(faults.invalid));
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
    module.def("black_greeks", black_greeks);
    module.def("convert_one", convert_one);
}

}  // namespace charlier::bindings
