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
        const Options options{width, strike.values, expiry.values, {&kind, 0}};
        const Results results{.value = out, .plane = rows * width};
        clean = (expiry.is_column ? kernels().run_surface(engine, quantity, options, rows, results, interrupt)
                                  : kernels().run_batch(engine, quantity, options, results, interrupt))
                    .clean();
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

/// The arguments are the class `Greeks`, a dict whose keys are the parameters, and a list of the planes.
PyObject* pack_greeks(PyObject*, PyObject* const* arguments, Py_ssize_t count) {
    static PyObject *const price = PyUnicode_InternFromString("price"), *const dividend_rho =
                                                                            PyUnicode_InternFromString(
                                                                                "dividend_rho");
    if (count != 3 || !PyType_Check(arguments[0]) || !PyDict_Check(arguments[1]) ||
        !PyList_Check(arguments[2]) ||
        !PyType_IsSubtype(reinterpret_cast<PyTypeObject*>(arguments[0]), &PyTuple_Type) ||
        PyList_GET_SIZE(arguments[2]) != PyDict_GET_SIZE(arguments[1]) + Py_ssize_t{market_greeks}) {
        PyErr_SetString(PyExc_TypeError,
                        "pack_greeks takes a class of tuples, the parameters and a list of planes");
        return nullptr;
    }
    PyObject* const* const planes = PySequence_Fast_ITEMS(arguments[2]);
    const auto own = [](PyObject* object) { return py::reinterpret_steal<py::object>(object); };
    const py::object by_name = own(PyDict_Copy(arguments[1]));
    if (!by_name) return nullptr;
    PyObject* name = nullptr;
    for (Py_ssize_t place = 0, plane = greek::first_parameter;
         PyDict_Next(arguments[1], &place, &name, nullptr);) {
        if (PyDict_SetItem(by_name.ptr(), name, planes[plane++]) < 0) return nullptr;
    }
    const py::object fields = own(PyTuple_Pack(5, planes[greek::delta], planes[greek::gamma],
                                               planes[greek::theta], planes[greek::rho], by_name.ptr()));
    const py::object packed = own(fields ? PyTuple_Pack(1, fields.ptr()) : nullptr);
    py::object greeks =
        own(packed ? PyTuple_Type.tp_new(reinterpret_cast<PyTypeObject*>(arguments[0]), packed.ptr(), nullptr)
                   : nullptr);
    if (!greeks || PyObject_SetAttr(greeks.ptr(), price, planes[greek::price]) < 0 ||
        PyObject_SetAttr(greeks.ptr(), dividend_rho, planes[greek::dividend_rho]) < 0)
        return nullptr;
    return greeks.release().ptr();
}

/// Whether a tuple holds floats alone, which are valid parameters of the spec in the capsule.
PyObject* accepts(PyObject* capsule, PyObject* const* arguments, Py_ssize_t count) {
    if (count != 1 || !PyTuple_Check(arguments[0]) ||
        PyTuple_GET_SIZE(arguments[0]) > Py_ssize_t{max_parameters})
        Py_RETURN_FALSE;
    double values[max_parameters];
    std::size_t size = 0;
    for (const py::handle value : py::reinterpret_borrow<py::tuple>(arguments[0])) {
        if (!PyFloat_CheckExact(value.ptr())) Py_RETURN_FALSE;
        values[size++] = PyFloat_AS_DOUBLE(value.ptr());
    }
    try {
        check_parameters(
            **static_cast<std::shared_ptr<const ModelSpec>*>(PyCapsule_GetPointer(capsule, nullptr)),
            {values, size});
    } catch (const std::exception&) {  // `check` meets it again, and raises it.
        Py_RETURN_FALSE;
    }
    Py_RETURN_TRUE;
}

template <auto Function>
py::object fast_function(const char* name, py::handle self) {
    static PyMethodDef definition = {
        name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(Function)), METH_FASTCALL, nullptr};
    return py::reinterpret_steal<py::object>(PyCFunction_New(&definition, self.ptr()));
}

template <class T>
py::capsule capsule_of(T kept) {
    return py::capsule{new T(std::move(kept)), nullptr, +[](PyObject* capsule) {
                           delete static_cast<T*>(PyCapsule_GetPointer(capsule, nullptr));
                       }};
}

}  // namespace

py::object direct_call(std::shared_ptr<const Engine> engine) {
    return fast_function<entry>("direct", capsule_of(std::move(engine)));
}

py::object direct_check(std::shared_ptr<const ModelSpec> spec) {
    return fast_function<accepts>("accepts", capsule_of(std::move(spec)));
}

py::object greeks_packer() { return fast_function<pack_greeks>("pack_greeks", {}); }

}  // namespace charlier::bindings
