// The parts of the native module, and what they share.
#pragma once

#include <pybind11/pybind11.h>

#include <array>
#include <span>

#include "charlier/model/spec.hpp"

namespace charlier::bindings {

using namespace batch;

namespace py = pybind11;

/// A tuple of floats, no longer than a formula's inputs.
class Numbers {
  public:
    explicit Numbers(const py::tuple& values) : size_(values.size()) {
        if (size_ > values_.size()) throw InputError("too many parameters");
        for (std::size_t i = 0; i < size_; ++i)
            values_[i] = PyFloat_AsDouble(PyTuple_GET_ITEM(values.ptr(), i));
        if (PyErr_Occurred() != nullptr) throw py::error_already_set();
    }

    std::span<const double> span() const { return {values_.data(), size_}; }

  private:
    std::size_t size_;
    std::array<double, max_parameters + 4 + max_factors> values_;
};

void bind_specs(py::module_& module);
void bind_engines(py::module_& module);
void bind_iterated(py::module_& module);
void bind_kinds(py::module_& module);
void bind_volatility(py::module_& module);
void bind_smiles(py::module_& module);
void bind_surfaces(py::module_& module);

}  // namespace charlier::bindings
