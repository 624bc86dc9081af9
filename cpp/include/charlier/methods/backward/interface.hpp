// An engine that also prices early exercise and cash dividends. This holds no vector code.
#pragma once

#include "charlier/contract/schedule.hpp"
#include "charlier/methods/engine.hpp"

namespace charlier::methods::backward {

class ExercisingEngine : public Engine {
  public:
    using Engine::Engine;

    /// The spots at which a call or a put is exercised at `time`, with any second state at today's level.
    virtual ExerciseRegion region(const Claim& claim, double strike, double time) const = 0;
};

}  // namespace charlier::methods::backward
