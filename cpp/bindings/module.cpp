#include "module.hpp"

#include "kernels.hpp"

PYBIND11_MODULE(_core, module) {
    using namespace charlier::bindings;
    py::register_local_exception_translator([](std::exception_ptr thrown) {
        try {
            std::rethrow_exception(thrown);
        } catch (const InputError& error) {
            py::set_error(py::module_::import("charlier._errors").attr("InputError"), error.what());
        }
    });
    module.attr("simd_level") = choose_kernels();
    bind_specs(module);
    bind_engines(module);
    bind_iterated(module);
    bind_kinds(module);
    bind_volatility(module);
    bind_smiles(module);
    bind_surfaces(module);
}
