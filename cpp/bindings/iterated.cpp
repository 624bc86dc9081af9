// The compiled tables of iterated integrals, evaluated on arrays.
#include "charlier/iterated.hpp"

#include <pybind11/numpy.h>

#include <string>

#include "broadcast.hpp"
#include "module.hpp"

namespace charlier::bindings {

namespace {

/// None if the index is beyond the tables.
py::object iterated_expectation(bool is_ito, const std::string& index, const py::array& x1,
                                const py::array& x2) {
    const auto polynomial = is_ito ? iterated::ito_expectation(index) : iterated::expectation(index);
    if (!polynomial) return py::none();
    const Broadcast<2> grid({{{"x1", x1}, {"x2", x2}}});
    py::array_t<double> values(grid.shape());
    double* const out = values.mutable_data();
    {
        const py::gil_scoped_release released;
        grid.for_each_row(0, grid.size(), [&](const auto& row) {
            Column<const double> first, second;
            row.read(0, first), row.read(1, second);
            for (std::size_t i = 0; i < row.size; ++i)
                (out + row.output)[i] = iterated::evaluate(*polynomial, first[i], second[i]);
            return true;
        });
    }
    return values;
}

}  // namespace

void bind_iterated(py::module_& module) { module.def("iterated_expectation", iterated_expectation); }

}  // namespace charlier::bindings
