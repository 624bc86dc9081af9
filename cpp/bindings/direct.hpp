// The usual calls on a Pricer, with no wrapper: pybind11's dispatch would take longer than a price does.
#pragma once

#include <pybind11/pybind11.h>

#include <memory>

#include "kernels.hpp"
#include "module.hpp"

namespace charlier::bindings {

/// A Python function of (quantity, strike, expiry, kind's number), for prices and Greeks.
///
/// The strike is a number or a row of them, and the expiry a number, a row as long, or a column. It gives a
/// float, a list of Greeks or an array; or None where the general path has something to do or to say.
py::object direct_call(std::shared_ptr<const Engine> engine);

/// A function of a tuple: whether it holds floats alone, which are valid parameters of the model.
py::object direct_check(std::shared_ptr<const ModelSpec> spec);

/// A function that makes a `charlier.Greeks` from that class, a dict whose keys are the parameters, and a
/// list of planes.
py::object greeks_packer();

}  // namespace charlier::bindings
