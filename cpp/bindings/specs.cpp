// Models for Python: the built-in ones by name, and any other from the recipes that the code generator
// derived.
#include <pybind11/pybind11.h>

#include <vector>

#include "direct.hpp"
#include "module.hpp"
#include "spec_handle.hpp"

namespace charlier::bindings {

namespace {

/// Builds a spec from charlier_codegen.emit.portable's description, and owns the arrays that it points into.
class OwnedSpec {
  public:
    explicit OwnedSpec(const py::dict& from) {
        spec.name = text(from["name"]);
        spec.parameters = keep<Parameter>(from["parameters"], [&](py::handle row) {
            const py::list entry = row.cast<py::list>();
            return Parameter{text(entry[0]), entry[1].cast<double>(), entry[2].cast<double>(),
                             entry[3].cast<bool>(), entry[4].cast<bool>()};
        });
        spec.conditions = texts(from["conditions"]);
        spec.factors = from["factors"].cast<int>();
        const std::string_view growth = text(from["growth"]);
        spec.growth = growth == "carry" ? Growth::carry : growth == "zero" ? Growth::zero : Growth::other;
        spec.scale_free = from["scale_free"].cast<bool>();
        spec.flat_rates_exact = from["flat_rates_exact"].cast<bool>();
        spec.common = recipe(from["common"]);
        spec.recipes = keep<Recipe>(from["recipes"], [&](py::handle entry) { return recipe(entry); });
        spec.discounts = from["discounts"].cast<bool>();
        spec.defaults = from["defaults"].cast<bool>();
        if (from.contains("riskless") && !from["riskless"].is_none()) {
            const auto riskless = std::make_shared<OwnedSpec>(from["riskless"].cast<py::dict>());
            storage_.push_back(riskless);
            spec.riskless = &riskless->spec;
        }
        spec.limits = texts(from["limits"]), spec.states = texts(from["states"]);
    }

    ModelSpec spec;

  private:
    template <class T, class Convert>
    std::span<const T> keep(py::handle items, Convert&& convert) {
        const auto kept = std::make_shared<std::vector<T>>();
        for (const py::handle item : items) kept->push_back(convert(item));
        storage_.push_back(kept);
        return *kept;
    }

    template <class T>
    std::span<const T> numbers(py::handle items) {
        return keep<T>(items, [](py::handle item) { return item.cast<T>(); });
    }

    std::string_view text(py::handle value) {
        const auto kept = std::make_shared<std::string>(value.cast<std::string>());
        storage_.push_back(kept);
        return *kept;
    }

    std::span<const std::string_view> texts(py::handle values) {
        return keep<std::string_view>(values, [&](py::handle value) { return text(value); });
    }

    Formula formula(py::handle from) {
        Formula result{text(from["name"]), from["inputs"].cast<std::size_t>()};
        result.constants = numbers<double>(from["constants"]);
        result.code = keep<Instruction>(from["code"], [](py::handle step) {
            std::uint32_t fields[4] = {}, count = 0;
            for (const py::handle field : step) fields[count++ % 4] = field.cast<std::uint32_t>();
            return Instruction{static_cast<Op>(fields[0]), fields[1], fields[2], fields[3]};
        });
        result.outputs = numbers<std::uint32_t>(from["outputs"]);
        result.output_count = result.outputs.size();
        return result;
    }

    Recipe recipe(py::handle from) {
        return {method_named(text(from["method"])), from["order"].cast<int>(),
                keep<Formula>(from["formulas"], [&](py::handle entry) { return formula(entry); }),
                keep<Table>(from["tables"], [&](py::handle entry) {
                    return Table{text(entry["name"]), numbers<std::int32_t>(entry["values"])};
                })};
    }

    std::vector<std::shared_ptr<void>> storage_;
};

}  // namespace

void bind_specs(py::module_& module) {
    py::class_<SpecHandle>(module, "Spec")
        .def(py::init([](const py::dict& description) {
            const auto owned = std::make_shared<OwnedSpec>(description);
            return SpecHandle{{owned, &owned->spec}};
        }))
        .def_static("built_in",
                    [](const std::string& name) {
                        const ModelSpec* const found = find_built_in(name);
                        if (found == nullptr) throw InputError("no built-in model is called " + name);
                        return SpecHandle{{std::shared_ptr<void>(), found}};
                    })
        .def_property_readonly("scale_free", [](const SpecHandle& self) { return self.spec->scale_free; })
        .def_property_readonly("carries",
                               [](const SpecHandle& self) { return self.spec->growth == Growth::carry; })
        .def_property_readonly("transform_on_a_grid",
                               [](const SpecHandle& self) { return self.spec->transform_on_a_grid(); })
        .def("acceptor", [](const SpecHandle& self) { return direct_check(self.spec); })
        .def("check", [](const SpecHandle& self,
                         const py::tuple& values) { check_parameters(*self.spec, Numbers(values).span()); })
        .def("common", [](const SpecHandle& self, const std::string& name, const py::tuple& inputs) {
            const Formula& formula = self.spec->common.formula(name);
            if (inputs.size() != formula.input_count)
                throw InputError(name + " has another number of inputs");
            std::vector<double> values(formula.output_count);
            formula(Numbers(inputs).span().data(), values.data());
            py::list outputs;
            for (const double value : values) outputs.append(value);
            return outputs;
        });
}

}  // namespace charlier::bindings
