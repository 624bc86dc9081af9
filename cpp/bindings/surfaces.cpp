// Surfaces, and the steps of their chain for the fitter.
#include <pybind11/numpy.h>

#include <cstddef>
#include <memory>
#include <vector>

#include "kernels.hpp"
#include "module.hpp"
#include "open_surface.hpp"
#include "spec_handle.hpp"
#include "workers.hpp"

namespace charlier::bindings {
namespace {

template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

std::vector<double> vector_of(const Dense<double>& values) {
    return {values.data(), values.data() + values.size()};
}

smile::KnotGrid grid_of(const py::tuple& grid) {
    return {grid[0].cast<double>(), grid[1].cast<double>(), grid[2].cast<std::size_t>()};
}

Dense<double> nodes_of(const OpenSpline& spline) {
    return Dense<double>(std::ssize(spline.nodes()), spline.nodes().data());
}

Dense<double> law_today(const OpenSpline& spline) {
    Dense<double> law({py::ssize_t{2}, std::ssize(spline.nodes())});
    spline.today(law.mutable_data());
    return law;
}

Dense<double> node_weights(const OpenSpline& spline, const Dense<double>& moneyness) {
    Dense<double> planes({py::ssize_t{smile::KnotGrid::degree + 2}, moneyness.size()});
    spline.weights({moneyness.data(), static_cast<std::size_t>(moneyness.size())}, planes.mutable_data());
    return planes;
}

/// The law at the time `to`, and the derivatives of its time values, which have the shape of `moves`.
py::tuple advance_law(const OpenSpline& spline, const Dense<double>& start, const Dense<double>& vols,
                      double from, double to, const Dense<double>& moves) {
    const py::ssize_t nodes = std::ssize(spline.nodes());
    if (start.size() != 2 * nodes || vols.size() != nodes || moves.ndim() != 2 || moves.shape(0) != nodes ||
        moves.shape(1) % OpenSpline::column_unit != 0 || !(from >= 0.0 && from < to)) {
        throw InputError("the arrays or the times do not suit the chain");
    }
    Dense<double> law({py::ssize_t{2}, nodes}, start.data()), slopes({nodes, moves.shape(1)});
    spline.advance(law.mutable_data(), vols.data(), from, to,
                   {moves.data(), static_cast<std::size_t>(moves.size())}, slopes.mutable_data());
    return py::make_tuple(law, slopes);
}

/// The expiries and the kinds are one value, or one for each strike.
Dense<double> evaluate_surface(const OpenSurface& surface, int quantity, const Dense<double>& strike,
                               const Dense<double>& expiry, const Dense<std::uint8_t>& kind) {
    for (const py::ssize_t size : {expiry.size(), kind.size()}) {
        if (size != 1 && size != strike.size()) throw InputError("the arrays differ in size");
    }
    Dense<double> results(strike.size());
    double* const out = results.mutable_data();
    const SurfacePoints points{static_cast<std::size_t>(strike.size()),
                               strike.data(),
                               {expiry.data(), expiry.size() != 1},
                               {reinterpret_cast<const Kind*>(kind.data()), kind.size() != 1}};
    run_parts(points.size, 1, [&](std::size_t, std::size_t, std::size_t, Interrupt interrupt) {
        surface.evaluate(static_cast<SurfaceQuantity>(quantity), points, out, interrupt);
    });
    return results;
}

/// A copy of a spec whose formulas all look up one table.
class SpecWithTable {
  public:
    SpecWithTable(SpecHandle placeholder, std::shared_ptr<const Lookup> table)
        : spec(*placeholder.spec),
          placeholder_(std::move(placeholder)),
          table_(std::move(table)),
          recipes_(spec.recipes.begin(), spec.recipes.end()) {
        attach(spec.common);
        for (Recipe& recipe : recipes_) attach(recipe);
        spec.recipes = recipes_;
    }

    ModelSpec spec;

  private:
    void attach(Recipe& recipe) {
        std::vector<Formula>& copies = formulas_.emplace_back(recipe.formulas.begin(), recipe.formulas.end());
        for (Formula& formula : copies) formula.lookup = table_.get();
        recipe.formulas = copies;
    }

    SpecHandle placeholder_;
    std::shared_ptr<const Lookup> table_;
    std::vector<Recipe> recipes_;
    std::vector<std::vector<Formula>> formulas_;
};

SpecHandle local_volatility(const OpenSurface& surface, const SpecHandle& placeholder) {
    const auto owned = std::make_shared<SpecWithTable>(placeholder, surface.local_vol_table());
    return {{owned, &owned->spec}};
}

}  // namespace

void bind_surfaces(py::module_& module) {
    py::class_<OpenSpline>(module, "StrikeSpline")
        .def(py::init([](const py::tuple& grid) { return kernels().open_spline(grid_of(grid)); }))
        .def("nodes", nodes_of)
        .def("today", law_today)
        .def("weights", node_weights)
        .def("advance", advance_law);
    py::class_<OpenSurface>(module, "Surface")
        .def(py::init([](double spot, const Dense<double>& expiries, const Dense<double>& forwards,
                         const Dense<double>& discounts, const py::tuple& grid, const Dense<double>& vols,
                         bool calendar) {
            return kernels().open_surface({spot, vector_of(expiries), vector_of(forwards),
                                           vector_of(discounts), grid_of(grid), vector_of(vols), calendar});
        }))
        .def("evaluate", evaluate_surface)
        .def("local_volatility", local_volatility);
}

}  // namespace charlier::bindings
