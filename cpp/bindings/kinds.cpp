// From an array of payoff names to their numbers. NumPy takes longer to compare the strings than a price
// takes.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "broadcast.hpp"
#include "module.hpp"

namespace charlier::bindings {

namespace {

/// Each element's place among `names`, or their count if it is not there. `array` is aligned, and holds
/// objects or text in native byte order.
py::array_t<std::uint8_t> kind_numbers(const py::array& array, const py::tuple& names) {
    const bool objects = array.dtype().kind() == 'O';
    const std::size_t width = static_cast<std::size_t>(array.itemsize()) / sizeof(char32_t);
    std::vector<std::string> texts;
    std::vector<std::u32string> padded;
    for (const py::handle name : names) {
        const std::string& text = texts.emplace_back(name.cast<std::string>());
        padded.emplace_back(text.begin(), text.end()).resize(std::max(width, text.size()));
    }
    const auto number_of = [&](const char* element) {
        if (!objects) {
            const std::u32string_view text(reinterpret_cast<const char32_t*>(element), width);
            return std::find(padded.begin(), padded.end(), text) - padded.begin();
        }
        PyObject* const object = *reinterpret_cast<PyObject* const*>(element);
        const auto matches = [&](const std::string& text) {
            return object != nullptr && PyUnicode_Check(object) &&
                   PyUnicode_CompareWithASCIIString(object, text.c_str()) == 0;
        };
        return std::find_if(texts.begin(), texts.end(), matches) - texts.begin();
    };
    const Broadcast<1> grid(std::array{Operand{"kind", array}});
    py::array_t<std::uint8_t> numbers(grid.shape());
    grid.for_each_row(0, grid.size(), [&, out = numbers.mutable_data()](const Broadcast<1>::Row& row) {
        for (std::ptrdiff_t i = 0; i < static_cast<std::ptrdiff_t>(row.size); ++i) {
            out[row.output + i] = static_cast<std::uint8_t>(number_of(row.data[0] + i * row.strides[0]));
        }
        return true;
    });
    return numbers;
}

}  // namespace

void bind_kinds(py::module_& module) { module.def("kind_numbers", kind_numbers); }

}  // namespace charlier::bindings
