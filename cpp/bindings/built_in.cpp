// The one place where the generated models are compiled.
#include "charlier/generated/models.hpp"
#include "spec_handle.hpp"

namespace charlier::bindings {

const ModelSpec* find_built_in(std::string_view name) {
    const ModelSpec* found = nullptr;
    generated::for_each_model([&](auto model) {
        if (model.spec().name == name) found = &model.spec();
    });
    return found;
}

}  // namespace charlier::bindings
