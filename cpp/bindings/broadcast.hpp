// Walks NumPy arrays broadcast against each other, row by row, without copying them.
#pragma once

#include <pybind11/numpy.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <string>
#include <utility>
#include <vector>

#include "charlier/batch/options.hpp"

namespace charlier::bindings {

using namespace batch;

namespace py = pybind11;

struct Operand {
    const char* name;
    py::array array;  ///< aligned, and alive as long as the Broadcast
};

/// N inputs, and a C-contiguous output of their common shape. Only the constructor needs the GIL.
template <std::size_t N>
class Broadcast {
  public:
    struct Row {
        std::size_t size;
        std::array<const char*, N> data;
        std::array<std::ptrdiff_t, N + 1> strides;  ///< in bytes; the last is the output's, in elements
        std::ptrdiff_t output;                      ///< the flat index of the row's first element

        template <class T>
        void read(std::size_t i, Column<const T>& column) const {
            column = {reinterpret_cast<const T*>(data[i]),
                      strides[i] / static_cast<std::ptrdiff_t>(sizeof(T))};
        }
        std::ptrdiff_t output_stride() const { return strides[N]; }
    };

    /// Rows run along the last axis, unless the operand named `steady` is constant along another.
    explicit Broadcast(const std::array<Operand, N>& operands, std::string_view steady = {}) {
        for (const Operand& operand : operands) {
            shape_.resize(std::max(shape_.size(), static_cast<std::size_t>(operand.array.ndim())), 1);
        }
        axes_.resize(shape_.size());
        for (std::size_t i = 0; i < N; ++i) {
            const py::array& array = operands[i].array;
            data_[i] = static_cast<const char*>(array.data());
            for (py::ssize_t own = 0; own < array.ndim(); ++own) {
                const std::size_t axis = shape_.size() - static_cast<std::size_t>(array.ndim() - own);
                if (array.shape(own) == 1) continue;
                if (shape_[axis] != 1 && shape_[axis] != array.shape(own)) refuse(operands);
                shape_[axis] = array.shape(own);
                axes_[axis].strides[i] = array.strides(own);
            }
        }
        for (std::size_t axis = shape_.size(); axis-- > 0;) {
            axes_[axis].size = static_cast<std::size_t>(shape_[axis]);
            axes_[axis].strides[N] = static_cast<std::ptrdiff_t>(size_);
            size_ *= axes_[axis].size;
        }
        join_axes();
        for (std::size_t i = 0; i < N; ++i) {
            if (operands[i].name == steady) prefer_steady(i);
        }
    }

    const std::vector<py::ssize_t>& shape() const { return shape_; }
    std::size_t size() const { return size_; }

    /// Calls `visit(row)` for elements `begin` to `end` of the walk, until it returns false.
    template <class Visit>
    void for_each_row(std::size_t begin, std::size_t end, Visit&& visit) const {
        const Axis& inner = axes_.back();
        Row row{0, data_, inner.strides, 0};
        std::size_t index[max_axes];
        const auto move = [&](std::size_t axis, std::size_t to) {
            const auto steps = static_cast<std::ptrdiff_t>(to - std::exchange(index[axis], to));
            for (std::size_t i = 0; i < N; ++i) row.data[i] += steps * axes_[axis].strides[i];
            row.output += steps * axes_[axis].strides[N];
        };
        std::fill_n(index, axes_.size(), 0);
        for (std::size_t axis = axes_.size(), rest = begin; rest > 0; rest /= axes_[axis].size) {
            --axis;
            move(axis, rest % axes_[axis].size);
        }
        while (begin < end) {
            std::size_t axis = axes_.size() - 1;
            row.size = std::min(end - begin, inner.size - index[axis]);
            begin += row.size;
            if (!visit(row) || begin == end) return;
            do move(axis--, 0);
            while (index[axis] + 1 == axes_[axis].size);
            move(axis, index[axis] + 1);
        }
    }

  private:
    static constexpr std::size_t max_axes = 64;  // NumPy's own limit

    struct Axis {
        std::size_t size = 1;
        std::array<std::ptrdiff_t, N + 1> strides = {};
    };

    /// Drops axes of length 1, and joins neighbours that every operand crosses in even steps.
    void join_axes() {
        std::size_t kept = 0;
        for (const Axis& axis : axes_) {
            if (axis.size == 1) continue;
            const auto continues = [&](std::ptrdiff_t outer, std::ptrdiff_t inner) {
                return outer == inner * static_cast<std::ptrdiff_t>(axis.size);
            };
            if (kept > 0 && std::ranges::equal(axes_[kept - 1].strides, axis.strides, continues)) {
                axes_[kept - 1] = {axes_[kept - 1].size * axis.size, axis.strides};
            } else {
                axes_[kept++] = axis;
            }
        }
        axes_.resize(kept);
        if (kept == 0) axes_.emplace_back();
    }

    void prefer_steady(std::size_t steady) {
        // A shorter row gains nothing from sharing its work, and a longer one is not worth strided output.
        constexpr std::size_t shortest_row = 4, long_enough = 16;
        const auto worth = [&](const Axis& axis) {
            return axis.strides[steady] == 0 && axis.size >= shortest_row ? axis.size : 0;
        };
        for (Axis& axis : axes_) {
            if (worth(axis) > 0 && (worth(axes_.back()) == 0 || axes_.back().size < long_enough) &&
                worth(axis) > worth(axes_.back())) {
                std::swap(axis, axes_.back());
            }
        }
    }

    [[noreturn]] static void refuse(const std::array<Operand, N>& operands) {
        std::string shapes;
        for (const Operand& operand : operands) {
            if (operand.array.ndim() == 0) continue;
            shapes += (shapes.empty() ? "" : ", ") + std::string(operand.name) + " " +
                      std::string(py::str(operand.array.attr("shape")));
        }
        throw InputError("the shapes do not broadcast together: " + shapes);
    }

    std::vector<py::ssize_t> shape_;
    std::vector<Axis> axes_;
    std::array<const char*, N> data_ = {};
    std::size_t size_ = 1;
};

}  // namespace charlier::bindings
