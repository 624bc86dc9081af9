#include "direct.hpp"

#include <pybind11/numpy.h>

#include "workers.hpp"

namespace charlier::bindings {

namespace {

using Target = std::shared_ptr<const Engine>;

/// A number, or a plain array of doubles with one row or one column.
struct Plain {
    double number = 0.0;
    Column<const double> values{&number, 0};
    py::ssize_t size = 1;
    int axes = 0;
    bool is_column = false;

    bool read(PyObject* object) {
        int overflow = 0;
        if (PyFloat_Check(object)) {
            number = PyFloat_AS_DOUBLE(object);
        } else if (PyLong_CheckExact(object)) {
            number = static_cast<double>(PyLong_AsLongLongAndOverflow(object, &overflow));
        } else {
            return read_array(object);
        }
        return overflow == 0;
    }

  private:
    bool read_array(PyObject* object) {
        static PyObject* const doubles = py::dtype::of<double>().release().ptr();
        if (Py_TYPE(object) != py::detail::npy_api::get().PyArray_Type_) return false;
        const auto array = py::reinterpret_borrow<py::array>(object);
        axes = static_cast<int>(array.ndim());
        is_column = axes == 2 && array.shape(1) == 1;
        if (!array.dtype().is(py::handle(doubles)) || !(axes == 1 || is_column) ||
            (array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_) == 0)
            return false;
        size = array.shape(0);
        values = {static_cast<const double*>(array.data()),
                  array.strides(0) / static_cast<py::ssize_t>(sizeof(double))};
        return size > 0;
    }
};

/// A batch that has something to report is priced again by the general path. Up to this size, that costs
/// little beside the warning, and a second thread would not pay.
constexpr py::ssize_t max_options = 16384;

bool price_cleanly(const Engine& engine, Quantity quantity, const Plain& strike, const Plain& expiry,
                   Kind kind, double* out) {
    const auto width = static_cast<std::size_t>(strike.size),
               rows = static_cast<std::size_t>(expiry.is_column ? expiry.size : 1);
    bool clean = true;
    const auto work = [&](std::size_t, std::size_t, std::size_t, Interrupt interrupt) {
        for (std::size_t row = 0; clean && row < rows; ++row) {
            const Options options{width,
                                  strike.values,
                                  expiry.is_column ? Column{&expiry.values[row], 0} : expiry.values,
                                  {&kind, 0}};
            clean = kernels()
                        .run_batch(engine, quantity, options,
                                   {.value = out + row * width, .plane = rows * width}, interrupt)
                        .clean();
        }
    };
    // One option of a series takes less time than releasing the GIL.
    rows* width == 1 && !engine.traits().costly_expiries ? work(0, 0, 1, {}) : run_parts(1, 1, work);
    return clean;
}

py::object answer(const Target& target, PyObject* const* arguments) {
    // Shorter rows are better priced with their expiries across the lanes.
    constexpr py::ssize_t least_width = 16;
    Plain wanted, strike, expiry, code;
    if (!wanted.read(arguments[0]) || !strike.read(arguments[1]) || !expiry.read(arguments[2]) ||
        !code.read(arguments[3]))
        return py::none();
    const Engine& engine = *target;
    const auto quantity = static_cast<Quantity>(static_cast<int>(wanted.number));
    const auto kind = static_cast<Kind>(static_cast<int>(code.number));
    const auto planes = static_cast<py::ssize_t>(plane_count(engine, quantity));
    if (strike.axes + expiry.axes == 0) {
        double values[max_greeks];
        if (!price_cleanly(engine, quantity, strike, expiry, kind, values)) return py::none();
        if (quantity == Quantity::price) return py::float_(values[0]);
        py::list greeks(planes);
        for (py::ssize_t p = 0; p < planes; ++p)
            PyList_SET_ITEM(greeks.ptr(), p, py::float_(values[p]).release().ptr());
        return greeks;
    }
    const py::ssize_t rows = expiry.is_column ? expiry.size : 1;
    const bool fits =
        expiry.is_column ? strike.size >= least_width : expiry.axes == 0 || expiry.size == strike.size;
    // A converged engine would repeat too much, and gains little here.
    const bool quick = engine.traits().terms > 0 && !engine.traits().costly_expiries;
    if (strike.axes != 1 || !fits || !quick || rows * strike.size > max_options) return py::none();
    py::ssize_t shape[] = {planes, rows, strike.size};
    if (!expiry.is_column) shape[1] = planes;
    const std::size_t skipped = std::size_t{!expiry.is_column} + (quantity == Quantity::price);
    py::array_t<double> values(std::vector(shape + skipped, std::end(shape)));
    return price_cleanly(engine, quantity, strike, expiry, kind, values.mutable_data()) ? py::object(values)
                                                                                        : py::none();
}

PyObject* entry(PyObject* capsule, PyObject* const* arguments, Py_ssize_t count) {
    try {
        if (count == 4)
            return answer(*static_cast<Target*>(PyCapsule_GetPointer(capsule, nullptr)), arguments)
                .release()
                .ptr();
    } catch (py::error_already_set& signal) {
        signal.restore();
        return nullptr;
    } catch (const std::exception&) {  // The general path meets it again, and raises it.
    }
    Py_RETURN_NONE;
}

}  // namespace

py::object direct_call(std::shared_ptr<const Engine> engine) {
    static PyMethodDef definition = {
        "direct", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(entry)), METH_FASTCALL, nullptr};
    const auto release = [](PyObject* capsule) {
        delete static_cast<Target*>(PyCapsule_GetPointer(capsule, nullptr));
    };
    const py::capsule owner(new Target(std::move(engine)), nullptr, +release);
    return py::reinterpret_steal<py::object>(PyCFunction_New(&definition, owner.ptr()));
}

}  // namespace charlier::bindings
