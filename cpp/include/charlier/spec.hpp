// What a model's header is written in. Headers that users have exported spell these names.
#pragma once

#include "charlier/error.hpp"
#include "charlier/model/spec.hpp"

namespace charlier {
namespace scalar = numerics::scalar;
using model::Formula, model::Growth, model::Instruction, model::MethodId, model::ModelSpec, model::name_of,
    numerics::Op, model::Parameter, model::Recipe, model::Table, numerics::Jet;
}  // namespace charlier
