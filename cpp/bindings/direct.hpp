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

}  // namespace charlier::bindings
