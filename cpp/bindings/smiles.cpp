// The smile fitters. They are compiled for the baseline alone, so a fit is the same on every processor.
#include <pybind11/numpy.h>

#include <cstddef>
#include <vector>

#include "charlier/smile/series_fit.hpp"
#include "charlier/smile/svi_fit.hpp"
#include "module.hpp"

namespace charlier::bindings {
namespace {

using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

py::list from_index(const Polynomial<double>& coefficients, std::size_t first) {
    py::list result;
    for (std::size_t i = first; i < coefficients.size(); ++i) result.append(coefficients[i]);
    return result;
}

py::object fit_series(const Array& triangle, double scale, double reach, std::size_t cumulants) {
    const std::span<const double> entries(triangle.data(), static_cast<std::size_t>(triangle.size()));
    const smile::SeriesFit fit = [&] {
        const py::gil_scoped_release release;
        return smile::SeriesFit(entries, scale, reach, cumulants);
    }();
    if (!fit.succeeded()) return py::none();
    return py::make_tuple(fit.deviation(), from_index(fit.coefficients(), 2),
                          from_index(fit.polynomial(), 0));
}

py::tuple fit_svi(const Array& strikes, const Array& vols, const Array& weights, double scale) {
    std::vector<smile::ScaledQuote> quotes;
    for (py::ssize_t i = 0; i < strikes.size(); ++i)
        quotes.push_back({strikes.at(i), vols.at(i), weights.at(i)});
    const auto [a, b, rho, m, sigma] = [&] {
        const py::gil_scoped_release release;
        std::vector<smile::SviFit::Row> rows(quotes.size() + smile::SviFit::extra_rows);
        return smile::SviFit(quotes, scale, rows).svi();
    }();
    return py::make_tuple(a, b, rho, m, sigma);
}

}  // namespace

void bind_smiles(py::module_& module) {
    module.def("fit_series", fit_series);
    module.def("fit_svi", fit_svi);
    module.def("svi_is_arbitrage_free", [](double a, double b, double rho, double m, double sigma) {
        return smile::is_arbitrage_free({a, b, rho, m, sigma});
    });
}

}  // namespace charlier::bindings
