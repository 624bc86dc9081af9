// A ModelSpec as Python holds it.
#pragma once

#include <memory>
#include <string_view>

#include "charlier/model/spec.hpp"

namespace charlier::bindings {

using namespace batch;

/// Keeps alive whatever the spec points into, which for a built-in model is nothing.
struct SpecHandle {
    std::shared_ptr<const ModelSpec> spec;
};

/// Null if no built-in model has that name.
const ModelSpec* find_built_in(std::string_view name);

}  // namespace charlier::bindings
