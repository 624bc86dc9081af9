// From vols to prices and back, over broadcast arrays or for one option.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>

#include "broadcast.hpp"
#include "dates.hpp"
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
                          faults.merge(visit(row), static_cast<std::size_t>(row.output));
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

/// Gives (results, faults). The arrays are the vol or price, spot, strike, expiry, rate, dividend, time and
/// kind. The faults are None, or the invalid options, those with no vol and the inaccurate.
py::tuple black_with_terms(int number, const py::tuple& arrays, bool american, const py::tuple& times,
                           const py::tuple& dividends, double tol) {
    using namespace black::american;
    const auto task = static_cast<Task>(number);
    const Broadcast<8> grid({{{task == Task::vol ? "price" : "vol", arrays[0]},
                              {"spot", arrays[1]},
                              {"strike", arrays[2]},
                              {"expiry", arrays[3]},
                              {"rate", arrays[4]},
                              {"dividend", arrays[5]},
                              {"times", arrays[6]},
                              {"kind", arrays[7]}}});
    const std::vector<double> exercise_times = numbers_of(times);
    const std::vector<CashDividend> cash = cash_dividends_of(dividends);
    const Terms terms{american, cash, exercise_times, tol};
    std::vector<py::ssize_t> shape = grid.shape();
    if (results_of(task) > 1) shape.insert(shape.begin(), static_cast<py::ssize_t>(results_of(task)));
    py::array_t<double> results(shape);
    double* const out = results.mutable_data();
    Faults faults;
    run_parts(grid.size(), 1,
              [&](std::size_t /*part*/, std::size_t begin, std::size_t end, Interrupt interrupt) {
                  // Rows are copied together, so that short ones still fill the lanes and share their
                  // boundaries.
                  constexpr std::size_t batch_size = 256, columns = 7;
                  for (; begin < end && !interrupt(); begin += batch_size) {
                      double numbers[columns][batch_size];
                      Kind kinds[batch_size];
                      std::size_t count = 0;
                      grid.for_each_row(begin, std::min(begin + batch_size, end), [&](const auto& row) {
                          const auto copy = [&]<class T>(std::size_t operand, T* to) {
                              const OneOrMany<T> from = values_of<T>(row, operand);
                              for (std::size_t i = 0; i < row.size; ++i) to[count + i] = from[i];
                          };
                          for (std::size_t operand = 0; operand < columns; ++operand)
                              copy(operand, numbers[operand]);
                          copy(columns, kinds), count += row.size;
                          return true;
                      });
                      const auto at = [&](std::size_t operand) {
                          return OneOrMany<double>(numbers[operand], count, 1);
                      };
                      faults.merge(kernels().black_with_terms(
                                       task, at(0), {at(1), at(2), at(3), at(4), at(5), {kinds, count, 1}},
                                       at(6), terms, {out + begin, count}, grid.size()),
                                   begin);
                  }
              });
    if (faults.clean()) return py::make_tuple(results, py::none());
    return py::make_tuple(results, py::make_tuple(to_python(faults.invalid), to_python(faults.no_vol),
                                                  to_python(faults.inaccurate)));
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
    module.def("black_with_terms", black_with_terms);
    module.def("convert_one", convert_one);
}

}  // namespace charlier::bindings
